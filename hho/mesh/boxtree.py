"""A balanced binary tree of bounding boxes, which finds the items near a point however they are graded."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Mask, Ragged
from .rows import NO_INDICES, by_size, sorted_set
from .vectors import dot, gather, ratio, spokes

_LEAF_SIZE = 6
_POINTS_AT_ONCE = 4096


class BoxTree(NamedTuple):
    """Node i has the children 2 i and 2 i + 1; the root is 1, and the second half of the nodes are the leaves."""

    origin: Floats
    axes: Floats  # boxes are aligned with its columns
    nodes: Floats  # (2 n_leaves, 2, dim): lower and upper corners
    items: Indices  # (n_leaves, leaf size); a few items appear twice
    boxes: Floats  # (n_leaves, leaf size, 2, dim)

    @classmethod
    def around(cls, points: Floats, shapes: Ragged, margins: Floats) -> BoxTree:
        """The tree of the shapes, each a row of vertices, grown by its margin."""
        origin, axes = points[shapes.values[0]], _main_axes(points, shapes)
        local = (points - origin) @ axes
        lower, upper = np.empty((2, points.shape[1], shapes.n_rows))
        for rows, table in by_size(shapes):
            corners = gather(local, table)
            margin = margins[rows] + 4e-15 * np.abs(corners).max(axis=(0, 1))
            lower[:, rows], upper[:, rows] = corners.min(axis=1) - margin, corners.max(axis=1) + margin
        items = _leaves(lower, upper)
        boxes = np.stack([lower.T[items], upper.T[items]], axis=2)
        nodes = np.zeros((2 * len(items), *boxes.shape[2:]))
        level, count = boxes, len(items)
        while count:
            nodes[count : 2 * count, 0], nodes[count : 2 * count, 1] = level[:, :, 0].min(1), level[:, :, 1].max(1)
            count //= 2
            level = nodes[2 * count : 4 * count].reshape(count, 2, *boxes.shape[2:])
        return cls(origin, axes, nodes, items, np.ascontiguousarray(boxes))

    def local(self, points: Floats) -> Floats:
        return (points - self.origin) @ self.axes

    def pairs(self, points: Floats) -> tuple[Indices, Indices]:
        """The pairs (point, item) in which the item's box holds the point, sorted."""
        local, n_leaves, base = self.local(points), len(self.items), int(self.items.max()) + 1
        keys = [NO_INDICES]
        for start in range(0, len(points), _POINTS_AT_ONCE):
            point = np.arange(start, min(start + _POINTS_AT_ONCE, len(points)))
            node = np.ones_like(point)
            for _ in range(n_leaves.bit_length() - 1):
                point, node = np.repeat(point, 2), (2 * node[:, None] + (0, 1)).ravel()
                inside = _holds(self.nodes.take(node, axis=0), local.take(point, axis=0))
                point, node = point[inside], node[inside]
            row, slot = np.nonzero(_holds(self.boxes[node - n_leaves], local[point, None]))
            keys.append(sorted_set(point[row] * base + self.items[node[row] - n_leaves, slot]))
        return np.divmod(np.concatenate(keys), base)


def _holds(boxes: Floats, points: Floats) -> Mask:
    inside = np.ones(boxes.shape[:-2], dtype=bool)
    for axis in range(points.shape[-1]):
        inside &= (boxes[..., 0, axis] <= points[..., axis]) & (points[..., axis] <= boxes[..., 1, axis])
    return inside


def _main_axes(points: Floats, shapes: Ragged) -> Floats:
    """The directions in which the shapes are stretched, if they are: boxes along other axes would overlap much."""
    dim = points.shape[1]
    inertia = np.zeros((dim, dim))
    for _, table in by_size(shapes, np.arange(0, shapes.n_rows, 1 + shapes.n_rows // 5000)):
        corners = spokes(points, table)
        corners -= corners.mean(axis=1, keepdims=True)
        scaled = ratio(corners, np.sqrt(dot(corners, corners).sum(axis=0))).reshape(dim, -1)
        inertia += scaled @ scaled.T
    moments, axes = np.linalg.eigh(inertia)
    return axes if moments[-1] > 25 * moments[0] else np.eye(dim)


def _leaves(lower: Floats, upper: Floats) -> Indices:
    """Halve the items again and again, each time across the axis along which most of them lie side by side."""
    n_items = lower.shape[1]
    n_leaves = 1 << ((n_items - 1) // _LEAF_SIZE).bit_length()
    n_slots = n_leaves * -(-n_items // n_leaves)
    items = (np.arange(n_slots) * n_items // n_slots)[None]
    centres, sizes = (lower + upper) / 2, upper - lower
    while len(items) < n_leaves:
        sample = np.ascontiguousarray(items[:, :: 1 + items.shape[1] // 64].T)
        counts = ratio(np.ptp(centres[:, sample], axis=1), sizes[:, sample].mean(axis=1))
        along = centres.take(counts.argmax(axis=0)[:, None] * n_items + items)
        order = np.argpartition(along, items.shape[1] // 2, axis=1)
        items = np.take_along_axis(items, order, axis=1).reshape(2 * len(items), -1)
    return items
