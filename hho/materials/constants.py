"""The constants of a material, which may be numbers or may vary over a mesh, and their checks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array, Floats
from ..checks import format_point, real_array, real_number
from ..errors import InputError
from ..kernels.jit import WIDTH
from ..kernels.lanes import empty_lanes

Given = dict[str, tuple[Any, tuple[int, ...]]]
"""By name, what the user gave for a constant, and the shape of one value."""


def varies(value: Any, shape: tuple[int, ...]) -> bool:
    """Whether it is a function or a solution, a dict by region, or an array by cell."""
    return callable(value) or isinstance(value, Mapping) or (isinstance(value, np.ndarray) and value.ndim > len(shape))


class Constants:
    """Values (*shape, n) at n points x (dim, n), where `read(name)` gives those that vary; or else with n = 1."""

    def __init__(self, given: Given, x: Floats | None = None, read: Callable[[str], Floats] | None = None) -> None:
        self._given, self._x, self._read = given, x, read

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def __getitem__(self, name: str) -> Floats:
        value, shape = self._given[name]
        if self._read is not None and varies(value, shape):
            return self._read(name)
        if not shape:
            return np.array([real_number(value, name)])
        array = real_array(value, name)
        if array.shape != shape or not np.isfinite(array).all():
            raise InputError(f"{name} must be finite and have shape {shape}, not {array.shape}")
        return array[..., None]

    def get(self, name: str, default: Any) -> Floats:
        return self[name] if name in self else np.atleast_1d(default).astype(float)

    def require(self, holds: Array, message: str, *values: Array) -> None:
        """The message is formatted with the values at the first point where it does not hold."""
        if not holds.all():
            first = int(holds.argmin())
            place = f" at {format_point(self._x[:, first])}" if self._x is not None and len(holds) > 1 else ""
            raise InputError(message.format(*(value[first % len(value)] for value in values)) + place)

    def lame(self) -> tuple[Floats, Floats]:
        """mu and lam, from themselves or from young and poisson."""
        if "young" in self:
            young, poisson = self["young"], self["poisson"]
            self.require(young > 0, "young must be positive, not {:g}", young)
            self.require(
                (poisson > -1) & (poisson < 0.5), "poisson must lie strictly between -1 and 0.5, not {:g}", poisson
            )
            return young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
        mu, lam = self["mu"], self["lam"]
        message = "mu and the bulk modulus lam + 2 mu / 3 must be positive, but mu = {:g} and lam = {:g}"
        self.require((mu > 0) & (3 * lam + 2 * mu > 0), message, mu, lam)
        return mu, lam


def scalars(**values: Any) -> Given:
    """Of those that are not None."""
    return {name: (value, ()) for name, value in values.items() if value is not None}


def by_term(**lists: Any) -> tuple[int, Given]:
    """The count of the terms of a series, and their constants, named as mu[0]. A lone value is a list of one."""
    listed = {name: list(v) if isinstance(v, list | tuple) or np.ndim(v) else [v] for name, v in lists.items()}
    counts = [len(values) for values in listed.values()]
    if len(set(counts)) > 1 or not counts[0]:
        names, found = " and ".join(listed), " and ".join(map(str, counts))
        raise InputError(f"{names} need one value for each term, but have {found}")
    return counts[0], {f"{name}[{p}]": (v, ()) for name, values in listed.items() for p, v in enumerate(values)}


def elastic_pair(mu: Any, lam: Any, young: Any, poisson: Any) -> Given:
    given = scalars(mu=mu, lam=lam, young=young, poisson=poisson)
    if given.keys() not in ({"mu", "lam"}, {"young", "poisson"}):
        raise InputError("a material takes either mu= and lam=, or young= and poisson=")
    return given


def by_lane(values: Floats) -> Floats:
    """A constant of shape (n,) or (1,), so that it broadcasts with arrays (..., n / WIDTH, WIDTH) at the points."""
    return values.reshape(-1, WIDTH) if len(values) % WIDTH == 0 else in_lanes(values)[0, 0]


def in_lanes(*rows: Floats) -> Floats:
    """Constants, each of shape (n,) or (1,), as the kernels take them: (count, 1, n / WIDTH or 1, WIDTH)."""
    out = empty_lanes(len(rows), 1, -(-max(map(len, rows)) // WIDTH))
    for target, row in zip(out.reshape(len(rows), -1), rows, strict=True):
        target[: len(row)], target[len(row) :] = row, row[-1]
    return out
