"""How a user's function is called: which of its parameters take the points, the time and the temperature."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from functools import partial
from inspect import Parameter
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, warn

_TIMES = ("t", "time")
_COORDINATES = ("y", "z", "x1", "x2", "theta", "phi", "\N{GREEK SMALL LETTER THETA}")
_TEMPERATURE = re.compile(
    r"_*([uU](\w|\d*|_\w*)|T(?!(?i:ime|au|heta))\w*"
    r"|(?i:\w*(temps?(_\w*|[\dkcf]?)|temperatur\w*|kelvin|celsius|fahrenheit)|tmp|deg_?[ckf]|solution))"
)
_FORMS = "f(x) or f(x, t), where x has shape (dim, n), so that y is x[1]"


def _parameters(function: Any) -> list[Parameter] | None:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # some compiled functions have no signature
        return None


def _is_required(parameter: Parameter) -> bool:
    return parameter.default is parameter.empty and "VAR" not in parameter.kind.name


def _temperatures(parameters: list[Parameter]) -> list[Parameter]:
    """The required ones that are named like a temperature."""
    return [p for p in parameters if _is_required(p) and _TEMPERATURE.fullmatch(p.name)]


def takes_u(function: Any) -> bool:
    """Whether it is a function that, after the points, needs a parameter named like a temperature."""
    return bool(_temperatures((_parameters(function) or [])[1:]))


class UserFunction:
    """The temperature is a later parameter without a default that is named like one, as u, T or temperature are.

    The time is the parameter named t or time, or else a second one that has no default.

    timed: whether there is a time to give. None gives 0 to a function that needs one, and leaves a default alone.
    may_take_u: whether there is a temperature to give.
    """

    def __init__(self, function: Callable[..., Any], name: str, timed: bool | None, may_take_u: bool = False) -> None:
        self.function, self.takes_time, self.takes_u = function, False, False
        self._by_position, self._by_name = ["x"], dict[str, str]()
        if (parameters := _parameters(function)) is None:
            return
        temperature = self._temperature(parameters, name, may_take_u)
        time = self._time([p for p in parameters if p is not temperature], name, timed)
        self.takes_u, self.takes_time = temperature is not None, time is not None
        positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
        roles = {p.name: role for p, role in ((time, "t"), (temperature, "u")) if p is not None}
        self._by_position = []
        for parameter in positional:
            if parameter.name not in roles and "x" in self._by_position:
                break
            self._by_position.append(roles.pop(parameter.name, "x"))
        self._by_position += ["x"] * ("x" not in self._by_position)
        self._by_name = roles

    @staticmethod
    def _temperature(parameters: list[Parameter], name: str, may_take_u: bool) -> Parameter | None:
        written, found = f"f({', '.join(p.name for p in parameters)})", _temperatures(parameters[1:])
        if found and not may_take_u:
            raise InputError(
                f"{name} cannot depend on the temperature or the solution, as {written} does. "
                f"If {found[0].name} is the time, name it t"
            )
        others = [p for p in parameters if _is_required(p) and p.name not in _TIMES]
        is_first = bool(_temperatures(parameters[:1]))
        if len(found) > 1 or (found and found[0] is others[0]) or (is_first and len(others) > 1):
            raise InputError(f"{name} must take the points first, as f(x, u) and f(x, t, u) do, not be {written}")
        if is_first:
            warn(
                f"the first parameter of {name} gets the points, whatever its name: "
                f"a function of the solution is lambda x, {parameters[0].name}:",
                UserWarning,
            )
        return found[0] if found else None

    def _time(self, parameters: list[Parameter], name: str, timed: bool | None) -> Parameter | None:
        bound = self.function.keywords if isinstance(self.function, partial) else {}
        time = next((p for p in parameters if p.name in _TIMES and p.name not in bound), None)
        positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
        required = [p for p in parameters if _is_required(p) and p is not time]
        if (
            time is None
            and len(required) == 2
            and required == positional[:2]
            and required[1].name.lower() not in _COORDINATES
        ):
            time = required.pop()
        if positional[:1] == [time] and not required:
            raise InputError(
                f"{name} is a function of the time alone, but must be {_FORMS}: write lambda x, t: g(t) for a "
                "function g, or lambda x, t: (0, g(t)) for a vector"
            )
        takes_points = any(p is not time for p in positional) or any(p.kind is p.VAR_POSITIONAL for p in parameters)
        if len(required) > 1 or not takes_points or (required and required[0] not in positional):
            raise InputError(f"{name} must be a function {_FORMS}, not f({', '.join(p.name for p in parameters)})")
        if time is None or (time.default is not time.empty and not timed):
            return None
        if timed is False:
            advice = "" if time.name in _TIMES else f". If {time.name} is the temperature, name it u or T"
            raise InputError(
                f"{name} cannot depend on time here: give a function f(x), with x of shape (dim, n){advice}"
            )
        if isinstance(time.default, int | float) and time.default:
            warn(
                f"in {name}, {time.name} is the time, so its default {time.default} is never used: "
                "to keep a value of your own, give it another name, as in lambda x, load=load:",
                UserWarning,
            )
        return time

    def _call(self, **values: Any) -> Any:
        named = {name: values[role] for name, role in self._by_name.items()}
        return self.function(*(values[role] for role in self._by_position), **named)

    def __call__(self, x: Floats, t: float, u: Floats | None = None) -> Any:
        return self._call(x=x.copy(), t=t, u=u.copy() if self.takes_u and u is not None else None)

    def ignores(self, role: str, x: Floats, t: float, u: Floats) -> bool:
        """Whether it does without its "x" or its "t", so that it cannot depend on it."""
        try:
            with np.errstate(all="ignore"):
                self._call(**{"x": x.copy(), "t": t, "u": u.copy(), role: _Untouchable()})
        except Exception:
            return False
        return True


class _Untouchable:
    """Any use of it raises."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("the argument is used")

    __eq__ = __ne__ = __bool__ = __array__ = _refuse
