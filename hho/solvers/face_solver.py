"""Solving the systems of one layout: choice of solver, reuse of its work, and the check of its result."""

from __future__ import annotations

import threading
import weakref
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import NotPositiveDefiniteError, SolverError, warn
from ..runtime.memory import available_bytes, require_memory
from .advice import Advisor, Forecaster, Options
from .check import checked_solve, record
from .cost import FactorSize, affordable_iterations, affordable_solves, factor_size
from .direct import Factors, best_direct, direct_solver
from .face_matrix import FaceMatrix, Layout
from .iterative_solver import IterativeSolver
from .krylov import gmres
from .pardiso import CHOLESKY, INDEFINITE, UNSYMMETRIC, Pardiso
from .statistics import Statistics, timed

_MOST_ITERATIONS = 3000
_SLOW_WITHOUT_MKL = 50_000  # unknowns
_PROBE_TOLERANCE = 1e-6  # far below the share of any one eigenvector in a random load


class FaceSolver:
    """Keeps each solver's analysis for good, and its factors or preconditioner for the latest matrix.

    If matrices `may_be_indefinite`, the first that is makes it change from Cholesky to L D L^T, for good. So does
    the first unsymmetric one to LU.
    """

    def __init__(self, layout: Layout, may_be_indefinite: bool = False) -> None:
        self.layout, self._may_be_indefinite = layout, may_be_indefinite
        self._kind = CHOLESKY
        self._lock = threading.Lock()
        self._direct: dict[tuple[str, int], Factors] = {}
        self._prepared: dict[object, weakref.ref[FaceMatrix]] = {}
        self._iterative = IterativeSolver(layout, may_be_indefinite)
        self._counted: FactorSize | None = None
        self._petsc: Any = None

    def _change_to(self, kind: int) -> None:
        if kind != self._kind:
            self._kind, self._direct, self._prepared = kind, {}, {}
            self._iterative.forget()

    def expect_indefinite(self) -> None:
        """So that definite matrices share the analysis of those that are not."""
        self._change_to(INDEFINITE)

    def _holds(self, key: object, matrix: FaceMatrix) -> bool:
        return key in self._prepared and self._prepared[key]() is matrix

    @staticmethod
    def _direct_name(options: Options) -> str:
        return best_direct() if options.solver in ("auto", "cg") else options.solver

    def _factored(
        self, matrix: FaceMatrix, kind: int, advisor: Advisor, options: Options, statistics: Statistics
    ) -> Factors:
        name, layout = self._direct_name(options), self.layout
        if (key := (name, kind)) not in self._direct:
            if name == "scipy":  # SuperLU cannot say beforehand; it stores two factors, with a poorer ordering
                size = 40 * factor_size(layout, advisor.outlook())[1]
                require_memory(size, f"factoring the system of {layout.n_dofs:,} unknowns", 'use solver="cg"')
            if name == "scipy" and options.solver != "scipy" and layout.n_dofs > _SLOW_WITHOUT_MKL:
                message = (
                    f"MKL was not found, so SuperLU factors these {layout.n_dofs:,} unknowns, several times more slowly"
                )
                warn(f'{message}: install pypardiso, or ask for solver="scipy"', RuntimeWarning)
            self._direct[key] = Factors(direct_solver(name, kind), kind)
        if not self._holds(key, matrix):
            self._prepared.pop(key, None)
            self._direct[key].factor(matrix, statistics.seconds)
            self._prepared[key] = weakref.ref(matrix)
        return self._direct[key]

    def _solve_with_old_factors(
        self, matrix: FaceMatrix, rhs: Floats, options: Options, statistics: Statistics
    ) -> Floats | None:
        """GMRES makes up for what has changed, such as a few faces in contact. None if factoring is cheaper."""
        layout, key = self.layout, (self._direct_name(options), self._kind)
        if key not in self._prepared or self._holds(key, matrix) or len(rhs) > 1 or not rhs.any():
            return None
        solver, scales, zero = self._direct[key], matrix.scales, np.zeros_like(rhs)
        solver.report(statistics)
        if not (limit := affordable_solves(layout, (statistics.factor_flops, statistics.factor_nonzeros))):
            return None
        with timed(statistics.seconds, "solve"):
            x, count = gmres(
                lambda v: -matrix.residual(v[None], zero)[0] / scales,
                lambda r: solver.solve((r * scales)[None])[0],
                rhs[0] / scales,
                options.tolerance,
                limit,
            )
            if x is None:
                return None
            record(matrix, x[None], rhs, statistics)
        statistics.solver, statistics.iterations = solver.name, max(statistics.iterations, count)
        return x[None] if statistics.residual <= 2 * options.tolerance else None

    def _solve_directly(
        self, matrix: FaceMatrix, rhs: Floats, advisor: Advisor, options: Options, statistics: Statistics
    ) -> Floats:
        if options.is_inexact and (x := self._solve_with_old_factors(matrix, rhs, options, statistics)) is not None:
            return x
        solver = self._factored(matrix, self._kind, advisor, options, statistics)
        statistics.solver = solver.name
        solver.report(statistics)
        return checked_solve(solver.solve, matrix, rhs, 0.0, statistics, is_corrected=options.is_corrected)

    def _margin(self, advisor: Forecaster, loads: int, options: Options) -> tuple[float, float]:
        """The iterations that take as long as the direct solver, and their ratio to those expected."""
        outlook = advisor.outlook()
        size = self._counted or factor_size(self.layout, outlook)
        budget = affordable_iterations(self.layout, size, best_direct(), loads)
        if budget and 12 * size[1] > available_bytes():
            return _MOST_ITERATIONS, np.inf
        digits = 1 - np.log10(options.tolerance)
        return budget, budget / (digits * (self._iterative.pace or 1.5 * outlook.iterations / 13))

    def iteration_limit(self, advisor: Forecaster, loads: int, options: Options) -> int:
        """The iterations to try before the direct solver, which is 0 if that should come first."""
        if options.solver != "auto":
            return _MOST_ITERATIONS * (options.solver == "cg")
        if self._direct:  # the analysis is paid for, and iterations may have stalled before
            return 0
        budget, margin = self._margin(advisor, loads, options)
        least = 0.5 if self._iterative.pace else 1.0  # a first factorization costs more than later ones
        return int(min(2 * budget / least, _MOST_ITERATIONS)) if margin > least else 0

    def _limit_after_analysis(
        self, matrix: FaceMatrix, loads: int, advisor: Advisor, options: Options, statistics: Statistics
    ) -> int:
        """The estimate of the factors can be several times too low, as for walls. PARDISO's analysis counts them."""
        is_open = options.solver == "auto" and not (self._direct or self._counted) and best_direct() == "pardiso"
        if not is_open or self._margin(advisor, loads, options)[1] == 0:
            return 0
        with timed(statistics.seconds, "analysis"):
            (solver := Pardiso()).analyse(matrix.blocks(upper=True))
        self._counted = solver.size
        if not (limit := self.iteration_limit(advisor, loads, options)):
            self._direct["pardiso", CHOLESKY] = Factors(solver, CHOLESKY)
        return limit

    def has_factors_of(self, matrix: FaceMatrix) -> bool:
        """Whether `solve_again` would solve with it."""
        return len(self._direct) == 1 and self._holds(next(iter(self._direct)), matrix)

    def solve_again(self, rhs: Floats) -> Floats:
        """With the factors of the last direct solve, whose check they have passed."""
        if self.layout.n_dofs == 0:
            return rhs
        (solver,) = self._direct.values()
        return solver.solve(rhs)

    def _on_petsc(self, advisor: Advisor, statistics: Statistics) -> Any:
        from .petsc import PetscSolver

        if self._petsc is None:
            with timed(statistics.seconds, "distribution"):
                self._petsc = PetscSolver(self.layout, advisor.coarse_space(self.layout), self._may_be_indefinite)
        return self._petsc

    def _solve_definite(
        self, matrix: FaceMatrix, rhs: Floats, advisor: Advisor, options: Options, statistics: Statistics
    ) -> Floats:
        limit = self.iteration_limit(advisor, len(rhs), options)
        if limit := limit or self._limit_after_analysis(matrix, len(rhs), advisor, options, statistics):
            try:
                return self._iterative.solve(matrix, rhs, advisor, options, limit, statistics)
            except SolverError:
                if options.solver == "cg":
                    raise
                self._iterative.forget()
        return self._solve_directly(matrix, rhs, advisor, options, statistics)

    def solve(
        self, matrix: FaceMatrix, rhs: Floats, advisor: Advisor, options: Options, statistics: Statistics
    ) -> Floats:
        """The solutions (p, n_dofs) for right-hand sides (p, n_dofs).

        With volumes that are a constraint, their scaled pressures follow the unknowns, and the solver must iterate.
        """
        if self.layout.n_whole == 0:
            return rhs
        with self._lock:
            if options.solver == "petsc":
                return self._on_petsc(advisor, statistics).solve(matrix, rhs, advisor, options, statistics)
            if not matrix.is_symmetric or (matrix.is_saddle and self._kind == CHOLESKY):
                self._change_to(INDEFINITE if matrix.is_symmetric else UNSYMMETRIC)
            if self._kind == CHOLESKY:
                try:
                    return self._solve_definite(matrix, rhs, advisor, options, statistics)
                except NotPositiveDefiniteError:
                    if not self._may_be_indefinite:
                        raise
                    self._change_to(INDEFINITE)
            return self._solve_directly(matrix, rhs, advisor, options, statistics)

    def count_negative(
        self, matrix: FaceMatrix, advisor: Advisor, options: Options, statistics: Statistics
    ) -> int | None:
        """The negative eigenvalues of a symmetric matrix, if the solver can tell."""
        if self.layout.n_whole == 0:
            return 0
        with self._lock:
            if options.solver == "petsc":
                return self._on_petsc(advisor, statistics).count_negative(matrix, statistics)
            self._change_to(INDEFINITE)
            return self._factored(matrix, INDEFINITE, advisor, options, statistics).count_negative()

    def known_to_be_definite(self, matrix: FaceMatrix) -> bool:
        """Whether factors that are at hand show that the matrix is symmetric and positive definite."""
        held = [solver for key, solver in self._direct.items() if key[1] != UNSYMMETRIC and self._holds(key, matrix)]
        return self.layout.n_whole == 0 or any(solver.count_negative() == 0 for solver in held)

    def is_definite(self, matrix: FaceMatrix, advisor: Advisor, options: Options, statistics: Statistics) -> bool:
        """Whether a symmetric matrix has positive eigenvalues only.

        Conjugate gradients cannot reduce a random load along a negative eigenvector without meeting a negative
        curvature. So they tell as well as the pivots of a factorization, and the solver of the run is used.
        """
        if self.layout.n_whole == 0:
            return True
        with self._lock:
            if options.solver == "petsc":
                return self._on_petsc(advisor, statistics).is_definite(matrix, advisor, _PROBE_TOLERANCE, statistics)
            probing = options._replace(tolerance=_PROBE_TOLERANCE)
            if self._kind == CHOLESKY and (limit := self.iteration_limit(advisor, 1, probing)):
                try:
                    return self._iterative.is_definite(matrix, advisor, _PROBE_TOLERANCE, limit, statistics)
                except SolverError:  # they have stalled
                    self._iterative.forget()
            try:
                kind = CHOLESKY if self._kind == UNSYMMETRIC else self._kind
                return bool(self._factored(matrix, kind, advisor, options, statistics).count_negative() == 0)
            except NotPositiveDefiniteError:
                return False
