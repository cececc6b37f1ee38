"""What the problems need of a solution beside its public methods."""

from __future__ import annotations

from typing import Any

from ..arrays import Floats
from ..space.field import CellPolynomial
from .boundary import Boundary


class SolutionCore:
    """`u.core` makes this view anew at each use. Its arrays are those of this rank's cells and faces."""

    def __init__(self, u: Any) -> None:
        self._u = u
        self.boundary: Boundary = u._boundary
        self.domain = domain = self.boundary.domain
        self.mesh, self.share, self.ranks = domain.mesh, domain.share, domain.ranks
        self.faces: Floats = u._face_values
        self.quantity, self.places, self.write = u._quantity, u._places, u._write
        self.reaction_forces, self.total = u._reaction_forces, u._total

    @property
    def cells(self) -> Floats:
        return self._u._cell_values

    @property
    def potential(self) -> CellPolynomial:
        return self._u._potential

    @property
    def resolved_traction(self) -> float:
        return self._u._resolved_traction

    @property
    def errors(self) -> Any:
        return self._u._errors
