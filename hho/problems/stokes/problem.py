"""-div(2 viscosity sym grad u) + grad p = body_force, and div u = 0."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...checks import checked_rule_degree
from ...errors import InputError
from ...solvers.advice import DEFAULT_TOLERANCE, checked_options
from ...solvers.face_matrix import System
from ...space.data import Value
from ...space.space import Space, require_space
from ...system.conditions import Dirichlet, Periodic, Pressure, Roller, Traction, checked_conditions
from ...system.models import OF_SCALARS, checked_model
from ...system.problem import Placed, Problem, snapshot
from ...system.resolution import warn_of_sagging_film
from .discrete import DiscreteStokes, Inputs
from .flow import Flow


class Stokes(Problem[DiscreteStokes]):
    """-div(2 viscosity sym grad u) + grad p = body_force and div u = 0, in 2D or 3D.

    conditions: `Dirichlet` for the velocity, `Roller` for a wall on which the fluid slips, `Traction`, `Pressure`
        and `Periodic`. Faces without a condition are free of traction, so they are outlets. A `Pressure` on one of
        two periodic sides is by how much the pressure there exceeds that on the other.
    model: in 2D, "plane" or "axisymmetric", where x[0] is the radius and x[1] the axis, and the fluid does not swirl.
    quadrature_degree: of the rule for the loads and the prescribed velocities; by default 2 degree + 2.

    Where there is no outlet, the inflow must add up to 0, and the pressure has zero mean. A periodic flow that no wall
    holds along some direction has zero mean velocity along it.

    The viscosity is the dynamic one: a stress times a time.

    >>> space = hho.Space(hho.Mesh.box((4, 4)), degree=1)
    >>> flow = hho.Stokes(space, 1e-3, conditions=[hho.Dirichlet((1, 0), on="ymax"), hho.Dirichlet(0)]).solve()
    """

    def __init__(
        self,
        space: Space,
        viscosity: Value = 1.0,
        body_force: Value = 0.0,
        conditions: Sequence[Any] = (),
        *,
        model: str | None = None,
        quadrature_degree: int | None = None,
    ) -> None:
        if require_space(space, "Stokes").mesh.dim == 1 or space.degree == 0 or space.gradient not in (None, "full"):
            raise InputError('Stokes needs a 2D or 3D mesh, degree >= 1, and the "full" gradient')
        listed = checked_conditions(conditions, (Dirichlet, Roller, Traction, Pressure, Periodic), "Stokes")
        model = checked_model(space, model, OF_SCALARS)
        rule_degree = checked_rule_degree(quadrature_degree, 2 * space.degree + 2)
        viscosity, body_force, listed = snapshot((viscosity, body_force, listed))
        self._placed = Placed(space, DiscreteStokes, Inputs(viscosity, body_force, listed, rule_degree, model))

    def assemble(self, *, progress: bool = True) -> System:
        """The symmetric, indefinite system of the free face velocities and of the mean pressure of each cell.

        In its `faces`, the pressure of cell i has the number mesh.n_faces + i. Without an outlet it is singular.
        """
        return self._placed.for_solver("auto").assemble(progress)

    def solve(self, solver: str = "auto", *, tolerance: float = DEFAULT_TOLERANCE, progress: bool = True) -> Flow:
        """The solvers "pardiso" and "scipy" factor; "cg" and "petsc" iterate, and factor only if that stalls."""
        options = checked_options(solver, tolerance, progress)
        model = self._placed.for_solver(solver)
        with model.domain.ranks.together("solve"):
            warn_of_sagging_film(model.domain)
            return model.solve(options)
