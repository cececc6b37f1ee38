"""How far outside a cell its polynomials may still be read, for a point of another mesh of the same body."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Indices, Mask
from .build import Parts

_SHARE = 0.5  # of the cell's width in the direction in which the point lies outside
_CORNER = 0.49  # the cosine of a turn between faces that is no longer one of a smooth surface


def sags(parts: Parts) -> Floats:
    """For each cell, twice the distance by which a smooth surface through its boundary faces would leave them."""
    topology, geometry = parts.topology, parts.geometry
    faces = np.flatnonzero(topology.face_cells[:, 1] < 0)
    loops, cells = topology.face_vertices.take(faces), topology.face_cells[faces, 0]
    incidence = csr_array((np.ones(len(loops.values)), loops.values, loops.offsets))
    first, second = (incidence @ incidence.T).nonzero()
    cosines = (geometry.face_normals[faces[first]] * geometry.face_normals[faces[second]]).sum(axis=1)
    turns = np.zeros(len(geometry.cell_diameters))
    np.maximum.at(turns, cells[first], np.arccos(np.minimum(cosines, 1.0), where=cosines > _CORNER, out=0 * cosines))
    return geometry.cell_diameters * turns / 4


def are_beyond(parts: Parts, points: Floats, cells: Indices, allowances: Floats) -> Mask:
    """Whether points (n, dim) lie too far outside their cells along the normal of some face, as beside a thin cell."""
    faces = parts.topology.cell_faces.take(cells)
    rows = faces.row_of_values()
    corners = parts.topology.cell_vertices.take(cells[rows])
    pairs = corners.row_of_values()
    arms = parts.points[corners.values] - points[rows[pairs]]
    heights = (arms * parts.geometry.face_normals[faces.values[pairs]]).sum(axis=1)
    low, high = (pick.reduceat(heights, corners.offsets[:-1]) for pick in (np.minimum, np.maximum))
    is_far = np.maximum(low, -high) > _SHARE * (high - low) + allowances[cells[rows]]
    return np.bincount(rows, is_far, len(cells)) > 0
