"""The curved edges of a 2D mesh after refinement."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices, Ragged
from ..build import Parts
from ..rows import edges_of, edges_of_paths, first_with_same_set
from .bulges import Bulges, bulges_of
from .reference import inverse, lagrange


def _shifts_on_edges(parts: Parts, faces: Indices, places: Floats) -> Floats:
    """From points (n, q, 2) on the chords of faces to their curves."""
    assert parts.curving is not None
    line, ends = lagrange("line", parts.curving.bulges.order), parts.topology.face_vertices.table(faces, 2)
    start, chord = parts.points[ends[:, :1]], np.diff(parts.points[ends], axis=1)
    along = ((places - start) * chord).sum(axis=2) / (chord * chord).sum(axis=2)
    shapes = line.values(along.reshape(-1, 1)).reshape(*along.shape, len(line.nodes))
    return shapes @ (parts.curving.bulges.nodes(line, ends, parts.points) - line.weights @ parts.points[ends])


def _shifts_in_cells(parts: Parts, cells: Indices, places: Floats) -> Floats:
    """Likewise for points in triangles and quadrangles. In other polygons they stay."""
    assert parts.curving is not None
    shifts, (_, q, _), loops = np.zeros_like(places), places.shape, parts.topology.cell_vertices
    for size, shape in ((3, "triangle"), (4, "quad")):
        own = np.flatnonzero((loops.sizes[cells] == size) & parts.curving.is_curved_cell[cells])
        if len(own):
            element, corners = lagrange(shape, parts.curving.bulges.order), loops.table(cells[own], size)
            xi = inverse(element.straight, parts.points[corners].repeat(q, axis=0), places[own].reshape(-1, 2))[0]
            bends = parts.curving.bulges.nodes(element, corners, parts.points) - element.weights @ parts.points[corners]
            shifts[own] = element.values(xi).reshape(len(own), q, -1) @ bends
    return shifts


def on_curves(
    parts: Parts, points: Floats, paths: Ragged, hubs: Indices, hub_cells: Indices, children: Ragged, parents: Indices
) -> tuple[Floats, Bulges]:
    """The points of the refined facets, moved as their cells are, and the bulges of the new edges.

    paths: the vertices along each old face. hubs: the new vertices within the `hub_cells`.
    """
    assert parts.curving is not None
    line, moved = lagrange("line", parts.curving.bulges.order), points.copy()
    pieces = edges_of_paths(paths)
    places = line.weights @ points[pieces]
    places += _shifts_on_edges(parts, np.repeat(np.arange(paths.n_rows), paths.sizes - 1), places)
    is_new = pieces >= len(parts.points)
    moved[pieces[is_new]] = places[:, :2][is_new]
    moved[hubs] += _shifts_in_cells(parts, hub_cells, points[hubs, None])[:, 0]
    edges = edges_of(children)
    first = first_with_same_set(Ragged.from_table(np.vstack([pieces, edges])))[len(pieces) :]
    inner = np.flatnonzero(first == len(pieces) + np.arange(len(edges)))
    flat = line.weights @ points[edges[inner]]
    shifts = _shifts_in_cells(parts, parents[children.row_of_values()[inner]], flat)
    bends = shifts - line.weights @ shifts[:, :2]
    nodes = np.vstack([places, line.weights @ moved[edges[inner]] + bends])
    given = np.ones(len(line.nodes), dtype=bool)
    return moved, bulges_of(line, np.vstack([pieces, edges[inner]]), nodes, given, line.order, 0.0)
