"""The public arrays and groups of a mesh."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from ..arrays import Floats, Indices, frozen
from .build import Parts
from .core import MeshCore
from .groups import Key
from .raw_groups import edge_ends
from .rows import NO_INDICES
from .shapes import KINDS


def cell_counts(parts: Parts) -> str:
    counts = np.bincount(parts.topology.cell_kinds)
    text = ", ".join(f"{counts[kind]} {KINDS[kind]}" for kind in np.flatnonzero(counts))
    if parts.curving is not None:
        text += f"; {np.count_nonzero(parts.curving.is_curved_cell)} curved, of order {parts.curving.bulges.order}"
    return text


def _one_line(parts: Parts) -> str:
    text = f"{parts.points.shape[1]}D, {len(parts.topology.cell_kinds)} cells ({cell_counts(parts)})"
    text += f", {len(parts.topology.face_cells)} faces"
    for groups in (parts.regions, parts.face_groups):
        if keys := [repr(key) for key in groups.as_dict()]:
            text += f"; {groups.noun}s {', '.join(keys[:8])}" + (f" and {len(keys) - 8} more" if keys[8:] else "")
    return text


class MeshBase:
    def __init__(self, parts: Parts, cache: dict[str, Any] | None = None) -> None:
        self._parts, self._cache = frozen(parts), {} if cache is None else cache

    @classmethod
    def _from_parts(cls, parts: Parts, cache: dict[str, Any] | None = None) -> Self:
        mesh = cls.__new__(cls)
        MeshBase.__init__(mesh, parts, cache)
        return mesh

    @property
    def core(self) -> MeshCore[Self]:
        """Internal: what the library's other layers need of the mesh."""
        return MeshCore(self)

    @property
    def dim(self) -> int:
        """The dimension: 1, 2 or 3."""
        return self.points.shape[1]

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return len(self.cell_measures)

    @property
    def n_faces(self) -> int:
        """The number of faces: points in 1D, edges in 2D."""
        return len(self.face_measures)

    @property
    def points(self) -> Floats:
        """The vertices (n, dim), numbered as they were given; any that a repair added come last."""
        return self._parts.points

    @property
    def cell_measures(self) -> Floats:
        """The length, area or volume of each cell."""
        return self._parts.geometry.cell_measures

    @property
    def cell_centres(self) -> Floats:
        """The centroids of the cells, (n_cells, dim)."""
        return self._parts.geometry.cell_centres

    @property
    def cell_diameters(self) -> Floats:
        """The largest distance between two vertices of each cell."""
        return self._parts.geometry.cell_diameters

    @property
    def face_measures(self) -> Floats:
        """The length or area of each face; 1 in 1D."""
        return self._parts.geometry.face_measures

    @property
    def face_centres(self) -> Floats:
        """The centroids of the faces, (n_faces, dim)."""
        return self._parts.geometry.face_centres

    @property
    def face_normals(self) -> Floats:
        """Unit normals (n_faces, dim) that leave `face_cells[:, 0]`, and so point outward on the boundary."""
        return self._parts.geometry.face_normals

    @property
    def face_diameters(self) -> Floats:
        """The largest distance between two vertices of each face; 0 in 1D."""
        return self._parts.geometry.face_diameters

    @property
    def curved_cells(self) -> Indices:
        """The cells that have a curved face. Their centres, diameters and normals are those of their corners alone."""
        return np.flatnonzero(curving.is_curved_cell) if (curving := self._parts.curving) else NO_INDICES

    @property
    def face_cells(self) -> Indices:
        """The two cells of each face, (n_faces, 2); the second is -1 on the boundary."""
        return self._parts.topology.face_cells

    @property
    def boundary_faces(self) -> Indices:
        """The faces that have one cell."""
        return self.core.cached("boundary", lambda: np.flatnonzero(self.face_cells[:, 1] < 0))

    @property
    def face_groups(self) -> dict[Key, Indices]:
        """The sorted faces of each group, by name, or by tag if it has no name."""
        return self._parts.face_groups.as_dict()

    @property
    def edge_groups(self) -> dict[Key, Indices]:
        """Of a 3D mesh: the two vertices (n, 2) of each edge of a group, by name, or by tag if it has none."""
        return {key: edge_ends(keys) for key, keys in self._parts.marks.edge_groups.as_dict().items()}

    @property
    def point_groups(self) -> dict[Key, Indices]:
        """The vertices of each set of points or nodes, by name, or by tag if it has none."""
        return self._parts.marks.point_groups.as_dict()

    @property
    def regions(self) -> dict[Key, Indices]:
        """The sorted cells of each region, by name, or by tag if it has no name."""
        return self._parts.regions.as_dict()

    def __repr__(self) -> str:
        return f"<Mesh: {_one_line(self._parts)}>"
