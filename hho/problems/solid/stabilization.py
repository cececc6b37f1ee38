"""The weights of the stabilization of solids: the book's, or the default ones, which follow the cell and its state."""

from __future__ import annotations

from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Floats
from ...kernels.jit import WIDTH
from ...kernels.laws.points import Points
from ...kernels.weights import shape_weights, tangent_bounds
from ...materials.law import Law
from ...materials.relaxing import Relaxing
from ...runtime.threads import run_spans, scratch
from ...space.discretization import Batch, Discretization
from .answers import Linearized

_MARGIN = 1.5  # so that the weights seldom change twice in a load step
_LEAST_RELIEF = 0.2  # what is left keeps a cell that unloads about as stiff as the book's weight does
_LEAST_RELAXED, _LEAST_GUESSED = 1e-12, 1e-4  # the same in creep; a user's law may only be unloaded
# Multiples of the trace constant (k + 1)^2 / l. High weights cost simplices nothing, and lock other cells.
_ON_SIMPLICES, _ON_OTHERS, _ON_BULKY_CELLS = 20.0, 8.0, 3.0
_FIRM = 0.3  # of the range of the pressure
_SLACK = 0.02  # radians by which the weights of a bulky cell may lag behind it within a step
_EVEN_PRESSURE, _LEAST_RIGIDITY = 0.2, 0.05  # over mu
_RIGIDITIES = {(3, 4): 0.09, (3, 5): 0.04}  # over mu, by dimension and faces. More would stiffen a bonded pad


class Refit(IntEnum):
    """How far an evaluation may change the default stabilization. Any change alters the forces too."""

    NONE = 0
    RAISE = 1
    """Weights that are too low for the tangent are raised."""
    FOLLOW = 2
    """The iterate has moved far, so weights also fall, and turn with their cells."""
    RENEW = 3
    """A load step begins, and the weights get their margin back as well."""
    RELIEVE = -1
    """The weights of cells that flow are lowered, and then those that are too low are raised."""


_LAGS = {Refit.RENEW: 0.0, Refit.FOLLOW: 0.02}  # by how much, relatively, the weights may miss a secant modulus


class Stabilization(NamedTuple):
    """Which discrete form a state is in equilibrium with."""

    weight: float | None
    """The book's beta_0, or None for the default weights."""
    stiffening: Floats | None = None
    """(n_cells, 2), at finite strain: what `FaceWeights.stiffen` adds to the default weights."""
    is_mixed: bool = False
    """Whether rubber has a pressure of its own in each cell. It has none with the book's weight, or in old files."""
    is_balanced: bool = False
    """Whether the pressure of laws of finite strain acts through `kernels.balance`."""
    relief: Floats | None = None
    """(n_cells,), for laws with a state: the share of the default weights that `relieve` or `relax` has left."""
    turns: Floats | None = None
    """(n_cells, d, d), at finite strain: the rotations with which the stabilization has turned."""
    is_firm: bool = False
    """Whether cells with an uneven pressure are made rigid enough not to fold, since a step has failed without that."""


def _by_cell(values: Array, batch: Batch, reduce: np.ufunc) -> Array:
    return reduce.reduce(values.reshape(batch.n_blocks, -1, WIDTH), axis=1).ravel()[: len(batch.cells)]


def _shear_squares(law: Points, material: Law) -> tuple[Floats, Floats]:
    """At each point, the square of the stress deviator, and that of the one which Hooke's law gives for the strain."""
    H, stress, mu = law.gradient, law.stress, material.mu_at_points
    strain = H + H.swapaxes(0, 1)
    if material.finite_strain:
        strain += np.einsum("ai...,aj...->ij...", H, H)
        stress = stress + np.einsum("ia...,ja...->ij...", stress, H)

    def square(tensor: Floats) -> Floats:
        deviator = tensor - np.multiply.outer(np.eye(3), np.einsum("ii...->...", tensor) / 3)
        return np.einsum("ij...,ij...->...", deviator, deviator)

    return square(stress), square(strain) * mu.reshape(-1, min(len(mu), WIDTH)) ** 2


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

    @property
    def weakest(self) -> Floats:
        """For each cell, a lower bound of the eigenvalues of l W."""
        return self._default[2]

    @cached_property
    def bulkiness(self) -> Floats:
        """For each cell, the square of its least depth over its largest."""
        offsets = self._domain.incidence.offsets[:-1]
        return (np.minimum.reduceat(self.depths, offsets) / np.maximum.reduceat(self.depths, offsets)) ** 2

    def largest(self, stabilization: Stabilization) -> Floats:
        """For each cell, a bound of the weights of its faces."""
        (weight, stiffening), offsets = stabilization[:2], self._domain.incidence.offsets[:-1]
        sizes = np.maximum.reduceat(np.einsum("nii->n", self.tensors(weight)), offsets) * (weight or 1.0)
        return sizes if stiffening is None else sizes + stiffening[:, 0] / np.minimum.reduceat(self.depths, offsets)

    def relieve(self, relief: Floats, batch: Batch, law: Points, material: Law, weights: Floats) -> None:
        """Lower it to the secant shear modulus, over the elastic one, in the cells of a batch that flow.

        Elastic weights lock them, unless they are simplices. It never rises again, or the force would jump.
        """
        if batch.n_faces == self._domain.mesh.dim + 1:
            return
        flows = _by_cell((law.new_state != law.old_state).any(axis=(0, 1)), batch, np.logical_or)
        found, elastic = (
            _by_cell(squares.ravel() * weights.ravel(), batch, np.add) for squares in _shear_squares(law, material)
        )
        flows &= elastic > 0
        wanted = np.maximum(np.sqrt(found / np.where(flows, elastic, np.inf)), _LEAST_RELIEF)
        relief[batch.cells] = np.where(flows & (_MARGIN * wanted < relief[batch.cells]), wanted, relief[batch.cells])

    def relax(
        self, out: Stabilization, batch: Batch, law: Points, material: Law, weights: Floats, refit: Refit
    ) -> None:
        """Let it follow the secant shear modulus of a law that knows the time, in all cells of a batch.

        The jumps grow with the creep, so elastic weights would carry more and more of the load, on any shape of cell.
        With these, their forces keep in step with the stress.
        """
        relief, is_known = out.relief, isinstance(material, Relaxing)
        assert relief is not None
        squares = material.relaxed_squares(law) if isinstance(material, Relaxing) else _shear_squares(law, material)
        found, elastic = (_by_cell(own.ravel() * weights.ravel(), batch, np.add) for own in squares)
        secants = np.sqrt(np.divide(found, elastic, out=np.ones(len(found)), where=elastic > 0))
        wanted = np.clip(secants, _LEAST_RELAXED if is_known else _LEAST_GUESSED, 1.0)
        is_off = np.abs(np.log(wanted / relief[batch.cells])) > _LAGS.get(refit, np.log(_MARGIN))
        cells, wanted = batch.cells[is_off], wanted[is_off]
        if out.stiffening is not None:
            out.stiffening[cells] *= (wanted / relief[cells])[:, None]
        relief[cells] = wanted

    def turn(self, turns: Floats, batch: Batch, cell_values: Floats, gradients: Floats, refit: Refit) -> None:
        """To the rotations that bring the cells of a batch closest to where they are. Thin ones follow their walls."""
        cells, d = batch.cells, self._domain.mesh.dim
        axes = self._domain.cells.frames[cells, -d:]
        slopes = cell_values[cells].reshape(len(axes), d, -1)[:, :, 1 : 1 + d]
        if not self._domain.cell_degree:  # constants have none, so the reconstructed gradient serves
            slopes = gradients[cells].reshape(len(axes), 3, 3, -1)[:, :d, :d, 0] @ axes.swapaxes(1, 2)
        moved = axes.swapaxes(1, 2) + slopes
        left, _, right = np.linalg.svd(np.nan_to_num(moved @ axes))
        left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
        found, slack = left @ right, _SLACK**2 * self.bulkiness[cells] * (refit < Refit.RENEW)
        is_off = np.square(found - turns[cells]).sum(axis=(1, 2)) > 2 * slack
        turns[cells[is_off]] = found[is_off]

    def _against_uneven_pressure(self, batch: Batch, spreads: Floats, is_firm: bool) -> Floats:
        """What both columns of `stiffen` need for the ranges of the balanced pressure in the cells, over mu.

        The jumps of the pressure are all that is left of its false stiffness, and its range tells of them. Some motions
        that twist a tetrahedron have no jumps of their own, and need rigidity. A cell that resolves its pressure gets
        none, so the order of convergence is kept.
        """
        d, traces = self._domain.mesh.dim, (self._domain.degree + 1) ** 2 / 2
        rigidity = _RIGIDITIES.get((d, batch.n_faces), 0.0) + is_firm * _FIRM * spreads
        rigidity *= np.clip(spreads / (_EVEN_PRESSURE * np.sqrt(self.bulkiness[batch.cells])) - 1, 0.0, 1.0)
        if batch.n_faces == d + 1:
            weights = _ON_SIMPLICES * np.clip(spreads / _EVEN_PRESSURE, 1.0, 3.0) * spreads
        else:
            weights = spreads + np.minimum(_ON_OTHERS * spreads, _ON_BULKY_CELLS) * self.bulkiness[batch.cells]
            weights *= _ON_OTHERS if is_firm else 1.0
        return np.column_stack([traces * weights, rigidity])

    def stiffen(
        self,
        out: Stabilization,
        batch: Batch,
        law: Linearized,
        pressures: Floats | None,
        mu: Floats,
        refit: Refit,
        share_in_step: float | None = None,
    ) -> None:
        """Fit the stiffening of the cells of a batch to their tangent, and to the balanced pressures at their points.

        Column 0 adds to l W on all faces. It outweighs the tangent's most negative eigenvalue, and follows its shear
        modulus where that has more than doubled. Column 1, the rigidity, resists the top degree of the gradient.

        A law that relaxes shows `share_in_step` of its shear stiffness in its tangent. It is fitted as the elastic law
        with its secant modulus would be.
        """
        domain, cells, n, stiffening = self._domain, batch.cells, len(batch.cells), out.stiffening
        assert stiffening is not None
        relief = np.ones(n) if out.relief is None else out.relief[cells]
        secant = np.ones(n) if share_in_step is None else relief
        mu, weakest = mu * secant, self.weakest[cells] * relief / secant
        at_rest = np.column_stack([weakest, np.full(n, _LEAST_RIGIDITY)])
        is_bulky = domain.mesh.dim == 3 and batch.n_faces >= 6 and domain.degree > 1
        multiple = _ON_SIMPLICES if batch.n_faces == 3 else _ON_BULKY_CELLS if is_bulky else _ON_OTHERS
        factor = multiple * (domain.degree + 1) ** 2 / 2
        softening, shear, needed = mu * weakest / (_MARGIN * factor), np.zeros(n), at_rest / _MARGIN
        tangent_bounds(law.points, law.coupling, domain.mesh.dim, softening, shear, scratch(256))
        shear *= secant / (share_in_step or 1.0)
        needed[:, 0] = np.maximum(factor * softening, (domain.degree + 1) * (shear - 2 * mu)) / mu
        if pressures is not None:
            spreads = (_by_cell(pressures, batch, np.maximum) - _by_cell(pressures, batch, np.minimum)) / mu
            uneven = self._against_uneven_pressure(batch, spreads, out.is_firm)
            needed = np.column_stack([np.maximum(needed[:, 0], uneven[:, 0]), needed[:, 1] + uneven[:, 1]])
        shares = (at_rest + stiffening[cells] / secant[:, None]) / needed
        changes = (shares < (1.3 if refit == Refit.RENEW else 1)) | ((shares > 1.3 * _MARGIN) & (refit > Refit.RAISE))
        wanted = np.maximum(_MARGIN * needed - at_rest * (1 + 1e-12), 0.0)
        stiffening[cells] = np.where(changes, wanted * secant[:, None], stiffening[cells])
