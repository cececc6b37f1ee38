"""Rubber laws in the principal stretches b_a without their change of volume: Ogden's, Mooney and Rivlin's, Yeoh's.

    Psi = K (J - 1)^2 / 2 + sum over the terms of (c1 s + c2 s^2 + c3 s^3),    s = sum_a b_a^alpha - 3.

They are differentiated by the logarithmic strain, and then pulled back.
"""

from ..dense import clear
from ..jit import inner, kernel
from ..lanes import Array, Lanes
from ..matrix import Matrix, block, take
from .logarithmic import principal_strain, pull_back
from .points import Points, at_point, constants_at, expm1

_TINY = 1e-150


@inner
def _add_term(T: Matrix, C: Matrix, E: Matrix, term: Matrix, pool: Matrix) -> Lanes:
    """Add the stress and its derivative for the constants alpha, c1, c2, c3, and return the energy."""
    alpha, mean = term[0], (E[0, 0] + E[1, 1] + E[2, 2]) * (1 / 3)
    rise, pool = take(pool, 3, 1)  # b^alpha - 1
    for a in range(3):
        rise[a] = expm1(alpha * (E[a, a] - mean), pool)
    s = rise[0] + rise[1] + rise[2]
    slope, curvature = alpha * (term[1] + s * (2 * term[2] + 3 * s * term[3])), 2 * term[2] + 6 * s * term[3]
    for a in range(3):
        T[a, a] += slope * (rise[a] - s / 3)
        for b in range(3):
            C[4 * a, 4 * b] += alpha * (
                slope * (int(a == b) * (1 + rise[a]) - (1 + rise[a] + rise[b] - s / 3) / 3)
                + alpha * curvature * (rise[a] - s / 3) * (rise[b] - s / 3)
            )
        b = (a + 1) % 3
        gap = E[a, a] - E[b, b] + _TINY
        shear = 0.5 * slope * (1 + rise[b]) * expm1(alpha * gap, pool) / gap  # (T_a - T_b) / (2 gap)
        for row in (3 * a + b, 3 * b + a):
            C[row, 3 * a + b] += shear
            C[row, 3 * b + a] += shear
    return s * (term[1] + s * (term[2] + s * term[3]))


@kernel
def in_stretches(points: Points, constants: Array, scratch: Array) -> None:
    """The constants are K, and then alpha, c1, c2 and c3 of each term."""
    tensors, pool = take(block(scratch, 0), 10, 3)
    C, pool = take(pool, 9, 9)
    E, V, T, c = tensors[:3, :], tensors[3:6, :], tensors[6:9, :], tensors[9:, :].T
    for point in range(points.gradient.shape[2]):
        H, own = at_point(points.gradient, point), constants_at(constants, point)
        principal_strain(H, E, V, c, pool)
        change = expm1(E[0, 0] + E[1, 1] + E[2, 2], pool)
        clear(T)
        clear(C)
        for a in range(3):
            T[a, a] = own[0] * change * (1 + change)
            for b in range(3):
                C[4 * a, 4 * b] = own[0] * (1 + 2 * change) * (1 + change)
        energy = 0.5 * own[0] * change * change
        for first in range(1, own.rows, 4):
            energy += _add_term(T, C, E, own[first:, :], pool)
        at_point(points.energy, point)[0] = energy
        pull_back(at_point(points.stress, point), at_point(points.tangent, point), H, V, c, T, C, pool)
