"""Arc-length control: t is an unknown too, and each step goes a given distance along the path of equilibria.

A step predicts along the path's tangent and corrects in the plane normal to it, as Riks's method does. Distances are
those of (u / unit, t), where unit is the root mean square of the displacement for each unit of t at the start.
"""

from __future__ import annotations

from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...errors import InputError, SolverError
from ...system.cells import Unknowns
from ...system.halving import Halving, Step
from ...system.newton import FAILURES, Monitor, NoConvergenceError, Residual, attempting, converge
from .assembly import Evaluation
from .equilibrium import Equilibria, Equilibrium
from .linearization import Frozen, Linearization
from .stabilization import Refit
from .step_solver import StepSolver
from .turns import with_turns

_GOOD_TURN, _WORST_TURN = 0.04, 0.12  # radians, between the tangent and the chord of a step
_CUTS_FOR_TURNS = 4  # a kink, as at first yield, turns the path at any length
_DAMPING = 1e-8  # gives the path a direction on a plateau of perfect plasticity
_GROWTH = 0.1  # the share by which a step may change a displacement that has outgrown the first steps
_SHARP = "the path turns too sharply"


class _Vector(NamedTuple):
    u: Unknowns
    t: float

    def plus(self, factor: float, other: _Vector) -> _Vector:
        return _Vector(self.u.plus(factor, other.u), self.t + factor * other.t)

    def times(self, factor: float) -> _Vector:
        return _Vector(Unknowns(factor * self.u.cells, factor * self.u.faces), factor * self.t)


class ArcLength:
    """No step changes t by much more than `step`."""

    def __init__(self, newton: StepSolver, step: float) -> None:
        self._newton, self._equations, self._step, self._unit = newton, newton.equations, step, 1.0
        newton.damping = _DAMPING
        measures = self._equations.domain.mesh.cell_measures
        self._shares = measures / self._equations.ranks.sum(measures.sum())

    def dot(self, first: _Vector, second: _Vector) -> float:
        product = np.einsum("n,npi,npi", self._shares, first.u.cells, second.u.cells)
        return self._equations.ranks.sum(float(product)) / self._unit**2 + first.t * second.t

    def _size(self, u: Unknowns) -> float:
        return self.dot(_Vector(u, 0.0), _Vector(u, 0.0)) ** 0.5

    def rate(self, u: Unknowns, frozen: Frozen, evaluation: Evaluation) -> _Vector:
        """(du/dt, 1) for the tangent of an evaluation. The data are differentiated by a difference."""
        equations, t = self._equations, frozen.t + 1e-4 * self._step
        change, faces = self._newton.loads(t).plus(-1, self._newton.loads(frozen.t)), 0 * u.faces
        pairs = zip(equations.motions(t), equations.motions(frozen.t), strict=True)
        if equations.forces_take_time or equations.ranks.any(any((later != now).any() for later, now in pairs)):
            faces = equations.step_to(u, t)
            later = equations.evaluate(
                u, equations.frozen(t, frozen.states, frozen.stabilization), Linearization(None, faces)
            )
            change = later.unbalance(change).plus(-1, equations.evaluate(u, frozen).unbalance(equations.zeros()))
        free = self._newton.correction(evaluation, change)
        return _Vector(Unknowns(free.cells, free.faces + faces), t - frozen.t).times(1 / (t - frozen.t))

    def _tangent(self, state: Equilibrium) -> _Vector:
        """(du/dt, 1), if what yielded in the last step goes on."""
        frozen = self._newton.frozen(state, state.t)._replace(states=state.old_states)
        return self.rate(state.u, frozen, self._newton.at_start(state, frozen))

    def _unit_along(self, vector: _Vector, sign: float) -> _Vector:
        return vector.times(np.copysign(self.dot(vector, vector) ** -0.5, sign))

    def _correct(self, start: Equilibrium, point: _Vector, normal: _Vector | None) -> Equilibrium:
        """From a point to the path, in the plane with this normal; without one, at the point's t."""
        monitor = self._newton.begin(start, point.t)[1]
        converge(iterate := _Iterate(self, self._newton, start, point, normal, monitor), monitor)
        return self._newton.reached(start, iterate.frozen, iterate.u, iterate.evaluation, monitor)

    def _longest(self, state: Equilibrium, direction: _Vector) -> float:
        farthest = max(self._step, _GROWTH * self._size(state.u))
        return 1 / max(abs(direction.t) / self._step, self._size(direction.u) / farthest)

    def _attempt(self, halving: Halving, end: float, place: tuple[Equilibrium, _Vector]) -> Step:
        """From a state and the direction there to the next such pair."""
        (state, direction), newton, max_cuts = place, self._newton, self._newton.settings.max_cuts
        length = halving.length = halving.share = min(halving.length, self._longest(state, direction))
        may_cut = halving.cuts < (max_cuts if self._equations.is_smooth else min(_CUTS_FOR_TURNS, max_cuts))
        with attempting(self._equations.ranks, newton.history):
            reached = self._correct(state, (here := _Vector(state.u, state.t)).plus(length, direction), direction)
            chord = _Vector(reached.u, reached.t).plus(-1, here)
            turn = float(np.arccos(min(length / self.dot(chord, chord) ** 0.5, 1.0)))
            if turn > _WORST_TURN and may_cut:
                raise NoConvergenceError(_SHARP)
            if (end - state.t) * (reached.t - end) > -1e-9 * self._step * abs(end - state.t):
                newton.history[-1].failure = "it passed the end"
                reached = self._correct(state, _Vector(here.plus((end - state.t) / chord.t, chord).u, end), None)
            reached = newton.unlocked(state, reached, record := newton.history[-1])
            reached, tangent = newton.with_stability(reached), self._tangent(reached)
            onward = self._unit_along(tangent, self.dot(tangent, chord))
            # At a limit load t turns back and the stability changes. One without the other hints at a crossing branch.
            has_jumped = (state.is_stable != reached.is_stable) != (onward.t * direction.t < 0)
            if has_jumped and not self._equations.is_always_stable and halving.cuts < max_cuts:
                raise NoConvergenceError("it may have crossed to another branch")
            if may_cut and self.dot(onward, direction) < np.cos(3 * _WORST_TURN):
                raise NoConvergenceError(_SHARP)
        reached = with_turns(self._equations, state, reached._replace(heading=float(np.sign(onward.t))))
        return Step((reached, onward), min(_GOOD_TURN / max(turn, 1e-9), 2.0 if len(record.residuals) <= 7 else 1.0))

    def _start(self, state: Equilibrium, end: float) -> _Vector:
        tangent = self._tangent(state)
        self._unit = (state.t and self._size(state.u) / abs(state.t)) or self._size(tangent.u)
        if not self._unit:
            raise InputError(f"arc_length needs a load or a displacement that changes with t at t = {state.t:.6g}")
        return self._unit_along(tangent, state.heading or end - state.t)

    def follow(self, start: Equilibrium, end: float, count: int) -> Equilibria:
        """The states up to t = end, in at most `count` steps."""
        if start.t == end:
            return
        last, halving = self._newton.with_stability(start), Halving(0.0, np.inf, self._newton.settings.max_cuts, np.inf)
        try:
            places = halving.steps(partial(self._attempt, halving, end), (last, self._start(last, end)))
            for last, _ in islice(places, count):
                yield last, None
                if last.t == end:
                    return
        except (*FAILURES, SolverError) as error:
            cause = f"the path was lost after t = {last.t:.6g}: {error}"
        else:
            cause = f"max_steps were taken, and the path has come to t = {last.t:.6g}, not {end:.6g}"
        yield last, SolverError(cause)


class _Iterate:
    """A point on its way to the path. Every correction is taken whole, as no energy falls while t changes."""

    is_provisional = False

    def __init__(
        self,
        path: ArcLength,
        newton: StepSolver,
        start: Equilibrium,
        point: _Vector,
        normal: _Vector | None,
        monitor: Monitor,
    ) -> None:
        self._path, self._newton, self._normal, self._monitor = path, newton, normal, monitor
        self.frozen, self._states, self._t = newton.frozen(start, start.t), start.states, point.t
        self.try_from(point.u, 0.0, point.u)

    def residual(self) -> Residual:
        equations, record = self._newton.equations, self._monitor.record
        record.t, self._loads = self._t, self._newton.loads(self._t)
        self.frozen = equations.frozen(self._t, self._states, self.frozen.stabilization)
        self._monitor.allow_for(equations.scales.thermal_force(self.frozen.temperature))
        self.evaluation = self._newton.at_iterate(self.u, self.frozen, Refit.RAISE if record.residuals else Refit.RENEW)
        return equations.residual(self.u, self.evaluation, self._loads)

    def correction(self, has_converged: bool, length: float) -> tuple[Unknowns, float]:
        path, evaluation = self._path, vars(self).pop("evaluation")  # frees the matrix before the next is made
        self.frozen = self.frozen._replace(stabilization=evaluation.stabilization)
        change = _Vector(self._newton.correction(evaluation, evaluation.unbalance(self._loads)), 0.0)
        if self._normal is not None:
            rate = path.rate(self.u, self.frozen, evaluation)
            change = change.plus(-path.dot(self._normal, change) / path.dot(self._normal, rate), rate)
        self._t += change.t
        return change.u, 0.0

    def try_from(self, start: Unknowns, length: float, change: Unknowns) -> float:
        u = start.plus(length, change)
        self.u = Unknowns(u.cells, u.faces + self._newton.equations.step_to(u, self._t))
        return 0.0
