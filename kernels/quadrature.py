"""Quadrature on pieces (simplices or multilinear boxes) of cells and faces, one lane for each piece.

Values at the points have shape (components, blocks, nq, WIDTH). A short last block repeats its last piece.
"""

from .dense import SET, backward, clear, eliminate, multiply
from .frames import ANCHOR, CENTRE, GRADIENTS
from .jit import WIDTH, inner, kernel
from .lanes import Array, Lanes, absolute, splat, sqrt
from .matrix import Matrix, block, take
from .monomials import Monomials


@inner
def determinant(J: Matrix) -> Lanes:
    """Of a square matrix with at most three rows."""
    if J.rows == 3:
        return (
            J[0, 0] * (J[1, 1] * J[2, 2] - J[1, 2] * J[2, 1])
            - J[0, 1] * (J[1, 0] * J[2, 2] - J[1, 2] * J[2, 0])
            + J[0, 2] * (J[1, 0] * J[2, 1] - J[1, 1] * J[2, 0])
        )
    if J.rows == 2:
        return J[0, 0] * J[1, 1] - J[0, 1] * J[1, 0]
    return J[0, 0] if J.rows else splat(1.0)


@inner
def _spanned_measure(axes: Matrix) -> Lanes:
    """Of the parallelotope that the rows span."""
    if axes.rows == axes.columns or axes.rows == 0:
        return absolute(determinant(axes))
    square = splat(0.0)
    for a in range(axes.columns):
        b = (a + 1) % 3
        part = axes[0, a] if axes.rows == 1 else axes[0, a] * axes[1, b] - axes[0, b] * axes[1, a]
        square += part * part
    return sqrt(square)


@kernel
def place_points(
    points: Array,
    corners: Array,
    signs: Array,
    owners: Array,
    frames: Array,
    rule: tuple[Array, Array, Array],
    x: Array,
    xi: Array,
    weights: Array,
    scratch: Array,
) -> None:
    """Map a rule to the pieces points[corners], of shape (n, nv, d), which lie in the entities `owners`.

    The rule is shape functions (nq, nv), their derivatives (nq, m, nv), or (1, m, nv) if constant, and weights.
    Fills x (d, ...), the owner's coordinates xi (m, ...) and weights (1, ...), which are 0 in repeated lanes.
    """
    shapes, slopes, reference_weights = rule
    n, nv = corners.shape
    d, m = len(x), len(xi)
    frame, pool = take(block(scratch, 0), 2 + 2 * m, d)
    vertex, pool = take(pool, nv, d + m)  # x - anchor, then xi
    centred, pool = take(pool, nv, d)
    jacobian, pool = take(pool, m, m)
    sign, pool = take(pool, 1, 1)
    for b in range(x.shape[1]):
        for lane in range(WIDTH):
            piece = min(b * WIDTH + lane, n - 1)
            sign[0, 0, lane] = signs[piece] if piece == b * WIDTH + lane else 0.0
            owner = owners[piece]
            for a in range(d):
                for row in range(frame.rows):
                    frame[row, a, lane] = frames[owner, row, a]
                for v in range(nv):
                    vertex[v, a, lane] = points[corners[piece, v], a]
        for v in range(nv):
            for a in range(d):
                vertex[v, a] -= frame[ANCHOR, a]
                centred[v, a] = vertex[v, a] - frame[CENTRE, a]
        multiply(vertex[:, d:], centred, frame[GRADIENTS : GRADIENTS + m, :].T, SET)
        scale = sign[0] * _spanned_measure(frame[GRADIENTS + m :, :])
        measure = scale
        for q in range(len(shapes)):
            if q < len(slopes):
                clear(jacobian)
                for v in range(nv):
                    for a in range(m):
                        for c in range(m):
                            jacobian[a, c] += slopes[q, a, v] * vertex[v, d + c]
                measure = scale * absolute(determinant(jacobian))
            block(weights, 0)[b, q] = measure * reference_weights[q]
        for a in range(d + m):
            out = block(x, a) if a < d else block(xi, a - d)
            start = frame[ANCHOR, a] if a < d else splat(0.0)
            for q in range(len(shapes)):
                total = splat(0.0)
                for v in range(nv):
                    total += shapes[q, v] * vertex[v, a]
                out[b, q] = start + total


@kernel
def add_moments(
    xi: Array, weights: Array, values: Array, rows: Array, table: Monomials, out: Array, scratch: Array
) -> None:
    """out[rows[piece], c, i] += sum_q weights values[c] m_i(xi), for out of shape (entities, components, count)."""
    nq, count = weights.shape[2], out.shape[2]
    terms, pool = take(block(scratch, 0), count, nq)
    sums, pool = take(pool, count, 1)
    for b in range(weights.shape[1]):
        for c in range(len(values)):
            for i in range(count):
                left = terms[table.parent[i, 0] :, :] if i else block(weights, 0)[b:, :]
                right = block(xi, table.parent[i, 1]) if i else block(values, c)
                total = splat(0.0)
                for q in range(nq):
                    terms[i, q] = term = left[0, q] * right[b, q]
                    total += term
                sums[i] = total
            for lane in range(min(WIDTH, len(rows) - b * WIDTH)):
                row = rows[b * WIDTH + lane]
                for i in range(count):
                    out[row, c, i] += sums[i, 0, lane]


@kernel
def evaluate(xi: Array, rows: Array, coefficients: Array, table: Monomials, values: Array, scratch: Array) -> None:
    """values[c] = sum_i coefficients[rows[piece], c, i] m_i(xi)."""
    nq, (_, components, count) = values.shape[2], coefficients.shape
    terms, pool = take(block(scratch, 0), count, nq)
    local, pool = take(pool, components, count)
    for q in range(nq):
        terms[0, q] = 1.0
    for b in range(values.shape[1]):
        for lane in range(WIDTH):
            row = rows[min(b * WIDTH + lane, len(rows) - 1)]
            for c in range(components):
                for i in range(count):
                    local[c, i, lane] = coefficients[row, c, i]
        for i in range(1, count):
            parent, coordinate = table.parent[i, 0], block(xi, table.parent[i, 1])
            for q in range(nq):
                terms[i, q] = terms[parent, q] * coordinate[b, q]
        for c in range(components):
            multiply(block(values, c)[b : b + 1, :].T, terms.T, local[c : c + 1, :].T, SET)


@kernel
def solve_gram(moments: Array, product: Array, loads: Array, both_sides: bool, scratch: Array) -> None:
    """loads[e] (p, n) = loads[e] M^-1, or loads[e] L^-T, for M_ij = moments[e, product[i, j]] = (L L^T)_ij.

    The first gives the coefficients of L2 projections on monomials; the second, on orthonormalised monomials.
    """
    count, p, n = loads.shape
    system, _ = take(block(scratch, 0), n + p, n)
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            e = min(first + lane, count - 1)
            for j in range(n):
                for i in range(j, n):
                    system[i, j, lane] = moments[e, product[i, j]]
                for i in range(p):
                    system[n + i, j, lane] = loads[e, i, j]
        eliminate(system)
        if both_sides:
            backward(system[n:, :], system)
        for lane in range(min(WIDTH, count - first)):
            for i in range(p):
                for j in range(n):
                    loads[first + lane, i, j] = system[n + i, j, lane]
