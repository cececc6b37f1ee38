"""What the regression gate times and counts, through the public API alone, so that it runs on older commits too.

Run as a module, it answers each stage name on standard input with that stage's CPU seconds.
"""

import gc
import sys
from collections.abc import Callable
from functools import cache, partial
from time import process_time
from typing import Any

import numpy as np

import hho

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


def _cut() -> Work:
    mesh, cut = hho.Mesh.box((100, 100)), hho.Mesh.cut
    return lambda: poisson(cut(mesh, lambda x: np.hypot(x[0] - 0.5, x[1] - 0.5) - 0.48), 2, cell_degree=3).assemble()


def _curved() -> Work:
    mesh = mesh_of("tetra", 8).mapped(lambda x: x + 0.1 * np.sin(x[::-1]))
    return lambda: poisson(mesh, 2).assemble()


def _solid(law: str, **constants: Any) -> Work:
    space, material = hho.Space(mesh_of("tetra", 6), 2), getattr(hho, law)(mu=1, lam=10, **constants)
    return hho.Solid(space, material, (0, 0, 1), [hho.Dirichlet(0)]).assemble


def _sagging(law: str, lam: float, n: int, shape: str = "tetra") -> Callable[[], Any]:
    space, material = hho.Space(mesh_of(shape, n), 1), getattr(hho, law)(mu=1, lam=lam)
    held = [hho.Dirichlet(0, lambda x: x[0] < 1e-9)]
    return lambda: hho.Solid(space, material, (0, 0, -0.1), held).solve(solver="cg")


def _contact() -> Work:
    conditions = [hho.Dirichlet((0.01, -0.02), on="ymax"), hho.Contact("ymin", lambda x: 0.05 * x[0], hho.Coulomb(0.3))]
    return hho.Solid(
        hho.Space(hho.Mesh.box((200, 2), upper=(1, 0.01)), 2), hho.LinearElastic(mu=1, lam=2), conditions=conditions
    ).assemble


def _waves(scheme: str, steps: int) -> Work:
    space = hho.Space(mesh_of("quad", 40), 2, 3)
    waves = hho.Elastodynamics(space, hho.LinearElastic(mu=1, lam=1), conditions=[hho.Dirichlet(0)], velocity=np.sin)
    return partial(next, waves.steps(scheme, 1e-4, 1.0, every=steps))


def _heat() -> Work:
    heat = hho.Diffusion(hho.Space(mesh_of("triangle", 60), 2), 1.0, conditions=[hho.Dirichlet(0)])
    heat.steps  # noqa: B018  # an older commit has none
    return partial(next, heat.replace(capacity=1.0).steps(1e-4, 1.0, every=20))


def _modes() -> Work:
    space, held = hho.Space(mesh_of("tetra", 4), 2), [hho.Dirichlet(0, lambda x: x[0] < 1e-9)]
    return partial(hho.Elastodynamics(space, hho.LinearElastic(mu=1, lam=1), 1.0, held).modes, 6)


def _buckling() -> Work:
    space = hho.Space(hho.Mesh.box((100, 4), upper=(1, 0.02)), 2)
    conditions = [hho.Dirichlet(0, "xmin"), hho.Pressure(1, "xmax")]
    return partial(hho.Solid(space, hho.LinearElastic(mu=1, lam=1), 0.0, conditions).buckling, 2)


def _adapt() -> Work:
    return partial(hho.Diffusion(hho.Space(mesh_of("tetra", 3), 2), 1.0, conditions=[hho.Dirichlet(0)]).adapt, 0.01)


STAGES: dict[str, Callable[[], Work]] = {
    "mesh": lambda: partial(unstructured, "tetra", 16),
    "assembly, tetrahedra, k = 0": partial(_assembly, "tetra", 20, 0),
    "assembly, tetrahedra, k = 1": partial(_assembly, "tetra", 16, 1),
    "assembly, tetrahedra, k = 3": partial(_assembly, "tetra", 8, 3),
    "assembly, hexahedra, k = 2": partial(_assembly, "hexahedron", 14, 2),
    "assembly, polygons, k = 2, mixed order": partial(_assembly, "polygon", 100, 2, cell_degree=3),
    "assembly, polyhedra, k = 1": partial(_assembly, "polyhedron", 10, 1),
    "assembly, Raviart-Thomas, k = 2": partial(_assembly, "tetra", 8, 2, gradient="raviart-thomas"),
    "cutting and assembly, k = 2": _cut,
    "assembly, curved tetrahedra, k = 2": _curved,
    "factorization": partial(_further_solve, 8, "pardiso", conductivity=2.0),
    "preconditioner and iterations": partial(_further_solve, 12, "cg", conductivity=2.0),
    "iterations": partial(_further_solve, 16, "cg", source=1.0),
    "point values, error and fluxes": _results,
    "linear elasticity, k = 2": partial(_solid, "LinearElastic"),
    "Neo-Hookean tangent, k = 2": partial(_solid, "NeoHookean"),
    "logarithmic plasticity, k = 2": partial(_solid, "VonMises", yield_stress=0.01, finite_strain=True),
    "contact": _contact,
    "solving steel": partial(_sagging, "LinearElastic", 1.5, 10),
    "solving rubber": partial(_sagging, "LinearElastic", 500, 8),
    "Newton's method with iterations": partial(_sagging, "NeoHookean", 1.5, 7),
    "explicit steps": partial(_waves, "erk4", 40),
    "implicit steps": partial(_waves, "sdirk34", 5),
    "steps of heat": _heat,
    "modes": _modes,
    "adaptive refinement": _adapt,
    "buckling": _buckling,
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
    solid = hho.Solid(
        hho.Space(mesh_of("tetra", 6), 1), hho.LinearElastic(young=1, poisson=0.3), (0, 0, 1), [hho.Dirichlet(0)]
    )
    found["elasticity: iterations"] = solid.solve(solver="cg").statistics.iterations
    for shape in ("tetra", "hexahedron", "polyhedron"):
        found[f"rubber, {shape}: iterations"] = _sagging("LinearElastic", 1e4, 6, shape)().statistics.iterations
    plate = hho.Space(hho.Mesh.box((12, 12, 1), "tetra", upper=(1, 1, 0.01)), 1)
    solid = hho.Solid(plate, hho.LinearElastic(young=1, poisson=0.3), (0, 0, 1), [hho.Dirichlet(0, "xmin")])
    found["plate: iterations"] = solid.solve(solver="cg").statistics.iterations
    flow = hho.Stokes(hho.Space(mesh_of("tetra", 5), 1), 1.0, lambda x: x[::-1] ** 2, [hho.Dirichlet(0)])
    found["Stokes: iterations"] = flow.solve("cg").statistics.iterations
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
