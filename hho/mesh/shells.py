"""Cells that each list their own faces: the form in which a mesh is checked and repaired."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Indices, Ragged, offsets_of, ranges
from ..checks import format_point
from ..errors import MeshError
from .rows import distinct, joined, replaced, sorted_set
from .shapes import KINDS, POLYGON, POLYHEDRON


@dataclass(frozen=True)
class Shells:
    """A side is a face as one cell sees it, with its normal outward. In 1D and 2D a cell's sides are in order."""

    points: Floats
    kinds: NDArray[np.uint8]
    numbers: Indices  # of the cells in the input, for messages
    vertices: Ragged
    side_offsets: Indices
    sides: Ragged
    origins: Indices | None = None  # for each side, the one it was part of before any repair

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def n_cells(self) -> int:
        return len(self.kinds)

    @cached_property
    def side_cells(self) -> Indices:
        return np.repeat(np.arange(self.n_cells), np.diff(self.side_offsets))

    def name(self, cell: int) -> str:
        """A cell as messages show it."""
        centre = self.points[self.vertices.row(cell)].mean(axis=0)
        return f"cell {self.numbers[cell]} ({KINDS[self.kinds[cell]]} near {format_point(centre)})"

    def refuse(self, cells: Indices, fault: str) -> None:
        """Raise an error about the first of the cells, if there is any."""
        if len(cells):
            others = len(sorted_set(cells)) - 1
            raise MeshError(f"{self.name(int(cells.min()))} {fault}" + (f" (and {others} more)" if others else ""))

    def take(self, cells: Indices) -> Shells:
        sides = ranges(self.side_offsets, cells)
        return Shells(
            self.points,
            self.kinds[cells],
            self.numbers[cells],
            self.vertices.take(cells),
            sides.offsets,
            self.sides.take(sides.values),
        )

    def with_sides_replaced(self, old: Indices, parents: Indices, new: Ragged, *, keep_kinds: bool = False) -> Shells:
        """Remove the sides `old`, and put each row of `new` where its parent, one of them, was."""
        kept = np.delete(np.arange(self.sides.n_rows), old)
        source = np.concatenate([kept, parents])
        order = np.argsort(source, kind="stable")
        rows = np.concatenate([kept, self.sides.n_rows + np.arange(new.n_rows)])[order]
        source = source[order]
        sides = joined([self.sides, new]).take(rows)
        side_offsets = offsets_of(np.bincount(self.side_cells[source], minlength=self.n_cells))
        kinds, changed = self.kinds.copy(), sorted_set(self.side_cells[old])
        if not keep_kinds:
            kinds[changed] = POLYGON if self.dim == 2 else POLYHEDRON
        if self.dim == 2:
            vertices = Ragged(side_offsets, sides.values[::2].copy())
        else:
            changed = changed[kinds[changed] == POLYHEDRON]
            own = ranges(side_offsets, changed)
            vertices = replaced(self.vertices, changed, vertices_of_polyhedra(sides.take(own.values), own.sizes))
        origins = source if self.origins is None else self.origins[source]
        return replace(self, kinds=kinds, vertices=vertices, side_offsets=side_offsets, sides=sides, origins=origins)


def vertices_of_polyhedra(faces: Ragged, face_counts: Indices) -> Ragged:
    cells = np.repeat(np.arange(len(face_counts)), face_counts)
    return distinct(np.repeat(cells, faces.sizes), faces.values, len(face_counts))


def concatenated(parts: list[Shells]) -> Shells:
    """The cells of all parts, in the order of their numbers."""
    if len(parts) == 1:
        return parts[0]
    shells = Shells(
        parts[0].points,
        np.concatenate([part.kinds for part in parts]),
        np.concatenate([part.numbers for part in parts]),
        joined([part.vertices for part in parts]),
        offsets_of(np.concatenate([np.diff(part.side_offsets) for part in parts])),
        joined([part.sides for part in parts]),
    )
    return shells if (np.diff(shells.numbers) > 0).all() else shells.take(np.argsort(shells.numbers))
