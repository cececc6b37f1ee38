"""Time, memory and iterations of solver="cg" at k = 1 as the mesh grows, each size in a process of its own."""

import argparse
import os
from time import perf_counter
from typing import Any

from .cases import exact, poisson, unstructured
from .harness import in_own_process, peak_megabytes, print_row, threads

SIZES = {"tetra": (8, 12, 26, 56, 66), "hexahedron": (15, 22, 47, 100)}


def measure(shape: str, n: int, thread_count: int) -> dict[str, Any]:
    with threads(thread_count):
        poisson(unstructured("hexahedron", 14), 0).solve("cg", progress=False)  # loads all that a large solve does
        loaded, start = peak_megabytes(), perf_counter()
        mesh = unstructured(shape, n)
        meshing, times = perf_counter() - start, []
        for _ in range(3 if mesh.n_cells < 200_000 else 1):
            u = None
            start, before = perf_counter(), os.times()
            u = poisson(mesh, 1).solve("cg", progress=False)
            times.append((perf_counter() - start, os.times().user - before.user, os.times().system - before.system))
        assert u is not None
        seconds, user, system = min(times)
        return {
            "cells": mesh.n_cells,
            "unknowns": u.n_dofs,
            "iterations": u.statistics.iterations,
            "mesh, s": round(meshing, 2),
            "solve, s": round(seconds, 2),
            "us a cell": round(seconds / mesh.n_cells * 1e6, 1),
            # The system's time goes to fresh pages, which can be very dear in a virtual machine.
            "processor us a cell, own / system": f"{user / mesh.n_cells * 1e6:.1f} / {system / mesh.n_cells * 1e6:.1f}",
            "peak, MB": round(peak_megabytes()),
            "above start, kB a cell": round((peak_megabytes() - loaded) / mesh.n_cells * 1024, 1),
            "error": f"{u.error(exact):.2e}" if shape == "tetra" else "",
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--shapes", nargs="+", default=list(SIZES), choices=list(SIZES))
    arguments = parser.parse_args()
    for row, (shape, n) in enumerate((name, n) for name in arguments.shapes for n in SIZES[name]):
        result = in_own_process(measure, shape, n, arguments.threads)
        if row == 0:
            print_row("shape", *result, header=True)
        print_row(shape, *result.values())


if __name__ == "__main__":
    main()
