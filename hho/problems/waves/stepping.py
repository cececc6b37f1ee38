"""The time steps of a wave, by any of its schemes."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...arrays import Floats
from ...errors import SolverError
from ...system.time_loop import Sensors, TimeLoop, Traces, even_times
from .discrete import Method
from .state import Origin, WaveState


class WaveStepper:
    """The `Stepper` of waves."""

    def __init__(self, loop: TimeLoop[WaveState], method: Method) -> None:
        discrete, start = loop.run.discrete, loop.run.start
        self._loop, self._medium = loop, (medium := discrete.medium)
        self._scheme, self._count = discrete.integrator(method, loop.dt, loop.end - loop.first, loop.statistics)
        self._scheme.start(start._motion if start else discrete.initial_motion(), loop.first)
        self._run = Origin(
            loop.run.placed, discrete, medium, discrete.boundary.count_free(), method.tableau is None, loop.statistics
        )
        self._sensors = sensors = Sensors(medium.domain, loop.points, medium.domain.cell_degree)
        self._basis = np.einsum("ni,nij->nj", sensors.monomials, medium.to_monomials[sensors.cells])

    def _round_off(self) -> float:
        """An energy above what rounding makes of a displacement that has none."""
        medium, mesh, u = self._medium, self._medium.domain.mesh, self._scheme.motion().u.cells
        stiffness = (np.abs(medium.lam) + 2 * medium.mu) * (
            mesh.cell_diameters ** (mesh.dim - 1) / mesh.cell_measures
        ) ** 2
        return 1e-10 * medium.domain.ranks.sum(float(np.einsum("n,npi,npi", stiffness, u, u)))

    def steps(self) -> Iterator[float]:
        # Without loads, the energy of the first-order form cannot grow. Newmark's scheme is stable once accepted.
        ceiling, loop = np.inf, self._loop
        if self._run.model.loading.is_free and not self._run.is_second_order:
            ceiling = 2 * abs(self.state(loop.first, [np.empty(0)] * 3).energy) + self._round_off()
        for t, until in pairwise(even_times(loop.first, loop.end, self._count)):
            kinetic = self._scheme.step(t)
            if not (np.isfinite(kinetic) and kinetic <= ceiling):
                raise SolverError(
                    f"the run blew up at t = {until:.6g}, with the kinetic energy {kinetic:.3g}: take a smaller dt"
                )
            yield until

    def readings(self) -> list[Floats]:
        sensors, shape = self._sensors, self._medium.shape
        if not sensors.count:
            return [np.empty((0, *shape))] * 2
        parts = np.einsum("knci,ni->nkc", np.array(self._scheme.cell_values(sensors.cells)), self._basis)
        return list(sensors.summed(parts).swapaxes(0, 1).reshape(2, sensors.count, *shape))

    def state(self, t: float, traces: list[Floats]) -> WaveState:
        return WaveState(self._run, self._scheme.motion(), t, Traces(*traces))
