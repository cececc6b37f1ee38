"""Arc-length control: t is an unknown too, and each step goes a given distance along the path of equilibria.

A step predicts along the path's tangent and corrects in the plane normal to it, as Riks's method does. Distances are
those of (u / unit, t), where unit is the root mean square of the displacement for each unit of t at the start.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import InputError, SolverError
from ...system.cells import Unknowns
from ...system.newton import FAILURES, Increment, Monitor
from .assembly import Evaluation
from .equilibrium import Equilibrium
from .linearization import Frozen, Linearization
from .newton import Newton
from .stabilization import Refit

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

    def __init__(self, newton: Newton, step: float) -> None:
        self._newton, self._equations, self._step, self._unit = newton, newton.equations, step, 1.0
        newton.damping = _DAMPING
        measures = self._equations.domain.mesh.cell_measures
        self._shares = measures / self._equations.ranks.sum(measures.sum())

    def _dot(self, first: _Vector, second: _Vector) -> float:
        product = np.einsum("n,npi,npi", self._shares, first.u.cells, second.u.cells)
        return self._equations.ranks.sum(float(product)) / self._unit**2 + first.t * second.t

    def _size(self, u: Unknowns) -> float:
        return self._dot(_Vector(u, 0.0), _Vector(u, 0.0)) ** 0.5

    def _rate(self, u: Unknowns, frozen: Frozen, evaluation: Evaluation) -> _Vector:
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
        return self._rate(state.u, frozen, self._newton.at_start(state, frozen))

    def _unit_along(self, vector: _Vector, sign: float) -> _Vector:
        return vector.times(np.copysign(self._dot(vector, vector) ** -0.5, sign))

    def _correct(
        self, start: Equilibrium, point: _Vector, normal: _Vector | None, record: Increment, monitor: Monitor
    ) -> Equilibrium:
        """From a point to the path, in the plane with this normal; without one, at the point's t."""
        newton, stabilization = self._newton, self._newton.frozen(start, start.t).stabilization
        while True:
            record.t = t = point.t
            u, loads = Unknowns(point.u.cells, point.u.faces + self._equations.step_to(point.u, t)), newton.loads(t)
            frozen = self._equations.frozen(t, start.states, stabilization)
            monitor.allow_for(self._equations.scales.thermal_force(frozen.temperature))
            evaluation = newton.at_iterate(u, frozen, Refit.RAISE if record.residuals else Refit.RENEW)
            if monitor.has_converged(u, self._equations.residual(u, evaluation, loads)):
                return newton.reached(start, frozen, u, evaluation, monitor)
            stabilization = evaluation.stabilization
            change = _Vector(newton.correction(evaluation, evaluation.unbalance(loads)), 0.0)
            if normal is not None:
                rate = self._rate(u, frozen._replace(stabilization=stabilization), evaluation)
                change = change.plus(-self._dot(normal, change) / self._dot(normal, rate), rate)
            del evaluation
            monitor.note(u, change.u)
            record.step_lengths.append(1.0)
            point = _Vector(u, t).plus(1.0, change)

    def _longest(self, state: Equilibrium, direction: _Vector) -> float:
        farthest = max(self._step, _GROWTH * self._size(state.u))
        return 1 / max(abs(direction.t) / self._step, self._size(direction.u) / farthest)

    def _attempt(
        self, state: Equilibrium, direction: _Vector, length: float, end: float, cuts: int
    ) -> tuple[Equilibrium, _Vector, float]:
        """The state, the direction there, and the turn. The last record says if the step is to be shortened."""
        newton, here = self._newton, _Vector(state.u, state.t)
        record, monitor = newton.begin(state, state.t + length * direction.t)
        reached = self._correct(state, here.plus(length, direction), direction, record, monitor)
        chord = _Vector(reached.u, reached.t).plus(-1, here)
        turn = float(np.arccos(min(length / self._dot(chord, chord) ** 0.5, 1.0)))
        may_cut = cuts < (
            newton.settings.max_cuts if self._equations.is_smooth else min(_CUTS_FOR_TURNS, newton.settings.max_cuts)
        )
        if turn > _WORST_TURN and may_cut:
            record.failure = _SHARP
            return reached, direction, turn
        if (end - state.t) * (reached.t - end) > -1e-9 * self._step * abs(end - state.t):
            record.failure = "it passed the end"
            record, monitor = newton.begin(state, end)
            guess = here.plus((end - state.t) / chord.t, chord)
            reached = self._correct(state, _Vector(guess.u, end), None, record, monitor)
        reached = newton.unlocked(state, reached, record)
        reached, tangent = newton.with_stability(reached), self._tangent(reached)
        onward = self._unit_along(tangent, self._dot(tangent, chord))
        # At a limit load t turns back and the stability changes. One without the other hints at a crossing branch.
        has_jumped = (state.is_stable != reached.is_stable) != (onward.t * direction.t < 0)
        if has_jumped and not self._equations.is_always_stable and cuts < newton.settings.max_cuts:
            record.failure = "it may have crossed to another branch"
        elif may_cut and self._dot(onward, direction) < np.cos(3 * _WORST_TURN):
            record.failure = _SHARP
        return reached._replace(heading=float(np.sign(onward.t))), onward, turn

    def _start(self, state: Equilibrium, end: float) -> _Vector:
        try:
            tangent = self._tangent(state)
        except FAILURES as error:
            raise SolverError(f"the path has no direction at t = {state.t:.6g}: {error}") from None
        self._unit = (state.t and self._size(state.u) / abs(state.t)) or self._size(tangent.u)
        if not self._unit:
            raise InputError(f"arc_length needs a load or a displacement that changes with t at t = {state.t:.6g}")
        return self._unit_along(tangent, state.heading or end - state.t)

    def follow(self, start: Equilibrium, end: float, count: int) -> Iterator[tuple[Equilibrium, SolverError | None]]:
        """The states up to t = end. If an error ends them, it comes with the last one again."""
        if start.t == end:
            return
        newton, state = self._newton, self._newton.with_stability(start)
        direction = self._start(state, end)
        length, cuts = self._longest(state, direction), 0
        while state.t != end and count:
            try:
                with self._equations.ranks.together("Newton's method"):
                    reached, onward, turn = self._attempt(state, direction, length, end, cuts)
            except (*FAILURES, SolverError) as error:
                newton.history[-1].failure = str(error)
                if cuts >= newton.settings.max_cuts or not isinstance(error, FAILURES):
                    yield state, SolverError(f"the path was lost after t = {state.t:.6g}: {error}")
                    return
            if newton.history[-1].failure:
                length, cuts = length / 2, cuts + 1
                continue
            state, direction, count = reached, onward, count - 1
            gain = float(
                np.clip(_GOOD_TURN / max(turn, 1e-9), 1.0, 2.0 if len(newton.history[-1].residuals) <= 7 else 1.0)
            )
            length, cuts = min(gain * length, self._longest(state, direction)), max(cuts - 1, 0) if gain > 1.5 else cuts
            yield state, None
        if state.t != end:
            yield state, SolverError(f"max_steps were taken, and the path has come to t = {state.t:.6g}, not {end:.6g}")
