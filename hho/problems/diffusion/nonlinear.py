"""Diffusion whose data depend on u, or whose sides radiate.

    r(v) = (kappa(R u) G u, G v) + mean(kappa) s(u, v) + (H(u_T) / h - source(u_T), v_T) + (leaving(u_F), v_F)

H is the heat that has been stored since the start of the step, so that heat is kept whatever the step.
Other derivatives by u are central differences of the user's functions.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, offsets_of, times
from ...checks import format_point
from ...errors import SolverError
from ...kernels.monomials import products
from ...runtime.threads import run_all
from ...solvers.advice import Options
from ...solvers.cost import scalar_iterations
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics, timed
from ...space.data import Data
from ...space.discretization import Batch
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
    converge,
)
from .enthalpy import Stored
from .first_guess import first_guess
from .heat import Heat, put_on_sides
from .readings import read_at, slope
from .stages import Stage, advanced

_CLOSE = 0.05  # a residual above which the derivative of the conductivity misleads more than it helps
_MOST_WITH_FRONTS = 80  # iterations
_MOST_LATENT = 30.0  # by so much at most does a latent heat loosen the tolerance of u


class Instant(NamedTuple):
    """What the equations depend on beside u. A steady problem has an infinite h."""

    t: float
    h: float = np.inf
    start: Floats | None = None  # the cell unknowns from which the stored heat is counted
    carried: Floats | None = None  # the heat that earlier stages have brought
    enthalpy: Floats | None = None  # at the start, at all points, if the capacity takes u


class _Cells:
    """One batch, with its operators and its quadrature."""

    def __init__(self, heat: Heat, batch: Batch) -> None:
        self._heat, self.batch, domain = heat, batch, heat.domain
        at = domain.cells.padded(batch.cells, max(heat.sides.rule_degree, 2 * domain.cell_degree))
        self.x, self.weights, (n, q) = at.x.reshape(-1, domain.mesh.dim).T, at.weights, at.weights.shape
        self.cells = batch.cells.repeat(q)
        self._monomials = domain.cells.monomial_values(self.cells, self.x.T, domain.degree + 1).reshape(n, q, -1)
        self._tests = (self._monomials * at.weights[:, :, None]).swapaxes(1, 2)
        self._R, G, consistency, self._S = heat.form.operators(batch)
        self._G = G if heat.conductivity.takes_u else G[:0]
        if not heat.conductivity.takes_u:
            self._S = self._S + consistency

    def _read(self, data: Data, u: Floats, t: float = 0.0) -> Floats:
        """(*shape, cells, q)"""
        return read_at(data, self.x, self.cells, u.ravel(), t).reshape(*data.shape, *u.shape)

    def _require(self, holds: np.ndarray, u: Floats, message: str) -> None:
        if not holds.all():
            at = holds.argmin()
            raise InadmissibleError(f"{message} at {format_point(self.x[:, at])}, where u = {u.flat[at]:.6g}")

    def conductivity(self, u: Floats) -> Floats:
        tensors = self._read(self._heat.conductivity, u)
        self._require(np.einsum("aanq->anq", tensors).min(axis=0) > 0, u, "the conductivity is not positive")
        return tensors

    def conduction(self, local: Floats, is_exact: bool) -> tuple[Floats, Floats]:
        """The forces, and the tangent, which lacks the derivative of the conductivity unless it `is_exact`."""
        if not len(self._G):
            return times(self._S, local), self._S.copy()
        n, d, G = len(local), len(self.x), self._G
        ng, u = G.shape[2] // d, times(self._monomials, np.einsum("nsi,ns->ni", self._R, local))
        kappa, slopes = self.conductivity(u), slope(self.conductivity, u) if is_exact else None
        values = self._monomials[:, :, :ng]
        tests = self._tests[:, :ng]
        shares = self.weights / self.weights.sum(axis=1)[:, None]
        M = ((tests * kappa[:, :, :, None]) @ values).transpose(2, 0, 3, 1, 4).reshape(n, d * ng, d * ng)
        A = G @ M @ G.swapaxes(1, 2) + np.einsum("aanq,nq->n", kappa, shares)[:, None, None] / d * self._S
        forces = times(A, local)
        if slopes is not None:
            gradient = np.einsum("nsi,ns->ni", G, local).reshape(n, d, ng) @ values.swapaxes(1, 2)
            tested = (np.einsum("abnq,nbq->naq", slopes, gradient)[:, :, None] * tests[:, None]).reshape(n, d * ng, -1)
            of_mean = times(self._S, local)[:, :, None] * (np.einsum("aanq->nq", slopes) * shares / d)[:, None]
            A += ((G @ tested + of_mean) @ self._monomials) @ self._R.swapaxes(1, 2)
        return forces, A

    def at_points(self, values: Floats) -> Floats:
        """From the unknowns (cells, nc) of its cells, u_T (cells, q)."""
        return times(self._monomials[:, :, : values.shape[1]], values)

    def tested(self, values: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """A function of u_T at the points, tested with the cell's monomials; and the derivative of that."""
        size, shape = self._heat.domain.cell_size, self.weights.shape
        tests = self._tests[:, :size]
        return times(tests, values.reshape(shape)), (tests * slopes.reshape(shape)[:, None]) @ self._monomials[
            :, :, :size
        ]

    def source(self, values: Floats, t: float) -> tuple[Floats, Floats]:
        function, u = partial(self._read, self._heat.source, t=t), self.at_points(values)
        return self.tested(function(u), slope(function, u))


def conduction_forces(heat: Heat, cells: Indices, u: Unknowns) -> Floats:
    """Of these cells, on their sides of faces."""
    domain, sides = heat.domain, np.zeros((len(u.faces), 2, *u.faces.shape[1:]))

    def compute(batch: Batch) -> None:
        local = u.local(batch.cells, domain.faces_of(batch))
        put_on_sides(domain, batch, _Cells(heat, batch).conduction(local, False)[0], sides)

    run_all(compute, domain.batches_of(cells, 2))
    return sides


class _Evaluation(NamedTuple):
    unbalance: Unknowns
    tangent: CondensedSystem
    sides: Floats  # the forces of conduction
    stored: Floats  # H, tested
    made: float
    entering: Floats  # through the faces, by their conditions
    sizes: Floats  # (n_cells, 3): of the terms of each cell's balance, of its tangent, and of its whole enthalpy / h
    points: Stored | None


class _Correction(NamedTuple):
    points: Stored | None  # where it started
    change: Unknowns


class NonlinearHeat:
    """One run. It solves for steady states, and is the `Stages` of time steps."""

    def __init__(self, heat: Heat, options: Options, settings: Settings, statistics: Statistics) -> None:
        self.heat, self._settings, self._statistics, self._domain = heat, settings, statistics, heat.domain
        self._options = options._replace(tolerance=1e-8, is_corrected=True)
        self._solver = FaceSolver(heat.sides.layout(), may_be_indefinite=True)
        self._parts = run_all(lambda batch: _Cells(heat, batch), heat.domain.batches_of(heat.domain.order, 2))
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
        stored, sizes, reaction = np.zeros_like(unbalance), np.zeros((len(unbalance), 3)), heat.form.reaction_moments

        def linearize(index: int) -> float:
            part = self._parts[index]
            cells, local = part.batch.cells, u.local(part.batch.cells, domain.faces_of(part.batch))
            (forces, A), gains = part.conduction(local, is_exact), unbalance[cells, 0]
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
        domain, (sources, conductances, enthalpies) = self._domain, evaluation.sizes.T
        on_faces = np.sqrt(domain.mesh.face_measures / conductances[domain.mesh.face_cells[:, 0]]) * domain.share.owns
        free = np.abs(self.heat.sides.free_forces(evaluation.unbalance.faces)).max(axis=(1, 2)) * on_faces

        def norm(in_cells: Floats, faces: Floats) -> float:
            return domain.ranks.sum(float((in_cells**2 / conductances).sum() + faces @ faces)) ** 0.5

        def place() -> str:
            return max(domain.ranks.gather((free.max(), format_point(domain.mesh.face_centres[free.argmax()]))))[1]

        scale = norm(sources, np.abs(evaluation.sides[:, 0]).max(axis=(1, 2)) * on_faces)
        noise = 30 * np.finfo(float).eps * (domain.degree + 1) ** 2 * conductances * np.abs(u.cells).max(axis=(1, 2))
        noise += 10 * np.finfo(float).eps * enthalpies
        size = norm(np.abs(evaluation.unbalance.cells).max(axis=(1, 2)), free)
        return Residual(size, scale, lambda: norm(noise, free[:0]), place)

    def response(self, evaluation: _Evaluation) -> Unknowns:
        cells, faces = evaluation.unbalance
        return evaluation.tangent.solve(self._solver, self._options, self._statistics, cells, on_first_sides(faces))

    def _converge(self, iterate: _Iterate, record: Increment, size: float) -> None:
        """While a front of melting looks for its place, the unbalance may rise for long without going astray."""
        while True:
            try:
                return converge(iterate, Monitor(self._settings, record, self._size, size))
            except NoConvergenceError:
                is_spent = len(record.residuals) > _MOST_WITH_FRONTS or not np.isfinite(record.residuals[-1])
                if is_spent or iterate.evaluation.points is None:
                    raise

    def _solved(self, guess: Unknowns, instant: Instant) -> _Iterate:
        self.history.append(record := Increment(instant.t))
        try:
            with self._domain.ranks.together("Newton's method"):
                iterate = _Iterate(self, guess, instant, record)
                self._converge(iterate, record, self._size(guess))
        except FAILURES as error:
            record.failure = str(error)
            raise
        return iterate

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

    def __init__(self, equations: NonlinearHeat, guess: Unknowns, instant: Instant, record: Increment) -> None:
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
