"""Block Gauss-Seidel sweeps and transfers of a multilevel solver, on a matrix scaled to I + L + U.

Here the lanes of a vector are the rows of one block: blocks are stored by columns, and a load may run past the
end of a column (the arrays are padded for that). All nodes have the same size.
"""

from typing import NamedTuple

from numba import uint64

from .jit import WIDTH, inlined, kernel
from .lanes import Array, Lanes, lane_of, load, splat

PADDING = WIDTH


class Strips(NamedTuple):
    """A sparse matrix of (size, width) blocks, by rows of blocks."""

    offsets: Array  # (nodes + 1,)
    columns: Array  # int32
    values: Array  # flat: block, column, row; then PADDING


@inlined
def _strip(strips: Strips, node: int, row: int, size: int, width: int, x: Array) -> Lanes:
    """Rows row:row + WIDTH of strips[node] x."""
    offsets, columns, values = strips
    total, at = splat(0.0), offsets[node] * size * width + row
    for i in range(uint64(offsets[node]), uint64(offsets[node + 1])):
        j = uint64(columns[i] * width)
        part = load(values, at) * x[j]
        if width == 3:  # degree 1 in 3D, where the loop would cost as much as its work
            part += load(values, at + size) * x[j + uint64(1)] + load(values, at + 2 * size) * x[j + uint64(2)]
        else:
            for c in range(1, width):
                part += load(values, at + c * size) * x[j + uint64(c)]
        total += part
        at += size * width
    return total


@kernel
def sweep_down(upper: Strips, size: int, p: Array, t: Array, start: int, stop: int) -> None:
    """t = (I + U)^-1 p on nodes stop - 1 down to start."""
    for node in range(stop - 1, start - 1, -1):
        for row in range(0, size, WIDTH):
            known = _strip(upper, node, row, size, size, t)
            for lane in range(WIDTH):
                if row + lane < size:
                    i = uint64(node * size + row + lane)
                    t[i] = p[i] - lane_of(known, lane)


@kernel
def sweep_up(lower: Strips, size: int, p: Array, t: Array, s: Array, start: int, stop: int) -> float:
    """s = (I + L)^-1 (p - t) on nodes start:stop; returns their part of p . (t + s)."""
    product = 0.0
    for node in range(start, stop):
        for row in range(0, size, WIDTH):
            known = _strip(lower, node, row, size, size, s)
            for lane in range(WIDTH):
                if row + lane < size:
                    i = uint64(node * size + row + lane)
                    both = p[i] - lane_of(known, lane)
                    s[i] = both - t[i]
                    product += p[i] * both
    return product


@kernel
def prolong(Q: Strips, size: int, coarse: Array, r: Array, beta: float, p: Array, start: int, stop: int) -> None:
    """p = r + Q coarse + beta p on nodes start:stop."""
    for node in range(start, stop):
        for row in range(0, size, WIDTH):
            correction = _strip(Q, node, row, size, 1, coarse)
            for lane in range(WIDTH):
                if row + lane < size:
                    i = uint64(node * size + row + lane)
                    p[i] = r[i] + beta * p[i] + lane_of(correction, lane)


@kernel
def restrict(Q: Strips, size: int, r: Array, coarse: Array, shift: int, start: int, stop: int) -> None:
    """coarse[j - shift] += (Q^T r)[j], for the rows of nodes start:stop."""
    offsets, columns, values = Q
    for node in range(start, stop):
        for i in range(uint64(offsets[node]), uint64(offsets[node + 1])):
            total, at, base = 0.0, i * uint64(size), uint64(node * size)
            for row in range(uint64(size)):
                total += values[at + row] * r[base + row]
            coarse[uint64(columns[i] - shift)] += total


@kernel
def advance(alpha: float, t: Array, s: Array, x: Array, r: Array, start: int, stop: int) -> float:
    """x += alpha t and r -= alpha (t + s) on entries start:stop; returns their part of r . r."""
    square = 0.0
    for i in range(uint64(start), uint64(stop)):
        x[i] += alpha * t[i]
        r[i] -= alpha * (t[i] + s[i])
        square += r[i] * r[i]
    return square


@kernel
def change_basis(factors: Array, transpose: bool, x: Array, out: Array, start: int, stop: int) -> None:
    """out[node] = C^-1 x[node], or C^-T x[node], for factors (nodes, size, size) that hold each C^-1."""
    size = factors.shape[1]
    for node in range(start, stop):
        for i in range(size):
            total = 0.0
            for j in range(i if transpose else 0, size if transpose else i + 1):
                total += (factors[node, j, i] if transpose else factors[node, i, j]) * x[node, j]
            out[node, i] = total
