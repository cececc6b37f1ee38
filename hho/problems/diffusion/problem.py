"""-div(conductivity grad u) + reaction u = source."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Floats, Indices
from ...checks import checked_rule_degree
from ...errors import InputError
from ...io.atomic import PathLike
from ...runtime.memory import require_memory
from ...solvers.advice import DEFAULT_TOLERANCE, Options, checked_options
from ...solvers.direct import best_direct
from ...solvers.face_matrix import System
from ...space.data import Value, depends_on_u
from ...space.space import Space, require_space
from ...system.models import OF_SCALARS, checked_model
from ...system.problem import Placed, Problem, snapshot
from ...system.run import Run
from ...system.time_loop import TimeLoop
from ..adaptive.carrying import carried, carried_condition
from ..adaptive.loop import adapt, checked_aim, solver_tolerance
from .data import DiffusionData
from .discrete import DiscreteDiffusion
from .inputs import Inputs
from .sides import diffusion_conditions
from .solution import DiffusionSolution
from .state import HeatState, steady_state
from .stepping import HeatStepper

_CASE_BYTES = 2000  # at least, for the objects of one case of `solve_many`


def _kept(**inputs: Any) -> dict[str, Any]:
    if inputs["conditions"] is not None:
        inputs["conditions"] = diffusion_conditions(inputs["conditions"])
    return snapshot(inputs)


def _storage(capacity: Value, enthalpy: Value) -> dict[str, Value]:
    if enthalpy is not None:
        if capacity is not None:
            raise InputError(
                "give either capacity or enthalpy: the enthalpy is all the stored heat, not only the latent"
            )
        if not all(map(depends_on_u, enthalpy.values() if isinstance(enthalpy, Mapping) else [enthalpy])):
            raise InputError("enthalpy must be a function f(x, u) of the temperature, or a dict of such by region")
    return snapshot({"capacity": capacity, "enthalpy": enthalpy})


class Diffusion(Problem[DiscreteDiffusion]):
    """capacity du/dt - div(conductivity grad u) + reaction u = source. Faces without a condition are insulated.

    conductivity: a positive number or a symmetric positive definite tensor; functions give (n,) or (dim, dim, n).
    conditions: `Dirichlet`, `Neumann`, `Robin`, `Radiation`, `Periodic`, and `PointForce` for a source at a point.
    model: of a 2D mesh, "plane" (the default) or "axisymmetric", in which x[0] is the radius.
    capacity: for `steps`. With it, the source and the values of conditions may be functions f(x, t).
    enthalpy: instead of the capacity, its integral f(x, u) over the temperature, which jumps by a latent heat.
    quadrature_degree: of the rule for the source and the boundary values; by default 2 degree + 2.

    The conductivity, the capacity, the source and the data of `Neumann`, `Robin` and `Radiation` may be functions
    f(x, u) or f(x, T) of the solution too.
    In a steady linear problem, a body in which nothing fixes the constant gets the solution of zero mean, and its
    data must be in balance.

    For heat in SI units, the conductivity is in W/m/K, the source in W/m3, the capacity in J/m3/K and the enthalpy
    in J/m3.

    >>> space = hho.Space(hho.Mesh.box((4, 4)), degree=1)
    >>> u = hho.Diffusion(space, source=1.0, conditions=[hho.Dirichlet(0)]).solve()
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
        capacity: Value = None,
        enthalpy: Value = None,
    ) -> None:
        require_space(space, "Diffusion", may_be_cut=True)
        rule_degree = checked_rule_degree(quadrature_degree, 2 * space.degree + 2)
        given = _kept(source=source, conductivity=conductivity, conditions=conditions, reaction=reaction)
        model = checked_model(space, model, OF_SCALARS)
        self._set_up(space, Inputs(rule_degree, model, **given, **_storage(capacity, enthalpy)))

    def _set_up(self, space: Space, inputs: Inputs, first_build: Any = None) -> None:
        """Only the form that suits the data is built at once."""
        self._is_nonlinear, self._stores = inputs.is_nonlinear, inputs.stores_heat
        is_plain = not (self._stores or self._is_nonlinear)
        self._placed = Placed(space, DiscreteDiffusion, inputs, first_build if is_plain else None, is_lazy=not is_plain)
        self._heat = Placed(space, DiffusionData, inputs, is_lazy=is_plain)

    def _linear_model(self, solver: str, action: str) -> DiscreteDiffusion:
        if self._is_nonlinear:
            raise InputError(f"{action} is for linear problems, but this one has radiation or data that depend on u")
        return self._placed.for_solver(solver, DiscreteDiffusion.renewed)

    def replace(
        self,
        *,
        source: Value = None,
        conductivity: Value = None,
        conditions: Sequence[Any] | None = None,
        reaction: Value = None,
        capacity: Value = None,
        enthalpy: Value = None,
    ) -> Diffusion:
        """A problem with some data changed, which shares all the work that it can with this one.

        New sources and boundary values share the factorization. New coefficients share the pattern and its analysis.

        >>> heat.replace(source=2.0).solve()
        """
        given = _kept(source=source, conductivity=conductivity, conditions=conditions, reaction=reaction)
        changes, other = {name: value for name, value in given.items() if value is not None}, copy.copy(self)
        could_share = not (self._stores or self._is_nonlinear)
        storage = {} if capacity is None and enthalpy is None else _storage(capacity, enthalpy)
        other._set_up(
            self.space,
            self._placed.inputs._replace(**changes, **storage),
            (lambda domain: self._placed.on(domain).replace(**changes)) if could_share else None,
        )
        return other

    def assemble(self, *, progress: bool = True) -> System:
        """The condensed system on the free face unknowns, newly computed and the caller's to change.

        In a body where nothing fixes the constant, one diagonal entry is doubled, so that the matrix is definite.
        """
        return self._linear_model("auto", "assemble").assemble(progress)

    def solve(
        self,
        solver: str = "auto",
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        progress: bool = True,
        initial: Value = None,
    ) -> DiffusionSolution:
        """Solve with "pardiso", "cg", "scipy", "petsc", or with "auto" the one that should be fastest.

        tolerance: by how much conjugate gradients reduce the error in energy.
        initial: a guess, for a nonlinear problem.
        """
        options = checked_options(solver, tolerance, progress)
        if self._is_nonlinear:
            heat = self._heat.fresh(solver)
            with heat.ranks.together("solve"):
                if heat.takes_time:
                    raise InputError("the data depend on time, so the problem has no steady state: use steps")
                return steady_state(self._heat, heat, options, None if initial is None else heat.reduced(initial))
        model = self._placed.for_solver(solver, DiscreteDiffusion.renewed)
        with model.domain.ranks.together("solve"):
            return model.solve([model], options)[0]

    def adapt(
        self,
        tolerance: float = 0.01,
        solver: str = "auto",
        *,
        field: str | None = None,
        region: Any = None,
        on: Any = None,
        max_unknowns: int = 2_000_000,
        progress: bool = True,
    ) -> DiffusionSolution:
        """The solution on a mesh that is refined until its estimated error, relative to its energy norm, is small.

        field, region, on: aim at the `peak` that they name instead; by default that of "flux".
        max_unknowns: there, or at the end of the memory, it stops with a `SolverWarning` and the last solution.

        The result has the mesh in `space.mesh`, and the solves so far in `refinements`.

        >>> fine = heat.adapt(tolerance=0.02)
        """
        aim = checked_aim(tolerance, field, "flux", region, on, max_unknowns)
        self._linear_model(solver, "adapt")
        given, d = self._placed.inputs, self.space.mesh.dim

        def solve(space: Space, parents: Indices) -> DiffusionSolution:
            shapes, problem = {"source": (), "conductivity": (d, d), "reaction": ()}, copy.copy(self)
            data = {name: carried(getattr(given, name), shape, parents) for name, shape in shapes.items()}
            conditions = tuple(carried_condition(condition, (), parents) for condition in given.conditions or ())
            if space is not self.space:
                problem._set_up(space, given._replace(conditions=conditions, capacity=None, enthalpy=None, **data))
            return problem.solve(solver, tolerance=solver_tolerance(aim), progress=progress)

        return adapt(self.space, solve, aim, progress)

    def load(self, path: PathLike, solver: str = "auto") -> HeatState:
        """The state in a checkpoint. One of another mesh or other degrees is refused."""
        return HeatState.from_checkpoint(self._heat, path, solver)

    def steps(
        self,
        dt: float | None = None,
        end: float = 1.0,
        initial: Value = 0.0,
        *,
        tolerance: float = 1e-4,
        solver: str = "auto",
        every: int = 1,
        sensors: Any = (),
        start: HeatState | None = None,
        checkpoint: PathLike | None = None,
        resume: bool = False,
        progress: bool = True,
    ) -> Iterator[HeatState]:
        """The states at t = 0, dt, ..., end, from the `initial` field. The scheme is L-stable and of order 2.

        dt: shortened, if need be, to divide the time span. Without it, the steps follow the tolerance.
        tolerance: of the error of the steps, relative to how much u changes in the run.
        solver: by default a direct one, which factors once for each length of step.
        every: yield only every so many steps, and the last.
        sensors: points (n, dim) that are recorded at every step, in each state's `traces`.
        start: a state to go on from, which is not yielded again.
        checkpoint: a file that always holds the last state that the loop has finished with.
        resume: start from that file, if it exists. One that was computed with other data is refused.

        >>> *_, last = heat.replace(capacity=1.0).steps(dt=0.1, end=0.3, sensors=[(0.5, 0.5)])
        """
        options = checked_options(solver, tolerance, progress)
        if not self._stores:
            raise InputError("steps needs a capacity: pass Diffusion(..., capacity=density * specific_heat)")
        run = Run(HeatState, self._heat, Placed.fresh, options, start, checkpoint, resume, initial)
        with run.ranks.together("steps"):
            loop = TimeLoop(run, dt, end, every, sensors)
            solving = Options(best_direct() if solver == "auto" else solver, progress=progress)
            return loop.states(HeatStepper(loop, initial, solving, options.tolerance))

    def effective_conductivity(
        self, solver: str = "auto", *, tolerance: float = DEFAULT_TOLERANCE, progress: bool = True
    ) -> Floats:
        """The tensor (dim, dim) of a periodic cell, which takes a mean gradient to minus the mean flux.

        The conditions must all be `Periodic`. Their jumps and the source are ignored, and pores count as volume.

        >>> sides = [hho.Periodic("xmin", "xmax"), hho.Periodic("ymin", "ymax")]
        >>> hho.Diffusion(space, 0.0, lambda x: 1 + x[0], sides).effective_conductivity()
        """
        options = checked_options(solver, tolerance, progress)
        model = self._linear_model(solver, "effective_conductivity")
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

        >>> cold, hot = heat.solve_many(sources=[1.0, 5.0])
        """
        options = checked_options(solver, tolerance, progress)
        given = {name: cases for name, cases in (("source", sources), ("conditions", conditions)) if cases is not None}
        if not all(isinstance(cases, Sequence | np.ndarray) for cases in given.values()) or (
            len({len(cases) for cases in given.values()}) != 1
        ):
            raise InputError("solve_many needs a list of sources, a list of lists of conditions, or both, equally long")
        model = self._linear_model(solver, "solve_many")
        with model.domain.ranks.together("solve_many"):
            count, domain = len(next(iter(given.values()))), model.domain
            unknowns = domain.mesh.n_cells * domain.cell_size + domain.mesh.n_faces * domain.face_size
            require_memory(count * (_CASE_BYTES + 16.0 * unknowns), f"solving {count:,} cases", "solve fewer at a time")
            changes = (dict(zip(given, case, strict=True)) for case in zip(*given.values(), strict=True))
            cases = [model.replace(**change) for change in changes]
            return model.solve(cases, options) if cases else []
