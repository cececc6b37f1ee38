"""The local forces and tangents of cells that have faces in contact.

The functions of degree k + 1 on a contact face count as one more face, numbered after those of the mesh and padded
to the size of the others. They enter only the stabilization and Nitsche's terms. With t the traction of the law's
stress, B the traction of Hooke's stress and p from `law.project`, those terms are

    -(p, w_F) + theta (Y^-1 (p - t), B w).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices
from ...forms.solid import Group, SolidForm, Unknowns
from ...kernels.geometry import Incidence
from ...kernels.lanes import empty_lanes, pack, unpack
from ...kernels.laws.points import Points
from ...kernels.scatter import Target, scatter_matrices
from ...kernels.solid import Forces, Rotations
from ...materials.elastic import LinearElastic
from .law import Obstacle, Projection, project
from .surface import Surface


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


class Elimination(NamedTuple):
    """What condensation keeps of matrices that need not be symmetric."""

    inverse: Floats  # of A_TT
    to_faces: Floats  # A_FT A_TT^-1
    from_faces: Floats  # A_TF


class ContactCells:
    """A group of cells with m faces each, j of them in contact. Local unknowns are ordered as in the kernels."""

    def __init__(self, form: SolidForm, group: Group, surface: Surface, incidence: Incidence, faces: Indices) -> None:
        own, (self.cells, m) = form.discretization, group.batch
        d, nf = own.mesh.dim, own.face_size
        self._form, self.group, self._incidence, self._faces = form, group, incidence, faces
        self._nc, wide = d * own.cell_size, faces.shape[1]
        self._size = self._nc + d * nf * wide
        self.rows = faces[:, m:] - own.mesh.n_faces  # in the surface
        self._obstacle = Obstacle(*(array[self.rows] for array in surface.obstacle))
        self._basis, self._weights = surface.basis[self.rows], surface.weights[self.rows]
        places = self._nc + np.arange(d * nf * wide).reshape(d, nf, wide)
        self._plain = np.append(np.arange(self._nc), places[:, :, :m])
        local_faces = (faces[:, None, :m] == surface.faces[self.rows][:, :, None]).argmax(axis=2)
        extra = np.broadcast_to(
            np.moveaxis(places[:, : self._basis.shape[3] - nf, m:], 2, 0),
            (*self.rows.shape, d, self._basis.shape[3] - nf),
        )
        # The local unknowns (cells, j, d nf') of each contact face.
        self._contact = np.concatenate([np.moveaxis(places, 2, 0)[local_faces], extra], axis=3).reshape(
            *self.rows.shape, -1
        )
        self._stabilization = self._stabilize(surface, local_faces)
        elastic, rest = (
            group._replace(material=LinearElastic(mu=group.material.mu, lam=group.material.lam)),
            form.zeros(),
        )
        self._hooke = self._law_matrix(
            elastic, form.respond(elastic, rest, None, form.empty_gradients()), rest, form.empty_forces(rest)
        )

    def _export(self, size: int, *arguments: object, **options: object) -> Floats:
        out = empty_lanes(self.group.batch.n_blocks, size, size)
        self._form.linearize(*arguments, out, **options)  # type: ignore[arg-type, call-arg]
        return unpack(out, len(self.cells))

    def _law_matrix(self, group: Group, response: Points | None, u: Unknowns, forces: Forces) -> Floats:
        matrix = np.zeros((len(self.cells), self._size, self._size))
        matrix[:, self._plain[:, None], self._plain] = self._export(
            len(self._plain), group, response, (*u, None), forces, weight=0.0
        )
        return matrix

    def _stabilize(self, surface: Surface, local_faces: Indices) -> Floats:
        """The kernels take every face at degree k + 1; minimising over the functions that it lacks removes them."""
        own, (n, m) = self._form.discretization, (len(self.cells), self.group.batch.n_faces)
        d, nf, rich = own.mesh.dim, own.face_size, surface.richer.face_size
        tables = np.ascontiguousarray(surface.richer.geometry.face_tables[:, :rich])
        u = Unknowns(self._form.zeros().cells, np.zeros((own.mesh.n_faces, 1, d * rich)))
        arguments = self.group._replace(points=None), None, (*u, None), self._form.empty_forces(u)
        S = self._export(
            self._nc + d * rich * m, *arguments, geometry=own.geometry._replace(face_tables=tables), has_law=False
        )
        places = self._nc + np.arange(d * rich * m).reshape(d, rich, m)
        target = np.full((n, S.shape[1]), self._size)  # where each goes; the last place is dropped
        target[:, np.append(np.arange(self._nc), places[:, :nf])] = self._plain
        every = np.arange(n)[:, None, None]
        target[every, np.moveaxis(places, 2, 0)[local_faces].reshape(self._contact.shape)] = self._contact
        unused = (target == self._size) / np.where(target == self._size, np.einsum("nii->ni", S), 1.0)
        out = np.zeros((n, self._size + 1, self._size + 1))
        out[every, target[:, :, None], target[:, None]] = S - (S * unused[:, None]) @ S
        return out[:, :-1, :-1]

    def _on_faces(self, values: Floats) -> Floats:
        """From face values (faces, 1, d nf) to the local order."""
        return values[self._faces, 0].swapaxes(1, 2).reshape(len(self.cells), -1)

    def _by_face(self, local: Floats) -> Floats:
        return local.reshape(len(local), -1, self._faces.shape[1]).swapaxes(1, 2)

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

    def law_terms(
        self, u: Unknowns, old: Floats | None, gradients: Floats, forces: Forces
    ) -> tuple[Floats, Floats, Floats, Floats | None]:
        """The local unknowns, the law's forces and tangent, and its new state. `forces` is scratch."""
        local = np.hstack([u.cells[self.cells, 0], self._on_faces(u.faces)])
        if isinstance(self.group.material, LinearElastic):
            return local, _times(self._hooke, local), self._hooke, None
        response = self._form.respond(self.group, u, old, gradients)
        assert response is not None
        matrix = self._law_matrix(self.group, response, u, forces)
        return local, np.hstack([forces.cells[self.cells, 0], -self._sides_of(forces)]), matrix, response.new_state

    def _side_index(self) -> tuple[Indices, Indices, int]:
        return self._faces, (self._incidence.face_cells[self._faces, 0] != self.cells[:, None]).astype(np.int64), 0

    def _sides_of(self, forces: Forces) -> Floats:
        return forces.sides[self._side_index()].swapaxes(1, 2).reshape(len(self.cells), -1)

    def projection(self, local: Floats, law_forces: Floats, glued: bool = False) -> tuple[Projection, Floats, Floats]:
        """With the traction and the displacement at the points."""
        traction, displacement = self._at_points(law_forces), self._at_points(local)
        return project(self._obstacle, traction, displacement, glued), traction, displacement

    def linearize(
        self, local: Floats, law_forces: Floats, law_matrix: Floats, step: Floats | None, glued: bool, forces: Forces
    ) -> Floats:
        """Fill in the forces, with the obstacle's on the second side of each contact face, and return the tangent."""
        obstacle, every = self._obstacle, np.arange(len(local))[:, None, None]
        p, traction, _ = self.projection(local, law_forces, glued)
        compliance = obstacle.theta[..., None, None] * obstacle.penalty(-1)
        stiffness = p.derivative @ obstacle.penalty()

        def change(by_traction: Floats, by_displacement: Floats) -> Floats:
            """The derivative (cells, j, d nf', N) of a tested quantity."""
            rows = self._tested_twice(by_traction) @ law_matrix[every, self._contact]
            turn, row = np.arange(rows.shape[1])[:, None, None], np.arange(rows.shape[2])[:, None]
            rows[every[..., None], turn, row, self._contact[:, :, None]] -= self._tested_twice(by_displacement)
            return rows

        stabilizing = _times(self._stabilization, local)
        B = self._hooke[every, self._contact].reshape(len(local), -1, self._size).swapaxes(1, 2)
        r = (
            law_forces
            + stabilizing
            + _times(B, self._tested(_times(compliance, p.force - traction)).reshape(len(local), -1))
        )
        misfit = change(compliance @ (p.derivative - np.eye(traction.shape[-1])), compliance @ stiffness)
        A = law_matrix + self._stabilization + B @ misfit.reshape(len(local), -1, self._size)
        A[every, self._contact] -= change(p.derivative, stiffness)
        if step is not None:
            r += _times(A[:, :, self._nc :], self._on_faces(step))
        pushed = np.zeros_like(r)
        pushed[every, self._contact] = self._tested(p.force)
        forces.cells[self.cells, 0], forces.sides[self._side_index()] = (
            r[:, : self._nc],
            -self._by_face(r[:, self._nc :]),
        )
        outside = self._incidence.face_cells[self._faces, 1] < 0
        forces.sides[self._faces[outside], 1, 0] = self._by_face(pushed[:, self._nc :])[outside]
        quadratic = stabilizing + (law_forces if self.group.points is None else 0.0)
        forces.energies[self.cells, 0, 0] = 0.5 * (local * quadratic).sum(axis=1)
        return A

    def condense(self, A: Floats, target: Target, rotations: Rotations) -> Elimination:
        nc, n = self._nc, len(A)
        inverse = np.linalg.inv(A[:, :nc, :nc])
        kept = Elimination(np.asarray(inverse, float), A[:, nc:, :nc] @ inverse, A[:, :nc, nc:].copy())
        S = A[:, nc:, nc:] - kept.to_faces @ kept.from_faces
        if len(rotations.entry_of):
            is_real = self._faces < len(rotations.entry_of)
            Q = rotations.axes[rotations.entry_of[self._faces * is_real] * is_real]
            for _ in range(2):
                S = np.einsum("nfab,nbrfs->nsarf", Q, S.reshape(n, Q.shape[2], -1, Q.shape[1], S.shape[2])).reshape(
                    S.shape
                )
        scatter_matrices(target, pack(S), self._incidence, self.cells, np.empty(2 * S.shape[1], dtype=np.int64))
        return kept

    def condense_loads(self, kept: Elimination, cell_loads: Floats, face_loads: Floats) -> None:
        np.subtract.at(face_loads[:, 0], self._faces, self._by_face(_times(kept.to_faces, cell_loads[self.cells, 0])))

    def recover(self, kept: Elimination, cell_loads: Floats, u: Unknowns) -> None:
        u.cells[self.cells, 0] = _times(
            kept.inverse, cell_loads[self.cells, 0] - _times(kept.from_faces, self._on_faces(u.faces))
        )
