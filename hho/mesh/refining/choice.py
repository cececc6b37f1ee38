"""Refinement in any dimension."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Indices, Mask
from ...errors import InputError
from ..build import Parts, finish
from ..groups import satisfying
from ..repair.cells import line_shells
from ..rows import marks
from .polygons import refine_polygons
from .solids import refine_solids


def chosen_cells(parts: Parts, choice: Any) -> Mask:
    """The cells that a predicate, a region's name, a mask or a list of cell numbers means; None means all."""
    count = len(parts.topology.cell_kinds)
    if choice is None:
        return np.ones(count, dtype=bool)
    if callable(choice):
        return satisfying(choice, parts.geometry.cell_centres)
    cells = parts.regions.select(choice) if isinstance(choice, str) else np.asarray(choice)
    if cells.dtype == bool and cells.shape == (count,):
        return cells.astype(bool)
    if cells.size and (cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= count):
        raise InputError(f"give a predicate, a region's name, {count} booleans, or cell numbers from 0 to {count - 1}")
    return marks(cells.astype(np.int64), count)


def _refine_lines(parts: Parts, chosen: Mask) -> tuple[Parts, Indices]:
    parents, points = np.repeat(np.arange(len(chosen)), 1 + chosen), parts.points
    table, halves = parts.topology.cell_vertices.table(parents, 2), np.flatnonzero(np.diff(parents) == 0)
    table[halves, 1] = table[halves + 1, 0] = len(points) + np.arange(len(halves))
    shells = line_shells(np.vstack([points, parts.geometry.cell_centres[chosen]]), np.arange(len(parents)), table)
    ends = parts.topology.face_vertices
    regions = parts.regions.inherited(parents)
    groups = parts.face_groups.mapped(lambda faces: np.flatnonzero(np.isin(shells.sides.values, ends.values[faces])))
    refined = finish(shells, regions, groups, parts.coordinate_error, [], conforming=True)[0]
    return refined._replace(marks=parts.marks), parents


def refine(parts: Parts, chosen: Mask) -> tuple[Parts, Indices]:
    """With the parent of each cell. Children take their parent's place in the order of the cells."""
    return (_refine_lines, refine_polygons, refine_solids)[parts.points.shape[1] - 1](parts, chosen)
