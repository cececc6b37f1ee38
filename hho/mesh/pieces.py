"""Exact subdivisions of cells and faces into simplices and boxes, which depend on coordinates alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Mask, Ragged, offsets_of, ranges
from .geometry import Geometry, depths
from .polygons import flattened, strictly_convex, triangulate
from .rows import by_size, count_in_rows, marks
from .shapes import BOX_ORDER, HEXAHEDRON
from .star import star_centres
from .topology import Topology
from .vectors import canonical_loops, cross, dot, gather, lexicographic_ranks, spokes

_FLAT = 1e-13  # heights of cones, as shares of the cell's thickness
_CLEAR = 1e-6


class Pieces(NamedTuple):
    """An entity is the sum of its simplices, each counted with its sign, and of its boxes.

    A box is a multilinear image of [0, 1]^m; bit a of a corner's position is its a-th reference coordinate.
    """

    points: Floats
    simplices: Indices
    simplex_signs: Floats
    simplex_offsets: Indices
    boxes: Indices
    box_offsets: Indices


class _Collector:
    """Takes pieces in any order, and puts them and their vertices in the order of the ranks."""

    def __init__(self, n_entities: int, dim: int) -> None:
        self.n_entities = n_entities
        none = np.zeros(0, dtype=np.int64)
        self.simplices = [(none, none.reshape(0, dim + 1), np.zeros(0))]
        self.boxes = [(none, none.reshape(0, 2**dim))]

    def add(self, owners: Indices, simplices: Indices, signs: Floats | None = None) -> None:
        self.simplices.append((owners, simplices, np.ones(len(owners)) if signs is None else signs))

    def pieces(self, points: Floats, ranks: Indices) -> Pieces:
        owners, simplices, signs = map(np.concatenate, zip(*self.simplices, strict=True))
        by_rank = np.argsort(ranks)
        ranked = np.sort(ranks[simplices], axis=1)
        counts = np.bincount(owners, minlength=self.n_entities)
        order = np.lexsort((*ranked.T[::-1], owners)) if counts.max() > 1 else np.argsort(owners, kind="stable")
        box_owners, boxes = map(np.concatenate, zip(*self.boxes, strict=True))
        box_offsets = offsets_of(np.bincount(box_owners, minlength=self.n_entities))
        boxes = np.ascontiguousarray(boxes[np.argsort(box_owners)])
        return Pieces(points, by_rank[ranked[order]], signs[order], offsets_of(counts), boxes, box_offsets)


def loop_pieces(points: Floats, loops: Ragged, dim: int) -> Pieces:
    """The pieces of points, segments or polygons, which have the dimension `dim`."""
    ranks, collector = lexicographic_ranks(points), _Collector(loops.n_rows, dim)
    for rows, table in by_size(loops):
        if table.shape[1] == dim + 1:
            collector.add(rows, table)
            continue
        table = canonical_loops(table, ranks)[0]
        polygons = flattened(spokes(points, table))
        if table.shape[1] == 4:
            box = strictly_convex(polygons)
            collector.boxes.append((rows[box], table[box][:, BOX_ORDER[:4]]))
            rows, table, polygons = rows[~box], table[~box], polygons[:, :, ~box]
        triangles, solid = triangulate(polygons)
        row = np.nonzero(solid)[0]
        collector.add(rows[row], table[row[:, None], triangles[solid]])
    return collector.pieces(points, ranks)


def triangles_of(faces: Pieces, which: Indices) -> tuple[Indices, Indices]:
    """Triangles that fill the given faces of a 3D mesh, after the position in `which` of the face of each."""
    simplices, boxes = ranges(faces.simplex_offsets, which), ranges(faces.box_offsets, which)
    halves = faces.boxes[boxes.values][:, [0, 1, 3, 0, 2, 3]].reshape(-1, 3)
    owners = np.concatenate([simplices.row_of_values(), np.repeat(boxes.row_of_values(), 2)])
    return owners, np.concatenate([faces.simplices[simplices.values], halves])


def cell_pieces(points: Floats, topology: Topology, geometry: Geometry) -> Pieces:
    dim, vertices = points.shape[1], topology.cell_vertices
    if dim < 3:
        return loop_pieces(points, vertices, dim)
    ranks, collector = lexicographic_ranks(points), _Collector(vertices.n_rows, dim)
    n_faces = topology.cell_faces.sizes
    done = (vertices.sizes == 4) & (n_faces == 4)
    collector.add(np.flatnonzero(done), vertices.table(np.flatnonzero(done), 4))
    for rows, table in by_size(vertices, np.flatnonzero((topology.cell_kinds == HEXAHEDRON) & (n_faces == 6))):
        boxes = _canonical_boxes(table[:, BOX_ORDER], ranks)
        convex = _are_convex(points, boxes)
        collector.boxes.append((rows[convex], boxes[convex]))
        done[rows[convex]] = True
    if not done.all():
        points = _add_cones(points, topology, geometry, np.flatnonzero(~done), ranks, collector)
    return collector.pieces(points, np.concatenate([ranks, np.arange(len(ranks), len(points))]))


def _canonical_boxes(boxes: Indices, ranks: Indices) -> Indices:
    """Boxes that start at their lowest corner, with their axes in the order of its neighbours."""
    row, bits = np.arange(len(boxes))[:, None], np.array([1, 2, 4])
    origin = ranks[boxes].argmin(axis=1)[:, None]
    axes = bits[np.argsort(ranks[boxes[row, origin ^ bits]], axis=1)]
    return boxes[row, origin ^ (axes @ (np.arange(8) & bits[:, None] > 0))]


def _are_convex(points: Floats, boxes: Indices) -> Mask:
    corners, corner = gather(points, boxes), np.arange(8)
    a, b, c = (corners[:, corner | bit] - corners[:, corner & ~bit] for bit in (1, 2, 4))
    jacobians = dot(cross(a, b), c)
    return (jacobians * np.sign(jacobians.sum(axis=0))).min(axis=0) > 1e-8 * np.abs(jacobians).max(axis=0)


def _add_cones(
    points: Floats, topology: Topology, geometry: Geometry, cells: Indices, ranks: Indices, collector: _Collector
) -> Floats:
    """Join the faces to the cell's lowest vertex if it sees them all, else to a new point; returns all points."""
    sides, vertices = topology.cell_faces.take(cells), topology.cell_vertices.take(cells)
    owner, faces = sides.row_of_values(), sides.values
    apexes = np.argsort(ranks)[np.minimum.reduceat(ranks[vertices.values], vertices.offsets[:-1])]
    thickness = geometry.cell_thicknesses[cells[owner]]

    def heights_from(tips: Floats) -> Floats:
        return depths(points, topology, geometry, cells[owner], faces, tips[owner]) / thickness

    def hidden(marked: Mask) -> Indices:
        return np.flatnonzero(count_in_rows(sides, marked))

    tips = points[apexes]
    loops = topology.face_vertices.take(faces)
    at_apex = count_in_rows(loops, loops.values == np.repeat(apexes[owner], loops.sizes)) > 0
    heights = np.where(at_apex, 0.0, heights_from(tips))
    moved = hidden((heights < _CLEAR) & (np.abs(heights) > _FLAT))
    if len(moved):
        is_moved = marks(moved, len(cells))[owner]
        tips[moved] = geometry.cell_centres[cells[moved]]
        if len(hard := hidden(is_moved & (heights_from(tips) < _CLEAR))):
            tips[hard] = star_centres(points, topology, geometry, cells[hard], ranks)
        heights = np.where(is_moved, heights_from(tips), heights)
        apexes[moved] = len(points) + np.arange(len(moved))
    solid = np.flatnonzero(np.abs(heights) > _FLAT)
    used = marks(faces[solid], len(topology.face_cells))
    face_pieces = loop_pieces(points, topology.face_vertices.take(np.flatnonzero(used)), 2)
    position, triangles = triangles_of(face_pieces, (np.cumsum(used) - 1)[faces[solid]])
    side = solid[position]
    collector.add(cells[owner[side]], np.column_stack([triangles, apexes[owner[side]]]), np.sign(heights[side]))
    return np.concatenate([points, tips[moved]])
