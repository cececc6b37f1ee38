"""Pressure that follows the deformation: the traction -p cof(F) N, with the F of the cell behind each face.

The dead pressure -p N is among the loads. The rest lies on the second side of each face, as an obstacle's force does.
Its derivative couples the face to all unknowns of its cell, so that the tangent is not symmetric.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices, Mask
from ...errors import InputError
from ...runtime.threads import run_all
from ...solvers.statistics import timed
from ...space.diffusion_form import DiffusionForm
from ...space.discretization import Batch, Discretization
from ...system.boundary import Boundary
from ...system.cells import Unknowns, places_by_component
from ...system.conditions import Pressure
from ...system.placement import Placement
from .assembly import Assembly
from .balance import face_functions, face_rule_degree, flat_rigid_faces
from .form import SolidForm
from .materials import Materials
from .terms import Term

_PLANE = np.array([[0.0, 1.0], [-1.0, 0.0]])
_SPACE = np.cross(np.eye(3)[:, None], np.eye(3))  # the signs of permutations


def pressures_that_follow(boundary: Boundary) -> list[Placement]:
    return [p for p in boundary.placements if isinstance(p.condition, Pressure) and p.condition.follower]


def followers(boundary: Boundary, materials: Materials) -> list[Placement]:
    """With the faces on which they differ from a dead pressure."""
    is_finite = materials.by_cell(lambda law: law.finite_strain)[boundary.domain.mesh.face_cells[:, 0]]
    if not any(law.finite_strain for law in materials.laws):
        return []
    if (chosen := pressures_that_follow(boundary)) and materials.is_plane_stress:
        raise InputError("a follower pressure is not available in plane stress, whose edges change their thickness")
    return [placement._replace(faces=placement.faces[is_finite[placement.faces]]) for placement in chosen]


def _normals(F: Floats, N: Floats) -> tuple[Floats, Floats]:
    """cof(F) N, of shape (..., d), and its derivative (..., d, d, d) by F."""
    if N.shape[-1] == 2:
        rate = np.einsum("ac,...j->...acj", _PLANE, N @ _PLANE)
        return np.einsum("...acj,...cj->...a", rate, F), rate
    rate = np.einsum("acb,...bj->...acj", _SPACE, F @ np.einsum("ijk,...i->...kj", _SPACE, N))
    return np.einsum("...acj,...cj->...a", rate, F) / 2, rate


class PressedFaces:
    """Those of a group of n cells with j of them each, at q points."""

    def __init__(
        self, form: SolidForm, scalar: DiffusionForm, batch: Batch, is_pressed: Floats, is_rigid: Mask | None = None
    ) -> None:
        domain, (cells, m) = form.domain, batch
        self._all, d, nc, nf = domain.faces_of(batch), domain.mesh.dim, domain.cell_size, domain.face_size
        local = np.nonzero(is_pressed[self._all])[1].reshape(len(cells), -1)
        self.faces = np.take_along_axis(self._all, local, axis=1)
        degree = (d - 1) * form.gradient_degree + domain.degree + 1
        at = domain.face_points(self.faces.ravel(), face_rule_degree(domain) if form.stabilization.is_mixed else degree)
        shape = *local.shape, at.weights.shape[1]
        self.x = at.x.reshape(*shape, d)
        self._weights = at.weights.reshape(shape)
        self._N = at.normals.reshape(*shape, d)
        self._basis = domain.face_basis(self.faces.repeat(shape[2]), at.flat.reshape(-1, d)).reshape(*shape, nf)
        self._radii = np.maximum(self.x[..., 0], 1e-9 * self.x[..., 0].max()) if domain.is_revolved else None
        G = scalar.operators(batch).gradient.reshape(len(cells), nc + m * nf, d, -1)
        monomials = domain.cells.monomial_values(
            cells.repeat(local[0].size * shape[2]), at.x.reshape(-1, d), form.gradient_degree
        )
        self._gradient = np.einsum("njqi,nsbi->njqbs", monomials.reshape(*shape, -1), G, optimize=True)
        if is_rigid is not None and (own := is_rigid[self.faces]).any():
            slopes = face_functions(domain, self.faces.ravel(), at)[own.ravel(), :, 1:]
            places = np.eye(nc + m * nf)[nc + m * np.arange(nf) + local[own][:, None]]
            self._gradient[own] = slopes @ places[:, None]
        self._places = places_by_component(d, nc, m * nf)
        self._rows = d * nc + m * np.arange(d * nf) + local[:, :, None]
        self._cells, self._cell_of = cells, domain.mesh.face_cells[:, 0]

    def pressure(self, placements: list[Placement], t: float, factor: float = 1.0) -> Floats:
        """(n, j, q)"""
        total = np.zeros(self.x.shape[:3])
        for placement in placements:
            if placement.value and (own := np.isin(self.faces, placement.faces)).any():
                x, cells = self.x[own], self._cell_of[self.faces[own]].repeat(total.shape[2])
                total[own] += placement.value(x.reshape(-1, x.shape[2]).T, cells.copy, t, factor).reshape(x.shape[:2])
        return total

    def local(self, cells: Floats, faces: Floats) -> Floats:
        return Unknowns(cells, faces).local(self._cells, self._all)

    def forces(self, u: Unknowns, pressure: Floats) -> tuple[Floats, Floats]:
        """(n, j, d nf), and their derivative (n, j, d nf, N)."""
        (n, j, _, d), values = self.x.shape, self.local(*u)[:, self._places]
        normals, rate = _normals(np.eye(d) + np.einsum("njqbs,nas->njqab", self._gradient, values), self._N)
        tests, stretch = -(pressure * self._weights)[..., None] * self._basis, np.ones(pressure.shape)
        change = np.zeros((n, j, d, tests.shape[3], self._places.size))
        if self._radii is not None:  # the ring's own stretch
            nf = tests.shape[3]
            stretch += np.einsum("njqr,njr->njq", self._basis, u.faces[self.faces, 0, :nf]) / self._radii
            hoop = np.einsum("njqr,njqa,njqs->njsar", tests, normals, self._basis / self._radii[..., None])
            change[np.arange(n)[:, None, None], np.arange(j)[:, None], :, :, self._rows[:, :, :nf]] = hoop
        weighted = np.einsum("njqr,njqacb->njarcqb", tests * stretch[..., None], rate)
        tested = weighted.reshape(n, j, -1, weighted.shape[5] * d) @ self._gradient.reshape(
            n, j, -1, self._places.shape[1]
        )
        change[..., self._places] += tested.reshape(*change.shape[:4], *self._places.shape)
        forces = np.einsum("njqr,njqa->njar", tests, stretch[..., None] * normals - self._N)
        return forces.reshape(n, j, -1), change.reshape(n, j, -1, change.shape[-1])

    def stiffness(self, change: Floats) -> Floats:
        """(n, N, N), for the derivative that `forces` gives."""
        A = np.zeros((len(change), *[change.shape[-1]] * 2))
        A[np.arange(len(A))[:, None, None], self._rows] = -change
        return A


def marked(domain: Discretization, pressures: list[Placement]) -> tuple[Floats, Indices]:
    """1 on the faces that are pressed, and how many of them each cell has."""
    is_pressed = np.zeros(domain.mesh.n_faces)
    for placement in pressures:
        is_pressed[placement.faces] = 1.0
    return is_pressed, np.bincount(domain.mesh.face_cells[:, 0], is_pressed, domain.mesh.n_cells).astype(np.int64)


def pressed_faces(form: SolidForm, pressures: list[Placement]) -> list[PressedFaces]:
    """For a form whose groups are not set apart by them."""
    if not pressures:
        return []
    domain, scalar = form.domain, DiffusionForm.of(form.domain, form.gradient)
    (is_pressed, counts), order = marked(domain, pressures), domain.order
    alike = (order[counts[order] == count] for count in np.unique(counts[counts > 0]))
    return [PressedFaces(form, scalar, batch, is_pressed) for cells in alike for batch in domain.batches_of(cells)]


class Followers(Term):
    """The cells of each group of the form must have equally many faces under these pressures."""

    is_linear, is_conservative, reads_time = False, False, True

    def __init__(self, form: SolidForm, boundary: Boundary, pressures: list[Placement]) -> None:
        self._form, self._factor, self._pressures = form, boundary.factor, pressures
        (is_pressed, counts), scalar = marked(form.domain, pressures), DiffusionForm.of(form.domain, form.gradient)
        is_rigid = flat_rigid_faces(boundary) if form.stabilization.is_mixed else None
        self._parts = run_all(
            lambda index: (index, PressedFaces(form, scalar, form.groups[index].batch, is_pressed, is_rigid)),
            [index for index, group in enumerate(form.groups) if counts[group.batch.cells[0]]],
        )

    def _pressure(self, part: PressedFaces, t: float) -> Floats:
        return part.pressure(self._pressures, t, self._factor(t))

    def exceed_shear_modulus(self, t: float) -> bool:
        mu, groups = self._form.moduli()[0], self._form.groups
        highest = ((np.abs(self._pressure(part, t)).max(axis=(1, 2)), groups[i].batch.cells) for i, part in self._parts)
        return self._form.domain.ranks.any(any((pressures > mu[cells]).any() for pressures, cells in highest))

    def add(self, assembly: Assembly) -> None:
        u, how = assembly.u, assembly.how

        def linearize(item: tuple[int, PressedFaces]) -> None:
            index, part = item
            forces, change = part.forces(u, self._pressure(part, assembly.frozen.t))
            if how.since is not None:
                change = part.forces(u, self._pressure(part, how.since))[1]
            if how.step is not None:
                forces += np.einsum("njrs,ns->njr", change, part.local(np.broadcast_to(0.0, u.cells.shape), how.step))
            assembly.forces.sides[part.faces, 1, 0] += forces
            if assembly.wants_tangent:
                assembly.add_local(index, part.stiffness(change))

        with timed(assembly.seconds, "assembly"):
            run_all(linearize, self._parts)
