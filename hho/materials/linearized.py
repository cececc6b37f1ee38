"""The linear law that touches another at rest."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..kernels.lanes import empty_lanes
from ..kernels.laws.points import Points
from .law import Law


class Linearized(Law):
    is_linear = True

    def __init__(self, law: Law) -> None:
        self._law, self._is_unread, self.takes_temperature = law, law._is_unread, law.takes_temperature
        self.given_constants, self.varying_constants = law.given_constants, law.varying_constants
        if not self._is_unread:
            self._take_constants_of(law)

    def starting_at(self, temperature: float) -> Linearized:
        """Internal: see `Law.starting_at`."""
        return Linearized(self._law.starting_at(temperature))

    def at_points(self, x: Floats, read: Callable[[str], Floats]) -> Linearized:
        """Internal: see `Law.at_points`."""
        return Linearized(self._law.at_points(x, read))

    def _fill(self, points: Points, energy: bool) -> None:
        rest = empty_lanes(*points.gradient.shape[:3])
        rest[:] = 0.0
        points.tangent[:] = self._law.during(0.0, self._temperature)._evaluate(rest, None, False).tangent
        H, stress = points.gradient.reshape(9, -1), points.stress.reshape(9, -1)
        np.einsum("abn,bn->an", points.tangent.reshape(9, 9, -1), H, out=stress)
        points.energy.reshape(-1)[:] = (H * stress).sum(axis=0) / 2
