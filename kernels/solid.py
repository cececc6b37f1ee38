"""The internal forces of solids and their tangent, for a law that has been evaluated at the quadrature points.

    r(w) = sum_q w_q P : G w + s(u, w),        a(v, w) = sum_q w_q G v : (dP/dH) : G w + s(v, w)

G is the scalar gradient of `gradient` applied to each component. Without points, the form is Hooke's on the
displacement reconstruction. In a body of revolution the hoop strain is the last entry of the gradient.
Unknowns have shape (n_cells, 1, d nc) and (n_faces, 1, d nf), by component.
"""

from typing import NamedTuple

from .condensation import broken_lane, condense, condense_indefinite, gather_faces, subtract_from_sides
from .dense import ADD, SET, SUBTRACT, clear, copy, eliminate, mirror, multiply
from .elasticity import add_hooke, displacement_problem, place, reconstruct_displacement, remove_affine_part, stabilize
from .frames import GRADIENTS
from .geometry import (
    Geometry,
    Incidence,
    Shapes,
    cell_in_lane,
    fill_gram,
    gather_rows,
    girth,
    load_shapes,
    scatter_rows,
)
from .gradient import full_gradient, hoop_strain, raviart_thomas_gradient
from .jit import WIDTH, inner, kernel
from .lanes import Array, Lanes, sqrt
from .matrix import Matrix, block, strided, take
from .monomials import Basis
from .rotation import Rotations, rotate
from .scatter import Target, scatter
from .volume import add_coupling


class Weights(NamedTuple):
    """Of s: factor mu (tensors + added[:, 0] I / depths). Rows are the faces of all cells, as in `Incidence.faces`."""

    factor: float
    moduli: Array  # (n_cells, 1, 2): mu and lam
    tensors: Array  # (rows, d, d)
    added: Array  # (n_cells, 2), or empty; the second column is the weight of `_add_rigidity`
    depths: Array  # (rows,)
    is_regularization: bool  # whether s is in the tangent alone
    turns: Array  # (n_cells, d, d), or empty: s acts on the unknowns turned back by these rotations


class Integrands(NamedTuple):
    """A law's results on a batch, at blocks x nq points; all are empty for Hooke's form."""

    xi: Array  # (d, blocks, nq, WIDTH)
    weights: Array  # (1, blocks, nq, WIDTH)
    stress: Array  # (3, 3, blocks nq, WIDTH)
    tangent: Array  # (9, 9, blocks nq, WIDTH)
    is_symmetric: bool  # the tangent
    coupling: Array  # that of `volume`, or empty


class Forces(NamedTuple):
    """What `linearize` gives for each cell."""

    cells: Array  # (n_cells, 1, d nc): r
    sides: Array  # (n_faces, 2, 1, d nf): r is subtracted
    energies: Array  # (n_cells, 1, 1): that of the quadratic part of the form


class Swelling(NamedTuple):
    """The response of each condensed tangent S to a dilation z of its cell. It is empty if that is not wanted."""

    sides: Array  # (n_faces, 2, 1, d nf): S z is subtracted
    energies: Array  # (n_cells, 1, 1): z . S z
    is_deformed: bool  # whether z dilates the deformed cell


@inner
def _dilation(u: Matrix, shapes: Shapes, d: int, is_deformed: bool, pool: Matrix) -> tuple[Matrix, Matrix]:
    """The traces z (d ns, 1) of x, or of x and the affine part of u; and the rest of the pool."""
    ns = shapes.traces.rows
    z, pool = take(pool, d * ns, 1)
    slope, _ = take(pool, d, d)
    for a in range(d):
        for j in range(d):
            slope[a, j] = (
                shapes.frame[GRADIENTS + d + j, a] + (1.0 if is_deformed else 0.0) * u[a * (u.rows // d - ns) + 1 + j]
            )
    multiply(strided(z, 0, d, ns, ns, 1), slope, shapes.traces[:, 1 : 1 + d].T, SET)
    return z, pool


@inner
def _gradient(
    shapes: Shapes, basis: Basis, volumes: Array, cells: Array, first: int, pool: Matrix
) -> tuple[Matrix, Matrix]:
    """G, of Raviart and Thomas if the moments `volumes` are given, and the rest of the pool."""
    n = basis.cell.below[basis.cell_degree + 1] + shapes.traces.rows
    G, pool = take(pool, n, basis.dim * basis.cell.below[basis.degree + 1 + (len(volumes) > 0)])
    if len(volumes):
        moments, rest = take(pool, volumes.shape[2], 1)
        gather_rows(moments.T, volumes, cells, first)
        raviart_thomas_gradient(G, shapes, moments, basis, rest)
    else:
        full_gradient(G, shapes, basis, pool)
    return G, pool


@inner
def hoop_rows(shapes: Shapes, basis: Basis, is_revolved: bool, pool: Matrix) -> tuple[Matrix, Matrix]:
    """Z, which has no rows unless the body is revolved, and the rest of the pool."""
    Z, pool = take(pool, basis.cell.below[basis.cell_degree + 1] * is_revolved, basis.cell.below[basis.degree + 1])
    if is_revolved:
        hoop_strain(Z, shapes, basis, pool)
    return Z, pool


@inner
def gather_unknowns(
    u: Matrix, cell_values: Array, face_values: Array, incidence: Incidence, cells: Array, first: int
) -> None:
    gather_rows(u[: cell_values.shape[2], :].T, cell_values, cells, first)
    gather_faces(u[cell_values.shape[2] :, :].T, face_values, incidence, cells, first)


@inner
def _weight_roots(
    weights: Weights, scale: Lanes, incidence: Incidence, cells: Array, first: int, pool: Matrix
) -> tuple[Matrix, Matrix]:
    """The Cholesky factors (m d, d) of the weights of the faces, and the rest of the pool."""
    d, m = weights.tensors.shape[1], incidence.offsets[cells[0] + 1] - incidence.offsets[cells[0]]
    roots, pool = take(pool, m * d, d)
    for lane in range(WIDTH):
        cell = cell_in_lane(cells, first, lane)
        for f in range(m):
            row = incidence.offsets[cell] + f
            added = weights.added[cell, 0] / weights.depths[row] if len(weights.added) else 0.0
            for a in range(d):
                for b in range(a + 1):
                    roots[f * d + a, b, lane] = weights.tensors[row, a, b] + (a == b) * added
    factor = sqrt(weights.factor * scale)
    for f in range(m):
        L = roots[f * d : (f + 1) * d, :]
        eliminate(L)
        for a in range(d):
            for b in range(a + 1):
                L[a, b] = factor / L[a, a] if a == b else factor * L[a, b]
    return roots, pool


@kernel
def kinematics(
    geometry: Geometry,
    basis: Basis,
    volumes: Array,
    cells: Array,
    cell_values: Array,
    face_values: Array,
    gradients: Array,
    displacements: Array,
    scratch: Array,
) -> None:
    """Fill gradients (n_cells, 3, 3 ng) with G u and displacements (n_cells, d, n1) with U u; either may be empty."""
    d = basis.dim
    nc = cell_values.shape[2] // d
    for first in range(0, len(cells), WIDTH):
        shapes, pool = load_shapes(geometry, basis, cells, first, block(scratch, 0))
        ns = shapes.traces.rows
        u, pool = take(pool, d * (nc + ns), 1)
        gather_unknowns(u, cell_values, face_values, geometry.incidence, cells, first)
        if len(gradients):
            G, rest = _gradient(shapes, basis, volumes, cells, first, pool)
            out, rest = take(rest, d, G.columns)
            multiply(out.T, G[:nc, :].T, strided(u, 0, nc, d, 1, nc), SET)
            multiply(out.T, G[nc:, :].T, strided(u, d * nc, ns, d, 1, ns), ADD)
            scatter_rows(gradients, out, cells, first)
            Z, rest = hoop_rows(shapes, basis, geometry.curved.is_revolved, rest)
            if Z.rows:
                multiply(out[:1, : Z.columns], u[:nc, :].T, Z, SET)
                for lane in range(min(WIDTH, len(cells) - first)):
                    for i in range(Z.columns):
                        gradients[cells[first + lane], 2, 2 * Z.columns + i] = out[0, i, lane]
        if len(displacements):
            out, rest = take(pool, d, displacements.shape[2])
            reconstruct_displacement(out, u, shapes, basis, rest)
            scatter_rows(displacements, out, cells, first)


@inner
def _add_hoop(
    A: Matrix, r: Matrix, G: Matrix, Z: Matrix, terms: Matrix, law: Integrands, start: int, basis: Basis, pool: Matrix
) -> None:
    """The terms of `_add_law` with a hoop strain, for the points from `start` on."""
    nc, ng, stop = Z.rows, Z.columns, start + terms.columns
    moments, pool = take(pool, terms.rows, 1)
    M, pool = take(pool, ng, ng)
    half, pool = take(pool, nc, 2 * ng)
    part, pool = take(pool, nc, G.rows)
    multiply(moments[:ng, :], terms, block(law.stress, 2)[2:, start:stop].T, SET)
    multiply(r[:nc, :], Z, moments, ADD)
    multiply(moments, terms, block(law.tangent, 8)[8:, start:stop].T, SET)
    fill_gram(M, moments, basis.product, 0)
    multiply(half[:, :ng], Z, M, SET)
    multiply(A[:nc, :nc], half[:, :ng], Z.T, ADD)
    for turn in range(2):  # the rows of the hoop strain, then its columns
        side = A.T if turn else A
        for c in range(2):
            for b in range(2):
                row, column = (3 * c + b, 8) if turn else (8, 3 * c + b)
                multiply(moments, terms, block(law.tangent, row)[column : column + 1, start:stop].T, SET)
                fill_gram(M, moments, basis.product, 0)
                multiply(half[:, b * ng : (b + 1) * ng], Z, M, SET)
            multiply(part, half, G.T, SET)
            for i in range(nc):
                for a in range(G.rows):
                    side[i, place(a, c, nc, G.rows - nc, 2)] += part[i, a]


@inner
def _add_law(
    A: Matrix, r: Matrix, G: Matrix, Z: Matrix, law: Integrands, index: int, basis: Basis, pool: Matrix
) -> None:
    """The sums over the points of block `index`, through the moments of P and of its derivative."""
    d, nq, stride = basis.dim, law.weights.shape[2], law.stress.shape[2]
    nc, ng = basis.cell.below[basis.cell_degree + 1], G.columns // d
    terms, pool = take(pool, basis.product[ng - 1, ng - 1] + 1, nq)  # w_q m_i, up to twice the degree of G
    moments, pool = take(pool, d * d, terms.rows)
    M, pool = take(pool, d * ng, d * ng)
    half, pool = take(pool, G.rows, d * ng)
    part, pool = take(pool, G.rows, G.rows)
    copy(terms[:1, :], block(law.weights, 0)[index:, :])
    for i in range(1, terms.rows):
        parent, coordinate = basis.cell.parent[i, 0], block(law.xi, basis.cell.parent[i, 1])
        for q in range(nq):
            terms[i, q] = terms[parent, q] * coordinate[index, q]
    for c in range(d):
        stress = strided(block(law.stress, c), index * nq, nq, d, 1, stride)
        multiply(strided(M, 0, ng, d, 1, ng), terms[:ng, :], stress, SET)
        multiply(part[:, :1], G, M[:1, :].T, SET)
        for a in range(G.rows):
            r[place(a, c, nc, G.rows - nc, d)] += part[a, 0]
        for e in range(c + 1 if law.is_symmetric else d):
            for b in range(d):
                tangent = strided(block(law.tangent, 3 * c + b), 3 * e * stride + index * nq, nq, d, 1, stride)
                multiply(moments[b * d : (b + 1) * d, :].T, terms, tangent, SET)
                for i in range(ng):
                    for j in range(ng):
                        for f in range(d):
                            M[f * ng + j, b * ng + i] = moments[b * d + f, basis.product[i, j]]
            multiply(half, G, M.T, SET)
            multiply(part, half, G.T, SET)
            for a in range(G.rows):
                row = place(a, c, nc, G.rows - nc, d)
                for b in range(G.rows):
                    column = place(b, e, nc, G.rows - nc, d)
                    A[row, column] += part[a, b]
                    if e < c and law.is_symmetric:
                        A[column, row] = A[row, column]
    if Z.rows:
        _add_hoop(A, r, G, Z, terms, law, index * nq, basis, pool)


@inner
def _turn(A: Matrix, turns: Array, size: int, cells: Array, first: int, pool: Matrix) -> None:
    """A = R A R^T, where R mixes the components of each unknown, of which `size` are the cell's."""
    d = turns.shape[1]
    R, pool = take(pool, 3, 3)
    clear(R)
    gather_rows(R[:d, :d], turns, cells, first)
    last = d - 1
    for side in range(2):
        M = A.T if side else A
        for unknown in range(A.rows // d):
            start, step = (
                (unknown, size // d) if unknown < size // d else (unknown + last * size // d, (A.rows - size) // d)
            )
            for j in range(A.columns):
                x, y, z = M[start, j], M[start + step, j], M[start + last * step, j]
                M[start + last * step, j] = R[2, 0] * x + R[2, 1] * y + R[2, 2] * z
                M[start, j] = R[0, 0] * x + R[0, 1] * y + R[0, 2] * z
                M[start + step, j] = R[1, 0] * x + R[1, 1] * y + R[1, 2] * z


@inner
def _add_rigidity(
    A: Matrix, G: Matrix, shapes: Shapes, basis: Basis, weights: Weights, cells: Array, first: int, pool: Matrix
) -> None:
    """A += factor mu added[:, 1] (G v - Pi G v, G w - Pi G w)_T, where Pi projects on P^(k-1)."""
    d, low, nk = basis.dim, basis.cell.below[basis.degree], G.columns // basis.dim
    nc = basis.cell.below[basis.cell_degree + 1]
    factor, pool = take(pool, 1, 1)
    is_wanted = False
    for lane in range(WIDTH):
        cell = cell_in_lane(cells, first, lane)
        factor[0, 0, lane] = weights.factor * weights.moduli[cell, 0, 0] * weights.added[cell, 1]
        is_wanted |= factor[0, 0, lane] > 0
    if not is_wanted:
        return
    mass, pool = take(pool, nk, nk)
    half, pool = take(pool, G.rows, nk - low)
    part, pool = take(pool, G.rows, G.rows)
    fill_gram(mass, shapes.moments, basis.product, 0)
    eliminate(mass[:, :low])
    multiply(mass[low:, low:], mass[low:, :low], mass[low:, :low].T, SUBTRACT)
    for b in range(d):
        top = G[:, b * nk + low : (b + 1) * nk]
        multiply(half, top, mass[low:, low:], SET)
        multiply(part, half, top.T, ADD if b else SET)
    for c in range(d):
        for a in range(G.rows):
            for b in range(G.rows):
                A[place(a, c, nc, G.rows - nc, d), place(b, c, nc, G.rows - nc, d)] += factor[0] * part[a, b]


@kernel
def linearize(
    geometry: Geometry,
    basis: Basis,
    volumes: Array,
    has_law: bool,
    weights: Weights,
    law: Integrands,
    cell_blocks: Array,
    cells: Array,
    unknowns: tuple[Array, Array, Array],
    forces: Forces,
    factors: Array,
    rotations: Rotations,
    target: Target,
    swelling: Swelling,
    scratch: Array,
    work: Array,
) -> int:
    """The forces, and unless `factors` is empty, the condensed tangent. Returns a cell that broke down, or -1.

    The unknowns are cell values, face values and a step of the face values, which is empty or enters r linearly.
    If `factors` has N columns, it gets the whole tangent instead.
    The symmetric `cell_blocks` (n_cells, d nc, d nc), unless they are empty, are added to the tangent alone.
    """
    cell_values, face_values, step = unknowns
    incidence, size, is_hooke = geometry.incidence, cell_values.shape[2], len(law.weights) == 0
    for first in range(0, len(cells), WIDTH):
        shapes, pool = load_shapes(geometry, basis, cells, first, block(scratch, 0))
        N = size + basis.dim * shapes.traces.rows
        A, pool = take(pool, N, N)
        u, pool = take(pool, N, 1)
        r, pool = take(pool, N, 1)
        moduli, pool = take(pool, 1, 2)
        gather_rows(moduli, weights.moduli, cells, first)
        roots, pool = _weight_roots(weights, moduli[0, 0] * girth(shapes), incidence, cells, first, pool)
        system, H, rest = A, A, pool
        if is_hooke or basis.cell_degree <= basis.degree:
            system, H, rest = displacement_problem(shapes, basis, pool)
        stabilize(A, system, shapes, roots, basis, rest)
        if is_hooke and has_law:
            add_hooke(A, system, H, shapes, moduli[0, 0], moduli[0, 1], basis, rest)
        mirror(A)
        if len(weights.turns) and not is_hooke:
            _turn(A, weights.turns, size, cells, first, pool)
        G = A
        if not is_hooke:
            G, pool = _gradient(shapes, basis, volumes, cells, first, pool)
        if len(weights.added) and not is_hooke:
            _add_rigidity(A, G, shapes, basis, weights, cells, first, pool)
        gather_unknowns(u, cell_values, face_values, incidence, cells, first)
        z, pool = _dilation(u, shapes, basis.dim, swelling.is_deformed, pool)
        remove_affine_part(u, shapes, basis, is_hooke, pool)
        clear(r)
        if not weights.is_regularization:
            multiply(r, A, u, SET)
        multiply(pool[:1, :], u.T, r, SET)
        pool[0] *= 0.5
        scatter_rows(forces.energies, pool[:1, :], cells, first)
        if not is_hooke:
            Z, rest = hoop_rows(shapes, basis, geometry.curved.is_revolved, pool)
            _add_law(A, r, G, Z, law, first // WIDTH, basis, rest)
            if len(law.coupling):
                add_coupling(A, G, Z, (law.xi, law.weights), law.coupling, first // WIDTH, basis, rest)
        if len(step):
            gather_faces(u[size:, :].T, step, incidence, cells, first)
            multiply(r, A[:, size:], u[size:, :], ADD)
        scatter_rows(forces.cells, r[:size, :].T, cells, first)
        subtract_from_sides(forces.sides, r[size:, :].T, incidence, cells, first)
        if len(factors) == 0:
            continue

        if len(cell_blocks):
            added, _ = take(pool, size, size)
            gather_rows(added, cell_blocks, cells, first)
            for i in range(size):
                for j in range(size):
                    A[i, j] += added[i, j]
        local = block(factors, first // WIDTH)
        copy(local, A)
        if local.columns == N:
            continue
        S, pool = take(pool, N - size, N - size)
        copy(S, A[size:, size:])
        condense(local, S)
        if broken_lane(S) >= 0 and not is_hooke:
            copy(local, A)
            copy(S, A[size:, size:])
            condense_indefinite(local, S, pool)
        if broken_lane(S) >= 0:
            return cell_in_lane(cells, first, broken_lane(S))
        if len(swelling.energies):
            multiply(r[size:, :], S, z, SET)
            multiply(r[:1, :], z.T, r[size:, :], SET)
            subtract_from_sides(swelling.sides, r[size:, :].T, incidence, cells, first)
            scatter_rows(swelling.energies, r[:1, :], cells, first)
        if len(rotations.entry_of):
            rotate(S, rotations, incidence, cells, first, pool)
        if len(target.values):
            scatter(target, S, incidence, cells, first, work)
    return -1
