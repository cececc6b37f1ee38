"""What the library's laws of creep and of viscoelasticity share."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..arrays import Floats
from ..kernels.laws.points import Points
from .constants import by_lane
from .law import Law

_REMEMBERED = 3e-3


class Relaxing(Law):
    """A law whose shear stress relaxes in time, with no yield surface."""

    knows_time = True

    @property
    def may_yield(self) -> bool:
        """Internal: see `Law.may_yield`."""
        return False

    @abstractmethod
    def _shear_squares(self, points: Points) -> tuple[Floats, Floats, Floats]:
        """The squares of the shear stress and of the instantaneous one for the same strain, and the viscous work."""

    def relaxed_squares(self, points: Points) -> tuple[Floats, Floats]:
        """Internal: the two squares, whose ratio is that of the secant shear modulus to the instantaneous one.

        An unloaded body has no such modulus, so the stress counts as at least a share of that which did the work.
        """
        found, elastic, work = self._shear_squares(points)
        remembered = 2 * _REMEMBERED * by_lane(self.mu_at_points) * work / np.sqrt(np.where(elastic > 0, elastic, 1.0))
        least = np.maximum(remembered**2, by_lane(self.lasting_share) ** 2 * elastic)
        return np.maximum(found, np.minimum(least, elastic)), elastic
