"""Which pressure is balanced, in which cells, and the tables that `kernels.balance` needs for it."""

from __future__ import annotations

from functools import cached_property
from itertools import compress

import numpy as np

from ...arrays import Floats, Indices, Mask
from ...kernels.balance import FaceRule, Pressed, balance, find_pressures
from ...kernels.frames import GRADIENTS
from ...kernels.lanes import empty_lanes, pack
from ...kernels.monomials import dimension, monomials
from ...kernels.volume import add_pressure
from ...runtime.threads import scratch
from ...space.discretization import Batch, Discretization
from ...space.quadrature import Points
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.conditions import Foundation, Pressure
from ...system.remainder import Remainder
from .answers import NO_LANES, Linearized, copied
from .contact.conditions import Contact
from .form import Group, SolidForm
from .point_rules import point_rule
from .thin_directions import thin_directions

_BEARABLE = 0.45  # over mu: up to this pressure the book's form serves, and its tangent is symmetric
_FLAT = 0.4  # a bulkiness
_NO_STEP = np.empty((0, 1, 1))
_ON_AXIS = 1e-9


def face_rule_degree(domain: Discretization) -> int:
    """Exact for a constant pressure on flat faces. On curved ones it is the loads' rule, if that is enough."""
    return max(domain.mesh.dim * domain.degree + 1, (2 * domain.degree + 2) * (domain.curving is not None))


def _in_lanes(values: Floats) -> Floats:
    """From (cells, points, rows) to (rows, blocks, points, WIDTH)."""
    return copied(np.moveaxis(pack(values), 2, 0))


def face_functions(domain: Discretization, faces: Indices, at: Points) -> Floats:
    """(faces, points, 1 + d, nf): the basis of the faces, and its gradient along them."""
    (n, nq, d), table = at.x.shape, monomials(domain.mesh.dim - 1, domain.degree)
    values = domain.faces.monomial_values(faces.repeat(nq), at.flat.reshape(-1, d), domain.degree).reshape(n, nq, -1)
    count = values.shape[2]
    along = values[:, :, table.lowered[:count, : d - 1].T] * table.powers[:count, : d - 1].T
    slopes = np.einsum("fqai,fab->fqbi", along, domain.faces.frames[faces, GRADIENTS : GRADIENTS + d - 1])
    both = np.concatenate([values[:, :, None], slopes], axis=2)
    return domain.face_bases.from_monomials(faces, both.reshape(n, -1, count)).reshape(both.shape)


def flat_rigid_faces(boundary: Boundary) -> Mask:
    """Their own polynomials give their normals exactly, which the cells behind them do not."""
    is_rigid = np.zeros(boundary.domain.mesh.n_faces, dtype=bool)
    for group in boundary.rigid_groups.values():
        is_rigid[group.faces] = True
    return is_rigid & ~boundary.domain.is_bent


def _face_rule(domain: Discretization, batch: Batch, is_open: Mask) -> FaceRule:
    (cells, m), d, k = batch, domain.mesh.dim, domain.degree
    faces = domain.faces_of(batch).ravel()
    at = domain.face_points(faces, face_rule_degree(domain))
    n, nq = len(cells), at.weights.shape[1]
    signs = np.where(domain.mesh.face_cells[faces, 0] == cells.repeat(m), 1.0, -1.0)
    basis = face_functions(domain, faces, at)
    curvatures = np.zeros(at.weights.shape)
    if domain.is_revolved:
        np.divide(
            1.0, at.x[..., 0], out=curvatures, where=at.x[..., 0] > _ON_AXIS * domain.share.whole.core.bounds[1, 0]
        )
    xi = domain.cells.local_coordinates(cells.repeat(m * nq), at.x.reshape(-1, d))
    tables = [xi, at.normals * (signs[:, None] * at.weights)[..., None], basis, curvatures]
    tables = [array.reshape(n, m * nq, -1) for array in tables]
    tables.append(is_open[faces].reshape(n, m, 1).astype(float))
    flat_normals = NO_LANES
    if k == 1 and domain.is_curved[cells[0]]:
        turns = domain.curving.is_curved_face[faces] & ~is_open[faces] if domain.curving else 0.0
        flat_normals = _in_lanes((domain.mesh.face_normals[faces] * (signs * turns)[:, None]).reshape(n, m, d))
    xi, normals, basis, curvatures, openness = map(_in_lanes, tables)
    return FaceRule(xi, normals, basis, curvatures, openness, flat_normals)


def _open_faces(boundary: Boundary) -> Mask:
    """Those of the boundary that neither a support nor an obstacle holds, and those under a follower pressure."""
    share = boundary.domain.share
    is_open = (share.whole.face_cells[share.faces, 1] < 0) & ~boundary.fixed.any(axis=1)
    for pairing in boundary.pairings.values():
        is_open[pairing.first] = is_open[pairing.second] = False
    for group in boundary.rigid_groups.values():
        is_open[group.faces] = False
    for _, faces in boundary.of_kind(Contact):
        is_open[faces] = False
    for condition, faces in boundary.of_kind(Pressure):
        is_open[faces] |= condition.follower
    return is_open & ~flat_rigid_faces(boundary)


class Balance:
    """Of one solid. All cells of finite strain have their pressure balanced, or none, as it must not jump."""

    def __init__(self, form: SolidForm, boundary: Boundary) -> None:
        self.form, self._domain, self._is_open = form, form.domain, _open_faces(boundary)
        self._size = 3 if form.domain.is_revolved else form.domain.mesh.dim
        self._rules: dict[int, FaceRule] = {}
        is_free = self._is_open.copy()
        for _, faces in boundary.of_kind(Pressure) + boundary.of_kind(Foundation):
            is_free[faces] = False
        self._skins = [form.domain.share.whole_faces(mask) for mask in (self._is_open, is_free)]
        is_curved, stiff = (
            form.domain.share.whole.core.curving is not None,
            list(compress(form.materials.laws, form.stiff_laws)),
        )
        follows = any(isinstance(condition, Pressure) and condition.follower for condition in boundary.given)
        is_rubber = form.stabilization.is_mixed and any(law.finite_strain for law in stiff)
        self.first_stabilization = form.stabilization._replace(is_balanced=is_rubber and (follows or is_curved))
        """Rubber on curved cells, or under a follower pressure, is balanced from the start and for good."""
        self.acts_at_rest = is_curved and not all(law.finite_strain for law in stiff)
        """Whether rubber of small strain may lie on curved cells, on any rank."""

    @cached_property
    def at_rest(self) -> dict[int, Group]:
        """The groups where it does, by their number."""
        return {
            index: self._with_points(group)
            for index, group in enumerate(self.form.groups)
            if self._domain.is_curved[group.batch.cells[0]]
            and self.form.is_stiff(group)
            and not group.material.finite_strain
        }

    def _with_points(self, group: Group) -> Group:
        if group.points is not None:
            return group
        materials, cells = self.form.materials, group.batch.cells
        points = point_rule(self._domain, cells, 2 * self._domain.degree)
        return group._replace(points=points, material=materials.at(materials.law_of[cells[0]], points.x, points.cells))

    @cached_property
    def _directions(self) -> Floats:
        return thin_directions(self._domain, *self._skins)

    def _pressures(self, law: Linearized, gradient: Floats, directions: Floats) -> Floats:
        pressures = empty_lanes(1, 2, gradient.shape[2])
        find_pressures(gradient, self._size, directions, law.points.stress, law.predicted, pressures, scratch(64))
        return pressures

    def is_due(self, group: Group, law: Linearized, relief: Floats | None = None) -> bool:
        """Whether the mean pressure in some cell of a group at finite strain is too high for the book's form.

        Flat cells of rubber bear less, as their weights are low. So do those that have relaxed to a `relief`.
        """
        assert group.points is not None
        weights, cells = group.points.weights[0], group.batch.cells
        pressures = self._pressures(law, law.points.gradient, copied(pack(np.eye(3)[None])))[0, 1].reshape(
            weights.shape
        )
        means = ((pressures * weights).sum(axis=1) / weights.sum(axis=1)).ravel()[: len(cells)]
        bearable = _BEARABLE * (
            np.minimum(self.form.face_weights.bulkiness[cells] / _FLAT, 1.0) if self.form.is_stiff(group) else 1.0
        )
        bearable *= 1.0 if relief is None else relief[cells]
        return bool((np.abs(means) > bearable * self.form.moduli()[0][cells]).any())

    def add(
        self, index: int, law: Linearized, u: Unknowns, step: Floats | None, out: Remainder, has_tangent: bool
    ) -> tuple[Linearized, Floats | None]:
        """Add the terms of a group to `out`. Returns the law with its share of them, and -pi at its points, if any."""
        domain, group = self._domain, self.form.groups[index]
        group = group if group.material.finite_strain else self.at_rest[index]
        batch, points, is_finite = group.batch, law.points, group.material.finite_strain
        gradient = points.gradient if is_finite else np.zeros_like(points.gradient)
        directions = copied(pack(self._directions[batch.cells]))
        pressures = self._pressures(law, gradient, directions)
        coupling = law.coupling
        if len(coupling) and not (has_pressure := directions.any(axis=(1, 2))).all():
            coupling = copied(coupling * has_pressure.repeat(coupling.shape[2] // len(directions), axis=0))
        if index not in self._rules:
            self._rules[index] = _face_rule(domain, batch, self._is_open)
        assert group.points is not None
        faces, size = self._rules[index], domain.mesh.dim * domain.local_size(batch)
        matrices = empty_lanes(batch.n_blocks, size, size) if has_tangent or step is not None else NO_LANES
        is_hooke, taken = self.form.gradient == "potential", empty_lanes(1, 1, gradient.shape[2])
        nk = dimension(domain.mesh.dim, domain.degree)
        balance(
            domain.geometry,
            domain.basis,
            (group.points.xi, group.points.weights),
            faces,
            Pressed(
                self._size,
                gradient,
                directions,
                law.predicted,
                points.tangent,
                coupling,
                pressures,
                is_finite,
                is_hooke,
            ),
            batch.cells,
            (*u, _NO_STEP if step is None else step),
            out.forces,
            out.excess,
            matrices,
            taken,
            self.form.scratch(batch, (12 * nk + 40) * (faces.xi.shape[2] + group.points.xi.shape[2])),
        )
        if has_tangent:
            out.add(batch, matrices)
        if not is_finite:
            return law, None
        add_pressure(gradient, self._size, taken, NO_LANES, tangent := copied(points.tangent), scratch(32))
        return law._replace(points=points._replace(tangent=tangent)), taken
