"""The conditions of a diffusion problem, with what they add to its matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...space.discretization import Discretization
from ...system.boundary import Boundary
from ...system.conditions import Dirichlet, Neumann, Periodic, PointForce, Radiation, Robin, checked_conditions
from .curved import CurvedSide
from .exchange import Exchange, is_exchange, stand_in


def diffusion_conditions(conditions: Any) -> tuple[Any, ...]:
    return checked_conditions(conditions, (Dirichlet, Neumann, Robin, Periodic, PointForce, Radiation), "Diffusion")


class Sides(Boundary):
    _adds_fluxes = False

    def __init__(self, domain: Discretization, conditions: Any, rule_degree: int, is_timed: bool = False) -> None:
        given = diffusion_conditions(conditions)
        placed = tuple(map(stand_in, given))
        super().__init__(domain, placed, (), rule_degree, "plain" if is_timed else None, takes_points=True)
        originals = dict(zip(placed, given, strict=True))
        self.exchanges = [
            Exchange(domain, originals[p.condition], p.faces, rule_degree, is_timed)
            for p in self.placements
            if is_exchange(originals.get(p.condition))
        ]
        self.robin = self.springs()
        self.curved = CurvedSide(domain, domain.cut, self.placements) if domain.cut and domain.n_curved_faces else None
        if len(self.of_kind(Dirichlet)) > 1:
            self.prescribed()

    def gives_same_matrix(self, other: Sides) -> bool:
        pairs = list(zip(self.robin, other.robin, strict=True))
        if self.curved and other.curved:
            pairs.append((self.curved.robin_moments, other.curved.robin_moments))
        differs = self.domain.ranks.any(not all(np.array_equal(*pair) for pair in pairs))
        return self.has_same_unknowns(other) and not differs
