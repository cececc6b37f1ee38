"""The Stokes equations on the cells of one rank.

With the full gradient G, the `divergence` D, the stabilization s of solids, and pressures p and q of degree k, they are

    (2 viscosity sym G u, sym G v) + 2 viscosity s(u, v) - (p, D v) = (f, v),        (q, D u) = 0.

In a body of revolution all integrals have the weight 2 pi r, and sym G has the hoop strain as its last entry.

A cell keeps the part of p that has zero mean. The mean is a global unknown, on an extra face of the cell. Its zero
diagonal would defeat a factorization that orders the unknowns beforehand, so the matrix gets a slight compressibility,
and a few solves with the same factors take its effect out again. Iterative solvers need none: for them the means are
no part of the matrix, but the constraint of `solvers.volumes`.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...checks import format_point
from ...errors import InputError, SolverError
from ...kernels.monomials import dimension
from ...runtime.progress import progress_bar
from ...runtime.threads import run_all
from ...solvers.advice import Options
from ...solvers.cost import Outlook
from ...solvers.face_matrix import Layout, System
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics, timed
from ...solvers.volumes import KEPT_BULK, Volumes
from ...space.batch import CellBatch
from ...space.data import Data, Value
from ...space.diffusion_form import DiffusionForm
from ...space.discretization import Batch, Discretization
from ...space.space import Space
from ...system.cells import Unknowns, zeros
from ...system.condensed import CondensedSystem
from ...system.constraints import ExtraFaces
from ...system.models import domain_of
from ...system.rigid import Freedom, require_held
from ..solid.floating import Drift, Floating
from ..solid.form import unit_form
from .carrier import carrier
from .compartments import Compartments
from .divergence import tested_divergence, tested_hoop_strain
from .flow import Flow
from .sides import FlowSides
from .slip import Slip

_COMPRESSIBILITY = 1e-6  # times the viscosity
_MOST_SOLVES = 200
_BALANCED = 1e-3  # the resultant of the loads on a fluid that no wall holds, over the sum of their sizes
_ITERATIONS = 40  # 100 or so, but the factors of the saddle cost more than those of the velocities


class Assembled(NamedTuple):
    system: CondensedSystem
    units: Floats  # of each cell's pressure unknowns
    viscosities: Floats  # the mean in each cell
    floating: Floating | None  # whose springs are in the system
    slip: Slip


class Inputs(NamedTuple):
    viscosity: Value
    force: Value
    conditions: Sequence[Any]
    rule_degree: int
    model: str | None


class DiscreteStokes:
    def __init__(self, given: Inputs, space: Space, domain: Discretization) -> None:
        viscosity, force, conditions, rule_degree, model = given
        mesh, shape, domain = domain.mesh, (domain.mesh.dim,), domain_of(domain, model)
        self._space, self.domain, self._pressure_size = space, domain, dimension(mesh.dim, domain.degree)
        self._viscosity, self._force = Data(viscosity, "viscosity", mesh), Data(force, "body_force", mesh, shape)
        self._boundary = FlowSides(domain, conditions, shape, rule_degree, None)
        self._is_trace = space.core.given_weight is not None
        self._scalar, self._vector = DiffusionForm.of(domain), unit_form(domain)

    @cached_property
    def _carrier(self) -> Unknowns:
        is_curved = self.domain.share.whole.core.curving is not None
        is_needed = not self._is_trace if is_curved else bool(self._boundary.pairings)
        return carrier(self._boundary) if is_needed else zeros(self.domain, self.domain.mesh.dim)

    @cached_property
    def _freedom(self) -> Freedom:
        return Freedom(self.domain, self._boundary.bodies, self._boundary.restraints())

    def _floating(self, viscosities: Floats) -> Floating | None:
        """Of the translations that periodic sides leave free, if there are any."""
        if not (self._boundary.pairings and self._freedom.motions.any()):
            return None
        return Floating(self._boundary, self._freedom, viscosities * self.domain.girths / self.domain.thicknesses)

    def _layout(self, has_means: bool) -> Layout:
        domain, place = self.domain, np.arange(self.domain.mesh.dim * self.domain.face_size) < has_means
        return self._boundary.layout(ExtraFaces.of(domain, np.arange(domain.mesh.n_cells), place, domain.share.cells))

    @cached_property
    def _solver(self) -> FaceSolver:
        return FaceSolver(self._layout(has_means=True), may_be_indefinite=True)

    @cached_property
    def _velocity_solver(self) -> FaceSolver:
        return FaceSolver(self._layout(has_means=False))

    def _viscous_matrices(self, batch: CellBatch, G: Floats) -> tuple[Floats, Floats]:
        """(n, d N, d N) from G (n, nk, d N), and the mean viscosities."""
        domain, cells, (n, N), d = self.domain, batch.core.batch.cells, (len(batch), batch.size), self.domain.mesh.dim
        at = batch.quadrature(2 * domain.degree + 2 * bool(self._viscosity.functions), domain.degree)
        viscosity = self._viscosity(at.x.reshape(d, -1), partial(np.repeat, cells, at.weights.shape[1])).reshape(n, -1)
        if viscosity.min() <= 0:
            place = format_point(at.x.reshape(d, -1)[:, viscosity.argmin()])
            raise InputError(f"viscosity must be positive, but is {viscosity.min():g} at {place}")
        mass = (at.values * (at.weights * viscosity)[:, :, None]).swapaxes(1, 2) @ at.values
        pairs = (G.swapaxes(1, 2) @ (mass @ G)).reshape(n, d, N, d, N)  # (viscosity d_a v_i, d_b w_j)
        A = pairs.transpose(0, 3, 2, 1, 4).copy()
        laplacian = np.einsum("naiaj->nij", pairs)
        means = mass[:, 0, 0] / domain.volumes[cells]
        for a in range(d):
            A[:, a, :, a] += laplacian
        if domain.is_revolved:
            hoop = np.linalg.solve(batch.mass(domain.degree), tested_hoop_strain(batch))
            A[:, 0, : domain.cell_size, 0, : domain.cell_size] += 2 * hoop.swapaxes(1, 2) @ mass @ hoop
        S = self._vector.stabilization_matrices(batch.core.batch, self._space.core.given_weight)
        places = np.argsort(batch.core.kernel_order(d))
        return A.reshape(n, d * N, d * N) + 2 * means[:, None, None] * S[:, places[:, None], places], means

    def _assemble(self, layout: Layout, progress: bool, compressibility: float = 0.0, bulk: float = 0.0) -> Assembled:
        """`bulk` times the viscosity resists the mean divergence of each cell."""
        domain, d, nk = self.domain, self.domain.mesh.dim, self._pressure_size
        system = CondensedSystem(self._boundary, layout, is_rough=True)
        (units, viscosities), slip = np.ones((2, domain.mesh.n_cells)), Slip(self._boundary, self._is_trace)

        def add(group: Batch) -> None:
            batch, cells = CellBatch(self._scalar, group), group.cells
            G = batch.gradient.swapaxes(1, 2).reshape(len(batch), nk, -1)
            mass = batch.mass(domain.degree)
            size = d * batch.size
            A = np.zeros((len(batch), size + nk, size + nk))
            A[:, :size, :size], viscosity = self._viscous_matrices(batch, G)
            if compressibility:  # pivots are judged by their size, so pressures must weigh as much as velocities
                units[cells] = viscosity / np.sqrt(batch.measures * domain.thicknesses[cells])
            slip.leave_out(batch, tested := tested_divergence(batch, self._is_trace))
            tested[:, 1:] -= mass[:, 1:, :1] / mass[:, :1, :1] * tested[:, :1]
            A[:, size:, :size] = -units[cells, None, None] * tested
            A[:, :size, size:] = A[:, size:, :size].swapaxes(1, 2)
            if bulk:
                A += (bulk * viscosity / domain.volumes[cells])[:, None, None] * A[:, :, size, None] * A[:, None, size]
            A[:, size, size] = -compressibility * units[cells] ** 2 * domain.volumes[cells] / viscosity
            viscosities[cells] = viscosity
            order, own = batch.core.kernel_order(d, extra_faces=1), d * domain.cell_size
            order[own + group.n_faces] = size
            system.add(cells, A, own + nk - 1, np.insert(order, own, size + np.arange(1, nk)))
            advance(len(cells))

        with progress_bar("assembling", domain.mesh.n_cells, progress) as advance:
            run_all(add, domain.batches_of(domain.order, d))
        floating = self._floating(viscosities) if compressibility or bulk else None  # the public system has no springs
        system.finish(*floating.springs if floating else ())
        system.matrix.is_saddle = not bulk
        return Assembled(system, units, viscosities, floating, slip)

    def _loads(self, assembled: Assembled, is_relative: bool = True) -> tuple[Floats, Floats, Floats]:
        """On cells and sides, and the prescribed values, by default relative to the `carrier`."""
        cells = self.domain.cell_loads(self._force, self._boundary.rule_degree, meets_pressure=not self._is_trace)
        sides = assembled.system.new_sides()
        sides[: self.domain.mesh.n_faces, 0] = on_faces = self._boundary.loads()
        if floating := assembled.floating:
            forces = Unknowns(cells, on_faces)
            if cause := floating.imbalance(forces, forces, None, _BALANCED):
                raise InputError(f"{cause}. A steady flow needs a wall or an obstacle that takes it up")
            cells = Drift(floating, None).relieve(forces).cells
        walls = self._boundary.step_to(self._carrier.faces, 0.0) if is_relative else self._boundary.prescribed()
        prescribed = np.pad(walls, ((0, len(cells)), (0, 0), (0, 0)))
        return np.pad(cells, ((0, 0), (0, 0), (0, self._pressure_size - 1))), sides, prescribed

    def assemble(self, progress: bool) -> System:
        assembled = self._assemble(self._solver.layout, progress)
        return assembled.system.public(*self._loads(assembled, is_relative=False))

    def outlook(self) -> Outlook:
        return Outlook(self.domain.shape.separator, _ITERATIONS)

    def _may_iterate(self, options: Options) -> bool:
        if options.solver in ("pardiso", "scipy") or self._velocity_solver.layout.n_whole == 0:
            return False
        if options.solver == "petsc":
            from ...solvers.petsc import users_options

            return not users_options()
        return self._velocity_solver.iteration_limit(self, 1, options) > 0

    def _iterate(self, options: Options, compartments: Compartments, statistics: Statistics) -> Flow:
        solver, n_faces, measures = self._velocity_solver, self.domain.mesh.n_faces, self.domain.volumes
        with timed(statistics.seconds, "assembly"):
            system, _, viscosities, *_ = assembled = self._assemble(solver.layout, options.progress, bulk=KEPT_BULK)
        loads, sides, given = self._loads(assembled)
        divergence, unit_means = compartments.divergence(given), np.zeros_like(given)
        unit_means[n_faces:, 0, 0] = 1.0
        pushes = system.face_forces(0 * loads, unit_means)
        bounds = measures / (KEPT_BULK * viscosities)
        columns = self._boundary.turned_sides(pushes[:n_faces])
        volumes = Volumes(solver.layout, columns, -pushes[n_faces:, 0, 0, 0], bounds, is_constraint=True)
        volumes.remove_means = partial(compartments.without, measures * volumes.scales)
        system.volumes = lambda: volumes
        misfits = -measures * divergence - system.face_forces(loads, given)[n_faces:, 0, 0, 0]
        rhs = np.append(system.rhs(loads, sides, given), volumes.remove_means(volumes.scales * misfits))[None]
        options = options._replace(solver="petsc" if options.solver == "petsc" else "cg")
        x, means = np.split(
            solver.solve(system.matrix, rhs, system, options, statistics), [solver.layout.n_dofs], axis=1
        )
        found = volumes.scales * means[0] - (resisted := KEPT_BULK * viscosities * divergence)
        found -= compartments.means(found * measures)
        given[n_faces:, 0, 0] = found + resisted
        return self._flow(assembled, loads, system.recover(x, loads, given), found, statistics)

    def solve(self, options: Options) -> Flow:
        require_held(self._freedom.complaint(may_translate=bool(self._boundary.pairings)))
        compartments, statistics = Compartments(self._boundary, self._is_trace), Statistics()
        if self._may_iterate(options):
            with suppress(SolverError), self.domain.ranks.together("iterations"):
                return self._iterate(options, compartments, statistics)
        return self._factor(options, compartments, statistics)

    def _factor(self, options: Options, compartments: Compartments, statistics: Statistics) -> Flow:
        domain, mesh = self.domain, self.domain.mesh
        with timed(statistics.seconds, "assembly"):
            system, units, viscosities, *_ = assembled = self._assemble(
                self._solver.layout, options.progress, _COMPRESSIBILITY
            )
        diagonal = -_COMPRESSIBILITY * units**2 * domain.volumes / viscosities
        loads, sides, prescribed = self._loads(assembled)
        sources, means, before = units * domain.volumes * compartments.divergence(prescribed), 0 * units, np.nan
        swelling = None
        if self._is_trace and domain.share.whole.core.curving is not None and not compartments.are_open:
            # A constant pressure then does a little work. A little divergence keeps its mean at 0.
            pushes = system.new_sides()
            pushes[mesh.n_faces :, 0, 0, 0] = units * compartments.means(domain.volumes) * domain.volumes
            swelling = system.solve(self._solver, options, statistics, 0 * loads, pushes)

        def mean_pressure(u: Unknowns) -> Floats:
            return compartments.means(units * u.faces[mesh.n_faces :, 0, 0] * domain.volumes)

        for _ in range(_MOST_SOLVES):
            sides[mesh.n_faces :, 0, 0, 0] = diagonal * means - sources
            u = system.solve(self._solver, options, statistics, loads, sides.copy(), prescribed)
            if swelling is not None:
                shares = mean_pressure(u) / np.where(unit := mean_pressure(swelling), unit, 1.0)
                u.cells[:] -= shares[:, None, None] * swelling.cells
                u.faces[:] -= shares[self._solver.layout.incidence.face_cells[:, 0], None, None] * swelling.faces
            found = u.faces[mesh.n_faces :, 0, 0]
            found -= mean_pressure(u) / units
            change, size = domain.ranks.max(np.array([np.abs(found - means).max(), np.abs(u.faces).max()]))
            # What remains is the change times its rate of decay; or else that is round-off, and no longer decays.
            if change**2 <= 1e-12 * size * before or change <= 1e-12 * size or before <= change <= 1e-7 * size:
                break
            means, before = found, change
        else:
            raise SolverError(
                f"the pressure still changed by {change / size:.0e} of its size after {_MOST_SOLVES} solves; "
                'solver="cg" finds it in another way'
            )
        return self._flow(assembled, loads, u, found, statistics)

    def _flow(self, assembled: Assembled, loads: Floats, u: Unknowns, found: Floats, statistics: Statistics) -> Flow:
        """With the mean pressures that were `found`."""
        domain, mesh, (system, units, viscosities, floating, slip) = self.domain, self.domain.mesh, assembled
        velocity, pressure = np.split(u.cells[:, 0], [mesh.dim * domain.cell_size], axis=1)
        moments = domain.volume_moments(domain.degree)
        pressure = units[:, None] * np.column_stack(
            [found - (pressure * moments[:, 1:]).sum(axis=1) / moments[:, 0], pressure]
        )
        forces = system.face_forces(loads, u.faces)[: mesh.n_faces].reshape(mesh.n_faces, 2, mesh.dim, -1)
        slip.add_forces(forces, pressure)
        relative = Unknowns(velocity[:, None], u.faces[: mesh.n_faces])
        whole = relative.plus(1.0, self._carrier)
        if floating:
            whole = Drift(floating, None).without_mean(whole)
        whole, carried = (
            Unknowns(*(array.reshape(len(array), mesh.dim, -1) for array in own))
            for own in (whole, whole.plus(-1.0, relative))
        )
        if domain.is_revolved:
            drags = viscosities * np.abs(whole.cells).max(axis=(1, 2)) * mesh.cell_diameters
            self._boundary.warn_of_held_axis(forces, 1e-4 * domain.ranks.max(float(drags.max())))
        n_dofs = self._boundary.count_free() + domain.share.whole.n_cells
        return Flow(pressure, carried, self._space, self._boundary, whole, forces, n_dofs, statistics)
