"""Stokes' flow."""

import numpy as np

import hho
from tests.curved import sector
from tests.meshes import SHAPES

from .common import case, named, of_field, wavy


@case
def stokes_flow(solver, folder):
    results = {}
    for shape, walls in (("mixed2d", None), ("tetra", ["ymin", "xmin"])):
        mesh = SHAPES[shape](3)
        conditions = [hho.Dirichlet(0, walls), hho.Dirichlet(np.eye(mesh.dim)[0], "ymax")]
        flow = hho.Stokes(hho.Space(mesh, 1), 2.0, np.ones(mesh.dim), conditions).solve(solver)
        results[shape] = of_field(flow, "ymax") | {"pressure": flow.pressure(mesh.cell_centres)}
    return named(**results)


@case
def periodic_and_revolved_flows(solver, folder):
    space, along = hho.Space(hho.Mesh.box((4, 3), "triangle"), 1), hho.Periodic("ymin", "ymax")
    sheared = [along, hho.Periodic("xmin", "xmax", jump=(0, 1))]
    flows = {"cell": hho.Stokes(space, lambda x: 2 + wavy(x), lambda x: [50 * (x[0] - 0.5), x[0] - 0.5], sheared)}
    pressed = [along, hho.Pressure(2, "ymin"), hho.Dirichlet(0)]
    flows["pipe"] = hho.Stokes(space, 1.0, lambda x: x**2, pressed, model="axisymmetric")
    stirred = [hho.Dirichlet((0, 1), "xmin"), hho.Dirichlet(0, component=1, on="ymin"), hho.Roller("xmax")]
    flows["ball"] = hho.Stokes(hho.Space(sector("quad", 3), 1), 1.0, (0, -5), stirred, model="axisymmetric")
    results = {}
    for name, problem in flows.items():
        flow = problem.solve(solver)
        totals = {"reaction": flow.reaction("xmax"), "rate": flow.flow_rate("ymax"), "n_dofs": flow.n_dofs}
        results[name] = totals | {"faces": flow.face_values, "pressure": flow.pressure(flow.space.mesh.cell_centres)}
    return named(**results)
