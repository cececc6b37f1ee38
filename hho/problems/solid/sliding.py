"""Where a `Roller` or a `Contact` on a curved surface does not slide as it should."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices
from ...system.conditions import Roller, describe
from .contact.term import Contacts
from .state import SolidState

_OF_WORK = 0.01  # the share of false work that matters
_LEAST, _FAR = 1e-3, 0.02  # gaps over the distance of sliding, which is half of its angle
_KEYED = 0.5  # the linear part of the pressure on facets, over the constant one


def _gaps(state: SolidState, faces: Indices, moves: Floats) -> Floats:
    """How far outside the surface bent faces are, once they have moved along their tangents."""
    at = state.core.domain.face_points(faces, 4)
    weights, lengths = at.weights[:, :, None], np.linalg.norm(at.normals, axis=2, keepdims=True)
    along = at.flat - (weights * at.flat).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    turns = at.normals / np.where(lengths > 0, lengths, 1.0)
    curvatures = (
        np.linalg.pinv((weights * along).swapaxes(1, 2) @ along, 1e-10) @ (weights * along).swapaxes(1, 2) @ turns
    )
    normals = state.core.mesh.face_normals[faces]
    slides = moves - normals * (moves * normals).sum(axis=1, keepdims=True)
    return np.einsum("na,nab,nb->n", slides, curvatures, slides) / 2


def left_surface(state: SolidState) -> str | None:
    """A roller holds each point to its tangent at rest. At finite strain the gap to the surface may matter."""
    domain, mesh, ranks = state.core.domain, state.core.mesh, state.core.ranks
    for roller, faces in state.core.boundary.of_kind(Roller) if state._equations.has_finite_strain else ():
        if not ranks.any(len(faces := faces[domain.is_bent[faces]])):
            continue
        roots = np.sqrt(mesh.face_measures[faces, None])
        moves, forces = (
            state.core.faces[faces, :, 0] / roots,
            state._face_forces(domain.order)[faces, 0, :, 0] * roots,
        )
        gaps = _gaps(state, faces, moves) if len(faces) else np.zeros(0)
        pushes, areas = (forces * mesh.face_normals[faces]).sum(axis=1), mesh.face_measures[faces]
        sums = [pushes @ gaps, areas @ np.abs(gaps), areas @ np.linalg.norm(moves, axis=1), areas.sum()]
        work, gap, move, area = ranks.sum(np.array(sums))
        if gap > _FAR * move or (gap > _LEAST * move and abs(work) > _OF_WORK * state._work):
            return (
                f"{describe(roller)} holds each point to its tangent at rest, and does not follow the curve. The faces "
                f"have moved by {move / area:.2g} and are {gap / area:.2g} off the surface, which makes false forces. "
                "Prescribe their motion with Dirichlet or Rigid instead"
            )
    return None


def left_obstacle(state: SolidState) -> str | None:
    """Contact holds each point to the obstacle's plane at its own place, which is exact only for a flat obstacle."""
    if not (state._equations.has_finite_strain and state._equations.term(Contacts)):
        return None
    zone, mesh = state.contact(), state.space.mesh
    faces, rows = np.unique(zone.faces, return_inverse=True)
    shares = zone.weights / np.bincount(rows, zone.weights)[rows]

    def mean(values: Floats) -> Floats:
        sums = np.zeros((len(faces), *values.shape[1:]))
        np.add.at(sums, rows, np.einsum("n,n...->n...", shares, values))
        return sums

    def slopes(values: Floats) -> Floats:
        """(faces, d, d): of a linear fit along each face."""
        return mean((values - mean(values)[rows])[:, :, None] * along[:, None]) @ inverses

    def across(vectors: Floats, normals: Floats) -> Floats:
        return vectors - normals * (vectors * normals).sum(axis=1, keepdims=True)

    along = across(zone.points - mean(zone.points)[rows], mesh.face_normals[zone.faces])
    inverses, normals = np.linalg.pinv(mean(along[:, :, None] * along[:, None]), 1e-10), mean(zone.normal)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    gaps = zone.gap + (zone.displacement * zone.normal).sum(axis=1)
    tangents, slides = slopes(zone.points + gaps[:, None] * zone.normal), across(mean(zone.displacement), normals)
    flat = tangents - normals[:, :, None] * (normals[:, None] @ tangents)
    steps = np.linalg.pinv(flat, 1e-3) @ slides[:, :, None]
    rises = ((normals + (slopes(zone.normal) @ steps)[..., 0] / 2) * (tangents @ steps)[..., 0]).sum(axis=1)
    pushes = np.bincount(rows, zone.weights * np.abs(zone.pressure))
    if not (work := pushes @ np.abs(rises)) > 2 * _OF_WORK * state._work > 0:
        return None
    return (
        "Contact reads the gap and the normal where each point lies at rest, but the points have slid along an "
        f"obstacle that is curved or tilted against that normal. They are about {work / pushes.sum():.2g} off its "
        "surface, which makes false forces. A flat obstacle is exact if normal= is its own normal"
    )


def keyed_facets(state: SolidState) -> str | None:
    """Facets that stop a slide are pressed at one end and pulled at the other."""
    domain, d, ranks = state.core.domain, state.core.mesh.dim, state.core.ranks
    for roller, facets in state.core.boundary.facets.items():
        faces = domain.share.own_faces(facets)
        forces = state._face_forces(domain.order)[faces, 0]
        sums = [
            np.square(forces[:, :, 0]).sum(),
            np.square(forces[:, :, 1:d]).sum(),
            domain.mesh.face_measures[faces].sum(),
        ]
        constant, linear, area = ranks.sum(np.array(sums))
        if linear > _KEYED**2 * constant and (linear / area) ** 0.5 > 0.05 * state.core.resolved_traction > 0:
            return (
                f"{describe(roller)} lies on flat facets, as {domain.share.whole.core.share.name_face(facets[0])}, "
                "whose corners stop the body from sliding. If the surface is meant to be round, use curved cells"
            )
    return None
