"""A mesh as the points and cells of a VTK unstructured grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats, Indices, Ragged, offsets_of
from ..mesh.base import MeshBase
from ..mesh.rows import NO_INDICES, joined, reversed_where
from ..mesh.shapes import KINDS
from ..mesh.topology import Topology, outward
from .curved_grid import with_nodes
from .lattice import subdivide

VTK_TYPES = {"vertex": 1, "line": 3, "triangle": 5, "polygon": 7, "quad": 9, "tetra": 10}
VTK_TYPES |= {"hexahedron": 12, "wedge": 13, "pyramid": 14, "polyhedron": 42}
_KINDS_BY_SIZE = {
    0: {1: "vertex"},
    1: {2: "line"},
    2: {3: "triangle", 4: "quad"},
    3: {4: "tetra", 8: "hexahedron"},
}


class Grid(NamedTuple):
    """VTK cells. Only polyhedra have faces: `face_counts` consecutive rows of `faces` each, all turned outward."""

    points: Floats
    cells: Ragged
    types: Array
    faces: Ragged
    face_counts: Indices


class BrokenGrid(NamedTuple):
    """A grid in which no two mesh cells share a point, with the mesh cell of each of its points and cells."""

    grid: Grid
    point_owners: Indices
    owners: Indices


def plain_grid(points: Floats, cells: Ragged, dim: int) -> Grid:
    """Cells of dimension `dim` whose shape follows from their number of vertices."""
    types, sizes = np.full(cells.n_rows, VTK_TYPES["polygon"], np.uint8), cells.sizes
    for size, kind in _KINDS_BY_SIZE[dim].items():
        types[sizes == size] = VTK_TYPES[kind]
    return Grid(points, cells, types, Ragged.from_sizes(NO_INDICES, NO_INDICES), np.zeros(cells.n_rows, np.int64))


def shared_grid(mesh: MeshBase, topology: Topology, faces: Ragged | None = None) -> Grid:
    """The cells on the mesh's own points, followed by faces with the given vertices."""
    cells = _whole_cells(mesh.points, topology, np.arange(mesh.n_cells))
    return _curved(
        mesh, cells if faces is None else _joined([cells, plain_grid(mesh.points[:0], faces, mesh.dim - 1)], [0, 0])
    )


def _curved(mesh: MeshBase, grid: Grid) -> Grid:
    return grid if mesh.core.curving is None else Grid(*with_nodes(*grid[:3], mesh.core.curving.bulges), *grid[3:])


def broken_grid(mesh: MeshBase, subdivisions: int) -> BrokenGrid:
    """The cells in order, or their subdivided pieces; signed pieces overlap, so their cells stay whole."""
    if subdivisions == 0:
        return _broken_cells(mesh, np.arange(mesh.n_cells))
    pieces = mesh.core.cell_pieces
    signed = np.zeros(mesh.n_cells, bool)
    signed[np.searchsorted(pieces.simplex_offsets, np.flatnonzero(pieces.simplex_signs < 0), "right") - 1] = True
    parts = [
        BrokenGrid(plain_grid(points, Ragged.from_table(table), mesh.dim), point_owners, owners)
        for points, point_owners, table, owners in subdivide(mesh, np.flatnonzero(~signed), subdivisions)
    ]
    if signed.any():
        parts.append(_broken_cells(mesh, np.flatnonzero(signed)))
    if len(parts) == 1:
        return parts[0]
    grids, point_owners, owners = zip(*parts, strict=True)
    shifts = offsets_of(np.array([len(grid.points) for grid in grids]))[:-1]
    return BrokenGrid(_joined(list(grids), shifts.tolist()), np.concatenate(point_owners), np.concatenate(owners))


def portable_types(grid: Grid) -> Array:
    """VTK 9.7 has mirrored its plain wedge, and mended the quadratic one. Lagrange's is right in all versions."""
    return np.where(np.isin(grid.types, (VTK_TYPES["wedge"], 32)), np.uint8(73), grid.types)


def face_stream(grid: Grid) -> tuple[Indices, Indices]:
    """VTK's "faces" (for each polyhedron its count of faces, then each face's size and vertices) and "faceoffsets"."""
    sized = np.insert(grid.faces.values, grid.faces.offsets[:-1], grid.faces.sizes)
    first_faces = offsets_of(grid.face_counts)
    starts = grid.faces.offsets[first_faces] + first_faces
    polyhedra = grid.face_counts > 0
    stream = np.insert(sized, starts[:-1][polyhedra], grid.face_counts[polyhedra])
    return stream, np.where(polyhedra, starts[1:] + np.cumsum(polyhedra), -1)


def _whole_cells(points: Floats, topology: Topology, cells: Indices) -> Grid:
    types = np.array([VTK_TYPES[kind] for kind in KINDS], np.uint8)[topology.cell_kinds[cells]]
    polyhedra = types == VTK_TYPES["polyhedron"]
    face_counts = np.where(polyhedra, topology.cell_faces.sizes[cells], 0)
    faces = _outward_faces(topology, cells[polyhedra])
    return Grid(points, topology.cell_vertices.take(cells), types, faces, face_counts)


def _outward_faces(topology: Topology, cells: Indices) -> Ragged:
    listed = topology.cell_faces.take(cells)
    inward = outward(topology, cells[listed.row_of_values()], listed.values) < 0
    return reversed_where(topology.face_vertices.take(listed.values), inward)


def _broken_cells(mesh: MeshBase, cells: Indices) -> BrokenGrid:
    topology = mesh.core.topology
    if forest := mesh.core.parts.forest:  # without their hanging nodes, cells can be curved
        topology = topology._replace(cell_kinds=forest.outline.kinds, cell_vertices=forest.outline.corners)
    whole = _curved(mesh, _whole_cells(mesh.points, topology, cells))
    rows, faces = whole.cells.row_of_values(), whole.faces
    if faces.n_rows:
        keys = rows * len(whole.points) + whole.cells.values
        face_rows = np.repeat(np.arange(len(cells)), whole.face_counts)
        wanted = np.repeat(face_rows, faces.sizes) * len(whole.points) + faces.values
        order = np.argsort(keys)
        faces = Ragged(faces.offsets, order[np.searchsorted(keys[order], wanted)])
    copies = Ragged(whole.cells.offsets, np.arange(len(rows)))
    grid = whole._replace(points=whole.points[whole.cells.values], cells=copies, faces=faces)
    return BrokenGrid(grid, cells[rows], cells)


def _joined(grids: list[Grid], shifts: list[int]) -> Grid:
    """The grids one after another, with `shifts` added to their point numbers."""

    def stacked(parts: tuple[Ragged, ...]) -> Ragged:
        return joined([Ragged(part.offsets, part.values + shift) for part, shift in zip(parts, shifts, strict=True)])

    points, cells, types, faces, counts = zip(*grids, strict=True)
    return Grid(np.concatenate(points), stacked(cells), np.concatenate(types), stacked(faces), np.concatenate(counts))
