"""The logarithmic strain E = ln(F^T F) / 2, which lifts a small-strain law T(E) to finite strain.

With F^T F = V diag(c) V^T and the divided differences theta_ab = ln[c_a, c_b], P = F V (theta o V^T T V) V^T.
The tangent needs the second divided differences too. Both are formed so that equal eigenvalues do no harm.
"""

from ..dense import SET, clear, multiply
from ..jit import WIDTH, inner
from ..lanes import Lanes, absolute, lane_of, sqrt
from ..matrix import Matrix, take
from .points import log1p, rotate, volume_change

_TINY = 1e-150


@inner
def diagonalize(X: Matrix, V: Matrix) -> None:
    """Jacobi's rotations: a symmetric X becomes its eigenvalues, on the diagonal, and V its eigenvectors."""
    clear(V)
    V[0, 0] = V[1, 1] = V[2, 2] = 1.0
    for _ in range(8):
        off = absolute(X[0, 1]) + absolute(X[1, 2]) + absolute(X[0, 2])
        margin = off - 1e-17 * (absolute(X[0, 0]) + absolute(X[1, 1]) + absolute(X[2, 2]))
        unfinished = False
        for lane in range(WIDTH):
            unfinished |= lane_of(margin, lane) > 0
        if not unfinished:
            return
        for r in range(3):
            p, q = (r + 1) % 3, (r + 2) % 3
            gap, twice = X[q, q] - X[p, p] + _TINY, 2 * X[p, q]
            tangent = twice * (gap / absolute(gap)) / (absolute(gap) + sqrt(gap * gap + twice * twice))
            cosine = 1 / sqrt(1 + tangent * tangent)
            sine, shift = tangent * cosine, tangent * X[p, q]
            X[p, p], X[q, q] = X[p, p] - shift, X[q, q] + shift
            X[p, q] = X[q, p] = 0.0
            X[r, p], X[r, q] = cosine * X[r, p] - sine * X[r, q], sine * X[r, p] + cosine * X[r, q]
            X[p, r], X[q, r] = X[r, p], X[r, q]
            for i in range(3):
                V[i, p], V[i, q] = cosine * V[i, p] - sine * V[i, q], sine * V[i, p] + cosine * V[i, q]


@inner
def principal_strain(H: Matrix, E: Matrix, V: Matrix, c: Matrix, pool: Matrix) -> None:
    """V, c (3, 1), and E in the axes V. E is NaN if the point has turned inside out."""
    multiply(E, H.T, H, SET)
    for i in range(3):
        for j in range(3):
            E[i, j] += H[i, j] + H[j, i]
    inverted = 0 * sqrt(1 + volume_change(H, V))
    diagonalize(E, V)
    for a in range(3):
        c[a] = E[a, a]
    clear(E)
    for a in range(3):
        E[a, a] = 0.5 * log1p(c[a], pool) + inverted
        c[a] += 1


@inner
def _second_difference(c: Matrix, theta: Matrix, a: int, m: int, b: int) -> Lanes:
    """ln[c_a, c_m, c_b]: the least-squares mean of its three quotients, and of its limit where all gaps close."""
    g0, g1, g2, mean = c[a] - c[b], c[m] - c[a], c[b] - c[m], (c[a] + c[m] + c[b]) * (1 / 3)
    steps = g0 * (theta[a, m] - theta[m, b]) + g1 * (theta[m, b] - theta[a, b]) + g2 * (theta[a, b] - theta[a, m])
    return (steps - 0.5e-12) / (g0 * g0 + g1 * g1 + g2 * g2 + 1e-12 * mean * mean)


@inner
def pull_back(P: Matrix, A: Matrix, H: Matrix, V: Matrix, c: Matrix, T: Matrix, C: Matrix, pool: Matrix) -> None:
    """P and A = dP/dF, from T and C = dT/dE in the axes V. Both of those are overwritten."""
    theta, pool = take(pool, 3, 3)
    FV, pool = take(pool, 3, 3)
    S, pool = take(pool, 3, 3)
    directions, pool = take(pool, 9, 9)
    for a in range(3):
        b = (a + 1) % 3
        ratio = (c[a] - c[b]) / c[b] + _TINY
        theta[a, a] = 1 / c[a]
        theta[a, b] = theta[b, a] = log1p(ratio, pool) / (ratio * c[b])
    multiply(FV, H, V, SET)
    for row in range(9):
        FV[row // 3, row % 3] += V[row // 3, row % 3]
        for column in range(9):
            C[row, column] *= theta[row // 3, row % 3] * theta[column // 3, column % 3]
    for a in range(3):
        for b in range(3):
            for m in range(3):
                curvature = _second_difference(c, theta, a, m, b)
                left, right = curvature * T[a, m], curvature * T[m, b]
                C[3 * a + b, 3 * m + b] += left
                C[3 * a + b, 3 * b + m] += left
                C[3 * a + b, 3 * a + m] += right
                C[3 * a + b, 3 * m + a] += right
    for row in range(9):
        T[row // 3, row % 3] *= theta[row // 3, row % 3]
        for column in range(9):
            directions[row, column] = FV[row // 3, column // 3] * V[row % 3, column % 3]
    rotate(S, V, T, pool)
    rotate(A, directions, C, pool)
    multiply(P, H, S, SET)
    for j in range(3):
        for m in range(3):
            P[j, m] += S[j, m]
            for i in range(3):
                A[3 * i + j, 3 * i + m] += S[j, m]
