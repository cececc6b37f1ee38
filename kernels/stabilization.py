"""The stabilization s(v, w) = sum_F D_F (S v, S w)_F, with

    S v = Pi_F (v_T - v_F + (I - Pi_T) R v) = W r_top - delta.

r_top are the coefficients of R v beyond the cell degree, the only ones that I - Pi_T lets through.
In mixed order there are none, and S v = -delta is the Lehrenfeld-Schoeberl stabilization.
"""

from .dense import SUBTRACT, backward, copy, eliminate, multiply
from .geometry import Shapes, fill_gram, rows_below_degree
from .jit import inner
from .lanes import splat
from .matrix import Matrix, take
from .monomials import Basis


@inner
def face_weights(D: Matrix, shapes: Shapes, kappa: Matrix, weight: float) -> None:
    """D (ns, 1) = weight (n . kappa n) / h on each face."""
    normals, m = shapes.normals, shapes.normals.rows
    for f in range(m):
        normal_part = splat(0.0)
        for a in range(kappa.rows):
            for b in range(kappa.rows):
                normal_part += normals[f, a] * kappa[a, b] * normals[f, b]
        D[f] = weight * normal_part / shapes.lengths[f]
    for s in range(m, D.rows):
        D[s] = D[s - m]


@inner
def top_traces(W: Matrix, shapes: Shapes, basis: Basis, pool: Matrix) -> Matrix:
    """W (ns, n1 - nc) = Pi_F (I - Pi_T) m_j for the monomials beyond the cell degree. Returns Pi_T m_j, in the pool."""
    traces = shapes.traces
    nc = traces.columns - W.columns
    mass, pool = take(pool, traces.columns, nc)
    fill_gram(mass, shapes.plane_moments, basis.product, 0)
    eliminate(mass)
    projection = mass[nc:, :]
    backward(projection, mass)
    copy(W, traces[:, nc:])
    low, low_rows = basis.cell.below[basis.degree], rows_below_degree(shapes, basis)
    multiply(W[:low_rows, :], traces[:low_rows, :nc], projection.T, SUBTRACT)
    multiply(W[low_rows:, :], traces[low_rows:, low:nc], projection[:, low:].T, SUBTRACT)
    return projection
