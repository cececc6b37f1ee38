"""The resultant that a balanced pressure leaves inside a body, and how the reactions are freed of it.

The deformed faces of a cell do not quite close, so a pressure that jumps leaves a small force. The sum of the true
reactions is known, though. So those of the supports are moved by the least that gives this sum, in proportion.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...kernels.solid import Forces
from ...system.boundary import Boundary
from ...system.conditions import Roller
from .equations import Equations
from .follower import Followers


def _held_directions(boundary: Boundary) -> Floats:
    """(n_faces, d, d): the projectors on the directions in which a support holds each face as a whole."""
    domain, mesh = boundary.domain, boundary.domain.mesh
    held = boundary.fixed[:, :, None] * np.eye(mesh.dim)
    for _, faces in boundary.of_kind(Roller):
        normals = mesh.face_normals[faces] * ~domain.is_bent[faces, None]
        held[faces] = normals[:, :, None] * normals[:, None]
    for group in boundary.rigid_groups.values():
        held[group.faces] = np.diag(~group.is_free[: mesh.dim])
    return held


def close_gaps(equations: Equations, t: float, forces: Forces) -> float:
    """Change the forces on held faces so that those in each body add up to 0. Returns the largest share of change."""
    # A high follower pressure has the same gaps between the faces as the pressure inside, and the two cancel.
    if (followers := equations.term(Followers)) and followers.exceed_shear_modulus(t):
        forces = forces._replace(sides=forces.sides.copy())
    boundary = equations.boundary
    domain, mesh, bodies = boundary.domain, boundary.domain.mesh, boundary.bodies
    roots, cells = np.sqrt(mesh.face_measures)[:, None], mesh.face_cells
    sides = forces.sides[: mesh.n_faces].reshape(mesh.n_faces, 2, mesh.dim, -1)[..., 0]
    through = (sides * (cells >= 0)[..., None]).sum(axis=1) * roots
    left = bodies.sum(forces.cells[:, 0, :: domain.cell_size]) - bodies.sum(through, cells[:, 0])
    left[:, 0] *= not domain.is_revolved
    weights = _held_directions(boundary) * np.linalg.norm(through, axis=1)[:, None, None]
    shares = (np.linalg.pinv(bodies.sum(weights, cells[:, 0]), 1e-6) @ left[:, :, None])[:, :, 0]
    sides[:, 0] += (weights @ shares[bodies.of_cell[cells[:, 0]], :, None])[:, :, 0] / roots
    return float(np.linalg.norm(shares, axis=1).max())
