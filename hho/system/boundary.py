"""The conditions of any problem, as prescribed values, loads and springs on the faces."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Floats, Indices
from ..errors import InputError
from ..mesh.rows import NO_INDICES, components
from ..space.bodies import Bodies
from ..space.coefficients import non_negative
from ..space.discretization import Discretization
from ..space.quadrature import Integrand, Samples
from .conditions import (
    Dirichlet,
    Force,
    Foundation,
    Moment,
    Neumann,
    Periodic,
    PointForce,
    Pressure,
    Rigid,
    Robin,
    Roller,
    Traction,
    describe,
)
from .constraints import Constraints, tangent_axes, widened
from .facets import checked_facets
from .periodic import Pairing
from .placement import Placement, Placer, held_marks, spared_axis, whole_faces
from .point_loads import PointLoads
from .point_supports import Marked, PointSupports
from .resultants import Resultant, spins
from .rigid import Restraints, held_couples, held_points, held_rings
from .rigid_groups import RigidGroup
from .tied_pins import TiedPins
from .ties import Ties

LOADS = Traction, Pressure, Neumann, Force, Moment


def _bent_axes(domain: Discretization, faces: Indices) -> tuple[Floats, Floats]:
    """Wide axes, of which the first nf span the moments (u . n, psi); and what takes those moments to them."""
    nf = domain.face_size
    left, sizes, axes = np.linalg.svd(domain.normal_moments(faces, 1).swapaxes(1, 2).reshape(len(faces), nf, -1))
    axes[:, :nf] = left @ axes[:, :nf]
    return axes, left / sizes[:, None] @ left.swapaxes(1, 2)


class Boundary(Constraints):
    """For a field of the given shape. A condition without `on` takes the boundary that the named ones leave.

    But a load without `on` is added to named loads, and a Dirichlet condition keeps the components that it can.
    timing: None for a steady problem, "plain" for one in time, and "scaled" if data without t are multiplied by it.
    takes_points: whether Dirichlet conditions may name points and edges. is_finite: whether rigid groups turn far.
    """

    _adds_fluxes = True  # in time, a Neumann condition without `on` lies on top of named ones
    loads_periodic_sides = False

    def __init__(
        self,
        domain: Discretization,
        conditions: Sequence[Any],
        shape: tuple[int, ...],
        rule_degree: int,
        timing: str | None,
        takes_points: bool = False,
        is_finite: bool = False,
    ) -> None:
        self.domain, self.rule_degree, self._timing, mesh = domain, rule_degree, timing, domain.mesh
        self.given, self.shape = tuple(conditions), shape
        adds_fluxes = bool(timing) and self._adds_fluxes
        placer = Placer(domain, shape, timing is not None, takes_points, adds_fluxes, self.loads_periodic_sides)
        self.point_loads = PointLoads(domain, [c for c in conditions if isinstance(c, PointForce)], shape)
        on_faces = (condition for condition in conditions if not isinstance(condition, PointForce))
        self.conditions = tuple(sorted(on_faces, key=lambda condition: condition.on is not None))
        self.placements = list(map(placer.place, self.conditions, placer.settled_faces(self.conditions)))
        self.has_condition, fixed = np.zeros(mesh.n_faces, bool), np.zeros((mesh.n_faces, *(shape or (1,))), bool)
        for condition, plane, curved, _, _ in self.placements:
            self.has_condition[faces := np.append(plane, curved)] = True
            if isinstance(condition, Dirichlet | Roller):
                fixed[faces[:, None], self.axes_held_by(condition)] = True
        rolling = np.unique(np.concatenate([NO_INDICES, *(faces for _, faces in self.of_kind(Roller))]))
        axes = tangent_axes(mesh.face_normals[rolling]) if len(rolling) else np.empty((0, *[fixed.shape[1]] * 2))
        self._bent = rolling[domain.is_bent[rolling]]
        if len(self._bent):
            axes = widened(axes, mesh.dim * domain.face_size)
            axes[domain.is_bent[rolling]], self._to_normal_axes = _bent_axes(domain, self._bent)
        self.facets = checked_facets(domain, self.of_kind(Roller))
        self._by_face = Constraints(domain, fixed, rolling, axes)
        self.pairings = {condition: Pairing(domain, condition) for condition, _ in self.of_kind(Periodic)}
        self.rigid_groups = {
            c: RigidGroup(domain, c, faces, is_finite, timing == "scaled") for c, faces in self.of_kind(Rigid)
        }
        self.resultants = {
            p.condition: Resultant(domain, p.faces, p.value, isinstance(p.condition, Moment))
            for p in self.placements
            if isinstance(p.condition, Force | Moment) and p.value
        }
        self._place_supports(placer)
        if self.pairings or self.rigid_groups or self.supports:
            self._constrain_further()
        else:
            super().__init__(domain, fixed, rolling, axes)

    def _whole_faces(self, condition: Any) -> Indices:
        return whole_faces(self.domain, condition)

    def _place_supports(self, placer: Placer) -> None:
        named = [(c, *held_marks(self.domain, c.on)) for c in self.conditions if isinstance(c, Dirichlet)]
        named = [item for item in named if len(item[1]) or len(item[2])]
        self.supports: PointSupports | None = None
        if named and placer.takes_points:
            is_tied = np.zeros(self.domain.share.whole.n_faces, dtype=bool)
            is_tied[np.concatenate([NO_INDICES, *map(self._whole_faces, [*self.pairings, *self.rigid_groups])])] = True
            marked = [Marked(c, vertices, edges, self.axes_held_by(c)) for c, vertices, edges in named]
            self.supports = PointSupports(self._by_face, marked, is_tied)
            self._support_values = [placer.place(c, self.supports.faces).value for c, _, _ in named]
            groups = {c: (group, self._whole_faces(c)) for c, group in self.rigid_groups.items()}
            jumps = [(p, self.pairings[p.condition]) for p in self.placements if isinstance(p.condition, Periodic)]
            self._tied_pins = TiedPins(self.domain, self.supports, groups, jumps)

    def _constrain_further(self) -> None:
        """With wide axes for the faces that are tied, or held at points."""
        domain, by_face, share = self.domain, self._by_face, self.domain.share
        size = by_face.components * domain.face_size
        axes = [(by_face.turned, by_face.axes_of(by_face.turned, wide=True))]
        partly, tied = [(NO_INDICES, NO_INDICES)], []
        for pairing in self.pairings.values():
            faces = np.append(pairing.first, pairing.second)
            tied.append((faces, np.append(share.faces[pairing.first], pairing.partners)))
            if domain.face_size > 1:
                axes.append((pairing.second, np.kron(np.eye(by_face.components), pairing.axes()).astype(float)))
        for condition, group in self.rigid_groups.items():
            tied.append((group.faces, np.full(len(group.faces), self._whole_faces(condition)[0])))
            axes.append((group.faces, group.axes()))
            partly.append((group.faces, np.full(len(group.faces), size - group.is_free.sum())))
        if self.supports is not None:
            axes.insert(0, (self.supports.faces, self.supports.axes))
            partly.append((self.supports.faces, self.supports.counts))
        turned, first = np.unique(np.concatenate([faces for faces, _ in axes]), return_index=True)
        faces, counts = map(np.concatenate, zip(*partly, strict=True))
        ties = Ties(domain, *map(np.concatenate, zip(*tied, strict=True))) if tied else None
        super().__init__(
            domain, by_face.fixed, turned, np.vstack([own for _, own in axes])[first], (faces, counts), ties
        )
        self.hubs = [group.hub(self._whole_faces(condition)) for condition, group in self.rigid_groups.items()]
        if self.pairings:
            pairs = np.vstack([pairing.vertices for pairing in self.pairings.values()])
            self.stand_ins = components(len(domain.mesh.points), *pairs.T)

    @cached_property
    def bodies(self) -> Bodies:
        """With those that periodic sides or a rigid group join as one."""
        joined = [pairing.cells for pairing in self.pairings.values()]
        for condition in self.rigid_groups:
            cells = self.domain.share.whole.face_cells[self._whole_faces(condition), 0]
            joined.append(np.column_stack([cells, np.roll(cells, 1)]))
        return Bodies(self.domain.mesh, np.vstack(joined)) if joined else self.domain.bodies

    def under_loads_of(self, other: Boundary) -> Boundary:
        """These supports, with the loads of other conditions on the same cells."""
        new = copy.copy(self)
        new.placements = [
            p for own in (self, other) for p in own.placements if isinstance(p.condition, LOADS) == (own is other)
        ]
        new.given = new.conditions = tuple(placement.condition for placement in new.placements)
        new.resultants, new.point_loads, new._timing = other.resultants, other.point_loads, other._timing
        return new

    def rigid_group_on(self, on: Any) -> Rigid:
        select = self.domain.share.whole.core.select_faces
        for condition in self.rigid_groups:
            if np.array_equal(select(on), select(condition.on)):
                return condition
        raise InputError(f"the faces of {on!r} are no Rigid group of this Solid")

    def restraints(self) -> Restraints:
        domain, units = self.domain, np.eye(self.components)
        more = [group.restraints() for group in self.rigid_groups.values()]
        more += [held_couples(domain.mesh.face_cells[p.second, :1], p.shift, units) for p in self.pairings.values()]
        more += [self.supports.restraints()] if self.supports else []
        more += [held_rings(domain)] if domain.is_revolved else []
        for condition, faces, _, shear, stiffness in self.placements:
            if isinstance(condition, Foundation) and shear and stiffness:
                at = domain.face_points(faces, 2)
                normals = at.normals / np.linalg.norm(at.normals, axis=2, keepdims=True)
                axes = tangent_axes(normals.reshape(-1, self.components)).reshape(*normals.shape, self.components)
                for turn in range(self.components):
                    is_stiff = domain.faces.moments(faces, (shear if turn else stiffness).at, 1, 0, 2)[:, 0] > 0
                    more.append(held_points(domain, faces, at.x, axes[:, :, turn], at.weights * is_stiff, not turn))
        return self._by_face.restraints().joined(*more)

    def depends_on_time(self, *kinds: type) -> bool:
        """Whether any value of these kinds of condition takes the time."""
        return any(p.value and p.value.takes_time for p in self.placements if isinstance(p.condition, kinds))

    def of_kind(self, kind: type) -> list[tuple[Any, Indices]]:
        return [(p.condition, p.faces) for p in self.placements if isinstance(p.condition, kind)]

    def axes_held_by(self, condition: Dirichlet | Roller) -> Indices:
        component = 0 if isinstance(condition, Roller) else condition.component
        return np.arange(sum(self.shape) or 1) if component is None else np.ravel(component)

    def factor(self, t: float) -> float:
        """By which data that take no time are multiplied."""
        return t if self._timing == "scaled" else 1.0

    def value_of(self, placement: Placement, t: float) -> Integrand:
        assert placement.value is not None
        return partial(placement.value.at, t=t, factor=self.factor(t))

    def _project(self, placement: Placement, t: float) -> Floats:
        """A prescribed value along the axes of its faces."""
        domain, data, faces, degree = self.domain, placement.value, placement.faces, self.rule_degree
        assert data is not None
        if data.is_zero or not len(faces):
            return np.zeros((len(faces), data.size, domain.face_size))
        values = domain.project_on_faces(faces, self.value_of(placement, t), data.size, degree)
        if isinstance(placement.condition, Roller) and len(bent := faces[domain.is_bent[faces]]):
            moments = domain.face_loads(bent, self.value_of(placement, t), 1, degree)
            values[domain.is_bent[faces]] = moments @ self._to_normal_axes[np.searchsorted(self._bent, bent)]
        return values

    def load_of(self, placement: Placement, t: float, more: int = 0) -> Floats:
        """(faces, components, nf)"""
        domain, integrand = self.domain, self.value_of(placement, t)
        if placement.condition in self.resultants:
            return self.resultants[placement.condition].load(t, self.factor(t))
        if not isinstance(placement.condition, Pressure):
            return domain.face_loads(placement.faces, integrand, self.components, self.rule_degree + more)

        def pushing(samples: Samples) -> Floats:
            return -integrand(samples) * samples.unit_normals(domain.mesh.face_normals)

        return domain.face_loads(placement.faces, pushing, self.components, self.rule_degree)

    def prescribed(self, t: float = 0.0) -> Floats:
        """Face values (n_faces, 1, components nf) in the coordinate axes, which are 0 along the free axes."""
        values, owner = np.zeros((*self.fixed.shape, self.domain.face_size)), np.full(self.fixed.shape, -1)
        is_named = np.array([condition.on is not None for condition in self.conditions])
        for index, placement in enumerate(self.placements):
            if isinstance(condition := placement.condition, Dirichlet | Roller):
                if not self.domain.ranks.any(len(placement.faces)):
                    continue
                faces = placement.faces[:, None]
                axes = self.axes_held_by(condition)
                projected = self._project(placement, t)
                size, others = self.domain.ranks.max(np.abs(projected).max(initial=0)), owner[faces, axes]
                differs = (np.abs(values[faces, axes] - projected) > 1e-9 * size).any(axis=2)
                if (differs := differs & (others >= 0) & (is_named[others] == is_named[index])).any():
                    place = self.domain.share.name_face(faces[differs.any(axis=1)][0, 0])
                    other = self.conditions[others[differs][0]]
                    raise InputError(f"two conditions conflict on {place}: {describe(other)} and {describe(condition)}")
                values[faces, axes], owner[faces, axes] = projected, index
            elif isinstance(condition, Periodic):
                second = self.pairings[condition].second
                values[second] = self._project(placement._replace(faces=second), t)
        values = self._by_face.turn(values.reshape(len(values), 1, -1), back=True)
        for group in self.rigid_groups.values():
            values[group.faces] = group.prescribed(t)
        if self.supports is not None:
            self._prescribe_at_points(self.supports, values, t)
        return values

    def _prescribe_at_points(self, supports: PointSupports, values: Floats, t: float) -> None:
        wanted = np.zeros(len(supports.points))
        for number, data in enumerate(self._support_values):
            rows, cells, slots = supports.rows_of(number)
            if data and len(rows):
                found = data(supports.points[rows].T, cells.copy, t, self.factor(t))
                wanted[rows] = found.reshape(data.size, -1)[slots, np.arange(len(rows))]
        self._tied_pins.require_agreement(wanted, t, self.factor(t))
        holding = (p.value for p in self.placements if isinstance(p.condition, Dirichlet | Roller))
        supports.prescribe(values, wanted, not any(data and data.functions for data in holding))

    def step_to(self, face_values: Floats, t: float) -> Floats:
        """The change that brings face values to the prescribed ones, and is 0 along the free axes."""
        step, count = -self.turn(face_values.copy()), len(self.fixed)
        if (ties := self.ties) is not None:
            is_first = (ties.keys == self.domain.share.faces[ties.faces])[:, None, None]
            gaps = step[ties.faces] - ties.sums(step[ties.faces] * is_first)
        step[:count, 0][~self.held], step[count:] = 0.0, 0.0
        if ties is not None:
            step[ties.faces] = gaps
        self.turn(step, back=True)[:count] += self.prescribed(t)
        for group in self.rigid_groups.values():
            step[group.faces] = group.values(group.fitted(face_values, t)) - face_values[group.faces]
        return step

    def loads(self, t: float = 0.0, more: int = 0) -> Floats:
        """The tractions or fluxes tested with the face basis, (n_faces, 1, components nf). Each is on one rank.

        more: degrees for the rule of the fluxes.
        """
        loads = np.zeros((*self.fixed.shape, self.domain.face_size))
        for placement in self.placements:
            is_load = isinstance(placement.condition, (*LOADS, Robin)) and len(placement.faces)
            if is_load and placement.value and not placement.value.is_zero:
                loads[placement.faces] += self.load_of(placement, t, more)
        loads[~self.domain.share.owns] = 0.0
        return loads.reshape(len(loads), 1, -1)

    def moment_on(self, rigid: Rigid, t: float) -> tuple[Floats, Floats]:
        """Of the moments on just the faces of a rigid group: their part of `loads` there, and their total."""
        faces, d = self.rigid_groups[rigid].faces, self.components
        loads, total = np.zeros((len(faces), 1, d * self.domain.face_size)), np.zeros(len(spins(d)))
        for p in self.placements:
            if isinstance(p.condition, Moment) and np.array_equal(
                self._whole_faces(p.condition), self._whole_faces(rigid)
            ):
                loads += self.load_of(p, t).reshape(loads.shape) * self.domain.share.owns[faces, None, None]
                total += self.resultants[p.condition].value(t, self.factor(t))
        return loads, total

    def moments_on_supports(self, face_values: Floats, t: float) -> Floats:
        """What the loads of the equations lack of the moments on rigid groups, as it does no work in a free motion."""
        forces = np.zeros((len(self.fixed), 1, self.components * self.domain.face_size))
        for condition, group in self.rigid_groups.items():
            dead, moment = self.moment_on(condition, t)
            if group.is_finite and moment.any():
                q = group.fitted(face_values, t)
                counted = group.moment_load(q, moment) if group.turns else dead
                forces[group.faces] = group.moment_load(q, moment, with_held=True) - counted
        return forces

    def peculiarities(self) -> list[Floats]:
        """For a fingerprint, an array on the faces that tells the less usual conditions apart, if there are any."""
        codes = np.zeros((self.domain.mesh.n_faces, 3))
        faces, blocks = self.springs()
        codes[faces, 0] = np.arcsinh(np.einsum("nii->n", blocks))
        codes[:, 1] = self.held.sum(axis=1) - self.domain.face_size * self.fixed.sum(axis=1)
        for p in self.placements:
            codes[p.faces, 2] += isinstance(p.condition, Periodic | Rigid) + 2 * getattr(p.condition, "follower", 0)
        return [codes] * self.domain.ranks.any(codes.any())

    def earlier_meaning(self) -> str:
        """For the refusal of a checkpoint: how a condition differs from the same words in release 0.2, if one does."""
        changed = next((c for c in self.conditions if len(spared_axis(self.domain, c))), None)
        return (
            ""
            if changed is None
            else f". If hho 0.2 wrote it, then {describe(changed)} held the axis too, which is now left free: the "
            "stored result is wrong near the axis, unless the true one has the prescribed value there. To resume it "
            "as it was, name all faces in on=, with those of the axis"
        )

    def spring_blocks(self, placement: Placement, faces: Indices) -> Floats:
        domain, c, (condition, _, _, shear, stiffness) = self.domain, self.components, placement
        assert shear is not None and stiffness is not None

        def tensors(at: Samples) -> Floats:
            if isinstance(condition, Robin):
                return np.eye(c)[:, :, None] * non_negative(stiffness)(at)
            normals = at.unit_normals(domain.mesh.face_normals)
            along = normals[:, None] * normals / (normals**2).sum(axis=0)
            return non_negative(stiffness)(at) * along + non_negative(shear)(at) * (np.eye(c)[:, :, None] - along)

        blocks = domain.face_mass(faces, tensors, 2 * domain.degree + 2, c * c)
        return (
            blocks.reshape(len(faces), c, c, *blocks.shape[2:]).swapaxes(2, 3).reshape(-1, *[c * domain.face_size] * 2)
        )

    def springs(self) -> tuple[Indices, Floats]:
        """The distinct faces that this rank owns of Robin's conditions and foundations, and their matrices."""
        parts = [
            (p, p.faces[self.domain.share.owns[p.faces]])
            for p in self.placements
            if isinstance(p.condition, Robin | Foundation)
        ]
        every = np.unique(np.concatenate([NO_INDICES, *(faces for _, faces in parts)]))
        blocks = np.zeros((len(every), *[self.components * self.domain.face_size] * 2))
        for placement, faces in parts:
            if len(faces):
                blocks[np.searchsorted(every, faces)] += self.spring_blocks(placement, faces)
        return every, blocks
