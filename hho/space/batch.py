"""Cells with equally many faces as plain NumPy arrays: all that is needed to write a scheme of one's own."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Mask
from ..checks import checked_rule_degree, is_integer
from ..errors import InputError
from ..kernels.lanes import unpack
from ..kernels.monomials import dimension, monomials, products
from ..kernels.tabulation import diffusion_matrices, tabulate
from ..mesh.topology import outward
from .diffusion_form import DiffusionForm
from .discretization import Batch, Discretization

_NO_GRADIENTS = np.empty((0, 1, 1, 1))


class CellPoints(NamedTuple):
    """A quadrature rule with q points in each of n cells. Some weights may be 0, or in a non-convex cell negative.

    >>> areas = space.batches()[0].quadrature().weights.sum(axis=1)
    """

    x: Floats
    """(dim, n, q)"""
    weights: Floats
    """(n, q)"""
    values: Floats
    """(n, q, functions): of the cell's basis."""
    gradients: Floats
    """(dim, n, q, functions)"""


class FacePoints(NamedTuple):
    """A quadrature rule on the whole boundary of each of n cells: its p points lie on face after face.

    >>> perimeters = space.batches()[0].face_quadrature().weights.sum(axis=1)
    """

    x: Floats
    """(dim, n, p)"""
    weights: Floats
    """(n, p)"""
    normals: Floats
    """(dim, n, p): out of the cell."""
    is_boundary: Mask
    """(n, p): whether the point is on the boundary of the mesh."""
    cell_values: Floats
    """(n, p, N): the value of v_T for each local unknown, which is 0 for those of the faces."""
    face_values: Floats
    """(n, p, N): likewise of v_F."""


class BatchCore(NamedTuple):
    """The cells and faces of a `CellBatch` as this rank numbers them."""

    domain: Discretization
    batch: Batch
    faces: Indices

    def kernel_order(self, components: int, extra_faces: int = 0) -> Indices:
        """For each unknown of the kernels, which it is among components N; -1 on extra faces."""
        nc, m = self.domain.cell_size, self.batch.n_faces
        unknowns = np.arange(components * self.domain.local_size(self.batch)).reshape(components, -1)
        on_faces = np.full((components, self.domain.face_size, m + extra_faces), -1)
        on_faces[:, :, :m] = unknowns[:, nc:].reshape(components, m, -1).swapaxes(1, 2)
        return np.append(unknowns[:, :nc], on_faces)


class CellBatch:
    """n cells with m faces each.

    The N = nc + m nf local unknowns of a scalar are the cell's, then those of faces[:, 0], of faces[:, 1], and so on,
    in the bases `Space.cell_basis` and `Space.face_basis`. The operators are those of the space, for a conductivity
    of 1. Arrays are computed when they are first asked for, and are the caller's to change.

    >>> [cells.laplacian.shape for cells in space.batches()]
    """

    def __init__(self, form: DiffusionForm, batch: Batch) -> None:
        self._form, self._domain, self._batch = form, form.domain, batch
        domain, mesh = form.domain, form.domain.mesh
        self._faces, self.cell_size, self.face_size = domain.faces_of(batch), domain.cell_size, domain.face_size
        self.core = BatchCore(domain, batch, self._faces)
        self.size = domain.local_size(batch)
        """N; `cell_size` is nc, and `face_size` nf."""
        self.cells, self.faces = domain.share.cells[batch.cells], domain.share.faces[self._faces]
        """(n,) and (n, m): their numbers in the mesh."""
        self.measures, self.face_measures = mesh.cell_measures[batch.cells], mesh.face_measures[self._faces]
        """(n,) and (n, m)"""
        self.centres, self.diameters = mesh.cell_centres[batch.cells], mesh.cell_diameters[batch.cells]
        """(n, dim) and (n,)"""

    def __len__(self) -> int:
        return len(self.cells)

    def __repr__(self) -> str:
        return f"CellBatch({len(self)} cells with {self._batch.n_faces} faces)"

    @property
    def _signs(self) -> Floats:
        return outward(self._domain.topology, self._batch.cells[:, None], self._faces)

    @cached_property
    def normals(self) -> Floats:
        """(n, m, dim): out of the cell. Those of curved faces vary, and are in `face_quadrature`."""
        return self._domain.mesh.face_normals[self._faces] * self._signs[:, :, None]

    def _basis_degree(self, degree: int | None) -> int:
        if degree is not None and not (is_integer(degree) and 0 <= degree <= self._domain.degree + 1):
            raise InputError(f"basis_degree must be an integer from 0 to {self._domain.degree + 1}, not {degree!r}")
        return self._domain.cell_degree if degree is None else int(degree)

    def quadrature(self, degree: int | None = None, basis_degree: int | None = None) -> CellPoints:
        """Exact for polynomials of `degree`, by default 2k + 2, with the cell's monomials up to `basis_degree`.

        By default those are the basis of the cell unknowns; `gradient` has degree k, and `reconstruction` k + 1.
        """
        domain, cells = self._domain, self._batch.cells
        x, weights, *_ = domain.cells.padded(cells, checked_rule_degree(degree, 2 * domain.degree + 2))
        table = monomials(x.shape[2], self._basis_degree(basis_degree))
        values = np.empty((*weights.shape, len(table.parent)))
        gradients = np.empty((x.shape[2], *weights.shape, len(table.parent)))
        tabulate(domain.cells.frames, cells, x, table, values, gradients)
        return CellPoints(np.ascontiguousarray(np.moveaxis(x, 2, 0)), weights, values, gradients)

    def face_quadrature(self, degree: int | None = None) -> FacePoints:
        """Exact for polynomials of `degree`, by default 2k + 2. Both cells of a face have the same points."""
        domain, faces, (n, m), d = self._domain, self._faces.ravel(), self._faces.shape, self._domain.mesh.dim
        x, weights, flat, normals, _ = domain.face_points(faces, checked_rule_degree(degree, 2 * domain.degree + 2))
        q, nc, nf = weights.shape[1], self.cell_size, self.face_size
        of_cell = np.zeros((n, m * q, self.size))
        of_faces = np.zeros((n, m, q, self.size))
        own = np.empty((n * m, q, nf))
        tabulate(domain.faces.frames, faces, flat, monomials(d - 1, domain.degree), own, _NO_GRADIENTS)
        own, x = domain.face_bases.from_monomials(faces, own).reshape(n, m, q, nf), x.reshape(n, m * q, d)
        for f in range(m):
            of_faces[:, f, :, nc + f * nf : nc + (f + 1) * nf] = own[:, f]
        tabulate(domain.cells.frames, self._batch.cells, x, monomials(d, domain.cell_degree), of_cell, _NO_GRADIENTS)
        normals = np.moveaxis(normals.reshape(x.shape), 2, 0) * self._signs.repeat(q, axis=1)
        outside = ~domain.share.is_inside(self._faces)
        x, weights = np.ascontiguousarray(np.moveaxis(x, 2, 0)), weights.reshape(n, -1)
        return FacePoints(x, weights, normals, outside.repeat(q, axis=1), of_cell, of_faces.reshape(of_cell.shape))

    def mass(self, basis_degree: int | None = None) -> Floats:
        """(n, functions, functions) of the monomials of `quadrature`. That of a face is the identity."""
        domain, degree = self._domain, self._basis_degree(basis_degree)
        return domain.volume_moments(2 * degree, self._batch.cells)[:, products(domain.mesh.dim, degree)]

    @cached_property
    def _order(self) -> Indices:
        """Where each local unknown lies among the kernels'."""
        return np.argsort(self.core.kernel_order(1))

    @cached_property
    def _lanes(self) -> tuple[Floats, ...]:
        kept = self._form.empty_operators(self._batch, self._batch.n_blocks)
        return *kept, self._form.condense(self._batch, operators=kept)

    def _matrices(self, index: int, order: Indices) -> Floats:
        blocks = self._lanes[index]
        flat = blocks.reshape(len(blocks), -1, 1, blocks.shape[3]).take(
            (order[:, None] * len(order) + order).ravel(), axis=1
        )
        return unpack(flat, len(self)).reshape(len(self), len(order), len(order))

    @cached_property
    def reconstruction(self) -> Floats:
        """(n, dim P^(k+1), N): the potential R v, with its mean value."""
        return unpack(self._lanes[0], len(self))[:, self._order].swapaxes(1, 2)

    @cached_property
    def gradient(self) -> Floats:
        """(n, dim, monomials, N): the full gradient in P^k, or the space's Raviart-Thomas one in P^(k+1)."""
        d, by_unknown = self._domain.mesh.dim, unpack(self._lanes[1], len(self))[:, self._order]
        return by_unknown.swapaxes(1, 2).reshape(len(self), d, dimension(d, self._form.gradient_degree), -1)

    @cached_property
    def consistency(self) -> Floats:
        """(n, N, N): (grad R v, grad R w), or the same with the gradient that the space names."""
        return self._matrices(2, self._order)

    @cached_property
    def stabilization(self) -> Floats:
        """(n, N, N), with its weights."""
        return self._matrices(3, self._order)

    @cached_property
    def laplacian(self) -> Floats:
        """(n, N, N): `consistency` + `stabilization`, the matrix of -Laplace, in a fraction of their time."""
        if not self._form.is_plain:
            return self._matrices(2, self._order) + self._matrices(3, self._order)
        domain, out = self._domain, np.empty((len(self), self.size, self.size))
        arguments = self._form.coefficients, self._batch.cells, self._order, out, domain.scratch(self._batch)
        diffusion_matrices(domain.geometry, domain.basis, *arguments)
        return out

    def _condensed(self) -> Floats:
        return self._matrices(4, self._order[self.cell_size :] - self.cell_size)
