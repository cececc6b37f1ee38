"""A set of nodes is its whole faces of the boundary, then its whole edges, then its remaining points.

The faces become a face group. The edges and points are its *remainder*, which only a support can hold. Where
that fills faces inside the mesh, a support holds those as a whole.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Indices, Mask, Ragged
from .curving.node_orders import listing_of
from .raw import CellBlock
from .raw_groups import edge_ends, edge_keys
from .rows import NO_INDICES, components, count_in_rows, edges_of, find_rows, joined, marks, renumbered


def _nodes_between(points: Floats, blocks: list[CellBlock]) -> Iterator[tuple[Indices, Indices]]:
    """Nodes (n,) of high order, and the corners (n, m) of the edge or side that each lies in."""
    for block in blocks:
        if block.nodes is not None and block.kind == "polygon":
            yield block.nodes[:, 2], block.nodes[:, :2]
        elif block.nodes is not None and (listing := listing_of(block.kind, block.nodes, points)):
            for column, weights in zip(listing.columns, listing.weights, strict=True):
                if 1 < len(corners := np.flatnonzero(weights > 1e-9)) <= 4:
                    yield block.nodes[:, column], block.nodes[:, corners]


def _edges_among(loops: Ragged, is_in: Mask) -> Indices:
    """The keys of the edges of loops that join two of the marked vertices."""
    ends = edges_of(loops.take(np.flatnonzero(count_in_rows(loops, is_in[loops.values]) > 1)))
    return np.unique(edge_keys(ends[is_in[ends].all(axis=1)]))


class NodeSets:
    """Of a mesh whose cells have these `sides` in the file, and these `faces` once it is repaired.

    `outer` are the sides that its faces of the boundary stem from.
    """

    def __init__(
        self, points: Floats, blocks: list[CellBlock], stand_ins: Indices, sides: Ragged, faces: Ragged, outer: Indices
    ) -> None:
        self._stand_ins, self._sides, self._faces, self._loops = stand_ins, sides, faces, sides.take(outer)
        self._count = len(points)
        self._between = list(_nodes_between(points[: len(stand_ins)], blocks))
        self._is_vertex = marks(sides.values, len(points))
        on_edges = [(nodes, edge_keys(stand_ins[ends])) for nodes, ends in self._between if ends.shape[1] == 2]
        self._middles, self._middle_keys = map(np.concatenate, zip((NO_INDICES, NO_INDICES), *on_edges, strict=True))

    def whole_faces(self, nodes: Indices) -> Mask:
        """Which of `outer` have all their nodes in the set, those between the corners too."""
        return self._are_whole(self._loops, marks(nodes, self._count))

    def whole_sides(self, nodes: Indices, covered: Mask, edges: Indices, points: Indices) -> Mask:
        """Which of all `sides` are whole, and belong to a sheet that has an edge or a point of the `remainder`.

        A sheet ends at the edges of the covered faces.
        """
        sides, is_in = self._sides, marks(nodes, self._count)
        near = np.flatnonzero(count_in_rows(sides, is_in[sides.values]) == sides.sizes)
        loops = sides.take(whole := near[self._are_whole(sides.take(near), is_in)])
        keys, rows = edge_keys(edges_of(loops)), loops.row_of_values()
        links = np.flatnonzero(~np.isin(keys, edge_keys(edges_of(self._loops.take(np.flatnonzero(covered))))))
        _, first, same = np.unique(keys[links], return_index=True, return_inverse=True)
        sheets = components(len(whole), rows[links], rows[links[first[same]]])
        is_left = np.isin(loops.values, points) | np.isin(keys, edges)
        return marks(whole[np.isin(sheets, sheets[rows[is_left]])], sides.n_rows)

    def _are_whole(self, loops: Ragged, is_in: Mask) -> Mask:
        stand_ins, covered = self._stand_ins, count_in_rows(loops, is_in[loops.values]) == loops.sizes
        gaps = [corners[~is_in[own] & is_in[stand_ins[corners]].all(axis=1)] for own, corners in self._between]
        if (broken := renumbered(joined([Ragged.from_table(table) for table in gaps]), stand_ins)).n_rows:
            covered &= find_rows(loops, broken, self._count) < 0
            covered &= (
                count_in_rows(loops, find_rows(Ragged.from_table(edges_of(loops)), broken, self._count) >= 0) == 0
            )
        return covered

    def remainder(self, nodes: Indices, covered: Mask) -> tuple[Indices, Indices]:
        """The keys of the whole edges that have a node beside those of the covered faces, and the nodes beyond both.

        An edge between two nodes of those faces only cuts a corner, or crosses a thin wall, and is left out.
        """
        is_in, loops = marks(nodes, self._count), self._loops.take(np.flatnonzero(covered))
        is_left = is_in & self._is_vertex & ~marks(loops.values, self._count)
        listed = np.flatnonzero(is_in[self._middles])
        listed = listed[~np.isin(self._middle_keys[listed], edge_keys(edges_of(loops)))]
        if not (is_left.any() or len(listed)):
            return NO_INDICES, NO_INDICES
        keys = np.intersect1d(_edges_among(self._sides, is_in), _edges_among(self._faces, is_in))
        keys = keys[~np.isin(keys, self._middle_keys[~is_in[self._middles]])]
        keys = keys[is_left[edge_ends(keys)].any(axis=1) | np.isin(keys, self._middle_keys[listed])]
        is_left[edge_ends(keys)] = False
        is_left[self._middles[listed[~np.isin(self._middle_keys[listed], keys)]]] = True
        return keys, np.flatnonzero(is_left)
