"""A quarter of a cylinder of radius 1, pressed by 0.01 on a rigid plane, against Hertz's pressure."""

from typing import Any

import numpy as np

import hho

from .common import grid, mesh_with_groups, options, run


def mesh(n: int) -> hho.Mesh:
    """2 n by n quadrangles about the centre (0, 1), graded towards the lowest point."""
    reference, cells = grid(2 * n, n)
    a, b = reference.T
    s, t = a * (0.12 + 0.88 * a**3), 1 - b * (0.12 + 0.88 * b**2)
    points = np.column_stack([s * np.sqrt(1 - t**2 / 2), 1 - t * np.sqrt(1 - s**2 / 2)])
    return mesh_with_groups(points, [("quad", cells)], axis=a == 0, rim=b == 0, top=b == 1)


def solid(n: int, poisson: float = 0.3, top: Any = None, **contact: Any) -> hho.Solid:
    """`top` takes the place of the prescribed descent, and the other options go to `Contact`."""
    conditions = [
        hho.Dirichlet(0, on="axis", component=0),
        top or hho.Dirichlet(-0.01, on="top", component=1),
        hho.Contact("rim", gap=lambda x: x[1], normal=(0, -1), **contact),
    ]
    return hho.Solid(hho.Space(mesh(n), 2), hho.LinearElastic(young=1, poisson=poisson), conditions=conditions)


def pressure(x: Any, load: float, poisson: float = 0.3) -> Any:
    """Hertz's, under the whole cylinder's load for each unit of its length."""
    half_width = np.sqrt(4 * load * (1 - poisson**2) / np.pi)
    return 2 * load / (np.pi * half_width) * np.sqrt(np.maximum(1 - (x / half_width) ** 2, 0))


if __name__ == "__main__":
    arguments = options(__doc__)
    zone = run(solid(max(round(96 * arguments.size), 2)).steps([1.0]), arguments.output / "hertz.pvd").contact()
    print(f"peak pressure {zone.pressure.max():.5f}; Hertz's is {pressure(0, 2 * zone.force[1]):.5f}")
