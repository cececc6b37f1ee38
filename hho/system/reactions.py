"""Whose force is which, where supports and loads meet. Each force is in the reaction of one support."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats, Indices, summed_rows
from ..errors import InputError
from ..mesh.groups import listed_keys
from ..mesh.rows import NO_INDICES
from .boundary import Boundary
from .conditions import Dirichlet, Foundation, Roller
from .placement import Placement, held_marks, inner_faces, selected_marks
from .point_supports import mark_keys


def _supports_of_faces(boundary: Boundary) -> list[Placement]:
    """Of a vector field. What holds a scalar shares no face with another condition."""
    holding = [condition for condition, group in boundary.rigid_groups.items() if not group.is_free.all()]
    return [
        p
        for p in (boundary.placements if boundary.shape else ())
        if isinstance(p.condition, Dirichlet | Roller | Foundation) or p.condition in holding
    ]


def forces_meet(boundary: Boundary) -> bool:
    """Whether a support shares faces with another condition, so that the force through them is not its own."""
    if boundary.supports is not None or any(len(inner_faces(boundary.domain, c.on)) for c in boundary.conditions):
        return True
    if not (supports := _supports_of_faces(boundary)):
        return False
    if any(group.has_mass for group in boundary.rigid_groups.values()):  # its inertia is such a force
        return True
    counts = np.bincount(np.concatenate([p.faces for p in boundary.placements]))
    return boundary.domain.ranks.any(any((counts[p.faces] > 1).any() for p in supports))


class Reactions:
    """From this rank's parts of the forces `through` all faces onto the cells, and of those `applied` to the faces.

    These are the loads, and what springs and obstacles add. All arrays are (n_faces, components, nf).
    """

    def __init__(self, boundary: Boundary, through: Floats, applied: Floats, values: Floats) -> None:
        self._boundary, self._domain, self._values = boundary, boundary.domain, values
        self._row_faces, self._row_forces = NO_INDICES, through[:0]
        if (supports := boundary.supports) is not None:
            self._row_faces, forces = supports.forces((through - applied).reshape(len(through), -1)[supports.faces])
            self._row_forces = forces.reshape(len(forces), *through.shape[1:])
        self._through = through.copy()
        """Without the forces of the supports at points and on edges, which are those of their rows."""
        np.subtract.at(self._through, self._row_faces, self._row_forces)
        self._held = self._through - applied

    def _meant(self, key: Any, faces: Indices, supports: list[Placement]) -> list[int]:
        """The supports that name a place; or else those that have just its faces, or else all of its faces."""
        if named := [i for i, p in enumerate(supports) if key in listed_keys(p.condition.on)]:
            return named
        counts = [[len(faces), len(p.faces), len(np.intersect1d(faces, p.faces))] for p in supports]
        wanted, own, both = self._domain.ranks.sum(np.reshape(counts, (-1, 3))).T
        covers = (both == wanted) & (wanted > 0)
        return np.flatnonzero(covers & (own == wanted) if (covers & (own == wanted)).any() else covers).tolist()

    def _faces_of(self, key: Any) -> Indices:
        """This rank's, with those of a node set inside the mesh that are held."""
        domain = self._domain
        inner = domain.share.own_faces(inner_faces(domain, key))
        inner = inner[self._boundary.fixed[inner].any(axis=1)]
        return np.union1d(inner, domain.select_faces(key)) if selected_marks(domain, key)[0] else inner

    def _on_faces(self, keys: list[Any]) -> tuple[Indices, Floats]:
        boundary, share, supports = self._boundary, self._domain.share, _supports_of_faces(self._boundary)
        plain, chosen = NO_INDICES, dict[int, Indices]()
        for key in keys:
            faces = self._faces_of(key)
            for i in (meant := self._meant(key, faces, supports)):
                chosen[i] = np.union1d(chosen.get(i, NO_INDICES), np.intersect1d(faces, supports[i].faces))
            plain = plain if meant else np.union1d(plain, faces)
        forces, is_own = np.zeros_like(self._through), np.zeros(self._through.shape[:2], dtype=bool)
        every = np.unique(np.concatenate([plain, *chosen.values()]))
        # Of the supports that hold the same component of a face, the one with the fewest faces takes its force.
        sizes = self._domain.ranks.sum(np.array([share.owns[p.faces].sum() for p in supports], dtype=np.int64))
        for i in np.argsort(-sizes, kind="stable").tolist():
            placement, condition = supports[i], supports[i].condition
            # One without a place has no reaction of its own, and counts in those of all places.
            faces = np.intersect1d(every, placement.faces) if condition.on is None else chosen.get(i, NO_INDICES)
            if not isinstance(condition, Foundation):
                axes = (
                    boundary.axes_held_by(condition)
                    if isinstance(condition, Dirichlet)
                    else np.arange(boundary.components)
                )
                is_own[placement.faces[:, None], axes] = np.isin(placement.faces, faces)[:, None]
            elif len(faces := faces[share.owns[faces]]):
                pulls = self._values[faces].reshape(len(faces), 1, -1) @ boundary.spring_blocks(placement, faces)
                forces[faces] -= pulls.reshape(forces[faces].shape)
        forces += is_own[:, :, None] * self._held
        forces[plain] = self._through[plain]
        return every, forces[every]

    def of(self, on: Any) -> tuple[Indices, Floats]:
        """This rank's faces, and its part of the forces on them. Without `on` it is all that acts from outside."""
        domain, supports, rows = self._domain, self._boundary.supports, NO_INDICES
        if on is None:
            faces, rows = domain.select_faces(None), np.arange(len(self._row_faces))
            forces = self._through[faces]
        else:
            faces, forces = self._on_faces(listed_keys(on))
        for key in listed_keys(on):
            found = NO_INDICES if supports is None else supports.rows_at(mark_keys(*held_marks(domain, key)), key)
            rows = np.union1d(rows, found)
            if not domain.ranks.any(len(found) or len(self._faces_of(key))):
                raise InputError(f"no Dirichlet condition holds {key!r}, so these points or edges have no reaction")
        every, places = np.unique(np.append(faces, self._row_faces[rows]), return_inverse=True)
        return every, summed_rows(places, np.concatenate([forces, self._row_forces[rows]]), len(every))
