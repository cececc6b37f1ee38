"""The sides of hexahedra, wedges and pyramids whose warped quadrangles the mesh has split into triangles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Indices, Mask, Ragged
from .rows import by_size, replaced, without_repeats
from .shapes import FACES, KINDS
from .topology import Topology

_WITH_QUADRANGLES = ("pyramid", "wedge", "hexahedron")


class Outline(NamedTuple):
    """The cells as they are before any of their sides is split."""

    kinds: NDArray[np.uint8]
    corners: Ragged
    sides: Ragged  # for each face, the loop that it is, or is a triangle of


def split_cells(topology: Topology) -> Mask:
    usual = np.array([len(FACES[kind]) if kind in _WITH_QUADRANGLES else np.inf for kind in KINDS])
    return topology.cell_faces.sizes > usual[topology.cell_kinds]


def whole_sides(points: Floats, topology: Topology, owners: Indices, loops: Ragged) -> tuple[Ragged, Floats]:
    """The side of its owner that each face lies in, and 1 over the number of faces in that side."""
    sides, shares = loops, np.ones(loops.n_rows)
    for kind in _WITH_QUADRANGLES:
        local = np.array([[*side, side[-1]][:4] for side in FACES[kind]])
        chosen = np.flatnonzero((topology.cell_kinds[owners] == KINDS.index(kind)) & (loops.sizes == 3))
        found = np.empty((loops.n_rows, 4), np.int64)
        for rows, triangles in by_size(loops, chosen):
            candidates = topology.cell_vertices.table(owners[rows], local.max() + 1)[:, local]
            # A triangle has three corners of its side, or else two and the side's mean.
            holds = (triangles[:, None, :, None] == candidates[:, :, None, :]).any(axis=3).all(axis=2)
            gaps = np.abs(points[triangles][:, None] - points[candidates].mean(axis=2)[:, :, None]).sum(axis=3)
            best = np.where(holds, -1, gaps.min(axis=2)).argmin(axis=1)
            found[rows] = candidates[np.arange(len(rows)), best]
            shares[rows] = np.select([~holds.any(axis=1), local[best, 2] != local[best, 3]], [0.25, 0.5], 1)
        sides = replaced(sides, chosen, without_repeats(Ragged.from_table(found[chosen])))
    return sides, shares


def outline_of(points: Floats, topology: Topology) -> Outline:
    sides, (first, second) = topology.face_vertices, topology.face_cells.T
    if (is_split := np.append(split_cells(topology), False)).any():
        sides = whole_sides(points, topology, np.where(is_split[second], second, first), sides)[0]
    return Outline(topology.cell_kinds, topology.cell_vertices, sides)
