"""Diffusion whose conductivity, capacity or source depends on u, or whose sides radiate.

    r(v) = (kappa(R u) G u, G v) + mean(kappa) s(u, v) + (H(u_T) / h - source(u_T), v_T) + (e (u_F^4 - far^4), v_F)

H is the integral of the capacity from the start of the step, so that heat is kept whatever the step.
Derivatives by u are central differences of the user's functions.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, times
from ...checks import format_point
from ...errors import InputError, SolverError
from ...kernels.monomials import monomials, products
from ...runtime.threads import run_all
from ...solvers.advice import Options
from ...solvers.cost import scalar_iterations
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics, timed
from ...space.coefficients import non_negative
from ...space.data import Data
from ...space.discretization import Batch
from ...space.quadrature import Samples
from ...system.cells import Unknowns, on_faces, zeros
from ...system.condensed import CondensedSystem, SingularCellError, on_first_sides
from ...system.newton import FAILURES, InadmissibleError, Increment, Monitor, Residual, Settings, converge
from ...system.placement import Placement
from .heat import Heat, put_on_sides
from .stages import Stage, advanced

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_CLOSE = 0.05  # a residual above which the derivative of the conductivity misleads more than it helps


def _with_slope(function: Callable[[Floats], Floats], u: Floats) -> tuple[Floats, Floats]:
    step = 1e-6 * (np.abs(u) + 1e-3 * (np.abs(u).max() or 1.0))
    return function(u), (function(u + step) - function(u - step)) / (2 * step)


class Instant(NamedTuple):
    """What the equations depend on beside u. A steady problem has an infinite h."""

    t: float
    h: float = np.inf
    start: Floats | None = None  # the cell unknowns from which the stored heat is counted
    carried: Floats | None = None  # the heat that earlier stages have brought


class _Cells:
    """One batch, with its operators and its quadrature."""

    def __init__(self, heat: Heat, batch: Batch) -> None:
        self._heat, self.batch, domain = heat, batch, heat.domain
        at = domain.cells.padded(batch.cells, max(heat.sides.rule_degree, 2 * domain.cell_degree))
        self._x, self._weights, (n, q) = at.x.reshape(-1, domain.mesh.dim).T, at.weights, at.weights.shape
        self._cells = batch.cells.repeat(q)
        self._monomials = domain.cells.monomial_values(self._cells, self._x.T, domain.degree + 1).reshape(n, q, -1)
        self._tests = (self._monomials * at.weights[:, :, None]).swapaxes(1, 2)
        self._R, G, consistency, self._S = heat.form.operators(batch)
        self._G = G if heat.conductivity.takes_u else G[:0]
        if not heat.conductivity.takes_u:
            self._S = self._S + consistency

    def _read(self, data: Data, u: Floats, t: float = 0.0) -> Floats:
        """(*shape, cells, q)"""
        try:
            with np.errstate(all="ignore"):
                return data(self._x, self._cells.copy, t, 1.0, u.ravel()).reshape(*data.shape, *u.shape)
        except InputError as error:
            if "not finite" not in str(error):
                raise
            raise InadmissibleError(f"{error}, where u lies between {u.min():.6g} and {u.max():.6g}") from None

    def _require(self, holds: np.ndarray, u: Floats, message: str) -> None:
        if not holds.all():
            at = holds.argmin()
            raise InadmissibleError(f"{message} at {format_point(self._x[:, at])}, where u = {u.flat[at]:.6g}")

    def conductivity(self, u: Floats) -> Floats:
        tensors = self._read(self._heat.conductivity, u)
        self._require(np.einsum("aanq->anq", tensors).min(axis=0) > 0, u, "the conductivity is not positive")
        return tensors

    def conduction(self, local: Floats, is_exact: bool) -> tuple[Floats, Floats]:
        """The forces, and the tangent, which lacks the derivative of the conductivity unless it `is_exact`."""
        if not len(self._G):
            return times(self._S, local), self._S.copy()
        n, d, G = len(local), len(self._x), self._G
        ng, u = G.shape[2] // d, times(self._monomials, np.einsum("nsi,ns->ni", self._R, local))
        kappa, slope = _with_slope(self.conductivity, u) if is_exact else (self.conductivity(u), None)
        values = self._monomials[:, :, :ng]
        tests = self._tests[:, :ng]
        shares = self._weights / self._weights.sum(axis=1)[:, None]
        M = ((tests * kappa[:, :, :, None]) @ values).transpose(2, 0, 3, 1, 4).reshape(n, d * ng, d * ng)
        A = G @ M @ G.swapaxes(1, 2) + np.einsum("aanq,nq->n", kappa, shares)[:, None, None] / d * self._S
        forces = times(A, local)
        if slope is not None:
            gradient = np.einsum("nsi,ns->ni", G, local).reshape(n, d, ng) @ values.swapaxes(1, 2)
            tested = (np.einsum("abnq,nbq->naq", slope, gradient)[:, :, None] * tests[:, None]).reshape(n, d * ng, -1)
            of_mean = times(self._S, local)[:, :, None] * (np.einsum("aanq->nq", slope) * shares / d)[:, None]
            A += ((G @ tested + of_mean) @ self._monomials) @ self._R.swapaxes(1, 2)
        return forces, A

    def _in_cell(self, function: Callable[[Floats], Floats], values: Floats) -> tuple[Floats, Floats]:
        """A function of u_T tested with the cell's monomials, and its derivative."""
        basis, tests = self._monomials[:, :, : values.shape[1]], self._tests[:, : values.shape[1]]
        found, slope = _with_slope(function, times(basis, values))
        return times(tests, found), (tests * slope[:, None]) @ basis

    def source(self, values: Floats, t: float) -> tuple[Floats, Floats]:
        return self._in_cell(lambda u: self._read(self._heat.source, u, t), values)

    def stored(self, values: Floats, start: Floats) -> tuple[Floats, Floats]:
        if not self._heat.capacity.takes_u:
            masses = self._heat.masses[self.batch.cells]
            return times(masses, values - start), masses
        before = times(self._monomials[:, :, : start.shape[1]], start)

        def integral(u: Floats) -> Floats:
            mean = sum(
                w / 2 * self._read(self._heat.capacity, before + (1 + s) / 2 * (u - before))
                for s, w in zip(_NODES, _WEIGHTS, strict=True)
            )
            self._require(np.asarray(mean) >= 0, u, "the capacity is negative")
            return mean * (u - before)

        return self._in_cell(integral, values)


def conduction_forces(heat: Heat, cells: Indices, u: Unknowns) -> Floats:
    """Of these cells, on their sides of faces."""
    domain, sides = heat.domain, np.zeros((len(u.faces), 2, *u.faces.shape[1:]))

    def compute(batch: Batch) -> None:
        local = u.local(batch.cells, domain.faces_of(batch))
        put_on_sides(domain, batch, _Cells(heat, batch).conduction(local, False)[0], sides)

    run_all(compute, domain.batches_of(cells, 2))
    return sides


def _radiated(heat: Heat, placement: Placement, u: Floats, t: float) -> tuple[Indices, Floats, Floats]:
    domain, (_, faces, _, far, coefficient), m = heat.domain, placement, heat.domain.mesh.dim - 1
    assert far is not None and coefficient is not None
    powers, degree = monomials(m, domain.degree).powers[:, :m], max(heat.sides.rule_degree, 2 * domain.degree)

    def values(at: Samples) -> Floats:
        own = at.cells()
        basis = domain.on_face_basis(own, (at.xi.reshape(m, len(own)).T[:, None] ** powers).prod(axis=2)[:, None])
        return np.einsum("npi,npi->n", basis, u[own])

    def leaving(at: Samples) -> Floats:
        if (outside := far.at(at, t)).min() < 0:
            raise InputError(f"{far.name} must be an absolute temperature, but is {outside.min():g}")
        own = values(at)
        return non_negative(coefficient)(at) * (np.abs(own) ** 3 * own - outside**4)

    slopes = domain.face_mass(faces, lambda at: 4 * coefficient.at(at) * np.abs(values(at)) ** 3, degree)
    return faces, domain.face_loads(faces, leaving, 1, degree), slopes[:, 0]


def radiation(heat: Heat, u: Floats, t: float) -> list[tuple[Indices, Floats, Floats]]:
    """For each such condition: this rank's faces, the heat that leaves them at these values, and its derivative."""
    return [_radiated(heat, placement, u, t) for placement in heat.radiators if len(placement.faces)]


class _Evaluation(NamedTuple):
    unbalance: Unknowns
    tangent: CondensedSystem
    sides: Floats  # the forces of conduction
    stored: Floats  # H, tested
    made: float
    entering: Floats  # through the faces, by their conditions
    sizes: Floats  # (n_cells, 2): of the terms of each cell's balance, and of its tangent


class NonlinearHeat:
    """One run. It solves for steady states, and is the `Stages` of time steps."""

    def __init__(self, heat: Heat, options: Options, settings: Settings, statistics: Statistics) -> None:
        self.heat, self._settings, self._statistics, self._domain = heat, settings, statistics, heat.domain
        self._options = options._replace(tolerance=1e-8, is_corrected=True)
        self._solver = FaceSolver(heat.sides.layout(), may_be_indefinite=True)
        self._parts = run_all(lambda batch: _Cells(heat, batch), heat.domain.batches_of(heat.domain.order, 2))
        self.history: list[Increment] = []

    def evaluate(self, u: Unknowns, instant: Instant, is_exact: bool, step: Floats | None = None) -> _Evaluation:
        """A step of the face values enters the forces linearly."""
        heat, domain, nc = self.heat, self._domain, self._domain.cell_size
        tangent = CondensedSystem(heat.sides, self._solver.layout, (), scalar_iterations(domain.degree), True)
        unbalance, sides = heat.cell_loads(instant.t).copy(), np.zeros((len(u.faces), 2, *u.faces.shape[1:]))
        stored, sizes, reaction = np.zeros_like(unbalance), np.empty((len(unbalance), 2)), heat.form.reaction_moments

        def linearize(index: int) -> float:
            part = self._parts[index]
            cells, local = part.batch.cells, u.local(part.batch.cells, domain.faces_of(part.batch))
            (forces, A), gains = part.conduction(local, is_exact), unbalance[cells, 0]
            if len(reaction):
                A[:, :nc, :nc] += (masses := reaction[cells, 0][:, products(domain.mesh.dim, domain.cell_degree)])
                gains -= times(masses, local[:, :nc])
            if heat.source.takes_u:
                more, slope = part.source(local[:, :nc], instant.t)
                gains, A[:, :nc, :nc] = gains + more, A[:, :nc, :nc] - slope
            made, sizes[cells, 0] = float(gains[:, 0].sum()), np.abs(gains).max(axis=1)
            if instant.start is not None and instant.carried is not None:
                stored[cells, 0], masses = part.stored(local[:, :nc], instant.start[cells, 0])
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
            try:
                made = sum(run_all(linearize, range(len(self._parts))))
            except SingularCellError as error:
                raise InadmissibleError(str(error)) from None
            faces, blocks = heat.sides.robin
            entering = heat.face_loads(instant.t).copy()
            moved = 0 * u.faces if step is None else step
            entering[faces] -= (u.faces + moved)[faces] @ blocks
            tangent.finish(faces, blocks)
            for faces, leaving, blocks in radiation(heat, u.faces, instant.t):
                entering[faces] -= leaving + moved[faces] @ blocks
                tangent.add_face_blocks(faces, blocks)
        return _Evaluation(
            Unknowns(unbalance, entering - sides.sum(axis=1)), tangent, sides, stored, made, entering, sizes
        )

    def _size(self, u: Unknowns) -> float:
        return self._domain.ranks.max(float(np.abs(u.cells).max()))

    def residual(self, u: Unknowns, evaluation: _Evaluation) -> Residual:
        """Forces count as the heat that flows, over the root of their cell's conductance."""
        domain, (sources, conductances) = self._domain, evaluation.sizes.T
        on_faces = np.sqrt(domain.mesh.face_measures / conductances[domain.mesh.face_cells[:, 0]]) * domain.share.owns
        free = np.abs(self.heat.sides.free_forces(evaluation.unbalance.faces)).max(axis=(1, 2)) * on_faces

        def norm(in_cells: Floats, faces: Floats) -> float:
            return domain.ranks.sum(float((in_cells**2 / conductances).sum() + faces @ faces)) ** 0.5

        def place() -> str:
            return max(domain.ranks.gather((free.max(), format_point(domain.mesh.face_centres[free.argmax()]))))[1]

        scale = norm(sources, np.abs(evaluation.sides[:, 0]).max(axis=(1, 2)) * on_faces)
        noise = 30 * np.finfo(float).eps * (domain.degree + 1) ** 2 * conductances * np.abs(u.cells).max(axis=(1, 2))
        size = norm(np.abs(evaluation.unbalance.cells).max(axis=(1, 2)), free)
        return Residual(size, scale, lambda: norm(noise, free[:0]), place)

    def response(self, evaluation: _Evaluation) -> Unknowns:
        cells, faces = evaluation.unbalance
        return evaluation.tangent.solve(self._solver, self._options, self._statistics, cells, on_first_sides(faces))

    def _solved(self, guess: Unknowns, instant: Instant) -> _Iterate:
        self.history.append(record := Increment(instant.t))
        try:
            with self._domain.ranks.together("Newton's method"):
                iterate = _Iterate(self, guess, instant, record)
                converge(iterate, Monitor(self._settings, record, self._size, self._size(guess)))
        except FAILURES as error:
            record.failure = str(error)
            raise
        return iterate

    def _first_guess(self) -> Unknowns:
        """A constant: the mean of the prescribed values, or else that at which radiation alone gives the heat off."""
        heat, total, u = self.heat, self._domain.ranks.sum, zeros(self._domain, 1)
        held = heat.held_ones * self._domain.share.owns[:, None, None]
        if area := total(float(np.vdot(held, held))):
            return heat.reduced(total(float(np.vdot(held, heat.prescribed(0.0)))) / area)
        cold, warm = (
            total(
                sum(
                    float(np.vdot(leaving, heat.ones[faces]))
                    for faces, leaving, _ in radiation(heat, level * heat.ones, 0.0)
                )
            )
            for level in (0, 1)
        )
        if not heat.radiators or warm == cold:
            return u
        gain = total(float(heat.cell_loads(0.0)[:, 0, 0].sum() + np.vdot(heat.face_loads(0.0), heat.ones)))
        faces, blocks = heat.sides.robin
        cooling = total(float(np.vdot(heat.ones[faces] @ blocks, heat.ones[faces])))
        return heat.reduced(np.roots([warm - cold, 0, 0, cooling, -max(gain - cold, 0.0)]).real.max())

    def steady(self, initial: Unknowns | None) -> Unknowns:
        try:
            found = self._solved(initial or self._first_guess(), Instant(0.0))
        except FAILURES as error:
            raise SolverError(
                f"no steady state was found: {error}. There may be none; or give a better guess as initial=, "
                "such as the end of a run in time"
            ) from None
        return found.u

    def solve(self, start: Unknowns, earlier: list[tuple[float, Stage]], h: float, t: float) -> Stage:
        brought = sum(
            (weight * stage.heating for weight, stage in earlier if stage.heating is not None), 0 * start.cells
        )
        found = self._solved(earlier[-1][1].u if earlier else start, Instant(t, h, start.cells, brought))
        heat, u, evaluation = self.heat, found.u, found.evaluation
        entering = np.vdot(heat.ones, evaluation.entering) - np.vdot(heat.held_ones, evaluation.unbalance.faces)
        rate, heating = (u.cells - advanced(start.cells, earlier)) / h, (evaluation.stored - brought) / h
        return Stage(u, rate, heating, np.array([entering, evaluation.made]), float(evaluation.stored[:, 0, 0].sum()))


class _Iterate:
    is_provisional = False

    def __init__(self, equations: NonlinearHeat, guess: Unknowns, instant: Instant, record: Increment) -> None:
        self._equations, self._instant, self._record = equations, instant, record
        step = equations.heat.sides.step_to(guess.faces, instant.t)
        change = equations.response(equations.evaluate(guess, instant, False, step))
        self.u = guess.plus(1.0, Unknowns(change.cells, change.faces + step))
        self.evaluation = equations.evaluate(self.u, instant, np.isfinite(instant.h))

    def residual(self) -> Residual:
        return self._equations.residual(self.u, self.evaluation)

    def _work(self, change: Unknowns) -> float:
        return self._equations.heat.ranks.sum(change.dot(self.evaluation.unbalance))

    def correction(self, has_converged: bool, length: float) -> tuple[Unknowns, float]:
        change = self._equations.response(self.evaluation)
        return change, self._work(change)

    def try_from(self, start: Unknowns, length: float, change: Unknowns) -> float:
        residuals, self.u = self._record.residuals, start.plus(length, change)
        self.evaluation = self._equations.evaluate(self.u, self._instant, residuals[-1] < _CLOSE or len(residuals) > 4)
        return self._work(change)
