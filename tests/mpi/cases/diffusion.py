"""Diffusion, steady and in time, and users' schemes."""

import numpy as np

import hho
from tests.meshes import SHAPES, shuffled
from tests.schemes import cell_mass, laplace, transport

from .common import (
    case,
    named,
    of_diffusion,
    of_field,
    wavy,
    with_wall,
)


@case
def diffusion_on_every_shape(solver, folder):
    conditions = [hho.Dirichlet(wavy, "xmin"), hho.Robin(2.0, wavy, "xmax"), hho.Neumann(0.3)]
    results = {}
    for degree, (shape, make) in enumerate(SHAPES.items()):
        space = hho.Space(shuffled(make(3), 1), degree % 3)
        problem = hho.Diffusion(space, wavy, lambda x: 2 + x[0], conditions, reaction=0.5)
        results[shape] = of_diffusion(problem.solve(solver))
    return named(**results)


@case
def diffusion_with_data_by_region_and_on_interior_faces(solver, folder):
    mesh, results = with_wall(4), {}
    space, by_cell = hho.Space(mesh, 1), 1.0 + np.arange(mesh.n_cells) % 5
    walls = hho.Dirichlet({"b": 2.0}, "wall"), hho.Neumann(wavy, "wall"), hho.Robin(3.0, 1.0, "wall")
    for wall in walls:
        problem = hho.Diffusion(space, {"a": 1.0, "b": wavy}, by_cell, [hho.Dirichlet(0, "xmin"), wall])
        results[type(wall).__name__] = of_diffusion(problem.solve(solver), "wall")
    return named(**results)


@case
def floating_bodies(solver, folder):
    grid = hho.Mesh.box((5, 5), "triangle")
    cells = grid.core.topology.cell_vertices.values.reshape(-1, 3)
    points = np.vstack([grid.points, grid.points + np.array([2, 0])])
    mesh = hho.Mesh(points, [("triangle", np.vstack([cells, cells + len(grid.points)]))])
    u = hho.Diffusion(hho.Space(mesh, 2), lambda x: np.cos(np.pi * x[0])).solve(solver)
    return {"u": u(mesh.cell_centres), "faces": u.face_values}


@case
def many_solves(solver, folder):
    first = hho.Diffusion(hho.Space(hho.Mesh.voronoi(40), 1), 1.0, conditions=[hho.Dirichlet(0)])
    later = [first.replace(source=wavy).solve(solver), first.replace(conditions=[hho.Dirichlet(wavy)]).solve(solver)]
    assert "assembly" not in later[1].statistics.seconds
    later += [first.replace(conductivity=3.0).replace(source=2.0).solve(solver)]
    later += first.solve_many([wavy, 0.0], solver=solver)
    return {"values": [u.face_values for u in later]}


@case
def curved_domain(solver, folder):
    mesh = hho.Mesh.box((12, 12)).cut(lambda x: 0.23 - np.hypot(x[0] - 0.02, x[1] - 0.04))
    results = {}
    for condition in (hho.Dirichlet(wavy, "cut"), hho.Robin(2.0, wavy, "cut")):
        u = hho.Diffusion(hho.Space(mesh, 1, 2), wavy, conditions=[hho.Dirichlet(0, "xmax"), condition]).solve(solver)
        results[type(condition).__name__] = of_diffusion(u, "cut")
    u.write(folder / "curved.vtu")
    return named(**results)


@case
def heat_in_time(solver, folder):
    space, results = hho.Space(SHAPES["triangle"](4), 1), {}
    conditions = [hho.Dirichlet(lambda x, t: 1 + t * x[1], "xmin"), hho.Robin(2.0, 1.0, "ymax")]
    linear = hho.Diffusion(space, wavy, conditions=conditions, capacity=lambda x: 1 + x[0])
    glowing = linear.replace(
        conductivity=lambda x, u: 1 + u**2, conditions=[*conditions, hho.Radiation(0.5, 0.2, "xmax")]
    )
    film = hho.Robin(lambda x, u: 1 + u**2, lambda x, t, u: -20.0 * (0.1 < t < 0.2), "xmax")
    freezing = linear.replace(conditions=[film], enthalpy=lambda x, u: u + 2 * (u > 0.9))
    pulsed = linear.replace(source=lambda x, t: 50.0 * (0.3 < t < 0.301) * (x[0] < 0.25))
    runs = ("linear", linear, None), ("glowing", glowing, 0.25), ("freezing", freezing, 0.25), ("pulsed", pulsed, None)
    for name, heat, dt in runs:
        options = {"solver": solver, "sensors": [[0.5, 0.5]], "tolerance": 0.02, "checkpoint": folder / f"{name}.npz"}
        *_, u = heat.steps(dt, 0.5, 1.0, **options)
        found = of_diffusion(heat.load(options["checkpoint"], solver)) | {"balance": u.balance, "traces": u.traces.u}
        results |= {f"{name} {key}": value for key, value in found.items()}
    return results


@case
def schemes_of_ones_own(solver, folder):
    space, conditions = hho.Space(SHAPES["polygon"](6), 1), [hho.Dirichlet(wavy, "xmin"), hho.Robin(1.0, 2.0, "ymax")]
    carried = transport(space, 0.1, np.array([1.0, 0.3]), wavy, conditions).solve(solver)
    indefinite = hho.Scheme(space, lambda cells: laplace(cells) - 30 * cell_mass(cells), conditions).solve(solver)
    definite = hho.Scheme(space, laplace, conditions).solve(solver)
    return named(**{name: of_field(u, "xmin") for name, u in zip("abc", (carried, indefinite, definite), strict=True)})
