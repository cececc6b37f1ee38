"""The result of heat conduction at one time, or of a nonlinear steady problem; and the runs that give them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Indices, read_only
from ...io.atomic import PathLike
from ...solvers.advice import Options
from ...solvers.statistics import Statistics
from ...space.field import CellPolynomial
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.checkpoint import SPANS, Archive, Contents, contents_of, signed
from ...system.fingerprints import are_alike, fingerprint
from ...system.newton import Increment, Settings
from ...system.problem import Placed
from ...system.results import material_ranks
from ...system.state import State
from ...system.time_loop import Sensors, march, step_count
from .absolute_zero import warn_below_absolute_zero
from .cells import conduction_forces
from .data import DiffusionData
from .identity import Identity, Reach
from .nonlinear import NonlinearDiffusion
from .solution import DiffusionSolution
from .stages import LinearStages
from .stepping import HeatBalance, Stepper

_KIND = "state of a diffusion"
_GROWTH, _LEVELS = "temperature_growth", "temperature_levels"
NEWTON = Settings(1e-11, 40, 0)


class HeatTraces(NamedTuple):
    """What the sensors have recorded, at every step so far.

    >>> *_, last = heat.replace(capacity=1.0).steps(dt=0.1, end=0.3, sensors=[(0.5, 0.5)])
    >>> t, temperatures = last.traces
    """

    t: Floats
    """(steps,)"""
    u: Floats
    """(steps, sensors)"""


class Run(NamedTuple):
    """What the states of one run share."""

    placed: Placed[DiffusionData]
    heat: DiffusionData
    statistics: Statistics
    initial: Floats  # the fingerprint of the initial values
    identity: Identity


class HeatState(DiffusionSolution, State):
    """What `Diffusion.steps` yields, and what `solve` returns if the problem is nonlinear.

    >>> *_, last = heat.replace(capacity=1.0).steps(dt=0.1, end=0.3)
    >>> last.t, last.mean()
    """

    def __init__(
        self,
        run: Run,
        u: Unknowns,
        t: float | None,
        balance: HeatBalance,
        traces: HeatTraces,
        reach: Reach | None,
        history: tuple[Increment, ...] = (),
    ) -> None:
        self._reach = reach
        self._run, self._heat, self._placed, self._u, self._time = run, run.heat, run.placed, u, t
        arguments = run.placed.space, run.heat.sides, u.faces, run.heat.n_dofs, run.statistics
        super().__init__(run.heat.form, u.cells, u.cells[:0], *arguments)
        self.balance = balance
        """The heat that has `entered`, been `made` and been `stored` since t = 0."""
        self.traces = traces
        """The sensors' `t` and `u` at every step up to this one."""
        self.history = history
        """Of a nonlinear problem, Newton's attempts since the last state: `t`, `residuals` and `failure`."""

    def __repr__(self) -> str:
        return f"HeatState({'steady' if self._time is None else f't={self.t:g}'}, {self.n_dofs} unknowns)"

    def _applied_forces(self, boundary: Boundary, faces: Floats) -> Floats:
        applied = super()._applied_forces(boundary, faces)
        for exchange in self._heat.exchanges:
            applied[exchange.faces] -= exchange.leaving(faces, self.t)
        return applied

    def _face_forces(self, cells: Indices) -> Floats:
        heat = self._heat
        return conduction_forces(heat, cells, self._u) if heat.conductivity.takes_u else heat.forces(cells, self._u)[1]

    @cached_property
    def _fluxes(self) -> Floats:
        return read_only(-self._face_forces(self._domain.order)[:, :, 0])

    def _flux_in(self, cells: Indices, points: Floats) -> Floats:
        if not self._heat.conductivity.takes_u:
            return super()._flux_in(cells, points)
        tensors = self._heat.conductivity(points.T, cells.copy, 0.0, 1.0, self._potential.in_cells(cells, points))
        return -np.einsum("abn,nb->na", tensors, self._potential.gradient.in_cells(cells, points))

    @cached_property
    def _moduli(self) -> Floats:
        cells, centres = np.arange(self._mesh.n_cells), self._mesh.core.cell_points
        if not self._heat.conductivity.takes_u:
            return super()._moduli
        means = (
            CellPolynomial(self._domain, self._u.cells, self._space.cell_degree).integrals()[:, 0]
            / self._domain.volumes
        )
        return np.abs(self._heat.conductivity(centres.T, cells.copy, 0.0, 1.0, means)).max(axis=(0, 1))

    def _find_material_ranks(self) -> Indices:
        data = self._heat.conductivity
        return material_ranks(self._domain, self._moduli, data.kinds, data.is_function())

    def _contents(self, is_signed: bool) -> Contents:
        others: Contents = {
            "t": np.nan if self._time is None else self.t,
            "balance": self.balance,
            "initial": self._run.initial,
        }
        others |= {f"trace_{name}": values for name, values in self.traces._asdict().items()}
        in_cells, reach, identity, levels = {}, self._reach, self._run.identity, np.empty(0)
        if reach is not None:
            in_cells, levels = {SPANS: reach.spans}, identity.levels(reach) if is_signed else levels
            others |= {_GROWTH: reach.growth, _LEVELS: levels}
        contents = contents_of(
            _KIND, self._domain, self._form.weight, {"values": self._u}, in_cells, others, self._heat.model
        )
        return signed(contents, identity.fingerprints(self.t, self.traces.t, reach, levels) if is_signed else {})

    def _extras(self) -> dict[str, Any]:
        return {"statistics": self.statistics, "history": self.history}

    @classmethod
    def _restored(cls, placed: Placed[Any], model: Any, source: PathLike | Contents, **extras: Any) -> HeatState:
        """With the fingerprint `resumes` of some initial values, the file must be of this very problem."""
        archive = Archive(source, _KIND, model.domain, model.model)
        t, initial = float(archive["t"]), archive["initial"]
        identity, u = Identity(model), archive.unknowns("values")
        reach = Reach(archive.in_cells(SPANS), archive[_GROWTH]) if archive.has(SPANS) else None
        if "resumes" in extras:
            levels = archive[_LEVELS] if reach else np.empty(0)
            found = identity.fingerprints(np.nan_to_num(t), archive["trace_t"], reach, levels)
            archive.require_same(found, model.sides.earlier_meaning())
            if not are_alike(extras["resumes"], initial):
                raise archive.other_problem("initial values")
        run = Run(placed, model, extras.get("statistics") or Statistics(), initial, Identity(model))
        traces = HeatTraces(archive["trace_t"], archive["trace_u"])
        balance, time = HeatBalance(*archive["balance"].tolist()), None if np.isnan(t) else t
        reach = reach or identity.widened(None, u, np.nan_to_num(t))
        return cls(run, u, time, balance, traces, reach, extras.get("history", ()))


def signature(heat: DiffusionData, u: Unknowns) -> Floats:
    return fingerprint(heat.domain, [CellPolynomial(heat.domain, u.cells, heat.domain.cell_degree).integrals()])


def steady_state(
    placed: Placed[DiffusionData], heat: DiffusionData, options: Options, initial: Unknowns | None
) -> HeatState:
    equations = NonlinearDiffusion(
        heat, options, NEWTON._replace(tolerance=max(options.tolerance, NEWTON.tolerance)), statistics := Statistics()
    )
    u, traces = equations.steady(initial), HeatTraces(np.zeros(1), np.zeros((1, 0)))
    identity = Identity(heat)
    warn_below_absolute_zero(heat, u, None)
    return HeatState(
        Run(placed, heat, statistics, signature(heat, u), identity),
        u,
        None,
        HeatBalance(0, 0, 0),
        traces,
        identity.widened(None, u, 0.0),
        tuple(equations.history),
    )


def _reader(heat: DiffusionData, points: Floats) -> Callable[[Unknowns], Floats]:
    """Of the reconstruction at the sensors."""
    domain, sensors, parts = heat.domain, Sensors(heat.domain, points, heat.domain.degree + 1), []
    for batch in domain.batches_of(np.unique(sensors.cells)):
        rows = np.flatnonzero(np.isin(sensors.cells, batch.cells))
        places = np.searchsorted(batch.cells, sensors.cells[rows])
        weights = np.einsum("nsi,ni->ns", heat.form.operators(batch).reconstruction[places], sensors.monomials[rows])
        parts.append((rows, domain.faces_of(batch)[places], weights))

    def read(u: Unknowns) -> Floats:
        values = np.zeros(len(sensors.cells))
        for rows, faces, weights in parts:
            values[rows] = (u.local(sensors.cells[rows], faces) * weights).sum(axis=1)
        return sensors.summed(values)

    return read


def evolve(
    run: Run,
    first: HeatState | Unknowns,
    dt: float | None,
    end: float,
    tolerance: float,
    every: int,
    sensors: Floats,
    options: Options,
) -> Iterator[HeatState]:
    heat, start, read = run.heat, first if isinstance(first, HeatState) else None, _reader(run.heat, sensors)
    stages = (
        LinearStages(heat, options, run.statistics)
        if heat.is_linear
        else NonlinearDiffusion(heat, options, NEWTON, run.statistics)
    )
    t, history = start.t if start else 0.0, getattr(stages, "history", [])
    stepper = Stepper(
        heat,
        stages,
        first._u if isinstance(first, HeatState) else first,
        start.balance if start else HeatBalance(0.0, 0.0, 0.0),
    )
    steps = stepper.adaptively(t, end, tolerance) if dt is None else stepper.evenly(t, end, step_count(end - t, dt))

    reach = run.identity.widened(start._reach if start else None, stepper.u, t)
    has_warned = start is None and warn_below_absolute_zero(heat, stepper.u, t)

    def watched() -> Iterator[float]:
        nonlocal reach, has_warned
        for time in steps:
            reach = run.identity.widened(reach, stepper.u, time)
            has_warned = has_warned or warn_below_absolute_zero(heat, stepper.u, time)
            yield time

    def state_at(time: float, traces: list[Floats]) -> HeatState:
        attempts, history[:] = tuple(history), []
        return HeatState(run, stepper.u, time, stepper.balance, HeatTraces(*traces), reach, attempts)

    return march(
        watched(), run.statistics, (t, end), every, lambda: [read(stepper.u)], state_at, start, options.progress
    )
