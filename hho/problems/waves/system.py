"""A sum of the mass, stiffness and damping matrices of a wave problem, condensed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...runtime.threads import run_all
from ...solvers.advice import Options
from ...solvers.direct import best_direct
from ...solvers.face_matrix import Layout
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics, timed
from ...system.cells import Unknowns
from ...system.condensed import CondensedSystem, on_first_sides
from ...system.constraints import widened
from .loading import Loading
from .medium import Medium


class Shared(NamedTuple):
    """What the systems of one run share."""

    medium: Medium
    loading: Loading
    layout: Layout
    solver: str
    statistics: Statistics
    face_solver: FaceSolver | None = None  # if they are used one after the other


def _are_definite(blocks: Floats) -> bool:
    try:
        np.linalg.cholesky(blocks)
    except np.linalg.LinAlgError:
        return False
    return True


class WaveSystem(CondensedSystem):
    """mass M + stiffness K + S + damping C; with mass = None, the same with the cells held still."""

    is_symmetric = True

    def __init__(self, shared: Shared, form: str, mass: float | None, stiffness: float, damping: float) -> None:
        medium, self._loading, layout, solver, self._statistics, face_solver = shared
        super().__init__(self._loading.boundary, layout, medium.batches)
        self._solver = face_solver or FaceSolver(layout)
        self._options = Options(best_direct() if solver == "auto" else solver, progress=False)
        if mass is not None and mass < 0 and solver == "cg":
            self._options = self._options._replace(solver=best_direct())
        size, loading = medium.components * medium.domain.cell_size, self._loading
        may_prescribe = loading.moves or loading.positions(0.0).any()

        def add(index: int) -> None:
            A, cells = medium.local_matrices(index, form, stiffness), medium.batches[index].cells
            if mass is None:
                A[:, size:, :size] = 0.0
            A[:, range(size), range(size)] += (1.0 if mass is None else mass) * medium.density[cells, None]
            if mass and mass < 0 and not _are_definite(A[:, :size, :size]):
                self.factors.leave_out(index)
                self.add(cells, A, size)
            else:
                self.add_definite(index, A, bool(may_prescribe))

        with timed(self._statistics.seconds, "assembly"):
            run_all(add, range(len(medium.batches)))
        absorbs = (damping * loading.dashpots).any(axis=(1, 2))
        self.finish(
            loading.faces[absorbs],
            widened(damping * loading.dashpots[absorbs], medium.components * medium.domain.face_size),
        )

    def count_modes_below(self) -> int | None:
        return self.count_negative(self._solver, self._options, self._statistics)

    def response(self, forces: Unknowns, prescribed: Floats | None = None) -> Unknowns:
        positions = None if prescribed is None else prescribed[self._loading.faces]
        return self.respond(forces.cells, on_first_sides(forces.faces), None, positions)

    def respond(
        self, cell_loads: Floats, sides: Floats | None, tractions: Floats | None, positions: Floats | None
    ) -> Unknowns:
        """To p loads on cells and sides, and to tractions and prescribed values on `loading.faces`.

        Those have shape (faces, size, .) for each of the loads.
        """
        faces, p, prescribed = self._loading.faces, cell_loads.shape[1], None
        sides = self.new_sides(p) if sides is None else sides
        if tractions is not None:
            sides[faces, 0] += (
                tractions.reshape(len(faces), p, sides.shape[3]) * self._domain.share.owns[faces, None, None]
            )
        if positions is not None and positions.any():
            prescribed = np.zeros_like(sides[:, 0])
            prescribed[faces] = positions.reshape(len(faces), p, -1)
        return self.solve(
            self._solver, self._options, self._statistics, cell_loads, sides, prescribed, checks_once=True
        )
