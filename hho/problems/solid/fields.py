"""The strain and the stress of a solid in equilibrium, anywhere in this rank's cells."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...arrays import Floats, Indices
from ...errors import InputError
from ...materials.law import Law
from ...materials.von_mises import VonMises
from ...materials.wrappers import mechanical_gradient, thermal_strain
from ...space.field import CellPolynomial
from .equilibrium import Equilibrium
from .form import SolidForm
from .results import PLASTIC, LawResults, hooke_stress, logarithmic_strain, thickness_strain
from .stresses import deviator, von_mises


class SolidFields:
    def __init__(self, form: SolidForm, equilibrium: Equilibrium) -> None:
        self._form, self._domain, self._equilibrium = form, form.domain, equilibrium

    @cached_property
    def strained(self) -> CellPolynomial:
        """The reconstruction that the stress belongs to. In thin cells it is not the one that is shown."""
        return CellPolynomial(self._domain, self._form.displacements(self._equilibrium.u), self._domain.degree + 1)

    @cached_property
    def _hooke_stress(self) -> Floats | None:
        if self._form.gradient != "potential":
            return None
        d, slopes = self._domain.mesh.dim, self.deformation.coefficients
        return hooke_stress(self._form, self._equilibrium.u, slopes.reshape(len(slopes), 3, 3, -1)[:, :d, :d])

    @cached_property
    def law(self) -> LawResults:
        state = self._equilibrium
        step = state.temperature, state.stabilization.is_mixed, state.frozen.dt
        return LawResults(self._form, *state[1:4], self._hooke_stress, *step)

    @cached_property
    def stress(self) -> CellPolynomial:
        stress = self.law.projections[:, :9] if self._hooke_stress is None else self._hooke_stress
        return CellPolynomial(self._domain, stress.reshape(len(stress), 3, 3, -1), self._domain.degree)

    @cached_property
    def deformation(self) -> CellPolynomial:
        """The displacement gradient (3, 3) of the law, with the hoop strain or that across the plane."""
        form, d = self._form, self._domain.mesh.dim
        gradients = form.gradients(self._equilibrium.u)
        if form.gradient == "potential":
            if form.materials.is_plane_stress:
                gradients[:, 2, 2] = thickness_strain(form.moduli()[0], form.moduli()[1], gradients)
            gradients[:, :d, :d] = self.strained.gradient.coefficients.reshape(len(gradients), d, d, -1)
        elif form.materials.is_plane_stress:
            gradients[:, :, 2, : self.law.projections.shape[2]] = self.law.projections[:, 10:13]
        return CellPolynomial(self._domain, gradients, form.gradient_degree)

    def strain_in(self, cells: Indices, points: Floats) -> Floats:
        gradient = self.deformation.in_cells(cells, points)
        strain = (gradient + gradient.swapaxes(1, 2)) / 2
        materials = self._form.materials
        is_finite = np.array([law.finite_strain for law in materials.laws])[materials.law_of[cells]]
        strain[is_finite] = logarithmic_strain(gradient[is_finite])
        return strain

    def stress_in(self, cells: Indices, points: Floats) -> Floats:
        """A polynomial overshoots where the material yields, so its deviator is shrunk to what the law allows."""
        stress, materials = self.stress.in_cells(cells, points), self._form.materials
        for number, material in enumerate(materials.laws):
            has_limit = material.may_yield and not material.knows_time
            if has_limit and len(rows := np.flatnonzero(materials.law_of[cells] == number)):
                sizes, law = von_mises(stress[rows]), materials.at(number, points[rows].T, cells[rows].copy)
                limits = self._stress_limits(law, cells[rows], points[rows], sizes)
                rows, excess = rows[sizes > limits], 1 - limits[sizes > limits] / sizes[sizes > limits]
                shrinking = stress[rows] if materials.is_plane_stress else deviator(stress[rows])
                stress[rows] -= excess[:, None, None] * shrinking
        return stress

    def _stress_limits(self, material: Law, cells: Indices, points: Floats, sizes: Floats) -> Floats:
        """For the von Mises stresses `sizes` of the polynomial at these points."""
        if isinstance(material, VonMises):
            return material.largest_stress(self.flow_in(PLASTIC, cells, points)) * self.law.overstresses[cells]
        # Of a user's law only its answers are known: those in the cell, and that for the strain and state at the point.
        limits = self.law.peaks[cells]
        if (high := sizes > limits).any():
            state = self.law.old_states.in_cells(cells[high], points[high])[:, : len(material.initial_state)]
            H = np.moveaxis(self.deformation.in_cells(cells, points), 0, -1)
            temperature, degrees = self._equilibrium.temperature, None
            if temperature is not None:
                heat = CellPolynomial(self._domain, temperature, self._domain.degree).in_cells(cells, points)
                H = mechanical_gradient(material, H, thermal_strain(material, heat.T))
                degrees = self._form.materials.stress_free + heat[high, -1] if material.takes_temperature else None
            try:
                answers = von_mises(material.respond(np.moveaxis(H, -1, 0)[high], state, temperature=degrees).stress)
            except InputError:  # the law refuses a state that is only a fit
                answers = np.array(np.nan)
            limits[high] = np.fmax(limits[high], answers)
        return limits

    def flow_in(self, row: int, cells: Indices, points: Floats) -> Floats:
        """The equivalent strain in that row of the projections."""
        projection = CellPolynomial(self._domain, self.law.projections[:, row], self._domain.degree)
        return np.maximum(projection.in_cells(cells, points), 0.0)
