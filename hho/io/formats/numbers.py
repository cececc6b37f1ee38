"""Numbers parsed in bulk from text or bytes, and handed out in order; no count is trusted before it is checked."""

from __future__ import annotations

import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...arrays import Array, Floats, Indices, Ragged, ranges_from
from ...errors import MeshError
from .text import Text, quoted

_FORTRAN_EXPONENTS = bytes.maketrans(b"Dd", b"ee")
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[+-]\d{3}$)")  # Fortran drops the letter of 1.0E-100


class Stream(ABC):
    """A cursor over numbers. `what` names them in messages, and `size` is the bytes of a binary integer."""

    @abstractmethod
    def error(self, message: str) -> MeshError: ...

    @abstractmethod
    def records(self, count: int, n_integers: int, n_reals: int, what: str, size: int = 4) -> tuple[Indices, Floats]:
        """The integers and the reals of `count` records, each of integers followed by reals."""

    def table(self, count: int, width: int, what: str, size: int = 4) -> Indices:
        return self.records(count, width, 0, what, size)[0]

    def integers(self, count: int, what: str, size: int = 4) -> list[int]:
        return self.table(count, 1, what, size).ravel().tolist()

    def reals(self, count: int, width: int, what: str) -> Floats:
        return self.records(count, 0, width, what)[1]

    def count(self, what: str, size: int = 4) -> int:
        return self.integers(1, f"count of {what}", size)[0]

    def check_room(self, count: int, width: int, room: int, what: str) -> None:
        """Refuses `count` records of `width` if there is only `room`."""
        if count < 0 or width < 0:
            raise self.error(f"a count of {what} is negative")
        if count * width > room or max(count, width) >= 2**31:
            if count == 1:
                raise self.error(f"the data ends before the {what}: the file is truncated or a count is wrong")
            raise self.error(
                f"{count} {what} are announced, but the data holds only {room // max(width, 1)}: "
                "the file is truncated or the count is wrong"
            )


class Numbers(Stream):
    """The whitespace-separated numbers of a text."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.values = _parse(text)
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self.values) - self.position

    def error(self, message: str, index: int | None = None) -> MeshError:
        """An error at the line of number `index`, by default the last one taken."""
        starts = np.flatnonzero(_word_starts(self.text.data))
        index = min(self.position - 1 if index is None else index, len(starts) - 1)
        return self.text.error(message, int(starts[index]) if index >= 0 else 0)

    def in_rows(self, starts: Indices) -> Callable[[str, int], MeshError]:
        """Errors by row, for rows that start at these places."""
        return lambda message, row: self.error(message, int(starts[row]))

    def records(self, count: int, n_integers: int, n_reals: int, what: str, size: int = 4) -> tuple[Indices, Floats]:
        table, first = self._take(count, n_integers + n_reals, what)
        reals = table[:, n_integers:].astype(np.float64)
        return self._whole(table[:, :n_integers], first, table.shape[1]), reals

    def finish(self, what: str) -> None:
        if self.remaining:
            raise self.error(f"there are more {what} than the count announces", self.position)

    def counted_reals(self, width: int, what: str) -> Floats:
        """A whole section: a count, and so many rows."""
        rows = self.reals(self.count(what), width, what)
        self.finish(what)
        return rows

    def at(self, indices: Indices) -> Indices:
        """The integers at the given places."""
        values = self.values[indices]
        wrong = _fractional(values)
        if wrong.any():
            raise self._not_whole(int(indices[wrong][0]))
        return values.astype(np.int64, copy=False)

    def rows(self, starts: Indices, sizes: Indices) -> Ragged:
        """Rows of integers, given the place and the length of each."""
        places = ranges_from(starts, sizes)
        return Ragged(places.offsets, self.at(places.values))

    def lines(self, what: str, count: int | None = None, least: int = 1) -> tuple[Indices, Indices]:
        """Takes all the rest, one record a line: the place and length of each. Refuses those shorter than `least`."""
        data = self.text.data
        line_ends = np.flatnonzero(np.frombuffer(data + b"\n", np.uint8) == ord("\n"))
        ends = np.searchsorted(np.flatnonzero(_word_starts(data)), line_ends)
        ends = ends[ends > self.position]
        sizes = np.diff(ends, prepend=self.position)
        starts, sizes = (ends - sizes)[sizes > 0], sizes[sizes > 0]
        if count is not None:
            self.check_room(count, 1, len(starts), what)
            if count < len(starts):
                self.position = int(starts[count])
                self.finish(what)
        self.position = len(self.values)
        self.refuse(sizes < least, starts, f"this line of {what} has too few numbers")
        return starts, sizes

    def refuse(self, wrong: Array, places: Indices, message: str) -> None:
        """Raises at the first of the places that is wrong."""
        if wrong.any():
            raise self.error(message, int(places[np.argmax(wrong)]))

    def counted_rows(self, count: int, what: str) -> tuple[Ragged, Indices]:
        """`count` records "n v1 ... vn", however they wrap over lines, and the place of each."""
        self.check_room(count, 1, self.remaining, what)
        first = self.position
        values = self.at(np.arange(first, len(self.values)))
        places, end = record_starts(values, count)
        if len(places) < count and end < len(values):
            raise self.error(f"a record of the {what} has a negative length", first + end)
        self.check_room(count, 1, len(places) - (end > len(values)), what)
        self.position += end
        return self.rows(first + places + 1, values[places]), first + places

    def _take(self, count: int, width: int, what: str) -> tuple[Array, int]:
        self.check_room(count, width, self.remaining, what)
        first = self.position
        self.position += count * width
        return self.values[first : self.position].reshape(count, width), first

    def _whole(self, table: Array, first: int, width: int) -> Indices:
        wrong = _fractional(table)
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise self._not_whole(first + row * width + column)
        return table.astype(np.int64, copy=False)

    def _not_whole(self, index: int) -> MeshError:
        return self.error(f"expected an integer, found {self.values[index]}", index)


class Binary(Stream):
    """Binary integers and doubles in the byte order "<" or ">"."""

    def __init__(self, data: bytes, position: int, order: str) -> None:
        self.data, self.position, self.order = data, position, order

    def error(self, message: str) -> MeshError:
        return MeshError(f"byte {self.position}: {message}")

    def records(self, count: int, n_integers: int, n_reals: int, what: str, size: int = 4) -> tuple[Indices, Floats]:
        split = n_integers * size
        width = split + 8 * n_reals
        self.check_room(count, width, len(self.data) - self.position, what)
        rows = np.frombuffer(self.data, np.uint8, count * width, self.position).reshape(count, width)
        self.position += count * width
        integers = np.ascontiguousarray(rows[:, :split]).view(f"{self.order}i{size}")
        reals = np.ascontiguousarray(rows[:, split:]).view(f"{self.order}f8")
        return integers.astype(np.int64), reals.astype(np.float64)


def record_starts(values: Indices, count: int) -> tuple[Indices, int]:
    """The places of up to `count` records "n v1 ... vn", and where they end; stops at a negative length."""
    sizes, starts, at = np.ascontiguousarray(values).data, list[int](), 0
    while len(starts) < count and at < len(values) and sizes[at] >= 0:
        starts.append(at)
        at += 1 + sizes[at]
    return np.array(starts, dtype=np.int64), at


def whole_numbers(values: Array) -> Indices | None:
    """The values as integers, or None if they are not that."""
    return None if values.dtype.kind not in "biuf" or _fractional(values).any() else values.astype(np.int64)


def _fractional(values: Array) -> Array:
    if values.dtype.kind != "f":
        return np.zeros(values.shape, dtype=bool)
    return ~((values == np.rint(values)) & (np.abs(values) <= 2**53))


def _word_starts(data: bytes) -> Array:
    filled = np.frombuffer(b" " + data, np.uint8) > ord(" ")
    return filled[1:] & ~filled[:-1]


def _parse(text: Text) -> Array:
    """Integers if the text has only digits, which is several times faster; else doubles."""
    data = text.data
    n_words = np.count_nonzero(_word_starts(data))
    dtype = np.float64 if data.translate(None, b"0123456789 \t\n") else np.int64
    if dtype is np.float64:
        data = data.translate(_FORTRAN_EXPONENTS)
    try:
        # At a bad word, NumPy raises or (before 2.3) warns and stops; the added 0 shows that it reached the end.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            values = np.fromstring(data + b" 0", dtype=dtype, sep=" ")
        if len(values) == n_words + 1:
            return values[:-1]
    except ValueError:
        pass
    return np.array([_parse_word(text, word) for word in re.finditer(rb"\S+", text.data)], dtype=np.float64)


def _parse_word(text: Text, word: re.Match[bytes]) -> float:
    try:
        return float(_BARE_EXPONENT.sub(b"e", word[0].translate(_FORTRAN_EXPONENTS).replace(b"_", b"?")))
    except ValueError:
        raise text.error(f"expected a number, found {quoted(word[0])}", word.start()) from None
