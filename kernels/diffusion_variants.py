"""Diffusion with any gradient and a conductivity that may vary in a cell, through explicit operators.

    a(v, w) = (kappa E v, E w)_T + s(v, w)

E is the full or the Raviart-Thomas gradient (which needs no s), or, for POTENTIAL, the kappa-weighted projection
of the full gradient on grad P^(k+1). That is grad R for a constant kappa, and unlike grad R it keeps the rates
when kappa varies. The stabilization uses the mean of kappa.
"""

from typing import NamedTuple

from .dense import ADD, LOWER, SET, clear, copy, eliminate, mirror, multiply
from .diffusion import Coefficients, add_reaction, finish_block, load_conductivity
from .geometry import Geometry, Shapes, fill_gram, gather_rows, load_shapes
from .gradient import full_gradient, monomial_gradients, raviart_thomas_gradient
from .jit import WIDTH, inner, kernel
from .lanes import Array
from .matrix import Matrix, block, take
from .monomials import Basis
from .reconstruction import reconstruct, take_jumps
from .scatter import Target
from .stabilization import face_weights, top_traces

POTENTIAL, FULL, RAVIART_THOMAS = 0, 1, 2


class Variant(NamedTuple):
    gradient: int
    volume_moments: Array  # (n_cells, 1, dim P^(2k+2)) for Raviart-Thomas; else empty
    conductivity_moments: Array  # (n_cells, d d, dim P^(2 degree of E)); empty if constant in each cell


class Operators(NamedTuple):
    """Arrays (blocks, nc + ns, columns, WIDTH), with one row for each local unknown."""

    reconstruction: Array  # n1 columns
    gradient: Array  # d ng columns, as in `gradient`
    consistency: Array
    stabilization: Array


@inner
def weighted_mass(M: Matrix, kappa: Matrix, moments: Matrix, varying: Matrix, product: Array) -> None:
    """M (d ng, d ng) = (kappa_ab m_i, m_j), from the moments of a `varying` kappa if it has rows."""
    d = kappa.rows
    ng = M.rows // d
    for a in range(d):
        for b in range(d):
            part = M[a * ng : (a + 1) * ng, b * ng : (b + 1) * ng]
            if varying.rows == 0:
                for i in range(ng):
                    for j in range(ng):
                        part[i, j] = kappa[a, b] * moments[product[i, j]]
            else:
                fill_gram(part, varying[a * d + b :, :].T, product, 0)


@inner
def project_on_gradients(system: Matrix, G: Matrix, M: Matrix, shapes: Shapes, basis: Basis, pool: Matrix) -> None:
    """system (nr + n, nr) = [L; G M D^T L^-T], where D holds the gradients of nr monomials and L L^T = D M D^T."""
    nr = system.columns
    D, pool = take(pool, nr + 1, G.columns)
    tested, pool = take(pool, nr, G.columns)
    monomial_gradients(D, shapes, basis)
    multiply(tested, D[1:, :], M.T, SET)
    multiply(system[:nr, :], D[1:, :], tested.T, SET | LOWER)
    multiply(system[nr:, :], G, tested.T, SET)
    eliminate(system)


@inner
def consistency_term(
    A: Matrix, G: Matrix, M: Matrix, shapes: Shapes, project: bool, basis: Basis, pool: Matrix
) -> None:
    """A = G M G^T, after the M-orthogonal projection of G on grad P^(k+1) if asked."""
    if project:
        nr = shapes.traces.columns - 1
        system, pool = take(pool, nr + G.rows, nr)
        project_on_gradients(system, G, M, shapes, basis, pool)
        multiply(A, system[nr:, :], system[nr:, :].T, SET | LOWER)
    else:
        tested, pool = take(pool, G.rows, G.columns)
        multiply(tested, G, M.T, SET)
        multiply(A, tested, G.T, SET | LOWER)
    mirror(A)


@inner
def _reconstruct_and_stabilize(
    R: Matrix, A: Matrix, shapes: Shapes, kappa: Matrix, weight: float, basis: Basis, pool: Matrix
) -> None:
    """R (n, n1), and A (n, n) = S D S^T."""
    n, ns = R.rows, shapes.traces.rows
    nc = n - ns
    unknowns, pool = take(pool, n, n)
    clear(unknowns)
    for i in range(n):
        unknowns[i, i] = 1.0
    take_jumps(unknowns, shapes)
    reconstruct(R, unknowns, shapes, kappa, basis, pool)
    S, pool = take(pool, n, ns)
    for i in range(n):
        for s in range(ns):
            S[i, s] = -unknowns[i, nc + s]
    if nc < R.columns:
        W, pool = take(pool, ns, R.columns - nc)
        top_traces(W, shapes, basis, pool)
        multiply(S, R[:, nc:], W.T, ADD)
    D, pool = take(pool, ns, 1)
    weighted = unknowns[:, :ns]
    face_weights(D, shapes, kappa, weight)
    for i in range(n):
        for s in range(ns):
            weighted[i, s] = D[s] * S[i, s]
    multiply(A, weighted, S.T, SET | LOWER)
    mirror(A)


@kernel
def condense_variant(
    geometry: Geometry,
    basis: Basis,
    coefficients: Coefficients,
    cells: Array,
    factors: Array,
    condensed: Array,
    target: Target,
    scratch: Array,
    work: Array,
    variant: Variant,
    operators: Operators,
) -> int:
    """As `condense_diffusion`; the operators of each block are kept too, unless they have a single block."""
    for b in range(len(factors)):
        first, kept = b * WIDTH, min(b, len(operators.gradient) - 1)
        R, G = block(operators.reconstruction, kept), block(operators.gradient, kept)
        consistency, stabilization = block(operators.consistency, kept), block(operators.stabilization, kept)
        shapes, pool = load_shapes(geometry, basis, cells, first, block(scratch, 0))
        kappa, pool = load_conductivity(coefficients, cells, first, pool)
        moments, weight = shapes.moments, coefficients.stabilization_weight
        if variant.gradient == RAVIART_THOMAS:
            moments, pool = take(pool, variant.volume_moments.shape[2], 1)
            gather_rows(moments.T, variant.volume_moments, cells, first)
            raviart_thomas_gradient(G, shapes, moments, basis, pool)
            weight = 0.0
        else:
            full_gradient(G, shapes, basis, pool)
        _reconstruct_and_stabilize(R, stabilization, shapes, kappa, weight, basis, pool)

        count, rows, columns = variant.conductivity_moments.shape
        varying, pool = take(pool, rows if count else 0, columns)
        M, pool = take(pool, G.columns, G.columns)
        gather_rows(varying, variant.conductivity_moments, cells, first)
        weighted_mass(M, kappa, moments, varying, basis.product)
        consistency_term(consistency, G, M, shapes, variant.gradient == POTENTIAL, basis, pool)

        A, pool = take(pool, G.rows, G.rows)
        for i in range(A.rows):
            for j in range(A.rows):
                A[i, j] = consistency[i, j] + stabilization[i, j]
        local, face_block = block(factors, b), block(condensed, min(b, len(condensed) - 1))
        nc = local.columns
        copy(local, A)
        copy(face_block, A[nc:, nc:])
        add_reaction(local[:nc, :], coefficients.reaction_moments, basis.product, cells, first, pool)
        broken = finish_block(local, face_block, target, geometry.incidence, cells, first, work)
        if broken >= 0:
            return broken
    return -1
