"""The potential reconstruction R in P^(k+1), for a conductivity kappa that is constant in the cell.

With the jumps delta = v_F - Pi_F v_T, R v = v_T + r, where r has zero mean and

    (kappa grad r, grad q)_T = (delta, n . kappa grad q)_dT    for all q in P^(k+1),

that is K r = B^T delta on the n1 - 1 monomials other than the constant.
"""

from .dense import SET, SUBTRACT, backward, clear, eliminate, forward, multiply
from .frames import GRADIENTS
from .geometry import Shapes
from .jit import inner
from .lanes import splat
from .matrix import Matrix, every_nth_row, take
from .monomials import Basis


@inner
def _curved_fluxes(B: Matrix, shapes: Shapes, flux: Matrix, basis: Basis, pool: Matrix) -> None:
    """B from the tested gradient, for the columns kappa grad xi_a of `flux`."""
    d, nk = basis.dim, basis.cell.below[basis.degree + 1]
    along, pool = take(pool, B.rows, d)
    clear(B)
    for i in range(nk):
        multiply(along, every_nth_row(shapes.fluxes[:, : d * nk].T, i, nk).T, flux, SET)
        for a in range(d):
            j = basis.product[i, 1 + a]
            for s in range(B.rows):
                B[s, j - 1] += basis.cell.powers[j, a] * along[s, a]


@inner
def neumann_problem(shapes: Shapes, kappa: Matrix, basis: Basis, pool: Matrix) -> tuple[Matrix, Matrix]:
    """[K; B], of shape (n1 - 1 + ns, n1 - 1) with the lower triangle of K, and the rest of the pool."""
    traces, moments, d, m = shapes.traces, shapes.moments, basis.dim, shapes.normals.rows
    ns, nr = traces.rows, traces.columns - 1
    system, pool = take(pool, nr + ns, nr)
    gradients = shapes.frame[GRADIENTS : GRADIENTS + d, :]
    flux, rest = take(pool, d, d)  # kappa grad xi_a, by columns
    metric, rest = take(rest, 3, 3)  # grad xi_a . kappa grad xi_b
    conormal, rest = take(rest, ns, 3)  # n . kappa grad xi_a
    clear(metric)
    clear(conormal[:m, :])
    multiply(flux, kappa, gradients.T, SET)
    multiply(metric[:d, :d], gradients, flux, SET)
    multiply(conormal[:m, :d], shapes.normals, flux, SET)

    g0, g1, g2, g3, g4, g5 = metric[0, 0], metric[1, 0], metric[1, 1], metric[2, 0], metric[2, 1], metric[2, 2]
    at, by = basis.pair_moments, basis.pair_factors
    for i in range(1, nr + 1):
        for j in range(1, i + 1):
            entry = (
                g0 * by[i, j, 0] * moments[at[i, j, 0]]
                + g1 * by[i, j, 1] * moments[at[i, j, 1]]
                + g2 * by[i, j, 2] * moments[at[i, j, 2]]
            )
            if d == 3:
                entry += (
                    g3 * by[i, j, 3] * moments[at[i, j, 3]]
                    + g4 * by[i, j, 4] * moments[at[i, j, 4]]
                    + g5 * by[i, j, 5] * moments[at[i, j, 5]]
                )
            system[i - 1, j - 1] = entry

    if shapes.fluxes.rows:
        _curved_fluxes(system[nr:, :], shapes, flux, basis, rest)
        return system, pool
    for s in range(m, ns):
        conormal[s, 0], conormal[s, 1], conormal[s, 2] = conormal[s - m, 0], conormal[s - m, 1], conormal[s - m, 2]
    powers, lowered = basis.cell.powers, basis.cell.lowered
    for j in range(1, nr + 1):
        p0, p1, p2 = splat(powers[j, 0]), splat(powers[j, 1]), splat(powers[j, 2])
        j0, j1, j2 = max(lowered[j, 0], 0), max(lowered[j, 1], 0), max(lowered[j, 2], 0)
        depth = m * basis.face.below[basis.halves[j, 2]]
        for s in range(depth):
            system[nr + s, j - 1] = (
                p0 * conormal[s, 0] * traces[s, j0]
                + p1 * conormal[s, 1] * traces[s, j1]
                + p2 * conormal[s, 2] * traces[s, j2]
            )
        for s in range(depth, ns):
            system[nr + s, j - 1] = 0.0
    return system, pool


@inner
def take_jumps(values: Matrix, shapes: Shapes) -> None:
    """Rows [v_T, v_F] of `values` (p, nc + ns) become [v_T, delta]."""
    nc = values.columns - shapes.traces.rows
    multiply(values[:, nc:], values[:, :nc], shapes.traces[:, :nc].T, SUBTRACT)


@inner
def reconstruct(out: Matrix, values: Matrix, shapes: Shapes, kappa: Matrix, basis: Basis, pool: Matrix) -> None:
    """out (p, n1) = R v, for the rows [v_T, delta] of `values`."""
    system, pool = neumann_problem(shapes, kappa, basis, pool)
    nr, nc = system.columns, values.columns - shapes.traces.rows
    eliminate(system[:nr, :])
    multiply(out[:, 1:], values[:, nc:], system[nr:, :], SET)
    forward(out[:, 1:], system)
    backward(out[:, 1:], system)
    multiply(out[:, :1], out[:, 1:], shapes.plane_moments[1 : nr + 1, :], SET)
    for i in range(out.rows):
        out[i, 0] = -out[i, 0] / shapes.plane_moments[0]
        for j in range(nc):
            out[i, j] += values[i, j]
