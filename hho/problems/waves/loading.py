"""What drives a wave: forces in cells and on faces, prescribed motions, and dashpots."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from ...arrays import Floats
from ...space.data import Data
from ...system.boundary import LOADS, Boundary
from ...system.conditions import Absorbing, Dirichlet, Periodic, Roller
from ...system.fingerprints import fingerprint, invariants
from .medium import Medium
from .schemes import ButcherTableau


class Loading:
    """Face data are given on `faces` alone: those of the boundary, those between ranks, and any with a condition.

    They have shape (faces, size, .), for matrices (faces, size, size). The size is c, or c nf for curved faces.
    """

    is_free: bool
    _steady_tractions: Floats
    _steady_positions: Floats
    _steady_body_loads: Floats

    def __init__(self, medium: Medium, boundary: Boundary, force: Data) -> None:
        self._medium, self.boundary, self._force = medium, boundary, force
        mesh, c = medium.domain.mesh, medium.components
        special = boundary.has_condition | (mesh.face_cells[:, 1] < 0)
        if boundary.supports is not None:
            special[boundary.supports.faces] = True
        self.faces = np.union1d(np.flatnonzero(special), medium.domain.share.shared_faces)
        absorbing, curving = [faces for _, faces in boundary.of_kind(Absorbing)], medium.domain.curving
        is_curved = curving is not None and any(curving.is_curved_face[faces].any() for faces in absorbing)
        is_curved |= bool(absorbing) and medium.domain.is_revolved
        self.is_wide = medium.domain.ranks.any(boundary.is_wide or is_curved)
        self.size = c * medium.domain.face_size if self.is_wide else c
        self.dashpots = np.zeros((len(self.faces), self.size, self.size))
        for faces in absorbing:
            self.dashpots[np.searchsorted(self.faces, faces)] = medium.dashpots(faces, self.is_wide)
        self._points = boundary.point_loads.in_basis(medium.to_monomials)
        self._point_cells = np.unique(self._points.cells)
        self.is_loaded = np.full(mesh.n_cells, not force.is_zero)
        self.is_loaded[self._point_cells] = True
        self._pushes = boundary.depends_on_time(*LOADS)
        self.moves = boundary.depends_on_time(Dirichlet, Roller, Periodic)
        self.takes_time = self._pushes or self.moves or force.takes_time or self._points.takes_time

    def for_run(self) -> Loading:
        """A copy, which has read now the functions that take no time."""
        other = copy.copy(self)
        other._steady_tractions, other._steady_positions = self._tractions(0.0), self._prescribed(0.0)
        other._steady_body_loads = self._body_loads(0.0)
        is_loaded = self._medium.domain.ranks.any(self.is_loaded.any() or other._steady_tractions.any())
        other.is_free = not (self._pushes or self.moves or is_loaded)
        return other

    def _body_loads(self, t: float) -> Floats:
        moments = self._medium.domain.cell_loads(self._force, self.boundary.rule_degree, t)
        return moments if self._force.is_zero else self._medium.tested(moments)

    def fill_cell_loads(self, t: float, out: Floats | None) -> Floats:
        """The loads on the cells. `out` is None, or an earlier result, which is then updated where it must be."""
        if self._force.takes_time:
            out = self._body_loads(t)
        elif out is None:
            out = self._steady_body_loads.copy()
        else:
            out[self._point_cells] = self._steady_body_loads[self._point_cells]
        self._points.add(out, t, 1.0)
        return out

    def on_own_faces(self, values: Floats) -> Floats:
        return values[self.faces].reshape(len(self.faces), self.size, -1)

    def _tractions(self, t: float) -> Floats:
        return self.on_own_faces(self._medium.domain.share.add(self.boundary.loads(t)))

    def tractions(self, t: float) -> Floats:
        """On every rank that has the face."""
        return self._tractions(t) if self._pushes else self._steady_tractions

    def _prescribed(self, t: float) -> Floats:
        return self.on_own_faces(self.boundary.prescribed(t))

    def positions(self, t: float) -> Floats:
        """The prescribed part of the displacement."""
        return self._prescribed(t) if self.moves else self._steady_positions

    def fingerprint(self, t: float) -> Floats:
        medium, c = self._medium, self._medium.components
        on_faces = np.zeros((2, medium.domain.mesh.n_faces, self.size, c * medium.domain.face_size // self.size))
        on_faces[:, self.faces] = self.tractions(t), self.positions(t)
        dashpots = np.zeros((medium.domain.mesh.n_faces, c, c))
        dashpots[self.faces] = self.dashpots[:, :: self.size // c, :: self.size // c]
        arrays = [
            *invariants(on_faces[0], c),
            *invariants(on_faces[1], c),
            self.boundary.fixed,
            dashpots,
            *self.boundary.peculiarities(),
        ]
        return fingerprint(medium.domain, invariants(self.fill_cell_loads(t, None), c), arrays)

    def stage_velocities(self, tableau: ButcherTableau, t: float, dt: float) -> list[Floats | None]:
        """The prescribed velocity at each stage, shifted within the scheme's order so that the step lands exactly."""
        if not self.moves:
            return [None] * len(tableau._b)
        h = 1e-3 * dt
        velocities = [(self._prescribed(at + h) - self._prescribed(at - h)) / (2 * h) for at in t + dt * tableau._c]
        missing = (self._prescribed(t + dt) - self._prescribed(t)) / dt - np.tensordot(tableau._b, velocities, 1)
        return [velocity + missing for velocity in velocities]

    @cached_property
    def free_projectors(self) -> Floats:
        """Onto the directions in which each face may move."""
        return self.boundary.free_projectors(self.faces, self.is_wide)
