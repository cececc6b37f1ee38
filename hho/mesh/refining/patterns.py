"""How the standard shapes are split. Each corner of a child is the mean of a set of its parent's corners."""

from __future__ import annotations

from functools import cache
from itertools import product

import numpy as np

from ...arrays import Floats, Indices, Mask
from ..curving.reference import lagrange
from ..repair.orientation import signed_volumes
from ..shapes import BOX_ORDER, MIRRORS

Child = list[set[int]]
_TRIANGLES: list[Child] = [
    [{0}, {0, 1}, {0, 2}],
    [{0, 1}, {1}, {1, 2}],
    [{0, 2}, {1, 2}, {2}],
    [{1, 2}, {0, 2}, {0, 1}],
]
DIAGONALS = (0, 1, 2, 3), (0, 2, 3, 1), (0, 3, 1, 2)
"""Of a tetrahedron: from the middle of the first two corners to that of the others. Each keeps the orientation."""


def _boxes(count: int) -> list[Child]:
    bits = BOX_ORDER[:count]
    return [[{c for c, b in enumerate(bits) if i & j == b & i & j and not b & ~(i | j)} for j in bits] for i in bits]


def _children(shape: str) -> dict[str, list[Child]]:
    if shape in ("triangle", "quad", "hexahedron"):
        return {shape: _TRIANGLES if shape == "triangle" else _boxes(4 if shape == "quad" else 8)}
    if shape == "wedge":
        layers = ((0,), (0, 3)), ((0, 3), (3,))
        return {
            shape: [
                [{corner + shift for corner in own for shift in level} for level in layer for own in triangle]
                for layer, triangle in product(layers, _TRIANGLES)
            ]
        }
    if shape == "tetra":  # its inner octahedron is cut along the first of the DIAGONALS
        ring = [{0, 2}, {0, 3}, {1, 3}, {1, 2}]
        inner = [[{0, 1}, {2, 3}, ring[i - 1], ring[i]] for i in range(4)]
        return {shape: [[{i, j} for j in range(4)] for i in range(4)] + inner}
    base, waist = {0, 1, 2, 3}, [{i, 4} for i in range(4)]
    return {
        "pyramid": [*([*quad, waist[i]] for i, quad in enumerate(_boxes(4))), [*waist, {4}], [*waist, base]],
        "tetra": [[{i, (i + 1) % 4}, base, waist[i], waist[(i + 1) % 4]] for i in range(4)],
    }


def reference_corners(shape: str) -> Floats:
    element = lagrange(shape, 1)
    return element.nodes[: element.n_corners]


def middles_of(shape: str, members: Mask) -> Floats:
    """Of sets (n, corners) of the `reference_corners`."""
    return members @ reference_corners(shape) / members.sum(axis=1)[:, None]


def to_element(shape: str, places: Floats) -> Floats:
    """From points among the `reference_corners` to the coordinates of the element, whose pyramid is a cube."""
    if shape != "pyramid":
        return places
    heights = places[:, 2:]
    widths = np.where(heights < 1 - 1e-12, 1 - heights, np.inf)
    return np.hstack([0.5 + (places[:, :2] - 0.5) / widths, heights])


@cache
def pattern(shape: str) -> tuple[Mask, dict[str, Indices]]:
    """The sets (n, corners), of which the single corners come first; and the children by shape, as rows of sets."""
    corners, children = reference_corners(shape), _children(shape)
    used = {tuple(sorted(own)) for listed in children.values() for child in listed for own in child}
    sets = sorted(used, key=lambda own: (len(own), own))
    members, tables = np.array([np.isin(np.arange(len(corners)), own) for own in sets]), {}
    for kind, listed in children.items():
        table = np.array([[sets.index(tuple(sorted(own))) for own in child] for child in listed])
        if kind in MIRRORS:
            is_mirrored = signed_volumes(middles_of(shape, members), kind, table) < 0
            table = np.where(is_mirrored[:, None], table[:, MIRRORS[kind]], table)
        tables[kind] = table
    return members, tables
