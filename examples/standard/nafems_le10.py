"""NAFEMS LE10: a thick elliptic plate under pressure, which rests on a line round its rim. Units: mm, MPa.

A line cannot carry a load, so the deflection grows without bound as the mesh is refined. The stress at D hardly
changes. With the whole rim held, the problem is well posed.
"""

import numpy as np

import hho

from .report import Result, show


def plate(x: np.ndarray) -> list[np.ndarray]:
    across, angle = x[0] ** 2 / 2 + x[0] / 2, np.pi / 2 * (x[1] ** 2 / 2 + x[1] / 2)  # finer towards D
    return [(2000 + 1250 * across) * np.cos(angle), (1000 + 1750 * across) * np.sin(angle), 600 * x[2] - 300]


def results() -> list[Result]:
    grid = hho.Mesh.box((5, 6, 4)).with_edge_group("midline", lambda x: (x[0] == 1) & (x[2] == 0.5))
    space, steel = hho.Space(grid.mapped(plate, order=4), degree=3), hho.LinearElastic(young=210e3, poisson=0.3)
    conditions = [hho.Roller(["ymin", "ymax"]), hho.Dirichlet(0, "xmax", component=(0, 1)), hho.Pressure(1, "zmax")]
    on_line, on_rim = (
        hho.Solid(space, steel, conditions=[*conditions, hho.Dirichlet(0, support, component=2)]).solve()
        for support in ("midline", "xmax")
    )
    D = [[2000, 0, 300]]
    return [
        Result("stress_yy at D, on the line", on_line.stress(D)[0, 1, 1], -5.38, 0.02),
        Result("stress_yy at D, on the whole rim", on_rim.stress(D)[0, 1, 1], -5.2504),
        Result("u_z at D, on the whole rim", on_rim(D)[0, 2], -0.092141),
    ]


if __name__ == "__main__":
    show(results())
