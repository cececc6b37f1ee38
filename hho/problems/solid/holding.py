"""What holds a solid against rigid motions, and which of those it may keep."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...errors import InputError, SolverError
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.rigid import Freedom, Restraints, require_held
from .floating import Floating
from .form import SolidForm

_BALANCED, _STILL_BALANCED = 1e-3, 2e-2  # the resultant of the loads on a free body, over the sum of their sizes


class Holding:
    """more: gives the restraints of the terms. A body that `has_mass` needs none."""

    def __init__(
        self, form: SolidForm, boundary: Boundary, may_float: bool, has_mass: bool, more: Callable[[], list[Restraints]]
    ) -> None:
        self._form, self._boundary, self._may_float, self._has_mass, self._more = (
            form,
            boundary,
            may_float,
            has_mass,
            more,
        )

    @cached_property
    def supports(self) -> Restraints:
        """Those that never let go."""
        return self._boundary.restraints()

    def _freedom(self, restraints: Restraints | None = None) -> Freedom:
        """By default, under all that can hold the body."""
        return Freedom(self._form.domain, self._boundary.bodies, restraints or self.supports.joined(*self._more()))

    @cached_property
    def floating(self) -> Floating | None:
        """Of the rigid motions that are free and are allowed to be."""
        if self._has_mass or not (self._may_float or self._boundary.pairings):
            return None
        if not (freedom := self._freedom()).motions.any():
            return None
        domain = self._form.domain
        return Floating(self._boundary, freedom, self._form.moduli()[0] * domain.girths / domain.thicknesses)

    def loose_motion(self, restraints: Restraints) -> str | None:
        """How the body can move under these restraints, beside the ways in which it floats."""
        freedom = self._freedom(restraints)
        floats = 0 if self.floating is None else np.count_nonzero(self.floating.motions.any(axis=(2, 3)))
        return freedom.complaint() if np.count_nonzero(freedom.motions.any(axis=1)) > floats else None

    @cached_property
    def may_come_loose(self) -> bool:
        return not self._has_mass and self.loose_motion(self.supports) is not None

    def require_held(self) -> None:
        if not (self._may_float or self._has_mass):
            motion = self._freedom().complaint(may_translate=bool(self._boundary.pairings))
            require_held(motion, ", or pass floating=True if its loads are in balance")

    def require_balance(self, loads: Unknowns, t: float, u: Unknowns | None = None) -> None:
        """Of a free body at rest, or once it has moved by u and its loads have turned or kept their direction."""
        allowed = _BALANCED if u is None else _STILL_BALANCED
        if self.floating is not None and (cause := self.floating.imbalance(loads, loads, u, allowed)):
            raise InputError(f"at t = {t:.6g}, {cause}") if u is None else SolverError(f"{cause} once it has deformed")
