"""The face system on PETSc: a Krylov method with the preconditioner of `cg`, built from PCMG and GAMG."""

from __future__ import annotations

import re
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, NotPositiveDefiniteError, SolverError
from ..runtime.libraries import PETSc
from ..runtime.memory import require_memory
from .advice import Advisor, Options
from .check import checked_solve
from .face_matrix import FaceMatrix, Layout
from .multilevel import CoarseSpace
from .petsc_matrices import BlockMatrix, CoarseLevel
from .petsc_mixed import solve_mixed
from .statistics import Statistics, timed
from .volumes import Volumes

_MOST_ITERATIONS, _ITERATIONS_BEFORE_FACTORING, _RESTART = 3000, 600, 150
DIRECT_LIMIT = 2000  # coarse unknowns; every rank repeats their factorization
_LARGEST_FOR_ONE_RANK, _LARGEST_TO_COUNT = 200_000, 30_000  # unknowns
_PARALLEL_FACTORS = "mumps", "superlu_dist"
_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIVERGED")}


class StalledError(NotPositiveDefiniteError):
    """As after a singular tangent, Newton's method may try a shorter step."""


def users_options() -> list[str]:
    """Those of PETSc's options that change the solver."""
    names = [name for name in PETSc.Options().getAll() if name.startswith(("ksp_", "pc_", "mg_"))]
    return [name for name in names if not any(word in name for word in ("view", "monitor", "reason"))]


def _null_space(modes: list[Any]) -> Any:
    """PETSc wants an orthonormal basis."""
    basis: list[Any] = []
    for mode in modes:
        vector, size = mode.copy(), mode.norm()
        for other in 2 * basis:
            vector.axpy(-vector.dot(other), other)
        if vector.normalize() > 1e-8 * size:
            basis.append(vector)
    return PETSc.NullSpace().create(vectors=basis, comm=modes[0].comm)


class PetscSolver:
    """Of the methods "mixed", "cg", "gmres" and "lu", one that fails gives way to the next, for good.

    There is no "mixed" and no "lu" if PETSc's options choose the solver.
    """

    def __init__(self, layout: Layout, coarse_space: CoarseSpace, may_be_indefinite: bool) -> None:
        self._layout, self._ranks = layout, layout.nodes.ranks
        self._matrix = BlockMatrix(layout)
        self._nodes = self._matrix.nodes
        self._coarse = CoarseLevel(coarse_space, self._nodes)
        self._may_be_indefinite = may_be_indefinite
        self._package = next((name for name in _PARALLEL_FACTORS if PETSc.Sys.hasExternalPackage(name)), None)
        self._may_factor = self._package is not None or self._nodes.total <= _LARGEST_FOR_ONE_RANK
        self._filled: Callable[[], FaceMatrix | None] = lambda: None
        self._is_softened = False
        self._coarse_matrix: Any = None
        self._ksp: Any = None
        self._failed: set[str] = set()
        self._made_for: tuple[Any, ...] = ()

    def _fill(self, matrix: FaceMatrix, statistics: Statistics, volumes: Volumes | None = None) -> None:
        """With `volumes`, the matrix is their A."""
        if self._filled() is matrix and self._is_softened == (volumes is not None):
            return
        self._ksp, self._coarse_matrix, self._filled = None, None, lambda: None
        with timed(statistics.seconds, "distribution"):
            self._coarse_matrix = self._coarse.matrix(self._matrix.fill(matrix, volumes))
        self._filled, self._is_softened = weakref.ref(matrix), volumes is not None

    def _set_multilevel(self, pc: Any) -> None:
        level, matrices = self._coarse, [self._coarse_matrix]
        transfers = [level.prolongation]
        is_factored = level.is_factored and level.unknowns.total <= _LARGEST_FOR_ONE_RANK
        if level.injection is not None and not is_factored:
            transfers.insert(0, level.injection)
            matrices.insert(0, self._coarse_matrix.ptap(level.injection))
        pc.setMGLevels(len(transfers) + 1)
        for number, transfer in enumerate(transfers, start=1):
            pc.setMGInterpolation(number, transfer)
            smoother = pc.getMGSmoother(number)
            # Gauss-Seidel within each rank, on the same blocks, is no faster and can be indefinite on many ranks.
            smoother.setType("chebyshev")
            smoother.setTolerances(max_it=2)
            smoother.getPC().setType("pbjacobi")
        for number, matrix in enumerate(matrices):
            pc.getMGSmoother(number).setOperators(matrix)
        coarse = pc.getMGCoarseSolve()
        if not is_factored:
            matrices[0].setNearNullSpace(_null_space(level.modes))
        coarse.setType("preonly")
        coarse.getPC().setType("redundant" if is_factored or level.linear.total <= DIRECT_LIMIT else "gamg")

    def _scalar_matrix(self) -> Any:
        """A copy in the format that all of PETSc's preconditioners take."""
        require_memory(12 * self._layout.n_values, "copying the matrix for PETSc's preconditioner")
        modes = [self._matrix.mat.createVecLeft() for _ in self._coarse.modes]
        self._ranks.meet()
        matrix = self._matrix.mat.convert("aij", PETSc.Mat())
        for coarse, fine in zip(self._coarse.modes, modes, strict=True):
            self._coarse.prolonged(coarse, fine)
        matrix.setNearNullSpace(_null_space(modes))
        return matrix

    def _new_ksp(self, method: str, tolerance: float) -> Any:
        self._ranks.meet()
        PETSc.garbage_cleanup(self._nodes.comm)  # parallel objects are freed only here, by all ranks at once
        ksp, options = PETSc.KSP().create(self._nodes.comm), PETSc.Options()
        pc, kind = ksp.getPC(), options.getString("pc_type", "mg")
        if method == "lu":
            ksp.setType("preonly")
            pc.setType("lu" if self._package else "redundant")
            if self._package:
                pc.setFactorSolverType(self._package)
        else:
            ksp.setType(method)
            if method == "cg" and not options.hasName("ksp_type"):
                ksp.setNormType(PETSc.KSP.NormType.NATURAL)  # an estimate of the error in energy
            ksp.setGMRESRestart(_RESTART)
            pc.setType(kind)
        is_multilevel = pc.getType() == "mg"
        ksp.setOperators(self._matrix.mat, self._matrix.mat if is_multilevel else self._scalar_matrix())
        if is_multilevel:
            self._set_multilevel(pc)
        has_fallback = self._may_factor and not users_options()
        ksp.setTolerances(tolerance, 0.0, max_it=_ITERATIONS_BEFORE_FACTORING if has_fallback else _MOST_ITERATIONS)
        ksp.setFromOptions()
        ksp.setUp()
        return ksp

    def _run(self, vectors: Floats, statistics: Statistics) -> Floats:
        out, ksp = np.zeros_like(vectors), self._ksp
        for rhs, x in zip(vectors, out, strict=True):
            if (scale := self._ranks.max(np.abs(rhs).max(initial=0.0))) == 0:
                continue
            ksp.solve(self._nodes.vector(rhs / scale), self._nodes.vector(x))
            x *= scale * self._matrix.factor
            statistics.iterations = max(statistics.iterations, ksp.getIterationNumber())
            if (reason := ksp.getConvergedReason()) < 0:
                raise StalledError(
                    f"PETSc's {ksp.getType()} with the preconditioner {ksp.getPC().getType()} stopped after "
                    f"{ksp.getIterationNumber()} iterations: {_REASONS.get(reason, reason)}"
                )
        return out

    def _prepare(self, method: str, tolerance: float, statistics: Statistics) -> None:
        wanted = method, tolerance, PETSc.Options().getAll()
        if self._ksp is None or self._made_for != wanted:
            self._ksp = None
            with timed(statistics.seconds, "factorization" if method == "lu" else "preconditioner"):
                self._ksp, self._made_for = self._new_ksp(method, tolerance), wanted

    def _solve_by(self, method: str, rhs: Floats, tolerance: float, statistics: Statistics, corrected: bool) -> Floats:
        self._prepare(method, tolerance, statistics)
        reached = 0.0 if self._ksp.getType() == "preonly" else self._ksp.getTolerances()[0]
        return checked_solve(
            lambda b: self._run(b, statistics), self._matrix, rhs, reached, statistics, self._ranks, corrected
        )

    def _solve_owned(self, matrix: FaceMatrix, *system: Any) -> Floats:
        methods = ["cg"] * (matrix.is_symmetric and not matrix.is_saddle)
        methods += ["gmres"] * (self._may_be_indefinite or not methods)
        if self._may_factor and not users_options():
            methods = ["lu"] if matrix.is_saddle else [*methods, "lu"]
        methods = [method for method in methods[:-1] if method not in self._failed] + methods[-1:]
        for method in methods[:-1]:
            try:
                with self._ranks.together(method):
                    return self._solve_by(method, *system)
            except NotPositiveDefiniteError:
                self._failed.add(method)
        return self._solve_by(methods[-1], *system)

    def _count_negative(self) -> int | None:
        """Every rank factors a copy of the whole matrix."""
        self._ranks.meet()
        matrix = self._matrix.mat.convert("aij", PETSc.Mat())
        if self._ranks.size > 1:
            matrix = matrix.getRedundantMatrix(self._ranks.size, PETSc.COMM_SELF)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        pc = PETSc.PC().create(matrix.comm)
        pc.setOperators(matrix)
        pc.setType("cholesky")
        pc.setFactorOrdering("nd")
        pc.setUp()
        return None if pc.getFailedReason() else int(sum(pc.getFactorMatrix().getInertia()[:2]))

    def count_negative(self, matrix: FaceMatrix, statistics: Statistics) -> int | None:
        """See `FaceSolver.count_negative`."""
        if self._nodes.total > _LARGEST_TO_COUNT:
            return None
        self._fill(matrix, statistics)
        with timed(statistics.seconds, "factorization"):
            return self._count_negative()

    def _volumes(self, matrix: FaceMatrix, advisor: Advisor) -> Volumes | None:
        return (
            advisor.volumes() if matrix.is_symmetric and "mixed" not in self._failed and not users_options() else None
        )

    def _probe(self, tolerance: float, statistics: Statistics) -> bool | None:
        """Whether conjugate gradients find the filled matrix definite, if they can tell."""
        self._prepare("cg", tolerance, statistics)
        load = np.random.default_rng(self._ranks.rank).normal(size=(1, len(self._matrix.scales)))
        try:
            with self._ranks.together("stability"), timed(statistics.seconds, "solve"):
                self._run(self._matrix.scales * load, Statistics())
        except StalledError:
            return (
                False if self._ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT else None
            )
        return self._ksp.getType() == "cg" or None

    def is_definite(self, matrix: FaceMatrix, advisor: Advisor, tolerance: float, statistics: Statistics) -> bool:
        """See `FaceSolver.is_definite`. It raises SolverError if neither iterations nor a factorization can tell."""
        if volumes := self._volumes(matrix, advisor):
            self._fill(matrix, statistics, volumes)
            if self._probe(tolerance, statistics):
                return True
        self._fill(matrix, statistics)
        may_factor = self._nodes.total <= _LARGEST_FOR_ONE_RANK
        is_hopeless = may_factor and ("cg" in self._failed or users_options())
        if not is_hopeless and (verdict := self._probe(tolerance, statistics)) is not None:
            return verdict
        if not may_factor:
            raise SolverError("conjugate gradients did not tell, and the system is too large for one rank to factor")
        with timed(statistics.seconds, "factorization"):
            return self._count_negative() == 0

    def _solve_mixed(
        self, matrix: FaceMatrix, volumes: Volumes, rhs: Floats, options: Options, statistics: Statistics
    ) -> Floats | None:
        self._fill(matrix, statistics, volumes)
        self._prepare("preonly", 0.5, statistics)
        limit = _ITERATIONS_BEFORE_FACTORING if self._may_factor else _MOST_ITERATIONS
        try:
            with self._ranks.together("mixed"):
                return solve_mixed(self._matrix, self._ksp.getPC(), volumes, rhs, options, limit, statistics)
        except SolverError:
            if volumes.is_constraint:
                raise
            self._failed.add("mixed")
            return None

    def solve(
        self, matrix: FaceMatrix, rhs: Floats, advisor: Advisor, options: Options, statistics: Statistics
    ) -> Floats:
        """From this rank's parts of the matrix and of the loads, the solutions on its faces; see `FaceSolver.solve`."""
        statistics.solver, nodes, layout = "petsc", self._nodes, self._layout
        try:
            owned = np.hstack([nodes.sum_at_owners(layout.padded(rhs[:, : layout.n_dofs])), rhs[:, layout.n_dofs :]])
            volumes = self._volumes(matrix, advisor)
            if not volumes or (x := self._solve_mixed(matrix, volumes, owned, options, statistics)) is None:
                self._fill(matrix, statistics)
                x = self._solve_owned(matrix, owned, options.tolerance, statistics, options.is_corrected)
        except PETSc.Error as error:
            given = ", ".join(f"-{name}" for name in users_options())
            cause = re.sub(r"\[\d+\] ", "", str(error).splitlines()[-1])
            raise (
                InputError(f"PETSc failed with {given}: {cause}") if given else SolverError(f"PETSc failed: {cause}")
            ) from error
        return np.hstack([layout.unpadded(nodes.from_owners(x[:, : nodes.sizes[0]])), x[:, nodes.sizes[0] :]])
