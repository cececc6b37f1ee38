"""The search for the largest value of a field: on ever finer lattices in ever fewer cells, and then between cells."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Indices
from ..io.fields import Field, sample
from ..io.lattice import spread_points
from ..mesh.base import MeshBase

_CANDIDATES, _SOLID_CANDIDATES = 48, 16
_AT_ONCE, _MEANS_AT_ONCE = 20_000, 256


def highest_points(mesh: MeshBase, field: Field, entities: Indices, cells: Indices, are_faces: bool) -> Floats:
    """Rows of a value, a point and its cell, all over those cells or faces in which the field is highest."""

    def search(chosen: Indices, steps: int) -> tuple[Floats, Floats]:
        """The rows, and the highest value in each that is chosen."""
        points, rows = spread_points(mesh, entities[chosen], steps - 1, are_faces)
        values, highest = sample("the field", field, cells[chosen[rows]], points), np.full(len(chosen), -np.inf)
        np.maximum.at(highest, rows, values)
        return np.column_stack([values, points, cells[chosen[rows]]]), highest

    parts = np.array_split(np.arange(len(entities)), 1 + len(entities) // _AT_ONCE)
    best = np.sort(np.argsort(np.concatenate([search(part, 2)[1] for part in parts]))[-_CANDIDATES:])
    if mesh.dim < 3 or are_faces:
        return search(best, 12)[0]
    table, highest = search(best, 4)
    return np.vstack([table, search(np.sort(best[np.argsort(highest)[-_SOLID_CANDIDATES:]]), 12)[0]])


def highest_mean(table: Floats, means: Callable[[Floats, Indices], Floats]) -> tuple[float, Floats]:
    """Of means(points, cells), over the rows of `highest_points`. No mean is above all the values that make it."""
    table = table[np.lexsort([*table.T[:0:-1], -table[:, 0]])]  # so that a tie does not depend on the cells' numbers
    value, point = -np.inf, table[0, 1:-1]
    for start in range(0, len(table), _MEANS_AT_ONCE):
        rows = table[start : start + _MEANS_AT_ONCE]
        if rows[0, 0] <= value:
            break
        found = means(rows[:, 1:-1], rows[:, -1].astype(np.int64))
        if not found.max() <= value:
            value, point = float(found.max()), rows[found.argmax(), 1:-1]
    return value, point.copy()
