"""The steady response to loads f cos(omega t): (g (K + S) - z M + i omega C) U = f, and u = Re(U exp(i omega t)).

A real matrix B = K + S - s M + omega C, with s near z / g, is factored. What it leaves out acts on the cells and on the
dashpots alone, and GMRES makes up for it there. It takes about an iteration for each mode that the damping couples.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Floats
from ...checks import real_number
from ...errors import NotPositiveDefiniteError, SolverError
from ...system.cells import Unknowns
from .motion import Motion
from .state import Run, Vibration
from .system import Shared, WaveSystem

_TOLERANCE, _RESTART, _CYCLES = 1e-10, 400, 4


class Damping(NamedTuple):
    ratio: float
    of_mass: float
    of_stiffness: float


class Harmonic:
    """Complex amplitudes U, of which the motion is the real part of U exp(2 pi i frequency t).

    >>> amplitude = abs(waves.harmonic(1e5, damping=0.02)([(1, 1)]))
    """

    def __init__(self, run: Run, u: Unknowns, frequency: float, stiffness: complex) -> None:
        self._run, self._u, self._stiffness = run, u, stiffness
        self.frequency = frequency
        """In cycles for a unit of time."""
        self.real, self.imag = (self._state(factor, 0.0, factor.real) for factor in (1 + 0j, -1j))
        """The two parts of U as states, to plot and write."""

    def __repr__(self) -> str:
        return f"Harmonic(frequency={self.frequency:.6g})"

    def _state(self, factor: complex, t: float, load: float) -> Vibration:
        u, v = (
            Unknowns(*(np.ascontiguousarray((own * array).real) for array in self._u))
            for own in (factor, 2j * np.pi * self.frequency * factor)
        )
        return Vibration(self._run, Motion(u, v), t, None, load)

    def at(self, t: float) -> Vibration:
        """The state at a time. Its stress and its reactions are the elastic ones, without those of the damping."""
        turn = np.exp(2j * np.pi * self.frequency * real_number(t, "t"))
        return self._state(turn, float(t), turn.real)

    def __call__(self, points: Any, *, region: Any = None) -> Array:
        """The complex amplitude at points (n, dim)."""
        return self.real(points, region=region) + 1j * self.imag(points, region=region)

    def stress(self, points: Any, full: bool = False, *, region: Any = None) -> Array:
        """The complex amplitude of the elastic stress."""
        return self.real.stress(points, full, region=region) + 1j * self.imag.stress(points, full, region=region)

    def reaction(self, on: Any = None, *, region: Any = None) -> Any:
        """The complex amplitude of the force on the body, with what the damping of the material adds."""
        real, imag = (self._state(factor * self._stiffness, 0.0, factor.real) for factor in (1 + 0j, -1j))
        return real.reaction(on, region=region) + 1j * imag.reaction(on, region=region)


def _parts(values: Array) -> Floats:
    """From complex (n, 1, ...) to real (n, 2, ...)."""
    return np.concatenate([values.real, values.imag], axis=1)


def harmonic(run: Run, shared: Shared, frequency: float, damping: Damping) -> Harmonic:
    from scipy.sparse.linalg import LinearOperator, gmres

    medium, loading, omega = shared.medium, shared.loading, 2 * np.pi * frequency
    share, density = medium.domain.share, medium.density[:, None, None]
    g = 1 + 1j * (2 * damping.ratio + omega * damping.of_stiffness)
    z = (omega**2 - 1j * omega * damping.of_mass) / g
    shift, dashpots = z.real - 0.7 * abs(z.imag), loading.dashpots[:, None]
    system = WaveSystem(shared, "second-order", -shift, 1.0, omega)
    absorbing = np.flatnonzero(
        share.whole_faces(np.bincount(loading.faces, dashpots.any(axis=(1, 2, 3)), len(share.faces)))
    )
    rows = np.flatnonzero(dashpots.any(axis=(1, 2, 3)))
    places = np.searchsorted(absorbing, share.faces[loading.faces[rows]])
    face_shape = loading.tractions(0.0)[:, None].shape
    cell_weights, face_weights = np.sqrt(density), np.sqrt(dashpots[rows].max(axis=(1, 2, 3)) / omega)[:, None, None]

    def respond(cells: Array, tractions: Array, positions: Floats | None = None) -> Unknowns:
        parts = system.respond(_parts(cells), None, _parts(tractions), None if positions is None else _parts(positions))
        return Unknowns(*(array[:, :1] + 1j * array[:, 1:] for array in parts))

    def measured(u: Unknowns) -> Array:
        """All ranks hold it whole."""
        faces = share.ranks.assemble(places, face_weights * u.faces[loading.faces[rows]], len(absorbing))
        return np.append(share.whole_cells(cell_weights * u.cells), faces)

    def left_out(x: Array) -> Unknowns:
        """The response to it."""
        width, faces = direct.faces.shape[2], np.zeros(face_shape, complex)
        cells, on_dashpots = np.split(x, [len(x) - len(absorbing) * width])
        cells = cells.reshape(-1, *direct.cells.shape[1:])[share.cells] / cell_weights
        faces[rows] = (on_dashpots.reshape(-1, 1, width)[places] / face_weights).reshape(len(rows), *face_shape[1:])
        return respond((z - shift) * density * cells, omega * (1 - 1j / g) * dashpots @ faces)

    try:
        direct = respond(
            loading.fill_cell_loads(0.0, None) / g, loading.tractions(0.0)[:, None] / g, loading.positions(0.0)[:, None]
        )
    except NotPositiveDefiniteError:
        raise SolverError(
            f"{frequency:.6g} is a natural frequency, at which the response has no bound: add damping"
        ) from None
    if z == shift and not len(absorbing):
        return Harmonic(run, direct, frequency, g)
    rhs = measured(direct)
    operator = LinearOperator((len(rhs),) * 2, lambda x: x - measured(left_out(x)), dtype=complex)
    x, failure = gmres(operator, rhs, rtol=_TOLERANCE, restart=_RESTART, maxiter=_CYCLES)
    if failure and not np.linalg.norm(operator @ x - rhs) <= 1e-6 * np.linalg.norm(rhs):
        raise SolverError(
            f"the response at the frequency {frequency:.6g} did not converge in {_RESTART * _CYCLES} iterations: "
            "the damping couples too many modes. Take steps in time instead"
        )
    return Harmonic(run, direct.plus(1.0, left_out(x)), frequency, g)
