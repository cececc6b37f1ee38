"""The orthonormal bases of the faces, which are known by the mean values of their monomials."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices
from ..errors import MeshError
from ..kernels.monomials import dimension, products
from ..mesh.base import MeshBase
from ..runtime.memory import require_memory
from .quadrature import Quadrature, evenly, one, solved_gram


class FaceBases:
    """`row_of` gives each face's row in `tables`, which the kernels read. All simplices share row 0."""

    def __init__(self, mesh: MeshBase, rule: Quadrature, degree: int) -> None:
        self._mesh, self._degree, m = mesh, degree, mesh.dim - 1
        is_simplex, size = mesh.core.topology.face_vertices.sizes == mesh.dim, dimension(m, degree)
        others = np.flatnonzero(~is_simplex)
        if (cut := mesh.core.cut) is not None:  # curved faces have no basis, so any row serves them
            is_simplex &= ~cut.is_cut_face
            others = np.flatnonzero(~is_simplex[: cut.n_plane])
        self.row_of = np.zeros(mesh.n_faces, dtype=np.int64)
        self.row_of[others] = np.arange(1, len(others) + 1)
        require_memory(8.0 * len(others) * (size + 2 * degree + 4) ** 2, "the face bases")
        highest = 2 * degree + 1
        moments = rule.moments(np.append(is_simplex.argmax(), others), evenly(one), 1, highest, highest)[:, 0]
        self._means = moments / moments[:, :1]
        self.tables = self._means.take(products(m, degree + 1)[:, :size], axis=1)
        solved_gram(self._means, m, degree, self.tables, False)
        if not (is_finite := np.isfinite(self.tables[:, -1, -1])).all():
            face = mesh.core.share.name_face(int(is_finite[self.row_of].argmin()))
            raise MeshError(f"{face} is too distorted for degree {degree}")

    def from_monomials(self, faces: Indices, moments: Floats) -> Floats:
        """From integrals (faces, p, nf) against face monomials to those against the orthonormal face basis."""
        scaled = np.ascontiguousarray(moments / np.sqrt(self._mesh.face_measures[faces, None, None]))
        return solved_gram(self._means[self.row_of[faces]], self._mesh.dim - 1, self._degree, scaled, False)
