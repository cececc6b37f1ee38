"""The energy balance of a run. Each work is summed over the stages by the trapezoidal rule."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....system.cells import Unknowns
from ..assembly import Evaluation
from ..contact.term import Contacts
from ..equations import Equations
from ..equilibrium import Equilibrium
from .inertia import Carried, Inertia
from .viscosity import Viscosity

Effort = tuple[Floats, Floats]
"""Forces, and the places along which they work."""


class EnergyBalance(NamedTuple):
    """initial + work = kinetic + stored + damped + friction + lost

    >>> *_, last = hho.Solid(space, steel, density=7.85e-9).motion(1e-6, 2e-6, velocity=(1, 0))
    >>> last.balance.kinetic, last.balance.lost
    """

    initial: float
    """The kinetic and stored energy at the start."""
    work: float
    """Of the loads, foundations, moving supports and obstacles, and of a thermal strain, since then."""
    kinetic: float
    """With that of the masses on rigid groups."""
    stored: float
    """It includes what the laws have dissipated by yielding or creeping."""
    damped: float
    """What Rayleigh's damping has taken."""
    friction: float
    """What friction has taken."""

    @property
    def lost(self) -> float:
        """The rest, which the scheme has taken from motions that are too fast for its steps."""
        return self.initial + self.work - self.kinetic - self.stored - self.damped - self.friction


class Works(NamedTuple):
    """The sums so far."""

    initial: float = 0.0
    work: float = 0.0
    internal: float = 0.0  # the first stored energy, and the work of the laws since then
    damped: float = 0.0
    friction: float = 0.0


class Efforts(NamedTuple):
    """The forces at one time, each with the place along which it works. All but the drag are this rank's."""

    t: float
    u: Unknowns
    outer: Unknowns  # the loads and reactions, and what the terms add to them but for contact and inertia
    internal: Unknowns
    place: Carried
    drag: Carried  # before it is multiplied by the mass
    viscous: list[Effort]  # by group
    contact: list[Effort]  # the whole force, the friction, and the push of the obstacle

    @classmethod
    def of(
        cls,
        equations: Equations,
        state: Equilibrium,
        evaluation: Evaluation,
        loads: Unknowns,
        place: Carried,
        drag: Carried,
    ) -> Efforts:
        forces, notes = evaluation.forces, evaluation.notes
        internal = Unknowns(forces.cells, equations.outer_forces(forces) - forces.sides.sum(axis=1))
        outer = Unknowns(loads.cells, internal.faces - notes.get(Inertia, 0.0))
        viscous = [effort for _, effort in sorted(notes[Viscosity].items())]
        return cls(state.t, state.u, outer, internal, place, drag, viscous, notes.get(Contacts, []))


def _doubled_works(first: list[Effort], last: list[Effort]) -> list[float]:
    return [float(np.vdot(f + g, y - x)) for (f, x), (g, y) in zip(first, last, strict=True)]


def with_stage(works: Works, inertia: Inertia, equations: Equations, first: Efforts, last: Efforts) -> Works:
    change = last.u.plus(-1, first.u)
    doubled = [change.dot(first.outer.plus(1, last.outer)), change.dot(first.internal.plus(1, last.internal))]
    doubled.append(sum(_doubled_works(first.viscous, last.viscous)))
    contact = _doubled_works(first.contact, last.contact) or [0.0] * 3
    outer, internal, viscous, touching, rubbing, pushing = equations.ranks.sum(np.array(doubled + contact)) / 2
    dragged = inertia.product(first.drag.plus(1, last.drag), last.place.plus(-1, first.place)) / 2
    gains = 0.0, outer - touching + pushing, internal - viscous, viscous + dragged, -rubbing
    return Works(*(float(so_far + gain) for so_far, gain in zip(works, gains, strict=True)))
