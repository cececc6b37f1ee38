"""What modes and harmonic loads need of a linear body, whose stiffness K has a stabilization S, and whose mass is M."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Floats, Mask
from ..solvers.statistics import Statistics
from ..space.discretization import Discretization
from .boundary import Boundary
from .cells import Unknowns, zeros

_ON_SIMPLICES = 3.0
ILL_CONDITIONED = "the matrix is too ill-conditioned for double precision"


def firmness(domain: Discretization, weight: float | None) -> Floats | None:
    """For each cell of a solid, a factor on the default stabilization that halves the error of its frequencies."""
    if weight is not None or domain.cell_degree > domain.degree or domain.degree == 1:
        return None
    return np.where(domain.is_simplex, _ON_SIMPLICES, 1.0)


class Energies(NamedTuple):
    """Quadratic forms of a displacement, over all ranks."""

    mass: float
    rounding: float
    """By how much the rounding of the matrices may change u . K u."""
    crossing: float
    """The mass, times the square of the time that the slowest wave takes across a cell for each of its degrees."""

    def are_waves_too_short(self, square: float) -> bool:
        """At omega^2. A wave needs about pi unknowns along its length."""
        return square * self.crossing > 4 * self.mass


class Oscillator(ABC):
    """M = R^T R, and R u is a row that every rank holds whole. Forces are each rank's part of them.

    roots: R^T on each component, (n_cells, nc, nc), or (n_cells, 1, 1) in orthonormal bases.
    """

    state: Callable[[Unknowns, Unknowns, float, float, Unknowns], Any]
    """Makes the state of a displacement and a velocity at a time, under so many times the loads.

    The mass times the last argument is the force of inertia.
    """
    mu: Floats
    lam: Floats
    density: Floats
    weight: float | None  # of the stabilization
    absorbs = False
    doubt = ILL_CONDITIONED
    """Why a mode may have no positive energy."""

    def __init__(self, boundary: Boundary, roots: Floats, solver: str, statistics: Statistics) -> None:
        self.boundary, self.domain, self._roots = boundary, boundary.domain, roots
        self.solver, self.statistics, self.rest = solver, statistics, zeros(boundary.domain, boundary.components)

    @abstractmethod
    def system(self, square: float, damping: float = 0.0) -> Any:
        """K + S - square M + damping C. It has `is_symmetric`, `response` and `count_modes_below`."""

    @abstractmethod
    def rigid_modes(self) -> Unknowns:
        """The motions that take no force."""

    @abstractmethod
    def amplitudes(self) -> tuple[Unknowns, Floats]:
        """The loads, and the prescribed face values."""

    @abstractmethod
    def strain_energy(self, u: Unknowns) -> float:
        """u . K u, over all ranks."""

    @abstractmethod
    def stabilization_forces(self, u: Unknowns) -> Unknowns:
        """S u, for any number of cases."""

    @abstractmethod
    def energy_of_gaps(self, u: Unknowns) -> float:
        """See `estimate.energy_of_gaps`."""

    def stabilized_shares(self, u: Unknowns, squares: Floats) -> Floats:
        """The stabilization's shares of the energies of modes of unit mass. Only round-off makes one negative."""
        return 1 - np.array([self.strain_energy(case) for case in u.cases()]) / squares

    def least_shift(self) -> float:
        """An omega^2 that keeps the matrix of a free body definite, and lies below the first mode of a slender one."""
        domain, ranks = self.domain, self.domain.ranks
        extent = np.linalg.norm(np.ptp(domain.share.whole.core.bounds, axis=0))
        highest = (np.abs(self.lam) + 2 * self.mu) / self.density * (domain.degree + 1) ** 4 / domain.thicknesses**2
        slowest = ranks.min(float((self.mu / self.density).min())) / extent**2
        return float(max(1e-11 * ranks.max(highest.max()), (0.1 if self.solver in ("cg", "petsc") else 1e-4) * slowest))

    def on_dashpots(self, u: Unknowns) -> Array:
        """If the body `absorbs`, the row of its values there, in the units of the square root of C."""
        return np.empty(0)

    def dashpot_forces(self, row: Array) -> Array:
        """C u on the faces, from that row."""
        return self.rest.faces

    def _by_roots(self, cells: Array, roots: Floats) -> Array:
        return (cells.reshape(len(cells), -1, roots.shape[1]) @ roots).reshape(cells.shape)

    def weighed(self, u: Unknowns) -> Array:
        """R u, of shape (p, size)."""
        return self.in_cells(u)

    def in_cells(self, u: Unknowns) -> Array:
        """The part of those rows for the mass of the cells, which comes first."""
        whole = self.domain.share.whole_cells(self._by_roots(u.cells, self._roots))
        return whole.swapaxes(0, 1).reshape(whole.shape[1], len(whole) * whole.shape[2])

    def inertia(self, rows: Array) -> Unknowns:
        """The forces R^T rows."""
        cells = rows.reshape(len(rows), -1, self.rest.cells.shape[2])[:, self.domain.share.cells].swapaxes(0, 1)
        faces = self.rest.faces.repeat(len(rows), axis=1).astype(rows.dtype)
        return Unknowns(np.ascontiguousarray(self._by_roots(cells, self._roots.swapaxes(1, 2))), faces)

    def orthonormal(self, u: Unknowns, pairs: Mask | bool = True) -> Unknowns:
        """In the mass, by Gram and Schmidt's method. Only these pairs of cases are made orthogonal."""
        rows = self.weighed(u)
        return u.combined(np.linalg.inv(np.linalg.cholesky(rows @ rows.T * pairs)).T)

    def energies(self, u: Unknowns) -> Energies:
        """Summed over the cases, such as the real and the imaginary part."""
        domain, masses = self.domain, np.square(self._by_roots(u.cells, self._roots)).sum(axis=(1, 2))
        stiffness = ((domain.degree + 1) / domain.thicknesses) ** 2 / self.density
        rounding = np.finfo(float).eps * masses @ ((np.abs(self.lam) + 2 * self.mu) * stiffness)
        sums = domain.ranks.sum(np.array([masses.sum(), rounding, masses @ (1 / (self.mu * stiffness))]))
        return Energies(*sums.tolist())
