"""From blocks of cells as they were given to shells: repeated vertices removed, and every cell positively oriented."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np

from ...arrays import Floats, Indices, Ragged, offsets_of
from ..precision import round_off
from ..raw import CORNERS, CellBlock
from ..rows import (
    NO_INDICES,
    by_size,
    components,
    distinct,
    edges_of,
    first_equal,
    renumbered,
    reversed_where,
    sorted_set,
    without_repeats,
)
from ..shapes import FACES, KINDS, LINE, MIRRORS, POLYHEDRON, QUAD, TRIANGLE
from ..shells import Shells, concatenated, vertices_of_polyhedra
from ..vectors import gather
from .orientation import oriented_polyhedra, signed_areas, signed_volumes


def shells_of_blocks(points: Floats, blocks: list[CellBlock], order: Indices | None = None) -> tuple[Shells, Indices]:
    """The shells, and the vertex that stands for each vertex: the two ends of an edge of no length become one."""
    loops = (_loops(block) for block in blocks if block.kind not in ("line", "triangle", "tetra"))
    ends = np.concatenate([NO_INDICES.reshape(0, 2), *(edge for rows in loops for edge in _null_edges(points, rows))])
    stand_ins = components(len(points), ends[:, 0], ends[:, 1])
    parts: list[Shells] = []
    first = 0
    for block in blocks:
        numbers, vertices = first + np.arange(block.n_cells), renumbered(block.vertices, stand_ins)
        numbers, first = numbers if order is None else order[numbers], first + block.n_cells
        if block.face_counts is not None:
            parts.append(_polyhedra(points, numbers, vertices, block.face_counts))
        elif block.kind == "line":
            parts.append(line_shells(points, numbers, vertices.values.reshape(-1, 2)))
        elif block.kind in FACES:
            parts.extend(_solids(points, numbers, block.kind, vertices.values.reshape(block.n_cells, -1)))
        else:
            parts.append(polygon_shells(points, numbers, np.full(block.n_cells, KINDS.index(block.kind)), vertices))
    return concatenated(parts), stand_ins


def _loops(block: CellBlock) -> Ragged:
    if block.kind not in FACES:
        return block.vertices
    return local_faces(block.vertices.values.reshape(block.n_cells, -1), FACES[block.kind])


def _null_edges(points: Floats, loops: Ragged) -> Iterator[Indices]:
    noise = round_off(points) / 2
    for _, table in by_size(loops):
        corners = gather(points, table)
        null = noise[table] >= np.abs(np.roll(corners, -1, axis=1) - corners).max(axis=0).T
        if null.any():
            yield np.column_stack([table[null], np.roll(table, -1, axis=1)[null]])


def local_faces(table: Indices, faces: tuple[tuple[int, ...], ...]) -> Ragged:
    sizes = np.tile([len(face) for face in faces], len(table))
    return Ragged.from_sizes(sizes, np.take(table, np.concatenate(faces), axis=1).ravel())


def line_shells(points: Floats, numbers: Indices, table: Indices) -> Shells:
    vertices = Ragged.from_table(np.take_along_axis(table, np.argsort(points[table, 0], axis=1), axis=1))
    kinds = np.full(len(table), LINE, dtype=np.uint8)
    return Shells(points, kinds, numbers, vertices, vertices.offsets, Ragged.from_table(vertices.values[:, None]))


def polygon_shells(points: Floats, numbers: Indices, kinds: Indices, given: Ragged) -> Shells:
    """The shells of 2D cells."""
    loops = without_repeats(given)
    as_given = Shells(points, kinds.astype(np.uint8), numbers, given, given.offsets, given)
    as_given.refuse(np.flatnonzero(loops.sizes < 3), "is flat: it has fewer than three distinct vertices")
    pinched = distinct(loops.row_of_values(), loops.values, loops.n_rows).sizes < loops.sizes
    as_given.refuse(np.flatnonzero(pinched), "is self-crossing: it passes twice through a vertex")
    loops = reversed_where(loops, signed_areas(points, loops) < 0)
    kinds = np.where((kinds == QUAD) & (loops.sizes == 3), TRIANGLE, kinds)
    return Shells(points, kinds.astype(np.uint8), numbers, loops, loops.offsets, Ragged.from_table(edges_of(loops)))


def _polyhedra(points: Floats, numbers: Indices, given: Ragged, counts: Indices) -> Shells:
    kinds = np.full(len(numbers), POLYHEDRON, dtype=np.uint8)
    shells = Shells(points, kinds, numbers, vertices_of_polyhedra(given, counts), offsets_of(counts), given)
    faces = without_repeats(given)
    n_distinct = distinct(faces.row_of_values(), faces.values, faces.n_rows).sizes
    kept = np.flatnonzero(n_distinct >= 3)
    cells = shells.side_cells[kept]
    shells.refuse(cells[n_distinct[kept] < faces.sizes[kept]], "is self-crossing: a face passes twice through a vertex")
    counts = np.bincount(cells, minlength=len(numbers))
    shells.refuse(np.flatnonzero(counts < 4), "is flat: it has fewer than four faces with an area")
    faces = faces.take(kept)
    return oriented_polyhedra(
        replace(shells, vertices=vertices_of_polyhedra(faces, counts), side_offsets=offsets_of(counts), sides=faces)
    )


def _solids(points: Floats, numbers: Indices, kind: str, table: Indices) -> Iterator[Shells]:
    collapsed = (np.diff(np.sort(table, axis=1), axis=1) == 0).any(axis=1) & (kind != "tetra")
    if collapsed.any():
        yield from _collapsed_solids(points, numbers[collapsed], kind, table[collapsed])
        numbers, table = numbers[~collapsed], table[~collapsed]
    if len(table):
        table = np.where(signed_volumes(points, kind, table)[:, None] < 0, table[:, MIRRORS[kind]], table)
        yield solid_shells(points, numbers, kind, table)


def solid_shells(points: Floats, numbers: Indices, kind: str, table: Indices) -> Shells:
    """The shells of standard 3D cells that are positively oriented."""
    kinds, offsets = np.full(len(table), KINDS.index(kind), np.uint8), len(FACES[kind]) * np.arange(len(table) + 1)
    return Shells(points, kinds, numbers, Ragged.from_table(table), offsets, local_faces(table, FACES[kind]))


def _collapsed_solids(points: Floats, numbers: Indices, kind: str, table: Indices) -> Iterator[Shells]:
    patterns = (table[:, :, None] == table[:, None, :]).argmax(axis=2)
    examples = first_equal(patterns)
    for example in sorted_set(examples):
        chosen = examples == example
        if simpler := _simpler_solid(kind, tuple(patterns[example].tolist())):
            yield from _solids(points, numbers[chosen], simpler[0], table[chosen][:, simpler[1]])
        else:
            counts = np.full(chosen.sum(), len(FACES[kind]))
            yield _polyhedra(points, numbers[chosen], local_faces(table[chosen], FACES[kind]), counts)


@cache
def _simpler_solid(kind: str, pattern: tuple[int, ...]) -> tuple[str, tuple[int, ...]] | None:
    """The kind and corners of the solid that is left when each corner i moves to corner pattern[i], if it has one."""
    faces = {face for local in FACES[kind] if len(face := frozenset(pattern[i] for i in local)) >= 3}
    for simpler in FACES:
        if CORNERS[simpler] == len(set(pattern)):
            for corners in permutations(sorted(set(pattern))):
                if faces == {frozenset(corners[i] for i in local) for local in FACES[simpler]}:
                    return simpler, corners
    return None
