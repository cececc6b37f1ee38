"""Natural modes: (K + S) u = omega^2 M u.

Only cells have mass, so the eigenproblem is that of M^1/2 (K + S - shift M)^-1 M^1/2 on their unknowns, which every
rank holds whole. Rigid modes are known, and are left out of the search.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Floats, read_only
from ...errors import InputError, SolverError
from ...runtime.progress import progress_bar
from ...runtime.ranks import collective
from ...solvers.eigen import EigenSearch, require_room
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.resolution import warn_if_unresolved, warn_of_round_off
from ...system.rigid import Freedom
from .medium import Medium
from .motion import Motion
from .resolution import energies
from .state import Run, Vibration
from .system import Shared, WaveSystem

_ASIDE = 1.0037  # a frequency to search near is often that of a mode, at which the matrix is singular
_CLEAR, _WIDEST = 1e-4, 0.05  # of a frequency: how far from every known one the eigenvalues are counted
_SEARCHES = 30


class Mode(Vibration):
    """A natural mode of unit mass: the integral of density |u|^2 is 1.

    >>> [(mode.frequency, mode.effective_mass) for mode in waves.modes(2)]
    """

    def __init__(self, run: Run, motion: Motion, t: float = 0.0, traces: Any = None, frequency: float = 0.0) -> None:
        super().__init__(run, motion, t, traces, 0.0)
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


def _free_motions(boundary: Boundary) -> tuple[Floats, Floats]:
    """For each body, its centre, and matrices (modes, components, 1 + dim) that act on (1, x - centre), or are 0."""
    domain, bodies = boundary.domain, boundary.bodies
    if boundary.shape:
        freedom = Freedom(domain, bodies, boundary.restraints())
        return freedom.centres, freedom.affine_motions()
    is_held = boundary.held.any(axis=1)
    motions = np.zeros((bodies.count, 1, 1, 1 + domain.mesh.dim))
    motions[:, 0, 0, 0] = bodies.sum(np.asarray(is_held, float), domain.mesh.face_cells[:, 0]) == 0
    return np.zeros((bodies.count, domain.mesh.dim)), motions


def _joined(parts: list[Unknowns]) -> Unknowns:
    return Unknowns(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)))


def _combined(u: Unknowns, weights: Floats) -> Unknowns:
    return Unknowns(weights.T @ u.cells, weights.T @ u.faces)


def _rigid_modes(medium: Medium, boundary: Boundary) -> list[Unknowns]:
    domain, body_of, (centres, motions) = medium.domain, boundary.bodies.of_cell, _free_motions(boundary)
    if not motions.any():
        return []
    cells, modes = domain.mesh.face_cells[:, 0], []
    in_cells = domain.affine_in_cells(centres[body_of])
    on_faces = domain.affine_on_faces(np.arange(len(cells)), centres[body_of[cells]])
    for body, number in np.argwhere(motions.any(axis=(2, 3))):
        motion, is_own = motions[body, number], (body_of == body)[:, None, None]
        faces = (motion @ on_faces * is_own[cells]).reshape(len(cells), 1, -1)
        modes.append(Unknowns(medium.from_monomials(motion @ in_cells * is_own), faces))
    return modes


class ModeSearch:
    def __init__(self, run: Run, shared: Shared, near: float) -> None:
        self._run, self._shared, self._medium, self._near = run, shared, shared.medium, near
        self._domain, self._root = self._medium.domain, np.sqrt(self._medium.density)[:, None, None]
        self._width = self._medium.components * self._domain.cell_size
        rigid = _rigid_modes(self._medium, shared.loading.boundary)
        self._rigid = _joined(rigid) if rigid else Unknowns(*(array[:, :0] for array in self._medium.zeros()))
        if rigid:
            self._rigid = _combined(self._rigid, np.linalg.inv(np.linalg.cholesky(self._masses(self._rigid))).T)
        self._shift = (2 * np.pi * near * _ASIDE) ** 2 - (self._least_shift() if rigid else 0.0)
        self._system: WaveSystem | None = None
        self._disagreement = 0.0  # of two factorizations, on a frequency
        self._search = EigenSearch(self._apply, self._as_rows(self._rigid.cells), True)

    def _least_shift(self) -> float:
        """It keeps the matrix of a free body definite, and lies below the first elastic mode of a slender one."""
        medium, domain = self._medium, self._domain
        extent = np.linalg.norm(np.ptp(domain.share.whole.core.bounds, axis=0))
        highest = (
            (np.abs(medium.lam) + 2 * medium.mu) / medium.density * (domain.degree + 1) ** 4 / domain.thicknesses**2
        )
        slowest, ranks = float((medium.mu / medium.density).min()), domain.ranks
        is_iterative = self._shared.solver in ("cg", "petsc")
        return float(
            max(1e-11 * ranks.max(highest.max()), (0.1 if is_iterative else 1e-4) * ranks.min(slowest) / extent**2)
        )

    def _masses(self, u: Unknowns, other: Floats | None = None) -> Floats:
        rows, columns = (self._root * cells for cells in (u.cells, u.cells if other is None else other))
        return self._domain.ranks.sum(np.tensordot(rows, columns, ((0, 2), (0, 2))))

    def _as_rows(self, cells: Floats) -> Floats:
        whole = self._domain.share.whole_cells(self._root * cells)
        return whole.swapaxes(0, 1).reshape(cells.shape[1], len(whole) * self._width)

    def _in_cells(self, rows: Floats) -> Floats:
        return np.ascontiguousarray(
            rows.reshape(len(rows), -1, self._width)[:, self._domain.share.cells].swapaxes(0, 1)
        )

    def _respond(self, rows: Floats) -> Unknowns:
        if self._system is None:
            self._system = WaveSystem(self._shared, "second-order", -self._shift, 1.0, 0.0)
        return self._system.respond(self._root * self._in_cells(rows), None, None, None)

    def _apply(self, rows: Floats) -> Floats:
        self._count_solve(1)
        return self._as_rows(self._respond(rows).cells)

    def _frequencies(self) -> Floats:
        """Of the rigid modes, and then of those that have been found."""
        squares = np.maximum(self._shift + 1 / self._search.values, 0.0)
        return np.append(np.zeros(self._rigid.cells.shape[1]), np.sqrt(squares) / (2 * np.pi))

    def _nearest(self, count: int) -> np.ndarray:
        return np.argsort(np.abs(self._frequencies() - self._near), kind="stable")[:count]

    def _band(self, count: int, margin: float) -> tuple[float, float]:
        """In which a missed mode would be nearer than the last that is wanted. No known one is at its ends."""
        distances = np.sort(np.abs(self._frequencies() - self._near))
        gap = margin * (self._near + (reach := distances[count - 1]))
        for distance in distances[count - 1 :: -1]:
            if distance > reach - gap:
                reach = distance - gap
        return self._near - reach, self._near + reach

    def _count_in(self, low: float, high: float) -> int | None:
        """By Sylvester's law, K + S - omega^2 M has a negative pivot for each mode below omega."""
        if self._shared.solver == "cg" and not self._near:
            return None
        counts, self._system = [], None
        for frequency in (low, high):
            mass = -((2 * np.pi * frequency) ** 2)
            count = WaveSystem(self._shared, "second-order", mass, 1.0, 0.0).count_negative() if frequency > 0 else 0
            if count is None:
                return None
            counts.append(count)
        return counts[1] - counts[0]

    def _found_in(self, low: float, high: float) -> int:
        return int(((self._frequencies() > low) & (self._frequencies() < high)).sum())

    def _completes(self, low: float, high: float) -> bool:
        """Seek the modes that are missing in a band. It fails if the pivots and the search disagree."""
        expected, search = self._count_in(low, high), self._search
        bound = 1 / np.abs((2 * np.pi * np.maximum([low, high], 0.0)) ** 2 - self._shift).max()
        for attempt in range(_SEARCHES):
            found, known = self._found_in(low, high), len(search.values)
            if not search.has_more_beyond(bound) if expected is None else found == expected:
                return True
            if expected is not None and found > expected:
                return False
            if not search.extend((expected or found + 1) - found + attempt):
                break
            if expected is not None and np.abs(search.values[known:]).max() < bound:  # it finds the nearest first
                return False
        raise SolverError(
            f"the eigensolver found {found} modes with frequencies from {max(low, 0):.6g} to {high:.6g}, but there "
            f"are {'more' if expected is None else expected}"
        )

    def _complete(self, count: int) -> None:
        """Round-off moves a frequency from one factorization to the next, so the band may have to keep further off."""
        margin = max(_CLEAR, 10 * self._shared.statistics.round_off)
        while True:
            low, high = self._band(count, margin)
            if high <= max(low, 0.0) or not self._search.left or self._completes(low, high):
                return
            if margin > _WIDEST:
                raise SolverError(
                    f"the pivots and the eigensolver disagree on the number of modes with frequencies from "
                    f"{max(low, 0):.6g} to {high:.6g}: the matrix is too ill-conditioned for double precision"
                )
            self._disagreement, margin = margin, 4 * margin

    def _shapes(self, count: int) -> tuple[Floats, Unknowns]:
        """One more solve gives the faces, and Rayleigh and Ritz's method makes the modes orthonormal."""
        from scipy.linalg import eigh

        n_rigid, chosen = self._rigid.cells.shape[1], np.sort(self._nearest(count))
        rigid = _combined(self._rigid, np.eye(n_rigid)[:, chosen[chosen < n_rigid]])
        if not len(elastic := chosen[chosen >= n_rigid] - n_rigid):
            return np.zeros(count), rigid
        rows = self._search.basis[elastic] / self._search.values[elastic, None]
        u = self._respond(rows)
        u = u.plus(-1.0, _combined(self._rigid, self._masses(self._rigid, u.cells)))
        stiffness = self._masses(u, self._in_cells(rows) / self._root)
        squares, weights = eigh((stiffness + stiffness.T) / 2, self._masses(u))
        u = _combined(u, weights)
        ends = self._as_rows(u.cells)
        signs = np.sign(
            ends[np.arange(len(ends)), (np.abs(ends) > 0.7 * np.abs(ends).max(axis=1)[:, None]).argmax(axis=1)]
        )
        if not squares[0] + self._shift > 0:
            raise SolverError(
                "an elastic mode has no positive energy: the matrix is too ill-conditioned for double precision"
            )
        frequencies = np.sqrt(squares + self._shift) / (2 * np.pi)
        return np.append(np.zeros(rigid.cells.shape[1]), frequencies), _joined([rigid, _combined(u, np.diag(signs))])

    def _check(self, modes: list[Mode]) -> None:
        shares, noise = [], self._disagreement
        for mode in modes:
            own, square = energies(self._medium, mode._motion.u), (2 * np.pi * mode.frequency) ** 2
            share = 1 - own.strain / square if square else 0.0
            shares.append(max(share, float(own.are_waves_too_short(square))))
            # The stabilization has no negative energy, so only round-off makes the strain's exceed the whole.
            noise = max(noise, -share, own.rounding / square if square else 0.0)
        warn_if_unresolved(shares, "frequency", [mode.frequency for mode in modes], self._medium.weight)
        warn_of_round_off(noise, "the lowest frequencies")

    def modes(self, count: int, check: bool, progress: bool) -> list[Mode]:
        n_rigid = self._rigid.cells.shape[1]
        if count > (most := self._search.left + n_rigid):
            raise InputError(f"this mesh and degree have only {most} modes, not {count}")
        require_room(count, most, sum(array.size for array in self._medium.zeros()), "modes")
        with progress_bar("solves for modes", None, progress) as self._count_solve:
            wanted = count if self._near else max(count - n_rigid, 0)
            while len(self._search.values) < min(wanted, most - n_rigid):
                if not self._search.extend(wanted - len(self._search.values)):
                    raise SolverError(f"the eigensolver found only {len(self._search.values)} of {wanted} modes")
            known, (frequencies, u) = self._search.left, self._shapes(count)
            if check:
                self._complete(count)
            if self._search.left != known:
                frequencies, u = self._shapes(count)
        rest = self._medium.zeros()
        modes = [
            Mode(self._run, Motion(Unknowns(*(a[:, i : i + 1].copy() for a in u)), rest), frequency=frequency)
            for i, frequency in enumerate(frequencies.tolist())
        ]
        self._check(modes)
        return modes
