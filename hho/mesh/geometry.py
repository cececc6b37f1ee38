"""Measures, centroids, normals and diameters, all from differences of vertices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from .rows import by_size
from .topology import Topology, outward
from .vectors import cross, diameters, dot, fan_areas, gather, norm, ratio, spokes


class Geometry(NamedTuple):
    cell_measures: Floats
    cell_centres: Floats
    cell_diameters: Floats
    cell_thicknesses: Floats  # the measure over that of the largest face
    face_measures: Floats
    face_centres: Floats
    face_normals: Floats
    face_diameters: Floats

    def take(self, cells: Indices, faces: Indices) -> Geometry:
        return Geometry(*(array.take(cells if i < 4 else faces, axis=0) for i, array in enumerate(self)))


def measure(points: Floats, topology: Topology) -> Geometry:
    """A face that is not plane counts as its triangles around the mean of its vertices."""
    loops, dim, n_cells = topology.face_vertices, points.shape[1], len(topology.cell_kinds)
    face_measures, face_diameters, lifts = np.empty((3, loops.n_rows))
    normals, face_shifts = np.empty((2, loops.n_rows, dim))
    for rows, table in by_size(loops):
        corners = spokes(points, table)
        area, shift = _area_and_centroid(corners)
        face_measures[rows] = size = norm(area)
        normal = ratio(area, size)
        normals[rows], face_shifts[rows] = normal.T, shift.T
        face_diameters[rows], lifts[rows] = diameters(corners), dot(normal, corners.mean(axis=1))
    if dim == 1:
        ends = topology.cell_faces.values[::2]
        normals[ends[topology.face_cells[ends, 0] == np.arange(n_cells)]] = -1.0

    # A cell is the signed sum of the cones from one of its vertices to its faces.
    anchors = points[loops.values[loops.offsets[:-1]]]
    centres = points[topology.cell_vertices.values[topology.cell_vertices.offsets[:-1]]]
    measures, thicknesses, cell_diameters = np.empty((3, n_cells))
    for rows, faces in by_size(topology.cell_faces):
        arms = gather(anchors, faces) - centres[rows].T[:, None]
        sizes = face_measures[faces.T]
        heights = dot(gather(normals, faces), arms) + lifts[faces.T]
        cones = outward(topology, rows, faces.T) * sizes * heights / dim
        measures[rows] = volume = cones.sum(axis=0)
        thicknesses[rows] = ratio(volume, sizes.max(axis=0))
        centres[rows] += ratio((cones * (arms + gather(face_shifts, faces))).sum(axis=1), volume * (dim + 1) / dim).T
    for rows, table in by_size(topology.cell_vertices):
        cell_diameters[rows] = diameters(gather(points, table))
    anchors += face_shifts
    return Geometry(measures, centres, cell_diameters, thicknesses, face_measures, anchors, normals, face_diameters)


def _area_and_centroid(corners: Floats) -> tuple[Floats, Floats]:
    dim, size, count = corners.shape
    mean = corners.mean(axis=1)
    if dim == 1:
        return np.ones((1, count)), mean
    if dim == 2:
        return np.stack([corners[1, 1], -corners[0, 1]]), mean
    if size == 3:
        return fan_areas(corners)[:, 0], mean
    rays = corners - mean[:, None]
    after = np.roll(rays, -1, axis=1)
    triangles = cross(rays, after) / 2
    area = triangles.sum(axis=1)
    weights = ratio(dot(triangles, area[:, None]), dot(area, area))
    return area, mean + (weights * (rays + after)).sum(axis=1) / 3


def face_thicknesses(topology: Topology, geometry: Geometry, faces: Indices) -> Floats:
    """The thickness of the thinner cell of each face."""
    first, second = topology.face_cells[faces].T
    return np.minimum(geometry.cell_thicknesses[first], geometry.cell_thicknesses[np.where(second < 0, first, second)])


def depths(
    points: Floats, topology: Topology, geometry: Geometry, cells: Indices, faces: Indices, at: Floats
) -> Floats:
    """How far each point of `at` lies behind the plane of a face, seen from a cell of that face."""
    loops = topology.face_vertices
    arms = points[loops.values[loops.offsets[faces]]] - at
    return outward(topology, cells, faces) * dot(arms.T, geometry.face_normals[faces].T)
