"""SciPy's SuperLU: the direct solver where MKL is absent."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..errors import NotPositiveDefiniteError, SolverError
from .face_matrix import BlockRows
from .pardiso import CHOLESKY, UNSYMMETRIC
from .statistics import Statistics, timed


class SuperLU:
    """The interface of `Pardiso`."""

    name = "scipy"

    def __init__(self, kind: int) -> None:
        self._kind = kind

    def factor(self, matrix: BlockRows, seconds: dict[str, float]) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        with timed(seconds, "factorization"):
            n = (len(matrix.offsets) - 1) * matrix.blocks.shape[1]
            whole = sparse.bsr_array((matrix.blocks, matrix.columns, matrix.offsets), shape=(n, n))
            if self._kind != UNSYMMETRIC:
                whole = sparse.triu(whole) + sparse.triu(whole, 1).T
            try:
                self._factors = splu(
                    whole.tocsc(),
                    permc_spec="MMD_AT_PLUS_A",
                    diag_pivot_thresh=0.0 if self._kind == CHOLESKY else 0.001,
                    options={"SymmetricMode": True},
                )
            except RuntimeError as error:
                raise NotPositiveDefiniteError(f"SuperLU failed: the matrix is singular ({error})") from None
            except MemoryError:
                raise SolverError(f'SuperLU ran out of memory on {n:,} unknowns: use solver="cg"') from None

    def solve(self, rhs: Floats) -> Floats:
        return np.ascontiguousarray(self._factors.solve(rhs.T).T)

    def count_negative(self) -> int | None:
        """Of a symmetric matrix that has been factored. None if rows were exchanged, at a pivot that is next to 0."""
        factors = self._factors
        return int((factors.U.diagonal() <= 0).sum()) if np.array_equal(factors.perm_r, factors.perm_c) else None

    def report(self, statistics: Statistics) -> None:
        statistics.factor_nonzeros = int(self._factors.nnz)
