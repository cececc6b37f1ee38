"""Bodies of revolution with conditions that have no place. Run on commit 40badec, it wrote the files `axis_*.npz`."""

from pathlib import Path

import numpy as np

import hho

FOLDER = Path(__file__).parent
ELASTIC, RUBBER = hho.LinearElastic(young=200, poisson=0.3), hho.NeoHookean(mu=1, lam=20)
BASE = hho.Dirichlet(0, "ymin")


def problem(kind, conditions):
    space, common = hho.Space(hho.Mesh.box((2, 2)), 1, 2), {"conditions": conditions, "model": "axisymmetric"}
    if kind == "heat":
        return hho.Diffusion(space, source=1.0, capacity=1.0, **common)
    if kind == "wave":
        return hho.Elastodynamics(space, ELASTIC, 1.0, velocity=lambda x: x[0] * x, **common)
    return hho.Solid(space, RUBBER if kind == "rubber" else ELASTIC, (0, -0.1), **common)


def last(kind, conditions, is_whole, **options):
    """The last state of the whole run, or of its first half."""
    arguments = {"heat": (0.1, 0.2 + 0.2 * is_whole, 1.0), "wave": ("newmark", 0.01, 0.02 + 0.02 * is_whole)}
    return list(problem(kind, conditions).steps(*arguments.get(kind, [[0.5, 1.0][: 1 + is_whole]]), **options))[-1]


RIGHT = {
    "roller": ("solid", [hho.Roller()]),
    "radial": ("solid", [hho.Dirichlet(0, component=0), BASE]),
    "follower": ("rubber", [hho.Pressure(0.05, follower=True), BASE]),
    "radiation": ("heat", [hho.Radiation(0.2, 0.5)]),
    "absorbing": ("wave", [hho.Absorbing(), hho.Roller("ymin")]),
}
WRONG = {kind: (kind, [hho.Dirichlet(0)]) for kind in ("solid", "heat", "wave")}

if __name__ == "__main__":
    for name, case in (RIGHT | WRONG).items():
        last(*case, False, checkpoint=(path := FOLDER / f"axis_{name}.npz"))
        np.savez_compressed(path, **dict(np.load(path)))
