"""The condensed system, through which every problem goes: local matrices in, and all unknowns out.

    local matrices -> condense -> scatter -> apply the conditions -> solve -> recover

A form whose kernel does the first three in one pass writes to `outputs`. All others call `add`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Floats, Indices
from ..errors import SolverError
from ..kernels.elimination import condense_definite
from ..kernels.lanes import pack
from ..kernels.rotation import Rotations
from ..kernels.scatter import Target
from ..runtime.memory import require_memory
from ..runtime.threads import run_all
from ..solvers.advice import Options
from ..solvers.coarse_spaces import FaceAxes, coarse_space
from ..solvers.cost import Outlook
from ..solvers.face_matrix import FaceMatrix, Layout, System
from ..solvers.face_solver import FaceSolver
from ..solvers.multilevel import CoarseSpace
from ..solvers.statistics import Statistics, timed
from ..solvers.volumes import Volumes
from ..space.discretization import Batch
from .cells import CellFactors, Elimination, Unknowns
from .constraints import Constraints


class SingularCellError(SolverError):
    """A local matrix cannot be condensed."""

    cell = -1


class CondensedSystem:
    """The matrix of the free face unknowns, and what the cells keep to condense loads and recover their unknowns.

    batches: those whose symmetric matrices a kernel or `add_definite` will condense.
    iterations: that conjugate gradients should take; infinite if they should not be tried.
    is_rough: whether the coefficients jump so much that continuous functions are a poor coarse space.
    condense_again: gives a batch's condensed matrices, if its kernel keeps none and values are to be prescribed.
    """

    def __init__(
        self,
        constraints: Constraints,
        layout: Layout,
        batches: Sequence[Batch] = (),
        iterations: float = np.inf,
        is_rough: bool = False,
        condense_again: Callable[[Batch], Floats] | None = None,
    ) -> None:
        self._constraints, self._domain, self._condense_again = constraints, constraints.domain, condense_again
        self._iterations, self._is_rough, self._has_been_checked = iterations, is_rough, False
        domain, c = self._domain, constraints.components
        in_cells = sum(len(batch.cells) * c**2 * domain.local_size(batch) * domain.cell_size for batch in batches)
        require_memory(8 * (layout.n_values + in_cells), f"assembling the system of {layout.n_dofs:,} unknowns")
        self.matrix, self.factors = FaceMatrix(layout), CellFactors(self._domain, list(batches), constraints.components)
        self._eliminations: list[Elimination] = []
        self._kept: list[tuple[Batch, Floats]] = []
        self._face_blocks: list[tuple[Indices, Floats]] = []
        self.volumes: Callable[[], Volumes | None] = lambda: None
        """For the iterative solvers, if the cells hardly change their volume."""

    def outputs(self, index: int) -> tuple[Floats, Target, Rotations]:
        """What the kernel of batches[index] fills."""
        return self.factors.arrays[index], self.matrix.target, self._constraints.rotations

    def add_definite(self, index: int, A: Floats, may_prescribe: bool) -> None:
        """The positive definite matrices (cells, N, N) of batches[index], in the kernels' order."""
        domain, batch, blocks = self._domain, self.factors.batches[index], pack(A)
        work = domain.scratch(batch, 0, self._constraints.components), np.empty(2 * A.shape[1], dtype=np.int64)
        condense_definite(blocks, domain.incidence, batch.cells, *self.outputs(index), *work)
        if may_prescribe and self._constraints.is_near[batch.cells].any():
            size = self.factors.arrays[index].shape[2]
            self._kept.append((batch, np.ascontiguousarray(blocks[:, size:, size:])))

    def add(self, cells: Indices, A: Floats, size: int, order: Indices | None = None) -> None:
        """Any matrices (cells, N, N), of which `size` unknowns are the cell's. Any thread may call it.

        Unknown i in the kernels' order is their unknown order[i], or is absent if that is -1.
        """
        order, matrix = np.arange(A.shape[1]) if order is None else order, self.matrix
        kept = Elimination(A, order, size, cells, matrix.layout.incidence, matrix.target, self._constraints.rotations)
        if kept.broken is not None:
            error = SingularCellError(
                f"the local matrix of {self._domain.share.name_cell(kept.broken)} "
                "is not finite, or is singular in the unknowns of the cell"
            )
            error.cell = kept.broken
            raise error
        self._eliminations.append(kept)

    def finish(self, faces: Indices | None = None, blocks: Floats | None = None) -> None:
        """After all cells, and on all ranks. Symmetric blocks (faces, c nf, c nf) are added on distinct faces."""
        self.matrix.is_symmetric = not self._domain.ranks.any(not all(e.is_symmetric for e in self._eliminations))
        if faces is not None and blocks is not None:
            self.add_face_blocks(faces, blocks)

    def add_face_blocks(self, faces: Indices, blocks: Floats) -> None:
        if len(faces):
            self._face_blocks.append((faces, blocks))
            self.matrix.add_face_blocks(faces, self._constraints.turned_blocks(faces, blocks))

    def outlook(self) -> Outlook:
        return Outlook(self._domain.shape.separator, self._iterations)

    def coarse_space(self, layout: Layout) -> CoarseSpace:
        constraints = self._constraints
        axes = FaceAxes(constraints.rotations, constraints.stand_ins, constraints.hubs)
        return coarse_space(self._domain, layout, constraints.components, axes, self._is_rough)

    def has_definite_cells(self) -> bool:
        parts: list[CellFactors | Elimination] = [self.factors, *self._eliminations]
        return not self._domain.ranks.any(not all(part.is_definite() for part in parts))

    def count_negative(self, solver: FaceSolver, options: Options, statistics: Statistics) -> int | None:
        """The negative eigenvalues of a symmetric system are those of the cell blocks and those left on the faces."""
        on_faces = solver.count_negative(self.matrix, self, options, statistics)
        in_cells = self.factors.count_negative() + sum(part.count_negative() for part in self._eliminations)
        return None if on_faces is None else on_faces + self._domain.ranks.sum(in_cells)

    @cached_property
    def _near_fixed_faces(self) -> list[tuple[Batch, Floats]]:
        if self._condense_again is None:
            return self._kept
        batches = self._domain.batches_of(np.flatnonzero(self._constraints.is_near))
        return list(zip(batches, run_all(self._condense_again, batches), strict=True))

    def new_sides(self, cases: int = 1) -> Floats:
        """Zero loads (faces, 2, cases, c nf) on both sides of all faces."""
        return np.zeros((len(self.matrix.layout.kind_of), 2, cases, self.matrix.layout.free.shape[1]))

    def _condense(self, cell_loads: Floats, face_values: Floats | None, sides: Floats) -> Floats:
        """sides -= the forces on the faces of cells that are in balance with their loads."""
        self.factors.condense(cell_loads, sides)
        run_all(lambda part: part.apply(cell_loads, face_values, sides=sides), self._eliminations)
        if face_values is not None:
            run_all(lambda item: self._domain.subtract_condensed(*item, face_values, sides), self._near_fixed_faces)
        return sides

    def face_forces(self, cell_loads: Floats, face_values: Floats) -> Floats:
        """The equilibrated forces (faces, 2, p, c nf) on the cells that were given to `add`."""
        return -self._condense(cell_loads, face_values, self.new_sides(cell_loads.shape[1]))

    def rhs(self, cell_loads: Floats, sides: Floats, prescribed: Floats | None = None) -> Floats:
        """(p, n_dofs), for loads on the cells and on the sides of faces, which are overwritten.

        prescribed: face values that are 0 along the free axes.
        """
        prescribed = prescribed if prescribed is not None and prescribed.any() else None
        self._condense(cell_loads, prescribed, sides)
        loads = sides[:, 0] + sides[:, 1]
        for faces, blocks in self._face_blocks if prescribed is not None else ():
            loads[faces] -= prescribed[faces] @ blocks  # type: ignore[index]
        return self.matrix.layout.gather(self._constraints.turn(loads))

    def public(self, cell_loads: Floats, sides: Floats, prescribed: Floats | None = None) -> System:
        return System(self.matrix, self.rhs(cell_loads, sides, prescribed)[0])

    def solve(
        self,
        solver: FaceSolver,
        options: Options,
        statistics: Statistics,
        cell_loads: Floats,
        sides: Floats,
        prescribed: Floats | None = None,
        checks_once: bool = False,
    ) -> Unknowns:
        """For the arguments of `rhs`. With `checks_once`, factors that have passed one check are trusted."""
        with timed(statistics.seconds, "load"):
            rhs = self.rhs(cell_loads, sides, prescribed)
        if self._has_been_checked:
            with timed(statistics.seconds, "solve"):
                x = solver.solve_again(rhs)
        else:
            x = solver.solve(self.matrix, rhs, self, options, statistics)
            self._has_been_checked = checks_once and options.solver in ("pardiso", "scipy") and bool(rhs.any())
        with timed(statistics.seconds, "recovery"):
            return self.recover(x, cell_loads, prescribed)

    def recover(self, x: Floats, cell_loads: Floats, prescribed: Floats | None = None) -> Unknowns:
        """All unknowns, from the free ones."""
        layout = self.matrix.layout
        u = Unknowns(np.empty_like(cell_loads), np.zeros((len(layout.kind_of), len(x), layout.free.shape[1])))
        layout.add(u.faces, x)
        self._constraints.turn(u.faces, back=True)
        if prescribed is not None:
            u.faces[:] += prescribed
        self.factors.recover(cell_loads, u.faces, u.cells)
        run_all(lambda part: part.apply(cell_loads, u.faces, out=u.cells), self._eliminations)
        return u


def on_first_sides(face_loads: Floats) -> Floats:
    """Loads (faces, p, c nf) as `sides`."""
    sides = np.zeros((len(face_loads), 2, *face_loads.shape[1:]))
    sides[:, 0] = face_loads
    return sides
