"""Thermal strain, and solutions as data."""

import pickle

import numpy as np
import pytest

import hho
from tests.curved import ring
from tests.solids import symmetry_planes, two_halves
from tests.solutions import mesh_of, rates

ALPHA = 1e-3
HOOKE = hho.LinearElastic(young=200, poisson=0.3, expansion=ALPHA)


def own_hooke(strain, mu, lam):
    return 2 * mu * strain + lam * np.trace(strain) * np.eye(3)


LAWS = {
    "Hooke": lambda: HOOKE,
    "Neo-Hookean": lambda: hho.NeoHookean(mu=1, lam=1e4, expansion=ALPHA),
    "Yeoh": lambda: hho.Yeoh(c10=0.5, c20=0.1, bulk=1e3, expansion=ALPHA),
    "plastic": lambda: hho.VonMises(young=200, poisson=0.3, yield_stress=0.01, expansion=ALPHA),
    "logarithmic": lambda: hho.VonMises(young=200, poisson=0.3, yield_stress=0.01, expansion=ALPHA, finite_strain=True),
    "own": lambda: hho.Material(own_hooke, (1.0, 2.0), expansion=ALPHA),
}


@pytest.mark.parametrize(("shape", "model"), [("mixed3d", None), ("polygon", "plane-stress"), ("quad", "axisymmetric")])
@pytest.mark.parametrize("name", LAWS)
def test_a_free_body_expands_without_stress(name, shape, model):
    mesh, law = mesh_of(shape), LAWS[name]()
    u = hho.Solid(hho.Space(mesh, 1), law, conditions=symmetry_planes(mesh.dim), model=model, temperature=100).solve(2)
    assert u.error(lambda x: 100 * ALPHA * x) < 1e-10
    assert np.abs(u.quadrature.stress).max() < 1e-11 * law.lam
    assert max(len(step.residuals) for step in u.history) <= 3
    assert u.energy == pytest.approx(0, abs=1e-10)


def test_a_linear_temperature_bends_a_free_body_without_stress():
    def exact(x):
        return ALPHA * np.array([(x[0] ** 2 - x[1] ** 2 - x[2] ** 2) / 2, x[0] * x[1], x[0] * x[2]])

    space = hho.Space(mesh_of("polyhedron"), 1)
    u = hho.Solid(space, HOOKE, conditions=[hho.Dirichlet(exact, "xmin")], temperature=lambda x: x[0]).solve()
    assert u.error(exact) < 1e-14
    assert u.peak("stress").value < 1e-11


def test_a_held_bar_yields_when_hot_and_is_left_in_tension():
    steel = hho.VonMises(young=200, poisson=0.3, yield_stress=1, expansion=ALPHA)
    conditions = [hho.Roller(["xmin", "xmax", "ymin"])]
    solid = hho.Solid(hho.Space(mesh_of("quad"), 1), steel, 0, conditions, model="plane-stress", temperature=8)
    np.testing.assert_allclose([u.reaction("xmax")[0] for u in solid.steps([0.5, 1, 0])], [-0.8, -1, 0.6], atol=1e-9)


def test_a_bimetal_strip_curls_as_timoshenko_found():
    mesh = hho.Mesh.box((10, 2), upper=(1, 0.02)).with_region("top", lambda x: x[1] > 0.01)
    laws = {"top": hho.LinearElastic(young=200, poisson=0.3), "default": HOOKE}
    u = hho.Solid(hho.Space(mesh, 2), laws, model="plane-stress", temperature=2, floating=True).solve()
    left, middle, right = u([[0.3, 0.01], [0.5, 0.01], [0.7, 0.01]])[:, 1]
    assert (left - 2 * middle + right) / 0.2**2 == pytest.approx(1.5 * 2 * ALPHA / 0.02, rel=1e-3)


def test_an_orthotropic_body_expands_along_its_axes():
    Q, along = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0], np.array([1e-3, 2e-3, -1e-3])
    law = hho.Orthotropic(young=(9, 2, 1), poisson=(0.3, 0.2, 0.4), shear=(1, 2, 3), axes=Q, expansion=tuple(along))
    u = hho.Solid(hho.Space(mesh_of("tetra"), 1), law, temperature=3, floating=True).solve()
    assert u.error(lambda x: 3 * Q * along @ Q.T @ (x - 0.5)) < 1e-13


def hot_pipe(mesh, degree=2):
    return hho.Diffusion(
        hho.Space(mesh, degree), conditions=[hho.Dirichlet(100, "xmin"), hho.Dirichlet(0, "xmax")]
    ).solve()


@pytest.mark.parametrize("other", [None, ring("triangle", 7, 9, turn=0.25), ring("triangle", 12, 30, 1, turn=0.25)])
def test_a_heat_solve_feeds_a_solid(other):
    """The hoop stress of a pipe, from Timoshenko and Goodier."""
    mesh = ring("quad", 12, 6, 3, turn=0.25)
    heat = hot_pipe(mesh if other is None else other)
    solid = hho.Solid(hho.Space(mesh, 2), HOOKE, conditions=[hho.Roller(["ymin", "ymax"])], temperature=heat)
    bore = ALPHA * 200 * 100 / (2 * 0.7 * np.log(2)) * (1 - 8 / 3 * np.log(2))
    assert pickle.loads(pickle.dumps(solid)).solve().stress([[1, 0]])[0, 1, 1] == pytest.approx(bore, rel=5e-3)


def test_on_its_own_mesh_a_solution_is_read_exactly_and_without_a_search(monkeypatch):
    mesh = mesh_of("polygon", 4)
    u = hho.Diffusion(hho.Space(mesh, 1), 1.0, conditions=[hho.Dirichlet(0)]).solve()
    monkeypatch.setattr(type(mesh.core.locator), "_find", None)
    assert u.error(u) < 1e-15
    v = hho.Diffusion(hho.Space(two_halves(mesh), 2), u, conditions=[hho.Dirichlet(u)]).solve()
    assert v.reaction() == pytest.approx(-u.integral(), rel=1e-11)


def test_a_solution_is_any_datum():
    line = hho.Diffusion(hho.Space(mesh_of("quad"), 1), conditions=[hho.Dirichlet(lambda x: 1 + x[0])]).solve()
    space, sides = hho.Space(mesh_of("triangle", 4), 3), [hho.Dirichlet(0, "xmin"), hho.Dirichlet(1, "xmax")]
    assert hho.Diffusion(space, 0.0, line, sides).solve().error(lambda x: np.log2(1 + x[0])) < 1e-6
    graded = hho.Solid(
        space, hho.LinearElastic(young=line, poisson=0), conditions=[sides[0], hho.Traction((1, 0), "xmax")]
    ).solve()
    assert graded.error(lambda x: (np.log1p(x[0]), 0)) < 1e-6
    assert hho.Solid(space, HOOKE, conditions=[hho.Dirichlet(graded)]).solve().error(graded) < 0.1
    with pytest.raises(hho.InputError, match=r"temperature needs values of shape \(\) in 2D, but the solution has"):
        hho.Solid(space, HOOKE, temperature=graded)
    with pytest.raises(hho.InputError, match=r"the solution that is source cannot be read: \(.*\) is outside its mesh"):
        hho.Diffusion(hho.Space(hho.Mesh.box((2, 2), upper=2), 1), line, conditions=sides).solve()


def test_thermal_stress_keeps_its_rate_when_nearly_incompressible():
    """u = grad(phi) balances the temperature (lam + 2 mu) laplace(phi) / ((3 lam + 2 mu) alpha)."""

    def exact(x):
        return np.array([np.cos(x[0]) * np.sin(x[1]), np.sin(x[0]) * np.cos(x[1])])

    law = hho.LinearElastic(mu=1, lam=1e6, expansion=1.0)

    def error(mesh):
        heat = {"temperature": lambda x: -2 * np.sin(x[0]) * np.sin(x[1]) * (1e6 + 2) / (3e6 + 2)}
        conditions = [
            hho.Dirichlet(exact, ["xmin", "ymin", "xmax"]),
            hho.Traction(lambda x: 2 * np.array([np.cos(x[0]) * np.cos(x[1]), np.sin(x[0]) * np.sin(x[1])]), "ymax"),
        ]
        return hho.Solid(hho.Space(mesh, 1), law, conditions=conditions, **heat).solve().error(exact)

    assert rates([mesh_of("triangle", n) for n in (8, 16)], error) > 2.7


def test_a_temperature_without_expansion_warns_and_another_does_not_resume(tmp_path):
    space, held = hho.Space(mesh_of("quad"), 1), [hho.Dirichlet(0, "xmin")]
    with pytest.warns(UserWarning, match="no material has expansion"):
        hho.Solid(space, hho.LinearElastic(mu=1, lam=1), conditions=held, temperature=1)
    u = hho.Solid(space, HOOKE, conditions=held, temperature=1).solve(checkpoint=tmp_path / "u.npz")
    loaded = hho.Solid(space, HOOKE, conditions=held, temperature=1).load(tmp_path / "u.npz")
    np.testing.assert_allclose(loaded.stress([[0.1, 0.1]]), u.stress([[0.1, 0.1]]), atol=1e-13)
    for law, heat in ((HOOKE, 2), (hho.LinearElastic(young=200, poisson=0.3, expansion=2 * ALPHA), 1)):
        with pytest.raises(hho.InputError, match="computed with other"):
            hho.Solid(space, law, conditions=held, temperature=heat).solve(checkpoint=tmp_path / "u.npz", resume=True)
