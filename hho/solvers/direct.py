"""The choice of a direct solver, and the scaling of what it factors."""

from __future__ import annotations

from ..arrays import Floats
from ..errors import InputError
from . import pardiso
from .face_matrix import FaceMatrix
from .pardiso import Pardiso
from .statistics import timed
from .superlu import SuperLU


def best_direct() -> str:
    return "scipy" if pardiso.library() is None else "pardiso"


def direct_solver(name: str | None = None, kind: int = pardiso.CHOLESKY, threaded: bool = True) -> Pardiso | SuperLU:
    if (name or best_direct()) == "scipy":
        return SuperLU(kind)
    if pardiso.library() is None:
        raise InputError(
            'solver="pardiso" needs MKL, which `pip install pypardiso` brings on x86-64 Linux and Windows: '
            'use solver="auto"'
        )
    return Pardiso(kind, threaded)


class Factors:
    """Of face matrices of one layout and kind.

    Cholesky's method does not see the units of the unknowns. The others choose pivots by their size, and PARDISO
    replaces those that it finds small. So they get a matrix whose rows are all about as large as its padding.
    """

    def __init__(self, solver: Pardiso | SuperLU, kind: int) -> None:
        self._solver, self._kind, self.name = solver, kind, solver.name
        self.count_negative, self.report = solver.count_negative, solver.report

    def factor(self, matrix: FaceMatrix, seconds: dict[str, float]) -> None:
        self._layout, upper = matrix.layout, self._kind != pardiso.UNSYMMETRIC
        self._scales: Floats | None = None
        if self._kind == pardiso.CHOLESKY:
            blocks = matrix.blocks(upper)
        else:
            with timed(seconds, "factorization"):
                blocks, self._scales = matrix.scaled_blocks(upper, matrix.row_sizes())
        self._solver.factor(blocks, seconds)

    def solve(self, rhs: Floats) -> Floats:
        """For right-hand sides (p, n_dofs)."""
        padded, scales = self._layout.padded(rhs), self._scales
        x = self._solver.solve(padded) if scales is None else scales * self._solver.solve(scales * padded)
        return self._layout.unpadded(x)
