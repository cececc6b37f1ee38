"""Simo's round bar, which necks as it is pulled: half of it, as a body of revolution. Units: mm, MPa, kN."""

import numpy as np

import hho

from .report import Result, show

RADIUS, LENGTH = 6.413, 26.667
REFERENCES: dict[float, tuple[float, float]] = {
    2: (75.678, -0.2528),
    4: (70.87, -1.053),
    5: (58.79, -1.864),
    6: (41.20, -2.952),
}  # in steps of 0.125


def bar(x: np.ndarray) -> list[np.ndarray]:
    along = x[1] * (0.15 + 0.85 * x[1] ** 2)  # finer towards the neck
    return [RADIUS * x[0] * (0.982 + 0.018 * along), LENGTH * along]


def results() -> list[Result]:
    space = hho.Space(hho.Mesh.box((4, 12)).mapped(bar, order=1), degree=2)

    steel = hho.VonMises(
        young=206900,
        poisson=0.29,
        yield_stress=450,
        hardening=129.24,
        saturation_stress=715,
        saturation_rate=16.93,
        finite_strain=True,
    )
    conditions = [hho.Roller(["xmin", "ymin"]), hho.Dirichlet(1, on="ymax", component=1)]
    found = []
    for u in hho.Solid(space, steel, conditions=conditions, model="axisymmetric").steps(np.arange(1, 49) / 8):
        if reference := REFERENCES.get(u.t):
            found.append(Result(f"force at {u.t:g} mm", u.reaction("ymax")[1] / 1000, reference[0]))
            found.append(Result(f"u_r of the neck at {u.t:g} mm", u([[0.982 * RADIUS, 0]])[0, 0], reference[1]))
    return found


if __name__ == "__main__":
    show(results())
