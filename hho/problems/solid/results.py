"""Stresses and other results of a law, at the quadrature points and as polynomials in the cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Floats, Indices
from ...kernels.monomials import dimension
from ...materials.creep import Creep
from ...materials.law import cauchy_stress
from ...materials.von_mises import VonMises
from ...runtime.threads import run_all
from ...space.field import CellPolynomial
from ...space.quadrature import polynomial_values
from ...system.cells import Unknowns
from .form import SolidForm
from .linearization import States
from .point_rules import point_rule, projections, real_points
from .stresses import von_mises

PLASTIC, CREEP = 9, 13  # the rows of these strains in `LawResults.projections`


def logarithmic_strain(gradient: Floats) -> Floats:
    """ln(F^T F) / 2, for displacement gradients (n, d, d)."""
    transposed = gradient.swapaxes(1, 2)
    stretches, axes = np.linalg.eigh(gradient + transposed + transposed @ gradient)
    return axes * (0.5 * np.log1p(stretches))[:, None] @ axes.swapaxes(1, 2)


@dataclass(frozen=True)
class PointResults:
    """Results at the n quadrature points where the law is evaluated, cell after cell.

    >>> state.quadrature.von_mises.max()
    """

    points: Floats
    """(n, dim), in the undeformed body."""
    weights: Floats
    """(n,), all positive."""
    cells: Indices
    """(n,)"""
    stress: Floats
    """(n, 3, 3): Cauchy's, with the component across the plane in 2D."""
    plastic_strain: Floats
    """(n,): the equivalent plastic strain; 0 outside `VonMises` materials."""
    state: Floats
    """(n, size): the law's state, padded with zeros where materials differ in its size."""
    creep_strain: Floats
    """(n,): the equivalent creep strain; 0 outside `Creep` materials."""

    @property
    def von_mises(self) -> Floats:
        """(n,)"""
        return von_mises(self.stress)


def joined(parts: list[PointResults]) -> PointResults:
    """In the order of the cells."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([part.cells for part in parts]), kind="stable")
    return PointResults(*(np.concatenate([vars(part)[name] for part in parts])[order] for name in vars(parts[0])))


def hooke_stress(form: SolidForm, u: Unknowns, displacement_gradient: Floats) -> Floats:
    """2 mu eps(U) + lam tr(G) I as coefficients (n_cells, 9, monomials), from those of grad U (n_cells, d, d, .)."""
    (mu, lam), d = form.moduli(), form.domain.mesh.dim
    stress = np.einsum("n,nccm,ab->nabm", lam, form.gradients(u), np.eye(3))
    stress[:, 2, 2] *= not form.materials.is_plane_stress
    stress[:, :d, :d] += mu[:, None, None, None] * (displacement_gradient + displacement_gradient.swapaxes(1, 2))
    return stress.reshape(len(stress), 9, -1)


def thickness_strain(mu: Floats, lam: Floats, gradients: Floats) -> Floats:
    """Of Hooke's law in plane stress, from the lam of the plane and the coefficients (n_cells, 3, 3, .) of G."""
    return -(lam / (2 * mu))[:, None] * (gradients[:, 0, 0] + gradients[:, 1, 1])


class LawResults:
    """Point results, their L2 projections on P^k (n_cells, 14, monomials), and the law's energy in each cell.

    The projections are of the stress, the plastic strain, the last column of the displacement gradient, and the
    creep strain.
    The projection keeps the stress as smooth as the method sees it, also when the material is nearly incompressible.
    """

    def __init__(
        self,
        form: SolidForm,
        u: Unknowns,
        old: States,
        states: States,
        stress: Floats | None,
        temperature: Floats | None = None,
        is_mixed: bool = False,
        dt: float = 0.0,
    ) -> None:
        domain, gradients, self._form, self._old = form.domain, form.empty_gradients(), form, old
        size = max(len(material.initial_state) for material in form.materials.laws)
        self.projections = np.zeros((domain.mesh.n_cells, 14, dimension(domain.mesh.dim, domain.degree)))
        self.energies = np.zeros(domain.mesh.n_cells)

        def measure(index: int) -> list[np.ndarray]:
            group = form.groups[index]
            cells, material, kept = group.batch.cells, group.material, states[index]
            samples = group.points or point_rule(domain, cells, 2 * domain.degree)
            values, state = np.zeros((15, samples.x.shape[1])), np.zeros((size, samples.x.shape[1]))
            if stress is not None:
                values[:9] = polynomial_values(samples.xi, cells, stress, domain.degree)
            elif response := form.respond(group, u, old[index], gradients, True, temperature, None, is_mixed, dt=dt):
                P, H = (np.moveaxis(array.reshape(3, 3, -1), 2, 0) for array in (response.stress, response.gradient))
                values[:9] = (cauchy_stress(P, H) if material.finite_strain else P).reshape(-1, 9).T
                kept = response.old_state if kept is None else kept
                values[10:13] = H[:, :, 2].T
                state[: len(kept)], values[14] = kept.reshape(len(kept), state.shape[1]), response.energy.ravel()
                values[PLASTIC] = state[0] if isinstance(material, VonMises) else 0.0
                values[CREEP] = state[0] if isinstance(material, Creep) else 0.0
            self.projections[cells], real = projections(samples, values[:14], domain.degree), real_points(samples)
            energies = values[14].reshape(samples.weights.shape[1:]) * samples.weights[0]
            self.energies[cells] = energies.sum(axis=1).ravel()[: len(cells)]
            columns = (
                samples.x.T,
                samples.weights.ravel(),
                samples.cells(),
                values[:9].T.reshape(-1, 3, 3),
                values[PLASTIC],
                state.T,
                values[CREEP],
            )
            return [column[real] for column in columns]

        columns = [np.concatenate(parts) for parts in zip(*run_all(measure, range(len(form.groups))), strict=True)]
        order = np.argsort(columns[2], kind="stable")
        self.points = PointResults(*(column[order] for column in columns))

    def _largest_in_cells(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, np.searchsorted(self.points.cells, np.arange(len(self.energies))))

    @cached_property
    def peaks(self) -> Floats:
        """The largest von Mises stress at the points of each cell."""
        return self._largest_in_cells(self.points.von_mises)

    @cached_property
    def overstresses(self) -> Floats:
        """For each cell, 1 or else the most that a point has over the yield stress, which is not Cauchy's stress."""
        at, shares = self.points, np.ones(len(self.points.cells))
        for number, material in enumerate(self._form.materials.laws):
            if isinstance(material, VonMises) and material.finite_strain:
                own = np.flatnonzero(self._form.materials.law_of[at.cells] == number)
                if len(own):
                    law: Any = self._form.materials.at(number, at.points[own].T, at.cells[own].copy)
                    shares[own] = von_mises(at.stress[own]) / law.largest_stress(at.plastic_strain[own])
        return np.maximum(self._largest_in_cells(shares), 1.0)

    @cached_property
    def old_states(self) -> CellPolynomial:
        """The L2 projections of the states that the step started from."""
        form, domain = self._form, self._form.domain
        fits = np.zeros((domain.mesh.n_cells, self.points.state.shape[1], dimension(domain.mesh.dim, domain.degree)))
        for (batch, material, samples, _), state in zip(form.groups, self._old, strict=False):
            if samples is not None and len(rest := material.initial_state):
                values = np.outer(rest, np.ones(samples.x.shape[1])) if state is None else state.reshape(len(rest), -1)
                fits[batch.cells, : len(rest)] = projections(samples, values, domain.degree)
        return CellPolynomial(domain, fits, domain.degree)
