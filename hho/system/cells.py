"""The cell side of static condensation: loads in, cell unknowns out.

In the kernels' order, a cell's local unknowns are its own, and then function r of component a on its face f at
(a nf + r) m + f.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from ..kernels.condensation import condense_loads, recover
from ..kernels.elimination import apply_blocks, eliminate_cells
from ..kernels.geometry import Incidence
from ..kernels.lanes import block_count, empty_lanes
from ..kernels.rotation import Rotations
from ..kernels.scatter import Target
from ..runtime.threads import scratch
from ..space.discretization import Batch, Discretization, allocate

_NONE, _NO_SIDES = np.empty((0, 1, 1)), np.empty((0, 2, 1, 1))


class Unknowns(NamedTuple):
    """Values or forces of p cases, by component: (n_cells, p, c nc) and (n_faces, p, c nf)."""

    cells: Floats
    faces: Floats

    def plus(self, factor: complex, other: Unknowns) -> Unknowns:
        return Unknowns(self.cells + factor * other.cells, self.faces + factor * other.faces)

    def dot(self, other: Unknowns) -> float:
        return float(sum(np.einsum("ijk,ijk", mine, theirs) for mine, theirs in zip(self, other, strict=True)))

    def combined(self, weights: Floats) -> Unknowns:
        """A case for each column of the weights (p, q)."""
        return Unknowns(weights.T @ self.cells, weights.T @ self.faces)

    def cases(self) -> list[Unknowns]:
        return [
            Unknowns(self.cells[:, i : i + 1].copy(), self.faces[:, i : i + 1].copy())
            for i in range(self.cells.shape[1])
        ]

    def local(self, cells: Indices, faces: Indices) -> Floats:
        """Of the first case, in the kernels' order: (n, N), for cells (n,) with the faces (n, m)."""
        return np.hstack([self.cells[cells, 0], on_faces(self.faces, faces)])


def joined(parts: list[Unknowns]) -> Unknowns:
    """With the cases of all of them."""
    return Unknowns(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)))


def zeros(domain: Discretization, components: int, n_faces: int | None = None) -> Unknowns:
    faces = np.zeros((n_faces or domain.mesh.n_faces, 1, components * domain.face_size))
    return Unknowns(np.zeros((domain.mesh.n_cells, 1, components * domain.cell_size)), faces)


def on_faces(values: Floats, faces: Indices) -> Floats:
    """From face values (n_faces, 1, c nf) to the kernels' order, for cells with the faces (cells, m)."""
    return values[faces, 0].swapaxes(1, 2).reshape(len(faces), -1)


def by_face(local: Floats, faces: Indices) -> Floats:
    """From the kernels' order to (cells, m, c nf)."""
    return local.reshape(len(faces), -1, faces.shape[1]).swapaxes(1, 2)


def places_by_component(c: int, nc: int, ns: int) -> Indices:
    """(c, nc + ns): where the unknowns of each component, in the cell and on its faces, lie in the kernels' order."""
    return np.hstack([np.arange(c * nc).reshape(c, nc), c * nc + np.arange(c * ns).reshape(c, ns)])


class CellFactors:
    """Of symmetric matrices, by batch, as `kernels.condensation` describes them. The kernel of a form fills them."""

    def __init__(self, domain: Discretization, batches: list[Batch], components: int) -> None:
        self._domain, self.batches, self._components = domain, batches, components
        self.arrays = allocate(batches, lambda b: (components * domain.local_size(b), components * domain.cell_size))

    def _run(self, kernel: object, loads: Floats, *arrays: Floats) -> None:
        domain = self._domain

        def run(index: int, batch: Batch) -> None:
            work = domain.scratch(batch, loads.shape[1], self._components)
            kernel(self.arrays[index], domain.incidence, batch.cells, loads, *arrays, work)  # type: ignore[operator]

        domain.for_batches(run, self.batches)

    def condense(self, loads: Floats, sides: Floats) -> None:
        """sides -= A_FT A_TT^-1 loads."""
        if loads.any():
            self._run(condense_loads, loads, sides)

    def recover(self, loads: Floats, face_values: Floats, out: Floats) -> None:
        """out = A_TT^-1 (loads - A_TF face_values)."""
        self._run(recover, loads, face_values, out)

    def leave_out(self, index: int) -> None:
        """Give a batch the factors of an identity without coupling, as an `Elimination` stands in for it."""
        self.arrays[index][:] = np.eye(*self.arrays[index].shape[1:3])[:, :, None]

    def count_negative(self) -> int:
        """The negative eigenvalues of the cell blocks."""
        pivots = (
            np.einsum("biil->bli", array[:, : array.shape[2]]).reshape(-1, array.shape[2]) for array in self.arrays
        )
        return sum(int((own[: len(batch.cells)] < 0).sum()) for own, batch in zip(pivots, self.batches, strict=True))

    def is_definite(self) -> bool:
        """Whether all cell blocks are positive definite."""
        return all((np.einsum("biil->bil", factors[:, : factors.shape[2]]) > 0).all() for factors in self.arrays)


class Elimination:
    """Of any matrices A (cells, N, N) of cells with equally many faces; see `kernels.elimination`."""

    def __init__(
        self,
        A: Floats,
        order: Indices,
        size: int,
        cells: Indices,
        incidence: Incidence,
        target: Target,
        rotations: Rotations,
    ) -> None:
        self._cells, self._incidence, self._size, N = cells, incidence, size, len(order)
        self._blocks, work = empty_lanes(block_count(len(cells)), N, N), np.empty(2 * N + 16, dtype=np.int64)
        arguments = incidence, cells, self._blocks, target, rotations, scratch(5 * N * N + 64), work
        broken, skewness = eliminate_cells(np.require(A, float, ("C", "W")), order, size, *arguments)
        self.broken = None if broken < 0 else int(cells[broken])
        """A cell whose matrix is not finite, or whose own block is singular."""
        self.is_symmetric = skewness < 1e-24

    def apply(self, loads: Floats, face_values: Floats | None, out: Floats = _NONE, sides: Floats = _NO_SIDES) -> None:
        """out = the cell unknowns for these loads and face values, and sides -= their forces on the faces."""
        work = scratch(2 * loads.shape[1] * self._blocks.shape[1])
        given = _NONE if face_values is None else face_values
        apply_blocks(self._blocks, self._incidence, self._cells, loads, given, out, sides, work)

    def count_negative(self) -> int:
        """Of symmetric matrices: the eigenvalues of the cell blocks that are not positive."""
        blocks = np.moveaxis(self._blocks[:, : self._size, : self._size], 3, 1).reshape(-1, self._size, self._size)
        return int((~(np.linalg.eigvalsh(blocks[: len(self._cells)]) > 0)).sum())

    def is_definite(self) -> bool:
        return not self.count_negative()
