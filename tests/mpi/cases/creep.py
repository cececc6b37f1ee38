"""Laws that know the time, of which a rank may have none."""

import numpy as np

import hho
from tests.solids import two_halves

from .common import case, named, of_solid


@case
def creep_and_relaxation(solver, folder):
    space = hho.Space(two_halves(hho.Mesh.box((6, 3), upper=(1, 0.5))), 1)
    conditions = [hho.Dirichlet(0, "xmin"), hho.Traction(lambda x, t: (0.02, 0.002 * min(t, 0.3)), "xmax")]
    metal = hho.Creep(mu=1, lam=2, coefficient=lambda x, T: 20 * np.exp(-1 / T), exponent=3, expansion=1e-3)
    rubber = hho.Viscoelastic(hho.NeoHookean(mu=1, lam=100, expansion=1e-3), [0.5], [2.0])
    results = {}
    for name, law in {"metal": metal, "rubber": rubber}.items():
        materials = {"a": law, "b": hho.LinearElastic(mu=2, lam=2)}
        solid = hho.Solid(space, materials, conditions=conditions, temperature=lambda x, t: 1 + x[0])
        (state,) = solid.steps([1.0], solver)
        results[name] = of_solid(state, "xmin") | {"creep": state.creep_strain(space.mesh.cell_centres)}
    return named(**results)
