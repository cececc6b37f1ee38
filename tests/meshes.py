"""Small meshes of the unit interval, square and cube, in every shape of cell, with sides named "xmin" and so on."""

from itertools import groupby, product

import numpy as np

from hho import Mesh
from hho.mesh.shapes import FACES, KINDS, MIRRORS


def rows_of(ragged):
    return [ragged.row(row).tolist() for row in range(ragged.n_rows)]


def cells_of(mesh):
    """(kind, vertices) for each cell; a polyhedron has its faces in the place of vertices."""
    topology = mesh.core.topology
    faces = rows_of(topology.face_vertices)
    return [
        (KINDS[kind], [faces[face] for face in own] if KINDS[kind] == "polyhedron" else vertices)
        for kind, vertices, own in zip(
            topology.cell_kinds, rows_of(topology.cell_vertices), rows_of(topology.cell_faces), strict=True
        )
    ]


def blocks_of(cells):
    return [(kind, [cell for _, cell in run]) for kind, run in groupby(cells, key=lambda cell: cell[0])]


def with_sides(mesh):
    for axis, (end, value) in product(range(mesh.dim), (("min", 0), ("max", 1))):
        mesh = mesh.with_face_group("xyz"[axis] + end, lambda x, a=axis, v=value: np.abs(x[a] - v) < 1e-12)
    return mesh


def unit_mesh(points, cells):
    return with_sides(Mesh(points, blocks_of(cells)))


def _group_rows(mesh):
    """The vertices of each group's faces; a triangle of a split quadrangle stands for the whole of it."""
    cells, faces = cells_of(mesh), rows_of(mesh.core.topology.face_vertices)

    def whole(face):
        for cell in mesh.face_cells[face]:
            kind, vertices = cells[cell]
            if cell >= 0 and kind in FACES:
                loops = [[vertices[corner] for corner in local] for local in FACES[kind]]
                own = set(faces[face])
                if own <= set(vertices):
                    return next(loop for loop in loops if own <= set(loop))
                mean = mesh.points[max(own)]
                return min(loops, key=lambda loop: np.abs(mesh.points[loop].mean(axis=0) - mean).max())
        return faces[face]

    return {key: [whole(face) for face in members] for key, members in mesh.face_groups.items()}


def transformed(mesh, function_of_points):
    """The mesh with its points (n, dim) moved; it keeps its cells and groups."""
    points = function_of_points(mesh.points.copy())
    return Mesh(points, blocks_of(cells_of(mesh)), regions=mesh.regions, face_groups=_group_rows(mesh))


_TURNS = {
    "tetra": [(1, 2, 0, 3), (0, 2, 3, 1)],
    "pyramid": [(1, 2, 3, 0, 4)],
    "wedge": [(1, 2, 0, 4, 5, 3), (3, 5, 4, 0, 2, 1)],
    "hexahedron": [(1, 2, 3, 0, 5, 6, 7, 4), (3, 2, 6, 7, 0, 1, 5, 4)],
}


def shuffled(mesh, seed):
    """The same geometry and groups, with vertices, cells, starting vertices and orientations permuted."""
    random = np.random.default_rng(seed)
    numbers, order = random.permutation(len(mesh.points)), random.permutation(mesh.n_cells)

    def loop(vertices):
        return np.roll(numbers[vertices], random.integers(len(vertices)))[:: random.choice([1, -1])].tolist()

    def scrambled(kind, cell):
        if kind == "polyhedron":
            return [loop(cell[face]) for face in random.permutation(len(cell))]
        if kind not in _TURNS:
            return loop(cell)
        moves, vertices = [*_TURNS[kind], MIRRORS[kind]], numbers[cell]
        for move in random.integers(len(moves), size=7):
            vertices = vertices[list(moves[move])]
        return vertices.tolist()

    cells = cells_of(mesh)
    return Mesh(
        mesh.points[np.argsort(numbers)],
        blocks_of([(cells[cell][0], scrambled(*cells[cell])) for cell in order]),
        regions={key: np.argsort(order)[members] for key, members in mesh.regions.items()},
        face_groups={key: [loop(row) for row in rows] for key, rows in _group_rows(mesh).items()},
    )


def _jiggled(points, amplitude):
    """Points moved at random; those on a side of the unit box stay on it."""
    inside = (points > 1e-12) & (points < 1 - 1e-12)
    return points + amplitude * inside * np.random.default_rng(1).uniform(-1, 1, points.shape)


def _perturbed(cell, amplitude):
    return lambda n: transformed(Mesh.box(n, cell), lambda points: _jiggled(points, amplitude / n))


def _between_planes(points, n):
    """Move a grid's vertices to where three families of tilted planes meet, so that quadrangles stay plane."""
    index = np.rint(points * n).astype(int)
    random = np.random.default_rng(2)
    slopes, shifts = random.uniform(-0.15, 0.15, (3, n + 1, 3)) / n, random.uniform(-0.15, 0.15, (3, n + 1)) / n
    slopes[:, [0, n]], shifts[:, [0, n]] = 0, 0
    matrices = np.eye(3) + slopes[np.arange(3), index] * (1 - np.eye(3))
    return 0.5 + np.linalg.solve(matrices, (points - 0.5 + shifts[np.arange(3), index])[..., None])[..., 0]


def hexahedron(n):
    return transformed(Mesh.box(n, "hexahedron"), lambda points: _between_planes(points, n))


def _with_pyramids(mesh, chosen):
    points, cells = list(mesh.points), []
    for number, (kind, vertices) in enumerate(cells_of(mesh)):
        if chosen(number):
            points.append(mesh.points[vertices].mean(axis=0))
            cells += [("pyramid", [*(vertices[i] for i in face), len(points) - 1]) for face in FACES[kind]]
        else:
            cells.append((kind, vertices))
    return points, cells


def pyramid(n):
    return unit_mesh(*_with_pyramids(hexahedron(n), lambda number: True))


def extruded(mesh, n):
    """n layers of prisms over a mesh of the unit square."""
    count, cells = len(mesh.points), []
    points = np.vstack([np.column_stack([mesh.points, np.full(count, z)]) for z in np.linspace(0, 1, n + 1)])
    for layer, (kind, loop) in product(range(n), cells_of(mesh)):
        low, high = ([vertex + level * count for vertex in loop] for level in (layer, layer + 1))
        walls = [[low[i - 1], low[i], high[i], high[i - 1]] for i in range(len(loop))]
        solid = {"triangle": "wedge", "quad": "hexahedron"}.get(kind)
        cells.append((solid, low + high) if solid else ("polyhedron", [low, high, *walls]))
    return unit_mesh(points, cells)


def _voronoi(n, dim):
    centres = (np.array(list(product(range(n), repeat=dim))) + 0.5) / n
    return Mesh.voronoi(_jiggled(centres, 0.3 / n))


def nonconvex(n):
    """Each square of a grid is cut in two by a zigzag from corner to corner."""
    grid = Mesh.box((n, n))
    points, cells = list(grid.points), []
    for _, (a, b, c, d) in cells_of(grid):
        points += [grid.points[a] + np.array(offset) / n for offset in ((0.5, 0.25), (0.45, 0.7))]
        first, second = len(points) - 2, len(points) - 1
        cells += [("polygon", [a, b, c, second, first]), ("polygon", [a, first, second, c, d])]
    return unit_mesh(np.array(points), cells)


def hanging(n):
    """A chequerboard in which every other square is cut in four; the others list the hanging nodes."""
    points = np.array([(i, j) for j in range(2 * n + 1) for i in range(2 * n + 1)]) / (2 * n)
    width, cells = 2 * n + 1, []
    for j, i in product(range(n), repeat=2):
        corner = 2 * j * width + 2 * i
        if (i + j) % 2 == 0:
            for start in (corner, corner + 1, corner + width, corner + width + 1):
                cells.append(("quad", [start, start + 1, start + width + 1, start + width]))
        else:
            ring = [0, 1, 2, width + 2, 2 * width + 2, 2 * width + 1, 2 * width, width]
            listed = [True, j > 0, True, i < n - 1, True, j < n - 1, True, i > 0]
            cells.append(("polygon", [corner + step for step, keep in zip(ring, listed, strict=True) if keep]))
    return unit_mesh(points, cells)


def mixed2d(n):
    grid = SHAPES["quad"](n)
    points, cells = list(grid.points), []
    for number, (_, (a, b, c, d)) in enumerate(cells_of(grid)):
        if number % 3 == 0:
            points.append(np.array([0.3, 0.4, 0.2, 0.1]) @ grid.points[[a, b, c, d]])
            cells += [("triangle", [a, b, len(points) - 1]), ("polygon", [a, len(points) - 1, b, c, d])]
        elif number % 3 == 1:
            cells.append(("quad", [a, b, c, d]))
        else:
            cells += [("triangle", [a, b, c]), ("triangle", [a, c, d])]
    return unit_mesh(np.array(points), cells)


def mixed3d(n):
    """Hexahedra, pyramids, tetrahedra and polyhedra."""
    points, whole = _with_pyramids(hexahedron(n), lambda number: number % 3 == 0)
    cells = []
    for number, (kind, v) in enumerate(whole):
        if kind == "pyramid" and np.abs(np.array(points)[v[:4], 2]).max() < 1e-12:
            cells += [("tetra", [v[0], v[1], v[2], v[4]]), ("tetra", [v[0], v[2], v[3], v[4]])]
        elif number % 4 == 3:
            cells.append(("polyhedron", [[v[i] for i in face] for face in FACES[kind]]))
        else:
            cells.append((kind, v))
    return unit_mesh(np.array(points), cells)


SHAPES = {
    "line": _perturbed("line", 0.25),
    "triangle": _perturbed("triangle", 0.2),
    "quad": _perturbed("quad", 0.2),
    "polygon": lambda n: _voronoi(n, 2),
    "nonconvex": nonconvex,
    "hanging": hanging,
    "tetra": _perturbed("tetra", 0.12),
    "hexahedron": hexahedron,
    "warped": _perturbed("hexahedron", 0.15),
    "wedge": lambda n: extruded(SHAPES["triangle"](n), n),
    "pyramid": pyramid,
    "polyhedron": lambda n: _voronoi(n, 3),
    "nonconvex3d": lambda n: extruded(nonconvex(n), n),
    "mixed2d": mixed2d,
    "mixed3d": mixed3d,
}
