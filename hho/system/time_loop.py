"""The loop over time steps, with its sensors, for any problem."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import count, pairwise
from typing import Any, Generic, NamedTuple, Protocol

import numpy as np

from ..arrays import Floats, Indices, summed_rows
from ..checks import checked_count, real_number
from ..errors import InputError, SolverError, warn
from ..mesh.rows import NO_INDICES
from ..runtime.progress import progress_bar
from ..solvers.statistics import Statistics, timed
from ..space.discretization import Discretization
from ..space.field import checked_points
from .halving import Halving, Step
from .run import Kind, Run

_MOST_STEPS = 1e14  # beyond it, double precision hardly tells the time of a step from that of the next


class Traces(NamedTuple):
    """What the sensors have recorded, at every step so far, from the cell unknowns.

    >>> *_, last = waves.steps(dt=1e-8, end=3e-8, sensors=[(1, 1)])
    >>> t, displacements, velocities = last.traces
    """

    t: Floats
    """(steps,)"""
    displacement: Floats
    """(steps, sensors, dim), or (steps, sensors) in acoustics."""
    velocity: Floats
    """Likewise."""


def step_count(span: float, dt: float) -> int:
    if span > _MOST_STEPS * dt:
        raise InputError(f"dt = {dt:g} is too short: a span of {span:g} would take more than {_MOST_STEPS:g} steps")
    return int(np.ceil(span / dt - 1e-9))


def even_times(first: float, end: float, count: int) -> Iterator[float]:
    """The times of `count` equal steps, with the first. Each is computed when it is asked for."""
    yield from (first + index * ((end - first) / count) for index in range(count))
    yield end


def sample_times(t: float) -> list[float]:
    """For a fingerprint of the data up to a time. Later states of a run share most of them."""
    return [0.0, t, *(1.2 ** (np.floor(np.log(t) / np.log(1.2)) - np.arange(50)) if t > 0 else ())]


class Sensors:
    """A sensor between cells reads their mean. `cells` are this rank's, once for each sensor that they touch."""

    def __init__(self, domain: Discretization, points: Floats, degree: int) -> None:
        self._ranks, self.count = domain.ranks, len(points)
        domain.ranks.require_same("points", points)
        rows, cells = domain.share.whole.core.locate_all(points) if len(points) else (NO_INDICES, NO_INDICES)
        own, self.cells = domain.share.find_cells(cells)
        self._rows: Indices = rows[own]
        values = domain.cells.monomial_values(self.cells, points[self._rows], degree)
        self.monomials = values / np.bincount(rows)[self._rows, None]
        """(cells, monomials) at the sensors, times each cell's share."""

    def summed(self, parts: Floats) -> Floats:
        """From what each of the cells gives, the readings (sensors, ...)."""
        readings = summed_rows(self._rows, parts, self.count)
        return self._ranks.sum(readings) if self.count else readings


class _Rows:
    """Arrays that grow by a row at each step. What was handed out stays as it is."""

    def __init__(self, past: Sequence[Floats]) -> None:
        self._arrays, self._count = list(past), len(past[0])

    def append(self, *rows: Any) -> None:
        if self._count == len(self._arrays[0]):
            self._arrays = [np.concatenate([a, np.empty((len(a) + 64, *a.shape[1:]))]) for a in self._arrays]
        for array, row in zip(self._arrays, rows, strict=True):
            array[self._count] = row
        self._count += 1

    def so_far(self) -> list[Floats]:
        return [array[: self._count] for array in self._arrays]


class Stepper(Protocol):
    """It holds the present unknowns of a run."""

    def steps(self) -> Iterator[float]:
        """Take a step for each time that is yielded."""

    def readings(self) -> Sequence[Floats]:
        """Read the sensors: an array (sensors, ...) for each quantity."""

    def state(self, t: float, traces: list[Floats]) -> Any:
        """Make the present state. The traces are the times so far, and each quantity at them."""


class TimeLoop(Generic[Kind]):
    """A run from the time `first` to `end`, whose states have `traces` at the `points`. It checks what users give."""

    def __init__(self, run: Run[Kind], dt: Any, end: Any, every: Any, sensors: Any) -> None:
        self.run, self.dt, self.first = run, dt, run.start.t if run.start else 0.0
        self.statistics, self._past = Statistics(), getattr(run.start, "traces", None)
        self._every, self.end = checked_count(every, "every"), real_number(end, "end")
        self.points = checked_points(sensors, run.placed.space.mesh).copy()
        if dt is not None and real_number(dt, "dt") <= 0:
            raise InputError(f"dt must be positive, not {dt}")
        if self.end < self.first:
            raise InputError(f"end = {self.end:g} lies before the start, t = {self.first:g}")
        self.count = 0 if dt is None else step_count(self.end - self.first, dt)
        if self._past and (recorded := self._past[1].shape[1]) != len(self.points):
            if recorded and len(self.points):
                raise InputError(f"the run so far has {recorded} sensors, not {len(self.points)}")
            self._past = None
        before = run.start._sensors if run.start and self._past else None
        if before is not None and not np.allclose(before, self.points, rtol=1e-12, atol=0):
            warn(
                f"the sensors have moved at t = {self.first:g}, so their traces join those of other points", UserWarning
            )

    def evenly(self, go: Callable[[float, float, float], None], max_cuts: int) -> Iterator[float]:
        """The times after equal steps of at most dt. A step that fails is taken in halves, at most so many times over.

        go(t, length, until) takes a step, or raises one of Newton's `FAILURES` and leaves the unknowns as they were.
        """

        def attempt(_: None) -> Step:
            go(halving.t, halving.share * ((self.end - self.first) / self.count), halving.until)
            return Step(None)

        for t, until in pairwise(even_times(self.first, self.end, self.count)):
            halving = Halving(t, until, max_cuts, on_grid=True)
            yield max(halving.times(attempt, None))

    def states(self, stepper: Stepper) -> Iterator[Kind]:
        """The first state unless the run has a start, then every so many, and the last."""
        return self.run.saving("steps", self._states(stepper))

    def _state(self, stepper: Stepper, t: float, traces: _Rows) -> Kind:
        state: Kind = stepper.state(t, traces.so_far())
        state._sensors = self.points
        return state

    def _states(self, stepper: Stepper) -> Iterator[Kind]:
        now, times, readings, state = self.first, stepper.steps(), stepper.readings(), self.run.start
        traces = _Rows(
            [a[:-1].copy() for a in self._past] if self._past else [np.empty(0), *(r[None][:0] for r in readings)]
        )
        traces.append(now, *readings)
        if state is None:
            yield (state := self._state(stepper, now, traces))
        with progress_bar("time steps", self.end - now, self.run.progress) as advance:
            try:
                for index in count(1):
                    with timed(self.statistics.seconds, "steps"):
                        t = next(times, None)
                    if t is None:
                        return
                    advance(t - now)
                    traces.append(now := t, *stepper.readings())
                    if index % self._every == 0 or t == self.end:
                        yield (state := self._state(stepper, t, traces))
            except SolverError as error:
                error.state = state
                raise
