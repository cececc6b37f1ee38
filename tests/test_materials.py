"""Laws at a material point. The reference values are closed forms, or from two independent implementations."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import hho
from tests.solids import STEEL, cook

LOG_STEEL = hho.VonMises(**STEEL, finite_strain=True)
LAWS = {
    "linear": hho.LinearElastic(mu=8e4, lam=1e5),
    "neo-hookean": hho.NeoHookean(mu=8e4, lam=1e5),
    "perfectly plastic": hho.VonMises(mu=8e4, lam=1e5, yield_stress=450),
    "saturating": hho.VonMises(**STEEL),
    "logarithmic": LOG_STEEL,
}


@pytest.mark.parametrize("name", LAWS)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([1e-4, 1e-2, 0.2]))
def test_tangents_match_finite_differences(name, seed, size):
    before, now = size * np.random.default_rng(seed).uniform(-1, 1, (2, 3, 3))
    assert LAWS[name].check_tangent(now, LAWS[name].respond(before).state[0]) < 1e-7


@pytest.mark.parametrize("name", LAWS)
def test_the_stress_is_the_derivative_of_the_energy(name):
    H, direction = 0.1 * np.random.default_rng(0).uniform(-1, 1, (2, 3, 3))
    response = LAWS[name].respond([H, H + 1e-6 * direction, H - 1e-6 * direction])
    assert (response.energy[1] - response.energy[2]) / 2e-6 == pytest.approx(
        (response.nominal_stress[0] * direction).sum(), rel=1e-6
    )


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-10, 1e-7, 1e-5, 1e-3])
@pytest.mark.parametrize("stretches", [(0, 0, 0), (0.1, 0.1, 0.1), (0.3, -0.1, -0.1)])
def test_repeated_eigenvalues(gap, stretches):
    turn = Rotation.random(random_state=1).as_matrix()
    state = LOG_STEEL.respond([[0, 0.05, 0], [0, 0, 0.02], [0, 0, 0]]).state[0]
    assert LOG_STEEL.check_tangent(turn * np.add(stretches, [0, gap, -gap]) @ turn.T, state) < 1e-7


@pytest.mark.parametrize("name", ["neo-hookean", "logarithmic"])
@given(seed=st.integers(0, 10**6))
def test_finite_strain_laws_are_objective(name, seed):
    R, F = (
        Rotation.random(random_state=seed).as_matrix(),
        np.eye(3) + np.random.default_rng(seed).uniform(-0.2, 0.2, (3, 3)),
    )
    rigid, plain, turned = LAWS[name].respond(np.array([R, F, R @ F]) - np.eye(3)).stress
    np.testing.assert_allclose(rigid, 0, atol=1e-9)
    np.testing.assert_allclose(turned, R @ plain @ R.T, atol=1e-8)


@pytest.mark.parametrize("name", ["neo-hookean", "logarithmic"])
def test_tiny_strains_keep_their_digits_and_inverted_points_have_no_stress(name):
    law, H = LAWS[name], 1e-13 * np.random.default_rng(0).uniform(-1, 1, (3, 3))
    np.testing.assert_allclose(
        law.respond(H).stress, hho.LinearElastic(mu=law.mu, lam=law.lam).respond(H).stress, rtol=1e-9
    )
    assert np.isnan(law.respond(np.diag([-2.0, 0, 0])).stress).all()


@pytest.mark.parametrize(
    ("stretches", "plastic", "nominal", "lateral"),
    [
        ([1.002], 0, 412.561628, 0.999420747),
        ([1.01], 0.007615675, 478.257748, 0.995525154),
        ([1.05, 1.1], 0.092066412, 610.123282, 0.954112301),
        (np.linspace(1.1, 2, 10), 0.689261002, 402.025127, 0.707684085),
        ([1.05, 1.1, 1.05, 1], 0.180624432, -725.886209, None),
    ],
)
def test_uniaxial_stress_in_logarithmic_strain(stretches, plastic, nominal, lateral):
    path = LOG_STEEL.drive([np.diag([stretch - 1, 0, 0]) for stretch in stretches], free=[(1, 1), (2, 2)])
    assert (path.state[-1, 0], path.nominal_stress[-1, 0, 0]) == pytest.approx((plastic, nominal), rel=1e-7)
    assert lateral is None or 1 + path.gradient[-1, 1, 1] == pytest.approx(lateral, rel=1e-7)


@pytest.mark.parametrize(
    ("steps", "step", "expected"),
    [
        (10, 0, (0.05514247, 356.32238, 17.81612)),
        (10, 4, (0.28525577, 431.32928, 28.76269)),
        (10, 9, (0.57033907, 443.06708, 63.75749)),
        (1000, 999, (0.57062479, 443.40641, 50.14488)),
    ],
)
def test_simple_shear_in_logarithmic_strain(steps, step, expected):
    path = LOG_STEEL.drive([[[0, g], [0, 0]] for g in np.arange(1, steps + 1) / steps])
    assert (path.state[step, 0], path.stress[step, 0, 1], path.stress[step, 0, 0]) == pytest.approx(expected, rel=1e-6)


def test_plane_strain_yields_under_equibiaxial_strain():
    law = hho.VonMises(mu=1, lam=1, yield_stress=0.02)
    assert list(law.respond([0.0099 * np.eye(2), 0.0101 * np.eye(2)]).state[:, 0] > 0) == [False, True]


def rubber(H, mu, lam):
    F = np.eye(3) + H
    inverse = np.linalg.inv(F).T
    return mu * (F - inverse) + lam * np.log(np.linalg.det(F)) * inverse


def hardening(strain, state, mu, lam, limit, slope):
    elastic = strain - state[1:].reshape(3, 3)
    deviator = elastic - np.trace(elastic) / 3 * np.eye(3)
    trial = 2 * mu * np.sqrt(1.5 * np.sum(deviator**2))
    if trial > limit + slope * state[0]:
        flow = (trial - limit - slope * state[0]) / (3 * mu + slope)
        state[0] += flow
        state[1:] += (3 * mu * flow / trial * deviator).ravel()
    elastic = strain - state[1:].reshape(3, 3)
    return 2 * mu * elastic + lam * np.trace(elastic) * np.eye(3), state


def membrane(material):
    conditions = [hho.Dirichlet(0, on="xmin"), hho.Traction((0, 0.1), on="xmax")]
    return hho.Solid(hho.Space(cook(4), 1), material, conditions=conditions).solve(steps=3)


def test_a_law_of_ones_own_without_state():
    own = hho.Material(rubber, (2.0, 5.0), finite_strain=True)
    u, expected = membrane(own), membrane(hho.NeoHookean(mu=2, lam=5))
    assert (own.mu, own.lam) == pytest.approx((2, 5))
    np.testing.assert_allclose(u.cell_values, expected.cell_values, atol=1e-7)
    assert u.energy == pytest.approx(expected.energy)
    assert max(len(increment.residuals) for increment in u.history) <= 5


def test_a_law_of_ones_own_with_state():
    u = membrane(hho.Material(hardening, (20.0, 50.0, 0.15, 3.0), state=np.zeros(10)))
    expected = membrane(hho.VonMises(mu=20, lam=50, yield_stress=0.15, hardening=3))
    assert expected.quadrature.plastic_strain.max() > 0.01
    np.testing.assert_allclose(u.quadrature.state, expected.quadrature.state, atol=1e-8)
    with pytest.raises(hho.InputError, match="not known"):
        u.energy  # noqa: B018


def test_the_tangent_check_finds_a_wrong_tangent():
    def cubic(strain):
        return strain + 50 * strain**3, np.eye(9).reshape(3, 3, 3, 3)

    law = hho.Material(cubic)
    assert law.check_tangent(np.zeros((3, 3))) < 1e-9
    assert law.check_tangent(0.1 * np.eye(3)) > 0.5


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda H: H[:2, :2], "shapes"),
        (lambda H, missing: H, r"called as law\(gradient\)"),
        (lambda H: H + np.nan, "NaN"),
        (partial(np.multiply, 2.0), "plain function"),
        (lambda H: Rotation.identity().as_matrix() @ H, "cannot compile"),
    ],
)
def test_bad_laws(law, message):
    with pytest.raises(hho.InputError, match=message):
        hho.Material(law)
