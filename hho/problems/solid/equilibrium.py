"""What a load step starts from and ends with."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...arrays import Floats
from ...errors import SolverError
from ...system.cells import Unknowns
from .equations import Equations
from .linearization import Frozen, Linearization, States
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
    pace: float = math.inf  # the length for the next step, if the laws know the time and have taken one
    released: Floats | None = None  # (n_cells, 2): the work lost as the stabilization relaxed, and its unrelaxed energy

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


Outcome = tuple[Equilibrium, SolverError | None]
"""The state that was asked for; or else the last one on the way there, and why the next failed."""
Equilibria = Iterator[Outcome]


def at_rest(equations: Equations) -> Equilibrium:
    frozen = equations.at_rest()
    return Equilibrium.under(frozen, equations.zeros(), frozen.states, 0.0, 0.0)._replace(is_stable=True)


def is_balanced(equations: Equations, state: Equilibrium, tolerance: float) -> bool:
    """Whether a state solves these equations at its own time. It need not, if it comes from another problem."""
    u = state.u
    frozen = equations.frozen(state.t, state.old_states, state.stabilization, state.frozen.dt)
    evaluation = equations.evaluate(u, frozen, Linearization(None, equations.step_to(u, state.t)))
    residual = equations.residual(u, evaluation, equations.loads(state.t))
    return residual.size <= max(1e-6, 100 * tolerance) * max(state.force_scale, residual.scale) + residual.round_off()
