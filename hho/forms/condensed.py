"""The cell side of static condensation, shared by all problems: loads in, cell unknowns out."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..discretization import Batch, Discretization, allocate
from ..kernels.condensation import apply_condensed, condense_loads, recover


class CellFactors:
    """The factors of every cell, by batch, as `kernels.condensation` describes them; a form fills them."""

    def __init__(self, discretization: Discretization, batches: list[Batch], components: int = 1) -> None:
        self._discretization, self.batches = discretization, batches
        self._components, self._face_size = components, components * discretization.face_size
        self.arrays = allocate(
            batches,
            lambda batch: (components * discretization.local_size(batch), components * discretization.cell_size),
        )

    def condense(self, loads: Floats, start: Floats | None = None) -> Floats:
        """-A_FT A_TT^-1 loads, for loads (n_cells, p, nc), by face and side: (n_faces, 2, p, nf); added to `start`."""
        own, p = self._discretization, loads.shape[1]
        sides = np.zeros((own.mesh.n_faces, 2, p, self._face_size)) if start is None else start
        if loads.any():
            own.for_batches(
                lambda i, batch: condense_loads(
                    self.arrays[i], own.incidence, batch.cells, loads, sides, own.scratch(batch, p, self._components)
                ),
                self.batches,
            )
        return sides

    def recover(self, loads: Floats, face_values: Floats) -> Floats:
        """A_TT^-1 (loads - A_TF face_values)."""
        own, out = self._discretization, np.empty_like(loads)
        own.for_batches(
            lambda i, batch: recover(
                self.arrays[i],
                own.incidence,
                batch.cells,
                loads,
                face_values,
                out,
                own.scratch(batch, loads.shape[1], self._components),
            ),
            self.batches,
        )
        return out


def subtract_condensed(
    discretization: Discretization, batch: Batch, matrices: Floats, face_values: Floats, sides: Floats
) -> None:
    """sides -= (the batch's condensed matrices) face_values."""
    work = discretization.scratch(batch, face_values.shape[1])
    apply_condensed(matrices, discretization.incidence, batch.cells, face_values, sides, work)
