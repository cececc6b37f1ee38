"""A Prony series round an elastic law, whose energy is U(v) + the rest, for v = tr H, or ln J at finite strain.

The stress T of that rest relaxes, by the shares g_i with the times t_i. Each branch is integrated exactly for a T that
is linear in the step. With z = dt / t_i, f = (1 - exp(-z)) / z and the lasting share g = 1 - sum g_i,

    h_i = exp(-z) h_i,old + f (T - T_old),    stress = that of U + g T + sum g_i h_i.

T has seven entries, and works on a strain e. At small strain they are the stress and the strain, and a 0. At finite
strain the first six are Simo's (1987): Kirchhoff's deviator, pulled back with F' = J^(-1/3) F, and (F'^T F' - I) / 2.
The last are the mean Kirchhoff stress beyond U', and v. No rotation changes any of them.

So a step is elastic, with the energy  a W + (1 - a) U + M . e,  where W is the law's, a = g + sum g_i f, and M is known
from the old state. Its tangent is symmetric.

The state is the work done on the branches, then W - U, e, T, each h_i, and each 1 / t_i of the last step, or 0.
A t_i that follows the temperature is taken as exponential in time, from that value to its new one.
"""

from math import exp, log
from math import expm1 as scalar_expm1

from ..dense import SET, clear, copy, multiply
from ..jit import WIDTH, inner, kernel
from ..lanes import Array, Lanes, splat
from ..matrix import Matrix, block, take
from .points import Points, at_point, cofactors, constants_at, expm1, log1p, volume_change

ENTRIES = 7
WORK, _ENERGY, _STRAIN, STRESS, BRANCHES = 0, 1, 2, 9, 16
_ROWS, _COLUMNS = (0, 1, 2, 1, 0, 0), (0, 1, 2, 2, 2, 1)


@kernel
def swell(gradient: Array, is_finite: bool, out: Array, scratch: Array) -> None:
    """out = the multiple of I that changes the volume as the gradient does."""
    work, _ = take(block(scratch, 0), 3, 3)
    for point in range(gradient.shape[2]):
        H, swollen = at_point(gradient, point), at_point(out, point)
        strain = (H[0, 0] + H[1, 1] + H[2, 2]) * (1 / 3)
        if is_finite:
            strain = expm1(log1p(volume_change(H, work), work) * (1 / 3), work)
        clear(swollen)
        swollen[0, 0] = swollen[1, 1] = swollen[2, 2] = strain


@inner
def _relax(state: Matrix, new: Matrix, series: Matrix, dt: float, M: Matrix, pool: Matrix) -> tuple[Lanes, Lanes]:
    """Take the state to `new`, which has its rows up to T. Fill M, and return a and g.

    The work on a branch is by the trapezoidal rule, with the share f of what that rule misses of W - U.
    """
    factors, _ = take(pool, 2, 1)
    missed, lasting, share = new[_ENERGY] - state[_ENERGY], series[0], series[0]
    for k in range(ENTRIES):
        missed -= (
            (1.0 if 3 <= k < 6 else 0.5)
            * (new[STRESS + k] + state[STRESS + k])
            * (new[_STRAIN + k] - state[_STRAIN + k])
        )
    clear(M)
    for branch in range(series.rows // 2):
        for lane in range(WIDTH):
            rate, row = 1 / series[2 + 2 * branch, 0, lane], state.rows - series.rows // 2 + branch
            rise = log(rate / state[row, 0, lane]) if state[row, 0, lane] else 0.0
            z, state[row, 0, lane] = dt * rate * (-scalar_expm1(-rise) / rise if rise else 1.0), rate if dt else 0.0
            factors[0, 0, lane], factors[1, 0, lane] = exp(-z), -scalar_expm1(-z) / z if z else 1.0
        weight, h, work = series[1 + 2 * branch], state[BRANCHES + ENTRIES * branch :, :], factors[1] * missed
        for k in range(ENTRIES):
            M[k] += weight * (factors[0] * h[k] - factors[1] * state[STRESS + k])
            after = factors[0] * h[k] + factors[1] * (new[STRESS + k] - state[STRESS + k])
            work += (1.0 if 3 <= k < 6 else 0.5) * (h[k] + after) * (new[_STRAIN + k] - state[_STRAIN + k])
            h[k] = after
        state[WORK] += weight * work
        share += weight * factors[1]
    copy(state[_ENERGY:BRANCHES, :], new[_ENERGY:, :])
    return share, lasting


@inner
def _measure_finite(new: Matrix, H: Matrix, P: Matrix, F: Matrix, W: Matrix, pool: Matrix) -> Lanes:
    """Fill F, W = F^-T, e, and T with the whole mean stress. Returns J^(-2/3)."""
    S, pool = take(pool, 3, 3)
    v, mean = log1p(volume_change(H, W), pool), splat(0.0)
    shrinking = expm1(-2 / 3 * v, pool)
    for row in range(9):
        F[row // 3, row % 3] = H[row // 3, row % 3] + int(row % 4 == 0)
        mean += P[row // 3, row % 3] * F[row // 3, row % 3] * (1 / 3)
    cofactors(W, F)
    inverse = 1 / (F[0, 0] * W[0, 0] + F[0, 1] * W[0, 1] + F[0, 2] * W[0, 2])
    for row in range(9):
        W[row // 3, row % 3] *= inverse
        S[row // 3, row % 3] = P[row // 3, row % 3] - mean * W[row // 3, row % 3]
    for k in range(6):
        i, j = _ROWS[k], _COLUMNS[k]
        green, stress = H[i, j] + H[j, i], splat(0.0)
        for a in range(3):
            green += H[a, i] * H[a, j]
            stress += W[a, i] * S[a, j] + W[a, j] * S[a, i]
        new[_STRAIN + k] = 0.5 * ((1 + shrinking) * green + int(i == j) * shrinking)
        new[STRESS + k] = 0.5 * stress / (1 + shrinking)
    new[_STRAIN + 6], new[STRESS + 6] = v, mean
    return 1 + shrinking


@inner
def _add_memory(P: Matrix, A: Matrix, M: Matrix, F: Matrix, W: Matrix, scale: Lanes, pool: Matrix) -> Lanes:
    """Add the derivatives of scale M : F^T F / 2, for scale = J^(-2/3). A mean stress is left out, and returned."""
    S, pool = take(pool, 3, 3)
    FS, pool = take(pool, 3, 3)
    for k in range(6):
        S[_ROWS[k], _COLUMNS[k]] = S[_COLUMNS[k], _ROWS[k]] = scale * M[k]
    multiply(FS, F, S, SET)
    mean = splat(0.0)
    for row in range(9):
        mean += FS[row // 3, row % 3] * F[row // 3, row % 3] * (1 / 3)
    for row in range(9):
        i, j = row // 3, row % 3
        P[i, j] += FS[i, j]
        for column in range(9):
            k, m = column // 3, column % 3
            A[row, column] += int(i == k) * S[j, m] + 2 / 3 * (
                (mean * W[i, j] - FS[i, j]) * W[k, m] - W[i, j] * FS[k, m]
            )
    return -mean


@kernel
def prony(points: Points, volumetric: Array, series: Array, is_finite: bool, dt: float, scratch: Array) -> None:
    """The stress, tangent and energy of `points` are the elastic law's, and become those of the step.

    `volumetric` (3, 1, n, WIDTH) has U, U' and U''. The constants of the series are g, and then each g_i and t_i.
    """
    new, pool = take(block(scratch, 0), BRANCHES, 1)
    M, pool = take(pool, ENTRIES, 1)
    F, pool = take(pool, 3, 3)
    W, pool = take(pool, 3, 3)
    for point in range(points.gradient.shape[2]):
        H, P, A = at_point(points.gradient, point), at_point(points.stress, point), at_point(points.tangent, point)
        U, state, energy = (
            at_point(volumetric, point),
            at_point(points.new_state, point),
            at_point(points.energy, point),
        )
        copy(state, at_point(points.old_state, point))
        new[_ENERGY], scale = energy[0] - U[0], splat(1.0)
        if is_finite:
            scale = _measure_finite(new, H, P, F, W, pool)
            new[STRESS + 6] -= U[1]
        else:
            clear(W)
            W[0, 0] = W[1, 1] = W[2, 2] = 1.0
            new[_STRAIN + 6] = new[STRESS + 6] = 0.0
            for k in range(6):
                i, j = _ROWS[k], _COLUMNS[k]
                new[_STRAIN + k], new[STRESS + k] = 0.5 * (H[i, j] + H[j, i]), P[i, j] - int(i == j) * U[1]
        share, lasting = _relax(state, new, constants_at(series, point), dt, M, pool)
        energy[0] = U[0] + lasting * new[_ENERGY] + state[WORK]
        for row in range(9):
            P[row // 3, row % 3] *= share
            for column in range(9):
                A[row, column] *= share
        mean = (1 - share) * U[1] + M[6]
        if is_finite:
            mean += _add_memory(P, A, M, F, W, scale, pool)
        else:
            for k in range(6):
                P[_ROWS[k], _COLUMNS[k]] = P[_COLUMNS[k], _ROWS[k]] = P[_ROWS[k], _COLUMNS[k]] + M[k]
        bulk, geometric = (1 - share) * U[2], int(is_finite) * mean
        for row in range(9):
            i, j = row // 3, row % 3
            P[i, j] += mean * W[i, j]
            for column in range(9):
                k, m = column // 3, column % 3
                A[row, column] += bulk * W[i, j] * W[k, m] - geometric * W[i, m] * W[k, j]
