"""Scripts that must give the same results with any solver and on any number of ranks.

`python -m tests.mpi.cases FOLDER [NAME ...]` runs them with solver="petsc", and each rank stores its results there.
"""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

import hho
from tests.curved import ring, sector
from tests.meshes import SHAPES, shuffled
from tests.pairs.covering import draw
from tests.pairs.identities import results as pair_results
from tests.schemes import cell_mass, laplace, transport
from tests.solids import soil, two_halves
from tests.test_node_sets import with_node_set

CASES = {}
STEEL = {"young": 200.0, "poisson": 0.3, "yield_stress": 0.5, "hardening": 20.0}


def case(function):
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


def named(**parts):
    return {f"{name}: {key}": value for name, part in parts.items() for key, value in part.items()}


@case
def stokes_flow(solver, folder):
    results = {}
    for shape, walls in (("mixed2d", None), ("tetra", ["ymin", "xmin"])):
        mesh = SHAPES[shape](3)
        conditions = [hho.Dirichlet(0, walls), hho.Dirichlet(np.eye(mesh.dim)[0], "ymax")]
        flow = hho.Stokes(hho.Space(mesh, 1), 2.0, np.ones(mesh.dim), conditions).solve(solver)
        results[shape] = of_field(flow, "ymax") | {"pressure": flow.pressure(mesh.cell_centres)}
    return named(**results)


@case
def curved_cells(solver, folder):
    space, soft = hho.Space(sector("hexahedron"), 1), hho.LinearElastic(mu=1, lam=2)
    held = [hho.Dirichlet(0, "ymin"), hho.Roller("xmax"), hho.Pressure(0.5, "ymax")]
    heat = hho.Diffusion(space, wavy, conditions=[hho.Robin(2.0, wavy)]).solve(solver)
    pressed = hho.Solid(space, hho.VonMises(**STEEL), conditions=[*held, hho.Contact("xmin", 0.001)]).solve(2, solver)
    stirred = [hho.Dirichlet(lambda x: [-x[1], x[0]], "xmin"), hho.Roller("xmax")]
    flow = hho.Stokes(hho.Space(ring(), 1), 1.0, lambda x: [wavy(x), 0], stirred).solve(solver)
    waves = hho.Elastodynamics(hho.Space(sector("triangle", 3), 1, 2), soft, 1.0, [*held, hho.Absorbing("xmin")])
    moved = {name: of_wave([*waves.steps(name, 0.002, 0.05, solver=solver)][-1]) for name in ("newmark", "erk4")}
    return named(heat=of_diffusion(heat), solid=of_solid(pressed, "xmax"), flow=of_field(flow, "xmin"), **moved)


@case
def schemes_of_ones_own(solver, folder):
    space, conditions = hho.Space(SHAPES["polygon"](6), 1), [hho.Dirichlet(wavy, "xmin"), hho.Robin(1.0, 2.0, "ymax")]
    carried = transport(space, 0.1, np.array([1.0, 0.3]), wavy, conditions).solve(solver)
    indefinite = hho.Scheme(space, lambda cells: laplace(cells) - 30 * cell_mass(cells), conditions).solve(solver)
    definite = hho.Scheme(space, laplace, conditions).solve(solver)
    return named(**{name: of_field(u, "xmin") for name, u in zip("abc", (carried, indefinite, definite), strict=True)})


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
def elasticity(solver, folder):
    materials = {"a": hho.LinearElastic(mu=1, lam=2), "b": hho.LinearElastic(mu=5, lam=50)}
    conditions = [hho.Dirichlet(0, "xmin"), hho.Roller("ymin"), hho.Pressure(0.1, "xmax")]
    results = {}
    for shape in ("polygon", "tetra", "polyhedron"):
        space = hho.Space(two_halves(SHAPES[shape](3)), 1)
        u = hho.Solid(space, materials, 0.2, conditions).solve(solver=solver)
        results[shape] = of_solid(u, "xmin")
    u.write(folder / "solid.vtu")
    u.write(folder / "fine.vtu", subdivisions=1)
    conditions = [hho.Dirichlet(0, "xmin"), hho.Traction((0.1, 0.2), "wall")]
    loaded = hho.Solid(hho.Space(with_wall(4), 2), materials, conditions=conditions).solve(solver=solver)
    return named(**results, wall=of_solid(loaded, "wall"))


@case
def nearly_incompressible(solver, folder):
    conditions = [hho.Dirichlet(0, "xmin"), hho.Traction((0, 0.1), "xmax")]
    solid = hho.Solid(hho.Space(hho.Mesh.voronoi(150), 1), hho.LinearElastic(mu=1, lam=1e5), conditions=conditions)
    u = solid.solve(solver=solver)
    rubber = hho.Solid(hho.Space(SHAPES["tetra"](3), 1), hho.NeoHookean(mu=1, lam=500), (0, 0, -0.1), conditions[:1])
    sagged = rubber.solve(solver=solver)
    flow = hho.Stokes(hho.Space(SHAPES["tetra"](3), 1), 1.0, lambda x: x[::-1] ** 2, [hho.Dirichlet(0)]).solve(solver)
    if solver == "petsc":
        assert all(10 < each.statistics.iterations < 250 for each in (u, sagged, flow))
        assert not any("factorization" in each.statistics.seconds for each in (u, sagged, flow))
    return {
        "faces": u.face_values,
        "reaction": u.reaction("xmin"),
        "rubber": sagged.face_values,
        "flow": flow.face_values,
    }


def bent_bar(material, mesh=None):
    conditions = [hho.Dirichlet(0, "xmin"), hho.Dirichlet(0.03, "xmax", component=1)]
    return hho.Solid(hho.Space(mesh or hho.Mesh.voronoi(30, relax=2), 1), material, conditions=conditions)


@case
def finite_strain(solver, folder):
    conditions = [hho.Dirichlet(0, "xmin"), hho.Dirichlet((0.3, 0.4, 0), "xmax")]
    solid = hho.Solid(hho.Space(hho.Mesh.box(2, "tetra"), 1), hho.NeoHookean(mu=1, lam=5), conditions=conditions)
    plastic = bent_bar(hho.VonMises(**STEEL, finite_strain=True)).solve(2, solver)
    return named(rubber=of_solid(solid.solve(2, solver), "xmax"), steel=of_solid(plastic, "xmax"))


@case
def plasticity_with_checkpoints(solver, folder):
    times, path = [0.5, 1.0, 0.6], folder / "plastic.npz"
    with hho.Series(folder / "run.pvd") as series:
        for u in bent_bar(hho.VonMises(**STEEL)).steps(times[:2], solver, checkpoint=path):
            series.write(u)
    solid = bent_bar(hho.VonMises(**STEEL))
    (continued,) = solid.steps(times[2:], solver, start=solid.load(path))
    (resumed,) = solid.steps(times, solver, checkpoint=path, resume=True)
    assert u.quadrature.plastic_strain.max() > 0.01
    resumed.write(folder / "points.vtu", at="quadrature")
    resumed.write(folder / "boundary.vtu", at="boundary")
    return named(continued=of_solid(continued, "xmax"), resumed=of_solid(resumed, "xmax"))


@case
def contact(solver, folder):
    mesh, results = hho.Mesh.box((4, 12), upper=(1, 3)), {}
    laws = {None: hho.LinearElastic(young=200, poisson=0.3), hho.Coulomb(0.2): hho.VonMises(**STEEL)}
    for friction, material in laws.items():
        zone = hho.Contact("ymin", gap=lambda x: 0.01 * x[0] ** 2, friction=friction)
        conditions = [hho.Roller("xmin"), hho.Pressure(0.3, "ymax"), zone]
        solid = hho.Solid(hho.Space(mesh, 1), material, conditions=conditions)
        solid.solve(2, solver).save(folder / "contact.npz")
        u = solid.load(folder / "contact.npz", solver)
        at = u.contact()
        assert {"open"} < set(at.status)
        results[type(friction).__name__] = of_solid(u, "ymin") | {
            "pressure": at.pressure,
            "contact faces": at.faces,
            "force": at.force,
        }
    u.write(folder / "zone.vtu", at="contact")
    return named(**results)


@case
def friction_with_memory(solver, folder):
    top = hho.Dirichlet(lambda x, t: (0.02 * np.sin(t), -0.005), "ymax")
    zone = hho.Contact("ymin", lambda x, t: 0.004 * x[0] - 0.001 * t, hho.Coulomb(0.3))
    solid = hho.Solid(
        hho.Space(hho.Mesh.box((8, 2)), 1), hho.LinearElastic(young=200, poisson=0.3), conditions=[top, zone]
    )
    list(solid.steps([0.5, 1.5], solver, checkpoint=folder / "friction.npz"))
    (u,) = solid.steps([0.5, 1.5, 2.5], solver, checkpoint=folder / "friction.npz", resume=True)
    return of_solid(u, "ymax") | {"friction": u.contact().tangential_traction}


@case
def unsymmetric_tangent(solver, folder):
    return of_field(bent_bar(soil(1.0, 0.5)).solve(2, solver), "xmax")


@case
def stability(solver, folder):
    space, rubber = hho.Space(hho.Mesh.box((6, 1), upper=(1, 0.1)), 1), hho.NeoHookean(young=1, poisson=0)

    def column(side):
        return hho.Solid(space, rubber, conditions=[hho.Dirichlet(0, "xmin"), hho.Traction((-2e-3, side), "xmax")])

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        states = list(column(0).steps([0.9, 1.2, 1.3, 0.5], solver, max_cuts=1))
    states[1].save(folder / "column.npz")
    flags = [u.is_stable for u in (*states, column(0).load(folder / "column.npz", solver))]
    *_, bent = column(1e-4).arc_length(1.3, solver, step=0.5)
    return {"stable": flags, "warnings": len(caught), "faces": bent.face_values}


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


@case
def elastic_waves(solver, folder):
    results, sensors = {}, [[0.1, 0.2], [0.9, 0.4]]
    for scheme in ("newmark", "sdirk34", "erk4"):
        waves, path = waves_on(with_wall(3)), folder / f"{scheme}.npz"
        options = {"solver": solver, "sensors": sensors, "checkpoint": path}
        list(waves.steps(scheme, 0.005, 0.015, **options))
        *_, resumed = waves.steps(scheme, 0.005, 0.02, **options, resume=True)
        *_, u = waves.steps(scheme, 0.005, 0.025, solver=solver, sensors=sensors, start=waves.load(path))
        assert resumed.t == 0.02
        results[scheme] = of_wave(u)
    u.write(folder / "wave.vtu")
    return named(**results)


@case
def acoustic_waves(solver, folder):
    space = hho.Space(two_halves(hho.Mesh.box((2, 2, 4))), 1, 2)
    waves = hho.Acoustics(space, {"a": 1.0, "b": 4.0}, conditions=[hho.Dirichlet(0, "xmin")], velocity=wavy)
    *_, explicit = waves.steps("erk4", 0.005, 0.02, solver=solver, sensors=[[0.3, 0.3, 0.3]])
    *_, implicit = waves.steps("newmark", 0.01, 0.02, solver=solver, sensors=[[0.3, 0.3, 0.3]])
    return named(explicit=of_wave(explicit), implicit=of_wave(implicit)) | {"step": waves.stable_step(solver=solver)}


@case
def more_ranks_than_cells(solver, folder):
    results = {}
    for n in (1, 2):
        mesh = hho.Mesh.box((n, 1))
        space = hho.Space(mesh, 1)
        for name, conditions in (("mixed", [hho.Dirichlet(wavy, "xmin")]), ("fixed", [hho.Dirichlet(wavy)])):
            u = hho.Diffusion(space, wavy, conditions=conditions).solve(solver)
            results[f"{name} {n}"] = of_diffusion(u)
        u.write(folder / f"few{n}.vtu")
        floating = hho.Diffusion(space, lambda x: x[0] - 0.5).solve(solver)
        results[f"floating {n}"] = {"faces": floating.face_values}
        conditions = [hho.Dirichlet((0.002, -0.01), "ymax"), hho.Contact("ymin", friction=hho.Tresca(0.05))]
        solid = hho.Solid(space, hho.VonMises(**STEEL), conditions=conditions)
        solid.solve(1, solver).save(folder / "few.npz")
        results[f"contact {n}"] = of_solid(solid.load(folder / "few.npz", solver), "ymax")
        for scheme in ("newmark", "erk4"):
            *_, u = waves_on(mesh).steps(scheme, 0.01, 0.02, solver=solver, sensors=[[0.1, 0.2]])
            results[f"{scheme} {n}"] = of_wave(u)
    return named(**results)


def of_fields(u, name, folder):
    """With points between cells, and so perhaps between ranks."""
    mesh = u.space.mesh
    u.write(folder / f"averaged {name} {mesh.n_cells}.vtu", averaged=True)
    line = np.nan_to_num(u.along(mesh.points[0], mesh.points[-1], name, 7).values)
    means = [u.mean(name), u.integral(name, on="xmax"), u.peak(name).value]
    return {"at vertices": u.field(name, mesh.points), "line": line, "means": means}


@case
def periodic_cells(solver, folder):
    mesh = two_halves(shuffled(hho.Mesh.box((4, 3, 2), "tetra"), 1))
    space, sides = hho.Space(mesh, 1), [hho.Periodic(axis + "min", axis + "max", 0.01) for axis in "xyz"]
    first, second = mesh.regions
    heat = hho.Diffusion(space, 0.0, {first: 5.0, second: 1.0}, sides)
    laws = {first: hho.LinearElastic(mu=1, lam=500), second: hho.LinearElastic(mu=3, lam=1)}
    results = {"conductivity": heat.effective_conductivity(solver)} | of_diffusion(heat.solve(solver))
    results["stiffness"] = hho.Solid(space, laws, conditions=sides).effective_stiffness(solver)
    strip = hho.Space(shuffled(hho.Mesh.box((6, 2), "triangle"), 2), 1, 2)
    for scheme in ("newmark", "erk4"):
        waves = hho.Acoustics(strip, conditions=[hho.Periodic("xmin", "xmax", lambda x, t: t * t)], velocity=wavy)
        results[scheme] = list(waves.steps(scheme, 0.004, 0.04, solver=solver))[-1].face_values
    return results


@case
def supports_of_drawings(solver, folder):
    mesh = hho.Mesh.box((6, 2, 2), "tetra", upper=(3, 1, 1)).with_edge_group(
        "line", lambda x: (x[0] == 1.5) & (x[2] == 0)
    )
    conditions = [
        hho.Rigid(["xmin", "xmax"], (0, None, None), (None, 0, None)),
        hho.Moment((0.01, 0, 0.02), ["xmin", "xmax"]),
    ]
    conditions += [
        hho.Dirichlet(0, "line", (1, 2)),
        hho.Foundation(2.0, "ymax"),
        hho.PointForce((1, 0.5, 1), (0, 0, -0.01)),
    ]
    rubber = hho.Yeoh(c10=lambda x: 1 + x[0], c20=0.1, bulk=10)
    u = hho.Solid(hho.Space(mesh, 1, stabilization_weight=5), rubber, conditions=conditions).solve(1, solver)
    results = {"line force": u.reaction("line"), "motion": u.rigid_motion(["xmin", "xmax"])}
    return results | {"moment": u.reaction_moment("ymax")} | of_solid(u, "xmin") | of_fields(u, "von_mises", folder)


@case
def supports_that_meet_or_turn_far(solver, folder):
    mesh = hho.Mesh.box((6, 2), upper=(6, 1)).with_point_group("pin", (3, 0))
    space = hho.Space(mesh.with_face_group("patch", lambda x: (x[0] < 1) & (x[1] == 0)), 1, stabilization_weight=5)
    supports = [hho.Dirichlet(0, "pin"), hho.Foundation(5, "ymin"), hho.Roller("patch")]
    forces = [hho.PointForce((x, 1), (0.01, -0.02)) for x in range(7)]
    u = hho.Solid(space, hho.LinearElastic(mu=10, lam=10), conditions=supports + forces).solve(1, solver)
    results = {"reactions": [*(u.reaction(support.on) for support in supports), u.reaction()]}
    grips = [hho.Rigid("ymax", 0, 4.0), hho.Rigid("ymin")]
    turned = hho.Solid(space, hho.NeoHookean(mu=1, lam=1), conditions=grips).solve(1, solver)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sleeve = [hho.Roller("xmax"), hho.Rigid("xmin", 0, 0.2, centre=(0, 0))]
        for order, law in (2, hho.NeoHookean(mu=1, lam=1)), (1, hho.LinearElastic(mu=1, lam=1)):
            arc = hho.Mesh.box((1, 6), lower=(1, 0), upper=(2, 2))
            arc = arc.mapped(lambda x: (x[0] * np.cos(x[1]), x[0] * np.sin(x[1])), order)
            hho.Solid(hho.Space(arc, 1), law, conditions=sleeve).solve(1, solver)
    return results | {
        "turn": turned.rigid_motion("ymin").rotation,
        "warnings": sum("Roller" in str(w.message) for w in caught),
    }


@case
def supports_on_tied_and_inner_faces(solver, folder):
    mesh = with_node_set(hho.Mesh.box((6, 2), upper=(6, 1)), "quad", lambda x: x[0] == 2)
    for side, name, place in ("xmin", "left", 0), ("xmax", "right", 6):
        mesh = mesh.with_point_group(name, (place, 0.5)).with_face_group(side, lambda x, at=place: x[0] == at)
    space = hho.Space(mesh, 1, stabilization_weight=5)
    grip = [hho.Dirichlet(0, "set"), hho.Rigid("xmax", (None, 0), 0.3), hho.Moment(0.1, "xmax")]
    u = hho.Solid(space, hho.NeoHookean(mu=1, lam=1), conditions=[*grip, hho.Dirichlet(0, "right", 1)]).solve(1, solver)
    sides = [hho.Periodic("xmin", "xmax", 2.0), hho.Dirichlet(1, "left"), hho.Dirichlet(3, "right")]
    heat = hho.Diffusion(space, conditions=sides).solve(solver)
    return {"force": u.reaction("set"), "moment": u.reaction_moment("xmax"), "heat": heat.error(0)}


@case
def a_hot_free_body_of_revolution(solver, folder):
    space, options = hho.Space(ring("triangle", 2, 6, turn=0.25), 1), {"model": "axisymmetric"}
    heat = hho.Diffusion(space, 1.0, conditions=[hho.Dirichlet(0, "xmax")], **options).solve(solver)
    rubber, conditions = (
        hho.NeoHookean(mu=1, lam=2, expansion=0.1),
        [hho.Roller("ymin"), hho.Pressure(0.2, "xmin", True)],
    )
    u = hho.Solid(space, rubber, conditions=conditions, temperature=heat, **options).solve(1, solver)
    pulled = [hho.Traction((0.2, 0), "xmax"), hho.Traction((-0.2, 0), "xmin")]
    sheet = hho.Solid(hho.Space(SHAPES["polygon"](4), 1), rubber, 0, pulled, model="plane-stress", floating=True)
    results = {"free": sheet.solve(1, solver).face_values, "stable": u.is_stable} | of_solid(u, "ymin")
    return results | of_fields(heat, "flux_r", folder)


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
def modes_and_buckling(solver, folder):
    space, law = hho.Space(hho.Mesh.box((8, 2), upper=(1, 0.15)), 2), hho.LinearElastic(young=1, poisson=0.3)
    free = hho.Elastodynamics(space, law)
    modes = free.modes(5, solver) + free.modes(1, solver, near=0.5)
    conditions = [hho.Dirichlet((0.1, 0.1), "xmin"), hho.Absorbing("xmax")]
    shaken = hho.Elastodynamics(space, law, 1.0, conditions).harmonic(0.05, solver, damping=0.05)
    pushed = [hho.Dirichlet(0, "xmin"), hho.Rigid("xmax"), hho.Force((-1, 0), "xmax"), hho.Pressure(0.1, "ymax", True)]
    (shape,) = hho.Solid(space, law, conditions=pushed).buckling(1, solver)
    results = {"frequencies": [mode.frequency for mode in modes], "mass": sum(mode.effective_mass for mode in modes)}
    return results | {
        "shaken": shaken.imag.face_values,
        "reaction": abs(shaken.reaction("xmin")),
        "factor": shape.factor,
    }


@case
def adapted(solver, folder):
    held = [hho.Dirichlet(0, "xmin")]
    solid = hho.Solid(hho.Space(SHAPES["tetra"](2), 1), hho.LinearElastic(mu=1, lam=2), lambda x: x[::-1] ** 2, held)
    u = hho.Diffusion(hho.Space(SHAPES["triangle"](3), 1), wavy, conditions=held).adapt(0.005, solver)
    return {"estimate": solid.solve(1, solver).estimate(), "unknowns": u.n_dofs, "error": round(u.relative_error, 6)}


@case
def drawn_features(solver, folder):
    """Each feature of tests/pairs once. On ranks, a solver in the case itself gives way to PETSc."""
    cases = draw(1, 0, without="compiled")
    return {f"{own}: {name}": values for own in cases for name, values in pair_results(own, solver=solver).items()}


def message_of(kind, action):
    try:
        action()
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__}")


@case
def errors_reach_every_rank(solver, folder):
    def broken_in_a_corner(x):
        if (x.min(axis=0) > 0.9).any():
            raise ZeroDivisionError("in the corner")
        return x[0]

    mesh = hho.Mesh.box((8, 8))
    space, held = hho.Space(mesh, 1), [hho.Dirichlet(0, "xmin")]
    density = np.where(np.arange(64) == 61, -1.0, 1.0)
    u = hho.Diffusion(space, 1.0, conditions=held).solve(solver)
    steel = hho.VonMises(young=200, poisson=0.3, yield_stress=1.0)
    pulled = [hho.Roller(["xmin", "ymin"]), hho.Traction((2, 0), "xmax")]
    overloaded = hho.Solid(hho.Space(hho.Mesh.box((2, 2)), 1), steel, conditions=pulled)
    collapse = message_of(hho.SolverError, lambda: overloaded.solve(2, solver, max_cuts=0, max_iterations=2))
    errors = [
        message_of(ZeroDivisionError, lambda: hho.Diffusion(space, broken_in_a_corner, conditions=held).solve(solver)),
        message_of(ZeroDivisionError, lambda: u.error(broken_in_a_corner)),
        message_of(hho.InputError, lambda: hho.Diffusion(space, 1.0).solve(solver)),
        message_of(hho.InputError, lambda: hho.Solid(space, steel, conditions=[hho.Roller("xmin")]).solve(1, solver)),
        message_of(hho.InputError, lambda: hho.Acoustics(space, density=density).steps(dt=0.1, solver=solver)),
        message_of(hho.InputError, lambda: u([[2.0, 0.0]])),
        message_of(hho.InputError, lambda: overloaded.load("no such file.npz", solver)),
    ]
    return {"messages": [str(error) for error in errors], "last state": collapse.state.face_values, "u": u.error(0)}


@case
def confined_rubber(solver, folder):
    """A balanced pressure at finite strain and on curved cells, with a follower; and water in a vessel that turns."""
    pressed = [hho.Dirichlet(0, "ymin"), hho.Dirichlet((0.02, -0.05), "ymax")]
    space, rubber = hho.Space(hho.Mesh.box((10, 3), upper=(5, 1)), 1), hho.NeoHookean(mu=1, lam=500)
    pad = hho.Solid(space, rubber, conditions=pressed).solve(2, solver)
    curved, held = hho.Space(sector("triangle", 4, 3), 1), hho.Dirichlet(0, "ymin")
    sunk = hho.Solid(curved, rubber, (0, -0.01), [held, hho.Pressure(2.0, follower=True)]).solve(1, solver)
    linear = hho.Solid(curved, hho.LinearElastic(mu=1, lam=500), (0, -0.01), [held]).solve(1, solver)
    flow = hho.Stokes(curved, 1.0, lambda x: x[::-1] * x[0], [hho.Dirichlet(lambda x: (-x[1], x[0]))]).solve(solver)
    results = {name: u.face_values for name, u in (("pad", pad), ("sunk", sunk), ("linear", linear), ("flow", flow))}
    return results | {"reaction": pad.reaction("ymax"), "stable": [pad.is_stable, sunk.is_stable]}


if __name__ == "__main__":
    from mpi4py import MPI

    target = Path(sys.argv[1])
    for name in sys.argv[2:] or CASES:
        started = MPI.Wtime()
        (target / f"{name}.{MPI.COMM_WORLD.rank}.pickle").write_bytes(pickle.dumps(CASES[name]("petsc", target)))
        print(f"{name} {MPI.Wtime() - started:.1f} s\n" * (MPI.COMM_WORLD.rank == 0), end="", flush=True)
