"""The tangent of a solid: a condensed system, and under a balanced pressure an unsymmetric remainder."""

from __future__ import annotations

from ...arrays import Floats
from ...solvers.advice import Options
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics, timed
from ...system.cells import Unknowns, joined
from ...system.condensed import CondensedSystem, on_first_sides
from ...system.remainder import Krylov, Measure, Remainder, Solve

_TIGHT = 1e-8  # sees past the false pressure of an iterate
_REMAINDER_TOLERANCE = 1e-9  # for eigenvalues and harmonic responses


class Tangent(CondensedSystem):
    remainder: Remainder | None = None
    measure: Measure
    _solves = 0

    def _inner(self, solver: FaceSolver, options: Options, statistics: Statistics) -> Solve:
        def solve(loads: Unknowns, inner: float) -> Unknowns:
            # Old factors would need iterations of their own in each of these solves.
            return self._response(loads, solver, options._replace(tolerance=inner, is_inexact=False), statistics, True)

        return solve

    def with_remainder(
        self, forces: Unknowns, solver: FaceSolver, options: Options, statistics: Statistics, tolerance: float
    ) -> Krylov:
        assert self.remainder is not None
        solve = self._inner(solver, options, statistics)
        return self.remainder.solve(forces, solve, self.measure, tolerance, options.tolerance)

    def _response(
        self, forces: Unknowns, solver: FaceSolver, options: Options, statistics: Statistics, is_inner: bool = False
    ) -> Unknowns:
        if is_inner and self._solves and solver.has_factors_of(self.matrix):  # they have passed their check
            with timed(statistics.seconds, "solve"):
                x = solver.solve_again(self.rhs(forces.cells, on_first_sides(forces.faces)))
                return self.recover(x, forces.cells)
        self._solves += 1
        return self.solve(solver, options, statistics, forces.cells, on_first_sides(forces.faces))

    def response(
        self, forces: Unknowns, solver: FaceSolver, options: Options, statistics: Statistics, tolerance: float = 0.0
    ) -> Unknowns:
        """With a `tolerance`, which is that of GMRES, the forces must be the unbalance where the tangent was made."""
        if self.remainder is None:
            return self._response(forces, solver, options, statistics)
        if not tolerance:
            return self.with_remainder(forces, solver, options, statistics, min(options.tolerance, _TIGHT)).solution
        solve = self._inner(solver, options, statistics)
        return self.remainder.correct(forces, solve, self.measure, tolerance, options.tolerance)


class Factored:
    """A tangent with its solver, for many solves."""

    def __init__(self, tangent: Tangent | None, solver: FaceSolver, options: Options, statistics: Statistics) -> None:
        assert tangent is not None
        self._tangent, self._solving = tangent, (solver, options, statistics)
        self.is_symmetric = tangent.matrix.is_symmetric and tangent.remainder is None

    def response(self, forces: Unknowns, prescribed: Floats | None = None) -> Unknowns:
        tangent = self._tangent
        if tangent.remainder is None:
            return tangent.solve(*self._solving, forces.cells, on_first_sides(forces.faces), checks_once=True)
        solve = tangent.with_remainder
        return joined([solve(case, *self._solving, _REMAINDER_TOLERANCE).solution for case in forces.cases()])

    def count_modes_below(self) -> int | None:
        return self._tangent.count_negative(*self._solving)
