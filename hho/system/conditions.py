"""Boundary conditions: plain records, which a problem checks against its mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from ..errors import InputError
from ..space.data import Value

Selection: TypeAlias = Any
"""A group's name or tag, a list of those, a predicate f(x) on boundary face centres, or None for the boundary."""


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """u = value on the selected faces, or on a group of edges or points.

    component: 0, 1 or 2, or several, of a displacement; the others stay free. The value then has as many.

    >>> hho.Dirichlet(0.1, on="xmax", component=0)
    """

    value: Value
    on: Selection = None
    component: int | Sequence[int] | None = None


@dataclass(frozen=True, eq=False)
class Neumann:
    """(conductivity grad u) . n = value, with the outward normal n: a positive value flows in.

    It is for each unit of area. In `Diffusion` it may be a function f(x, u) of the temperature.

    >>> hho.Neumann(500.0, on="xmax")
    """

    value: Value
    on: Selection = None


@dataclass(frozen=True, eq=False)
class Robin:
    """(conductivity grad u) . n + coefficient u = value. For convection to u_far, value = coefficient u_far.

    For heat in SI units, the coefficient is in W/m2/K. In `Diffusion` both data may be functions f(x, u).

    >>> air = hho.Robin(25.0, 25.0 * 20.0, on="skin")
    """

    coefficient: Value
    value: Value = 0.0
    on: Selection = None


@dataclass(frozen=True, eq=False)
class Radiation:
    """The heat coefficient (u^4 - ambient^4) leaves, for absolute temperatures.

    The coefficient is the emissivity times Stefan and Boltzmann's constant, 5.670e-8 W / m^2 / K^4.
    Both data may be functions f(x, u) of the temperature.

    >>> hho.Radiation(0.8 * 5.670e-8, ambient=293.0, on="skin")
    """

    coefficient: Value
    ambient: Value = 0.0
    on: Selection = None


@dataclass(frozen=True, eq=False)
class Roller:
    """u . n = value with the outward normal n of each face, which slides without shear.

    >>> symmetry = hho.Roller(on=["xmin", "ymin"])
    """

    on: Selection = None
    value: Value = 0.0


@dataclass(frozen=True, eq=False)
class Traction:
    """A force for each unit of undeformed area, which keeps its direction.

    >>> hho.Traction((0, -2.0), on="ymax")
    """

    value: Value
    on: Selection = None


@dataclass(frozen=True, eq=False)
class Pressure:
    """The traction -value n, with the outward normal n of the undeformed body: a positive value pushes.

    follower: on a material of finite strain, it acts on the deformed area and along the deformed normal instead.

    >>> hho.Pressure(14.0, on="bore")
    """

    value: Value
    on: Selection = None
    follower: bool = False


@dataclass(frozen=True, eq=False)
class Force:
    """A total force (dim,), spread evenly over the faces, so that it acts through their centroid.

    >>> hho.Force((0, 0, -1000), on="bore")
    """

    value: Value
    on: Selection = None


@dataclass(frozen=True, eq=False)
class Moment:
    """A total moment, as a traction that grows with the distance from the centroid: a number in 2D, else (3,).

    >>> hho.Moment((5e4, 0, 0), on="xmax")
    """

    value: Value
    on: Selection = None


@dataclass(frozen=True, eq=False)
class PointForce:
    """The force or source `value` at one point, times wavelet(t) if there is one. It is listed among the conditions.

    The point is (dim,). The value is (dim,) in a solid, and else a number.

    >>> hho.PointForce((0.5, 0.8), (0, -1), hho.Ricker(4.0))
    """

    point: Any
    value: Any
    wavelet: Callable[[float], float] | None = None


@dataclass(frozen=True, eq=False)
class Foundation:
    """Springs, in tension too: the traction is -stiffness times the normal displacement, and -shear times the rest.

    Both are a stress for each unit of length.

    >>> hho.Foundation(50.0, on="base")
    """

    stiffness: Value
    on: Selection = None
    shear: Value = 0.0


@dataclass(frozen=True, eq=False)
class Rigid:
    """The faces move as one rigid body, which loads on them push. By default all its motions are free.

    displacement: of the `centre`, by default their centroid; rotation: an angle in 2D, a vector in 3D, in radians.
    Each entry is a number, a function f(x, t), or None if it is free. A single one stands for all.
    mass, inertia: of a body that is not meshed, whose centre of mass is the `centre`. They add no weight. The inertia
        is a number, or in 3D also three values about the coordinate axes, or a matrix.

    >>> hinge = hho.Rigid("bore", displacement=0.0, rotation=(0, None, 0))
    """

    on: Selection
    displacement: Any = None
    rotation: Any = None
    centre: Any = None
    _: KW_ONLY
    mass: float = 0.0
    inertia: Any = 0.0


@dataclass(frozen=True, eq=False)
class Periodic:
    """u on the second side is u on the first plus `jump`, and their fluxes or tractions are opposite.

    The sides must be translates of each other, face by face. A function for the jump is read on the second.

    >>> hho.Periodic("xmin", "xmax", jump=(0.01, 0))
    """

    first: Selection
    second: Selection
    jump: Value = 0.0

    @property
    def on(self) -> list[Selection]:
        """Both sides."""
        return [self.first, self.second]


@dataclass(frozen=True, eq=False)
class Absorbing:
    """A first-order absorbing boundary: dashpots that take up plane waves which arrive along the normal.

    >>> hho.Absorbing(on=["xmin", "xmax"])
    """

    on: Selection = None


def describe(condition: Any) -> str:
    """A condition's kind and place, for messages."""
    if isinstance(condition, PointForce):
        return "PointForce"
    sides = condition.on if isinstance(condition, Periodic) else [condition.on]
    places = ("the boundary" if on is None else "a predicate" if callable(on) else repr(on) for on in sides)
    return f"{type(condition).__name__} on {' and '.join(places)}"


def checked_conditions(conditions: Any, kinds: tuple[type, ...], problem: str) -> tuple[Any, ...]:
    """The conditions as a tuple, if all are of the given kinds."""
    listed = () if conditions is None else tuple(conditions) if isinstance(conditions, Iterable) else (conditions,)
    for condition in listed:
        if not isinstance(condition, kinds):
            names = ", ".join(kind.__name__ for kind in kinds)
            raise InputError(f"{problem} takes the conditions {names}, not {type(condition).__name__}")
        if getattr(condition, "on", False) is None and isinstance(value := getattr(condition, "value", None), str):
            raise InputError(
                f"the value of {describe(condition)} must be real numbers, not text; it takes its group as on={value!r}"
            )
    return listed
