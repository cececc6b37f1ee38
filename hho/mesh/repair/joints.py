"""Which cells of a deck may be joined where they touch: those on hanging nodes, and the two surfaces of a tie."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Indices, Mask
from ...checks import format_point
from ..rows import components, distinct, joined, marks
from .boundary import Boundary
from .validity import Connected


class Joints(NamedTuple):
    bodies: Indices
    """For each cell of the input, a number that is the same for those that nodes connect before any tie."""
    ties: dict[str, tuple[Indices, Indices]]
    """The sides of the two surfaces, as they are numbered before any repair."""

    def are_of_one_body(self, mesh: Connected, one: Indices, other: Indices) -> Mask:
        """Of pairs of cells."""
        return np.asarray(self.bodies[mesh.shells.numbers[one]] == self.bodies[mesh.shells.numbers[other]])

    def _are_tied(self, mesh: Connected, one: Indices, other: Indices) -> Mask:
        """Of pairs of sides."""
        if (origins := mesh.shells.origins) is not None:
            one, other = origins[one], origins[other]
        tied = np.zeros(len(one), dtype=bool)
        for first, second in self.ties.values():
            tied |= (np.isin(one, first) & np.isin(other, second)) | (np.isin(one, second) & np.isin(other, first))
        return tied

    def allow(self, boundary: Boundary, pairs: Indices) -> Mask:
        """Of pairs of faces in contact. Hanging nodes make a patch of them whose two sides have a vertex in common."""
        loops = joined([boundary.loops.take(faces) for faces in pairs.T])
        pair = loops.row_of_values() % max(len(pairs), 1)
        shares = distinct(pair, loops.values, len(pairs)).sizes < np.bincount(pair, minlength=len(pairs))
        is_within = self.are_of_one_body(boundary.mesh, *boundary.cells[pairs].T)
        patches = components(boundary.loops.n_rows, *pairs[is_within].T)[pairs[:, 0]]
        hangs = is_within & marks(patches[is_within & shares], boundary.loops.n_rows)[patches]
        return hangs | self._are_tied(boundary.mesh, *boundary.sides[pairs].T)

    def remarks(self, mesh: Connected) -> list[str]:
        """Of the repaired mesh: where it has less than the ties ask for, or more."""
        return [*self._left_open(mesh), *self._joined_unasked(mesh)] if self.ties else []

    def _left_open(self, mesh: Connected) -> Iterator[str]:
        """One surface may be larger than the other, so a tie is complete once either has no face on the boundary."""
        faces, is_open = mesh.topology.cell_faces.values, mesh.topology.face_cells[:, 1] < 0
        origins = np.arange(len(faces)) if mesh.shells.origins is None else mesh.shells.origins
        for name, surfaces in self.ties.items():
            first, second = (np.unique(faces[np.isin(origins, sides)]) for sides in surfaces)
            left = min(first[is_open[first]], second[is_open[second]], key=len)
            if is_open[np.intersect1d(first, second)].all():
                outcome = "joins no faces"
            elif len(left):
                outcome = f"leaves {len(left)} faces free, as near {format_point(mesh.geometry.face_centres[left[0]])}"
            else:
                continue
            yield (
                f"{name} {outcome}. Faces are joined only where they have the same corners, or tile each other and "
                "are flat (in 2D, nearly so): mesh both surfaces alike"
            )

    def _joined_unasked(self, mesh: Connected) -> list[str]:
        """Faces with the same vertices are one, so ties that hold all the corners of two faces join them."""
        faces = mesh.topology.cell_faces.values
        order = np.argsort(faces, kind="stable")
        at = np.flatnonzero(np.diff(faces[order]) == 0)
        sides = np.column_stack([order[at], order[at + 1]])
        sides = sides[~self.are_of_one_body(mesh, *mesh.shells.side_cells[sides].T)]
        for first, second in ((0, 0), (0, 1), (1, 1)):  # a surface lists either side of such a face
            sides = sides[~self._are_tied(mesh, sides[:, first], sides[:, second])]
        if not len(sides):
            return []
        return [
            f"{len(sides)} faces that are in no tie are joined too, as ties hold all their corners; the first is near "
            f"{format_point(mesh.geometry.face_centres[faces[sides[0, 0]]])}. To leave them free, mesh them more finely"
        ]
