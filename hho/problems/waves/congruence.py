"""Regrouping cells into blocks, so that congruent cells of one material share one block of operators."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices
from ...kernels.jit import WIDTH
from ...kernels.lanes import pack
from ...kernels.waves import WaveOperators

_SAME = 1e-11
_WORTH_SHARING = 4 * WIDTH


def _representatives(tables: list[Floats]) -> Indices:
    """For each cell, one whose tables (cells, rows, columns) are the same to round-off."""
    n, random = len(tables[0]), np.random.default_rng(0)
    rows = [table.reshape(n, -1) for table in tables]
    sizes = [np.maximum(row.max(axis=1), -row.min(axis=1)) for row in rows]
    keys = np.zeros(n)
    for row, size in zip(rows, sizes, strict=True):
        weighted = np.einsum("ni,i->n", row, random.normal(size=row.shape[1]))
        keys += weighted / np.maximum(size, 1e-300) + np.log(size + 1e-300)
    order = np.argsort(keys, kind="stable")
    starts_class = np.append(True, np.diff(keys[order]) > 10 * _SAME)
    first = np.empty(n, dtype=np.int64)
    first[order] = order[np.flatnonzero(starts_class)][np.cumsum(starts_class) - 1]
    for cells in np.array_split(np.flatnonzero(first != np.arange(n)), 1 + n // 4096):  # equal keys prove nothing
        for row, size in zip(rows, sizes, strict=True):
            differs = cells[np.abs(row[cells] - row[first[cells]]).max(axis=1) > _SAME * size[cells]]
            first[differs] = differs
    return first


def group_congruent(
    rows: Floats, faces: Floats, material: Floats, springs: Floats, matrices: Floats, sizes: tuple[int, int, int]
) -> tuple[Indices, WaveOperators]:
    """From the tables of n cells: the cell in each lane of each block, and the blocks' operators.

    Blocks keep about the order of the cells. A last block that is short repeats a cell.
    """
    first = _representatives(
        [
            rows,
            faces[:, :, :-1],
            faces[:, :, -1:],
            *np.split(material, 3, axis=1),
            *(table for table in (springs, matrices) if table.size),
        ]
    )
    by_class = np.argsort(first, kind="stable")
    counts = np.bincount(first)
    rank, count = np.arange(len(first)) - (np.cumsum(counts) - counts)[first[by_class]], counts[first[by_class]]
    is_shared = (count >= _WORTH_SHARING) & (rank < count // WIDTH * WIDTH)
    shared, alone = by_class[is_shared].reshape(-1, WIDTH), np.sort(by_class[~is_shared])
    alone = np.pad(alone, (0, -len(alone) % WIDTH), mode="edge" if len(alone) else "constant").reshape(-1, WIDTH)
    classes, index = np.unique(first[shared[:, 0]], return_inverse=True)
    sources = np.append(np.repeat(classes, WIDTH), alone)
    lanes, index = np.vstack([shared, alone]), np.append(index, len(classes) + np.arange(len(alone)))
    order = np.argsort(lanes[:, 0], kind="stable")
    rows, faces, material, springs, matrices = (
        pack(table[sources]) for table in (rows, faces, material, springs, matrices)
    )
    return lanes[order], WaveOperators(index[order], rows, faces, material, springs, matrices, sizes)
