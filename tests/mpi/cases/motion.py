"""Solids in motion."""

import hho

from .common import case, of_solid


@case
def a_block_that_bounces(solver, folder):
    """With friction, a follower, damping and a mass on a group that both ranks share; resumed half way."""
    conditions = [
        hho.Contact("ymin", friction=hho.Coulomb(0.2)),
        hho.Rigid("ymax", mass=0.2, inertia=0.01),
        hho.Pressure(lambda x, t: 0.02 * t + 0 * x[0], on="xmin", follower=True),
    ]
    space = hho.Space(hho.Mesh.box((6, 2), upper=(1, 0.5)), 1)
    solid = hho.Solid(space, hho.NeoHookean(mu=1, lam=2), (0, -0.02), conditions, density=1.0)
    options = {"velocity": (0.05, -0.05), "rayleigh": (0.1, 0.02), "sensors": [(0.5, 0.3)], "solver": solver}
    list(solid.motion(0.02, 0.04, checkpoint=folder / "bounce.npz", **options))
    *_, u = solid.motion(0.02, 0.08, start=solid.load(folder / "bounce.npz", solver), **options)
    return of_solid(u, "ymin") | {"balance": list(u.balance), "traces": u.traces.velocity}
