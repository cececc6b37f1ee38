"""Contact as a term of a solid. It stands in for the laws in the cells that have faces in contact."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ....arrays import Floats, Indices, Mask, Ragged
from ....errors import InputError
from ....runtime.threads import run_all
from ....solvers.statistics import timed
from ....system.cells import Unknowns
from ....system.checkpoint import Archive, Contents
from ....system.constraints import ExtraFaces, tangent_axes
from ....system.fingerprints import fingerprint
from ....system.rigid import Restraints, held_faces, held_points
from ..assembly import Assembly
from ..form import SolidForm
from ..linearization import Purpose
from ..terms import Term
from .cells import ContactCells, Touch
from .conditions import Contact
from .law import Obstacle, Projection
from .results import STATUSES, ContactResults
from .surface import Surface

_SPRINGS = 1e-4


class Contacts(Term):
    """Face values have one more row for each contact face, with its functions of degree k + 1.

    The cells of each group of the form must have equally many faces in contact. The memory is the slip at the points.
    """

    is_linear, is_smooth, has_memory = False, False, True

    def __init__(self, form: SolidForm, zones: list[tuple[Contact, Indices]]) -> None:
        if not form.is_stabilized:
            raise InputError('Contact needs a stabilized method, not gradient="raviart-thomas"')
        self._domain, self.surface = domain, surface = form.domain, Surface(form, zones)
        self._extra_size = surface.richer.face_size - domain.face_size
        free = np.tile(np.arange(domain.face_size) < self._extra_size, domain.mesh.dim)
        extra = ExtraFaces.of(domain, surface.cells, free, domain.share.faces[surface.faces])
        self.extra_faces = extra, surface.faces
        incidence, counts = extra.incidence, np.bincount(surface.cells, minlength=domain.mesh.n_cells)

        def prepare(index: int) -> tuple[int, ContactCells]:
            cells, n_faces = form.groups[index].batch
            faces = Ragged(incidence.offsets, incidence.faces).table(cells, n_faces + counts[cells[0]])
            return index, ContactCells(form, form.groups[index], surface, incidence, faces)

        self._parts = run_all(prepare, [i for i, group in enumerate(form.groups) if counts[group.batch.cells[0]]])

    def read(self, t: float) -> Obstacle:
        return self.surface.at(t)

    def motions(self, t: float) -> list[Floats]:
        return [self.read(t).gap]

    def fingerprints(self, t: float) -> list[Floats]:
        surface, means = self.surface, []
        for array in self.read(t)[:5]:
            by_point = array.reshape(*surface.weights.shape, array.shape[2] if array.ndim == 3 else 1)
            means.append(mean := np.zeros((self._domain.mesh.n_faces, by_point.shape[2])))
            mean[surface.faces] = np.einsum("nq,nqa->na", surface.weights, by_point)
        return [fingerprint(self._domain, [], means)]

    def _held(self, closed: Mask, sticks: Mask) -> list[Restraints]:
        """If these points of the surface are held along the normal, and those across it."""
        surface, normals, held = self.surface, self.surface.obstacle.normal, []
        axes = tangent_axes(normals.reshape(-1, normals.shape[2])).reshape(*normals.shape, normals.shape[2])
        for turn in range(normals.shape[2]):
            weights, are_normals = surface.weights * (sticks if turn else closed), surface.has_own_normal & (turn == 0)
            held.append(
                held_points(self._domain, surface.faces, surface.points, axes[:, :, turn], weights, are_normals)
            )
        return held

    def _free_motion(self, assembly: Assembly, p: Projection) -> str | None:
        return assembly.holding.loose_motion(assembly.holding.supports.joined(*self._held(p.closed, p.sticks)))

    def restraints(self) -> list[Restraints]:
        surface, d = self.surface, self._domain.mesh.dim
        normals = np.einsum("nq,nqa->na", surface.weights, surface.obstacle.normal)
        axes = tangent_axes(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        is_rough = np.any(surface.obstacle.threshold + surface.obstacle.coefficient, axis=1)[:, None]
        is_bent = self._domain.is_bent[surface.faces, None]
        rows, turns = np.nonzero((is_rough | (np.arange(d) == 0)) & ~is_bent)
        return [
            *self._held(is_bent, is_bent & is_rough),
            held_faces(self._domain, surface.faces[rows], axes[rows, turns]),
        ]

    def _touch(self, assembly: Assembly) -> list[Touch]:
        """For each part."""
        form, frozen = assembly.form, assembly.frozen
        scratch, slip, obstacle = form.empty_forces(assembly.u), frozen.states[self.slot], frozen.readings[Contacts]
        obstacle = obstacle._replace(
            slip=obstacle.slip if slip is None else slip,
            normal_penalty=assembly.stiffening * obstacle.normal_penalty,
            tangent_penalty=assembly.stiffening * obstacle.tangent_penalty,
        )

        def touch(item: tuple[int, ContactCells]) -> Touch:
            index, part = item
            is_hooke = part.group.material.is_linear and not (form.materials.is_heated or assembly.laws.adjustments)
            law = None if is_hooke else assembly.laws.law(index)
            answer = assembly.laws.answers.get(index) if frozen.stabilization.is_balanced else None
            unbalanced = answer and answer.linearized((assembly.how.aids.before or {}).get(index))
            return part.touch(assembly.u, law, unbalanced, obstacle, scratch)

        return run_all(touch, self._parts)

    def _joined(self, projections: list[Projection]) -> Projection:
        """From those of the parts, that of the surface."""
        (n, nq, d), flags = self.surface.points.shape, np.zeros((2, *self.surface.weights.shape), dtype=bool)
        whole = Projection(np.zeros((n, nq, d)), np.zeros((n, nq, d, d)), flags[0], flags[1], np.zeros((n, nq, d)))
        for (_, part), projection in zip(self._parts, projections, strict=True):
            for array, values in zip(whole, projection, strict=True):
                array[part.rows] = values
        return whole

    def projection(self, assembly: Assembly) -> Projection:
        return self._joined([touch.project() for touch in self._touch(assembly)])

    def _displacements(self, touches: list[Touch]) -> Floats:
        displacements = np.empty(self.surface.points.shape)
        for (_, part), touch in zip(self._parts, touches, strict=True):
            displacements[part.rows] = touch.displacement
        return displacements

    def _efforts(self, assembly: Assembly, touches: list[Touch], p: Projection) -> list[tuple[Floats, Floats]]:
        """The whole force, the friction and the push of the obstacle, each with the place along which it works."""
        obstacle, forces = assembly.frozen.readings[Contacts], p.force * self.surface.weights[:, :, None]
        pushes, moves = (forces * obstacle.normal).sum(axis=2), self._displacements(touches)
        return [(forces, moves), (forces - pushes[:, :, None] * obstacle.normal, moves), (pushes, obstacle.gap)]

    def diagnosis(self, assembly: Assembly) -> str | None:
        if assembly.holding.may_come_loose and (motion := self._free_motion(assembly, self.projection(assembly))):
            return f"Only contact holds the body, and the loads lift it off or make it slide: {motion}"
        return None

    def add(self, assembly: Assembly) -> None:
        """A body that only contact holds has a singular tangent while it is loose.

        So a predictor glues it to the obstacle, and other iterations hang it on weak springs.
        """
        how, is_symmetric = assembly.how, assembly.how.purpose != Purpose.EQUILIBRIUM
        with timed(assembly.seconds, "contact"):
            touches = self._touch(assembly)
            projections = [touch.project(symmetric=is_symmetric) for touch in touches]
            whole = self._joined(projections)
            assembly.laws.states[self.slot] = whole.slip if self.surface.has_friction else None
            assembly.notes[Contacts] = self._efforts(assembly, touches, whole)
            is_loose = (
                assembly.wants_tangent and assembly.holding.may_come_loose and bool(self._free_motion(assembly, whole))
            )
            if is_loose and how.step is not None:
                is_loose, projections = False, [touch.project(glued=True) for touch in touches]

            def linearize(number: int) -> None:
                (index, part), weight = self._parts[number], assembly.laws.stabilization
                A = part.linearize(
                    touches[number], projections[number], weight, how, _SPRINGS * is_loose, assembly.forces
                )
                A = (A + A.swapaxes(1, 2)) / 2 if is_symmetric else A
                assembly.taken[index] = assembly.added_to(index, A, part.plain)

            run_all(linearize, range(len(self._parts)))

    def stored(self, u: Unknowns, old: Floats | None, new: Floats | None) -> Contents:
        mesh, surface = self._domain.mesh, self.surface
        shape = len(surface.faces), mesh.dim, self._domain.face_size
        low, high = u.faces[surface.faces].reshape(shape), u.faces[mesh.n_faces :].reshape(shape)
        values = np.concatenate([low, high[:, :, : self._extra_size]], axis=2)
        whole = self._domain.ranks.assemble(surface.places, values, len(surface.whole_faces), False)
        contents = {"contact_faces": surface.whole_faces, "contact_values": whole}
        is_real, (count, places) = surface.weights != 0, surface.listing()
        tables = {"contact_points": surface.points, "old_slips": old, "slips": new}
        for name, table in tables.items():
            rows = (surface.obstacle.slip if table is None else table)[is_real]
            contents[name] = self._domain.ranks.assemble(places, rows, count, False)
        return contents

    def restored(self, archive: Archive, assembly: Assembly) -> tuple[Floats | None, Floats | None]:
        surface, mesh = self.surface, self._domain.mesh
        if not np.array_equal(archive["contact_faces"], surface.whole_faces):
            raise archive.refusal("other faces are in contact")
        values = archive.in_face_basis(archive.rows("contact_values", surface.places), surface.faces, surface.richer)
        extra = assembly.u.faces[mesh.n_faces :].reshape(len(values), mesh.dim, self._domain.face_size)
        extra[:, :, : self._extra_size] = values[:, :, -self._extra_size :]
        if not surface.has_friction:
            return None, None
        if archive.version == 1:  # its friction opposed the whole slip since rest
            return None, self.projection(assembly).slip
        is_real, (count, places) = surface.weights != 0, surface.listing()
        archive.require_points(
            "contact_points", count, places, surface.points[is_real], "its slips lie at other points"
        )
        slips = np.zeros((2, *surface.points.shape))
        slips[:, is_real] = [archive.rows(name, places) for name in ("old_slips", "slips")]
        return slips[0], slips[1]

    def results(self, assembly: Assembly, on: Any, gradients: Callable[[Indices, Floats], Floats]) -> ContactResults:
        """gradients: gives F - I at points in cells, for the deformed area."""
        surface, obstacle = self.surface, assembly.frozen.readings[Contacts]
        chosen = np.isin(surface.faces, surface.faces if on is None else self._domain.select_faces(on))
        if not self._domain.ranks.any(chosen.any()):
            raise InputError(f"no face of {on!r} has a Contact condition")
        displacement = self._displacements(touches := self._touch(assembly))
        p = self._joined([touch.project() for touch in touches])
        stretches = surface.stretches(gradients)
        force, status = p.force * (surface.evenness / stretches)[:, :, None], p.closed * (2 - p.sticks)
        pressure = -(force * obstacle.normal).sum(axis=2)
        columns: tuple[Any, ...] = (
            surface.points,
            surface.weights / surface.evenness * stretches,
            np.broadcast_to(self._domain.share.faces[surface.faces, None], status.shape),
            obstacle.normal,
            displacement,
            pressure * (status > 0),
            force + pressure[:, :, None] * obstacle.normal,
            obstacle.gap - (displacement * obstacle.normal).sum(axis=2),
            np.array(STATUSES)[status],
        )
        wanted = chosen[:, None] & (surface.weights > 0)
        own = surface.places[np.nonzero(wanted)[0]], *(column[wanted] for column in columns)
        places, *joined = (np.concatenate(parts) for parts in zip(*self._domain.ranks.gather(own), strict=True))
        return ContactResults(*(column[np.argsort(places, kind="stable")] for column in joined))
