"""What every scheme in time takes and gives."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ...arrays import Floats, Indices
from ...system.cells import Unknowns


class Motion(NamedTuple):
    """Displacement and velocity in orthonormal bases. Only Newmark's scheme keeps v.faces, and only at dashpots."""

    u: Unknowns
    v: Unknowns


class Integrator(Protocol):
    def start(self, motion: Motion, t: float) -> None: ...

    def step(self, t: float) -> float:
        """Go from t to t + dt, and return the kinetic energy."""

    def motion(self) -> Motion:
        """The present state, in arrays that later steps leave alone."""

    def cell_values(self, cells: Indices) -> tuple[Floats, Floats]:
        """The displacement and velocity (cells, c, nc) in a few cells."""
