"""The fingerprints of a heat problem, which read its data at the temperatures that each cell has had."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices
from ...space.data import Data
from ...space.field import CellPolynomial
from ...space.held_numbers import held_numbers
from ...system.cells import Unknowns
from ...system.fingerprints import PAST, Past, fingerprint, invariants, summed_readings
from ...system.probes import Probe, probes, scattered
from ...system.time_loop import sample_times
from .data import DiffusionData
from .enthalpy import Enthalpy
from .stages import TABLEAU

_SHARES = np.linspace(0, 1, 17)  # of a cell's span of temperatures
_WITHOUT_SPANS = 1.0, 300.0  # the temperatures for data that take none, and in files before version 5
_GROWTH, _LEVELS = 1.01, 512


class Reach(NamedTuple):
    """The temperatures that a run has had."""

    spans: Floats
    """(n_cells, 2): the least and the greatest mean of u so far, in each cell and on its faces."""
    growth: Floats
    """(rows, 3): a time and the ends of all spans at it, whenever they have grown by a percent."""


def _weighted(probe: Probe, x: Floats, u: Floats, t: float) -> Floats:
    return probe.shape(probe.function(x, t, u), len(u)) * (0.5 + scattered(len(u), 2**0.5))


def signature(heat: DiffusionData, u: Unknowns) -> Floats:
    return fingerprint(heat.domain, [CellPolynomial(heat.domain, u.cells, heat.domain.cell_degree).integrals()])


class Identity:
    """Of one run, whose initial values have the signature `initial`."""

    def __init__(self, heat: DiffusionData, initial: Floats) -> None:
        self.heat, self.initial, self._loads = heat, initial, dict[tuple[float, bool], Floats]()

    def widened(self, reach: Reach | None, u: Unknowns, t: float) -> Reach | None:
        """With the values at a time. It is None if no datum takes u."""
        if not self.heat.takes_u:
            return None
        spans, ranks = self.heat.spans(u), self.heat.ranks
        if reach is not None:
            spans = np.column_stack([np.minimum(spans, reach.spans)[:, 0], np.maximum(spans, reach.spans)[:, 1]])
        low, high = ranks.min(float(spans.min())), ranks.max(float(spans.max()))
        growth = np.empty((0, 3)) if reach is None else reach.growth
        if not len(growth) or high - low > _GROWTH * (growth[-1, 2] - growth[-1, 1]):
            growth = np.vstack([growth, [t, low, high]])
        return Reach(spans, growth)

    @cached_property
    def _past(self) -> Past:
        return Past(self.heat.sides, self.heat.loading_data, TABLEAU.sum(axis=1).tolist())

    @cached_property
    def _probes_of_u(self) -> list[list[Probe]]:
        """Of the materials, and of the loads."""
        heat = self.heat
        groups = [(heat.conductivity, None), (heat.capacity, None)], heat.loading_data
        return [list(probes(heat.sides, group, False)) for group in groups]

    @cached_property
    def _held(self) -> Floats:
        numbers = (held_numbers(probe.function.function) for group in self._probes_of_u for probe in group)
        return np.unique(np.concatenate([np.empty(0), *numbers]))

    def levels(self, reach: Reach) -> Floats:
        """Temperatures all over the run's, and on both sides of those that the functions hold, as a melting point."""
        ranks = self.heat.ranks
        low, high = ranks.min(float(reach.spans.min())), ranks.max(float(reach.spans.max()))
        held = self._held[(low <= self._held) & (self._held <= high)]
        near = np.add.outer(held[:: 1 + len(held) // _LEVELS], 1e-7 * (high - low) * np.array([-1, 0, 1]))
        return ranks.from_first(np.append(low + (high - low) * scattered(4 * _LEVELS), np.clip(near, low, high)))

    @staticmethod
    def _at_levels(group: list[Probe], levels: Floats, t: float) -> Floats:
        """Each level is read at a few points. One row is for each function."""
        rows = np.zeros((len(group), 2))
        for row, probe in zip(rows, group, strict=True):
            # A function that refuses some of the levels is still read at the others.
            for u in np.array_split(np.sort(levels).repeat(4), 16):
                x = probe.x[:, (scattered(len(u)) * probe.x.shape[1]).astype(np.int64)]
                read = partial(_weighted, probe, x, u)
                row += summed_readings(read, np.array([t]))
        return rows

    def _probed(self, data: Data, t: float, spans: Floats | None, faces: Indices | None = None) -> Floats:
        """At the centres of the cells or of some faces."""
        mesh, order = self.heat.domain.mesh, self.heat.domain.order
        cells, x = (order, mesh.cell_centres) if faces is None else (mesh.face_cells[faces, 0], mesh.face_centres)
        rows, levels = cells if faces is None else faces, np.multiply.outer(_WITHOUT_SPANS, np.ones(len(cells)))
        if spans is not None and data.takes_u:
            x = mesh.core.cell_points if faces is None else mesh.core.face_points
            levels = spans[cells, 0] + np.multiply.outer(_SHARES, spans[cells, 1] - spans[cells, 0])
        values = np.zeros((len(x), len(levels), data.size))
        for turn, u in enumerate(levels if len(rows) else ()):
            with suppress(Exception), np.errstate(all="ignore"):  # a function may refuse such values
                values[rows, turn] = data(x[rows].T, cells.copy, t, 1.0, u).reshape(data.size, -1).T
        return values

    @cached_property
    def _at_centres(self) -> Enthalpy:
        mesh = self.heat.domain.mesh
        return self.heat.enthalpy_at(mesh.core.cell_points.T, np.arange(mesh.n_cells))

    def _heat_between(self, spans: Floats) -> Floats:
        """It shows a latent heat that lies between the probes."""
        cells, heat = np.arange(len(spans)), np.zeros(len(spans))
        with suppress(Exception):
            heat = self._at_centres.heat(cells, spans[:, 1]) - self._at_centres.heat(cells, spans[:, 0])
        return heat

    def _of_loads(self, t: float, spans: Floats | None) -> Floats:
        """Without the data that take u, if there are spans."""
        heat, key = self.heat, (t, spans is None)
        if key not in self._loads:
            on_faces = [*invariants(heat.face_loads(t), 1), *invariants(heat.prescribed(t), 1), heat.sides.fixed]
            in_cells = [heat.cell_loads(t)[:, 0, 0]]
            for data, faces in heat.loading_data:
                if spans is None or not data.takes_u:
                    (in_cells if faces is None else on_faces).append(self._probed(data, t, None, faces))
            self._loads[key] = fingerprint(heat.domain, in_cells, [*on_faces, *heat.sides.peculiarities()])
        return self._loads[key]

    def fingerprints(self, t: float, steps: Floats, reach: Reach | None, levels: Floats) -> dict[str, Floats]:
        """Of the problem up to a time, which was reached through these times."""
        heat, instants, (spans, growth) = self.heat, sample_times(t), reach or (None, None)
        constants = [self._probed(heat.conductivity, 0.0, spans), self._probed(heat.capacity, 0.0, spans)]
        constants += [heat.form.reaction_moments[:, 0, 0]] if len(heat.form.reaction_moments) else []
        loads = np.array([self._of_loads(at, spans) for at in instants])
        if spans is not None:
            constants += [self._heat_between(spans)] if heat.capacity.takes_u else []
            rows = [loads.reshape(-1, 2)]
            for data, faces in (item for item in heat.loading_data if item[0].takes_u):
                probes = (self._probed(data, at, spans, faces) for at in (instants if data.takes_time else [0.0]))
                rows.append(fingerprint(heat.domain, *((probes, ()) if faces is None else ((), probes))))
            loads = np.vstack(rows)
        found = {"materials": fingerprint(heat.domain, constants), "loads or conditions": loads}
        for name, group in zip(found, self._probes_of_u, strict=True) if reach else ():
            found[name] = np.vstack([found[name], self._at_levels(group, levels, t)])
        return found | {PAST: self._past.fingerprint(steps, growth)}
