"""Newton's method for one load step, with a linearized predictor, a line search and smoothing.

In perfect plasticity many points may sit on the yield surface with next to no stiffness between them, and each
iteration then settles only a few. Once that shows, the laws are smoothed, and the smoothing is taken back to 0.
"""

from __future__ import annotations

import numpy as np

from ...errors import NotPositiveDefiniteError, SolverError
from ...solvers.advice import Options
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics, timed
from ...system.cells import Unknowns
from ...system.condensed import CondensedSystem
from .convergence import Monitor, Settings
from .equations import (
    REGULARIZATION_AT_REST,
    Equations,
    Evaluation,
    Frozen,
    InadmissibleError,
    Linearization,
    Responses,
)
from .equilibrium import Equilibrium, Increment
from .stability import stability

_TIGHTEST, _LOOSEST = 1e-8, 1e-3  # tolerances of a linear solve, whose error the next iteration removes
_REGULARIZATION = 1e-5
_WORTH_INEXACT = 20_000  # unknowns
_SEARCHES = 6
_LEAST_DAMPING = 1e-11  # keeps a tangent that is hardly smoothed within double precision
_IN_PREDICTOR = 1e-2  # the smoothing after a hard step, whose last tangent is next to singular
_SHORT, _SLOW = 0.1, 10  # a line search, and a count of iterations, that call for smoothing
_RELIEF = 5.0  # the least factor by which smoothing falls
_CLOSE = 1e-4  # a correction across which the tangent keeps its inertia
_WORTH_REFINING = 1e-5  # the share of the energy that the rounding of a linear system may have changed


class Newton:
    """One run. Its history and statistics grow with each step."""

    def __init__(self, equations: Equations, solver: FaceSolver, options: Options, settings: Settings) -> None:
        self.equations, self.solver, self.settings = equations, solver, settings
        tolerance = settings.tolerance if equations.is_linear else _TIGHTEST
        self._options = options._replace(tolerance=tolerance, is_corrected=True)
        # Default weights follow the iterates, so that inexact ones move the result by some 1e-6.
        follows = equations.has_finite_strain and equations.form.stabilization.weight is None
        self._must_be_exact = follows and solver.layout.n_whole < _WORTH_INEXACT
        self._linear_tangent: CondensedSystem | None = None
        self._linearized: Responses = {}
        self._was_definite, self._smoothing = False, 0.0
        self.damping = 0.0
        """Of all tangents; see `SolidForm.damped`."""
        self.history: list[Increment] = []
        self.statistics = Statistics()
        self._was_hard = False  # whether the last attempt needed smoothing

    def begin(self, start: Equilibrium, t: float) -> tuple[Increment, Monitor]:
        """Start an attempt, which is yet to be run."""
        self.history.append(record := Increment(t))
        self._was_definite, self._smoothing = False, 0.0
        return record, Monitor(self.equations, self.settings, start, record)

    def frozen(self, start: Equilibrium, t: float) -> Frozen:
        """For a step from `start`, which a checkpoint may have brought with another stabilization."""
        own = self.equations.form.stabilization
        return self.equations.frozen(
            t, start.states, start.stabilization if start.stabilization.weight == own.weight else own
        )

    def loads(self, t: float) -> Unknowns:
        with timed(self.statistics.seconds, "load"):
            return self.equations.loads(t)

    def evaluate(self, u: Unknowns, frozen: Frozen, how: Linearization) -> Evaluation:
        regularization = _REGULARIZATION if self.equations.ranks.any(u.cells.any()) else REGULARIZATION_AT_REST
        layout = self.solver.layout if self._linear_tangent is None else None
        damping = self.damping + _LEAST_DAMPING * (self._smoothing > 0)
        how = how._replace(layout=layout, regularization=regularization, smoothing=self._smoothing, damping=damping)
        return self.equations.evaluate(u, frozen, how, self._options.progress, self.statistics.seconds)

    def at_start(self, start: Equilibrium, frozen: Frozen) -> Evaluation:
        """With the exact tangent, and the linear change of the forces as supports and temperature go to frozen.t."""
        before, now = start.temperature, frozen.temperature
        warming = now if before is None or now is None else now - before
        how = Linearization(None, self.equations.step_to(start.u, frozen.t), warming=warming)
        return self.evaluate(start.u, frozen._replace(temperature=before), how)

    def at_iterate(self, u: Unknowns, frozen: Frozen, is_new_step: bool = False) -> Evaluation:
        how = Linearization(None, before=self._linearized, stiffens=True, is_new_step=is_new_step)
        return self.evaluate(u, frozen, how)

    def _options_at(self, residual: float | None) -> Options:
        """For quadratic convergence, a solve need gain no more than the residual has, nor pass the tolerance."""
        if self.equations.is_linear:  # after the first solve, only round-off is left
            return self._options if residual == 1 else self._options._replace(tolerance=_LOOSEST / 10)
        if residual is None or self._must_be_exact:
            return self._options
        tolerance = max(0.1 * residual, 0.1 * self.settings.tolerance / (residual or 1.0))
        loosest, is_close = _LOOSEST, True
        if self.equations.has_finite_strain:  # rotations leave forces along a slender body that hide those across it
            loosest, is_close = (
                _LOOSEST * min(1.0, (5 / self.equations.domain.proportions[0]) ** 2),
                not _LOOSEST < residual < 1,
            )
        return self._options._replace(tolerance=max(min(tolerance, loosest), _TIGHTEST), is_inexact=is_close)

    def correction(self, evaluation: Evaluation, unbalance: Unknowns, residual: float | None = None) -> Unknowns:
        """Given the relative `residual` of the iterate, it is only as exact as that deserves."""
        equations, tangent = self.equations, evaluation.tangent or self._linear_tangent
        assert tangent is not None
        self._linearized = evaluation.responses
        if equations.is_linear:
            self._linear_tangent = tangent
        change = evaluation.response(unbalance, tangent, self.solver, self._options_at(residual), self.statistics)
        self._was_definite = (
            not (equations.is_always_stable or self._smoothing)
            and self.solver.known_to_be_definite(tangent.matrix)
            and tangent.has_definite_cells()
        )
        return change

    def _goes_on(self, start: Equilibrium, t: float) -> bool:
        """Whether the loading keeps its direction. Then what yielded will go on, and its last tangent predicts best."""
        equations = self.equations
        has_memory = equations.ranks.any(any(state is not None and len(state) for state in start.states))
        if start.previous_t == start.t or not has_memory:
            return False
        drivers = ([*equations.loads(at), *equations.motions(at)] for at in (start.previous_t, start.t, t))
        for before, now, after in zip(*drivers, strict=True):
            changes = np.array([(now - before).ravel(), (after - now).ravel()])
            (behind, both), (_, ahead) = equations.ranks.sum(np.einsum("ai,bi->ab", changes, changes))
            if behind + ahead > 0 and not both > 0.8 * np.sqrt(behind * ahead):
                return False
        return True

    def _predict(self, start: Equilibrium, frozen: Frozen, loads: Unknowns) -> tuple[Unknowns, bool]:
        """Linearizing about the last state spreads a prescribed displacement through the body.

        The flag tells whether that is the solution already: of linear equations, and not spoilt by round-off.
        """
        equations = self.equations
        states = start.old_states if self._goes_on(start, frozen.t) else start.states
        self._smoothing = _IN_PREDICTOR * self._was_hard
        evaluation = self.at_start(start, frozen._replace(states=states))
        self._smoothing, self._was_hard = 0.0, False
        change = self.correction(evaluation, evaluation.unbalance(loads), 1.0)
        u = equations.moved(
            start.u, 1.0, Unknowns(change.cells, change.faces + equations.step_to(start.u, frozen.t)), frozen.t
        )
        if not equations.is_linear:
            return u, False
        energy = equations.dot(change, loads) - equations.dot(u, evaluation.unbalance(equations.zeros()))
        return u, equations.scales.rounded_energy(u) <= _WORTH_REFINING * energy

    def _search(
        self, u: Unknowns, change: Unknowns, slope: float, frozen: Frozen, loads: Unknowns
    ) -> tuple[float, Evaluation]:
        """Shorten the change until it is admissible and, if it lowers an energy, does not overshoot its minimum."""
        length, low, high = 1.0, (0.0, slope), None
        for remaining in range(_SEARCHES, -1, -1):
            try:
                evaluation = self.at_iterate(self.equations.moved(u, length, change, frozen.t), frozen)
            except InadmissibleError:
                if not remaining:
                    raise
                length = (low[0] + length) / 2
                continue
            here = self.equations.dot(change, evaluation.unbalance(loads))
            if not remaining or slope <= 0 or abs(here) <= 0.7 * slope or (here > 0 and high is None):
                return length, evaluation
            low, high = ((length, here), high) if here > 0 else (low, (length, here))
            assert high is not None
            length = low[0] + (high[0] - low[0]) * float(np.clip(low[1] / (low[1] - high[1]), 0.2, 0.8))
            del evaluation
        raise AssertionError("the last search returns or raises")

    def reached(
        self, start: Equilibrium, frozen: Frozen, u: Unknowns, evaluation: Evaluation, monitor: Monitor
    ) -> Equilibrium:
        """The state that an attempt has converged to. Its stability is known if the last factors have shown it."""
        is_stable = self.equations.is_always_stable or (self._was_definite and monitor.correction <= _CLOSE) or None
        states = start.states, evaluation.states
        self.equations.require_balance(u, evaluation, frozen.t)
        return Equilibrium(
            frozen.t,
            u,
            *states,
            evaluation.stabilization,
            monitor.force_scale,
            start.t,
            is_stable,
            obstacle=frozen.obstacle,
            temperature=frozen.temperature,
        )

    def with_stability(self, state: Equilibrium) -> Equilibrium:
        if state.is_stable is not None:
            return state
        try:
            with self.equations.ranks.together("stability"):
                is_stable = stability(self.equations, self.solver, self._options, self.statistics, state)
        except SolverError:  # the equilibrium stands all the same; asking the state raises this again
            return state
        return state._replace(is_stable=is_stable)

    def attempt(self, start: Equilibrium, record: Increment, monitor: Monitor) -> Equilibrium:
        equations, t = self.equations, record.t
        frozen, loads = self.frozen(start, t), self.loads(t)
        monitor.allow_for(frozen)
        try:
            u, is_solved = self._predict(start, frozen, loads)
        except NotPositiveDefiniteError:
            self._was_hard = True
            raise
        if is_solved:
            record.residuals.append(self.statistics.residual)
            return Equilibrium(
                t,
                u,
                start.states,
                start.states,
                frozen.stabilization,
                0.0,
                start.t,
                True,
                temperature=frozen.temperature,
            )
        has_moved = equations.scales.size(u.plus(-1, start.u)) > 1e-8 * equations.scales.size(u)
        evaluation, predicted = self.at_iterate(u, frozen, has_moved), u
        length, plain = 1.0, 0  # the last line search, and the iterations since the laws were last smoothed
        while not (has_converged := monitor.has_converged(u, evaluation, loads)) or self._smoothing:
            frozen, residual = frozen._replace(stabilization=evaluation.stabilization), record.residuals[-1]
            plain = 0 if self._smoothing else plain + 1
            if has_converged:
                self._smoothing, length = 0.0, 1.0
                monitor.forget_corrections()
                evaluation = self.at_iterate(u, frozen)
                continue
            forces = evaluation
            if equations.has_law_states and plain and (length < _SHORT or (plain > _SLOW and length < 1)):
                u, self._smoothing, self._was_hard = predicted, min(record.residuals[0] ** 0.5 / 2, 0.1), True
                forces = evaluation = self.at_iterate(u, frozen)
                monitor.extend()
            elif length == 1 and residual < self._smoothing:
                # With the old tangent, the correction follows the smoothed solution instead of overshooting it.
                self._smoothing = min(self._smoothing / _RELIEF, 20 * residual) * (self._smoothing > 1e-12)
                forces = equations.evaluate(u, frozen, Linearization(None, smoothing=self._smoothing))
                monitor.extend()
            unbalance = forces.unbalance(loads)
            try:
                change = self.correction(
                    evaluation, unbalance, None if monitor.is_at_round_off or self._smoothing else residual
                )
            except NotPositiveDefiniteError:
                if self._smoothing or not equations.has_law_states:
                    raise
                length = 0.0
                continue
            del evaluation, forces  # frees the matrix before the next is made
            monitor.note(u, change)
            slope = 0.0 if monitor.is_at_round_off else equations.dot(change, unbalance)
            monitor.has_climbed |= slope < 0
            length, evaluation = self._search(u, change, slope, frozen, loads)
            u = equations.moved(u, length, change, t)
            record.step_lengths.append(length)
        return self.reached(start, frozen, u, evaluation, monitor)
