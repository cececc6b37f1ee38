"""Plane polygons of one size, as arrays (2, k, n): their triangles, and tests of convexity and simplicity."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices, Mask
from .vectors import cross, dot, norm, ratio, turn, unit_normals

_NEGLIGIBLE = 1e-14  # share of a polygon's area
_CLEAR = 1e-8


def flattened(corners: Floats, normals: Floats | None = None) -> Floats:
    """Loops (dim, k, n) that start at the origin, in coordinates of their own plane in which they turn left."""
    if len(corners) == 2:
        sign = np.where(fan(corners).sum(axis=0) < 0, -1.0, 1.0)
        return np.stack([corners[0], sign * corners[1]])
    normals = unit_normals(corners) if normals is None else normals
    longest = corners[:, dot(corners, corners).argmax(axis=0), np.arange(corners.shape[2])]
    across = cross(normals, longest)
    across = ratio(across, norm(across))
    return np.stack([dot(corners, cross(across, normals)[:, None]), dot(corners, across[:, None])])


def fan(polygons: Floats) -> Floats:
    """Twice the areas (k - 2, n) of the triangles that join the first vertex, at the origin, to the edges."""
    return turn(polygons[:, 1:-1], polygons[:, 2:])


def corner_shares(polygons: Floats) -> Floats:
    """The signed area (k, n) of the triangle of each vertex and its two neighbours, over that of the polygon."""
    edges = np.roll(polygons, -1, axis=1) - polygons
    return ratio(turn(np.roll(edges, 1, axis=1), edges), fan(polygons).sum(axis=0))


def strictly_convex(polygons: Floats) -> Mask:
    return corner_shares(polygons).min(axis=0) > _CLEAR


def self_crossing(polygons: Floats, tolerance: Floats) -> Mask:
    """Whether two edges cross, or the outline goes round some part backwards, by more than the tolerance."""
    crossing = np.zeros(polygons.shape[2], dtype=bool)
    suspects = np.flatnonzero((fan(polygons) <= 0).any(axis=0) | (corner_shares(polygons) < 0).any(axis=0))
    if polygons.shape[1] > 4:  # a star turns left everywhere too
        rays = polygons[:, 1:]
        suspects = np.union1d(suspects, np.flatnonzero((turn(rays[:, :1], rays[:, 1:]) < 0).any(axis=0)))
    start, tolerance = polygons[:, :, suspects], tolerance[suspects]
    edges = np.roll(start, -1, axis=1) - start
    lengths = norm(edges)
    for shift in range(2, polygons.shape[1] // 2 + 1):
        gap, other = np.roll(start, -shift, axis=1) - start, np.roll(edges, -shift, axis=1)
        meet = _straddles(turn(edges, gap), turn(edges, gap + other), tolerance * lengths)
        meet &= _straddles(turn(other, -gap), turn(other, edges - gap), tolerance * np.roll(lengths, -shift, axis=0))
        crossing[suspects] |= meet.any(axis=0)
    # Edges may also cross exactly at a vertex, and then no set of left-turning triangles fills the outline.
    if len(suspects):
        areas = _triangle_areas(start, ear_triangles(start))
        crossing[suspects] |= areas.min(axis=1) < -4 * tolerance * lengths.sum(axis=0)
    return crossing


def _straddles(one: Floats, other: Floats, margin: Floats) -> Mask:
    return (np.minimum(one, other) < -margin) & (np.maximum(one, other) > margin)


def contains(polygons: Floats, points: Floats, tolerance: Floats) -> Mask:
    """Whether each point (2, n) lies in its polygon or within the tolerance of its outline."""
    start = polygons - points[:, None]
    end = np.roll(start, -1, axis=1)
    edges = end - start
    crossings = ((start[1] > 0) != (end[1] > 0)) & ((turn(start, end) > 0) == (edges[1] > 0))
    nearest = start + edges * np.clip(ratio(-dot(start, edges), dot(edges, edges)), 0, 1)
    return (crossings.sum(axis=0) % 2 == 1) | (norm(nearest).min(axis=0) <= tolerance)


def triangulate(polygons: Floats) -> tuple[Indices, Mask]:
    """Corners (n, k - 2, 3) of triangles that fill the polygons, and which of those are not flat."""
    _, size, count = polygons.shape
    steps = np.arange(1, size - 1)
    triangles = np.tile(np.column_stack([0 * steps, steps, steps + 1]), (count, 1, 1))
    areas = fan(polygons).T
    totals = areas.sum(axis=1, keepdims=True)
    hard = np.flatnonzero(((areas < _CLEAR * totals) & (np.abs(areas) > _NEGLIGIBLE * totals)).any(axis=1))
    if len(hard):
        triangles[hard] = ear_triangles(polygons[:, :, hard])
        areas[hard] = _triangle_areas(polygons[:, :, hard], triangles[hard])
    return triangles, (areas > _NEGLIGIBLE * totals) | (size == 3)


def _triangle_areas(polygons: Floats, triangles: Indices) -> Floats:
    a, b, c = (polygons[:, triangles[:, :, i], np.arange(len(triangles))[:, None]] for i in range(3))
    return turn(b - a, c - a)


def ear_triangles(polygons: Floats) -> Indices:
    """Corners (n, k - 2, 3) of left-turning triangles that use every vertex: the best-shaped ear is cut off first."""
    _, size, count = polygons.shape
    each = np.arange(count)
    before, after = (np.tile((np.arange(size) + shift)[:, None] % size, count) for shift in (-1, 1))
    alive = np.ones((size, count), dtype=bool)

    def score(tip: Indices) -> Floats:
        return _ear_scores(polygons, alive, before[tip, each], tip, after[tip, each])

    scores = np.stack([score(np.full(count, tip)) for tip in range(size)])
    triangles = np.empty((count, size - 2, 3), dtype=np.int64)
    for step in range(size - 2):
        tip = scores.argmax(axis=0)
        left, right = before[tip, each], after[tip, each]
        triangles[:, step] = np.column_stack([left, tip, right])
        after[left, each], before[right, each] = right, left
        alive[tip, each], scores[tip, each] = False, -np.inf
        if step < size - 3:
            scores[left, each], scores[right, each] = score(left), score(right)
    return triangles


def _ear_scores(polygons: Floats, alive: Mask, left: Indices, tip: Indices, right: Indices) -> Floats:
    """Positive for a true ear. Lower, in turn: an ear that touches another vertex, a flat one, and no ear at all."""
    each = np.arange(len(tip))
    a, b, c = (polygons[:, corner, each][:, None] for corner in (left, tip, right))
    area = turn(b - a, c - a)[0]
    quality = ratio(area, (dot(b - a, b - a) + dot(c - b, c - b) + dot(a - c, a - c))[0])
    sides = [turn(end - start, polygons - start) for start, end in ((a, b), (b, c), (c, a))]
    inside = np.where(alive, np.minimum.reduce(sides), -np.inf)
    inside[left, each] = inside[tip, each] = inside[right, each] = -np.inf
    deepest = inside.max(axis=0)
    no_ear = (quality < -_NEGLIGIBLE) | (deepest > _NEGLIGIBLE * np.abs(area)) & (quality > _NEGLIGIBLE)
    return quality - np.select([no_ear, quality <= _NEGLIGIBLE, deepest >= -_CLEAR * area], [3, 2, 1], 0)
