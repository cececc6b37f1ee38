"""The local matrices as plain NumPy arrays, in the book's order of unknowns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Indices
from ..runtime.memory import require_memory
from ..runtime.threads import run_all
from .batch import CellBatch
from .diffusion_form import DiffusionForm
from .discretization import Batch


@dataclass(frozen=True)
class LocalOperators:
    """The local matrices of n cells with m faces each.

    The N = nc + m nf local unknowns are the cell's, then those of faces[:, 0], of faces[:, 1], and so on,
    in the bases `Space.cell_basis` and `Space.face_basis`.

    >>> space.local_operators()[0].matrix.shape
    """

    cells: Indices
    """(n,)"""
    faces: Indices
    """(n, m)"""
    reconstruction: Floats
    """(n, dim P^(k+1), N): the potential R v, with its mean value."""
    gradient: Floats
    """(n, dim, monomials, N): the full gradient in P^k, or the Raviart-Thomas one in P^(k+1) if the space has it."""
    consistency: Floats
    """(n, N, N): (conductivity grad R v, grad R w), or the same with the gradient that the space names."""
    stabilization: Floats
    """(n, N, N), with its weights."""
    condensed: Floats
    """(n, m nf, m nf): `matrix` after elimination of the cell unknowns."""

    @property
    def matrix(self) -> Floats:
        """(n, N, N): consistency + stabilization."""
        return self.consistency + self.stabilization


def _operators(form: DiffusionForm, group: Batch) -> LocalOperators:
    domain, size = form.domain, form.domain.local_size(group)

    def compute(cells: Batch) -> list[Floats]:
        batch = CellBatch(form, cells)
        return [batch.reconstruction, batch.gradient, batch.consistency, batch.stabilization, batch._condensed()]

    require_memory(16.0 * len(group.cells) * size * (3 * size + 4 * domain.potential_size), "the local operators")
    batches = domain.batches_of(group.cells)
    order = np.argsort(np.concatenate([batch.cells for batch in batches])) if domain.curving else slice(None)
    parts = zip(*run_all(compute, batches), strict=True)
    return LocalOperators(group.cells, domain.faces_of(group), *(np.concatenate(part)[order] for part in parts))


def local_operators(form: DiffusionForm) -> list[LocalOperators]:
    counts = form.domain.mesh.core.topology.cell_faces.sizes
    return [_operators(form, Batch(np.flatnonzero(counts == m), int(m))) for m in np.unique(counts)]
