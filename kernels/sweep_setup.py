"""From a matrix in a `Pattern` to the scaled and reordered parts that `sweeps` reads.

With the diagonal blocks A_ii = C_i C_i^T, the scaled matrix has the blocks C_i^-1 A_ij C_j^-T.
`order` lists the old number of each new node, and `rank` is its inverse. Small nodes are padded with the identity.
"""

from numba import uint64

from .dense import SET, clear, eliminate, multiply
from .geometry import gather_rows, scatter_rows
from .jit import WIDTH, inlined, inner, kernel
from .lanes import Array
from .matrix import Matrix, block, take
from .pattern import Pattern, position
from .sweeps import Strips


@kernel
def mark_separators(pattern: Pattern, nodes: Array, part_of: Array, marks: Array) -> None:
    """marks[i] = whether nodes[i] has a neighbour in a lower part; nodes that are already placed have part -1."""
    for i in range(len(nodes)):
        marks[i] = False
        for j in range(pattern.offsets[nodes[i]], pattern.offsets[nodes[i] + 1]):
            marks[i] |= 0 <= part_of[pattern.neighbours[j]] < part_of[nodes[i]]


@kernel
def count_lower(pattern: Pattern, order: Array, rank: Array, counts: Array) -> None:
    """counts[i] = the neighbours of new node i that come before it."""
    for i in range(len(order)):
        counts[i] = 0
        for j in range(pattern.offsets[order[i]], pattern.offsets[order[i] + 1]):
            counts[i] += rank[pattern.neighbours[j]] < i


@inner
def _load_block(out: Matrix, lane: int, pattern: Pattern, values: Array, node: int, place: int) -> None:
    other, width = pattern.neighbours[place], pattern.widths[node]
    rows, columns = pattern.starts[node + 1] - pattern.starts[node], pattern.starts[other + 1] - pattern.starts[other]
    first = pattern.value_offsets[node] + pattern.columns[place]
    if rows + columns < 2 * out.rows:
        for r in range(out.rows):
            for c in range(out.rows):
                out[r, c, lane] = other == node and r == c
    for r in range(rows):
        for c in range(columns):
            out[r, c, lane] = values[uint64(first + r * width + c)]


@kernel
def invert_diagonal(
    pattern: Pattern, values: Array, order: Array, nodes: Array, inverses: Array, scratch: Array
) -> None:
    """inverses[i] = C_i^-1 for the new nodes i in `nodes`."""
    size = inverses.shape[1]
    system, _ = take(block(scratch, 0), 2 * size, size)
    for first in range(0, len(nodes), WIDTH):
        clear(system[size:, :])
        for r in range(size):
            system[size + r, r] = 1.0
        for lane in range(WIDTH):
            node = order[nodes[min(first + lane, len(nodes) - 1)]]
            _load_block(system[:size, :], lane, pattern, values, node, position(pattern, node, node))
        eliminate(system)
        scatter_rows(inverses, system[size:, :].T, nodes, first)


@kernel
def scale_blocks(
    pattern: Pattern,
    values: Array,
    order: Array,
    rank: Array,
    inverses: Array,
    lower: Strips,
    upper: Strips,
    start: int,
    stop: int,
    work: Array,
    scratch: Array,
) -> None:
    """Fill the blocks of `lower` in the rows start:stop, and their transposes in `upper`.

    `work` (4, blocks of those rows) is integer scratch.
    """
    size, base = inverses.shape[1], lower.offsets[start]
    rows, columns, places, mirrors = work[0], work[1], work[2], work[3]
    count = 0
    for i in range(start, stop):
        for place in range(pattern.offsets[order[i]], pattern.offsets[order[i] + 1]):
            j = rank[pattern.neighbours[place]]
            if j < i:
                mirror = upper.offsets[j]
                for near in range(pattern.offsets[order[j]], pattern.offsets[order[j] + 1]):
                    mirror += j < rank[pattern.neighbours[near]] < i
                rows[count], columns[count], places[count], mirrors[count] = i, j, place, mirror
                lower.columns[base + count], upper.columns[mirror] = j, i
                count += 1
    A, pool = take(block(scratch, 0), size, size)
    half, pool = take(pool, size, size)
    inverse, pool = take(pool, size, size)
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            b = min(first + lane, count - 1)
            _load_block(A, lane, pattern, values, order[rows[b]], places[b])
        gather_rows(inverse, inverses, rows, first)
        multiply(half, inverse, A, SET)
        gather_rows(inverse, inverses, columns, first)
        multiply(A, half, inverse.T, SET)
        for lane in range(min(WIDTH, count - first)):
            below, above = (base + first + lane) * size * size, mirrors[first + lane] * size * size
            for c in range(size):
                for r in range(size):
                    lower.values[uint64(below + c * size + r)] = A[r, c, lane]
                    upper.values[uint64(above + c * size + r)] = A[c, r, lane]


@kernel
def scale_prolongation(P: Strips, inverses: Array, start: int, stop: int) -> None:
    """Each column of P on node i becomes C_i^T times it."""
    size = inverses.shape[1]
    for node in range(start, stop):
        for entry in range(P.offsets[node], P.offsets[node + 1]):
            column = P.values[entry * size :]
            for r in range(size - 1, -1, -1):
                column[r] /= inverses[node, r, r]
                for c in range(r if column[r] else 0):
                    column[c] -= inverses[node, r, c] * column[r]


@inlined
def _place(column: int, found: Array, first: int, count: int, place_of: Array) -> int:
    """Where found[first:count] has the column; if nowhere, it goes to `count`. `place_of` may begin with any values."""
    place = place_of[uint64(column)]
    if first <= place < count and found[uint64(place)] == column:
        return place
    place_of[uint64(column)], found[uint64(count)] = count, column
    return count


@kernel
def multiply_lower(
    lower: Strips, size: int, P: Strips, Q: Strips, start: int, stop: int, found: Array, place_of: Array
) -> None:
    """Q = L P in the rows start:stop; while Q has no room, only count its entries into Q.offsets[node + 1].

    `found` (longest row of Q) and `place_of` (columns of P) are integer scratch.
    """
    for node in range(start, stop):
        count = 0
        for b in range(lower.offsets[node], lower.offsets[node + 1]):
            for entry in range(P.offsets[lower.columns[b]], P.offsets[lower.columns[b] + 1]):
                place = _place(P.columns[entry], found, 0, count, place_of)
                count += place == count
                if len(Q.values) == 0:
                    continue
                Q.columns[Q.offsets[node] + place] = P.columns[entry]
                target = (Q.offsets[node] + place) * size
                for c in range(size):
                    factor, source = P.values[entry * size + c], (b * size + c) * size
                    for r in range(size if factor else 0):
                        Q.values[uint64(target + r)] += factor * lower.values[uint64(source + r)]
        if len(Q.values) == 0:
            Q.offsets[node + 1] = count


@kernel
def galerkin_half(
    P: Strips, Q: Strips, size: int, used: int, by_column: Strips, out: Strips, start: int, place_of: Array
) -> None:
    """out = the rows from `start` on of P^T (Q + P / 2), with unsorted columns; it must have room.

    `by_column` lists for each column of P its nodes, and as values its entries. Of these only `used` rows are not 0.
    """
    count = out.offsets[0] = 0
    for row in range(len(out.offsets) - 1):
        first = count
        for k in range(by_column.offsets[start + row], by_column.offsets[start + row + 1]):
            node, own = by_column.columns[k], by_column.values[k] * size
            for factor, weight in ((Q, 1.0), (P, 0.5)):
                for entry in range(factor.offsets[node], factor.offsets[node + 1]):
                    product = 0.0
                    for r in range(used):
                        product += P.values[uint64(own + r)] * factor.values[uint64(entry * size + r)]
                    place = _place(factor.columns[uint64(entry)], out.columns, first, count, place_of)
                    if place == count:
                        out.values[uint64(place)], count = 0.0, count + 1
                    out.values[uint64(place)] += weight * product
        out.offsets[row + 1] = count
