"""Curved walls on which the fluid slips.

A `Roller` holds the moments of v_F . n against the polynomials of its face, and on a curved face a cell's pressure is
not one of those. So the motions that the wall leaves free would seem to cross it, and a high pressure would drive them.
Nothing crosses the true wall: the divergence therefore sees only the part of v_F that is held.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices
from ...mesh.rows import NO_INDICES
from ...space.batch import CellBatch
from ...system.boundary import Boundary
from ...system.conditions import Roller


class Slip:
    """Of one assembly. The book's scheme, `is_trace`, has no such faces."""

    def __init__(self, boundary: Boundary, is_trace: bool) -> None:
        self._domain, rolling = boundary.domain, [] if is_trace else boundary.of_kind(Roller)
        faces = np.unique(np.concatenate([NO_INDICES, *(faces for _, faces in rolling)]))
        self._faces = faces[self._domain.is_bent[faces]]
        self._free = boundary.free_projectors(self._faces, wide=True)
        self._left_out: list[tuple[Indices, Floats]] = []

    def leave_out(self, batch: CellBatch, tested: Floats) -> None:
        """Take the free motions out of the tested divergence (n, dim P^k, d N). Any thread may call it."""
        rows, places = np.nonzero(np.isin(batch.core.faces, self._faces))
        if not len(rows):
            return
        faces, by_component = batch.core.faces[rows, places], batch.size * np.arange(self._domain.mesh.dim)
        own = (batch.cell_size + by_component[:, None] + np.arange(batch.face_size)).ravel()
        at = rows[:, None], slice(None), own + batch.face_size * places[:, None]
        parts = self._free[np.searchsorted(self._faces, faces)] @ tested[at]
        tested[at] -= parts
        self._left_out.append((faces, parts))

    def add_forces(self, forces: Floats, pressure: Floats) -> None:
        """The wall takes up the force that was left out, so reactions balance. forces: (n_faces, 2, d, nf)."""
        for faces, parts in self._left_out:
            pushes = parts @ pressure[self._domain.mesh.face_cells[faces, 0], :, None]
            forces[faces, 0] -= pushes.reshape(len(faces), *forces.shape[2:])

    def held_part(self, face_values: Floats) -> Floats:
        """The values (n_faces, d, nf) without the free motions of these faces."""
        values, own = face_values.copy(), face_values[self._faces]
        values[self._faces] -= (self._free @ own.reshape(*self._free.shape[:2], 1)).reshape(own.shape)
        return values
