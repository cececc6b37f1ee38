"""The search for the eigenvalues of A^-1 B, for a tangent A and a second matrix B, such as a mass.

It works on rows of numbers that stand for displacements. Every rank holds them whole.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Indices
from ..errors import SolverError
from ..solvers.eigen import EigenSearch
from .cells import Unknowns, joined

_SEARCHES = 30
_BAND = 1e9  # the ratio of eigenvalues that are found together
Respond = Callable[[Floats], Unknowns]
AsRows = Callable[[Unknowns], Floats]


class Spectrum(EigenSearch):
    """respond: A^-1 B on rows. as_rows: the rows of displacements. known: the rows of those that are left out."""

    def __init__(self, respond: Respond, as_rows: AsRows, known: Floats, is_symmetric: bool, by_size: bool) -> None:
        super().__init__(lambda rows: as_rows(respond(rows)), known, is_symmetric, by_size)
        self._respond, self._as_rows = respond, as_rows

    def complete(self, bound: float, count_missing: Callable[[], int] | None = None) -> bool:
        """Find all eigenvalues beyond a bound. It fails if the search disagrees with a count of the missing ones."""
        for attempt in range(_SEARCHES):
            missing, known = count_missing() if count_missing else int(self.has_more_beyond(bound)), len(self.values)
            if missing <= 0:
                return not missing
            if not self.extend(missing + attempt):
                break
            if count_missing and np.abs(self.values[known:]).max() < bound:  # it finds the largest first
                return False
        raise SolverError(f"the eigensolver found {len(self.values)} modes, but misses others that lie among them")

    def without(self, u: Unknowns, known: Unknowns) -> Unknowns:
        """Less its part along displacements whose rows are orthonormal."""
        return u.plus(-1.0, known.combined(self._as_rows(known) @ self._as_rows(u).T))

    def symmetric_pairs(self, chosen: Indices, known: Unknowns) -> tuple[Floats, Unknowns]:
        """The inverses of some `values`, with shapes that are orthonormal, also to the known ones.

        They come from Rayleigh and Ritz's method. Its round-off is that of the largest inverse, which would swamp a
        heavy mass on a light spring. So values of very different sizes take their turns, the largest first.
        """
        from scipy.linalg import eigh

        sizes, found, count = np.abs(self.values[chosen]), np.empty(0), known.cells.shape[1]
        if sizes.max() > _BAND**2 * sizes.min():
            raise SolverError("the frequencies differ by too many digits for double precision: ask for fewer")
        for band in filter(len, (chosen[sizes * _BAND >= sizes.max()], chosen[sizes * _BAND < sizes.max()])):
            rows = self.basis[band] / self.values[band, None]
            images = self._as_rows(u := self.without(self._respond(rows), known))
            inverses, weights = eigh((images @ rows.T + rows @ images.T) / 2, images @ images.T)
            known, found = joined([known, u.combined(weights)]), np.append(found, inverses)
        order = np.argsort(found, kind="stable")
        return found[order], known.combined(np.eye(count + len(found))[:, count + order])

    def pairs(self, choose: Callable[[Floats], Indices], name: str) -> tuple[Floats, Unknowns]:
        """The same of any operator, for those that are chosen by their real parts."""
        u = self._respond(self.basis)
        values, weights = np.linalg.eig(self.basis @ self._as_rows(u).T)
        values, weights = values[chosen := choose(values.real)], weights[:, chosen]
        if (np.abs(values.imag) > 1e-2 * np.abs(values.real)).any():
            raise SolverError(f"the {name} are complex: the loads are not conservative, and the body flutters instead")
        # Round-off may split a double eigenvalue into a complex pair, whose two parts are the shapes.
        return 1 / values.real, u.combined(np.where(values.imag < 0, weights.imag, weights.real))
