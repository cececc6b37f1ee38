"""A nearly incompressible law at finite strain, with the change of volume projected on P^k in each cell.

J = det F has a higher degree than F, and keeping it at 1 at every point would lock the cell. So the law sees
F' = alpha F, with alpha^3 = J' / J and J' = Pi_k J: the three-field form of Simo, Taylor and Pister (1985).
With the energy E(F, J') = Psi(F'), W = F^-T, and the law's own stress P' and tangent A,

    P = E_F + p cof F,    E_F = alpha P' - tau W,    tau = P' : F' / 3,    p = Pi_k (tau / J').

With g = (A : F' + P') / 3, the same g* for the transpose of A, and h = g : F' / 3, the derivatives are

    E_FF = alpha^2 A - alpha (g x W + W x g*) + h W x W + tau W_il W_kj,
    E_FJ = (alpha g - h W) / J',    E_JF = (alpha g* - h W) / J',    E_JJ = (h - tau) / J'^2.

`coupling` (1, 28, points, WIDTH) holds cof F, E_FJ, E_JF and E_JJ.
"""

from .dense import ADD, SET, copy, multiply
from .jit import inner, kernel
from .lanes import Array, Lanes, splat
from .laws.points import Points, at_point, cofactors, expm1, log1p, volume_change
from .matrix import Matrix, block, strided, take
from .monomials import Basis
from .point_fields import Rule, field, on_unknowns, project, projector, scale_columns, tensor_moments

COUPLING_SIZE = 28


@inner
def deformation(F: Matrix, C: Matrix, H: Matrix, size: int) -> Lanes:
    """Fill F and C = cof F, of the leading `size` rows and columns of H alone, and return det F. C is 0 beyond them."""
    for i in range(3):
        for j in range(3):
            F[i, j] = H[i, j] * int(i < size and j < size) + int(i == j)
    cofactors(C, F)
    C[2, 2] *= int(size == 3)
    return F[0, 0] * C[0, 0] + F[0, 1] * C[0, 1] + F[0, 2] * C[0, 2]


@kernel
def even_out(rule: Rule, basis: Basis, gradient: Array, seen: Array, stretches: Array, scratch: Array) -> None:
    """From H = F - I, fill seen = F' - I and the stretches alpha (1, 1, points, WIDTH)."""
    nq = rule[1].shape[2]
    for index in range(rule[1].shape[1]):
        values, _, dual, pool = projector(rule, index, basis, block(scratch, 0))
        changes, pool = take(pool, 2, nq)
        work, pool = take(pool, 3, 3)
        for q in range(nq):
            changes[0, q] = changes[1, q] = volume_change(at_point(gradient, index * nq + q), work)
        project(changes[1:, :], values, dual, pool)
        for q in range(nq):
            growth = expm1(log1p((changes[1, q] - changes[0, q]) / (1 + changes[0, q]), work) * (1 / 3), work)
            H, out = at_point(gradient, index * nq + q), at_point(seen, index * nq + q)
            at_point(stretches, index * nq + q)[0] = 1 + growth
            for i in range(3):
                for j in range(3):
                    out[i, j] = H[i, j] + growth * (H[i, j] + int(i == j))


@inner
def _part_at_point(P: Matrix, A: Matrix, H: Matrix, alpha: Lanes, coupling: Matrix, pool: Matrix) -> Lanes:
    """P and A become E_F and E_FF. Returns tau / J'."""
    F, pool = take(pool, 3, 3)
    W, pool = take(pool, 3, 3)
    g, pool = take(pool, 2, 9)
    J, seen, flat = deformation(F, W, H, 3), strided(F, 0, 1, 9, 1, 1), strided(W, 0, 9, 1, 1, 1)
    inverse, per_volume, tau, h = 1 / J, 1 / (alpha * alpha * alpha * J), splat(0.0), splat(0.0)
    for r in range(9):
        coupling[0, r] = flat[r]
        flat[r] *= inverse
        seen[0, r] *= alpha * (1 / 3)
    multiply(g[:1, :], seen, A.T, SET)
    multiply(g[1:, :], seen, A, SET)
    for r in range(9):
        g[0, r] += P[r // 3, r % 3] * (1 / 3)
        g[1, r] += P[r // 3, r % 3] * (1 / 3)
        tau, h = tau + P[r // 3, r % 3] * seen[0, r], h + g[0, r] * seen[0, r]
    for r in range(9):
        P[r // 3, r % 3] = alpha * P[r // 3, r % 3] - tau * flat[r]
        right, left = alpha * g[0, r] - h * flat[r], alpha * g[1, r] - h * flat[r]
        coupling[0, 9 + r], coupling[0, 18 + r] = right * per_volume, left * per_volume
        for s in range(9):
            crossed = tau * W[r // 3, s % 3] * W[s // 3, r % 3]
            A[r, s] = alpha * (alpha * A[r, s] - flat[r] * g[1, s]) - right * flat[s] + crossed
    coupling[0, 27] = (h - tau) * per_volume * per_volume
    return tau * per_volume


@kernel
def part_pressure(
    rule: Rule, basis: Basis, law: Points, stretches: Array, coupling: Array, pressures: Array, scratch: Array
) -> None:
    """The law's stress and tangent at F' become E_F and E_FF; its gradient is H. `pressures` get p at the points."""
    nq = rule[1].shape[2]
    for index in range(rule[1].shape[1]):
        values, _, dual, pool = projector(rule, index, basis, block(scratch, 0))
        for point in range(index * nq, (index + 1) * nq):
            P, A, H = at_point(law.stress, point), at_point(law.tangent, point), at_point(law.gradient, point)
            alpha = at_point(stretches, point)[0]
            at_point(pressures, point)[0] = _part_at_point(P, A, H, alpha, at_point(coupling, point), pool)
        project(field(pressures, index, nq), values, dual, pool)


@inner
def volume_rates(coupling: Matrix, values: Matrix, dual: Matrix, pool: Matrix) -> tuple[Matrix, Matrix]:
    """The changes of the coefficients of J' and then of p, as functions (2 nk, 9 nk); and the rest of the pool."""
    nk = values.rows
    rates, pool = take(pool, 2 * nk, 9 * nk)
    scaled, rest = take(pool, nk, values.columns)
    bulk, rest = take(rest, nk, nk)
    tensor_moments(rates[:nk, :], dual, coupling, values, rest)
    tensor_moments(rates[nk:, :], dual, coupling[18:, :], values, rest)
    scale_columns(scaled, dual, coupling[27:, :])
    multiply(bulk, scaled, values.T, SET)
    multiply(rates[nk:, :], bulk, rates[:nk, :], ADD)
    return rates, pool


@inner
def add_coupling(
    A: Matrix, G: Matrix, Z: Matrix, rule: Rule, coupling: Array, index: int, basis: Basis, pool: Matrix
) -> None:
    """A (N, N) += (E_FJ dJ' + cof F dp, G w)."""
    values, weighted, dual, pool = projector(rule, index, basis, pool)
    nk, own = values.rows, field(coupling, index, values.columns)
    rates, pool = volume_rates(own, values, dual, pool)
    right, pool = take(pool, 2 * nk, A.rows)
    left, pool = take(pool, 2 * nk, A.rows)
    on_unknowns(right, rates, G, Z, basis)
    tensor_moments(rates[:nk, :], weighted, own[9:, :], values, pool)
    tensor_moments(rates[nk:, :], weighted, own, values, pool)
    on_unknowns(left, rates, G, Z, basis)
    multiply(A, left.T, right, ADD)


@kernel
def predict_pressure(
    rule: Rule, basis: Basis, coupling: Array, change: Array, pressures: Array, scratch: Array
) -> None:
    """pressures += dp, for a `change` of the gradient from where the coupling was found."""
    nq = rule[1].shape[2]
    for index in range(rule[1].shape[1]):
        values, _, dual, pool = projector(rule, index, basis, block(scratch, 0))
        own, dH, out = field(coupling, index, nq), field(change, index, nq), field(pressures, index, nq)
        rise, pool = take(pool, 1, nq)
        for q in range(nq):
            multiply(rise[:, q : q + 1], own[:9, q:].T, dH[:, q:], SET)
        project(rise, values, dual, pool)
        for q in range(nq):
            rise[0, q] = out[0, q] + own[27, q] * rise[0, q]
            multiply(rise[:, q : q + 1], own[18:27, q:].T, dH[:, q:], ADD)
        project(rise, values, dual, pool)
        copy(out, rise)


@kernel
def add_pressure(gradient: Array, size: int, pressures: Array, stress: Array, tangent: Array, scratch: Array) -> None:
    """stress += p cof F and tangent += p d cof F / dF, for `deformation` of that size. Either may be empty."""
    F, pool = take(block(scratch, 0), 3, 3)
    C, pool = take(pool, 3, 3)
    for point in range(gradient.shape[2]):
        J, p = deformation(F, C, at_point(gradient, point), size), at_point(pressures, point)[0]
        factor = p / J
        for i in range(size):
            for j in range(size):
                if len(stress):
                    at_point(stress, point)[i, j] += p * C[i, j]
                for k in range(size if len(tangent) else 0):
                    for m in range(size):
                        at_point(tangent, point)[3 * i + j, 3 * k + m] += factor * (
                            C[i, j] * C[k, m] - C[i, m] * C[k, j]
                        )
