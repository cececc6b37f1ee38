"""NAFEMS LE1: an elliptic membrane in plane stress, pulled along its outer rim. Units: mm, MPa."""

import hho

from .report import MESHES, Result, show


def results() -> list[Result]:
    space = hho.Space(hho.Mesh.read(MESHES / "le1.msh"), degree=2)
    steel = hho.LinearElastic(young=210e3, poisson=0.3)
    conditions = [hho.Roller(["x0", "y0"]), hho.Pressure(-10, on="outer")]
    u = hho.Solid(space, steel, conditions=conditions, model="plane-stress").solve()
    D = [[2000, 0]]
    return [Result("stress_yy at D", u.stress(D)[0, 1, 1], 92.65818), Result("u_x at D", u(D)[0, 0], -0.1022085)]


if __name__ == "__main__":
    show(results())
