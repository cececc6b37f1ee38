"""The dominant eigenvalues of an operator, by ARPACK, in searches each of which leaves out what the earlier ones found.

One Krylov space holds one vector of each eigenspace, so a search may miss the copies of a repeated eigenvalue.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array, Floats
from ..runtime.memory import require_memory

_TOLERANCE, _ROUGH_TOLERANCE = 1e-7, 1e-4
_SMALLEST_SPACE, _RESTARTS = 24, 60


def _width(count: int) -> int:
    """Of the Krylov space."""
    return max(2 * count + 4, _SMALLEST_SPACE)


def require_room(count: int, size: int, unknowns: int, name: str) -> None:
    """For so many eigenvectors of this size, each of which stands for so many unknowns, and for their search."""
    width = size if size <= 2 * _width(count) else _width(count)
    solved = width if width == size else count  # a small space is solved whole
    needed = 8 * (2 * width * size + 3 * width**2 + 4 * solved * unknowns)
    require_memory(needed, f"a search for {count:,} {name}", "ask for fewer")


class EigenSearch:
    """It gives the largest eigenvalues in size, or unless it goes `by_size` those with the largest real parts.

    apply: takes rows (p, size) to rows. known: orthonormal rows that span an invariant subspace, which is left out.
    """

    def __init__(
        self, apply: Callable[[Floats], Floats], known: Floats, is_symmetric: bool, by_size: bool = True
    ) -> None:
        self._by_size = by_size
        self.apply, self._rows, self._first, self._is_symmetric = apply, known, len(known), is_symmetric
        self.values: Array = np.empty(0)

    @property
    def basis(self) -> Floats:
        """Orthonormal rows that span the subspace of the `values`. If the operator is symmetric, its eigenvectors."""
        return self._rows[self._first :]

    @property
    def left(self) -> int:
        return self._rows.shape[1] - len(self._rows)

    def _deflated(self, rows: Floats) -> Floats:
        # BLAS would wake its own threads, which then spin against those of the solver.
        return rows - np.einsum("pk,ki->pi", np.einsum("pi,ki->pk", rows, self._rows), self._rows)

    def _search(self, count: int, tolerance: float) -> tuple[Array, Floats]:
        """Those that have converged, and rows that span their subspace."""
        from scipy.linalg import orth, qr
        from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, eigsh

        size, width = self._rows.shape[1], _width(count)
        if self.left <= 2 * width:
            rest = qr(self._rows.T)[0][:, len(self._rows) :].T if len(self._rows) else np.eye(size)
            matrix = rest @ self.apply(rest).T
            if not self._is_symmetric:
                return np.linalg.eigvals(matrix), rest
            values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
            return values, vectors.T @ rest

        def image(x: Floats) -> Floats:
            return self._deflated(self.apply(self._deflated(x.reshape(1, -1))))[0]

        start = self._deflated(np.random.default_rng(len(self._rows)).normal(size=(1, size)))[0]
        # ARPACK's tolerance is an absolute one for eigenvalues below 4e-11, so it gets an operator without units.
        gain = float(np.abs(image(start)).max() / np.abs(start).max()) or 1.0
        operator = LinearOperator((size, size), lambda x: image(x) / gain, dtype=float)
        method, which = (eigsh, "LM") if self._is_symmetric else (eigs, "LM" if self._by_size else "LR")
        try:
            values, vectors = method(
                operator, count, which=which, v0=start, ncv=width, maxiter=_RESTARTS, tol=tolerance
            )
        except ArpackNoConvergence as error:
            values, vectors = error.eigenvalues, error.eigenvectors
        if self._is_symmetric or not len(values):
            return gain * values, vectors.T.real
        return gain * values, orth(self._deflated(np.vstack([vectors.T.real, vectors.T.imag])).T, 1e-6).T

    def extend(self, count: int) -> int:
        """Seek so many more, and return how many were found. In a small space that is all of them."""
        if not (self.left and count):
            return 0
        values, rows = self._search(min(count, self.left), _TOLERANCE)
        self.values, self._rows = np.append(self.values, values), np.vstack([self._rows, rows])
        return len(values)

    def has_more_beyond(self, bound: float) -> bool:
        """Whether an eigenvalue that has not been found exceeds this."""
        values = self._search(1, _ROUGH_TOLERANCE)[0] if self.left else np.empty(0)
        return bool(((np.abs(values) if self._by_size else values.real) > bound).any())
