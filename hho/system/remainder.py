"""A small, unsymmetric part D of a tangent, beside the symmetric part S that the solvers take.

GMRES solves (I + D S^-1) y = f, and u = S^-1 y. So Cholesky's factors and the multilevel solvers serve as they are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import NotPositiveDefiniteError
from ..kernels.condensation import apply_local
from ..kernels.solid import Forces
from ..runtime.threads import run_all
from ..space.discretization import Batch, Discretization
from .cells import Unknowns

_MOST_STEPS = 120
_ROUGHEST = 1e-2  # the tolerance of a solve with S

Solve = Callable[[Unknowns, float], Unknowns]
"""With S, for some forces and to some tolerance."""
Measure = Callable[[Unknowns], Floats]
"""From forces to this rank's part of a vector whose length is their size."""


class Krylov(NamedTuple):
    solution: Unknowns
    hessenberg: Floats  # (steps + 1, steps)


class Remainder:
    """The local forces of some cells, and the local matrices of D. Any thread may add to it.

    excess: the part of those forces that D is expected to take back in the next correction.
    """

    def __init__(self, domain: Discretization, forces: Forces, excess: Forces) -> None:
        self._domain, self.forces, self.excess = domain, forces, excess
        forces.cells[:] = excess.cells[:] = 0.0
        self._parts: list[tuple[Batch, Floats]] = []

    def add(self, batch: Batch, matrices: Floats) -> None:
        """They have the shape (blocks, N, N, WIDTH)."""
        self._parts.append((batch, matrices))

    def times(self, u: Unknowns) -> Unknowns:
        """D u. A batch may have several parts."""
        domain, out = self._domain, Unknowns(np.zeros_like(u.cells), np.zeros_like(u.faces))
        remaining = self._parts
        while remaining:
            distinct = {int(part[0].cells[0]): part for part in remaining}
            remaining = [part for part in remaining if distinct[int(part[0].cells[0])] is not part]
            found = np.zeros_like(u.cells), np.zeros((len(u.faces), 2, *u.faces.shape[1:]))

            def apply(part: tuple[Batch, Floats], found: tuple[Floats, Floats] = found) -> None:
                work = domain.scratch(part[0], 0, domain.mesh.dim)
                apply_local(part[1], domain.incidence, part[0].cells, (u.cells, u.faces), found, work)

            run_all(apply, list(distinct.values()))
            out = out.plus(1.0, Unknowns(found[0], -found[1][:, 0] - found[1][:, 1]))
        return out

    def solve(self, forces: Unknowns, solve: Solve, measure: Measure, tolerance: float, inner: float) -> Krylov:
        """The first solve with S has the tolerance `inner`. Later ones weigh less, and may be rougher."""
        ranks, measured, left = self._domain.ranks, measure(forces), 1.0
        hessenberg = np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
        if not (size := ranks.sum(float(np.einsum("i,i", measured, measured))) ** 0.5):
            return Krylov(solve(forces, inner), hessenberg[:1, :0])
        basis, solved = [(Unknowns(forces.cells / size, forces.faces / size), measured / size)], []
        for j in range(_MOST_STEPS):
            solved.append(solve(basis[j][0], max(inner, min(inner / left, _ROUGHEST))))
            vector = self.times(solved[j])
            measured, hessenberg[j, j] = measure(vector), 1.0
            for i, (other, its_measure) in enumerate(basis):
                hessenberg[i, j] += (share := ranks.sum(float(np.einsum("i,i", its_measure, measured))))
                vector, measured = vector.plus(-share, other), measured - share * its_measure
            hessenberg[j + 1, j] = length = ranks.sum(float(np.einsum("i,i", measured, measured))) ** 0.5
            if not np.isfinite(length):
                break
            H, first = hessenberg[: j + 2, : j + 1], np.eye(j + 2)[0]
            weights = np.linalg.lstsq(H, first, rcond=None)[0]
            if (left := float(np.linalg.norm(H @ weights - first))) <= tolerance:
                u = Unknowns(np.zeros_like(forces.cells), np.zeros_like(forces.faces))
                for weight, part in zip(size * weights, solved, strict=True):
                    u = u.plus(weight, part)
                return Krylov(u, H)
            if not length:
                break
            basis.append((Unknowns(vector.cells / length, vector.faces / length), measured / length))
        raise NotPositiveDefiniteError(
            f"GMRES reduced the unbalance of the unsymmetric tangent only by {left:.1e} in {len(solved)} steps"
        )

    def correct(self, unbalance: Unknowns, solve: Solve, measure: Measure, tolerance: float, inner: float) -> Unknowns:
        """For the unbalance that goes with the `forces`.

        An iterate's error of volume makes a huge false pressure. A first solve leaves out its part in these forces, so
        that the tolerance is relative to what is truly left.
        """
        excess = Unknowns(self.excess.cells, -self.excess.sides.sum(axis=1))
        first = solve(unbalance.plus(1.0, excess), inner)
        rest = self.solve(self.times(first).plus(1.0, excess), solve, measure, tolerance, inner)
        return first.plus(-1.0, rest.solution)


def may_have_negative_eigenvalue(hessenberg: Floats) -> bool:
    """Of I + D S^-1. GMRES reduces a random load along such an eigenvector only by a root of its polynomial."""
    if not hessenberg.size:
        return False
    inverse_roots = np.linalg.eigvals(np.linalg.lstsq(hessenberg, np.eye(*hessenberg.shape), rcond=None)[0])
    return bool((inverse_roots.real <= 0).any())
