"""The usual laws of rubber. Each has the energy bulk (J - 1)^2 / 2, and a part that does not see the volume.

That part is written with the stretches b_a = J^(-1/3) lambda_a, their I1 = sum b_a^2, and I2 = sum b_a^-2.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from ..arrays import Floats
from ..kernels.laws.points import Points
from ..kernels.laws.stretches import in_stretches
from ..runtime.threads import scratch
from .constants import Constants, by_term, in_lanes, scalars
from .law import Law
from .rounding import restore_small_energies

_ZERO, _TWO = np.zeros(1), np.full(1, 2.0)


class _Rubber(Law):
    _finite_strain = True

    @abstractmethod
    def _terms(self, constants: Constants) -> list[tuple[Floats, ...]]:
        """alpha, c1, c2 and c3 of `kernels.laws.stretches`."""

    def _set_up(self, constants: Constants) -> None:
        terms, bulk = self._terms(constants), constants["bulk"]
        self.mu_at_points = np.asarray(sum(alpha**2 * first / 2 for alpha, first, _, _ in terms))
        constants.require(bulk > 0, "bulk must be positive, not {:g}", bulk)
        constants.require(
            self.mu_at_points > 0, "the shear modulus at rest must be positive, but is {:g}", self.mu_at_points
        )
        self.lam_at_points, self._table = (
            bulk - 2 * self.mu_at_points / 3,
            in_lanes(bulk, *(value for term in terms for value in term)),
        )
        super()._set_up(constants)

    def _fill(self, points: Points, energy: bool) -> None:
        in_stretches(points, self._table, scratch(512))
        if energy:
            restore_small_energies(points)


class MooneyRivlin(_Rubber):
    """The energy c10 (I1 - 3) + c01 (I2 - 3) + bulk (J - 1)^2 / 2, where I1 and I2 do not see the volume.

    All three constants are stresses.

    >>> hho.MooneyRivlin(c10=0.4, c01=0.1, bulk=2000)
    """

    def __init__(self, *, c10: Any, c01: Any, bulk: Any, expansion: Any = None) -> None:
        super().__init__({"c10": (c10, ()), "c01": (c01, ()), "bulk": (bulk, ())} | scalars(expansion=expansion))

    def _terms(self, constants: Constants) -> list[tuple[Floats, ...]]:
        return [(_TWO, constants["c10"], _ZERO, _ZERO), (-_TWO, constants["c01"], _ZERO, _ZERO)]


class Yeoh(_Rubber):
    """The energy c10 s + c20 s^2 + c30 s^3 + bulk (J - 1)^2 / 2, where s = I1 - 3 does not see the volume.

    All four constants are stresses.

    >>> hho.Yeoh(c10=0.5, c20=-0.01, c30=0.001, bulk=2000)
    """

    def __init__(self, *, c10: Any, c20: Any = 0.0, c30: Any = 0.0, bulk: Any, expansion: Any = None) -> None:
        given = {"c10": c10, "c20": c20, "c30": c30, "bulk": bulk}
        super().__init__({name: (value, ()) for name, value in given.items()} | scalars(expansion=expansion))

    def _terms(self, constants: Constants) -> list[tuple[Floats, ...]]:
        return [(_TWO, constants["c10"], constants["c20"], constants["c30"])]


class Ogden(_Rubber):
    """The energy sum_p mu_p / alpha_p (b_1^alpha_p + b_2^alpha_p + b_3^alpha_p - 3) + bulk (J - 1)^2 / 2.

    The b_a are the stretches over J^(1/3). These are Ogden's own constants, so the shear modulus at rest is
    sum_p mu_p alpha_p / 2. For those of a code that writes 2 mu_p / alpha_p^2, multiply each mu_p by 2 / alpha_p.

    >>> hho.Ogden(mu=(0.63, 0.0012, -0.01), alpha=(1.3, 5, -2), bulk=2000)
    """

    def __init__(self, *, mu: Any, alpha: Any, bulk: Any, expansion: Any = None) -> None:
        self._count, terms = by_term(mu=mu, alpha=alpha)
        super().__init__({"bulk": (bulk, ())} | terms | scalars(expansion=expansion))

    def _terms(self, constants: Constants) -> list[tuple[Floats, ...]]:
        powers = [constants[f"alpha[{p}]"] for p in range(self._count)]
        for p, alpha in enumerate(powers):
            constants.require(alpha != 0, f"alpha[{p}] must not be 0")
        return [(alpha, constants[f"mu[{p}]"] / alpha, _ZERO, _ZERO) for p, alpha in enumerate(powers)]
