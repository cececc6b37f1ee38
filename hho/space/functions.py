"""How a user's function is called: which of its parameters takes the points, and which the time."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from ..arrays import Floats
from ..errors import InputError, outside_level

_TIMES = ("t", "time")
_COORDINATES = ("y", "z", "x1", "x2", "theta", "phi")
_FORMS = "f(x) or f(x, t), where x has shape (dim, n), so that y is x[1]"


def takes_u(function: Any) -> bool:
    """Whether it is a function that, after the points, needs a parameter named u."""
    try:
        later = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return False
    return any(p.name == "u" and p.default is p.empty for p in later)


class UserFunction:
    """The time is the parameter named t or time, or else a second one that has no default.

    timed: whether there is a time to give. None gives 0 to a function that needs one, and leaves a default alone.
    may_take_u: whether a parameter named u gets the solution at the points.
    """

    def __init__(self, function: Callable[..., Any], name: str, timed: bool | None, may_take_u: bool = False) -> None:
        self._function, self._keyword, self._is_first, self.takes_time = function, None, False, False
        self.takes_u = may_take_u and takes_u(function)
        try:
            parameters = [
                p for p in inspect.signature(function).parameters.values() if p.name != "u" or not self.takes_u
            ]
        except (TypeError, ValueError):  # some compiled functions have no signature
            return
        if [p.name for p in parameters] == ["u"]:
            warnings.warn(
                f"the first parameter of {name} gets the points, whatever its name: "
                "a function of the solution is lambda x, u:",
                stacklevel=outside_level(),
            )
        bound = function.keywords if isinstance(function, partial) else {}
        time = next((p for p in parameters if p.name in _TIMES and p.name not in bound), None)
        positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
        required = [p for p in parameters if p.default is p.empty and p is not time and "VAR" not in p.kind.name]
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
            return
        if timed is False:
            raise InputError(f"{name} cannot depend on time here: give a function f(x), with x of shape (dim, n)")
        if isinstance(time.default, int | float) and time.default:
            warnings.warn(
                f"in {name}, {time.name} is the time, so its default {time.default} is never used: "
                "to keep a value of your own, give it another name, as in lambda x, load=load:",
                stacklevel=outside_level(),
            )
        self.takes_time, self._is_first = True, positional[0] is time
        self._keyword = None if time in positional[:2] and not self.takes_u else time.name

    def __call__(self, x: Floats, t: float, u: Floats | None = None) -> Any:
        if not self.takes_time or self._keyword:
            named: dict[str, Any] = {"u": u.copy()} if self.takes_u and u is not None else {}
            return self._function(x.copy(), **named, **({self._keyword: t} if self._keyword else {}))
        return self._function(t, x.copy()) if self._is_first else self._function(x.copy(), t)
