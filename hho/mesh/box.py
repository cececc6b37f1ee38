"""Structured meshes of an interval, a rectangle or a brick."""

from __future__ import annotations

from itertools import permutations
from typing import Any

import numpy as np

from ..arrays import Floats, Indices, Ragged
from ..checks import is_integer
from ..errors import InputError
from .build import require_room
from .raw import CellBlock, RawGroup, RawMesh
from .shapes import ALIASES, BOX_ORDER, DIMENSIONS, FACES

SIDE_NAMES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")

# The cells of one box of the grid, by its corners (bit a of a corner is its a-th coordinate); 8 is its centre.
_PATTERNS: dict[str, list[tuple[int, ...]]] = {
    "line": [(0, 1)],
    "triangle": [(0, 1, 3), (0, 3, 2)],
    "quad": [BOX_ORDER[:4]],
    "tetra": [(0, a, a + b, 7) for a, b, _ in permutations((1, 2, 4))],
    "pyramid": [(*(BOX_ORDER[corner] for corner in face[::-1]), 8) for face in FACES["hexahedron"]],
    "wedge": [(0, 1, 3, 4, 5, 7), (0, 3, 2, 4, 7, 6)],
    "hexahedron": [BOX_ORDER],
}
_DEFAULTS = {1: "line", 2: "quad", 3: "hexahedron"}


def bounds(lower: Any, upper: Any, dim: int) -> tuple[Floats, Floats]:
    """The two corners of a box, from numbers or vectors."""
    try:
        low, high = (np.broadcast_to(np.asarray(corner, dtype=np.float64), dim) for corner in (lower, upper))
    except (TypeError, ValueError):
        raise InputError(
            f"lower and upper must be numbers or have {dim} entries, not {lower!r} and {upper!r}"
        ) from None
    if not (np.isfinite(low) & np.isfinite(high) & (low < high)).all():
        raise InputError(f"lower must be finite and below upper on each axis, but they are {lower!r} and {upper!r}")
    return low, high


def box_mesh(shape: Any, cell: str | None, lower: Any, upper: Any) -> RawMesh:
    kind, counts = _kind_and_counts(shape, cell, max(np.size(lower), np.size(upper)))
    dim = len(counts)
    require_room(np.prod(counts, dtype=float) * np.size(_PATTERNS[kind]))
    low, high = bounds(lower, upper, dim)
    axes = [np.linspace(low[a], high[a], counts[a] + 1) for a in range(dim)]
    points = np.stack([grid.ravel(order="F") for grid in np.meshgrid(*axes, indexing="ij")], axis=1)
    numbers = np.arange(len(points)).reshape([count + 1 for count in counts], order="F")
    boxes = _corners(numbers)
    if kind == "pyramid":
        centres = (points[boxes[:, 0]] + points[boxes[:, 7]]) / 2
        boxes = np.column_stack([boxes, len(points) + np.arange(len(boxes))])
        points = np.concatenate([points, centres])
    groups = []
    for side, name in enumerate(SIDE_NAMES[: 2 * dim]):
        axis = side // 2
        halved = kind == "tetra" or (kind == "wedge" and axis == 2)
        pattern = _PATTERNS["triangle"] if halved else [BOX_ORDER[: 2 ** (dim - 1)]]
        groups.append(
            RawGroup("faces", _cells(_corners(np.moveaxis(numbers, axis, 0)[-(side % 2), ...]), pattern), name)
        )
    return RawMesh(points, [CellBlock(kind, _cells(boxes, _PATTERNS[kind]))], groups)


def _kind_and_counts(shape: Any, cell: str | None, n_bounds: int) -> tuple[str, list[int]]:
    kind = ALIASES.get(cell, cell) if isinstance(cell, str) else None
    if cell is not None and kind not in _PATTERNS:
        raise InputError(f"cell must be one of {', '.join(_PATTERNS)}, not {cell!r}")
    counts = list(shape) if np.iterable(shape) else [shape] * (DIMENSIONS[kind] if kind else n_bounds)
    whole = all(map(is_integer, counts))
    if not (whole and 1 <= len(counts) <= 3 and min(counts) >= 1):
        raise InputError(f"shape must be one, two or three positive integers, not {shape!r}")
    kind = kind or _DEFAULTS[len(counts)]
    if DIMENSIONS[kind] != len(counts):
        raise InputError(f"{cell!r} is a {DIMENSIONS[kind]}D cell, but the shape {shape!r} is {len(counts)}D")
    return kind, [int(count) for count in counts]


def _corners(numbers: Indices) -> Indices:
    """The corners (n, 2^dim) of the boxes of a grid of vertex numbers."""
    ends = slice(None, -1), slice(1, None)
    columns = [numbers[tuple(ends[b >> a & 1] for a in range(numbers.ndim))] for b in range(2**numbers.ndim)]
    return np.column_stack([column.ravel(order="F") for column in columns])


def _cells(boxes: Indices, pattern: list[tuple[int, ...]]) -> Ragged:
    return Ragged.from_table(boxes[:, pattern].reshape(-1, len(pattern[0])))
