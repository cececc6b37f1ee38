"""The global system on face unknowns: which are free, their numbering, and the sparse matrix."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Floats, Indices, Mask, offsets_of
from ..kernels.geometry import Incidence
from ..kernels.pattern import (
    Pattern,
    copy_blocks,
    fill_indices,
    find_diagonal,
    find_neighbours,
    number_nodes,
    subtract_product,
)
from ..kernels.scatter import Target
from ..mesh.rows import NO_INDICES
from ..runtime.memory import require_memory
from ..runtime.ranks import ALONE, Entities
from ..runtime.threads import run_spans

_NO_INTEGERS = np.empty(0, dtype=np.int32)


class BlockRows(NamedTuple):
    """Square blocks by rows, with sorted columns; of a symmetric matrix, those on and above the diagonal."""

    offsets: Indices
    columns: Indices
    blocks: Floats  # (count, size, size)


def scale_for(sizes: Floats | float) -> Floats:
    """A power of 2 near 1 / sqrt(size), by which numbers are multiplied without rounding. It is 1 for a size of 0."""
    return np.ldexp(1.0, -(np.frexp(sizes)[1] // 2))


class Layout:
    """The numbering of the free unknowns, and the pattern that couples those of one cell.

    Face f is of kind kind_of[f], and its unknown r is free if free[kind, r]. A face with free unknowns is a node.
    `tied` names faces, and for each the one whose node it shares.
    Among several ranks, `faces` says which this one has, and all but `block_size` and `n_whole` is of those alone.
    """

    def __init__(
        self,
        incidence: Incidence,
        order: Indices,
        kind_of: Array,
        free: Mask,
        faces: Entities | None = None,
        tied: tuple[Indices, Indices] = (NO_INDICES, NO_INDICES),
    ) -> None:
        self.incidence, self.kind_of, self.free = incidence, kind_of.astype(np.int8), free
        self.slots = np.where(free, np.cumsum(free, axis=1) - 1, -1)
        is_free = free.any(axis=1).take(self.kind_of)
        is_follower = (tied[0] != tied[1]) & is_free[tied[0]]
        self.followers = tied[0][is_follower]
        is_free[self.followers] = False
        self.node_of = np.full(len(kind_of), -1, dtype=np.int32)
        self.face_of = np.empty(np.count_nonzero(is_free), dtype=np.int64)
        number_nodes(incidence, order, is_free, self.node_of, self.face_of)
        self.node_of[self.followers] = self.node_of[tied[1][is_follower]]
        self.sizes = free.sum(axis=1).take(self.kind_of.take(self.face_of))
        self.nodes = faces.take(self.face_of) if faces else Entities(ALONE, self.face_of, self.sizes > 0)
        self.n_nodes, self.block_size = len(self.sizes), self.nodes.ranks.max(int(self.sizes.max(initial=0)))
        self.n_whole = self.nodes.ranks.sum(int(self.sizes.sum(where=self.nodes.is_owned)))
        self.pattern = self._tied_pattern(incidence) if len(self.followers) else self._find_pattern(incidence)
        self.n_dofs, self.n_values = int(self.pattern.starts[-1]), int(self.pattern.value_offsets[-1])
        self._is_whole = self.n_dofs == self.n_nodes * free.shape[1]

    def _find_pattern(self, incidence: Incidence) -> Pattern:
        most = 2 * int(np.diff(incidence.offsets).max(initial=0)) + 16  # the excess keeps threads off one cache line
        offsets, value_offsets = np.zeros((2, self.n_nodes + 1), dtype=np.int64)
        widths = np.empty(self.n_nodes, dtype=np.int64)
        pattern = Pattern(offsets_of(self.sizes), offsets, _NO_INTEGERS, _NO_INTEGERS, widths, value_offsets)

        def visit(start: int, stop: int) -> None:
            find_neighbours(incidence, self.node_of, self.face_of, pattern, start, stop, np.empty(most, dtype=np.int32))

        run_spans(visit, self.n_nodes)
        np.cumsum(offsets, out=offsets)
        neighbours, columns = np.empty((2, offsets[-1]), dtype=np.int32)
        pattern = pattern._replace(neighbours=neighbours, columns=columns)
        run_spans(visit, self.n_nodes)
        np.cumsum(widths * self.sizes, out=value_offsets[1:])
        return pattern

    def _tied_pattern(self, incidence: Incidence) -> Pattern:
        """Where a node may have any number of cells."""
        from scipy.sparse import csr_array

        nodes = self.node_of[incidence.faces]
        cells = np.repeat(np.arange(len(incidence.offsets) - 1), np.diff(incidence.offsets))[nodes >= 0]
        of_cells = csr_array((np.ones(len(cells), bool), (nodes[nodes >= 0], cells)))
        coupled = (of_cells @ of_cells.T).tocsr().sorted_indices()
        offsets, neighbours = coupled.indptr.astype(np.int64), coupled.indices.astype(np.int32)
        ends = offsets_of(self.sizes[neighbours])
        columns, widths = ends[:-1] - np.repeat(ends[offsets[:-1]], np.diff(offsets)), np.diff(ends[offsets])
        starts, value_offsets = offsets_of(self.sizes), offsets_of(widths * self.sizes)
        return Pattern(starts, offsets, neighbours, columns.astype(np.int32), widths, value_offsets)

    @cached_property
    def _free_entries(self) -> Mask:
        return self.free[self.kind_of[self.face_of]].ravel()

    @cached_property
    def diagonal(self) -> Indices:
        """Each node's own place in pattern.neighbours."""
        places = np.empty(self.n_nodes, dtype=np.int64)
        find_diagonal(self.pattern, places)
        return places

    @property
    def diagonal_starts(self) -> Indices:
        """Where each node's diagonal block begins in the values."""
        return self.pattern.value_offsets[:-1] + self.pattern.columns[self.diagonal]

    def gather(self, face_values: Floats) -> Floats:
        """The free unknowns (p, n_dofs) among face_values (n_faces, p, nf)."""
        _, p, nf = face_values.shape
        by_node = face_values.take(self.face_of, axis=0)
        np.add.at(by_node, self.node_of[self.followers], face_values[self.followers])
        vectors = by_node.swapaxes(0, 1).reshape(p, self.n_nodes * nf)
        return np.ascontiguousarray(vectors if self._is_whole else vectors[:, self._free_entries])

    def add(self, face_values: Floats, vectors: Floats) -> None:
        """The reverse of `gather`, added to face_values."""
        _, p, nf = face_values.shape
        whole = vectors
        if not self._is_whole:
            whole = np.zeros((p, self.n_nodes * nf))
            whole[:, self._free_entries] = vectors
        by_node = whole.reshape(p, self.n_nodes, nf).swapaxes(0, 1)
        face_values[self.face_of] += by_node
        face_values[self.followers] += by_node[self.node_of[self.followers]]

    def move_free_forward(self, values: Floats, faces: Indices) -> None:
        """Of values (n, p, nf) on these faces, put the free ones first and zeros after them, as in a padded node."""
        kinds = self.kind_of[faces]
        for kind in np.flatnonzero(~np.all(self.free, axis=1)):
            free, chosen = self.free[kind], kinds == kind
            values[chosen] = (values[chosen] * free)[:, :, np.argsort(~free, kind="stable")]

    def padded(self, vectors: Floats) -> Floats:
        """Vectors (p, n_dofs) with every node filled up to the block size with zeros."""
        if self.n_dofs == self.n_nodes * self.block_size:
            return vectors
        out = np.zeros((len(vectors), self.n_nodes, self.block_size))
        out[:, np.arange(self.block_size) < self.sizes[:, None]] = vectors
        return out.reshape(len(vectors), self.n_nodes * self.block_size)

    def unpadded(self, vectors: Floats) -> Floats:
        if self.n_dofs == self.n_nodes * self.block_size:
            return vectors
        return np.ascontiguousarray(vectors[:, (np.arange(self.block_size) < self.sizes[:, None]).ravel()])


class FaceMatrix:
    """Values in a layout. They are undefined until every cell has been scattered to `target`."""

    is_symmetric = True
    is_saddle = False
    """Whether it is known to be indefinite."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.values = layout, np.empty(layout.n_values)
        states = np.zeros(layout.n_nodes, dtype=np.int8)
        self.target = Target(layout.pattern, layout.node_of, layout.kind_of, layout.slots, states, self.values)

    def add_face_blocks(self, faces: Indices, blocks: Floats) -> None:
        """Add blocks (faces, nf, nf) to the diagonal; prescribed unknowns are skipped."""
        layout = self.layout
        nodes, slots = layout.node_of[faces], layout.slots[layout.kind_of[faces]]
        if layout.n_nodes:
            rows = layout.diagonal_starts[nodes, None] + slots * layout.pattern.widths[nodes, None]
            free = (slots[:, :, None] >= 0) & (slots[:, None] >= 0)
            np.add.at(self.values, (rows[:, :, None] + slots[:, None])[free], blocks[free])

    def diagonal(self) -> Floats:
        layout, step = self.layout, self.layout.pattern.widths + 1
        firsts = np.repeat(layout.diagonal_starts - layout.pattern.starts[:-1] * step, layout.sizes)
        return self.values[firsts + np.arange(layout.n_dofs) * np.repeat(step, layout.sizes)]

    @cached_property
    def scales(self) -> Floats:
        """sqrt |diagonal| of the finished matrix, which makes its unknowns comparable."""
        return np.sqrt(np.maximum(np.abs(self.diagonal()), np.finfo(float).tiny))

    def row_sizes(self) -> Floats:
        """The largest entry of each row, in size."""
        layout, widths = self.layout, self.layout.pattern.widths
        if not layout.n_dofs:
            return np.zeros(0)
        starts = offsets_of(np.repeat(widths, layout.sizes))[:-1]
        return np.maximum(np.maximum.reduceat(self.values, starts), -np.minimum.reduceat(self.values, starts))

    def residual(self, x: Floats, rhs: Floats) -> Floats:
        """rhs - A x, for arrays (p, n_dofs)."""
        pattern, out = self.layout.pattern, rhs.copy()
        widest = int(pattern.widths.max(initial=0)) + 16

        def subtract(start: int, stop: int) -> None:
            for vector, result in zip(x, out, strict=True):
                subtract_product(pattern, self.values, vector, result, start, stop, np.empty(widest))

        run_spans(subtract, self.layout.n_nodes, 1 + 2**18 // (widest * self.layout.block_size + 1))
        return out

    def blocks(self, upper: bool) -> BlockRows:
        """A copy of the matrix or of its upper triangle, with every node padded to the block size."""
        layout, pattern = self.layout, self.layout.pattern
        offsets = offsets_of(pattern.offsets[1:] - layout.diagonal) if upper else pattern.offsets
        require_memory(8 * offsets[-1] * layout.block_size**2, "copying the matrix for the direct solver")
        copy = BlockRows(offsets, np.empty(offsets[-1], np.int64), np.empty((offsets[-1], *[layout.block_size] * 2)))
        run_spans(lambda start, stop: copy_blocks(pattern, self.values, *copy, start, stop), layout.n_nodes)
        return copy

    def scaled_blocks(self, upper: bool, sizes: Floats | float) -> tuple[BlockRows, Floats]:
        """The `blocks` of D A D, whose padding is still the identity, and the padded diagonal of D.

        D is `scale_for` the sizes of the rows.
        """
        layout, copy = self.layout, self.blocks(upper)
        scales = layout.padded(np.broadcast_to(scale_for(sizes), (1, layout.n_dofs)))[0]
        by_node = np.where(scales > 0, scales, 1.0).reshape(layout.n_nodes, layout.block_size)

        def scale(start: int, stop: int) -> None:
            own = slice(copy.offsets[start], copy.offsets[stop])
            rows = np.repeat(by_node[start:stop], np.diff(copy.offsets[start : stop + 1]), axis=0)
            copy.blocks[own] *= np.einsum("ni,nj->nij", rows, by_node[copy.columns[own]])

        run_spans(scale, layout.n_nodes, 1 + 2**15 // (layout.block_size**2 + 1))
        return copy, by_node.ravel()

    def to_scipy(self) -> Any:
        """A CSR array that shares the values."""
        from scipy.sparse import csr_array

        layout = self.layout
        kind = np.int32 if layout.n_values < 2**31 else np.int64
        require_memory(kind().itemsize * layout.n_values, "indexing the matrix")
        indptr, indices = np.empty(layout.n_dofs + 1, dtype=kind), np.empty(layout.n_values, dtype=kind)
        indptr[-1] = layout.n_values
        run_spans(lambda start, stop: fill_indices(layout.pattern, start, stop, indptr, indices), layout.n_nodes, 4096)
        matrix = csr_array((self.values, indices, indptr), shape=(layout.n_dofs,) * 2, copy=False)
        matrix.has_canonical_format = True
        return matrix


class System:
    """The condensed linear system on the free face unknowns: `matrix @ x = rhs`.

    >>> system = heat.assemble()
    >>> x = np.linalg.solve(system.matrix.toarray(), system.rhs)
    """

    def __init__(self, matrix: FaceMatrix, rhs: Floats) -> None:
        self._matrix = matrix
        self.rhs = rhs
        """The right-hand side, of shape (n_dofs,), with prescribed values moved into it."""

    @cached_property
    def matrix(self) -> Any:
        """The whole matrix, as a SciPy CSR array of its own: changing it does not change the problem."""
        return self._matrix.to_scipy()

    @property
    def faces(self) -> Indices:
        """The face of each unknown. Those of a face are consecutive, and follow `Space.face_basis`."""
        return np.repeat(self._matrix.layout.face_of, self._matrix.layout.sizes)
