"""The share that one rank has of a mesh, and the way from its cells and faces to those of the whole.

A rank holds its own cells and their faces. A face between two ranks looks like a boundary face to each, and the rank of
its first cell owns it. Both hold the values on it; of a force on it each holds a part, and the owner holds the loads.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ..arrays import Array, Floats, Indices, Mask, Ragged, places_in
from ..checks import format_point
from ..runtime.ranks import ALONE, Entities, Halo, Ranks
from .build import Parts
from .groups import Groups
from .rows import NO_INDICES, marks, reversed_where, scrambled
from .topology import Topology

Field = Callable[[Indices, Floats], Floats]
"""Values at points, each as seen from a given cell."""
Whole = TypeVar("Whole", bound=Any)  # the mesh, which imports this module


def _found(own: Indices, wanted: Indices) -> tuple[Indices, Indices]:
    """Which of `wanted` are among the sorted numbers `own`, and where."""
    places = places_in(own, wanted)
    rows = np.flatnonzero(places >= 0)
    return rows, places[rows]


class Share(Generic[Whole]):
    """All of a mesh. `cells` and `faces` are numbers in the whole; other indices are those of the share."""

    ranks: Ranks = ALONE
    shared_faces = NO_INDICES
    """Those that another rank holds too, and that `halo` joins."""
    halo = Halo()

    def __init__(self, whole: Whole) -> None:
        self.whole = whole

    @cached_property
    def cells(self) -> Indices:
        return np.arange(self.whole.n_cells)

    @cached_property
    def faces(self) -> Indices:
        return np.arange(self.whole.n_faces)

    @cached_property
    def owns(self) -> Mask:
        """For each face."""
        return np.ones(self.whole.n_faces, dtype=bool)

    @property
    def face_entities(self) -> Entities:
        return Entities(self.ranks, self.faces, self.owns)

    def is_inside(self, faces: Indices) -> Mask:
        """Whether the faces have two cells in the whole mesh."""
        return self.whole.face_cells[self.faces[faces], 1] >= 0

    def name_cell(self, cell: int) -> str:
        return f"cell {self.cells[cell]} at {format_point(self.whole.cell_centres[self.cells[cell]])}"

    def name_face(self, face: int) -> str:
        return f"face {self.faces[face]} at {format_point(self.whole.face_centres[self.faces[face]])}"

    def own_rows(self, values: Array) -> Array:
        """From values in the cells of the whole, those of the share."""
        return values

    def own_faces(self, faces: Indices) -> Indices:
        """Those of some faces of the whole that the share holds."""
        return faces

    def find_cells(self, cells: Indices) -> tuple[Indices, Indices]:
        """Which of some cells of the whole the share holds, and its numbers for them."""
        return np.arange(len(cells)), cells

    def add(self, forces: Floats) -> Floats:
        """Turn the parts of forces on the faces into their sums, in place."""
        forces[self.shared_faces] = self.halo.add(forces[self.shared_faces])
        return forces

    def spread(self, values: Floats) -> None:
        """Give each face its owner's values."""
        values[self.shared_faces] = self.halo.spread(values[self.shared_faces])

    def whole_cells(self, values: Array, everywhere: bool = True) -> Array:
        """Gather values by cell, on every rank or on the first. The next two do so by face, and by face and side."""
        return values

    def whole_faces(self, values: Array, everywhere: bool = True) -> Array:
        return values

    def whole_sides(self, values: Array) -> Array:
        return values

    def whole_field(self, field: Field) -> Field:
        """The field in the cells of the whole mesh, for a call by all ranks with the same points."""
        return field


def noise(numbers: Indices, width: int) -> Floats:
    """Irregular values (numbers, 1, width) for cells or faces of the whole, which do not depend on the ranks."""
    return scrambled(numbers[:, None, None] * width + np.arange(width)) / 2.0**63 - 1


class RankShare(Share[Whole]):
    """The cells with rank_of == ranks.rank; an idle rank has a copy of cell 0."""

    def __init__(self, whole: Whole, rank_of: Array, ranks: Ranks) -> None:
        super().__init__(whole)
        self.ranks = ranks
        self.cells = np.zeros(1, dtype=np.int64) if ranks.is_idle else np.flatnonzero(rank_of == ranks.rank)
        has_side = marks(self.cells, whole.n_cells + 1)[whole.face_cells]
        self.faces = np.flatnonzero(has_side.any(axis=1))
        self._has_side, pairs = has_side[self.faces], whole.face_cells[self.faces]
        self.owns = self._has_side[:, 0] & (not ranks.is_idle)
        is_copied = (pairs == 0).any(axis=1) & (np.bincount(rank_of, minlength=ranks.size).min() == 0)
        self.shared_faces = np.flatnonzero(((pairs >= 0) & ~self._has_side).any(axis=1) | is_copied)
        self.halo = self.face_entities.take(self.shared_faces).halo()

    def parts(self) -> Parts:
        """Of a mesh of the share's cells, on the points of the whole. Groups are looked up in the whole."""
        whole, cells, faces, turned = self.whole.core.parts, self.cells, self.faces, ~self._has_side[:, 0]
        topology, cell_faces = whole.topology, whole.topology.cell_faces.take(cells)
        pairs = np.where(self._has_side, np.searchsorted(cells, topology.face_cells[faces]), -1)
        pairs[turned] = pairs[turned, ::-1]
        geometry = whole.geometry.take(cells, faces)
        geometry.face_normals[turned] *= -1
        own_topology = Topology(
            topology.cell_kinds[cells],
            topology.cell_vertices.take(cells),
            Ragged(cell_faces.offsets, np.searchsorted(faces, cell_faces.values)),
            reversed_where(topology.face_vertices.take(faces), turned),
            pairs,
        )
        groups, curving = (Groups("region"), Groups("face group")), whole.curving
        curving = curving.restricted(cells, faces, turned) if curving else None
        return Parts(whole.points, own_topology, geometry, whole.coordinate_error, *groups, curving)

    def own_rows(self, values: Array) -> Array:
        return values[self.cells]

    def own_faces(self, faces: Indices) -> Indices:
        return _found(self.faces, faces)[1]

    def find_cells(self, cells: Indices) -> tuple[Indices, Indices]:
        return _found(self.cells, cells)

    def whole_cells(self, values: Array, everywhere: bool = True) -> Array:
        return self.ranks.assemble(self.cells, values, self.whole.n_cells, everywhere)

    def whole_faces(self, values: Array, everywhere: bool = True) -> Array:
        return self.ranks.assemble(self.faces[self.owns], values[self.owns], self.whole.n_faces, everywhere)

    def whole_sides(self, values: Array) -> Array:
        faces, sides = np.nonzero(self._has_side)
        own = values[faces, sides * self._has_side[faces, 0]]
        whole = self.ranks.assemble(2 * self.faces[faces] + sides, own, 2 * self.whole.n_faces)
        return whole.reshape(-1, *values.shape[1:])

    def whole_field(self, field: Field) -> Field:
        def evaluate(cells: Indices, points: Floats) -> Floats:
            self.ranks.require_same("points", points)
            rows, own = self.find_cells(cells)
            found = field(own, points[rows])
            values = np.zeros((len(cells), *found.shape[1:]))
            values[rows] = found
            return self.ranks.sum(values)

        return evaluate
