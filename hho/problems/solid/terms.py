"""A solid's equations are a sum of terms. This is what a term may give; each part has a default that adds nothing."""

from __future__ import annotations

from typing import Any

from ...arrays import Floats, Indices
from ...system.cells import Unknowns
from ...system.checkpoint import Archive, Contents
from ...system.constraints import ExtraFaces
from ...system.rigid import Restraints
from .assembly import Assembly


class Term:
    """Every rank has the same terms, in the same order, and calls their methods together."""

    is_linear = True
    """Whether its forces are linear in the displacement, so that one solve is enough."""
    is_smooth = True
    is_conservative = True
    """Whether the symmetric part of the tangent still tells if the body is stable."""
    reads_time = False
    """Whether `add` reads data of the time."""
    has_mass = False
    """A body with a mass needs no supports."""
    has_memory = False
    """If so, the `slot` of the states holds what it remembers from step to step."""
    slot = -1
    extra_faces: tuple[ExtraFaces, Indices] | None = None
    """Unknowns of its own, and the faces that they lie on. They follow those of the faces; one term may have any."""

    def add_loads(self, loads: Unknowns, t: float) -> None:
        """Add the forces that do not depend on the displacement."""

    def add(self, assembly: Assembly) -> None:
        """Add the forces at `assembly.u`, and their tangent."""

    def read(self, t: float) -> Any:
        """Its data at a time. They are read once for each step, and kept in `Frozen.readings` under its class."""

    def motions(self, t: float) -> list[Floats]:
        """What it prescribes at a time, beside loads."""
        return []

    def restraints(self) -> list[Restraints]:
        """How it can hold the body."""
        return []

    def diagnosis(self, assembly: Assembly) -> str | None:
        """Why no equilibrium may lie near `assembly.u`."""
        return None

    def fingerprints(self, t: float) -> list[Floats]:
        """Of those of its data that a resumed run must share, and that the loads do not show."""
        return []

    def stored(self, u: Unknowns, old: Floats | None, new: Floats | None) -> Contents:
        """Its memory before and after the last step, and its own unknowns, for a checkpoint."""
        return {}

    def restored(self, archive: Archive, assembly: Assembly) -> tuple[Floats | None, Floats | None]:
        """Its old and new memory from a checkpoint. It fills in its own unknowns in `assembly.u`."""
        return None, None
