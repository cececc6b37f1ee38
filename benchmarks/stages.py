"""What the regression gate times and counts, through the public API alone, so that it runs on older commits too.

Run as a module, it answers each stage name on standard input with that stage's CPU seconds.
"""

import gc
import sys
from collections.abc import Callable
from functools import cache, partial
from time import process_time

import numpy as np

from .cases import exact, poisson, unstructured

mesh_of = cache(unstructured)
Work = Callable[[], object]


def _assembly(shape: str, n: int, degree: int, **options: object) -> Work:
    mesh = mesh_of(shape, n)
    return lambda: poisson(mesh, degree, **options).assemble().matrix


def _further_solve(n: int, solver: str, **changes: object) -> Work:
    problem = poisson(mesh_of("tetra", n), 1)
    return lambda: problem.replace(**changes).solve(solver)  # type: ignore[arg-type]


def _results() -> Work:
    problem = poisson(mesh_of("tetra", 8), 2)
    points = np.random.default_rng(0).random((50_000, 3))

    def work() -> object:
        u = problem.solve("pardiso")
        return u(points), u.error(exact), u.fluxes()

    return work


STAGES: dict[str, Callable[[], Work]] = {
    "mesh": lambda: partial(unstructured, "tetra", 16),
    "assembly, tetrahedra, k = 0": partial(_assembly, "tetra", 20, 0),
    "assembly, tetrahedra, k = 1": partial(_assembly, "tetra", 16, 1),
    "assembly, tetrahedra, k = 3": partial(_assembly, "tetra", 8, 3),
    "assembly, hexahedra, k = 2": partial(_assembly, "hexahedron", 14, 2),
    "assembly, polygons, k = 2, mixed order": partial(_assembly, "polygon", 100, 2, cell_degree=3),
    "assembly, polyhedra, k = 1": partial(_assembly, "polyhedron", 10, 1),
    "assembly, Raviart-Thomas, k = 2": partial(_assembly, "tetra", 8, 2, gradient="raviart-thomas"),
    "factorization": partial(_further_solve, 8, "pardiso", conductivity=2.0),
    "preconditioner and iterations": partial(_further_solve, 12, "cg", conductivity=2.0),
    "iterations": partial(_further_solve, 16, "cg", source=1.0),
    "point values, error and fluxes": _results,
}


def counts() -> dict[str, float]:
    """Figures that do not depend on the speed of the machine."""
    found: dict[str, float] = {}
    for shape, n, degree in (("tetra", 12, 1), ("hexahedron", 14, 1), ("polygon", 100, 2), ("polyhedron", 10, 1)):
        problem, name = poisson(mesh_of(shape, n), degree), f"{shape}, k = {degree}"
        factored = problem.solve("pardiso").statistics
        found[f"{name}: non-zeros"] = problem.assemble().matrix.nnz
        found[f"{name}: factor entries"] = factored.factor_nonzeros
        found[f"{name}: factor flops"] = factored.factor_flops
        found[f"{name}: iterations"] = problem.solve("cg").statistics.iterations
    return found


@cache
def _prepared(name: str) -> Work:
    work = STAGES[name]()
    work()
    return work


def serve() -> None:
    for line in sys.stdin:
        try:
            work = _prepared(line.strip())
        except AttributeError:  # this commit is older than the stage
            print("nan", flush=True)
            continue
        gc.collect()
        start = process_time()
        work()
        print(process_time() - start, flush=True)


if __name__ == "__main__":
    serve()
