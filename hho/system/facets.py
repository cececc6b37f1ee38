"""Flat faces that stand for a curved surface. On a roller they act as keys, which stop it from sliding."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices
from ..errors import warn
from ..mesh.rows import NO_INDICES
from ..space.discretization import Discretization
from .conditions import Roller, describe

_KINKS = 2e-3, np.radians(40)  # less is rounding of the coordinates, and more is a corner that is meant
_BEYOND = 1.4  # a flat face that a bent one runs into smoothly has one of its normals, which samples fall short of


def _angles(first: Floats, second: Floats) -> Floats:
    return np.arccos(np.clip((first * second).sum(axis=-1), -1.0, 1.0))


def _normal_spreads(domain: Discretization, faces: Indices) -> Floats:
    """For each face, the largest angle between its normal and that of its corners' plane."""
    spreads, is_bent = np.zeros(len(faces)), domain.is_bent[faces]
    if is_bent.any():
        normals = domain.face_points(faces[is_bent], 12).normals
        sizes = np.linalg.norm(normals, axis=2, keepdims=True)
        angles = _angles(normals / np.where(sizes > 0, sizes, 1.0), domain.mesh.face_normals[faces[is_bent], None])
        spreads[is_bent] = (angles * (sizes[..., 0] > 0)).max(axis=1)
    return spreads


def _facets_among(domain: Discretization, faces: Indices) -> tuple[Indices, Indices]:
    """Of the whole mesh: the flat faces that meet others of the group only at slight kinks.

    The first are those beside bent faces, which a mesher or a repair has left straight. The others are of a polygon.
    """
    whole, gathered = (
        domain.share.whole,
        domain.ranks.gather((domain.share.faces[faces], _normal_spreads(domain, faces))),
    )
    faces, spreads = map(np.concatenate, zip(*gathered, strict=True))
    normals = whole.face_normals[faces]
    if not spreads.any() and np.abs(normals).max(axis=1).min(initial=1.0) > 1 - 1e-12:
        return NO_INDICES, NO_INDICES
    from scipy.sparse import csr_array

    loops = whole.core.topology.face_vertices.take(faces)
    face_of, count = loops.row_of_values(), len(loops.values)
    at_vertices = csr_array((np.ones(count), (np.arange(count), loops.values)))
    corners, others = (at_vertices @ at_vertices.T).nonzero()
    corners, others = corners[corners != others], face_of[others[corners != others]]
    angles = _angles(normals[face_of[corners]], normals[others])
    is_kink = (angles > _BEYOND * spreads[others] + _KINKS[0]) & (angles < _KINKS[1])

    def by_face(chosen: Indices) -> Indices:
        return np.bincount(face_of[np.unique(chosen)], minlength=len(faces))

    kinked = by_face(corners[is_kink]) * (spreads == 0)
    is_among_bent = (by_face(corners[is_kink & (spreads[others] > 0)]) > 0) & (kinked == by_face(corners))
    return np.sort(faces[is_among_bent]), np.sort(faces[(kinked == loops.sizes) & ~is_among_bent])


def checked_facets(domain: Discretization, rollers: list[tuple[Roller, Indices]]) -> dict[Roller, Indices]:
    """Of the rollers on a polygon, its facets in the whole mesh. A flat face among bent ones gives a warning."""
    found: dict[Roller, Indices] = {}
    for roller, faces in rollers:
        flat, facets = _facets_among(domain, faces)
        found |= {roller: facets} if len(facets) else {}
        if len(flat):
            warn(
                f"{describe(roller)} is curved, but {domain.share.whole.core.share.name_face(flat[0])} is flat"
                + f", as are {len(flat) - 1} more" * (len(flat) > 1)
                + ". Like a key, it stops the body from sliding. If its cell was straightened, mesh that place again"
            )
    return found
