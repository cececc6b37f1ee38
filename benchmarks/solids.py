"""The local work of solids against NGSolve's HDG on perturbed tetrahedra, and time to accuracy. One thread each."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

import hho
from examples.common import grid
from hho.arrays import Floats
from hho.problems.solid.linearization import Aids, Linearization
from hho.problems.solid.stabilization import Refit

from . import peer, peer_solids
from .cases import perturbed_tetrahedra, unstructured
from .harness import best_in_turn, best_of, print_row, threads

PROBES: list[list[float]] = [[0, 0, 1], [1, 0, 1], [0.5, 0, 1]]
REFERENCE = np.array([0.27709, -0.041114, 0.098342, -0.040596])  # u_z at the probes, and u_x at the last


def sheared(x: Floats) -> list[Floats]:
    return [0.05 * x[1] * x[2], 0.03 * x[0], -0.04 * x[0] * x[1]]


def linear_system(mesh: hho.Mesh, k: int) -> object:
    return (
        hho.Solid(hho.Space(mesh, k), hho.LinearElastic(mu=1, lam=10), (0, 0, 1), [hho.Dirichlet(0)])
        .assemble(progress=False)
        .matrix
    )


def iteration(mesh: hho.Mesh, k: int, material: Any) -> Callable[[], object]:
    """The law, the tangent, condensation and scatter, at a displacement that makes every point yield."""
    space = hho.Space(mesh, k)
    solid = hho.Solid(space, material, conditions=[hho.Dirichlet(0)])
    equations = solid._placed.for_solver("auto")
    u, rest = equations.zeros(), equations.at_rest()
    for axis in range(3):
        for values, part in zip(u, space.reduce(lambda x, axis=axis: sheared(x)[axis]), strict=True):
            values.reshape(len(part), 3, -1)[:, axis] = part
    before = equations.evaluate(u, rest).answers
    return partial(
        equations.evaluate, u, rest, Linearization(equations.layout(), aids=Aids(before=before), refit=Refit.RAISE)
    )


def local_work() -> None:
    mesh, peer_mesh = unstructured("tetra", 8), peer.make_mesh(*perturbed_tetrahedra(8))
    steel = hho.VonMises(
        mu=1,
        lam=10,
        yield_stress=0.005,
        hardening=0.002,
        saturation_stress=0.008,
        saturation_rate=17,
        finite_strain=True,
    )
    names = (
        "linear system",
        "NGSolve",
        "ratio",
        "Neo-Hookean iteration",
        "NGSolve",
        "ratio",
        "plastic iteration",
        "over Neo-Hookean",
    )
    print_row(f"k (us a cell, {mesh.n_cells} cells)", *names, header=True)
    for k in (1, 2):
        works = (
            partial(linear_system, mesh, k),
            partial(peer_solids.linear_system, peer_mesh, k),
            iteration(mesh, k, hho.NeoHookean(mu=1, lam=10)),
            peer_solids.iteration(peer_mesh, k),
            iteration(mesh, k, steel),
        )
        times = best_in_turn(4, 1, dict(enumerate(works))).values()
        linear, peer_linear, rubber, peer_rubber, plastic = (time / mesh.n_cells * 1e6 for time in times)
        row = (
            linear,
            peer_linear,
            peer_linear / linear,
            rubber,
            peer_rubber,
            peer_rubber / rubber,
            plastic,
            plastic / rubber,
        )
        print_row(k, *(f"{value:.4g}" for value in row))


def cube(degree: int, n: int) -> Floats:
    points, cells = grid(n, n, n)
    points[:, 2] = peer_solids.graded(points[:, 2])
    mesh = hho.Mesh(points, [("hexahedron", cells)])
    load = hho.Traction(lambda x: [0, 0, 1 + np.cos(np.pi * x[0]) * np.cos(np.pi * x[1])], on=lambda x: x[2] > 1 - 1e-9)
    conditions = [hho.Roller(lambda x: x[2] < 1 - 1e-9), load]
    return hho.Solid(hho.Space(mesh, degree), hho.NeoHookean(mu=1, lam=10), conditions=conditions).solve(
        tolerance=1e-6, progress=False
    )(PROBES)


def time_to_accuracy() -> None:
    """Each code takes the quickest of its settings that has all four displacements of the cube within 0.1%."""
    print()
    print_row("Neo-Hookean cube", "degree", "cells a side", "error", "s", header=True)
    codes: dict[str, tuple[Callable[[int, int], Floats], tuple[int, ...]]] = {
        "hho": (cube, (4, 5)),
        "NGSolve": (partial(peer_solids.ngsolve_cube, PROBES), (4, 5)),
        "FElupe": (partial(peer_solids.felupe_cube, PROBES), (2,)),
    }
    for name, (solve, degrees) in codes.items():
        solve(2, 2)
        found = []
        for degree in degrees:
            for n in range(2, 6) if degree > 2 else range(6, 14, 2):
                start, values = perf_counter(), solve(degree, n)
                error = np.abs(np.append(values[:, 2], values[2, 0]) / REFERENCE - 1).max()
                found.append((error > 1e-3, perf_counter() - start, degree, n, error))
                if error <= 1e-3:
                    break
        _, seconds, degree, n, error = min(found)
        seconds = min(seconds, best_of(2, partial(solve, degree, n)))
        print_row(name, degree, n, f"{error:.3%}", f"{seconds:.2f}")


if __name__ == "__main__":
    with threads(1), peer.threads(1):
        local_work()
        time_to_accuracy()
