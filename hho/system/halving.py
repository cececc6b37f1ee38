"""The length of the steps of any run. A step that fails, is in doubt or errs too much is halved; later ones regrow."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..errors import SolverError
from .newton import FAILURES, Increment, NoConvergenceError

_SHORTEST = 2.0**-45  # of the span; double precision hardly tells the ends of a shorter step apart
_ROOM = 0.15  # an excess under which a step of twice the length should pass too
_AIM, _MOST_GROWTH = 0.85, 3.0  # the share of the longest step that is expected to pass; a bound of its growth
_BRIEFEST = 1e-40  # of the span; near t = 0, double precision tells any times apart
_PATIENCE = 50  # steps that crawl, since the error last set their length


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

    def _next_share(self) -> float:
        return min(self.length, self._whole - self._done)

    def _shorten(self, excess: float) -> None:
        self.length = max(self.share / 2 ** math.ceil(math.log2(excess) / 2), _SHORTEST)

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
            self.share, step = self._next_share(), None
            try:
                step = attempt(state)
            except FAILURES:
                if not fallback and (self.cuts >= self._max_cuts or self.is_shortest):
                    raise
            aim, doubt = self._done + self.share, step.doubt if step else None
            if step and step.excess > 1 and not self.is_shortest:
                self._shorten(min(step.excess, _SHORTEST**-2))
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


class Pacing(Halving):
    """Its steps take the very length that their error allows, which suits a problem that factors anew in each anyway.

    pace: the length of the first attempt, as a time.
    """

    def __init__(self, first: float, end: float, max_cuts: int, pace: float) -> None:
        super().__init__(first, end, max_cuts, math.inf)
        self.length, self._crawled = max(pace / (end - first), self._shortest), 0

    @property
    def pace(self) -> float:
        """That with which a later span should start."""
        return self.length * (self._end - self._first)

    @property
    def _shortest(self) -> float:
        return max(_SHORTEST * abs(self.t) / (self._end - self._first), _BRIEFEST)

    @property
    def is_shortest(self) -> bool:
        return self.share <= 2 * self._shortest

    def _next_share(self) -> float:
        """The rest is split evenly, so that no sliver is left."""
        return (1 - self._done) / max(math.ceil((1 - self._done) / self.length - 1e-6), 1)

    def _shorten(self, excess: float) -> None:
        self.length = max(_AIM * self.share / math.sqrt(excess), self._shortest)

    def _grow(self, growth: float, excess: float) -> None:
        """Cuts are forgotten once the error sets the length again. A step that the span has shortened lowers none."""
        growth, allowed = min(growth, _MOST_GROWTH), _AIM / math.sqrt(excess) if excess else math.inf
        self._crawled += excess > 1 or (self.cuts > 0 and self.share < 2.0**-self._max_cuts)
        if self._crawled > _PATIENCE:
            if excess > 1:
                raise NoConvergenceError("the estimated error stays too large, however short the steps are")
            self._max_cuts = 0  # the next failure ends the run, and tells its cause
        if allowed < growth:
            self.length, self.cuts = max(allowed * self.share, self._shortest), 0
            self._crawled *= excess > 1
        else:
            self.length = max(growth * self.share, min(self.length, allowed * self.share))
            self.cuts = max(self.cuts - (growth > 1.5), 0)
