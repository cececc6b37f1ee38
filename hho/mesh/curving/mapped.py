"""A mesh bent by a user's function."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np

from ...arrays import Floats
from ...checks import format_point, is_integer, real_array
from ...errors import InputError
from ..build import Parts, build
from ..groups import Groups
from ..raw import CellBlock, RawGroup, RawMesh
from ..rows import marks
from ..shapes import KINDS, POLYHEDRON
from ..sides import whole_sides
from .bulges import Bulges, bulges_of
from .maps import STANDARD
from .reference import MAX_ORDER, lagrange


def _moved(function: Callable[[Floats], Any], points: Floats) -> Floats:
    x = points.reshape(-1, points.shape[-1]).T
    result = function(x.copy())
    if (
        isinstance(result, list | tuple)
        and len(result) == len(x)
        and all(np.shape(part) in ((), x.shape[1:]) for part in result)
    ):
        result = [np.broadcast_to(part, x.shape[1]) for part in result]
    moved = real_array(result, "the result of the map")
    if moved.shape != x.shape and (len(x) > 1 or moved.shape != x.shape[1:]):
        raise InputError(f"the map returned shape {moved.shape} for x of shape {x.shape}, but the same shape is needed")
    if not (is_finite := np.isfinite(moved.reshape(x.shape)).all(axis=0)).all():
        raise InputError(f"the map is not finite (NaN or infinite) at {format_point(x[:, is_finite.argmin()])}")
    return moved.reshape(x.shape).T.reshape(points.shape)


def _bulges(parts: Parts, function: Callable[[Floats], Any], order: int) -> Bulges:
    topology, found = parts.topology, []
    tables = [("line", topology.face_vertices.values.reshape(-1, 2))] if parts.points.shape[1] == 2 else []
    for shape in STANDARD[2:]:
        if len(cells := np.flatnonzero(topology.cell_kinds == KINDS.index(shape))):
            tables.append((shape, topology.cell_vertices.table(cells, lagrange(shape, 1).n_corners)))
    for shape, corners in tables:
        element = lagrange(shape, order)
        if parts.curving is None:
            places = element.weights @ parts.points[corners]
        else:
            before = lagrange(shape, parts.curving.bulges.order)
            places = before.values(element.nodes) @ parts.curving.bulges.nodes(before, corners, parts.points)
        places[:, : element.n_corners] = parts.points[corners]
        found.append(
            bulges_of(element, corners, _moved(function, places), np.ones(len(element.nodes), bool), order, 0.0)
        )
    return Bulges.joined(found)


def _raw_faces(parts: Parts, groups: Groups, of: Literal["faces", "inner faces"]) -> Iterator[RawGroup]:
    topology = parts.topology
    for label, faces in groups.parts.items():
        cells, loops = topology.face_cells[faces, 0], topology.face_vertices.take(faces)
        yield RawGroup(of, whole_sides(parts.points, topology, cells, loops)[0], *label)


def mapped(parts: Parts, function: Callable[[Floats], Any], order: int) -> Parts:
    """Cells keep their numbers. Faces do too, unless they are warped, and so split, before or after."""
    if not callable(function):
        raise InputError(f"the map must be a function f(x), with x of shape (dim, n), not {function!r}")
    if not is_integer(order) or not 1 <= order <= MAX_ORDER:
        raise InputError(f"order must be an integer from 1 to {MAX_ORDER}, not {order!r}")
    topology, points = parts.topology, parts.points.copy()
    if (topology.cell_kinds == POLYHEDRON).any():
        cell = int(np.argmax(topology.cell_kinds == POLYHEDRON))
        raise InputError(
            f"only tetrahedra, pyramids, wedges and hexahedra can be mapped, but cell {cell} at "
            f"{format_point(parts.geometry.cell_centres[cell])} is a polyhedron"
        )
    used = marks(topology.cell_vertices.values, len(points))
    points[used] = _moved(function, points[used])
    by_kind = [np.flatnonzero(topology.cell_kinds == kind) for kind in np.unique(topology.cell_kinds)]
    blocks = [CellBlock(KINDS[topology.cell_kinds[cells[0]]], topology.cell_vertices.take(cells)) for cells in by_kind]
    groups = [RawGroup("cells", cells, *label) for label, cells in parts.regions.parts.items()]
    groups += _raw_faces(parts, parts.face_groups, "faces")
    groups += _raw_faces(parts, parts.face_groups.inner, "inner faces") if parts.face_groups.inner else []
    raw = RawMesh(points, blocks, groups, cell_numbers=np.concatenate(by_kind))
    if parts.marks.keeps_bodies_apart:
        raw.bodies = np.arange(len(topology.cell_kinds))  # all that is to be joined is joined already
    bulges = _bulges(parts, function, int(order)) if order > 1 and points.shape[1] > 1 else None
    return build(raw, bulges=bulges)._replace(marks=parts.marks)
