"""Cattaneo and Mindlin's partial slip: a cylinder is pressed on a block, then sheared, and then the shear is undone.

The references are the closed forms for a half-plane, at the computed forces. The block is not quite one.
"""

from functools import cache
from typing import Any

import numpy as np

import hho

from .report import Result, show

RADIUS, FRICTION, YOUNG, POISSON = 100, 0.3, 1000, 0.499


@cache
def zones() -> list[Any]:
    """The contact when the shear is highest, and at the end."""
    half = np.append(np.linspace(0, 1.2, 25), np.geomspace(1.2, 40, 12)[1:])
    lines = np.append(-half[:0:-1], half), np.append(0, np.geomspace(0.05, 40, 16))
    counts = [len(line) - 1 for line in lines]
    mesh = hho.Mesh.box(counts, upper=counts).mapped(
        lambda x: [np.interp(own, np.arange(len(line)), line) for own, line in zip(x, lines, strict=True)], order=1
    )
    top = hho.Dirichlet(lambda x, t: (np.interp(t, [1, 2, 3], [0, 0.005, 0]), -0.024 * min(t, 1)), "ymax")
    zone = hho.Contact("ymin", lambda x: x[0] ** 2 / (2 * RADIUS), hho.Coulomb(FRICTION))
    solid = hho.Solid(hho.Space(mesh, 1), hho.LinearElastic(young=YOUNG, poisson=POISSON), conditions=[top, zone])
    return [u.contact() for u in solid.steps([*np.linspace(0, 1, 9)[1:], 2, 3])][-2:]


def results() -> list[Result]:
    sheared, back = zones()
    most, load = np.abs(sheared.force)
    a = (4 * load * RADIUS * (1 - POISSON**2) / (np.pi * YOUNG)) ** 0.5
    stick, reversal = a * np.sqrt(1 - np.array([most, (most + back.force[0]) / 2]) / (FRICTION * load))
    peak = 2 * load / (np.pi * a)
    left = back.tangential_traction[:, 0].max() / (FRICTION * peak)
    return [
        Result("peak pressure", sheared.pressure.max(), peak),
        Result("half-width of stick", np.abs(sheared.points[sheared.status == "stick", 0]).max(), stick, 0.06),
        Result("shear left, over friction x peak", left, (1 - reversal**2 / a**2) ** 0.5, 0.1),
    ]


if __name__ == "__main__":
    show(results())
