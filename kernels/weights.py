"""The default weights of the stabilization of solids: from a cell's shape, and from its law's tangent.

Let C be the covariance of the cell's vertices, and l = 2 sqrt(n . C n) the cell's depth behind a face. That face gets

    W = (k + 1) / (2 l) (I / beta + (n . C n) C^-1 / 24)^-1,

times 2 mu. The first term is of the size of the energy that a jump on the face would cost in the material. The second
caps it at the bending stiffness (thickness / l)^2 in the directions where the cell is thin, so that walls do not lock.
beta grows with the cell's flatness tr(C) tr(C^-1) / d^2, which is 1 for a regular shape.
"""

from math import inf, isfinite, sqrt

from .dense import SET, eliminate, multiply
from .frames import GRADIENTS
from .geometry import Geometry
from .jit import WIDTH, inner, kernel
from .lanes import Array, Lanes, lane_of, splat
from .laws.points import Points, at_point, cofactors
from .matrix import Matrix, block, take

_BENDING = 24.0
_RUNG = 1.2


@inner
def _beta(flatness: float, is_simplex: bool) -> float:
    """Large weights lock other cells in plastic flow. On simplices they only slow conjugate gradients down."""
    return 3.5 * min(max(flatness / 2.5, 1.0), 25.0) if is_simplex else 5.0 * min(flatness, 2.5)


@kernel
def shape_weights(
    geometry: Geometry, degree: int, start: int, stop: int, weights: Array, depths: Array, weakest: Array
) -> None:
    """For the cells start:stop, fill W (faces of all cells, d, d) and l, in the order of `Incidence.faces`.

    `weakest` (n_cells,) gets a lower bound of the eigenvalues of l W on the cell's faces.
    """
    (offsets, faces, _), frames, d = geometry.incidence, geometry.cell_frames, weights.shape[1]
    for cell in range(start, stop):
        xx = xy = yy = xz = yz = zz = size = 0.0  # C^-1, and the trace of C
        for a in range(d):
            x, y = frames[cell, GRADIENTS + a, 0], frames[cell, GRADIENTS + a, 1]
            z = frames[cell, GRADIENTS + a, 2] if d == 3 else 0.0
            xx, xy, yy, xz, yz, zz = xx + x * x, xy + x * y, yy + y * y, xz + x * z, yz + y * z, zz + z * z
            for b in range(d):
                size += frames[cell, GRADIENTS + d + a, b] ** 2
        unit = 1 / _beta(size * (xx + yy + zz) / d**2, offsets[cell + 1] - offsets[cell] == d + 1)
        weakest[cell] = inf
        for place in range(offsets[cell], offsets[cell + 1]):
            spread = 0.0
            for a in range(d):
                along = 0.0
                for b in range(d):
                    along += frames[cell, GRADIENTS + d + a, b] * geometry.face_normals[faces[place], b]
                spread += along * along
            depths[place] = 2 * sqrt(spread)
            # M = L L^T is inverted through its factor, which keeps W positive in the thinnest cells.
            s = spread / _BENDING
            weakest[cell] = min(weakest[cell], (degree + 1) / 2 / (unit + s * (xx + yy + zz)))
            r0 = 1 / sqrt(unit + s * xx)
            l10, l20 = s * xy * r0, s * xz * r0
            r1 = 1 / sqrt(max(unit + s * yy - l10 * l10, unit))
            l21 = (s * yz - l20 * l10) * r1
            r2 = 1 / sqrt(max(unit + s * zz - l20 * l20 - l21 * l21, unit))
            i10, i21 = -l10 * r0 * r1, -l21 * r1 * r2
            i20 = -(l20 * r0 + l21 * i10) * r2
            columns = (r0, i10, i20), (0.0, r1, i21), (0.0, 0.0, r2)  # of L^-1
            for a in range(d):
                for b in range(d):
                    p, q = columns[a], columns[b]
                    weights[place, a, b] = (
                        (p[0] * q[0] + p[1] * q[1] + p[2] * q[2]) * (degree + 1) / (2 * depths[place])
                    )


@inner
def _shear_modulus(A: Matrix, H: Matrix, d: int, pool: Matrix) -> Lanes:
    """The trace of A (d^2, d^2) without its part along the stiffest direction, which starts as the change of volume."""
    F, pool = take(pool, 3, 3)
    W, pool = take(pool, 3, 3)
    vectors, pool = take(pool, 3, d * d)
    for i in range(3):
        for j in range(3):
            F[i, j] = H[i, j] + int(i == j)
    cofactors(W, F)
    for i in range(d * d):
        vectors[0, i] = W[i // d, i % d]
    multiply(vectors[1:2, :], vectors[:1, :], A, SET)
    multiply(vectors[2:, :], vectors[1:2, :], A, SET)
    trace, work, square = splat(0.0), splat(0.0), splat(1e-300)
    for i in range(d * d):
        trace, work, square = (
            trace + A[i, i],
            work + vectors[1, i] * vectors[2, i],
            square + vectors[1, i] * vectors[1, i],
        )
    return (trace - work / square) * (1 / (d * d + d - 2))


@kernel
def tangent_bounds(points: Points, coupling: Array, d: int, softening: Array, shear: Array, scratch: Array) -> None:
    """For each cell of a batch, raise `softening` until dP/dH + softening I is positive definite at its points.

    It must start positive, and rises in steps of 20%. `shear` is raised to the largest shear modulus at the points,
    which is mu at rest whatever lambda is. A `coupling` of `volume` counts as if it acted point by point.
    """
    n, nq = d * d, points.tangent.shape[2] // ((len(shear) + WIDTH - 1) // WIDTH)
    A, pool = take(block(scratch, 0), n, n)
    L, pool = take(pool, n, n)
    shift, pool = take(pool, 1, 1)
    for first in range(0, len(shear), WIDTH):
        count = min(WIDTH, len(shear) - first)
        for lane in range(WIDTH):
            shift[0, 0, lane] = softening[first + min(lane, count - 1)]
        for point in range(first // WIDTH * nq, (first // WIDTH + 1) * nq):
            whole = at_point(points.tangent, point)
            for i in range(n):
                for j in range(n):
                    row, column = 3 * (i // d) + i % d, 3 * (j // d) + j % d
                    A[i, j] = 0.5 * (whole[row, column] + whole[column, row])
                    if len(coupling):
                        c = at_point(coupling, point).T
                        A[i, j] += c[row] * (c[27] * c[column] + c[9 + column]) + c[9 + row] * c[column]
            modulus = _shear_modulus(A, at_point(points.gradient, point), d, pool)
            for lane in range(count):
                shear[first + lane] = max(shear[first + lane], lane_of(modulus, lane))
            for _ in range(200):
                for i in range(n):
                    for j in range(i):
                        L[i, j] = A[i, j]
                    L[i, i] = A[i, i] + shift[0]
                eliminate(L)
                is_definite = True
                for lane in range(WIDTH):
                    if not isfinite(L[n - 1, n - 1, lane]) and isfinite(lane_of(modulus, lane)):
                        shift[0, 0, lane] *= _RUNG
                        is_definite = False
                if is_definite:
                    break
        for lane in range(count):
            softening[first + lane] = shift[0, 0, lane]
