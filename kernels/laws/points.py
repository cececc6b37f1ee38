"""What every law reads and writes, and tensor algebra on lanes. Tensors are 3 x 3 also in plane strain."""

from math import expm1 as scalar_expm1
from math import log1p as scalar_log1p
from typing import NamedTuple

from ..dense import SET, multiply
from ..jit import WIDTH, inlined, inner
from ..lanes import Array, Lanes, lane_of
from ..matrix import Matrix, block, strided, take


class Points(NamedTuple):
    """Arrays (rows, columns, n, WIDTH). A point that no stress can be given for gets NaN."""

    gradient: Array  # 3 x 3: H = grad u
    old_state: Array  # size x 1
    new_state: Array
    stress: Array  # 3 x 3: P, the derivative of the energy by H
    tangent: Array  # 9 x 9: dP_ij / dH_kl at [3 i + j, 3 k + l]
    energy: Array  # 1 x 1


@inlined
def at_point(array: Array, point: int) -> Matrix:
    rows, columns, count, _ = array.shape
    return strided(block(array, 0), point, rows, columns, columns * count, count)


@inlined
def constants_at(constants: Array, point: int) -> Matrix:
    """Of a law's constants (count, 1, n, WIDTH), where n is 1 if all points have the same."""
    return at_point(constants, min(point, constants.shape[2] - 1))


@inner
def expm1(x: Lanes, work: Matrix) -> Lanes:
    for lane in range(WIDTH):
        work[0, 0, lane] = scalar_expm1(lane_of(x, lane))
    return work[0, 0]


@inner
def log1p(x: Lanes, work: Matrix) -> Lanes:
    for lane in range(WIDTH):
        work[0, 0, lane] = scalar_log1p(lane_of(x, lane))
    return work[0, 0]


@inner
def cofactors(out: Matrix, A: Matrix) -> None:
    """out = det(A) A^-T."""
    for i in range(3):
        for j in range(3):
            i1, i2, j1, j2 = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            out[i, j] = A[i1, j1] * A[i2, j2] - A[i1, j2] * A[i2, j1]


@inner
def volume_change(H: Matrix, cofactor: Matrix) -> Lanes:
    """det(I + H) - 1, without losing the digits of a small H; `cofactor` gets those of H."""
    cofactors(cofactor, H)
    determinant = H[0, 0] * cofactor[0, 0] + H[0, 1] * cofactor[0, 1] + H[0, 2] * cofactor[0, 2]
    return (H[0, 0] + H[1, 1] + H[2, 2]) + (cofactor[0, 0] + cofactor[1, 1] + cofactor[2, 2]) + determinant


@inner
def rotate(out: Matrix, V: Matrix, A: Matrix, pool: Matrix) -> None:
    """out = V A V^T."""
    half, _ = take(pool, V.rows, A.columns)
    multiply(half, V, A, SET)
    multiply(out, half, V.T, SET)


@inner
def isotropic_tangent(C: Matrix, mu: Lanes, lam: Lanes) -> None:
    """C (9, 9) = 2 mu (the symmetric identity) + lam I x I."""
    for row in range(9):
        for column in range(9):
            C[row, column] = 0.0
    for i in range(3):
        for j in range(3):
            C[4 * i, 4 * j] += lam
            C[3 * i + j, 3 * i + j] += mu
            C[3 * i + j, 3 * j + i] += mu
