"""Newton's method for one load step of a solid, with a linearized predictor and smoothing.

In perfect plasticity many points may sit on the yield surface with next to no stiffness between them, and each
iteration then settles only a few. Once that shows, the laws are smoothed, and the smoothing is taken back to 0.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Floats
from ...errors import NotPositiveDefiniteError, SolverError
from ...solvers.advice import Options
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics, timed
from ...system.cells import Unknowns
from ...system.newton import FAILURES, Increment, Monitor, Residual, Settings, converge
from .answers import Answer
from .assembly import Evaluation
from .equations import Equations
from .equilibrium import Equilibrium
from .linearization import REGULARIZATION_AT_REST, Aids, Frozen, Linearization
from .stability import stability
from .stabilization import Refit
from .tangent import Tangent

_TIGHTEST, _LOOSEST = 1e-8, 1e-3  # tolerances of a linear solve, whose error the next iteration removes
_REGULARIZATION = 1e-5
_WORTH_INEXACT = 20_000  # unknowns
_LEAST_DAMPING = 1e-11  # keeps a tangent that is hardly smoothed within double precision
_IN_PREDICTOR = 1e-2  # the smoothing after a hard step, whose last tangent is next to singular
_SHORT, _SLOW = 0.1, 10  # a line search, and a count of iterations, that call for smoothing
_RELIEF = 5.0  # the least factor by which smoothing falls
_ROUGH = 1e-2  # a correction before which the weights were those of another state
_WORTH_RELIEF = 0.012  # the stabilization's share of the work. Plastic flow is too stiff by about thrice as much
_CLOSE = 1e-4  # a correction across which the tangent keeps its inertia
_WORTH_REFINING = 1e-5  # the share of the energy that the rounding of a linear system may have changed


def _works(equations: Equations, u: Unknowns, frozen: Frozen, evaluation: Evaluation) -> tuple[float, float]:
    """Along u: that of the internal forces, or of a thermal strain; and the stabilization's, if it is known."""
    form, ranks = equations.form, equations.ranks
    work = abs(equations.dot(u, evaluation._replace(in_cells=None).unbalance(equations.zeros())))
    stabilizing = 2 * ranks.sum(float(evaluation.forces.energies.sum())) * (form.gradient == "full")
    # A rotation adds to the work along u, with either sign, so that it may all but vanish.
    strained = [own.work(len(form.groups[index].batch.cells)) for index, own in evaluation.answers.items()]
    return max(
        work, ranks.sum(math.fsum(strained)), equations.scales.thermal_force(frozen.temperature) ** 2
    ), stabilizing


def _released(equations: Equations, start: Equilibrium, evaluation: Evaluation) -> Floats | None:
    """See `Equilibrium`. As a spring's share falls from r0 to r1, it loses (r0 - r1) u0 . K u1 / 2 of the work done."""
    materials, before, now = equations.form.materials, start.stabilization.relief, evaluation.stabilization.relief
    if now is None or not materials.knows_time:
        return None
    energies = np.abs(evaluation.forces.energies[:, 0, 0]) / now * materials.by_cell(lambda law: law.knows_time)
    lost, last = (0.0, 0.0) if start.released is None else start.released.T
    return np.column_stack([lost + ((1.0 if before is None else before) - now) * np.sqrt(last * energies), energies])


class StepSolver:
    """One run. Its history and statistics grow with each step."""

    def __init__(self, equations: Equations, solver: FaceSolver, options: Options, settings: Settings) -> None:
        self.equations, self.solver, self.settings = equations, solver, settings
        tolerance = settings.tolerance if equations.is_linear else _TIGHTEST
        self._options = options._replace(tolerance=tolerance, is_corrected=True)
        # Default weights follow the iterates, so that inexact ones move the result by some 1e-6.
        follows = (
            equations.has_finite_strain or equations.form.materials.knows_time
        ) and equations.form.stabilization.weight is None
        self._must_be_exact = follows and solver.layout.n_whole < _WORTH_INEXACT
        self._linear_tangent: Tangent | None = None
        self._linearized: dict[int, Answer] = {}
        self._was_definite, self.smoothing = False, 0.0
        self.damping = 0.0
        """Of all tangents; see `SolidForm.damped`."""
        self.history: list[Increment] = []
        self.statistics = Statistics()
        self.was_hard = False  # whether the last attempt needed smoothing

    def begin(self, start: Equilibrium, t: float) -> tuple[Increment, Monitor]:
        """Start an attempt, which is yet to be run."""
        self.history.append(record := Increment(t))
        return record, self._monitor(start, record)

    def _monitor(self, start: Equilibrium, record: Increment) -> Monitor:
        self._was_definite, self.smoothing, scales = False, 0.0, self.equations.scales
        size, is_linear = scales.size(start.u), self.equations.is_linear
        return Monitor(self.settings, record, scales.size, size, start.force_scale, is_linear, scales.resolution)

    def frozen(self, start: Equilibrium, t: float) -> Frozen:
        """For a step from `start`, which a checkpoint may have brought with another stabilization."""
        own = self.equations.balance.first_stabilization
        is_own = (start.stabilization.weight, start.stabilization.is_mixed) == (own.weight, own.is_mixed)
        return self.equations.frozen(t, start.states, start.stabilization if is_own else own, t - start.t)

    def loads(self, t: float) -> Unknowns:
        with timed(self.statistics.seconds, "load"):
            return self.equations.loads(t)

    def evaluate(self, u: Unknowns, frozen: Frozen, how: Linearization) -> Evaluation:
        regularization = _REGULARIZATION if self.equations.ranks.any(u.cells.any()) else REGULARIZATION_AT_REST
        layout = self.solver.layout if self._linear_tangent is None else None
        damping = self.damping + _LEAST_DAMPING * (self.smoothing > 0)
        how = how._replace(layout=layout, aids=Aids(regularization, how.aids.before, self.smoothing, damping))
        return self.equations.evaluate(u, frozen, how, self._options.progress, self.statistics.seconds)

    def at_start(self, start: Equilibrium, frozen: Frozen) -> Evaluation:
        """With the exact tangent, and the linear change of the forces as supports and temperature go to frozen.t."""
        before, now = start.temperature, frozen.temperature
        warming = now if before is None or now is None else now - before
        how = Linearization(None, self.equations.step_to(start.u, frozen.t), warming=warming, since=start.t)
        return self.evaluate(start.u, frozen._replace(temperature=before), how)

    def at_iterate(self, u: Unknowns, frozen: Frozen, refit: Refit = Refit.RAISE) -> Evaluation:
        return self.evaluate(u, frozen, Linearization(None, aids=Aids(before=self._linearized), refit=refit))

    def _options_at(self, residual: float | None) -> Options:
        """For quadratic convergence, a solve need gain no more than the residual has, nor pass the tolerance."""
        if self.equations.is_linear:  # after the first solve, only round-off is left
            return self._options if residual == 1 else self._options._replace(tolerance=_LOOSEST / 10)
        if residual is None or self._must_be_exact:
            return self._options
        is_close = not (self.equations.has_finite_strain and _LOOSEST < residual < 1)
        return self._options._replace(tolerance=self._worth(residual), is_inexact=is_close)

    def _worth(self, residual: float) -> float:
        tolerance, loosest = max(0.1 * residual, 0.1 * self.settings.tolerance / (residual or 1.0)), _LOOSEST
        if self.equations.has_finite_strain:  # rotations leave forces along a slender body that hide those across it
            loosest *= min(1.0, (5 / self.equations.domain.shape.proportions[0]) ** 2)
        return max(min(tolerance, loosest), _TIGHTEST)

    def correction(self, evaluation: Evaluation, unbalance: Unknowns, residual: float | None = None) -> Unknowns:
        """Given the relative `residual` of the iterate, it is only as exact as that deserves."""
        equations, tangent = self.equations, evaluation.tangent or self._linear_tangent
        assert tangent is not None
        self._linearized = evaluation.answers
        if equations.is_linear:
            self._linear_tangent = tangent
        is_plain = residual is None or equations.is_linear or evaluation.drift is not None
        rough = 0.0 if is_plain else self._worth(residual or 0.0)
        change = evaluation.response(
            unbalance, tangent, self.solver, self._options_at(residual), self.statistics, rough
        )
        self._was_definite = (
            not (equations.is_always_stable or self.smoothing)
            and tangent.remainder is None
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
        states = list(start.old_states if self._goes_on(start, frozen.t) else start.states)
        for index, group in enumerate(equations.form.groups):
            if group.material.knows_time:  # it flows on by itself
                states[index] = start.states[index]
        self.smoothing = _IN_PREDICTOR * self.was_hard
        evaluation = self.at_start(start, frozen._replace(states=states))
        self.smoothing, self.was_hard = 0.0, False
        change = self.correction(evaluation, evaluation.unbalance(loads), 1.0)
        u = equations.turning.moved(
            start.u, 1.0, Unknowns(change.cells, change.faces + equations.step_to(start.u, frozen.t)), frozen.t
        )
        if not equations.is_linear:
            return u, False
        energy = equations.dot(change, loads) - equations.dot(u, evaluation.unbalance(equations.zeros()))
        return u, equations.scales.rounded_energy(u) <= _WORTH_REFINING * energy

    def reached(
        self, start: Equilibrium, frozen: Frozen, u: Unknowns, evaluation: Evaluation, monitor: Monitor
    ) -> Equilibrium:
        """The state that an attempt has converged to. Its stability is known if the last factors have shown it."""
        is_stable = self.equations.is_always_stable or (self._was_definite and monitor.correction <= _CLOSE) or None
        equations = self.equations
        if equations.holding.floating and equations.has_finite_strain:
            pushes = Unknowns(0 * u.cells, equations.outer_forces(evaluation.forces))
            equations.holding.require_balance(equations.loads(frozen.t).plus(1.0, pushes), frozen.t, u)
        work, stabilizing = _works(equations, u, frozen, evaluation)
        work = max(work, start.work)
        locking = stabilizing / (work + equations.scales.rounded_work(u))
        state = Equilibrium.under(frozen, u, evaluation.states, monitor.force_scale, start.t)
        state = state._replace(released=_released(equations, start, evaluation))
        return state._replace(stabilization=evaluation.stabilization, is_stable=is_stable, work=work, locking=locking)

    def unlocked(self, start: Equilibrium, reached: Equilibrium, record: Increment) -> Equilibrium:
        """If the stabilization holds back cells that flow, the same step with lower weights there."""
        equations, frozen = self.equations, reached.frozen
        if not (equations.form.may_yield and frozen.stabilization.is_mixed and reached.locking > _WORTH_RELIEF):
            return reached
        before = frozen.stabilization.relief
        relieved = equations.evaluate(reached.u, frozen, Linearization(None, refit=Refit.RELIEVE)).stabilization
        if not equations.ranks.any(bool(np.any(relieved.relief != (1.0 if before is None else before)))):
            return reached
        monitor, frozen = self._monitor(reached, again := Increment(record.t)), frozen._replace(stabilization=relieved)
        try:
            with equations.ranks.together("relief"):
                converge(iterate := _Iterate(self, reached, reached.u, frozen, self.loads(frozen.t), monitor), monitor)
        except FAILURES:  # the first result stands, and its warning tells that it locks
            self.smoothing = 0.0
            return reached
        record.residuals, record.step_lengths = again.residuals, again.step_lengths
        return self.reached(start, iterate.frozen, iterate.u, iterate.evaluation, monitor)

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
        monitor.allow_for(equations.scales.thermal_force(frozen.temperature))  # a free expansion has no other scale
        try:
            u, is_solved = self._predict(start, frozen, loads)
        except NotPositiveDefiniteError:
            self.was_hard = True
            raise
        if is_solved:
            record.residuals.append(self.statistics.residual)
            return Equilibrium.under(frozen, u, start.states, 0.0, start.t)._replace(is_stable=True)
        iterate = _Iterate(self, start, u, frozen, loads, monitor)
        converge(iterate, monitor)
        reached = self.reached(start, iterate.frozen, iterate.u, iterate.evaluation, monitor)
        del iterate
        return self.unlocked(start, reached, record)


class _Iterate:
    """Of one attempt at a load step, from its predicted displacement."""

    def __init__(
        self, newton: StepSolver, start: Equilibrium, u: Unknowns, frozen: Frozen, loads: Unknowns, monitor: Monitor
    ) -> None:
        self._newton, self._equations, self._loads, self._monitor = newton, newton.equations, loads, monitor
        self.u, self._predicted, self.frozen, size = u, u, frozen, newton.equations.scales.size
        has_moved = size(u.plus(-1, start.u)) > 1e-8 * size(u) or (
            frozen.dt and newton.equations.form.materials.knows_time
        )
        self.evaluation = newton.at_iterate(u, frozen, Refit.RENEW if has_moved else Refit.RAISE)
        self._plain = 0  # the iterations since the laws were last smoothed

    @property
    def is_provisional(self) -> bool:
        return bool(self._newton.smoothing)

    def residual(self) -> Residual:
        return self._equations.residual(self.u, self.evaluation, self._loads)

    def _forces(self, length: float) -> Evaluation:
        """Those to correct, once the smoothing has been started or lowered if that is due."""
        newton, residuals = self._newton, self._monitor.record.residuals
        if self._equations.form.may_yield and self._plain and (length < _SHORT or (self._plain > _SLOW and length < 1)):
            self.u, newton.smoothing, newton.was_hard = self._predicted, min(residuals[0] ** 0.5 / 2, 0.1), True
            self.evaluation = newton.at_iterate(self.u, self.frozen)
            self._monitor.extend()
        elif length == 1 and residuals[-1] < newton.smoothing:
            # With the old tangent, the correction follows the smoothed solution instead of overshooting it.
            newton.smoothing = min(newton.smoothing / _RELIEF, 20 * residuals[-1]) * (newton.smoothing > 1e-12)
            self._monitor.extend()
            return self._equations.evaluate(
                self.u, self.frozen, Linearization(None, aids=Aids(smoothing=newton.smoothing))
            )
        return self.evaluation

    def correction(self, has_converged: bool, length: float) -> tuple[Unknowns, float] | None:
        newton, monitor = self._newton, self._monitor
        self.frozen = self.frozen._replace(stabilization=self.evaluation.stabilization)
        self._plain = 0 if newton.smoothing else self._plain + 1
        if has_converged:
            newton.smoothing = 0.0
            monitor.forget_corrections()
            self.evaluation = newton.at_iterate(self.u, self.frozen)
            return None
        unbalance = self._forces(length).unbalance(self._loads)
        residual = None if monitor.is_at_round_off or newton.smoothing else monitor.record.residuals[-1]
        try:
            change = newton.correction(self.evaluation, unbalance, residual)
        except NotPositiveDefiniteError:
            if newton.smoothing or not self._equations.form.may_yield:
                raise
            return None
        return change, self._equations.dot(change, unbalance)

    def try_from(self, start: Unknowns, length: float, change: Unknowns) -> float:
        vars(self).pop("evaluation", None)  # frees the matrix before the next is made
        self.u = self._equations.turning.moved(start, length, change, self.frozen.t)
        refit = Refit.FOLLOW if self._monitor.correction > _ROUGH else Refit.RAISE
        self.evaluation = self._newton.at_iterate(self.u, self.frozen, refit)
        direction = self._equations.turning.along_path(change, self.evaluation.constraints)
        return self._equations.dot(direction, self.evaluation.unbalance(self._loads))
