"""Hooke's isotropic law and the Neo-Hookean one."""

from __future__ import annotations

from ..kernels.laws.elastic import hooke, neo_hookean
from ..kernels.laws.points import Points
from ..runtime.threads import scratch
from .law import IsotropicLaw
from .rounding import restore_small_energies


class LinearElastic(IsotropicLaw):
    """Hooke's law, sigma = 2 mu eps + lam tr(eps) I. Give mu and lam, or young and poisson.

    expansion: the thermal strain for each degree. A function f(x, T) is the secant coefficient from `stress_free`.

    A constant may be a function, a dict by region or an array by cell. mu, lam and young are stresses.

    >>> hho.LinearElastic(young=210e3, poisson=0.3)
    """

    is_linear = True

    def _fill(self, points: Points, energy: bool) -> None:
        hooke(points, self._table)


class NeoHookean(IsotropicLaw):
    """The energy mu (F : F - 3) / 2 - mu ln J + lam (ln J)^2 / 2. It takes the constants of `LinearElastic`.

    >>> hho.NeoHookean(young=3.0, poisson=0.49)
    """

    _finite_strain = True

    def _fill(self, points: Points, energy: bool) -> None:
        neo_hookean(points, self._table, scratch(64))
        if energy:
            restore_small_energies(points)
