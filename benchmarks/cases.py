"""The meshes and the Poisson problem of the benchmarks. No two cells of a timed mesh are congruent."""

from itertools import permutations, product
from typing import Any

import numpy as np

import hho
from hho.arrays import Floats, Indices


def exact(x: Floats) -> Floats:
    return np.sin(np.pi * x).prod(axis=0)


def source(x: Floats) -> Floats:
    return len(x) * np.pi**2 * exact(x)


def poisson(mesh: hho.Mesh, degree: int, **space_options: Any) -> hho.Diffusion:
    return hho.Diffusion(hho.Space(mesh, degree, **space_options), source, conditions=[hho.Dirichlet(0.0)])


def perturbed_tetrahedra(n: int) -> tuple[Floats, Indices]:
    """6 n^3 tetrahedra in the unit cube; every interior vertex is moved."""
    points = np.array(list(product(np.linspace(0, 1, n + 1), repeat=3)))
    inside = ((points > 0) & (points < 1)).all(axis=1)
    points[inside] += np.random.default_rng(0).uniform(-0.15, 0.15, (inside.sum(), 3)) / n
    step = np.array([(n + 1) ** 2, n + 1, 1])
    paths = np.array([np.r_[0, np.cumsum(order)] for order in permutations(step)])
    corners = np.array(list(product(range(n), repeat=3))) @ step
    return points, (corners[:, None, None] + paths).reshape(-1, 4)


def unstructured(shape: str, n: int) -> hho.Mesh:
    """About n cells along each side. Shapes are those of `Mesh.box`, "polygon" and "polyhedron" (Voronoi cells)."""
    if shape == "tetra":
        points, cells = perturbed_tetrahedra(n)
        return hho.Mesh(points, [("tetra", cells)])
    if shape in ("polygon", "polyhedron"):
        dim = 2 if shape == "polygon" else 3
        return hho.Mesh.voronoi(n**dim, dim=dim, relax=1)
    grid = hho.Mesh.box(n, shape)
    # A projective map makes all cells differ and keeps their faces plane.
    points = grid.points / (1 + grid.points @ [0.3, 0.2, 0.1][: grid.dim])[:, None]
    return hho.Mesh(points, [(shape, grid.core.topology.cell_vertices.values.reshape(grid.n_cells, -1))])


def book_tetrahedra() -> hho.Mesh:
    """The 3,072 cells of the book's table: six, each cut in eight three times over, as the authors' code does."""
    cube = np.array([[0, 0, 0], [0, 0, 1], [1, 0, 0], [0, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 0], [1, 1, 1.0]])
    cells = cube[[[3, 1, 5, 7], [7, 6, 1, 4], [2, 1, 0, 6], [2, 4, 1, 6], [0, 1, 3, 6], [7, 6, 3, 1]]]
    children = "aa ab ac ad ab bb bc bd ac bc cc cd ad bd cd dd ab ac ad bd ab ac bc bd ac ad bd cd ac bc bd cd"
    ends = [["abcd".index(letter) for letter in pair] for pair in children.split()]
    for _ in range(3):
        cells = cells[:, ends].mean(axis=2).reshape(-1, 4, 3)
    points, numbers = np.unique(cells.reshape(-1, 3), axis=0, return_inverse=True)
    return hho.Mesh(points, [("tetra", numbers.reshape(-1, 4))])
