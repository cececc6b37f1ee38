"""Curved meshes, and what analysts read off them."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np

import hho

MESHES = Path(__file__).parents[1] / "examples" / "meshes"
CELLS = {"triangle": 2, "quad": 2, "tetra": 3, "pyramid": 3, "wedge": 3, "hexahedron": 3}


def bend(x):
    """The unit square becomes a sector of a ring, and the cube one of a shell, whose quadrangles are warped."""
    r, a = 1 + x[0], x[1] + 0.2 * x[-1] * x[0] * (len(x) == 3)
    if len(x) == 2:
        return np.array([r * np.cos(a), r * np.sin(a)])
    return r * np.array([np.cos(a) * np.cos(0.8 * x[2]), np.sin(a) * np.cos(0.8 * x[2]), np.sin(0.8 * x[2])])


@cache
def sector(cell, n=2, order=2):
    return hho.Mesh.box((n,) * CELLS[cell], cell).mapped(bend, order)


def ring(cell="triangle", radial=2, around=16, order=2, turn=1.0):
    """1 < r < 2, and 0 < z < 1 in 3D. "xmin" is the bore; a part of a turn is cut at "ymin" and "ymax"."""

    def place(x):
        return [(1 + x[0]) * np.cos(2 * np.pi * turn * x[1]), (1 + x[0]) * np.sin(2 * np.pi * turn * x[1]), *x[2:]]

    grid = hho.Mesh.box((radial, around, 1)[: CELLS[cell]], cell)
    if turn < 1:
        return grid.mapped(place, order)
    with warnings.catch_warnings(action="ignore", category=hho.MeshWarning):  # of the slit
        return grid.mapped(place, order).merged()


def vertices_of(mesh, group):
    return np.unique(mesh.core.topology.face_vertices.take(mesh.face_groups[group]).values)


def nodal_stress(u, vertices):
    """(n, 3, 3): the mean over the cells at each vertex."""
    corners = u.space.mesh.core.topology.cell_vertices
    places = np.flatnonzero(np.isin(corners.values, vertices))
    stress = u._stress_in(corners.row_of_values()[places], u.space.mesh.points[corners.values[places]])
    return np.array([stress[corners.values[places] == vertex].mean(axis=0) for vertex in vertices])
