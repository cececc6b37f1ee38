"""A law that a user writes as one Python function, compiled by Numba and run point by point."""

from __future__ import annotations

import copy
import inspect
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Self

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
_OF_THE_STEP = "dt", "temperature"
_USUAL_TEMPERATURES = 293.15, 20.0, 1.0, 0.0, 1000.0  # for the moduli, until a solid tells its own


def _asked(law: Callable[..., Any], count: int) -> dict[str, int]:
    """The places of the parameters dt and temperature, unless the `count` arguments that are given must fill them."""
    try:
        declared = list(inspect.signature(getattr(law, "py_func", law)).parameters.values())
    except ValueError:
        return {}
    needed = [p.name for p in declared if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    named, missing = [name for name in needed[1:] if name in _OF_THE_STEP], len(needed) - count
    return {name: needed.index(name) for name in (named[-missing:] if missing > 0 else ())}


def _at_a_usual_temperature(attempt: Callable[[float], Any]) -> Any:
    """At the first where it works, as a law need not hold at all temperatures."""
    for temperature in _USUAL_TEMPERATURES[:-1]:
        with suppress(InputError, ArithmeticError, ValueError):
            return attempt(temperature)
    return attempt(_USUAL_TEMPERATURES[-1])


def _probe(
    law: Callable[..., Any], state: Floats | None, parameters: tuple[Any, ...], asked: dict[str, int], heat: float
) -> bool:
    """Call the law at rest, check what it returns, and tell whether that ends with a tangent."""
    given, named = [np.zeros((3, 3)), *(() if state is None else (state.copy(),)), *parameters], {}
    for name, place in asked.items():
        value = np.float64(0.0 if name == "dt" else heat)
        if name in inspect.getfullargspec(getattr(law, "py_func", law)).kwonlyargs:
            named[name] = value
        else:
            given.insert(place, value)
    try:
        with np.errstate(all="ignore"):
            result = law(*given, **named)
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
        at_once = " and dt = 0, for which it must give its instantaneous answer" * ("dt" in asked)
        raise InputError(f"the law returns NaN or infinity for a zero gradient{at_once}")
    return len(parts) > len(wanted)


def _moved_last(law: Any, place: int) -> Any:
    """The compiled law, which now takes its argument of that place after all others."""

    def moved(*given: Any) -> Any:
        return law(*(given[:place] + given[-1:] + given[place:-1]))

    return numba.njit(moved)


def _with_step(law: Any, has_state: bool, places: list[int]) -> Any:
    """The law as f(gradient, state, *parameters). The state ends with the numbers that it takes at these places."""
    for moved, place in enumerate(places):
        law = _moved_last(law, place - moved)
    count = len(places)

    @numba.njit
    def with_numbers(state: Floats, *given: Any) -> Any:
        if count == 1:
            return law(*given, state[-1])
        return law(*given, state[-2], state[-1])

    def stateful(gradient: Floats, state: Floats, *parameters: Any) -> Any:
        return with_numbers(state, gradient, state[:-count], *parameters)

    def stateless(gradient: Floats, state: Floats, *parameters: Any) -> Any:
        return with_numbers(state, gradient, *parameters)

    return numba.njit(stateful if has_state else stateless)


def _compile(law: Any, has_state: bool, has_tangent: bool, parameters: tuple[Any, ...], places: list[int]) -> Any:
    """The law as f(gradient, state, stress, tangent), which writes to its last three arguments."""
    if not inspect.isfunction(law := getattr(law, "py_func", law)):
        raise InputError(f"the law must be a plain function, not a {type(law).__name__}: pass constants as parameters")
    law = numba.njit(law, error_model="numpy", boundscheck=True)
    count, takes_step = len(places), bool(places)
    if takes_step:
        law = _with_step(law, has_state, places)

    def with_state(gradient: Floats, state: Floats, stress: Floats, tangent: Floats) -> None:
        result = law(gradient, state, *parameters)
        store(result[0], stress)
        store(result[1], state[: len(state) - count])
        if has_tangent:
            store(result[-1], tangent)

    def with_tangent(gradient: Floats, state: Floats, stress: Floats, tangent: Floats) -> None:
        result = law(gradient, state, *parameters) if takes_step else law(gradient, *parameters)
        store(result[0], stress)
        store(result[1], tangent)

    def plain(gradient: Floats, state: Floats, stress: Floats, tangent: Floats) -> None:
        store(law(gradient, state, *parameters) if takes_step else law(gradient, *parameters), stress)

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

    A parameter named `dt` gets the length of the step, and one named `temperature` the solid's at its end. They may
    stand anywhere after the state, have no default, and are left out of `parameters`. For dt = 0 the law must give its
    instantaneous answer.

    >>> hho.Material(lambda strain, mu: 2 * mu * strain, (80e3,))
    """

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
        self._asked = _asked(law, 1 + (rest is not None) + len(arguments))
        self.knows_time, self.takes_temperature = (name in self._asked for name in _OF_THE_STEP)
        first = _at_a_usual_temperature if self.takes_temperature else lambda attempt: attempt(0.0)
        self._has_tangent = first(partial(_probe, law, rest, arguments, self._asked))
        self._law = _compile(law, rest is not None, self._has_tangent, arguments, list(self._asked.values()))
        self._name = law.__name__
        self.loses_small_strains = loses_small_strains(first(self._with_moduli_at))
        super().__init__(scalars(expansion=expansion))

    def _with_moduli_at(self, temperature: float) -> Self:
        """Take the moduli of that temperature, and return the law at it."""
        self._take_moduli(self.respond(np.zeros((3, 3)), temperature=temperature).tangent)
        return self.during(0.0, np.array([temperature]))

    def starting_at(self, temperature: float) -> Self:
        """Internal: with the moduli of that temperature, if the law is stiff there."""
        with suppress(InputError):
            return copy.copy(self)._with_moduli_at(temperature) if self.takes_temperature else self
        return self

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

    def _with_step(self, state: Floats) -> Floats:
        """The state (size, n) with a row for each number of the step that the law asks for."""
        if self.takes_temperature and self._temperature is None:
            raise InputError(f"the law {self._name} asks for the temperature, but none is given: pass temperature=")
        numbers: dict[str, Any] = {"dt": self._dt, "temperature": self._temperature}
        return np.vstack([state, *(np.broadcast_to(numbers[name], state.shape[1]) for name in self._asked)])

    def _fill(self, points: Points, energy: bool) -> None:
        *flat, energies = (array.reshape(array.shape[0] * array.shape[1], points.energy.size) for array in points)
        energies[:] = 0.0 if self.has_energy else np.nan
        if self._asked:
            flat[1] = self._with_step(flat[1])
            flat[2] = np.empty_like(flat[1])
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
        if self._asked:
            points.new_state[:] = flat[2][: len(points.new_state)].reshape(points.new_state.shape)
        if self.loses_small_strains:
            restore_small_stresses(points)
        if self.loses_small_strains and energy and self.has_energy:
            restore_small_energies(points)
