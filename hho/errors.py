"""The exceptions and warnings that the library raises on purpose."""

import sys
import warnings
from typing import Any


class HHOError(Exception):
    """Base of every error that hho raises on purpose."""


class MeshError(HHOError, ValueError):
    """A mesh or a mesh file cannot be used; the message names the cause and the place."""


class InputError(HHOError, ValueError):
    """An argument or a datum cannot be used; the message names the cause and the place."""


class SolverError(HHOError):
    """A system is singular or too large for the memory, or an iteration did not converge."""

    state: Any = None
    """For a problem in steps, the last state that converged."""


class NotPositiveDefiniteError(SolverError):
    """A solver met a pivot or a direction that it cannot use."""


class MissingExtraError(HHOError, ImportError):
    """An optional dependency is not installed; the message says how to get it."""


class SolverWarning(UserWarning):
    """A result solves the equations, but is unstable, or round-off may have spoilt it."""


class MeshWarning(UserWarning):
    """A mesh can be used, but may not be what its author meant."""


def outside_level() -> int:
    """The `stacklevel` at which the caller's warning points at the user's own line."""
    frame, level, package = sys._getframe(1), 1, __name__.partition(".")[0]
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame, level = frame.f_back, level + 1
    return level


def warn(message: str, kind: type[Warning] = MeshWarning) -> None:
    warnings.warn(message, kind, stacklevel=outside_level())
