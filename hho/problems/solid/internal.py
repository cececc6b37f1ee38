"""One evaluation of the laws of a solid: their stress and tangent, and the stabilization that follows them."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ...arrays import Floats
from ...kernels.laws.points import Points
from ...kernels.solid import Forces
from ...runtime.threads import run_all
from ...system.cells import Unknowns
from ...system.remainder import Remainder
from .answers import NO_LANES, Answer, Linearized, copied
from .balance import Balance
from .form import SolidForm
from .linearization import Frozen, Linearization, Purpose
from .stabilization import Refit, Stabilization

_FIRMNESS = 1e-6


def _refitted(balance: Balance, given: Stabilization, refit: Refit) -> Stabilization:
    """With copies of the arrays that may change."""
    mesh = balance.form.domain.mesh
    if not (refit and given.is_mixed):
        return given

    def own(array: Floats | None, at_rest: Any) -> Floats:
        return np.multiply.outer(np.ones(mesh.n_cells), at_rest) if array is None else array.copy()

    if balance.form.has_finite_strain:
        given = given._replace(stiffening=own(given.stiffening, [0.0, 0.0]), turns=own(given.turns, np.eye(mesh.dim)))
    is_relieved = refit == Refit.RELIEVE or balance.form.materials.knows_time
    return given._replace(relief=own(given.relief, 1.0)) if is_relieved else given


def law_as_seen(form: SolidForm, index: int, u: Unknowns, frozen: Frozen, gradients: Floats) -> Points:
    """What an adjustment gets from the law of a group while no time passes, with the gradient that the law is shown."""
    seen: list[Points] = []

    def keep(points: Points) -> Points:
        seen.append(Points(*map(copied, points)))
        return points

    given = frozen.states[index], gradients, False, frozen.temperature, None, frozen.stabilization.is_mixed
    form.answer(form.groups[index], u, *given, keep)
    return seen[0]


class Responses:
    """At u. Any thread may ask for a group, each once."""

    def __init__(self, balance: Balance, u: Unknowns, frozen: Frozen, how: Linearization) -> None:
        self._balance, self.form, self.u, self.frozen, self.how = balance, balance.form, u, frozen, how
        self._gradients = self.form.empty_gradients()
        self.states = list(frozen.states)
        """The new ones."""
        self.answers: dict[int, Answer] = {}
        """Of the laws of finite strain, by group."""
        self.stabilization = _refitted(balance, frozen.stabilization, how.refit)
        self.remainder = None
        """What a balanced pressure adds."""
        if frozen.stabilization.is_balanced or (frozen.stabilization.is_mixed and balance.acts_at_rest):
            self.remainder = Remainder(self.form.domain, self.form.empty_forces(u), self.form.empty_forces(u))
        self.is_pressed = False
        """Whether some cell of this rank was found to need it."""
        self.adjustments: list[Callable[[int, Points], Points]] = []
        """Each gets the number of a group and what its law has given, and may change the stress or the tangent."""

    def _follow(self, index: int, law: Linearized, pressures: Floats | None) -> None:
        """Fit the stabilization of a group to its law."""
        form, out, refit = self.form, self.stabilization, self.how.refit
        batch, material, rule, _ = form.groups[index]
        assert rule is not None
        if material.knows_time and out.relief is not None:
            form.face_weights.relax(out, batch, law.points, material, rule.weights, refit)
        elif refit == Refit.RELIEVE and out.relief is not None and material.may_yield:
            form.face_weights.relieve(out.relief, batch, law.points, material, rule.weights)
        if material.finite_strain:
            assert out.turns is not None
            if refit > Refit.RAISE:
                form.face_weights.turn(out.turns, batch, self.u.cells, self._gradients, refit)
            share = material.share_in_step(self.frozen.dt) if material.knows_time else None
            form.face_weights.stiffen(out, batch, law, pressures, form.moduli()[0][batch.cells], refit, share)

    def law(self, index: int) -> Linearized | None:
        """Of a group, with the tangent that is wanted. Hooke's form has none."""
        form, frozen, how, group = self.form, self.frozen, self.how, self.form.groups[index]
        aids = how.aids
        material = group.material.smoothed(aids.smoothing) if aids.smoothing else group.material

        def adjust(points: Points) -> Points:
            return reduce(lambda so_far, adjustment: adjustment(index, so_far), self.adjustments, points)

        given = frozen.states[index], self._gradients, False, frozen.temperature, how.warming
        acting = group._replace(material=material if how.since is None else material.predicting())
        answer = form.answer(acting, self.u, *given, frozen.stabilization.is_mixed, adjust, frozen.dt)
        if answer is None:
            return None
        self.states[index], pressures = answer.points.new_state, None
        law = answer.linearized((aids.before or {}).get(index), material.may_yield)
        refits = how.refit and frozen.stabilization.is_mixed
        if material.finite_strain:
            self.answers[index] = answer
            relief = self.stabilization.relief if material.knows_time else None
            if refits and not self.is_pressed and self._balance.is_due(group, law, relief):
                self.is_pressed = True
            if frozen.stabilization.is_balanced:
                law, pressures = self._balanced(index, law)
        if refits:
            self._follow(index, law, pressures)
        points, damping = law.points, aids.damping + aids.smoothing * (material is group.material)
        if how.purpose != Purpose.EQUILIBRIUM:
            points = points._replace(tangent=(points.tangent + points.tangent.swapaxes(0, 1)) / 2)
            damping = _FIRMNESS * (how.purpose == Purpose.STABILITY and not material.finite_strain)
        return law._replace(points=form.damped(points, material, damping * material.may_yield))

    def _balanced(self, index: int, law: Linearized) -> tuple[Linearized, Floats | None]:
        assert self.remainder is not None
        return self._balance.add(index, law, self.u, self.how.step, self.remainder, self.how.layout is not None)

    def arguments(self, index: int, forces: Forces) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Those of `SolidForm.linearize` for a group, by position and by name."""
        form, group, law = self.form, self.form.groups[index], self.law(index)
        weights = form.weights(self.stabilization, 1.0 if form.is_stabilized else self.how.aids.regularization)
        options = {
            "is_symmetric": law is None or group.material.has_symmetric_tangent(law.points),
            "coupling": NO_LANES if law is None else law.coupling,
        }
        return (group, weights, law and law.points, (*self.u, self.how.step), forces), options

    def balance_at_rest(self) -> None:
        """Add the pressure of laws of small strain, on curved cells, to the remainder."""

        def add(index: int) -> None:
            frozen, group = self.frozen, self._balance.at_rest[index]
            given = frozen.states[index], self._gradients, False, frozen.temperature, self.how.warming
            if answer := self.form.answer(group, self.u, *given, dt=frozen.dt):
                self._balanced(index, answer.linearized())

        run_all(add, list(self._balance.at_rest) if self.remainder else [])
