"""The forces that make a pressure push on the deformed faces of a cell, so that a constant one moves nothing.

For a field pi in P^k, which counts as a tension, they are added to those of `solid`:

    b(pi; w) = -(pi cof F, G w)_T + sum_F (pi n, w_F)_F - (cof F grad pi, w_T)_T.

This vanishes for smooth fields. On a shared face, n is the area vector as the face's own polynomial deforms it. Both
cells see the same one, so a constant pi cancels there. On an open face, n = cof F N as for a follower pressure.

pi is the projection of p = P : cof F M / (cof F : cof F M), the pressure that leaves the least of the stress P. The
symmetric M of each cell weighs the directions of the tractions; any but 0 gives the same p for a pure pressure.
At small strain F = I, and b is what the book's gradient lacks of that identity on curved cells.
"""

from typing import NamedTuple

from .condensation import gather_faces, subtract_from_sides
from .dense import ADD, SET, SUBTRACT, clear, multiply
from .elasticity import place
from .geometry import Geometry, Shapes, fill_gram, load_shapes, scatter_rows
from .gradient import full_gradient, monomial_gradients
from .jit import WIDTH, inner, kernel
from .lanes import Array, Lanes, splat, sqrt
from .laws.points import at_point, cofactors
from .matrix import Matrix, block, strided, take
from .monomials import Basis
from .point_fields import Rule, field, fill_monomials, on_unknowns, projector, scale_columns, tensor_moments
from .solid import Forces, gather_unknowns, hoop_rows
from .volume import deformation, volume_rates


class FaceRule(NamedTuple):
    """The q points on each of the m faces of the cells of a batch: arrays (., blocks, m q, WIDTH)."""

    xi: Array  # d: the cell's coordinates
    normals: Array  # d: outward, times the weights
    basis: Array  # (1 + d) nf: psi, and its gradient along the face
    curvatures: Array  # 1: 1 / r in a body of revolution, and else 0
    openness: Array  # (1, blocks, m, WIDTH): 1 on open faces, and 0 on shared ones
    flat_normals: Array  # (d, blocks, m, WIDTH): of shared faces whose bulges turn with them, else 0; or it is empty


class Pressed(NamedTuple):
    """A law at the points of a batch. The tangent's geometric stiffness is that of the `predicted` stress."""

    size: int  # 2 in a plane model, or else 3
    gradient: Array  # 3 x 3; 0 at small strain
    directions: Array  # (blocks, 3, 3, WIDTH): M
    predicted: Array  # 3 x 3
    tangent: Array  # 9 x 9
    coupling: Array  # that of `volume`, or empty
    pressures: Array  # 1 x 2: from `find_pressures`
    is_finite: bool
    is_hooke: bool  # whether (pi, tr G w) is integrated as Hooke's form does, without the points


@inner
def _pressure(P: Matrix, C: Matrix, CM: Matrix) -> tuple[Lanes, Lanes]:
    """p, and 1 / (C : C M)."""
    work, square = splat(0.0), splat(0.0)
    for i in range(3):
        for j in range(3):
            work, square = work + P[i, j] * CM[i, j], square + C[i, j] * CM[i, j]
    square += 1e-200  # M may be 0
    return work / square, 1 / square


@kernel
def find_pressures(
    gradient: Array, size: int, directions: Array, stress: Array, predicted: Array, out: Array, scratch: Array
) -> None:
    """out (1, 2, points, WIDTH) = p for the two stresses. directions (blocks, 3, 3, WIDTH) are M."""
    nq = gradient.shape[2] // len(directions)
    F, pool = take(block(scratch, 0), 3, 3)
    C, pool = take(pool, 3, 3)
    CM, pool = take(pool, 3, 3)
    for point in range(gradient.shape[2]):
        deformation(F, C, at_point(gradient, point), size)
        multiply(CM, C, block(directions, point // nq), SET)
        at_point(out, point)[0, 0] = _pressure(at_point(stress, point), C, CM)[0]
        at_point(out, point)[0, 1] = _pressure(at_point(predicted, point), C, CM)[0]


@inner
def _area_rate(rate: Matrix, F: Matrix, N: Matrix) -> None:
    """rate[a, 3 c + j] = d (cof F N)_a / dF_cj, for a row N. So cof F N is half of rate F."""
    clear(rate)
    for e in range(3):
        a, c = (e + 1) % 3, (e + 2) % 3
        for j in range(3):
            crossed = F[e, (j + 1) % 3] * N[0, (j + 2) % 3] - F[e, (j + 2) % 3] * N[0, (j + 1) % 3]
            rate[a, 3 * c + j], rate[c, 3 * a + j] = crossed, -crossed


@inner
def _pressure_rates(out: Matrix, law: Pressed, index: int, values: Matrix, dual: Matrix, pool: Matrix) -> None:
    """The changes of the coefficients of pi, as functions (nk, 9 nk) of the gradient."""
    nk, nq, is_coupled = values.rows, values.columns, len(law.coupling) > 0
    slopes, pool = take(pool, 9, nq)
    through, pool = take(pool, 1, nq)  # dp / dJ'
    F, pool = take(pool, 3, 3)
    C, pool = take(pool, 3, 3)
    rest, pool = take(pool, 3, 3)
    CM, pool = take(pool, 3, 3)
    flat, weighted, M = strided(C, 0, 1, 9, 1, 1), strided(CM, 0, 1, 9, 1, 1), block(law.directions, index)
    for q in range(nq):
        point = index * nq + q
        J, P = deformation(F, C, at_point(law.gradient, point), law.size), at_point(law.predicted, point)
        multiply(CM, C, M, SET)
        p, inverse = _pressure(P, C, CM)
        multiply(slopes[:, q : q + 1].T, weighted, at_point(law.tangent, point), SET)
        if law.is_finite:  # (P - 2 p C) M : dC, with dC_ij = (C_ij C_kl - C_il C_kj) dF_kl / J
            for r in range(9):
                F[r // 3, r % 3] = (P[r // 3, r % 3] - 2 * p * flat[0, r]) / J
            multiply(rest, F, M, SET)
            multiply(F, C, rest.T, SET)
            multiply(rest, F, C, SET)
            for r in range(9):
                slopes[r, q] -= p / (inverse * J) * flat[0, r] + rest[r // 3, r % 3]
        for r in range(9):
            slopes[r, q] *= inverse
        if is_coupled:
            multiply(through[:, q : q + 1], weighted, at_point(law.coupling, point)[:, 9:].T, SET)
            through[0, q] *= inverse
    tensor_moments(out, dual, slopes, values, pool)
    if is_coupled:
        rates, pool = volume_rates(field(law.coupling, index, nq), values, dual, pool)
        tests, pool = take(pool, nk, nq)
        factors, pool = take(pool, nk, nk)
        scale_columns(tests, dual, through)
        multiply(factors, tests, values.T, SET)
        multiply(rates[nk:, :], factors, rates[:nk, :], ADD)
        for i in range(nk):
            for j in range(out.columns):
                out[i, j] += rates[nk + i, j]


@inner
def _in_cell(
    B: Matrix,
    A: Matrix,
    pi: Matrix,
    G: Matrix,
    Z: Matrix,
    shapes: Shapes,
    rule: Rule,
    law: Pressed,
    index: int,
    basis: Basis,
    pool: Matrix,
) -> None:
    """B (nk, N) = the two integrals of b(m_l; .) over the cell. A gets the change of the second one at a fixed pi."""
    d, nk, nq, nc = basis.dim, B.rows, rule[1].shape[2], basis.cell.below[basis.cell_degree + 1]
    values, pool = take(pool, max(nk, nc), nq)
    tests, pool = take(pool, max(nk, nc), nq)
    tensors, pool = take(pool, 27, nq)
    functions, pool = take(pool, max(nk, nc), 9 * nk)
    D, pool = take(pool, nk, d * nk)
    gradients, pool = take(pool, d * nk, nq)
    pushes, pool = take(pool, nk, nq)
    F, pool = take(pool, 3, 3)
    C, pool = take(pool, 3, 3)
    fill_monomials(values, rule[0], index, basis)
    for q in range(nq):
        deformation(F, C, at_point(law.gradient, index * nq + q), law.size)
        for r in range(9):
            tensors[r, q] = C[r // 3, r % 3]
        for j in range(values.rows):
            tests[j, q] = -values[j, q] * block(rule[1], 0)[index, q]
    tensor_moments(functions[:nk, :], tests, tensors, values[:nk, :], pool)
    for a in range(d if law.is_hooke else 0):
        mass = functions[:nk, 4 * a * nk : (4 * a + 1) * nk]
        fill_gram(mass, shapes.moments, basis.product, 0)
        for i in range(nk * nk):
            mass[i // nk, i % nk] *= -1.0
    on_unknowns(B, functions[:nk, :], G, Z, basis)
    monomial_gradients(D, shapes, basis)
    for b in range(d):
        multiply(gradients[b * nk : (b + 1) * nk, :], D[:, b * nk : (b + 1) * nk], values, SET)
    for a in range(d):
        for b in range(d):
            scale_columns(pushes, gradients[b * nk :, :], tensors[3 * a + b :, :])
            multiply(B[:, a * nc : (a + 1) * nc], pushes, tests[:nc, :].T, ADD)
    if not (A.rows and law.is_finite):
        return
    slope, pool = take(pool, 1, 3)
    clear(slope)
    for q in range(nq):
        deformation(F, C, at_point(law.gradient, index * nq + q), law.size)
        for b in range(d):
            multiply(slope[:, b : b + 1], pi[1:, :], gradients[b * nk :, q:], SET)
        _area_rate(strided(tensors, q, 3, 9, 9 * nq, nq), F, slope)
    for a in range(d):
        tensor_moments(functions[:nc, :], tests, tensors[9 * a :, :], values[:nk, :], pool)
        on_unknowns(A[a * nc : (a + 1) * nc, :], functions[:nc, :], G, Z, basis)


@inner
def _slopes_on_face(
    out: Matrix, psi: Matrix, f: int, openness: Lanes, is_open: bool, G: Matrix, values: Matrix, m: int
) -> None:
    """out (nc + ns, d): what each scalar unknown adds to the gradient that deforms face f, at one point."""
    d, nk, nf = out.columns, values.rows, psi.rows // (1 + out.columns)
    if is_open:
        for b in range(d):
            multiply(out[:, b : b + 1], G[:, b * nk : (b + 1) * nk], values, SET)
            for s in range(out.rows):
                out[s, b] *= openness
    for r in range(nf):
        s = out.rows - m * nf + r * m + f
        for b in range(d):
            out[s, b] = (out[s, b] if is_open else splat(0.0)) + (1 - openness) * psi[(1 + b) * nf + r]


@inner
def _turn_bulge(F: Matrix, flat: Matrix, turned: Matrix, pool: Matrix) -> None:
    """A curved face of degree 1 cannot turn its bulge. So F is made to take its flat normal to the deformed one."""
    C, _ = take(pool, 3, 3)
    cofactors(C, F)
    multiply(turned, flat, C.T, SET)
    inverse = 1 / sqrt(turned[0, 0] * turned[0, 0] + turned[0, 1] * turned[0, 1] + turned[0, 2] * turned[0, 2] + 1e-300)
    for a in range(3):
        turned[0, a] *= inverse
        for b in range(3):
            F[a, b] += (turned[0, a] - flat[0, a]) * flat[0, b]


@inner
def _add_turning(rate: Matrix, F: Matrix, flat: Matrix, turned: Matrix, pool: Matrix) -> None:
    """To the rate of the area vector, that through `_turn_bulge`, whose normal changes by -F^-T dF^T turned."""
    C, pool = take(pool, 3, 3)
    along, pool = take(pool, 2, 3)
    cofactors(C, F)
    inverse = 1 / (F[0, 0] * C[0, 0] + F[0, 1] * C[0, 1] + F[0, 2] * C[0, 2])
    for a in range(3):
        multiply(along[:1, :], flat, strided(rate, 9 * a, 3, 3, 1, 3), SET)
        multiply(along[1:, :], along[:1, :], C, SET)
        for r in range(9):
            rate[a, r] -= turned[0, r // 3] * along[1, r % 3] * inverse


@inner
def _on_faces(
    B: Matrix,
    A: Matrix,
    pi: Matrix,
    u: Matrix,
    G: Matrix,
    faces: FaceRule,
    is_finite: bool,
    index: int,
    basis: Basis,
    pool: Matrix,
) -> None:
    """Add the integrals over the faces to B, and to A their change at a fixed pi."""
    d, nk, nc = basis.dim, B.rows, basis.cell.below[basis.cell_degree + 1]
    m, count, ns = faces.openness.shape[2], faces.xi.shape[2], G.rows - nc
    nf, nq = ns // m, count // m
    values, pool = take(pool, nk, count)
    slopes, pool = take(pool, G.rows, d)
    F, pool = take(pool, 3, 3)
    N, pool = take(pool, 1, 3)
    rate, pool = take(pool, 3, 9)
    n, pool = take(pool, 3, 1)
    predicted, pool = take(pool, 1, count)
    flat, pool = take(pool, 2, 3)  # the flat normal, and where it has turned to
    bulges = is_finite and len(faces.flat_normals) > 0
    clear(flat)
    fill_monomials(values, faces.xi, index, basis)
    multiply(predicted, pi[1:, :], values, SET)
    clear(N)
    for f in range(m):
        openness, is_open = block(faces.openness, 0)[index, f], False
        for lane in range(WIDTH):
            is_open |= faces.openness[0, index, f, lane] > 0
        for b in range(d * bulges):
            flat[0, b] = block(faces.flat_normals, b)[index, f]
        first, stride = (0, 1) if is_open else (nc + f, m)  # the unknowns that deform the face
        for q in range(f * nq, (f + 1) * nq):
            psi = strided(block(faces.basis, 0), index * count + q, (1 + d) * nf, 1, faces.basis.shape[1] * count, 1)
            curvature = block(faces.curvatures, 0)[index, q]
            for r in range(9):
                F[r // 3, r % 3] = 1.0 if r % 4 == 0 else 0.0
            for b in range(d):
                N[0, b] = block(faces.normals, b)[index, q]
            if is_finite:
                _slopes_on_face(slopes, psi, f, openness, is_open, G, values[:, q:], m)
                for s in range(first, G.rows, stride):
                    for c in range(d):
                        for b in range(d):
                            F[c, b] += u[place(s, c, nc, ns, d)] * slopes[s, b]
                if bulges:
                    _turn_bulge(F, flat[:1, :], flat[1:, :], pool)
                for r in range(nf):
                    F[2, 2] += u[d * nc + r * m + f] * psi[r] * curvature
            _area_rate(rate, F, N)
            multiply(n, rate, strided(F, 0, 9, 1, 1, 1), SET)
            if bulges and A.rows:
                _add_turning(rate, F, flat[:1, :], flat[1:, :], pool)
            for a in range(d):
                row = d * nc + a * ns + f
                for r in range(nf):
                    push = 0.5 * n[a] * psi[r]
                    for i in range(nk):
                        B[i, row + r * m] += push * values[i, q]
                for c in range(d if A.rows and is_finite else 0):
                    for s in range(first, G.rows if c != a or bulges else 0, stride):
                        change, column = splat(0.0), place(s, c, nc, ns, d)
                        for b in range(d):
                            change += rate[a, 3 * c + b] * slopes[s, b]
                        for r in range(nf):
                            A[row + r * m, column] += predicted[0, q] * change * psi[r]
                for s in range(nf if A.rows and is_finite and d == 2 else 0):
                    change = predicted[0, q] * rate[a, 8] * curvature * psi[s]
                    for r in range(nf):
                        A[row + r * m, d * nc + s * m + f] += change * psi[r]


@kernel
def balance(
    geometry: Geometry,
    basis: Basis,
    rule: Rule,
    faces: FaceRule,
    law: Pressed,
    cells: Array,
    unknowns: tuple[Array, Array, Array],
    forces: Forces,
    excess: Forces,
    matrices: Array,
    taken: Array,
    scratch: Array,
) -> None:
    """Fill `forces` with b, and `taken` (1, 1, points, WIDTH) with the predicted -pi. The unknowns are as in `solid`.

    `excess` gets what b has beyond its value for the predicted pi without the step.
    Unless they are empty, `matrices` (blocks, N, N, WIDTH) get the derivative of b but for its symmetric part
    -(pi d cof F, G w), which the caller adds to the law's tangent.
    """
    (cell_values, face_values, step), incidence, nq = unknowns, geometry.incidence, rule[1].shape[2]
    d, nk, size = basis.dim, basis.cell.below[basis.degree + 1], cell_values.shape[2]
    for index in range(rule[1].shape[1]):
        first = index * WIDTH
        shapes, pool = load_shapes(geometry, basis, cells, first, block(scratch, 0))
        N = size + d * shapes.traces.rows
        G, pool = take(pool, N // d, d * nk)
        full_gradient(G, shapes, basis, pool)
        Z, pool = hoop_rows(shapes, basis, geometry.curved.is_revolved, pool)
        values, _, dual, pool = projector(rule, index, basis, pool)
        u, pool = take(pool, N, 1)
        r, pool = take(pool, 2, N)
        pi, pool = take(pool, 2, nk)  # of the stress, and of the predicted one
        B, pool = take(pool, nk, N)
        A = block(matrices, index) if len(matrices) else B[:0, :]
        gather_unknowns(u, cell_values, face_values, incidence, cells, first)
        multiply(pi, field(law.pressures, index, nq), dual.T, SET)
        clear(field(taken, index, nq))
        multiply(field(taken, index, nq), pi[1:, :], values, SUBTRACT)
        clear(A)
        _in_cell(B, A, pi, G, Z, shapes, rule, law, index, basis, pool)
        _on_faces(B, A, pi, u, G, faces, law.is_finite, index, basis, pool)
        multiply(r, pi, B, SET)
        if A.rows:
            functions, pool = take(pool, nk, 9 * nk)
            rates, pool = take(pool, nk, N)
            _pressure_rates(functions, law, index, values, dual, pool)
            on_unknowns(rates, functions, G, Z, basis)
            multiply(A, B.T, rates, ADD)
        if len(step):
            gather_faces(u[size:, :].T, step, incidence, cells, first)
            multiply(r[:1, :].T, A[:, size:], u[size:, :], ADD)
        for i in range(N):
            r[1, i] = r[0, i] - r[1, i]
        for row in range(2):
            out = excess if row else forces
            scatter_rows(out.cells, r[row : row + 1, :size], cells, first)
            subtract_from_sides(out.sides, r[row : row + 1, size:], incidence, cells, first)
