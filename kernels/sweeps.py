"""Block Gauss-Seidel sweeps and transfers of a multilevel solver, on a matrix scaled to I + L + U.

Here the lanes of a vector are the rows of one block: blocks are stored by columns, and a load may run past the
end of a column (the arrays are padded for that). All nodes have the same size.
"""

from typing import NamedTuple

from numba import uint64

from .jit import WIDTH, inner, kernel
from .lanes import Array, lane_of, load, splat

PADDING = 3 * WIDTH


class Strips(NamedTuple):
    """A sparse matrix of (size, width) blocks, by rows of blocks."""

    offsets: Array  # (nodes + 1,)
    columns: Array  # int32
    values: Array  # flat: block, column, row; then PADDING


@inner
def _add_row(strips: Strips, node: int, size: int, width: int, x: Array, sign: float, out: Array) -> None:
    """out[node] += sign strips[node] x."""
    offsets, columns, values = strips
    for row in range(0, size, 3 * WIDTH):
        a = b = c = splat(0.0)
        at, rows = offsets[node] * size * width + row, size - row
        for i in range(uint64(offsets[node]), uint64(offsets[node + 1])):
            first = columns[i] * width
            for j in range(uint64(first), uint64(first + width)):
                a += load(values, at) * x[j]
                if rows > WIDTH:
                    b += load(values, at + WIDTH) * x[j]
                    c += load(values, at + 2 * WIDTH) * x[j]
                at += size
        base = node * size + row
        for lane in range(WIDTH):
            if lane < rows:
                out[uint64(base + lane)] += sign * lane_of(a, lane)
        if rows > WIDTH:
            for lane in range(WIDTH):
                if WIDTH + lane < rows:
                    out[uint64(base + WIDTH + lane)] += sign * lane_of(b, lane)
                if 2 * WIDTH + lane < rows:
                    out[uint64(base + 2 * WIDTH + lane)] += sign * lane_of(c, lane)


@kernel
def sweep_down(upper: Strips, size: int, p: Array, t: Array, start: int, stop: int) -> None:
    """t = (I + U)^-1 p on nodes stop - 1 down to start."""
    for node in range(stop - 1, start - 1, -1):
        for i in range(uint64(node * size), uint64((node + 1) * size)):
            t[i] = p[i]
        _add_row(upper, node, size, size, t, -1.0, t)


@kernel
def sweep_up(lower: Strips, size: int, p: Array, t: Array, s: Array, start: int, stop: int) -> float:
    """s = (I + L)^-1 (p - t) on nodes start:stop; returns their part of p . (t + s)."""
    product = 0.0
    for node in range(start, stop):
        for i in range(uint64(node * size), uint64((node + 1) * size)):
            s[i] = p[i] - t[i]
        _add_row(lower, node, size, size, s, -1.0, s)
        part = 0.0
        for i in range(uint64(node * size), uint64((node + 1) * size)):
            part += p[i] * (t[i] + s[i])
        product += part
    return product


@kernel
def prolong(Q: Strips, size: int, coarse: Array, r: Array, beta: float, p: Array, start: int, stop: int) -> None:
    """p = r + Q coarse + beta p on nodes start:stop."""
    for node in range(start, stop):
        for i in range(uint64(node * size), uint64((node + 1) * size)):
            p[i] = r[i] + beta * p[i]
        _add_row(Q, node, size, 1, coarse, 1.0, p)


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
