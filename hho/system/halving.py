"""The length of the steps of any run. A step that fails, is in doubt or errs too much is halved; later ones regrow."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..errors import SolverError
from .newton import FAILURES, Increment

_SHORTEST = 2.0**-45  # of the span; double precision hardly tells the ends of a shorter step apart
_ROOM = 0.15  # an excess under which a step of twice the length should pass too


class Doubt(NamedTuple):
    """A step has converged, but may have gone the wrong way. It is halved twice as often as one that fails."""

    record: Increment  # its `failure` says why, and is cleared if the run goes on from the step after all
    least_cuts: int = 0


class Step(NamedTuple):
    """What an attempt has `reached`, with its verdict on its own length."""

    reached: Any
    growth: float = math.inf  # the next step is at most so many times as long
    excess: float = 0.0  # the estimated error over its tolerance, which grows like the square of the length
    doubt: Doubt | None = None


class _Fallback(NamedTuple):
    """A doubtful step, with what `Halving` would hold after it."""

    reached: Any
    record: Increment
    done: float
    length: float
    cuts: int


class Halving:
    """The way from the time `first` to `end`. Lengths are shares of that span, unless it is infinite.

    max_cuts: how often failures may halve a step. Each doubling takes one of the `cuts` back.
    on_grid: whether a step must start at a multiple of its length, so that few lengths occur.
    """

    def __init__(self, first: float, end: float, max_cuts: int, longest: float = 1.0, on_grid: bool = False) -> None:
        self._first, self._end, self._whole = first, end, 1.0 if math.isfinite(end) else math.inf
        self._max_cuts, self._longest, self._on_grid = max_cuts, longest, on_grid
        self._done, self.cuts, self.length = 0.0, 0, longest
        self.share = longest
        """How far the present attempt goes: the `length`, or the rest of the span. The attempt may lower it."""

    def _time_at(self, share: float) -> float:
        return self._end if share >= 1 else self._first + share * (self._end - self._first)

    @property
    def t(self) -> float:
        """The time at which the present attempt starts."""
        return self._time_at(self._done)

    @property
    def until(self) -> float:
        """The time at which it ends."""
        return self._time_at(self._done + self.share)

    @property
    def is_shortest(self) -> bool:
        return self.share <= _SHORTEST * self._whole < math.inf

    def _grow(self, growth: float, excess: float) -> None:
        while growth > 1 and excess < _ROOM and self.length < self._longest:
            if self._on_grid and self._done % (2 * self.length):
                return
            self.length = min(min(growth, 2) * self.length, self._longest)
            self.cuts, growth, excess = max(self.cuts - (growth > 1.5), 0), growth / 2, 4 * excess

    def steps(self, attempt: Callable[[Any], Step], state: Any) -> Iterator[Any]:
        """What each accepted attempt has reached from the one before. The failure that exhausts the cuts is raised.

        If shorter steps find no better way past a doubtful step, the run goes on from that step.
        """
        fallback: _Fallback | None = None
        may_grow = True
        while self._done < self._whole:
            self.share, step = min(self.length, self._whole - self._done), None
            try:
                step = attempt(state)
            except FAILURES:
                if not fallback and (self.cuts >= self._max_cuts or self.is_shortest):
                    raise
            aim, doubt = self._done + self.share, step.doubt if step else None
            if step and step.excess > 1 and not self.is_shortest:
                halvings = math.ceil(math.log2(min(step.excess, _SHORTEST**-2)) / 2)
                self.length = max(self.share / 2**halvings, _SHORTEST)
                continue
            if step and doubt:
                fallback = fallback or _Fallback(step.reached, doubt.record, aim, self.length, self.cuts)
            if step and not doubt:
                state, self._done = step.reached, aim
                self._grow(step.growth if may_grow else 1.0, step.excess)
                fallback, may_grow = fallback if fallback and aim < fallback.done else None, True
            elif fallback and self.cuts >= max(2 * self._max_cuts, doubt.least_cuts if doubt else 0):
                (state, record, self._done, self.length, self.cuts), fallback = fallback, None
                record.failure = None
            else:
                self.length, self.cuts, may_grow = self.share / 2, self.cuts + 1, not fallback
                continue
            yield state

    def times(self, attempt: Callable[[Any], Step], state: Any) -> Iterator[float]:
        """The time after each of the `steps`, for attempts that keep what they reach. A failure is a `SolverError`."""
        try:
            for _ in self.steps(attempt, state):
                yield self.t
        except FAILURES as error:
            raise SolverError(f"the step from t = {self.t:.6g} to {self.until:.6g} failed: {error}") from None
