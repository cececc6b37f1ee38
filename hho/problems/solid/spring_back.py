"""The stabilization relaxes as a spring that softens, so it has no memory of its own.

After a long creep, the cells keep their jumps on unloading only if their strains hold them. In a coarse mesh they
may not.
"""

from __future__ import annotations

import numpy as np

from ...materials.creep import Creep
from ...system.resolution import remedy
from .state import SolidState

_UNLOADED, _CLOSED = 0.5, 0.5  # the shares of the load and of the jumps that are left


class SpringBack:
    """It is shown the states of a run in turn."""

    def __init__(self) -> None:
        self._last = 0.0, 0.0, 0.0, 0.0

    def __call__(self, state: SolidState) -> str | None:
        equations, now = state._equations, state._equilibrium
        creeps, relief = equations.form.materials.by_cell(lambda law: isinstance(law, Creep)), now.stabilization.relief
        if now.released is None or relief is None:
            return None
        energies = now.released[:, 1] * creeps
        square, relaxed = equations.ranks.sum(np.array([energies.sum(), energies @ relief]))
        load, jumps, share, elastic = self._last  # the last two are shares of the displacement
        self._last = equations.scales.norm(equations.loads(now.t)), square**0.5, now.locking, relaxed / (square or 1.0)
        if not (self._last[0] < _UNLOADED * load and self._last[1] < _CLOSED * jumps and share > 2 * elastic):
            return None
        return (
            f"the unloaded body gives back up to {share:.1%} of its creep, which is more than its elastic recovery of "
            f"about {elastic:.1e} of it. The mesh does not resolve the strain: {remedy(None)}"
        )
