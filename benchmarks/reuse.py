"""What further solves cost, on 3,072 tetrahedra at k = 2 with PARDISO; and evaluation at a million points."""

from functools import partial

import numpy as np

import hho

from .cases import exact, poisson, source, unstructured
from .harness import best_of, print_row, seconds, threads


def further_solves() -> None:
    mesh = unstructured("tetra", 8)
    problem = poisson(mesh, 2)
    problem.solve("pardiso")
    walls = [hho.Dirichlet(lambda x: x[0] * x[1])]
    first = best_of(3, lambda: poisson(mesh, 2).solve("pardiso"))
    times = {
        "first solve": first,
        "new source": best_of(10, lambda: problem.replace(source=exact).solve("pardiso")),
        "new source and boundary values": best_of(
            10, lambda: problem.replace(source=exact, conditions=walls).solve("pardiso")
        ),
        "each of 20 sources at once": best_of(3, lambda: problem.solve_many([source] * 20, solver="pardiso")) / 20,
        "new conductivity": best_of(3, lambda: problem.replace(conductivity=2.0).solve("pardiso")),
    }
    print_row("one thread", "ms", "share of the first", header=True)
    for name, time in times.items():
        print_row(name, f"{1e3 * time:.1f}", f"{time / first:.3f}")


def evaluation() -> None:
    print()
    print_row("a million points, k = 2", "cells", "s", header=True)
    for shape, n in {"triangle": 100, "polygon": 100, "tetra": 12, "hexahedron": 16, "polyhedron": 10}.items():
        mesh = unstructured(shape, n)
        u, points = poisson(mesh, 2).solve(progress=False), np.random.default_rng(0).uniform(0, 0.6, (10**6, mesh.dim))
        poisson(unstructured(shape, 3), 1).solve()(points[:1])  # loads the kernels
        print_row(shape, mesh.n_cells, f"{seconds(partial(u, points)):.2f}")


if __name__ == "__main__":
    with threads(1):
        further_solves()
        evaluation()
