"""All that the local operators need to know of a block of cells: traces of monomials on faces, and moments.

Cell polynomials are monomials m_i in the cell's frame. Face polynomials psi_r are orthonormal and ordered by degree.
The m faces of a cell interleave, row r m + f for function r of face f, so low degrees come first here too.
No quadrature is used: both steps are exact polynomial algebra, on non-convex cells as well.
Curved cells have them in tables, which `curved` fills. A block is curved in all its lanes or in none.
The cells of a body of revolution have tables too, in which integrals and projections on faces have the weight 2 pi r.
"""

from typing import NamedTuple

from .dense import SET, clear, multiply
from .frames import ANCHOR, CENTRE, GRADIENTS
from .jit import WIDTH, inner
from .lanes import Array, Lanes, splat, sqrt
from .matrix import Matrix, every_nth_row, take
from .monomials import Basis


class Incidence(NamedTuple):
    """Cell c has the faces faces[offsets[c]:offsets[c + 1]]."""

    offsets: Array
    faces: Array
    face_cells: Array  # (n_faces, 2)


class CurvedTables(NamedTuple):
    """From values[starts[cell]] on, a curved cell has its moments, and then by rows its [traces, fluxes]."""

    starts: Array  # (n_cells,): -1 for straight cells; empty if all are
    values: Array
    is_revolved: bool = False  # then the moments without their weight lie before each start


class Geometry(NamedTuple):
    incidence: Incidence
    cell_frames: Array
    cell_diameters: Array
    face_frames: Array
    face_normals: Array  # out of face_cells[:, 0]
    face_measures: Array
    face_lengths: Array  # the stabilization's h on each face; empty if it is the cell's diameter
    face_table_of: Array  # (n_faces,) a row of face_tables
    face_tables: Array  # (n, dim P^(k+1)(F), dim P^k(F)): (face monomial j, psi_r) / sqrt(|F|)
    curved: CurvedTables


class Shapes(NamedTuple):
    """A block of cells with m faces each, in lanes; ns = m dim P^k(F)."""

    frame: Matrix  # (2 + 2d, d)
    normals: Matrix  # (m, d), outward
    heights: Matrix  # (m, 1): n . (x - centre) on each face
    lengths: Matrix  # (m, 1): the stabilization's h, over the `girth`
    traces: Matrix  # (ns, dim P^(k+1)): (psi_r, m_i)_F
    moments: Matrix  # (dim P^(2k+1), 1): the integrals of m_i over the cell
    fluxes: Matrix  # of curved cells, (ns, .): the face rows of `gradient.tested_gradient`; else it has no rows
    plane_moments: Matrix  # the moments without the weight 2 pi r, with which cell unknowns are projections


@inner
def cell_in_lane(cells: Array, first: int, lane: int) -> int:
    """A short last block repeats its last cell."""
    return cells[min(first + lane, len(cells) - 1)]


@inner
def gather_rows(out: Matrix, values: Array, cells: Array, first: int) -> None:
    """out = values[cell] in each lane, for values of shape (n_cells, rows, columns)."""
    for lane in range(WIDTH):
        cell = cell_in_lane(cells, first, lane)
        for i in range(out.rows):
            for j in range(out.columns):
                out[i, j, lane] = values[cell, i, j]


@inner
def scatter_rows(values: Array, source: Matrix, cells: Array, first: int) -> None:
    """The reverse of `gather_rows`."""
    for lane in range(min(WIDTH, len(cells) - first)):
        cell = cells[first + lane]
        for i in range(source.rows):
            for j in range(source.columns):
                values[cell, i, j] = source[i, j, lane]


@inner
def _restrict_monomials(expansion: Matrix, line: Matrix, basis: Basis) -> None:
    """m_i = sum_j expansion[i, 1 + j] (face monomial j), given xi_a = line[a, 0] + line[a, 1] s + line[a, 2] t.

    Column 0, and the entries past the degree of m_i, must be zero.
    """
    lowered, parents = basis.face.lowered, basis.cell.parent
    for p in range(1, basis.degree + 2):
        count = basis.face.below[p + 1]
        for i in range(basis.cell.below[p], basis.cell.below[p + 1]):
            parent, a = expansion[parents[i, 0] :, 1:], parents[i, 1]
            constant, s, t = line[a, 0], line[a, 1], line[a, 2]
            for j in range(count):
                expansion[i, 1 + j] = (
                    constant * parent[0, j] + s * parent[0, lowered[j, 0]] + t * parent[0, lowered[j, 1]]
                )


@inner
def _cell_moments(shapes: Shapes, basis: Basis, pool: Matrix) -> None:
    """Euler's theorem: the integral of m over T is sum_F height_F (m, 1)_F / (d + degree).

    With m = m_i m_j and m_i of degree at most k, (m, 1)_F is the dot product of their traces.
    """
    traces, m = shapes.traces, shapes.heights.rows
    weighted, pool = take(pool, basis.cell.below[basis.degree + 1], traces.rows)
    for f in range(m):
        height = shapes.heights[f]
        for s in range(f, traces.rows, m):
            for i in range(weighted.rows):
                weighted[i, s] = height * traces[s, i]
    for moment in range(shapes.moments.rows):
        i, j, degree = basis.halves[moment, 0], basis.halves[moment, 1], basis.halves[moment, 2]
        even = odd = splat(0.0)
        depth = m * basis.face.below[degree // 2 + 1]
        for s in range(depth // 2):
            even += weighted[i, 2 * s] * traces[2 * s, j]
            odd += weighted[i, 2 * s + 1] * traces[2 * s + 1, j]
        if depth % 2:
            even += weighted[i, depth - 1] * traces[depth - 1, j]
        shapes.moments[moment] = (even + odd) * (1 / (basis.dim + degree))


@inner
def girth(shapes: Shapes) -> Lanes:
    """The mean of 2 pi r in a cell of a body of revolution, or else 1."""
    return shapes.moments[0] / shapes.plane_moments[0]


@inner
def _load_curved(shapes: Shapes, curved: CurvedTables, cells: Array, first: int) -> None:
    traces, moments, fluxes = shapes.traces, shapes.moments, shapes.fluxes
    for lane in range(WIDTH):
        start = curved.starts[cell_in_lane(cells, first, lane)]
        for i in range(moments.rows):
            moments[i, 0, lane] = curved.values[start + i]
        for i in range(moments.rows * curved.is_revolved):
            shapes.plane_moments[i, 0, lane] = curved.values[start - moments.rows + i]
        start += moments.rows
        for s in range(traces.rows):
            for j in range(traces.columns):
                traces[s, j, lane] = curved.values[start + j]
            start += traces.columns
            for j in range(fluxes.columns):
                fluxes[s, j, lane] = curved.values[start + j]
            start += fluxes.columns
    for f in range(shapes.lengths.rows * curved.is_revolved):
        shapes.lengths[f] /= girth(shapes)


@inner
def load_shapes(geometry: Geometry, basis: Basis, cells: Array, first: int, pool: Matrix) -> tuple[Shapes, Matrix]:
    """The shapes of cells[first:first + WIDTH], taken from the pool, and the rest of the pool."""
    offsets, faces, face_cells = geometry.incidence
    d, k, m = basis.dim, basis.degree, offsets[cells[0] + 1] - offsets[cells[0]]
    n1, (_, nf1, nf) = basis.cell.below[k + 2], geometry.face_tables.shape
    frame, pool = take(pool, 2 + 2 * d, d)
    normals, pool = take(pool, m, d)
    heights, pool = take(pool, m, 1)
    lengths, pool = take(pool, m, 1)
    traces, pool = take(pool, n1, m * nf)
    moments, pool = take(pool, basis.cell.below[2 * k + 2], 1)
    is_curved = len(geometry.curved.starts) > 0 and geometry.curved.starts[cells[first]] >= 0
    fluxes, pool = take(pool, m * nf * is_curved, (d + 1) * basis.cell.below[k + 1] - basis.cell.below[k])
    plane_moments = moments
    if geometry.curved.is_revolved:
        plane_moments, pool = take(pool, moments.rows, 1)
    shapes = Shapes(frame, normals, heights, lengths, traces.T, moments, fluxes, plane_moments)

    face, rest = take(pool, d + 2, d)  # anchor, centre, axes, measure
    line, rest = take(rest, d, 3)
    table, rest = take(rest, nf1, nf)
    expansion, rest = take(rest, n1, 1 + nf1)
    gather_rows(frame, geometry.cell_frames, cells, first)
    clear(traces)
    clear(line)
    clear(expansion)
    holds_shared_table = False
    for f in range(m):
        any_own_table = False
        for lane in range(WIDTH):
            cell = cell_in_lane(cells, first, lane)
            F = faces[offsets[cell] + f]
            sign = 1.0 if face_cells[F, 0] == cell else -1.0
            for a in range(d):
                normals[f, a, lane] = sign * geometry.face_normals[F, a]
                face[ANCHOR, a, lane] = geometry.face_frames[F, ANCHOR, a]
                face[CENTRE, a, lane] = geometry.face_frames[F, CENTRE, a]
                for b in range(d - 1):
                    face[2 + b, a, lane] = geometry.face_frames[F, GRADIENTS + d - 1 + b, a]
            face[d + 1, 0, lane] = geometry.face_measures[F]
            lengths[f, 0, lane] = (
                geometry.face_lengths[F] if len(geometry.face_lengths) else geometry.cell_diameters[cell]
            )
            any_own_table |= geometry.face_table_of[F] != 0
        if is_curved:
            continue
        if any_own_table or not holds_shared_table:
            holds_shared_table = not any_own_table
            for lane in range(WIDTH):
                row = geometry.face_table_of[faces[offsets[cell_in_lane(cells, first, lane)] + f]]
                for j in range(nf1):
                    for r in range(nf):
                        table[j, r, lane] = geometry.face_tables[row, j, r]

        height = splat(0.0)
        for a in range(d):
            face[CENTRE, a] = (face[ANCHOR, a] - frame[ANCHOR, a]) + (face[CENTRE, a] - frame[CENTRE, a])
            height += normals[f, a] * face[CENTRE, a]
        heights[f] = height
        multiply(line[:, :d], frame[GRADIENTS : GRADIENTS + d, :], face[CENTRE : d + 1, :].T, SET)
        expansion[0, 1] = sqrt(face[d + 1, 0])
        _restrict_monomials(expansion, line, basis)
        trace = every_nth_row(shapes.traces, f, m)
        start = 0
        for p in range(min(2, k + 1), k + 2):  # one product for each degree, as m_i sees no psi of a higher one
            stop, depth = basis.cell.below[p + 1], basis.face.below[p + 1]
            multiply(trace[:depth, start:stop].T, expansion[start:stop, 1 : 1 + depth], table, SET)
            start = stop
    if is_curved:
        _load_curved(shapes, geometry.curved, cells, first)
    else:
        _cell_moments(shapes, basis, rest)
    return shapes, pool


@inner
def rows_below_degree(shapes: Shapes, basis: Basis) -> int:
    """Monomials below degree k have no trace past so many rows."""
    return shapes.fluxes.rows or shapes.normals.rows * basis.face.below[basis.degree]


@inner
def fill_gram(M: Matrix, moments: Matrix, product: Array, first_row: int) -> None:
    """M[i, j] = the moment of m_(first_row + i) m_j."""
    for i in range(M.rows):
        for j in range(M.columns):
            M[i, j] = moments[product[first_row + i, j]]
