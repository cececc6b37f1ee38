"""The modes of waves, and a wave problem as the search for those and the harmonic solve see it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array, Floats, read_only
from ...runtime.ranks import collective
from ...system.cells import Unknowns, joined
from ...system.estimate import energy_of_gaps
from ...system.modes import free_motions
from ...system.oscillator import Oscillator
from .motion import Motion
from .state import Origin, Vibration
from .system import Shared, WaveSystem


class Mode(Vibration):
    """A natural mode of unit mass: the integral of density |u|^2 is 1.

    >>> [(mode.frequency, mode.effective_mass) for mode in waves.modes(2)]
    """

    def __init__(
        self, origin: Origin, motion: Motion, t: float = 0.0, traces: Any = None, frequency: float = 0.0
    ) -> None:
        super().__init__(origin, motion, t, traces, 0.0)
        self.frequency = frequency
        """In cycles for a unit of time."""

    def __repr__(self) -> str:
        return f"Mode(frequency={self.frequency:.6g})"

    @property
    @collective
    def participation(self) -> Any:
        """The integral of density u: (dim,), or a number in acoustics. Around an axis, its radial part is 0."""
        medium = self._medium
        integrals = (
            medium.density @ (self._motion.u.cells.reshape(self._cell_values.shape) @ medium.ones[..., None])[..., 0]
        )
        total = self._ranks.sum(integrals)
        if self._shape and self._domain.is_revolved:
            total[0] = 0.0
        return read_only(total) if self._shape else float(total[0])

    @property
    def effective_mass(self) -> Any:
        """The square of `participation`. Over all modes, it sums to the mass of the body along each axis."""
        return self.participation**2

    def _own_arguments(self) -> dict[str, Any]:
        return {"frequency": self.frequency}


def _vibration(origin: Origin, u: Unknowns, v: Unknowns, t: float, load: float, pull: Unknowns) -> Vibration:
    return Vibration(origin, Motion(u, v), t, None, load)


class WaveOscillator(Oscillator):
    def __init__(self, origin: Origin, shared: Shared) -> None:
        self._shared, self._medium, self._loading = shared, (medium := shared.medium), (loading := shared.loading)
        super().__init__(loading.boundary, np.sqrt(medium.density)[:, None, None], shared.solver, shared.statistics)
        self.mu, self.lam, self.density, self.weight = medium.mu, medium.lam, medium.density, medium.weight
        self.state, share, absorbs = partial(_vibration, origin), self.domain.share, loading.dashpots.any(axis=(1, 2))
        self._absorbing = np.flatnonzero(share.whole_faces(np.bincount(loading.faces, absorbs, len(share.faces))))
        self._faces, self._dashpots = loading.faces[absorbs], loading.dashpots[absorbs]
        self.absorbs = len(self._absorbing) > 0
        self._places = np.searchsorted(self._absorbing, share.faces[self._faces])
        self._face_weights = np.sqrt(self._dashpots.max(axis=(1, 2)))[:, None, None]

    def system(self, square: float, damping: float = 0.0) -> WaveSystem:
        return WaveSystem(self._shared, "second-order", -square, 1.0, damping)

    def rigid_modes(self) -> Unknowns:
        u = free_motions(self.boundary)
        return joined([Unknowns(self._medium.from_monomials(cells), faces) for cells, faces in u.cases()] or [u])

    def amplitudes(self) -> tuple[Unknowns, Floats]:
        return Unknowns(self._loading.fill_cell_loads(0.0, None), self.boundary.loads()), self.boundary.prescribed()

    def strain_energy(self, u: Unknowns) -> float:
        cells, sides = self._medium.strain_forces(u)
        return self.domain.ranks.sum(u.dot(Unknowns(cells, -sides.sum(axis=1))))

    def stabilization_forces(self, u: Unknowns) -> Unknowns:
        pairs = ((self._medium.forces(case, True), self._medium.strain_forces(case)) for case in u.cases())
        return joined([Unknowns(whole[0] - part[0], (part[1] - whole[1]).sum(axis=1)) for whole, part in pairs])

    def energy_of_gaps(self, u: Unknowns) -> float:
        state = self.state(u, u, 0.0, 0.0, u)
        return energy_of_gaps(self.boundary, state.core.potential, state._tensors[0].coefficients, u.faces, self.mu)

    def on_dashpots(self, u: Unknowns) -> Array:
        values = self._face_weights * u.faces[self._faces]
        return self.domain.ranks.assemble(self._places, values, len(self._absorbing)).ravel()

    def dashpot_forces(self, row: Array) -> Array:
        forces, (n, size, _), width = 0j * self.rest.faces, self._dashpots.shape, self.rest.faces.shape[2]
        values = (row.reshape(-1, 1, width)[self._places] / self._face_weights).reshape(n, size, width // size)
        forces[self._faces] = (self._dashpots @ values).reshape(n, 1, width)
        return forces * self.domain.share.owns[:, None, None]
