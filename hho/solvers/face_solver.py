"""Solving the systems of one layout: choice of solver, reuse of its work, and the check of its result."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Floats
from ..data import real_number, require_choice
from ..errors import InputError, SolverError
from ..face_system import FaceMatrix, Layout
from ..memory import available_bytes, require_memory
from ..progress import progress_bar
from .cg import CoarseSpace, ConjugateGradients
from .cost import Outlook, affordable_iterations, factor_size
from .direct import best_direct, direct_solver
from .pardiso import CHOLESKY, INDEFINITE, UNSYMMETRIC, NotPositiveDefiniteError
from .statistics import Statistics, timed

DEFAULT_TOLERANCE = 1e-12
_MOST_ITERATIONS = 3000
_GOOD_RESIDUAL = 1e-9
_WORST_CORRECTION = 1e-4


class Options(NamedTuple):
    solver: str = "auto"
    tolerance: float = DEFAULT_TOLERANCE
    progress: bool = True


def checked_options(solver: Any, tolerance: Any, progress: bool) -> Options:
    require_choice(solver, ("auto", "pardiso", "cg", "scipy"), "solver")
    if not 0 < real_number(tolerance, "tolerance") < 1:
        raise InputError(f"tolerance must lie between 0 and 1, not {tolerance}")
    return Options(solver, float(tolerance), progress)


class Advisor(Protocol):
    """What solvers ask of a problem."""

    def outlook(self) -> Outlook: ...

    def coarse_space(self, layout: Layout) -> CoarseSpace: ...


def _relative_size(vectors: Floats, references: Floats, weights: Floats) -> float:
    """The largest |weights vector| / |weights reference| over the rows."""
    scale = np.maximum(np.abs(references).max(axis=1, keepdims=True), np.finfo(float).tiny)
    sizes, wholes = (np.sqrt(np.square(rows / scale * weights).sum(axis=1)) for rows in (vectors, references))
    return float((sizes / np.where(wholes > 0, wholes, 1.0)).max())


class FaceSolver:
    """Keeps each solver's analysis for good, and its factors or preconditioner for the latest matrix.

    If matrices `may_be_indefinite`, the first that is makes it change from Cholesky to L D L^T, for good.
    """

    def __init__(self, layout: Layout, may_be_indefinite: bool = False, symmetric: bool = True) -> None:
        self.layout, self._may_be_indefinite = layout, may_be_indefinite
        self._kind = CHOLESKY if symmetric else UNSYMMETRIC
        self._lock = threading.Lock()
        self._direct: dict[tuple[str, int], Any] = {}
        self._prepared: dict[object, weakref.ref[FaceMatrix]] = {}
        self._iterative: ConjugateGradients | None = None

    def _holds(self, key: object, matrix: FaceMatrix) -> bool:
        return key in self._prepared and self._prepared[key]() is matrix

    def _solve_directly(
        self, name: str, kind: int, matrix: FaceMatrix, rhs: Floats, advisor: Advisor, statistics: Statistics
    ) -> Floats:
        key, layout = (name, kind), self.layout
        if key not in self._direct:
            if name == "scipy":  # SuperLU cannot say beforehand; it stores two factors, with a poorer ordering
                size = 40 * factor_size(layout, advisor.outlook())[1]
                require_memory(size, f"factoring the system of {layout.n_dofs:,} unknowns", 'use solver="cg"')
            self._direct[key] = direct_solver(name, kind)
        solver = self._direct[key]
        if not self._holds(key, matrix):
            self._prepared.pop(key, None)
            solver.factor(matrix.blocks(upper=kind != UNSYMMETRIC), statistics.seconds)
            self._prepared[key] = weakref.ref(matrix)
        statistics.solver = name
        solver.report(statistics)
        return self._checked(lambda b: layout.unpadded(solver.solve(layout.padded(b))), matrix, rhs, 0.0, statistics)

    def _iterate(
        self, matrix: FaceMatrix, rhs: Floats, advisor: Advisor, options: Options, limit: int, statistics: Statistics
    ) -> Floats:
        layout = self.layout
        if not self._holds("cg", matrix) or self._iterative is None:
            self._iterative = None
            with timed(statistics.seconds, "preconditioner"):
                self._iterative = ConjugateGradients(matrix, advisor.coarse_space(layout))
            self._prepared["cg"] = weakref.ref(matrix)
        iterative, statistics.solver = self._iterative, "cg"

        def solve(vectors: Floats) -> Floats:
            with progress_bar("solving", len(vectors), options.progress) as advance:
                results = [iterative.solve(b, options.tolerance, limit, advance) for b in layout.padded(vectors)]
            statistics.iterations = max(statistics.iterations, *(count for _, count in results))
            return layout.unpadded(np.array([x for x, _ in results]))

        return self._checked(solve, matrix, rhs, options.tolerance, statistics)

    @staticmethod
    def _checked(
        solve: Callable[[Floats], Floats], matrix: FaceMatrix, rhs: Floats, tolerance: float, statistics: Statistics
    ) -> Floats:
        """A solver may report success on a singular matrix. Where the residual is poor, refinement tells."""
        with timed(statistics.seconds, "solve"):
            x = solve(rhs)
            for attempt in range(4):
                residual = matrix.residual(x, rhs)
                statistics.residual = _relative_size(residual, rhs, 1 / matrix.scales)
                if statistics.residual <= max(_GOOD_RESIDUAL, 1e3 * tolerance):
                    return x
                if not np.isfinite(statistics.residual):
                    break
                correction = solve(residual)
                x += correction
                if _relative_size(correction, x, matrix.scales) <= max(_WORST_CORRECTION / 10**attempt, tolerance):
                    statistics.residual = _relative_size(matrix.residual(x, rhs), rhs, 1 / matrix.scales)
                    return x
        raise NotPositiveDefiniteError(
            f"the system is singular, or too ill-conditioned for double precision: {statistics.solver} left a "
            f"relative residual of {statistics.residual:.1e}"
        )

    def _iteration_budget(self, matrix: FaceMatrix, loads: int, advisor: Advisor) -> int:
        """The iterations to try before the direct solver, which is 0 if that should come first."""
        direct = best_direct()
        if self._direct:  # the analysis is paid for, and iterations may have stalled before
            return 0
        outlook = advisor.outlook()
        budget = affordable_iterations(self.layout, outlook, direct, loads)
        if budget and 12 * factor_size(self.layout, outlook)[1] > available_bytes():
            return _MOST_ITERATIONS
        return int(min(2 * budget, _MOST_ITERATIONS)) if budget > 1.5 * outlook.iterations else 0

    def solve_again(self, rhs: Floats) -> Floats:
        """With the factors of the last direct solve, whose check they have passed."""
        if self.layout.n_dofs == 0:
            return rhs
        (solver,) = self._direct.values()
        return self.layout.unpadded(solver.solve(self.layout.padded(rhs)))

    def _solve_definite(
        self, matrix: FaceMatrix, rhs: Floats, advisor: Advisor, options: Options, statistics: Statistics
    ) -> Floats:
        if options.solver == "cg":
            return self._iterate(matrix, rhs, advisor, options, _MOST_ITERATIONS, statistics)
        if options.solver == "auto" and (limit := self._iteration_budget(matrix, len(rhs), advisor)):
            try:
                return self._iterate(matrix, rhs, advisor, options, limit, statistics)
            except SolverError:
                self._iterative = None
        name = best_direct() if options.solver == "auto" else options.solver
        return self._solve_directly(name, CHOLESKY, matrix, rhs, advisor, statistics)

    def solve(
        self, matrix: FaceMatrix, rhs: Floats, advisor: Advisor, options: Options, statistics: Statistics
    ) -> Floats:
        """The solutions (p, n_dofs) for right-hand sides (p, n_dofs)."""
        if self.layout.n_dofs == 0:
            return rhs
        with self._lock:
            if self._kind == CHOLESKY:
                try:
                    return self._solve_definite(matrix, rhs, advisor, options, statistics)
                except NotPositiveDefiniteError:
                    if not self._may_be_indefinite:
                        raise
                    self._kind, self._iterative = INDEFINITE, None
                    self._direct.clear()
            name = best_direct() if options.solver in ("auto", "cg") else options.solver
            return self._solve_directly(name, self._kind, matrix, rhs, advisor, statistics)
