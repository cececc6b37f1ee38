"""Contact and friction."""

import numpy as np

import hho

from .common import (
    STEEL,
    case,
    named,
    of_solid,
)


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
