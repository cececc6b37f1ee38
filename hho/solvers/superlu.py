"""SciPy's SuperLU: the direct solver where MKL is absent."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..errors import SolverError
from ..face_system import UpperBlocks
from .pardiso import NotPositiveDefiniteError
from .statistics import Statistics, timed


class SuperLU:
    """The interface of `Pardiso`. With pivot_threshold = 0 pivots stay on the diagonal, as in Cholesky."""

    name = "scipy"

    def __init__(self, pivot_threshold: float = 0.0) -> None:
        self._pivot_threshold = pivot_threshold

    def factor(self, matrix: UpperBlocks, seconds: dict[str, float]) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        with timed(seconds, "factorization"):
            n = (len(matrix.offsets) - 1) * matrix.blocks.shape[1]
            upper = sparse.triu(sparse.bsr_array((matrix.blocks, matrix.columns, matrix.offsets), shape=(n, n)))
            try:
                self._factors = splu(
                    (upper + sparse.triu(upper, 1).T).tocsc(),
                    permc_spec="MMD_AT_PLUS_A",
                    diag_pivot_thresh=self._pivot_threshold,
                    options={"SymmetricMode": True},
                )
            except RuntimeError as error:
                raise NotPositiveDefiniteError(f"SuperLU failed: the matrix is singular ({error})") from None
            except MemoryError:
                raise SolverError(f'SuperLU ran out of memory on {n:,} unknowns: use solver="cg"') from None

    def solve(self, rhs: Floats) -> Floats:
        return np.ascontiguousarray(self._factors.solve(rhs.T).T)

    def report(self, statistics: Statistics) -> None:
        statistics.factor_nonzeros = int(self._factors.nnz)
