"""Vector algebra on many small shapes at once. Arrays of vectors have the component first and the shape last."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices


def gather(points: Floats, table: Indices) -> Floats:
    """The coordinates (dim, k, n) of a table (n, k) of vertices."""
    return np.ascontiguousarray(np.take(points, table.T, axis=0).transpose(2, 0, 1))


def spokes(points: Floats, table: Indices) -> Floats:
    """As `gather`, but from the first vertex of each row: no digit is lost far from the origin."""
    corners = gather(points, table)
    return corners - corners[:, :1]


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("i...,i...->...", a, b)


def norm(a: Floats) -> Floats:
    return np.sqrt(dot(a, a))


def ratio(a: Floats, b: Floats) -> Floats:
    """a / b, and 0 where b is 0."""
    return a / np.where(b == 0, np.inf, b)


def cross(a: Floats, b: Floats) -> Floats:
    """The cross product in 3D. Making b normal to a first keeps the direction right for needle-like triangles."""
    b = b - a * ratio(dot(a, b), dot(a, a))
    return np.stack([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def turn(a: Floats, b: Floats) -> Floats:
    """The cross product in 2D."""
    return a[0] * b[1] - a[1] * b[0]


def fan_areas(loops: Floats) -> Floats:
    """The vector areas (3, k - 2, n) of the triangles that join the first vertex of each loop to its edges."""
    return cross(loops[:, 1:-1] - loops[:, :1], loops[:, 2:] - loops[:, :1]) / 2


def unit_normals(loops: Floats) -> Floats:
    area = fan_areas(loops).sum(axis=1)
    return ratio(area, norm(area))


def diameters(corners: Floats) -> Floats:
    """The largest distance between two corners of each shape."""
    largest = np.zeros(corners.shape[2])
    for shift in range(1, corners.shape[1]):
        chords = corners[:, shift:] - corners[:, :-shift]
        largest = np.maximum(largest, dot(chords, chords).max(axis=0))
    return np.sqrt(largest)


def lexicographic_ranks(points: Floats) -> Indices:
    """The place of each point in the order by x, then y, then z."""
    ranks = np.empty(len(points), dtype=np.int64)
    ranks[np.lexsort(points.T[::-1])] = np.arange(len(points))
    return ranks


def canonical_loops(table: Indices, ranks: Indices) -> tuple[Indices, Indices]:
    """Loops started at their lowest vertex and run towards its lower neighbour; and -1 where that reversed them."""
    size, row = table.shape[1], np.arange(len(table))
    order = ranks[table]
    start = order.argmin(axis=1)
    direction = np.where(order[row, (start + 1) % size] <= order[row, start - 1], 1, -1)
    return table[row[:, None], (start[:, None] + direction[:, None] * np.arange(size)) % size], direction
