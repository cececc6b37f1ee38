"""What bends a mesh: offsets at the nodes of its edges and faces, which every cell that has them shares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Floats, Indices, Mask, places_in
from ..rows import CHUNK, marks, scrambled
from .node_orders import edges_of_shape
from .reference import Lagrange, lagrange

_LEAST = 1e-8  # over the size of a cell: a mesher leaves as much on straight edges
_MOST_NOISE = 1e-4


def _shares(element: Lagrange) -> Indices:
    """Its weights as integers. They are exact on the sides, where they are the same from both cells."""
    return np.rint(element.weights * element.order**2).astype(np.int64)


def node_keys(element: Lagrange, corners: Indices) -> Array:
    """(n, nodes): numbers that are equal for a node of an edge or a side in all cells that have it."""
    return scrambled(corners) @ _shares(element).T.astype(np.uint64)


class Bulges(NamedTuple):
    """Node i lies at the mean of vertices[i] with the weights shares[i], and is moved from there.

    On an edge it moves by its offset. Within a face it moves as the edges suggest, and by its offset beyond that.
    Edges and faces that have no node here are straight.
    """

    order: int
    keys: Array  # sorted
    vertices: Indices  # (n, 4)
    shares: Indices  # (n, 4); some are 0
    offsets: Floats  # (n, dim)

    @classmethod
    def of(cls, order: int, vertices: Indices, shares: Indices, offsets: Floats) -> Bulges:
        """Of a node that is listed twice, the first counts."""
        keys = (scrambled(vertices) * shares.astype(np.uint64)).sum(axis=1, dtype=np.uint64)
        keys, first = np.unique(keys, return_index=True)
        return cls(order, keys, vertices[first], shares[first], offsets[first])

    @classmethod
    def at_nodes(cls, element: Lagrange, corners: Indices, offsets: Floats, chosen: Mask) -> Bulges:
        """Those `chosen` (n, nodes) among the nodes of elements."""
        rows, nodes = np.nonzero(chosen)
        shares = np.pad(_shares(element), ((0, 0), (0, 2)))
        columns = np.argsort(-shares, axis=1, kind="stable")[:, :4]
        vertices = corners[rows[:, None], np.minimum(columns, element.n_corners - 1)[nodes]]
        own = np.take_along_axis(shares, columns, axis=1)[nodes]
        return cls.of(element.order, np.where(own > 0, vertices, vertices[:, :1]), own, offsets[rows, nodes])

    @classmethod
    def joined(cls, parts: list[Bulges]) -> Bulges:
        return cls.of(parts[0].order, *(np.concatenate([part[i] for part in parts]) for i in (2, 3, 4)))

    def without(self, dropped: Mask) -> Bulges:
        return Bulges(
            self.order, self.keys[~dropped], self.vertices[~dropped], self.shares[~dropped], self.offsets[~dropped]
        )

    def find(self, element: Lagrange, corners: Indices) -> Indices:
        """(n, nodes): the entry of each node of the elements, or -1."""
        return places_in(self.keys, node_keys(element, corners))

    def nodes(self, element: Lagrange, corners: Indices, points: Floats) -> Floats:
        """(n, nodes, dim): the places of the nodes of the elements."""
        entries, places = self.find(element, corners), points[corners]
        shifts = element.from_surplus @ np.pad(self.offsets, ((0, 1), (0, 0)))[entries]
        return places[:, :1] + (element.weights @ (places - places[:, :1]) + shifts)

    def on_vertices(self, used: Indices, points: Floats) -> Bulges:
        """After vertices were merged: each that is no longer used gives way to the nearest that is."""
        is_used = marks(used, len(points))
        if (is_kept := is_used[self.vertices]).all():
            return self
        from scipy.spatial import KDTree

        kept, vertices = np.flatnonzero(is_used), self.vertices.copy()
        vertices[~is_kept] = kept[KDTree(points[kept]).query(points[vertices[~is_kept]])[1]]
        return Bulges.of(self.order, vertices, self.shares, self.offsets)


def bulges_of(element: Lagrange, corners: Indices, nodes: Floats, given: Mask, order: int, error: float) -> Bulges:
    """From the places (n, nodes, dim) of the `given` nodes of cells, at an order that may be higher than theirs."""
    higher, missing, parts = lagrange(element.shape, order), np.flatnonzero(~given), []
    completion = np.eye(len(given))
    from_given = element.from_surplus[:, given] @ np.linalg.inv(element.from_surplus[np.ix_(given, given)])
    completion[missing] = from_given[missing] @ completion[given]
    to_surplus = np.linalg.solve(higher.from_surplus, element.values(higher.nodes) @ completion)
    for start in range(0, len(corners), CHUNK):
        own = nodes[start : start + CHUNK]
        own = own - own[:, :1]
        places = own[:, : element.n_corners]
        surplus = to_surplus @ (own - element.weights @ places)
        sizes = np.abs(places).max(axis=(1, 2))
        noise = np.clip(4 * error, _LEAST * sizes, _MOST_NOISE * sizes)[:, None]
        is_moved = np.abs(surplus).max(axis=2) > noise
        rows = np.flatnonzero(is_moved.any(axis=1))
        chosen = is_moved[rows] & _on_curved_sides(higher, places[rows], surplus[rows], noise[rows])
        parts.append(Bulges.at_nodes(higher, corners[start + rows], surplus[rows], chosen))
    return Bulges.joined(parts)


def _on_curved_sides(element: Lagrange, corners: Floats, surplus: Floats, noise: Floats) -> Mask:
    """(n, nodes). Nodes that only slide along straight edges and plane faces, as at a crack's tip, bend nothing."""
    is_bent = np.zeros(surplus.shape[:2], dtype=bool)
    with np.errstate(invalid="ignore", divide="ignore"):  # a collapsed edge is not bent
        for first, second in edges_of_shape(element.shape):
            edge, own = corners[:, second] - corners[:, first], element.nodes_of((first, second))[2:]
            edge = (edge / np.linalg.norm(edge, axis=1, keepdims=True))[:, None]
            across = surplus[:, own] - (surplus[:, own] * edge).sum(axis=2, keepdims=True) * edge
            is_bent[:, own] = (np.abs(across).max(axis=2) > noise).any(axis=1, keepdims=True)
        if element.dim < 3:
            return is_bent
        chosen = np.zeros_like(is_bent)
        for side in element.sides:
            own, (a, b, c, d) = element.nodes_of(side), (corners[:, side[i % len(side)]] for i in range(4))
            normal = np.cross(c - a, d - b)
            heights = surplus[:, own] @ (normal / np.linalg.norm(normal, axis=1, keepdims=True))[:, :, None]
            leaves = (np.abs(heights[:, :, 0]) > noise) & (element.supports[own] > 2)
            chosen[:, own] |= (is_bent[:, own] | leaves).any(axis=1, keepdims=True)
    return chosen & (element.supports > 1)
