"""A point from which all faces of a non-convex polyhedron are seen, if there is one."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices
from .geometry import Geometry
from .rows import by_size
from .topology import Topology, outward
from .vectors import canonical_loops, dot, spokes, unit_normals

_CELLS_AT_ONCE = 250


def star_centres(points: Floats, topology: Topology, geometry: Geometry, cells: Indices, ranks: Indices) -> Floats:
    """For each cell, the point deepest behind the planes of all its faces; its centroid if none is behind all.

    The best point is seldom unique, so the linear programs are set up from coordinates alone, in their order.
    """
    sides = topology.cell_faces.take(cells)
    owner, loops = sides.row_of_values(), topology.face_vertices.take(sides.values)
    signs = outward(topology, cells[owner], sides.values)
    normals, leading = np.empty((loops.n_rows, 3)), np.empty((loops.n_rows, 3), dtype=np.int64)
    for rows, table in by_size(loops):
        table, direction = canonical_loops(table, ranks)
        normals[rows] = (unit_normals(spokes(points, table)) * direction * signs[rows]).T
        leading[rows] = table[:, :3]
    anchors = points[leading[:, 0]]
    corners = points[loops.values]
    lower, upper = (f.reduceat(corners, loops.offsets[sides.offsets[:-1]]) for f in (np.minimum, np.maximum))
    middles, sizes = (lower + upper) / 2, (upper - lower).max(axis=1)
    limits = dot(normals.T, (anchors - middles[owner]).T) / sizes[owner]

    order = np.lexsort((*upper.T, *lower.T))
    turn = np.argsort(order)[owner]
    rows = np.lexsort((*ranks[leading].T, turn))
    centres = geometry.cell_centres[cells]
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        chunk = order[start : start + _CELLS_AT_ONCE]
        own = rows[slice(*np.searchsorted(turn[rows], [start, start + len(chunk)]))]
        best = _deepest(turn[own] - start, normals[own], limits[own])
        seen = best[:, 3] > -1e-13
        centres[chunk[seen]] = (middles[chunk] + sizes[chunk, None] * best[:, :3])[seen]
    return centres


def _deepest(owners: Indices, normals: Floats, limits: Floats) -> Floats:
    """For each owner, the (x, depth) of greatest depth with normal . x + depth <= limit."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    count, magnification = int(owners[-1]) + 1, 1e4  # keeps thin cells above the solver's absolute tolerance
    entries = np.column_stack([normals, np.ones(len(owners))]).ravel()
    columns = (4 * owners[:, None] + np.arange(4)).ravel()
    matrix = csr_array((entries, columns, 4 * np.arange(len(owners) + 1)), shape=(len(owners), 4 * count))
    bounds = np.tile([[-magnification, magnification]] * 3 + [[-np.inf, np.inf]], (count, 1))
    result = linprog(np.tile([0, 0, 0, -1.0], count), A_ub=matrix, b_ub=magnification * limits, bounds=bounds)
    return result.x.reshape(count, 4) / magnification if result.success else np.full((count, 4), -1.0)
