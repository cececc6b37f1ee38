"""Hooke's isotropic law and the Neo-Hookean one."""

from __future__ import annotations

from ..kernels.laws.elastic import hooke, neo_hookean
from ..kernels.laws.points import Points
from ..runtime.threads import scratch
from .law import IsotropicLaw


class LinearElastic(IsotropicLaw):
    """Hooke's law, sigma = 2 mu eps + lam tr(eps) I. Give mu and lam, or young and poisson.

    expansion: the thermal strain for each degree. A constant may be a function, a dict by region or an array by cell.
    """

    _is_linear = True

    def _fill(self, points: Points, energy: bool) -> None:
        hooke(points, self._table)


class NeoHookean(IsotropicLaw):
    """The energy mu (F : F - 3) / 2 - mu ln J + lam (ln J)^2 / 2. It takes the constants of `LinearElastic`."""

    _finite_strain = True

    def _fill(self, points: Points, energy: bool) -> None:
        neo_hookean(points, self._table, scratch(64))
