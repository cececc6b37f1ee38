"""The public Mesh: the ways to make one, to derive others from it, and to show it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Floats, Indices
from ..errors import InputError, warn
from ..mesh.base import MeshBase
from ..mesh.box import box_mesh
from ..mesh.build import build, merge
from ..mesh.core import cache_of_cut
from ..mesh.curving.mapped import mapped
from ..mesh.cutting.cut import Cut
from ..mesh.groups import Key, Predicate, satisfying
from ..mesh.intake import raw_from_arguments
from ..mesh.marking import chosen_edges, chosen_vertices
from ..mesh.raw import RawMesh
from ..mesh.refining.choice import chosen_cells, refine
from ..mesh.rows import marks
from ..mesh.voronoi import voronoi_mesh
from .plot import plot_mesh
from .scene import pyvista_grid
from .vtu import write_vtu


class Mesh(MeshBase):
    """An immutable mesh of lines, polygons or polyhedra, straight or curved, with named groups.

    `points` has shape (n, dim). `cells` is a list of (kind, vertices), with meshio's kinds and vertex order; a
    "polygon" block may have rows of any length, and a "polyhedron" block is a list of cells, each a list of faces.
    Cells may have either orientation, and blocks of lower dimension are ignored. `regions` maps names to cell
    numbers, counted through the blocks; `face_groups` maps names to rows of vertices, one for each face.

    >>> hho.Mesh([[0, 0], [1, 0], [0, 1]], [("triangle", [[0, 1, 2]])], face_groups={"base": [[0, 1]]})
    """

    def __init__(
        self,
        points: Any,
        cells: Any,
        *,
        regions: Mapping[Key, Any] | None = None,
        face_groups: Mapping[Key, Any] | None = None,
    ) -> None:
        super().__init__(build(raw_from_arguments(points, cells, regions, face_groups)))

    @classmethod
    def _from_raw(cls, raw: RawMesh, curved: bool = True) -> Mesh:
        return cls._from_parts(build(raw, keeps_nodes=curved))

    @classmethod
    def read(cls, path: str | os.PathLike[str], curved: bool = True, *, name: str | int | None = None) -> Mesh:
        """Read a mesh file, with its regions and face groups. With curved=False, cells keep only their corners.

        name: which of several meshes in a MED or XDMF file, by its name or its number from 0. By default it is the
            first of the highest dimension.

        >>> hho.Mesh.read("examples/bracket.msh").face_groups.keys()
        """
        from .formats import read_raw

        return cls._from_raw(read_raw(path, name), curved)

    @classmethod
    def from_meshio(cls, mesh: Any, curved: bool = True) -> Mesh:
        """Convert a `meshio.Mesh`, with its groups. `curved` is that of `read`."""
        from .formats import raw_from_meshio

        return cls._from_raw(raw_from_meshio(mesh), curved)

    @classmethod
    def box(cls, shape: Any, cell: str | None = None, lower: Any = 0.0, upper: Any = 1.0) -> Mesh:
        """A grid of `shape` boxes from `lower` to `upper`, with the face groups "xmin", "xmax", ... "zmax".

        `cell` is "line", "quad" or "hexahedron" (the defaults), "triangle" or "wedge" (two in a box), "tetra" or
        "pyramid" (six in a box). A single integer serves for every axis.

        >>> hho.Mesh.box((10, 2, 2), "tetra", upper=(100, 20, 20))
        """
        return cls._from_parts(build(box_mesh(shape, cell, lower, upper), generated=True))

    @classmethod
    def voronoi(
        cls, seeds_or_count: Any, dim: int = 2, lower: Any = 0.0, upper: Any = 1.0, seed: int = 0, relax: int = 0
    ) -> Mesh:
        """The Voronoi cells of seeds in a 2D or 3D box, whose sides are named as in `box`; cell i is that of seed i.

        Give the seeds (n, dim), or their number and `dim` to have them drawn at random from `seed`. Each of `relax`
        Lloyd steps moves the seeds to the centroids of their cells, which makes the cells rounder.

        >>> hho.Mesh.voronoi(50, dim=2, relax=3)
        """
        return cls._from_parts(voronoi_mesh(seeds_or_count, dim, lower, upper, seed, relax))

    def with_region(self, name: Key, predicate: Predicate) -> Mesh:
        """This mesh with one more region: the cells whose centres x, of shape (dim, n), satisfy the predicate.

        >>> mesh.with_region("core", lambda x: x[0] < 0.5)
        """
        cells = np.flatnonzero(satisfying(predicate, self.cell_centres))
        if not len(cells):
            raise InputError(f"region {name!r} would be empty: the predicate holds at the centre of no cell")
        regions = self._parts.regions.with_group(name, cells)
        return self._from_parts(self._parts._replace(regions=regions), self._cache)

    def with_face_group(self, name: Key, on: Any, interior: bool = False) -> Mesh:
        """This mesh with one more face group: `on` is a name, a tag, a list, or a predicate on face centres.

        A predicate sees the faces of the boundary, or with `interior` all the others.

        >>> mesh.with_face_group("pad", lambda x: (x[1] > 0.999) & (x[0] > 0.5))
        """
        if not interior:
            return self._with_faces(name, self.core.select_faces(on))
        faces = np.flatnonzero(self.face_cells[:, 1] >= 0)
        if not len(faces := faces[satisfying(on, self.face_centres[faces])]):
            raise InputError(f"face group {name!r} would be empty: the predicate holds at no interior face's centre")
        return self._with_faces(name, faces)

    def with_interface(self, name: Key, first: Key, second: Key) -> Mesh:
        """This mesh with one more face group: the faces between two regions.

        >>> halves = mesh.with_region("a", lambda x: x[0] < 0.5).with_region("b", lambda x: x[0] > 0.5)
        >>> halves.with_interface("joint", "a", "b")
        """
        one, other = (marks(self.core.select_cells(key), self.n_cells + 1)[self.face_cells] for key in (first, second))
        if not len(faces := np.flatnonzero((one & ~other & (other & ~one)[:, ::-1]).any(axis=1))):
            raise InputError(f"face group {name!r} would be empty: the regions {first!r} and {second!r} share no face")
        return self._with_faces(name, faces)

    def _with_faces(self, name: Key, faces: Indices) -> Mesh:
        face_groups = self._parts.face_groups.with_group(name, faces)
        parts = self._parts._replace(face_groups=face_groups, marks=self._parts.marks.without_remainder(name))
        return self._from_parts(parts, self._cache)

    def with_point_group(self, name: Key, points: Any) -> Mesh:
        """This mesh with one more point group: the vertices at points (n, dim), or those that satisfy a predicate.

        >>> mesh.with_point_group("pin", [(0, 0)])
        """
        groups = self._parts.marks.point_groups.with_group(name, chosen_vertices(self._parts, name, points))
        return self._with_marks(name, point_groups=groups)

    def with_edge_group(self, name: Key, predicate: Predicate) -> Mesh:
        """This 3D mesh with one more edge group: the edges whose two ends satisfy the predicate.

        >>> hho.Mesh.box((2, 2, 2)).with_edge_group("knife", lambda x: x[0] + x[2] < 1e-9)
        """
        groups = self._parts.marks.edge_groups.with_group(name, chosen_edges(self._parts, name, predicate))
        return self._with_marks(name, edge_groups=groups)

    def _with_marks(self, name: Key, **groups: Any) -> Mesh:
        if self._parts.face_groups.has(name):
            raise InputError(
                f"{name!r} is a face group already, which conditions would take instead: choose another name"
            )
        changed = self._parts.marks.without_remainder(name)._replace(**groups)
        return self._from_parts(self._parts._replace(marks=changed), self._cache)

    def merged(self, tolerance: float | None = None) -> Mesh:
        """This mesh with coincident vertices made one, which joins parts and closes slits. Groups are kept.

        `tolerance` is the largest distance between them; by default it is 1e-4 of the thickness of the cells there.
        """
        self._require_uncut("merged")
        return self._from_parts(merge(self._parts, tolerance))

    def mapped(self, f: Callable[[Floats], Any], order: int = 2) -> Mesh:
        """This mesh moved and bent: f(x) gives the new places of points x of shape (dim, n). Groups are kept.

        The cells interpolate f with polynomials of `order`, from 1 to 4. Polyhedra cannot be mapped.

        >>> ring = mesh.mapped(lambda x: (1 + x[0]) * np.array([np.cos(x[1]), np.sin(x[1])]), order=3)
        """
        self._require_uncut("mapped")
        return self._from_parts(mapped(self._parts, f, order))

    def refined(self, predicate_or_cells: Any = None) -> Mesh:
        """This mesh with some cells split, or all; their neighbours gain hanging nodes. Groups are kept.

        Choose cells by a predicate on their centres, by their numbers, by a mask or by a region's name. In 3D, a
        neighbour that is coarser than a chosen cell is split too.

        >>> mesh.refined(lambda x: np.hypot(*x) < 0.3)
        """
        self._require_uncut("refined")
        return self._from_parts(refine(self._parts, chosen_cells(self._parts, predicate_or_cells))[0])

    def cut(self, level_set: Callable[[Floats], Any]) -> Mesh:
        """The part of this mesh where level_set(x) < 0, for a smooth function of points x of shape (dim, n).

        Its curved boundary is the face group "cut". It serves `Diffusion`, with cell_degree = degree + 1.

        >>> mesh.cut(lambda x: np.hypot(*x) - 0.8)
        """
        self._require_uncut("cut again")
        if self.core.curving is not None:
            warn("curved cells cannot be cut, so their facets are: give the whole boundary by the level set")
        cut = Cut(self._parts.facets(), self.core.cell_pieces, self.core.face_pieces, level_set)
        return self._from_parts(cut.parts, cache_of_cut(cut))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the cells and regions to a VTU file, for ParaView."""
        parts = self._parts
        if parts.curving and parts.forest and (parts.topology.cell_kinds != parts.forest.outline.kinds).any():
            warn("a file holds cells with hanging nodes as polyhedra, which lose some of their curves")
        write_vtu(path, self.core.displayed()[0])

    def plot(self, ax: Any = None) -> Any:
        """Draw the mesh (in 3D its surface) with Matplotlib, and return the Axes."""
        return plot_mesh(self.core.displayed()[0], ax)

    def to_pyvista(self) -> Any:
        """A `pyvista.UnstructuredGrid` with what `write` would give: the cells, and then the faces of the groups."""
        return pyvista_grid(self.write)

    def _require_uncut(self, action: str) -> None:
        if self.core.cut is not None:
            raise InputError(f"a cut mesh cannot be {action}: change the mesh or the level set that it was cut from")
