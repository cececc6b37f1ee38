"""A total force or moment on a group of faces, spread as a uniform or a linear traction."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices
from ..errors import InputError
from ..space.affine import affine_on_faces
from ..space.data import Data
from ..space.discretization import Discretization
from ..space.quadrature import Integrand, Samples, one


def spins(d: int) -> Floats:
    """The matrices that take x to e x x, for the axes e of rotation: z in 2D, and all three in 3D."""
    crosses = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).astype(float)
    return crosses if d == 3 else crosses[2:, :2, :2]


def _total(domain: Discretization, faces: Indices, integrand: Integrand, components: int) -> Floats:
    own = faces[domain.share.owns[faces]]
    return domain.ranks.sum(
        domain.faces.moments(own, integrand, components, 0, 2 * domain.degree + 2)[:, :, 0].sum(axis=0)
    )


def centroid(domain: Discretization, faces: Indices) -> Floats:
    return _total(domain, faces, lambda at: at.x, domain.mesh.dim) / _total(domain, faces, one, 1)


def value_at(data: Data, point: Floats, t: float, factor: float) -> Floats:
    """Of a datum that belongs to a whole group, whose functions are read at one point."""
    if data.part_of is not None:
        raise InputError(f"{data.name} is one value for the whole group, not one by region or by cell")
    return data(point[:, None], lambda: np.zeros(1, dtype=np.int64), t, factor)[..., 0]


class Resultant:
    """On this rank's faces of a group."""

    def __init__(self, domain: Discretization, faces: Indices, data: Data, is_moment: bool) -> None:
        self._data, self._centre, d = data, centroid(domain, faces), domain.mesh.dim
        patterns = np.zeros((len(spins(d)) if is_moment else d, d, 1 + d))  # tractions, on (1, x - centre)
        patterns[:, :, 1:], patterns[:, :, 0] = (spins(d), 0.0) if is_moment else (0.0, np.eye(d))

        def affine(at: Samples) -> Floats:
            return np.vstack([one(at), at.x - self._centre[:, None]])

        loads = np.einsum("mai,nir->mnar", patterns, domain.face_loads(faces, affine, 1 + d, 2 * domain.degree + 2))
        motions = np.einsum("mai,nir->mnar", patterns, affine_on_faces(domain, faces, self._centre))
        totals = domain.ranks.sum(np.einsum("mnar,knar,n->mk", loads, motions, domain.share.owns[faces]))
        self._units = np.tensordot(np.linalg.inv(totals), loads, 1)
        self.value(0.0, 0.0)

    def value(self, t: float, factor: float) -> Floats:
        return np.atleast_1d(value_at(self._data, self._centre, t, factor))

    def load(self, t: float, factor: float) -> Floats:
        """(faces, dim, nf)"""
        return np.tensordot(self.value(t, factor), self._units, 1)
