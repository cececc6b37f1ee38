"""The check of a solver's result. A solver may report success on a singular matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..errors import NotPositiveDefiniteError
from ..parallel.ranks import ALONE, Ranks
from .statistics import Statistics, timed

_GOOD_RESIDUAL = 1e-9
_WORST_CORRECTION = 1e-4


class Checkable(Protocol):
    @property
    def scales(self) -> Floats:
        """sqrt |diagonal|"""

    def residual(self, x: Floats, rhs: Floats) -> Floats: ...


def _relative_size(vectors: Floats, references: Floats, weights: Floats, ranks: Ranks) -> float:
    """The largest |weights vector| / |weights reference| over the rows."""
    scale = ranks.max(np.abs(references).max(axis=1, keepdims=True, initial=np.finfo(float).tiny))
    squares = np.array([np.square(rows / scale * weights).sum(axis=1) for rows in (vectors, references)])
    sizes, wholes = np.sqrt(ranks.sum(squares))
    return float((sizes / np.where(wholes > 0, wholes, 1.0)).max())


def checked_solve(
    solve: Callable[[Floats], Floats],
    matrix: Checkable,
    rhs: Floats,
    tolerance: float,
    statistics: Statistics,
    ranks: Ranks = ALONE,
) -> Floats:
    """Where the residual is poor, iterative refinement tells an ill-conditioned matrix from a singular one."""
    with timed(statistics.seconds, "solve"):
        x = solve(rhs)
        for attempt in range(4):
            residual = matrix.residual(x, rhs)
            statistics.residual = _relative_size(residual, rhs, 1 / matrix.scales, ranks)
            if statistics.residual <= max(_GOOD_RESIDUAL, 1e3 * tolerance):
                return x
            if not np.isfinite(statistics.residual):
                break
            correction = solve(residual)
            x += correction
            if _relative_size(correction, x, matrix.scales, ranks) <= max(_WORST_CORRECTION / 10**attempt, tolerance):
                statistics.residual = _relative_size(matrix.residual(x, rhs), rhs, 1 / matrix.scales, ranks)
                return x
    raise NotPositiveDefiniteError(
        f"the system is singular, or too ill-conditioned for double precision: {statistics.solver} left a "
        f"relative residual of {statistics.residual:.1e}"
    )
