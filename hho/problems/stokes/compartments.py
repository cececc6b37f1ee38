"""The parts of a flow that no fluid can leave freely: their inflow must vanish, and their pressure has zero mean."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices, frozen
from ...checks import format_point
from ...errors import InputError
from ...kernels.pattern import label_bodies
from ...system.balance import first_imbalance
from ...system.conditions import Periodic
from .divergence import normal_fluxes
from .sides import FlowSides


class Compartments:
    """Faces with a prescribed normal velocity part them, also inside the mesh. Periodic sides join them."""

    def __init__(self, boundary: FlowSides, is_trace: bool) -> None:
        self._boundary, self._domain, self._is_trace = boundary, boundary.domain, is_trace
        mesh, share, faces = self._domain.mesh, self._domain.share, np.flatnonzero(boundary.fixed.any(axis=1))
        leaks = np.abs(normal_fluxes(self._domain, faces) * ~boundary.fixed[faces, :, None]).max(
            axis=(1, 2), initial=0.0
        )
        is_tight = np.isin(faces, boundary.turned) | (leaks < 1e-9 * self._unit_fluxes(faces))
        periodic = [faces for _, faces in boundary.of_kind(Periodic)]
        self._sealed = np.unique(np.concatenate([faces[is_tight], boundary.axis(), *periodic]))
        """The faces through which only what is prescribed leaves a compartment."""
        is_sealed = share.whole_faces(np.isin(np.arange(mesh.n_faces), self._sealed))
        pairs, labels = share.whole.face_cells.copy(), np.arange(share.whole.n_cells)
        outlets, pairs[is_sealed, 1] = pairs[~is_sealed & (pairs[:, 1] < 0), 0], -1
        pairs = np.vstack([pairs, *(pairing.cells for pairing in boundary.pairings.values())])
        self._is_closed = np.ones(label_bodies(frozen(pairs), labels), dtype=bool)
        self._is_closed[labels[outlets]], self._of_cell = False, share.own_rows(labels)
        self._places = share.whole.cell_centres[np.unique(labels, return_index=True)[1]]

    def _unit_fluxes(self, faces: Indices) -> Floats:
        """Through each face, of a normal velocity whose first coefficient is 1."""
        return self._domain.areas(faces) / np.sqrt(self._domain.mesh.face_measures[faces])

    @property
    def are_open(self) -> bool:
        return not self._is_closed.any()

    def _sums(self, values: Floats) -> Floats:
        return self._domain.ranks.sum(
            np.where(self._is_closed, np.bincount(self._of_cell, values, len(self._is_closed)), 0.0)
        )

    def means(self, integrals: Floats) -> Floats:
        """For each cell, the mean in its compartment of what has these integrals in the cells; 0 in an open one."""
        volumes = np.where(self._is_closed, self._sums(self._domain.volumes), 1.0)
        return (self._sums(integrals) / volumes)[self._of_cell]

    def without(self, mode: Floats, values: Floats) -> Floats:
        """The values of the cells, made orthogonal to the mode in each closed compartment."""
        shares = self._sums(mode * values) / np.where(self._is_closed, self._sums(mode**2), 1.0)
        return values - shares[self._of_cell] * mode

    def _by_cell(self, values: Floats, second_sign: float) -> Floats:
        first, second = self._domain.mesh.face_cells[self._sealed].T + 1
        size = self._domain.mesh.n_cells + 1
        return (np.bincount(first, values, size) + second_sign * np.bincount(second, values, size))[1:]

    def _outflows(self, more: int = 0) -> Floats:
        return self._by_cell(self._boundary.outflows(more)[self._sealed], -1)

    def divergence(self, prescribed: Floats) -> Floats:
        """For each cell, that which takes up the imbalance of the faces' polynomials. A larger one is an error."""
        outflows, units = self._outflows(), self._unit_fluxes(self._sealed)
        sizes = self._by_cell(np.linalg.norm(self._boundary.prescribed()[self._sealed, 0], axis=1) * units, 1)
        if found := first_imbalance(outflows, sizes, self._outflows, self._sums):
            place = "" if len(self._places) == 1 else f" of the part at {format_point(self._places[found[0]])}"
            how = "given or periodic" if self._boundary.pairings else "given"
            raise InputError(
                f"the inflow{place} is unbalanced: with the normal velocity {how} on the whole boundary, what enters "
                f"must leave, but the net inflow is {-found[1]:.6g}. Leave an outlet without a condition"
            )
        values = prescribed[self._sealed, 0]
        kept = np.einsum("fi,fi->f", normal_fluxes(self._domain, self._sealed).reshape(values.shape), values)
        return self.means(outflows if self._is_trace else self._by_cell(kept, -1))
