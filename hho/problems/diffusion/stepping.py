"""Time steps of heat conduction, of a fixed length or of one that follows an error estimate.

The scheme is a singly diagonally implicit Runge-Kutta one of order 2, with three stages, of which the last is the
result. Its diagonal 1 - sqrt(2/3) makes it L-stable, and multiplies a mode that decays like exp(z) by
(1 + 0.2247 z)^2 / (1 - 0.1835 z)^3. That is never negative, so no mode changes its sign from step to step.
The other freedom goes to weights that are positive, and integrate quadratic data exactly.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import SolverError
from ...system.cells import Unknowns
from ...system.newton import FAILURES
from ...system.time_loop import EvenTimes
from .data import DiffusionData
from .pulses import Scan, Signal
from .stages import Stage, Stages

_GAMMA = 1 - (2 / 3) ** 0.5
_REST = 0.5 - _GAMMA * (2 - _GAMMA)
_MIDDLE = (1 / 3 - _GAMMA - _GAMMA**2 * (1 - _GAMMA)) / _REST - _GAMMA
_SECOND = _REST / (_MIDDLE - _GAMMA)
TABLEAU = np.array([[_GAMMA, 0, 0], [_MIDDLE - _GAMMA, _GAMMA, 0], [1 - _GAMMA - _SECOND, _SECOND, _GAMMA]])
_ERROR = 0.1  # the error of a whole run is about so many times dt^2 u''
_FEWEST, _MOST = 4, 45  # halvings of the span, for a step
_CUTS = 12


class HeatBalance(NamedTuple):
    """Since t = 0. To round-off, or to the solver's tolerance, entered + made = stored.

    >>> *_, last = heat.replace(capacity=1.0).steps(dt=0.1, end=0.3)
    >>> entered, made, stored = last.balance
    """

    entered: float
    """Through the boundary."""
    made: float
    """By the source, less what the reaction took."""
    stored: float
    """The integral of the capacity times the change of u."""


class Stepper:
    """It holds the present `u` and `balance`."""

    def __init__(self, heat: DiffusionData, stages: Stages, u: Unknowns, balance: HeatBalance) -> None:
        self._heat, self._stages, self.u, self.balance = heat, stages, u, balance

    def _tried(self, t: float, dt: float, until: float) -> list[Stage]:
        stages: list[Stage] = []
        for row, at in zip(TABLEAU, (t + _GAMMA * dt, t + _MIDDLE * dt, until), strict=True):
            stages.append(self._stages.solve(self.u, list(zip(dt * row, stages, strict=False)), _GAMMA * dt, at))
        return stages

    def _accept(self, stages: list[Stage], dt: float) -> None:
        gains = np.append(dt * TABLEAU[-1] @ [stage.flows for stage in stages], stages[-1].gain)
        if not np.isfinite(gains := self._heat.ranks.sum(gains)).all():
            raise SolverError("the values of the run are no longer finite")
        self.u, self.balance = stages[-1].u, HeatBalance(*(gains + self.balance).tolist())

    def _go(self, t: float, dt: float, until: float, cuts: int = 0) -> None:
        """A step on which Newton's method fails is taken in halves."""
        try:
            self._accept(self._tried(t, dt, until), dt)
        except FAILURES as error:
            if self._heat.is_linear or cuts == _CUTS:
                raise SolverError(f"the step from t = {t:.6g} to {until:.6g} failed: {error}") from None
            self._go(t, dt / 2, t + dt / 2, cuts + 1)
            self._go(t + dt / 2, dt / 2, until, cuts + 1)

    def evenly(self, first: float, end: float, count: int) -> Iterator[float]:
        for t, until in pairwise(EvenTimes(first, end, count)):
            self._go(t, (end - first) / count, until)
            yield until

    def _change_in(self, t: float, dt: float) -> float:
        with suppress(*FAILURES):
            return max(self._stages.change(self.u, stage.u) for stage in self._tried(t, dt, t + dt))
        return 0.0

    def _foreseen_change(self, first: float, end: float, data: list[Signal]) -> float:
        """The scale for the error of the first steps, in which little happens.

        It is from one step over the whole span. That would miss a pulse or take it for lasting, so a step around
        each pulse replaces it.
        """
        changes = []
        for t, length in self._heat.ranks.from_first([signal.peak() for signal in data]):
            if length < (end - first) / 4:
                dt = min(length, (t - first) / _MIDDLE, (end - t) / (1 - _MIDDLE)) or length
                changes.append(self._change_in(min(max(t - _MIDDLE * dt, first), end - dt), dt))
        return max(changes) if changes else self._change_in(first, end - first)

    def adaptively(self, first: float, end: float, tolerance: float) -> Iterator[float]:
        """Steps are the span over a power of 2, so that few matrices are factored."""
        if end <= first:
            return
        heat, start, level, done, failures = self._heat, self.u, _FEWEST, 0, 0
        scan = Scan(heat, *heat.extremes(start), first, end)
        scan.warn(False)
        scale = max(self._foreseen_change(first, end, scan.signals), 1e-9 / tolerance * heat.norm(start.cells))
        rate: Floats | None = None
        while done < 2**level:
            dt = (end - first) / 2**level
            t, until = first + done * dt, end if done + 1 == 2**level else first + (done + 1) * dt
            nodes = np.array([t, t + _GAMMA * dt, t + _MIDDLE * dt, until])
            if scan.signals and level < _MOST and heat.ranks.any(scan.misses(nodes, tolerance)):
                level, done = level + 1, 2 * done
                continue
            try:
                stages, failures = self._tried(t, dt, until), 0
            except FAILURES as error:
                if heat.is_linear or failures == _CUTS or level >= _MOST:
                    raise SolverError(f"the step from t = {t:.6g} to {until:.6g} failed: {error}") from None
                level, done, failures = level + 1, 2 * done, failures + 1
                continue
            change = max(scale, self._stages.change(start, stages[-1].u))
            error_of_step = _ERROR * dt * heat.norm(stages[-1].rate - (stages[0].rate if rate is None else rate))
            excess = error_of_step / (tolerance * change) if error_of_step else 0.0
            if excess > 1 and level < _MOST:
                more = min(int(np.ceil(np.log2(excess) / 2)), _MOST - level)
                level, done = level + more, done * 2**more
                continue
            if scan.takes_u:
                scan.reach(*heat.extremes(*(stage.u for stage in stages)))
                if level < _MOST and heat.ranks.any(scan.misses(nodes, tolerance)):
                    continue
                scan.warn(until == end)
            self._accept(stages, dt)
            scale, rate, done = change, stages[-1].rate, done + 1
            while excess < 0.15 and done % 2 == 0 and level > _FEWEST:
                level, done, excess = level - 1, done // 2, max(4 * excess, 0.05)
            yield until
