"""Checks of plain arguments, and how messages show a point."""

from __future__ import annotations

from typing import Any

import numpy as np

from .arrays import Floats
from .errors import InputError

_LONGEST_RANGE = 10**7


def format_point(point: Floats) -> str:
    return "(" + ", ".join(f"{coordinate:.9g}" for coordinate in point) + ")"


def is_integer(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def real_array(value: Any, name: str) -> Floats:
    """`value` as floats; text, complex numbers and ragged lists are refused."""
    if isinstance(value, range) and value[_LONGEST_RANGE:]:
        raise InputError(f"{name} must have at most {_LONGEST_RANGE:,} values, but is {value}")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has parts of unequal shapes") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers, not {type(value).__name__ if array.ndim == 0 else array.dtype}")
    return array.astype(float, copy=False)


def real_number(value: Any, name: str) -> float:
    array = real_array(value, name)
    if array.ndim or not np.isfinite(array):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(array)


def require_choice(value: Any, choices: tuple[Any, ...], name: str) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def checked_rule_degree(degree: Any, default: int) -> int:
    if degree is not None and not (is_integer(degree) and 0 <= degree <= 60):
        raise InputError(f"quadrature_degree must be an integer from 0 to 60, not {degree!r}")
    return default if degree is None else int(degree)


def checked_tolerance(tolerance: Any) -> float:
    if not 0 < real_number(tolerance, "tolerance") < 1:
        raise InputError(f"tolerance must lie between 0 and 1, not {tolerance}")
    return float(tolerance)


def checked_count(value: Any, name: str, most: int | None = None) -> int:
    """More than `most` could not be served in any time or memory, so it is a slip."""
    if not is_integer(value) or value < 1:
        raise InputError(f"{name} must be a positive integer, not {value!r}")
    if most is not None and value > most:
        raise InputError(f"{name} must be at most {most:,}, not {value:,}")
    return int(value)
