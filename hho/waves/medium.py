"""What waves travel in: the coefficients in each cell, and the local operators in orthonormal cell bases.

Cell unknowns have shape (n_cells, 1, c nc) and face unknowns (n_faces, 1, c nf), by component. The mass matrix is the
density times the identity. K is the matrix of the full gradient's energy, and S that of the stabilization.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..discretization import Batch, Discretization, allocate
from ..forms.diffusion import DiffusionForm
from ..forms.solid import Group, SolidForm, Unknowns
from ..kernels.lanes import empty_lanes, pack, unpack
from ..kernels.monomials import dimension
from ..kernels.waves import Operators, build_operators, elastic_forces
from ..materials.elastic import LinearElastic
from ..threads import run_all


class Medium:
    """A scalar field (shape ()) has the energy mu |grad u|^2 / 2, and a displacement (shape (d,)) Hooke's."""

    def __init__(
        self, own: Discretization, shape: tuple[int, ...], mu: Floats, lam: Floats, density: Floats, weight: float
    ) -> None:
        self.own, self.shape, self.mu, self.lam, self.density, self._weight = own, shape, mu, lam, density, weight
        self.components, d, nc = shape[0] if shape else 1, own.mesh.dim, own.cell_size
        self.batches = own.batches_of(own.order, self.components)
        low, nk = dimension(d, own.degree - 1), dimension(d, own.degree)
        rows = allocate(self.batches, lambda batch: (batch.n_faces * own.face_size + d * low, nc))
        self.to_monomials = np.empty((own.mesh.n_cells, nc, nc))
        constants = np.column_stack([mu, lam, 1 / density])[:, :, None]
        self.operators = [
            Operators(
                np.arange(b.n_blocks),
                own_rows,
                empty_lanes(b.n_blocks, b.n_faces, d + 1),
                pack(constants[b.cells]),
                (b.n_faces * own.face_size, low, nk),
            )
            for b, own_rows in zip(self.batches, rows, strict=True)
        ]
        volumes = own.volume_moments(2 * own.cell_degree)[:, None]
        own.for_batches(
            lambda i, b: build_operators(
                own.geometry, own.basis, volumes, b.cells, *self.operators[i][1:3], self.to_monomials, own.scratch(b)
            ),
            self.batches,
        )

    def zeros(self) -> Unknowns:
        own, c = self.own, self.components
        return Unknowns(
            np.zeros((own.mesh.n_cells, 1, c * own.cell_size)), np.zeros((own.mesh.n_faces, 1, c * own.face_size))
        )

    def tested(self, moments: Floats) -> Floats:
        """From integrals (n_cells, c, nc) against the monomials to those against the orthonormal basis."""
        return (moments @ self.to_monomials).reshape(len(moments), 1, -1)

    def monomial_coefficients(self, cell_values: Floats) -> Floats:
        """(n_cells, c, nc)"""
        return cell_values.reshape(len(cell_values), self.components, -1) @ self.to_monomials.swapaxes(1, 2)

    def from_monomials(self, coefficients: Floats) -> Floats:
        solved = np.asarray(np.linalg.solve(self.to_monomials, coefficients.swapaxes(1, 2)), float)
        return solved.swapaxes(1, 2).reshape(len(coefficients), 1, -1)

    def stabilization_factors(self, form: str) -> Floats:
        """In each cell: of 1 / h for the "second-order" form and for "1/h", and of 1 for "1"."""
        if form == "second-order":
            return self._weight * self.mu * (2 if self.shape else 1)
        extent = np.linalg.norm(np.ptp(self.own.share.whole._bounds, axis=0))
        return self._weight * np.sqrt(self.density * self.mu) * (extent if form == "1/h" else 1.0)

    def dashpots(self, faces: np.ndarray) -> Floats:
        """The impedance (faces, c, c) of plane waves along the normal of boundary faces."""
        cells, normals = self.own.mesh.face_cells[faces, 0], self.own.mesh.face_normals[faces]
        shear, pressure = (
            np.sqrt(self.density * modulus)[cells, None, None] for modulus in (self.mu, self.lam + 2 * self.mu)
        )
        return shear * np.eye(self.components) + (
            (pressure - shear) * normals[:, :, None] * normals[:, None] if self.shape else 0
        )

    def forces(self, u: Unknowns) -> tuple[Floats, Floats]:
        """K u on the cells, and minus K u on each side of the faces."""
        own, out = self.own, (np.empty_like(u.cells), np.zeros((len(u.faces), 2, *u.faces.shape[1:])))
        own.for_batches(
            lambda i, b: elastic_forces(
                self.operators[i], own.incidence, b.cells, (u.cells, u.faces), out, own.scratch(b, 0, self.components)
            ),
            self.batches,
        )
        return out

    def solid_form(self, own: Discretization) -> SolidForm:
        """For the reconstructions, which do not depend on the material; its stabilization has the factor 1."""
        return SolidForm(own, "potential", 1.0, LinearElastic(mu=0.5, lam=0.0))

    @cached_property
    def forms(self) -> dict[bool, SolidForm | DiffusionForm]:
        """By whether the stabilization has unit lengths."""
        spaces = {False: self.own, True: self.own.with_unit_lengths()}
        return {
            key: self.solid_form(own) if self.shape else DiffusionForm(own, "potential", 1.0, 1.0, 0.0)
            for key, own in spaces.items()
        }

    def _stabilization(self, batch: Batch, unit_lengths: bool) -> Floats:
        form, nc, c = self.forms[unit_lengths], self.own.cell_size, self.components
        if isinstance(form, SolidForm):
            blocks, u = empty_lanes(batch.n_blocks, *[c * self.own.local_size(batch)] * 2), form.zeros()
            form.linearize(
                Group(batch, form.materials[0], None, False),
                None,
                (*u, None),
                form.empty_forces(u),
                blocks,
                has_law=False,
            )
        else:
            operators = form.empty_operators(batch, batch.n_blocks)
            form.condense(batch, operators=operators)
            blocks = operators.stabilization
        S, change = np.array(unpack(blocks, len(batch.cells))), self.to_monomials[batch.cells]
        for rows in (slice(a * nc, (a + 1) * nc) for a in range(c)):
            S[:, :, rows] = S[:, :, rows] @ change
            S[:, rows] = change.swapaxes(1, 2) @ S[:, rows]
        return S

    def local_matrices(self, index: int, form: str, stiffness: float, stabilization: float) -> Floats:
        """stiffness K + stabilization S on batches[index], as (cells, N, N) in the kernels' order."""
        batch, operators, c, d = self.batches[index], self.operators[index], self.components, self.own.mesh.dim
        (ns, low, nk), nc, n = operators.sizes, self.own.cell_size, len(batch.cells)
        B, normals = (
            unpack(operators.rows, n)[:, :, :nk],
            np.tile(unpack(operators.faces, n)[:, :, :d], (1, self.own.face_size, 1)),
        )
        G = np.zeros((n, d, nc + ns, nk))
        G[:, :, :low], G[:, :, nc:] = (
            B[:, ns:].reshape(n, d, low, nk),
            normals.swapaxes(1, 2)[..., None] * B[:, None, :ns],
        )
        pairs = G[:, :, None] @ G[:, None].swapaxes(3, 4)  # (d_a v, d_b w)
        mu, lam = (stiffness * modulus[batch.cells, None, None] for modulus in (self.mu, self.lam))
        laplacian = mu * np.einsum("naaij->nij", pairs)
        A = self._stabilization(batch, form == "1")
        A *= stabilization * self.stabilization_factors(form)[batch.cells, None, None]
        places = [
            ((slice(a * nc, (a + 1) * nc), slice(nc)), (slice(c * nc + a * ns, c * nc + (a + 1) * ns), slice(nc, None)))
            for a in range(c)
        ]
        for a, b in np.ndindex(c, c):
            part = (a == b) * laplacian + (mu * pairs[:, b, a] + lam * pairs[:, a, b] if self.shape else 0.0)
            for rows, own_rows in places[a]:
                for columns, own_columns in places[b]:
                    A[:, rows, columns] += part[:, own_rows, own_columns]
        return A

    def second_order_matrices(self) -> list[Floats]:
        """K + S for every batch."""
        return run_all(lambda index: self.local_matrices(index, "second-order", 1.0, 1.0), range(len(self.batches)))

    def apply(self, matrices: list[Floats], u: Unknowns) -> tuple[Floats, Floats]:
        """As `forces`, for given local matrices."""
        mesh, size = self.own.mesh, u.cells.shape[2]
        on_cells, sides = np.empty_like(u.cells), np.zeros((len(u.faces), 2, *u.faces.shape[1:]))
        for (cells, m), A in zip(self.batches, matrices, strict=True):
            faces = mesh._topology.cell_faces.table(cells, m)
            local = np.hstack([u.cells[cells, 0], u.faces[faces, 0].swapaxes(1, 2).reshape(len(cells), -1)])
            r = np.einsum("nij,nj->ni", A, local)
            on_cells[cells, 0] = r[:, :size]
            sides[faces, (mesh.face_cells[faces, 0] != cells[:, None]).astype(int), 0] = (
                -r[:, size:].reshape(len(cells), -1, m).swapaxes(1, 2)
            )
        return on_cells, sides
