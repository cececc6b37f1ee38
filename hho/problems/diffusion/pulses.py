"""A scan of the data in time, which finds the pulses that would lie between the stages of automatic steps.

Each function of the time is summed over some points to a signal. That is read on a fine grid of times, at the numbers
that the function holds, and then between readings that differ. All ranks scan the whole mesh alike.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ...arrays import Floats, Indices, ranges
from ...errors import SolverWarning, outside_level
from ...mesh.base import MeshBase
from ...space.data import Data
from ...space.held_numbers import held_numbers
from ...system.conditions import PointForce
from .heat import Heat

_GRIDS = 2**12, 2**14, 2**16  # intervals; a finer one is taken if a pulse is too short for the last
_MOST_POINTS, _MOST_ADDED = 1024, 2**14
_GOLDEN = (5**0.5 - 1) / 2


class Signal:
    """Its readings are `values` at `times`. Its `area` is the integral of how far it is from its median."""

    def __init__(self, name: str, read: Callable[[float], float], function: object, first: float, end: float) -> None:
        self._name, self._function, self._span = name, read, end - first
        self.times, self.values, hints = np.empty(0), np.empty(0), held_numbers(function)
        near = np.add.outer(hints[(first <= hints) & (hints <= end)], self._span * np.array([-1e-11, 0, 1e-11]))
        self._add(np.clip(np.append(near, [first, end]), first, end))
        for count in _GRIDS:
            self._add(first + (np.arange(count) + _GOLDEN) * (self._span / count))
            self._sharpen()
            if (shortest := self._shortest_pulse()) > self._span / count or shortest < 0.1 * self._span / _GRIDS[-1]:
                break
        if shortest <= self._span / count:
            self._warn(f"has a pulse that lasts about {shortest:.1g}, and others as short", count)
        elif not self._size and self._is_always_the_same(hints, end):
            self._warn("takes the time, but was the same whenever it was read. A short pulse", count)
        self._level, self.area = self._measured()
        self._shares = np.gradient(self.times)

    def _warn(self, finding: str, count: int) -> None:
        warnings.warn(
            f"{self._name} {finding} may be missed: the automatic steps look at the data every "
            f"{self._span / count:.2g}. Give dt, or end a run at each pulse and go on with start=",
            SolverWarning,
            stacklevel=outside_level(),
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


def _some(count: int) -> Indices:
    """All of so many, or else some that follow no pattern of a mesh."""
    if count <= _MOST_POINTS:
        return np.arange(count)
    return np.unique((np.arange(_MOST_POINTS) * _GOLDEN % 1 * count).astype(np.int64))


def _spread(mesh: MeshBase, entities: Indices, on_faces: bool) -> Floats:
    """Points (n, dim): the centres of cells or faces, and others between those and their vertices."""
    topology, entities = mesh._topology, entities[_some(len(entities))]
    centres = (mesh._face_points if on_faces else mesh._cell_points)[entities]
    if mesh._curving is not None:  # the others may lie in the air
        return centres
    vertices = topology.face_vertices if on_faces else topology.cell_vertices
    own = ranges(vertices.offsets, entities)
    chosen = _some(len(own.values))
    inner, corners = centres[own.row_of_values()[chosen]], mesh.points[vertices.values[own.values[chosen]]]
    return np.vstack([centres, inner + (0.3 + 0.65 * (chosen * _GOLDEN % 1))[:, None] * (corners - inner)])


def _summed(data: Data, part: int, x: Floats, u: Floats, weights: Floats, t: float) -> float:
    result = np.asarray(data.functions[part](x, t, u), dtype=float)
    return float((result * weights).sum())


def signals(heat: Heat, level: float, first: float, end: float) -> Iterator[Signal]:
    """Of all that takes the time. Functions that take u too get temperatures around the `level`."""
    whole, share = heat.domain.share.whole, heat.domain.share
    placed = [(p.value, p.faces) for p in heat.sides.placements if p.value] + heat.loading_data
    for data, faces in {id(data): (data, faces) for data, faces in placed if data.takes_time}.values():
        entities = np.arange(whole.n_cells)
        if faces is not None:
            entities = np.unique(np.concatenate(heat.ranks.gather(share.faces[faces])))
        for part, function in data.functions.items():
            own = entities[data.is_part(part, entities if faces is None else whole.face_cells[entities, 0])]
            is_at_points = not len(entities)  # a value on a group of points or edges has no faces
            x = (
                whole.points[_some(len(whole.points))] if is_at_points else _spread(whole, own, faces is not None)
            ).T.copy()
            weights = 0.5 + np.arange(x.shape[1]) * _GOLDEN % 1
            u = level + 0.01 * (abs(level) or 1.0) * (weights - 0.5)
            if function.takes_time and len(u) and not function.ignores("t", x, first, u):
                yield Signal(data.name, partial(_summed, data, part, x, u, weights), function.function, first, end)
    for wavelet in {id(c.wavelet): c.wavelet for c in heat.sides.given if isinstance(c, PointForce)}.values():
        if wavelet is not None:
            yield Signal("the wavelet of a PointForce", wavelet, wavelet, first, end)
