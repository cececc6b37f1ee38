"""Cut cells as small simplices with corners on the boundary: for files and plots, and as points to search."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from ...arrays import Floats, Indices, Mask, Ragged, ranges
from ..build import Parts, build
from ..pieces import Pieces
from ..raw import CellBlock, RawGroup, RawMesh
from .cut import LOWEST_ORDER, Cut
from .level_set import LevelSet
from .rules import boxes_of, multilinear

# By the number of corners inside, which come first: the simplices that are left, as the edges that hold their corners.
_CLIPPED = {
    1: {1: ["00 01"], 2: ["00 11"]},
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
    values, d = level_set(simplices), simplices.shape[1] - 1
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


def _clipped(level_set: LevelSet, pieces: Pieces, entities: Indices, count: int) -> tuple[Indices, Floats]:
    """What is left of cells or faces of the background, with `count` steps along an edge: owners and simplices."""
    m = pieces.simplices.shape[1] - 1
    paths = np.array([np.cumsum([np.zeros(m), *steps], axis=0) for steps in permutations(np.eye(m))])
    nodes = (np.array(list(np.ndindex(*[count] * m)))[:, None, None] + paths) / count
    owners, boxes = boxes_of(pieces, entities)
    fine = (multilinear(nodes.reshape(-1, m)) @ boxes).reshape(-1, m + 1, boxes.shape[2])
    return _clip(level_set, np.repeat(owners, nodes[..., 0, 0].size), fine)


def cut_points(cut: Cut, is_chosen: Mask, count: int, are_faces: bool) -> tuple[Floats, Indices]:
    """Points all over the chosen cells or faces that are cut, and the cell or face of each."""
    level_set, curved = cut.level_set, cut.clouds(LOWEST_ORDER).curved
    # The rule of a curved side has points on it even where it slips between the nodes of a lattice.
    found = [(curved.points, cut.n_plane + curved.owners if are_faces else cut.cells[curved.owners])]
    numbers = np.full(len(cut.is_cut), -1)
    numbers[cut.cells] = cut.n_plane + np.arange(len(cut.cells)) if are_faces else cut.cells
    for kind in range(1 + are_faces):
        members, entity_of = cut.members[kind], cut.face_of if kind else numbers[cut.cell_of]
        if len(members := members[is_chosen[entity_of[members]]]):
            owners, simplices = _clipped(level_set, cut.background_pieces[kind], members, count)
            points, owners = simplices.reshape(-1, level_set.dim), np.repeat(entity_of[owners], simplices.shape[1])
            if are_faces and not kind:
                hair = 1e-9 * level_set.slope * cut.background.geometry.cell_diameters[members].max()
                points, owners = (array[level_set(points) > -hair] for array in (points, owners))
            found.append((points, owners))
    points, owners = map(np.concatenate, zip(*found, strict=True))
    table = np.unique(np.column_stack([points, owners])[is_chosen[owners]], axis=0)
    return table[:, :-1], table[:, -1].astype(np.int64)


def display_parts(cut: Cut, parts: Parts) -> tuple[Parts, Indices]:
    """With the cell of the cut mesh that each of their cells lies in."""
    pieces, d = cut.background_pieces[0], parts.points.shape[1]
    crossed = np.flatnonzero(cut.crossed & (cut.cell_of >= 0))
    owners, clipped = _clipped(cut.level_set, pieces, crossed, 4 if d == 2 else 2)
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
