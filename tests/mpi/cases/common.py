"""What the cases share: their list, some models, and the ways to read results."""

import numpy as np

import hho
from tests.solids import two_halves

CASES = {}
STEEL = {"young": 200.0, "poisson": 0.3, "yield_stress": 0.5, "hardening": 20.0}


def case(function):
    assert function.__name__ not in CASES, "two cases would write the same file"
    CASES[function.__name__] = function
    return function


def wavy(x):
    return np.cos(2 * x[0] + 0.3) * np.exp(x[-1])


def with_wall(n):
    """Squares with the group "wall" on the interior faces at x = 1/2, where two ranks are likely to meet."""
    grid = hho.Mesh.box((2 * n, n), upper=(1, 0.5))
    loops = grid.core.topology.face_vertices.values.reshape(-1, 2)
    groups = {name: loops[faces] for name, faces in grid.face_groups.items()}
    groups["wall"] = loops[np.isclose(grid.face_centres[:, 0], 0.5)]
    cells = grid.core.topology.cell_vertices.values.reshape(-1, 4)
    return two_halves(hho.Mesh(grid.points, [("quad", cells)], face_groups=groups))


def of_field(u, on):
    mesh = u.space.mesh
    points = np.vstack([mesh.cell_centres, mesh.face_centres[:5]])
    norms = [u.error(0.0), u.cell_error(0.0), u.gradient_error(0.0)]
    values = {"u": u(points), "gradient": u.gradient(points), "cells": u.cell_values, "faces": u.face_values}
    return values | {"norms": norms, "reaction": u.reaction(on), "n_dofs": u.n_dofs}


def of_diffusion(u, on="xmin"):
    return of_field(u, on) | {"fluxes": u.fluxes(), "flux coefficients": u.flux_coefficients()}


def of_solid(u, on):
    centres, at = u.space.mesh.cell_centres, u.quadrature
    results = {"stress": u.stress(centres), "strain": u.strain(centres), "plastic": u.plastic_strain(centres)}
    results |= {"points": at.points, "point cells": at.cells, "state": at.state, "point stress": at.stress}
    return results | of_field(u, on) | {"energy": u.energy, "tractions": u.tractions()}


def of_wave(u):
    results = {"velocity": u.velocity(u.space.mesh.cell_centres), "energy": u.energy, "speed": u.velocity_error(0.0)}
    return results | of_field(u, "xmin") | {"t": u.traces.t, "traces": u.traces.velocity}


def of_fields(u, name, folder):
    """With points between cells, and so perhaps between ranks."""
    mesh = u.space.mesh
    u.write(folder / f"averaged {name} {mesh.n_cells}.vtu", averaged=True)
    line = np.nan_to_num(u.along(mesh.points[0], mesh.points[-1], name, 7).values)
    means = [u.mean(name), u.integral(name, on="xmax"), u.peak(name).value]
    return {"at vertices": u.field(name, mesh.points), "line": line, "means": means}


def named(**parts):
    return {f"{name}: {key}": value for name, part in parts.items() for key, value in part.items()}


def bent_bar(material, mesh=None):
    conditions = [hho.Dirichlet(0, "xmin"), hho.Dirichlet(0.03, "xmax", component=1)]
    return hho.Solid(hho.Space(mesh or hho.Mesh.voronoi(30, relax=2), 1), material, conditions=conditions)


def waves_on(mesh):
    conditions = [
        hho.Dirichlet(lambda x, t: [0.01 * np.sin(3 * t), 0], "xmin"),
        hho.Roller("ymin"),
        hho.Absorbing("xmax"),
        hho.PointForce((0.1, 0.1), (0, 1), hho.Ricker(5.0, 0.0)),
    ]
    conditions += [hho.Traction((0.2, 0.1), "wall")] * ("wall" in mesh.face_groups)
    space, material = hho.Space(mesh, 1, 2), hho.LinearElastic(mu=1, lam=2)
    return hho.Elastodynamics(space, material, 1.5, conditions, lambda x: 0.01 * x[0] * x, lambda x: [0, wavy(x)])
