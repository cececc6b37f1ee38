"""What cell polynomials lack in continuity, at the quadrature points of pieces of faces, one lane for each piece."""

from .dense import SET, multiply
from .frames import ANCHOR, CENTRE, GRADIENTS
from .jit import WIDTH, kernel
from .lanes import Array, splat
from .matrix import block, take
from .monomials import Monomials


@kernel
def jumps_at(
    frames: Array,
    pairs: Array,
    fields: tuple[Array, Array],
    table: Monomials,
    x: Array,
    normals: tuple[Array, Array],
    out: Array,
    scratch: Array,
) -> None:
    """out[0] = u - u', and out[1] = (s - s') n, between the cells pairs[piece]. A second cell of -1 counts as 0.

    fields: coefficients of u (cells, c, n1) and of s (cells, c d, nk). x: (d, blocks, nq, WIDTH).
    normals: (pieces, d); and like x if they vary, or else empty. out: (2, c, blocks, nq, WIDTH).
    """
    (u, s), (flat, curved), d, nq = fields, normals, len(x), x.shape[2]
    c, n1, nk = u.shape[1], u.shape[2], s.shape[2]
    frame, pool = take(block(scratch, 0), 3 + d, d)  # its last row is the normal
    U, pool = take(pool, c, n1)
    S, pool = take(pool, c * d, nk)
    terms, pool = take(pool, n1, nq)
    arms, pool = take(pool, d, nq)
    values, pool = take(pool, c + c * d, nq)
    for b in range(x.shape[1]):
        for side in range(2):
            for lane in range(WIDTH):
                piece = min(b * WIDTH + lane, len(pairs) - 1)
                cell, sign = pairs[piece, side], 1.0 - 2 * side
                if cell < 0:
                    cell, sign = pairs[piece, 0], 0.0
                for a in range(d):
                    frame[2 + d, a, lane] = flat[piece, a]
                    for row in range(2 + d):
                        frame[row, a, lane] = frames[cell, row, a]
                for row in range(c):
                    for i in range(n1):
                        U[row, i, lane] = sign * u[cell, row, i]
                for row in range(c * d):
                    for i in range(nk):
                        S[row, i, lane] = sign * s[cell, row, i]
            for q in range(nq):
                terms[0, q] = 1.0
                for a in range(d):
                    arms[a, q] = (block(x, a)[b, q] - frame[ANCHOR, a]) - frame[CENTRE, a]
            multiply(terms[1 : 1 + d, :], frame[GRADIENTS : GRADIENTS + d, :], arms, SET)
            for i in range(1 + d, n1):
                for q in range(nq):
                    terms[i, q] = terms[table.parent[i, 0], q] * terms[1 + table.parent[i, 1], q]
            multiply(values[:c, :], U, terms, SET)
            multiply(values[c:, :], S, terms[:nk, :], SET)
            for row in range(c):
                jump, force = block(out[0], row), block(out[1], row)
                for q in range(nq):
                    total = splat(0.0)
                    for a in range(d):
                        total += values[c + row * d + a, q] * (
                            block(curved, a)[b, q] if len(curved) else frame[2 + d, a]
                        )
                    jump[b, q] = jump[b, q] + values[row, q] if side else values[row, q]
                    force[b, q] = force[b, q] + total if side else total
