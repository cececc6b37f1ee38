"""What an evaluation of a solid's equations is given beside the unknowns."""

from __future__ import annotations

from enum import Enum, auto
from typing import Any, NamedTuple

from ...arrays import Floats
from ...solvers.face_matrix import Layout
from .answers import Answer
from .stabilization import Refit, Stabilization

States = list[Floats | None]
"""The law's state at the points of each group, and then the memory of the terms; None is the state at rest."""
REGULARIZATION_AT_REST = 1e-2


class Frozen(NamedTuple):
    """What the equations depend on beside the unknowns."""

    t: float
    states: States  # at the start of the step
    stabilization: Stabilization
    readings: dict[type, Any]  # what `Term.read` gave for this time, by the class of the term
    temperature: Floats | None = None  # as `heating` gives it
    dt: float = 0.0  # the time that has passed since `states`


class Purpose(Enum):
    """What a tangent is for."""

    EQUILIBRIUM = auto()
    STABILITY = auto()
    """The laws give their symmetric part. Those of small strain are damped a trace, so perfect plasticity passes."""
    VIBRATION = auto()
    """The laws and the contacts give their symmetric part."""


class Aids(NamedTuple):
    """How a tangent departs from the exact one, to help Newton's method."""

    regularization: float = 0.0
    """The tangent gets this share of the stabilization if the equations have none."""
    before: dict[int, Answer] | None = None
    """The geometric stiffness is that of the stresses which these answers predict."""
    smoothing: float = 0.0
    """Yield surfaces are blurred by this share, which changes the forces too. Other laws are damped by as much."""
    damping: float = 0.0
    """See `SolidForm.damped`."""


class Linearization(NamedTuple):
    """Which tangent is wanted. By default it is the exact one."""

    layout: Layout | None
    """Of the matrix. It is None if only the forces are wanted."""
    step: Floats | None = None
    """A change of the face values, which enters the forces linearly."""
    warming: Floats | None = None
    """A rise of the temperature, which enters the forces linearly."""
    since: float | None = None
    """The time at which the body was in equilibrium. Loads that follow it have the stiffness of that time."""
    aids: Aids = Aids()
    refit: Refit = Refit.NONE
    purpose: Purpose = Purpose.EQUILIBRIUM


FORCES_ONLY = Linearization(None)
