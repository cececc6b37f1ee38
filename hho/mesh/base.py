"""What a mesh is to the rest of the library: its geometry, its groups, and what is derived from them once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

from ..arrays import Array, Floats, Indices, Mask, frozen
from ..runtime.ranks import Ranks
from .build import Parts
from .curving.locate import CurvedLocator
from .curving.maps import Curving
from .cutting.cut import Cut
from .cutting.display import display_parts
from .groups import Key, select_faces
from .locate import Locator
from .pieces import Pieces, cell_pieces, loop_pieces
from .raw_groups import edge_ends
from .rows import NO_INDICES, marks
from .shapes import KINDS
from .share import RankShare, Share
from .topology import Topology

Value = TypeVar("Value")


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


def cache_of_cut(cut: Cut) -> dict[str, Any]:
    return {"cut": cut, "cell pieces": cut.pieces[0], "face pieces": cut.pieces[1]}


class MeshBase:
    def __init__(self, parts: Parts, cache: dict[str, Any] | None = None) -> None:
        self._parts, self._cache = frozen(parts), {} if cache is None else cache

    @classmethod
    def _from_parts(cls, parts: Parts, cache: dict[str, Any] | None = None) -> Self:
        mesh = cls.__new__(cls)
        MeshBase.__init__(mesh, parts, cache)
        return mesh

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
        return np.flatnonzero(self._curving.is_curved_cell) if self._curving else NO_INDICES

    @property
    def face_cells(self) -> Indices:
        """The two cells of each face, (n_faces, 2); the second is -1 on the boundary."""
        return self._topology.face_cells

    @property
    def boundary_faces(self) -> Indices:
        """The faces that have one cell."""
        return self._cached("boundary", lambda: np.flatnonzero(self.face_cells[:, 1] < 0))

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

    def _cached(self, name: str, compute: Callable[[], Value]) -> Value:
        """What depends on cells and points alone is computed once for all meshes that share them."""
        if name not in self._cache:
            self._cache[name] = frozen(compute())
        return self._cache[name]

    @property
    def _cut(self) -> Cut | None:
        return self._cache.get("cut")

    @property
    def _curving(self) -> Curving | None:
        return self._parts.curving

    def _facets(self) -> Self:
        return self._from_parts(self._parts.facets())

    @property
    def _share(self) -> Share[MeshBase]:
        return self._cache.get("share") or Share(self)

    def _part(self, rank_of: Array, ranks: Ranks) -> Self:
        """The cells of one rank."""
        share = RankShare(self, rank_of, ranks)
        parts, cache = share.parts(), dict[str, Any](share=share)
        if self._cut is not None:
            cache |= cache_of_cut(self._cut.restricted(share.cells, share.faces, parts))
        return self._from_parts(parts, cache)

    def _displayed(self) -> tuple[Self, Indices]:
        """A mesh of plain cells that looks like this one, and the cell of this one that each lies in."""
        if self._cut is None:
            return self, np.arange(self.n_cells)
        parts, cells = display_parts(self._cut, self._parts)
        return self._from_parts(parts, {"level set": self._cut.level_set}), cells

    def _onto_body(self, points: Floats) -> Floats:
        """Points of this mesh, on the body that it shows: the facets of `_displayed` jut out where that is concave."""
        return self._cache["level set"].pulled_in(points) if "level set" in self._cache else points

    @property
    def _cell_points(self) -> Floats:
        """A point of each cell at which to read a field or a datum. The centre of a curved one may lie in the air."""
        return self._cached("cell points", lambda: self._middles(self.cell_centres, False))

    @property
    def _face_points(self) -> Floats:
        """Likewise, a point on each face."""
        return self._cached("face points", lambda: self._middles(self.face_centres, True))

    def _middles(self, centres: Floats, are_faces: bool) -> Floats:
        if self._cut is not None:
            return self._cut.middles(centres, are_faces)
        return self._curving.middles(centres, are_faces) if self._curving else centres

    @property
    def _topology(self) -> Topology:
        return self._parts.topology

    @property
    def _closed_topology(self) -> Topology:
        """See `Forest.closed`."""
        return self._parts.forest.closed(self._topology) if self._parts.forest else self._topology

    @property
    def _bounds(self) -> Floats:
        """The lower and the upper corner of the box around the cells."""

        def find() -> Floats:
            used = self.points[marks(self._topology.cell_vertices.values, len(self.points))]
            used = np.vstack(
                [used, *(maps.nodes.reshape(-1, self.dim) for maps in (self._curving.faces if self._curving else ()))]
            )
            return np.array([used.min(axis=0), used.max(axis=0)])

        return self._cached("bounds", find)

    @property
    def _cell_pieces(self) -> Pieces:
        return self._cached("cell pieces", lambda: cell_pieces(self.points, self._topology, self._parts.geometry))

    @property
    def _face_pieces(self) -> Pieces:
        return self._cached("face pieces", lambda: loop_pieces(self.points, self._topology.face_vertices, self.dim - 1))

    def _select_faces(self, on: Any) -> Indices:
        whole = self._share.whole
        faces = select_faces(on, whole._parts.face_groups, whole.boundary_faces, whole.face_centres)
        return self._share.own_faces(faces)

    def _select_cells(self, key: Key) -> Indices:
        return self._parts.regions.select(key)

    def _locate(self, points: Floats) -> Indices:
        cells = self._locator.cells_of(points)
        return self._cut.cells_at(points, cells) if self._cut else cells

    def _holds(self, points: Floats) -> Mask:
        """Whether each point lies in the true body, which is stricter than `_locate`."""
        cells = self._locator._find(points := np.array(points, dtype=float, order="C"))
        held, are_outside = cells >= 0, self._cut.are_outside if self._cut else self._locator.are_in_air
        held[held] = ~are_outside(points[held], cells[held])
        return held

    def _locate_all(self, points: Floats) -> tuple[Indices, Indices]:
        """The pairs of a point and a cell that holds or touches it, sorted by the points."""
        rows, cells = self._locator.all_cells_of(points)
        if self._cut is None:
            return rows, cells
        own, one_each = self._cut.cell_of[cells], np.zeros(len(points), dtype=np.int64)
        one_each[rows] = cells
        one_each[rows[own >= 0]] = cells[own >= 0]
        self._cut.cells_at(points, one_each)  # refuses what lies outside the curved side
        return np.divmod(np.unique((rows * self.n_cells + own)[own >= 0]), self.n_cells)

    @property
    def _locator(self) -> Locator:
        kind = CurvedLocator if self._curving else Locator
        return self._cached("locator", lambda: kind(self._cut.background if self._cut else self._parts))
