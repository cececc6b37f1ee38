"""The cost of a step of heat conduction, and the time to ten modes of the bracket against NGSolve; one thread.

Each code takes its quickest degree and mesh, and NGSolve its quickest eigensolver. Only hho's time includes a check
that no mode is missed. The reference is the mean of both codes at displacements of degree 5.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import islice

import numpy as np

import hho
from hho.arrays import Floats

from . import peer, peer_solids
from .cases import unstructured
from .harness import best_in_turn, print_row, seconds, threads
from .peak_stress import STEEL, bracket, curved_meshes

DENSITY, TOLERANCE, COUNT = 7.85e-9, 1e-3, 10


def heat_steps() -> None:
    print_row("mesh", "k", "unknowns", "step, ms", "its solves, ms", "ratio", header=True)
    for shape, n, degree in (("triangle", 200, 1), ("triangle", 120, 3), ("tetra", 16, 1), ("tetra", 12, 2)):
        held = [hho.Dirichlet(1.0, lambda x: x[0] < 1e-9)]
        heat = hho.Diffusion(hho.Space(unstructured(shape, n), degree), 1.0, conditions=held, capacity=1.0)
        states = heat.steps(1e-3, 1.0, every=20, progress=False)
        *_, u = islice(states, 2)
        before = u.statistics.seconds["solve"]
        step = seconds(partial(next, states)) / 20
        solves = (u.statistics.seconds["solve"] - before) / 20
        print_row(shape, degree, f"{u.n_dofs:,}", f"{1e3 * step:.0f}", f"{1e3 * solves:.0f}", f"{step / solves:.2f}")
    print()


def modes() -> None:
    part = bracket()
    meshes = cache(partial(curved_meshes, part))

    def ours(size: float, degree: int) -> Floats:
        space = hho.Space(meshes(size, min(degree, 4))[0], degree - 1)
        found = hho.Elastodynamics(space, STEEL, DENSITY, part.conditions).modes(COUNT, progress=False)
        return np.array([mode.frequency for mode in found])

    def theirs(method: str, size: float, degree: int) -> Floats:
        return peer_solids.frequencies(meshes(size, min(degree, 4))[1], degree, STEEL, DENSITY, "bolts", COUNT, method)

    bounds = ours(8, 5), theirs("arpack", 8, 5)
    reference = np.mean(bounds, axis=0)
    print(f"The two references differ by {np.abs(bounds[0] / bounds[1] - 1).max():.3%}.\n")

    def quickest(solve: Callable[[float, int], Floats]) -> tuple[float, int, float, float]:
        best = np.inf, 0, 0.0, np.inf
        for degree in (4, 3, 2):
            for size in part.sizes:
                meshes(size, degree)
                results: list[Floats] = []
                time = seconds(lambda: results.append(solve(size, degree)))  # noqa: B023
                if (error := float(np.abs(results[0] / reference - 1).max())) <= TOLERANCE:
                    best = min(best, (time, degree, size, error))
                if error <= TOLERANCE or time > min(best[0], 10) / 1.3:
                    break
        return best

    codes: dict[str, Callable[[float, int], Floats]] = {
        "hho": ours,
        "NGSolve, ARPACK": partial(theirs, "arpack"),
        "NGSolve, LOBPCG": partial(theirs, "lobpcg"),
    }
    rows = {name: row for name, solve in codes.items() if (row := quickest(solve))[1]}
    times = best_in_turn(2, 1, {name: partial(codes[name], row[2], row[1]) for name, row in rows.items()})
    print_row("code", "degree of the displacement", "cells", "error", "s", "times hho", header=True)
    for name, (_, degree, size, error) in rows.items():
        cells, time = meshes(size, degree)[0].n_cells, times[name]
        print_row(name, degree, cells, f"{error:.3%}", f"{time:.2f}", f"{time / times.get('hho', np.nan):.2f}")


if __name__ == "__main__":
    with threads(1), peer.threads(1):
        heat_steps()
        modes()
