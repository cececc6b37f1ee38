"""The data lines of *Element."""

from __future__ import annotations

import re

import numpy as np

from ...arrays import Floats, Indices
from ...mesh.curving.node_orders import is_of_higher_order
from .abaqus_keywords import numbers_of
from .abaqus_scopes import Labelled
from .abaqus_types import has_type
from .numbers import Numbers
from .text import Text

_FULL_LINE = 16  # entries
_OTHER_SHAPES = ((3, 4), (6, 8))  # nodes needed and given: so many more mean a wrong type, and would lose half a cell


def _element_starts(piece: Text, numbers: Numbers, name: str, width: int) -> Indices:
    """Each element starts a line and may go on over several. As in CalculiX, further numbers are ignored."""
    line_starts, sizes = numbers.lines("elements")
    starts = np.arange(0, len(numbers.values), width + 1)
    if np.isin(starts + width + 1, np.append(line_starts, len(numbers.values))).all():
        return starts
    goes_on = [line.data.endswith(b",") for line in piece.lines() if line.data.strip(b", \t")]
    found, missing, is_wrong = [], 0, False
    for start, size, has_comma in zip(line_starts.tolist(), sizes.tolist(), goes_on, strict=True):
        if missing <= 0:
            found.append(start)
            missing = width + 1
        missing -= size
        if (
            is_wrong := (missing > 0 and not (has_comma or size >= _FULL_LINE))
            or (width, width - missing) in _OTHER_SHAPES
        ):
            break
    if missing > 0 or is_wrong:
        raise numbers.error(f"a {name} element needs {width} nodes: this one is wrong or truncated", found[-1])
    return np.array(found)


def _true_width(piece: Text, numbers: Numbers, shape: str, width: int) -> int:
    """More than the type has, if each element lists all the nodes of one of an order that Abaqus lacks."""
    first = re.match(rb"(?:[^\n]*,[ \t]*\n|\s*\n)*+[^\n]*", piece.data)
    count = len(re.findall(rb"\d+", first[0])) - 1 if first else 0
    if count <= width or has_type(shape, count) or len(numbers.values) % (count + 1):
        return width
    ends = len(re.findall(rb"(?m)\d[ \t]*$", piece.data))
    return count if ends * (count + 1) == len(numbers.values) and is_of_higher_order(shape, count) else width


def element_table(piece: Text, name: str, shape: str, width: int, nodes: Labelled) -> tuple[Indices, Indices]:
    """The labels and the nodes of elements."""
    numbers = numbers_of(piece)
    width = _true_width(piece, numbers, shape, width)
    starts = _element_starts(piece, numbers, name, width)
    table = numbers.at((starts[:, None] + np.arange(width + 1)).ravel()).reshape(-1, width + 1)
    places = nodes.numbering.places(table[:, 1:], numbers.in_rows(starts))
    return table[:, 0], nodes.number_at[places]


def ends_first(table: Indices, points: Floats) -> Indices:
    """Abaqus puts the middle node of a line second, and some of the programs that write for it, last."""
    second, third = (np.linalg.norm(points[table[:, column]] - points[table[:, 0]], axis=1) for column in (1, 2))
    return np.where((third > second)[:, None], table[:, [0, 2, 1]], table)
