"""solver="petsc" on local ranks with one thread each: speed, memory, iterations and halos. Run `make petsc` first."""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import hho

from .cases import poisson, unstructured
from .harness import peak_megabytes, print_row


def _solid(mesh: hho.Mesh, material: Any) -> Any:
    conditions = [hho.Dirichlet(0, lambda x: x[0] < 1e-9), hho.Dirichlet((0.01, 0, 0), lambda x: x[0] > 1 - 1e-9)]
    return hho.Solid(hho.Space(mesh, 1), material, conditions=conditions).solve(solver="petsc", progress=False)


def _wave(mesh: hho.Mesh) -> Any:
    waves = hho.Elastodynamics(hho.Space(mesh, 1, 2), hho.LinearElastic(mu=1, lam=1), velocity=lambda x: x**2)
    *_, last = waves.steps("erk4", 1e-4, 1e-2, solver="petsc", every=100, progress=False)
    return last


# What to run, and the cells along a side for timing and for counting iterations.
PROBLEMS: dict[str, tuple[Callable[[hho.Mesh], Any], int, int]] = {
    "diffusion, k = 1": (lambda mesh: poisson(mesh, 1).solve("petsc", progress=False), 36, 24),
    "diffusion, k = 3": (lambda mesh: poisson(mesh, 3).solve("petsc", progress=False), 20, 12),
    "elasticity": (lambda mesh: _solid(mesh, hho.LinearElastic(mu=1, lam=1.5)), 18, 12),
    "plasticity": (lambda mesh: _solid(mesh, hho.VonMises(mu=1, lam=1.5, yield_stress=0.02, hardening=0.5)), 11, 0),
    "explicit waves": (_wave, 18, 0),
}


def measure(name: str, n: int) -> None:
    """From the whole mesh, on every rank, to the solution. The partition is part of the time."""
    from mpi4py import MPI

    run, comm = PROBLEMS[name][0], MPI.COMM_WORLD
    if comm.size <= (os.cpu_count() or 1):  # loads the kernels, which matters only where times do
        run(unstructured("tetra", 3))
    loaded, mesh = peak_megabytes(), unstructured("tetra", n)
    with_mesh = peak_megabytes()
    comm.Barrier()
    start = perf_counter()
    u = run(mesh)
    row = {
        "cells": mesh.n_cells,
        "unknowns": u.n_dofs,
        "seconds": comm.allreduce(perf_counter() - start, MPI.MAX),
        "iterations": u.statistics.iterations,
        "loaded": loaded,
        "mesh": with_mesh - loaded,
        "peak": comm.allreduce(peak_megabytes(), MPI.MAX),
        "own cells": comm.allreduce(len(u.core.share.cells), MPI.MAX),
        "halo": comm.allreduce(len(u.core.share.shared_faces), MPI.MAX),
        "stages": {stage: round(time, 2) for stage, time in u.statistics.seconds.items()},
    }
    if comm.rank == 0:
        print(json.dumps(row))


def on_ranks(ranks: int, name: str, n: int) -> dict[str, Any]:
    settings = {f"{library}_NUM_THREADS": "1" for library in ("NUMBA", "OMP", "OPENBLAS")}
    settings["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = str(int(ranks > (os.cpu_count() or 1)))  # or waiting ranks spin
    launcher = Path(sys.executable).with_name("mpiexec")
    script = f"from benchmarks.ranks import measure; measure({name!r}, {n})"
    command = [str(launcher) if launcher.exists() else "mpiexec", "-n", str(ranks), sys.executable, "-c", script]
    return json.loads(subprocess.check_output(command, env=os.environ | settings, text=True).splitlines()[-1])


def speed(repeats: int) -> None:
    columns = "cells", "unknowns", "s, 1 / 2 ranks", "gain", "MB a rank, 1 / 2", "of which loaded + mesh", "stages, 2"
    print_row("problem", *columns, header=True)
    for name, (_, n, _) in PROBLEMS.items():
        runs = [[on_ranks(ranks, name, n) for ranks in (1, 2)] for _ in range(repeats)]
        one, two = (min(rows, key=lambda row: row["seconds"]) for rows in zip(*runs, strict=True))
        print_row(
            name,
            one["cells"],
            one["unknowns"],
            f"{one['seconds']:.2f} / {two['seconds']:.2f}",
            f"{one['seconds'] / two['seconds']:.2f}",
            f"{one['peak']:.0f} / {two['peak']:.0f}",
            f"{two['loaded']:.0f} + {two['mesh']:.0f}",
            two["stages"],
        )


def iterations() -> None:
    counts = 1, 2, 4, 8, 16
    print_row("iterations", "cells", *counts, "cells / shared faces of a rank among 16", header=True)
    for name, (_, _, n) in PROBLEMS.items():
        if n:
            rows = [on_ranks(ranks, name, n) for ranks in counts]
            halo = f"{rows[-1]['own cells']} / {rows[-1]['halo']}"
            print_row(name, rows[0]["cells"], *(row["iterations"] for row in rows), halo)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2)
    speed(parser.parse_args().repeats)
    iterations()
