"""The assembled left-hand side of a diffusion problem, which any number of loads can share."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Mask
from ...errors import SolverWarning, warn
from ...runtime.progress import progress_bar
from ...solvers.cost import scalar_iterations
from ...solvers.face_matrix import Layout
from ...space.diffusion_form import DiffusionForm
from ...space.discretization import Batch
from ...system.condensed import CondensedSystem
from .sides import Sides

_MILD_CONTRAST = 30.0


def _floating_bodies(form: DiffusionForm, sides: Sides) -> Mask:
    """For each body of the mesh, whether nothing fixes the constant in it."""
    domain, (faces, blocks) = form.domain, sides.robin
    held = np.flatnonzero(sides.fixed) if sides.supports is None else np.flatnonzero(sides.held.any(axis=1))
    body_of, holding = sides.bodies.of_cell, np.append(held, faces[blocks[:, 0, 0] > 0])
    floating = np.ones(sides.bodies.count, dtype=bool)
    floating[body_of[domain.mesh.face_cells[holding, 0]]] = False
    floating[body_of[np.flatnonzero(form.reaction_moments[:, 0, 0] > 0)]] = False
    if (curved := sides.curved) is not None:
        floating[body_of[curved.cut.cells[curved.robin_moments[:, 0, 0] > 0]]] = False
    floating = domain.ranks.min(floating.astype(int)) > 0
    if floating.any() and not floating.all():
        warn(
            f"nothing fixes the constant in {sides.bodies.name(int(floating.argmax()))}, so it gets the solution of "
            "zero mean, whatever the other bodies have. If they should touch, join them with Mesh.merged",
            SolverWarning,
        )
    return floating


class Operator(CondensedSystem):
    def __init__(self, form: DiffusionForm, sides: Sides, layout: Layout, progress: bool) -> None:
        domain, form = form.domain, sides.curved.form(form) if sides.curved else form
        self.form, sizes = form, np.einsum("nii->n", form.conductivity.means)
        is_rough = domain.ranks.max(sizes.max()) > _MILD_CONTRAST * domain.ranks.min(sizes.min())
        super().__init__(sides, layout, domain.batches, scalar_iterations(domain.degree), is_rough, form.condense)
        with progress_bar("assembling", domain.mesh.n_cells, progress) as advance:

            def assemble(index: int, batch: Batch) -> None:
                factors, target, rotations = self.outputs(index)
                form.condense(batch, factors, target, rotations=rotations)
                advance(len(batch.cells))

            domain.for_batches(assemble)
        self.finish(*sides.robin)
        self._bodies, self.floating = sides.bodies, _floating_bodies(form, sides)
        if self.floating.any():
            self._ground_floating_bodies()

    def _ground_floating_bodies(self) -> None:
        """Double one diagonal entry in each. A balanced load then gives a solution whose mean on that face is 0."""
        domain, layout = self.form.domain, self.matrix.layout
        starts, bodies = layout.diagonal_starts, self._bodies.of_cell[domain.mesh.face_cells[layout.face_of, 0]]
        stiffness = self.matrix.values[starts] * domain.mesh.face_measures[layout.face_of]
        largest, chosen = np.full(len(self.floating), -np.inf), np.full(len(self.floating), np.iinfo(np.int64).max)
        np.maximum.at(largest, bodies, stiffness)
        nodes = np.flatnonzero((stiffness == domain.ranks.max(largest)[bodies]) & self.floating[bodies])
        np.minimum.at(chosen, bodies[nodes], layout.nodes.keys[nodes])
        grounded = starts[layout.nodes.keys == domain.ranks.min(chosen)[bodies]]
        least = 1e-3 * self.form.conductivity.means.diagonal(0, 1, 2).min() / domain.mesh.cell_diameters.max()
        self.matrix.values[grounded] += np.maximum(self.matrix.values[grounded], least)  # one periodic cell has 0

    def remove_means(self, cell_values: Floats, face_values: Floats) -> None:
        """Shift solutions (entities, p, basis) to zero mean in each floating body."""
        domain = self.form.domain
        bodies, mesh = self._bodies, domain.mesh
        integrals = np.einsum("cpi,ci->cp", cell_values, domain.volume_moments(domain.cell_degree))
        shifts = (bodies.sum(integrals) * (self.floating / bodies.sum(domain.volumes))[:, None])[bodies.of_cell]
        cell_values[:, :, 0] -= shifts
        face_values[:, :, 0] -= shifts[mesh.face_cells[:, 0]] * np.sqrt(mesh.face_measures)[:, None]
