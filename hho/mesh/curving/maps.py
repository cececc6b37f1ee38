"""The curved faces and cells of a mesh, as polynomial maps of reference elements.

A face is curved if a node on it has moved, and a cell if one of its faces is. A cell whose faces are all sides of its
own element is that element. Any other, such as a polygon, is a union of cones over its faces.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Mask, Ragged, ranges_from
from ...checks import format_point
from ..geometry import Geometry
from ..groups import Groups
from ..rows import NO_INDICES, by_size, count_in_rows, edges_of, marks, scrambled
from ..shapes import KINDS
from ..sides import Outline
from ..topology import Topology, outward
from .bulges import Bulges
from .reference import SHAPE_OF_LOOP, Cone, Element, Lagrange, jacobians, lagrange

STANDARD = ("triangle", "quad", "tetra", "pyramid", "wedge", "hexahedron")
_AT_ONCE = 2048
_AREA_DEGREE = 8


class Maps(NamedTuple):
    """Of one element. A face has one map, and a cell one or several."""

    element: Element
    owners: Indices  # sorted
    signs: Floats  # of the determinant in a cell; on a face, 1 if the map's normal leaves face_cells[:, 0]
    nodes: Floats  # (n, nodes, dim)
    corners: Floats  # (n, corners, dim), of the flat face that lends a curved one its basis; cells have none

    def rows_of(self, entities: Indices) -> Ragged:
        """The maps of each entity."""
        starts = np.searchsorted(self.owners, entities)
        return ranges_from(starts, np.searchsorted(self.owners, entities, "right") - starts)

    def places(self, rows: Indices, xi: Floats) -> Floats:
        """(rows, q, dim) at the same coordinates (q, m) in each."""
        return self.element.places(self.nodes[rows], xi)

    def take(self, rows: Indices) -> Maps:
        return Maps(self.element, self.owners[rows], self.signs[rows], self.nodes[rows], self.corners[rows])

    def restricted(self, entities: Indices, signs: Floats) -> Maps:
        """For a part of the mesh."""
        rows = self.rows_of(entities)
        owners, own = rows.row_of_values(), self.take(rows.values)
        return own._replace(owners=owners, signs=own.signs * signs[owners])


class Curving(NamedTuple):
    """All that tells a curved mesh from its facets."""

    bulges: Bulges
    cells: tuple[Maps, ...]
    faces: tuple[Maps, ...]
    is_curved_cell: Mask
    is_curved_face: Mask
    flat_measures: tuple[Floats, Floats]  # of the straight cells and faces

    def restricted(self, cells: Indices, faces: Indices, turned: Mask) -> Curving:
        return Curving(
            self.bulges,
            tuple(maps.restricted(cells, np.ones(len(cells))) for maps in self.cells),
            tuple(maps.restricted(faces, 1.0 - 2 * turned) for maps in self.faces),
            self.is_curved_cell[cells],
            self.is_curved_face[faces],
            (self.flat_measures[0][cells], self.flat_measures[1][faces]),
        )

    def middles(self, centres: Floats, are_faces: bool = False) -> Floats:
        """The centres of the facets' cells or faces, with a point of the curved one in the place of each of those."""
        points = centres.copy()
        for maps in self.faces if are_faces else self.cells:
            points[maps.owners] = maps.places(np.arange(len(maps.owners)), maps.element.centre[None])[:, 0]
        return points

    def fingerprint(self) -> Floats:
        """An irregularly weighted sum of the offsets, and the sum of their sizes."""
        offsets = self.bulges.offsets
        weights = scrambled(self.bulges.keys[:, None].view(np.int64) + np.arange(offsets.shape[1])) / 2.0**63 - 1
        return np.array([(weights * offsets).sum(), np.abs(offsets).sum()])


def _sorted_maps(
    element: Element, owners: Indices, nodes: Floats, signs: Floats | None = None, corners: Floats | None = None
) -> Maps:
    own_signs = np.ones(len(owners)) if signs is None else signs
    maps = Maps(element, owners, own_signs, nodes, nodes[:, :0] if corners is None else corners)
    return maps.take(np.argsort(owners, kind="stable"))


def _in_chunks(maps: Maps, xi: Floats) -> Iterator[tuple[slice, Floats]]:
    for start in range(0, len(maps.owners), _AT_ONCE):
        rows = slice(start, start + _AT_ONCE)
        yield rows, jacobians(maps.element, maps.nodes[rows], xi)


def _measures(blocks: list[Maps], flat: Floats) -> Floats:
    measures = flat.copy()
    for maps in blocks:
        measures[maps.owners] = 0.0
    for maps in blocks:
        is_face = maps.element.dim < maps.nodes.shape[2]
        xi, weights = maps.element.rule(_AREA_DEGREE * is_face, True)
        for rows, found in _in_chunks(maps, xi):
            sizes = np.linalg.norm(found, axis=2) if is_face else found * maps.signs[rows, None]
            np.add.at(measures, maps.owners[rows], sizes @ weights)
    return measures


class CurveBuilder:
    def __init__(
        self, points: Floats, topology: Topology, geometry: Geometry, regions: Groups, bulges: Bulges, outline: Outline
    ) -> None:
        self._points, self._topology, self._geometry = points, topology, geometry
        self.bulges = bulges.on_vertices(topology.cell_vertices.values, points)
        self._kinds, self._corners, self._sides = outline
        self._is_part = self._sides.sizes != topology.face_vertices.sizes
        # A warped side with straight edges stays two flat triangles, unless its shape is that of a body.
        labels = np.zeros(len(self._kinds) + 1, dtype=np.uint64)
        labels[-1] = 1
        for number, cells in enumerate(regions.parts.values() if self._is_part.any() else ()):
            labels[cells] += scrambled(np.array([number]))
        self._is_surface = self._is_part & (labels[topology.face_cells[:, 0]] != labels[topology.face_cells[:, 1]])

    def _element(self, shape: str) -> Lagrange:
        return lagrange(shape, self.bulges.order)

    def _near_bulges(self, rows: Ragged) -> Indices:
        return np.flatnonzero(count_in_rows(rows, marks(self.bulges.vertices, len(self._points))[rows.values]) >= 2)

    def _drop(self, element: Lagrange, corners: Indices) -> bool:
        entries = self.bulges.find(element, corners)
        self.bulges = self.bulges.without(marks(entries[entries >= 0], len(self.bulges.keys)))
        return bool((entries >= 0).any())

    def straighten(self, faces: Indices) -> None:
        self._is_surface[faces] = False
        for _, table in by_size(self._sides, faces):
            if table.shape[1] in SHAPE_OF_LOOP:
                self._drop(self._element(SHAPE_OF_LOOP[table.shape[1]]), table)

    def straighten_polygons(self) -> bool:
        """A face with more than four edges has no map. Returns whether that changed an edge."""
        loops = self._sides.take(np.flatnonzero(self._sides.sizes > 4))
        return bool(loops.n_rows) and self._drop(self._element("line"), edges_of(loops))

    def curved_faces(self) -> Mask:
        is_curved = self._is_surface.copy()
        for rows, table in by_size(self._sides, self._near_bulges(self._sides)):
            if table.shape[1] in SHAPE_OF_LOOP:
                is_curved[rows] |= (self.bulges.find(self._element(SHAPE_OF_LOOP[table.shape[1]]), table) >= 0).any(
                    axis=1
                )
        return is_curved

    def cell_elements(self, cells: Indices) -> list[Maps]:
        """Of those that are of a standard kind."""
        blocks = []
        for shape in STANDARD:
            if len(own := cells[self._kinds[cells] == KINDS.index(shape)]):
                element = self._element(shape)
                corners = self._corners.table(own, element.n_corners)
                blocks.append(_sorted_maps(element, own, self.bulges.nodes(element, corners, self._points)))
        return blocks

    def _parts_of_sides(self, faces: Indices) -> Maps:
        """Triangles of warped quadrangles. Their maps have twice the order."""
        quad, triangle = self._element("quad"), lagrange("triangle", 2 * self.bulges.order)
        sides, loops = self._sides.table(faces, 4), self._topology.face_vertices.table(faces, 3)
        matches = loops[:, :, None] == sides[:, None]
        places = np.where(matches.any(axis=2), matches.argmax(axis=2), 4)  # the last is the mean of the corners
        whole, nodes = self.bulges.nodes(quad, sides, self._points), np.empty((len(faces), len(triangle.nodes), 3))
        patterns, pattern_of = np.unique(places, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            xi, own = triangle.weights @ np.vstack([quad.nodes[:4], quad.centre])[pattern], pattern_of.ravel() == number
            nodes[own] = quad.places(whole[own], xi)
        return _sorted_maps(triangle, faces, nodes, corners=self._points[loops])

    def face_maps(self, is_curved: Mask) -> list[Maps]:
        blocks, loops = [], self._topology.face_vertices
        for size, shape in SHAPE_OF_LOOP.items():
            if len(faces := np.flatnonzero(is_curved & ~self._is_part & (loops.sizes == size))):
                table, element = loops.table(faces, size), self._element(shape)
                nodes = self.bulges.nodes(element, table, self._points)
                blocks.append(_sorted_maps(element, faces, nodes, corners=self._points[table]))
        parts = np.flatnonzero(is_curved & self._is_part)
        return blocks + ([self._parts_of_sides(parts)] if len(parts) else [])

    def _flat_maps(self, faces: Indices) -> list[Maps]:
        """A polygon is the fan of triangles from its first vertex."""
        loops, found = self._topology.face_vertices, dict[str, list[tuple[Indices, Indices]]]()
        for rows, table in by_size(loops, faces):
            fan = (
                [[0, i, i + 1] for i in range(1, table.shape[1] - 1)] if table.shape[1] > 4 else [range(table.shape[1])]
            )
            found.setdefault(SHAPE_OF_LOOP[len(fan[0])], []).extend((rows, table[:, list(part)]) for part in fan)
        return [
            _sorted_maps(lagrange(shape, 1), np.concatenate(rows), self._points[np.concatenate(tables)])
            for shape, (rows, tables) in ((shape, zip(*parts, strict=True)) for shape, parts in found.items())
        ]

    def cones(self, cells: Indices, curved: list[Maps], is_curved: Mask) -> list[Maps]:
        sides, dim = self._topology.cell_faces.take(cells), self._points.shape[1]
        rows, faces, apexes = sides.row_of_values(), sides.values, self._geometry.cell_centres[cells]
        found = [(maps, maps.rows_of(faces)) for maps in curved + self._flat_maps(np.unique(faces[~is_curved[faces]]))]
        shifts = np.zeros((len(faces), dim))
        for maps, own in found[: len(curved)]:
            centres = maps.places(own.values, maps.element.centre[None])[:, 0]
            shifts[own.row_of_values()] = centres - maps.corners[own.values].mean(axis=1)
        areas = self._geometry.face_measures[faces, None]
        apexes += np.add.reduceat(areas * shifts, sides.offsets[:-1]) / np.add.reduceat(areas, sides.offsets[:-1])
        blocks, signs = [], outward(self._topology, cells[rows], faces) * (-1) ** (dim + 1)
        for maps, own in found:
            assert isinstance(maps.element, Lagrange)
            if len(side := own.row_of_values()):
                nodes = np.concatenate([maps.nodes[own.values], apexes[rows[side], None]], axis=1)
                blocks.append(_sorted_maps(Cone(maps.element), cells[rows[side]], nodes, signs[side]))
        return blocks

    def attempt(self) -> tuple[Curving, Floats, Floats, Indices]:
        """With the measures of the cells and faces, and the cells that are inside out."""
        topology, geometry, is_curved_face = self._topology, self._geometry, self.curved_faces()
        is_curved_cell = marks(topology.face_cells[is_curved_face], len(topology.cell_kinds) + 1)[:-1]
        faces, elements, inverted = self.face_maps(is_curved_face), [], [NO_INDICES]
        has_flat_parts = marks(topology.face_cells[self._is_part & ~is_curved_face], len(is_curved_cell) + 1)[:-1]
        needs_cones = is_curved_cell.copy()
        for maps in self.cell_elements(np.flatnonzero(is_curved_cell)):
            assert isinstance(maps.element, Lagrange)
            for rows, found in _in_chunks(maps, lagrange(maps.element.shape, 2 * maps.element.order).nodes):
                inverted.append(maps.owners[rows][~(found.min(axis=1) > -1e-9 * found.max(axis=1))])
            own = np.flatnonzero(~has_flat_parts[maps.owners])
            elements += [maps.take(own)] * bool(len(own))
            needs_cones[maps.owners[own]] = False
        if needs_cones.any():
            elements += self.cones(np.flatnonzero(needs_cones), faces, is_curved_face)
        flat = geometry.cell_measures, geometry.face_measures
        volumes, areas = _measures(elements, flat[0]), _measures(faces, flat[1])
        curving = Curving(self.bulges, tuple(elements), tuple(faces), is_curved_cell, is_curved_face, flat)
        return curving, volumes, areas, np.union1d(np.concatenate(inverted), np.flatnonzero(volumes <= 1e-3 * flat[0]))

    def curved(self, notes: list[str]) -> tuple[Geometry, Curving | None]:
        """The geometry with the measures of the curved cells and faces, and their maps, if any is curved."""
        topology, geometry = self._topology, self._geometry
        if self.straighten_polygons():
            notes.append("the curved edges of faces with more than four vertices are replaced by straight ones")
        straightened = NO_INDICES
        while True:
            curving, volumes, areas, inverted = self.attempt()
            if not len(inverted):
                break
            self.straighten(topology.cell_faces.take(inverted).values)
            straightened = np.append(straightened, inverted)
        if len(straightened):
            cell, others = straightened[0], ", ".join(map(str, straightened[1:20])) + ", ..." * (len(straightened) > 20)
            notes.append(
                f"cell {cell} ({KINDS[topology.cell_kinds[cell]]} near {format_point(geometry.cell_centres[cell])}) is "
                "turned inside out by its curved sides, and is straightened"
                + (f"; so are cells {others}" if others else "")
            )
        if not curving.is_curved_face.any():
            return geometry, None
        return geometry._replace(cell_measures=volumes, face_measures=areas), curving
