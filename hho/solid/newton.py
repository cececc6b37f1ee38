"""Newton's method in load steps, with a linearized predictor, a line search and step cutting."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import NotPositiveDefiniteError, SolverError
from ..forms.solid import Unknowns
from ..solvers.face_solver import FaceSolver, Options
from ..solvers.statistics import Statistics, timed
from .equations import Equations, Evaluation, InadmissibleError, Responses, States, Tangent

_ITERATION_TOLERANCE = 1e-8  # of conjugate gradients, whose error the next iteration removes
_REGULARIZATION_AT_REST, _REGULARIZATION = 1e-2, 1e-5
_SEARCHES = 6


class Settings(NamedTuple):
    tolerance: float
    max_iterations: int
    max_cuts: int


@dataclass
class Increment:
    """One attempt to reach a time."""

    t: float
    """The time aimed at."""
    residuals: list[float] = field(default_factory=list)
    """The unbalance after the predictor and after each iteration, relative to the largest forces of the run."""
    step_lengths: list[float] = field(default_factory=list)
    """The share of each iteration's correction that the line search took."""
    failure: str | None = None
    """Why it was given up; None if it converged."""


class Equilibrium(NamedTuple):
    """All that the next step needs. Nothing in it is ever changed."""

    t: float
    u: Unknowns
    old_states: States  # those from which `states` were reached
    states: States
    force_scale: float
    previous_t: float  # the time of `old_states`


def at_rest(equations: Equations) -> Equilibrium:
    states: States = [None] * len(equations.form.groups)
    return Equilibrium(0.0, equations.zeros(), states, states, 0.0, 0.0)


class _NoConvergenceError(Exception):
    pass


class Newton:
    """One run. Its history and statistics grow with each step."""

    def __init__(self, equations: Equations, solver: FaceSolver, options: Options, settings: Settings) -> None:
        self._equations, self._solver, self._settings = equations, solver, settings
        self._options = options if equations.is_linear else options._replace(tolerance=_ITERATION_TOLERANCE)
        self._linear_tangent: Tangent | None = None
        self._linearized: Responses = {}
        self.history: list[Increment] = []
        self.statistics = Statistics()

    def _evaluate(self, u: Unknowns, old: States, step: Floats | None = None) -> Evaluation:
        layout = self._solver.layout if self._linear_tangent is None else None
        regularization = _REGULARIZATION if self._equations.ranks.any(u.cells.any()) else _REGULARIZATION_AT_REST
        before = self._linearized if step is None else None
        return self._equations.evaluate(
            u, old, layout, step, regularization, self._options.progress, self.statistics.seconds, before
        )

    def _correction(self, evaluation: Evaluation, unbalance: Unknowns) -> Unknowns:
        tangent = evaluation.tangent or self._linear_tangent
        assert tangent is not None
        self._linearized = evaluation.responses
        if self._equations.is_linear:
            self._linear_tangent = tangent
        return self._equations.correction(self._solver, tangent, unbalance, self._options, self.statistics)

    def _goes_on(self, start: Equilibrium, step: Floats, loads: Unknowns) -> bool:
        """Whether the loading keeps its direction. Then what yielded will go on, and its last tangent predicts best."""
        equations = self._equations
        has_state = equations.ranks.any(any(state is not None and len(state) for state in start.states))
        if start.previous_t == start.t or not has_state:
            return False
        reached, back = equations.loads(start.t), equations.step_to(start.u, start.previous_t)
        ahead, behind = loads.plus(-1, reached), reached.plus(-1, equations.loads(start.previous_t))
        dot, reached_faces = equations.dot, equations.owned(start.u.faces)
        noise = 1e-24 * dot(reached_faces, reached_faces)
        pairs = (ahead, behind, 0.0), (equations.owned(step), equations.owned(-back), noise)
        return all(
            dot(a, a) + dot(b, b) <= nothing or dot(a, b) > 0.8 * np.sqrt(dot(a, a) * dot(b, b))
            for a, b, nothing in pairs
        )

    def _predict(self, start: Equilibrium, t: float, loads: Unknowns) -> Unknowns:
        """Linearizing about the last state spreads a prescribed displacement through the body."""
        step = self._equations.step_to(start.u, t)
        evaluation = self._evaluate(
            start.u, start.old_states if self._goes_on(start, step, loads) else start.states, step
        )
        change = self._correction(evaluation, evaluation.unbalance(loads))
        return start.u.plus(1.0, Unknowns(change.cells, change.faces + step))

    def _search(
        self, u: Unknowns, change: Unknowns, slope: float, old: States, loads: Unknowns
    ) -> tuple[float, Evaluation]:
        """Shorten the change until it is admissible and, if it lowers an energy, does not overshoot its minimum."""
        length, low, high = 1.0, (0.0, slope), None
        for remaining in range(_SEARCHES, -1, -1):
            try:
                evaluation = self._evaluate(u.plus(length, change), old)
            except InadmissibleError:
                if not remaining:
                    raise
                length = (low[0] + length) / 2
                continue
            here = self._equations.dot(change, evaluation.unbalance(loads))
            if not remaining or slope <= 0 or abs(here) <= 0.7 * slope or (here > 0 and high is None):
                return length, evaluation
            low, high = ((length, here), high) if here > 0 else (low, (length, here))
            assert high is not None
            length = low[0] + (high[0] - low[0]) * float(np.clip(low[1] / (low[1] - high[1]), 0.2, 0.8))
            del evaluation
        raise AssertionError("the last search returns or raises")

    def _attempt(self, start: Equilibrium, record: Increment) -> Equilibrium:
        equations, t = self._equations, record.t
        with timed(self.statistics.seconds, "load"):
            loads = equations.loads(t)
        u = self._predict(start, t, loads)
        if equations.is_linear:
            record.residuals.append(self.statistics.residual)
            return Equilibrium(t, u, start.states, start.states, 0.0, start.t)
        evaluation, sizes = self._evaluate(u, start.states), [np.inf]
        while True:
            unbalance = evaluation.unbalance(loads)
            internal = equations.norm(Unknowns(evaluation.forces.cells, evaluation.forces.sides[:, 0]))
            scale, noise = max(start.force_scale, internal, equations.norm(loads)), equations.round_off(u)
            sizes.append(equations.norm(equations.free_part(unbalance)))
            record.residuals.append(sizes[-1] / (scale or 1.0))
            # At the level of round-off, go on only while there may be something to gain.
            is_spent = sizes[-1] <= noise and sizes[-2] < max(5 * sizes[-1], 1e-6 * scale)
            if sizes[-1] <= self._settings.tolerance * scale or is_spent:
                return Equilibrium(t, u, start.states, evaluation.states, scale, start.t)
            is_lost = len(sizes) > 7 and min(sizes[-3:]) > 3 * max(sizes[1:3])
            if is_lost or len(record.step_lengths) >= self._settings.max_iterations or not np.isfinite(sizes[-1]):
                raise _NoConvergenceError(
                    f"after {len(record.step_lengths)} iterations the relative unbalance is "
                    f"{record.residuals[-1]:.1e}, and largest at {equations.worst_place(unbalance)}"
                )
            change = self._correction(evaluation, unbalance)
            del evaluation  # frees its matrix before the next is made
            slope = equations.dot(change, unbalance) if sizes[-1] > noise else 0.0
            length, evaluation = self._search(u, change, slope, start.states, loads)
            u = u.plus(length, change)
            record.step_lengths.append(length)

    def advance(self, start: Equilibrium, t: float) -> tuple[Equilibrium, SolverError | None]:
        """The equilibrium at t; or else the last one on the way there, and why the next failed."""
        state, done, share, cuts = start, 0.0, 1.0, 0
        while done < 1:
            aim = min(done + share, 1.0)
            self.history.append(record := Increment(t if aim == 1 else start.t + aim * (t - start.t)))
            try:
                with self._equations.ranks.together("Newton's method"):
                    reached = self._attempt(state, record)
                state, done = reached, aim
                if cuts and len(record.step_lengths) <= 6:
                    share, cuts = 2 * share, cuts - 1
            except (InadmissibleError, NotPositiveDefiniteError, _NoConvergenceError) as error:
                record.failure, share, cuts = str(error), (aim - done) / 2, cuts + 1
                if cuts > self._settings.max_cuts or self._equations.is_linear or t == start.t:
                    hint = "" if self._equations.is_linear else f". {self._equations.failure_hint()}"
                    return state, SolverError(
                        f"no equilibrium was found at t = {record.t:.6g}, from t = {state.t:.6g} "
                        f"on the way to {t:.6g}: {error}{hint}"
                    )
            except SolverError as error:
                record.failure = str(error)
                return state, SolverError(f"no equilibrium was found at t = {record.t:.6g}: {error}")
        return state, None
