"""NAFEMS LE11: a sphere, a taper and a cylinder under the temperature r + z, as a body of revolution. Units: m, MPa."""

import numpy as np

import hho

from .report import Result, show

S = np.sqrt(0.5)


def section(x: np.ndarray) -> np.ndarray:
    """x[0] goes through the wall, and x[1] from 0 to 3 along the three parts. Cells are finer towards A."""
    across = x[0] * (1 + 3 * x[0]) / 4
    arc = np.minimum(x[1] * (1 + 3 * x[1]) / 4, 1)
    rise = np.interp(x[1], [1, 2, 3], [0, 0.69, 1.09])
    inner = np.array([np.cos(arc * np.pi / 4), np.sin(arc * np.pi / 4) + rise])
    angle, taper = arc * np.arcsin(S / 1.4), np.interp(x[1], [1, 2], [0, np.sqrt(1.46) - 1])
    outer = np.array([1.4 * np.cos(angle) - taper, 1.4 * np.sin(angle) + rise])
    return inner + across * (outer - inner)


def results() -> list[Result]:
    space = hho.Space(hho.Mesh.box((6, 24), upper=(1, 3)).mapped(section, order=2), degree=2)
    steel = hho.LinearElastic(young=210e3, poisson=0.3, expansion=2.3e-4)
    held = [hho.Dirichlet(0, on=["ymin", "ymax"], component=1)]
    u = hho.Solid(space, steel, conditions=held, model="axisymmetric", temperature=lambda x: x[0] + x[1]).solve()
    A = [[1, 0]]
    return [Result("stress_zz at A", u.stress(A)[0, 1, 1], -106.041), Result("u_r at A", u(A)[0, 0], 6.466601e-4)]


if __name__ == "__main__":
    show(results())
