"""A tiny problem of each kind, whose solves compile the kernels."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import hho


def _meshes() -> list[hho.Mesh]:
    straight = [hho.Mesh.box((3, 3)), hho.Mesh.box((2, 2, 2), "tetra")]
    return straight + [mesh.mapped(lambda x: x + 0.1 * x[::-1] ** 2) for mesh in straight]


def _use(u: Any) -> None:
    u(u.space.mesh.cell_centres), u.error(0.0), u.reaction("xmin"), u.peak()
    with tempfile.TemporaryDirectory() as folder:
        u.write(Path(folder, "u.vtu"))


def _diffusion() -> None:
    held = [hho.Dirichlet(1.0, "xmin")]
    for mesh in _meshes():
        problem = hho.Diffusion(hho.Space(mesh, 1), 1.0, conditions=held)
        for solver in ("auto", "cg"):
            _use(u := problem.solve(solver))
        u.estimate(), problem.assemble().matrix
    *_, u = problem.replace(capacity=1.0, conductivity=lambda x, u: 1 + u**2).steps(0.5)
    _use(hho.Scheme(problem.space, lambda cells: cells.laplacian, held).solve())
    cut = hho.Mesh.box((8, 8)).cut(lambda x: np.hypot(*x) - 0.8)
    _use(hho.Diffusion(hho.Space(cut, 1, 2), 1.0, conditions=held).solve())


def _solids() -> None:
    steel, held = {"young": 1.0, "poisson": 0.3}, [hho.Dirichlet(0.0, "xmin")]
    laws: list[Any] = [hho.LinearElastic(**steel), hho.LinearElastic(young=1.0, poisson=0.499), hho.NeoHookean(**steel)]
    laws += [hho.VonMises(**steel, yield_stress=0.01, hardening=0.1, finite_strain=far) for far in (False, True)]
    laws += [hho.Orthotropic(young=(1, 2, 3), poisson=(0.1, 0.1, 0.1), shear=(1, 1, 1))]
    laws += [hho.Ogden(mu=(1.0,), alpha=(2.0,), bulk=10.0)]
    for mesh in _meshes():
        for law in laws:
            for solver in ("auto", "cg"):
                _use(hho.Solid(hho.Space(mesh, 1), law, 0.01, held).solve(solver=solver))
    for law in (hho.Creep(**steel, coefficient=1.0, exponent=3), hho.Viscoelastic(laws[2], [0.5], [1.0])):
        law.respond([[0.0, 0.1], [0.0, 0.0]], dt=1.0)
    space = hho.Space(_meshes()[0], 1)
    _use(hho.Solid(space, laws[0], -0.01, [*held, hho.Contact("ymin", friction=hho.Coulomb(0.3))]).solve())
    hho.Solid(space, hho.NeoHookean(mu=1, lam=100), conditions=[*held, hho.Pressure(1.0, follower=True)]).solve()
    hho.Solid(space, laws[0], (-1.0, 0.0), held).buckling()


def _waves() -> None:
    law, held = hho.LinearElastic(mu=1, lam=1), [hho.Dirichlet(0.0, "xmin")]
    for cell_degree, schemes in ((1, ("newmark", "sdirk34")), (2, ("newmark", "erk4"))):
        waves = hho.Elastodynamics(hho.Space(_meshes()[0], 1, cell_degree), law, 1.0, held, velocity=1.0)
        for scheme in schemes:
            _use(list(waves.steps(scheme, 1e-3, 2e-3))[-1])
        waves.modes(1)


def _flow() -> None:
    for solver in ("auto", "cg"):
        _use(hho.Stokes(hho.Space(_meshes()[1], 1), 1.0, 1.0, [hho.Dirichlet(0.0, "xmin")]).solve(solver))


KINDS: dict[str, Callable[[], None]] = {"diffusion": _diffusion, "solids": _solids, "waves": _waves, "flow": _flow}


def warm_up(kind: str) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the meshes resolve nothing
        KINDS[kind]()
