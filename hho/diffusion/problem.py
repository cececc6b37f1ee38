"""-div(conductivity grad u) + reaction u = source."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from ..arrays import Floats
from ..data import Data, Value, checked_rule_degree
from ..errors import InputError
from ..face_system import Layout, System
from ..solvers.face_solver import DEFAULT_TOLERANCE, FaceSolver, Options, checked_options
from ..solvers.statistics import Statistics, timed
from ..space import Space, require_space
from .boundary import Boundary
from .curved import CurvedLoads
from .loads import Loads, compute_loads
from .operator import Operator
from .solution import CutSolution, DiffusionSolution

Made = TypeVar("Made")


class _Shared(Generic[Made]):
    """Work that the first problem to need it does for all that hold this slot."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._value: Made | None = None

    def get(self, make: Callable[[], Made]) -> Made:
        with self._lock:
            if self._value is None:
                self._value = make()
            return self._value


class Diffusion:
    """-div(conductivity grad u) + reaction u = source, with no flux through faces that have no condition.

    conductivity: a positive number or a symmetric positive definite tensor; functions give (n,) or (dim, dim, n).
    conditions: `Dirichlet`, `Neumann` and `Robin`. One without `on` takes the boundary that the others leave.
    quadrature_degree: of the rule for the source and the boundary values; by default 2 degree + 2.

    A body in which nothing fixes the constant gets the solution of zero mean, and its data must be in balance.
    """

    def __init__(
        self,
        space: Space,
        source: Value = 0.0,
        conductivity: Value = 1.0,
        conditions: Sequence[Any] = (),
        *,
        reaction: Value = 0.0,
        quadrature_degree: int | None = None,
    ) -> None:
        self._space = require_space(space, "Diffusion", may_be_cut=True)
        self._rule_degree = checked_rule_degree(quadrature_degree, 2 * space.degree + 2)
        self._source = Data(source, "source", space.mesh)
        self._boundary = Boundary(space._discretization, conditions)
        self._form = space._diffusion_form(conductivity, reaction)
        self._solver: _Shared[FaceSolver] = _Shared()
        self._operator: _Shared[Operator] = _Shared()

    @property
    def space(self) -> Space:
        """The space."""
        return self._space

    def replace(
        self,
        *,
        source: Value = None,
        conductivity: Value = None,
        conditions: Sequence[Any] | None = None,
        reaction: Value = None,
    ) -> Diffusion:
        """A problem with some data changed, which shares all the work that it can with this one.

        New sources and boundary values share the factorization. New coefficients share the pattern and its analysis.
        """
        other = copy.copy(self)
        if source is not None:
            other._source = Data(source, "source", self._space.mesh)
        if conditions is not None:
            other._boundary = Boundary(self._space._discretization, conditions)
            if not np.array_equal(other._boundary.fixed, self._boundary.fixed):
                other._solver = _Shared()
            if not other._boundary.gives_same_matrix(self._boundary):
                other._operator = _Shared()
        if conductivity is not None or reaction is not None:
            other._form, other._operator = self._form.replace(conductivity, reaction), _Shared()
        return other

    def _face_solver(self) -> FaceSolver:
        own = self._space._discretization
        free_unless_fixed = np.repeat([[True], [False]], own.face_size, axis=1)
        return self._solver.get(
            lambda: FaceSolver(Layout(own.incidence, own.order, self._boundary.has_no_unknowns, free_unless_fixed))
        )

    def _new_operator(self, progress: bool) -> Operator:
        return Operator(self._form, self._boundary, self._face_solver().layout, progress)

    def _right_hand_sides(self, operator: Operator, cases: list[Diffusion]) -> tuple[Loads, Floats, list[CurvedLoads]]:
        data = [(case._source, case._boundary) for case in cases]
        loads = compute_loads(self._space._discretization, data, operator.floating, self._rule_degree)
        sides = np.zeros((len(loads.faces), 2, *loads.faces.shape[1:]))
        curved = [
            boundary.curved.add_prescribed(operator.form, loads.cells[:, i : i + 1], sides[:, :, i : i + 1])
            for i, (_, boundary) in enumerate(data)
            if boundary.curved is not None
        ]
        operator.factors.condense(loads.cells, sides)
        operator.lift(loads.prescribed, sides)
        return loads, operator.matrix.layout.gather(sides[:, 0] + sides[:, 1] + loads.faces), curved

    def assemble(self, *, progress: bool = True) -> System:
        """The condensed system on the free face unknowns, newly computed and the caller's to change.

        In a body where nothing fixes the constant, one diagonal entry is doubled, so that the matrix is definite.
        """
        operator = self._new_operator(progress)
        return System(operator.matrix, self._right_hand_sides(operator, [self])[1][0])

    def solve(
        self, solver: str = "auto", *, tolerance: float = DEFAULT_TOLERANCE, progress: bool = True
    ) -> DiffusionSolution:
        """Solve with "pardiso", "cg", "scipy", or with "auto" the one that should be fastest.

        tolerance: by how much conjugate gradients reduce the error in energy.
        """
        return self._solve([self], checked_options(solver, tolerance, progress))[0]

    def solve_many(
        self,
        sources: Sequence[Value] | None = None,
        conditions: Sequence[Sequence[Any]] | None = None,
        solver: str = "auto",
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        progress: bool = True,
    ) -> list[DiffusionSolution]:
        """One solution for each source, each list of conditions, or each pair of the two, all solved at once.

        The conditions may differ from the problem's in their values only.
        """
        options = checked_options(solver, tolerance, progress)
        given = {name: cases for name, cases in (("source", sources), ("conditions", conditions)) if cases is not None}
        if not all(isinstance(cases, Sequence | np.ndarray) for cases in given.values()) or (
            len({len(cases) for cases in given.values()}) != 1
        ):
            raise InputError("solve_many needs a list of sources, a list of lists of conditions, or both, equally long")
        cases = [self.replace(**dict(zip(given, case, strict=True))) for case in zip(*given.values(), strict=True)]
        for index, case in enumerate(cases):
            if case._operator is not self._operator:
                raise InputError(
                    f"conditions[{index}] change the Dirichlet faces or a Robin coefficient, and so the matrix: "
                    "use replace(conditions=...).solve() for that case"
                )
        return self._solve(cases, options) if cases else []

    def _solve(self, cases: list[Diffusion], options: Options) -> list[DiffusionSolution]:
        statistics = Statistics()

        def assemble() -> Operator:
            with timed(statistics.seconds, "assembly"):
                return self._new_operator(options.progress)

        operator = self._operator.get(assemble)
        layout = operator.matrix.layout
        with timed(statistics.seconds, "load"):
            loads, rhs, curved = self._right_hand_sides(operator, cases)
        x = self._face_solver().solve(operator.matrix, rhs, operator, options, statistics)
        with timed(statistics.seconds, "recovery"):
            face_values = loads.prescribed
            layout.add(face_values, x)
            cell_values = operator.factors.recover(loads.cells, face_values)
            if operator.floating.any():
                operator.remove_means(cell_values, face_values)
        return [
            (partial(CutSolution, curved[i]) if curved else DiffusionSolution)(
                self._space,
                operator.form,
                np.ascontiguousarray(cell_values[:, i : i + 1]),
                np.ascontiguousarray(face_values[:, i : i + 1]),
                np.ascontiguousarray(loads.cells[:, i : i + 1]),
                case._boundary.owner >= 0,
                layout.n_dofs,
                replace(statistics, seconds=dict(statistics.seconds)),
            )
            for i, case in enumerate(cases)
        ]
