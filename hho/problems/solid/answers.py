"""What a law answers at the points of a batch, and the stress and tangent that Newton's method makes of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...kernels.jit import WIDTH
from ...kernels.lanes import empty_lanes
from ...kernels.laws.geometric import relax_tangent
from ...kernels.laws.points import Points
from ...kernels.monomials import Basis
from ...kernels.point_fields import Rule
from ...kernels.volume import COUPLING_SIZE, add_pressure, even_out, part_pressure, predict_pressure
from ...runtime.threads import scratch

NO_LANES = np.empty((0, 1, 1, WIDTH))


def copied(array: Floats) -> Floats:
    out = empty_lanes(*array.shape[:-1])
    out[:] = array
    return out


def _work(rule: Rule, basis: Basis) -> Floats:
    return scratch((basis.cell.below[basis.degree + 1] + 3) * (4 * rule[1].shape[2] + 2 * len(basis.product)) + 128)


class Linearized(NamedTuple):
    """A law's stress and tangent, as `kernels.solid` integrates them."""

    points: Points
    predicted: Floats
    """The stress whose geometric stiffness the tangent has."""
    coupling: Floats = NO_LANES
    """The part of the tangent that couples the points of a cell; see `kernels.volume`."""


class Answer(NamedTuple):
    """With a projected change of volume, the `points` lack the pressure, which is kept apart."""

    points: Points
    rule: Rule
    basis: Basis
    pressures: Floats | None = None
    coupling: Floats = NO_LANES
    cold: Answer | None = None
    """The same without a rise of the temperature that has entered the stress linearly."""

    def work(self, n_cells: int) -> float:
        """At finite strain: the integral of the stress of the points times Almansi's strain, which no turn changes."""
        F = np.moveaxis(self.points.gradient.reshape(3, 3, -1), 2, 0) + np.eye(3)
        strain = (F - np.linalg.inv(F).swapaxes(1, 2)) / 2
        densities = np.einsum("ijn,nij->n", self.points.stress.reshape(3, 3, -1), strain)
        weights = self.rule[1][0]
        return float((densities.reshape(weights.shape) * weights).sum(axis=1).ravel()[:n_cells].sum())

    def _predicted_pressures(self, before: Answer) -> Floats:
        assert before.pressures is not None
        pressures, change = copied(before.pressures), copied(self.points.gradient - before.points.gradient)
        predict_pressure(self.rule, self.basis, before.coupling, change, pressures, _work(self.rule, self.basis))
        return pressures

    def linearized(self, before: Answer | None = None, may_yield: bool = False) -> Linearized:
        """With the exact tangent; or with the geometric stiffness of the stress that `before` predicts.

        The latter lets Newton's method take large rotations. Yielding makes a predicted shear stress worthless.
        """
        points, cold, work = self.points, self.cold or self, scratch(128)
        predicted, tangent = cold.points.stress, points.tangent
        if before is not None:
            predicted, tangent = empty_lanes(*predicted.shape[:3]), empty_lanes(*tangent.shape[:3])
            relax_tangent(points, before.points, may_yield, predicted, tangent, work)
        if self.pressures is None or cold.pressures is None:
            return Linearized(points._replace(tangent=tangent), predicted)
        if before is None:
            predicted, tangent, pressures = copied(predicted), copied(tangent), cold.pressures
        else:
            pressures = self._predicted_pressures(before)
        add_pressure(points.gradient, 3, self.pressures, stress := copied(points.stress), NO_LANES, work)
        add_pressure(points.gradient, 3, pressures, predicted, tangent, work)
        return Linearized(points._replace(stress=stress, tangent=tangent), predicted, self.coupling)


def answer_of(
    respond: Callable[[Floats], Points],
    warm: Callable[[Points], None] | None,
    gradient: Floats,
    rule: Rule,
    basis: Basis,
    projects_volume: bool,
) -> Answer:
    """respond: the law, for a gradient. warm: changes its stress, for a rise of the temperature."""
    seen, stretches = gradient, empty_lanes(1, 1, gradient.shape[2])
    if projects_volume:
        even_out(rule, basis, gradient, seen := empty_lanes(*gradient.shape[:3]), stretches, _work(rule, basis))

    def parted(points: Points) -> Answer:
        if not projects_volume:
            return Answer(points, rule, basis)
        points, pressures = points._replace(gradient=gradient), np.empty_like(stretches)
        coupling = empty_lanes(1, COUPLING_SIZE, gradient.shape[2])
        part_pressure(rule, basis, points, stretches, coupling, pressures, _work(rule, basis))
        return Answer(points, rule, basis, pressures, coupling)

    points = respond(seen)
    if warm is None:
        return parted(points)
    warm(warmed := points._replace(stress=copied(points.stress), tangent=copied(points.tangent)))
    hot, cold = parted(warmed), parted(points)
    return cold._replace(points=cold.points._replace(stress=hot.points.stress), pressures=hot.pressures, cold=cold)
