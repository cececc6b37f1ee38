"""Newmark's scheme and diagonally implicit Runge-Kutta schemes: each matrix is condensed and factored once.

The stress of the first-order form is the law applied to the strain of the displacement, so that form reads
M u'' + S u' + K u = f, where the second-order one is M u'' + (K + S) u = f. Dashpots add C u' to both.
By default the K of the first-order form includes the S of the second-order one; see `medium`.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices
from ...mesh.share import noise
from ...system.cells import Unknowns
from .motion import Motion
from .schemes import ButcherTableau
from .system import Shared, WaveSystem


class _Implicit:
    """Every step makes new arrays, so that states need no copy."""

    _now: Motion

    def __init__(self, shared: Shared, dt: float) -> None:
        self._shared, self._medium, self._loading, self._dt = shared, shared.medium, shared.loading, dt
        self._ranks, self._density = self._medium.domain.ranks, self._medium.density[:, None, None]
        self._cell_loads: Floats | None = None

    def _loads(self, t: float) -> Floats:
        self._cell_loads = self._loading.fill_cell_loads(t, self._cell_loads)
        return self._cell_loads

    def _kinetic_energy(self) -> float:
        v = self._now.v.cells[:, 0]
        return 0.5 * self._ranks.sum(float(np.einsum("n,n", self._medium.density, np.einsum("ni,ni->n", v, v))))

    def motion(self) -> Motion:
        return self._now

    def cell_values(self, cells: Indices) -> tuple[Floats, Floats]:
        u, v = (
            field.cells[cells].reshape(len(cells), self._medium.components, self._medium.domain.cell_size)
            for field in self._now
        )
        return u, v


class Newmark(_Implicit):
    """Faces have no mass, so they get no acceleration: at each time they are in equilibrium with the cells.

    That keeps the conditionally stable parameters stable. Dashpots take the velocity of the gamma-method.
    """

    def __init__(self, shared: Shared, dt: float, beta: float, gamma: float) -> None:
        super().__init__(shared, dt)
        self._beta, self._gamma, self._mass = beta, gamma, 1 / (beta * dt**2)
        self._steps = WaveSystem(shared, "second-order", self._mass, 1.0, 1 / (gamma * dt))

    def stable_step(self) -> float:
        """Of conditionally stable parameters, from the highest frequency, which Lanczos' method finds."""
        root, nothing = np.sqrt(self._density), 0 * self._loading.tractions(0.0)
        x, total = noise(self._medium.domain.share.cells, self._medium.zeros().cells.shape[2]), self._ranks.sum
        x, before, beside = x / np.sqrt(total((x * x).sum())), 0 * x, [0.0]
        diagonal: list[float] = []
        while len(diagonal) < 80 and (not diagonal or beside[-1] > 1e-10 * diagonal[0]):
            y = root * self._steps.respond(root * x, None, nothing, None).cells - beside[-1] * before
            diagonal.append(float(total((x * y).sum())))
            y -= diagonal[-1] * x
            beside.append(float(np.sqrt(total((y * y).sum()))))
            x, before = y / max(beside[-1], 1e-300), x
        lowest = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[0]
        return float(0.995 / np.sqrt((1 / lowest - self._mass) * (self._gamma / 2 - self._beta)))

    def start(self, motion: Motion, t: float) -> None:
        """The faces are put in equilibrium with the cells, without which the first step would lose energy."""
        medium, loading, u = self._medium, self._loading, motion.u
        self._boundary_velocity = loading.on_own_faces(motion.v.faces)
        tractions, positions = loading.tractions(t) - loading.dashpots @ self._boundary_velocity, loading.positions(t)
        forces = np.zeros_like(u.cells)
        if self._ranks.any(u.cells.any() or tractions.any() or positions.any()):
            held = WaveSystem(self._shared, "second-order", None, 1.0, 0.0)
            sides = medium.forces(Unknowns(u.cells, 0 * u.faces), True)[1]
            u = Unknowns(u.cells, held.respond(forces, sides, tractions, positions).faces)
            forces = medium.forces(u, True)[0]
        else:
            u = medium.zeros()
        self._now, self._acceleration = Motion(u, motion.v), (self._loads(t) - forces) / self._density

    def step(self, t: float) -> float:
        (u, v), a, dt, gamma, loading = self._now, self._acceleration, self._dt, self._gamma, self._loading
        predicted = u.cells + dt * (v.cells + (dt * (0.5 - self._beta)) * a)
        coasting = loading.on_own_faces(u.faces) + (1 - gamma) * dt * self._boundary_velocity
        tractions = loading.tractions(t + dt) + loading.dashpots @ coasting / (gamma * dt)
        u = self._steps.respond(
            self._loads(t + dt) + (self._mass * self._density) * predicted, None, tractions, loading.positions(t + dt)
        )
        self._acceleration = self._mass * (u.cells - predicted)
        face_velocities = v.faces
        if loading.dashpots.any():
            self._boundary_velocity = (
                (loading.on_own_faces(u.faces) - coasting)
                / (gamma * dt)
                * loading.dashpots.any(axis=(1, 2), keepdims=True)
            )
            face_velocities = self._medium.zeros().faces
            face_velocities[loading.faces, 0] = self._boundary_velocity.reshape(len(loading.faces), -1)
        self._now = Motion(
            u, Unknowns(v.cells + (dt * (1 - gamma)) * a + (dt * gamma) * self._acceleration, face_velocities)
        )
        return self._kinetic_energy()


class DiagonallyImplicit(_Implicit):
    """Each stage solves for its velocity: (M / h + S + C + h K) V = f + M v* / h - K u*, with h = a_ii dt."""

    def __init__(self, shared: Shared, dt: float, tableau: ButcherTableau, scaling: str) -> None:
        super().__init__(shared, dt)
        self._tableau = tableau
        self._systems = {a: WaveSystem(shared, scaling, 1 / (a * dt), a * dt, 1.0) for a in set(tableau._a.diagonal())}

    def start(self, motion: Motion, t: float) -> None:
        self._now = motion

    def step(self, t: float) -> float:
        tableau, dt, loading, (u, v) = self._tableau, self._dt, self._loading, self._now
        starts = *u, v.cells
        rates = [np.empty((len(tableau._b), *array.shape)) for array in starts]

        def combined(weights: Floats) -> list[Floats]:
            return [
                start + np.einsum("j,j...", dt * weights, rate[: len(weights)]) if len(weights) else start
                for start, rate in zip(starts, rates, strict=True)
            ]

        for i, prescribed in enumerate(loading.stage_velocities(tableau, t, dt)):
            *position, velocity = combined(tableau._a[i, :i])
            h, at = tableau._a[i, i] * dt, t + tableau._c[i] * dt
            loads, sides = self._medium.forces(Unknowns(*position), False)
            np.subtract(self._loads(at), loads, out=loads)
            loads += (self._density / h) * velocity
            rates[0][i], rates[1][i] = self._systems[tableau._a[i, i]].respond(
                loads, sides, loading.tractions(at), prescribed
            )
            np.multiply(rates[0][i] - velocity, 1 / h, out=rates[2][i])
        *position, velocity = combined(tableau._b)
        self._now = Motion(Unknowns(*position), Unknowns(velocity, v.faces))
        return self._kinetic_energy()
