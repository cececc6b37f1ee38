"""Warnings of what a mesh, or double precision on it, cannot resolve.

The stabilization's share of the energy of a mode is by how much, relatively, its eigenvalue follows the
stabilization's weight. For a true mode that vanishes like the error itself. A false one has little other energy.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import SolverWarning, warn
from ..space.discretization import Discretization

FALSE_SHARE, DOUBTFUL_SHARE = 0.5, 0.05
_LOCKING_SAG = 2.0
_TRUSTED = 2e-3  # the share of round-off in an energy


def remedy(weight: float | None) -> str:
    return "refine the mesh or raise the degree" + (", and leave stabilization_weight unset" if weight else "")


def _warn_of_sag(domain: Discretization, limit: float, effect: str) -> None:
    if domain.share.whole.core.curving is None:
        return
    measures = domain.mesh.cell_measures
    sagging, whole = domain.ranks.sum(np.array([measures[domain.shape.sags > limit].sum(), measures.sum()]))
    if sagging > 0.1 * whole:
        warn(
            f"{sagging / whole:.0%} of the body is in cells that sag by {effect}: take degree {domain.degree + 1}, "
            "or shorter cells along the curve"
        )


def warn_of_sagging_solid(domain: Discretization) -> None:
    if domain.degree == 1:
        _warn_of_sag(domain, _LOCKING_SAG, "more than their thickness. At degree 1 they are far too stiff in bending")


def warn_of_sagging_film(domain: Discretization) -> None:
    """Beyond this sag, the force on a journal in its bearing was found to be off by several percent."""
    limit = max(1.5, domain.degree**2)
    effect = f"over {limit / 2:g} times their thickness. At degree {domain.degree} the flow along them may be far off"
    _warn_of_sag(domain, limit, effect)


def warn_if_unresolved(shares: Sequence[float], kind: str, name: str, values: Sequence[float], weight: Any) -> None:
    """The `kind` is "modes" or "responses", each of which has a value, such as its frequency."""
    if doubtful := [i for i, share in enumerate(shares) if share > DOUBTFUL_SHARE]:
        warn(
            f"{len(doubtful)} of the {len(shares)} {kind} are not resolved, the first at the {name} "
            f"{values[doubtful[0]]:.6g} (index {doubtful[0]}). They may be far off, or stem from the stabilization: "
            + remedy(weight),
            SolverWarning,
        )


def warn_of_round_off(share: float, what: str) -> None:
    if share > _TRUSTED:
        warn(
            f"round-off may have changed {what} by {share:.0e} of their size: the motion strains the cells too little "
            "for double precision, as it does in a very slender or nearly incompressible body on small cells",
            SolverWarning,
        )
