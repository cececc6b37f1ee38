"""What the examples share: bending a grid into shape, options, and the report of a run."""

import argparse
import resource
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import hho

HEXAHEDRON = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
SIX_TETRAHEDRA = [(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)]


def grid(*counts: int) -> tuple[np.ndarray, np.ndarray]:
    """The points of a grid of the unit square or cube, and its quadrangles or hexahedra."""
    points = np.stack(np.meshgrid(*(np.linspace(0, 1, n + 1) for n in counts), indexing="ij"), axis=-1)
    numbers = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    corners = HEXAHEDRON[: 2 ** len(counts)]
    cells = [numbers[tuple(slice(at, at + n) for at, n in zip(corner, counts, strict=False))] for corner in corners]
    return points.reshape(-1, len(counts)), np.stack(cells, axis=-1).reshape(-1, len(corners))


def from_cylindrical(x: np.ndarray) -> list[np.ndarray]:
    """For `Mesh.mapped`: from radius, angle and height."""
    return [x[0] * np.cos(x[1]), x[0] * np.sin(x[1]), x[2]]


def mesh_with_groups(points: np.ndarray, blocks: list[Any], **groups: np.ndarray) -> hho.Mesh:
    """Each group is given as a mask of points, and holds the boundary faces that have all their vertices in it."""
    import meshio

    point_sets = {name: np.flatnonzero(mask) for name, mask in groups.items()}
    return hho.Mesh.from_meshio(meshio.Mesh(points, blocks, point_sets=point_sets))


def options(
    description: str | None, add: Callable[[argparse.ArgumentParser], object] | None = None
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--size", type=float, default=1.0, help="scales the cells along each side; 1 is full size")
    parser.add_argument("--output", type=Path, default=Path("results"), help="the folder for ParaView's files")
    if add:
        add(parser)
    arguments = parser.parse_args()
    arguments.output.mkdir(exist_ok=True)
    return arguments


def run(states: Iterable[Any], path: Path) -> Any:
    """Write each state of a solid to a series, print what the run cost, and return the last state."""
    start = perf_counter()
    with hho.Series(path) as series:
        for u in states:
            series.write(u)
            print(f"t = {u.t:.4g} after {perf_counter() - start:.0f} s", flush=True)
    iterations = sum(len(step.residuals) for step in u.history)
    cuts = sum(step.failure is not None for step in u.history)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    print(
        f"{u.space.mesh.n_cells} cells, {u.n_dofs} unknowns, {len(u.history) - cuts} steps, "
        f"{cuts} cuts, {iterations} solves"
    )
    print(
        f"{perf_counter() - start:.1f} s, {peak:.2f} GB:",
        ", ".join(f"{k} {t:.1f}" for k, t in u.statistics.seconds.items()),
    )
    return u
