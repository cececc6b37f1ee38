"""Vertex numbers as a user or a library gives them, made into checked rows of integers."""

from __future__ import annotations

from itertools import chain
from typing import Any

import numpy as np

from ..arrays import Indices, Ragged
from ..errors import MeshError
from .raw import CellBlock


def as_integers(data: Any, what: str) -> Indices:
    try:
        array = np.asarray(data)
    except ValueError:
        raise MeshError(f"{what} must be a rectangular array of integers") from None
    if array.size and array.dtype.kind not in "iuf":
        raise MeshError(f"{what} must hold integers, not values of type {array.dtype}")
    if array.dtype.kind == "f" and (bad := ~(np.abs(array) < 2.0**53) | (array != np.rint(array))).any():
        raise MeshError(f"{what} must hold integers, but holds {array[bad][0]}")
    return array.astype(np.int64, order="C")


def as_rows(data: Any, what: str) -> Ragged:
    """From an array or from nested lists."""
    if isinstance(data, Ragged):
        return data
    if isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype != object:
        return Ragged.from_table(as_integers(data, what))
    try:
        sizes = np.fromiter(map(len, data), dtype=np.int64)
        values = as_integers(list(chain.from_iterable(data)), what)
        if values.ndim == 1:
            return Ragged.from_sizes(sizes, values)
    except TypeError:
        pass
    raise MeshError(f"{what} must have one row of vertex numbers for each entry")


def as_polyhedra(data: Any, what: str) -> CellBlock:
    if isinstance(data, CellBlock):
        return data
    try:
        counts = np.fromiter(map(len, data), dtype=np.int64)
    except TypeError:
        raise MeshError(f"{what} must be a list of cells, each a list of faces") from None
    return CellBlock("polyhedron", as_rows(list(chain.from_iterable(data)), f"the faces of {what}"), counts)


def cell_of_row(block: CellBlock, row: int) -> int:
    """The rows of polyhedra are their faces."""
    return row if block.face_counts is None else int(np.searchsorted(np.cumsum(block.face_counts), row, "right"))


def check_range(block: CellBlock, n_points: int, place: str = "", first: int = 0) -> None:
    """Cells are numbered from `first` in the message, and `place` follows the number."""
    offsets, values = block.vertices
    if len(values) and (values.min() < 0 or values.max() >= n_points):
        at = int(np.argmax((values < 0) | (values >= n_points)))
        cell = first + cell_of_row(block, int(np.searchsorted(offsets, at, "right")) - 1)
        raise MeshError(
            f"cell {cell}{place} has the {'negative' if values[at] < 0 else 'out of range'} vertex number "
            f"{values[at]}; the {n_points} points are numbered from 0"
        )
