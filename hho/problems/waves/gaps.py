"""The energy that a displacement saves by opening gaps between triangles or tetrahedra.

Their reconstruction can match nearly all that their faces hold, so the stabilization is blind to these gaps.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...system.estimate import Estimator, SolvedEquation
from .state import WaveState


class _BetweenCells(Estimator):
    def _add_supports(self, squares: Floats) -> None:
        """The displacement does not have the values of the conditions."""


def energy_of_gaps(state: WaveState) -> float:
    """Over all ranks, in the units of u . K u."""
    domain, faces, d = state.core.domain, state._motion.u.faces, state.core.mesh.dim
    stress = state._tensors[0].coefficients.reshape(domain.mesh.n_cells, 3, 3, -1)[:, :d, :d]
    no_loads, moduli = (0 * state.core.cells, 0 * faces), 2 * state._medium.mu[:, None, None] * np.eye(d)
    estimator = _BetweenCells(
        SolvedEquation(state.core.boundary, 0.0, state.core.potential, stress, *no_loads, faces, moduli)
    )
    return domain.ranks.sum(float(estimator.of_values()[state._medium.is_simplex].sum()))
