"""What a load step starts from and ends with."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from ...arrays import Floats
from ...errors import SolverError
from ...system.cells import Unknowns
from .equations import Equations
from .linearization import Frozen, States
from .stabilization import Stabilization


class Equilibrium(NamedTuple):
    """All that the next step needs. Nothing in it is ever changed."""

    t: float
    u: Unknowns
    old_states: States  # those from which `states` were reached
    states: States
    stabilization: Stabilization
    force_scale: float
    previous_t: float  # the time of `old_states`
    is_stable: bool | None = None  # None if that is not known
    heading: float = 0.0  # under arc-length control, the sign of dt along the path
    readings: dict[type, Any] = {}  # noqa: RUF012  (see `Frozen`; it is never changed)
    temperature: Floats | None = None
    turns: dict[int, Floats] | None = None  # of the rigid groups by key, with their whole circles; None at rest
    work: float = 0.0  # the largest of the internal forces along the displacement, so far
    locking: float = 0.0  # the stabilization's share of it

    @classmethod
    def under(cls, frozen: Frozen, u: Unknowns, states: States, force_scale: float, previous_t: float) -> Equilibrium:
        """The unknowns u balance the equations of `frozen`, and leave the laws and terms with these states."""
        state = cls(frozen.t, u, frozen.states, states, frozen.stabilization, force_scale, previous_t)
        return state._replace(readings=frozen.readings, temperature=frozen.temperature)

    @property
    def frozen(self) -> Frozen:
        """With which u is in equilibrium."""
        return Frozen(
            self.t, self.old_states, self.stabilization, self.readings, self.temperature, self.t - self.previous_t
        )


Equilibria = Iterator[tuple[Equilibrium, SolverError | None]]
"""The states of a run. If an error ends them, it comes with the last one."""


def at_rest(equations: Equations) -> Equilibrium:
    frozen = equations.at_rest()
    return Equilibrium.under(frozen, equations.zeros(), frozen.states, 0.0, 0.0)._replace(is_stable=True)
