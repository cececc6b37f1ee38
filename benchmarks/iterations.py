"""The iterations of solver="cg" at k = 1 on hard problems. They do not depend on the machine."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import hho

from .cases import source, unstructured
from .harness import print_row

SHAPES = {"tetra": 6, "hexahedron": 7, "polyhedron": 6}


def _count(solve: Callable[..., Any]) -> int | str:
    try:
        return int(solve(solver="cg", progress=False).statistics.iterations)
    except hho.SolverError:
        return "stalls"


def diffusion() -> None:
    print_row("conductivity", *SHAPES, header=True)
    meshes = [unstructured(shape, 16) for shape in SHAPES]
    cases: dict[str, Callable[[hho.Mesh], Any]] = {
        "1": lambda _: 1.0,
        "a chequer of 1 and 1e6": lambda mesh: np.where(np.floor(4 * mesh.cell_centres).sum(axis=1) % 2, 1e6, 1.0),
        "1e3 along one axis": lambda _: np.diag([1e3, 1.0, 1.0]),
    }
    for name, conductivity in cases.items():
        problems = (
            hho.Diffusion(hho.Space(mesh, 1), source, conductivity(mesh), [hho.Dirichlet(0)]) for mesh in meshes
        )
        print_row(name, *(_count(problem.solve) for problem in problems))


def _clamped(mesh: hho.Mesh, law: Any, weight: float, *more: Any) -> hho.Solid:
    return hho.Solid(hho.Space(mesh, 1), law, (0, 0, -weight), [hho.Dirichlet(0, lambda x: x[0] < 1e-9), *more])


def solids() -> None:
    cubes = [unstructured(shape, n) if shape != "hexahedron" else hho.Mesh.box(n, shape) for shape, n in SHAPES.items()]
    plates = [hho.Mesh.box((20, 20, 1), shape, upper=(1, 1, 0.01)) for shape in ("tetra", "hexahedron")]
    print_row("solid", *SHAPES, "plate, tetra", "plate, hexahedron", header=True)
    for nu in (0.3, 0.499, 0.4999999):
        law, meshes = hho.LinearElastic(young=1, poisson=nu), cubes + plates * (nu < 0.4999)
        print_row(f"nu = {nu}", *(_count(_clamped(mesh, law, 1.0).solve) for mesh in meshes))
    for hardening in (1.0, 0.0):
        metal = hho.VonMises(young=200, poisson=0.3, yield_stress=1, hardening=hardening)
        drawn = (_clamped(mesh, metal, 0.0, hho.Dirichlet((0.2, 0, 0), lambda x: x[0] > 1 - 1e-9)) for mesh in cubes)
        print_row(f"yielding, hardening {hardening:g}", *(_count(partial(solid.solve, 2)) for solid in drawn))


if __name__ == "__main__":
    diffusion()
    print()
    solids()
