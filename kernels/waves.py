"""Waves in orthonormal cell bases phi: the operators and forces of the full gradient.

A cell's operator has R = ns + d dim P^(k-1) rows: first the traces (psi_s, phi_i), then for each axis b the rows
-(phi_j, d_b phi_i). Each row has a value (the unknown on psi_s or phi_j) and a direction (the normal, or e_b), and

    stress = B^T law(value x direction),        force on the row's unknown = (B stress) direction,

where B is the first dim P^k columns. Fields have c components as columns: c = 1 for acoustics and d for solids,
whose stresses are stored as their d (d + 1) / 2 distinct components. In mixed order the stabilization is
that of springs W_F between each face and the trace of its cell. The faces of curved cells have no one direction. So
after its traces, such a cell has for each axis the nc + ns rows of that component of the gradient.

Any other medium, such as an anisotropic or a revolved one, has only its traces as rows, and keeps its matrix whole.
"""

from typing import NamedTuple

from .condensation import gather_faces, subtract_from_sides
from .dense import ADD, SET, SUBTRACT, clear, copy, eliminate, forward, multiply
from .geometry import Geometry, Incidence, fill_gram, gather_rows, load_shapes, scatter_rows
from .gradient import tested_gradient
from .jit import WIDTH, inlined, inner, kernel
from .lanes import Array, Lanes, splat
from .matrix import Matrix, block, strided, take
from .monomials import Basis
from .streaming import product

MU, LAM, LIGHTNESS = 0, 1, 2


class WaveOperators(NamedTuple):
    """Blocks of cells with m faces each. Block b uses entry entry_of[b], so that congruent cells can share one."""

    entry_of: Array
    rows: Array  # (n, R, nc, WIDTH)
    faces: Array  # (n, m, d + 1, WIDTH): the outward normal and the stabilization's weight tau
    material: Array  # (n, 3, 1, WIDTH): mu, lam and 1 / density
    springs: Array  # (n, m, c (c + 1) / 2, WIDTH), or with no columns: the weights W_F, stored as stresses are
    matrices: Array  # (n, N, N, WIDTH), or with no rows: those of `gradient_forces`, if they are kept whole
    sizes: tuple[int, int, int]  # ns, the rows for each axis (dim P^(k-1), or nc + ns), dim P^k


class Sizes(NamedTuple):
    """Inlined code in which they are constants has no short loops left."""

    c: int
    d: int
    m: int
    nc: int
    nf: int
    low: int
    nk: int


@kernel
def build_operators(
    geometry: Geometry,
    basis: Basis,
    volumes: Array,
    cells: Array,
    rows: Array,
    faces: Array,
    to_monomials: Array,
    scratch: Array,
) -> None:
    """Fill rows, faces with 1 / h for tau, and to_monomials (n_cells, nc, nc), whose columns are the phi_j.

    `volumes` holds the moments up to twice the cell degree, with the weight for which phi is orthonormal.
    """
    d, nc = basis.dim, rows.shape[2]
    nk = basis.cell.below[basis.degree + 1]
    for b in range(len(rows)):
        shapes, pool = load_shapes(geometry, basis, cells, b * WIDTH, block(scratch, 0))
        out, ns = block(rows, b), shapes.traces.rows
        low = (out.rows - ns) // d
        mass, pool = take(pool, 2 * nc, nc)
        H, pool = take(pool, nc + ns, d * nk)
        clear(mass)
        moments, pool = take(pool, volumes.shape[2], 1)
        gather_rows(moments.T, volumes, cells, b * WIDTH)
        fill_gram(mass[:nc, :], moments, basis.product, 0)
        for j in range(nc):
            mass[nc + j, j] = 1.0
        eliminate(mass)
        scatter_rows(to_monomials, mass[nc:, :], cells, b * WIDTH)
        tested_gradient(H, shapes, basis)
        forward(H[: min(low, nc), :].T, mass)
        clear(out)
        copy(out[:ns, :], shapes.traces)
        forward(out[:ns, :], mass)
        for a in range(d):
            copy(out[ns + a * low : ns + (a + 1) * low, :nk], H[:, a * nk :])
        forward(out[ns:, :nk], mass)
        copy(block(faces, b)[:, :d], shapes.normals)
        for f in range(faces.shape[1]):
            block(faces, b)[f, d] = 1 / shapes.lengths[f]


@inlined
def _stress_of(X: Matrix, u: Matrix, n0: Lanes, n1: Lanes, n2: Lanes, mu: Lanes, lam: Lanes) -> None:
    """Each row of X = the law applied to (that row of u) x n."""
    m0, m1, m2 = mu * n0, mu * n1, mu * n2
    for i in range(X.rows):
        if u.columns == 1:
            for b in range(X.columns):
                X[i, b] = u[i, 0] * (m0 if b == 0 else m1 if b == 1 else m2)
        elif u.columns == 2:
            x, y = u[i, 0], u[i, 1]
            pressure = lam * (x * n0 + y * n1)
            X[i, 0], X[i, 1], X[i, 2] = pressure + 2 * x * m0, pressure + 2 * y * m1, x * m1 + y * m0
        else:
            x, y, z = u[i, 0], u[i, 1], u[i, 2]
            pressure = lam * (x * n0 + y * n1 + z * n2)
            X[i, 0], X[i, 1], X[i, 2] = pressure + 2 * x * m0, pressure + 2 * y * m1, pressure + 2 * z * m2
            X[i, 3], X[i, 4], X[i, 5] = x * m1 + y * m0, x * m2 + z * m0, y * m2 + z * m1


@inlined
def _add_traction(out: Matrix, X: Matrix, n0: Lanes, n1: Lanes, n2: Lanes, adds: int) -> None:
    """Each row of out = (that row of X) n, or += if it `adds`."""
    for i in range(X.rows):
        x = y = z = splat(0.0)
        if out.columns == 1:
            for b in range(X.columns):
                x += X[i, b] * (n0 if b == 0 else n1 if b == 1 else n2)
        elif out.columns == 2:
            x, y = X[i, 0] * n0 + X[i, 2] * n1, X[i, 2] * n0 + X[i, 1] * n1
        else:
            x = X[i, 0] * n0 + X[i, 3] * n1 + X[i, 4] * n2
            y = X[i, 3] * n0 + X[i, 1] * n1 + X[i, 5] * n2
            z = X[i, 4] * n0 + X[i, 5] * n1 + X[i, 2] * n2
        for a in range(out.columns):
            traction = x if a == 0 else y if a == 1 else z
            out[i, a] = out[i, a] + traction if adds else traction


@inlined
def _clear(A: Matrix) -> None:
    """`dense.clear`, inlined so that the compiler knows the number of columns."""
    for i in range(A.rows):
        for j in range(A.columns):
            A[i, j] = 0.0


@inlined
def sizes_of(operators: WaveOperators, c: int) -> Sizes:
    (ns, low, nk), m = operators.sizes, operators.faces.shape[1]
    return Sizes(c, operators.faces.shape[2] - 1 if c == 1 else c, m, operators.rows.shape[2], ns // m, low, nk)


@inlined
def tables_of(operators: WaveOperators, b: int, sizes: Sizes) -> tuple[Matrix, Matrix, Matrix]:
    """The rows, faces and material of block b."""
    entry, (_, d, m, nc, nf, low, _) = operators.entry_of[b], sizes
    return (
        strided(block(operators.rows, entry), 0, m * nf + d * low, nc, nc, 1),
        strided(block(operators.faces, entry), 0, m, d + 1, d + 1, 1),
        strided(block(operators.material, entry), 0, 3, 1, 1, 1),
    )


@inlined
def _of_face(A: Matrix, f: int, sizes: Sizes) -> Matrix:
    return strided(A, f * A.row_stride, sizes.nf, A.columns, sizes.m * A.row_stride, A.column_stride)


@inlined
def _normal(faces: Matrix, f: int) -> tuple[Lanes, Lanes, Lanes]:
    return (
        faces[f, 0],
        faces[f, 1] if faces.columns > 2 else splat(0.0),
        faces[f, 2] if faces.columns > 3 else splat(0.0),
    )


@inlined
def _axis(a: int) -> tuple[Lanes, Lanes, Lanes]:
    return splat(int(a == 0)), splat(int(a == 1)), splat(int(a == 2))


@inner
def _curved_forces(
    on_cell: Matrix, on_faces: Matrix, u_T: Matrix, u_F: Matrix, B: Matrix, material: Matrix, pool: Matrix
) -> None:
    """For the rows B (d (nc + ns), nk) of the gradient."""
    nc, n, c = u_T.rows, u_T.rows + u_F.rows, u_T.columns
    d = B.rows // n
    X, pool = take(pool, B.columns, d if c == 1 else d * (d + 1) // 2)
    stress, pool = take(pool, X.rows, X.columns)
    part, pool = take(pool, X.rows, c)
    clear(stress)
    for a in range(d):
        multiply(part, B[a * n : a * n + nc, :].T, u_T, SET)
        multiply(part, B[a * n + nc : (a + 1) * n, :].T, u_F, ADD)
        _stress_of(X, part, *_axis(a), material[MU], material[LAM])
        for i in range(X.rows):
            for j in range(X.columns):
                stress[i, j] += X[i, j]
    for a in range(d):
        _add_traction(part, stress, *_axis(a), 0)
        multiply(on_cell, B[a * n :, :], part, ADD if a else SET)
        multiply(on_faces, B[a * n + nc :, :], part, ADD if a else SET)


@inner
def _whole_forces(on_cell: Matrix, on_faces: Matrix, u_T: Matrix, u_F: Matrix, K: Matrix, pool: Matrix) -> None:
    nc, ns, c = u_T.rows, u_F.rows, u_T.columns
    u, pool = take(pool, K.rows, 1)
    forces, pool = take(pool, K.rows, 1)
    copy(strided(u, 0, nc, c, 1, nc), u_T)
    copy(strided(u, c * nc, ns, c, 1, ns), u_F)
    multiply(forces, K, u, SET)
    copy(on_cell, strided(forces, 0, nc, c, 1, nc))
    copy(on_faces, strided(forces, c * nc, ns, c, 1, ns))


@inlined
def gradient_forces(
    on_cell: Matrix,
    on_faces: Matrix,
    u_T: Matrix,
    u_F: Matrix,
    operators: WaveOperators,
    b: int,
    sizes: Sizes,
    ahead: Matrix,
    pool: Matrix,
) -> None:
    """The forces (nc, c) and (ns, c) of the energy (law(G u), G u) / 2 in block b. The next operator is fetched."""
    (c, d, m, _, nf, low, nk), (rows, faces, material) = sizes, tables_of(operators, b, sizes)
    if operators.matrices.shape[1]:
        _whole_forces(on_cell, on_faces, u_T, u_F, block(operators.matrices, operators.entry_of[b]), pool)
        return
    if low > nk:
        _curved_forces(on_cell, on_faces, u_T, u_F, rows[m * nf :, :nk], material, pool)
        return
    following = tables_of(operators, min(b + 1, len(operators.entry_of) - 1), sizes)[0]
    B, mu, lam = rows[:, :nk], material[MU], material[LAM]
    X, pool = take(pool, B.rows, d if c == 1 else d * (d + 1) // 2)
    stress, pool = take(pool, nk, X.columns)
    for f in range(m):
        _stress_of(_of_face(X, f, sizes), _of_face(u_F, f, sizes), *_normal(faces, f), mu, lam)
    for a in range(d):
        _stress_of(X[m * nf + a * low :, :][:low, :], u_T, *_axis(a), mu, lam)
    product(stress, B.T, X, following, following[B.rows // 3 :, :])
    product(X, B, stress, following[2 * B.rows // 3 :, :], ahead)
    for f in range(m):
        _add_traction(_of_face(on_faces, f, sizes), _of_face(X, f, sizes), *_normal(faces, f), 0)
    _clear(on_cell)
    for a in range(d):
        _add_traction(on_cell, X[m * nf + a * low :, :][:low, :], *_axis(a), 1)


@inlined
def spring_forces(out: Matrix, u_T: Matrix, u_F: Matrix, operators: WaveOperators, b: int, sizes: Sizes) -> None:
    """out (ns, c) = W_F (u_F - the trace of u_T)."""
    (c, _, m, _, nf, _, _), rows, W = (
        sizes,
        tables_of(operators, b, sizes)[0],
        block(operators.springs, operators.entry_of[b]),
    )
    following = block(operators.springs, operators.entry_of[min(b + 1, len(operators.entry_of) - 1)])
    product(out, rows[: m * nf, :], u_T, following, following)
    for f in range(m):
        for r in range(nf):
            s = r * m + f
            x = u_F[s, 0] - out[s, 0]
            if c == 1:
                out[s, 0] = W[f, 0] * x
            elif c == 2:
                y = u_F[s, 1] - out[s, 1]
                out[s, 0], out[s, 1] = W[f, 0] * x + W[f, 2] * y, W[f, 2] * x + W[f, 1] * y
            else:
                y, z = u_F[s, 1] - out[s, 1], u_F[s, 2] - out[s, 2]
                out[s, 0] = W[f, 0] * x + W[f, 3] * y + W[f, 4] * z
                out[s, 1] = W[f, 3] * x + W[f, 1] * y + W[f, 5] * z
                out[s, 2] = W[f, 4] * x + W[f, 5] * y + W[f, 2] * z


@kernel
def elastic_forces(
    operators: WaveOperators,
    incidence: Incidence,
    cells: Array,
    u: tuple[Array, Array],
    out: tuple[Array, Array],
    scratch: Array,
) -> None:
    """For cell and face values as in `condensation`: the forces on cells, and those on faces taken from `sides`."""
    nc, ns = operators.rows.shape[2], operators.sizes[0]
    c = u[0].shape[2] // nc
    values, pool = take(block(scratch, 0), 2, c * (nc + ns))
    u_T, on_cell = strided(values, 0, nc, c, 1, nc), strided(values, values.columns, nc, c, 1, nc)
    u_F, on_faces = strided(values, c * nc, ns, c, 1, ns), strided(values, values.columns + c * nc, ns, c, 1, ns)
    for b in range(len(operators.entry_of)):
        gather_rows(values[:1, : c * nc], u[0], cells, b * WIDTH)
        gather_faces(values[:1, c * nc :], u[1], incidence, cells, b * WIDTH)
        gradient_forces(on_cell, on_faces, u_T, u_F, operators, b, sizes_of(operators, c), values, pool)
        if operators.springs.shape[2]:
            pulls, _ = take(pool, ns, c)
            spring_forces(pulls, u_T, u_F, operators, b, sizes_of(operators, c))
            multiply(on_cell, block(operators.rows, operators.entry_of[b])[:ns, :].T, pulls, SUBTRACT)
            for s in range(ns):
                for a in range(c):
                    on_faces[s, a] += pulls[s, a]
        scatter_rows(out[0], values[1:, : c * nc], cells, b * WIDTH)
        subtract_from_sides(out[1], values[1:, c * nc :], incidence, cells, b * WIDTH)


@kernel
def stiffness_matrices(operators: WaveOperators, c: int, out: Array, scratch: Array) -> None:
    """out (blocks, N, N, WIDTH) = the matrices of `gradient_forces`, from the forces of each unknown."""
    nc, ns = operators.rows.shape[2], operators.sizes[0]
    unit, pool = take(block(scratch, 0), 1, c * (nc + ns))
    u_T, u_F = strided(unit, 0, nc, c, 1, nc), strided(unit, c * nc, ns, c, 1, ns)
    clear(unit)
    for b in range(len(out)):
        for i in range(unit.columns):
            unit[0, i], row = 1.0, block(out, b)[i:, :]
            on_cell, on_faces = strided(row, 0, nc, c, 1, nc), strided(row, c * nc, ns, c, 1, ns)
            gradient_forces(on_cell, on_faces, u_T, u_F, operators, b, sizes_of(operators, c), unit, pool)
            unit[0, i] = 0.0
