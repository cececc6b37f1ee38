"""Waves, one thread: explicit stages against the machine's limits, implicit steps, and time to accuracy."""

from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

import hho
from examples import ricker_wave
from hho.arrays import Floats
from hho.problems.waves.explicit import Explicit
from hho.problems.waves.schemes import TABLEAUX

from .cases import unstructured
from .harness import best_in_turn, print_row, threads


def elastic(mesh: hho.Mesh, k: int, mixed: bool) -> hho.Elastodynamics:
    space = hho.Space(mesh, k, k + mixed)
    return hho.Elastodynamics(space, hho.LinearElastic(mu=1, lam=1), conditions=[hho.Dirichlet(0)], velocity=np.sin)


def stage_costs(stepper: Explicit) -> tuple[float, float]:
    """The operations of the five products, and the bytes that must pass, in the mean stage of ERK(4)."""
    flops = traffic = 0.0
    for operators, stage in zip(stepper._operators, stepper._stages, strict=True):
        (ns, _, nk), (_, rows, nc, _), c = operators.sizes, operators.rows.shape, stage.state.shape[2]
        flops += len(stage.cells) * (2 * rows * nk * c * (c + 1) + 6 * ns * nc * c)
        # Carried values are read and written; the state is read, and written once a step; three rates go out and in.
        traffic += (
            operators.rows.nbytes
            + operators.faces.nbytes
            + operators.springs.nbytes
            + (2 + 1.25 + 1.5) * stage.state.nbytes
        )
    return flops, traffic + 2 * stepper._exchanges[0].nbytes


def started(mesh: hho.Mesh, k: int) -> Explicit:
    waves = elastic(mesh, k, True)._placed.for_solver("auto").for_run()
    stepper = waves.explicit(TABLEAUX["erk4"], "1")
    stepper.dt = 1e-6
    stepper.prepare_for(np.inf)  # as in any long run
    stepper.start(waves.initial_motion(), 0.0)
    return stepper


def explicit_stages() -> None:
    meshes = {
        "uniform squares": hho.Mesh.box((96, 96)),
        "uniform cubes": hho.Mesh.box((16, 16, 16)),
        "unstructured triangles": unstructured("triangle", 160),
        "unstructured tetrahedra": unstructured("tetra", 12),
    }
    steppers = {(name, k): started(mesh, k) for name, mesh in meshes.items() for k in (1, 2, 3)}
    (left, right, product), (source, target) = np.random.default_rng(0).random((3, 1500, 1500)), np.ones((2, 2**25))
    works: dict[object, Any] = {key: partial(stepper.step, 0.0) for key, stepper in steppers.items()}
    works |= {"dgemm": partial(np.matmul, left, right, out=product), "sum": partial(np.add, target, source, out=target)}
    times = best_in_turn(10, 3, works)
    dgemm, bandwidth = 2 * len(left) ** 3 / times["dgemm"], 3 * source.nbytes / times["sum"]
    print(f"dgemm: {dgemm / 1e9:.1f} Gflop/s; y += x: {bandwidth / 1e9:.1f} GB/s\n")
    print_row("explicit stage", "k", "cells", "us a cell", "share of dgemm", "share of the bandwidth", header=True)
    for (name, k), stepper in steppers.items():
        time, (flops, traffic), cells = times[name, k] / 4, stage_costs(stepper), meshes[name].n_cells
        shares = flops / time / dgemm, traffic / time / bandwidth
        print_row(name, k, cells, f"{time / cells * 1e6:.2f}", *(f"{share:.0%}" for share in shares))


def implicit_steps() -> None:
    print()
    print_row("implicit step over its triangular solves", "k", "Newmark", "SDIRK(3,4)", header=True)
    for shape, n, k in (("quad", 96, 1), ("quad", 96, 3), ("tetra", 8, 1), ("tetra", 8, 2)):
        waves, ratios = elastic(unstructured(shape, n), k, False), []
        for scheme in ("newmark", "sdirk34"):
            states = waves.steps(scheme, 1e-3, 0.022, every=2, progress=False)
            _, before, *_, after = (dict(u.statistics.seconds) for u in states)
            ratios.append((after["steps"] - before["steps"]) / (after["solve"] - before["solve"]))
        print_row(f"{waves.space.mesh.n_cells} of {shape}", k, *(f"{ratio:.2f}" for ratio in ratios))


def hho_traces(degree: int, n: int) -> tuple[Floats, Floats]:
    t, _, velocity = ricker_wave.traces("erk4", degree, n)
    return t, velocity


def time_to_accuracy() -> None:
    """Each setting is about the cheapest that has all four traces within 1% of their peaks."""
    from .peer_waves import ngsolve_traces

    print()
    print_row("Ricker wave", "degree", "cells for each unit of length", "largest deviation", "s", header=True)
    for name, solve, degree, n in (("hho, ERK(4)", hho_traces, 4, 20), ("NGSolve, DG", ngsolve_traces, 7, 14)):
        start, found = perf_counter(), solve(degree, n)
        print_row(name, degree, n, f"{ricker_wave.deviations(*found).max():.2%}", f"{perf_counter() - start:.1f}")


if __name__ == "__main__":
    with threads(1):
        explicit_stages()
        implicit_steps()
        time_to_accuracy()
