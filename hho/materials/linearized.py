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
        self._law, self.given_constants, self.varying_constants, self._is_unread = (
            law,
            law.given_constants,
            law.varying_constants,
            law._is_unread,
        )
        if not self._is_unread:
            self.mu_at_points, self.lam_at_points, self.expansion_at_points = (
                law.mu_at_points,
                law.lam_at_points,
                law.expansion_at_points,
            )
            self._expansion_by_axis = law._expansion_by_axis

    def at_points(self, x: Floats, read: Callable[[str], Floats]) -> Linearized:
        """Internal: see `Law.at_points`."""
        return Linearized(self._law.at_points(x, read))

    def _fill(self, points: Points, energy: bool) -> None:
        rest = empty_lanes(*points.gradient.shape[:3])
        rest[:] = 0.0
        points.tangent[:] = self._law._evaluate(rest, None, False).tangent
        H, stress = points.gradient.reshape(9, -1), points.stress.reshape(9, -1)
        np.einsum("abn,bn->an", points.tangent.reshape(9, 9, -1), H, out=stress)
        points.energy.reshape(-1)[:] = (H * stress).sum(axis=0) / 2
