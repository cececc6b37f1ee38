"""NAFEMS T4: conduction in a plate that is hot along one side, and cooled by convection along two. SI units."""

import hho

from .report import Result, show


def results() -> list[Result]:
    space = hho.Space(hho.Mesh.box((24, 40), upper=(0.6, 1)), degree=3)
    conditions = [hho.Dirichlet(100, on="ymin"), hho.Robin(750, on=["xmax", "ymax"])]
    u = hho.Diffusion(space, conductivity=52, conditions=conditions).solve()
    return [
        Result("temperature at (0.6, 0.2)", u([[0.6, 0.2]])[0], 18.253757),
        Result("heat through the hot side", u.reaction("ymin"), 10287.95),
    ]


if __name__ == "__main__":
    show(results())
