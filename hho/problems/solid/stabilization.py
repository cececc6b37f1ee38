"""The weights of the stabilization of solids: the book's, or the default ones of `kernels.weights`."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...kernels.jit import WIDTH
from ...kernels.laws.points import Points
from ...kernels.weights import shape_weights, tangent_bounds
from ...runtime.threads import run_spans, scratch
from ...space.discretization import Batch, Discretization

# The constants come from bonded rubber blocks: lower ones let their corner cells fold, and higher ones stiffen them.
_RIGIDITY, _LEAST_RIGIDITY = 0.3, 0.05
_MILD_SOFTENING, _SMOOTH_SPREAD = 0.2, 0.15  # over mu; and of the displacement gradient within a cell
_HIGH = 2.0  # over mu: of the softening beyond this, the multiple is half
_MARGIN = 1.5  # so that the weights seldom change twice in a load step


def _against_softening(d: int, n_faces: int, degree: int) -> float:
    """The multiple of the trace constant (k + 1)^2 / l that a kind of cell needs."""
    return 60.0 if n_faces == 3 else 3.0 if d == 3 and n_faces >= 6 and degree > 1 else 8.0


def _bearable_pressure(d: int, n_faces: int, degree: int) -> float:
    """Over mu. Beyond it, confined cells of a kind were found to have false modes that the faces do not hold."""
    if d == 3:
        return {4: 0.5, 5: 2.0}.get(n_faces, 30.0)
    return 12.0 if degree == 1 else 1.0 if n_faces == 3 else 6.0


class Stabilization(NamedTuple):
    """Which stabilization a state is in equilibrium with."""

    weight: float | None
    """The book's beta_0, or None for the default weights."""
    stiffening: Floats | None = None
    """(n_cells, 2), at finite strain: what `FaceWeights.stiffen` adds to the default weights."""


class FaceWeights:
    """Arrays have a row for each face of each cell, in the order of `Incidence.faces`. Weights are for 2 mu = 1."""

    def __init__(self, domain: Discretization) -> None:
        self._domain = domain

    @cached_property
    def _default(self) -> tuple[Floats, Floats, Floats]:
        domain, count = self._domain, len(self._domain.incidence.faces)
        out = np.empty((count, domain.mesh.dim, domain.mesh.dim)), np.empty(count), np.empty(domain.mesh.n_cells)
        run_spans(
            lambda start, stop: shape_weights(domain.geometry, domain.degree, start, stop, *out), domain.mesh.n_cells
        )
        return out

    @cached_property
    def _of_the_book(self) -> Floats:
        geometry, (offsets, faces, _) = self._domain.geometry, self._domain.incidence
        has_own = len(geometry.face_lengths)
        lengths = geometry.face_lengths[faces] if has_own else np.repeat(geometry.cell_diameters, np.diff(offsets))
        return np.eye(self._domain.mesh.dim) / lengths[:, None, None]

    def tensors(self, weight: float | None) -> Floats:
        """(rows, d, d): the default weights, or the book's 1 / h for any number."""
        return self._default[0] if weight is None else self._of_the_book

    @property
    def depths(self) -> Floats:
        """l."""
        return self._default[1]

    def largest(self, stabilization: Stabilization) -> Floats:
        """For each cell, a bound of the weights of its faces."""
        (weight, stiffening), offsets = stabilization, self._domain.incidence.offsets[:-1]
        sizes = np.maximum.reduceat(np.einsum("nii->n", self.tensors(weight)), offsets) * (weight or 1.0)
        return sizes if stiffening is None else sizes + stiffening[:, 0] / np.minimum.reduceat(self.depths, offsets)

    def stiffen(self, stiffening: Floats, batch: Batch, law: Points, mu: Floats, is_new_step: bool) -> None:
        """Raise it in those cells of a batch whose tangent calls for that. A new step also restores the margin.

        Column 0 adds to l W on all faces. It outweighs the tangent's most negative eigenvalue, and follows its shear
        modulus where that has more than doubled. Some motions that twist a cell have no jumps, above all on simplices.
        Column 1 resists them through the top degree of the gradient, where a softened simplex is strained very
        unevenly, and in any cell under more pressure than it bears. Only the latter costs an order of convergence.
        """
        domain, cells, n = self._domain, batch.cells, len(batch.cells)
        at_rest = np.column_stack([self._default[2][cells], np.full(n, _LEAST_RIGIDITY)])
        factor = _against_softening(domain.mesh.dim, batch.n_faces, domain.degree) * (domain.degree + 1) ** 2 / 2
        softening, shear = mu * at_rest[:, 0] / (_MARGIN * factor), np.zeros(n)
        tangent_bounds(law, domain.mesh.dim, softening, shear, scratch(256))
        needed = at_rest / _MARGIN
        outweighing = factor * softening
        if batch.n_faces > 3:  # so high a multiple of a high pressure would lock the cell, and so raise the pressure
            outweighing = np.minimum(outweighing, factor * _HIGH * mu + factor / 2 * (softening - _HIGH * mu))
        needed[:, 0] = np.maximum(outweighing, (domain.degree + 1) * (shear - 2 * mu)) / mu
        if batch.n_faces == domain.mesh.dim + 1 and (softening > _MILD_SOFTENING * mu).any():
            ranges = np.ptp(law.gradient.reshape(9, batch.n_blocks, -1, WIDTH), axis=2)
            unevenness = np.clip(np.linalg.norm(ranges, axis=0).ravel()[:n] / _SMOOTH_SPREAD - 1, 0, 1)
            needed[:, 1] += _RIGIDITY * np.maximum(softening / mu - _MILD_SOFTENING, 0) * unevenness
        needed[:, 1] += _RIGIDITY * np.maximum(
            softening / mu - _bearable_pressure(domain.mesh.dim, batch.n_faces, domain.degree), 0
        )
        shares = (at_rest + stiffening[cells]) / needed
        changes = (shares < 1.3) | (shares > 2 * _MARGIN) if is_new_step else shares < 1
        wanted = np.maximum(_MARGIN * needed - at_rest * (1 + 1e-12), 0.0)
        stiffening[cells] = np.where(changes, wanted, stiffening[cells])
