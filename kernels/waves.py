"""Waves in orthonormal cell bases phi: the forces of the full gradient, and the stage of an explicit scheme.

A cell's operator has R = ns + d dim P^(k-1) rows: first the traces (psi_s, phi_i), then for each axis b the rows
-(phi_j, d_b phi_i). Each row has a value (the unknown on psi_s or phi_j) and a direction (the normal, or e_b), and

    stress = B^T law(value x direction),        force on the row's unknown = (B stress) direction,

where B is the first dim P^k columns. Fields have c components as columns: c = 1 for acoustics and d for solids,
whose stresses are stored as their d (d + 1) / 2 distinct components.
"""

from typing import NamedTuple

from numba import uint64

from .condensation import gather_faces, subtract_from_sides
from .dense import clear, copy, eliminate, forward
from .geometry import Geometry, Incidence, fill_gram, gather_rows, load_shapes, scatter_rows
from .gradient import tested_gradient
from .jit import WIDTH, inlined, kernel
from .lanes import Array, Lanes, lane_of, load, splat, store
from .matrix import Matrix, block, every_nth_row, strided, take
from .monomials import Basis
from .streaming import product

MU, LAM, LIGHTNESS = 0, 1, 2


class Operators(NamedTuple):
    """Blocks of cells with m faces each. Block b uses entry entry_of[b], so that congruent cells can share one."""

    entry_of: Array
    rows: Array  # (n, R, nc, WIDTH)
    faces: Array  # (n, m, d + 1, WIDTH): the outward normal and the stabilization's weight tau
    material: Array  # (n, 3, 1, WIDTH): mu, lam and 1 / density
    sizes: tuple[int, int, int]  # ns, dim P^(k-1), dim P^k


class Stage(NamedTuple):
    """The arrays of an explicit scheme for the same blocks. A state has the rows u_T, u_F, v_T."""

    state: Array  # (blocks, 2 nc + ns, c, WIDTH), at the start of the step
    rates: Array  # (stages, blocks, 2 nc + ns, c, WIDTH)
    carried: Array  # (blocks, 2 nc + ns, c, WIDTH): the stage's force on the cell, trace of v_T, and v_T
    neighbours: Array  # (blocks, m, WIDTH): where the other side of each face is in the exchange
    shares: Array  # (blocks, m, 1, WIDTH): 1 / (the sum of tau on both sides)
    first: int  # where these blocks begin in the exchange
    cells: Array  # (blocks WIDTH,)
    is_loaded: Array  # (blocks,)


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

    `volumes` holds the moments up to twice the cell degree.
    """
    d, nc = basis.dim, rows.shape[2]
    low, nk = basis.cell.below[basis.degree], basis.cell.below[basis.degree + 1]
    for b in range(len(rows)):
        shapes, pool = load_shapes(geometry, basis, cells, b * WIDTH, block(scratch, 0))
        out, ns = block(rows, b), shapes.traces.rows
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
        forward(H[:low, :].T, mass)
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
def _add_traction(out: Matrix, X: Matrix, n0: Lanes, n1: Lanes, n2: Lanes) -> None:
    """Each row of out += (that row of X) n."""
    for i in range(X.rows):
        if out.columns == 1:
            for b in range(X.columns):
                out[i, 0] += X[i, b] * (n0 if b == 0 else n1 if b == 1 else n2)
        elif out.columns == 2:
            out[i, 0] += X[i, 0] * n0 + X[i, 2] * n1
            out[i, 1] += X[i, 2] * n0 + X[i, 1] * n1
        else:
            out[i, 0] += X[i, 0] * n0 + X[i, 3] * n1 + X[i, 4] * n2
            out[i, 1] += X[i, 3] * n0 + X[i, 1] * n1 + X[i, 5] * n2
            out[i, 2] += X[i, 4] * n0 + X[i, 5] * n1 + X[i, 2] * n2


@inlined
def _clear(A: Matrix) -> None:
    """`dense.clear`, inlined so that the compiler knows the number of columns."""
    for i in range(A.rows):
        for j in range(A.columns):
            A[i, j] = 0.0


@inlined
def _forces(
    on_cell: Matrix,
    on_faces: Matrix,
    u_T: Matrix,
    u_F: Matrix,
    operators: Operators,
    b: int,
    ahead: Matrix,
    pool: Matrix,
) -> None:
    """The forces (nc, c) and (ns, c) of the energy (law(G u), G u) / 2 in block b. The next operator is fetched."""
    entry, following = (
        operators.entry_of[b],
        block(operators.rows, operators.entry_of[min(b + 1, len(operators.entry_of) - 1)]),
    )
    (ns, low, nk), faces, material = operators.sizes, block(operators.faces, entry), block(operators.material, entry)
    B, m, d, zero = block(operators.rows, entry)[:, :nk], faces.rows, faces.columns - 1, splat(0.0)
    d = d if u_T.columns == 1 else u_T.columns
    X, pool = take(pool, B.rows, d if u_T.columns == 1 else d * (d + 1) // 2)
    stress, pool = take(pool, nk, X.columns)
    _clear(on_cell)
    _clear(on_faces)
    for sweep in range(2):
        for f in range(m + d):
            if f < m:
                n0, n1, n2 = faces[f, 0], faces[f, 1] if d > 1 else zero, faces[f, 2] if d > 2 else zero
                part, u, force = every_nth_row(X[:ns, :], f, m), every_nth_row(u_F, f, m), every_nth_row(on_faces, f, m)
            else:
                n0, n1, n2 = splat(int(f == m)), splat(int(f == m + 1)), splat(int(f == m + 2))
                part, u, force = X[ns + (f - m) * low : ns + (f - m + 1) * low, :], u_T, on_cell
            if sweep == 0:
                _stress_of(part, u, n0, n1, n2, material[MU], material[LAM])
            else:
                _add_traction(force, part, n0, n1, n2)
        if sweep == 0:
            product(stress, B.T, X, following, following[B.rows // 3 :, :])
            product(X, B, stress, following[2 * B.rows // 3 :, :], ahead)


@kernel
def elastic_forces(
    operators: Operators,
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
        _forces(on_cell, on_faces, u_T, u_F, operators, b, values, pool)
        scatter_rows(out[0], values[1:, : c * nc], cells, b * WIDTH)
        subtract_from_sides(out[1], values[1:, c * nc :], incidence, cells, b * WIDTH)


@inlined
def _flat(A: Matrix) -> Matrix:
    return strided(A, 0, A.rows * A.columns, 1, 1, 1)


@inlined
def _by_component(A: Matrix, c: int) -> Matrix:
    """The same contiguous matrix, with a width that the compiler knows."""
    return strided(A, 0, A.rows, c, c, 1)


@inlined
def _rate(
    rate: Matrix, operators: Operators, stage: Stage, b: int, exchange: Array, loads: Array, pool: Matrix
) -> None:
    """The derivative of the state, with v_F = (y + y of the other side) / (the sum of tau)."""
    entry, carried, ns = operators.entry_of[b], block(stage.carried, b), operators.sizes[0]
    faces, nc, c = block(operators.faces, entry), operators.rows.shape[2], rate.columns
    carried = _by_component(carried, c)
    m, size = faces.rows, ns // faces.rows * c
    other, pool = take(pool, m, size)
    jumps, pool = take(pool, ns, c)
    applied, pool = take(pool, 1, c * nc)
    for f in range(m):
        for lane in range(WIDTH):
            start = uint64(stage.neighbours[b, f, lane])
            for i in range(size):
                other[f, i, lane] = exchange[start + uint64(i * WIDTH)]
    for f in range(m):
        share, tau, at = (
            block(stage.shares, b)[f],
            faces[f, faces.columns - 1],
            stage.first + (b * m + f) * size * WIDTH,
        )
        i = 0
        for s in range(f, ns, m):
            for a in range(c):
                rate[nc + s, a] = velocity = share * (load(exchange, at + i * WIDTH) + other[f, i])
                jumps[s, a] = tau * (velocity - carried[nc + s, a])
                i += 1
    acceleration = rate[nc + ns :, :]
    product(
        acceleration,
        block(operators.rows, entry)[:ns, :].T,
        jumps,
        block(stage.state, b + 1),
        block(stage.carried, b + 1),
    )
    if stage.is_loaded[b]:
        gather_rows(applied, loads, stage.cells, b * WIDTH)
        for j in range(nc):
            for a in range(c):
                acceleration[j, a] += applied[0, a * nc + j]
    lightness, out, known = block(operators.material, entry)[LIGHTNESS], _flat(rate), _flat(carried)
    last = (nc + ns) * c
    for i in range(nc * c):
        out[i], out[last + i] = known[last + i], lightness * (out[last + i] - known[i])


@inlined
def _run_stage(
    c: int,
    operators: Operators,
    stage: Stage,
    number: int,
    weights: Array,
    commit: bool,
    loads: Array,
    exchange: Array,
    next_exchange: Array,
    start: int,
    stop: int,
    scratch: Array,
) -> float:
    rows, nc, ns, m = (
        stage.state.shape[1],
        operators.rows.shape[2],
        operators.sizes[0],
        operators.faces.shape[1],
    )
    fresh, pool = take(block(scratch, 0), rows, c)
    last_rate, pool = take(pool, rows, c)
    on_faces, pool = take(pool, ns, c)
    kinetic, latest = splat(0.0), min(max(number, 0), len(stage.rates) - 1)
    for b in range(start, stop):
        entry, state, carried = operators.entry_of[b], block(stage.state, b), block(stage.carried, b)
        following, carried = _by_component(state if commit else fresh, c), _by_component(carried, c)
        out, base = _flat(following), _flat(state)
        if number >= 0:
            rate = _by_component(last_rate if commit else block(stage.rates[number], b), c)
            _rate(rate, operators, stage, b, exchange, loads, pool)
            keep, weight, change = weights[0], weights[1 + number], _flat(rate)
            for i in range(out.rows):
                out[i] = keep * base[i] + weight * change[i]
        for j in range(number):
            weight, change = weights[1 + j], _flat(block(stage.rates[j], b))
            for i in range(out.rows if weight else 0):
                out[i] += weight * change[i]
        ahead = block(stage.rates[latest], b + 1)
        velocity, faces = following[nc + ns :, :], block(operators.faces, entry)
        _forces(carried[:nc, :], on_faces, following[:nc, :], following[nc : nc + ns, :], operators, b, ahead, pool)
        product(
            carried[nc : nc + ns, :],
            block(operators.rows, entry)[:ns, :],
            velocity,
            block(stage.rates[max(latest - commit, 0)], b + 1),
            block(stage.rates[max(latest - 2 * commit, 0)], b + 1),
        )
        square, kept = splat(0.0), _flat(carried)
        for i in range((nc + ns) * c, out.rows):
            kept[i] = out[i]
            square += out[i] * out[i]
        kinetic += square / block(operators.material, entry)[LIGHTNESS]
        at = stage.first + b * ns * c * WIDTH
        for f in range(m):
            tau = faces[f, faces.columns - 1]
            for s in range(f, ns, m):
                for a in range(c):
                    store(next_exchange, at, tau * carried[nc + s, a] - on_faces[s, a])
                    at += WIDTH
    total = 0.0
    for lane in range(WIDTH):
        total += lane_of(kinetic, lane)
    return total


@kernel
def run_stage(
    operators: Operators,
    stage: Stage,
    number: int,
    weights: Array,
    commit: bool,
    loads: Array,
    exchange: Array,
    next_exchange: Array,
    start: int,
    stop: int,
    scratch: Array,
) -> float:
    """On blocks start:stop, finish stage `number` (none if -1) and begin the next, while their operators are in cache.

    The next stage is weights[0] state + sum_j weights[1 + j] rates[j]; with `commit` it becomes the state, and the
    sum of density v^2 is returned. It leaves y = tau (trace of v_T) - (force on the face) for each side of each face.
    """
    arguments = operators, stage, number, weights, commit, loads, exchange, next_exchange, start, stop, scratch
    # The matrices are so small that code for a known number of components is much faster.
    if stage.state.shape[2] == 2:
        return _run_stage(2, *arguments)
    return _run_stage(3, *arguments) if stage.state.shape[2] == 3 else _run_stage(1, *arguments)


@kernel
def close_boundary(places: Array, mobility: Array, shares: Array, given: Array, exchange: Array) -> None:
    """On faces with one cell or a condition, write the ghost side that makes the cell see the right v_F.

    places (n, 2, 2) holds, for each side, where its y and its ghost are; a missing side has -1. Then
    v_F = mobility (y + y of the other side) + given, with mobility (n, c, c) and given (n, c, nf).
    """
    n, c, nf = given.shape
    for face in range(n):
        for r in range(nf):
            for a in range(c):
                velocity = given[face, a, r]
                for side in range(2):
                    for e in range(c if places[face, side, 0] >= 0 else 0):
                        velocity += mobility[face, a, e] * exchange[places[face, side, 0] + (r * c + e) * WIDTH]
                for side in range(2):
                    if places[face, side, 0] >= 0:
                        own, ghost, at = places[face, side, 0], places[face, side, 1], (r * c + a) * WIDTH
                        exchange[ghost + at] = velocity / shares[face] - exchange[own + at]
