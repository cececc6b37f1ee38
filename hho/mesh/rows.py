"""Whole-array operations on rows of unequal length, most of which are closed loops of vertices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array, Indices, Mask, Ragged

CHUNK = 1 << 16  # entries worked on at once, so that temporaries stay in cache
NO_INDICES = np.zeros(0, dtype=np.int64)


def by_size(rows: Ragged, among: Indices | None = None) -> Iterator[tuple[Indices, Indices]]:
    """Row numbers and their 2D table, in chunks of rows of one length."""
    sizes = rows.sizes if among is None else rows.sizes[among]
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        chosen = np.flatnonzero(sizes == size)
        if among is not None:
            chosen = among[chosen]
        step = max(1, CHUNK // max(size, 1))
        for start in range(0, len(chosen), step):
            chunk = chosen[start : start + step]
            yield chunk, rows.table(chunk, size)


def joined(parts: Sequence[Ragged]) -> Ragged:
    """The rows of all parts, one part after the other."""
    if len(parts) == 1:
        return parts[0]
    sizes = np.concatenate([NO_INDICES, *(part.sizes for part in parts)])
    return Ragged.from_sizes(sizes, np.concatenate([NO_INDICES, *(part.values for part in parts)]))


def grouped(row_of_values: Indices, values: Indices, n_rows: int) -> Ragged:
    """Rows made from values in any order; each row keeps the order of its values."""
    return Ragged.from_sizes(
        np.bincount(row_of_values, minlength=n_rows), values[np.argsort(row_of_values, kind="stable")]
    )


def filtered(rows: Ragged, keep: Mask) -> Ragged:
    """The same rows with only the values that `keep` marks."""
    return Ragged.from_sizes(count_in_rows(rows, keep), rows.values[keep])


def replaced(rows: Ragged, which: Indices, new: Ragged) -> Ragged:
    """The rows, with `new` in the place of those numbered `which`."""
    source = np.arange(rows.n_rows)
    source[which] = rows.n_rows + np.arange(len(which))
    return joined([rows, new]).take(source)


def renumbered(rows: Ragged, numbers: Indices) -> Ragged:
    return Ragged(rows.offsets, numbers[rows.values])


def count_in_rows(rows: Ragged, marked: Mask) -> Indices:
    """How many values of each row are marked."""
    return np.diff(np.searchsorted(np.flatnonzero(marked), rows.offsets))


def marks(indices: Indices, n: int) -> Mask:
    mask = np.zeros(n, dtype=bool)
    mask[indices] = True
    return mask


def scrambled(numbers: Indices) -> Array:
    """Irregular 64-bit integers, whose sums tell sets of numbers apart."""
    bits = numbers.astype(np.uint64) + np.uint64(1)
    for _ in range(3):
        bits *= np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
        bits ^= bits >> np.uint64(32)
    return bits


def sorted_set(values: Array) -> Indices:
    """As np.unique, whose hashing is many times slower than a sort on large arrays of integers."""
    ordered = np.sort(values, axis=None)
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def distinct(row_of_values: Indices, values: Indices, n_rows: int) -> Ragged:
    """Rows of the distinct values, ascending."""
    base = int(values.max(initial=0)) + 1
    row, value = np.divmod(sorted_set(row_of_values * base + values), base)
    return Ragged.from_sizes(np.bincount(row, minlength=n_rows), value)


def following(loops: Ragged) -> Indices:
    """For each position in the loops, the next one round its loop."""
    after = np.arange(1, len(loops.values) + 1)
    filled = loops.sizes > 0
    after[loops.offsets[1:][filled] - 1] = loops.offsets[:-1][filled]
    return after


def edges_of(loops: Ragged) -> Indices:
    """The edge (n, 2) that starts at each position in the loops."""
    return np.column_stack([loops.values, loops.values[following(loops)]])


def edges_of_paths(paths: Ragged) -> Indices:
    """Likewise for rows that are not closed."""
    return np.delete(edges_of(paths), paths.offsets[1:] - 1, axis=0)


def without_repeats(loops: Ragged) -> Ragged:
    """The loops without the vertices that equal the one before them, or that close the loop."""
    after = following(loops)
    repeat = loops.values == loops.values[after]
    return filtered(loops, ~repeat) if repeat.any() else loops


def reversed_where(loops: Ragged, flip: Mask) -> Ragged:
    """The loops, with the marked ones run backwards."""
    if not flip.any():
        return loops
    row, position = loops.row_of_values(), np.arange(len(loops.values))
    mirrored = loops.offsets[row] + loops.offsets[row + 1] - 1 - position
    return Ragged(loops.offsets, loops.values[np.where(flip[row], mirrored, position)])


def first_equal(table: Indices) -> Indices:
    """For each row of a table of non-negative integers, the first row equal to it."""
    if not len(table):
        return NO_INDICES
    keys, bound = np.zeros(len(table), dtype=np.int64), 1
    for column in table.T:
        base = int(column.max()) + 1
        if bound * base >= 1 << 63:
            keys, bound = _first_equal_key(keys), len(table)
        keys *= base
        keys += column
        bound *= base
    return _first_equal_key(keys)


def _first_equal_key(keys: Indices) -> Indices:
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    first = np.empty_like(order)
    first[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(keys)))
    return first


def first_with_same_set(rows: Ragged) -> Indices:
    """For each row, the first row that has the same values in any order."""
    first, sizes = np.arange(rows.n_rows), rows.sizes
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        chosen = np.flatnonzero(sizes == size)
        table = rows.values.reshape(len(chosen), size) if len(chosen) == rows.n_rows else rows.table(chosen, size)
        first[chosen] = chosen[first_equal(np.sort(table, axis=1))]
    return first


def find_rows(wanted: Ragged, rows: Ragged, n_values: int) -> Indices:
    """For each wanted row, the first of `rows` with the same values in any order, or -1."""
    near = np.flatnonzero(count_in_rows(rows, marks(wanted.values, n_values)[rows.values]) == rows.sizes)
    first = first_with_same_set(joined([rows.take(near), wanted]))[len(near) :]
    return np.append(near, -1)[np.minimum(first, len(near))]


def components(n: int, first: Indices, second: Indices) -> Indices:
    """For each of n items, the lowest item that a chain of the links (first, second) joins it to."""
    root = np.arange(n)
    while (apart := root[first] != root[second]).any():
        first, second = first[apart], second[apart]
        np.minimum.at(root, np.maximum(root[first], root[second]), np.minimum(root[first], root[second]))
        while ((above := root[root]) != root).any():
            root = above
    return root


def connected_values(rows: Ragged, n: int) -> Indices:
    """The `components` of n values, of which those of one row are linked."""
    return components(n, rows.values, rows.values[rows.offsets[rows.row_of_values()]])
