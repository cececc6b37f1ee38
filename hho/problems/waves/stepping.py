"""The time steps of a wave, by any of its schemes."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...arrays import Floats
from ...errors import InputError, SolverError
from ...system.time_loop import Sensors, TimeLoop, Traces, even_times, step_count
from .implicit import DiagonallyImplicit, Newmark
from .motion import Integrator
from .schemes import ButcherTableau
from .state import Origin, WaveState
from .system import Shared


def _require_stable(dt: float, limit: float) -> None:
    if dt > limit * (1 + 1e-12):
        raise InputError(f"dt = {dt:.6g} exceeds the stable limit {limit:.6g} of this scheme on this mesh")


def _integrator(
    loop: TimeLoop[WaveState], tableau: ButcherTableau | None, scaling: str, newmark: tuple[float, float]
) -> tuple[Integrator, int]:
    """With the number of steps."""
    discrete, dt, span = loop.run.discrete, loop.dt, loop.end - loop.first
    explicit = discrete.explicit(tableau, scaling) if tableau and tableau._is_explicit else None
    if explicit:
        limit = discrete.limit(tableau, scaling, explicit)
        _require_stable(dt := dt or limit, limit)
    if dt is None:
        raise InputError("an implicit scheme needs dt")
    dt = span / count if (count := step_count(span, dt)) else dt
    if explicit:
        explicit.dt = dt
        explicit.prepare_for(count)
        return explicit, count
    shared = Shared(discrete.medium, discrete.loading, discrete.layout(), loop.run.solver, loop.statistics)
    if tableau:
        if np.isfinite(tableau._stable_radius()):
            raise InputError(
                "an implicit tableau must be A-stable: faces have no mass, so some modes are infinitely fast"
            )
        return DiagonallyImplicit(shared, dt, tableau, scaling), count
    scheme = Newmark(shared, dt, *newmark)
    if 2 * newmark[0] < newmark[1]:
        _require_stable(dt, scheme.stable_step())
    return scheme, count


class WaveStepper:
    """The `Stepper` of waves."""

    def __init__(
        self, loop: TimeLoop[WaveState], tableau: ButcherTableau | None, scaling: str, newmark: tuple[float, float]
    ) -> None:
        """Without a tableau the scheme is Newmark's. Its beta and gamma are `newmark`."""
        run, discrete, medium = loop.run, loop.run.discrete, loop.run.discrete.medium
        self._loop, self._medium, (self._scheme, self._count) = (
            loop,
            medium,
            _integrator(loop, tableau, scaling, newmark),
        )
        self._scheme.start(run.start._motion if run.start else discrete.initial_motion(), loop.first)
        self._run = Origin(run.placed, discrete, medium, not tableau, loop.statistics)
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
        if self._run.discrete.loading.is_free and not self._run.is_second_order:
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
