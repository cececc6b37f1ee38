"""The loop over time steps, with its sensors, for waves and for heat."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeVar

import numpy as np

from ..arrays import Floats, Indices
from ..checks import checked_count, real_number
from ..errors import InputError, SolverError
from ..mesh.rows import NO_INDICES
from ..runtime.progress import progress_bar
from ..solvers.statistics import Statistics, timed
from ..space.discretization import Discretization

Kind = TypeVar("Kind")
_MOST_STEPS = 1e14  # beyond it, double precision hardly tells the time of a step from that of the next


def check_steps(dt: Any, every: Any) -> None:
    checked_count(every, "every")
    if dt is not None and real_number(dt, "dt") <= 0:
        raise InputError(f"dt must be positive, not {dt}")


def check_start(first: float, end: float, recorded: int, sensors: int) -> None:
    if end < first:
        raise InputError(f"end = {end:g} lies before the start, t = {first:g}")
    if recorded not in (0, sensors) and sensors:
        raise InputError(f"the run so far has {recorded} sensors, not {sensors}")


def step_count(span: float, dt: float) -> int:
    if span > _MOST_STEPS * dt:
        raise InputError(f"dt = {dt:g} is too short: a span of {span:g} would take more than {_MOST_STEPS:g} steps")
    return int(np.ceil(span / dt - 1e-9))


@dataclass(frozen=True)
class EvenTimes:
    """The times of `count` equal steps, with the first. Each is computed when it is asked for."""

    first: float
    end: float
    count: int

    def __getitem__(self, index: int) -> float:
        index = range(self.count + 1)[index]
        if 0 < index < self.count:
            return self.first + index * ((self.end - self.first) / self.count)
        return self.end if index else self.first

    def __iter__(self) -> Iterator[float]:
        return map(self.__getitem__, range(self.count + 1))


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
        readings = np.zeros((self.count, *parts.shape[1:]))
        np.add.at(readings, self._rows, parts)
        return self._ranks.sum(readings) if self.count else readings


class _Traces:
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


def march(
    times: Iterator[float],
    statistics: Statistics,
    span: tuple[float, float],
    every: int,
    read: Callable[[], Sequence[Floats]],
    state_at: Callable[[float, list[Floats]], Kind],
    start: Any,
    progress: bool,
) -> Iterator[Kind]:
    """The first state unless there is a `start`, then every so many, and the last.

    times: takes a step for each time that it gives. read: the sensors, for each of their quantities.
    state_at: makes the present state from its time and the traces.
    """
    (now, end), readings, state = span, read(), start
    goes_on = start is not None and start.traces[1].shape[1] == len(readings[0])
    traces = _Traces(
        [a[:-1].copy() for a in start.traces] if goes_on else [np.empty(0), *(r[None][:0] for r in readings)]
    )
    traces.append(now, *readings)
    if start is None:
        yield (state := state_at(now, traces.so_far()))
    with progress_bar("time steps", end - now, progress) as advance:
        try:
            for index in count(1):
                with timed(statistics.seconds, "steps"):
                    t = next(times, None)
                if t is None:
                    return
                advance(t - now)
                traces.append(now := t, *read())
                if index % every == 0 or t == end:
                    yield (state := state_at(t, traces.so_far()))
        except SolverError as error:
            error.state = state
            raise
