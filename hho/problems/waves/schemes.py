"""Butcher tableaux."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...checks import real_array
from ...errors import InputError


class ButcherTableau:
    """A Runge-Kutta scheme that is explicit or diagonally implicit. By default c holds the row sums of a.

    a is (stages, stages); b and c are (stages,).

    >>> midpoint = hho.ButcherTableau([[0.5]], [1.0])
    """

    def __init__(self, a: Any, b: Any, c: Any = None) -> None:
        self._a, self._b = real_array(a, "a").copy(), real_array(b, "b").copy()
        stages = self._b.size
        if self._b.ndim != 1 or self._a.shape != (stages, stages):
            raise InputError(
                f"a tableau needs a of shape (s, s) and b of shape (s,), not {self._a.shape} and {self._b.shape}"
            )
        self._c = self._a.sum(axis=1) if c is None else real_array(c, "c").copy()
        if self._c.shape != (stages,) or not np.isfinite([*self._a, self._b, self._c]).all():
            raise InputError(f"a tableau needs finite entries, and {stages} of them in c")
        if abs(self._b.sum() - 1) > 1e-9:
            raise InputError(f"the weights b of a tableau must add up to 1, not {self._b.sum():.10g}")
        self._is_explicit = not self._a.diagonal().any()
        if np.triu(self._a, 1).any() or not (self._is_explicit or self._a.diagonal().min() > 0):
            raise InputError("a tableau must be lower triangular, with a diagonal that is all zero or all positive")

    def _stable_radius(self) -> float:
        """Of the largest left half disc in which no mode grows; infinite for an A-stable scheme.

        Schemes that miss the imaginary axis, such as Euler's, are allowed a growth of 1e-4 in a step.
        """
        radii = np.geomspace(1e-3, 1e4, 4000)
        z = radii[:, None] * np.exp(1j * np.linspace(np.pi / 2, np.pi, 46))
        stages = np.zeros((len(self._b), *z.shape), dtype=complex)
        with np.errstate(over="ignore", invalid="ignore"):
            for i, row in enumerate(self._a):
                stages[i] = (1 + z * np.einsum("j,j...", row[:i], stages[:i])) / (1 - z * row[i])
            is_stable = (np.abs(1 + z * np.einsum("j,j...", self._b, stages)) <= 1 + 1e-4).all(axis=1)
        return np.inf if is_stable.all() else float(radii[max(is_stable.argmin() - 1, 0)])


_GAMMA = np.cos(np.pi / 18) / np.sqrt(3) + 0.5
_DELTA = 1 / (6 * (2 * _GAMMA - 1) ** 2)
TABLEAUX = {
    "sdirk34": ButcherTableau(
        [[_GAMMA, 0, 0], [0.5 - _GAMMA, _GAMMA, 0], [2 * _GAMMA, 1 - 4 * _GAMMA, _GAMMA]],
        [_DELTA, 1 - 2 * _DELTA, _DELTA],
    ),
    "erk4": ButcherTableau(np.diag([0.5, 0.5, 1.0], -1), [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
}
