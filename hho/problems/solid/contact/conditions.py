"""The contact condition and the laws of friction: plain records."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from ....space.data import Value
from ....system.conditions import Selection


@dataclass(frozen=True, eq=False)
class Tresca:
    """The tangential traction is at most `threshold`, a number or a function, whether or not the faces touch.

    >>> hho.Tresca(0.12)
    """

    threshold: Value


@dataclass(frozen=True, eq=False)
class Coulomb:
    """The tangential traction is at most `coefficient` times the pressure.

    >>> hho.Coulomb(0.3)
    """

    coefficient: Value


@dataclass(frozen=True, eq=False)
class Contact:
    """The selected faces meet a rigid obstacle: u . normal <= gap, or = gap if `bilateral`.

    gap: a number or a function; f(x, t) moves the obstacle.
    friction: it opposes the slip of each load step.
    normal: the direction from the body to the obstacle, a vector or a function; by default each face's own normal.
    theta: 1 for Nitsche's symmetric method, 0 or -1 for the unsymmetric ones.
    penalty, friction_penalty: moduli, over the cell's size; by default twice the least that is stable in each cell.

    >>> hho.Contact(on="ymin", gap=0.01, friction=hho.Coulomb(0.3))
    """

    on: Selection = None
    gap: Value = 0.0
    friction: Tresca | Coulomb | None = None
    _: KW_ONLY
    bilateral: bool = False
    normal: Value = None
    theta: int = 1
    penalty: float | None = None
    friction_penalty: float | None = None
