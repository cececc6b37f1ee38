"""NAFEMS T3: conduction in a bar, one end of which follows a sine in time. SI units."""

import numpy as np

import hho

from .report import Result, show


def results() -> list[Result]:
    space = hho.Space(hho.Mesh.box((10,), upper=0.1), degree=2)
    conditions = [hho.Dirichlet(0, on="xmin"), hho.Dirichlet(lambda x, t: 100 * np.sin(np.pi * t / 40), on="xmax")]
    bar = hho.Diffusion(space, conductivity=35, capacity=7200 * 440.5, conditions=conditions)
    *_, u = bar.steps(end=32)
    return [Result("temperature at x = 0.08, t = 32", u([[0.08]])[0], 36.603116)]


if __name__ == "__main__":
    show(results())
