"""The equations of a solid with faces in contact: those of any solid, and the cells set apart for Nitsche's terms."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...archive import Archive, Contents
from ...arrays import Floats, Indices, Ragged, offsets_of
from ...data import Data
from ...discretization import Discretization
from ...errors import InputError
from ...face_system import Layout
from ...forms.solid import SolidForm, Unknowns
from ...kernels.geometry import Incidence
from ...kernels.solid import Forces
from ...materials.elastic import LinearElastic
from ...parallel.ranks import Entities
from ...solvers.cost import Outlook
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import timed
from ...space import Space
from ...supports import Supports, tangent_axes
from ...threads import run_all
from ..equations import Equations, Evaluation, InadmissibleError, States, Tangent
from ..rigid import free_motion
from .cells import ContactCells
from .conditions import Contact
from .results import STATUSES, ContactResults
from .surface import Surface


def _with_extra_faces(incidence: Incidence, cells: Indices) -> Incidence:
    """One more boundary face for each entry of `cells`, after that cell's own."""
    own = Ragged(incidence.offsets, incidence.faces)
    owners = np.append(own.row_of_values(), cells)
    faces = np.append(own.values, len(incidence.face_cells) + np.arange(len(cells)))[np.argsort(owners, kind="stable")]
    extended = Incidence(
        offsets_of(np.bincount(owners)),
        faces,
        np.vstack([incidence.face_cells, np.column_stack([cells, np.full_like(cells, -1)])]),
    )
    for array in extended:
        array.flags.writeable = False  # as the mesh's are, so that the same compiled kernels serve
    return extended


class ContactEquations(Equations):
    """Face values have one more row for each contact face, with its functions of degree k + 1."""

    def __init__(
        self, space: Space, own: Discretization, material: Any, supports: Supports, body_force: Data, rule_degree: int
    ) -> None:
        zones = supports.of_kind(Contact)
        counts = np.bincount(
            own.mesh.face_cells[np.concatenate([faces for _, faces in zones]), 0], minlength=own.mesh.n_cells
        )
        form = SolidForm(own, space.gradient or "full", space.stabilization_weight, material, counts)
        super().__init__(form, supports, body_force, rule_degree)
        if not self.is_convex:
            raise InputError("Contact holds for small strains only: it cannot be used with a material of finite strain")
        if not form.is_stabilized:
            raise InputError('Contact needs a stabilized method, not gradient="raviart-thomas"')
        self.is_linear, self._surface = False, Surface(form, zones)
        self._incidence = _with_extra_faces(own.incidence, self._surface.cells)
        faces_of = Ragged(self._incidence.offsets, self._incidence.faces)

        def prepare(index: int) -> tuple[int, ContactCells]:
            group = form.groups[index]
            faces = faces_of.table(group.batch.cells, group.batch.n_faces + counts[group.batch.cells[0]])
            return index, ContactCells(form, group, self._surface, self._incidence, faces)

        self._parts = run_all(prepare, [index for index, group in enumerate(form.groups) if group.is_apart])

    def zeros(self) -> Unknowns:
        return self.form.zeros(len(self._incidence.face_cells))

    @property
    def _extra_size(self) -> int:
        return self._surface.richer.face_size - self.own.face_size

    def new_solver(self) -> FaceSolver:
        (kind_of, free), obstacle = self.supports.kinds(), self._surface.obstacle
        extra = np.tile(np.arange(self.own.face_size) < self._extra_size, self.own.mesh.dim)
        kind_of = np.append(kind_of, np.full(len(self._surface.faces), len(free)))
        is_elastic = all(isinstance(part.group.material, LinearElastic) for _, part in self._parts)
        symmetric = is_elastic and (obstacle.theta == 1).all() and not obstacle.coefficient.any()
        share, rows = self.own.share, self._face_rows
        keys = share.faces[rows] + share.whole.n_faces * (np.arange(len(rows)) >= self.own.mesh.n_faces)
        faces = Entities(self.ranks, keys, share.owns[rows])
        layout = Layout(self._incidence, self.own.order, kind_of, np.vstack([free, extra]), faces)
        return FaceSolver(layout, True, not self.ranks.any(not symmetric))

    @cached_property
    def _is_held_by_contact(self) -> bool:
        return super().free_motion() is not None

    def free_motion(self) -> str | None:
        surface, d = self._surface, self.own.mesh.dim
        normals = np.einsum("nq,nqa->na", surface.weights, surface.obstacle.normal)
        axes = tangent_axes(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        is_rough = np.any(surface.obstacle.threshold + surface.obstacle.coefficient, axis=1)
        rows, turns = np.nonzero(is_rough[:, None] | (np.arange(d) == 0))
        faces, directions = self.supports.held_directions()
        return free_motion(self.own, np.append(faces, surface.faces[rows]), np.vstack([directions, axes[rows, turns]]))

    def _add_apart(
        self, evaluation: Evaluation, u: Unknowns, old: States, step: Floats | None, seconds: dict[str, float]
    ) -> None:
        """A body that only contact holds starts glued to the obstacle, or its first tangent would be singular."""
        glued = step is not None and not self.ranks.any(u.cells.any()) and self._is_held_by_contact
        gradients, scratch, tangent = self.form.empty_gradients(), self.form.empty_forces(u), evaluation.tangent

        def linearize(item: tuple[int, ContactCells]) -> Any:
            index, part = item
            local, forces, matrix, evaluation.states[index] = part.law_terms(u, old[index], gradients, scratch)
            A = part.linearize(local, forces, matrix, step, glued, evaluation.forces)
            if not np.isfinite(A).all():
                raise self.inadmissible(part.cells[np.isfinite(A).all(axis=(1, 2)).argmin()], evaluation.forces)
            return None if tangent is None else part.condense(A, tangent.matrix.target, self.supports.rotations)

        try:
            with timed(seconds, "contact"):
                kept = run_all(linearize, self._parts)
        except np.linalg.LinAlgError:
            raise InadmissibleError("the local matrix of a cell in contact is singular") from None
        if tangent is not None:
            tangent.apart.extend(kept)

    def _condense_apart(self, tangent: Tangent, cell_loads: Floats, face_loads: Floats) -> None:
        for (_, part), kept in zip(self._parts, tangent.apart, strict=True):
            part.condense_loads(kept, cell_loads, face_loads)

    def _recover_apart(self, tangent: Tangent, cell_loads: Floats, u: Unknowns) -> None:
        for (_, part), kept in zip(self._parts, tangent.apart, strict=True):
            part.recover(kept, cell_loads, u)

    def internal_forces(self, u: Unknowns, old: States) -> Forces:
        forces = super().internal_forces(u, old)
        forces.sides[self._surface.faces, 1] = 0.0  # the obstacle's
        return forces

    @property
    def _face_rows(self) -> Indices:
        return np.append(np.arange(self.own.mesh.n_faces), self._surface.faces)

    def outlook(self) -> Outlook:
        return Outlook(self.own.separator, np.inf)

    def failure_hint(self) -> str:
        if self._is_held_by_contact:
            return "Only contact holds the body, and the loads may lift it off or make it slide"
        return super().failure_hint()

    def extra_arrays(self, u: Unknowns) -> Contents:
        mesh, surface = self.own.mesh, self._surface
        shape = len(surface.faces), mesh.dim, self.own.face_size
        low, high = u.faces[surface.faces].reshape(shape), u.faces[mesh.n_faces :].reshape(shape)
        values = np.concatenate([low, high[:, :, : self._extra_size]], axis=2)
        whole = self.ranks.assemble(surface.places, values, len(surface.whole_faces), False)
        return {"contact_faces": surface.whole_faces, "contact_values": whole}

    def from_arrays(self, archive: Archive) -> Unknowns:
        u, surface, mesh = super().from_arrays(archive), self._surface, self.own.mesh
        if not np.array_equal(archive["contact_faces"], surface.whole_faces):
            raise archive.refusal("other faces are in contact")
        values = archive.in_face_basis(archive.rows("contact_values", surface.places), surface.faces, surface.richer)
        extra = u.faces[mesh.n_faces :].reshape(len(values), mesh.dim, self.own.face_size)
        extra[:, :, : self._extra_size] = values[:, :, -self._extra_size :]
        return u

    def contact(self, u: Unknowns, old: States, on: Any) -> ContactResults:
        surface, obstacle = self._surface, self._surface.obstacle
        chosen = np.isin(surface.faces, surface.faces if on is None else self.own.mesh._select_faces(on))
        if not self.ranks.any(chosen.any()):
            raise InputError(f"no face of {on!r} has a Contact condition")
        force, displacement = np.empty((2, *surface.points.shape))
        status = np.empty(surface.weights.shape, dtype=np.int64)
        gradients, scratch = self.form.empty_gradients(), self.form.empty_forces(u)
        for index, part in self._parts:
            p, _, displacement[part.rows] = part.projection(*part.law_terms(u, old[index], gradients, scratch)[:2])
            force[part.rows], status[part.rows] = p.force, p.closed * (2 - p.sticks)
        pressure = -(force * obstacle.normal).sum(axis=2)
        columns: tuple[Any, ...] = (
            surface.points,
            surface.weights,
            np.broadcast_to(self.own.share.faces[surface.faces, None], status.shape),
            obstacle.normal,
            displacement,
            pressure * (status > 0),
            force + pressure[:, :, None] * obstacle.normal,
            obstacle.gap - (displacement * obstacle.normal).sum(axis=2),
            np.array(STATUSES)[status],
        )
        wanted = chosen[:, None] & (surface.weights > 0)
        own = surface.places[np.nonzero(wanted)[0]], *(column[wanted] for column in columns)
        places, *joined = (np.concatenate(parts) for parts in zip(*self.ranks.gather(own), strict=True))
        return ContactResults(*(column[np.argsort(places, kind="stable")] for column in joined))
