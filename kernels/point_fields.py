"""Fields at the quadrature points of a block of cells, and their moments against the reconstructed gradient.

A tensor field has nine rows, 3 a + b, and a column for each point. A linear function of the gradient has 9 nk entries:
(3 a + b) nk + i multiplies the coefficient of m_i in H_ab. In a body of revolution H_33 is the hoop strain.
"""

from .dense import ADD, SET, backward, clear, eliminate, forward, multiply
from .jit import inlined, inner
from .lanes import Array
from .matrix import Matrix, block, strided, take
from .monomials import Basis

Rule = tuple[Array, Array]
"""The cell coordinates (d, blocks, nq, WIDTH) of the points, and their weights (1, blocks, nq, WIDTH)."""


@inlined
def field(array: Array, index: int, nq: int) -> Matrix:
    """Block `index` of an array (rows, columns, blocks nq, WIDTH), as (rows columns, nq)."""
    return strided(block(array, 0), index * nq, array.shape[0] * array.shape[1], nq, array.shape[2], 1)


@inner
def fill_monomials(values: Matrix, xi: Array, index: int, basis: Basis) -> None:
    """values (n, nq) = the first n monomials at the points xi (d, blocks, nq, WIDTH) of a block."""
    for q in range(values.columns):
        values[0, q] = 1.0
    for i in range(1, values.rows):
        parent, coordinate = basis.cell.parent[i, 0], block(xi, basis.cell.parent[i, 1])
        for q in range(values.columns):
            values[i, q] = values[parent, q] * coordinate[index, q]


@inner
def scale_columns(out: Matrix, A: Matrix, factors: Matrix) -> None:
    """out = A diag(factors), for one row of factors."""
    for i in range(out.rows):
        for q in range(out.columns):
            out[i, q] = A[i, q] * factors[0, q]


@inner
def projector(rule: Rule, index: int, basis: Basis, pool: Matrix) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """The monomials of P^k at the points; the same times the weights; the dual functions; and the rest of the pool.

    Each is (nk, nq). The projection of values f on P^k, with the rule's inner product, has the coefficients dual f.
    """
    nk, nq = basis.cell.below[basis.degree + 1], rule[1].shape[2]
    values, pool = take(pool, nk, nq)
    weighted, pool = take(pool, nk, nq)
    dual, pool = take(pool, nk, nq)
    mass, _ = take(pool, nk, nk)
    fill_monomials(values, rule[0], index, basis)
    scale_columns(weighted, values, block(rule[1], 0)[index:, :])
    scale_columns(dual, values, block(rule[1], 0)[index:, :])
    multiply(mass, weighted, values.T, SET)
    eliminate(mass)
    forward(dual.T, mass)
    backward(dual.T, mass)
    return values, weighted, dual, pool


@inner
def project(f: Matrix, values: Matrix, dual: Matrix, pool: Matrix) -> None:
    """The rows of f (., nq) become their projections on P^k."""
    coefficients, _ = take(pool, f.rows, dual.rows)
    multiply(coefficients, f, dual.T, SET)
    multiply(f, coefficients, values, SET)


@inner
def tensor_moments(out: Matrix, tests: Matrix, tensor: Matrix, values: Matrix, pool: Matrix) -> None:
    """Row l of out (., 9 nk) is the function H -> sum_q tests[l, q] tensor(q) : H(q)."""
    nk = values.rows
    scaled, _ = take(pool, nk, values.columns)
    for r in range(9):
        scale_columns(scaled, values, tensor[r:, :])
        multiply(out[:, r * nk : (r + 1) * nk], tests, scaled.T, SET)


@inner
def on_unknowns(out: Matrix, functions: Matrix, G: Matrix, Z: Matrix, basis: Basis) -> None:
    """From functions (., 9 nk) of the gradient to those (., N) of the local unknowns, in the kernels' order."""
    d, nk, nc = basis.dim, functions.columns // 9, basis.cell.below[basis.cell_degree + 1]
    ns = G.rows - nc
    clear(out)
    for a in range(d):
        own = functions[:, 3 * a * nk : (3 * a + d) * nk]
        multiply(out[:, a * nc : (a + 1) * nc], own, G[:nc, :].T, ADD)
        multiply(out[:, d * nc + a * ns : d * nc + (a + 1) * ns], own, G[nc:, :].T, ADD)
    if Z.rows:
        multiply(out[:, :nc], functions[:, 8 * nk :], Z.T, ADD)
