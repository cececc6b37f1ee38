"""Solids that vibrate or buckle about a loaded state."""

import numpy as np

import hho

from .common import STEEL, case


def _frequencies(modes):
    return [mode.frequency for mode in modes]


@case
def a_preloaded_beam_with_a_mass(solver, folder):
    space, law = hho.Space(hho.Mesh.box((2, 4), upper=(1, 0.15)), 2), hho.LinearElastic(young=1, poisson=0.3)
    tip, push = hho.Rigid("xmax", mass=0.1, inertia=0.01, centre=(1.1, 0)), hho.Force((-1e-4, 0), "xmax")
    beam = hho.Solid(space, law, conditions=[hho.Dirichlet(0, "xmin"), tip, push], density=lambda x: 1 + x[0])
    state = beam.solve(1, solver)
    modes = beam.modes(2, solver, at=beam.solve())
    shaker = hho.Solid(space, law, conditions=[hho.Rigid("xmin", (0, 1), 0, mass=1.0), tip], density=1.0)
    shaken = shaker.harmonic(0.002, solver, at=state, damping=0.05)
    free = hho.Solid(
        space, law, conditions=[hho.Force((-1e-4, 0), "xmin"), hho.Force((1e-4, 0), "xmax")], floating=True, density=1
    )
    return {
        "frequencies": _frequencies(modes),
        "masses": [mode.effective_mass for mode in modes],
        "stress": np.abs(modes[0].stress(space.mesh.cell_centres)),
        "shaken": shaken.imag.face_values,
        "reaction": shaken.reaction("xmin"),
        "factor": beam.buckling(1, solver, at=state)[0].factor,
        "free": _frequencies(free.modes(3, solver, at=free.solve(1, solver))),
    }


@case
def pressed_vibrations(solver, folder):
    space, plate = hho.Space(hho.Mesh.box((4, 2), upper=(2, 1)), 1), hho.Rigid("ymax", (None, -0.08), 0, mass=1.0)
    mount = hho.Solid(space, hho.NeoHookean(mu=1, lam=50), conditions=[hho.Dirichlet(0, "ymin"), plate], density=0.1)
    floor = hho.Contact("ymin", gap=lambda x: 0.01 * x[0] ** 2, friction=hho.Coulomb(0.2))
    block = hho.Solid(space, hho.VonMises(**STEEL), conditions=[floor, hho.Dirichlet((0, -0.005), "ymax")], density=1.0)
    pressed = block.solve(1, solver)
    return {
        "mount": _frequencies(mount.modes(1, solver, at=mount.solve(1, solver), check=False)),
        "block": _frequencies(block.modes(1, solver, at=pressed, check=False)),
    }
