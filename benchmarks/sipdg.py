"""The symmetric interior-penalty discontinuous Galerkin method, on the kernels and the solver of HHO.

With T the traces of a cell's monomials in the orthonormal face basis, B those of their normal derivatives,
sigma = penalty / h_F and Z = B / 2 - sigma T / 2 (B - sigma T / 2 on the boundary),

    A_11 = K - sum_F (Z^T T + T^T Z),        A_12 = Z_1^T T_2 + T_1^T Z_2.
"""

from collections.abc import Callable

import numpy as np
from hho.kernels.dense import LOWER, SET, SUBTRACT, clear, copy, mirror, multiply
from hho.kernels.geometry import Geometry, cell_in_lane, load_shapes
from hho.kernels.jit import WIDTH, kernel
from hho.kernels.matrix import block, take
from hho.kernels.monomials import Basis, basis
from hho.kernels.reconstruction import neumann_problem

import hho
from hho.arrays import Array, Floats, offsets_of
from hho.runtime.threads import run_spans, scratch
from hho.solvers.direct import direct_solver
from hho.solvers.face_matrix import BlockRows
from hho.solvers.statistics import Statistics, timed
from hho.space.data import Data
from hho.space.discretization import Discretization
from hho.space.field import CellPolynomial

PENALTY = 50.0


@kernel
def _cell_blocks(geometry: Geometry, tables: Basis, cells: Array, sides: Array, matrix: BlockRows, work: Array) -> None:
    """The diagonal blocks, and sides[face, side] = [T; Z], of shape (2 nf, n)."""
    offsets, faces, face_cells = geometry.incidence
    nf, n, d = sides.shape[2] // 2, sides.shape[3], tables.dim
    for first in range(0, len(cells), WIDTH):
        shapes, pool = load_shapes(geometry, tables, cells, first, block(work, 0))
        T, m = shapes.traces, shapes.normals.rows
        identity, pool = take(pool, d, d)
        clear(identity)
        for a in range(d):
            identity[a, a] = 1.0
        system, pool = neumann_problem(shapes, identity, tables, pool)
        A, pool = take(pool, n, n)
        Z, pool = take(pool, T.rows, n)
        share, pool = take(pool, m, 1)
        for lane in range(WIDTH):
            for f in range(m):
                share[f, 0, lane] = (
                    0.5 if face_cells[faces[offsets[cell_in_lane(cells, first, lane)] + f], 1] >= 0 else 1.0
                )
        for s in range(T.rows):
            penalty = -0.5 * PENALTY / shapes.lengths[s % m]
            Z[s, 0] = penalty * T[s, 0]
            for j in range(1, n):
                Z[s, j] = share[s % m] * system[n - 1 + s, j - 1] + penalty * T[s, j]
        clear(A)
        copy(A[1:, 1:], system)
        multiply(A, Z.T, T, SUBTRACT | LOWER)
        multiply(A, T.T, Z, SUBTRACT | LOWER)
        mirror(A)
        for lane in range(min(WIDTH, len(cells) - first)):
            cell = cells[first + lane]
            for i in range(n):
                for j in range(n):
                    matrix.blocks[matrix.offsets[cell], i, j] = A[i, j, lane]
            for f in range(m):
                face = faces[offsets[cell] + f]
                side = sides[face, int(face_cells[face, 0] != cell)]
                for r in range(nf):
                    for j in range(n):
                        side[r, j], side[nf + r, j] = T[r * m + f, j, lane], Z[r * m + f, j, lane]


@kernel
def _face_blocks(sides: Array, faces: Array, row_sides: Array, places: Array, blocks: Array, work: Array) -> None:
    """blocks[places] = the coupling across `faces`, with the rows of the cell on row_sides."""
    _, _, depth, n = sides.shape
    left, pool = take(block(work, 0), n, depth)
    right, pool = take(pool, n, depth)
    A, pool = take(pool, n, n)
    for first in range(0, len(faces), WIDTH):
        for lane in range(WIDTH):
            i = min(first + lane, len(faces) - 1)
            for r in range(depth):
                own = sides[faces[i], row_sides[i], r]
                other = sides[faces[i], 1 - row_sides[i], (r + depth // 2) % depth]
                for j in range(n):
                    left[j, r, lane], right[j, r, lane] = own[j], other[j]
        multiply(A, left, right.T, SET)
        for lane in range(min(WIDTH, len(faces) - first)):
            for i in range(n):
                for j in range(n):
                    blocks[places[first + lane], i, j] = A[i, j, lane]


def _assemble(domain: Discretization) -> BlockRows:
    mesh, n, nf = domain.mesh, domain.cell_size, domain.face_size
    inside = np.flatnonzero(mesh.face_cells[:, 1] >= 0)
    pairs = np.sort(mesh.face_cells[inside], axis=1)
    order = np.lexsort(pairs.T[::-1])
    inside, pairs = inside[order], pairs[order]
    if (np.diff(pairs, axis=0) == 0).all(axis=1).any():
        raise hho.InputError("this SIP-DG needs cells that share at most one face")
    offsets = offsets_of(1 + np.bincount(pairs[:, 0], minlength=mesh.n_cells))
    matrix = BlockRows(offsets, np.empty(offsets[-1], dtype=np.int64), np.empty((offsets[-1], n, n)))
    places = np.arange(len(inside)) + pairs[:, 0] + 1
    matrix.columns[offsets[:-1]], matrix.columns[places] = np.arange(mesh.n_cells), pairs[:, 1]

    # The tables of HHO one degree lower reconstruct in our cell space; only the face basis is richer.
    geometry = domain.geometry._replace(face_tables=np.ascontiguousarray(domain.geometry.face_tables[:, :nf]))
    tables, sides = basis(mesh.dim, domain.degree - 1, domain.degree), np.empty((mesh.n_faces, 2, 2 * nf, n))
    domain.for_batches(
        lambda _, batch: _cell_blocks(geometry, tables, batch.cells, sides, matrix, domain.scratch(batch))
    )
    row_sides = (mesh.face_cells[inside, 0] != pairs[:, 0]).astype(np.int64)
    run_spans(
        lambda i, j: _face_blocks(
            sides, inside[i:j], row_sides[i:j], places[i:j], matrix.blocks, scratch(n * (n + 4 * nf))
        ),
        len(inside),
        512,
    )
    return matrix


class Solution:
    """Of -Laplace u = source with u = 0 on the boundary, in polynomials of `degree` >= 1."""

    def __init__(self, mesh: hho.Mesh, degree: int, source: Callable[[Floats], Floats], load_degree: int) -> None:
        self.statistics = Statistics()
        seconds, solver = self.statistics.seconds, direct_solver()
        with timed(seconds, "assembly"):
            self._domain = domain = Discretization(mesh, degree, degree, face_lengths=True)
            self.matrix = _assemble(domain)
        with timed(seconds, "load"):
            load = domain.cells.moments(None, lambda samples: source(samples.x), 1, degree, load_degree)
        solver.factor(self.matrix, seconds)
        with timed(seconds, "solve"):
            self._values = solver.solve(load.reshape(1, -1)).reshape(load.shape)
        solver.report(self.statistics)
        self.n_dofs = load.size

    def error(self, exact: Callable[[Floats], Floats]) -> float:
        domain = self._domain
        return CellPolynomial(domain, self._values, domain.degree).distance(
            Data(exact, "u", domain.mesh), 2 * domain.degree + 4
        )

    def cell_error(self, exact: Callable[[Floats], Floats], quadrature_degree: int) -> float:
        domain = self._domain
        projection = domain.project_on_cells(lambda samples: exact(samples.x), 1, domain.degree, quadrature_degree)
        return CellPolynomial(domain, self._values - projection, domain.degree).distance(None, 2 * domain.degree)
