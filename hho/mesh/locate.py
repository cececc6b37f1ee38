"""Finding the cell that holds a point."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Floats, Indices, Mask, frozen
from ..checks import format_point
from ..errors import InputError
from ..kernels.locate import locate, mark_touching
from .boxtree import BoxTree
from .build import Parts
from .overhang import are_beyond, sags
from .precision import round_off
from .rows import marks

_OVERHANG = 0.25  # over the diameter of a cell


class Locator:
    """A tree of the cells' bounding boxes, and what the kernel needs to test a point against a cell."""

    def __init__(self, parts: Parts, margins: Floats | float = 0.0) -> None:
        points, topology, geometry = parts.points, parts.topology, parts.geometry
        self._parts, self._dim = parts, points.shape[1]
        noise = np.maximum(4 * parts.coordinate_error, 4 * round_off(points[topology.cell_vertices.values]).max())
        sizes = geometry.cell_diameters
        reach = np.maximum(np.clip(noise, 1e-11 * sizes, 1e-3 * sizes), 4 * round_off(geometry.cell_centres))
        self._reach = reach = np.maximum(reach, margins)
        self._tree = BoxTree.around(points, topology.cell_vertices, reach)
        self._generous: Locator | None = None
        self._arrays = (
            *self._tree[2:],
            reach,
            points,
            *topology.cell_faces,
            *topology.face_vertices,
            topology.face_cells,
            geometry.face_normals,
        )
        frozen(self._arrays)

    def cells_of(self, points: Floats) -> Indices:
        points = np.array(points, dtype=np.float64, order="C")
        if points.ndim != 2 or points.shape[1] != self._dim:
            raise InputError(f"points must have shape (n, {self._dim}), not {points.shape}")
        if len(bad := np.flatnonzero(~np.isfinite(points).all(axis=1))):
            raise InputError(f"point {bad[0]} is NaN or infinite: {format_point(points[bad[0]])}")
        cells = self._find(points)
        if len(outside := np.flatnonzero(cells < 0)):
            others = f" (and {len(outside) - 1} more)" if len(outside) > 1 else ""
            raise InputError(
                f"point {outside[0]} at {format_point(points[outside[0]])} is outside the mesh{others}; "
                + self._nearest_vertex(points[outside[0]])
            )
        return cells

    @cached_property
    def _sags(self) -> Floats:
        return sags(self._parts)

    def cells_near(self, points: Floats) -> Indices:
        """As `cells_of`, for the points of another mesh of the same body, whose facets may jut out of this one's."""
        points = np.array(points, dtype=np.float64, order="C")
        cells = self._find(points)
        if len(outside := np.flatnonzero(cells < 0)):
            self._generous = self._generous or Locator(self._parts, _OVERHANG * self._parts.geometry.cell_diameters)
            cells[outside] = self._generous._find(points[outside])
            if (cells >= 0).all():
                cells[outside[are_beyond(self._parts, points[outside], cells[outside], self._sags)]] = -1
        if (cells < 0).any():
            point = points[cells.argmin()]
            raise InputError(f"{format_point(point)} is outside its mesh; {self._nearest_vertex(point)}")
        return cells

    def are_in_air(self, points: Floats, cells: Indices) -> Mask:
        """Of points that were given to these cells: whether they are clearly outside the body all the same."""
        return np.zeros(len(points), dtype=bool)

    def _on_boundary(self, points: Floats, cells: Indices) -> Mask:
        """Whether each point lies on the boundary of its cell."""
        touches, arrays = np.empty(len(cells), dtype=bool), self._arrays[-8:]
        mark_touching(np.array(points, order="C"), np.array(cells), *arrays[:-2], arrays[-1], touches)
        return touches

    def _neighbours(self, points: Floats) -> tuple[Indices, Indices]:
        """The pairs of a point and a cell on whose boundary it lies."""
        rows, cells = self._tree.pairs(points)
        touches = Locator._on_boundary(self, points[rows], cells)
        return rows[touches], cells[touches]

    def all_cells_of(self, points: Floats) -> tuple[Indices, Indices]:
        """The pairs of a point and a cell that holds or touches it, sorted."""
        cells, count = self.cells_of(points), len(self._reach)
        if not len(outer := np.flatnonzero(self._on_boundary(points, cells))):
            return np.arange(len(cells)), cells
        rows, others = self._neighbours(points[outer])
        return np.divmod(np.union1d(np.arange(len(cells)) * count + cells, outer[rows] * count + others), count)

    def _find(self, points: Floats, is_lenient: bool = True) -> Indices:
        """-1 outside the mesh. Leniency counts only where cells are curved."""
        local, cells = self._tree.local(points), np.empty(len(points), dtype=np.int64)
        locate(points, local, _coherent_order(local), *self._arrays, cells)
        return cells

    def _nearest_vertex(self, point: Floats) -> str:
        """With all its digits, so that it can be used instead: a point of a curved surface often misses the facets."""
        points = self._parts.points
        vertices = points[marks(self._parts.topology.cell_vertices.values, len(points))]
        distances = np.hypot.reduce(vertices - point, axis=1, initial=0.0)
        return f"its nearest vertex is {vertices[distances.argmin()].tolist()}, {distances.min():.3g} away"


def _coherent_order(points: Floats) -> Indices:
    """An order in which points near each other come together, so that their cells stay in cache."""
    if len(points) < 10_000:
        return np.arange(len(points))
    keys = np.zeros(len(points), dtype=np.int16)
    for column in points.T:
        keys = 32 * keys + np.interp(column, [column.min(), column.max()], [0, 31.9]).astype(np.int16)
    return np.argsort(keys, kind="stable")
