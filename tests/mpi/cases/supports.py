"""Periodic sides, rigid groups, and supports at points."""

import warnings

import numpy as np

import hho
from tests.meshes import shuffled
from tests.solids import two_halves
from tests.test_node_sets import with_node_set

from .common import (
    case,
    of_diffusion,
    of_fields,
    of_solid,
    wavy,
)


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
