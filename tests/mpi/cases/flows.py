"""Stokes' flow."""

import numpy as np

import hho
from tests.meshes import SHAPES

from .common import (
    case,
    named,
    of_field,
)


@case
def stokes_flow(solver, folder):
    results = {}
    for shape, walls in (("mixed2d", None), ("tetra", ["ymin", "xmin"])):
        mesh = SHAPES[shape](3)
        conditions = [hho.Dirichlet(0, walls), hho.Dirichlet(np.eye(mesh.dim)[0], "ymax")]
        flow = hho.Stokes(hho.Space(mesh, 1), 2.0, np.ones(mesh.dim), conditions).solve(solver)
        results[shape] = of_field(flow, "ymax") | {"pressure": flow.pressure(mesh.cell_centres)}
    return named(**results)
