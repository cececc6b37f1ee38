"""Whether the mesh and double precision resolve a vibration, be it a mode or a response."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...system.cells import Unknowns
from .medium import Medium


class Energies(NamedTuple):
    """Quadratic forms of a displacement, over all ranks."""

    mass: float
    strain: float
    """u . K u, without any stabilization."""
    rounding: float
    """By how much the rounding of the matrices may change that."""
    crossing: float
    """The mass, times the square of the time that the slowest wave takes across a cell for each of its degrees."""

    def are_waves_too_short(self, square: float) -> bool:
        """At omega^2. A wave needs about pi unknowns along its length."""
        return square * self.crossing > 4 * self.mass


def work(u: Unknowns, forces: tuple[Floats, Floats]) -> float:
    """This rank's part of that of `Medium.forces`."""
    return u.dot(Unknowns(forces[0], -forces[1].sum(axis=1)))


def energies(medium: Medium, *parts: Unknowns) -> Energies:
    """Summed over the parts, such as the real and the imaginary one."""
    domain = medium.domain
    masses = medium.density * sum(np.einsum("npi,npi->n", u.cells, u.cells) for u in parts)
    stiffness = ((domain.degree + 1) / domain.thicknesses) ** 2 / medium.density
    rounding = np.finfo(float).eps * masses @ ((np.abs(medium.lam) + 2 * medium.mu) * stiffness)
    strain = sum(work(u, medium.strain_forces(u)) for u in parts)
    sums = domain.ranks.sum(np.array([masses.sum(), strain, rounding, masses @ (1 / (medium.mu * stiffness))]))
    return Energies(*sums.tolist())
