"""Point location: a walk through a tree of bounding boxes, with a quick test and an exact one for each cell."""

import math

from numpy.typing import NDArray

from .jit import inner, kernel

Vector = tuple[float, float, float]


@inner
def _holds(box: NDArray, point: NDArray) -> bool:
    inside = True
    for axis in range(len(point)):
        inside &= (box[0, axis] <= point[axis]) & (point[axis] <= box[1, axis])
    return inside


@inner
def _vector(row: NDArray) -> Vector:
    return row[0], row[1] if len(row) > 1 else 0.0, row[2] if len(row) > 2 else 0.0


@inner
def _step(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inner
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def _arm(vertices: NDArray, vertex: int, point: Vector) -> Vector:
    return _step(_vector(vertices[vertex]), -1.0, point)


@inner
def _segment_distance(a: Vector, b: Vector) -> float:
    """From the origin."""
    edge = _step(b, -1.0, a)
    length = _dot(edge, edge)
    nearest = _step(a, min(max(-_dot(a, edge) / length, 0.0), 1.0) if length > 0 else 0.0, edge)
    return math.sqrt(_dot(nearest, nearest))


@inner
def _view(vertices: NDArray, loop: NDArray, normal: Vector, point: Vector, reach: float) -> tuple[float, float]:
    """The signed share of all directions in which the point sees a face, and its distance if within reach."""
    dim = vertices.shape[1]
    a = _arm(vertices, loop[-1], point)
    height = _dot(a, normal)
    if dim == 1:
        return math.copysign(0.5, height), abs(height)
    if dim == 2:
        b = _arm(vertices, loop[0], point)
        return math.atan2(_cross(b, a)[2], _dot(a, b)) / (2 * math.pi), _segment_distance(a, b)
    # The face is the signed sum of the triangles from the point's foot in its plane to its edges.
    near, distance, angle, winding = abs(height) <= reach, math.inf, 0.0, 0.0
    length_a = math.sqrt(_dot(a, a))
    for vertex in loop:
        b = _arm(vertices, vertex, point)
        length_b, area = math.sqrt(_dot(b, b)), _dot(_cross(a, b), normal)
        angle += math.atan2(area, length_a * length_b + _dot(a, b) + abs(height) * (length_a + length_b))
        if near:
            distance = min(distance, _segment_distance(a, b))
            winding += math.atan2(area, _dot(a, b) - height * height)
        a, length_a = b, length_b
    return math.copysign(1.0, height) * angle / (2 * math.pi), abs(height) if winding > math.pi else distance


@kernel
def mark_touching(
    points: NDArray,
    cells: NDArray,
    reach: NDArray,
    vertices: NDArray,
    cell_offsets: NDArray,
    cell_faces: NDArray,
    face_offsets: NDArray,
    face_vertices: NDArray,
    normals: NDArray,
    touches: NDArray,
) -> None:
    """Whether each point (n, dim) lies on the boundary of its cell, to within that cell's reach."""
    for index in range(len(cells)):
        point, cell, is_near = _vector(points[index]), cells[index], False
        for face in cell_faces[cell_offsets[cell] : cell_offsets[cell + 1]]:
            loop, normal = face_vertices[face_offsets[face] : face_offsets[face + 1]], _vector(normals[face])
            if not is_near and abs(_dot(_arm(vertices, loop[0], point), normal)) <= reach[cell]:
                is_near = _view(vertices, loop, normal, point, reach[cell])[1] <= reach[cell]
        touches[index] = is_near


@kernel
def locate(
    points: NDArray,
    local: NDArray,
    order: NDArray,
    nodes: NDArray,
    items: NDArray,
    boxes: NDArray,
    reach: NDArray,
    vertices: NDArray,
    cell_offsets: NDArray,
    cell_faces: NDArray,
    face_offsets: NDArray,
    face_vertices: NDArray,
    face_cells: NDArray,
    normals: NDArray,
    cells: NDArray,
) -> None:
    """Write the cell of each point to `cells`: one that holds it, else the nearest within its reach, else -1.

    `local` holds the points in the axes of the tree. A point behind the planes of all faces is in the cell, convex
    or not, so a first walk tries only that. A second one takes winding numbers and distances.
    """
    n_leaves = len(items)
    for index in order:
        point, at = _vector(points[index]), local[index]
        found, nearest, exact, node = -1, math.inf, False, 1
        while nearest > 0:
            if _holds(nodes[node], at):
                if node < n_leaves:
                    node *= 2
                    continue
                for slot in range(items.shape[1]):
                    if nearest == 0 or not _holds(boxes[node - n_leaves, slot], at):
                        continue
                    cell = items[node - n_leaves, slot]
                    winding, distance = 0.0 if exact else 1.0, math.inf
                    for face in cell_faces[cell_offsets[cell] : cell_offsets[cell + 1]]:
                        sign = 1.0 if face_cells[face, 0] == cell else -1.0
                        loop = face_vertices[face_offsets[face] : face_offsets[face + 1]]
                        normal = _vector(normals[face])
                        if exact:
                            share, gap = _view(vertices, loop, normal, point, reach[cell])
                            winding, distance = winding + sign * share, min(distance, gap)
                        elif sign * _dot(_arm(vertices, loop[0], point), normal) < 0:
                            winding = 0.0
                            break
                    if winding > 0.75:
                        found, nearest = cell, 0.0
                    elif distance <= reach[cell] and distance < nearest:
                        found, nearest = cell, distance
            while node & 1:  # up to the first ancestor that has a right sibling
                node >>= 1
            if node == 0:
                if exact:
                    break
                exact = True
            node += 1
        cells[index] = found
