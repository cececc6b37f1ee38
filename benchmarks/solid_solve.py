"""Solids from a mesh to their displacement, with default settings, against NGSolve's conforming degree k + 1.

NGSolve takes the quicker of a factorization and BDDC to 1e-8. The error is that of the mean deflection of the body,
against our own k = 2 on the cubes and k = 3 on the bracket. With `large`, it runs rubber cubes of growing size.
"""

import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import ngsolve as ng
import numpy as np

import hho
from hho.arrays import Floats

from . import peer, peer_solids
from .cases import perturbed_tetrahedra
from .harness import best_in_turn, in_own_process, peak_megabytes, print_row, seconds, threads

Held = Callable[[Floats], Any]


def cube(n: int = 12) -> tuple[hho.Mesh, Held]:
    points, cells = perturbed_tetrahedra(n)
    return hho.Mesh(points, [("tetra", cells)]), lambda x: x[0] < 1e-9


def bracket() -> tuple[hho.Mesh, Held]:
    mesh = hho.Mesh.read("benchmarks/bracket_facets.msh").mapped(lambda x: x, 1)  # examples/bracket.geo, finer and flat
    return mesh, lambda x: np.hypot(x[0] - 52, np.abs(x[1] - 20) - 10) < 4.51


def peers_mesh(mesh: hho.Mesh, held: Held) -> Any:
    return peer.make_mesh(mesh.points.copy(), mesh.core.topology.cell_vertices.values.reshape(-1, 4), held)


def ours(mesh: hho.Mesh, held: Held, k: int, law: Any, weight: float = 1.0, steps: int = 1, **options: Any) -> Any:
    solid = hho.Solid(hho.Space(mesh, k), law, (0, 0, -weight), [hho.Dirichlet(0, held)])
    return solid.solve(steps, progress=False, **options)


def theirs(mesh: Any, degree: int, law: Any, solver: str) -> Any:
    return peer_solids.conforming(mesh, degree, law, {"dirichlet": "held"}, (ng.CF((0, 0, -1)), ng.dx), solver)[0]


def compare(name: str, points: Floats, reference: Any, works: Mapping[str, Callable[[], Any]], rounds: int) -> None:
    """Works are named "hho", "hho, 1e-8", and as the peer's solvers."""
    results: dict[str, Any] = {}

    def run(key: str) -> None:
        results[key] = works[key]()

    def sag(u: Any) -> float:
        return float((u(u.space.mesh(*points.T)) if isinstance(u, ng.GridFunction) else u(points))[:, 2].mean())

    times = best_in_turn(rounds, 1, {key: partial(run, key) for key in works})
    best, statistics = min(works.keys() - {"hho", "hho, 1e-8"}, key=times.__getitem__), results["hho"].statistics
    own, other = (f"{times[key]:.2f} s, {sag(results[key]) / sag(reference) - 1:+.1%}" for key in ("hho", best))
    ratios = (f"{times[best] / times[key]:.1f}" for key in ("hho", "hho, 1e-8"))
    print_row(name, f"{own}, {statistics.solver}", f"{other}, {best}", *ratios)


def against_ngsolve(rounds: int) -> None:
    print_row("case", "hho", "NGSolve", "ratio", "with tolerance=1e-8", header=True)
    for part in (cube, bracket):
        mesh, held = part()
        other = peers_mesh(mesh, held)
        for nu in (0.3, 0.499):
            law = hho.LinearElastic(young=1, poisson=nu)
            reference = ours(mesh, held, 3 if part is bracket else 2, law, tolerance=1e-6)
            for k in (1, 2):
                works = {solver: partial(theirs, other, k + 1, law, solver) for solver in peer.SOLVERS[nu > 0.4 :]}
                works |= {
                    "hho": partial(ours, mesh, held, k, law),
                    "hho, 1e-8": partial(ours, mesh, held, k, law, tolerance=1e-8),
                }
                compare(
                    f"{part.__name__}, nu = {nu}, k = {k}", mesh.cell_centres, reference, works, rounds if k == 1 else 1
                )
    mesh, held = cube(10)
    sagging = partial(ours, mesh, held, law=hho.NeoHookean(mu=1, lam=1.5), weight=0.15, steps=2)
    works = {"hho": partial(sagging, k=1), "hho, 1e-8": partial(sagging, k=1, tolerance=1e-8)}
    works["cholesky"] = partial(peer_solids.sagging, peers_mesh(mesh, held), 2, 1.5, 0.15, 2)
    compare("sagging rubber cube, k = 1", mesh.cell_centres, sagging(k=2, tolerance=1e-4), works, 1)
    print()


def large(n: int) -> list[object]:
    mesh, held = cube(n)
    found = []
    time = seconds(lambda: found.append(ours(mesh, held, 1, hho.LinearElastic(young=1, poisson=0.499))))
    return [f"{mesh.n_cells:,}", found[0].statistics.iterations, f"{time:.0f}", f"{peak_megabytes() / 1024:.2f}"]


if __name__ == "__main__":
    if "large" in sys.argv:
        print_row("tetrahedra", "iterations", "s", "GB", header=True)
        for size in sys.argv[2:] or (14, 28):
            print_row(*in_own_process(large, int(size)))
    else:
        for count in map(int, sys.argv[1:] or (1, 2)):
            print(f"{count} thread(s)\n")
            with threads(count), peer.threads(count):
                against_ngsolve(2)
