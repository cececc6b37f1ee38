"""Small dense linear algebra on lanes: products in register tiles, Cholesky and triangular solves."""

from .jit import inlined, inner
from .lanes import Lanes, splat, sqrt
from .matrix import Matrix, reversed_columns

Triple = tuple[Lanes, Lanes, Lanes]

# What `multiply` does with the product; LOWER may be added to any of them.
SET, ADD, SUBTRACT, LOWER = 0, 1, 2, 4


@inner
def clear(A: Matrix) -> None:
    for i in range(A.rows):
        for j in range(A.columns):
            A[i, j] = 0.0


@inner
def copy(target: Matrix, source: Matrix) -> None:
    for i in range(target.rows):
        for j in range(target.columns):
            target[i, j] = source[i, j]


@inner
def mirror(A: Matrix) -> None:
    """Fill the upper triangle of a square matrix from the lower."""
    for i in range(A.rows):
        for j in range(i):
            A[j, i] = A[i, j]


@inner
def plus_scaled(c: Triple, a: Lanes, b: Triple) -> Triple:
    return c[0] + a * b[0], c[1] + a * b[1], c[2] + a * b[2]


@inner
def _store(C: Matrix, i: int, columns: tuple[int, int, int], c: Triple, sign: float) -> None:
    """C[i, columns] += sign c, or = c if sign is 0. Loads come first, so a repeated column does no harm."""
    j0, j1, j2 = columns
    if sign:
        c = plus_scaled((C[i, j0], C[i, j1], C[i, j2]), splat(sign), c)
    C[i, j0], C[i, j1], C[i, j2] = c


@inner
def multiply(C: Matrix, A: Matrix, B: Matrix, mode: int) -> None:
    """C (m, n) = A B, += A B or -= A B for A (m, p) and B (p, n), in tiles of 4 x 3 registers.

    With LOWER, tiles above the diagonal are skipped, which leaves the upper triangle undefined.
    """
    m, n = C.rows, C.columns
    sign = 1.0 if mode & ADD else -1.0 if mode & SUBTRACT else 0.0
    zero = splat(0.0)
    for i in range(0, m, 4):
        i1, i2, i3 = min(i + 1, m - 1), min(i + 2, m - 1), min(i + 3, m - 1)
        for j in range(0, min(i3 + 1, n) if mode & LOWER else n, 3):
            j1, j2 = min(j + 1, n - 1), min(j + 2, n - 1)
            c0 = c1 = c2 = c3 = (zero, zero, zero)
            for p in range(A.columns):
                b = B[p, j], B[p, j1], B[p, j2]
                c0, c1 = plus_scaled(c0, A[i, p], b), plus_scaled(c1, A[i1, p], b)
                c2, c3 = plus_scaled(c2, A[i2, p], b), plus_scaled(c3, A[i3, p], b)
            _store(C, i, (j, j1, j2), c0, sign)
            if i + 1 < m:
                _store(C, i1, (j, j1, j2), c1, sign)
            if i + 2 < m:
                _store(C, i2, (j, j1, j2), c2, sign)
            if i + 3 < m:
                _store(C, i3, (j, j1, j2), c3, sign)


@inlined
def _solve_panel(X: Matrix, L: Matrix) -> None:
    """X = X L^-T for at most three columns."""
    r0 = L[0, 0]
    if X.columns == 3:
        l10, r1, l20, l21, r2 = L[1, 0], L[1, 1], L[2, 0], L[2, 1], L[2, 2]
        for i in range(X.rows):
            x0 = X[i, 0] * r0
            x1 = (X[i, 1] - x0 * l10) * r1
            X[i, 0], X[i, 1], X[i, 2] = x0, x1, (X[i, 2] - x0 * l20 - x1 * l21) * r2
    else:
        for i in range(X.rows):
            X[i, 0] = x0 = X[i, 0] * r0
            if X.columns == 2:
                X[i, 1] = (X[i, 1] - x0 * L[1, 0]) * L[1, 1]


@inner
def eliminate(A: Matrix) -> None:
    """Tall A = [K; B] becomes [L; B L^-T], with K = L L^T read from its lower triangle.

    The diagonal of L is stored as reciprocals. A K that is not positive definite gives NaN.
    """
    for j in range(0, A.columns, 3):
        panel = A[j:, j : j + 3]
        width = panel.columns
        if j:
            multiply(panel, A[j:, :j], A[j : j + width, :j].T, SUBTRACT)
        panel[0, 0] = r0 = 1.0 / sqrt(panel[0, 0])
        if width > 1:
            panel[1, 0] = l10 = panel[1, 0] * r0
            panel[1, 1] = r1 = 1.0 / sqrt(panel[1, 1] - l10 * l10)
            if width > 2:
                panel[2, 0] = l20 = panel[2, 0] * r0
                panel[2, 1] = l21 = (panel[2, 1] - l20 * l10) * r1
                panel[2, 2] = 1.0 / sqrt(panel[2, 2] - l20 * l20 - l21 * l21)
        _solve_panel(panel[width:, :], panel)


@inner
def forward(X: Matrix, L: Matrix) -> None:
    """X (m, n) = X L^-T, for L from `eliminate`."""
    for j in range(0, X.columns, 3):
        if j:
            multiply(X[:, j : j + 3], X[:, :j], L[j : j + 3, :j].T, SUBTRACT)
        _solve_panel(X[:, j : j + 3], L[j:, j:])


@inner
def backward(X: Matrix, L: Matrix) -> None:
    """X (m, n) = X L^-1: a forward solve with the unknowns in reverse order."""
    n = X.columns
    forward(reversed_columns(X), reversed_columns(reversed_columns(L[:n, :n]).T))
