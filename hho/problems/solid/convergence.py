"""When Newton's method has converged or failed, and what the failure has shown."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...system.cells import Unknowns
from .equations import Equations, Evaluation, Frozen
from .equilibrium import Equilibrium, Increment

_SETTLED, _STALLED = 1e-6, 1e-4  # corrections, relative to the displacement
_DOUBT = 100.0  # of the estimate of round-off, which is all that can stall linear equations
ILL_CONDITIONED = "The body is too slender, or its stiffness too uneven, for double precision"


class Settings(NamedTuple):
    tolerance: float
    max_iterations: int
    max_cuts: int


class NoConvergenceError(Exception):
    pass


class Monitor:
    """Watches one attempt.

    Where rounding the unknowns unbalances the forces by more than the tolerance, as in stiff or slender parts, the
    forces cannot tell whether the soft motions have converged. There the corrections decide.
    """

    def __init__(self, equations: Equations, settings: Settings, start: Equilibrium, record: Increment) -> None:
        self._equations, self._settings, self._record = equations, settings, record
        self._start_size, self._start_scale = equations.scales.size(start.u), start.force_scale
        self._sizes: list[float] = []
        self._corrections, self._most = [np.inf, np.inf], settings.max_iterations
        self.force_scale, self.is_at_round_off = start.force_scale, False
        self.farthest = 0.0
        """The largest correction."""
        self.has_climbed = False
        """Whether a correction has raised the energy, which only an indefinite tangent allows."""
        self.first: Unknowns | None = None
        """The predicted displacement."""
        self.last: Unknowns | None = None
        """The latest displacement."""

    @property
    def correction(self) -> float:
        """The last one, relative to the displacement."""
        return self._corrections[-1]

    def allow_for(self, frozen: Frozen) -> None:
        """A thermal strain sets a scale of the forces, though it may cause none."""
        self._start_scale = max(self._start_scale, self._equations.scales.thermal_force(frozen.temperature))

    def extend(self) -> None:
        """The iterations so far have solved a smoothed problem, and the next one may take as many again."""
        self._most = min(len(self._sizes) - 1 + self._settings.max_iterations, 4 * self._settings.max_iterations)

    def forget_corrections(self) -> None:
        """They were those of other equations."""
        self._corrections = [np.inf, np.inf]

    def note(self, u: Unknowns, change: Unknowns) -> None:
        """A whole correction, before any line search."""
        size = self._equations.scales.size(change)
        self.farthest = max(self.farthest, size)
        self._corrections.append(size / (max(self._start_size, self._equations.scales.size(u), size) or 1.0))

    def has_converged(self, u: Unknowns, evaluation: Evaluation, loads: Unknowns) -> bool:
        """It raises NoConvergenceError if the iterations are spent, or are going astray."""
        equations, record, sizes, self.last = self._equations, self._record, self._sizes, u
        unbalance, self.first = evaluation.unbalance(loads), self.first or u
        internal = equations.scales.norm(Unknowns(evaluation.forces.cells, evaluation.forces.sides[:, 0]))
        self.force_scale = max(self._start_scale, internal, equations.scales.norm(loads))
        sizes.append(equations.scales.norm(evaluation.free_part(unbalance)))
        record.residuals.append(sizes[-1] / (self.force_scale or 1.0))
        if sizes[-1] <= self._settings.tolerance * self.force_scale:
            return True
        has_stalled = equations.is_linear and len(sizes) > 2 and sizes[-1] > 0.3 * sizes[-2]
        self.is_at_round_off = (
            sizes[-1]
            <= equations.scales.round_off(u, evaluation.stabilization, evaluation.responses) * _DOUBT**has_stalled
        )
        before, last = self._corrections[-2:]
        if self.is_at_round_off and (last <= _SETTLED or 0.7 * before <= last <= _STALLED):
            return True
        is_lost = len(sizes) > 6 and min(sizes[-3:]) > 3 * max(sizes[:2]) and not self.is_at_round_off
        if is_lost or len(sizes) > self._most or not np.isfinite(sizes[-1]):
            place = equations.scales.worst_place(evaluation.free_part(unbalance))
            raise NoConvergenceError(
                f"after {len(sizes) - 1} iterations the relative unbalance is "
                f"{record.residuals[-1]:.1e}, and largest at {place}"
            )
        return False

    def hint(self) -> str | None:
        """What the iterations themselves say about their failure."""
        if len(self._sizes) <= self._most:
            return None
        if self.is_at_round_off and np.isfinite(self.correction):
            return f"That is round-off, yet u still changes by {self.correction:.0e} of its size. {ILL_CONDITIONED}"
        if all(after < 0.7 * before for before, after in pairwise(self._sizes[-3:])):
            return "The iterations were cut short while they still gained: raise max_iterations"
        return None
