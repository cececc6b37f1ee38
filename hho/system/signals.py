"""The data of a problem as signals in time, in which pulses can be found that steps would miss.

Each function of the time is summed over some points to a signal. That is read on a fine grid of times, at the numbers
that the function holds, and then between readings that differ. All ranks scan the whole mesh alike.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from math import isfinite
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..space.held_numbers import held_numbers
from .boundary import Boundary
from .probes import GOLDEN, PlacedData, probes, wavelets

_GRIDS = 2**12, 2**14, 2**16  # intervals; a finer one is taken if a pulse is too short for the last
_MOST_ADDED = 2**14


class Signal:
    """Its readings are `values` at `times`. Its `area` is the integral of how far it is from its median.

    Its `doubt` is empty, or says why a pulse may be missed.
    """

    def __init__(self, name: str, read: Callable[[float], float], function: object, first: float, end: float) -> None:
        self._name, self._function, self._span, self.doubt = name, read, end - first, ""
        self.times, self.values, hints = np.empty(0), np.empty(0), held_numbers(function)
        near = np.add.outer(hints[(first <= hints) & (hints <= end)], self._span * np.array([-1e-11, 0, 1e-11]))
        self._add(np.clip(np.append(near, [first, end]), first, end))
        for count in _GRIDS:
            self._add(first + (np.arange(count) + GOLDEN) * (self._span / count))
            self._sharpen()
            if (shortest := self._shortest_pulse()) > self._span / count or shortest < 0.1 * self._span / _GRIDS[-1]:
                break
        if shortest <= self._span / count:
            self._note(f"has a pulse that lasts about {shortest:.1g}, and others as short", count)
        elif not self._size and self._is_always_the_same(hints, end):
            self._note("takes the time, but was the same whenever it was read. A short pulse", count)
        self._level, self.area = self._measured()
        self._shares = np.gradient(self.times)
        self.impulse = float(np.abs(self.values) @ self._shares)
        """The integral of its size."""

    def _note(self, finding: str, count: int) -> None:
        self.doubt = (
            f"{self._name} {finding} may be missed: the automatic steps look at the data every "
            f"{self._span / count:.2g}. Give dt, or end a run at each pulse and go on with start="
        )

    def _read(self, times: Floats) -> Floats:
        """Where a function fails, it is left to the steps to say so."""
        values = np.full(len(times), np.nan)
        with np.errstate(all="ignore"):
            for index, t in enumerate(times.tolist()):
                with suppress(Exception):
                    values[index] = self._function(t)
        return values

    def _add(self, times: Floats) -> None:
        self.times, first = np.unique(np.append(self.times, times), return_index=True)
        self.values = np.append(self.values, np.nan_to_num(self._read(times), posinf=0.0, neginf=0.0))[first]

    @property
    def _size(self) -> float:
        """The range of the values, unless it is round-off."""
        return float(size) if (size := np.ptp(self.values)) > 1e-12 * np.abs(self.values).max() else 0.0

    def _is_always_the_same(self, hints: Floats, end: float) -> bool:
        """Before and after the run too, so that a switch at another time is not taken for a hidden pulse."""
        others = np.concatenate([[0.0], hints, hints * (1 + 1e-9), end * 2.0 ** (np.arange(1, 160) / 8)])
        return not (np.abs(self._read(others[others >= 0]) - self.values[0]) > 1e-12 * abs(self.values[0])).any()

    def _measured(self) -> tuple[float, float]:
        level = float(np.median(np.interp(np.linspace(self.times[0], self.times[-1], 255), self.times, self.values)))
        sizes = np.abs(self.values - level)
        return level, float((sizes[1:] + sizes[:-1]) @ np.diff(self.times) / 2) if self._size else 0.0

    def _sharpen(self) -> None:
        """Halve the intervals that leave the area in doubt."""
        most = len(self.times) + _MOST_ADDED
        while self._size and len(self.times) < most:
            widths = np.diff(self.times)
            is_open = np.abs(np.diff(self.values)) * widths > 1e-3 * self._measured()[1]
            if not (is_open := is_open & (widths > 1e-13 * np.abs(self.times).max())).any():
                return
            self._add((self.times[:-1] + widths / 2)[is_open])

    def _shortest_pulse(self) -> float:
        """The least time between a rise through one of some levels and a fall, at about half the height of a peak."""
        shortest = np.inf
        for level in self.values.min() + self._size * np.array([0.1, 0.5, 0.9]) if self._size else ():
            is_above = self.values > level
            crossings = np.flatnonzero(is_above[1:] != is_above[:-1])
            heights = np.maximum.reduceat(np.abs(self.values - level), crossings + 1)[:-1]
            lengths = self.times[crossings[1:] + 1] - self.times[crossings[:-1]]
            is_pulse = (heights > 0.3 * self._size) & (np.diff(crossings) > 1)
            shortest = min(shortest, lengths[is_pulse].min(initial=np.inf))
        return float(shortest)

    def missed(self, nodes: Floats) -> float:
        """The share of the area that a step does not see, which reads the data at these times, from start to end."""
        inside = slice(np.searchsorted(self.times, nodes[0], "right"), np.searchsorted(self.times, nodes[-1]))
        if not self.area or inside.start >= inside.stop:
            return 0.0
        dt, seen = nodes[-1] - nodes[0], np.nan_to_num(self._read(nodes), posinf=0.0, neginf=0.0) - self._level
        curve = np.linalg.lstsq(np.vander((nodes - nodes[0]) / dt), seen, rcond=None)[0]
        gaps = self.values[inside] - self._level - np.polyval(curve, (self.times[inside] - nodes[0]) / dt)
        return float(np.abs(gaps) @ np.minimum(self._shares[inside], dt)) / self.area

    def peak(self) -> tuple[float, float]:
        """The time at which it is farthest from its median, and how long that would take to give the area."""
        index = (sizes := np.abs(self.values - self._level)).argmax()
        return float(self.times[index]), self.area / float(sizes[index]) if self.area else np.inf


def summed(read: Callable[[float], Floats], t: float) -> float:
    total = float((values := read(t)).sum())
    return total if isfinite(total) else float(values[np.isfinite(values)].sum())


class Source(NamedTuple):
    """What a `Signal` is made from."""

    name: str
    read: Callable[[float], float]
    function: object

    def pulses(self, first: float, end: float, width: float) -> list[float]:
        """Times within pulses that are shorter than the width, and that start or peak at a number of the function."""
        hints, found = held_numbers(self.function), []
        for hint in np.unique(hints[(first <= hints) & (hints < end)]).tolist():
            for t in (hint, hint + 1e-7 * width):
                with suppress(Exception), np.errstate(all="ignore"):
                    here, *around = (self.read(min(max(own, first), end)) for own in (t, t - width, t + width))
                    if t > first and max(here - max(around), min(around) - here) > 0.1 * max(map(abs, around)):
                        found.append(t)
                        break
        return found


def sources(boundary: Boundary, others: Iterable[PlacedData]) -> list[Source]:
    """Of all functions that take the time. A list of states is left out, as it is smooth and dear to read."""
    others = [(data, faces) for data, faces in others if not len(data.known_times)]
    found = [Source("the wavelet of a PointForce", wavelet, wavelet) for wavelet in wavelets(boundary)]
    return found + [Source(p.name, partial(summed, p.reader()), p.function.function) for p in probes(boundary, others)]
