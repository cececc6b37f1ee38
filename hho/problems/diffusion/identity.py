"""The fingerprints of a heat problem, which read its data at the temperatures that each cell has had."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from ...arrays import Floats, Indices
from ...space.data import Data
from ...system.cells import Unknowns
from ...system.fingerprints import fingerprint, invariants
from ...system.time_loop import sample_times
from .enthalpy import Enthalpy
from .heat import Heat

_SHARES = np.linspace(0, 1, 17)  # of a cell's span of temperatures
_WITHOUT_SPANS = 1.0, 300.0  # the temperatures for data that take none, and in files before version 5


class Identity:
    """Spans (n_cells, 2) are the least and the greatest mean of u so far, in each cell and on its faces.

    They are None if no datum takes u.
    """

    def __init__(self, heat: Heat) -> None:
        self._heat, self._loads = heat, dict[tuple[float, bool], Floats]()

    @cached_property
    def _means(self) -> Floats:
        domain = self._heat.domain
        return domain.volume_moments(domain.cell_degree) / domain.volumes[:, None]

    def widened(self, spans: Floats | None, u: Unknowns) -> Floats | None:
        """The spans with these values."""
        if not self._heat.takes_u:
            return None
        domain, in_cells = self._heat.domain, (self._means * u.cells[:, 0]).sum(axis=1)
        on_faces = (u.faces[:, 0, 0] / np.sqrt(domain.mesh.face_measures))[domain.incidence.faces]
        ends = [
            pick(pick(in_cells, pick.reduceat(on_faces, domain.incidence.offsets[:-1])), before)
            for pick, before in zip((np.minimum, np.maximum), [in_cells] * 2 if spans is None else spans.T, strict=True)
        ]
        return np.column_stack(ends)

    def _probed(self, data: Data, t: float, spans: Floats | None, faces: Indices | None = None) -> Floats:
        """At the centres of the cells or of some faces."""
        mesh, order = self._heat.domain.mesh, self._heat.domain.order
        cells, x = (order, mesh.cell_centres) if faces is None else (mesh.face_cells[faces, 0], mesh.face_centres)
        rows, levels = cells if faces is None else faces, np.multiply.outer(_WITHOUT_SPANS, np.ones(len(cells)))
        if spans is not None and data.takes_u:
            x = mesh._cell_points if faces is None else mesh._face_points
            levels = spans[cells, 0] + np.multiply.outer(_SHARES, spans[cells, 1] - spans[cells, 0])
        values = np.zeros((len(x), len(levels), data.size))
        for turn, u in enumerate(levels if len(rows) else ()):
            with suppress(Exception), np.errstate(all="ignore"):  # a function may refuse such values
                values[rows, turn] = data(x[rows].T, cells.copy, t, 1.0, u).reshape(data.size, -1).T
        return values

    @cached_property
    def _at_centres(self) -> Enthalpy:
        mesh = self._heat.domain.mesh
        return self._heat.enthalpy_at(mesh._cell_points.T, np.arange(mesh.n_cells))

    def _heat_between(self, spans: Floats) -> Floats:
        """It shows a latent heat that lies between the probes."""
        cells, heat = np.arange(len(spans)), np.zeros(len(spans))
        with suppress(Exception):
            heat = self._at_centres.heat(cells, spans[:, 1]) - self._at_centres.heat(cells, spans[:, 0])
        return heat

    def _of_loads(self, t: float, spans: Floats | None) -> Floats:
        """Without the data that take u, if there are spans."""
        heat, key = self._heat, (t, spans is None)
        if key not in self._loads:
            on_faces = [*invariants(heat.face_loads(t), 1), *invariants(heat.prescribed(t), 1), heat.sides.fixed]
            in_cells = [heat.cell_loads(t)[:, 0, 0]]
            for data, faces in heat.loading_data:
                if spans is None or not data.takes_u:
                    (in_cells if faces is None else on_faces).append(self._probed(data, t, None, faces))
            self._loads[key] = fingerprint(heat.domain, in_cells, [*on_faces, *heat.sides.peculiarities()])
        return self._loads[key]

    def fingerprints(self, t: float, spans: Floats | None) -> dict[str, Floats]:
        """Of the problem up to a time."""
        heat, instants = self._heat, sample_times(t)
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
        return {"materials": fingerprint(heat.domain, constants), "loads or conditions": loads}
