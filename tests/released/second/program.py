"""A program for the second release, commit 40badec. Run on that commit, it wrote the other files of this folder.

They stand for what users have stored, so never write them again.
"""

import json
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import hho

from ..program import STEEL, interface, plate

FOLDER = Path(__file__).parent
POINTS = np.array([[0.31, 0.42, 0.4], [0.83, 0.67, 0.7]])
TIMES = [0.5, 1.0, 0.8]
WEIGHT = {"stabilization_weight": 8.0}
HELD = hho.Dirichlet(0, "xmin")
BENT = [HELD, hho.Dirichlet(0.01, on="xmax", component=1), hho.Traction((0.1, 0), "ymax")]
RUBBER = hho.NeoHookean(mu=1, lam=20)
ELASTIC = hho.LinearElastic(young=200, poisson=0.3, expansion=1e-3)


def square():
    return hho.Mesh.box((2, 2))


def arch():
    """The map is a polynomial, so the points are the same on every machine."""
    return square().mapped(lambda x: (x[0], x[1] + x[0] * (1 - x[0]) / 4), order=2)


def block():
    return hho.Mesh.box((2, 1, 1))


def pinned():
    return square().with_point_group("pin", (1, 0))


def marked():
    mesh = (
        hho.Mesh.box((2, 2, 1), "wedge").with_region("core", lambda x: x[0] < 0.5).with_region(7, lambda x: x[1] < 0.5)
    )
    mesh = mesh.with_face_group("cut", lambda x: np.isclose(x[0], 0.5), interior=True)
    return mesh.with_edge_group("knife", lambda x: x[0] + x[2] < 1e-9).with_point_group("pin", [(1, 1, 1), (1, 0, 1)])


def solid(mesh, material, conditions, degree=1, **arguments):
    return lambda more=0, **options: hho.Solid(
        hho.Space(mesh(), degree + more, **options), material, conditions=conditions, **arguments
    )


def squeezed(pressure):
    """Walls on three sides keep the rubber under a pressure of the order of its shear modulus."""
    return [HELD, hho.Roller(["ymin", "xmax"]), hho.Pressure(lambda x, t: t * pressure * (1 + x[0] / 8), "ymax")]


SOLIDS = {
    "rubber": solid(square, RUBBER, squeezed(1.5)),
    "rubber_triangles": solid(plate, RUBBER, squeezed(0.6)),
    "rubber_block": solid(
        block, hho.MooneyRivlin(c10=0.4, c01=0.1, bulk=20.0), [*squeezed(0.4), hho.Roller(["zmin", "zmax"])]
    ),
    "plastic": solid(plate, {"a": hho.VonMises(**STEEL, finite_strain=True), "b": hho.VonMises(**STEEL)}, BENT),
    "friction": solid(
        square,
        ELASTIC,
        [hho.Dirichlet((0.004, -0.01), "xmin"), hho.Contact("ymin", lambda x: 0.004 * (1 - x[0]), hho.Coulomb(0.3))],
    ),
    "follower": solid(square, RUBBER, [HELD, hho.Pressure(0.1, "ymax", follower=True)]),
    "rigid": solid(square, RUBBER, [HELD, hho.Rigid("xmax", (None, 0.0)), hho.Moment(0.05, "xmax")]),
    "turned": solid(square, RUBBER, [HELD, hho.Rigid("xmax", rotation=0.2)]),
    "pinned": solid(
        pinned,
        ELASTIC,
        [hho.Roller("xmin"), hho.Dirichlet(0, "pin", component=1), hho.PointForce((0.4, 1), (0, -1))],
    ),
    "path": solid(square, RUBBER, [HELD, hho.Traction((-0.1, 0.1), "xmax")]),
    "curved": solid(arch, hho.VonMises(**STEEL), BENT),
    "curved_rubber": solid(arch, RUBBER, squeezed(0.4), degree=2),
    "plane_stress": solid(square, hho.VonMises(**STEEL, kinematic_hardening=5.0), BENT, model="plane-stress"),
    "axisymmetric": solid(lambda: hho.Mesh.box((2, 2), lower=(0.25, 0)), RUBBER, squeezed(0.6), model="axisymmetric"),
    "on_the_axis": solid(square, ELASTIC, [hho.Dirichlet(0, "ymin"), hho.Pressure(1.0, "ymax")], model="axisymmetric"),
    "thermal": solid(
        square,
        hho.VonMises(**STEEL, expansion=1e-3),
        [HELD],
        temperature=lambda x, t: 2 + 8 * t * x[1],
        stress_free=2.0,
    ),
}


def heat(mesh, conditions, **arguments):
    return lambda more=0, **options: hho.Diffusion(
        hho.Space(mesh(), 1 + more, **options), conditions=conditions, **arguments
    )


WARMED = [hho.Dirichlet(lambda x, t: 1 + t * x[1], "xmin"), hho.Robin(2.0, 1.0, on="xmax"), hho.Neumann(0.3, "ymax")]
GLOWING = [hho.Dirichlet(lambda x, t: 1 + t, "xmin"), hho.Radiation(0.2, 0.5, on="xmax")]
HEAT = {
    "heat": heat(plate, WARMED, conductivity={"a": 1.0, "b": 0.5}, source=lambda x, t: t * x[0], capacity=2.0),
    "heat_automatic": heat(square, WARMED, capacity=2.0),
    "heat_nonlinear": heat(
        square, GLOWING, conductivity=lambda x, u: 1 + u / 2, source=lambda x, u: x[1] - u / 4, capacity=2.0
    ),
    "heat_capacity": heat(square, WARMED, capacity=lambda x, u: 1 + x[0] + u * u),
    "heat_curved": heat(arch, GLOWING, capacity=1.0),
    "heat_axisymmetric": heat(square, [hho.Robin(2.0, 3.0, on="xmax")], capacity=1.0, model="axisymmetric"),
}


def elastic_wave(mesh, **arguments):
    conditions = [HELD, hho.Absorbing("xmax"), hho.PointForce((0.2, 0.3), (0, 1), hho.Ricker(5.0, 0.0))]
    return lambda more=0, **options: hho.Elastodynamics(
        hho.Space(mesh(), 1 + more, 2 + more, **options),
        hho.LinearElastic(mu=1, lam=2),
        1.5,
        conditions,
        velocity=lambda x: x[0] * x,
        **arguments,
    )


def sound(more=0, **options):
    space = hho.Space(arch(), 1 + more, 2 + more, **options)
    return hho.Acoustics(space, 2.0, conditions=[HELD], displacement=lambda x: x[0] ** 3, source=1)


WAVES = {"newmark": elastic_wave(square), "erk4": elastic_wave(square, model="plane-stress"), "sdirk34": sound}
PROBLEMS = SOLIDS | HEAT | WAVES
STABLE_WITH_A_WEIGHT = [name for name in PROBLEMS if name not in ("rubber_triangles", "rubber_block")]
STORED_WITH_A_WEIGHT = ["rubber", "curved_rubber", "heat_capacity"]


def run(name, problem, is_whole, **options):
    """The last state of the whole run, or of its first part."""
    sensors = POINTS[:, :2]
    if name == "path":
        states = problem.arc_length(1.0 if is_whole else 0.5, step=0.25, **options)
    elif name in SOLIDS:
        states = problem.steps(TIMES if is_whole else TIMES[:2], **options)
    elif name in HEAT:
        dt = None if name == "heat_automatic" else 0.1
        states = problem.steps(dt, 0.4 if is_whole else 0.2, 1.0, sensors=sensors, tolerance=1e-3, **options)
    else:
        states = problem.steps(name, 0.01, 0.05 if is_whole else 0.03, sensors=sensors, **options)
    return list(states)[-1]


def results(u):
    points = POINTS[:, : u.space.mesh.dim]
    found = {"u": u(points), "gradient": u.gradient(points), "norm": u.error(0)}
    found |= {name: getattr(u, name) for name in ("t", "energy", "balance", "frequency", "factor") if hasattr(u, name)}
    for name in ("stress", "velocity", "pressure"):
        with suppress(AttributeError, hho.InputError):  # not every kind of result has it
            found[name] = getattr(u, name)(points)
    found["reactions"] = [u.reaction(side) for side in ("xmin", "xmax", "ymin", "ymax")]
    if hasattr(u, "quadrature"):
        found["state"] = np.abs(u.quadrature.state).max(initial=0)
    return {name: np.ravel(values).tolist() for name, values in found.items() if values is not None}


def analyses(more=0, **options):
    """Results that no checkpoint holds."""
    space, curved = (hho.Space(mesh, 2 + more, **options) for mesh in (square(), arch()))
    beam = hho.Elastodynamics(space, ELASTIC, 1.0, [HELD, hho.Force((0, 1), "xmax")])
    slender = hho.Space(hho.Mesh.box((4, 1), upper=(1, 0.1)), 2 + more, **options)
    column = hho.Solid(slender, ELASTIC, conditions=[HELD, hho.Force((-1, 0), "xmax")])
    stirred = partial(
        hho.Stokes, body_force=lambda x: (x[1] ** 2, 0 * x[0]), conditions=[hho.Dirichlet(0, ["ymin", "ymax"])]
    )
    (swing,) = beam.harmonic([0.5], damping=0.02)
    return {
        "modes": {"frequencies": [mode.frequency for mode in beam.modes(2)]},
        "harmonic": results(swing.real),
        "buckling": {"factors": [shape.factor for shape in column.buckling(1)]},
        "flow": results(stirred(space).solve()),
        "curved_flow": results(stirred(curved).solve()),
    }


def samples():
    """An instance of every public kind of result that the first release did not have, and every public name."""
    space = hho.Space(square(), 2)
    state, warm = SOLIDS["rigid"]().solve(), run("heat", HEAT["heat"](), False)
    beam = hho.Elastodynamics(space, ELASTIC, 1.0, [HELD, hho.Force((0, 1), "xmax")])
    pressed = hho.Solid(space, ELASTIC, conditions=[HELD, hho.Force((-1, 0), "xmax")])
    steady = hho.Diffusion(space, 1.0, conditions=[HELD])
    adapted, (batch,) = steady.adapt(0.5), space.batches()
    found = {"state": state, "motion": state.rigid_motion("xmax"), "peak": state.peak(), "points": state.quadrature}
    found |= {"line": state.along((0, 0), (1, 1)), "increment": state.history[0], "statistics": state.statistics}
    found |= {"heat": warm, "balance": warm.balance, "heat traces": warm.traces, "shape": pressed.buckling(1)[0]}
    found |= {"mode": beam.modes(1)[0], "harmonic": beam.harmonic([0.5])[0], "adapted": adapted}
    found |= {"refinement": adapted.refinements[0], "flow": hho.Stokes(space, conditions=[HELD]).solve()}
    found |= {"batch": batch, "rule": batch.quadrature(), "face rule": batch.face_quadrature(), "mesh": marked()}
    found |= {"scheme": hho.Scheme(space, lambda cells: cells.laplacian, [HELD]).solve(), "space": space}
    found |= {"wave": run("newmark", WAVES["newmark"](), False), "contact": SOLIDS["friction"]().solve().contact()}
    return found | {name: getattr(hho, name) for name in hho.__all__}


def write_lines(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in entries.items()]
    (FOLDER / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def store(name, problem, label):
    """The results of a checkpoint. Its arrays are then compressed, which changes none of them."""
    path = FOLDER / f"{label}.npz"
    u = run(name, problem, False, checkpoint=path)
    np.savez_compressed(path, **dict(np.load(path)))
    return {f"{label}, stored": results(u)}


if __name__ == "__main__":
    stored = {}
    for name, make in PROBLEMS.items():
        stored |= store(name, make(), name)
        if name in STORED_WITH_A_WEIGHT:
            stored |= store(name, make(**WEIGHT), f"{name}_weight")
        if name in STABLE_WITH_A_WEIGHT:
            stored[f"{name}, weight"] = results(run(name, make(**WEIGHT), True))
        for label, problem in (("default", make()), ("finer", make(1))):
            stored[f"{name}, {label}"] = results(run(name, problem, True))
    for label, found in (("default", analyses()), ("finer", analyses(1)), ("weight", analyses(**WEIGHT))):
        stored |= {f"{name}, {label}": values for name, values in found.items()}
    write_lines("results.json", stored)
    write_lines("interface.json", {name: interface(item) for name, item in samples().items()})
    marked().write(FOLDER / "groups.vtu")
    arch().write(FOLDER / "curved.vtu")
    with hho.Series(FOLDER / "series.pvd") as series:
        series.write(run("heat_capacity", HEAT["heat_capacity"](), False))
