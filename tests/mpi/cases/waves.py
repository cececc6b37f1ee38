"""Waves, modes and buckling."""

import hho
from tests.solids import two_halves

from .common import (
    case,
    named,
    of_wave,
    waves_on,
    wavy,
    with_wall,
)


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
