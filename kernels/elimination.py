"""Static condensation of local matrices that are given whole: definite ones, and any others.

Of the latter a cell keeps the block [[A_TT^-1, A_TT^-1 A_TF], [A_FT, S]], with S = A_FF - A_FT A_TT^-1 A_TF. Values
and sides have the shapes of `condensation`.
"""

from .condensation import condense, gather_faces, subtract_from_sides
from .dense import SET, SUBTRACT, clear, copy, multiply
from .geometry import Incidence, gather_rows, scatter_rows
from .jit import WIDTH, inner, kernel
from .lanes import Array, Lanes, absolute, lane_of, splat
from .matrix import Matrix, block, take
from .rotation import Rotations, rotate
from .scatter import Target, scatter

_SINGULAR = 1e15


@inner
def _turn_and_scatter(
    S: Matrix,
    incidence: Incidence,
    cells: Array,
    first: int,
    rotations: Rotations,
    target: Target,
    pool: Matrix,
    work: Array,
) -> None:
    if len(rotations.entry_of):
        turned, pool = take(pool, S.rows, S.rows)
        copy(turned, S)
        rotate(turned, rotations, incidence, cells, first, pool)
        S = turned
    scatter(target, S, incidence, cells, first, work)


@kernel
def condense_definite(
    matrices: Array,
    incidence: Incidence,
    cells: Array,
    factors: Array,
    target: Target,
    rotations: Rotations,
    scratch: Array,
    work: Array,
) -> None:
    """Condense and scatter matrices (blocks, N, N, WIDTH). Their face blocks are left condensed."""
    size = factors.shape[2]
    for b in range(len(matrices)):
        face_block = block(matrices, b)[size:, size:]
        copy(block(factors, b), block(matrices, b))
        condense(block(factors, b), face_block)
        _turn_and_scatter(face_block, incidence, cells, b * WIDTH, rotations, target, block(scratch, 0), work)


@kernel
def scatter_turned(
    matrices: Array,
    incidence: Incidence,
    cells: Array,
    target: Target,
    rotations: Rotations,
    scratch: Array,
    work: Array,
) -> None:
    """Scatter condensed matrices (blocks, ns, ns, WIDTH), in the axes of their faces."""
    for b in range(len(matrices)):
        _turn_and_scatter(block(matrices, b), incidence, cells, b * WIDTH, rotations, target, block(scratch, 0), work)


@inner
def _skewness(A: Matrix, pool: Matrix) -> Lanes:
    """The sum of (A_ij - A_ji)^2 over the product of the sizes of rows i and j."""
    weights, _ = take(pool, A.rows, 1)
    total = splat(0.0)
    for i in range(A.rows):
        size = splat(1e-300)
        for j in range(A.rows):
            size += absolute(A[i, j])
        weights[i] = 1 / size
        for j in range(i):
            total += ((A[i, j] - A[j, i]) * weights[i]) * ((A[i, j] - A[j, i]) * weights[j])
    return total


@inner
def _invert(inverse: Matrix, A: Matrix, pool: Matrix) -> Lanes:
    """By Gauss and Jordan, with each lane's own pivots. Returns trace(|A^-1| |A|), which no scaling changes."""
    n = A.rows
    W, _ = take(pool, n, 2 * n)
    clear(W)
    for i in range(n):
        size = splat(0.0)
        for j in range(n):
            size += absolute(A[i, j])
        W[i, n + i] = scale = 1 / size
        for j in range(n):
            W[i, j] = A[i, j] * scale
    for k in range(n):
        for lane in range(WIDTH):
            best = k
            for i in range(k + 1, n):
                best = i if abs(W[i, k, lane]) > 2 * abs(W[best, k, lane]) else best
            for j in range(k, 2 * n if best != k else 0):
                W[k, j, lane], W[best, j, lane] = W[best, j, lane], W[k, j, lane]
        pivot = 1 / W[k, k]
        for j in range(k, 2 * n):
            W[k, j] *= pivot
        for i in range(n):
            factor = W[i, k]
            for j in range(k, 2 * n if i != k else 0):
                W[i, j] -= factor * W[k, j]
    condition = splat(0.0)
    for i in range(n):
        for j in range(n):
            inverse[i, j] = W[i, n + j]
            condition += absolute(W[i, n + j] * A[j, i])
    return condition


@kernel
def eliminate_cells(
    matrices: Array,
    order: Array,
    size: int,
    incidence: Incidence,
    cells: Array,
    blocks: Array,
    target: Target,
    rotations: Rotations,
    scratch: Array,
    work: Array,
) -> tuple[int, float]:
    """Fill the blocks from matrices (cells, ., .), and scatter their S. `size` unknowns are the cell's.

    Unknown i of the kernels is order[i] of the matrices, or is absent if that is -1. Returns the position of a cell
    whose own block is singular, or whose matrix is not finite, or else -1; and the largest skewness.
    """
    N, skewness = len(order), 0.0
    A, pool = take(block(scratch, 0), N, N)
    clear(A)
    for first in range(0, len(cells), WIDTH):
        for lane in range(WIDTH):
            own = min(first + lane, len(cells) - 1)
            for i in range(N):
                for j in range(N if order[i] >= 0 else 0):
                    if order[j] >= 0:
                        A[i, j, lane] = matrices[own, order[i], order[j]]
        out, skew = block(blocks, first // WIDTH), _skewness(A, pool)
        condition = _invert(out[:size, :size], A[:size, :size], pool) + 0 * skew
        for lane in range(WIDTH):
            skewness = max(skewness, lane_of(skew, lane))
            if not lane_of(condition, lane) < _SINGULAR:
                return min(first + lane, len(cells) - 1), skewness
        multiply(out[:size, size:], out[:size, :size], A[:size, size:], SET)
        copy(out[size:, :], A[size:, :])
        multiply(out[size:, size:], A[size:, :size], out[:size, size:], SUBTRACT)
        _turn_and_scatter(out[size:, size:], incidence, cells, first, rotations, target, pool, work)
    return -1, skewness


@kernel
def apply_blocks(
    blocks: Array,
    incidence: Incidence,
    cells: Array,
    loads: Array,
    face_values: Array,
    out: Array,
    sides: Array,
    scratch: Array,
) -> None:
    """out = A_TT^-1 (loads - A_TF face_values), and sides -= the face rows of A (out, face_values).

    Any of face_values, out and sides may be empty.
    """
    _, p, size = loads.shape
    given, pool = take(block(scratch, 0), p, blocks.shape[1])
    found, pool = take(pool, p, blocks.shape[1])
    clear(given)
    for b in range(len(blocks)):
        local, width = block(blocks, b), given.columns if len(face_values) else size
        gather_rows(given[:, :size], loads, cells, b * WIDTH)
        if len(face_values):
            gather_faces(given[:, size:], face_values, incidence, cells, b * WIDTH)
        multiply(found[:, :size].T, local[:size, :size], given[:, :size].T, SET)
        if len(sides):
            copy(given[:, :size], found)
            multiply(found[:, size:].T, local[size:, :width], given[:, :width].T, SET)
            subtract_from_sides(sides, found[:, size:], incidence, cells, b * WIDTH)
        if len(out):
            multiply(found[:, :size].T, local[:size, size:width], given[:, size:width].T, SUBTRACT)
            scatter_rows(out, found[:, :size], cells, b * WIDTH)
