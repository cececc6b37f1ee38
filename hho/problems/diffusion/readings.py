"""Data that depend on u, read at the iterates of Newton's method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ...arrays import Floats, Indices, Mask
from ...checks import format_point
from ...errors import InputError
from ...space.data import Data
from ...system.newton import InadmissibleError


@contextmanager
def admitting(u: Floats) -> Iterator[None]:
    """A datum that is not finite at these values makes them inadmissible, which a shorter step may mend."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        if "not finite" not in str(error):
            raise
        raise InadmissibleError(f"{error}, where u lies between {u.min():.6g} and {u.max():.6g}") from None


def read_at(data: Data, x: Floats, cells: Indices, u: Floats, t: float = 0.0) -> Floats:
    """(*shape, n) at points (dim, n), which lie in the cells."""
    with admitting(u):
        return data(x, cells.copy, t, 1.0, u)


def require(holds: Mask, x: Floats, u: Floats, message: str) -> None:
    """That something holds at all points (dim, n), at which the solution is u."""
    if not holds.all():
        at = holds.argmin()
        raise InadmissibleError(f"{message} at {format_point(x[:, at])}, where u = {u.flat[at]:.6g}")


def slope(function: Callable[[Floats], Floats], u: Floats) -> Floats:
    """By central differences."""
    step = 1e-6 * (np.abs(u) + 1e-3 * (np.abs(u).max() or 1.0))
    return (function(u + step) - function(u - step)) / (2 * step)
