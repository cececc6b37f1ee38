"""The quasi-static equilibrium of a solid."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..archive import resumes
from ..checks import checked_rule_degree, is_integer, real_array, real_number
from ..conditions import Dirichlet, Pressure, Roller, Traction, checked_conditions
from ..data import Data, Value
from ..discretization import Discretization
from ..errors import InputError, SolverError
from ..face_system import System
from ..forms.solid import SolidForm
from ..output.atomic import PathLike
from ..placement import Placed, snapshot
from ..progress import progress_bar
from ..solvers.face_solver import DEFAULT_TOLERANCE, FaceSolver, checked_options, checked_solver
from ..solvers.statistics import Statistics
from ..space import Space, require_space
from ..supports import Supports
from . import checkpoint as checkpoints
from .contact.conditions import Contact
from .contact.equations import ContactEquations
from .equations import Equations, InadmissibleError
from .newton import Equilibrium, Newton, Settings, at_rest
from .state import SolidState


def _checked_times(times: Any) -> tuple[float, ...]:
    array = real_array(list(times) if isinstance(times, Iterable) else times, "times")
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError(f"times must be a list of finite numbers, not {times!r}")
    return tuple(array.tolist())


def _checked_settings(tolerance: Any, max_iterations: Any, max_cuts: Any) -> Settings:
    if not 0 < real_number(tolerance, "tolerance") < 1:
        raise InputError(f"tolerance must lie between 0 and 1, not {tolerance}")
    for name, value in (("max_iterations", max_iterations), ("max_cuts", max_cuts)):
        if not is_integer(value) or value < 0:
            raise InputError(f"{name} must be an integer that is not negative, not {value!r}")
    return Settings(float(tolerance), max_iterations, max_cuts)


def _equations(
    space: Space, material: Any, body_force: Value, conditions: Sequence[Any], rule_degree: int, own: Discretization
) -> Equations:
    shape = (own.mesh.dim,)
    supports = Supports(own, conditions, True, shape)
    loading = supports, Data(body_force, "body_force", own.mesh, shape, timed=True), rule_degree
    if own.ranks.any(any(len(faces) for _, faces in supports.of_kind(Contact))):
        return ContactEquations(space, own, material, *loading)
    return Equations(SolidForm(own, space.gradient, space.stabilization_weight, material), *loading)


class Solid:
    """div(stress) + body_force = 0, in 3D or in plane strain. Faces without a condition are free.

    material: one material, or a dict of them by region.
    conditions: `Dirichlet`, `Roller`, `Traction`, `Pressure` and `Contact`.
    quadrature_degree: of the rule for loads and prescribed displacements; by default 2 degree + 2.

    A load or prescribed displacement that takes no t is multiplied by t.
    """

    def __init__(
        self,
        space: Space,
        material: Any,
        body_force: Value = 0.0,
        conditions: Sequence[Any] = (),
        *,
        quadrature_degree: int | None = None,
    ) -> None:
        self._space = require_space(space, "Solid")
        listed = checked_conditions(conditions, (Dirichlet, Roller, Traction, Pressure, Contact), "Solid")
        rule_degree = checked_rule_degree(quadrature_degree, 2 * space.degree + 2)
        material, body_force, listed = snapshot((material, body_force, listed))
        self._placed = Placed(space, partial(_equations, space, material, body_force, listed, rule_degree))
        self._solvers: dict[Equations, FaceSolver] = {}

    @property
    def space(self) -> Space:
        """The space."""
        return self._space

    def _solver(self, equations: Equations) -> FaceSolver:
        if equations not in self._solvers:
            self._solvers[equations] = equations.new_solver()
        return self._solvers[equations]

    def _state(
        self, equations: Equations, equilibrium: Equilibrium, times: tuple[float, ...], newton: Newton | None = None
    ) -> SolidState:
        history, statistics = (tuple(newton.history), newton.statistics) if newton else ((), Statistics())
        statistics, n_dofs = (
            replace(statistics, seconds=dict(statistics.seconds)),
            self._solver(equations).layout.n_whole,
        )
        return SolidState(self._space, equations, equilibrium, n_dofs, times, history, statistics)

    def assemble(self, *, progress: bool = True) -> System:
        """The first tangent system: linearized at rest, for the loads and displacements of t = 1.

        The unknowns of a face go by component. On rollers they are those along the face.
        """
        equations = self._placed.for_solver("auto")
        rest = at_rest(equations)
        try:
            evaluation = equations.evaluate(
                rest.u, rest.states, self._solver(equations).layout, equations.step_to(rest.u, 1.0), progress=progress
            )
        except InadmissibleError as error:
            raise SolverError(str(error)) from None
        assert evaluation.tangent is not None
        return System(
            evaluation.tangent.matrix,
            equations.condense(evaluation.tangent, evaluation.unbalance(equations.loads(1.0)))[0],
        )

    def load(self, path: PathLike, solver: str = "auto") -> SolidState:
        """The state in a checkpoint. One of another mesh, other degrees or other kinds of material is refused.

        With solver="petsc", each rank takes only its own cells.
        """
        equations = self._placed.for_solver(checked_solver(solver))
        with equations.ranks.together("load"):
            return self._state(equations, *checkpoints.load(path, equations))

    def solve(self, steps: int = 1, solver: str = "auto", **options: Any) -> SolidState:
        """The state at t = 1, reached in equal steps. The options are those of the method `steps`."""
        if not is_integer(steps) or steps < 1:
            raise InputError(f"steps must be a positive integer, not {steps!r}")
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

        checkpoint: a file that always holds the last state that the loop has finished with.
        resume: if that file exists, go on from it, and skip the times that it has done.
        tolerance: of the unbalanced forces, relative to the largest forces of the run.
        max_iterations, max_cuts: a step that takes more iterations is halved, at most so many times over.

        If no equilibrium is found, the `SolverError` has the last one as its `state`.
        """
        remaining, settings = _checked_times(times), _checked_settings(tolerance, max_iterations, max_cuts)
        options = checked_options(solver, DEFAULT_TOLERANCE, progress)
        if start is not None and not self._placed.holds(getattr(start, "_equations", None)):
            raise InputError("start must be a state of this Solid; to go on from another's, save it and load it here")
        equations = self._placed.for_solver(solver)
        with equations.ranks.together("steps"):
            is_resumed = resumes(checkpoint, resume, equations.ranks)
            if motion := equations.free_motion():
                raise InputError(
                    f"the conditions leave rigid motions unrestrained: {motion}; "
                    "add a Dirichlet or Roller condition that holds it"
                )
            equilibrium = start._equilibrium_of(equations) if start else at_rest(equations)
            done: tuple[float, ...] = ()
            if is_resumed and checkpoint is not None:
                equilibrium, done = checkpoints.load(checkpoint, equations)
                if done != remaining[: len(done)]:
                    raise InputError(
                        f"cannot resume from '{checkpoint}': its {len(done)} steps are not the first of these times"
                    )
            newton = Newton(equations, self._solver(equations), options, settings)
        run = self._run(equations, newton, equilibrium, remaining, len(done), checkpoint, progress)
        return equations.ranks.iterate("steps", run)

    def _run(
        self,
        equations: Equations,
        newton: Newton,
        equilibrium: Equilibrium,
        times: tuple[float, ...],
        done: int,
        checkpoint: PathLike | None,
        progress: bool,
    ) -> Iterator[SolidState]:
        with progress_bar("load steps", len(times) - done, progress) as advance:
            for index in range(done, len(times)):
                equilibrium, error = newton.advance(equilibrium, times[index])
                state = self._state(equations, equilibrium, times[: index + (error is None)], newton)
                if error is not None:
                    error.state = state
                    raise error
                advance(1)
                yield state
                if checkpoint is not None:  # after the caller has used the state, so that a resumed run misses none
                    state.save(checkpoint)
