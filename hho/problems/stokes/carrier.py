"""The rigid motion of the walls of a flow.

A curved face of low degree cannot hold a rotation, so the flux through it is slightly wrong. The flow is therefore
found relative to the rigid motion that fits the walls best, and a vessel that turns as a whole has no stress.
A periodic flow is found in that way too, so that the speed of its frame adds nothing to the round-off.
"""

from __future__ import annotations

import numpy as np

from ...space.affine import affine_in_cells, affine_on_faces
from ...system.boundary import Boundary
from ...system.cells import Unknowns, zeros
from ...system.resultants import spins


def carrier(boundary: Boundary) -> Unknowns:
    """Its values in the cells and on the faces."""
    domain, whole, d = boundary.domain, boundary.domain.share.whole, boundary.domain.mesh.dim
    centre, extent, rest = whole.core.bounds.mean(axis=0), np.ptp(whole.core.bounds, axis=0).max(), zeros(domain, d)
    motions = np.zeros((d + len(spins(d)), d, 1 + d))
    motions[:d, :, 0], motions[d:, :, 1:] = np.eye(d), spins(d) / extent
    motions = motions[1:2] if domain.is_revolved else motions
    cells, faces = (
        np.einsum("mai,nir->mnar", motions, table).reshape(len(motions), len(table), 1, -1)
        for table in (affine_in_cells(domain, centre), affine_on_faces(domain, np.arange(domain.mesh.n_faces), centre))
    )
    given = boundary.step_to(rest.faces, 0.0)
    held = np.array([(given - boundary.step_to(values, 0.0))[domain.share.owns].ravel() for values in faces])
    gram, moments = (domain.ranks.sum(held @ other) for other in (held.T, given[domain.share.owns].ravel()))
    # If no motion is held, as between periodic sides, all of the matrix is round-off.
    is_held = np.trace(gram) > 1e-16 * whole.face_measures[whole.boundary_faces].sum()
    shares = is_held * np.linalg.lstsq(gram, moments, rcond=1e-8)[0]
    return Unknowns(np.tensordot(shares, cells, 1), np.tensordot(shares, faces, 1))
