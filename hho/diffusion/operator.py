"""The assembled left-hand side of a diffusion problem, which any number of loads can share."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Floats, Mask
from ..coarse_spaces import face_constants, is_simplicial, vertex_functions
from ..discretization import Batch
from ..face_system import FaceMatrix, Layout
from ..forms.condensed import CellFactors, subtract_condensed
from ..forms.diffusion import DiffusionForm
from ..memory import require_memory
from ..progress import progress_bar
from ..solvers.cg import CoarseSpace
from ..solvers.cost import Outlook
from ..threads import run_all
from .boundary import Boundary

_MILD_CONTRAST = 30.0


def _floating_bodies(form: DiffusionForm, boundary: Boundary) -> Mask:
    """For each body of the mesh, whether nothing fixes the constant in it."""
    count, body_of = form.discretization.bodies
    holding = np.append(np.flatnonzero(boundary.fixed), boundary.robin_faces[boundary.robin_blocks[:, 0, 0] > 0])
    floating = np.ones(count, dtype=bool)
    floating[body_of[form.discretization.mesh.face_cells[holding, 0]]] = False
    floating[body_of[np.flatnonzero(form.reaction_moments[:, 0, 0] > 0)]] = False
    if (curved := boundary.curved) is not None:
        floating[body_of[curved.cut.cells[curved.robin_moments[:, 0, 0] > 0]]] = False
    return form.discretization.ranks.min(floating.astype(int)) > 0


class Operator:
    """The face matrix and the cells' factors."""

    def __init__(self, form: DiffusionForm, boundary: Boundary, layout: Layout, progress: bool) -> None:
        own, form = form.discretization, boundary.curved.form(form) if boundary.curved else form
        self.form, self._fixed = form, boundary.fixed
        entries = (
            layout.n_values + sum(len(batch.cells) * own.local_size(batch) for batch in own.batches) * own.cell_size
        )
        require_memory(8 * entries, f"assembling the system of {layout.n_dofs:,} unknowns")
        self.matrix, self.factors = FaceMatrix(layout), CellFactors(own, own.batches)
        with progress_bar("assembling", own.mesh.n_cells, progress) as advance:

            def assemble(index: int, batch: Batch) -> None:
                form.condense(batch, self.factors.arrays[index], self.matrix.target)
                advance(len(batch.cells))

            own.for_batches(assemble)
        if len(boundary.robin_faces):
            self.matrix.add_face_blocks(boundary.robin_faces, boundary.robin_blocks)
        self.floating = _floating_bodies(form, boundary)
        if self.floating.any():
            self._ground_floating_bodies()

    def _ground_floating_bodies(self) -> None:
        """Double one diagonal entry in each. A balanced load then gives a solution whose mean on that face is 0."""
        own, layout = self.form.discretization, self.matrix.layout
        starts, bodies = layout.diagonal_starts, own.bodies[1][own.mesh.face_cells[layout.face_of, 0]]
        stiffness = self.matrix.values[starts] * own.mesh.face_measures[layout.face_of]
        largest, chosen = np.full(len(self.floating), -np.inf), np.full(len(self.floating), np.iinfo(np.int64).max)
        np.maximum.at(largest, bodies, stiffness)
        nodes = np.flatnonzero((stiffness == own.ranks.max(largest)[bodies]) & self.floating[bodies])
        np.minimum.at(chosen, bodies[nodes], layout.nodes.keys[nodes])
        self.matrix.values[starts[layout.nodes.keys == own.ranks.min(chosen)[bodies]]] *= 2

    def remove_means(self, cell_values: Floats, face_values: Floats) -> None:
        """Shift solutions (entities, p, basis) to zero mean in each floating body."""
        own = self.form.discretization
        body_of, mesh = own.bodies[1], own.mesh
        integrals = np.einsum("cpi,ci->pc", cell_values, own.volume_moments(own.cell_degree))
        totals = np.array([own.sum_by_body(row) for row in integrals])
        shifts = (totals * self.floating / own.sum_by_body(mesh.cell_measures)).T[body_of]
        cell_values[:, :, 0] -= shifts
        face_values[:, :, 0] -= shifts[mesh.face_cells[:, 0]] * np.sqrt(mesh.face_measures)[:, None]

    @cached_property
    def _near_fixed_faces(self) -> list[tuple[Batch, Floats]]:
        cells = np.unique(self.form.discretization.mesh.face_cells[self._fixed])
        batches = self.form.discretization.batches_of(cells[cells >= 0])
        return list(zip(batches, run_all(self.form.condense, batches), strict=True))

    def lift(self, prescribed: Floats, sides: Floats) -> None:
        """sides -= A prescribed, for face values that are 0 except on Dirichlet faces."""
        if prescribed.any():
            run_all(
                lambda item: subtract_condensed(self.form.discretization, *item, prescribed, sides),
                self._near_fixed_faces,
            )

    @cached_property
    def _contrast(self) -> float:
        sizes = np.einsum("nii->n", self.form.conductivity.means)
        ranks = self.form.discretization.ranks
        return float(ranks.max(sizes.max()) / ranks.min(sizes.min()))

    def outlook(self) -> Outlook:
        own = self.form.discretization
        return Outlook(own.separator, 40 + 10 * own.degree)

    def coarse_space(self, layout: Layout) -> CoarseSpace:
        own = self.form.discretization
        # Continuous functions tie together conductors that touch at a vertex or an edge only.
        suits_linears = is_simplicial(own) and own.mesh._cut is None and self._contrast <= _MILD_CONTRAST
        return (vertex_functions(own, layout) if suits_linears else None) or face_constants(own, layout)
