"""Norton's creep: the creep strain c grows at the rate g = 3/2 A q^(n-1) s, for the stress deviator s and von Mises' q.

A step takes the rate as linear in time, through its value g at the end and a value r from a lag l before the start:

    dc = dt (b r + (1 - b) g),    b = dt / (2 (dt + l)).

The next r is the mean of g and dc / dt, with l = dt / 4. That is halfway between the trapezoidal rule and BDF2. It is
of second order however short the relaxation time is, and it damps what it cannot resolve. Without a last step of a like
length, b = 0, which is Euler's backward rule.

With the trial stress, that of dc = dt b r, the return is radial: x = q / q_trial solves x + k x^n = 1, where
k = 3 mu (1 - b) dt A q_trial^(n-1). For N = s / |s| the exact derivative is

    K I x I + 2 mu x (I_dev - N x N) + 2 mu x / (x + n k x^n) N x N.

The state is the equivalent creep strain, c by rows, the dissipated work, l, r and s.
"""

from math import exp, log

from ..dense import copy
from ..jit import WIDTH, inner, kernel
from ..lanes import Array, lane_of, splat, sqrt
from ..matrix import block, take
from .points import Points, at_point, constants_at, isotropic_tangent

STRAIN, WORK, _LAG, RATE, STRESS, STATE_SIZE = 1, 10, 11, 12, 21, 30
_LONGEST = 24.0  # a step over the lag, beyond which the old rate says nothing of it
_TINY = 1e-300


@inner
def _shares(log_k: float, n: float) -> tuple[float, float]:
    """x and k x^n, each with all its digits. ln(x + k x^n) is convex in ln x, so Newton's method falls to its root."""
    y = min(0.0, -log_k / n)
    for _ in range(100):
        kept, lost = exp(y), exp(log_k + n * y)
        step = log(kept + lost) * (kept + lost) / (kept + n * lost)
        y -= step
        if not n * step > 1e-9:
            break
    return exp(y), exp(log_k + n * y)


@kernel
def norton(points: Points, constants: Array, dt: float, scratch: Array) -> None:
    """The constants are mu, lam, ln A and n. Logarithms keep A q^n within range in any units."""
    trial, pool = take(block(scratch, 0), 9, 1)
    numbers, pool = take(pool, 4, 1)
    for point in range(points.gradient.shape[2]):
        H, P, A = at_point(points.gradient, point), at_point(points.stress, point), at_point(points.tangent, point)
        state, c = at_point(points.new_state, point), constants_at(constants, point)
        copy(state, at_point(points.old_state, point))
        for lane in range(WIDTH):
            lag = state[_LAG, 0, lane]
            numbers[0, 0, lane] = 0.5 * dt / (dt + lag) if 0 < dt <= _LONGEST * lag else 0.0
        mu, bulk, early = c[0], c[1] + 2 / 3 * c[0], dt * numbers[0]
        dilatation, square = H[0, 0] + H[1, 1] + H[2, 2], splat(_TINY)
        for row in range(9):
            strain = 0.5 * (H[row // 3, row % 3] + H[row % 3, row // 3]) - (row % 4 == 0) / 3 * dilatation
            trial[row] = strain - state[STRAIN + row] - early * state[RATE + row]
            square += trial[row] * trial[row]
        size = sqrt(square)
        for lane in range(WIDTH):
            modulus, n, late = 3 * c[0, 0, lane], c[3, 0, lane], dt - lane_of(early, lane)
            log_k = log(modulus * late) + c[2, 0, lane] + (n - 1) * log((2 / 3) ** 0.5 * modulus * lane_of(size, lane))
            numbers[1, 0, lane], numbers[2, 0, lane] = _shares(log_k, n)
            numbers[3, 0, lane] = numbers[2, 0, lane] / late if dt else 0.0
        kept, lost, rate = numbers[1], numbers[2], numbers[3]  # g is rate * trial
        flow, old_rate = splat(0.0), splat(_TINY)
        for row in range(9):
            change, stress = early * state[RATE + row] + lost * trial[row], 2 * mu * kept * trial[row]
            state[STRAIN + row] += change
            state[WORK] += 0.5 * (state[STRESS + row] + stress) * change
            state[STRESS + row] = stress
            state[RATE + row] = 0.5 * (rate * trial[row] + change * (1 / dt if dt else 0.0))
            P[row // 3, row % 3] = stress + int(row % 4 == 0) * bulk * dilatation
            flow, old_rate = flow + change * change, old_rate + state[RATE + row] * state[RATE + row]
        state[0] += sqrt(2 / 3 * flow)
        state[_LAG] = 0.25 * dt
        # Once a load has gone, the rate that it had must not linger: r is at most twice g.
        most = 2 * rate * size / sqrt(old_rate)
        for lane in range(WIDTH):
            numbers[0, 0, lane] = min(lane_of(most, lane), 1.0)
        isotropic_tangent(A, mu * kept, bulk - 2 / 3 * mu * kept)
        softening = 2 * mu * kept * (1 - c[3]) * lost / (kept + c[3] * lost)
        for row in range(9):
            state[RATE + row] *= numbers[0]
            for column in range(9):
                A[row, column] += softening * (trial[row] * trial[column] / square)
        stored = mu * kept * kept * (square - _TINY) + 0.5 * bulk * dilatation * dilatation
        at_point(points.energy, point)[0] = stored + state[WORK]
