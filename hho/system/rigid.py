"""Finding rigid motions that the supports leave free."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Mask, summed_rows
from ..checks import format_point
from ..errors import InputError
from ..solvers.coarse_spaces import rigid_motions
from ..space.bodies import Bodies
from ..space.discretization import Discretization


def _describe(motion: Floats, d: int, digits: int) -> str:
    if np.abs(motion[d:]).max() < 1e-6:
        return f"translate along {format_point(np.round(motion[:d] / motion[np.abs(motion).argmax()], digits) + 0.0)}"
    axis = motion[:2:-1] * [1, -1, 1] if d == 3 else motion[d:]
    return "rotate" + (
        f" about an axis along {format_point(np.round(axis / axis[np.abs(axis).argmax()], digits) + 0.0)}"
        if d == 3
        else ""
    )


class Restraints(NamedTuple):
    """Points of cells, each of which stays put along a direction."""

    cells: Indices
    points: Floats
    directions: Floats
    faces: Indices
    """The bent face whose normal the direction is, or -1."""
    weights: Floats
    are_couples: Mask
    """Where the point is an arm, whose two ends move alike along the direction."""

    def joined(self, *others: Restraints) -> Restraints:
        return Restraints._make(map(np.concatenate, zip(self, *others, strict=True)))


def held_places(cells: Indices, points: Floats, directions: Floats) -> Restraints:
    """For arrays (...), (..., dim) and (..., dim) that broadcast."""
    shape, d = np.broadcast_shapes(cells.shape, points.shape[:-1], directions.shape[:-1]), directions.shape[-1]
    points, directions = (np.broadcast_to(array, (*shape, d)).reshape(-1, d) for array in (points, directions))
    n = len(points)
    return Restraints(
        np.broadcast_to(cells, shape).ravel(), points, directions, np.full(n, -1), np.ones(n), np.zeros(n, bool)
    )


def held_couples(cells: Indices, arms: Floats, directions: Floats) -> Restraints:
    held = held_places(cells, arms, directions)
    return held._replace(are_couples=~held.are_couples)


def held_faces(domain: Discretization, faces: Indices, directions: Floats) -> Restraints:
    corners = domain.topology.face_vertices.take(faces)
    rows = corners.row_of_values()
    return held_places(domain.mesh.face_cells[faces, 0][rows], domain.mesh.points[corners.values], directions[rows])


def held_rings(domain: Discretization) -> Restraints:
    """The hoop strain leaves a body of revolution only its motion along the axis."""
    cells, (radial, axial) = domain.order, np.eye(2)
    return held_places(cells, domain.mesh.cell_centres[cells], radial).joined(
        held_couples(cells, domain.mesh.cell_diameters[cells, None] * axial, radial)
    )


def held_points(
    domain: Discretization,
    faces: Indices,
    points: Floats,
    directions: Floats,
    weights: Floats,
    are_normals: Mask | bool = True,
) -> Restraints:
    """Those of the points (faces, q, dim) that have a weight. `are_normals`: where the directions are normals."""
    rows, places = np.nonzero(weights)
    bent = np.where(domain.is_bent[faces] & are_normals, faces, -1)
    shares = weights / domain.mesh.face_measures[faces, None]
    held = held_places(domain.mesh.face_cells[faces[rows], 0], points[rows, places], directions[rows, places])
    return held._replace(faces=bent[rows], weights=np.abs(shares[rows, places]))


def _loose_motions(exact: Floats, bent: Floats, means: Floats) -> Floats:
    """Columns, from the Gram matrices of one body's restraints: exact ones, those of bent faces, their means by face.

    The normals of a polynomial face wobble about the true ones. A motion that only this resists is free.
    """
    stiffness, motions = np.linalg.eigh(exact)
    free = motions[:, stiffness <= 1e-13 * stiffness[-1]]
    stiffness, motions = np.linalg.eigh(free.T @ bent @ free)
    free, size = free @ motions, np.trace(bent)
    is_wobble = (stiffness < 1e-3 * size) & (np.einsum("im,ij,jm->m", free, means, free) < 0.3 * stiffness)
    return free[:, is_wobble | (stiffness <= 1e-13 * size)]


class Freedom:
    """The rigid motions that restraints leave to each body, as those of `rigid_motions` of (x - centre) / size."""

    def __init__(self, domain: Discretization, bodies: Bodies, restraints: Restraints) -> None:
        (cells, points, directions, faces, weights, are_couples), mesh = restraints, domain.mesh
        self._bodies, self._dim, body_of = bodies, mesh.dim, bodies.of_cell
        self.centres = (
            bodies.sum(mesh.cell_centres * mesh.cell_measures[:, None]) / bodies.sum(mesh.cell_measures)[:, None]
        )
        sizes = np.zeros(bodies.count)
        np.maximum.at(
            sizes, body_of, np.linalg.norm(mesh.cell_centres - self.centres[body_of], axis=1) + mesh.cell_diameters
        )
        self.sizes, own = domain.ranks.max(sizes), body_of[cells]
        points = (points - self.centres[own] * ~are_couples[:, None]) / self.sizes[own, None]
        resistance = np.einsum("na,nam->nm", directions, rigid_motions(points))
        resistance[are_couples, : mesh.dim] = 0.0
        grams, is_bent = np.zeros((3, bodies.count, *resistance.shape[1:] * 2)), faces >= 0
        np.add.at(grams, (is_bent * 1, own), weights[:, None, None] * resistance[:, :, None] * resistance[:, None])
        _, first, rows = np.unique(faces[is_bent], return_index=True, return_inverse=True)
        means = summed_rows(rows, (weights[:, None] * resistance)[is_bent], len(first))
        means /= np.sqrt(np.bincount(rows, weights[is_bent]))[:, None]
        np.add.at(grams[2], own[is_bent][first], means[:, :, None] * means[:, None])
        self._grams = domain.ranks.sum(grams)
        stiffness, self.motions = np.linalg.eigvalsh(self._grams[0]), np.zeros_like(grams[0])
        """(bodies, modes, modes): orthonormal columns, and then zeros."""
        for body in np.flatnonzero(stiffness[:, 0] <= 1e-13 * stiffness[:, -1]):
            found = _loose_motions(*self._grams[:, body])
            self.motions[body, :, : found.shape[1]] = found

    def affine_motions(self) -> Floats:
        """The `motions` as matrices (bodies, modes, dim, 1 + dim) that act on (1, x - centre)."""
        units = rigid_motions(np.vstack([np.zeros(self._dim), np.eye(self._dim)]))
        units[1:] -= units[0]
        motions = np.einsum("iam,bmr->brai", units, self.motions)
        motions[..., 1:] /= self.sizes[:, None, None, None]
        return motions

    def complaint(self, may_translate: bool = False) -> str | None:
        """How a body can move, if one can."""
        d = self._dim
        for body in np.flatnonzero(self.motions.any(axis=(1, 2))).tolist():
            motions, sliding = self.motions[body], _loose_motions(*self._grams[:, body, :d, :d])
            motion = motions[:, np.linalg.norm(motions[d:], axis=0).argmax()]
            if sliding.size and not may_translate:
                motion = np.pad(sliding[:, 0], (0, len(motion) - d))
            elif np.count_nonzero(motions.any(axis=0)) == sliding.shape[1]:
                continue
            return (
                f"{self._bodies.name(body)} is free to {_describe(motion, d, 2 if self._grams[1, body].any() else 6)}"
            )
        return None


def require_held(motion: str | None, hint: str = "") -> None:
    if motion:
        raise InputError(
            f"the conditions leave rigid motions unrestrained: {motion}; "
            f"add a Dirichlet or Roller condition that holds it{hint}"
        )
