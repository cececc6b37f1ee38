"""Whether a mesh resolves an eigenvector.

The stabilization's share of its energy is by how much, relatively, its eigenvalue follows the stabilization's weight.
For a true mode that vanishes like the error itself. A false one has little other energy.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from ..errors import SolverWarning, outside_level

FALSE_SHARE, _DOUBTFUL_SHARE = 0.5, 0.05


def warn_if_unresolved(shares: Sequence[float], name: str, values: Sequence[float], weight: float | None) -> None:
    if doubtful := [i for i, share in enumerate(shares) if share > _DOUBTFUL_SHARE]:
        remedy = "refine the mesh or raise the degree" + (", and leave stabilization_weight unset" if weight else "")
        warnings.warn(
            f"{len(doubtful)} of the {len(shares)} modes are not resolved, the first at index {doubtful[0]}, with the "
            f"{name} {values[doubtful[0]]:.6g}. They may be far off, or be modes of the stabilization: {remedy}",
            SolverWarning,
            stacklevel=outside_level(),
        )
