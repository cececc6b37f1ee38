"""The sparsity of the face system, and operations on matrices stored in it.

A node is a face with free unknowns; nodes may differ in size. The values lie in CSR order, with one column
index for each pair of nodes: the rows of a node form a dense (size, width) array.
"""

from typing import NamedTuple

from .geometry import Incidence
from .jit import inlined, kernel
from .lanes import Array


class Pattern(NamedTuple):
    starts: Array  # (nodes + 1,) the first unknown of each node
    offsets: Array  # (nodes + 1,) into neighbours and columns
    neighbours: Array  # sorted for each node, itself included
    columns: Array  # where each neighbour begins within the node's rows
    widths: Array  # (nodes,)
    value_offsets: Array  # (nodes + 1,)


@kernel
def label_bodies(face_cells: Array, labels: Array) -> int:
    """Number the sets of cells that faces connect, and count them; labels starts as 0, 1, 2, ..."""
    for face in range(len(face_cells)):
        a, b = face_cells[face, 0], face_cells[face, 1]
        while b >= 0 and labels[a] != labels[b]:  # Rem's union-find: every label points to a lower cell
            if labels[a] < labels[b]:
                a, b = b, a
            parent = labels[a]
            labels[a] = labels[b]
            a = parent
    count = 0
    for cell in range(len(labels)):
        is_root = labels[cell] == cell
        labels[cell] = count if is_root else labels[labels[cell]]
        count += is_root
    return count


@kernel
def number_nodes(incidence: Incidence, order: Array, is_free: Array, node_of: Array, face_of: Array) -> None:
    """Number the free faces as the cells in `order` meet them; node_of starts as -1."""
    count = 0
    for cell in order:
        for i in range(incidence.offsets[cell], incidence.offsets[cell + 1]):
            face = incidence.faces[i]
            if node_of[face] < 0 and is_free[face]:
                node_of[face], face_of[count] = count, face
                count += 1


@kernel
def find_neighbours(
    incidence: Incidence, node_of: Array, face_of: Array, pattern: Pattern, start: int, stop: int, found: Array
) -> None:
    """For nodes start:stop, count the neighbours into offsets[node + 1], or, once there is room, list them.

    `found` is scratch for the faces of two cells.
    """
    offsets, faces, face_cells = incidence
    for node in range(start, stop):
        face, count = face_of[node], 0
        for side in range(2):
            cell = face_cells[face, side]
            for i in range(offsets[cell], offsets[cell + 1] if cell >= 0 else 0):
                other = faces[i]
                # A face of both cells is taken from the first.
                again = side == 1 and face_cells[other, 0] + face_cells[other, 1] - cell == face_cells[face, 0]
                found[count] = node_of[other]
                count += node_of[other] >= 0 and not again
        if len(pattern.neighbours) == 0:
            pattern.offsets[node + 1] = count
            continue
        first, width = pattern.offsets[node], 0
        for i in range(count):  # sorting by rank has no branch to mispredict
            rank = 0
            for j in range(count):
                rank += found[j] < found[i]
            pattern.neighbours[first + rank] = found[i]
        for i in range(first, first + count):
            pattern.columns[i] = width
            width += pattern.starts[pattern.neighbours[i] + 1] - pattern.starts[pattern.neighbours[i]]
        pattern.widths[node] = width


@inlined
def position(pattern: Pattern, node: int, neighbour: int) -> int:
    """The index of `neighbour` in pattern.neighbours, within the list of `node`."""
    low = pattern.offsets[node]
    count = pattern.offsets[node + 1] - low
    while count > 1:
        half = count >> 1
        low += half * (pattern.neighbours[low + half] <= neighbour)
        count -= half
    return low


@kernel
def find_diagonal(pattern: Pattern, out: Array) -> None:
    """out[node] = the node's own place in pattern.neighbours."""
    for node in range(len(out)):
        out[node] = position(pattern, node, node)


@kernel
def fill_indices(pattern: Pattern, start: int, stop: int, indptr: Array, indices: Array) -> None:
    """SciPy's CSR arrays for the rows of nodes start:stop."""
    for node in range(start, stop):
        at = first = pattern.value_offsets[node]
        for i in range(pattern.offsets[node], pattern.offsets[node + 1]):
            for column in range(pattern.starts[pattern.neighbours[i]], pattern.starts[pattern.neighbours[i] + 1]):
                indices[at] = column
                at += 1
        width = pattern.widths[node]
        template = indices[first:at]
        for r in range(pattern.starts[node + 1] - pattern.starts[node]):
            indptr[pattern.starts[node] + r] = first + r * width
            row = indices[first + r * width :]
            for j in range(width if r else 0):
                row[j] = template[j]


@kernel
def subtract_product(pattern: Pattern, values: Array, x: Array, y: Array, start: int, stop: int, near: Array) -> None:
    """y -= A x on the rows of nodes start:stop; `near` is scratch for one row."""
    for node in range(start, stop):
        width = 0
        for i in range(pattern.offsets[node], pattern.offsets[node + 1]):
            for column in range(pattern.starts[pattern.neighbours[i]], pattern.starts[pattern.neighbours[i] + 1]):
                near[width] = x[column]
                width += 1
        for r in range(pattern.starts[node + 1] - pattern.starts[node]):
            row = values[pattern.value_offsets[node] + r * width :]
            even = odd = 0.0
            for j in range(width // 2):
                even += row[2 * j] * near[2 * j]
                odd += row[2 * j + 1] * near[2 * j + 1]
            if width % 2:
                even += row[width - 1] * near[width - 1]
            y[pattern.starts[node] + r] -= even + odd


@kernel
def copy_blocks(
    pattern: Pattern, values: Array, offsets: Array, others: Array, blocks: Array, start: int, stop: int
) -> None:
    """The last blocks of each row, padded with the identity to the shape of blocks (count, size, size)."""
    size = blocks.shape[1]
    for node in range(start, stop):
        rows, width = pattern.starts[node + 1] - pattern.starts[node], pattern.widths[node]
        for b in range(offsets[node], offsets[node + 1]):
            i = pattern.offsets[node + 1] - offsets[node + 1] + b
            others[b] = other = pattern.neighbours[i]
            columns = pattern.starts[other + 1] - pattern.starts[other]
            source = values[pattern.value_offsets[node] + pattern.columns[i] :]
            for r in range(size):
                for c in range(size):
                    blocks[b, r, c] = source[r * width + c] if r < rows and c < columns else other == node and r == c
