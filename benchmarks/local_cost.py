"""The book's figure of local cost by stage: equal against mixed order on four shapes, one thread.

The kernel is run up to the end of each stage in turn, and a stage's cost is the difference.
"""

import argparse
import gc
from functools import partial
from pathlib import Path

import numpy as np
from hho.kernels.condensation import condense
from hho.kernels.diffusion import Coefficients, consistency_part, load_conductivity, stabilized_matrix
from hho.kernels.geometry import Geometry, load_shapes
from hho.kernels.jit import WIDTH, kernel
from hho.kernels.matrix import block, take
from hho.kernels.monomials import Basis
from matplotlib.figure import Figure

import hho
from hho.arrays import Array, Floats

from .cases import unstructured
from .harness import print_row, seconds

STAGES = ("traces and moments", "reconstruction", "stabilization and local matrix", "condensation")
SIZES = {"triangle": 64, "quad": 90, "tetra": 8, "hexahedron": 12}


@kernel
def _run_stages(
    geometry: Geometry, basis: Basis, coefficients: Coefficients, cells: Array, last: int, work: Array
) -> None:
    for first in range(0, len(cells), WIDTH):
        shapes, pool = load_shapes(geometry, basis, cells, first, block(work, 0))
        kappa, pool = load_conductivity(coefficients, cells, first, pool)
        nc, ns = basis.cell.below[basis.cell_degree + 1], shapes.traces.rows
        factors, pool = take(pool, nc + ns, nc)
        face_block, pool = take(pool, ns, ns)
        if last >= 1:
            system, pool = consistency_part(factors, shapes, kappa, basis, pool)
            if last >= 2:
                stabilized_matrix(factors, face_block, system, shapes, kappa, 1.0, basis, pool)
            if last >= 3:
                condense(factors, face_block)


def stage_microseconds(space: hho.Space) -> Floats:
    domain = space._discretization
    arguments = domain.geometry, domain.basis, space.core.diffusion_form(1.0, 0.0).coefficients, domain.order
    runs = [partial(_run_stages, *arguments, last, domain.scratch(domain.batches[0])) for last in range(len(STAGES))]
    runs[0]()
    gc.freeze()  # or the collection before each run takes far longer than the run
    times = np.min([[seconds(run) for run in runs] for _ in range(25)], axis=0)
    return np.diff(times, prepend=0) / space.mesh.n_cells * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, default=Path("docs/local_cost.png"))
    path, figure = parser.parse_args().figure, Figure(figsize=(9, 6), layout="constrained")
    print_row("us a cell, equal / mixed order", *(f"k = {k}" for k in range(4)), header=True)
    for ax, (shape, n) in zip(figure.subplots(2, 2).flat, SIZES.items(), strict=True):
        mesh = unstructured(shape, n)
        costs = np.array([[stage_microseconds(hho.Space(mesh, k, k + more)) for more in (0, 1)] for k in range(4)])
        print_row(shape, *(f"{equal:.3g} / {mixed:.3g}" for equal, mixed in costs.sum(axis=2)))
        places, bars = (np.arange(4)[:, None] + [-0.2, 0.2]).ravel(), costs.reshape(8, -1)
        for stage, name in enumerate(STAGES):
            ax.bar(places, bars[:, stage], 0.36, bottom=bars[:, :stage].sum(axis=1), label=name)
        ax.set_xticks(places, [f"{k}, {k + more}" for k in range(4) for more in (0, 1)])
        ax.set(title=shape, xlabel="face degree, cell degree", ylabel="microseconds a cell")
    figure.axes[0].legend()
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main()
