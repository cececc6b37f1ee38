"""Lame's thick cylinder and sphere under a pressure of 100 MPa in the bore, of radii 100 and 200 mm."""

import numpy as np

import hho

from .report import Result, show


def results() -> list[Result]:
    grid = hho.Mesh.box((6, 8), lower=(100, 0), upper=(200, np.pi / 2))
    space = hho.Space(grid.mapped(lambda x: [x[0] * np.cos(x[1]), x[0] * np.sin(x[1])], order=3), degree=3)
    steel = hho.LinearElastic(young=210e3, poisson=0.3)
    conditions = [hho.Roller(["ymin", "ymax"]), hho.Pressure(100, on="xmin")]
    cylinder, sphere = (
        hho.Solid(space, steel, conditions=conditions, model=model).solve()
        for model in ("plane-strain", "axisymmetric")
    )
    return [
        Result("cylinder: largest hoop stress", cylinder.peak("principal_stress_1").value, 166.6667),
        Result("cylinder: u_r of the bore", cylinder([[100, 0]])[0, 0], 0.09079365),
        Result("sphere: largest hoop stress", sphere.peak("principal_stress_1").value, 71.42857),
        Result("sphere: u_r of the bore", sphere([[100, 0]])[0, 0], 0.03809524),
    ]


if __name__ == "__main__":
    show(results())
