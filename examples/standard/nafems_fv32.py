"""NAFEMS FV32: the lowest modes of a tapered membrane that is clamped at its wide end. SI units."""

import hho

from .report import Result, show

FREQUENCIES = 44.61702, 130.0094, 162.6887, 245.9858, 379.7170, 391.4042


def results() -> list[Result]:
    mesh = hho.Mesh.box((16, 8), lower=(0, -1), upper=(10, 1)).mapped(lambda x: [x[0], x[1] * (2.5 - 0.2 * x[0])], 1)
    steel, clamp = hho.LinearElastic(young=200e9, poisson=0.3), hho.Dirichlet(0, on="xmin")
    membrane = hho.Elastodynamics(hho.Space(mesh, degree=2), steel, 8000, [clamp], model="plane-stress")
    modes = membrane.modes(6)
    return [Result(f"frequency {i + 1}", mode.frequency, FREQUENCIES[i]) for i, mode in enumerate(modes)]


if __name__ == "__main__":
    show(results())
