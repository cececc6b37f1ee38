"""One step in time: Newmark's trapezoidal rule, or that rule and then the backward difference of second order.

The latter pair is TR-BDF2 of Bank et al. (1985), known in mechanics as Bathe's scheme. It is of second order, and damps
what the step cannot resolve, so it stays stable where the trapezoidal rule gains energy from rotations and impacts.
Each stage is an equilibrium with inertia at its own time, so laws, contact and followers are as in a load step.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....system.cells import Unknowns
from ....system.newton import Monitor, attempting
from ..assembly import Evaluation
from ..equations import Equations
from ..equilibrium import Equilibrium
from ..linearization import Frozen
from ..step_error import step_error
from ..step_solver import StepSolver
from ..turns import with_turns
from .energy import Efforts, Works, with_stage
from .inertia import Carried, Inertia, Stage
from .viscosity import Straining, Sum, Viscosity

_MIDDLE = 2 - np.sqrt(2)  # of a step. With it, both stages have the same matrix
_INSTANT = 1e-4  # of the time that a wave takes through the smallest cell
_SOON = 1e-4  # of a step


class Instant(NamedTuple):
    """All that the next step needs."""

    state: Equilibrium
    velocity: Carried
    acceleration: Carried
    straining: Sum  # the rate of the strain
    rayleigh: tuple[float, float]
    works: Works


def inertia_of(equations: Equations) -> Inertia:
    inertia = equations.term(Inertia)
    assert inertia is not None
    return inertia


def with_readings(equations: Equations, now: Instant, h: float) -> Instant:
    """So that its state gives the forces of its rates. h is the time of its last stage."""
    state, (drag, time) = now.state, now.rayleigh
    place = inertia_of(equations).place(state.u, state.t).plus(-h, now.velocity)
    stage = Stage(h, place, now.velocity.plus(-h, now.acceleration), drag)
    readings = {Inertia: stage, Viscosity: Straining(time, h, 0.0, now.straining) if time else None}
    return now._replace(state=state._replace(readings=state.readings | readings))


class StageSolver(StepSolver):
    """It keeps the last evaluation, and for linear equations the last matrix."""

    _readings: dict[type, Any]
    _evaluation: Evaluation
    _slopes = 0.0, 0.0

    def frozen(self, start: Equilibrium, t: float) -> Frozen:
        frozen = super().frozen(start, t)
        return frozen._replace(readings=frozen.readings | self._readings)

    def _goes_on(self, start: Equilibrium, t: float) -> bool:
        return start.previous_t != start.t

    def _predict(self, start: Equilibrium, frozen: Frozen, loads: Unknowns) -> tuple[Unknowns, bool]:
        """The balance of energy needs the forces even of a linear solution."""
        return super()._predict(start, frozen, loads)[0], False

    def reached(
        self, start: Equilibrium, frozen: Frozen, u: Unknowns, evaluation: Evaluation, monitor: Monitor
    ) -> Equilibrium:
        self._evaluation = evaluation._replace(tangent=None)
        return super().reached(start, frozen, u, evaluation, monitor)

    def _solve(
        self, start: Equilibrium, t: float, stage: Stage, straining: Straining, momentum: float = 0.0
    ) -> Equilibrium:
        self._readings = {Inertia: stage, Viscosity: straining if straining.time else None}
        if not np.allclose(self._slopes, slopes := (stage.slope, straining.time * straining.slope), 1e-13, 0):
            self._slopes, self._linear_tangent = slopes, None
        record, monitor = self.begin(start, t)
        monitor.allow_for(momentum)
        with attempting(self.equations.ranks, self.history):
            reached = self.attempt(start, record, monitor)
        return with_turns(self.equations, start, reached._replace(force_scale=max(start.force_scale, self._force())))

    def _force(self) -> float:
        forces = self._evaluation.forces
        return self.equations.scales.norm(Unknowns(forces.cells, forces.sides[:, 0]))

    def efforts(self, now: Instant, evaluation: Evaluation | None = None) -> Efforts:
        equations, state = self.equations, now.state
        evaluation, place = (
            evaluation or equations.evaluate(state.u, state.frozen),
            inertia_of(equations).place(state.u, state.t),
        )
        return Efforts.of(equations, state, evaluation, self.loads(state.t), place, now.velocity.times(now.rayleigh[0]))

    def is_balanced(self, now: Instant) -> bool:
        """Whether the rates are those of these equations. They need not be, if they come from another problem."""
        equations, state = self.equations, now.state
        residual = equations.residual(state.u, equations.evaluate(state.u, state.frozen), self.loads(state.t))
        return residual.size <= 1e-4 * max(state.force_scale, residual.scale) + 100 * residual.round_off()

    def first(self, state: Equilibrium, velocity: Unknowns, rayleigh: tuple[float, float], dt: float) -> Instant:
        inertia, soon = inertia_of(self.equations), _SOON * dt
        ahead, behind = (state.u.plus(own, velocity) for own in (soon, -soon))
        of_groups = (inertia.place(ahead, state.t + soon).groups - inertia.place(state.u, state.t).groups) / soon
        rates, straining = Carried(velocity.cells, of_groups), [(0.5 / soon, ahead), (-0.5 / soon, behind)]
        return self.accelerated(Instant(state, rates, rates.times(0.0), straining, rayleigh, Works()), dt)

    def accelerated(self, now: Instant, dt: float) -> Instant:
        """Faces have no mass, so they come to equilibrium at once. The forces that are left accelerate the cells."""
        equations, domain, inertia = self.equations, self.equations.domain, inertia_of(self.equations)
        (state, rates, _, straining, rayleigh, _), t, (mu, lam) = now, now.state.t, equations.form.moduli()
        slowness = np.sqrt(inertia.masses.densities / (np.abs(lam) + 2 * mu)) / (domain.degree + 1) ** 2
        h = _INSTANT * equations.ranks.min(float((domain.thicknesses * slowness).min()))
        place, viscous = inertia.place(state.u, t), Straining(rayleigh[1], dt, 0.0, straining)
        options = self._options
        if options.solver == "cg" and equations.form.stiff_laws.any():  # it knows no rubber whose cells are held still
            self._options = options._replace(solver="auto")
        reached, self._options = self._solve(state, t, Stage(h, place, place.times(0.0), 0.0), viscous), options
        reached = reached._replace(
            u=Unknowns(state.u.cells, reached.u.faces), readings=reached.readings | {Inertia: None}
        )
        forces = equations.evaluate(reached.u, reached.frozen).unbalance(self.loads(t))
        acceleration = inertia.acceleration(reached.u, t, rates, forces).plus(-rayleigh[0], rates)
        return with_readings(equations, now._replace(state=reached, acceleration=acceleration), dt)

    def _stage(self, now: Instant, before: Efforts, t: float, stage: Stage, strain: Sum) -> tuple[Instant, Efforts]:
        """The rate of the strain is (strain at t - `strain`) / h."""
        equations, inertia, rest = self.equations, inertia_of(self.equations), [(-c / stage.h, u) for c, u in strain]
        # A body in free flight has no other forces to compare its unbalance with.
        momentum = Unknowns(inertia.momentum(now.velocity).cells / stage.h, 0 * now.state.u.faces)
        straining = Straining(now.rayleigh[1], stage.h, 1 / stage.h, rest)
        state = self._solve(now.state, t, stage, straining, equations.scales.norm(momentum))
        velocity, acceleration = stage.rates(inertia.place(state.u, t))
        now = Instant(state, velocity, acceleration, [(1 / stage.h, state.u), *rest], now.rayleigh, now.works)
        after = self.efforts(now, self._evaluation)
        return now._replace(works=with_stage(now.works, inertia, equations, before, after)), after

    def step(
        self, now: Instant, efforts: Efforts, length: float, until: float, is_damped: bool
    ) -> tuple[Instant, Efforts, float]:
        """With the error of the laws over its tolerance. It raises one of Newton's `FAILURES` if it cannot be taken."""
        (start, v, a, rate, (drag, _), _), x = now, efforts.place
        h = length * (_MIDDLE if is_damped else 1.0) / 2
        stage, strain = Stage(h, x.plus(h, v), v.plus(h, a), drag), [(1.0, start.u), *((h * c, u) for c, u in rate)]
        middle, efforts = self._stage(now, efforts, start.t + 2 * h if is_damped else until, stage, strain)
        excess = step_error(self.equations, start, middle.state)
        if not is_damped:
            return middle._replace(straining=[(1 / length, middle.state.u), (-1 / length, start.u)]), efforts, excess
        if excess > 1:
            return middle, efforts, excess
        weight = (length - h) / 2
        stage = Stage(
            h, x.plus(weight, v.plus(1, middle.velocity)), v.plus(weight, a.plus(1, middle.acceleration)), drag
        )
        end, efforts = self._stage(
            middle, efforts, until, stage, [(1 - weight / h, start.u), (weight / h, middle.state.u)]
        )
        return end, efforts, max(excess, step_error(self.equations, middle.state, end.state))
