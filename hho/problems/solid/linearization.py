"""What an evaluation of a solid's equations is given beside the unknowns."""

from __future__ import annotations

from typing import Any, NamedTuple

from ...arrays import Floats
from ...solvers.face_matrix import Layout
from .answers import Answer
from .stabilization import Refit, Stabilization

States = list[Floats | None]
"""The law's state at the points of each group, and then any other memory; None is the state at rest."""


class Frozen(NamedTuple):
    """What the equations depend on beside the unknowns."""

    t: float
    states: States  # at the start of the step
    stabilization: Stabilization
    obstacle: Any = None  # of contact, as its functions were read for this time
    temperature: Floats | None = None  # as `heating` gives it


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
    regularization: float = 0.0
    """The share of the stabilization that the tangent gets if the equations have none."""
    before: dict[int, Answer] | None = None
    """The geometric stiffness is that of the stresses which these answers predict."""
    smoothing: float = 0.0
    """See `Law.smoothed`. It changes the forces too. Laws that cannot be smoothed are damped by as much."""
    damping: float = 0.0
    """See `SolidForm.damped`."""
    refit: Refit = Refit.NONE
    is_for_stability: bool = False
    """The laws give their symmetric part. Those of small strain are damped a trace, so perfect plasticity passes."""


FORCES_ONLY = Linearization(None)
