"""The constraint of volume, which near incompressibility leaves as one stiff term in each condensed cell.

No smoother of single faces copes with that term. So the iterative solvers give each cell a pressure, and solve
    [A  B^T] [u]   [f]
    [B   -C] [p] = [g],
where A is only mildly stiff. Their preconditioner is triangular, with that of A and a diagonal for the pressures.
B and C are scaled so that this diagonal is 1.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats, offsets_of, summed_rows
from ..kernels.sweeps import PADDING, Strips
from .face_matrix import Layout
from .level import strips

KEPT_BULK = 8.0  # the bulk modulus of A, over the shear modulus
STIFF_BULK = 15.0  # the same of a cell that is worth a pressure
_CAUTION = 1.5  # pressures that overshoot cost more than those that fall short

Convert = Callable[[Floats], Floats]


class Volumes:
    """From the columns of B^T on the two sides of each face, (n_faces, 2, nf), and for each cell C and a bound of
    B A^-1 B^T. The matrix is A + B^T C^-1 B, or just A if the volumes are a constraint.

    remove_means: projects scaled pressures off those that the equations leave free.
    """

    remove_means: Callable[[Floats], Floats] = staticmethod(lambda values: values)

    def __init__(
        self, layout: Layout, sides: Floats, compliances: Floats, bounds: Floats, is_constraint: bool = False
    ) -> None:
        self.count, self.is_constraint, self._size = len(bounds), is_constraint, layout.block_size
        self.scales = (compliances + _CAUTION * bounds) ** -0.5
        """Of the pressures."""
        self._compliances = compliances * self.scales**2
        self.stiffness = 1.0 if self.is_constraint else layout.nodes.ranks.max(1 / self._compliances.min())
        """About the ratio of the matrix to A."""
        faces = np.append(layout.face_of, layout.followers)
        cells = layout.incidence.face_cells[faces]
        is_used = (cells >= 0) & (bounds[cells] > 0) & (faces < len(sides))[:, None]
        rows, turns = np.nonzero(is_used)
        nodes, cells = layout.node_of[faces[rows]].astype(np.int64), cells[is_used]
        values = (sides[faces[rows], turns] * self.scales[cells, None])[:, None]
        layout.move_free_forward(values, faces[rows])
        if len(layout.followers):
            pairs, places = np.unique(nodes * self.count + cells, return_inverse=True)
            nodes, cells = np.divmod(pairs, self.count)
            values = summed_rows(places, values, len(pairs))
        self.strips = strips(
            offsets_of(np.bincount(nodes, minlength=layout.n_nodes)), cells, values[:, 0, : self._size]
        )
        self._nodes, self._n_nodes = nodes, layout.n_nodes

    @property
    def _columns(self) -> Floats:
        return self.strips.values[:-PADDING].reshape(-1, self._size)

    def penalty(self) -> Strips:
        """B^T C^-1/2"""
        return strips(*self.strips[:2], self._columns / np.sqrt(self._compliances[self.strips.columns, None]))

    def changes(self, u: Floats) -> Floats:
        """B u, for padded unknowns."""
        parts = np.einsum("nr,nr->n", self._columns, u.reshape(-1, self._size)[self._nodes])
        return np.bincount(self.strips.columns, parts, self.count).astype(float)

    def forces(self, pressures: Floats) -> Floats:
        """B^T p."""
        parts = self._columns * pressures[self.strips.columns, None]
        forces = np.column_stack([np.bincount(self._nodes, part, self._n_nodes) for part in parts.T])
        return forces.ravel().astype(float, copy=False)

    def stiff_forces(self, u: Floats) -> Floats:
        """B^T C^-1 B u."""
        return self.forces(self.changes(u) / self._compliances)

    def respond(self, changes: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """Given B u for the preconditioned u: the preconditioned pressures, and the second row of their product."""
        pressures = self.remove_means(changes - residual)
        return pressures, self.remove_means(changes - self._compliances * pressures)

    def misfits(self, g: Floats, u: Floats, pressures: Floats) -> Floats:
        """The residual of the second row."""
        return self.remove_means(g - self.changes(u) + self._compliances * pressures)

    def residual(self, of_matrix: Floats, g: Floats, u: Floats, pressures: Floats) -> Floats:
        """Of both rows, from f less the matrix times u."""
        excess = pressures if self.is_constraint else pressures - self.changes(u) / self._compliances
        return np.append(of_matrix - self.forces(excess), self.misfits(g, u, pressures))


class Saddle:
    """A matrix A with its volumes, for the check of a result: the constrained system, or A + B^T C^-1 B.

    spread, collect: from the matrix's vectors to the padded unknowns of the layout, and from loads on those back.
    """

    def __init__(self, matrix: Any, volumes: Volumes, spread: Convert, collect: Convert) -> None:
        self._matrix, self._volumes, self._spread, self._collect = matrix, volumes, spread, collect
        self.scales = np.append(matrix.scales, np.ones(volumes.count * volumes.is_constraint))

    def residual(self, x: Floats, rhs: Floats) -> Floats:
        volumes, n = self._volumes, len(self._matrix.scales)
        own = np.ascontiguousarray(x[:, :n])
        residual, u = self._matrix.residual(own, np.ascontiguousarray(rhs[:, :n])), self._spread(own)
        if not volumes.is_constraint:
            return residual - self._collect(np.array([volumes.stiff_forces(row) for row in u]))
        forces = self._collect(np.array([volumes.forces(row) for row in x[:, n:]]))
        return np.hstack([residual - forces, list(map(volumes.misfits, rhs[:, n:], u, x[:, n:]))])
