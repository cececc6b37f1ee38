"""Diffusion in cells with a curved side, which has no unknowns; the cell degree is k + 1.

The full gradient takes v_T for the trace on a curved side with Neumann data, and the data g on one with Dirichlet data:

    (G v, q)_T = -(v_T, div q)_T + (v_F, q . n)_(plane faces) + (v_T or g, q . n)_(curved side).

The d dim P^k numbers (g, q . n) are treated as further, prescribed unknowns. Nitsche's penalty comes in as a reaction.
"""

from typing import NamedTuple

from .dense import ADD, LOWER, SET, backward, clear, copy, eliminate, forward, mirror, multiply
from .diffusion import Coefficients, add_reaction, finish_block, load_conductivity
from .diffusion_variants import POTENTIAL, Variant, consistency_term, project_on_gradients, weighted_mass
from .geometry import Geometry, fill_gram, gather_rows, load_shapes, scatter_rows
from .gradient import tested_gradient
from .jit import WIDTH, kernel
from .lanes import Array, sqrt
from .matrix import block, take
from .monomials import Basis
from .scatter import Target
from .stabilization import face_weights


class Curved(NamedTuple):
    """Arrays with one row for each cell of the call; n = nc + ns and e = d dim P^k."""

    volume_moments: Array  # (cells, 1, dim P^(2k+1))
    normal_moments: Array  # (cells, d, dim P^(2k+1)): of n on a Neumann side, else 0
    reaction_moments: Array  # (cells, 1, dim P^(2k+2)): of the reaction and of the side's own terms
    reconstruction: Array  # (cells, n + e, n1), filled
    lifting: Array  # (cells, n, e), filled: the form between the unknowns and the data


@kernel
def condense_cut(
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
    curved: Curved,
    rows: Array,
) -> int:
    """As `condense_diffusion`; `rows` are those of the cells in `curved`."""
    d, nk, nc = basis.dim, basis.cell.below[basis.degree + 1], factors.shape[2]
    n, e = factors.shape[1], d * nk
    for b in range(len(factors)):
        first = b * WIDTH
        shapes, pool = load_shapes(geometry, basis, cells, first, block(scratch, 0))
        kappa, pool = load_conductivity(coefficients, cells, first, pool)
        gather_rows(shapes.moments.T, curved.volume_moments, rows, first)
        normals, pool = take(pool, d, shapes.moments.rows)
        G, pool = take(pool, n + e, e)
        mass, pool = take(pool, nk, nk)
        gather_rows(normals, curved.normal_moments, rows, first)
        clear(G)
        tested_gradient(G[:n, :], shapes, basis)
        fill_gram(mass, shapes.moments, basis.product, 0)
        eliminate(mass)
        for a in range(d):
            for i in range(nk):
                G[n + a * nk + i, a * nk + i] = 1.0
                for j in range(nc):
                    G[j, a * nk + i] += normals[a, basis.product[j, i]]
            forward(G[:, a * nk : (a + 1) * nk], mass)
            backward(G[:, a * nk : (a + 1) * nk], mass)

        count, components, columns = variant.conductivity_moments.shape
        varying, pool = take(pool, components if count else 0, columns)
        M, pool = take(pool, e, e)
        system, pool = take(pool, nc - 1 + n + e, nc)
        A, pool = take(pool, n + e, n + e)
        gather_rows(varying, variant.conductivity_moments, cells, first)
        weighted_mass(M, kappa, shapes.moments, varying, basis.product)
        K, R = system[:, 1:], system[nc - 1 :, :]
        project_on_gradients(K, G, M, shapes, basis, pool)
        if variant.gradient == POTENTIAL:
            multiply(A, R[:, 1:], R[:, 1:].T, SET | LOWER)
        else:
            consistency_term(A, G, M, shapes, False, basis, pool)
        backward(R[:, 1:], K)
        multiply(R[:, :1], R[:, 1:], shapes.moments[1:nc, :], SET)
        for i in range(n + e):
            R[i, 0] = (shapes.moments[i] - R[i, 0] if i < nc else -R[i, 0]) / shapes.moments[0]
        scatter_rows(curved.reconstruction, R, rows, first)
        scatter_rows(curved.lifting, A[n:, :n].T, rows, first)

        D, pool = take(pool, n - nc, 1)
        S, pool = take(pool, n, n - nc)
        face_weights(D, shapes, kappa, coefficients.stabilization_weight)
        clear(S)
        for s in range(n - nc):
            S[nc + s, s] = root = -sqrt(D[s])
            for j in range(nc):
                S[j, s] = -root * shapes.traces[s, j]
        multiply(A[:n, :n], S, S.T, ADD | LOWER)
        mirror(A)
        local, face_block = block(factors, b), block(condensed, min(b, len(condensed) - 1))
        copy(local, A)
        copy(face_block, A[nc:, nc:])
        add_reaction(local[:nc, :], curved.reaction_moments, basis.product, rows, first, pool)
        broken = finish_block(local, face_block, target, geometry.incidence, cells, first, work)
        if broken >= 0:
            return broken
    return -1
