"""From a mesh to the solution on 24,576 perturbed tetrahedra, against NGSolve with the better of its two solvers."""

import argparse
from functools import partial

import hho
from hho.problems.diffusion.solution import DiffusionSolution

from . import peer
from .cases import exact, perturbed_tetrahedra, poisson, unstructured
from .harness import best_of, print_row, threads


def solve(mesh: hho.Mesh, degree: int) -> DiffusionSolution:
    u = poisson(mesh, degree).solve(progress=False)
    u.core.potential  # noqa: B018 - the reconstruction is part of the answer
    return u


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="skip NGSolve's PARDISO for k > 1, where it takes minutes")
    quick = parser.parse_args().quick
    mesh, peer_mesh = unstructured("tetra", 16), peer.make_mesh(*perturbed_tetrahedra(16))
    print_row(
        "threads", "k", "hho, s", "error", "HDG, s", "error", "ratio", "conforming, s", "error", "ratio", header=True
    )
    for count in (1, 2):
        for k in (1, 2, 3):
            with threads(count):
                error, ours = solve(mesh, k).error(exact), best_of(3, partial(solve, mesh, k))
                row = [f"{ours:.2f}", f"{error:.2e}"]
                for method in ("hdg", "h1"):
                    with peer.threads(count):
                        solvers = peer.SOLVERS[: 1 if quick and k > 1 else 2]
                        (first, error), best = min((peer.solve(peer_mesh, k, method, name), name) for name in solvers)
                        theirs = min(first, peer.solve(peer_mesh, k, method, best)[0])
                    row += [f"{theirs:.2f} ({best})", f"{error:.2e}", f"{theirs / ours:.1f}"]
            print_row(count, k, *row)


if __name__ == "__main__":
    main()
