"""A solid that is linearized about a state, or about rest. Modes, harmonic loads and buckling all start from it.

The supports and the masses are those of the solid. The stress, the deformation, the loads that cause them and the
closed contacts are those of the state, which may belong to another solid.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import InputError, SolverError
from ...kernels.jit import WIDTH
from ...kernels.laws.points import Points
from ...kernels.solid import Forces
from ...mesh.topology import sides_of
from ...runtime.threads import run_all
from ...solvers.advice import Options
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics
from ...space.discretization import Discretization
from ...space.space import Space
from ...system.cells import Unknowns
from ...system.checkpoint import Archive
from ...system.conditions import Rigid
from ...system.fingerprints import are_alike
from ...system.models import domain_of
from ...system.problem import Placed
from ...system.state import from_contents, shared_contents
from . import checkpoint
from .assembly import Evaluation
from .contact.conditions import Contact
from .contact.term import Contacts
from .equations import Equations
from .equilibrium import Equilibrium, at_rest
from .follower import pressures_that_follow
from .form import Group
from .inputs import assembled, linearized, setting_of
from .linearization import Linearization, Purpose
from .prestress import GroupBlocks, Prestress, Shift, Unloading, group_stiffness, of_tangent
from .stability import stability
from .stabilization import Stabilization
from .state import SolidState

_STRAIN = 3e-6  # of central differences, at which their truncation and their round-off are about equal


class Mass(NamedTuple):
    """A multiple of it, as a tangent gets it."""

    in_cells: Floats | None = None
    on_groups: dict[Rigid, Floats] = {}  # noqa: RUF012  (it is never changed)


class Preload:
    """`u` is the displacement of the state, or 0 if the equations are linear in it. `at` lies on this rank's cells."""

    def __init__(self, equations: Equations, state: Equilibrium, at: SolidState | None = None) -> None:
        self.form, self.boundary, self.domain, self.at = equations.form, equations.boundary, equations.domain, at
        self.u = state.u
        self._state = state._replace(old_states=state.states, previous_t=state.t)  # a step of no length
        self._purpose = Purpose.EQUILIBRIUM
        self._unloading = Unloading(self.form, self.u, self._state.frozen)
        if contacts := equations.term(Contacts):
            self._hold_contacts(equations.with_terms(self._unloading), contacts)
        self.stress = None if at is None else at._tensors.stress.coefficients.reshape(len(self.u.cells), 9, -1)
        stiffening = [] if self.stress is None else [Prestress(self.form, self.stress)]
        self.equations = equations.with_terms(self._unloading, *stiffening)
        self.places = {
            condition: group.fitted(self.u.faces, state.t) * group.is_finite
            for condition, group in self.boundary.rigid_groups.items()
        }
        """The q of each rigid group."""
        self._turning = {} if at is None else self._stiffness_of_groups(at)

    @property
    def stabilization(self) -> Stabilization:
        return self._state.stabilization

    def stabilized_by(self, stabilization: Stabilization) -> Preload:
        other = copy.copy(self)
        other._state = self._state._replace(stabilization=stabilization)
        return other

    def _hold_contacts(self, equations: Equations, contacts: Contacts) -> None:
        """Closed points stay closed and stick if they have friction, and open ones stay open."""
        closed = contacts.projection(equations.assembly_for(contacts, self.u, self._state.frozen)).closed
        obstacle, extent = self._state.readings[Contacts], np.ptp(self.domain.share.whole.core.bounds, axis=0).max()
        threshold = np.where(obstacle.threshold + closed * obstacle.coefficient > 0, np.inf, 0.0)
        held = obstacle._replace(
            bilateral=closed, gap=obstacle.gap + extent * ~closed, threshold=threshold, coefficient=0 * obstacle.gap
        )
        self._state = self._state._replace(readings=self._state.readings | {Contacts: held})
        if not self.domain.ranks.any((obstacle.theta != 1).any()):  # the other methods need their unsymmetric part
            self._purpose = Purpose.VIBRATION

    def _stiffness_of_groups(self, at: SolidState) -> dict[Rigid, Floats]:
        """The forces on a rigid group resist its turn, or drive it."""
        boundary, mesh, blocks = self.boundary, self.domain.mesh, {}
        for condition, group in boundary.rigid_groups.items():
            if group.is_free[mesh.dim :].any():
                pushes = boundary.loads(at.t) + at._forces.sides[: mesh.n_faces].sum(axis=1)
                q, (spread, moment) = self.places[condition], boundary.moment_on(condition, at.t)
                spread = group.moment_load(q, moment) if group.turns else spread
                blocks[condition] = group_stiffness(boundary, condition, q, pushes, spread, moment)
        return blocks

    def _group_motion(self, condition: Rigid, u: Unknowns) -> Floats:
        """The part of u along the axes of a rigid group."""
        group = self.boundary.rigid_groups[condition]
        return self.domain.ranks.sum(
            np.einsum("nij,nj->i", group.axes(self.places[condition]), u.faces[group.faces, 0])
        )

    def energy_of_groups(self, u: Unknowns) -> float:
        """What the turning of rigid groups adds to u . K u. The `forces` lack it."""
        motions = ((self._group_motion(condition, u), block) for condition, block in self._turning.items())
        return float(sum(motion @ block @ motion for motion, block in motions))

    def _with(self, mass: Mass | None) -> Equations:
        """With a mass, even one of 0, a free body does not float. At finite strain a term turns the groups."""
        equations = copy.copy(self.equations) if mass is None else self.equations.with_terms(Shift(mass.in_cells))
        more = [{} if self.form.has_finite_strain else self._turning, {} if mass is None else mass.on_groups]
        equations.terms = (*equations.terms, *(GroupBlocks(self.boundary, blocks) for blocks in more))
        return equations

    def start_for(self, placed: Placed[Equations]) -> float:
        """The time from which the data of a solid change on top of the preload."""
        return self.at.t if self.at is not None and self.at._placed.identity == placed.identity else 0.0

    def tangent(
        self, solver: FaceSolver, statistics: Statistics, mass: Mass | None = None, is_exact: bool = False
    ) -> Evaluation:
        """A stress makes that of contact a trace unsymmetric. Eigenvalues hardly feel that, and do without it."""
        frozen, how = (
            self._state.frozen,
            Linearization(solver.layout, purpose=Purpose.EQUILIBRIUM if is_exact else self._purpose),
        )
        return self._with(mass).evaluate(self.u, frozen, how, False, statistics.seconds)

    def require_stable(self, solver: FaceSolver, options: Options, statistics: Statistics, mass: Mass | None) -> None:
        if self.at is None:
            return
        (equations := self._with(mass)).is_always_stable = False
        if not stability(equations, solver, options, statistics, self._state):
            raise SolverError(
                f"the state at t = {self.at.t:.6g} is unstable, as its stiffness is not positive definite: the body "
                "would buckle or tip over, and not stay near it. Take a state under a lower load"
            )

    def change(
        self, measure: Callable[..., Sequence[Floats]], u: Unknowns, warming: Floats | None = None
    ) -> list[Floats]:
        """The derivative of measure(displacement, rise of the temperature), along u and that rise."""
        if self.equations.is_linear:
            return list(measure(u, warming))
        extent = np.ptp(self.domain.share.whole.core.bounds, axis=0).max()
        strain = self.domain.ranks.max(max(np.abs(self.form.gradients(u)).max(), np.abs(u.cells).max() / extent))
        step = _STRAIN / (strain or 1.0)
        ahead, behind = (
            measure(self.u.plus(own, u), None if warming is None else own * warming) for own in (step, -step)
        )
        return [(first - second) / (2 * step) for first, second in zip(ahead, behind, strict=True)]

    def forces(self, u: Unknowns, warming: Floats | None = None) -> Forces:
        """Those of a small motion, without its inertia. Their `energies` hold for linear equations only."""

        def measure(total: Unknowns, rise: Floats | None) -> Forces:
            return self.equations.evaluate(total, self._state.frozen, Linearization(None, warming=rise)).forces

        return Forces(*self.change(measure, u, warming))

    def times(self, u: Unknowns, warming: Floats | None = None) -> Unknowns:
        """K u, less the forces of a rise of the temperature."""
        forces = self.forces(u, warming)
        return Unknowns(forces.cells, -forces.sides.sum(axis=1))

    def respond(self, index: int, u: Unknowns, gradients: Floats, warming: Floats | None = None) -> Points:
        """The law of a group at a whole displacement, without the stiffness of `Prestress`."""
        state, group = self._state, self.form.groups[index]
        given = state.states[index], gradients, False, state.temperature, warming, state.stabilization.is_mixed
        points = self.form.respond(group, u, *given, lambda points: self._unloading.adjust(index, points))
        assert points is not None
        return points

    def stabilization_forces(self, u: Unknowns) -> Unknowns:
        """S u, for any number of cases."""
        form, domain, rest, (_, p, size) = self.form, self.domain, self.equations.zeros(), u.cells.shape
        weights, unused = form.weights(self.stabilization), form.empty_forces(rest)
        cells, sides = np.empty_like(u.cells), np.zeros((len(u.faces), 2, *u.faces.shape[1:]))

        def add(group: Group) -> None:
            assert group.points is not None
            no_law = of_tangent(np.zeros((9, 9, group.points.weights[0, :, :, 0].size, WIDTH)))
            own, faces = group.batch.cells, domain.faces_of(group.batch)
            local = np.concatenate([u.cells[own], np.moveaxis(u.faces[faces], 1, 3).reshape(len(own), p, -1)], axis=2)
            local = local @ form.matrices(group, weights, no_law, (*rest, None), unused)
            on_faces = np.moveaxis(local[:, :, size:].reshape(len(own), p, -1, faces.shape[1]), 3, 1)
            cells[own], sides[faces, sides_of(domain.mesh.face_cells, own, faces)] = local[:, :, :size], on_faces

        run_all(add, form.groups)
        return Unknowns(cells, sides.sum(axis=1))


def _on_own_cells(at: Any, placed: Placed[Equations], solver: str) -> SolidState:
    """The state as one of its own solid, on the space and the cells of this one."""
    if not isinstance(at, SolidState) or hasattr(at, "factor"):
        raise InputError(f"at must be a state of a Solid, as solve and steps give them, not {at!r}")
    theirs, space = at._placed, placed.space
    if theirs.inputs.model != placed.inputs.model:
        names = (own.inputs.model or "the default one" for own in (theirs, placed))
        raise InputError("the model of the state at= is {}, but that of this Solid is {}".format(*names))
    if at.space is space and at.core.share is space.core.domain_for(solver).share:
        return at
    contents, moved = shared_contents(at), theirs.on_space(space)
    try:
        return from_contents(type(at), moved, solver, contents, {})
    except InputError as error:
        raise InputError(
            f"at must be a state on the Space of this Solid, but {str(error).partition(': ')[2]}"
        ) from None


def _contact_faces(equations: Equations) -> list[list[int]]:
    return [faces.tolist() for _, faces in equations.boundary.of_kind(Contact)]


def _needs_history(own: Equations, theirs: Equations) -> bool:
    """Whether more of a state counts than its stress."""
    return not (own.form.is_linear and theirs.form.is_linear) or own.term(Contacts) is not None


def _unrelieved(given: Stabilization, equations: Equations) -> Stabilization:
    """With the weights of the elastic laws. All those of a law that knows the time have relaxed with it."""
    if given.relief is None or given.stiffening is None:
        return given._replace(relief=None)
    relaxed = np.where(equations.form.materials.by_cell(lambda law: law.knows_time), given.relief, 1.0)
    return given._replace(relief=None, stiffening=given.stiffening / relaxed[:, None])


def _equations_about(
    at: SolidState | None, placed: Placed[Equations], space: Space, domain: Discretization
) -> Equations:
    """With the full gradient, since a stress needs quadrature points."""
    given = linearized(placed.inputs) if at is None else placed.inputs._replace(temperature=None)
    if at is not None and _needs_history(placed.on(domain), at._equations):
        given = given._replace(temperature=at._placed.inputs.temperature, stress_free=at._placed.inputs.stress_free)
    setting, materials = setting_of(given, domain_of(domain, given.model))
    if at is not None:
        setting = setting._replace(boundary=setting.boundary.under_loads_of(at.core.boundary), temperature=None)
    pressures = [] if at is None else pressures_that_follow(setting.boundary)
    return assembled(given, space, setting, materials, "full", pressures)


def preload_of(placed: Placed[Equations], solver: str, at: Any) -> Preload:
    """All ranks must call it together."""
    space = placed.space
    at = None if at is None else _on_own_cells(at, placed, solver)
    equations = _equations_about(at, placed, space, space.core.domain_for(solver))
    state = at_rest(equations)._replace(stabilization=Stabilization(equations.form.stabilization.weight))
    if at is None:
        if any(law.takes_temperature for law in equations.form.materials.laws):
            equations.form.materials.held_temperature = equations.temperature(0.0)
        return Preload(equations, state)
    theirs, known = at._equations, at._equilibrium
    if equations.ranks.any(_contact_faces(equations) != _contact_faces(theirs)):
        raise InputError("the state at= and this Solid must have the same Contact conditions, in the same order")
    if _needs_history(equations, theirs):
        if space.gradient == "raviart-thomas":
            raise InputError('at= needs a stabilized method for a nonlinear law, not gradient="raviart-thomas"')
        if not are_alike(*(checkpoint.fingerprints(own, (), {})["materials"] for own in (equations, theirs))):
            raise InputError(
                "the state at= has other materials than this Solid, which only linear laws without Contact allow"
            )
        loaded = checkpoint.restored(
            Archive(shared_contents(at), at._kind, equations.domain, placed.inputs.model), equations
        )[0]
        kept = _unrelieved(known.stabilization, equations) if equations.has_finite_strain else state.stabilization
        state = loaded._replace(
            stabilization=kept, temperature=known.temperature, readings=state.readings | known.readings
        )
        for group in equations.boundary.rigid_groups.values():
            group.stop_at(state.u.faces)
    return Preload(equations, state._replace(t=at.t), at)
