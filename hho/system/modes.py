"""Natural modes: (K + S) u = omega^2 M u.

With M = R^T R, the eigenproblem is that of R (K + S - shift M)^-1 R^T. Rigid modes are known, and are left out.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats, Indices
from ..checks import is_integer, real_number
from ..errors import InputError, SolverError
from ..runtime.progress import progress_bar
from ..solvers.eigen import require_room
from ..space.affine import affine_in_cells, affine_on_faces
from .boundary import Boundary
from .cells import Unknowns, joined, zeros
from .oscillator import ILL_CONDITIONED, Oscillator
from .resolution import warn_if_unresolved, warn_of_round_off
from .rigid import Freedom
from .spectrum import Spectrum

_ASIDE = 1.0037  # a frequency to search near is often that of a mode, at which the matrix is singular
_CLEAR, _WIDEST = 1e-4, 0.05  # of a frequency: how far from every known one the eigenvalues are counted
_ALIKE = 1e-3  # modes of an unsymmetric tangent whose frequencies are so close are made orthogonal


def check_modes(n: Any, near: Any) -> None:
    if not is_integer(n) or n < 1 or real_number(near, "near") < 0:
        raise InputError(f"modes needs a positive integer n and a frequency near >= 0, not {n!r} and {near!r}")


def free_motions(boundary: Boundary, moved: Unknowns | None = None) -> Unknowns:
    """The rigid motions that the conditions allow, or the constants of a scalar, on the monomials of the cells.

    moved: a displacement that they start from.
    """
    domain, bodies, cells = boundary.domain, boundary.bodies, boundary.domain.mesh.face_cells[:, 0]
    centres, motions = np.zeros((bodies.count, domain.mesh.dim)), np.zeros((bodies.count, 1, 1, 1 + domain.mesh.dim))
    if boundary.shape:
        freedom = Freedom(domain, bodies, boundary.restraints())
        centres, motions = freedom.centres, freedom.affine_motions()
    else:
        motions[:, 0, 0, 0] = bodies.sum(np.asarray(boundary.held.any(axis=1), float), cells) == 0
    owners, numbers = np.nonzero(motions.any(axis=(2, 3)))
    if not len(owners):
        return zeros(domain, boundary.components).combined(np.empty((1, 0)))
    is_own, origins = (bodies.of_cell[:, None] == owners)[:, :, None, None], centres[bodies.of_cell]
    places = affine_in_cells(domain, origins), affine_on_faces(domain, np.arange(len(cells)), origins[cells])
    for own, more in zip(places, moved or (), strict=False):
        own[:, 1:] += more[: len(own)].reshape(own[:, 1:].shape)
    in_cells, on_faces = (motions[owners, numbers] @ own[:, None] for own in places)
    return Unknowns(
        *(array.reshape(len(array), len(owners), -1) for array in (in_cells * is_own, on_faces * is_own[cells]))
    )


class ModeSearch:
    def __init__(self, body: Oscillator, near: float) -> None:
        self._body, self._near, self._rigid = body, near, body.orthonormal(body.rigid_modes())
        self._known = body.weighed(self._rigid)
        self._shift = (2 * np.pi * near * _ASIDE) ** 2 - (body.least_shift() if len(self._known) else 0.0)
        self._system: Any = None
        self._disagreement = 0.0  # of two factorizations, on a frequency

    def _respond(self, rows: Floats) -> Unknowns:
        self._count_solves(len(rows))
        self._system = self._system or self._body.system(self._shift)
        return self._system.response(self._body.inertia(rows))

    def _frequencies(self) -> Floats:
        """Of the rigid modes, and then of those that have been found."""
        squares = np.maximum(self._shift + (1 / self._search.values).real, 0.0)
        return np.append(np.zeros(len(self._known)), np.sqrt(squares) / (2 * np.pi))

    def _nearest(self, count: int) -> Indices:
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
        if not self._is_symmetric or (self._body.solver == "cg" and not self._near):
            return None
        counts, self._system = [], None
        for frequency in (low, high):
            counts.append(self._body.system((2 * np.pi * frequency) ** 2).count_modes_below() if frequency > 0 else 0)
            if counts[-1] is None:
                return None
        return counts[1] - counts[0]

    def _missing(self, expected: int, low: float, high: float) -> int:
        return expected - int(((self._frequencies() > low) & (self._frequencies() < high)).sum())

    def _completes(self, low: float, high: float) -> bool:
        """Seek the modes that are missing in a band. It fails if the pivots and the search disagree."""
        bound = 1 / np.abs((2 * np.pi * np.maximum([low, high], 0.0)) ** 2 - self._shift).max()
        expected = self._count_in(low, high)
        return self._search.complete(bound, None if expected is None else partial(self._missing, expected, low, high))

    def _complete(self, count: int) -> None:
        """Round-off moves a frequency from one factorization to the next, so the band may have to keep further off."""
        margin = max(_CLEAR, 10 * self._body.statistics.round_off)
        while True:
            low, high = self._band(count, margin)
            if high <= max(low, 0.0) or not self._search.left or self._completes(low, high):
                return
            if margin > _WIDEST:
                raise SolverError(
                    f"the pivots and the eigensolver disagree on the number of modes with frequencies from "
                    f"{max(low, 0):.6g} to {high:.6g}: {ILL_CONDITIONED}"
                )
            self._disagreement, margin = margin, 4 * margin

    def _unsymmetric_pairs(self, count: int) -> tuple[Floats, Unknowns]:
        """Such modes are not orthogonal, but those of one frequency can be made so."""

        def choose(values: Floats) -> Indices:
            squares = self._shift + 1 / values
            nearest = np.argsort(np.abs(np.sqrt(np.maximum(squares, 0.0)) / (2 * np.pi) - self._near))[:count]
            return nearest[np.argsort(squares[nearest])]

        squares, u = self._search.pairs(choose, "frequencies")
        kinds = np.cumsum(np.diff(squares, prepend=-np.inf) > 2 * _ALIKE * np.abs(squares + self._shift))
        return squares, self._body.orthonormal(self._search.without(u, self._rigid), kinds[:, None] == kinds)

    def _shapes(self, count: int) -> tuple[Floats, Unknowns]:
        """With their frequencies. The first large entry of each in the cells is positive."""
        n_rigid, chosen = len(self._known), np.sort(self._nearest(count))
        rigid = self._rigid.combined(np.eye(n_rigid)[:, chosen[chosen < n_rigid]])
        if not len(elastic := chosen[chosen >= n_rigid] - n_rigid):
            return np.zeros(count), rigid
        if self._is_symmetric:
            squares, u = self._search.symmetric_pairs(elastic, self._rigid)
        else:
            squares, u = self._unsymmetric_pairs(len(elastic))
        if not squares[0] + self._shift > 0:
            raise SolverError(f"an elastic mode has no positive energy: {self._body.doubt}")
        sizes = np.abs(rows := self._body.in_cells(u))
        signs = np.sign(rows[np.arange(len(rows)), (sizes > 0.7 * sizes.max(axis=1)[:, None]).argmax(axis=1)])
        frequencies = np.pad(np.sqrt(squares + self._shift) / (2 * np.pi), (count - len(elastic), 0))
        return frequencies, joined([rigid, u.combined(np.diag(signs))])

    def _check(self, frequencies: Floats, u: Unknowns) -> None:
        squares, shares, noise = (2 * np.pi * frequencies) ** 2, np.zeros(len(frequencies)), self._disagreement
        if len(elastic := np.flatnonzero(squares)):
            u = u.combined(np.eye(len(squares))[:, elastic])
            shares[elastic] = self._body.stabilized_shares(u, squares[elastic])
        for i, own in zip(elastic, map(self._body.energies, u.cases()), strict=False):
            noise = max(noise, -shares[i], own.rounding / squares[i])
            shares[i] = max(shares[i], own.are_waves_too_short(squares[i]))
        warn_if_unresolved(shares.tolist(), "modes", "frequency", frequencies.tolist(), self._body.weight)
        warn_of_round_off(noise, "the lowest frequencies")

    def modes(self, count: int, check: bool, progress: bool) -> list[tuple[float, Unknowns]]:
        """The frequencies, and the shapes of unit mass."""
        n_rigid, most = self._known.shape
        if count > most:
            raise InputError(f"this mesh and degree have only {most} modes, not {count}")
        require_room(count, most, sum(array.size for array in self._body.rest), "modes")
        self._system = self._body.system(self._shift)
        self._is_symmetric = self._system.is_symmetric
        self._search = search = Spectrum(self._respond, self._body.weighed, self._known, self._is_symmetric, True)
        with progress_bar("solves for modes", None, progress) as self._count_solves:
            wanted = count if self._near else max(count - n_rigid, 0)
            while len(search.values) < min(wanted, most - n_rigid):
                if not search.extend(wanted - len(search.values)):
                    raise SolverError(f"the eigensolver found only {len(search.values)} of {wanted} modes")
            known, (frequencies, u) = search.left, self._shapes(count)
            if check:
                self._complete(count)
            if search.left != known:
                frequencies, u = self._shapes(count)
        self._check(frequencies, u)
        return list(zip(frequencies.tolist(), u.cases(), strict=True))
