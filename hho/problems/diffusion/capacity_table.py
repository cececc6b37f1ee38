"""The integral of a capacity over the temperature, with whatever peaks and jumps the capacity has.

The capacity is scanned on panels whose ends are round numbers, as melting points mostly are. Panels are halved until
the capacity is a polynomial on each, and joined while it stays one. The table keeps the integral up to each piece.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Mask

Capacity = Callable[[Indices, Floats], Floats]
"""From the rows (n,) of a table and temperatures (n, m), the values (n, m)."""

_DEGREE = 8
_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, _DEGREE))
_MEAN = np.array([0.0 if n % 2 else 1 / (1 - n * n) for n in range(_DEGREE + 1)]) @ _TO_SERIES
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)
_ACCURACY = 1e-11
_AT_ONCE = 2**15  # panels


class Pieces(NamedTuple):
    """Intervals of the temperature, each of one row."""

    rows: Indices
    low: Floats
    high: Floats
    integrals: Floats

    def take(self, chosen: Indices | Mask) -> Pieces:
        return Pieces(self.rows[chosen], self.low[chosen], self.high[chosen], self.integrals[chosen])

    def peaks(self) -> Floats:
        """The middles of the pieces on which the capacity is greater than on their neighbours."""
        means = self.integrals / (self.high - self.low)
        beside = np.array([np.roll(means, 1), np.roll(means, -1)])
        return ((self.low + self.high) / 2)[(means >= beside.max(axis=0)) & (means > 1.001 * beside.min(axis=0))]


def _in_order(parts: list[Pieces]) -> Pieces:
    pieces = Pieces(*map(np.concatenate, zip(*parts, strict=True)))
    return pieces.take(np.lexsort((pieces.low, pieces.rows)))


def round_edges(low: float, high: float, panels: float) -> Floats:
    """The ends, and between them multiples of 1, 2 or 5 times a power of 10, which make at least so many panels."""
    width = max((high - low) / panels, 1e-13 * max(abs(low), abs(high)), 1e-290)
    scale = 10.0 ** -np.floor(np.log10(width))
    step = max(size for size in (1, 2, 5) if size == 1 or size <= width * scale)
    inner = np.arange(np.floor(low * scale / step), np.ceil(high * scale / step) + 1) * step / scale
    return np.concatenate([[low], inner[(low < inner) & (inner < high)], [high]])


def _measured(capacity: Capacity, rows: Indices, low: Floats, high: Floats) -> tuple[Pieces, Floats]:
    """With a bound for the error of each integral, from the last terms of the Chebyshev series."""
    values = capacity(rows, low[:, None] * (1 - _NODES) + high[:, None] * _NODES)
    errors = np.abs(values @ _TO_SERIES[-2:].T).sum(axis=1)
    return Pieces(rows, low, high, values @ _MEAN * (high - low)), errors * (high - low)


def _halved(capacity: Capacity, pieces: Pieces, errors: Floats, allowed: Floats) -> Pieces:
    done: list[Pieces] = []
    while True:
        is_open = errors > np.maximum(allowed[pieces.rows], _ACCURACY * pieces.integrals)
        is_open &= pieces.high - pieces.low > 4 * np.spacing(np.abs(pieces.high))
        if not 0 < is_open.sum() <= 8 * _AT_ONCE or len(done) == 200:  # a noisy function is smooth at no width
            return _in_order([*done, pieces])
        done.append(pieces.take(~is_open))
        rows, low, high, _ = pieces.take(is_open)
        middle = (low + high) / 2
        pieces, errors = _measured(capacity, np.tile(rows, 2), np.append(low, middle), np.append(middle, high))


def _joined(capacity: Capacity, pieces: Pieces, allowed: Floats) -> Pieces:
    """Neighbours are joined in pairs, round after round. A pair that fails is not tried again."""
    done = []
    while len(pieces.rows):
        rows, low, high, integrals = pieces
        touches = np.append((rows[:-1] == rows[1:]) & (high[:-1] == low[1:]), False)
        places = np.arange(len(rows))
        starts = np.maximum.accumulate(np.where(np.roll(touches, 1), 0, places))
        first = np.flatnonzero(touches & ((places - starts) % 2 == 0))
        if not len(first):
            break
        both, errors = _measured(capacity, rows[first], low[first], high[first + 1])
        errors += np.abs(both.integrals - integrals[first] - integrals[first + 1])
        fits = errors <= np.maximum(allowed[both.rows], _ACCURACY * both.integrals)
        is_left = np.ones(len(rows), dtype=bool)
        is_left[first] = is_left[first + 1] = False
        done.append(pieces.take(np.append(first[~fits], first[~fits] + 1)))
        pieces = _in_order([pieces.take(is_left), both.take(fits)])
    return _in_order([*done, pieces])


def scan(capacity: Capacity, rows: Indices, edges: Floats) -> Pieces:
    """For each of these rows, the pieces between the first edge and the last, in order."""
    parts, count = [], len(edges) - 1
    for own in np.array_split(rows, min(len(rows), 1 + len(rows) * count // _AT_ONCE)):

        def read(places: Indices, u: Floats, own: Indices = own) -> Floats:
            return capacity(own[places], u)

        places = np.arange(len(own)).repeat(count)
        pieces, errors = _measured(read, places, np.tile(edges[:-1], len(own)), np.tile(edges[1:], len(own)))
        means = (pieces.integrals / (pieces.high - pieces.low)).reshape(len(own), count)
        allowed = _ACCURACY * np.median(means, axis=1) * (edges[-1] - edges[0])
        pieces = _joined(read, _halved(read, pieces, errors, allowed), allowed)
        parts.append(pieces._replace(rows=own[pieces.rows]))
    return _in_order(parts)


def _sums_before(pieces: Pieces) -> Floats:
    """Within each row. One running sum over all rows would lose the digits of the last."""
    rows, sums, shift = pieces.rows, pieces.integrals.copy(), 1
    while (is_same := rows[shift:] == rows[:-shift]).any():
        sums[shift:] += np.where(is_same, sums[:-shift], 0.0)
        shift *= 2
    return sums - pieces.integrals


class CapacityTable:
    """It covers the temperatures from `low` to `high`. Its integrals count from the one at which it started."""

    def __init__(self, capacity: Capacity, count: int, start: float) -> None:
        self._capacity, self.low, self.high = capacity, start, start
        self._at_low, self._at_high = np.zeros(count), np.zeros(count)
        self._keys, self._before = np.empty(0, dtype=complex), np.empty(0)

    def extend(self, pieces: Pieces) -> None:
        """By a scan of all rows that touches the table, from above or from below."""
        totals = np.bincount(pieces.rows, pieces.integrals)
        if pieces.low[0] < self.low:
            self._at_low = first = self._at_low - totals
            self.low = float(pieces.low[0])
        else:
            first, self._at_high, self.high = self._at_high, self._at_high + totals, float(pieces.high[-1])
        keys = np.append(self._keys, pieces.rows + 1j * pieces.low)  # complex numbers sort by row, then temperature
        order = np.argsort(keys, kind="stable")
        self._keys, self._before = (
            keys[order],
            np.append(self._before, first[pieces.rows] + _sums_before(pieces))[order],
        )

    def integrals(self, rows: Indices, u: Floats) -> Floats:
        """Up to temperatures (n,) that the table covers."""
        if not len(self._keys):
            return np.zeros(len(u))
        found = np.searchsorted(self._keys, rows + 1j * u, side="right") - 1
        low = self._keys[found].imag
        values = self._capacity(rows, low[:, None] + (u - low)[:, None] * (1 + _GAUSS_NODES) / 2)
        return self._before[found] + values @ _GAUSS_WEIGHTS * (u - low) / 2
