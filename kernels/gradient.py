"""Gradient reconstructions: (G v, q)_T = -(v_T, div q)_T + (v_F, q . n)_dT for all q in P^k(T)^d or RT^k(T).

G has one row for each of the nc + ns local unknowns. Column b ng + i is the coefficient of m_i in component b,
with ng = dim P^k, or dim P^(k+1) for Raviart-Thomas.
"""

from math import pi

from .dense import SET, SUBTRACT, backward, clear, copy, eliminate, forward, multiply
from .frames import GRADIENTS
from .geometry import Shapes, fill_gram
from .jit import inner
from .matrix import Matrix, take
from .monomials import Basis


@inner
def monomial_gradients(D: Matrix, shapes: Shapes, basis: Basis) -> None:
    """Row j of D (n, d ng) is grad m_j, in the columns of G."""
    d = basis.dim
    ng = D.columns // d
    clear(D)
    for j in range(1, D.rows):
        for a in range(d):
            for b in range(d if basis.cell.powers[j, a] else 0):
                D[j, b * ng + basis.cell.lowered[j, a]] += basis.cell.powers[j, a] * shapes.frame[GRADIENTS + a, b]


@inner
def tested_monomials(X: Matrix, shapes: Shapes, basis: Basis) -> None:
    """Row j of X is (grad m_j, q)_T for q = m_i e_b, and in any further columns for (x - centre) m_i of degree k."""
    d, low, nk = basis.dim, basis.cell.below[basis.degree], basis.cell.below[basis.degree + 1]
    clear(X)
    for j in range(1, X.rows):
        for a in range(d):
            for b in range(d if basis.cell.powers[j, a] else 0):
                slope = basis.cell.powers[j, a] * shapes.frame[GRADIENTS + a, b]
                for i in range(nk):
                    X[j, b * nk + i] += slope * shapes.moments[basis.product[basis.cell.lowered[j, a], i]]
        for i in range(X.columns - d * nk):
            X[j, d * nk + i] = basis.halves[j, 2] * shapes.moments[basis.product[j, low + i]]


@inner
def _tested_when_curved(H: Matrix, shapes: Shapes, basis: Basis) -> None:
    nc = H.rows - shapes.traces.rows
    tested_monomials(H[:nc, :], shapes, basis)
    copy(H[nc:, :], shapes.fluxes)
    multiply(H[:nc, :], shapes.traces[:, :nc].T, H[nc:, :], SUBTRACT)


@inner
def tested_gradient(H: Matrix, shapes: Shapes, basis: Basis) -> None:
    """H (nc + ns, d nk): the right-hand side for q = m_i e_b."""
    if shapes.fluxes.rows:
        _tested_when_curved(H, shapes, basis)
        return
    traces, d, m = shapes.traces, basis.dim, shapes.normals.rows
    nc, nk = H.rows - traces.rows, H.columns // d
    clear(H[:nc, :])
    for b in range(d):
        for i in range(nk):
            for a in range(d):
                slope = basis.cell.powers[i, a] * shapes.frame[GRADIENTS + a, b]
                for j in range(nc if basis.cell.powers[i, a] else 0):
                    H[j, b * nk + i] -= slope * shapes.moments[basis.product[j, basis.cell.lowered[i, a]]]
        for s in range(traces.rows):
            normal = shapes.normals[s % m, b]
            for i in range(nk):
                H[nc + s, b * nk + i] = normal * traces[s, i]


@inner
def full_gradient(G: Matrix, shapes: Shapes, basis: Basis, pool: Matrix) -> None:
    """G in P^k(T)^d: each component needs only the scalar mass matrix."""
    nk = G.columns // basis.dim
    mass, pool = take(pool, nk, nk)
    fill_gram(mass, shapes.moments, basis.product, 0)
    eliminate(mass)
    tested_gradient(G, shapes, basis)
    for b in range(basis.dim):
        forward(G[:, b * nk : (b + 1) * nk], mass)
        backward(G[:, b * nk : (b + 1) * nk], mass)


@inner
def hoop_strain(Z: Matrix, shapes: Shapes, basis: Basis, pool: Matrix) -> None:
    """Z (nc, nk) takes the radial cell unknowns to the projection of v_T / r on P^k, with the weight 2 pi r.

    So tr G + Z is the projection of the true divergence, which keeps a body of revolution from locking.
    """
    mass, pool = take(pool, Z.columns, Z.columns)
    fill_gram(mass, shapes.moments, basis.product, 0)
    eliminate(mass)
    for j in range(Z.rows):
        for i in range(Z.columns):
            Z[j, i] = 2 * pi * shapes.plane_moments[basis.product[j, i]]
    forward(Z, mass)
    backward(Z, mass)


@inner
def raviart_thomas_gradient(G: Matrix, shapes: Shapes, moments: Matrix, basis: Basis, pool: Matrix) -> None:
    """G in RT^k(T) = P^k(T)^d + (x - centre) {m_i of degree k}, given `moments` up to degree 2k + 2."""
    traces, d, k, m = shapes.traces, basis.dim, basis.degree, shapes.normals.rows
    low, nk, n1 = basis.cell.below[k], basis.cell.below[k + 1], traces.columns
    nc, size = G.rows - traces.rows, d * nk + nk - low
    fields, pool = take(pool, size, d * n1)  # the basis of RT^k, in the columns of G
    tested, pool = take(pool, size, d * n1)
    mass, pool = take(pool, n1, n1)
    system, pool = take(pool, size + G.rows, size)
    H = system[size:, :]
    tested_gradient(H[:, : d * nk], shapes, basis)
    clear(fields)
    for b in range(d):
        for i in range(nk):
            fields[b * nk + i, b * n1 + i] = 1.0
    for i in range(low, nk):
        extra = d * nk + i - low
        for a in range(d):
            for b in range(d):
                fields[extra, b * n1 + basis.product[i, 1 + a]] = shapes.frame[GRADIENTS + d + a, b]
        for j in range(nc):
            H[j, extra] = -(d + k) * shapes.moments[basis.product[i, j]]
        for s in range(traces.rows):
            H[nc + s, extra] = shapes.heights[s % m] * traces[s, i]
    if shapes.fluxes.rows:
        _tested_when_curved(H, shapes, basis)
    fill_gram(mass, moments, basis.product, 0)
    for b in range(d):
        multiply(tested[:, b * n1 : (b + 1) * n1], fields[:, b * n1 : (b + 1) * n1], mass, SET)
    multiply(system[:size, :], tested, fields.T, SET)
    eliminate(system)
    backward(H, system)
    multiply(G, H, fields, SET)
