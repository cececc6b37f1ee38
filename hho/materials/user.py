"""A law that a user writes as one Python function, compiled by Numba and run point by point."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError, NumbaPerformanceWarning

from ..arrays import Floats
from ..checks import real_array
from ..errors import InputError
from ..kernels.laws.points import Points
from ..kernels.laws.user import SIGNATURE, run_law
from .constants import scalars
from .law import Law
from .rounding import loses_small_strains, restore_small_energies, restore_small_stresses

_SYMMETRIC = 1e-7  # above the round-off of central differences


def _probe(law: Callable[..., Any], state: Floats | None, parameters: tuple[Any, ...]) -> bool:
    """Call the law at rest, check what it returns, and tell whether that ends with a tangent."""
    try:
        result = law(np.zeros((3, 3)), *(() if state is None else (state.copy(),)), *parameters)
    except TypeError as error:
        arguments = "gradient" + ", state" * (state is not None) + ", parameter" * len(parameters)
        raise InputError(f"the law cannot be called as law({arguments}): {error}") from error
    parts = result if isinstance(result, tuple) else (result,)
    shapes, wanted = [np.shape(part) for part in parts], [(3, 3), *([] if state is None else [state.shape])]
    if shapes not in (wanted, [*wanted, (3, 3, 3, 3)]) or (isinstance(result, tuple) and len(parts) == 1):
        raise InputError(
            f"the law must return arrays of shapes {wanted}, and may add a tangent (3, 3, 3, 3), not {shapes}"
        )
    if not all(np.isfinite(part).all() for part in parts):
        raise InputError("the law returns NaN or infinity for a zero gradient")
    return len(parts) > len(wanted)


def _compile(law: Any, has_state: bool, has_tangent: bool, parameters: tuple[Any, ...]) -> Any:
    """The law as f(gradient, state, stress, tangent), which writes to its last three arguments."""
    if not inspect.isfunction(law := getattr(law, "py_func", law)):
        raise InputError(f"the law must be a plain function, not a {type(law).__name__}: pass constants as parameters")
    law = numba.njit(law, error_model="numpy", boundscheck=True)

    def with_state(gradient: Floats, state: Floats, stress: Floats, tangent: Floats) -> None:
        result = law(gradient, state, *parameters)
        store(result[0], stress)
        store(result[1], state)
        if has_tangent:
            store(result[-1], tangent)

    def with_tangent(gradient: Floats, state: Floats, stress: Floats, tangent: Floats) -> None:
        result = law(gradient, *parameters)
        store(result[0], stress)
        store(result[1], tangent)

    def plain(gradient: Floats, state: Floats, stress: Floats, tangent: Floats) -> None:
        store(law(gradient, *parameters), stress)

    @numba.njit
    def store(source: Floats, target: Floats) -> None:
        if source.size != target.size:
            raise ValueError("it returned an array of another size than it does at rest")
        for index, value in enumerate(source.flat):
            target[index] = value

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NumbaPerformanceWarning)
            return numba.njit(SIGNATURE)(with_state if has_state else with_tangent if has_tangent else plain)
    except NumbaError as error:
        raise InputError(
            f"Numba cannot compile the law; functions that it calls need @numba.njit too. {error}"
        ) from None


class Material(Law):
    """A law of one's own: a function of NumPy arrays that Numba can compile.

        stress = law(gradient, *parameters)                    if `state` is None
        stress, new_state = law(gradient, state, *parameters)  if `state` gives the values at rest

    At small strain it gets the strain (3, 3) and returns Cauchy's stress. With `finite_strain` it gets the displacement
    gradient F - I and returns the first Piola-Kirchhoff stress. It may return, last, the derivative (3, 3, 3, 3) of
    the stress; otherwise central differences give that. `mu` and `lam` come from the derivative at rest.
    With `expansion`, the law gets the strain without its thermal part.

    >>> hho.Material(lambda strain, mu: 2 * mu * strain, (80e3,))
    """

    loses_small_strains = False

    def __init__(
        self,
        law: Callable[..., Any],
        parameters: Sequence[Any] = (),
        *,
        state: Sequence[float] | None = None,
        finite_strain: bool = False,
        expansion: Any = None,
    ) -> None:
        if not callable(law) or not isinstance(parameters, Sequence | np.ndarray):
            raise InputError("Material takes a function, and a tuple of the parameters that it is called with")
        rest = None if state is None else real_array(state, "state").ravel().copy()
        self.initial_state = np.zeros(0) if rest is None else rest
        self._finite_strain, self.has_energy = bool(finite_strain), rest is None
        arguments = tuple(np.array(p) if isinstance(p, np.ndarray | list) else p for p in parameters)
        self._has_tangent = _probe(law, rest, arguments)
        self._law, self._name = _compile(law, rest is not None, self._has_tangent, arguments), law.__name__
        self._take_moduli(self.respond(np.zeros((3, 3))).tangent)
        self.loses_small_strains = loses_small_strains(self)
        super().__init__(scalars(expansion=expansion))

    def __repr__(self) -> str:
        return f"Material({self._name})"

    @property
    def is_convex(self) -> bool:
        """Internal: nothing is known of a user's law."""
        return False

    def has_symmetric_tangent(self, points: Points) -> bool:
        """Internal: a user's tangent may be unsymmetric, so its numbers decide."""
        A = points.tangent
        return not np.abs(A - A.swapaxes(0, 1)).max() > _SYMMETRIC * np.abs(A).max()

    def _fill(self, points: Points, energy: bool) -> None:
        *flat, energies = (array.reshape(array.shape[0] * array.shape[1], points.energy.size) for array in points)
        energies[:] = 0.0 if self.has_energy else np.nan
        keeps_digits = not (self.loses_small_strains or len(self.initial_state))
        try:
            run_law(
                self._law,
                self._finite_strain,
                self._has_tangent,
                keeps_digits,
                *flat,
                energies[: energy and self.has_energy],
            )
        except Exception as error:
            raise InputError(f"the law {self._name} raised {type(error).__name__}: {error}") from error
        if self.loses_small_strains:
            restore_small_stresses(points)
        if self.loses_small_strains and energy and self.has_energy:
            restore_small_energies(points)
