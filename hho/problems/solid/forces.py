"""The forces of a solid in equilibrium, from which its reactions and tractions follow."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...arrays import Floats, Indices, read_only
from ...kernels.solid import Forces
from ...mesh.base import MeshBase
from ...runtime.ranks import collective
from ...solvers.statistics import Statistics
from ...system.boundary import Boundary
from ...system.newton import Increment
from ...system.problem import Placed
from .closure import close_gaps
from .equations import Equations
from .equilibrium import Equilibrium
from .stresses import StressedState


def through_faces(mesh: MeshBase, forces: Forces) -> Floats:
    """(n_faces, 2, dim, nf): the forces on the cells at both sides."""
    through = -forces.sides[: mesh.n_faces].reshape(mesh.n_faces, 2, mesh.dim, -1)
    through[mesh.face_cells[:, 1] < 0, 1] = 0.0  # those of obstacles, foundations and followers
    return through


class LoadedState(StressedState):
    def __init__(
        self,
        placed: Placed[Equations],
        equations: Equations,
        equilibrium: Equilibrium,
        times: tuple[float, ...],
        history: tuple[Increment, ...] = (),
        statistics: Statistics | None = None,
        fingerprints: dict[float, Floats] | None = None,
    ) -> None:
        self._time = equilibrium.t
        super().__init__(
            placed.space, equations.boundary, equilibrium.u.faces, equations.n_dofs, statistics or Statistics()
        )
        self._placed, self._cell_values = placed, equilibrium.u.cells.reshape(self._mesh.n_cells, self._mesh.dim, -1)
        self._equations, self._form, self._equilibrium, self._times = equations, equations.form, equilibrium, times
        self._fingerprints = {} if fingerprints is None else fingerprints
        self.history = history
        """Every attempted increment of the run so far: its `t`, `residuals`, `step_lengths` and `failure`."""

    @cached_property
    def _closed_forces(self) -> tuple[Forces, float]:
        """With the share by which the reactions had to be changed to balance the loads."""
        equations, state = self._equations, self._equilibrium
        forces = equations.evaluate(state.u, state.frozen).forces
        return forces, close_gaps(equations, state.t, forces) if state.stabilization.is_balanced else 0.0

    @property
    def _forces(self) -> Forces:
        return self._closed_forces[0]

    @cached_property
    def _work(self) -> float:
        """Of the internal forces along the displacement: twice the energy, if the law is linear."""
        cells, through = self._equilibrium.u.cells, self._face_forces(self._domain.order).sum(axis=1)
        return abs(self._ranks.sum(float(np.vdot(cells, self._forces.cells) + np.vdot(self._face_values, through))))

    @property
    def _moduli(self) -> Floats:
        mu, lam = self._form.moduli()
        return np.abs(lam) + 2 * mu

    def _face_forces(self, cells: Indices) -> Floats:
        return through_faces(self._mesh, self._forces)

    @property
    def _backward_error(self) -> float:
        """Newton's last solve may have been rough, but was for a small correction."""
        residuals = [step.residuals for step in self.history if step.residuals and step.failure is None]
        return min(self.statistics.backward_error, residuals[-1][-1] if residuals else 1.0)

    def _applied_forces(self, boundary: Boundary, faces: Floats) -> Floats:
        return boundary.loads(self.t)

    def _pushing_forces(self) -> Floats:
        return self._equations.outer_forces(self._forces)[: self._mesh.n_faces]

    def _levers(self, faces: Indices, about: Floats) -> Floats:
        return super()._levers(faces, about) + self._equations.has_finite_strain * self._face_values[faces]

    @collective
    def traction_coefficients(self) -> Floats:
        """The equilibrated traction on cell mesh.face_cells[f, side], in `Space.face_basis`: (n_faces, 2, dim, nf)."""
        return read_only(self._share.whole_sides(self._face_forces(self._domain.order)))

    @collective
    def tractions(self) -> Floats:
        """The force (n_faces, 2, dim) on cell mesh.face_cells[f, side] through each face; the two are opposite."""
        return self.traction_coefficients()[..., 0] * np.sqrt(self._space.mesh.face_measures)[:, None, None]
