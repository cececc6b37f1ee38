"""The displacement reconstruction U in P^(k+1)(T)^d, and the forms of linear elasticity that are built on it.

    (eps(U), eps(q))_T = (sym G v, eps(q))_T    for all q in P^(k+1)(T)^d,

with the full gradient G; U has the mean of v_T and the mean rotation of G v. Adding the square of the rotation's
constraint to both sides makes the system definite without changing its solution.

The N = d (nc + ns) local unknowns are those of the cell and then those of the faces, each by component.
"""

from .dense import ADD, LOWER, SET, SUBTRACT, backward, clear, copy, eliminate, multiply
from .frames import GRADIENTS
from .geometry import Shapes, fill_gram
from .gradient import monomial_gradients, tested_gradient
from .jit import inlined, inner
from .lanes import Lanes, splat, sqrt
from .matrix import Matrix, every_nth_row, strided, take
from .monomials import Basis
from .stabilization import top_traces


@inlined
def place(unknown: int, component: int, nc: int, ns: int, d: int) -> int:
    """Where a component of a scalar unknown lies among the vector ones."""
    return component * nc + unknown if unknown < nc else (d - 1) * nc + component * ns + unknown


@inner
def displacement_problem(shapes: Shapes, basis: Basis, pool: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """[L; Y], the moments H (nc + ns, d nk) of the scalar full gradient, and the rest of the pool.

    U = v Y L^-1, where entry d (j - 1) + c belongs to component c of the monomial j >= 1.
    """
    d, nk, nc = basis.dim, basis.cell.below[basis.degree + 1], basis.cell.below[basis.cell_degree + 1]
    ns, nr = shapes.traces.rows, shapes.traces.columns - 1
    moments, pool = take(pool, nr + nc + ns, d * nk)  # of the gradients of the monomials, then of the unknowns
    system, pool = take(pool, d * moments.rows, d * nr)
    mass, rest = take(pool, nk, nk)
    slopes, rest = take(rest, nr + 1, d * nk)
    pairs, rest = take(rest, d * d * moments.rows, nr)
    fill_gram(mass, shapes.moments, basis.product, 0)
    monomial_gradients(slopes, shapes, basis)
    tested_gradient(moments[nr:, :], shapes, basis)
    for b in range(d):
        multiply(moments[:nr, b * nk : (b + 1) * nk], slopes[1:, b * nk : (b + 1) * nk], mass, SET)
    for b in range(d):
        for c in range(d):  # (d_b v, d_c m_j)
            left, right = moments[:, b * nk : (b + 1) * nk], slopes[1:, c * nk : (c + 1) * nk]
            multiply(every_nth_row(pairs, b * d + c, d * d), left, right.T, SET)
    per_volume = 1 / shapes.moments[0]
    for a in range(moments.rows):
        own = pairs[a * d * d :, :]
        for j in range(nr):
            trace = splat(0.0)
            for b in range(d):
                trace += own[b * d + b, j] + per_volume * moments[a, b * nk] * moments[j, b * nk]
            for c in range(d):
                row = d * a + c if a < nr else d * nr + place(a - nr, c, nc, ns, d)
                mean = per_volume * moments[j, c * nk]
                for b in range(d):
                    system[row, d * j + b] = 0.5 * (own[b * d + c, j] - moments[a, b * nk] * mean)
                system[row, d * j + c] += 0.5 * trace
    eliminate(system)
    return system, moments[nr:, :], pool


@inner
def _mix_components(S: Matrix, L: Matrix, f: int, m: int) -> None:
    """The d columns of each function of face f are multiplied by the lower triangular L."""
    ns, l00, l10, l11 = S.columns // L.columns, L[0, 0], L[1, 0], L[1, 1]
    for i in range(S.rows):
        if L.columns == 2:
            for s in range(f, ns, m):
                S[i, s], S[i, ns + s] = S[i, s] * l00 + S[i, ns + s] * l10, S[i, ns + s] * l11
        else:
            l20, l21, l22 = L[2, 0], L[2, 1], L[2, 2]
            for s in range(f, ns, m):
                x, y, z = S[i, s], S[i, ns + s], S[i, 2 * ns + s]
                S[i, s], S[i, ns + s], S[i, 2 * ns + s] = x * l00 + y * l10 + z * l20, y * l11 + z * l21, z * l22


@inner
def remove_affine_part(u: Matrix, shapes: Shapes, basis: Basis, only_rigid: bool, pool: Matrix) -> None:
    """u (N, 1) loses the affine part of its cell polynomial, or the rigid motion in that part.

    A matrix that has these in its kernel then gives forces in balance, however large the motion is against the strain.
    """
    d, ns = basis.dim, shapes.traces.rows
    nc = u.rows // d - ns
    count = min(nc, 1 + d)  # a constant has no slope
    in_cell, on_faces = strided(u, 0, d, count, nc, 1), strided(u, d * nc, d, ns, ns, 1)
    part, pool = take(pool, d, count)
    slope, pool = take(pool, d, d)
    spin, pool = take(pool, d, d)
    copy(part, in_cell)
    if only_rigid and count > 1:
        multiply(slope, part[:, 1:], shapes.frame[GRADIENTS : GRADIENTS + d, :], SET)
        for a in range(d):
            for b in range(d):
                spin[a, b] = 0.5 * (slope[a, b] - slope[b, a])
        multiply(part[:, 1:], spin, shapes.frame[GRADIENTS + d :, :].T, SET)
    for a in range(d):
        for j in range(count):
            in_cell[a, j] -= part[a, j]
    multiply(on_faces, part, shapes.traces[:, :count].T, SUBTRACT)


@inner
def stabilize(A: Matrix, system: Matrix, shapes: Shapes, roots: Matrix, basis: Basis, pool: Matrix) -> None:
    """The lower triangle of A (N, N) = sum_F (S v, W_F S w)_F, with S v = Pi_F (v_T - v_F + (I - Pi_T) U v).

    Rows f d to (f + 1) d of `roots` (m d, d) are a lower triangular L with W_F = L L^T.
    `system` is from `displacement_problem`; mixed order does not read it.
    """
    traces, d, m = shapes.traces, basis.dim, shapes.normals.rows
    ns, nc = traces.rows, basis.cell.below[basis.cell_degree + 1]
    S, pool = take(pool, A.rows, d * ns)
    if nc < traces.columns:
        first = d * (nc - 1)
        W, pool = take(pool, ns, traces.columns - nc)
        top, pool = take(pool, A.rows, d * W.columns)
        top_traces(W, shapes, basis, pool)
        copy(top, system[system.columns :, first:])
        backward(top, system[first:, first:])
        for c in range(d):
            multiply(S[:, c * ns : (c + 1) * ns], every_nth_row(top.T, c, d).T, W.T, SET)
    else:
        clear(S)
    for c in range(d):
        for s in range(ns):
            S[d * nc + c * ns + s, c * ns + s] -= 1.0
            for j in range(nc):
                S[c * nc + j, c * ns + s] += traces[s, j]
    for f in range(m):
        _mix_components(S, roots[f * d :, :], f, m)
    multiply(A, S, S.T, SET | LOWER)


@inner
def add_hooke(
    A: Matrix, system: Matrix, H: Matrix, shapes: Shapes, mu: Lanes, lam: Lanes, basis: Basis, pool: Matrix
) -> None:
    """The lower triangle of A += 2 mu (eps(U v), eps(U w)) + lam (tr G v, tr G w). Y is overwritten."""
    d, ns = basis.dim, shapes.traces.rows
    nc, nk = H.rows - ns, H.columns // d
    Y = system[system.columns :, :]
    factor = sqrt(2 * mu)
    for i in range(Y.rows):
        for j in range(Y.columns):
            Y[i, j] *= factor
    multiply(A, Y, Y.T, ADD | LOWER)

    # Y Y^T holds the mean rotation too.
    spins, pool = take(pool, A.rows, d * (d - 1) // 2)
    divergence, pool = take(pool, nk + A.rows, nk)
    pressure, pool = take(pool, A.rows, nk)
    scale = sqrt(mu / shapes.moments[0])
    clear(spins)
    for a in range(H.rows):
        for c in range(d):
            row = place(a, c, nc, ns, d)
            for b in range(d):
                if b != c:
                    spins[row, b + c - 1] = (scale if b > c else -scale) * H[a, b * nk]
            for i in range(nk):
                divergence[nk + row, i] = H[a, c * nk + i]
    multiply(A, spins, spins.T, SUBTRACT | LOWER)
    fill_gram(divergence[:nk, :], shapes.moments, basis.product, 0)
    eliminate(divergence)
    for a in range(A.rows):
        for i in range(nk):
            pressure[a, i] = lam * divergence[nk + a, i]
    multiply(A, pressure, divergence[nk:, :].T, ADD | LOWER)


@inner
def reconstruct_displacement(out: Matrix, u: Matrix, shapes: Shapes, basis: Basis, pool: Matrix) -> None:
    """out (d, n1) = U u, for u (N, 1)."""
    d, nc = basis.dim, basis.cell.below[basis.cell_degree + 1]
    system, _, pool = displacement_problem(shapes, basis, pool)
    coefficients, pool = take(pool, 1, system.columns)
    multiply(coefficients.T, system[system.columns :, :].T, u, SET)
    backward(coefficients, system)
    for c in range(d):
        missing = splat(0.0)
        for j in range(nc):
            missing += u[c * nc + j] * shapes.moments[j]
        for j in range(1, out.columns):
            out[c, j] = coefficients[0, d * (j - 1) + c]
            missing -= out[c, j] * shapes.moments[j]
        out[c, 0] = missing / shapes.moments[0]
