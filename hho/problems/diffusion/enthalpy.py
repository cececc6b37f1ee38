"""The stored heat H(x, u) at fixed points, from an enthalpy or from a capacity that depends on u.

H is one continuous function for a whole run, so the steps keep the heat however long they are.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices
from ...errors import SolverWarning, warn
from ...space.data import Data
from ...system.newton import InadmissibleError
from .capacity_table import CapacityTable, Pieces, round_edges, scan
from .readings import read_at, require

_DIGITS = 6  # after the first, of the temperatures between which an enthalpy is interpolated
_PANELS = 2e4  # of a scan over temperatures as wide as they are large
_ALL_PANELS = 2e5  # of the scans of all points together, if each needs its own
_SCOUTS = 12  # points that are then scanned closely
_MEMORY = 0.1  # the share of its slope that a point keeps at least, from one iteration to the next
_SHARES = 2.0 ** np.arange(-46, 1, 2), np.arange(1, 25) / 24, np.arange(1, 25) / 24  # of a search in three rounds


class Stored(NamedTuple):
    """At each point."""

    u: Floats
    heat: Floats
    slopes: Floats


class Enthalpy(ABC):
    """At the points x (dim, n), which lie in the cells."""

    def __init__(self, data: Data, x: Floats, cells: Indices) -> None:
        self._data, self._x, self._cells, self._all = data, x, cells, np.arange(len(cells))

    def _read(self, points: Indices, u: Floats) -> Floats:
        return read_at(self._data, self._x[:, points], self._cells[points], u)

    @abstractmethod
    def heat(self, points: Indices, u: Floats) -> Floats:
        """At some of the points, which may repeat."""

    @abstractmethod
    def at(self, u: Floats) -> Stored:
        """At all points, with the derivatives as slopes."""

    def towards(self, u: Floats, before: Stored, change: Floats) -> Stored:
        """As `at`, on the way along a change of Newton's method from `before`, with slopes that foresee a latent heat.

        With the derivatives, temperatures would leap back and forth over it. So a point takes a steeper chord, if there
        is one to its predicted heat or across the width of its last change, and loses a steep slope only by degrees.
        As the changes vanish, the slopes become the derivatives again.
        """
        found = self.at(u)
        slopes, widths = found.slopes, np.abs(change)
        with suppress(Exception):  # the function may refuse the temperatures that are tried
            slopes = self._chords(found, before.heat + before.slopes * change - found.heat, widths)
            points = np.flatnonzero(widths > 1e-10 * np.abs(u).max())
            below, above = (self.heat(points, u[points] + sign * widths[points]) for sign in (-1, 1))
            across = (above - below) / (2 * widths[points])
            slopes[points] = np.where(across > 2 * slopes[points], across, slopes[points])
        return found._replace(slopes=np.maximum(slopes, _MEMORY * before.slopes))

    def _chords(self, found: Stored, gaps: Floats, widths: Floats) -> Floats:
        """The slopes, raised where the heat changes by its gap much sooner than the derivative says."""
        u, slopes = found.u, found.slopes.copy()
        with np.errstate(all="ignore"):
            reach = np.sign(gaps) * np.fmin(np.abs(gaps) / slopes, 2 * widths)
        points = np.flatnonzero(np.abs(reach) > 1e-13 * np.abs(u).max())

        def passes(points: Indices, steps: Floats, margin: float = 1.0) -> np.ndarray:
            heat = self.heat(points.repeat(steps.shape[1]), (u[points, None] + steps).ravel()).reshape(steps.shape)
            return (heat - found.heat[points, None]) / gaps[points, None] >= margin

        if len(points) and len(points := points[passes(points, reach[points, None], 1.5)[:, 0]]):
            near, far, rows = np.zeros(len(points)), reach[points], np.arange(len(points))
            for shares in _SHARES:
                steps = near[:, None] + (far - near)[:, None] * np.append(0.0, shares)
                last = (~passes(points, steps[:, 1:-1])).sum(axis=1)
                near, far = steps[rows, last], steps[rows, last + 1]
            slopes[points] = gaps[points] / far
        return slopes


class GivenEnthalpy(Enthalpy):
    """The user's function, interpolated linearly between temperatures of seven digits, so that a jump is a steep ramp.

    A melting point with fewer digits is an end of its ramp, so u > melting and u >= melting keep their meanings.
    """

    def __init__(self, data: Data, x: Floats, cells: Indices) -> None:
        super().__init__(data, x, cells)
        self._decimals: Floats | None = None

    def _decimals_near_zero(self) -> Floats:
        """For each point, the most at which round-off still leaves eight digits of the slopes on both sides of 0."""
        if self._decimals is None:
            self._decimals, zero = np.full(len(self._all), 6.0), np.zeros(len(self._all))
            with suppress(Exception):  # an absolute temperature need not be allowed near 0
                middle = self._read(self._all, zero)
                for count in range(3, 23):
                    sides = np.array([self._read(self._all, zero + sign / 10.0**count) for sign in (-1, 1)])
                    if not (holds := np.abs(sides - middle).min(axis=0) > 1e-8 * np.abs(sides).max(axis=0)).any():
                        break
                    self._decimals[holds] = count
        return self._decimals

    def _interpolated(self, points: Indices, u: Floats) -> Stored:
        decimals = _DIGITS - np.floor(np.log10(np.abs(u) + 1e-300))
        scale = 10.0 ** np.minimum(decimals, self._decimals_near_zero()[points] if decimals.max() > 3 else 3)
        low, high = (below := np.floor(u * scale)) / scale, (below + 1) / scale
        first, second = self._read(points, low), self._read(points, high)
        rises = np.where(np.abs(second - first) > 1e-14 * np.abs(first), second - first, 0.0)
        return Stored(u, first + (u - low) * rises / (high - low), rises / (high - low))

    def heat(self, points: Indices, u: Floats) -> Floats:
        return self._interpolated(points, u).heat

    def at(self, u: Floats) -> Stored:
        found = self._interpolated(self._all, u)
        require(found.slopes >= 0, self._x, u, "the enthalpy falls as u rises")
        return found


class _Part:
    """The points of one function. They share a row of the table if the function does not use x."""

    def __init__(self, data: Data, part: int, x: Floats, u: Floats) -> None:
        self._data, self._part, self._x = data, part, x
        self._count = 1 if data.functions[part].ignores("x", x, 0.0, u) else len(u)
        self._table, self.missed = CapacityTable(self._capacity, self._count, float(u[0])), ""

    def _capacity(self, rows: Indices, u: Floats) -> Floats:
        """It is 0 where it has no meaning, since a scan goes further than the run."""
        points = rows.repeat(u.shape[1])
        with np.errstate(all="ignore"):
            values = self._data.unchecked(self._part, self._x[:, points], 0.0, u.ravel())
        return np.where(np.isfinite(values) & (values > 0), values, 0.0).reshape(u.shape)

    def _scouts(self, u: float) -> tuple[Indices, Indices]:
        """Scattered rows, with one for each value at u if there are few; and others, which check what those find."""
        rows = np.arange(self._count)
        scattered = (np.arange(_SCOUTS) * 0.618034 % 1 * self._count).astype(np.int64)
        kinds = np.unique(self._capacity(rows, np.full((self._count, 1), u)), return_index=True)[1]
        return np.union1d(scattered[::2], kinds if len(kinds) <= _SCOUTS else kinds[:0]), np.unique(scattered[1::2])

    def _scan(self, low: float, high: float) -> Pieces:
        """If each point has a row, most are scanned coarsely, and closely only where some scouts have found peaks."""
        rows, panels = np.arange(self._count), _PANELS * (high - low) / max(abs(low), abs(high))
        if self._count * panels <= _ALL_PANELS:
            return scan(self._capacity, rows, round_edges(low, high, panels))
        scouts, checks = self._scouts(low)
        found, wanted = (scan(self._capacity, own, round_edges(low, high, panels / 2)) for own in (scouts, checks))
        edges = round_edges(low, high, max(_ALL_PANELS / self._count, 4))
        pieces = scan(self._capacity, rows, np.union1d(edges, found.peaks()))
        close, coarse = (np.bincount(own.rows, own.integrals)[checks] for own in (wanted, pieces))
        if (close > (1 + 1e-6) * coarse).any():
            self.missed = self.missed or f"between u = {low:.6g} and {high:.6g}"
        return pieces

    def _reach(self, end: float, margin: float) -> None:
        """Scan up to `end`, a decade at a time, so that a far excursion does not coarsen the scan near the run."""
        table = self._table
        while not table.low <= end <= table.high:
            sign, edge = (1, table.high) if end > table.high else (-1, table.low)
            stride = 10 * max(abs(table.low), abs(table.high), 1e-3 * abs(end))
            aim = edge + sign * min(abs(end - edge) + margin, stride)
            table.extend(self._scan(min(edge, aim), max(edge, aim)))

    def heat(self, rows: Indices, u: Floats) -> Floats:
        table, low, high = self._table, float(u.min()), float(u.max())
        if not max(abs(low), abs(high)) < 1e100:
            raise InadmissibleError("u is no longer finite")
        margin = max(high, table.high) / 4 - min(low, table.low) / 4 + 1e-3 * max(abs(low), abs(high))
        for end in (low, high):
            try:
                self._reach(end, margin)
            except Exception:  # the function may refuse temperatures that the run does not have
                self._reach(end, 0.0)
        return table.integrals(rows * (self._count > 1), u)


class IntegratedCapacity(Enthalpy):
    """Each part of the capacity that takes u has a table, which grows with the temperatures that are asked for."""

    def __init__(self, data: Data, x: Floats, cells: Indices) -> None:
        super().__init__(data, x, cells)
        self._part_of = np.zeros_like(cells) if data.part_of is None else data.part_of[cells]
        self._parts: dict[int, _Part] = {}
        self._has_warned = False
        self._rows, self._steady = np.zeros_like(cells), np.zeros(len(cells))
        is_steady = ~np.isin(self._part_of, [part for part, function in data.functions.items() if function.takes_u])
        if is_steady.any():
            self._steady[is_steady] = self._read(self._all[is_steady], self._steady[is_steady])

    def heat(self, points: Indices, u: Floats) -> Floats:
        heat = self._steady[points] * u
        for part, function in self._data.functions.items():
            if function.takes_u and (own := self._part_of[points] == part).any():
                if part not in self._parts:
                    members = self._part_of == part
                    self._rows[members] = np.arange(members.sum())
                    first = np.full(members.sum(), u[own][0])
                    self._parts[part] = _Part(self._data, part, self._x[:, members], first)
                heat[own] = self._parts[part].heat(self._rows[points[own]], u[own])
        return heat

    def at(self, u: Floats) -> Stored:
        slopes = self._read(self._all, u).copy()
        require(slopes >= 0, self._x, u, "the capacity is negative")
        heat = self.heat(self._all, u)
        if not self._has_warned and (missed := [part.missed for part in self._parts.values() if part.missed]):
            self._has_warned = True
            warn(
                f"{missed[0]} the capacity has a narrow peak that changes with x, and some of its heat is missed: "
                "give its integral as enthalpy= instead",
                SolverWarning,
            )
        return Stored(u, heat, slopes)
