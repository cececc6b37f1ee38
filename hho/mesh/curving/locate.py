"""Finding the cell that holds a point, where cells are curved."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices, Mask, Ragged
from ..boxtree import BoxTree
from ..build import Parts
from ..locate import Locator
from ..rows import marks
from .maps import Maps
from .reference import Lagrange, inverse

# How far outside a point may lie, over the diameter and over the thickness of a cell.
_REACH = 0.03, 0.25
# How far the true surface may be from the maps, over the diameter of a cell and over the bulge of its faces.
_DOUBT = 0.002, 0.2
_INSIDE = 1e-9
_AT_ONCE = 20_000


def _tree(maps: Maps, reach: Floats) -> BoxTree:
    count, size, dim = maps.nodes.shape
    sizes = np.ptp(maps.nodes, axis=1).max(axis=1)  # a curve may swing beyond its nodes
    table = Ragged.from_table(np.arange(count * size).reshape(count, size))
    return BoxTree.around(maps.nodes.reshape(-1, dim), table, reach[maps.owners] + 0.1 * sizes)


class CurvedLocator(Locator):
    """The maps only approach the true surface, so points a little outside count too, as do those of the facets."""

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        assert parts.curving is not None
        geometry, self._curving = parts.geometry, parts.curving
        self._margins = np.minimum(_REACH[0] * geometry.cell_diameters, _REACH[1] * geometry.cell_thicknesses)
        self._trees = [_tree(maps, self._margins) for maps in parts.curving.cells]
        self._wide: Locator | None = None
        face_cells, count = parts.topology.face_cells, len(self._margins)
        self._is_outer = marks(face_cells[self._curving.is_curved_face & (face_cells[:, 1] < 0), 0], count)
        self._doubts = _DOUBT[0] * geometry.cell_diameters
        for maps in self._curving.faces:
            assert isinstance(maps.element, Lagrange)
            bulges = np.linalg.norm(maps.nodes - maps.element.weights @ maps.corners, axis=2).max(axis=1, initial=0.0)
            np.maximum.at(self._doubts, face_cells[maps.owners, 0], _DOUBT[1] * bulges)

    def are_in_air(self, points: Floats, cells: Indices) -> Mask:
        found, outer = super().are_in_air(points, cells), np.flatnonzero(self._is_outer[cells])
        for rows in np.array_split(outer, 1 + len(outer) // _AT_ONCE):
            found[rows] = self._nearest(points[rows], cells[rows])[1] > self._doubts[cells[rows]]
        return found

    def _nearest(self, points: Floats, guesses: Indices) -> tuple[Indices, Floats]:
        """For each point a curved cell, and its distance."""
        cells, distances = np.full(len(points), -1), np.full(len(points), np.inf)

        def compare(maps: Maps, which: Indices, rows: Indices) -> None:
            gaps = inverse(maps.element, maps.nodes[rows], points[which])[1]
            np.minimum.at(distances, which, gaps)
            cells[which[gaps == distances[which]]] = maps.owners[rows[gaps == distances[which]]]

        for maps in self._curving.cells:
            if len((own := maps.rows_of(guesses)).values):
                compare(maps, own.row_of_values(), own.values)
        rest = np.flatnonzero(distances > _INSIDE * self._margins[cells])
        for maps, tree in zip(self._curving.cells, self._trees, strict=True):
            which, rows = tree.pairs(points[rest])
            if len(rows):
                compare(maps, rest[which], rows)
        return cells, distances

    def _on_boundary(self, points: Floats, cells: Indices) -> Mask:
        """In a curved cell, on that of one of its maps."""
        touches = super()._on_boundary(points, cells) & ~self._curving.is_curved_cell[cells]
        for maps in self._curving.cells:
            own = maps.rows_of(cells)
            for part in np.array_split(np.arange(len(own.values)), 1 + len(own.values) // _AT_ONCE):
                if len(which := own.row_of_values()[part]):
                    xi = inverse(maps.element, maps.nodes[own.values[part]], points[which])[0]
                    ends = np.column_stack([xi, 1 - xi, 1 - xi[:, : maps.element.simplex_axes].sum(axis=1)])
                    touches[which[ends.min(axis=1) < 1e-6]] = True
        return touches

    def _neighbours(self, points: Floats) -> tuple[Indices, Indices]:
        """A point that is a little outside the mesh touches the curved cells that are nearest to it."""
        rows, cells = super()._neighbours(points)
        is_straight = ~self._curving.is_curved_cell[cells]
        found = [(rows[is_straight], cells[is_straight], np.zeros(is_straight.sum()))]
        for maps, tree in zip(self._curving.cells, self._trees, strict=True):
            for part in np.array_split(np.arange(len(points)), 1 + 20 * len(points) // _AT_ONCE):
                which, own = tree.pairs(points[part])
                if len(own):
                    gaps = inverse(maps.element, maps.nodes[own], points[part[which]])[1]
                    found.append((part[which], maps.owners[own], gaps))
        rows, cells, gaps = map(np.concatenate, zip(*found, strict=True))
        least = np.full(len(points), np.inf)
        np.minimum.at(least, rows, gaps)
        slack = np.maximum(self._reach[cells], 1e-6 * self._margins[cells])
        touches = gaps <= np.minimum(least[rows], self._margins[cells]) + slack
        return rows[touches], cells[touches]

    def _find(self, points: Floats, is_lenient: bool = True) -> Indices:
        cells = super()._find(points)
        doubtful = np.flatnonzero((cells < 0) | self._curving.is_curved_cell[cells])
        for rows in np.array_split(doubtful, 1 + len(doubtful) // _AT_ONCE):
            nearest, distances = self._nearest(points[rows], cells[rows])
            if is_lenient:
                cells[rows] = np.where(
                    (distances <= self._margins[nearest]) | (cells[rows] >= 0) & (nearest >= 0), nearest, cells[rows]
                )
            else:
                cells[rows] = np.where(distances <= _INSIDE * self._margins[nearest], nearest, -1)
        if is_lenient and (cells < 0).any():
            self._wide = self._wide or Locator(self._parts, self._margins * ~self._curving.is_curved_cell)
            cells[cells < 0] = self._wide._find(points[cells < 0])
        return cells
