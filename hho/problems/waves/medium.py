"""What waves travel in: the coefficients in each cell, and the local operators in orthonormal cell bases.

Cell unknowns have shape (n_cells, 1, c nc) and face unknowns (n_faces, 1, c nf), by component. The mass matrix is the
mean density times the identity. K is the matrix of the full gradient's energy. The stabilization S has a "second-order"
form, which acts on the displacement, and the forms "1" and "1/h", which act on the velocity in Runge-Kutta schemes.
In the book those schemes have the latter alone, so that nothing holds the motions that K leaves free, and they creep
under a steady load. By default they have both.
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Floats, Indices
from ...kernels.condensation import apply_local
from ...kernels.lanes import empty_lanes, pack, unpack
from ...kernels.monomials import dimension
from ...kernels.waves import WaveOperators, build_operators, elastic_forces, stiffness_matrices
from ...runtime.memory import require_memory
from ...runtime.threads import run_all
from ...space.diffusion_form import DiffusionForm
from ...space.discretization import Batch, allocate
from ...space.quadrature import one
from ...system.cells import Unknowns, zeros
from ...system.oscillator import firmness
from ..solid.form import SolidForm, unit_form
from .substance import Substance

# Stiffer faces relax faster. This much more viscosity slows them down again, and gives back the book's explicit step.
_AGAINST_SPRINGS = 1.5
# Frequencies come out too low at a weight of 1. This one cuts the error tenfold.
_ACOUSTIC_WEIGHT = 6.0


class Medium:
    _firmness: Floats | float = 1.0

    def __init__(self, substance: Substance, weight: float | None) -> None:
        self.substance, self.weight, self._whole = substance, weight, substance.whole
        self.domain, _, self.shape, self.mu, self.lam, self.density = substance[:6]
        domain, self.components = self.domain, self.shape[0] if self.shape else 1
        d, nc = domain.mesh.dim, domain.cell_size
        self.batches = self._whole.batches if self._whole else domain.batches_of(domain.order, self.components)

        def sizes(batch: Batch) -> tuple[int, int, int]:
            by_axis = domain.local_size(batch) if domain.has_tables[batch.cells[0]] else dimension(d, domain.degree - 1)
            return batch.n_faces * domain.face_size, 0 if self._whole else by_axis, dimension(d, domain.degree)

        rows = allocate(self.batches, lambda batch: (sizes(batch)[0] + d * sizes(batch)[1], nc))
        self.to_monomials = np.empty((domain.mesh.n_cells, nc, nc))
        constants = np.column_stack([self.mu, self.lam, 1 / self.density])[:, :, None]
        self.operators = [
            WaveOperators(
                np.arange(b.n_blocks),
                own_rows,
                empty_lanes(b.n_blocks, b.n_faces, d + 1),
                pack(constants[b.cells]),
                empty_lanes(b.n_blocks, b.n_faces, 0),
                empty_lanes(b.n_blocks, 0, 0),
                sizes(b),
            )
            for b, own_rows in zip(self.batches, rows, strict=True)
        ]
        volumes = substance.uneven_density
        volumes = domain.volume_moments(2 * domain.cell_degree)[:, None] if volumes is None else volumes
        domain.for_batches(
            lambda i, b: build_operators(
                domain.geometry,
                domain.basis,
                volumes,
                b.cells,
                *self.operators[i][1:3],
                self.to_monomials,
                domain.scratch(b),
            ),
            self.batches,
        )
        if whole := self._whole:
            require_memory(
                8 * sum(len(b.cells) * (self.components * domain.local_size(b)) ** 2 for b in self.batches),
                "storing the local matrices",
            )
            self.operators = run_all(
                lambda i: self.operators[i]._replace(
                    matrices=pack(self._in_own_basis(self.batches[i], whole.matrices(i)))
                ),
                range(len(self.batches)),
            )
        self._has_springs = weight is None and domain.cell_degree > domain.degree
        if self._has_springs:
            self.operators = [
                o._replace(springs=self._springs(b, o)) for b, o in zip(self.batches, self.operators, strict=True)
            ]

    def with_weight(self, weight: float | None) -> Medium:
        """The medium in which a checkpoint was computed."""
        return self if weight == self.weight else Medium(self.substance, weight)

    def for_vibrations(self) -> Medium:
        """With the default stabilization that gives the best frequencies."""
        domain = self.domain
        if self.weight is None and not self.shape:
            return self.with_weight(_ACOUSTIC_WEIGHT)
        if (factors := firmness(domain, self.weight)) is None:
            return self
        other = copy.copy(self)
        other._firmness = factors
        vars(other).pop("_second_order_matrices", None)
        return other

    def _default_weights(self, batch: Batch) -> Floats:
        """(cells, m, d, d)"""
        form = self.forms[False]
        rows = self.domain.incidence.offsets[batch.cells, None] + np.arange(batch.n_faces)
        return form.face_weights.tensors(None)[rows] * self.domain.girths[batch.cells, None, None, None]

    def _springs(self, batch: Batch, operators: WaveOperators) -> Floats:
        """The second-order stabilization of mixed order, as the kernels take it."""
        factors, d = self.stabilization_factors("second-order")[batch.cells, None, None], self.domain.mesh.dim
        if not self.shape:
            return pack(factors * unpack(operators.faces, len(batch.cells))[:, :, -1:])
        first, second = (np.append(np.arange(d), others) for others in np.triu_indices(d, 1))
        return pack(factors * self._default_weights(batch)[:, :, first, second])

    def zeros(self) -> Unknowns:
        return zeros(self.domain, self.components)

    def tested(self, moments: Floats) -> Floats:
        """From integrals against the monomials to those against the orthonormal basis."""
        return (moments.reshape(len(moments), self.components, -1) @ self.to_monomials).reshape(len(moments), 1, -1)

    def monomial_coefficients(self, cell_values: Floats) -> Floats:
        """(n_cells, c, nc)"""
        return cell_values.reshape(len(cell_values), self.components, -1) @ self.to_monomials.swapaxes(1, 2)

    def from_monomials(self, coefficients: Floats) -> Floats:
        by_component = coefficients.reshape(len(coefficients), self.components, -1)
        solved = np.asarray(np.linalg.solve(self.to_monomials, by_component.swapaxes(1, 2)), float)
        return solved.swapaxes(1, 2).reshape(len(coefficients), 1, -1)

    def stabilization_factors(self, form: str) -> Floats:
        """In each cell: of 1 / h for the "second-order" form and for "1/h", and of 1 for "1"."""
        weight = 1.0 if self.weight is None else self.weight
        if form == "second-order":
            return weight * self._firmness * self.mu * (2 if self.shape else 1)
        extent = np.linalg.norm(np.ptp(self.domain.share.whole.core.bounds, axis=0))
        if self.shape and self.weight is None:
            weight = _AGAINST_SPRINGS
        return weight * np.sqrt(self.density * self.mu) * (extent if form == "1/h" else 1.0)

    def _impedances(self, form: SolidForm, cells: Indices, normals: Floats) -> Floats:
        """The square root of the density times the acoustic tensor n . C n."""
        d, tangents = self.components, form.tangents_at_rest()[cells]
        squares, axes = np.linalg.eigh(np.einsum("naibj,ni,nj->nab", tangents[:, :d, :d, :d, :d], normals, normals))
        return axes * np.sqrt(self.density[cells, None] * squares)[:, None] @ axes.swapaxes(1, 2)

    def dashpots(self, faces: np.ndarray, is_wide: bool) -> Floats:
        """The impedance (faces, c, c) of plane waves along the normal of boundary faces, or its wide form."""
        domain, c = self.domain, self.components
        cells, normals = domain.mesh.face_cells[faces, 0], domain.mesh.face_normals[faces]
        shear, pressure = (
            np.sqrt(self.density * modulus)[cells, None, None] for modulus in (self.mu, self.lam + 2 * self.mu)
        )
        if self._whole and self._whole.form:
            impedances = self._impedances(self._whole.form, cells, normals)
            if not is_wide:
                return impedances
            masses = domain.face_mass(faces, one, 2 * domain.degree)[:, 0]
            return np.einsum("nab,nrs->narbs", impedances, masses).reshape(len(faces), *[c * domain.face_size] * 2)
        unit, along = np.eye(c), normals[:, :, None] * normals[:, None]
        if is_wide:
            unit = np.kron(unit, domain.face_mass(faces, one, 2 * domain.degree)[:, 0]).astype(float)
            along = domain.normal_moments(faces, 2).reshape(len(faces), *along.shape[1:], *[domain.face_size] * 2)
            along = along.swapaxes(2, 3).reshape(len(faces), *[domain.mesh.dim * domain.face_size] * 2)
        return shear * unit + ((pressure - shear) * along if self.shape else 0)

    def forces(self, u: Unknowns, is_second_order: bool) -> tuple[Floats, Floats]:
        """The forces of a displacement on the cells, and minus those on each side of the faces."""
        if not self._has_springs and (is_second_order or self.weight is None):
            return self._forces_by(apply_local, self._second_order_matrices, u)
        return self._forces_by(elastic_forces, self.operators, u)

    def strain_forces(self, u: Unknowns) -> tuple[Floats, Floats]:
        """As `forces`, without any stabilization."""
        slack = [own._replace(springs=empty_lanes(*own.faces.shape[:2], 0)) for own in self.operators]
        return self._forces_by(elastic_forces, slack, u)

    def _forces_by(self, kernel: Any, tables: list[Any], u: Unknowns) -> tuple[Floats, Floats]:
        domain, out = self.domain, (np.empty_like(u.cells), np.zeros((len(u.faces), 2, *u.faces.shape[1:])))

        def add(index: int, batch: Batch) -> None:
            kernel(tables[index], domain.incidence, batch.cells, (*u,), out, domain.scratch(batch, 0, self.components))

        domain.for_batches(add, self.batches)
        return out

    @cached_property
    def ones(self) -> Floats:
        """(n_cells, nc): the function 1."""
        return np.asarray(np.linalg.inv(self.to_monomials)[:, :, 0], float)

    @cached_property
    def _second_order_matrices(self) -> list[Floats]:
        return run_all(lambda index: pack(self.local_matrices(index, "second-order", 1.0)), range(len(self.batches)))

    @cached_property
    def forms(self) -> dict[bool, Any]:
        """By whether the stabilization has unit lengths. Their material is one that gives it the factor 1."""
        form_on = unit_form if self.shape else DiffusionForm.of
        return {False: form_on(self.domain), True: form_on(self.domain.with_unit_lengths())}

    def stabilization(self, batch: Batch, kind: str) -> Floats:
        """S in one of its forms, as (cells, N, N) in the kernels' order."""
        form = self.forms[kind == "1"]
        if self.shape:
            S = form.stabilization_matrices(batch, None if self.weight is None and kind == "second-order" else 1.0)
        else:
            S = form.operators(batch).stabilization
        return self._in_own_basis(batch, S * self.stabilization_factors(kind)[batch.cells, None, None])

    def _in_own_basis(self, batch: Batch, A: Floats) -> Floats:
        """Matrices (cells, N, N) on the monomials, which are overwritten."""
        change, nc = self.to_monomials[batch.cells], self.domain.cell_size
        for rows in (slice(a * nc, (a + 1) * nc) for a in range(self.components)):
            A[:, :, rows] = A[:, :, rows] @ change
            A[:, rows] = change.swapaxes(1, 2) @ A[:, rows]
        return A

    def _stiffness(self, index: int) -> Floats:
        """K on batches[index], as (cells, N, N) in the kernels' order."""
        batch, c = self.batches[index], self.components
        if self._whole:
            return unpack(self.operators[index].matrices, len(batch.cells))
        blocks = empty_lanes(batch.n_blocks, *[c * self.domain.local_size(batch)] * 2)
        stiffness_matrices(self.operators[index], c, blocks, self.domain.scratch(batch, 0, c))
        return unpack(blocks, len(batch.cells))

    def local_matrices(self, index: int, form: str, stiffness: float) -> Floats:
        """S in the given form, plus `stiffness` times what else acts on the displacement, on batches[index]."""
        A = self.stabilization(self.batches[index], form) + stiffness * self._stiffness(index)
        if form != "second-order" and self.weight is None:
            A += stiffness * self.stabilization(self.batches[index], "second-order")
        return A
