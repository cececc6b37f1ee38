"""Steps whose length all ranks must choose alike."""

import hho

from .common import case, of_field


@case
def resumed_timed_steps(solver, folder):
    law = hho.Viscoelastic(hho.LinearElastic(mu=1, lam=2), [0.5], [0.3])
    conditions = [hho.Dirichlet(0, "xmin"), hho.Traction(lambda x, t: (1e-3, 1e-4), "xmax")]
    solid = hho.Solid(hho.Space(hho.Mesh.box((4, 2)), 1), law, conditions=conditions)
    list(solid.steps([0.5], solver, checkpoint=folder / "timed.npz"))
    (u,) = solid.steps([0.5, 1.5], solver, checkpoint=folder / "timed.npz", resume=True)
    assert len(u.history) > 2
    return of_field(u, "xmin") | {"steps": len(u.history)}
