"""The result of heat conduction at one time, or of a nonlinear steady problem."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Indices, read_only
from ...solvers.advice import Options
from ...solvers.statistics import Statistics
from ...space.field import CellPolynomial
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.checkpoint import SPANS, Archive, Stored, trace_arrays
from ...system.fingerprints import are_alike
from ...system.newton import Increment
from ...system.problem import Placed
from ...system.results import material_ranks
from ...system.state import State
from .absolute_zero import warn_below_absolute_zero
from .cells import conduction_forces
from .data import DiffusionData
from .identity import Identity, Reach, signature
from .nonlinear import NEWTON, NonlinearDiffusion
from .solution import DiffusionSolution

_GROWTH, _LEVELS = "temperature_growth", "temperature_levels"


class HeatTraces(NamedTuple):
    """What the sensors have recorded, at every step so far.

    >>> *_, last = heat.replace(capacity=1.0).steps(dt=0.1, end=0.3, sensors=[(0.5, 0.5)])
    >>> t, temperatures = last.traces
    """

    t: Floats
    """(steps,)"""
    u: Floats
    """(steps, sensors)"""


class HeatBalance(NamedTuple):
    """Since t = 0. To round-off, or to the solver's tolerance, entered + made = stored.

    >>> *_, last = heat.replace(capacity=1.0).steps(dt=0.1, end=0.3)
    >>> entered, made, stored = last.balance
    """

    entered: float
    """Through the boundary."""
    made: float
    """By the source, less what the reaction took."""
    stored: float
    """The integral of the capacity times the change of u."""


class HeatState(DiffusionSolution, State):
    """What `Diffusion.steps` yields, and what `solve` returns if the problem is nonlinear.

    >>> *_, last = heat.replace(capacity=1.0).steps(dt=0.1, end=0.3)
    >>> last.t, last.mean()
    """

    _kind = "state of a diffusion"

    def __init__(
        self,
        placed: Placed[DiffusionData],
        identity: Identity,
        statistics: Statistics,
        u: Unknowns,
        t: float | None,
        balance: HeatBalance,
        traces: HeatTraces,
        reach: Reach | None,
        history: tuple[Increment, ...] = (),
    ) -> None:
        self._placed, self._identity, self._reach, self._u, self._time = placed, identity, reach, u, t
        self._heat = heat = identity.heat
        super().__init__(heat.form, u.cells, u.cells[:0], placed.space, heat.sides, u.faces, heat.n_dofs, statistics)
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
        return conduction_forces(self._heat, cells, self._u)[1]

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

    @cached_property
    def _levels(self) -> Floats:
        return np.empty(0) if self._reach is None else self._identity.levels(self._reach)

    def _stored(self) -> Stored:
        in_cells, others = {}, {"balance": self.balance, "initial": self._identity.initial} | trace_arrays(self.traces)
        if self._reach is not None:
            in_cells, others = {SPANS: self._reach.spans}, others | {_GROWTH: self._reach.growth, _LEVELS: self._levels}
        return Stored(self._form.weight, {"values": self._u}, in_cells, others)

    @classmethod
    def _restored(cls, placed: Placed[Any], discrete: Any, archive: Archive, **extras: Any) -> HeatState:
        t, u, identity = float(archive["t"]), archive.unknowns("values"), Identity(discrete, archive["initial"])
        reach = Reach(archive.in_cells(SPANS), archive[_GROWTH]) if archive.has(SPANS) else None
        reach = reach or identity.widened(None, u, np.nan_to_num(t))
        balance, traces = HeatBalance(*archive["balance"].tolist()), archive.traces(HeatTraces)
        return cls(placed, identity, Statistics(), u, None if np.isnan(t) else t, balance, traces, reach)

    def _signature(self) -> dict[str, Floats]:
        return self._identity.fingerprints(self.t, self.traces.t, self._reach, self._levels)

    def _require_same(self, archive: Archive, same: Any) -> None:
        """The data are read at the temperatures at which the file has read them. `same` is the initial field."""
        reach, levels = self._reach if archive.has(SPANS) else None, archive.get(_LEVELS, np.empty(0))
        found = self._identity.fingerprints(self.t, self.traces.t, reach, levels)
        archive.require_same(found, self._boundary.earlier_meaning())
        if not are_alike(signature(self._heat, self._heat.reduced(same)), self._identity.initial):
            raise archive.other_problem("initial values")


def steady_state(
    placed: Placed[DiffusionData], heat: DiffusionData, options: Options, initial: Unknowns | None
) -> HeatState:
    settings, statistics = NEWTON._replace(tolerance=max(options.tolerance, NEWTON.tolerance)), Statistics()
    u = (equations := NonlinearDiffusion(heat, options, settings, statistics)).steady(initial)
    warn_below_absolute_zero(heat, u, None)
    identity, traces = Identity(heat, signature(heat, u)), HeatTraces(np.zeros(1), np.zeros((1, 0)))
    reach, history = identity.widened(None, u, 0.0), tuple(equations.history)
    return HeatState(placed, identity, statistics, u, None, HeatBalance(0, 0, 0), traces, reach, history)
