"""Other units scale every result exactly, under every solver."""

from functools import cache, partial

import numpy as np
import pytest

import hho
from hho.solvers import multilevel, pardiso

pytestmark = pytest.mark.long

EXTREMES = [(1e-6, 1e-18), (1e-6, 1e12), (1e3, 1e-18), (1e3, 1e12)]
SOLVERS = [
    pytest.param("pardiso", marks=pytest.mark.skipif(pardiso.library() is None, reason="MKL is absent")),
    "scipy",
    "cg",
]
PLANE, SPATIAL = np.array([[0.83, 0.37], [0.31, 0.62]]), np.array([[0.83, 0.37, 0.21], [0.31, 0.62, 0.43]])
CLAMP = hho.Dirichlet(0, "xmin")


def box(length, counts, cell=None, degree=1):
    upper = length * np.array([1, 0.8, 0.6])[: len(counts)]
    return hho.Space(hho.Mesh.box(counts, cell, upper=tuple(upper)), degree)


def seepage(length, modulus, solver):
    conditions = [CLAMP, hho.Robin(modulus / length, modulus / length, on="ymax")]
    u = hho.Diffusion(box(length, (4, 3, 3), "tetra"), modulus / length**2, modulus, conditions).solve(solver)
    return u(length * SPATIAL)


def block(length, modulus, solver, poisson=0.3):
    conditions = [CLAMP, hho.Roller("ymin"), hho.Pressure(0.02 * modulus, "ymax")]
    law = hho.LinearElastic(young=modulus, poisson=poisson)
    return (
        hho.Solid(box(length, (3, 2, 2), "tetra"), law, conditions=conditions).solve(1, solver)(length * SPATIAL)
        / length
    )


def follower(length, modulus, solver):
    conditions = [CLAMP, hho.Roller("ymin"), hho.Pressure(0.02 * modulus, "xmax", follower=True)]
    law = hho.NeoHookean(young=modulus, poisson=0.3)
    return hho.Solid(box(length, (5, 4)), law, conditions=conditions).solve(1, solver)(length * PLANE) / length


def cavity(length, modulus, solver):
    conditions = [hho.Dirichlet((length, 0), "ymax"), hho.Dirichlet(0)]
    flow = hho.Stokes(box(length, (6, 5), "triangle"), modulus, conditions=conditions).solve(solver)
    return np.append(flow(length * PLANE) / length, flow.pressure(length * PLANE) / modulus)


def plate(length, modulus, supports):
    """With the unit of its frequencies."""
    law, conditions = hho.LinearElastic(young=modulus, poisson=0.3), [*supports, hho.Pressure(modulus, "ymax")]
    return hho.Elastodynamics(box(length, (6, 5), degree=2), law, 3.0, conditions), (modulus / 3) ** 0.5 / length


def modes(length, modulus, solver, supports=(CLAMP,), near=0.0):
    body, unit = plate(length, modulus, supports)
    return np.array([mode.frequency for mode in body.modes(6, solver, near=near * unit)]) / unit


def harmonic(length, modulus, solver):
    body, unit = plate(length, modulus, [CLAMP])
    return body.harmonic(unit / 2, solver, damping=0.02)(length * PLANE) / length


def buckling(length, modulus, solver):
    space, law = hho.Space(hho.Mesh.box((8, 1), upper=(length, length / 20)), 2), hho.LinearElastic(mu=modulus, lam=0)
    column = hho.Solid(space, law, conditions=[CLAMP, hho.Pressure(1e-3 * modulus, "xmax")])
    return np.array([mode.factor for mode in column.buckling(2, solver)])


CASES = {case.__name__: case for case in (seepage, block, follower, cavity, modes, harmonic, buckling)} | {
    "rubber": partial(block, poisson=0.4999),
    "free modes": partial(modes, supports=()),
    "inner modes": partial(modes, near=0.9),
}


@cache
def in_unit_sizes(name):
    return CASES[name](1.0, 1.0, "scipy")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", CASES)
def test_results_do_not_depend_on_the_units(name, solver):
    expected = in_unit_sizes(name)
    for length, modulus in EXTREMES:
        np.testing.assert_allclose(CASES[name](length, modulus, solver), expected, atol=1e-8 * np.abs(expected).max())


def test_algebraic_multigrid_in_single_precision_does_not_either(monkeypatch):
    monkeypatch.setattr(multilevel, "DIRECT_LIMIT", 10)
    for length, modulus in EXTREMES:
        np.testing.assert_allclose(seepage(length, modulus, "cg"), in_unit_sizes("seepage"), rtol=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_tight_layer_beside_an_open_one(solver):
    mesh = hho.Mesh.box((6, 6, 6), "tetra")
    permeability = np.where(mesh.cell_centres[:, 0] < 0.5, 1e-3, 1e-18)
    u = hho.Diffusion(hho.Space(mesh, 1), 0, permeability, [CLAMP, hho.Dirichlet(1, "xmax")]).solve(solver)
    assert u([[0.8, 0.4, 0.6]])[0] == pytest.approx(0.6, rel=1e-6)
