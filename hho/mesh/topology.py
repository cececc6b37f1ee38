"""Which faces a mesh has, and which cells they join."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Indices, Mask, Ragged
from ..checks import format_point
from ..errors import MeshError
from .rows import by_size, first_with_same_set, replaced, reversed_where
from .shapes import POLYHEDRON
from .shells import Shells, vertices_of_polyhedra


class Topology(NamedTuple):
    """Cells are positively oriented; a face's vertices turn so that its normal leaves face_cells[:, 0]."""

    cell_kinds: NDArray[np.uint8]  # indices into KINDS
    cell_vertices: Ragged
    cell_faces: Ragged
    face_vertices: Ragged
    face_cells: Indices  # (n_faces, 2); the second is -1 on the boundary


def connect(shells: Shells) -> Topology:
    """Make one face of the sides that have the same vertices. Faces are numbered as the cells first meet them."""
    first = first_with_same_set(shells.sides)
    is_first = first == np.arange(len(first))
    side_faces = (np.cumsum(is_first) - 1)[first]
    owning, second = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    if len(crowded := np.flatnonzero(np.bincount(side_faces) > 2)):
        sides = np.flatnonzero(side_faces == crowded[0])
        cells = ", ".join(map(str, shells.numbers[shells.side_cells[sides]][:6]))
        raise MeshError(f"{_name(shells, sides[0])} lies in {len(sides)} cells ({cells}), but may lie in two at most")
    direction = _directions(shells)
    twice = shells.side_cells[second] == shells.side_cells[first[second]]
    shells.refuse(shells.side_cells[second[twice]], "is flat or self-crossing: it has the same face twice")
    face_cells = np.full((len(owning), 2), -1)
    face_cells[:, 0] = shells.side_cells[owning]
    face_cells[side_faces[second], 1] = shells.side_cells[second]
    if len(folded := second[direction[second] == direction[first[second]]]):
        one, other = face_cells[side_faces[folded[0]]]
        raise MeshError(
            f"{shells.name(one)} and {shells.name(other)} overlap: "
            f"the mesh is folded at {_name(shells, folded[0])}, as both lie on the same side of it"
        )
    cell_faces = Ragged(shells.side_offsets, side_faces)
    return Topology(shells.kinds, shells.vertices, cell_faces, shells.sides.take(owning), face_cells)


def _name(shells: Shells, side: int) -> str:
    vertices = shells.sides.row(side)
    return f"the face with vertices {vertices.tolist()} near {format_point(shells.points[vertices].mean(axis=0))}"


def _directions(shells: Shells) -> Mask:
    """A bit for each side that differs between the two views of a face."""
    if shells.dim == 1:
        return np.arange(shells.sides.n_rows) % 2 == 0
    if shells.dim == 2:
        return shells.sides.values[::2] < shells.sides.values[1::2]
    direction = np.empty(shells.sides.n_rows, dtype=bool)
    for rows, table in by_size(shells.sides):
        row, lowest = np.arange(len(rows)), table.argmin(axis=1)
        direction[rows] = table[row, (lowest + 1) % table.shape[1]] < table[row, lowest - 1]
    return direction


def outward(topology: Topology, cells: Indices, faces: Indices) -> Floats:
    """1 where the face's normal leaves the cell, and -1 where it enters."""
    return np.where(topology.face_cells[faces, 0] == cells, 1.0, -1.0)


def sides_of(face_cells: Indices, cells: Indices, faces: Indices) -> Indices:
    """For cells (n,) and their faces (n, m): 0 where the cell is the face's first, and 1 where it is its second."""
    return (face_cells[faces, 0] != cells[:, None]).astype(np.int64)


def with_polyhedra(topology: Topology, cells: Indices) -> Topology:
    """With these cells known by their faces alone."""
    faces, kinds = topology.cell_faces.take(cells), topology.cell_kinds.copy()
    kinds[cells] = POLYHEDRON
    vertices = vertices_of_polyhedra(topology.face_vertices.take(faces.values), faces.sizes)
    return topology._replace(cell_kinds=kinds, cell_vertices=replaced(topology.cell_vertices, cells, vertices))


def shells_of(points: Floats, topology: Topology) -> Shells:
    """The inverse of `connect`."""
    kinds, vertices, faces, loops, _ = topology
    sides = reversed_where(loops.take(faces.values), outward(topology, faces.row_of_values(), faces.values) < 0)
    return Shells(points, kinds, np.arange(len(kinds)), vertices, faces.offsets, sides)
