"""A hyperelastic law that a user gives as its energy alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.laws.points import Points
from .constants import scalars
from .jets import Jet, variables
from .law import Law
from .rounding import restore_small_energies, restore_small_stresses

_AT_ONCE = 1024  # points, whose Hessians then stay in cache


class Hyperelastic(Law):
    """The law with the energy `energy(F, *parameters)` for each unit of undeformed volume, where F is (3, 3).

    The stress and the tangent are its exact derivatives, found by passing numbers that carry them. So the function
    may use arithmetic, indexing, `@`, and NumPy's trace, sum, outer, linalg.det, linalg.inv, log, exp, sqrt, tanh, abs,
    maximum and minimum; but neither `if` on a value of F, nor eigenvalues. It must give no stress at F = I.

    >>> hho.Hyperelastic(lambda F: np.sum(F * F) / 2 - np.log(np.linalg.det(F)))
    """

    _finite_strain = True

    def __init__(self, energy: Callable[..., Any], parameters: Sequence[Any] = (), *, expansion: Any = None) -> None:
        if not callable(energy) or not isinstance(parameters, Sequence | np.ndarray):
            raise InputError("Hyperelastic takes a function, and a tuple of the parameters that it is called with")
        self._energy, self._name, self._at_rest = energy, getattr(energy, "__name__", "energy"), 0.0
        self._arguments = tuple(np.array(p) if isinstance(p, np.ndarray | list) else p for p in parameters)
        rest = self.respond(np.zeros((3, 3)))
        if not np.abs(rest.stress).max() <= 1e-10 * np.abs(rest.tangent).max():
            raise InputError(
                f"the energy {self._name} must give no stress at F = I, but gives {rest.stress[0].tolist()}"
            )
        self._at_rest = float(rest.energy[0])
        self._take_moduli(rest.tangent)
        super().__init__(scalars(expansion=expansion))

    def __repr__(self) -> str:
        return f"Hyperelastic({self._name})"

    def _fill(self, points: Points, energy: bool) -> None:
        F, n = points.gradient.reshape(9, -1) + np.eye(3).reshape(9, 1), points.energy.size
        is_inverted = ~(np.einsum("in,in->n", F[:3], np.cross(F[3:6], F[6:], axis=0)) > 0)
        F[:, is_inverted] = np.nan
        for start in range(0, n, _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            try:
                with np.errstate(all="ignore"):
                    result = self._energy(variables(F[:, part]), *self._arguments)
            except Exception as error:
                raise InputError(
                    f"the energy {self._name} cannot be differentiated, as it raised {type(error).__name__}: {error}. "
                    "help(hho.Hyperelastic) lists what it may use, and hho.Material takes any stress"
                ) from error
            result = result[()] if isinstance(result, np.ndarray) else result
            if not isinstance(result, Jet):
                raise InputError(f"the energy {self._name} must return one number that depends on F")
            points.energy.reshape(n)[part] = result.value - self._at_rest
            points.stress.reshape(9, n)[:, part] = result.slope
            points.tangent.reshape(9, 9, n)[:, :, part] = 0.0 if result.bend is None else result.bend
        restore_small_stresses(points)
        if energy:
            restore_small_energies(points)
        points.stress.reshape(9, n)[:, is_inverted] = np.nan
