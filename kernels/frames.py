"""Local coordinates of cells and faces, in which monomials are well conditioned.

A frame of an entity of dimension m in R^d is a (2 + 2m, d) array:

    row 0            a vertex, and
    row 1            the centre relative to it: two rows, so that a far origin costs no digits
    rows 2 + a       grad xi_a, where xi_a = grad xi_a . (x - centre)
    rows 2 + m + a   dx / dxi_a

The vertices have unit covariance in xi, so a stretched or skewed cell looks round. xi_0 follows the longest
direction and only the last xi varies quickly across a thin cell, which keeps the stiffness matrix graded.
"""

from math import sqrt

from .jit import inner, kernel
from .lanes import Array

Vector = tuple[float, float, float]

ANCHOR, CENTRE, GRADIENTS = 0, 1, 2


@inner
def _row(points: Array, i: int) -> Vector:
    dim = points.shape[1]
    return points[i, 0], points[i, 1] if dim > 1 else 0.0, points[i, 2] if dim > 2 else 0.0


@inner
def _put(frames: Array, entity: int, row: int, u: Vector) -> None:
    frames[entity, row, 0] = u[0]
    if frames.shape[2] > 1:
        frames[entity, row, 1] = u[1]
    if frames.shape[2] > 2:
        frames[entity, row, 2] = u[2]


@inner
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inner
def _plus(u: Vector, c: float, v: Vector) -> Vector:
    return u[0] + c * v[0], u[1] + c * v[1], u[2] + c * v[2]


@inner
def _scaled(c: float, u: Vector) -> Vector:
    return c * u[0], c * u[1], c * u[2]


@inner
def _without(u: Vector, edge: Vector, dual: Vector) -> Vector:
    return _plus(u, -_dot(u, dual), edge)


@kernel
def compute_frames(
    points: Array, offsets: Array, vertices: Array, centres: Array, are_faces: bool, start: int, stop: int, out: Array
) -> None:
    """Fill out[start:stop] with the frames of the entities whose vertices are the rows (offsets, vertices).

    All faces that are simplices look the same in their frames, so that they can share one table.
    """
    m = (out.shape[1] - 2) // 2
    zero = (0.0, 0.0, 0.0)
    for entity in range(start, stop):
        first, last = offsets[entity], offsets[entity + 1]
        anchor = _row(points, vertices[first])
        e0 = e1 = e2 = t0 = t1 = t2 = zero  # edges, and their duals
        if are_faces and last - first == m + 1:
            if m > 0:
                e0 = _plus(_row(points, vertices[first + 1]), -1.0, anchor)
                t0 = _scaled(1 / _dot(e0, e0), e0)
            if m > 1:
                e1 = _plus(_row(points, vertices[first + 2]), -1.0, anchor)
                height = _without(_without(e1, e0, t0), e0, t0)
                t1 = _scaled(1 / _dot(height, e1), height)
                t0 = _plus(t0, -_dot(e1, t0), t1)
            centre = _scaled(1 / (m + 1), _plus(e0, 1.0, e1))
        else:
            centre = _plus(_row(centres, entity), -1.0, anchor)
            for axis in range(m):
                longest, edge = 0.0, zero
                for v in range(first, last):
                    y = _plus(_plus(_row(points, vertices[v]), -1.0, anchor), -1.0, centre)
                    y = _without(_without(y, e0, t0), e1, t1)
                    length = _dot(y, y)
                    if length > (1 + 1e-6) * longest:  # round-off breaks no tie, so congruent cells get one frame
                        longest, edge = length, y
                edge = _without(_without(edge, e0, t0), e1, t1)  # twice, for thin shapes
                dual = _scaled(1 / _dot(edge, edge), edge)
                if axis == 0:
                    e0, t0 = edge, dual
                elif axis == 1:
                    e1, t1 = edge, dual
                else:
                    e2, t2 = edge, dual

        c0 = c1 = c2 = zero  # rows of the covariance, whose Cholesky factor is l
        for v in range(first, last):
            y = _plus(_plus(_row(points, vertices[v]), -1.0, anchor), -1.0, centre)
            u = _dot(t0, y), _dot(t1, y), _dot(t2, y)
            c0, c1, c2 = _plus(c0, u[0], u), _plus(c1, u[1], u), _plus(c2, u[2], u)
        share = 1 / (last - first)
        _put(out, entity, ANCHOR, anchor)
        _put(out, entity, CENTRE, centre)
        if m == 0:
            continue
        l00 = sqrt(share * c0[0])
        l10, l20 = share * c1[0] / l00, share * c2[0] / l00
        t0 = _scaled(1 / l00, t0)
        _put(out, entity, GRADIENTS, t0)
        _put(out, entity, GRADIENTS + m, _plus(_plus(_scaled(l00, e0), l10, e1), l20, e2))
        if m == 1:
            continue
        l11 = sqrt(share * c1[1] - l10 * l10)
        l21 = (share * c2[1] - l20 * l10) / l11
        t1 = _scaled(1 / l11, _plus(t1, -l10, t0))
        _put(out, entity, GRADIENTS + 1, t1)
        _put(out, entity, GRADIENTS + m + 1, _plus(_scaled(l11, e1), l21, e2))
        if m == 3:
            l22 = sqrt(share * c2[2] - l20 * l20 - l21 * l21)
            _put(out, entity, GRADIENTS + 2, _scaled(1 / l22, _plus(_plus(t2, -l20, t0), -l21, t1)))
            _put(out, entity, GRADIENTS + m + 2, _scaled(l22, e2))


@kernel
def morton_keys(points: Array, lower: Array, scale: float, keys: Array) -> None:
    """keys[i] interleaves the 21-bit coordinates (points[i] - lower) * scale: sorting by it keeps neighbours close."""
    for i in range(len(points)):
        key = 0
        for a in range(points.shape[1]):
            x = int((points[i, a] - lower[a]) * scale)
            x = (x | x << 32) & 0x1F00000000FFFF
            x = (x | x << 16) & 0x1F0000FF0000FF
            x = (x | x << 8) & 0x100F00F00F00F00F
            x = (x | x << 4) & 0x10C30C30C30C30C3
            key |= ((x | x << 2) & 0x1249249249249249) << a
        keys[i] = key
