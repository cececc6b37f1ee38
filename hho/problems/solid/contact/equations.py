"""The equations of a solid with faces in contact: those of any solid, and the cells set apart for Nitsche's terms."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ....arrays import Floats, Mask, Ragged
from ....errors import InputError
from ....runtime.threads import run_all
from ....solvers.face_matrix import Layout
from ....solvers.statistics import timed
from ....space.space import Space
from ....system.cells import Unknowns
from ....system.checkpoint import Archive, Contents
from ....system.constraints import ExtraFaces, tangent_axes
from ....system.fingerprints import fingerprint
from ....system.rigid import Restraints, held_faces, held_points
from ..equations import Equations, Evaluation, Setting
from ..form import SolidForm
from ..internal import Responses
from ..linearization import FORCES_ONLY, Frozen, Linearization, States
from ..stabilization import Stabilization
from .cells import ContactCells, Touch
from .conditions import Contact
from .law import Projection
from .results import STATUSES, ContactResults
from .surface import Surface

_SPRINGS = 1e-4


class ContactEquations(Equations):
    """Face values have one more row for each contact face, with its functions of degree k + 1."""

    def __init__(self, space: Space, setting: Setting) -> None:
        domain, zones = setting.boundary.domain, setting.boundary.of_kind(Contact)
        counts = np.bincount(
            domain.mesh.face_cells[np.concatenate([faces for _, faces in zones]), 0], minlength=domain.mesh.n_cells
        )
        form = SolidForm(domain, space.gradient or "full", space.core.given_weight, setting.materials, counts)
        super().__init__(form, setting)
        if self.has_finite_strain:
            raise InputError("Contact holds for small strains only: it cannot be used with a material of finite strain")
        if not form.is_stabilized:
            raise InputError('Contact needs a stabilized method, not gradient="raviart-thomas"')
        self.is_linear, self.is_smooth, self._surface = False, False, Surface(form, zones)
        free = np.tile(np.arange(domain.face_size) < self._extra_size, domain.mesh.dim)
        self._extra = ExtraFaces.of(domain, self._surface.cells, free, domain.share.faces[self._surface.faces])
        incidence, self.scales.face_rows = self._extra.incidence, np.append(self.scales.face_rows, self._surface.faces)

        def prepare(index: int) -> tuple[int, ContactCells]:
            group = form.groups[index]
            faces = Ragged(incidence.offsets, incidence.faces).table(
                group.batch.cells, group.batch.n_faces + counts[group.batch.cells[0]]
            )
            return index, ContactCells(form, group, self._surface, incidence, faces)

        self._parts = run_all(prepare, [index for index, group in enumerate(form.groups) if group.is_apart])

    def at_rest(self) -> Frozen:
        """The last of the states is the slip at the points of the surface."""
        frozen = super().at_rest()
        return frozen._replace(states=[*frozen.states, None], obstacle=self._surface.obstacle)

    def frozen(self, t: float, states: States, stabilization: Stabilization) -> Frozen:
        return super().frozen(t, states, stabilization)._replace(obstacle=self._surface.at(t))

    def fingerprint(self, t: float) -> Floats:
        surface, obstacle = self._surface, self._surface.at(t)
        means = [
            np.zeros((self.domain.mesh.n_faces, array.shape[2] if array.ndim == 3 else 1)) for array in obstacle[:5]
        ]
        for mean, array in zip(means, obstacle, strict=False):
            mean[surface.faces] = np.einsum(
                "nq,nqa->na", surface.weights, array.reshape(*surface.weights.shape, mean.shape[1])
            )
        return np.vstack([super().fingerprint(t), fingerprint(self.domain, [], means)])

    def motions(self, t: float) -> list[Floats]:
        return [*super().motions(t), self._surface.at(t).gap]

    @property
    def _extra_size(self) -> int:
        return self._surface.richer.face_size - self.domain.face_size

    @cached_property
    def n_dofs(self) -> int:
        return self.boundary.count_free() + len(self._surface.whole_faces) * int(self._extra.free.sum())

    def layout(self) -> Layout:
        return self.boundary.layout(self._extra)

    @cached_property
    def _is_held_by_contact(self) -> bool:
        return self._loose_motion(self._supported) is not None

    def _held(self, closed: Mask, sticks: Mask) -> Restraints:
        """If these points of the surface are held along the normal, and those across it."""
        surface, normals, held = self._surface, self._surface.obstacle.normal, self._supported
        axes = tangent_axes(normals.reshape(-1, normals.shape[2])).reshape(*normals.shape, normals.shape[2])
        for turn in range(normals.shape[2]):
            weights, are_normals = surface.weights * (sticks if turn else closed), surface.has_own_normal & (turn == 0)
            held = held.joined(
                held_points(self.domain, surface.faces, surface.points, axes[:, :, turn], weights, are_normals)
            )
        return held

    def _free_motion(self, closed: Mask, sticks: Mask) -> str | None:
        return self._loose_motion(self._held(closed, sticks))

    def _loose_motion(self, restraints: Restraints) -> str | None:
        """How the body can move, beside the ways in which it floats."""
        freedom = self._freedom(restraints)
        floats = 0 if self._floating is None else np.count_nonzero(self._floating.motions.any(axis=(2, 3)))
        return freedom.complaint() if np.count_nonzero(freedom.motions.any(axis=1)) > floats else None

    def _restraints(self) -> Restraints:
        surface, d = self._surface, self.domain.mesh.dim
        normals = np.einsum("nq,nqa->na", surface.weights, surface.obstacle.normal)
        axes = tangent_axes(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        is_rough = np.any(surface.obstacle.threshold + surface.obstacle.coefficient, axis=1)[:, None]
        is_bent = self.domain.is_bent[surface.faces, None]
        rows, turns = np.nonzero((is_rough | (np.arange(d) == 0)) & ~is_bent)
        on_flat = held_faces(self.domain, surface.faces[rows], axes[rows, turns])
        return self._held(is_bent, is_bent & is_rough).joined(on_flat)

    def _touch(self, u: Unknowns, frozen: Frozen, laws: Responses | None = None) -> list[Touch]:
        """For each part."""
        scratch, slip = self.form.empty_forces(u), frozen.states[-1]
        obstacle = frozen.obstacle if slip is None else frozen.obstacle._replace(slip=slip)
        responses = laws or Responses(self.balance, u, frozen, FORCES_ONLY)

        def touch(item: tuple[int, ContactCells]) -> Touch:
            index, part = item
            is_hooke = part.group.material.is_linear and not self.form.materials.is_heated
            law = None if is_hooke else responses.law(index)
            return part.touch(u, law and law.points, obstacle, scratch)

        return run_all(touch, self._parts)

    def _joined(self, projections: list[Projection]) -> Projection:
        """From those of the parts, that of the surface."""
        (n, nq, d), flags = self._surface.points.shape, np.zeros((2, *self._surface.weights.shape), dtype=bool)
        whole = Projection(np.zeros((n, nq, d)), np.zeros((n, nq, d, d)), flags[0], flags[1], np.zeros((n, nq, d)))
        for (_, part), projection in zip(self._parts, projections, strict=True):
            for array, values in zip(whole, projection, strict=True):
                array[part.rows] = values
        return whole

    def _projection(self, u: Unknowns, frozen: Frozen) -> Projection:
        return self._joined([touch.project() for touch in self._touch(u, frozen)])

    def loose_body(self, u: Unknowns, frozen: Frozen) -> str | None:
        p = self._projection(u, frozen)
        if motion := self._free_motion(p.closed, p.sticks):
            return f"Only contact holds the body, and the loads lift it off or make it slide: {motion}"
        return None

    def _add_apart(
        self,
        out: Evaluation,
        laws: Responses,
        u: Unknowns,
        frozen: Frozen,
        how: Linearization,
        seconds: dict[str, float],
    ) -> None:
        """A body that only contact holds has a singular tangent while it is loose.

        So a predictor glues it to the obstacle, and other iterations hang it on weak springs.
        """
        with timed(seconds, "contact"):
            touches = self._touch(u, frozen, laws)
            projections = [touch.project(symmetric=how.is_for_stability) for touch in touches]
            whole = self._joined(projections)
            out.states[-1] = whole.slip if self._surface.has_friction else None
            is_loose = bool(out.tangent and self._is_held_by_contact and self._free_motion(whole.closed, whole.sticks))
            if is_loose and how.step is not None:
                is_loose, projections = False, [touch.project(glued=True) for touch in touches]

            def linearize(number: int) -> None:
                part, touch, p = self._parts[number][1], touches[number], projections[number]
                A = part.linearize(touch, p, frozen.stabilization.weight, how.step, _SPRINGS * is_loose, out.forces)
                if out.tangent is not None:
                    out.tangent.add(
                        part.cells, (A + A.swapaxes(1, 2)) / 2 if how.is_for_stability else A, u.cells.shape[2]
                    )

            run_all(linearize, range(len(self._parts)))

    def extra_arrays(self, u: Unknowns, old: States, new: States) -> Contents:
        mesh, surface = self.domain.mesh, self._surface
        shape = len(surface.faces), mesh.dim, self.domain.face_size
        low, high = u.faces[surface.faces].reshape(shape), u.faces[mesh.n_faces :].reshape(shape)
        values = np.concatenate([low, high[:, :, : self._extra_size]], axis=2)
        whole = self.ranks.assemble(surface.places, values, len(surface.whole_faces), False)
        contents = {"contact_faces": surface.whole_faces, "contact_values": whole}
        is_real, (count, places) = surface.weights != 0, surface.listing()
        tables = {"contact_points": surface.points, "old_slips": old[-1], "slips": new[-1]}
        for name, table in tables.items():
            rows = (surface.obstacle.slip if table is None else table)[is_real]
            contents[name] = self.ranks.assemble(places, rows, count, False)
        return contents

    def from_arrays(self, archive: Archive) -> Unknowns:
        u, surface, mesh = super().from_arrays(archive), self._surface, self.domain.mesh
        if not np.array_equal(archive["contact_faces"], surface.whole_faces):
            raise archive.refusal("other faces are in contact")
        values = archive.in_face_basis(archive.rows("contact_values", surface.places), surface.faces, surface.richer)
        extra = np.zeros((len(values), mesh.dim, self.domain.face_size))
        extra[:, :, : self._extra_size] = values[:, :, -self._extra_size :]
        return Unknowns(u.cells, np.vstack([u.faces, extra.reshape(len(extra), *u.faces.shape[1:])]))

    def extra_states(self, archive: Archive, u: Unknowns, frozen: Frozen) -> tuple[States, States]:
        surface = self._surface
        if not surface.has_friction:
            return [None], [None]
        if archive.version == 1:  # its friction opposed the whole slip since rest
            return [None], [self._projection(u, frozen._replace(states=[*frozen.states, None])).slip]
        is_real, (count, places) = surface.weights != 0, surface.listing()
        archive.require_points(
            "contact_points", count, places, surface.points[is_real], "its slips lie at other points"
        )
        slips = np.zeros((2, *surface.points.shape))
        slips[:, is_real] = [archive.rows(name, places) for name in ("old_slips", "slips")]
        return [slips[0]], [slips[1]]

    def contact(self, u: Unknowns, frozen: Frozen, on: Any) -> ContactResults:
        surface, obstacle = self._surface, frozen.obstacle
        chosen = np.isin(surface.faces, surface.faces if on is None else self.domain.select_faces(on))
        if not self.ranks.any(chosen.any()):
            raise InputError(f"no face of {on!r} has a Contact condition")
        touches, displacement = self._touch(u, frozen), np.empty(surface.points.shape)
        for (_, part), touch in zip(self._parts, touches, strict=True):
            displacement[part.rows] = touch.displacement
        p = self._joined([touch.project() for touch in touches])
        force, status = p.force * surface.evenness[:, :, None], p.closed * (2 - p.sticks)
        pressure = -(force * obstacle.normal).sum(axis=2)
        columns: tuple[Any, ...] = (
            surface.points,
            surface.weights / surface.evenness,
            np.broadcast_to(self.domain.share.faces[surface.faces, None], status.shape),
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
