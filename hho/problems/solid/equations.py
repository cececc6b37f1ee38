"""The discrete equilibrium equations of a solid: loads, forces, tangents, and the linear solve."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import InputError, SolverError
from ...kernels.laws.points import Points
from ...kernels.solid import Forces, Swelling, Weights
from ...runtime.progress import progress_bar
from ...runtime.threads import run_all
from ...solvers.advice import Options
from ...solvers.face_matrix import Layout
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics, timed
from ...solvers.volumes import KEPT_BULK, STIFF_BULK, Volumes
from ...space.data import Data
from ...space.discretization import Batch
from ...system.boundary import Boundary
from ...system.cells import Unknowns, zeros
from ...system.checkpoint import Archive, Contents
from ...system.condensed import CondensedSystem, SingularCellError, on_first_sides
from ...system.conditions import Rigid
from ...system.constraints import Constraints
from ...system.fingerprints import fingerprint, invariants
from ...system.newton import InadmissibleError, Residual
from ...system.rigid import Freedom, Restraints, require_held
from .floating import Drift, Floating
from .form import Group, SolidForm
from .materials import Materials
from .scales import Scales
from .stabilization import Stabilization
from .thermal import heating

States = list[Floats | None]
"""The law's state at the points of each group, and then any other memory; None is the state at rest."""


Responses = dict[int, Points]
"""Of the laws of finite strain, by group."""

_FIRMNESS = 1e-6
REGULARIZATION_AT_REST = 1e-2
_BALANCED, _STILL_BALANCED = 1e-3, 2e-2  # the resultant of the loads on a free body, over the sum of their sizes


class Frozen(NamedTuple):
    """What the equations depend on beside the unknowns."""

    t: float
    states: States  # at the start of the step
    stabilization: Stabilization
    obstacle: Any = None  # of contact, as its functions were read for this time
    temperature: Floats | None = None  # as `heating` gives it


class Linearization(NamedTuple):
    """Which tangent is wanted. By default it is the exact one."""

    layout: Layout | None
    """None if only the forces are."""
    step: Floats | None = None
    """Of the face values; it enters the forces linearly."""
    regularization: float = 0.0
    """The share of the stabilization that the tangent gets if the equations have none."""
    before: Responses | None = None
    """The geometric stiffness is that of the stresses which these predict."""
    smoothing: float = 0.0
    """See `Law._smoothed`. It changes the forces too. Laws that cannot be smoothed are damped by as much."""
    damping: float = 0.0
    """See `SolidForm.damped`."""
    stiffens: bool = False
    """Whether default weights are raised where the tangent calls for it. That changes the forces too."""
    is_new_step: bool = False
    """Whether they may also fall."""
    is_for_stability: bool = False
    """The symmetric part alone. Laws of small strain get a trace of damping, so that perfect plasticity passes."""
    warming: Floats | None = None
    """A rise of the temperature; it enters the forces linearly."""


FORCES_ONLY = Linearization(None)


class Evaluation(NamedTuple):
    forces: Forces
    states: States
    stabilization: Stabilization
    tangent: CondensedSystem | None
    responses: Responses
    constraints: Constraints  # with rigid groups where they are
    drift: Drift | None = None

    def unbalance(self, loads: Unknowns) -> Unknowns:
        """The loads less the internal forces. What else pushes a face of the boundary lies on its second side."""
        forces = Unknowns(loads.cells - self.forces.cells, loads.faces + self.forces.sides.sum(axis=1))
        return forces if self.drift is None else self.drift.relieve(forces)

    def response(
        self, forces: Unknowns, tangent: CondensedSystem, solver: FaceSolver, options: Options, statistics: Statistics
    ) -> Unknowns:
        """Of a tangent, to forces that come from `unbalance`."""

        def solve(loads: Unknowns) -> Unknowns:
            return tangent.solve(solver, options, statistics, loads.cells, on_first_sides(loads.faces))

        return solve(forces) if self.drift is None else self.drift.response(forces, solve)

    def free_part(self, unbalance: Unknowns) -> Unknowns:
        """Without the reactions of the supports."""
        return Unknowns(unbalance.cells, self.constraints.free_forces(unbalance.faces))


class Setting(NamedTuple):
    """The data of a solid."""

    boundary: Boundary
    materials: Materials
    body_force: Data
    temperature: Data | None
    stress_free: float
    may_float: bool


class Equations:
    """It holds no solver, so that states which refer to it keep no factorization alive."""

    has_followers = False

    def __init__(self, form: SolidForm, setting: Setting) -> None:
        self.form, self.boundary, self._setting, laws = form, setting.boundary, setting, form.materials.laws
        self.domain, self.ranks, self.scales = form.domain, form.domain.ranks, Scales(form)
        self.is_linear = form.is_linear and form.is_stabilized
        self.has_finite_strain = any(law.finite_strain for law in laws)
        self.has_law_states = any(len(law._initial_state) for law in laws)
        self.is_smooth = not self.has_law_states
        self.is_always_stable = all(law._is_convex for law in laws)
        self._springs = self.boundary.springs()
        self._turning = {c: group for c, group in self.boundary.rigid_groups.items() if group.turns}
        self.forces_take_time = bool(self.has_followers or self._turning or form.materials.is_heated)
        """Whether `evaluate` reads data of the time beside the obstacle."""

    @cached_property
    def _is_stiff(self) -> bool:
        """Whether some material is nearly incompressible."""
        mu, lam = self.form.moduli()
        return self.ranks.any((lam + mu > STIFF_BULK * mu).any())

    def _new_tangent(self, constraints: Constraints, layout: Layout, batches: list[Batch]) -> CondensedSystem:
        is_rough = self._is_stiff or self.has_law_states
        iterations = (45 + 10 * self.domain.degree) * (3 if self._is_stiff else 2 if is_rough else 1)
        return CondensedSystem(constraints, layout, batches, iterations, is_rough)

    def _volumes(self, layout: Layout, swelling: Swelling) -> Volumes | None:
        """The part S z z^T S / z . S z of a condensed cell is what resists its swelling. A share of it stays in A."""
        mesh, energies = self.domain.mesh, swelling.energies.ravel()
        bulks = energies / (mesh.dim**2 * self.form.moduli()[0] * self.domain.volumes)
        if not self.ranks.any((is_stiff := bulks > STIFF_BULK).any()):
            return None
        bounds = np.where(is_stiff, bulks / KEPT_BULK - 1, 0.0)
        factors = np.sqrt(bounds / (1 + bounds) / np.where(is_stiff, energies, 1.0))
        sides = self.boundary.turned_sides(swelling.sides) * factors[mesh.face_cells, None]
        return Volumes(layout, sides, np.ones(mesh.n_cells), bounds)

    def zeros(self) -> Unknowns:
        return zeros(self.domain, self.domain.mesh.dim, len(self.scales.face_rows))

    def at_rest(self) -> Frozen:
        return Frozen(0.0, [None] * len(self.form.groups), self.form.stabilization)

    def _temperature(self, t: float) -> Floats | None:
        setting, materials = self._setting, self.form.materials
        if setting.temperature is None or not materials.is_heated:
            return None
        return heating(self.domain, materials, setting.temperature, setting.stress_free, t, self.boundary.rule_degree)

    def frozen(self, t: float, states: States, stabilization: Stabilization) -> Frozen:
        return Frozen(t, states, stabilization, None, self._temperature(t))

    def layout(self) -> Layout:
        return self.boundary.layout()

    @cached_property
    def n_dofs(self) -> int:
        return self.boundary.count_free()

    def new_solver(self) -> FaceSolver:
        return FaceSolver(self.layout(), not self.is_linear)

    @cached_property
    def _supported(self) -> Restraints:
        return self.boundary.restraints()

    def _restraints(self) -> Restraints:
        """All that can hold the body."""
        return self._supported

    def _freedom(self, restraints: Restraints) -> Freedom:
        return Freedom(self.domain, self.boundary.bodies, restraints)

    @cached_property
    def _floating(self) -> Floating | None:
        """Of the rigid motions that are free and are allowed to be."""
        if not (self._setting.may_float or self.boundary.pairings):
            return None
        if not (freedom := self._freedom(self._restraints())).motions.any():
            return None
        return Floating(self.boundary, freedom, self.form.moduli()[0] * self.domain.girths / self.domain.thicknesses)

    def require_held(self) -> None:
        if not self._setting.may_float:
            motion = self._freedom(self._restraints()).complaint(may_translate=bool(self.boundary.pairings))
            require_held(motion, ", or pass floating=True if its loads are in balance")

    def require_balance(self, u: Unknowns, evaluation: Evaluation, t: float) -> None:
        """Of a free body at finite strain, whose loads turn or keep their direction as it deforms."""
        if self._floating is not None and self.has_finite_strain:
            applied = self.loads(t).plus(1.0, Unknowns(0 * u.cells, self._outer_forces(evaluation.forces)))
            if cause := self._floating.imbalance(applied, applied, u, _STILL_BALANCED):
                raise SolverError(f"{cause} once it has deformed")

    def _outer_forces(self, forces: Forces) -> Floats:
        outer = forces.sides[:, 1].copy()
        outer[: self.domain.mesh.n_faces][self.domain.mesh.face_cells[:, 1] >= 0] = 0.0
        return outer

    def dot(self, first: Unknowns, second: Unknowns) -> float:
        """Of values and forces, or of two that only the owners of faces hold."""
        return self.ranks.sum(first.dot(second))

    def loads(self, t: float) -> Unknowns:
        loads = self.zeros()
        loads.cells[:] = self.domain.cell_loads(self._setting.body_force, self.boundary.rule_degree, t, t)
        loads.faces[: self.domain.mesh.n_faces] = self.boundary.loads(t)
        self.boundary.point_loads.add(loads.cells, t, t)
        if self._floating is not None and (cause := self._floating.imbalance(loads, loads, None, _BALANCED)):
            raise InputError(f"at t = {t:.6g}, {cause}")
        return loads

    def step_to(self, u: Unknowns, t: float) -> Floats:
        return self.boundary.step_to(u.faces, t)

    def residual(self, u: Unknowns, evaluation: Evaluation, loads: Unknowns) -> Residual:
        scales, free, forces = self.scales, evaluation.free_part(evaluation.unbalance(loads)), evaluation.forces
        scale = max(scales.norm(Unknowns(forces.cells, forces.sides[:, 0])), scales.norm(loads))
        round_off = partial(scales.round_off, u, evaluation.stabilization, evaluation.responses)
        return Residual(scales.norm(free), scale, round_off, partial(scales.worst_place, free))

    def moved(self, u: Unknowns, length: float, change: Unknowns, t: float) -> Unknowns:
        """u + length change, with groups that turn made rigid again."""
        u = u.plus(length, change)
        for group in self._turning.values():
            u.faces[group.faces] = group.values(group.fitted(u.faces, t))
        return u

    def motions(self, t: float) -> list[Floats]:
        """Where supports and obstacles are, and the temperature. Each value is held by one rank."""
        temperature = self._temperature(t)
        return [self.boundary.prescribed(t)[self.domain.share.owns], *([] if temperature is None else [temperature])]

    def fingerprint(self, t: float) -> Floats:
        """Of all that drives the body at a time."""
        (cells, faces), d, size = self.loads(t), self.domain.mesh.dim, self.domain.cell_size
        on_faces = [*invariants(faces[: self.domain.mesh.n_faces], d), *invariants(self.boundary.prescribed(t), d)]
        in_cells, temperature = [cells[:, 0, ::size]], self._temperature(t)
        if temperature is not None:
            in_cells.append(np.einsum("npi,ni->np", temperature, self.domain.volume_moments(self.domain.degree)))
        return fingerprint(self.domain, in_cells, [*on_faces, self.boundary.fixed, *self.boundary.peculiarities()])

    def _respond(
        self, index: int, u: Unknowns, frozen: Frozen, how: Linearization, gradients: Floats, out: Evaluation
    ) -> Points | None:
        """The law of a group, with the tangent that is wanted. Its state and stiffening go to `out`."""
        form, group = self.form, self.form.groups[index]
        material = group.material._smoothed(how.smoothing) if how.smoothing else group.material
        response = form.respond(
            group._replace(material=material),
            u,
            frozen.states[index],
            gradients,
            False,
            frozen.temperature,
            how.warming,
        )
        if response is None:
            return None
        out.states[index] = response.new_state
        if material.finite_strain:
            out.responses[index] = response
            response = form.relaxed(response, (how.before or {}).get(index))
            if how.stiffens and (stiffening := out.stabilization.stiffening) is not None:
                form.face_weights.stiffen(
                    stiffening, group.batch, response, form.moduli()[0][group.batch.cells], how.is_new_step
                )
        if how.is_for_stability:
            response = response._replace(tangent=(response.tangent + response.tangent.swapaxes(0, 1)) / 2)
            return form.damped(response, material, _FIRMNESS * (not material.finite_strain))
        return form.damped(response, material, how.damping + how.smoothing * (material is group.material))

    def _arguments(
        self, index: int, u: Unknowns, frozen: Frozen, how: Linearization, gradients: Floats, out: Evaluation
    ) -> tuple[tuple[Group, Weights, Points | None, tuple[Floats, Floats, Floats | None], Forces], bool]:
        """Those of `SolidForm.linearize` for a group, and whether its tangent is symmetric."""
        form, group, response = self.form, self.form.groups[index], self._respond(index, u, frozen, how, gradients, out)
        weights = form.weights(out.stabilization, 1.0 if form.is_stabilized else how.regularization)
        is_symmetric = response is None or group.material._has_symmetric_tangent(response)
        return (group, weights, response, (*u, how.step), out.forces), is_symmetric

    def _add_supports(
        self, out: Evaluation, u: Unknowns, how: Linearization, turns: dict[Rigid, Floats], t: float
    ) -> None:
        """Foundations, and what rigid groups add as they turn."""
        (faces, blocks), sides, boundary = self._springs, out.forces.sides, self.boundary
        sides[faces, 1] -= (u.faces[faces] if how.step is None else u.faces[faces] + how.step[faces]) @ blocks
        if out.tangent is not None:
            out.tangent.finish(faces, blocks)
            if self._floating is not None:
                out.tangent.add_face_blocks(*self._floating.springs)
        for condition, q in turns.items():
            group = self._turning[condition]
            dead, moment = boundary.moment_on(condition, t)
            sides[group.faces, 1] -= dead
            if out.tangent is not None:
                share = len(group.faces) / self.ranks.sum(len(group.faces))
                block = group.geometric_stiffness(q, boundary.loads(t) + sides.sum(axis=1), share * moment)
                is_skew = len(moment) > 1 and moment.any() and not how.is_for_stability
                block = block if is_skew else (block + block.swapaxes(1, 2)) / 2
                out.tangent.matrix.add_face_blocks(group.faces[:1], block[: len(group.faces)])
                out.tangent.matrix.is_symmetric &= not is_skew
            sides[group.faces, 1] += group.moment_load(q, moment)

    def evaluate(
        self,
        u: Unknowns,
        frozen: Frozen,
        how: Linearization = FORCES_ONLY,
        progress: bool = False,
        seconds: dict[str, float] | None = None,
    ) -> Evaluation:
        """The internal forces at u, and with a layout the tangent."""
        form, domain, (weight, stiffening) = self.form, self.domain, frozen.stabilization
        forces, gradients, tangent = form.empty_forces(u), form.empty_gradients(), None
        plain = [index for index, group in enumerate(form.groups) if not group.is_apart]
        swelling, constraints = None, self.boundary
        turns = {condition: group.fitted(u.faces, frozen.t) for condition, group in self._turning.items()}
        for condition, q in turns.items():
            constraints = constraints.with_axes(self._turning[condition].faces, self._turning[condition].axes(q))
        if how.layout is not None:
            batches = [form.groups[index].batch for index in plain]
            tangent = self._new_tangent(constraints, how.layout, batches)
            if self._is_stiff:
                swelling = Swelling(
                    np.zeros_like(forces.sides[: domain.mesh.n_faces]), np.zeros_like(forces.energies), False
                )
                tangent.volumes = partial(self._volumes, how.layout, swelling)
        if how.stiffens and weight is None and self.has_finite_strain:
            stiffening = np.zeros((domain.mesh.n_cells, 2)) if stiffening is None else stiffening.copy()
        drift = Drift(self._floating, u if self.has_finite_strain else None) if self._floating else None
        out = Evaluation(
            forces, list(frozen.states), Stabilization(weight, stiffening), tangent, {}, constraints, drift
        )

        def linearize(position: int) -> None:
            group = form.groups[plain[position]]
            arguments, is_symmetric = self._arguments(plain[position], u, frozen, how, gradients, out)
            if tangent is None:
                form.linearize(*arguments, is_symmetric=is_symmetric)
            elif is_symmetric:
                if (broken := form.linearize(*arguments, *tangent.outputs(position), swelling=swelling)) >= 0:
                    raise self.inadmissible(broken, forces)
            else:
                tangent.factors.leave_out(position)
                tangent.add(group.batch.cells, form.matrices(*arguments, is_symmetric=False), u.cells.shape[2])
            advance(1)

        seconds = {} if seconds is None else seconds
        with self.ranks.together("assembly"):
            try:
                with timed(seconds, "assembly"), progress_bar("assembling", len(plain), progress) as advance:
                    run_all(linearize, range(len(plain)))
                self._add_apart(out, u, frozen, how, seconds)
            except SingularCellError as error:
                raise self.inadmissible(error.cell, forces) from None
            self._add_supports(out, u, how, turns, frozen.t)
        return out

    def first_tangent(
        self, frozen: Frozen, layout: Layout, progress: bool = False, seconds: dict[str, float] | None = None
    ) -> Evaluation:
        """At rest. The supports and the temperature of frozen.t enter the forces linearly."""
        rest = self.zeros()
        how = Linearization(layout, self.step_to(rest, frozen.t), warming=frozen.temperature)
        return self.evaluate(rest, frozen._replace(temperature=None), how, progress, seconds)

    def _add_apart(
        self, out: Evaluation, u: Unknowns, frozen: Frozen, how: Linearization, seconds: dict[str, float]
    ) -> None:
        """Evaluate the groups that are set apart, in equations that have such groups."""

    def loose_body(self, u: Unknowns, frozen: Frozen) -> str | None:
        """What lets a body move rigidly at u, though the conditions could hold it."""
        return None

    def internal_forces(self, u: Unknowns, frozen: Frozen) -> Forces:
        return self.evaluate(u, frozen).forces

    def extra_arrays(self, u: Unknowns, old: States, new: States) -> Contents:
        """What a checkpoint holds beside the values on the cells and faces."""
        return {}

    def from_arrays(self, archive: Archive) -> Unknowns:
        return archive.unknowns("values")

    def extra_states(self, archive: Archive, u: Unknowns, frozen: Frozen) -> tuple[States, States]:
        """The old and the new memory that a checkpoint holds beside the states of the laws."""
        return [], []

    def inadmissible(self, cell: int, forces: Forces) -> InadmissibleError:
        place = self.domain.share.name_cell(cell)
        if np.isfinite(forces.cells[cell]).all():
            return InadmissibleError(f"the local matrix of {place} is singular in double precision")
        return InadmissibleError(f"{place} turns inside out, or its law gives no finite stress")
