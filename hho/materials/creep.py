"""Creep by Norton's power law."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..arrays import Floats
from ..kernels.lanes import empty_lanes
from ..kernels.laws import creep
from ..kernels.laws.points import Points
from ..runtime.threads import scratch
from .constants import Constants, by_lane, elastic_pair, in_lanes, scalars
from .law import Law
from .relaxing import Relaxing


def _tensor(state: Floats, first: int) -> Floats:
    return state[first : first + 9].reshape(3, 3, *state.shape[2:])


class Creep(Relaxing):
    """An elastic material whose equivalent creep strain grows at the rate coefficient * von_mises**exponent.

    The flow follows the stress deviator and keeps the volume. The strain is small.

    coefficient: at least 0. A function f(x, T) gets the solid's temperature.
    exponent: at least 1.

    It takes the constants of `LinearElastic` too, and all numbers may vary as those do. The state starts with the
    equivalent creep strain, and then the creep strain by rows.

    >>> hho.Creep(young=150e3, poisson=0.3, coefficient=1e-16, exponent=5)
    """

    initial_state = np.zeros(creep.STATE_SIZE)
    step_tolerances = 8e-4, 4e-5
    _is_predicting = False

    def __init__(
        self,
        *,
        young: Any = None,
        poisson: Any = None,
        mu: Any = None,
        lam: Any = None,
        coefficient: Any,
        exponent: Any,
        expansion: Any = None,
    ) -> None:
        given = elastic_pair(mu, lam, young, poisson) | {"coefficient": (coefficient, ()), "exponent": (exponent, ())}
        super().__init__(given | scalars(expansion=expansion))

    def _set_up(self, constants: Constants) -> None:
        self.mu_at_points, self.lam_at_points = constants.lame()
        coefficient, exponent = constants["coefficient"], constants["exponent"]
        constants.require(coefficient >= 0, "coefficient must be at least 0, not {:g}", coefficient)
        constants.require(exponent >= 1, "exponent must be at least 1, not {:g}", exponent)
        with np.errstate(divide="ignore"):
            self._table = in_lanes(self.mu_at_points, self.lam_at_points, np.log(coefficient), exponent)
        super()._set_up(constants)

    def predicting(self) -> Law:
        """Internal: see `Law.predicting`."""
        other = copy.copy(self)
        other._is_predicting = True
        return other

    def _shear_squares(self, points: Points) -> tuple[Floats, Floats, Floats]:
        stress = _tensor(points.new_state, creep.STRESS)
        elastic = stress + 2 * by_lane(self.mu_at_points) * _tensor(points.new_state, creep.STRAIN)
        return np.square(stress).sum(axis=(0, 1)), np.square(elastic).sum(axis=(0, 1)), points.new_state[creep.WORK, 0]

    def _fill(self, points: Points, energy: bool) -> None:
        if not self._is_predicting:
            return creep.norton(points, self._table, self._dt, scratch(32))
        old, expected = points.old_state, empty_lanes(*points.gradient.shape[:3])
        expected[:] = _tensor(old, creep.STRAIN) + self._dt * _tensor(old, creep.RATE)
        expected += _tensor(old, creep.STRESS) / (2 * by_lane(self.mu_at_points))
        creep.norton(points._replace(gradient=expected), self._table, self._dt, scratch(32))
        rest = (points.gradient - expected).reshape(9, -1)
        points.stress.reshape(9, -1)[:] += np.einsum("abn,bn->an", points.tangent.reshape(9, 9, -1), rest)
