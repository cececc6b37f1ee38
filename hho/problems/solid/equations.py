"""The discrete equilibrium equations of a solid: loads, forces, tangents, and the linear solve."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import InputError, SolverError
from ...kernels.solid import Forces, Swelling
from ...runtime.progress import progress_bar
from ...runtime.threads import run_all
from ...solvers.face_matrix import Layout
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import timed
from ...solvers.volumes import KEPT_BULK, STIFF_BULK, Volumes
from ...space.data import Data
from ...space.discretization import Batch
from ...system.boundary import Boundary
from ...system.cells import Unknowns, zeros
from ...system.checkpoint import Archive, Contents
from ...system.condensed import SingularCellError
from ...system.conditions import Rigid
from ...system.constraints import Constraints
from ...system.fingerprints import fingerprint, invariants
from ...system.newton import InadmissibleError, Residual
from ...system.remainder import Remainder
from ...system.rigid import Freedom, Restraints, require_held
from .answers import Answer
from .balance import Balance
from .floating import Drift, Floating
from .form import SolidForm
from .internal import Responses
from .linearization import FORCES_ONLY, Frozen, Linearization, States
from .materials import Materials
from .scales import Scales
from .stabilization import Refit, Stabilization
from .tangent import Tangent
from .thermal import heating

REGULARIZATION_AT_REST = 1e-2
_BALANCED, _STILL_BALANCED = 1e-3, 2e-2  # the resultant of the loads on a free body, over the sum of their sizes


class Evaluation(NamedTuple):
    forces: Forces
    states: States
    stabilization: Stabilization
    tangent: Tangent | None
    answers: dict[int, Answer]  # of the laws of finite strain, by group
    constraints: Constraints  # with rigid groups where they are
    drift: Drift | None = None
    remainder: Remainder | None = None  # what a balanced pressure adds

    def unbalance(self, loads: Unknowns) -> Unknowns:
        """The loads less the internal forces. What else pushes a face of the boundary lies on its second side."""
        forces = Unknowns(loads.cells - self.forces.cells, loads.faces + self.forces.sides.sum(axis=1))
        return forces if self.drift is None else self.drift.relieve(forces)

    def response(self, forces: Unknowns, tangent: Tangent, *solving: Any) -> Unknowns:
        """Of a tangent, to forces that come from `unbalance`. The other arguments are those of `Tangent.response`."""

        def solve(loads: Unknowns) -> Unknowns:
            return tangent.response(loads, *solving)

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
        self.has_law_states = any(len(law.initial_state) for law in laws)
        self.is_smooth = not self.has_law_states
        self.is_always_stable = all(law.is_convex for law in laws)
        self._springs = self.boundary.springs()
        self._turning = {c: group for c, group in self.boundary.rigid_groups.items() if group.turns}
        self._has_rubber = bool(form.stiff_laws.any())
        self.balance = Balance(form, self.boundary)
        self.forces_take_time = bool(self.has_followers or self._turning or form.materials.is_heated)
        """Whether `evaluate` reads data of the time beside the obstacle."""

    def _new_tangent(self, constraints: Constraints, layout: Layout, batches: list[Batch]) -> Tangent:
        is_rough = self._has_rubber or self.has_law_states
        iterations = (45 + 10 * self.domain.degree) * (3 if self._has_rubber else 2 if is_rough else 1)
        return Tangent(constraints, layout, batches, iterations, is_rough)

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
        return Frozen(0.0, [None] * len(self.form.groups), self.balance.first_stabilization)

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
        loads, meets_pressure = self.zeros(), self._has_rubber and self.form.stabilization.is_mixed
        loads.cells[:] = self.domain.cell_loads(
            self._setting.body_force, self.boundary.rule_degree, t, t, meets_pressure
        )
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
        round_off = partial(scales.round_off, u, evaluation.stabilization, evaluation.answers)
        return Residual(scales.norm(free), scale, round_off, partial(scales.worst_place, free))

    def works(self, u: Unknowns, frozen: Frozen, evaluation: Evaluation) -> tuple[float, float]:
        """Along u: that of the internal forces, or of a thermal strain; and the stabilization's, if it is known."""
        work = abs(self.dot(u, evaluation.unbalance(self.zeros())))
        stabilizing = 2 * self.ranks.sum(float(evaluation.forces.energies.sum())) * (self.form.gradient == "full")
        # A rotation adds to the work along u, with either sign, so that it may all but vanish.
        strained = [own.work(len(self.form.groups[index].batch.cells)) for index, own in evaluation.answers.items()]
        work = max(work, self.ranks.sum(math.fsum(strained)))
        return max(work, self.scales.thermal_force(frozen.temperature) ** 2), stabilizing

    def moved(self, u: Unknowns, length: float, change: Unknowns, t: float) -> Unknowns:
        """u + length change, with groups that turn made rigid again."""
        u = u.plus(length, change)
        for group in self._turning.values():
            u.faces[group.faces] = group.values(group.fitted(u.faces, t))
        return u

    def work_along(self, change: Unknowns, evaluation: Evaluation, loads: Unknowns) -> float:
        """Of the unbalance, on the path of `moved`. A group that turns leaves the straight line of the change."""
        faces = change.faces.copy() if self._turning else change.faces
        for group in self._turning.values():
            axes = evaluation.constraints.axes_of(group.faces)
            gram = self.ranks.sum(np.einsum("fai,fbi->ab", axes, axes))
            shares = np.linalg.pinv(gram) @ self.ranks.sum(np.einsum("fai,fi->a", axes, faces[group.faces, 0]))
            faces[group.faces, 0] = shares @ axes
        return self.dot(Unknowns(change.cells, faces), evaluation.unbalance(loads))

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

    def _add_remainder(self, out: Evaluation) -> None:
        if (remainder := out.remainder) is not None:
            out.forces.cells[:] += remainder.forces.cells
            out.forces.sides[:] += remainder.forces.sides
            if out.tangent is not None:
                constraints, scales = out.constraints, self.scales
                out.tangent.remainder = remainder
                out.tangent.measure = lambda f: scales.weighted(Unknowns(f.cells, constraints.free_forces(f.faces)))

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
        given, seconds = frozen.stabilization, {} if seconds is None else seconds
        out = self._evaluate(u, frozen, how, laws := Responses(self.balance, u, frozen, how), progress, seconds)
        if not (how.refit and given.is_mixed and self.has_finite_strain):
            return out
        is_due = self.ranks.any(laws.is_pressed) or self.balance.first_stabilization.is_balanced
        if is_due == given.is_balanced or not (is_due or how.refit > Refit.RAISE):
            return out
        del out, laws
        frozen = frozen._replace(stabilization=given._replace(is_balanced=is_due, stiffening=None))
        return self._evaluate(u, frozen, how, Responses(self.balance, u, frozen, how), progress, seconds)

    def _evaluate(
        self,
        u: Unknowns,
        frozen: Frozen,
        how: Linearization,
        laws: Responses,
        progress: bool,
        seconds: dict[str, float],
    ) -> Evaluation:
        form, domain, forces, tangent = self.form, self.domain, self.form.empty_forces(u), None
        is_whole = self.has_followers and laws.remainder is not None  # their stiffness then lies in the remainder
        plain = [index for index, group in enumerate(form.groups) if is_whole or not group.is_apart]
        swelling, constraints = None, self.boundary
        turns = {condition: group.fitted(u.faces, frozen.t) for condition, group in self._turning.items()}
        for condition, q in turns.items():
            constraints = constraints.with_axes(self._turning[condition].faces, self._turning[condition].axes(q))
        if how.layout is not None:
            batches = [form.groups[index].batch for index in plain]
            tangent = self._new_tangent(constraints, how.layout, batches)
            if self._has_rubber:
                swelling = Swelling(
                    np.zeros_like(forces.sides[: domain.mesh.n_faces]), np.zeros_like(forces.energies), False
                )
                tangent.volumes = partial(self._volumes, how.layout, swelling)
        drift = Drift(self._floating, u if self.has_finite_strain else None) if self._floating else None
        out = Evaluation(
            forces, laws.states, laws.stabilization, tangent, laws.answers, constraints, drift, laws.remainder
        )

        def linearize(position: int) -> None:
            group = form.groups[plain[position]]
            arguments, options = laws.arguments(plain[position], forces)
            if tangent is None:
                form.linearize(*arguments, **options)
            elif options["is_symmetric"]:
                factors, target, rotations = tangent.outputs(position)
                options |= {"factors": factors, "target": target, "rotations": rotations, "swelling": swelling}
                if (broken := form.linearize(*arguments, **options)) >= 0:
                    raise self.inadmissible(broken, forces)
            else:
                tangent.factors.leave_out(position)
                tangent.add(group.batch.cells, form.matrices(*arguments, **options), u.cells.shape[2])
            advance(1)

        with self.ranks.together("assembly"):
            try:
                with timed(seconds, "assembly"), progress_bar("assembling", len(plain), progress) as advance:
                    run_all(linearize, range(len(plain)))
                    laws.balance_at_rest()
                self._add_apart(out, laws, u, frozen, how, seconds)
                self._add_remainder(out)
            except SingularCellError as error:
                raise self.inadmissible(error.cell, forces) from None
            self._add_supports(out, u, how, turns, frozen.t)
        return out

    def first_tangent(
        self, frozen: Frozen, layout: Layout, progress: bool = False, seconds: dict[str, float] | None = None
    ) -> Evaluation:
        """At rest. The supports and the temperature of frozen.t enter the forces linearly. It is symmetric."""
        rest, frozen = self.zeros(), frozen._replace(stabilization=Stabilization(*frozen.stabilization[:2]))
        how = Linearization(layout, self.step_to(rest, frozen.t), warming=frozen.temperature)
        return self.evaluate(rest, frozen._replace(temperature=None), how, progress, seconds)

    def _add_apart(
        self,
        out: Evaluation,
        laws: Responses,
        u: Unknowns,
        frozen: Frozen,
        how: Linearization,
        seconds: dict[str, float],
    ) -> None:
        """Evaluate the groups that are set apart, in equations that have such groups."""

    def is_immersed(self, t: float) -> bool:
        """Whether a follower pressure exceeds the shear modulus."""
        return False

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
