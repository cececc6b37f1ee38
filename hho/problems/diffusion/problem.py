"""-div(conductivity grad u) + reaction u = source."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Floats
from ...checks import checked_rule_degree
from ...errors import InputError
from ...solvers.advice import DEFAULT_TOLERANCE, checked_options
from ...solvers.face_matrix import System
from ...space.data import Value
from ...space.space import Space, require_space
from ...system.models import OF_SCALARS, checked_model
from ...system.placement import Placed, Problem, snapshot
from .model import DiffusionModel
from .sides import diffusion_conditions
from .solution import DiffusionSolution


def _kept(**inputs: Any) -> dict[str, Any]:
    if inputs["conditions"] is not None:
        inputs["conditions"] = diffusion_conditions(inputs["conditions"])
    return snapshot(inputs)


class Diffusion(Problem[DiffusionModel]):
    """-div(conductivity grad u) + reaction u = source, with no flux through faces that have no condition.

    conductivity: a positive number or a symmetric positive definite tensor; functions give (n,) or (dim, dim, n).
    conditions: `Dirichlet`, `Neumann`, `Robin`, `Periodic`, and `PointForce` for a source at a point.
    model: of a 2D mesh, "plane" (the default) or "axisymmetric", in which x[0] is the radius.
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
        model: str | None = None,
    ) -> None:
        require_space(space, "Diffusion", may_be_cut=True)
        rule_degree = checked_rule_degree(quadrature_degree, 2 * space.degree + 2)
        inputs = _kept(source=source, conductivity=conductivity, conditions=conditions, reaction=reaction)
        self._placed = Placed(
            space, partial(DiffusionModel, rule_degree, checked_model(space, model, OF_SCALARS), **inputs)
        )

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
        given = _kept(source=source, conductivity=conductivity, conditions=conditions, reaction=reaction)
        changes, other = {name: value for name, value in given.items() if value is not None}, copy.copy(self)
        other._placed = Placed(
            self.space,
            partial(self._placed.build, **changes),
            lambda _, domain: self._placed.on(domain).replace(**changes),
        )
        return other

    def assemble(self, *, progress: bool = True) -> System:
        """The condensed system on the free face unknowns, newly computed and the caller's to change.

        In a body where nothing fixes the constant, one diagonal entry is doubled, so that the matrix is definite.
        """
        return self._placed.for_solver("auto", DiffusionModel.renewed).assemble(progress)

    def solve(
        self, solver: str = "auto", *, tolerance: float = DEFAULT_TOLERANCE, progress: bool = True
    ) -> DiffusionSolution:
        """Solve with "pardiso", "cg", "scipy", "petsc", or with "auto" the one that should be fastest.

        tolerance: by how much conjugate gradients reduce the error in energy.
        """
        options = checked_options(solver, tolerance, progress)
        model = self._placed.for_solver(solver, DiffusionModel.renewed)
        with model.domain.ranks.together("solve"):
            return model.solve([model], options)[0]

    def effective_conductivity(
        self, solver: str = "auto", *, tolerance: float = DEFAULT_TOLERANCE, progress: bool = True
    ) -> Floats:
        """The tensor (dim, dim) of a periodic cell, which takes a mean gradient to minus the mean flux.

        The conditions must all be `Periodic`. Their jumps and the source are ignored, and pores count as volume.
        """
        options = checked_options(solver, tolerance, progress)
        model = self._placed.for_solver(solver, DiffusionModel.renewed)
        with model.domain.ranks.together("effective_conductivity"):
            return model.effective_conductivity(options)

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
        model = self._placed.for_solver(solver, DiffusionModel.renewed)
        with model.domain.ranks.together("solve_many"):
            changes = (dict(zip(given, case, strict=True)) for case in zip(*given.values(), strict=True))
            cases = [model.replace(**change) for change in changes]
            return model.solve(cases, options) if cases else []
