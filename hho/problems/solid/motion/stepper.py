"""The steps of a run of `Solid.motion`, for the time loop."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ....arrays import Floats
from ....errors import SolverError
from ....system.fingerprints import are_alike
from ....system.halving import Halving, Step
from ....system.newton import FAILURES
from ....system.time_loop import Sensors, TimeLoop, Traces, even_times
from ..state import SolidState
from ..turns import followed_share
from .energy import Efforts, Works
from .recipe import Recipe
from .stages import Instant, StageSolver
from .state import MotionState
from .watch import Watch

_OF_BODY = "materials", "densities", "masses or damping"


class MotionStepper:
    def __init__(self, loop: TimeLoop[Any], solver: StageSolver, recipe: Recipe) -> None:
        self._loop, self._solver, self._recipe, self._equations = loop, solver, recipe, solver.equations
        self._is_damped, self._watch, start = (
            recipe.is_damped(solver.equations),
            Watch(solver.equations, loop.first, loop.end),
            loop.run.start,
        )
        self._sensors = Sensors(solver.equations.domain, loop.points, solver.equations.domain.cell_degree)
        try:
            self._now = self._go_on(start) if isinstance(start, MotionState) else self._begin(start)
        except FAILURES as error:
            raise SolverError(
                "the faces find no equilibrium with the initial displacement and the conditions of "
                f"t = {loop.first:.6g}: {error}. A prescribed displacement should start from the initial one, and "
                "grow with t"
            ) from None

    def _with_first_energy(self, now: Instant) -> Instant:
        balance = MotionState(
            self._loop.run.placed, self._equations, now, Traces(*np.empty((3, 0))), self._recipe
        ).balance
        return now._replace(works=Works(balance.kinetic + balance.stored, internal=balance.stored))

    def _go_on(self, start: MotionState) -> Instant:
        """A state of another problem keeps its place and velocity, and gets its acceleration in this one."""
        equations, recipe, now = self._equations, self._recipe, start._now
        own = recipe(equations, start.t, start.traces.t)
        is_alike = all(are_alike(own[name], rows) for name, rows in start._signature().items() if name in _OF_BODY)
        if is_alike and now.rayleigh == recipe.rayleigh and self._solver.is_balanced(now):
            return now
        return self._with_first_energy(self._solver.accelerated(now._replace(rayleigh=recipe.rayleigh), self._loop.dt))

    def _begin(self, start: SolidState | None) -> Instant:
        equations, recipe, placed = self._equations, self._recipe, self._loop.run.placed
        state = recipe.first_state(placed, equations) if start is None else start._equilibrium
        state = state._replace(old_states=state.states, previous_t=state.t)
        now = self._solver.first(state, recipe.initial(equations, "velocity"), recipe.rayleigh, self._loop.dt)
        return self._with_first_energy(now)

    def steps(self) -> Iterator[float]:
        loop, solver, efforts = self._loop, self._solver, self._solver.efforts(self._now)

        def attempt(now: tuple[Instant, Efforts]) -> Step:
            halving.share *= followed_share(self._equations, halving.t, halving.until)
            length = halving.share * ((loop.end - loop.first) / loop.count)
            *reached, excess = solver.step(*now, length, halving.until, self._is_damped)
            return Step(reached, 2.0, excess)

        for t, until in pairwise(even_times(loop.first, loop.end, loop.count)):
            halving = Halving(t, until, solver.settings.max_cuts)
            try:
                for reached in halving.steps(attempt, (self._now, efforts)):
                    first, (self._now, efforts) = self._now.state.t, reached
                    self._watch.note_readings(np.unique([first, self._now.state.previous_t, self._now.state.t]))
                    self._watch.note(self._equations, *reached)
            except FAILURES as error:
                raise SolverError(f"the step from t = {halving.t:.6g} to {halving.until:.6g} failed: {error}") from None
            yield until

    def readings(self) -> list[Floats]:
        sensors, domain = self._sensors, self._equations.domain
        shape = len(sensors.cells), domain.mesh.dim, domain.cell_size
        fields = (cells[sensors.cells].reshape(shape) for cells in (self._now.state.u.cells, self._now.velocity.cells))
        return [sensors.summed(np.einsum("nar,nr->na", field, sensors.monomials)) for field in fields]

    def state(self, t: float, traces: list[Floats]) -> MotionState:
        solver, placed = self._solver, self._loop.run.placed
        records = tuple(solver.history), replace(solver.statistics, seconds=dict(solver.statistics.seconds))
        solver.history.clear()
        state = MotionState(placed, self._equations, self._now, Traces(*traces), self._recipe, *records)
        self._watch.check(state, is_last=t == self._loop.end)
        return state
