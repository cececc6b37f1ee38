"""The public Mesh class."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array, Floats, Indices
from ..errors import InputError
from ..parallel.ranks import Ranks
from .box import box_mesh
from .build import Parts, build, merge
from .cutting.cut import Cut
from .cutting.display import display_parts
from .groups import Key, Predicate, satisfying, select_faces
from .intake import raw_from_arguments
from .pieces import Pieces, cell_pieces, loop_pieces
from .raw import RawMesh
from .refine import chosen_cells, refine
from .rows import marks
from .share import RankShare, Share
from .summary import one_line
from .topology import Topology
from .voronoi import voronoi_mesh

Value = TypeVar("Value")


def _frozen(value: Value) -> Value:
    """Make the arrays in nested tuples read-only."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple):
        for part in value:
            _frozen(part)
    return value


class Mesh:
    """An immutable mesh of lines, polygons or polyhedra, with plane faces and named groups.

    `points` has shape (n, dim). `cells` is a list of (kind, vertices), with meshio's kinds and vertex order; a
    "polygon" block may have rows of any length, and a "polyhedron" block is a list of cells, each a list of faces.
    Cells may have either orientation, and blocks of lower dimension are ignored. `regions` maps names to cell
    numbers, counted through the blocks; `face_groups` maps names to rows of vertices, one for each face.
    """

    def __init__(
        self,
        points: Any,
        cells: Any,
        *,
        regions: Mapping[Key, Any] | None = None,
        face_groups: Mapping[Key, Any] | None = None,
    ) -> None:
        self._parts = _frozen(build(raw_from_arguments(points, cells, regions, face_groups)))
        self._cache: dict[str, Any] = {}

    @classmethod
    def _from_parts(cls, parts: Parts, cache: dict[str, Any] | None = None) -> Mesh:
        mesh = cls.__new__(cls)
        mesh._parts, mesh._cache = _frozen(parts), {} if cache is None else cache
        return mesh

    @classmethod
    def _from_raw(cls, raw: RawMesh) -> Mesh:
        return cls._from_parts(build(raw))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Mesh:
        """Read a mesh file, with its regions and face groups."""
        from .formats import read_raw

        return cls._from_raw(read_raw(path))

    @classmethod
    def from_meshio(cls, mesh: Any) -> Mesh:
        """Convert a `meshio.Mesh`, with its groups."""
        from .formats import raw_from_meshio

        return cls._from_raw(raw_from_meshio(mesh))

    @classmethod
    def box(cls, shape: Any, cell: str | None = None, lower: Any = 0.0, upper: Any = 1.0) -> Mesh:
        """A grid of `shape` boxes from `lower` to `upper`, with the face groups "xmin", "xmax", ... "zmax".

        `cell` is "line", "quad" or "hexahedron" (the defaults), "triangle" or "wedge" (two in a box), "tetra" or
        "pyramid" (six in a box). A single integer serves for every axis.
        """
        return cls._from_parts(build(box_mesh(shape, cell, lower, upper), generated=True))

    @classmethod
    def voronoi(
        cls, seeds_or_count: Any, dim: int = 2, lower: Any = 0.0, upper: Any = 1.0, seed: int = 0, relax: int = 0
    ) -> Mesh:
        """The Voronoi cells of seeds in a 2D or 3D box, whose sides are named as in `box`; cell i is that of seed i.

        Give the seeds (n, dim), or their number and `dim` to have them drawn at random from `seed`. Each of `relax`
        Lloyd steps moves the seeds to the centroids of their cells, which makes the cells rounder.
        """
        return cls._from_parts(voronoi_mesh(seeds_or_count, dim, lower, upper, seed, relax))

    def with_region(self, name: Key, predicate: Predicate) -> Mesh:
        """This mesh with one more region: the cells whose centres x, of shape (dim, n), satisfy the predicate."""
        cells = np.flatnonzero(satisfying(predicate, self.cell_centres))
        if not len(cells):
            raise InputError(f"region {name!r} would be empty: the predicate holds at the centre of no cell")
        regions = self._parts.regions.with_group(name, cells)
        return self._from_parts(self._parts._replace(regions=regions), self._cache)

    def with_face_group(self, name: Key, on: Any) -> Mesh:
        """This mesh with one more face group: `on` is a name, a tag, a list, or a predicate on boundary faces."""
        face_groups = self._parts.face_groups.with_group(name, self._select_faces(on))
        return self._from_parts(self._parts._replace(face_groups=face_groups), self._cache)

    def merged(self, tolerance: float | None = None) -> Mesh:
        """This mesh with coincident vertices made one, which joins parts and closes slits. Groups are kept.

        `tolerance` is the largest distance between them; by default it is 1e-4 of the thickness of the cells there.
        """
        self._require_uncut("merged")
        return self._from_parts(merge(self._parts, tolerance))

    def refined(self, predicate_or_cells: Any = None) -> Mesh:
        """This 2D mesh with some cells split, or all; their neighbours gain hanging nodes. Groups are kept.

        Choose cells by a predicate on their centres, by their numbers, by a mask or by a region's name.
        """
        self._require_uncut("refined")
        return self._from_parts(refine(self._parts, chosen_cells(self._parts, predicate_or_cells)))

    def cut(self, level_set: Callable[[Floats], Any]) -> Mesh:
        """The part of this mesh where level_set(x) < 0, for a smooth function of points x of shape (dim, n).

        Its curved boundary is the face group "cut". It serves `Diffusion`, with cell_degree = degree + 1.
        """
        self._require_uncut("cut again")
        cut = Cut(self._parts, self._cell_pieces, self._face_pieces, level_set)
        return self._from_parts(cut.parts, {"cut": cut, "cell pieces": cut.pieces[0], "face pieces": cut.pieces[1]})

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the cells and regions to a VTU file, for ParaView."""
        from ..output.vtu import write_vtu

        write_vtu(path, self._displayed()[0])

    def plot(self, ax: Any = None) -> Any:
        """Draw the mesh (in 3D its surface) with Matplotlib, and return the Axes."""
        from ..output.plot import plot_mesh

        return plot_mesh(self._displayed()[0], ax)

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
    def regions(self) -> dict[Key, Indices]:
        """The sorted cells of each region, by name, or by tag if it has no name."""
        return self._parts.regions.as_dict()

    def __repr__(self) -> str:
        return f"<Mesh: {one_line(self._parts)}>"

    def _cached(self, name: str, compute: Callable[[], Value]) -> Value:
        """What depends on cells and points alone is computed once for all meshes that share them."""
        if name not in self._cache:
            self._cache[name] = _frozen(compute())
        return self._cache[name]

    @property
    def _cut(self) -> Cut | None:
        return self._cache.get("cut")

    @property
    def _share(self) -> Share:
        return self._cache.get("share") or Share(self)

    def _part(self, rank_of: Array, ranks: Ranks) -> Mesh:
        """The cells of one rank."""
        share = RankShare(self, rank_of, ranks)
        parts, cache = share.parts(), dict[str, Any](share=share)
        if self._cut is not None:
            cut = self._cut.restricted(share.cells, share.faces, parts)
            cache |= {"cut": cut, "cell pieces": cut.pieces[0], "face pieces": cut.pieces[1]}
        return self._from_parts(parts, cache)

    def _require_uncut(self, action: str) -> None:
        if self._cut is not None:
            raise InputError(f"a cut mesh cannot be {action}: change the mesh or the level set that it was cut from")

    def _displayed(self) -> tuple[Mesh, Indices]:
        """A mesh of plain cells that looks like this one, and the cell of this one that each lies in."""
        if self._cut is None:
            return self, np.arange(self.n_cells)
        parts, cells = display_parts(self._cut, self._parts)
        return self._from_parts(parts), cells

    @property
    def _topology(self) -> Topology:
        return self._parts.topology

    @property
    def _bounds(self) -> Floats:
        """The lower and the upper corner of the box around the cells."""

        def find() -> Floats:
            used = self.points[marks(self._topology.cell_vertices.values, len(self.points))]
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
        from .locate import Locator

        cut = self._cut
        cells = self._cached("locator", lambda: Locator(cut.background if cut else self._parts)).cells_of(points)
        return cut.cells_at(points, cells) if cut else cells
