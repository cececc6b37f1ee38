"""The directions whose normal stress is the balanced pressure: all of them, or in a wall those across it.

A face of degree 1 stays flat when its cells bend, so its normal is wrong by the curvature times its width. The mean
stress of a bent wall would do work on that error, of the relative size curvature width^2 / thickness. The stress
across the wall has no part in the bending, and is still all the pressure of the water round it.
A wall of one layer with a free skin has no such stress, so nothing is balanced in it.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats, Mask
from ...mesh.base import MeshBase
from ...mesh.rows import marks
from ...space.discretization import Discretization

_BULKY, _FLAT = 4.5, 6.0  # squares of width over thickness. The tetrahedra of a grid of cubes have 4
_REACHES = 0.5, 1.5  # over a cell's diameter. The short one serves a narrow tube, whose far wall the long one may hit
_SKIN = 40.0  # enough for a skin's normal to prevail in a regular cell, but not at the rim of a flat one


def spanning_cells(mesh: MeshBase) -> Mask:
    """For each cell, whether all its vertices lie on the boundary."""
    topology = mesh.core.topology
    is_outside = marks(topology.face_vertices.take(mesh.boundary_faces).values, len(mesh.points))
    return np.logical_and.reduceat(is_outside[topology.cell_vertices.values], topology.cell_vertices.offsets[:-1])


def _faces_free_skin(mesh: MeshBase, is_free: Mask, directions: Floats) -> Mask:
    """For each cell, whether at one of its vertices most of the boundary is free, and faces along its direction."""
    skin, corners = mesh.boundary_faces, mesh.core.topology.cell_vertices
    loops = mesh.core.topology.face_vertices.take(skin)
    faces, skins = skin[loops.row_of_values()], np.zeros((len(mesh.points), mesh.dim, mesh.dim))
    areas, normals = mesh.face_measures[faces], mesh.face_normals[faces]
    shares = is_free[faces] * areas / np.bincount(loops.values, areas)[loops.values]
    np.add.at(skins, loops.values, shares[:, None, None] * normals[:, :, None] * normals[:, None])
    along = directions[corners.row_of_values()]
    is_facing = np.einsum("na,nab,nb->n", along, skins[corners.values], along) > 0.75
    return np.logical_or.reduceat(is_facing, corners.offsets[:-1])


def _lie_in_walls(mesh: MeshBase, is_open: Mask, directions: Floats) -> Mask:
    """For each cell, whether both ways along its direction lead out through open faces, within about its width.

    Only there is the error of bending large. Elsewhere Newton's method does better with the mean stress.
    """
    from scipy.spatial import KDTree

    is_wall, faces = np.zeros(mesh.n_cells, dtype=bool), np.flatnonzero(is_open)
    if not len(faces):
        return is_wall
    tree, cells = KDTree(mesh.face_centres[faces]), np.flatnonzero(directions.any(axis=1))
    for reach in _REACHES:
        arms = reach * mesh.cell_diameters[cells, None] * directions[cells]
        ends = mesh.cell_centres[cells] + np.array([arms, -arms])
        nearest = faces[tree.query(ends)[1]]
        heights = ((ends - mesh.face_centres[nearest]) * mesh.face_normals[nearest]).sum(axis=2)
        is_wall[cells] |= (heights > 0).all(axis=0)
    return is_wall


def _thinness(mesh: MeshBase) -> Floats:
    """For each cell, a tensor that is large where it is thin: the inverse covariance of its vertices, of trace 1.

    A cell that reaches from skin to skin is thin along their normals, even if it is as thick as wide. It gets more
    weight, so that a fin stays a wall up to its root.
    """
    corners, skin = mesh.core.topology.cell_vertices, mesh.boundary_faces
    arms = mesh.points[corners.values] - mesh.cell_centres[corners.row_of_values()]
    tensors = np.linalg.inv(np.add.reduceat(arms[:, :, None] * arms[:, None], corners.offsets[:-1]))
    tensors /= np.einsum("nii->n", tensors)[:, None, None]
    skin = skin[spanning_cells(mesh)[mesh.face_cells[skin, 0]]]
    cells, normals = mesh.face_cells[skin, 0], mesh.face_normals[skin]
    across = normals[:, :, None] * normals[:, None]
    np.add.at(tensors, cells, _SKIN * (tensors[cells] * across).sum(axis=(1, 2), keepdims=True) ** 2 * across)
    return tensors


def thin_directions(domain: Discretization, is_open: Mask, is_free: Mask) -> Floats:
    """M of `kernels.balance`, (n_cells, 3, 3): the identity, or in a wall about normal x normal, or 0.

    The thinness is averaged over the cells round each vertex, or the pressure would jump with the shape of each cell.
    The masks are of the faces of the whole mesh: those outside that are not held, and those not pressed either.
    """
    whole, d = domain.share.whole, domain.mesh.dim
    if domain.degree > 1:
        return np.tile(np.eye(3), (domain.mesh.n_cells, 1, 1))
    corners = whole.core.topology.cell_vertices
    touches = csr_array((np.ones(len(corners.values)), corners.values, corners.offsets))
    thinness = touches @ (touches.T @ _thinness(whole).reshape(-1, d * d))
    sizes, axes = np.linalg.eigh(thinness.reshape(-1, d, d))
    sizes /= sizes[:, -1:]
    flatness = np.clip((1 / np.maximum(sizes[:, :1], 1 / _FLAT) - _BULKY) / (_FLAT - _BULKY), 0.0, 1.0)
    is_wall = _lie_in_walls(whole, is_open, axes[:, :, -1] * (flatness > 0))
    weights = 1 + is_wall[:, None] * flatness * (sizes**2 - 1)
    out = np.eye(3) * weights[:, :1, None]  # a plane model is wide in its third direction
    out[:, :d, :d] = axes * weights[:, None] @ axes.swapaxes(1, 2)
    out[(flatness[:, 0] == 1) & spanning_cells(whole) & _faces_free_skin(whole, is_free, axes[:, :, -1])] = 0.0
    return out[domain.share.cells]
