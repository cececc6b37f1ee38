"""The local matrices of diffusion on a cut mesh, where those of cut cells depend on their curved side's condition."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Floats, Mask
from ...kernels.diffusion_cut import Curved, condense_cut
from ...kernels.diffusion_variants import Operators
from ...kernels.monomials import dimension
from ...mesh.cutting.cut import Cut
from ...mesh.topology import sides_of
from ...space.cut_quadrature import CutQuadrature
from ...space.diffusion_form import DiffusionForm
from ...space.discretization import Batch
from ...space.quadrature import Samples


class CutDiffusionForm(DiffusionForm):
    """`is_fixed` and the moments of Robin coefficients have one row for each cut cell, as has the data `lifted`."""

    def __init__(self, form: DiffusionForm, cut: Cut, is_fixed: Mask, robin_moments: Floats) -> None:
        super().__init__(form.domain, form.gradient, form.weight, form.conductivity, form.reaction_moments)
        domain, k, d = self.domain, form.domain.degree, form.domain.mesh.dim
        assert isinstance(domain.cells, CutQuadrature)
        self._cut, self._sides, every = cut, domain.cells, np.arange(len(cut.cells))
        self.lifted_size = d * dimension(d, k)
        normals, reaction = np.zeros((len(every), d, dimension(d, 2 * k + 1))), robin_moments.copy()
        normals[~is_fixed] = self._sides.curved_moments(every[~is_fixed], lambda _, n: n, d, 2 * k + 1)
        reaction[is_fixed] += self._sides.curved_moments(every[is_fixed], self.penalty, 1, 2 * k + 2)
        if len(self.reaction_moments):
            reaction += self.reaction_moments[cut.cells]
        self._moments = domain.volume_moments(2 * k + 1, cut.cells)[:, None], normals, reaction
        self._operators: dict[int, tuple[Batch, Floats, Floats]] = {}

    def penalty(self, samples: Samples, normals: Floats) -> Floats:
        """Nitsche's weight (n . kappa n) / h_T, which needs no tuning."""
        cells, materials = samples.cells(), self.conductivity.material_of
        kappa = self.conductivity.means[materials[cells] if len(materials) else np.zeros_like(cells)]
        return self.weight * np.einsum("an,nab,bn->n", normals, kappa, normals) / self.domain.mesh.cell_diameters[cells]

    def _run_kernel(self, batch: Batch, arguments: Any, operators: Operators | None, assembles: bool) -> int:
        if not self._cut.is_cut[batch.cells[0]]:
            return super()._run_kernel(batch, arguments, operators, assembles)
        domain, count, rows = self.domain, len(batch.cells), np.searchsorted(self._cut.cells, batch.cells)
        n, (volumes, normals, reaction) = domain.local_size(batch), (array[rows] for array in self._moments)
        curved = Curved(
            volumes,
            normals,
            reaction,
            np.empty((count, n + self.lifted_size, domain.cell_size)),
            np.empty((count, n, self.lifted_size)),
        )
        arguments += self._variant, curved, np.arange(count)
        broken = condense_cut(*arguments)
        if assembles:
            self._operators[int(batch.cells[0])] = batch, curved.reconstruction, curved.lifting
        return broken

    def lift(self, lifted: Floats, cell_loads: Floats, sides: Floats) -> None:
        """Subtract the form between the data `lifted` (cut cells, p, e) and the test functions."""
        domain, mesh = self.domain, self.domain.mesh
        for batch, _, lifting in self._operators.values():
            (cells, m), faces = batch, domain.faces_of(batch)
            forces = lifted[np.searchsorted(self._cut.cells, cells)] @ lifting.swapaxes(1, 2)
            cell_loads[cells] -= forces[:, :, : domain.cell_size]
            on_faces = forces[:, :, domain.cell_size :].reshape(len(cells), -1, domain.face_size, m)
            sides[faces, sides_of(mesh.face_cells, cells, faces)] -= np.moveaxis(on_faces, 3, 1)

    def reconstruct_cut(self, cell_values: Floats, face_values: Floats, lifted: Floats) -> Floats:
        """As `reconstruct`, with the lifting of the Dirichlet data."""
        out = self.reconstruct(cell_values, face_values)
        for batch, reconstruction, _ in self._operators.values():
            cells, faces = batch.cells, self.domain.faces_of(batch)
            on_faces = np.moveaxis(face_values[faces], 1, 3).reshape(len(cells), cell_values.shape[1], -1)
            out[cells] = (
                np.concatenate([cell_values[cells], on_faces, lifted[np.searchsorted(self._cut.cells, cells)]], axis=2)
                @ reconstruction
            )
        return out
