"""From a mesh to the condensed global matrix and load: against NGSolve's HDG, by shape, and against dgemm."""

import importlib.util
from functools import partial
from math import comb

import numpy as np
from hho.kernels.lanes import empty_lanes
from hho.kernels.scatter import no_target

import hho

from .cases import perturbed_tetrahedra, poisson, unstructured
from .harness import best_in_turn, best_of, print_row, seconds, threads

SIZES = {
    "line": 100_000,
    "triangle": 160,
    "quad": 200,
    "polygon": 160,
    "tetra": 16,
    "pyramid": 12,
    "wedge": 18,
    "hexahedron": 20,
    "polyhedron": 12,
}


def assemble(mesh: hho.Mesh, degree: int) -> object:
    return poisson(mesh, degree).assemble(progress=False).matrix


def against_peer() -> None:
    from . import peer

    mesh, peer_mesh = unstructured("tetra", 16), peer.make_mesh(*perturbed_tetrahedra(16))
    print(f"\nMicroseconds a cell on {mesh.n_cells} perturbed tetrahedra\n")
    names = "hho", "NGSolve", "ratio"
    print_row(
        "k", *(f"{name}, {n} thread{'s'[: n - 1]}" for n in (1, 2) for name in names), "gain of 2 threads", header=True
    )
    for k in range(4):
        ours, theirs = np.full((2, 2), np.inf)
        for _, count in np.ndindex(3, 2):  # in turn, so that a slow spell of the machine meets all
            with threads(count + 1):
                ours[count] = min(ours[count], best_of(5, partial(assemble, mesh, k)))
                with peer.threads(count + 1):
                    theirs[count] = min(theirs[count], seconds(partial(peer.assemble, peer_mesh, k)))
        columns = np.column_stack([ours / mesh.n_cells * 1e6, theirs / mesh.n_cells * 1e6, theirs / ours])
        print_row(k, *(f"{value:.3g}" for value in columns.ravel()), f"{ours[0] / ours[1]:.2f}")


def by_shape() -> None:
    print("\nMicroseconds a cell, one thread\n")
    print_row("shape", "cells", *(f"k = {k}" for k in range(4)), header=True)
    meshes = {shape: unstructured(shape, n) for shape, n in SIZES.items()}
    with threads(1):
        times = best_in_turn(6, 2, {(s, k): partial(assemble, meshes[s], k) for s in meshes for k in range(4)})
    for shape, mesh in meshes.items():
        print_row(shape, mesh.n_cells, *(f"{times[shape, k] / mesh.n_cells * 1e6:.3g}" for k in range(4)))


def tetrahedron_flops(k: int) -> float:
    """What `kernels.diffusion` must do for one cell in equal order; work on padded tiles is not counted."""
    cell, face = (lambda p: comb(p + 3, 3)), (lambda p: comb(p + 2, 2))
    nc, nr, low = cell(k), cell(k + 1) - 1, cell(k - 1)
    ns, low_rows, top = 4 * face(k), 4 * face(k - 1), cell(k + 1) - cell(k)
    multiply_adds = [
        4 * sum(face(p) ** 2 * (min(face(p), face(k)) + 3) for p in range(1, k + 2)),  # traces
        nc * ns / 2 + sum(face(p) * 4 * face(p // 2) for p in range(2 * k + 2)),  # moments
        9 * nr * (nr + 1) / 2 + 4.5 * sum(face(p) * 4 * face(p - 1) for p in range(1, k + 2)),  # K and B
        nr**3 / 6 + low_rows * nr**2 / 2 + (ns - low_rows) * top**2 / 2,  # L and Y
        nc**3 / 6 + top * nc**2 + top * (low_rows * nc + (ns - low_rows) * (nc - low)),  # W
        2 * ns * top**2 + ns * (ns + 1) * top + low_rows * (low_rows + 1) / 2 * (nc - 1),  # V, U and G
        ns * (low_rows * low + ns * (nc - low)) + nc * (nc + 1) / 2 * (low_rows + ns),  # A_FT and A_TT
        nc**3 / 6 + ns * nc**2 / 2 + ns * (ns + 1) / 2 * nc,  # condensation
    ]
    return 2 * sum(multiply_adds)


def against_dgemm() -> None:
    space = hho.Space(unstructured("tetra", 16), 3)
    domain, form = space._discretization, space.core.diffusion_form(1.0, 0.0)
    factors = empty_lanes(domain.batches[0].n_blocks, domain.local_size(domain.batches[0]), domain.cell_size)
    nowhere = no_target()
    left, right, product = np.random.default_rng(0).random((3, 1500, 1500))
    with threads(1):
        kernel = best_of(10, lambda: domain.for_batches(lambda _, b: form.condense(b, factors[: b.n_blocks], nowhere)))
        dgemm = 2 * len(left) ** 3 / best_of(10, lambda: np.matmul(left, right, out=product))
    rate = tetrahedron_flops(3) * space.mesh.n_cells / kernel
    print(
        f"\nThe kernel for k = 3, without load and scatter: {kernel / space.mesh.n_cells * 1e6:.1f} us and "
        f"{tetrahedron_flops(3):.0f} flop a cell, {rate / 1e9:.1f} Gflop/s, "
        f"{rate / dgemm:.0%} of dgemm's {dgemm / 1e9:.1f}"
    )


def main() -> None:
    assemble(unstructured("tetra", 2), 1)
    if importlib.util.find_spec("ngsolve"):
        against_peer()
    else:
        print("NGSolve is absent: `pip install ngsolve` adds the comparison")
    by_shape()
    against_dgemm()


if __name__ == "__main__":
    main()
