"""Low-order spaces for the multilevel solver."""

from __future__ import annotations

import numpy as np

from .arrays import Floats, offsets_of
from .discretization import Discretization
from .face_system import Layout
from .rules import simplex_rule
from .solvers.cg import CoarseSpace
from .solvers.level import strips


def is_simplicial(discretization: Discretization) -> bool:
    mesh = discretization.mesh
    return len(discretization.incidence.faces) == (mesh.dim + 1) * mesh.n_cells


def face_constants(discretization: Discretization, layout: Layout) -> CoarseSpace:
    """One constant on each free face. It suits any cell shape and any jump of the coefficients."""
    columns = np.zeros((layout.n_nodes, layout.block_size))
    columns[:, 0] = np.sqrt(discretization.mesh.face_measures[layout.face_of])
    nodes = np.arange(layout.n_nodes + 1)
    return CoarseSpace(strips(nodes, nodes[:-1], columns), np.ones((layout.n_nodes, 1)))


def hat_coefficients(discretization: Discretization) -> Floats:
    """(vertices of a face, nf): the barycentric coordinates on a simplex of measure 1, in its face basis."""
    mesh = discretization.mesh
    face = mesh.face_measures.argmax()
    barycentric, weights = simplex_rule(mesh.dim - 1, 2)
    points = barycentric @ mesh.points[mesh._topology.face_vertices.row(face)]
    values = discretization.face_basis(np.full(len(points), face), points) * np.sqrt(mesh.face_measures[face])
    values[:, mesh.dim :] = 0.0  # orthogonal to linear functions
    return (barycentric.T * weights) @ values


def continuous_linears(discretization: Discretization, layout: Layout) -> CoarseSpace | None:
    """On simplices, the continuous piecewise linear functions: twelve times fewer than the faces, in 3D."""
    mesh = discretization.mesh
    vertices = mesh._topology.face_vertices.values.reshape(-1, mesh.dim)
    own = vertices.take(layout.face_of, axis=0)
    met = np.full(len(mesh.points), -1)
    met[own.ravel()] = np.arange(own.size)
    met[vertices[layout.node_of < 0]] = -1
    kept = own.ravel()[np.sort(met[met >= 0])]  # in the order of the nodes, which keeps neighbours close
    if not len(kept):
        return None
    number = np.full(len(mesh.points), -1)
    number[kept] = np.arange(len(kept))
    columns = number[own]
    nodes, corners = np.nonzero(columns >= 0)
    values = hat_coefficients(discretization)[corners] * np.sqrt(mesh.face_measures[layout.face_of])[nodes, None]
    offsets = offsets_of(np.bincount(nodes, minlength=layout.n_nodes))
    return CoarseSpace(strips(offsets, columns[nodes, corners], values), np.ones((len(kept), 1)))
