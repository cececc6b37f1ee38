"""NAFEMS FV42: the radial modes of a free hollow sphere. SI units.

The model is a narrow cone about the axis, on rollers, so that its other modes lie far higher.
"""

import numpy as np

import hho

from .report import Result, show

FREQUENCIES = 369.943, 838.034, 1451.19, 2116.96, 2795.81


def results() -> list[Result]:
    sector = hho.Mesh.box((12, 1), lower=(1.8, 0), upper=(6, 0.1))
    mesh = sector.mapped(lambda x: [x[0] * np.sin(x[1]), x[0] * np.cos(x[1])], 3)
    steel, cone = hho.LinearElastic(young=200e9, poisson=0.3), hho.Roller(on="ymax")
    modes = hho.Elastodynamics(hho.Space(mesh, degree=2), steel, 8000, [cone], model="axisymmetric").modes(5)
    return [Result(f"frequency {i + 1}", mode.frequency, FREQUENCIES[i]) for i, mode in enumerate(modes)]


if __name__ == "__main__":
    show(results())
