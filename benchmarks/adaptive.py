"""The cost of an estimate, and the time to a tolerance against NGSolve's adaptive loop; one thread.

The problem is -Laplace u = 1 with u = 0 on the boundary. NGSolve's loop has the flux recovery of its tutorials,
bisection, bulk marking and its better solver. Each code takes its quickest degree. hho stops on its own estimate.
NGSolve stops on its error against the energy of a longer run, which is too low, and so favours it.
"""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import ngsolve as ng
import numpy as np
from netgen import occ

import hho

from . import peer
from .cases import poisson, unstructured
from .harness import best_of, print_row, seconds, threads

_LONGEST = 12.0  # seconds


def cost() -> None:
    def solid(mesh: hho.Mesh, degree: int) -> hho.Solid:
        return hho.Solid(hho.Space(mesh, degree), hho.LinearElastic(mu=1, lam=2), 1.0, [hho.Dirichlet(0)])

    print_row("estimate over assembly", "k = 0", "1", "2", "3", header=True)
    for name, shape, n, problem in (
        ("diffusion, triangles", "triangle", 80, poisson),
        ("diffusion, tetrahedra", "tetra", 10, poisson),
        ("elasticity, tetrahedra", "tetra", 6, solid),
    ):
        mesh, ratios = unstructured(shape, n), []
        for degree in range(problem is solid, 4):
            make = partial(problem, mesh, degree)
            estimates = [seconds(make().solve(progress=False).estimate) for _ in range(3)]
            ratios.append(f"{min(estimates) / best_of(3, lambda: make().assemble(progress=False)):.2f}")  # noqa: B023
        print_row(name, *[""] * (4 - len(ratios)), *ratios)
    print()


def first_mesh(dim: int) -> ng.Mesh:
    if dim == 2:
        shape = occ.MoveTo(-1, -1).Rectangle(2, 2).Face() - occ.Rectangle(1, 1).Face()
    else:
        shape = occ.Box((-1, -1, -1), (1, 1, 1)) - occ.Box((0, 0, 0), (1, 1, 1))
    return ng.Mesh(occ.OCCGeometry(shape, dim).GenerateMesh(maxh=0.8))


def theirs(dim: int, degree: int, solver: str, is_done: Callable[[float, float], bool]) -> tuple[float, float]:
    """Seconds, and the energy of the last solution. is_done takes both."""
    mesh, start = first_mesh(dim), perf_counter()
    while True:
        space = ng.H1(mesh, order=degree, dirichlet=".*")
        u, v = space.TnT()
        a, f = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, condense=True, symmetric=True), ng.LinearForm(v * ng.dx)
        solution = peer.solve_condensed(space, a, f, solver, 1e-7)
        if is_done(time := perf_counter() - start, energy := ng.InnerProduct(f.vec, solution.vec)):
            return time, energy
        flux = ng.GridFunction(ng.HDiv(mesh, order=degree - 1))
        flux.Set(ng.grad(solution))
        squares = ng.Integrate((ng.grad(solution) - flux) ** 2, mesh, order=2 * degree, element_wise=True).NumPy()
        order = np.argsort(-squares)
        count = np.searchsorted(np.cumsum(squares[order]), 0.6 * squares.sum()) + 1
        mesh.SetRefinementFlags((squares >= squares[order[count - 1]]).tolist())
        mesh.Refine()


def ours(dim: int, degree: int, tolerance: float) -> tuple[float, float]:
    """Seconds, and their ratio to those of one solve on the last mesh."""
    theirs = first_mesh(dim)
    cells = [[vertex.nr for vertex in cell.vertices] for cell in theirs.Elements()]
    mesh = hho.Mesh([vertex.point for vertex in theirs.vertices], [("tetra" if dim == 3 else "triangle", cells)])

    def problem(own: hho.Mesh) -> hho.Diffusion:
        return hho.Diffusion(hho.Space(own, degree - 1), 1.0, conditions=[hho.Dirichlet(0)])

    u = problem(mesh).adapt(tolerance, progress=False)
    last = seconds(lambda: problem(u.space.mesh).solve(tolerance=1e-7, progress=False))
    return u.refinements[-1].seconds, u.refinements[-1].seconds / last


def time_to_tolerance() -> None:
    print_row("domain", "tolerance", "hho: k", "s", "over its last solve", "NGSolve: degree", "s", "ratio", header=True)
    ours(2, 2, 0.1)
    for name, dim, degrees, tolerances in (
        ("L-shape", 2, (3, 4, 5, 6), (1e-2, 1e-3)),
        ("Fichera", 3, (4, 5, 6), (1e-2,)),
    ):
        solvers = ("pardiso",) if dim == 2 else ("bddc",)  # the quicker one there
        exact = theirs(dim, 7, solvers[0], lambda time, _: time > (2 if dim == 2 else 2 * _LONGEST))[1]  # noqa: B023
        for tolerance in tolerances:

            def is_done(time: float, energy: float) -> bool:
                return time > _LONGEST or 1 - energy / exact < tolerance**2  # noqa: B023

            own = min((*ours(dim, degree, tolerance), degree - 1) for degree in degrees)
            other = min((theirs(dim, degree, solver, is_done)[0], degree) for degree in degrees for solver in solvers)
            mine = own[2], f"{own[0]:.3f}", f"{own[1]:.1f}"
            print_row(name, f"{tolerance:.1%}", *mine, other[1], f"{other[0]:.3f}", f"{other[0] / own[0]:.2f}")


if __name__ == "__main__":
    with threads(1), peer.threads(1):
        cost()
        time_to_tolerance()
