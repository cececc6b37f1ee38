"""Cut meshes, one thread: the cost of cutting and assembling, and the gain in accuracy over a fitted polygon."""

import numpy as np

import hho
from examples.common import grid
from hho.arrays import Floats

from .cases import poisson, unstructured
from .harness import best_of, print_row, threads


def disc(x: Floats) -> Floats:
    return (x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 - 0.48**2


def cost(n: int = 512) -> None:
    background, other = hho.Mesh.box((n, n)), unstructured("quad", n)

    def assemble(mesh: hho.Mesh) -> object:
        return poisson(mesh, 2, cell_degree=3).assemble(progress=False)

    print_row("domain", "cells", "cutting, s", "cutting and assembling, s", "unstructured, s", "ratio", header=True)
    for name, level_set in (("disc", disc), ("square with a hole", lambda x: 0.2 - np.hypot(x[0] - 0.5, x[1] - 0.5))):
        cutting = best_of(3, lambda: background.cut(level_set))  # noqa: B023
        whole = best_of(3, lambda: assemble(background.cut(level_set)))  # noqa: B023
        plain = best_of(3, lambda: assemble(other))
        print_row(
            name,
            background.cut(level_set).n_cells,
            *(f"{value:.2f}" for value in (cutting, whole, plain, whole / plain)),
        )


def accuracy() -> None:
    def exact(x: Floats) -> Floats:
        return np.sin(10 * disc(x))

    def source(x: Floats) -> Floats:
        return 400 * (disc(x) + 0.48**2) * exact(x) - 40 * np.cos(10 * disc(x))

    print()
    print_row("L2 error on a disc, k = 2, cells a side", "cut grid", "fitted polygon", header=True)
    for n in (16, 32, 64):
        points, cells = grid(n, n)
        square = 2 * points - 1
        fitted = hho.Mesh(0.5 + 0.48 * square * np.sqrt(1 - square[:, ::-1] ** 2 / 2), [("quad", cells)])
        spaces = (hho.Space(mesh, 2, 3) for mesh in (hho.Mesh.box((n, n)).cut(disc), fitted))
        print_row(
            n,
            *(
                f"{hho.Diffusion(space, source, conditions=[hho.Dirichlet(0)]).solve().error(exact):.1e}"
                for space in spaces
            ),
        )


if __name__ == "__main__":
    with threads(1):
        cost()
        accuracy()
