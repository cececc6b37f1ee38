"""What the other layers need of a mesh beside its public arrays. Much of it is derived once, when it is asked for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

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
from .rows import marks
from .share import RankShare, Share
from .topology import Topology

Value = TypeVar("Value")
Mesh = TypeVar("Mesh", bound=Any)  # the mesh, which imports this module


def cache_of_cut(cut: Cut) -> dict[str, Any]:
    return {"cut": cut, "cell pieces": cut.pieces[0], "face pieces": cut.pieces[1]}


class MeshCore(Generic[Mesh]):
    """`mesh.core` makes this view anew at each use: a mesh that held it would be freed only by the cycle collector."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._cache = mesh, mesh._cache
        self.parts: Parts = mesh._parts
        self.topology: Topology = self.parts.topology
        self.curving: Curving | None = self.parts.curving
        self.cut: Cut | None = self._cache.get("cut")

    def rebuilt(self, parts: Parts, cache: dict[str, Any] | None = None) -> Mesh:
        """A mesh of the same class with other parts."""
        return self._mesh._from_parts(parts, cache)

    def cached(self, name: str, compute: Callable[[], Value]) -> Value:
        """What depends on cells and points alone is computed once for all meshes that share them."""
        if name not in self._cache:
            self._cache[name] = frozen(compute())
        return self._cache[name]

    def facets(self) -> Mesh:
        return self.rebuilt(self.parts.facets())

    @property
    def share(self) -> Share[Mesh]:
        return self._cache.get("share") or Share(self._mesh)

    def part(self, rank_of: Array, ranks: Ranks) -> Mesh:
        """The cells of one rank."""
        share = RankShare(self._mesh, rank_of, ranks)
        parts, cache = share.parts(), dict[str, Any](share=share)
        if self.cut is not None:
            cache |= cache_of_cut(self.cut.restricted(share.cells, share.faces, parts))
        return self.rebuilt(parts, cache)

    def displayed(self) -> tuple[Mesh, Indices]:
        """A mesh of plain cells that looks like this one, and the cell of this one that each lies in."""
        if self.cut is None:
            return self._mesh, np.arange(self._mesh.n_cells)
        parts, cells = display_parts(self.cut, self.parts)
        return self.rebuilt(parts, {"level set": self.cut.level_set}), cells

    def onto_body(self, points: Floats) -> Floats:
        """Points of this mesh, on the body that it shows: the facets of `displayed` jut out where that is concave."""
        return self._cache["level set"].pulled_in(points) if "level set" in self._cache else points

    @property
    def cell_points(self) -> Floats:
        """A point of each cell at which to read a field or a datum. The centre of a curved one may lie in the air."""
        return self.cached("cell points", lambda: self._middles(self._mesh.cell_centres, False))

    @property
    def face_points(self) -> Floats:
        """Likewise, a point on each face."""
        return self.cached("face points", lambda: self._middles(self._mesh.face_centres, True))

    def _middles(self, centres: Floats, are_faces: bool) -> Floats:
        if self.cut is not None:
            return self.cut.middles(centres, are_faces)
        return self.curving.middles(centres, are_faces) if self.curving else centres

    @property
    def closed_topology(self) -> Topology:
        """See `Forest.closed`."""
        return self.parts.forest.closed(self.topology) if self.parts.forest else self.topology

    @property
    def bounds(self) -> Floats:
        """The lower and the upper corner of the box around the cells."""
        mesh = self._mesh

        def find() -> Floats:
            nodes = [maps.nodes.reshape(-1, mesh.dim) for maps in (self.curving.faces if self.curving else ())]
            used = np.vstack([mesh.points[marks(self.topology.cell_vertices.values, len(mesh.points))], *nodes])
            return np.array([used.min(axis=0), used.max(axis=0)])

        return self.cached("bounds", find)

    @property
    def cell_pieces(self) -> Pieces:
        return self.cached("cell pieces", lambda: cell_pieces(self.parts.points, self.topology, self.parts.geometry))

    @property
    def face_pieces(self) -> Pieces:
        points, loops = self.parts.points, self.topology.face_vertices
        return self.cached("face pieces", lambda: loop_pieces(points, loops, points.shape[1] - 1))

    def select_faces(self, on: Any) -> Indices:
        whole = self.share.whole
        faces = select_faces(on, whole._parts.face_groups, whole.boundary_faces, whole.face_centres)
        return self.share.own_faces(faces)

    def select_cells(self, key: Key) -> Indices:
        return self.parts.regions.select(key)

    def locate(self, points: Floats) -> Indices:
        cells = self.locator.cells_of(points)
        return self.cut.cells_at(points, cells) if self.cut else cells

    def holds(self, points: Floats) -> Mask:
        """Whether each point lies in the true body, which is stricter than `locate`."""
        cells = self.locator._find(points := np.array(points, dtype=float, order="C"))
        held, are_outside = cells >= 0, self.cut.are_outside if self.cut else self.locator.are_in_air
        held[held] = ~are_outside(points[held], cells[held])
        return held

    def locate_all(self, points: Floats) -> tuple[Indices, Indices]:
        """The pairs of a point and a cell that holds or touches it, sorted by the points."""
        rows, cells = self.locator.all_cells_of(points)
        if self.cut is None:
            return rows, cells
        own, one_each = self.cut.cell_of[cells], np.zeros(len(points), dtype=np.int64)
        one_each[rows] = cells
        one_each[rows[own >= 0]] = cells[own >= 0]
        self.cut.cells_at(points, one_each)  # refuses what lies outside the curved side
        return np.divmod(np.unique((rows * self._mesh.n_cells + own)[own >= 0]), self._mesh.n_cells)

    @property
    def locator(self) -> Locator:
        kind = CurvedLocator if self.curving else Locator
        return self.cached("locator", lambda: kind(self.cut.background if self.cut else self.parts))
