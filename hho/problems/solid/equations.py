"""The discrete equations of a solid, as a sum of terms."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from ...arrays import Floats
from ...kernels.solid import Forces
from ...solvers.face_matrix import Layout
from ...solvers.face_solver import FaceSolver
from ...space.data import Data
from ...system.boundary import LOADS, Boundary
from ...system.cells import Unknowns, zeros
from ...system.conditions import Dirichlet, Periodic, Roller
from ...system.fingerprints import fingerprint, invariants
from ...system.newton import Residual
from ...system.probes import PlacedData
from .assembly import Assembly, Evaluation
from .balance import Balance
from .boundary_terms import Foundations, Loads, TurningGroups
from .form import SolidForm
from .holding import Holding
from .internal import Responses
from .linearization import FORCES_ONLY, Frozen, Linearization, States
from .scales import Scales
from .stabilization import Refit, Stabilization
from .stiffness import Stiffness
from .terms import Term
from .thermal import heating

_NOTHING = 1e-140
Kind = TypeVar("Kind", bound=Term)


class Setting(NamedTuple):
    """The data of a solid."""

    boundary: Boundary
    body_force: Data
    temperature: Data | None
    stress_free: float
    may_float: bool

    @property
    def in_cells(self) -> list[PlacedData]:
        return [(datum, None) for datum in (self.body_force, self.temperature) if datum]


class Equations:
    """The terms that every solid has, with `more` before them.

    It holds no solver, so that states which refer to it keep no factorization alive.
    """

    def __init__(self, form: SolidForm, setting: Setting, more: Sequence[Term] = ()) -> None:
        self.form, self.boundary, self.setting, self._more = form, setting.boundary, setting, tuple(more)
        self.domain, self.ranks, boundary = form.domain, form.domain.ranks, setting.boundary
        extra = next((term.extra_faces for term in more if term.extra_faces), None)
        self._extra, self.scales = extra[0] if extra else None, Scales(form, extra[1] if extra else None)
        self.balance, self.turning = Balance(form, boundary), TurningGroups(boundary)
        own = Loads(form, boundary, setting.body_force), Stiffness(form, boundary, self.scales), Foundations(boundary)
        self.terms = terms = (*more, *own, self.turning)
        self.remembering = [term for term in terms if term.has_memory]
        for slot, term in enumerate(self.remembering, len(form.groups)):
            term.slot = slot
        self.is_linear, self.is_smooth = all(t.is_linear for t in terms), all(t.is_smooth for t in terms)
        self.has_finite_strain, self.has_law_states = form.has_finite_strain, form.has_law_states
        self.is_always_stable = all(law.is_convex for law in form.materials.laws)
        self.forces_take_time = any(term.reads_time for term in terms)
        self.holding = Holding(
            form,
            boundary,
            setting.may_float,
            any(term.has_mass for term in terms),
            lambda: [restraints for term in terms for restraints in term.restraints()],
        )

    def with_terms(self, *more: Term) -> Equations:
        return Equations(self.form, self.setting, (*more, *self._more))

    def term(self, kind: type[Kind]) -> Kind | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    def zeros(self) -> Unknowns:
        return zeros(self.domain, self.domain.mesh.dim, len(self.scales.face_rows))

    def dot(self, first: Unknowns, second: Unknowns) -> float:
        """Of values and forces, or of two that only the owners of faces hold."""
        return self.ranks.sum(first.dot(second))

    def layout(self) -> Layout:
        return self.boundary.layout(self._extra)

    @cached_property
    def n_dofs(self) -> int:
        extra = self.ranks.sum(len(self._extra.keys)) * int(self._extra.free.sum()) if self._extra else 0
        return self.boundary.count_free() + extra

    def new_solver(self) -> FaceSolver:
        return FaceSolver(self.layout(), not self.is_linear)

    def require_held(self) -> None:
        self.holding.require_held()

    def temperature(self, t: float) -> Floats | None:
        setting, materials = self.setting, self.form.materials
        if setting.temperature is None or not materials.is_heated:
            return None
        t = float(t)  # a temperature does not rise from 0, so it takes no share of a jump
        return heating(materials, setting.temperature, setting.stress_free, t, self.boundary)

    @property
    def takes_time(self) -> bool:
        """Whether a load or a prescribed displacement is a function of the time."""
        boundary = self.boundary
        of_groups = any(group.takes_time for group in boundary.rigid_groups.values())
        in_cells = self.setting.body_force.takes_time or boundary.point_loads.takes_time
        return of_groups or in_cells or boundary.depends_on_time(*LOADS, Dirichlet, Roller, Periodic)

    def at_rest(self) -> Frozen:
        states: States = [None] * (len(self.form.groups) + len(self.remembering))
        return Frozen(
            0.0, states, self.balance.first_stabilization, {type(term): term.read(0.0) for term in self.terms}
        )

    def frozen(self, t: float, states: States, stabilization: Stabilization, dt: float = 0.0) -> Frozen:
        return Frozen(
            t, states, stabilization, {type(term): term.read(t) for term in self.terms}, self.temperature(t), dt
        )

    def loads(self, t: float) -> Unknowns:
        loads = self.zeros()
        for term in self.terms:
            term.add_loads(loads, t)
        for array in loads:  # The tail of a bell curve in time comes to numbers whose squares underflow.
            array[np.abs(array) < _NOTHING] = 0.0
        self.holding.require_balance(loads, t)
        return loads

    def step_to(self, u: Unknowns, t: float) -> Floats:
        return self.boundary.step_to(u.faces, t)

    def motions(self, t: float) -> list[Floats]:
        """Where supports and obstacles are, and the temperature. Each value is held by one rank."""
        own = [self.boundary.prescribed(t)[self.domain.share.owns], self.temperature(t)]
        return [
            *(array for array in own if array is not None),
            *(array for term in self.terms for array in term.motions(t)),
        ]

    def fingerprint(self, t: float) -> Floats:
        """Of all that drives the body at a time."""
        (cells, faces), d, size = self.loads(t), self.domain.mesh.dim, self.domain.cell_size
        on_faces = [*invariants(faces[: self.domain.mesh.n_faces], d), *invariants(self.boundary.prescribed(t), d)]
        in_cells, temperature = [cells[:, 0, ::size]], self.temperature(t)
        if temperature is not None:
            in_cells.append(np.einsum("npi,ni->np", temperature, self.domain.volume_moments(self.domain.degree)))
        own = fingerprint(self.domain, in_cells, [*on_faces, self.boundary.fixed, *self.boundary.peculiarities()])
        return np.vstack([own, *(rows for term in self.terms for rows in term.fingerprints(t))])

    def residual(self, u: Unknowns, evaluation: Evaluation, loads: Unknowns) -> Residual:
        scales, free, forces = self.scales, evaluation.free_part(evaluation.unbalance(loads)), evaluation.forces
        scale = max(scales.norm(Unknowns(forces.cells, forces.sides[:, 0])), scales.norm(loads))

        def round_off() -> float:
            of_terms = scales.norm(evaluation.rounding) if evaluation.rounding else 0.0
            return scales.round_off(u, evaluation.stabilization, evaluation.answers) + of_terms

        return Residual(scales.norm(free), scale, round_off, partial(scales.worst_place, free))

    def outer_forces(self, forces: Forces) -> Floats:
        """Those with which the terms push the faces of the boundary."""
        outer = forces.sides[:, 1].copy()
        outer[: self.domain.mesh.n_faces][self.domain.mesh.face_cells[:, 1] >= 0] = 0.0
        return outer

    def assembly(
        self,
        u: Unknowns,
        frozen: Frozen,
        how: Linearization = FORCES_ONLY,
        progress: bool = False,
        seconds: dict[str, float] | None = None,
    ) -> Assembly:
        """One to which nothing has been added yet."""
        laws, constraints = Responses(self.balance, u, frozen, how), self.turning.constraints(u, frozen.t)
        return Assembly(laws, self.holding, constraints, progress, {} if seconds is None else seconds)

    def assembly_for(self, term: Term, u: Unknowns, frozen: Frozen) -> Assembly:
        """As a term finds it, with what those before it have added."""
        assembly = self.assembly(u, frozen)
        for earlier in self.terms[: self.terms.index(term)]:
            earlier.add(assembly)
        return assembly

    def evaluate(
        self,
        u: Unknowns,
        frozen: Frozen,
        how: Linearization = FORCES_ONLY,
        progress: bool = False,
        seconds: dict[str, float] | None = None,
    ) -> Evaluation:
        """The internal forces at u, and with a layout the tangent. If the pressure is due to be balanced, it is."""
        given, assembly = frozen.stabilization, self.assembly(u, frozen, how, progress, seconds)
        self._add_terms(assembly)
        if how.refit and given.is_mixed and self.has_finite_strain:
            is_due = self.ranks.any(assembly.laws.is_pressed) or self.balance.first_stabilization.is_balanced
            if is_due != given.is_balanced and (is_due or how.refit > Refit.RAISE):
                frozen = frozen._replace(stabilization=given._replace(is_balanced=is_due, stiffening=None))
                self._add_terms(assembly := self.assembly(u, frozen, how, progress, seconds))
        return assembly.finished()

    def _add_terms(self, assembly: Assembly) -> None:
        with self.ranks.together("assembly"):
            for term in self.terms:
                term.add(assembly)

    def first_tangent(
        self, frozen: Frozen, layout: Layout, progress: bool = False, seconds: dict[str, float] | None = None
    ) -> Evaluation:
        """At rest. The supports and the temperature of frozen.t enter the forces linearly. It is symmetric."""
        rest, frozen = self.zeros(), frozen._replace(stabilization=Stabilization(*frozen.stabilization[:2]))
        how = Linearization(layout, self.step_to(rest, frozen.t), warming=frozen.temperature)
        return self.evaluate(rest, frozen._replace(temperature=None), how, progress, seconds)

    def diagnosis(self, u: Unknowns, frozen: Frozen) -> str | None:
        """Why no equilibrium may lie near u, if a term can tell."""
        return next(filter(None, (term.diagnosis(self.assembly_for(term, u, frozen)) for term in self._more)), None)
