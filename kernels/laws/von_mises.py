"""Von Mises plasticity with the yield stress q(p) = q_0 + h p + (q_inf - q_0)(1 - exp(-delta p)) + curve(p).

The state is p, then the plastic strain by rows, of which the back stress is 2 g / 3 times. With s the trial deviator
less the back stress, q_trial = sqrt(3/2) |s| and n = s / |s|, the radial return solves
q_trial - (3 mu + g) dp = q(p + dp), and its exact derivative is

    C - 6 mu^2 / (3 mu + g + q') n x n - 6 mu^2 dp / q_trial (I_dev - n x n).

With a smoothing e, the excess f = q_trial - q(p) counts as (f + sqrt(f^2 + 4 e^2 q q_trial)) / 2 in place of max(f, 0).
That is the central path of an interior-point method, which Newton's method follows to e = 0 in hard steps.
"""

from math import expm1
from typing import NamedTuple

from ..dense import copy
from ..jit import WIDTH, inner, kernel
from ..lanes import Array, Lanes, lane_of, splat, sqrt
from ..matrix import Matrix, block, strided, take
from .logarithmic import principal_strain, pull_back
from .points import Points, at_point, constants_at, isotropic_tangent, rotate

STATE_SIZE = 10
# A committed state lies on the yield surface up to round-off. It counts as elastic, so that unloading starts well.
_INSIDE = 1 + 1e-11


class Plasticity(NamedTuple):
    constants: Array  # for `constants_at`: those of `_Numbers`
    curve: Array  # (rows, 4), or empty: p, the rise of q up to there, its slope from there on, and its integral
    smoothing: float  # e


class _Numbers(NamedTuple):
    mu: float
    lam: float
    yield_stress: float
    hardening: float
    saturation: float  # q_inf - q_0
    rate: float
    kinematic: float  # g


@inner
def _hardening(law: _Numbers, curve: Array, p: float) -> tuple[float, float, float]:
    """q, q' and the integral of q."""
    reached = -expm1(-law.rate * p) if law.rate else 0.0
    stored = law.saturation * (p - reached / law.rate) if law.rate else 0.0
    q = law.yield_stress + law.hardening * p + law.saturation * reached
    slope = law.hardening + law.saturation * law.rate * (1 - reached)
    if len(curve):
        row, count = 0, len(curve)
        while count > 1:
            row += count // 2 * (curve[row + count // 2, 0] <= p)
            count -= count // 2
        past = p - curve[row, 0]
        q, slope = q + curve[row, 1] + curve[row, 2] * past, slope + curve[row, 2]
        stored += curve[row, 3] + (curve[row, 1] + 0.5 * curve[row, 2] * past) * past
    return q, slope, (law.yield_stress + 0.5 * law.hardening * p) * p + stored


@inner
def _flow(law: _Numbers, plasticity: Plasticity, trial: float, p: float) -> tuple[float, float, float]:
    """dp, 6 mu^2 / (3 mu + g + q') or 0 if elastic, and the integral of q.

    Newton's method rises to the root if q is concave. A curve need not be, so the root is also bracketed.
    """
    q, slope, energy = _hardening(law, plasticity.curve, p)
    share, stiffness = 1.0, 3 * law.mu + law.kinematic
    if plasticity.smoothing:
        excess, width = trial - q, 4 * plasticity.smoothing**2 * q
        root = (excess * excess + width * trial) ** 0.5
        rounded = 0.5 * (excess + root if excess > 0 else width * trial / (root - excess))
        trial, share = q + rounded, (rounded + 0.25 * width) / root
    elif not trial > _INSIDE * q:
        return 0.0, 0.0, energy
    step, low, high, excess = 0.0, 0.0, 2 * (trial - q) / stiffness, trial - q
    for _ in range(100):
        step += excess / (stiffness + slope)
        if not low < step < high:
            step = 0.5 * (low + high)
        q, slope, energy = _hardening(law, plasticity.curve, p + step)
        excess = trial - stiffness * step - q
        if not abs(excess) > 2e-15 * trial:
            break
        low, high = (step, high) if excess > 0 else (low, step)
    return step, share * 6 * law.mu**2 / (stiffness + slope), energy


@inner
def _radial_return(
    plasticity: Plasticity, point: int, strain: Matrix, state: Matrix, stress: Matrix, C: Matrix, pool: Matrix
) -> Lanes:
    """Update the state, fill the stress and its derivative, and return the free energy."""
    plastic, c = strided(state, 1, 3, 3, 3, 1), constants_at(plasticity.constants, point)
    mu, lam, backing = c[0], c[1], c[6] / (3 * c[0])
    flow, pool = take(pool, 3, 1)
    normal, pool = take(pool, 9, 1)
    dilatation, square = strain[0, 0] + strain[1, 1] + strain[2, 2], splat(1e-300)
    for row in range(9):
        i, j = row // 3, row % 3
        normal[row] = 0.5 * (strain[i, j] + strain[j, i]) - (1 + backing) * plastic[i, j] - (i == j) / 3 * dilatation
        square += normal[row] * normal[row]
    size = sqrt(square)  # of s, over 2 mu
    for n in range(WIDTH):
        law = _Numbers(c[0, 0, n], c[1, 0, n], c[2, 0, n], c[3, 0, n], c[4, 0, n], c[5, 0, n], c[6, 0, n])
        trial = 1.5**0.5 * 2 * law.mu * lane_of(size, n)
        flow[0, 0, n], flow[1, 0, n], flow[2, 0, n] = _flow(law, plasticity, trial, state[0, 0, n])
    state[0] += flow[0]
    slip, bulk, inverse, stored = 1.5**0.5 * flow[0], lam + 2 / 3 * mu, 1 / size, splat(0.0)
    for row in range(9):
        i, j = row // 3, row % 3
        normal[row] *= inverse
        elastic = (size - slip) * normal[row] + backing * plastic[i, j]
        plastic[i, j] += slip * normal[row]
        stress[i, j] = 2 * mu * elastic + int(row % 4 == 0) * bulk * dilatation
        stored += elastic * elastic + backing * plastic[i, j] * plastic[i, j]
    relief = mu * slip * inverse  # 3 mu^2 dp / q_trial
    isotropic_tangent(C, mu - relief, lam + 2 / 3 * relief)
    for row in range(9):
        along = (2 * relief - flow[1]) * normal[row]
        for column in range(9):
            C[row, column] += along * normal[column]
    return mu * stored + 0.5 * bulk * dilatation * dilatation + flow[2]


@kernel
def small_strain(points: Points, law: Plasticity, scratch: Array) -> None:
    state, pool = take(block(scratch, 0), STATE_SIZE, 1)
    for point in range(points.gradient.shape[2]):
        H, P, A = at_point(points.gradient, point), at_point(points.stress, point), at_point(points.tangent, point)
        copy(state, at_point(points.old_state, point))
        at_point(points.energy, point)[0] = _radial_return(law, point, H, state, P, A, pool)
        copy(at_point(points.new_state, point), state)


@kernel
def finite_strain(points: Points, law: Plasticity, scratch: Array) -> None:
    """The law is isotropic, so the return is done in the principal axes of the strain."""
    state, pool = take(block(scratch, 0), STATE_SIZE, 1)
    tensors, pool = take(pool, 10, 3)
    C, pool = take(pool, 9, 9)
    E, V, T, c = tensors[:3, :], tensors[3:6, :], tensors[6:9, :], tensors[9:, :].T
    plastic = strided(state, 1, 3, 3, 3, 1)
    for point in range(points.gradient.shape[2]):
        H = at_point(points.gradient, point)
        copy(state, at_point(points.old_state, point))
        principal_strain(H, E, V, c, pool)
        rotate(plastic, V.T, plastic, pool)
        at_point(points.energy, point)[0] = _radial_return(law, point, E, state, T, C, pool)
        rotate(plastic, V, plastic, pool)
        copy(at_point(points.new_state, point), state)
        pull_back(at_point(points.stress, point), at_point(points.tangent, point), H, V, c, T, C, pool)
