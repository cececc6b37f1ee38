"""How to write hexahedra, wedges and pyramids whose warped faces the mesh has split into triangles.

A reader sees their quadrangles and splits them anew, so face groups must name those quadrangles. Where that cannot
work (beside polyhedra, or if a group holds a part of a quadrangle), the cells are written as polyhedra.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Ragged
from ..mesh.base import MeshBase
from ..mesh.rows import NO_INDICES, first_with_same_set, sorted_set
from ..mesh.shapes import POLYHEDRON
from ..mesh.sides import split_cells, whole_sides
from ..mesh.topology import Topology, with_polyhedra


class Listing(NamedTuple):
    """The cells to write, the vertices of the faces to append, and each group's members among those faces."""

    topology: Topology
    faces: Ragged
    groups: dict[str | int, Indices]


def readable_listing(mesh: MeshBase) -> Listing:
    """Cells and faces from which a reader builds the same mesh with the same face groups."""
    topology = mesh.core.closed_topology
    faces = sorted_set(np.concatenate([NO_INDICES, *mesh.face_groups.values()]))
    groups = {key: np.searchsorted(faces, members) for key, members in mesh.face_groups.items()}
    loops, split = topology.face_vertices.take(faces), split_cells(topology)
    if not split.any():
        return Listing(topology, loops, groups)
    if POLYHEDRON not in topology.cell_kinds:
        sides, shares = whole_sides(mesh.points, topology, topology.face_cells[faces, 0], loops)
        firsts, numbers = np.unique(first_with_same_set(sides), return_inverse=True)
        if not any((np.bincount(numbers[members], shares[members]) % 1).any() for members in groups.values()):
            return Listing(topology, sides.take(firsts), {key: numbers[members] for key, members in groups.items()})
    return Listing(with_polyhedra(topology, np.flatnonzero(split)), loops, groups)
