"""Diffusion whose data depend on u, or whose sides radiate.

    r(v) = (kappa(R u) G u, G v) + mean(kappa) s(u, v) + (H(u_T) / h - source(u_T), v_T) + (leaving(u_F), v_F)

H is the heat that has been stored since the start of the step, so that heat is kept whatever the step.
Other derivatives by u are central differences of the user's functions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, offsets_of, times
from ...checks import format_point
from ...errors import SolverError
from ...kernels.monomials import products
from ...runtime.threads import run_all
from ...solvers.advice import Options
from ...solvers.cost import scalar_iterations
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics, timed
from ...system.cells import Unknowns, on_faces
from ...system.condensed import CondensedSystem, SingularCellError, on_first_sides
from ...system.newton import (
    FAILURES,
    InadmissibleError,
    Increment,
    Monitor,
    NoConvergenceError,
    Residual,
    Settings,
    attempting,
    converge,
)
from .cells import Cells
from .data import DiffusionData, put_on_sides
from .enthalpy import Stored
from .first_guess import first_guess
from .stages import Stage, advanced

NEWTON = Settings(1e-11, 40, 12)
_CLOSE = 0.05  # a residual above which the derivative of the conductivity misleads more than it helps
_MOST_WITH_FRONTS = 80  # iterations
_HOLDS = 3  # attempts with a conductivity that is held
_MOST_LATENT = 30.0  # by so much at most does a latent heat loosen the tolerance of u


class Instant(NamedTuple):
    """What the equations depend on beside u. A steady problem has an infinite h."""

    t: float
    h: float = np.inf
    start: Floats | None = None  # the cell unknowns from which the stored heat is counted
    carried: Floats | None = None  # the heat that earlier stages have brought
    enthalpy: Floats | None = None  # at the start, at all points, if the capacity takes u
    held: list[Floats] | None = None  # by batch, the temperatures for the conductivity, if not the present ones


class _Evaluation(NamedTuple):
    unbalance: Unknowns
    tangent: CondensedSystem
    sides: Floats  # the forces of conduction
    stored: Floats  # H, tested
    made: float
    entering: Floats  # through the faces, by their conditions
    sizes: (
        Floats  # (n_cells, 4): of each cell's terms, its tangent, its enthalpy / h, and the part of that in the tangent
    )
    points: Stored | None


class _Correction(NamedTuple):
    points: Stored | None  # where it started
    change: Unknowns


class NonlinearDiffusion:
    """One run. It solves for steady states, and is the `Stages` of time steps."""

    def __init__(self, heat: DiffusionData, options: Options, settings: Settings, statistics: Statistics) -> None:
        self.heat, self._settings, self._statistics, self._domain = heat, settings, statistics, heat.domain
        self._options = options._replace(tolerance=1e-8, is_corrected=True)
        self._solver = FaceSolver(heat.sides.layout(), may_be_indefinite=True)
        self._parts = run_all(lambda batch: Cells(heat, batch), heat.domain.batches_of(heat.domain.order, 2))
        self.history: list[Increment] = []
        self._offsets = offsets_of(np.array([len(part.cells) for part in self._parts]))
        self._enthalpy = None
        if heat.capacity.takes_u:
            x, cells = np.hstack([part.x for part in self._parts]), np.concatenate([part.cells for part in self._parts])
            self._enthalpy = heat.enthalpy_at(x, cells)

    def _at_points(self, values: Floats) -> Floats:
        return np.concatenate([part.at_points(values[part.batch.cells, 0]).ravel() for part in self._parts])

    def _stored(self, u: Unknowns, last: _Correction | None = None) -> Stored | None:
        if self._enthalpy is None:
            return None
        with self._domain.ranks.together("the stored heat"):
            if last is None or last.points is None:
                return self._enthalpy.at(self._at_points(u.cells))
            return self._enthalpy.towards(self._at_points(u.cells), last.points, self._at_points(last.change.cells))

    def evaluate(
        self, u: Unknowns, instant: Instant, is_exact: bool, step: Floats | None = None, last: _Correction | None = None
    ) -> _Evaluation:
        """A step of the face values enters the forces linearly."""
        heat, domain, nc = self.heat, self._domain, self._domain.cell_size
        tangent = CondensedSystem(heat.sides, self._solver.layout, (), scalar_iterations(domain.degree), True)
        unbalance, sides = heat.cell_loads(instant.t).copy(), np.zeros((len(u.faces), 2, *u.faces.shape[1:]))
        stored, sizes, reaction = np.zeros_like(unbalance), np.zeros((len(unbalance), 4)), heat.form.reaction_moments

        def linearize(index: int) -> float:
            part = self._parts[index]
            cells, local = part.batch.cells, u.local(part.batch.cells, domain.faces_of(part.batch))
            held = instant.held[index] if instant.held else None
            (forces, A), gains = part.conduction(local, is_exact, held), unbalance[cells, 0]
            if len(reaction):
                A[:, :nc, :nc] += (masses := reaction[cells, 0][:, products(domain.mesh.dim, domain.cell_degree)])
                gains -= times(masses, local[:, :nc])
            if heat.source.takes_u:
                more, slopes = part.source(local[:, :nc], instant.t)
                gains, A[:, :nc, :nc] = gains + more, A[:, :nc, :nc] - slopes
            made, sizes[cells, 0] = float(gains[:, 0].sum()), np.abs(gains).max(axis=1)
            if instant.start is not None and instant.carried is not None:
                if points is None or instant.enthalpy is None:
                    stored[cells, 0] = times(masses := heat.masses[cells], local[:, :nc] - instant.start[cells, 0])
                else:
                    own = slice(*self._offsets[index : index + 2])
                    stored[cells, 0], masses = part.tested(points.heat[own] - instant.enthalpy[own], points.slopes[own])
                    largest = np.abs(points.heat[own]).reshape(len(cells), -1).max(axis=1)
                    sizes[cells, 2] = largest * domain.volumes[cells] / instant.h
                    sizes[cells, 3] = masses[:, 0, 0] / instant.h
                gains = gains + (instant.carried[cells, 0] - stored[cells, 0]) / instant.h
                A[:, :nc, :nc] = A[:, :nc, :nc] + masses / instant.h
            if step is not None:
                forces += times(A[:, :, nc:], on_faces(step, domain.faces_of(part.batch)))
            unbalance[cells, 0] = gains - forces[:, :nc]
            put_on_sides(domain, part.batch, forces, sides)
            sizes[cells, 1] = np.abs(A[:, 0, 0])
            tangent.add(cells, A, nc)
            return made

        with domain.ranks.together("assembly"), timed(self._statistics.seconds, "assembly"):
            points = None if instant.start is None else self._stored(u, last)
            try:
                made = sum(run_all(linearize, range(len(self._parts))))
            except SingularCellError as error:
                raise InadmissibleError(str(error)) from None
            faces, blocks = heat.sides.robin
            entering = heat.face_loads(instant.t).copy()
            moved = 0 * u.faces if step is None else step
            entering[faces] -= (u.faces + moved)[faces] @ blocks
            tangent.finish(faces, blocks)
            for exchange in heat.exchanges:
                faces, leaving = exchange.faces, exchange.leaving(u.faces, instant.t)
                entering[faces] -= leaving + moved[faces] @ (blocks := exchange.tangent(u.faces, instant.t))
                tangent.add_face_blocks(faces, blocks)
        forces = Unknowns(unbalance, entering - sides.sum(axis=1))
        return _Evaluation(forces, tangent, sides, stored, made, entering, sizes, points)

    def _size(self, u: Unknowns) -> float:
        return self._domain.ranks.max(float(np.abs(u.cells).max()))

    def residual(self, u: Unknowns, evaluation: _Evaluation) -> Residual:
        """Forces count as the heat that flows, over the root of their cell's conductance."""
        domain, (sources, conductances, enthalpies, capacities) = self._domain, evaluation.sizes.T
        on_faces = np.sqrt(domain.mesh.face_measures / conductances[domain.mesh.face_cells[:, 0]]) * domain.share.owns
        free = np.abs(self.heat.sides.free_forces(evaluation.unbalance.faces)).max(axis=(1, 2)) * on_faces

        def norm(in_cells: Floats, faces: Floats) -> float:
            return domain.ranks.sum(float((in_cells**2 / conductances).sum() + faces @ faces)) ** 0.5

        def place() -> str:
            return max(domain.ranks.gather((free.max(), format_point(domain.mesh.face_centres[free.argmax()]))))[1]

        scale = norm(sources, np.abs(evaluation.sides[:, 0]).max(axis=(1, 2)) * on_faces)
        rounded = 30 * (domain.degree + 1) ** 2 * np.maximum(conductances - capacities, 0) + 3 * capacities
        noise = np.finfo(float).eps * (rounded * np.abs(u.cells).max(axis=(1, 2)) + 10 * enthalpies)
        size = norm(np.abs(evaluation.unbalance.cells).max(axis=(1, 2)), free)
        return Residual(size, scale, lambda: norm(noise, free[:0]), place)

    def response(self, evaluation: _Evaluation) -> Unknowns:
        cells, faces = evaluation.unbalance
        return evaluation.tangent.solve(self._solver, self._options, self._statistics, cells, on_first_sides(faces))

    def _across_jumps(self, iterate: _Iterate, instant: Instant, record: Increment) -> _Iterate | None:
        """Where the conductivity jumps, a point near the jump may fit neither side, so that the equations have no root.

        Then the conductivity is held as it is. That solution counts if it misplaces the jump by less than a cell.
        """
        ranks, u = self.heat.ranks, iterate.u
        for _ in range(_HOLDS):
            held = [part.reconstructed(u) for part in self._parts]
            u = (again := self._converged(u, instant._replace(held=held), record)).u
            slack = 1e-4 * (ranks.max(max(map(np.max, held))) - ranks.min(min(map(np.min, held))))
            with ranks.together("the conductivity"):
                found = [
                    part.compare(own, part.reconstructed(u), slack) for part, own in zip(self._parts, held, strict=True)
                ]
            if ranks.any(any(jumps for jumps, _ in found)) and not ranks.any(not all(fits for _, fits in found)):
                return again
        return None

    def _converged(self, guess: Unknowns, instant: Instant, record: Increment) -> _Iterate:
        """While a front of melting looks for its place, the unbalance may rise for long without going astray."""
        iterate, most = _Iterate(self, guess, instant, record), len(record.residuals) + _MOST_WITH_FRONTS
        may_hold = self.heat.conductivity.takes_u and instant.start is not None and instant.held is None
        while True:
            try:
                converge(iterate, Monitor(self._settings, record, self._size, self._size(guess)))
                return iterate
            except NoConvergenceError:
                if not np.isfinite(record.residuals[-1]):
                    raise
                if may_hold and (found := self._across_jumps(iterate, instant, record)):
                    return found
                if len(record.residuals) > most or instant.enthalpy is None:
                    raise

    def _solved(self, guess: Unknowns, instant: Instant) -> _Iterate:
        self.history.append(record := Increment(instant.t))
        with attempting(self._domain.ranks, self.history):
            return self._converged(guess, instant, record)

    def steady(self, initial: Unknowns | None) -> Unknowns:
        try:
            found = self._solved(initial or first_guess(self.heat), Instant(0.0))
        except FAILURES as error:
            raise SolverError(
                f"no steady state was found: {error}. There may be none; or give a better guess as initial=, "
                "such as the end of a run in time"
            ) from None
        return found.u

    def change(self, before: Unknowns, after: Unknowns) -> float:
        """A latent heat counts as the change of u that the same heat would otherwise make."""
        size, first, last = self.heat.norm(after.cells - before.cells), self._stored(before), self._stored(after)
        if first is None or last is None:
            return size
        weights, whole = np.concatenate([part.weights.ravel() for part in self._parts]), np.abs(last.heat - first.heat)
        sensible = np.minimum(last.slopes * np.abs(last.u - first.u), whole)
        total, of_u = self.heat.ranks.sum(np.array([weights @ whole, weights @ sensible]))
        return size * float(np.clip(total / of_u, 1, _MOST_LATENT)) if of_u > 0 else size

    def solve(self, start: Unknowns, earlier: list[tuple[float, Stage]], h: float, t: float) -> Stage:
        brought = sum(
            (weight * stage.heating for weight, stage in earlier if stage.heating is not None), 0 * start.cells
        )
        before = self._stored(start)
        instant = Instant(t, h, start.cells, brought, before and before.heat)
        found = self._solved(earlier[-1][1].u if earlier else start, instant)
        heat, u, evaluation = self.heat, found.u, found.evaluation
        entering = np.vdot(heat.ones, evaluation.entering) - np.vdot(heat.held_ones, evaluation.unbalance.faces)
        rate, heating = (u.cells - advanced(start.cells, earlier)) / h, (evaluation.stored - brought) / h
        return Stage(u, rate, heating, np.array([entering, evaluation.made]), float(evaluation.stored[:, 0, 0].sum()))


class _Iterate:
    is_provisional = False

    def __init__(self, equations: NonlinearDiffusion, guess: Unknowns, instant: Instant, record: Increment) -> None:
        self._equations, self._instant, self._record = equations, instant, record
        step = equations.heat.sides.step_to(guess.faces, instant.t)
        change = equations.response(first := equations.evaluate(guess, instant, False, step))
        self._last = _Correction(first.points, change)
        self.u = guess.plus(1.0, Unknowns(change.cells, change.faces + step))
        self.evaluation = equations.evaluate(self.u, instant, np.isfinite(instant.h), last=self._last)

    def residual(self) -> Residual:
        return self._equations.residual(self.u, self.evaluation)

    def _work(self, change: Unknowns) -> float:
        return self._equations.heat.ranks.sum(change.dot(self.evaluation.unbalance))

    def correction(self, has_converged: bool, length: float) -> tuple[Unknowns, float]:
        change = self._equations.response(self.evaluation)
        self._last = _Correction(self.evaluation.points, change)
        return change, self._work(change)

    def try_from(self, start: Unknowns, length: float, change: Unknowns) -> float:
        residuals, self.u = self._record.residuals, start.plus(length, change)
        is_exact = residuals[-1] < _CLOSE or len(residuals) > 4
        self.evaluation = self._equations.evaluate(self.u, self._instant, is_exact, last=self._last)
        return self._work(change)
