"""A solid, and the analyses that a user can ask of it."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ...arrays import Floats, Indices
from ...checks import checked_count, checked_rule_degree, real_number
from ...errors import InputError, SolverError
from ...io.atomic import PathLike
from ...solvers.advice import DEFAULT_TOLERANCE, checked_options, checked_solver
from ...solvers.face_matrix import System
from ...solvers.face_solver import FaceSolver
from ...space.data import Value
from ...space.space import Space, require_space
from ...system.checkpoint import peek
from ...system.condensed import on_first_sides
from ...system.conditions import (
    Dirichlet,
    Force,
    Foundation,
    Moment,
    Periodic,
    PointForce,
    Pressure,
    Rigid,
    Roller,
    Traction,
    checked_conditions,
)
from ...system.harmonic import Sweep
from ...system.models import OF_SOLIDS, checked_model
from ...system.modes import ModeSearch, check_modes
from ...system.newton import InadmissibleError, Settings, checked_settings
from ...system.problem import Placed, Problem, snapshot
from ...system.run import Run
from ...system.time_loop import TimeLoop
from ..adaptive.loop import adapt, checked_aim, solver_tolerance
from .arc_length import ArcLength
from .buckling import BucklingMode, buckling_modes
from .contact.conditions import Contact
from .effective import effective_stiffness
from .equations import Equations
from .inputs import Inputs, equations_of
from .motion.recipe import Recipe, gradient_for, with_inertia
from .motion.stages import StageSolver
from .motion.state import MotionState
from .motion.stepper import MotionStepper
from .oscillator import SolidOscillator, warn_of_relaxation
from .path import beginning, checked_times, states_along
from .state import SolidState
from .step_solver import StepSolver
from .stepping import load_steps
from .timed_steps import rising, timed_steps
from .vibration import SolidMode, Vibrating

_CONDITIONS = Dirichlet, Roller, Traction, Pressure, Contact, Force, Moment, PointForce, Rigid, Foundation, Periodic


class Solid(Problem[Equations]):
    """div(stress) + body_force = 0. Faces without a condition are free.

    material: one material, or a dict of them by region.
    conditions: the supports `Dirichlet`, `Roller`, `Rigid`, `Foundation`, `Periodic` and `Contact`, and the loads
        `Traction`, `Pressure`, `Force`, `Moment` and `PointForce`.
    model: of a 2D mesh, "plane-strain" (the default), "plane-stress", or "axisymmetric", in which x[0] is the radius.
    temperature: for materials with `expansion`. It may be a solution, or a list of the states of a run in time.
    stress_free: the temperature at which there is no stress; only the excess over it is multiplied by t.
    floating: solve a body that is not held, and whose loads are in balance; its mean rigid motion is 0.
    density: any positive datum, for what has inertia. It adds no weight, which is a `body_force`.
    quadrature_degree: of the rule for loads and prescribed displacements; by default 2 degree + 2.

    A load, temperature or prescribed displacement that takes no t is multiplied by t.

    The body force is for each unit of volume.

    >>> space = hho.Space(hho.Mesh.box((4, 4)), degree=1)
    >>> conditions = [hho.Dirichlet(0, on="xmin"), hho.Pressure(10, on="ymax")]
    >>> u = hho.Solid(space, hho.LinearElastic(young=210e3, poisson=0.3), conditions=conditions).solve()
    """

    _more_terms: tuple[Any, ...] = ()  # for a subclass to add to the equations; each is made from a form and a boundary

    def __init__(
        self,
        space: Space,
        material: Any,
        body_force: Value = 0.0,
        conditions: Sequence[Any] = (),
        *,
        quadrature_degree: int | None = None,
        model: str | None = None,
        temperature: Value = None,
        stress_free: float = 0.0,
        floating: bool = False,
        density: Value = None,
    ) -> None:
        require_space(space, "Solid")
        listed = checked_conditions(conditions, _CONDITIONS, "Solid")
        rule_degree = checked_rule_degree(quadrature_degree, 2 * space.degree + 2)
        material, body_force, listed, temperature = snapshot((material, body_force, listed, temperature))
        model = checked_model(space, model, OF_SOLIDS)
        given = Inputs(
            material,
            body_force,
            listed,
            temperature,
            real_number(stress_free, "stress_free"),
            model,
            bool(floating),
            rule_degree,
            self._more_terms,
            density=snapshot(density),
        )
        self._placed = Placed(space, equations_of, given)

    def _equations(self, placed: Placed[Equations], solver: str) -> Equations:
        """With the functions for the constants of materials read anew."""

        def renewed(equations: Equations) -> Equations:
            if not equations.form.materials.has_changed():
                return equations
            self._solvers.pop(equations, None)
            return placed.fresh(solver)

        return placed.for_solver(solver, renewed)

    @cached_property
    def _solvers(self) -> dict[Equations, FaceSolver]:
        return {}

    def _solver(self, equations: Equations) -> FaceSolver:
        if equations not in self._solvers:
            self._solvers[equations] = equations.new_solver()
        return self._solvers[equations]

    def assemble(self, *, progress: bool = True) -> System:
        """The first tangent system: linearized at rest, for the loads and displacements of t = 1.

        The unknowns of a face go by component. On rollers they are those along the face.
        """
        equations = self._equations(self._placed, "auto")
        frozen = equations.frozen(1.0, *equations.at_rest()[1:3])
        try:
            evaluation = equations.first_tangent(frozen, self._solver(equations).layout, progress)
        except InadmissibleError as error:
            raise SolverError(str(error)) from None
        assert evaluation.tangent is not None
        cells, faces = evaluation.unbalance(equations.loads(1.0))
        return evaluation.tangent.public(cells, on_first_sides(faces))

    def effective_stiffness(self, solver: str = "auto", *, tolerance: float = 1e-11, progress: bool = True) -> Floats:
        """The tensor (dim, dim, dim, dim) of a periodic cell of linear materials: mean stress = C : mean strain.

        The conditions must all be `Periodic`. Their jumps and all loads are ignored, and pores count as volume.

        >>> sides = [hho.Periodic("xmin", "xmax"), hho.Periodic("ymin", "ymax")]
        >>> hho.Solid(space, steel, conditions=sides).effective_stiffness()
        """
        settings = checked_settings(tolerance, 1, 0)
        newton = self._begin(solver, settings, None, None, False, progress)[1]
        with newton.equations.ranks.together("effective_stiffness"):
            return effective_stiffness(newton)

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
    ) -> SolidState:
        """The solution on a mesh that is refined until its estimated error, relative to its energy norm, is small.

        field, region, on: aim at the `peak` that they name instead; by default that of "von_mises".
        max_unknowns: there, or at the end of the memory, it stops with a `SolverWarning` and the last solution.

        The result has the mesh in `space.mesh`, and the solves so far in `refinements`.

        >>> fine = solid.adapt(tolerance=0.05)
        """
        aim = checked_aim(tolerance, field, "von_mises", region, on, max_unknowns)
        given, d = self._placed.inputs, self.space.mesh.dim
        laws = given.material.values() if isinstance(given.material, Mapping) else [given.material]
        if not all(law.is_linear for law in laws) or any(isinstance(item, Contact) for item in given.conditions):
            raise InputError("adapt is for linear elasticity, without contact")

        def solve(space: Space, parents: Indices) -> SolidState:
            problem = self if space is self.space else copy.copy(self)
            if problem is not self:
                problem._placed = Placed(space, equations_of, given.refined(d, parents))
            return problem.solve(1, solver, tolerance=solver_tolerance(aim), progress=progress)

        return adapt(self.space, solve, aim, progress)

    def buckling(
        self, n: int = 1, solver: str = "auto", *, at: SolidState | None = None, progress: bool = True
    ) -> list[BucklingMode]:
        """The n lowest positive factors on the loads at t = 1 under which the body buckles: states with a `factor`.

        Every law counts with its stiffness at rest. Prescribed displacements and the temperature are loads too.
        at: a preload that is not scaled, as in `modes`. The factor then multiplies what the loads gain from t = 0 to
            1. If the state is of this Solid, it is what they gain in the next unit of t: it buckles at at.t + factor.
        solver: by default a direct one.
        """
        n = checked_count(n, "n")
        return buckling_modes(self._placed, n, checked_options(solver, DEFAULT_TOLERANCE, progress), at)

    def modes(
        self,
        n: int = 6,
        solver: str = "auto",
        *,
        at: SolidState | None = None,
        near: float = 0.0,
        check: bool = True,
        progress: bool = True,
    ) -> list[SolidMode]:
        """The n lowest natural modes, or those nearest to the frequency `near`, as in `Elastodynamics.modes`.

        at: a state to vibrate about, of this Solid or of another on the same space. Its stress, deformation, follower
            pressures and closed contacts count. The supports and masses are this Solid's. An unstable one is refused.

        >>> beam = hho.Solid(space, steel, conditions=[clamp, hho.Force((1e3, 0), on="xmax")], density=7.85e-9)
        >>> beam.modes(1)[0].frequency, beam.modes(1, at=beam.solve())[0].frequency
        """
        check_modes(n, near)
        with self.space.core.domain_for(checked_solver(solver)).ranks.together("modes"):
            body = Vibrating(self._placed, solver, at, "modes")
            found = ModeSearch(SolidOscillator(body, solver), float(near)).modes(int(n), check, progress)
            return [SolidMode(body, u, frequency) for frequency, u in found]

    def harmonic(
        self,
        frequency: Any,
        solver: str = "auto",
        *,
        at: SolidState | None = None,
        damping: float = 0.0,
        rayleigh: tuple[float, float] = (0.0, 0.0),
        progress: bool = True,
    ) -> Any:
        """The steady response to the loads and prescribed values times cos(2 pi frequency t); a list for a list.

        at: a state to vibrate about, as in `modes`. Loads that take t and stay constant then belong to it alone.
        damping, rayleigh: as in `Elastodynamics.harmonic`. The temperature does not oscillate.
        """
        sweep = Sweep(frequency, damping, rayleigh)
        with self.space.core.domain_for(checked_solver(solver)).ranks.together("harmonic"):
            body = Vibrating(self._placed, solver, at, "harmonic")
            warn_of_relaxation(own := self._placed.for_solver(solver), sweep.lowest)
            return sweep.responses(SolidOscillator(body, solver, own), progress)

    def motion(
        self,
        dt: float,
        end: float,
        displacement: Any = 0.0,
        velocity: Value = 0.0,
        *,
        solver: str = "auto",
        rayleigh: tuple[float, float] = (0.0, 0.0),
        scheme: str | None = None,
        every: int = 1,
        sensors: Any = (),
        start: SolidState | None = None,
        checkpoint: PathLike | None = None,
        resume: bool = False,
        tolerance: float = 1e-10,
        max_iterations: int = 25,
        max_cuts: int = 8,
        progress: bool = True,
    ) -> Iterator[MotionState]:
        """The states at t = 0, dt, ..., end of a body with inertia. It needs no supports. Nothing is multiplied by t.

        dt: shortened, if need be, to divide the time span.
        displacement, velocity: at t = 0. A state on this space brings its plastic strain and its slip along.
        rayleigh: (a, b), for the viscous damping a M + b K.
        scheme: "newmark" keeps the energy of a linear body, and is its default without damping. "tr-bdf2" serves all.
        every, sensors: as in `Elastodynamics.steps`. The other options are those of `steps`.

        A `SolverWarning` tells if the steps are so long that they lose much of the energy.

        >>> block = hho.Solid(space, steel, conditions=[hho.Contact("ymin")], density=7.85e-9)
        >>> *_, last = block.motion(5e-8, 2e-7, velocity=(0, -1e3))
        """
        recipe, dt = Recipe(displacement, velocity, rayleigh, scheme), real_number(dt, "dt")
        options = checked_options(solver, DEFAULT_TOLERANCE, progress)
        settings, placed = (
            checked_settings(tolerance, max_iterations, max_cuts),
            with_inertia(self._placed, gradient_for(start, recipe)),
        )
        run = Run(MotionState, placed, Placed.for_solver, options, start, checkpoint, resume, recipe)
        with run.ranks.together("motion"):
            loop = TimeLoop(run, dt, end, every, sensors)
            newton = StageSolver(run.discrete, run.discrete.new_solver(), options._replace(progress=False), settings)
            return loop.states(MotionStepper(loop, newton, recipe))

    def load(self, path: PathLike, solver: str = "auto") -> SolidState:
        """The state in a checkpoint. One of another mesh, other degrees or other kinds of material is refused.

        With solver="petsc", each rank takes only its own cells.

        >>> state.save("state.npz")
        >>> solid.load("state.npz")
        """
        if gradient := peek(path, "gradient", self.space.core.domain_for(checked_solver(solver)).ranks):
            return MotionState.from_checkpoint(with_inertia(self._placed, gradient), path, solver)
        return SolidState.from_checkpoint(self._placed, path, solver)

    def solve(self, steps: int = 1, solver: str = "auto", **options: Any) -> SolidState:
        """The state at t = 1, reached in equal steps. The options are those of the method `steps`."""
        steps = checked_count(steps, "steps", most=10**6)
        state = None
        for state in self.steps(np.arange(1, steps + 1) / steps, solver, **options):  # noqa: B007
            pass
        return state or self.load(options["checkpoint"], solver)

    def steps(
        self,
        times: Iterable[float],
        solver: str = "auto",
        *,
        start: SolidState | None = None,
        checkpoint: PathLike | None = None,
        resume: bool = False,
        tolerance: float = 1e-11,
        max_iterations: int = 25,
        max_cuts: int = 8,
        progress: bool = True,
    ) -> Iterator[SolidState]:
        """One state in equilibrium for each time, from rest at t = 0 or from `start`. Times may also go back.

        For a material that depends on the time, such as `Creep`, they must not. Steps are then added between them, as
        short as their estimated error needs.

        checkpoint: a file that always holds the last state that the loop has finished with.
        resume: if that file exists, go on from it, and skip the times that it has done. One that was computed
            with other materials or loads is refused.
        tolerance: of the unbalanced forces, relative to the largest forces of the run.
        max_iterations, max_cuts: a step that takes more iterations is halved, at most so many times over.

        If no equilibrium is found, the `SolverError` has the last one as its `state`. An unstable state gives a
        `SolverWarning`.

        >>> loaded, unloaded = solid.steps([1.0, 0.0])
        """
        (remaining, count), settings = checked_times(times), checked_settings(tolerance, max_iterations, max_cuts)
        run, newton = self._begin(solver, settings, start, checkpoint, resume, progress)
        first, done = beginning(run)
        if done != tuple(islice(remaining, len(done))):
            raise InputError(
                f"cannot resume from '{checkpoint}': its {len(done)} steps are not the first of these times"
            )
        if run.discrete.form.materials.knows_time:
            remaining = rising(remaining, first.t)  # a list is checked at once, and a generator as it is read
            path = timed_steps(newton, first, remaining if isinstance(times, Iterator | range) else iter([*remaining]))
        else:
            path = load_steps(newton, first, remaining)
        return run.saving("steps", states_along(run, newton, path, done, count and count - len(done)))

    def arc_length(
        self,
        end: float = 1.0,
        solver: str = "auto",
        *,
        step: float | None = None,
        max_steps: int = 500,
        start: SolidState | None = None,
        checkpoint: PathLike | None = None,
        resume: bool = False,
        tolerance: float = 1e-11,
        max_iterations: int = 12,
        max_cuts: int = 12,
        progress: bool = True,
    ) -> Iterator[SolidState]:
        """The states along the path of equilibria, until t reaches `end`. On the way t may fall, as past a limit load.

        step: the largest change of t in a step; by default a twentieth of the way from 0 to `end`. Steps are shorter
            where the path bends.
        max_steps: if the path has not reached `end` after so many, a `SolverError` is raised.

        The other options are those of `steps`. A body that never carries the load of `end` needs a `break`.

        >>> path = [(state.t, state.peak().value) for state in solid.arc_length(end=1.0, step=0.5)]
        """
        end, settings = real_number(end, "end"), checked_settings(tolerance, max_iterations, max_cuts)
        if step is not None and real_number(step, "step") <= 0:
            raise InputError(f"step must be positive, not {step}")
        max_steps = checked_count(max_steps, "max_steps")
        run, newton = self._begin(solver, settings, start, checkpoint, resume, progress)
        first, done = beginning(run)
        if run.discrete.form.materials.knows_time:
            raise InputError(
                "arc_length lets t fall, so it cannot serve a material that depends on the time: use steps"
            )
        path = ArcLength(newton, step or (abs(end) or abs(first.t)) / 20).follow(first, end, max_steps)
        return run.saving("arc_length", states_along(run, newton, path, done, None))

    def _begin(
        self, solver: str, settings: Settings, start: Any, checkpoint: PathLike | None, resume: bool, progress: bool
    ) -> tuple[Run[SolidState], StepSolver]:
        """A quasi-static run, in which the supports must hold the body."""
        options = checked_options(solver, DEFAULT_TOLERANCE, progress)
        run = Run(SolidState, self._placed, self._equations, options, start, checkpoint, resume, settings.tolerance)
        with run.ranks.together("steps"):
            run.discrete.require_held()
            return run, StepSolver(run.discrete, self._solver(run.discrete), options, settings)
