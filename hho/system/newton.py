"""Newton's method for any problem: its loop, its line search, when it has converged, and what a failure has shown."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..checks import checked_tolerance, is_integer
from ..errors import InputError, NotPositiveDefiniteError, SolverError
from ..runtime.ranks import Ranks
from .cells import Unknowns

_SETTLED, _STALLED = 1e-6, 1e-4  # corrections, relative to the unknowns
_DOUBT = 100.0  # of the estimate of round-off, once the unbalance has stopped falling
_SEARCHES = 6


class InadmissibleError(Exception):
    """The equations cannot be evaluated at these unknowns."""


class NoConvergenceError(Exception):
    pass


FAILURES = InadmissibleError, NotPositiveDefiniteError, NoConvergenceError
"""What a shorter step may mend."""


class Settings(NamedTuple):
    tolerance: float
    max_iterations: int
    max_cuts: int


def checked_settings(tolerance: Any, max_iterations: Any, max_cuts: Any) -> Settings:
    tolerance = checked_tolerance(tolerance)
    for name, value in (("max_iterations", max_iterations), ("max_cuts", max_cuts)):
        if not is_integer(value) or value < 0:
            raise InputError(f"{name} must be an integer that is not negative, not {value!r}")
    return Settings(tolerance, max_iterations, max_cuts)


@dataclass
class Increment:
    """One attempt to reach a time."""

    t: float
    """The time aimed at."""
    residuals: list[float] = field(default_factory=list)
    """The unbalance after the predictor and after each iteration, relative to the largest forces of the run.

    If a solid solves the step again with a relieved stabilization, they are those of that second solve.
    """
    step_lengths: list[float] = field(default_factory=list)
    """The share of each iteration's correction that the line search took."""
    failure: str | None = None
    """Why it was given up; None if the run went on from it."""


@contextmanager
def attempting(ranks: Ranks, history: list[Increment]) -> Iterator[None]:
    """All ranks leave an attempt alike, and the last record of the history notes why it has failed."""
    try:
        with ranks.together("Newton's method"):
            yield
    except (*FAILURES, SolverError) as error:
        history[-1].failure = str(error)
        raise


class Residual(NamedTuple):
    """Norms at one iterate."""

    size: float
    scale: float  # of the forces that should cancel
    round_off: Callable[[], float]
    worst_place: Callable[[], str]


class Monitor:
    """Watches one attempt, which starts from unknowns of `start_size` and forces of `force_scale`.

    Where rounding the unknowns unbalances the forces by more than the tolerance, as in stiff or slender parts, the
    forces cannot tell whether the soft motions have converged. There the corrections decide.

    resolution: the size of the unknowns that round-off alone may cause, even if nothing loads the body.
    """

    def __init__(
        self,
        settings: Settings,
        record: Increment,
        size_of: Callable[[Unknowns], float],
        start_size: float,
        force_scale: float = 0.0,
        is_linear: bool = False,
        resolution: float = 0.0,
    ) -> None:
        self._settings, self.record, self._size_of, self._is_linear = settings, record, size_of, is_linear
        self._start_size, self._start_scale, self._resolution = start_size, force_scale, resolution
        self._is_below_resolution = False
        self._sizes: list[float] = []
        self._corrections, self._most = [np.inf, np.inf], settings.max_iterations
        self.force_scale, self.is_at_round_off = force_scale, False
        self.farthest = 0.0
        """The largest correction."""
        self.has_climbed = False
        """Whether a correction has raised the energy, which only an indefinite tangent allows."""
        self.first: Unknowns | None = None
        """The predicted unknowns."""
        self.last: Unknowns | None = None
        """The latest ones."""

    @property
    def correction(self) -> float:
        """The last one, relative to the unknowns."""
        return self._corrections[-1]

    def allow_for(self, force_scale: float) -> None:
        self._start_scale = max(self._start_scale, force_scale)

    def extend(self) -> None:
        """The iterations so far have solved a smoothed problem, and the next one may take as many again."""
        self._most = min(len(self._sizes) - 1 + self._settings.max_iterations, 4 * self._settings.max_iterations)

    def forget_corrections(self) -> None:
        """They were those of other equations."""
        self._corrections = [np.inf, np.inf]

    def note(self, u: Unknowns, change: Unknowns) -> None:
        """A whole correction, before any line search."""
        size = self._size_of(change)
        self.farthest, self._is_below_resolution = max(self.farthest, size), size <= self._resolution
        self._corrections.append(size / (max(self._start_size, self._size_of(u), size) or 1.0))

    def has_converged(self, u: Unknowns, residual: Residual) -> bool:
        """It raises NoConvergenceError if the iterations are spent, or are going astray."""
        record, sizes, self.first, self.last = self.record, self._sizes, self.first or u, u
        self.force_scale = max(self._start_scale, residual.scale)
        sizes.append(residual.size)
        record.residuals.append(sizes[-1] / (self.force_scale or 1.0))
        if sizes[-1] <= self._settings.tolerance * self.force_scale:
            return True
        before, last = self._corrections[-2:]
        # Across a correction this small, nonlinear equations are linear too, and only round-off can stall those.
        is_linear = self._is_linear or last <= _SETTLED or self._is_below_resolution
        has_stalled = is_linear and len(sizes) > 2 and sizes[-1] > 0.3 * sizes[-2]
        self.is_at_round_off = sizes[-1] <= residual.round_off() * _DOUBT**has_stalled
        is_noise = 0.7 * before <= last and (last <= _STALLED or self._is_below_resolution)
        if self.is_at_round_off and (last <= _SETTLED or is_noise):
            return True
        is_lost = len(sizes) > 6 and min(sizes[-3:]) > 3 * max(sizes[:2]) and not self.is_at_round_off
        if is_lost or len(sizes) > self._most or not np.isfinite(sizes[-1]):
            raise NoConvergenceError(
                f"after {len(sizes) - 1} iterations the relative unbalance is "
                f"{record.residuals[-1]:.1e}, and largest at {residual.worst_place()}"
            )
        return False

    @property
    def is_gaining(self) -> bool:
        """Whether the unbalance still falls; or, where that is round-off, the corrections."""
        sizes = self._corrections[2:] if self.is_at_round_off else self._sizes
        return all(after < 0.7 * before for before, after in pairwise(sizes[-3:]))

    def hint(self) -> str | None:
        """What the iterations themselves say about their failure."""
        if len(self._sizes) <= self._most:
            return None
        if self.is_gaining:
            return "The iterations were cut short while they still gained: raise max_iterations"
        if self.is_at_round_off:
            return f"That is round-off, yet u still changes by {self.correction:.0e} of its size"
        return None


class Iterate(Protocol):
    """The unknowns `u` of a problem, with its equations evaluated there."""

    u: Unknowns

    @property
    def is_provisional(self) -> bool:
        """Whether the equations only stand in for the true ones."""

    def residual(self) -> Residual: ...

    def correction(self, has_converged: bool, length: float) -> tuple[Unknowns, float] | None:
        """After a line search of that length: a change, and its work with the unbalance; or None to start over."""

    def try_from(self, start: Unknowns, length: float, change: Unknowns) -> float:
        """Go to start + length change, and return the work of the change with the unbalance there."""


def _search(iterate: Iterate, change: Unknowns, slope: float) -> float:
    """Shorten the change until it is admissible and, if it lowers an energy, does not overshoot its minimum."""
    start, length, low, high = iterate.u, 1.0, (0.0, slope), None
    for remaining in range(_SEARCHES, -1, -1):
        try:
            here = iterate.try_from(start, length, change)
        except InadmissibleError:
            if not remaining:
                raise
            length = (low[0] + length) / 2
            continue
        if not remaining or slope <= 0 or abs(here) <= 0.7 * slope or (here > 0 and high is None):
            return length
        low, high = ((length, here), high) if here > 0 else (low, (length, here))
        assert high is not None
        length = low[0] + (high[0] - low[0]) * float(np.clip(low[1] / (low[1] - high[1]), 0.2, 0.8))
    raise AssertionError("the last search returns or raises")


def converge(iterate: Iterate, monitor: Monitor) -> None:
    """It raises one of `FAILURES` if it cannot."""
    length = 1.0
    while not (has_converged := monitor.has_converged(iterate.u, iterate.residual())) or iterate.is_provisional:
        if (found := iterate.correction(has_converged, length)) is None:
            length = float(has_converged)
            continue
        monitor.note(iterate.u, found[0])
        slope = 0.0 if monitor.is_at_round_off else found[1]
        monitor.has_climbed |= slope < 0
        monitor.record.step_lengths.append(length := _search(iterate, found[0], slope))
