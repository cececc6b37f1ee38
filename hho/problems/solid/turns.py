"""Turns of more than half a circle, which the place of a body alone does not tell from smaller ones.

They are followed by steps in which nothing turns far, and each equilibrium remembers those of its rigid groups.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...arrays import Floats, Indices
from ...errors import InputError, SolverWarning, warn
from ...space.affine import affine_on_faces
from ...space.discretization import Discretization
from ...system.conditions import Dirichlet, describe
from .equations import Equations
from .equilibrium import Equilibrium

_PRESCRIBED, _FREE = 0.251 * np.pi, 0.75 * np.pi  # the most that a support, and any face, may turn in one step
# Shares of a step at which supports are looked at. A steady turn of up to 100 circles shows at one of them.
_LOOKS = 5.0 ** -np.arange(4)
_SHORTEST = 2.0**-20


def _frames(domain: Discretization, faces: Indices, displacements: list[Floats]) -> Floats:
    """For each of several face values, orthonormal columns (faces, dim, dim) that turn with the faces."""
    d = domain.mesh.dim
    moves = np.reshape([u[faces] for u in displacements], (len(displacements), len(faces), d, domain.face_size))
    tangents, sizes = np.linalg.qr((affine_on_faces(domain, faces, np.zeros(d))[:, 1:] + moves)[..., 1:d])
    tangents = tangents * np.where(np.einsum("...ii->...i", sizes) < 0, -1.0, 1.0)[..., None, :]
    normals = np.cross(tangents[..., 0], tangents[..., 1]) if d == 3 else tangents[..., ::-1, 0] * [-1, 1]
    return np.concatenate([tangents, normals[..., None]], axis=3)


def _largest_angle(domain: Discretization, first: Floats, second: Floats) -> float:
    cosines = (np.einsum("nab,nab->n", first, second) - (domain.mesh.dim - 2)) / 2
    return domain.ranks.max(float(np.arccos(np.clip(cosines.min(initial=1.0), -1, 1))))


def prescribed_turn(equations: Equations, start: float, end: float) -> float:
    """About the largest angle by which a support turns away between two times."""
    boundary, domain, times = equations.boundary, equations.domain, start + _LOOKS * (end - start)
    angles = [0.0]
    for group in boundary.rigid_groups.values():
        angles += [float(np.linalg.norm(group.given_turn(t) - group.given_turn(start))) for t in times]
    if boundary.depends_on_time(Dirichlet):
        faces = np.concatenate([faces for _, faces in boundary.of_kind(Dirichlet)])
        # Conditions that agree only at the times of the steps have no path between them.
        with suppress(InputError), domain.ranks.together("supports"):
            first, *later = _frames(domain, faces, [boundary.prescribed(t) for t in (start, *times)])
            angles += [_largest_angle(domain, first, frames) for frames in later]
    return max(angles)


def followed_share(equations: Equations, start: float, end: float) -> float:
    """The share of a step in which no support turns far. Where one jumps, the step is hardly more than the jump."""
    share = 1.0
    if equations.has_finite_strain and equations.domain.mesh.dim > 1:
        while share > _SHORTEST and prescribed_turn(equations, start, start + share * (end - start)) > _PRESCRIBED:
            share /= 2
    return share


def may_have_lapped(equations: Equations, start: Equilibrium, reached: Equilibrium) -> bool:
    """Whether a free group may have turned by half a circle or more. Some faces on the way to it then show as much."""
    if not any(group.turns for group in equations.boundary.rigid_groups.values()):
        return False
    domain, faces = equations.domain, np.arange(equations.domain.mesh.n_faces)
    return _largest_angle(domain, *_frames(domain, faces, [start.u.faces, reached.u.faces])) > _FREE


def with_turns(equations: Equations, start: Equilibrium, reached: Equilibrium) -> Equilibrium:
    """The state after a step, with the rotations of its rigid groups counted on from those before."""
    turns = {}
    for condition, group in equations.boundary.rigid_groups.items() if equations.has_finite_strain else ():
        before = 0 * group.given_turn(start.t) if start.turns is None else start.turns.get(group.key)
        turns[group.key] = group.counted_turn(reached.u.faces, reached.t, before)
        if before is not None and np.abs(turns[group.key] - before)[group.given_turn(reached.t) != 0].sum() > np.pi:
            warn(
                f"the rotation of {describe(condition)} jumps by more than half a circle at t = {start.t:.6g}, so the "
                "body may have gone the other way round. Let the rotation grow steadily from 0 with t",
                SolverWarning,
            )
    return reached._replace(turns=turns)
