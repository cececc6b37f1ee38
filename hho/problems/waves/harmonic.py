"""The steady response to loads f cos(omega t): (g (K + S) - z M + i omega C) U = f, and u = Re(U exp(i omega t)).

A real matrix B = K + S - s M + omega C, with s near z / g, is factored. What it leaves out acts on the cells and on the
dashpots alone, and GMRES makes up for it there. It takes about an iteration for each mode that the damping couples.

With the stabilization's weight, U changes at the relative rate -A^-1 g S U, for the whole matrix A. That follows the
error of the mesh, also where it has added up over many wavelengths, or where a resonance magnifies it.

On simplices of solids it does not. There the gaps between cells tell by what share the nearest modes have moved, and
the response moves as it would with the frequency: by that share of omega^2 A^-1 M U, in which those modes dominate.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Floats
from ...checks import real_number
from ...errors import NotPositiveDefiniteError, SolverError, SolverWarning, outside_level
from ...system.cells import Unknowns
from ...system.resolution import DOUBTFUL_SHARE, remedy, warn_of_round_off
from .gaps import energy_of_gaps
from .motion import Motion
from .resolution import energies, work
from .state import Run, Vibration
from .system import Shared, WaveSystem

_TOLERANCE, _RESTART, _CYCLES = 1e-10, 400, 4
_ROUGH_TOLERANCE, _DOUBTFUL_SENSITIVITY = 1e-2, 0.1
_DOUBTFUL_DRIFT = 0.07  # the true error was mostly 1 to 3 times the drift, in beams, blocks and rods


class Damping(NamedTuple):
    ratio: float
    of_mass: float
    of_stiffness: float


class Doubts(NamedTuple):
    """Of a response."""

    is_unresolved: bool
    round_off: float  # its share of the energy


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


def _parts(values: Array, axis: int) -> Floats:
    """One complex case along an axis, as two real ones."""
    return np.concatenate([values.real, values.imag], axis=axis)


class _Dynamics:
    """The complex system at one frequency."""

    def __init__(self, shared: Shared, frequency: float, damping: Damping) -> None:
        self._medium, self._loading, self._frequency = shared.medium, shared.loading, frequency
        self._omega = omega = 2 * np.pi * frequency
        self.g = 1 + 1j * (2 * damping.ratio + omega * damping.of_stiffness)
        z = (omega**2 - 1j * omega * damping.of_mass) / self.g
        shift, loading, share = z.real - 0.7 * abs(z.imag), shared.loading, shared.medium.domain.share
        self._system, self._excess = WaveSystem(shared, "second-order", -shift, 1.0, omega), z - shift
        absorbs = loading.dashpots.any(axis=(1, 2))
        absorbing = np.flatnonzero(share.whole_faces(np.bincount(loading.faces, absorbs, len(share.faces))))
        self._rows, self._n_absorbing = np.flatnonzero(absorbs), len(absorbing)
        self._places = np.searchsorted(absorbing, share.faces[loading.faces[self._rows]])
        self._cell_weights = np.sqrt(shared.medium.density)[:, None, None]
        self._face_weights = np.sqrt(loading.dashpots[self._rows].max(axis=(1, 2)) / omega)[:, None, None]

    def _respond(self, *loads: Array | None) -> Unknowns:
        """That of B, to the complex arguments of `WaveSystem.respond`."""
        cells, sides, tractions, positions = (
            None if own is None else _parts(own, axis) for own, axis in zip(loads, (1, 2, 1, 1), strict=True)
        )
        assert cells is not None
        parts = self._system.respond(cells, sides, tractions, positions)
        return Unknowns(*(array[:, :1] + 1j * array[:, 1:] for array in parts))

    def _measured(self, u: Unknowns) -> Array:
        """All ranks hold it whole."""
        share, on_dashpots = self._medium.domain.share, self._face_weights * u.faces[self._loading.faces[self._rows]]
        faces = share.ranks.assemble(self._places, on_dashpots, self._n_absorbing)
        return np.append(share.whole_cells(self._cell_weights * u.cells), faces)

    def _left_out(self, x: Array) -> Unknowns:
        """The response to it."""
        medium, loading, rows = self._medium, self._loading, self._rows
        width, faces = medium.components * medium.domain.face_size, 0j * loading.tractions(0.0)[:, None]
        cells, on_dashpots = np.split(x, [len(x) - self._n_absorbing * width])
        cells = cells.reshape(-1, 1, medium.components * medium.domain.cell_size)[medium.domain.share.cells]
        on_dashpots = on_dashpots.reshape(-1, 1, width)[self._places] / self._face_weights
        faces[rows] = on_dashpots.reshape(len(rows), *faces.shape[1:])
        tractions = self._omega * (1 - 1j / self.g) * loading.dashpots[:, None] @ faces
        return self._respond(self._excess * self._cell_weights * cells, None, tractions, None)

    def _completed(self, direct: Unknowns, tolerance: float) -> Unknowns:
        """The true response, from that of B."""
        from scipy.sparse.linalg import LinearOperator, gmres

        if not (self._excess or self._n_absorbing):
            return direct
        rhs = self._measured(direct)
        operator = LinearOperator((len(rhs),) * 2, lambda x: x - self._measured(self._left_out(x)), dtype=complex)
        x, failure = gmres(operator, rhs, rtol=tolerance, restart=_RESTART, maxiter=_CYCLES)
        if failure and not np.linalg.norm(operator @ x - rhs) <= 1e-6 * np.linalg.norm(rhs):
            raise SolverError(
                f"the response at the frequency {self._frequency:.6g} did not converge in {_RESTART * _CYCLES} "
                "iterations, of which each mode that the damping couples takes about one. Take steps in time instead"
            )
        return direct.plus(1.0, self._left_out(x))

    def response(self) -> Unknowns:
        loading, g = self._loading, self.g
        loads = loading.fill_cell_loads(0.0, None) / g, None, loading.tractions(0.0)[:, None] / g
        try:
            return self._completed(self._respond(*loads, loading.positions(0.0)[:, None]), _TOLERANCE)
        except NotPositiveDefiniteError as error:
            cause = f"at the frequency {self._frequency:.6g}, {error}"
            if not (self._excess or self._n_absorbing):
                cause += ". If that is a natural frequency, the response has no bound without damping"
            raise SolverError(cause) from None

    def _drift(self, run: Run, u: Unknowns, mass: float) -> float:
        """The relative change of u that the gaps between simplices stand for."""
        medium, square = self._medium, self._omega**2
        if not (medium.shape and medium.domain.ranks.any(medium.is_simplex.any())):
            return 0.0
        inertia = square / self.g * self._cell_weights**2 * u.cells
        rate = Harmonic(run, self._completed(self._respond(inertia, None, None, None), _ROUGH_TOLERANCE), 0.0, 1.0)
        states = [rate.real, rate.imag] if self._excess or self._n_absorbing else [rate.real]
        if not (own := energies(medium, *(state._motion.u for state in states))).mass:
            return 0.0
        return float(sum(map(energy_of_gaps, states)) / max(own.strain, square * own.mass) * (own.mass / mass) ** 0.5)

    def doubts(self, run: Run, u: Unknowns) -> Doubts:
        medium, square = self._medium, self._omega**2
        parts = [Unknowns(*(np.ascontiguousarray(part(array)) for array in u)) for part in (np.real, np.imag)]
        if not (own := energies(medium, *parts)).mass or own.are_waves_too_short(square):
            return Doubts(own.mass > 0, 0.0)
        forces, total = [medium.stabilization_forces(part) for part in parts], medium.domain.ranks.sum
        cells, sides = (real + 1j * imag for real, imag in zip(*forces, strict=True))
        change = self._completed(self._respond(-cells, sides, None, None), _ROUGH_TOLERANCE)
        sensitivity = (total(float(np.square(np.abs(self._cell_weights * change.cells)).sum())) / own.mass) ** 0.5
        stabilized = total(sum(map(work, parts, forces)))
        whole = max(own.strain + stabilized, square * own.mass)
        # A large share alone may lie at a point force, and the rounding of a rigid motion may go into the supports.
        is_locked = min(stabilized / whole, sensitivity) > DOUBTFUL_SHARE
        round_off = min(max(own.rounding, -stabilized) / whole, sensitivity)  # only that gives a negative energy
        is_unresolved = is_locked or sensitivity > _DOUBTFUL_SENSITIVITY
        return Doubts(is_unresolved or self._drift(run, u, own.mass) > _DOUBTFUL_DRIFT, round_off)


def harmonic(run: Run, shared: Shared, frequency: float, damping: Damping) -> tuple[Harmonic, Doubts]:
    dynamics = _Dynamics(shared, frequency, damping)
    u = dynamics.response()
    return Harmonic(run, u, frequency, dynamics.g), dynamics.doubts(run, u)


def warn_of_doubts(results: Sequence[tuple[Harmonic, Doubts]], weight: float | None) -> None:
    """Once for a whole sweep."""
    if doubtful := [response.frequency for response, doubts in results if doubts.is_unresolved]:
        warnings.warn(
            f"{len(doubtful)} of the {len(results)} responses are not resolved, the first at the frequency "
            f"{doubtful[0]:.6g}. They may be far off: {remedy(weight)}",
            SolverWarning,
            stacklevel=outside_level(),
        )
    warn_of_round_off(max((doubts.round_off for _, doubts in results), default=0.0), "the amplitudes")
