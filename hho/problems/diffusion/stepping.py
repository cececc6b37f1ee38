"""Time steps of heat conduction, of a fixed length or of one that follows an error estimate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ...arrays import Floats
from ...errors import SolverError
from ...solvers.advice import Options
from ...space.data import Value
from ...system.cells import Unknowns
from ...system.halving import Halving, Step
from ...system.newton import FAILURES
from ...system.signals import Signal
from ...system.time_loop import Sensors, TimeLoop
from .absolute_zero import warn_below_absolute_zero
from .data import DiffusionData
from .identity import Identity, signature
from .nonlinear import NEWTON, NonlinearDiffusion
from .pulses import Scan
from .stages import NODES, TABLEAU, LinearStages, Stage, Stages
from .state import HeatBalance, HeatState, HeatTraces

_ERROR = 0.1  # the error of a whole run is about so many times dt^2 u''
_LONGEST = 1 / 16  # share of the span, for an automatic step
_MISSED = Step(None, excess=2.0)  # a step that would miss a pulse is halved once


def _reader(heat: DiffusionData, points: Floats) -> Callable[[Unknowns], Floats]:
    """Of the reconstruction at the sensors."""
    domain, sensors, parts = heat.domain, Sensors(heat.domain, points, heat.domain.degree + 1), []
    for batch in domain.batches_of(np.unique(sensors.cells)):
        rows = np.flatnonzero(np.isin(sensors.cells, batch.cells))
        places = np.searchsorted(batch.cells, sensors.cells[rows])
        weights = np.einsum("nsi,ni->ns", heat.form.operators(batch).reconstruction[places], sensors.monomials[rows])
        parts.append((rows, domain.faces_of(batch)[places], weights))

    def read(u: Unknowns) -> Floats:
        values = np.zeros(len(sensors.cells))
        for rows, faces, weights in parts:
            values[rows] = (u.local(sensors.cells[rows], faces) * weights).sum(axis=1)
        return sensors.summed(values)

    return read


class HeatStepper:
    """The `Stepper` of heat conduction. A step on which Newton's method fails is taken in halves."""

    _heat: DiffusionData
    _u: Unknowns

    def __init__(self, loop: TimeLoop[HeatState], initial: Value, options: Options, tolerance: float) -> None:
        heat, start, statistics = loop.run.discrete, loop.run.start, loop.statistics
        self._loop, self._heat, self._tolerance, self._read = loop, heat, tolerance, _reader(heat, loop.points)
        self._stages: Stages = (
            LinearStages(heat, options, statistics)
            if heat.is_linear
            else NonlinearDiffusion(heat, options, NEWTON, statistics)
        )
        self._max_cuts, self._history = 0 if heat.is_linear else NEWTON.max_cuts, getattr(self._stages, "history", [])
        self._u, self._balance = (
            (start._u, start.balance) if start else (heat.reduced(initial), HeatBalance(0.0, 0.0, 0.0))
        )
        self._identity = Identity(heat, start._identity.initial if start else signature(heat, self._u))
        self._reach = self._identity.widened(start._reach if start else None, self._u, loop.first)
        self._has_warned = start is None and warn_below_absolute_zero(heat, self._u, loop.first)

    def steps(self) -> Iterator[float]:
        for t in self._adaptively() if self._loop.dt is None else self._loop.evenly(self._go, self._max_cuts):
            self._reach = self._identity.widened(self._reach, self._u, t)
            self._has_warned = self._has_warned or warn_below_absolute_zero(self._heat, self._u, t)
            yield t

    def readings(self) -> list[Floats]:
        return [self._read(self._u)]

    def state(self, t: float, traces: list[Floats]) -> HeatState:
        attempts, self._history[:] = tuple(self._history), []
        run = self._loop.run.placed, self._identity, self._loop.statistics
        return HeatState(*run, self._u, t, self._balance, HeatTraces(*traces), self._reach, attempts)

    def _tried(self, t: float, dt: float, until: float) -> list[Stage]:
        stages: list[Stage] = []
        for row, at in zip(TABLEAU, (t + NODES[0] * dt, t + NODES[1] * dt, until), strict=True):
            stages.append(self._stages.solve(self._u, list(zip(dt * row, stages, strict=False)), NODES[0] * dt, at))
        return stages

    def _accept(self, stages: list[Stage], dt: float) -> None:
        gains = np.append(dt * TABLEAU[-1] @ [stage.flows for stage in stages], stages[-1].gain)
        if not np.isfinite(gains := self._heat.ranks.sum(gains)).all():
            raise SolverError("the values of the run are no longer finite")
        self._u, self._balance = stages[-1].u, HeatBalance(*(gains + self._balance).tolist())

    def _go(self, t: float, dt: float, until: float) -> None:
        self._accept(self._tried(t, dt, until), dt)

    def _change_in(self, t: float, dt: float) -> float:
        with suppress(*FAILURES):
            return max(self._stages.change(self._u, stage.u) for stage in self._tried(t, dt, t + dt))
        return 0.0

    def _foreseen_change(self, first: float, end: float, data: list[Signal]) -> float:
        """The scale for the error of the first steps, in which little happens.

        It is from one step over the whole span. That would miss a pulse or take it for lasting, so a step around
        each pulse replaces it.
        """
        changes = []
        for t, length in self._heat.ranks.from_first([signal.peak() for signal in data]):
            if length < (end - first) / 4:
                dt = min(length, (t - first) / NODES[1], (end - t) / (1 - NODES[1])) or length
                changes.append(self._change_in(min(max(t - NODES[1] * dt, first), end - dt), dt))
        return max(changes) if changes else self._change_in(first, end - first)

    def _adaptively(self) -> Iterator[float]:
        """Steps are the span over a power of 2, so that few matrices are factored."""
        heat, start, first, end, tolerance = self._heat, self._u, self._loop.first, self._loop.end, self._tolerance
        if end <= first:
            return
        scan, halving = (
            Scan(heat, *heat.extremes(start), first, end),
            Halving(first, end, self._max_cuts, _LONGEST, True),
        )
        scan.warn(False)

        def misses(nodes: Floats) -> bool:
            return bool(scan.signals) and not halving.is_shortest and heat.ranks.any(scan.misses(nodes, tolerance))

        def attempt(before: tuple[float, Floats | None]) -> Step:
            """A step hands on the largest change of u so far, and the rate of u."""
            t, dt, until = halving.t, halving.share * (end - first), halving.until
            if misses(nodes := np.array([t, t + NODES[0] * dt, t + NODES[1] * dt, until])):
                return _MISSED
            stages, halving.cuts = self._tried(t, dt, until), 0  # only failures in a row count
            change, rate = max(before[0], self._stages.change(start, stages[-1].u)), stages[-1].rate
            error = _ERROR * dt * heat.norm(rate - (stages[0].rate if before[1] is None else before[1]))
            excess = error / (tolerance * change) if error else 0.0
            if excess > 1 and not halving.is_shortest:
                return Step(None, excess=excess)
            if scan.takes_u:
                scan.reach(*heat.extremes(*(stage.u for stage in stages)))
                if misses(nodes):
                    return _MISSED
                scan.warn(until == end)
            self._accept(stages, dt)
            return Step((change, rate), 4, excess)

        scale = max(self._foreseen_change(first, end, scan.signals), 1e-9 / tolerance * heat.norm(start.cells))
        yield from halving.times(attempt, (scale, None))
