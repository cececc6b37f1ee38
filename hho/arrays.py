"""Array type names, small operations on arrays, and rows of unequal length."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Array = NDArray[Any]
Arrays = TypeVar("Arrays")


def frozen(value: Arrays) -> Arrays:
    """Make an array, or those in nested tuples, read-only. A kernel that has met the mesh's then needs no new copy."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple):
        for part in value:
            frozen(part)
    return value


def read_only(array: Floats) -> Floats:
    return frozen(array.view())


def times(matrices: Floats, vectors: Floats) -> Floats:
    """(..., m, n) times (..., n)."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def summed_rows(rows: Indices, values: Array, count: int) -> Array:
    """An array of `count` rows, to whose row rows[i] values[i] is added."""
    sums = np.zeros((count, *values.shape[1:]), values.dtype)
    np.add.at(sums, rows, values)
    return sums


def places_in(ordered: Array, wanted: Array) -> Indices:
    """Where each wanted value is in a sorted array, or -1."""
    if not len(ordered):
        return np.full(wanted.shape, -1)
    places = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return np.where(ordered[places] == wanted, places, -1)


class Ragged(NamedTuple):
    """Rows of integers of unequal length: row i is values[offsets[i]:offsets[i + 1]]."""

    offsets: Indices
    values: Indices

    @classmethod
    def from_sizes(cls, sizes: Array, values: Array) -> Ragged:
        return cls(offsets_of(sizes), np.ascontiguousarray(values, dtype=np.int64))

    @classmethod
    def from_table(cls, table: Array) -> Ragged:
        return cls.from_sizes(np.full(len(table), table.shape[1]), table.ravel())

    @property
    def n_rows(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Indices:
        return np.diff(self.offsets)

    def row(self, index: int) -> Indices:
        return self.values[self.offsets[index] : self.offsets[index + 1]]

    def row_of_values(self) -> Indices:
        """For each value, the row that it lies in."""
        return np.repeat(np.arange(self.n_rows), self.sizes)

    def take(self, rows: Indices) -> Ragged:
        positions = ranges(self.offsets, rows)
        return Ragged(positions.offsets, self.values[positions.values])

    def table(self, rows: Indices, size: int) -> Indices:
        """The given rows, each of length `size`, as a 2D array."""
        return self.values[self.offsets[rows, None] + np.arange(size)]


def offsets_of(sizes: Array) -> Indices:
    """0 followed by the running sums of `sizes`."""
    offsets = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def ranges(offsets: Indices, rows: Indices) -> Ragged:
    """The ranges offsets[r]:offsets[r + 1], one for each r of `rows`."""
    starts = offsets[rows]
    return ranges_from(starts, offsets[rows + 1] - starts)


def ranges_from(starts: Indices, sizes: Indices) -> Ragged:
    packed = offsets_of(sizes)
    return Ragged(packed, np.arange(packed[-1]) + np.repeat(starts - packed[:-1], sizes))
