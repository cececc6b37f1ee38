"""Solids at rest."""

import warnings

import hho
from tests.curved import ring, sector
from tests.meshes import SHAPES
from tests.solids import soil, two_halves

from .common import (
    STEEL,
    bent_bar,
    case,
    named,
    of_field,
    of_fields,
    of_solid,
    with_wall,
)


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
