"""Refusal of flat, self-crossing and tangled cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Ragged, ranges
from ...checks import format_point
from ...errors import MeshError
from ..geometry import Geometry, depths, face_thicknesses, measure
from ..polygons import contains, flattened, self_crossing
from ..precision import contact_tolerance, round_off
from ..rows import CHUNK, NO_INDICES, by_size, count_in_rows, edges_of, marks
from ..shapes import TETRA
from ..shells import Shells
from ..topology import Topology, connect
from ..vectors import dot, fan_areas, gather, norm, ratio, spokes
from .warp import seen_from_cells

_THINNEST = 1e-13  # thickness over diameter


class Connected(NamedTuple):
    """Shells with their faces and measures."""

    shells: Shells
    topology: Topology
    geometry: Geometry


def connected(shells: Shells, error: float, may_cross: bool = True) -> Connected:
    """Connect and measure shells, and refuse cells that are flat or have a self-crossing outline."""
    try:
        topology = connect(shells)
    except MeshError:
        # A bad cell has no orientation and looks like a bad pair of neighbours; name the cause, not the symptom.
        every = np.arange(shells.sides.n_rows)
        face_cells = np.column_stack([shells.side_cells, np.full(len(every), -1)])
        apart = Topology(shells.kinds, shells.vertices, Ragged(shells.side_offsets, every), shells.sides, face_cells)
        _checked(shells, apart, error)
        raise
    return _checked(shells, topology, error, may_cross)


def _checked(shells: Shells, topology: Topology, error: float, may_cross: bool = True) -> Connected:
    geometry = measure(shells.points, topology)
    if may_cross and shells.dim == 2:
        crossed = _crossing_loops(shells.points, topology, error)
        shells.refuse(crossed, "is self-crossing: its vertices do not go round it in order")
    elif may_cross and shells.dim == 3:
        crossed = topology.face_cells[_crossing_loops(shells.points, topology, error), 0]
        shells.refuse(crossed, "is self-crossing (tangled): the vertices of a face do not go round it in order")
    first_vertices = shells.points[shells.vertices.values[shells.vertices.offsets[:-1]]]
    least = np.maximum(_THINNEST * geometry.cell_diameters, round_off(first_vertices) / 2)
    thickness = geometry.cell_thicknesses
    shells.refuse(np.flatnonzero(thickness < -least), "is self-crossing (tangled): its measure is negative")
    shells.refuse(
        np.flatnonzero(thickness <= least), f"is flat: it has no {('length', 'area', 'volume')[shells.dim - 1]}"
    )
    return Connected(shells, topology, geometry)


def _crossing_loops(points: Floats, topology: Topology, error: float) -> Indices:
    """The cells in 2D, or the faces in 3D, whose outline crosses itself."""
    loops = topology.cell_vertices if points.shape[1] == 2 else topology.face_vertices
    found = [NO_INDICES]
    for rows, table in by_size(loops, np.flatnonzero(loops.sizes > 3)):
        corners, normals = spokes(points, table), None
        if len(corners) == 3:
            # The two halves of a bow-tie may cancel, and then one of them gives the plane.
            areas = fan_areas(corners)
            total, largest = areas.sum(axis=1), areas[:, norm(areas).argmax(axis=0), np.arange(len(rows))]
            normals = np.where(norm(total) > 1e-3 * norm(largest), total, largest)
            normals = ratio(normals, norm(normals))
        polygons, noise = flattened(corners, normals), 4 * round_off(points[table[:, 0]])
        width, length = np.sort(np.ptp(polygons, axis=1), axis=0)
        tolerance = np.maximum(np.minimum(4 * error, 1e-4 * width), noise + _THINNEST * length)
        crossed = np.flatnonzero(self_crossing(polygons, tolerance))
        if len(crossed) and normals is not None:
            polygons = seen_from_cells(points, topology, rows[crossed], table[crossed], normals[:, crossed])
            crossed = crossed[self_crossing(polygons, tolerance[crossed])]
        found.append(rows[crossed])
    return np.concatenate(found)


def without_null_faces(mesh: Connected) -> Shells | None:
    """The shells without the faces whose vertices lie on a line, or None if there are none."""
    shells, topology, geometry = mesh
    if shells.dim < 3:
        return None
    faces = np.flatnonzero(geometry.face_measures <= 1e-9 * geometry.face_diameters**2)
    widths = ratio(geometry.face_measures[faces], geometry.face_diameters[faces])
    noise = round_off(geometry.face_centres[faces]) + 1e-15 * geometry.face_diameters[faces]
    if not len(null := faces[widths <= noise / 4]):
        return None
    sides = np.flatnonzero(marks(null, len(topology.face_cells))[topology.cell_faces.values])
    return shells.with_sides_replaced(sides, NO_INDICES, shells.sides.take(NO_INDICES))


def refuse_tangled(mesh: Connected, error: float) -> None:
    """Refuse polyhedra, with plane faces, in which an edge passes through a face."""
    shells, topology, geometry = mesh
    solids = np.flatnonzero(shells.kinds > TETRA)
    for cells, faces in by_size(topology.cell_faces, solids):
        owners = np.repeat(cells, faces.shape[1])
        heights = depths(shells.points, topology, geometry, owners, faces.ravel(), geometry.cell_centres[owners])
        # A cell whose centre sees all its faces is sound.
        suspects = cells[(heights.reshape(faces.shape) <= 0).any(axis=1)]
        step = max(1, CHUNK // faces.shape[1] ** 2)
        for start in range(0, len(suspects), step):
            _refuse_pierced(mesh, suspects[start : start + step], error)


def _refuse_pierced(mesh: Connected, cells: Indices, error: float) -> None:
    shells, topology, geometry = mesh
    points, sides = shells.points, ranges(shells.side_offsets, cells)
    loops = shells.sides.take(sides.values)
    edges, owners = edges_of(loops), np.repeat(shells.side_cells[sides.values], loops.sizes)
    once = edges[:, 0] < edges[:, 1]
    pairs = topology.cell_faces.take(owners[once])
    edges, owners, faces = edges[once][pairs.row_of_values()], owners[once][pairs.row_of_values()], pairs.values
    tolerance = contact_tolerance(error, face_thicknesses(topology, geometry, faces), geometry.face_centres[faces])
    start, end = (depths(points, topology, geometry, owners, faces, points[ends]) for ends in edges.T)
    through = np.flatnonzero((np.minimum(start, end) < -tolerance) & (np.maximum(start, end) > tolerance))
    targets = topology.face_vertices.take(faces[through])
    ends = edges[through][targets.row_of_values()]
    apart = np.flatnonzero(count_in_rows(targets, (ends == targets.values[:, None]).any(axis=1)) == 0)
    for rows, table in by_size(targets, apart):
        pair = through[rows]
        a, b = (gather(points, edges[pair]) - points[table[:, 0]].T[:, None]).swapaxes(0, 1)
        hit = a + (b - a) * start[pair] / (start[pair] - end[pair])
        corners = np.concatenate([spokes(points, table), hit[:, None]], axis=1)
        plane = flattened(corners, geometry.face_normals[faces[pair]].T)
        gaps = plane[:, :-1] - plane[:, -1:]
        # An edge may pass through a hanging node.
        pierced = contains(plane[:, :-1], plane[:, -1], 1e-3 * tolerance[pair])
        pierced &= dot(gaps, gaps).min(axis=0) > tolerance[pair] ** 2
        if pierced.any():
            where = format_point((points[table[:, 0]] + hit.T)[pierced][0])
            shells.refuse(owners[pair[pierced]][:1], f"is self-crossing (tangled): an edge pierces a face at {where}")
