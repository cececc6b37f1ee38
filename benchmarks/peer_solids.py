"""The peers for solids: NGSolve's HDG with the face unknowns of HHO, NGSolve and FElupe. mu = 1, and lam = 10."""

from collections.abc import Callable
from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured3DMesh

from hho.arrays import Floats

from .peer import solve_condensed


def _hooke(gradient: Any) -> Any:
    return 2 * ng.Sym(gradient) + 10 * ng.Trace(gradient) * ng.Id(3)


def _neo_hookean(gradient: Any, lam: float = 10) -> Any:
    F = ng.Id(3) + gradient
    return F + (lam * ng.log(ng.Det(F)) - 1) * ng.Inv(F).trans


def _hdg(mesh: Any, k: int, stress: Callable[[Any], Any]) -> tuple[Any, Any, Any]:
    faces = ng.FacetFESpace(mesh, order=k + 1, highest_order_dc=True, dirichlet=".*")
    space = ng.VectorL2(mesh, order=k + 1) * faces**3
    (u, uf), (v, vf) = space.TnT()
    n, penalty = ng.specialcf.normal(3), 120 * (k + 1) ** 2 / ng.specialcf.mesh_size
    on_faces = penalty * (u - uf) * (v - vf) - (stress(ng.Grad(u)) * n) * (v - vf) - (_hooke(ng.Grad(v)) * n) * (u - uf)
    form = ng.InnerProduct(stress(ng.Grad(u)), ng.Grad(v)).Compile() * ng.dx + on_faces.Compile() * ng.dx(
        element_boundary=True
    )
    return space, ng.BilinearForm(form, condense=True, symmetric=True), v


def linear_system(mesh: Any, k: int) -> object:
    _, a, v = _hdg(mesh, k, _hooke)
    return a.Assemble(), ng.LinearForm(v[2] * ng.dx).Assemble()


def iteration(mesh: Any, k: int) -> Callable[[], object]:
    """It is told that the tangent is symmetric, which only saves it work."""
    space, a, _ = _hdg(mesh, k, _neo_hookean)
    u = ng.GridFunction(space)
    u.components[0].Set((0.05 * ng.y * ng.z, 0.03 * ng.x, -0.04 * ng.x * ng.y))
    return lambda: a.AssembleLinearization(u.vec)


def _energy(material: Any, u: Any, v: Any) -> Any:
    shear = 2 * material.mu * ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v)))
    return (shear + material.lam * ng.div(u) * ng.div(v)).Compile() * ng.dx


def conforming(
    mesh: Any, degree: int, material: Any, held: dict[str, str], load: tuple[Any, Any], solver: str
) -> tuple[Any, float]:
    """The displacement under a load and its measure, by "pardiso" or "bddc"; and the work of the load."""
    space = ng.VectorH1(mesh, order=degree, **held)
    u, v = space.TnT()
    a, f = ng.BilinearForm(_energy(material, u, v), condense=True, symmetric=True), ng.LinearForm(load[0] * v * load[1])
    solution = solve_condensed(space, a, f, solver, 1e-8)
    return solution, ng.InnerProduct(f.vec, solution.vec)


def frequencies(mesh: Any, degree: int, material: Any, density: float, held: str, count: int, method: str) -> Floats:
    """The lowest, by SciPy's "arpack" or NGSolve's "lobpcg", on the factors of the condensed matrix."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    space = ng.VectorH1(mesh, order=degree, dirichlet=held)
    u, v = space.TnT()
    a = ng.BilinearForm(
        _energy(material, u, v), condense=True, symmetric=True, store_inner=method == "lobpcg"
    ).Assemble()
    mass = ng.BilinearForm(density * u * v * ng.dx, symmetric=True).Assemble().mat
    unit, factors = ng.IdentityMatrix(space.ndof), a.mat.Inverse(space.FreeDofs(True), inverse="cholesky")
    inverse = (unit + a.harmonic_extension) @ factors @ (unit + a.harmonic_extension_trans) + a.inner_solve
    if method == "lobpcg":
        whole = (unit - a.harmonic_extension_trans) @ (a.mat + a.inner_matrix) @ (unit - a.harmonic_extension)
        squares = ng.solvers.LOBPCG(whole, mass, inverse, num=count + 2, maxit=7, printrates=False)[0]
        return np.sqrt(np.array(squares)[:count]) / (2 * np.pi)
    x, y = mass.CreateColVector(), mass.CreateColVector()

    def operator(matrix: Any) -> Any:
        def apply(values: Floats) -> Floats:
            x.FV().NumPy()[:] = values
            y.data = matrix * x
            return y.FV().NumPy().copy()

        return LinearOperator((space.ndof,) * 2, apply, dtype=float)

    squares = eigsh(operator(mass), count, operator(mass), 0.0, OPinv=operator(inverse), tol=1e-4)[0]
    return np.sqrt(np.sort(squares)) / (2 * np.pi)


def sagging(mesh: Any, degree: int, lam: float, weight: float, steps: int) -> Any:
    """A Neo-Hookean body with mu = 1 under its weight. Newton's method stops at 1e-7."""
    space, load = ng.VectorH1(mesh, order=degree, dirichlet="held"), ng.Parameter(0)
    (u, v), solution = space.TnT(), ng.GridFunction(space)
    form = ng.InnerProduct(_neo_hookean(ng.Grad(u), lam), ng.Grad(v)) + load * v[2]
    a = ng.BilinearForm(form.Compile() * ng.dx, condense=True, symmetric=True)
    for step in range(1, steps + 1):
        load.Set(weight * step / steps)
        ng.solvers.Newton(a, solution, maxerr=1e-7, inverse="cholesky", printing=False)
    return solution


def graded(z: Any) -> Any:
    """Cells get thinner towards the loaded side."""
    return z * (1.6 - 0.6 * z)


def ngsolve_cube(probes: list[list[float]], degree: int, n: int) -> Floats:
    mesh = MakeStructured3DMesh(nx=n, mapping=lambda x, y, z: (x, y, graded(z)))
    space = ng.VectorH1(mesh, order=degree, dirichletx="back|front", dirichlety="left|right", dirichletz="bottom")
    u, v = space.TnT()
    a = ng.BilinearForm(space, condense=True, symmetric=True)
    a += ng.InnerProduct(_neo_hookean(ng.Grad(u)), ng.Grad(v)).Compile() * ng.dx
    a += -(1 + ng.cos(ng.pi * ng.x) * ng.cos(ng.pi * ng.y)) * v[2] * ng.ds("top", bonus_intorder=2)
    solution = ng.GridFunction(space)
    ng.solvers.Newton(a, solution, maxerr=1e-6, inverse="cholesky", printing=False)
    return np.array([solution(mesh(*point)) for point in probes])


def felupe_cube(probes: list[list[float]], degree: int, n: int) -> Floats:
    """Triquadratic hexahedra, solved by PARDISO."""
    import felupe as fem
    import pypardiso

    coarse = fem.Cube(n=n + 1)
    coarse.points[:, 2] = graded(coarse.points[:, 2])
    mesh = coarse.convert(order=degree, calc_points=True, calc_midfaces=True, calc_midvolumes=True)
    u = fem.Field(fem.RegionTriQuadraticHexahedron(mesh), dim=3)
    field = fem.FieldContainer([u])
    sides = [("fx", 0), ("fx", 1), ("fy", 0), ("fy", 1), ("fz", 0)]
    rollers = {
        f"{axis}{at}": fem.Boundary(u, **{axis: at}, skip=[name != axis[1] for name in "xyz"]) for axis, at in sides
    }

    # The load is a sum of products, so its nodal forces come from integrals along one side.
    s, w = np.polynomial.legendre.leggauss(5)
    shapes, lines = np.array([s * (s - 1) / 2, 1 - s**2, s * (s + 1) / 2]) * w / (2 * n), np.zeros((2, 2 * n + 1))
    for cell in range(n):
        lines[:, 2 * cell : 2 * cell + 3] += [shapes.sum(axis=1), shapes @ np.cos(np.pi * (cell + (s + 1) / 2) / n)]
    top = np.flatnonzero(np.isclose(mesh.points[:, 2], 1))
    i, j = np.rint(2 * n * mesh.points[top, :2].T).astype(int)
    load = fem.PointLoad(field, top, np.outer((lines[:, i] * lines[:, j]).sum(axis=0), [0, 0, 1]))
    step = fem.Step([fem.SolidBody(fem.NeoHookeCompressible(mu=1, lmbda=10), field), load], boundaries=rollers)
    fem.Job([step]).evaluate(solver=pypardiso.spsolve, tol=1e-6, verbose=False)
    return np.array([u.values[np.linalg.norm(mesh.points - point, axis=1).argmin()] for point in probes])
