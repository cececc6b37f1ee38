"""The terms that come straight from a solid's conditions: loads, foundations, and rigid groups that turn far."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...space.data import Data
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.constraints import Constraints
from .assembly import Assembly
from .form import SolidForm
from .linearization import Purpose
from .terms import Term


class Loads(Term):
    def __init__(self, form: SolidForm, boundary: Boundary, body_force: Data) -> None:
        self._boundary, self._body_force = boundary, body_force
        self._meets_pressure = bool(form.stiff_laws.any()) and form.stabilization.is_mixed

    def add_loads(self, loads: Unknowns, t: float) -> None:
        boundary, domain, factor = self._boundary, self._boundary.domain, self._boundary.factor(t)
        loads.cells[:] += domain.cell_loads(self._body_force, boundary.rule_degree, t, factor, self._meets_pressure)
        loads.faces[: domain.mesh.n_faces] += boundary.loads(t)
        boundary.point_loads.add(loads.cells, t, factor)


class Foundations(Term):
    def __init__(self, boundary: Boundary) -> None:
        self._faces, self._blocks = boundary.springs()

    def add(self, assembly: Assembly) -> None:
        assembly.add_on_faces(self._faces, -assembly.u.faces[self._faces] @ self._blocks, self._blocks)


class TurningGroups(Term):
    """Their free motions turn with them, so all forces on them add a stiffness. This term must come last."""

    def __init__(self, boundary: Boundary) -> None:
        self._boundary, self._ranks = boundary, boundary.domain.ranks
        self._groups = {condition: group for condition, group in boundary.rigid_groups.items() if group.turns}
        self.reads_time = bool(self._groups)

    def constraints(self, u: Unknowns, t: float) -> Constraints:
        """With the groups where they are."""
        constraints: Constraints = self._boundary
        for group in self._groups.values():
            constraints = constraints.with_axes(group.faces, group.axes(group.fitted(u.faces, t)))
        return constraints

    def add(self, assembly: Assembly) -> None:
        boundary, t, tangent = self._boundary, assembly.frozen.t, assembly.tangent
        sides = assembly.forces.sides[: boundary.domain.mesh.n_faces]
        for condition, group in self._groups.items():
            q, (dead, moment) = group.fitted(assembly.u.faces, t), boundary.moment_on(condition, t)
            sides[group.faces, 1] -= dead
            if tangent is not None:
                share = len(group.faces) / self._ranks.sum(len(group.faces))
                block = group.geometric_stiffness(q, boundary.loads(t) + sides.sum(axis=1), share * moment)
                is_skew = len(moment) > 1 and moment.any() and assembly.how.purpose == Purpose.EQUILIBRIUM
                block = block if is_skew else (block + block.swapaxes(1, 2)) / 2
                tangent.matrix.add_face_blocks(group.faces[:1], block[: len(group.faces)])
                tangent.matrix.is_symmetric &= not is_skew
            sides[group.faces, 1] += group.moment_load(q, moment)

    def moved(self, u: Unknowns, length: float, change: Unknowns, t: float) -> Unknowns:
        """u + length change, with the groups made rigid again."""
        u = u.plus(length, change)
        for group in self._groups.values():
            u.faces[group.faces] = group.values(group.fitted(u.faces, t))
        return u

    def along_path(self, change: Unknowns, constraints: Constraints) -> Unknowns:
        """The direction of `moved` where the constraints were made, as a group leaves the straight line of a change."""
        faces: Floats = change.faces.copy() if self._groups else change.faces
        for group in self._groups.values():
            axes = constraints.axes_of(group.faces)
            gram = self._ranks.sum(np.einsum("fai,fbi->ab", axes, axes))
            shares = np.linalg.pinv(gram) @ self._ranks.sum(np.einsum("fai,fi->a", axes, faces[group.faces, 0]))
            faces[group.faces, 0] = shares @ axes
        return Unknowns(change.cells, faces)
