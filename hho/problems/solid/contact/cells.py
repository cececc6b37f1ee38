"""The local forces and tangents of cells that have faces in contact.

The functions of degree k + 1 on a contact face count as one more face, numbered after those of the mesh and padded
to the size of the others. They enter only the stabilization and Nitsche's terms. With t the traction of the law's
stress, B that of its tangent at rest and p from `law.project`, those terms are

    -(p, w_F) + theta (Y^-1 (p - t), B w).

At finite strain t is the nominal traction, and theta is 0, since B does not turn with the body.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....arrays import Floats, Indices, times
from ....kernels.geometry import Incidence
from ....kernels.solid import Forces
from ....mesh.topology import sides_of
from ....system.cells import Unknowns, by_face, on_faces, zeros
from ..answers import Linearized
from ..form import Group, SolidForm
from ..linearization import Linearization, Purpose
from ..stabilization import Stabilization
from .law import Obstacle, Projection, project
from .surface import Surface

_FIRM = 1e3


class Touch(NamedTuple):
    """The cells of a group at some displacement, before Nitsche's terms."""

    local: Floats  # the unknowns
    law_forces: Floats
    law_matrix: Floats
    traction_matrix: Floats  # the derivative of the law's forces, a part of which a balanced pressure takes over
    obstacle: Obstacle
    traction: Floats  # at the points
    displacement: Floats

    def project(self, glued: bool = False, symmetric: bool = False) -> Projection:
        return project(self.obstacle, self.traction, self.displacement, glued, symmetric)


class ContactCells:
    """A group of cells with m faces each, j of them in contact. Local unknowns are ordered as in the kernels."""

    def __init__(self, form: SolidForm, group: Group, surface: Surface, incidence: Incidence, faces: Indices) -> None:
        domain, (self.cells, m) = form.domain, group.batch
        d, nf = domain.mesh.dim, domain.face_size
        self._form, self.group, self._incidence, self._faces = form, group, incidence, faces
        self._nc, wide = d * domain.cell_size, faces.shape[1]
        self._size = self._nc + d * nf * wide
        self.rows = faces[:, m:] - domain.mesh.n_faces  # in the surface
        self._basis, self._weights = surface.basis[self.rows], surface.weights[self.rows]
        places = self._nc + np.arange(d * nf * wide).reshape(d, nf, wide)
        self.plain = np.append(np.arange(self._nc), places[:, :, :m])
        local_faces = (faces[:, None, :m] == surface.faces[self.rows][:, :, None]).argmax(axis=2)
        extra = np.broadcast_to(
            np.moveaxis(places[:, : self._basis.shape[3] - nf, m:], 2, 0),
            (*self.rows.shape, d, self._basis.shape[3] - nf),
        )
        # The local unknowns (cells, j, d nf') of each contact face.
        self._contact = np.concatenate([np.moveaxis(places, 2, 0)[local_faces], extra], axis=3).reshape(
            *self.rows.shape, -1
        )
        self._surface, self._local_faces = surface, local_faces
        self._kept: tuple[list[Any], Floats] = [], np.empty(0)
        rest = zeros(domain, d)
        answer = form.answer(group, rest, None, form.empty_gradients())
        self._hooke = self._law_matrix(answer and answer.linearized(), rest, form.empty_forces(rest))
        self._nothing = answer and answer.points._replace(
            stress=0 * answer.points.stress, tangent=0 * answer.points.tangent
        )

    def _law_matrix(self, law: Linearized | None, u: Unknowns, forces: Forces) -> Floats:
        matrix = np.zeros((len(self.cells), self._size, self._size))
        form, weights, options = self._form, self._form.weights(self._form.stabilization, 0.0), {}
        if law is not None:
            options = {"is_symmetric": self.group.material.has_symmetric_tangent(law.points), "coupling": law.coupling}
        matrix[:, self.plain[:, None], self.plain] = form.matrices(
            self.group, weights, law and law.points, (*u, None), forces, **options
        )
        return matrix

    def _stabilization(self, given: Stabilization) -> Floats:
        """It is kept until the weights of these cells change, which they do at finite strain and as they relax."""
        if not self.group.material.finite_strain:
            given = Stabilization(given.weight, relief=given.relief if self.group.material.knows_time else None)
        tables = given.stiffening, given.relief, given.turns
        key = [given.weight, *(None if table is None else table[self.cells].tobytes() for table in tables)]
        if key != (kept := self._kept)[0]:
            self._kept = kept = key, self._stabilize(given)
        return kept[1]

    def _stabilize(self, stabilization: Stabilization) -> Floats:
        """The kernels take every face at degree k + 1; minimising over the functions that it lacks removes them."""
        surface, local_faces = self._surface, self._local_faces
        domain, (n, m) = self._form.domain, (len(self.cells), self.group.batch.n_faces)
        d, nf, rich = domain.mesh.dim, domain.face_size, surface.richer.face_size
        u = Unknowns(zeros(domain, d).cells, np.zeros((domain.mesh.n_faces, 1, d * rich)))
        group = self.group if self.group.material.finite_strain else self.group._replace(points=None)
        arguments = group, self._form.weights(stabilization), self._nothing, (*u, None), self._form.empty_forces(u)
        S = self._form.matrices(*arguments, geometry=surface.geometry, has_law=False)
        places = self._nc + np.arange(d * rich * m).reshape(d, rich, m)
        target = np.full((n, S.shape[1]), self._size)  # where each goes; the last place is dropped
        target[:, np.append(np.arange(self._nc), places[:, :nf])] = self.plain
        every = np.arange(n)[:, None, None]
        target[every, np.moveaxis(places, 2, 0)[local_faces].reshape(self._contact.shape)] = self._contact
        unused = target == self._size
        block = np.where(unused[:, :, None] & unused[:, None], S, np.eye(S.shape[1]))
        out = np.zeros((n, self._size + 1, self._size + 1))
        out[every, target[:, :, None], target[:, None]] = S - S @ np.linalg.solve(block, S * unused[:, :, None])
        return out[:, :-1, :-1]

    def _at_points(self, local: Floats) -> Floats:
        """The values (cells, j, nq, d) of local vectors on the contact faces."""
        coefficients = local[np.arange(len(local))[:, None, None], self._contact]
        return self._basis @ coefficients.reshape(*self.rows.shape, -1, self._basis.shape[3]).swapaxes(2, 3)

    def _tested(self, values: Floats) -> Floats:
        """Integrals (cells, j, d nf') of vectors at the points against the basis."""
        return ((values * self._weights[..., None]).swapaxes(2, 3) @ self._basis).reshape(self._contact.shape)

    def _tested_twice(self, values: Floats) -> Floats:
        """Likewise (cells, j, d nf', d nf') of matrices at the points."""
        n, j, nq, d, _ = values.shape
        pairs = (self._basis[..., None] * (self._weights[..., None] * self._basis)[..., None, :]).reshape(n, j, nq, -1)
        products = (values.reshape(n, j, nq, -1).swapaxes(2, 3) @ pairs).reshape(
            n, j, d, d, *[self._basis.shape[3]] * 2
        )
        return products.swapaxes(3, 4).reshape(*self._contact.shape, -1)

    def touch(
        self, u: Unknowns, law: Linearized | None, unbalanced: Linearized | None, obstacle: Obstacle, forces: Forces
    ) -> Touch:
        """A linear law without heat needs no answer. `forces` is scratch."""
        local = u.local(self.cells, self._faces)
        if law is None:
            matrix, law_forces = self._hooke, times(self._hooke, local)
        else:
            matrix = self._law_matrix(law, u, forces)
            sides = forces.sides[self._side_index()].swapaxes(1, 2).reshape(len(self.cells), -1)
            law_forces = np.hstack([forces.cells[self.cells, 0], -sides])
        here = Obstacle(*(array[self.rows] for array in obstacle))
        whole = matrix if unbalanced is None else self._law_matrix(unbalanced, u, forces)
        return Touch(local, law_forces, matrix, whole, here, self._at_points(law_forces), self._at_points(local))

    def _side_index(self) -> tuple[Indices, Indices, int]:
        return self._faces, sides_of(self._incidence.face_cells, self.cells, self._faces), 0

    def linearize(
        self, touch: Touch, p: Projection, weights: Stabilization, how: Linearization, springs: float, forces: Forces
    ) -> Floats:
        """Fill in the forces, with the obstacle's on the second side of each contact face, and return the tangent.

        The tangent alone gets `springs` times the penalties between the faces and the obstacle.
        """
        local, law_forces, law_matrix, traction_matrix, obstacle, traction, _ = touch
        every, stabilization = np.arange(len(local))[:, None, None], self._stabilization(weights)
        compliance = obstacle.theta[..., None, None] * obstacle.penalty(-1)
        stiffness = p.derivative @ obstacle.penalty()

        def change(by_traction: Floats, by_displacement: Floats) -> Floats:
            """The derivative (cells, j, d nf', N) of a tested quantity."""
            rows = self._tested_twice(by_traction) @ traction_matrix[every, self._contact]
            turn, row = np.arange(rows.shape[1])[:, None, None], np.arange(rows.shape[2])[:, None]
            rows[every[..., None], turn, row, self._contact[:, :, None]] -= self._tested_twice(by_displacement)
            return rows

        stabilizing = times(stabilization, local)
        B = self._hooke[every, self._contact].reshape(len(local), -1, self._size).swapaxes(1, 2)
        r = (
            law_forces
            + stabilizing
            + times(B, self._tested(times(compliance, p.force - traction)).reshape(len(local), -1))
        )
        misfit = change(compliance @ (p.derivative - np.eye(traction.shape[-1])), compliance @ stiffness)
        A = law_matrix + stabilization + B @ misfit.reshape(len(local), -1, self._size)
        if how.purpose != Purpose.EQUILIBRIUM and self.group.material.finite_strain:
            # The symmetric part of terms with theta = 0 would soften the cell, which stiff springs do not.
            A[every, self._contact] -= change(0 * p.derivative, _FIRM * stiffness + springs * obstacle.penalty())
        else:
            A[every, self._contact] -= change(p.derivative, stiffness + springs * obstacle.penalty())
        if how.step is not None:
            r += times(A[:, :, self._nc :], on_faces(how.step, self._faces))
        pushed = np.zeros_like(r)
        pushed[every, self._contact] = self._tested(p.force)
        forces.cells[self.cells, 0] = r[:, : self._nc]
        forces.sides[self._side_index()] = -by_face(r[:, self._nc :], self._faces)
        outside = self._incidence.face_cells[self._faces, 1] < 0
        forces.sides[self._faces[outside], 1, 0] += by_face(pushed[:, self._nc :], self._faces)[outside]
        quadratic = stabilizing + (law_forces if self.group.points is None else 0.0)
        forces.energies[self.cells, 0, 0] = 0.5 * (local * quadratic).sum(axis=1)
        return A
