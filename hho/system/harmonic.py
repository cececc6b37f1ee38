"""The steady response to loads f cos(omega t): (g (K + S) - z M + i omega C) U = f, and u = Re(U exp(i omega t)).

A real matrix B = K + S - s M + omega C, with s near z / g, is factored. What it leaves out acts on the cells and on the
dashpots alone, and GMRES makes up for it there. It takes about an iteration for each mode that the damping couples.

With the stabilization's weight, U changes at the relative rate -A^-1 g S U, for the whole matrix A. That follows the
error of the mesh, also where it has added up over many wavelengths, or where a resonance magnifies it.

On simplices of solids it does not. There the gaps between cells tell by what share the nearest modes have moved, and
the response moves as it would with the frequency: by that share of omega^2 A^-1 M U, in which those modes dominate.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Floats
from ..checks import real_array, real_number
from ..errors import InputError, NotPositiveDefiniteError, SolverError
from ..runtime.progress import progress_bar
from .cells import Unknowns
from .oscillator import Oscillator
from .resolution import DOUBTFUL_SHARE, warn_if_unresolved, warn_of_round_off

_TOLERANCE, _RESTART, _CYCLES = 1e-10, 400, 4
_ROUGH_TOLERANCE, _DOUBTFUL_SENSITIVITY = 1e-2, 0.1
_DOUBTFUL_DRIFT = 0.07  # the true error was mostly 1 to 3 times the drift, in beams, blocks and rods


class Doubts(NamedTuple):
    """Of a response."""

    is_unresolved: bool
    round_off: float  # its share of the energy


class Harmonic:
    """Complex amplitudes U, of which the motion is the real part of U exp(2 pi i frequency t).

    >>> amplitude = abs(waves.harmonic(1e5, damping=0.02)([(1, 1)]))
    """

    def __init__(
        self, state: Callable[..., Any], u: Unknowns, frequency: float, stiffness: complex, z: complex
    ) -> None:
        self._make_state, self._u, self._stiffness, self._z = state, u, stiffness, z
        self.frequency = frequency
        """In cycles for a unit of time."""
        self.real, self.imag = (self._state(factor, 0.0, factor.real) for factor in (1 + 0j, -1j))
        """The two parts of U as states, to plot and write."""

    def __repr__(self) -> str:
        return f"Harmonic(frequency={self.frequency:.6g})"

    def _state(self, factor: complex, t: float, load: float, square: complex | None = None) -> Any:
        omega = 2 * np.pi * self.frequency
        u, v, pull = (
            Unknowns(*(np.ascontiguousarray((own * factor * array).real) for array in self._u))
            for own in (1, 1j * omega, square or omega**2)
        )
        return self._make_state(u, v, t, load, pull)

    def at(self, t: float) -> Any:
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
        real, imag = (self._state(factor * self._stiffness, 0.0, factor.real, self._z) for factor in (1 + 0j, -1j))
        return real.reaction(on, region=region) + 1j * imag.reaction(on, region=region)


def _parts(values: Array) -> Floats:
    """One complex case, as two real ones."""
    return np.concatenate([values.real, values.imag], axis=1)


class _Dynamics:
    """The complex system at one frequency, for the damping's ratio and Rayleigh's two factors."""

    def __init__(self, body: Oscillator, frequency: float, ratio: float, of_mass: float, of_stiffness: float) -> None:
        self._body, self._frequency = body, frequency
        self._omega = omega = 2 * np.pi * frequency
        self.g = 1 + 1j * (2 * ratio + omega * of_stiffness)
        self.z = z = (omega**2 - 1j * omega * of_mass) / self.g
        shift = z.real - 0.7 * abs(z.imag)
        self._system, self._excess = body.system(shift, omega), z - shift
        self._is_damped, self._size = bool(self._excess or body.absorbs), body.weighed(body.rest).size

    def _respond(self, factor: complex, forces: Unknowns, prescribed: Floats | None = None) -> Unknowns:
        """That of B, to a multiple of complex forces."""
        loads = Unknowns(*(_parts(factor * array) for array in forces))
        parts = self._system.response(loads, None if prescribed is None else _parts(prescribed))
        return Unknowns(*(array[:, :1] + 1j * array[:, 1:] for array in parts))

    def _measured(self, u: Unknowns) -> Array:
        return np.append(self._body.weighed(u), self._body.on_dashpots(u) / self._omega**0.5)

    def _left_out(self, x: Array) -> Unknowns:
        """The response to it."""
        cells, faces = self._body.inertia(self._excess * x[None, : self._size])
        faces = faces + self._omega**1.5 * (1 - 1j / self.g) * self._body.dashpot_forces(x[self._size :])
        return self._respond(1.0, Unknowns(cells, faces))

    def _completed(self, direct: Unknowns, tolerance: float) -> Unknowns:
        """The true response, from that of B."""
        from scipy.sparse.linalg import LinearOperator, gmres

        if not self._is_damped:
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

    def response(self, loads: Unknowns, prescribed: Floats) -> Unknowns:
        try:
            return self._completed(self._respond(1 / self.g, loads, prescribed), _TOLERANCE)
        except NotPositiveDefiniteError as error:
            hint = ". If that is a natural frequency, the response has no bound without damping" * (not self._is_damped)
            raise SolverError(f"at the frequency {self._frequency:.6g}, {error}{hint}") from None

    def _drift(self, u: Unknowns, mass: float) -> float:
        """The relative change of u that the gaps between simplices stand for."""
        body, square = self._body, self._omega**2
        if not (body.boundary.shape and body.domain.ranks.any(body.domain.is_simplex.any())):
            return 0.0
        rate = self._completed(self._respond(square / self.g, body.inertia(body.weighed(u))), _ROUGH_TOLERANCE)
        both = Unknowns(*map(_parts, rate))
        if not (own := body.energies(both).mass):
            return 0.0
        parts = both.cases()[: 1 + self._is_damped]
        gaps, strain = (sum(map(energy, parts)) for energy in (body.energy_of_gaps, body.strain_energy))
        return float(gaps / max(strain, square * own) * (own / mass) ** 0.5)

    def doubts(self, u: Unknowns) -> Doubts:
        body, square, both = self._body, self._omega**2, Unknowns(*map(_parts, u))
        if not (own := body.energies(both)).mass or own.are_waves_too_short(square):
            return Doubts(own.mass > 0, 0.0)
        real, imag = (forces := body.stabilization_forces(both)).cases()
        change = self._completed(self._respond(-1.0, real.plus(1j, imag)), _ROUGH_TOLERANCE)
        sensitivity = float(np.linalg.norm(body.weighed(change))) / own.mass**0.5
        stabilized = body.domain.ranks.sum(both.dot(forces))
        whole = max(sum(map(body.strain_energy, both.cases())) + stabilized, square * own.mass)
        # A large share alone may lie at a point force, and the rounding of a rigid motion may go into the supports.
        is_locked = min(stabilized / whole, sensitivity) > DOUBTFUL_SHARE
        round_off = min(max(own.rounding, -stabilized) / whole, sensitivity)  # only that gives a negative energy
        is_unresolved = is_locked or sensitivity > _DOUBTFUL_SENSITIVITY
        return Doubts(is_unresolved or self._drift(u, own.mass) > _DOUBTFUL_DRIFT, round_off)


class Sweep:
    """The frequencies and the damping that a user gives to `harmonic`."""

    def __init__(self, frequency: Any, damping: Any, rayleigh: Any) -> None:
        self._frequencies = frequencies = real_array(frequency, "frequency")
        self._losses = losses = np.append(real_number(damping, "damping"), real_array(rayleigh, "rayleigh"))
        if frequencies.ndim > 1 or not (np.isfinite(frequencies) & (frequencies > 0)).all():
            raise InputError(f"frequency must be a positive number or a list of them, not {frequency!r}")
        self.lowest = float(frequencies.min(initial=np.finfo(float).max / 8))
        if len(losses) != 3 or not (np.isfinite(losses) & (losses >= 0)).all():
            raise InputError(f"damping and the pair rayleigh must not be negative, but are {damping} and {rayleigh}")

    def responses(self, body: Oscillator, progress: bool) -> Any:
        """A list for a list. It warns once for all of them."""
        results, doubts, amplitudes, frequencies = [], [], body.amplitudes(), self._frequencies.ravel().tolist()
        with progress_bar("frequencies", self._frequencies.size, progress) as advance:
            for frequency in frequencies:
                dynamics = _Dynamics(body, frequency, *self._losses.tolist())
                u = dynamics.response(*amplitudes)
                results.append(Harmonic(body.state, u, frequency, dynamics.g, dynamics.z))
                doubts.append(dynamics.doubts(u))
                del dynamics  # or two matrices would be held at once
                advance(1)
        warn_if_unresolved([own.is_unresolved for own in doubts], "responses", "frequency", frequencies, body.weight)
        warn_of_round_off(max((own.round_off for own in doubts), default=0.0), "the amplitudes")
        return results if self._frequencies.ndim else results[0]
