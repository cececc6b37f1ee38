"""What concerns several problems alike."""

import numpy as np

import hho
from tests.curved import ring, sector
from tests.meshes import SHAPES
from tests.pairs.covering import draw
from tests.pairs.identities import results as pair_results

from .common import (
    STEEL,
    case,
    named,
    of_diffusion,
    of_field,
    of_solid,
    of_wave,
    waves_on,
    wavy,
)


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
