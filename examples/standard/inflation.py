"""A rubber tube and a rubber sphere of radii 1 and 2, inflated by a pressure that follows the bore.

The sphere's pressure has a peak, which arc-length control passes.
"""

import warnings
from itertools import takewhile

import numpy as np
from scipy.interpolate import CubicSpline

import hho

from .report import Result, show


def solid(model: str, cells: tuple[int, int] = (5, 6)) -> hho.Solid:
    """The pressure is t."""
    grid = hho.Mesh.box(cells, upper=(1, np.pi / 2))
    space = hho.Space(grid.mapped(lambda x: 2 ** x[0] * np.array([np.cos(x[1]), np.sin(x[1])])), degree=2)
    conditions = [hho.Roller(["ymin", "ymax"]), hho.Pressure(1, on="xmin", follower=True)]
    return hho.Solid(space, hho.NeoHookean(mu=1, lam=100), conditions=conditions, model=model)


def results() -> list[Result]:
    tube = list(solid("plane-strain").steps([0.275142, 0.427493, 0.573403]))
    with warnings.catch_warnings(action="ignore", category=hho.SolverWarning):  # past its peak it is unstable
        path = ((1 + u([[1, 0]])[0, 0], u.t) for u in solid("axisymmetric").arc_length(step=0.2))
        pressure = CubicSpline(*np.transpose(list(takewhile(lambda point: point[0] < 3.5, path))))
    return [
        Result("tube: bore at the pressure 0.427493", 1 + tube[1]([[1, 0]])[0, 0], 1.5),
        Result("tube: bore at the pressure 0.573403", 1 + tube[2]([[1, 0]])[0, 0], 2.0),
        Result("sphere: highest pressure", pressure(np.linspace(1.5, 2.2, 200)).max(), 0.815325),
        Result("sphere: pressure at a bore of 3", float(pressure(3.0)), 0.634249),
    ]


if __name__ == "__main__":
    show(results())
