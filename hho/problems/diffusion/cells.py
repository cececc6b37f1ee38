"""The terms of nonlinear diffusion in the cells of one batch."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...arrays import Floats, Indices, times
from ...runtime.threads import run_all
from ...space.data import Data
from ...space.discretization import Batch
from ...system.cells import Unknowns
from .data import DiffusionData, put_on_sides
from .readings import read_at, require, slope


class Cells:
    """One batch, with its operators and its quadrature."""

    def __init__(self, heat: DiffusionData, batch: Batch) -> None:
        self._heat, self.batch, domain = heat, batch, heat.domain
        at = domain.cells.padded(batch.cells, max(heat.sides.rule_degree, 2 * domain.cell_degree))
        self.x, self.weights, (n, q) = at.x.reshape(-1, domain.mesh.dim).T, at.weights, at.weights.shape
        self.cells = batch.cells.repeat(q)
        self._monomials = domain.cells.monomial_values(self.cells, self.x.T, domain.degree + 1).reshape(n, q, -1)
        self._tests = (self._monomials * at.weights[:, :, None]).swapaxes(1, 2)
        self._R, G, consistency, self._S = heat.form.operators(batch)
        self._G = G if heat.conductivity.takes_u else G[:0]
        if not heat.conductivity.takes_u:
            self._S = self._S + consistency

    def _read(self, data: Data, u: Floats, t: float = 0.0) -> Floats:
        """(*shape, cells, q)"""
        return read_at(data, self.x, self.cells, u.ravel(), t).reshape(*data.shape, *u.shape)

    def conductivity(self, u: Floats) -> Floats:
        tensors = self._read(self._heat.conductivity, u)
        require(np.einsum("aanq->anq", tensors).min(axis=0) > 0, self.x, u, "the conductivity is not positive")
        return tensors

    def reconstructed(self, u: Unknowns) -> Floats:
        """R u at the points, (cells, q), at which the conductivity is read."""
        return self._reconstructed(u.local(self.batch.cells, self._heat.domain.faces_of(self.batch)))

    def _reconstructed(self, local: Floats) -> Floats:
        return times(self._monomials, np.einsum("nsi,ns->ni", self._R, local))

    def compare(self, held: Floats, found: Floats, slack: float) -> tuple[bool, bool]:
        """Of two temperatures at the points: whether the conductivity jumps between them anywhere, and whether it
        is the same wherever they differ by more than the temperature varies in the cell.
        """

        def size(u: Floats) -> Floats:
            return np.einsum("aanq->nq", self.conductivity(u))

        sizes = np.array([size(held + share * (found - held)) for share in np.linspace(0, 1, 17)])
        differs = np.ptp(sizes, axis=0) > 1e-3 * sizes[0]
        jumps = differs & (np.abs(np.diff(sizes, axis=0)).max(axis=0) > np.ptp(sizes, axis=0) / 3)
        is_far = np.abs(found - held) > np.ptp(found, axis=1, keepdims=True) + slack
        return bool(jumps.any()), not (differs & is_far).any()

    def conduction(self, local: Floats, is_exact: bool, held: Floats | None = None) -> tuple[Floats, Floats]:
        """The forces, and the tangent, which lacks the derivative of the conductivity unless it `is_exact`.

        held: temperatures at the points, at which the conductivity is read instead of the present ones.
        """
        if not len(self._G):
            return times(self._S, local), self._S.copy()
        n, d, G = len(local), len(self.x), self._G
        ng, u = G.shape[2] // d, self._reconstructed(local) if held is None else held
        kappa, slopes = self.conductivity(u), slope(self.conductivity, u) if is_exact and held is None else None
        values = self._monomials[:, :, :ng]
        tests = self._tests[:, :ng]
        shares = self.weights / self.weights.sum(axis=1)[:, None]
        M = ((tests * kappa[:, :, :, None]) @ values).transpose(2, 0, 3, 1, 4).reshape(n, d * ng, d * ng)
        A = G @ M @ G.swapaxes(1, 2) + np.einsum("aanq,nq->n", kappa, shares)[:, None, None] / d * self._S
        forces = times(A, local)
        if slopes is not None:
            gradient = np.einsum("nsi,ns->ni", G, local).reshape(n, d, ng) @ values.swapaxes(1, 2)
            tested = (np.einsum("abnq,nbq->naq", slopes, gradient)[:, :, None] * tests[:, None]).reshape(n, d * ng, -1)
            of_mean = times(self._S, local)[:, :, None] * (np.einsum("aanq->nq", slopes) * shares / d)[:, None]
            A += ((G @ tested + of_mean) @ self._monomials) @ self._R.swapaxes(1, 2)
        return forces, A

    def at_points(self, values: Floats) -> Floats:
        """From the unknowns (cells, nc) of its cells, u_T (cells, q)."""
        return times(self._monomials[:, :, : values.shape[1]], values)

    def tested(self, values: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """A function of u_T at the points, tested with the cell's monomials; and the derivative of that."""
        size, shape = self._heat.domain.cell_size, self.weights.shape
        tests = self._tests[:, :size]
        return times(tests, values.reshape(shape)), (tests * slopes.reshape(shape)[:, None]) @ self._monomials[
            :, :, :size
        ]

    def source(self, values: Floats, t: float) -> tuple[Floats, Floats]:
        function, u = partial(self._read, self._heat.source, t=t), self.at_points(values)
        return self.tested(function(u), slope(function, u))


def conduction_forces(heat: DiffusionData, cells: Indices, u: Unknowns) -> tuple[Floats, Floats]:
    """Without the reaction: on these cells, and on their sides of faces."""
    domain, in_cells, sides = heat.domain, np.zeros_like(u.cells), np.zeros((len(u.faces), 2, *u.faces.shape[1:]))

    def compute(batch: Batch) -> None:
        local = u.local(batch.cells, domain.faces_of(batch))
        if heat.conductivity.takes_u:
            forces = Cells(heat, batch).conduction(local, False)[0]
        else:
            operators = heat.form.operators(batch)
            forces = times(operators.consistency + operators.stabilization, local)
        in_cells[batch.cells, 0] = forces[:, : domain.cell_size]
        put_on_sides(domain, batch, forces, sides)

    run_all(compute, domain.batches_of(cells, 1 + heat.conductivity.takes_u))
    return in_cells, sides
