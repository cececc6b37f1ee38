"""Quadrature on curved cells and faces, and the tables that stand in for the algebra of plane faces.

Cell polynomials are those of the true coordinates. A curved face takes the basis psi of its flat face through its map,
and projects with the flat face's measure. With the jumps delta = v_F - Pi_F v_T, the gradient is

    (G v, q)_T = (grad v_T, q)_T + (delta, q . n)_dT + (W^T W)^-1 W^T delta . E(q).

W holds the jumps of the interpolants of the monomials beyond the cell degree, and E what the first two terms lack of
their gradients. On plane faces E = 0. So G is exact on P^(k+1), as the other kernels take it to be.
"""

from .dense import ADD, SET, SUBTRACT, backward, clear, eliminate, forward, multiply, plus_scaled
from .frames import ANCHOR, CENTRE, GRADIENTS
from .geometry import Geometry, cell_in_lane, gather_rows, load_shapes
from .gradient import tested_monomials
from .jit import WIDTH, inner, kernel
from .lanes import Array, splat, sqrt
from .matrix import Matrix, block, take
from .monomials import Basis
from .stabilization import top_traces


@kernel
def place_on_maps(
    nodes: Array,
    signs: Array,
    rows: Array,
    owners: Array,
    frames: Array,
    rule: tuple[Array, Array],
    out: tuple[Array, Array, Array, Array],
    scratch: Array,
) -> None:
    """Carry a rule through the maps nodes[rows] (n, nodes, d), which have the orientations signs[rows].

    The rule is shapes (nq, 1 + m, nodes), the functions and their derivatives, and weights. `out` gets, in the shape
    (., blocks, nq, WIDTH): x, the owners' coordinates xi, the weights, and on faces the normals unless that is empty.
    """
    (shapes, weights), (x, xi, measures, normals) = rule, out
    (nq, _, count), d, m = shapes.shape, len(x), len(xi)
    frame, pool = take(block(scratch, 0), 2 + m, d)
    node, pool = take(pool, count, 3)
    point, pool = take(pool, 3, 1)
    sign, pool = take(pool, 1, 1)
    zero = splat(0.0)
    clear(node)
    for b in range(x.shape[1]):
        gather_rows(frame, frames, owners, b * WIDTH)
        for lane in range(WIDTH):
            sign[0, 0, lane] = signs[cell_in_lane(rows, b * WIDTH, lane)]
        gather_rows(node[:, :d], nodes, rows, b * WIDTH)
        for v in range(count):
            for a in range(d):
                node[v, a] -= frame[ANCHOR, a]
        for q in range(nq):
            at = s = t = u = (zero, zero, zero)  # the point, and its derivatives
            for v in range(count):
                place = node[v, 0], node[v, 1], node[v, 2]
                at, s = plus_scaled(at, splat(shapes[q, 0, v]), place), plus_scaled(s, splat(shapes[q, 1, v]), place)
                t = plus_scaled(t, splat(shapes[q, min(2, m), v]), place)
                u = plus_scaled(u, splat(shapes[q, m, v]), place)
            point[0], point[1], point[2] = at
            for a in range(d):
                block(x, a)[b, q] = frame[ANCHOR, a] + point[a]
            for i in range(m):
                along = splat(0.0)
                for a in range(d):
                    along += frame[GRADIENTS + i, a] * (point[a] - frame[CENTRE, a])
                block(xi, i)[b, q] = along
            n0, n1, n2 = s[1], -s[0], zero
            if d == 3:
                n0, n1, n2 = s[1] * t[2] - s[2] * t[1], s[2] * t[0] - s[0] * t[2], s[0] * t[1] - s[1] * t[0]
            scale = sign[0] * weights[q]
            if m == d:
                block(measures, 0)[b, q] = (n0 * u[0] + n1 * u[1] + n2 * u[2]) * scale * (2 * d - 5)
                continue
            length = sqrt(n0 * n0 + n1 * n1 + n2 * n2)
            block(measures, 0)[b, q] = length * weights[q]
            for a in range(len(normals)):
                block(normals, a)[b, q] = (n0 if a == 0 else n1 if a == 1 else n2) * sign[0] / length


@inner
def _fill_monomials(terms: Matrix, parents: Array, first: int) -> None:
    """From the rows before `first`, which hold 1 and the coordinates, all the rows (monomials, nq)."""
    for i in range(first, terms.rows):
        parent, axis = parents[i, 0], 1 + parents[i, 1]
        for q in range(terms.columns):
            terms[i, q] = terms[parent, q] * terms[axis, q]


@kernel
def add_sides(
    geometry: Geometry,
    basis: Basis,
    sides: tuple[Array, Array, Array],
    points: tuple[Array, Array, Array, Array],
    scratch: Array,
) -> None:
    """Add to the tables of curved cells the traces (psi, m_j) and the fluxes (psi, q . n) of pieces of their faces.

    sides: for each piece its cell, its face, and that face's place in the cell. points: x, the face's xi, the weights
    of the projection, and the normals times the true weights, each of shape (., blocks, nq, WIDTH).
    """
    (cells, faces, places), (x, xi, weights, normals), (starts, tables, is_revolved) = sides, points, geometry.curved
    d, k, nq, nf = basis.dim, basis.degree, x.shape[2], geometry.face_tables.shape[2]
    low, nk, n1, own = basis.cell.below[k], basis.cell.below[k + 1], basis.cell.below[k + 2], basis.face.below[k + 1]
    m = geometry.incidence.offsets[cells[0] + 1] - geometry.incidence.offsets[cells[0]]
    frame, pool = take(block(scratch, 0), 2 + d, d)
    L, pool = take(pool, nf, nf)
    scales, pool = take(pool, 2, 1)
    psi, pool = take(pool, max(nf, d), nq)
    weighted, pool = take(pool, nf, nq)
    terms, pool = take(pool, n1, nq)
    arms, pool = take(pool, d + 1, nq)  # x - centre, and its product with the normal
    out, pool = take(pool, nf, n1 + (d + 1) * nk - low)
    clear(out)
    for b in range(x.shape[1]):
        gather_rows(frame, geometry.cell_frames, cells, b * WIDTH)
        for lane in range(WIDTH):
            cell, face = cell_in_lane(cells, b * WIDTH, lane), cell_in_lane(faces, b * WIDTH, lane)
            scales[0, 0, lane] = geometry.face_measures[face] ** -0.5
            scales[1, 0, lane] = 1.0 if geometry.incidence.face_cells[face, 0] == cell else -1.0
            for i in range(nf):
                for j in range(i + 1):
                    L[i, j, lane] = geometry.face_tables[geometry.face_table_of[face], i, j]
        for i in range(nf):
            L[i, i] = 1 / L[i, i]
        for q in range(nq):
            psi[0, q] = terms[0, q] = 1.0
            arms[d, q] = 0.0
            for a in range(d):
                arms[a, q] = (block(x, a)[b, q] - frame[ANCHOR, a]) - frame[CENTRE, a]
                arms[d, q] += arms[a, q] * block(normals, a)[b, q]
            for a in range(d - 1):
                psi[1 + a, q] = block(xi, a)[b, q]
        multiply(terms[1 : 1 + d, :], frame[GRADIENTS:, :], arms[:d, :], SET)
        _fill_monomials(terms, basis.cell.parent, 1 + d)
        _fill_monomials(psi[:nf, :], basis.face.parent, d)
        forward(psi[:nf, :].T, L)
        for a in range(-1, d + 1):
            factors = block(weights, 0)[b:, :] if a < 0 else block(normals, a)[b:, :] if a < d else arms[d:, :]
            scale, count = (scales[0], nf) if a < 0 else (scales[0] * scales[1], own)
            for q in range(nq):
                factor = scale * factors[0, q]
                for r in range(count):
                    weighted[r, q] = factor * psi[r, q]
            tested = terms[low if a == d else 0 : n1 if a < 0 else nk, :]
            first = 0 if a < 0 else n1 + a * nk
            multiply(out[:count, first : first + tested.rows], weighted, tested.T, SET)
            if a < 0 and is_revolved:  # psi is not orthonormal for these weights
                multiply(L, weighted, psi[:nf, :].T, SET)
                eliminate(L)
                forward(out[:, :n1].T, L)
                backward(out[:, :n1].T, L)
                for r in range(nf):
                    for j in range(n1):
                        out[r, j] /= scale
        for lane in range(min(WIDTH, len(cells) - b * WIDTH)):
            piece = b * WIDTH + lane
            for r in range(nf):
                start = starts[cells[piece]] + basis.cell.below[2 * k + 2] + (r * m + places[piece]) * out.columns
                for j in range(out.columns):
                    tables[start + j] += out[r, j, lane]


@kernel
def make_exact(geometry: Geometry, basis: Basis, cells: Array, scratch: Array) -> None:
    """Add W (W^T W)^-1 E to the fluxes in the tables of these cells. Face functions beyond degree k take no part."""
    nc, (starts, tables, _) = basis.cell.below[basis.cell_degree + 1], geometry.curved
    for first in range(0, len(cells), WIDTH):
        shapes, pool = load_shapes(geometry, basis, cells, first, block(scratch, 0))
        n1, ns = shapes.traces.columns, shapes.normals.rows * basis.face.below[basis.degree + 1]
        fluxes = shapes.fluxes[:ns, :]
        W, pool = take(pool, shapes.traces.rows, n1 - nc)
        slopes, pool = take(pool, n1, fluxes.columns)
        system, pool = take(pool, n1 - nc + fluxes.columns, n1 - nc)
        projection, E = top_traces(W, shapes, basis, pool), system[n1 - nc :, :]
        tested_monomials(slopes, shapes, basis)
        multiply(slopes[nc:, :], projection, slopes[:nc, :], SUBTRACT)
        multiply(slopes[nc:, :], W[:ns, :].T, fluxes, SUBTRACT)
        multiply(system[: n1 - nc, :], W[:ns, :].T, W[:ns, :], SET)
        for i in range(E.rows):
            for j in range(E.columns):
                E[i, j] = slopes[nc + j, i]
        eliminate(system)
        backward(E, system)
        multiply(fluxes, W[:ns, :], E.T, ADD)
        for lane in range(min(WIDTH, len(cells) - first)):
            for s in range(ns):
                start = starts[cells[first + lane]] + shapes.moments.rows + s * (n1 + fluxes.columns) + n1
                for j in range(fluxes.columns):
                    tables[start + j] = fluxes[s, j, lane]
