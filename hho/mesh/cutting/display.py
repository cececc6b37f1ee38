"""A cut mesh as plain cells for files and plots: cut cells become small simplices with corners on the boundary."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from ...arrays import Floats, Indices, Ragged, ranges
from ..build import Parts, build
from ..raw import CellBlock, RawGroup, RawMesh
from .cut import Cut
from .level_set import LevelSet
from .rules import boxes_of, multilinear

# By the number of corners inside, which come first: the simplices that are left, as the edges that hold their corners.
_CLIPPED = {
    2: {1: ["00 01 02"], 2: ["00 11 12", "00 12 02"], 3: ["00 11 22"]},
    3: {
        1: ["00 01 02 03"],
        2: ["00 02 03 11", "02 03 11 12", "03 11 12 13"],
        3: ["00 11 22 03", "11 22 03 13", "22 03 13 23"],
        4: ["00 11 22 33"],
    },
}
_KINDS = {2: ("triangle", "quad"), 3: ("tetra", "hexahedron")}


def _clip(level_set: LevelSet, owners: Indices, simplices: Floats) -> tuple[Indices, Floats]:
    values, d = level_set(simplices), simplices.shape[2]
    order = np.argsort(values, axis=1)
    values, simplices = np.take_along_axis(values, order, 1), np.take_along_axis(simplices, order[:, :, None], 1)

    def corner(rows: Indices, edge: str) -> Floats:
        (start, end), (at_start, at_end) = ([array[rows, int(i)] for i in edge] for array in (simplices, values))
        return (
            start
            if edge[0] == edge[1]
            else start + level_set.root(start, end, at_start, at_end)[:, None] * (end - start)
        )

    parts = []
    for count, shapes in _CLIPPED[d].items():
        rows = np.flatnonzero((values < 0).sum(axis=1) == count)
        parts += [(owners[rows], np.stack([corner(rows, edge) for edge in shape.split()], axis=1)) for shape in shapes]
    return np.concatenate([rows for rows, _ in parts]), np.concatenate([corners for _, corners in parts])


def display_parts(cut: Cut, parts: Parts) -> tuple[Parts, Indices]:
    """With the cell of the cut mesh that each of their cells lies in."""
    pieces, d = cut.background_pieces[0], parts.points.shape[1]
    count = 4 if d == 2 else 2
    paths = np.array([np.cumsum([np.zeros(d), *steps], axis=0) for steps in permutations(np.eye(d))])
    nodes = (np.array(list(np.ndindex(*[count] * d)))[:, None, None] + paths) / count
    owners, boxes = boxes_of(pieces, np.flatnonzero(cut.crossed & (cut.cell_of >= 0)))
    fine = (multilinear(nodes.reshape(-1, d)) @ boxes).reshape(-1, d + 1, d)
    owners, clipped = _clip(cut.level_set, np.repeat(owners, nodes[..., 0, 0].size), fine)
    is_visible = (
        np.abs(np.linalg.det(clipped[:, 1:] - clipped[:, :1])) > 1e-7 * cut.background.geometry.cell_measures[owners]
    )
    points, numbers = np.unique(clipped[is_visible].reshape(-1, d), axis=0, return_inverse=True)

    whole = np.flatnonzero(~cut.crossed & (cut.cell_of >= 0))
    own_simplices, own_boxes = ranges(pieces.simplex_offsets, whole), ranges(pieces.box_offsets, whole)
    tables = (
        np.vstack([len(pieces.points) + numbers.reshape(-1, d + 1), pieces.simplices[own_simplices.values]]),
        pieces.boxes[own_boxes.values][:, [0, 1, 3, 2, 4, 5, 7, 6][: 2**d]],
    )
    cells = cut.cell_of[
        np.concatenate([owners[is_visible], whole[own_simplices.row_of_values()], whole[own_boxes.row_of_values()]])
    ]
    used, renumbered = np.unique(np.concatenate([table.ravel() for table in tables]), return_inverse=True)
    blocks = [
        CellBlock(kind, Ragged.from_table(vertices.reshape(table.shape)))
        for kind, table, vertices in zip(_KINDS[d], tables, np.split(renumbered, [tables[0].size]), strict=True)
        if len(table)
    ]
    regions = [
        RawGroup("cells", np.flatnonzero(np.isin(cells, members)), *label)
        for label, members in parts.regions.parts.items()
    ]
    return build(RawMesh(np.vstack([pieces.points, points])[used], blocks, regions), generated=True), cells
