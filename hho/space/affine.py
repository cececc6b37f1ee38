"""The unknowns of affine functions, of which rigid motions and levers are made."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices
from ..kernels.frames import ANCHOR, CENTRE
from .discretization import Discretization


def affine_on_faces(domain: Discretization, faces: Indices, origins: Floats) -> Floats:
    """The coefficients (faces, 1 + dim, nf) of 1 and of x - origins, which is one point or one for each face."""
    centres, d = domain.mesh.face_centres, domain.mesh.dim
    out = np.zeros((len(faces), 1 + d, domain.face_size))
    out[:, 0, 0] = np.sqrt(domain.mesh.face_measures[faces])
    out[:, 1:] = domain.project_on_faces(faces, lambda at: at.x - centres[at.cells()].T, d, 2 * domain.degree + 2)
    out[:, 1:, 0] += (centres[faces] - origins) * out[:, :1, 0]
    return out


def affine_in_cells(domain: Discretization, origins: Floats) -> Floats:
    """The same functions in the cells: coefficients (n_cells, 1 + dim, nc) on the monomials."""
    frames, d = domain.cells.frames, domain.mesh.dim
    out = np.zeros((len(frames), 1 + d, max(domain.cell_size, 1 + d)))
    out[:, 0, 0], out[:, 1:, 0] = 1.0, (frames[:, ANCHOR] - origins) + frames[:, CENTRE]
    out[:, 1:, 1 : 1 + d] = frames[:, -d:].swapaxes(1, 2)
    return out[:, :, : domain.cell_size]
