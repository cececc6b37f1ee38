"""Uniform subdivision of the simplices and boxes that make up cells and faces."""

from __future__ import annotations

from itertools import permutations
from numbers import Integral
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, ranges
from ..errors import InputError
from ..mesh.base import MeshBase
from ..mesh.curving.maps import Maps
from ..mesh.cutting.display import cut_points
from ..mesh.rows import marks
from ..runtime.memory import available_bytes

# Corners in VTK's order, which goes round each square.
_BOX_CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
_MOST_STEPS_IN_CUT_SOLIDS = 4  # the points of their rules lie between those
_BYTES_PER_PART = 256  # points, connectivity and a few fields


class Lattice(NamedTuple):
    """Small simplices or boxes; `point_owners` and `owners` give the cell or face of each point and each row."""

    points: Floats
    point_owners: Indices
    table: Indices
    owners: Indices


def checked_subdivisions(subdivisions: object) -> int:
    if not isinstance(subdivisions, Integral) or int(subdivisions) < 0:
        raise InputError(f"subdivisions must be a whole number, 0 or more, not {subdivisions!r}.")
    return int(subdivisions)


def _lattice(points: Floats, small: Indices, owners: Indices) -> Lattice:
    """From the points (pieces, nodes, dim), and the small cells of one piece or of each."""
    count, size = points.shape[1], small.shape[-2:]
    table = (count * np.arange(len(owners))[:, None, None] + small).reshape(-1, size[1])
    return Lattice(points.reshape(-1, points.shape[2]), np.repeat(owners, count), table, np.repeat(owners, size[0]))


def _on_maps(maps: Maps, entities: Indices, parts: int) -> list[Lattice]:
    element, rows, m = maps.element, maps.rows_of(entities).values, maps.element.dim
    if element.simplex_axes == m:
        shapes, small = _simplex_lattice(m, parts)
        xi = shapes[:, 1:]
    else:
        xi, small = element.from_box(_nodes(m, parts + 1) / parts), _box_lattice(m, parts)[1]
    if m == 2:
        small = np.where(maps.signs[rows, None, None] < 0, small[:, ::-1], small)
    elif element.simplex_axes < m:
        small = np.where(maps.signs[rows, None, None] < 0, np.roll(small, 4, axis=1), small)
    return [_lattice(maps.places(rows, xi), small, maps.owners[rows])] if len(rows) else []


def subdivide(mesh: MeshBase, entities: Indices, subdivisions: int, are_faces: bool = False) -> list[Lattice]:
    """Cut each edge of the entities' pieces into subdivisions + 1 parts; cells come out positively oriented."""
    pieces, curving = mesh.core.face_pieces if are_faces else mesh.core.cell_pieces, mesh.core.curving
    m, parts, lattices = pieces.simplices.shape[1] - 1, subdivisions + 1, []
    count = (np.diff(pieces.simplex_offsets) + np.diff(pieces.box_offsets))[entities].sum()
    _check_memory(subdivisions, int(count) * parts**m)
    if curving is not None:
        lattices += [
            part for maps in (curving.faces if are_faces else curving.cells) for part in _on_maps(maps, entities, parts)
        ]
        entities = entities[~(curving.is_curved_face if are_faces else curving.is_curved_cell)[entities]]
    simplices, boxes = ranges(pieces.simplex_offsets, entities), ranges(pieces.box_offsets, entities)
    for rows, table, reference in (simplices, pieces.simplices, _simplex_lattice), (boxes, pieces.boxes, _box_lattice):
        if len(rows.values):
            shapes, small = reference(m, parts)
            corners = pieces.points[table[rows.values]]
            if m == corners.shape[2]:
                _orient(corners)
            lattices.append(_lattice(shapes @ corners, small, entities[rows.row_of_values()]))
    return [lattice._replace(points=mesh.core.onto_body(lattice.points)) for lattice in lattices]


def spread_points(mesh: MeshBase, entities: Indices, subdivisions: int, are_faces: bool) -> tuple[Floats, Indices]:
    """Points of the true body all over the cells or faces, which are sorted, and the place among those of each."""
    if are_faces and mesh.dim == 1:
        return mesh.face_centres[entities], np.arange(len(entities))
    found = [(np.empty((0, mesh.dim)), entities[:0])]
    found += [lattice[:2] for lattice in subdivide(mesh, entities, subdivisions, are_faces)]
    if mesh.core.cut is not None:
        is_chosen = marks(entities, mesh.n_faces if are_faces else mesh.n_cells)
        steps = subdivisions + 1 if mesh.dim == 2 else min(subdivisions + 1, _MOST_STEPS_IN_CUT_SOLIDS)
        found.append(cut_points(mesh.core.cut, is_chosen, steps, are_faces))
    points, owners = map(np.concatenate, zip(*found, strict=True))
    return points, np.searchsorted(entities, owners)


def _check_memory(subdivisions: int, count: int) -> None:
    needed, free = count * _BYTES_PER_PART, available_bytes()
    if needed > free:
        raise InputError(
            f"subdivisions={subdivisions} makes {count:,} cells, which need about {needed / 1e9:.3g} GB "
            f"of memory while {free / 1e9:.3g} GB are free."
        )


def _orient(corners: Floats) -> None:
    """Mirror, in place, the simplices or boxes of negative measure."""
    count, m = corners.shape[1:]
    if count == m + 1:
        neighbours, mirror = np.arange(1, count), np.array([1, 0, *range(2, count)])
    else:
        neighbours, mirror = 1 << np.arange(m), np.arange(count) ^ 1
    inverted = np.linalg.det(corners[:, neighbours] - corners[:, :1]) < 0
    corners[inverted] = corners[inverted][:, mirror]


def _nodes(m: int, count: int) -> Indices:
    return np.indices((count,) * m).reshape(m, -1).T


def _node_numbers(nodes: Indices, parts: int) -> Indices:
    return nodes @ (parts + 1) ** np.arange(nodes.shape[-1])[::-1]


def _box_lattice(m: int, parts: int) -> tuple[Floats, Indices]:
    """The weights of the box's corners in each node, and the nodes of each small box."""
    x = _nodes(m, parts + 1)[:, None, :] / parts
    bits = np.arange(2**m)[:, None] >> np.arange(m) & 1
    small = _nodes(m, parts)[:, None, :] + _BOX_CORNERS[: 2**m, :m]
    return np.where(bits, x, 1 - x).prod(axis=2), _node_numbers(small, parts)


def _simplex_lattice(m: int, parts: int) -> tuple[Floats, Indices]:
    """The same for a simplex, taken as the part x1 >= x2 >= ... of a grid of cubes cut along their diagonals."""
    origins, found = _nodes(m, parts), []
    for axes in permutations(range(m)):
        path = np.tri(m + 1, m, -1, dtype=np.int64)[:, axes]
        if np.linalg.det(path[1:]) < 0:
            path[[0, 1]] = path[[1, 0]]
        inside = (np.diff(origins + path.mean(axis=0), axis=1) < 0).all(axis=1)
        found.append(_node_numbers(origins[inside, None, :] + path, parts))
    used, small = np.unique(np.concatenate(found), return_inverse=True)
    steps = np.diff(-_nodes(m, parts + 1)[used], axis=1, prepend=-parts, append=0)
    return steps / parts, small.reshape(-1, m + 1)
