"""Plastic flow that is not homogeneous: convergence, unsymmetric tangents, and the stress that is shown."""

import meshio
import numpy as np
import pytest

import hho
from tests.solids import soil, solves
from tests.solutions import mesh_of

pytestmark = pytest.mark.long

STEEL = {"young": 210e3, "poisson": 0.3, "yield_stress": 240.0}


def sheared(mesh, degree, material, shift=0.004):
    conditions = [hho.Dirichlet(0, "xmin"), hho.Dirichlet((0, shift, 0)[: mesh.dim], "xmax")]
    return hho.Solid(hho.Space(mesh, degree), material, conditions=conditions)


@pytest.mark.parametrize(
    ("cell", "n", "degree"), [("triangle", 14, 1), ("triangle", 6, 2), ("quad", 14, 1), ("tetra", 3, 1)]
)
def test_sheared_perfect_plasticity_converges_in_any_steps(cell, n, degree):
    solid = sheared(hho.Mesh.box(n, cell), degree, hho.VonMises(**STEEL))
    one, two, ten = (solid.solve(steps) for steps in (1, 2, 10))
    for u in (one, two, ten):
        assert u.history[-1].residuals[-1] < 1e-10
        assert u.reaction("xmax")[1] == pytest.approx(ten.reaction("xmax")[1], rel=0.01)
    assert 0.7 < ten.reaction("xmax")[1] / (240 / 3**0.5) < 1.001  # a band across the square is a mechanism


def test_perfect_plasticity_of_ones_own_converges_and_is_stable():
    own, ours = soil(0.0, 0.0, 0.0), hho.VonMises(mu=100, lam=200 - 200 / 3, yield_stress=1)
    first, second = (sheared(hho.Mesh.box(6, "triangle"), 1, law, 0.015).solve(2) for law in (own, ours))
    np.testing.assert_allclose(first.reaction("xmax"), second.reaction("xmax"), atol=1e-8)
    assert first.is_stable
    assert first.von_mises(first.space.mesh.points).max() <= 1.02


def test_the_smoothed_law_has_its_tangent_and_tends_to_the_law():
    steel, strain = hho.VonMises(**STEEL, hardening=100), np.array([[0, 2e-3, 0], [0, 0, 0], [0, 0, 1e-4]])
    for size in (0.1, 0.99, 1.01, 10):
        assert steel.smoothed(0.1).check_tangent(size * strain) < 1e-7
        np.testing.assert_allclose(
            steel.smoothed(1e-9).respond(size * strain).stress, steel.respond(size * strain).stress, atol=1e-9
        )


def test_a_failure_is_not_blamed_on_a_load_that_is_not_there():
    with pytest.raises(hho.SolverError, match="raise max_iterations") as failure:
        sheared(mesh_of("quad", 4), 1, hho.VonMises(**STEEL, hardening=2e4)).solve(max_iterations=3, max_cuts=0)
    assert "load" not in str(failure.value)


@pytest.mark.parametrize(("dilatancy", "expected"), [(1.0, -7.9516), (0.5, -6.4204)])
def test_drucker_prager_in_plane_compression(dilatancy, expected):
    law, conditions = soil(1.0, dilatancy), [hho.Roller(["xmin", "ymin"]), hho.Dirichlet(-0.05, "ymax", 1)]
    driven = law.drive(np.linspace(0.1, 1, 10)[:, None, None] * np.diag([0, -0.05, 0]), free=[(0, 0)])
    u = hho.Solid(hho.Space(hho.Mesh.box((4, 4)), 1), law, conditions=conditions).solve(10)
    assert u.reaction("ymax")[1] == pytest.approx(driven.stress[-1, 1, 1], rel=1e-9)
    assert u.reaction("ymax")[1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("shape", "n", "solver"), [("polygon", 5, "auto"), ("mixed3d", 2, "scipy"), ("quad", 4, "cg")])
@pytest.mark.parametrize(
    "base", [hho.Dirichlet(0, "ymin"), hho.Contact("ymin", friction=hho.Tresca(10.0), bilateral=True)]
)
def test_an_unsymmetric_tangent_converges_quadratically(shape, n, solver, base):
    mesh = mesh_of(shape, n)
    conditions = [base, hho.Roller("xmin"), hho.Dirichlet(lambda x: -0.03 * (1 + x[0]), "ymax", 1)]
    u = hho.Solid(hho.Space(mesh, 1), soil(1.0, 0.5), conditions=conditions).solve(4, solver, tolerance=1e-13)
    assert u.quadrature.state[:, 0].max() > 5e-3
    assert len(u.history) == 4 and solves(u) <= 30
    residuals = np.array(u.history[-1].residuals)
    close = (residuals[:-1] < 1e-4) & (residuals[1:] > 1e-12)
    assert (residuals[1:][close] < 1e3 * residuals[:-1][close] ** 2).all()


def test_a_symmetric_law_of_ones_own_keeps_the_symmetric_solvers():
    u = sheared(mesh_of("quad", 4), 1, soil(1.0, 1.0), 0.02).solve(3, "cg")
    assert u.quadrature.state[:, 0].max() > 0
    assert u.statistics.solver == "cg"


@pytest.mark.parametrize("hardening", [0.0, 2e3])
@pytest.mark.parametrize("finite_strain", [False, True])
@pytest.mark.parametrize(("cell", "degree"), [("quad", 1), ("triangle", 2)])
def test_what_is_shown_stays_on_the_yield_surface(hardening, finite_strain, cell, degree, tmp_path):
    mesh, steel = (
        hho.Mesh.box((10, 4), cell, upper=(5, 1)),
        hho.VonMises(**STEEL, hardening=hardening, finite_strain=finite_strain),
    )
    conditions = [hho.Dirichlet(0, "xmin"), hho.Dirichlet(0.05, "xmax", 1)]
    for u in hho.Solid(hho.Space(mesh, degree), steel, conditions=conditions).steps([0.5, 1, 0.3]):
        u.write(tmp_path / "u.vtu", subdivisions=1)
        data, points = meshio.read(tmp_path / "u.vtu").point_data, np.random.default_rng(0).random((500, 2)) * [5, 1]
        for shown, plastic in (
            (data["von_mises"], data["plastic_strain"]),
            (u.von_mises(points), u.plastic_strain(points)),
        ):
            assert (shown / (240 + hardening * plastic)).max() <= 1.02
        assert u.t < 1 or data["von_mises"].max() > 235
        deviator = u.stress(points, full=True) - np.einsum("nii,ab->nab", u.stress(points, full=True), np.eye(3)) / 3
        np.testing.assert_allclose(np.sqrt(1.5 * np.square(deviator).sum(axis=(1, 2))), u.von_mises(points))


def test_a_linear_law_with_a_state_shows_its_whole_stress():
    def counts(strain, state):
        return 2 * strain, state + 1

    conditions = [hho.Dirichlet(lambda x: [x[0] * x[1], -(x[0] ** 2) / 2])]
    u = hho.Solid(hho.Space(mesh_of("quad"), 1), hho.Material(counts, state=[0.0]), conditions=conditions).solve()
    np.testing.assert_allclose(u.von_mises([[0, 1], [1, 1]]), 2, atol=1e-9)
