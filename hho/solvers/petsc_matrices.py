"""PETSc's distributed matrices, as sums of those that the ranks have assembled from their own cells."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array, Floats, Indices, offsets_of
from ..kernels.sweeps import PADDING
from ..runtime.libraries import PETSc
from ..runtime.ranks import Entities
from .face_matrix import BlockRows, FaceMatrix, Layout, scale_for
from .multilevel import CoarseSpace
from .volumes import Volumes


def _integers(array: Array) -> Array:
    return np.ascontiguousarray(array, dtype=PETSc.IntType)


class Numbering:
    """PETSc's numbers of entities with `block` unknowns each, in which those of one owner are consecutive."""

    def __init__(self, entities: Entities, block: int) -> None:
        self.ranks, _, self.is_owned = entities
        self.block, self.halo, self.count = block, entities.halo(), int(self.is_owned.sum())
        self.comm = PETSc.COMM_WORLD if self.ranks.size > 1 else PETSc.COMM_SELF
        counts = self.ranks.sum(self.count * (np.arange(self.ranks.size) == self.ranks.rank))
        first, self.total = offsets_of(counts)[self.ranks.rank], block * int(counts.sum())
        self.numbers = self.halo.spread(np.cumsum(self.is_owned) + (first - 1.0)).astype(np.int64)
        self.sizes = block * self.count, self.total

    def unknowns(self) -> Indices:
        return (self.block * self.numbers[:, None] + np.arange(self.block)).ravel()

    def vector(self, values: Floats) -> Any:
        """On the memory of the values of the owned unknowns."""
        return PETSc.Vec().createWithArray(values, self.sizes, self.block, self.comm)

    def sum_at_owners(self, parts: Floats) -> Floats:
        """From each rank's part (p, held unknowns) of some vectors, their owned unknowns."""
        by_entity = np.array(parts.reshape(len(parts), len(self.numbers), self.block).swapaxes(0, 1), order="C")
        owned = self.halo.add(by_entity)[self.is_owned].swapaxes(0, 1)
        return np.ascontiguousarray(owned).reshape(len(parts), self.sizes[0])

    def from_owners(self, owned: Floats) -> Floats:
        """From the owned unknowns (p, .) of some vectors, all that this rank holds."""
        by_entity = np.empty((len(self.numbers), len(owned), self.block))
        by_entity[self.is_owned] = owned.reshape(len(owned), self.count, self.block).swapaxes(0, 1)
        return self.halo.spread(by_entity).swapaxes(0, 1).reshape(len(owned), len(self.numbers) * self.block)


def _from_entries(rows: Numbering, columns: Numbering, i: Indices, j: Indices, values: Floats) -> Any:
    """An AIJ matrix; entries that meet are added."""
    matrix, count = PETSc.Mat().create(rows.comm), 0 if rows.ranks.is_idle else len(values)
    rows.ranks.meet()
    matrix.setSizes((rows.sizes, columns.sizes), (rows.block, columns.block))
    matrix.setType("aij")
    matrix.setPreallocationCOO(_integers(i[:count]), _integers(j[:count]))
    matrix.setValuesCOO(values[:count])
    return matrix


class BlockMatrix:
    """The face matrix in PETSc's block format, with every node padded to the block size.

    PETSc takes any pivot below 2e-14 for 0. So `mat` is the matrix times `factor`, which brings its least row near 1.
    """

    scales: Floats
    factor: float

    def __init__(self, layout: Layout) -> None:
        self.nodes = nodes = Numbering(layout.nodes, layout.block_size)
        offsets, neighbours = layout.pattern.offsets, layout.pattern.neighbours
        # A copy's blocks go to its owner, where they may be on the diagonal part or off it.
        owned = np.diff(offsets_of(nodes.is_owned[neighbours])[offsets])
        counts = np.where(nodes.is_owned, [owned, np.diff(offsets) - owned], np.diff(offsets))
        inside, outside = nodes.halo.add(np.array(counts.T, float, order="C"))[nodes.is_owned].T
        others = nodes.total // nodes.block - nodes.count
        nonzeros = _integers(np.minimum(inside, nodes.count)), _integers(np.minimum(outside, others))
        self.mat = PETSc.Mat().createBAIJ(
            (nodes.sizes,) * 2, nodes.block, nonzeros if nodes.count else 0, comm=nodes.comm
        )
        # The default depends on the rank's own counts, and ranks that differ in it hang in the assembly.
        self.mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self.mat.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, True)

    def fill(self, matrix: FaceMatrix, volumes: Volumes | None) -> BlockRows:
        """With `volumes`, the matrix is their A. It returns this rank's blocks of `mat`."""
        nodes, sizes = self.nodes, matrix.row_sizes()
        least = nodes.ranks.min(float(sizes.min(where=sizes > 0, initial=np.inf)))
        own, self.factor = matrix.scaled_blocks(False, least)[0], float(scale_for(least)) ** 2
        if volumes is not None and not volumes.is_constraint:
            _take_penalty(own, volumes, self.factor)
        rows, columns = np.repeat(nodes.numbers, np.diff(own.offsets)), nodes.numbers[own.columns]
        nodes.ranks.meet()
        self.mat.zeroEntries()
        if len(rows) and not nodes.ranks.is_idle:
            blocks = own.blocks.reshape(len(rows), -1)
            self.mat.setValuesBlockedRCV(_integers(rows)[:, None], _integers(columns)[:, None], blocks, addv=True)
        self.mat.assemble()
        diagonal = np.empty(nodes.sizes[0])
        self.mat.getDiagonal(nodes.vector(diagonal))
        self.scales = np.sqrt(np.maximum(np.abs(diagonal) / self.factor, np.finfo(float).tiny))
        return own

    def residual(self, x: Floats, rhs: Floats) -> Floats:
        products = np.empty_like(x)
        self.nodes.ranks.meet()
        for vector, product in zip(x, products, strict=True):
            self.mat.mult(self.nodes.vector(vector), self.nodes.vector(product))
        return rhs - products / self.factor


class CoarseLevel:
    """The prolongation P from a coarse space, and P^T A P as the sum of the ranks' own products.

    If the space is quadratic, `injection` takes its linear functions to it. The `modes` are of those.
    """

    def __init__(self, space: CoarseSpace, nodes: Numbering) -> None:
        from scipy.sparse import bsr_array

        self.unknowns = self.linear = coarse = Numbering(space.entities, width := space.block)
        offsets, columns, values = space.prolongation
        values = values[:-PADDING].reshape(len(columns), width, nodes.block)
        values = values * scale_for(nodes.ranks.max(float(np.abs(values).max(initial=0.0))) ** 2)  # it has units too
        self._used = np.union1d(np.flatnonzero(values.any(axis=(0, 1))), [0])  # coarse functions are of low degree
        shape = len(nodes.numbers) * len(self._used), width * len(coarse.numbers)
        blocks = np.ascontiguousarray(values[:, :, self._used].swapaxes(1, 2))
        self._own = bsr_array((blocks, columns, offsets), shape=shape, blocksize=blocks.shape[1:])
        node_of = np.repeat(np.arange(len(nodes.numbers)), np.diff(offsets))
        entries, axes, places = chosen = np.nonzero(nodes.is_owned[node_of, None, None] & (values != 0))
        rows = nodes.block * nodes.numbers[node_of[entries]] + places
        self.prolongation = _from_entries(
            nodes, coarse, rows, width * coarse.numbers[columns[entries]] + axes, values[chosen]
        )
        self.injection, self.is_factored = None, space.is_factored
        if space.is_linear is not None:
            self.linear = Numbering(space.entities.take(np.flatnonzero(space.is_linear)), width)
            rows = coarse.unknowns()[np.repeat(space.is_linear & coarse.is_owned, width)]
            below = self.linear.unknowns()[np.repeat(self.linear.is_owned, width)]
            self.injection = _from_entries(coarse, self.linear, rows, below, np.ones(len(rows)))
        owned_modes = space.smooth_modes[np.repeat(self.linear.is_owned, width)]
        self.modes = [self.linear.vector(mode.copy()) for mode in owned_modes.T]

    def prolonged(self, mode: Any, out: Any) -> None:
        if self.injection is not None:
            self.injection.mult(mode, mode := self.injection.createVecLeft())
        self.prolongation.mult(mode, out)

    def matrix(self, own: BlockRows) -> Any:
        from scipy.sparse import bsr_array

        P, used, coarse = self._own, self._used, self.unknowns
        blocks = own.blocks[:, used[:, None], used]
        A = bsr_array((blocks, own.columns, own.offsets), shape=(P.shape[0],) * 2, blocksize=(len(used),) * 2)
        product, numbers = (P.T @ (A @ P)).tocoo(), coarse.unknowns()
        rows, columns = (np.append(numbers[index], numbers) for index in (product.row, product.col))
        matrix = _from_entries(coarse, coarse, rows, columns, np.append(product.data, np.zeros(len(numbers))))
        diagonal = np.empty(coarse.sizes[0])
        matrix.getDiagonal(coarse.vector(diagonal))
        # Some coarse functions, or sums of them, may vanish on all faces.
        shift = np.where(diagonal != 0, 1e-12 * diagonal, coarse.ranks.max(np.abs(diagonal).max(initial=0.0)))
        matrix.setDiagonal(coarse.vector(shift), addv=True)
        return matrix


def _take_penalty(own: BlockRows, volumes: Volumes, factor: float) -> None:
    """Subtract so many times B^T C^-1 B from the blocks of a matrix."""
    from scipy.sparse import bsr_array

    offsets, columns, values = volumes.penalty()
    count, size = len(own.offsets) - 1, own.blocks.shape[1]
    B = bsr_array(
        (values[:-PADDING].reshape(-1, size, 1), columns, offsets), (count * size, volumes.count), blocksize=(size, 1)
    )
    product = B @ B.T
    keys = [
        count * np.repeat(np.arange(count), np.diff(starts)) + at
        for starts, at in (own[:2], (product.indptr, product.indices))
    ]
    own.blocks[np.searchsorted(keys[0], keys[1])] -= factor * product.data
