"""Refinement in 2D."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Indices, Mask, Ragged, ranges_from
from ...errors import warn
from ..build import Parts, finish
from ..curving.refined import on_curves
from ..polygons import ear_triangles, flattened
from ..precision import plane_tolerance
from ..raw_groups import edge_keys
from ..repair.cells import polygon_shells
from ..repair.hanging import inserted
from ..rows import NO_INDICES, by_size, count_in_rows, edges_of_paths, filtered, find_rows, following, grouped, joined
from ..shapes import POLYGON, QUAD, TRIANGLE
from ..topology import outward
from ..vectors import canonical_loops, dot, lexicographic_ranks, norm, ratio, spokes, turn

_SNAP = 1e-3  # a vertex this near to the middle of a side, as a share of the side, serves as its middle


def refine_polygons(parts: Parts, chosen: Mask) -> tuple[Parts, Indices]:
    """A triangle becomes four; another cell becomes a quadrangle at each corner, or triangles if it is not convex."""
    loops, points = parts.topology.cell_vertices, parts.points
    is_corner, is_dent = _corners(points, loops, parts.geometry.cell_thicknesses, parts.coordinate_error)
    convex = (count_in_rows(loops, is_dent) == 0) & (count_in_rows(loops, is_corner) >= 3)
    quartered = chosen & convex
    corners = filtered(Ragged(loops.offsets, np.arange(len(loops.values))), is_corner).take(np.flatnonzero(quartered))
    points, middles, chains = _middles(parts, corners)

    # Every cell along a face gets the face's new vertices.
    faces = parts.topology.cell_faces.values
    gained = chains.take(faces)
    position = gained.row_of_values()
    steps = np.arange(len(position)) * outward(parts.topology, loops.row_of_values()[position], faces[position])
    grown = inserted(loops, position, gained.values, 1 + len(position) + steps)

    cells = np.flatnonzero(quartered)
    corners = Ragged(corners.offsets, loops.values[corners.values])
    quarters, quarter_parents, points = _quarters(points, grown, cells, corners, middles)
    triangles, triangle_parents = _triangles(points, grown, np.flatnonzero(chosen & ~convex))
    whole = np.flatnonzero(~chosen)
    parents = np.concatenate([whole, quarter_parents, triangle_parents])
    order = np.argsort(parents, kind="stable")
    children, parents = joined([grown.take(whole), quarters, triangles]).take(order), parents[order]

    thicknesses = parts.geometry.cell_thicknesses[parents]
    plain = (
        count_in_rows(children, _corners(points, children, thicknesses, parts.coordinate_error)[0]) == children.sizes
    )
    kinds = np.select([children.sizes == 3, plain & (children.sizes == 4)], [TRIANGLE, QUAD], POLYGON)
    shells = polygon_shells(points, np.arange(len(parents)), kinds, children)

    ends = parts.topology.face_vertices
    paths = inserted(ends, 2 * chains.row_of_values(), chains.values, np.arange(len(chains.values), dtype=float) + 1)
    parts_of_faces = Ragged.from_table(edges_of_paths(paths))
    sides = Ragged.from_sizes(paths.sizes - 1, find_rows(parts_of_faces, shells.sides, len(points)))
    regions = parts.regions.inherited(parents)
    side_groups = parts.face_groups.mapped(lambda members: sides.take(members).values)
    bulges, notes = None, list[str]()
    if parts.curving is not None:
        hubs = np.arange(len(parts.points) + len(chains.values), len(points))
        moved, bulges = on_curves(parts, points, paths, hubs, cells[corners.sizes > 3], children, parents)
        shells = replace(shells, points=moved)
    error, may_cross = parts.coordinate_error, bulges is not None
    refined, _ = finish(shells, regions, side_groups, error, [], conforming=True, may_cross=may_cross)

    def split(keys: Indices) -> Indices:
        marked = np.flatnonzero(np.isin(edge_keys(ends.values.reshape(-1, 2)), keys))
        return edge_keys(edges_of_paths(paths.take(marked)))

    parts = refined._replace(marks=parts.marks.with_edges(split)).bent(bulges, notes)
    for note in notes:
        warn(note)
    return parts, parents


def _corners(points: Floats, loops: Ragged, thicknesses: Floats, error: float) -> tuple[Mask, Mask]:
    """For each position in the loops, whether the outline turns left there, and whether it turns right."""
    after = following(loops)
    here = points[loops.values]
    ahead, behind = (here[after] - here).T, (here - here[np.argsort(after, kind="stable")]).T
    offsets = ratio(turn(behind, ahead), norm(ahead + behind))
    tolerance = 4 * plane_tolerance(error, np.repeat(thicknesses, loops.sizes), here)
    return offsets > tolerance, offsets < -tolerance


def _middles(parts: Parts, corners: Ragged) -> tuple[Floats, Indices, Ragged]:
    """All points, the vertex in the middle of the side after each corner, and the new vertices along each face."""
    points, topology = parts.points, parts.topology
    loops, ends = topology.cell_vertices, topology.face_vertices.values.reshape(-1, 2)
    start = points[loops.values[corners.values]]
    side = (points[loops.values[corners.values[following(corners)]]] - start).T

    def share(positions: Indices) -> Floats:
        return dot((points[loops.values[positions]] - start).T, side) / dot(side, side)

    after, position = following(loops), corners.values
    while (short := share(after[position]) <= 0.5 + _SNAP).any():
        position = np.where(short, after[position], position)
    low, high = share(position), share(after[position])
    middles, new = loops.values[position], np.flatnonzero(low < 0.5 - _SNAP)
    faces, fraction = topology.cell_faces.values[position[new]], ((0.5 - low) / (high - low))[new]
    fraction = np.where(ends[faces, 0] == middles[new], fraction, 1 - fraction)

    # The cells on both sides of a face may ask for the same point.
    order = np.lexsort((fraction, faces))
    faces, fraction = faces[order], fraction[order]
    is_first = (np.diff(faces, prepend=-1) != 0) | (np.diff(fraction, prepend=-1) > _SNAP)
    middles[new[order]] = len(points) + np.cumsum(is_first) - 1
    faces, fraction = faces[is_first], fraction[is_first, None]
    added = points[ends[faces, 0]] + fraction * (points[ends[faces, 1]] - points[ends[faces, 0]])
    return np.concatenate([points, added]), middles, grouped(faces, len(points) + np.arange(len(faces)), len(ends))


def _quarters(
    points: Floats, loops: Ragged, cells: Indices, corners: Ragged, middles: Indices
) -> tuple[Ragged, Indices, Floats]:
    """The children of convex cells, their parents, and all points with the new centres."""
    own, row = loops.take(cells), corners.row_of_values()
    keys = own.row_of_values() * len(points) + own.values
    order = np.argsort(keys)
    last = order[np.searchsorted(keys[order], row * len(points) + middles)] - own.offsets[row]
    first = last[np.argsort(following(corners))]
    # Each child runs from the middle before its corner to the one after it, and then to the centre.
    steps = ranges_from(first, (last - first) % own.sizes[row] + 1)
    child = steps.row_of_values()
    arcs = own.values[own.offsets[row[child]] + steps.values % own.sizes[row[child]]]
    has_centre = corners.sizes > 3
    sums = np.column_stack([np.bincount(row, column, len(cells)) for column in points[corners.values].T])
    centres = (sums / corners.sizes[:, None])[has_centre]
    centred, hubs = np.flatnonzero(has_centre[row]), len(points) + np.cumsum(has_centre) - 1
    outer = grouped(np.append(child, centred), np.append(arcs, hubs[row[centred]]), len(row))
    inner = Ragged(corners.offsets, middles).take(np.flatnonzero(~has_centre))
    return joined([outer, inner]), np.append(cells[row], cells[~has_centre]), np.concatenate([points, centres])


def _triangles(points: Floats, loops: Ragged, cells: Indices) -> tuple[Ragged, Indices]:
    ranks, triangles, parents = lexicographic_ranks(points), [NO_INDICES.reshape(0, 3)], [NO_INDICES]
    for rows, table in by_size(loops, cells):
        table = canonical_loops(table, ranks)[0]
        ears = ear_triangles(flattened(spokes(points, table)))
        triangles.append(table[np.arange(len(rows))[:, None, None], ears].reshape(-1, 3))
        parents.append(np.repeat(rows, ears.shape[1]))
    return Ragged.from_table(np.concatenate(triangles)), np.concatenate(parents)
