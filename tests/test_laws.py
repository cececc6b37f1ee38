"""Anisotropy, rubbers, hardening, laws from an energy, and constants that vary."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import hho
from tests.solids import PolynomialField, body_force, two_halves
from tests.solutions import mesh_of, rates

WOOD = {"young": (12.0, 2.0, 1.0), "poisson": (0.4, 0.3, 0.45), "shear": (0.8, 0.7, 0.2)}
TURN = Rotation.random(random_state=2).as_matrix()
CURVE = [(0, 1.0), (0.01, 1.05), (0.011, 3.0), (0.05, 3.5)]  # a plateau, and then a steep rise


def invariants(F):
    C, J = F.T @ F, np.linalg.det(F)
    return J ** (-2 / 3) * np.trace(C), J ** (2 / 3) * np.trace(np.linalg.inv(C)), J


def mooney(F, c10, c01, bulk):
    I1, I2, J = invariants(F)
    return c10 * (I1 - 3) + c01 * (I2 - 3) + bulk / 2 * (J - 1) ** 2


def yeoh(F):
    I1, _, J = invariants(F)
    return 0.5 * (I1 - 3) - 0.05 * (I1 - 3) ** 2 + 0.02 * (I1 - 3) ** 3 + 10 * (J - 1) ** 2


def fibred(F, direction):
    stretch, J = F @ direction, np.linalg.det(F)
    return (np.sum(F * F) - 3) / 2 - np.log(J) + np.log(J) ** 2 + np.expm1(np.maximum(stretch @ stretch - 1, 0) ** 3)


@given(seed=st.integers(0, 10**6), size=st.sampled_from([1e-6, 0.25]))
def test_rubbers_are_the_derivatives_of_their_energies(seed, size):
    H = size * np.random.default_rng(seed).uniform(-1, 1, (5, 3, 3))
    H[0], H[1], H[2] = 0, np.diag([size, size, 0]), size * np.eye(3)
    for law, energy, parameters in (
        (hho.MooneyRivlin(c10=0.4, c01=0.1, bulk=20), mooney, (0.4, 0.1, 20)),
        (hho.Ogden(mu=[0.8, -0.2], alpha=[2, -2], bulk=20), mooney, (0.4, 0.1, 20)),
        (hho.Yeoh(c10=0.5, c20=-0.05, c30=0.02, bulk=20), yeoh, ()),
    ):
        found, derived = law.respond(H), hho.Hyperelastic(energy, parameters).respond(H)
        np.testing.assert_allclose(found.energy, [energy(np.eye(3) + h, *parameters) for h in H], atol=1e-13)
        np.testing.assert_allclose(found.nominal_stress, derived.nominal_stress, atol=1e-12)
        np.testing.assert_allclose(found.tangent, derived.tangent, atol=1e-8)
        assert (law.mu, law.lam) == pytest.approx((1, 20 - 2 / 3))


def test_ogdens_rubber_in_tension():
    mu, alpha, stretches = np.array([0.63, 0.0012, -0.01]), np.array([1.3, 5, -2]), np.linspace(1, 6, 30)
    law = hho.Ogden(mu=mu, alpha=alpha, bulk=1e7)
    found = law.drive((stretches - 1)[:, None, None] * np.diag([1.0, 0, 0]), free=[(1, 1), (2, 2)]).stress[:, 0, 0]
    np.testing.assert_allclose(
        found, (stretches[:, None] ** alpha - stretches[:, None] ** (-alpha / 2)) @ mu, 1e-5, 1e-8
    )


@pytest.mark.parametrize(
    "law",
    [
        hho.Ogden(mu=[0.63, 0.0012, -0.01], alpha=[1.3, 5, -2], bulk=10),
        hho.Hyperelastic(fibred, (np.array([0.6, 0.8, 0]),)),
        hho.VonMises(young=200, poisson=0.3, hardening_curve=CURVE, kinematic_hardening=7),
        hho.VonMises(young=200, poisson=0.3, yield_stress=1, kinematic_hardening=7, finite_strain=True),
        hho.Orthotropic(**WOOD, axes=TURN),
    ],
)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([1e-2, 0.2]))
def test_stress_and_tangent_match_finite_differences(law, seed, size):
    before, now, direction = size * np.random.default_rng(seed).uniform(-1, 1, (3, 3, 3))
    state = law.respond(before).state[0]
    assert law.check_tangent(now, state) < 1e-7
    response = law.respond([now, now + 1e-6 * direction, now - 1e-6 * direction], state)
    slope = (response.energy[1] - response.energy[2]) / 2e-6
    assert slope == pytest.approx((response.nominal_stress[0] * direction).sum(), rel=1e-5, abs=1e-9)


def uniaxial(law, strains):
    return law.drive(np.multiply.outer(strains, np.diag([1.0, 0, 0])), free=[(1, 1), (2, 2)])


def test_kinematic_hardening_yields_early_on_the_way_back():
    law = hho.VonMises(young=200, poisson=0.3, yield_stress=1, kinematic_hardening=20)
    slope, strains = 200 * 20 / 220, np.array([0.005, 0.02, 0.01, 0.0, -0.02, -0.01, 0.02])
    top = 1 + slope * 0.015
    expected = [1, top, top - 2, top - 2 - slope * 0.01, -top, 2 - top, top]
    np.testing.assert_allclose(uniaxial(law, strains).stress[:, 0, 0], expected, rtol=1e-10)


@pytest.mark.parametrize("steps", [1, 40])
def test_a_hardening_curve_is_followed_in_steps_of_any_size(steps):
    law = hho.VonMises(young=200, poisson=0.3, hardening_curve=CURVE)
    for plastic in (0.004, 0.0105, 0.03, 0.2):
        stress = np.interp(plastic, *np.transpose(CURVE))
        found = uniaxial(law, np.linspace(0, plastic + stress / 200, steps + 1)[1:])
        assert (found.stress[-1, 0, 0], found.state[-1, 0]) == pytest.approx((stress, plastic), rel=1e-9)


def test_orthotropy_has_its_constants_along_its_axes():
    C = hho.Orthotropic(**WOOD, axes=TURN).respond(np.zeros((3, 3))).tangent.reshape(9, 9)
    compliance = np.linalg.pinv(C, 1e-10).reshape(3, 3, 3, 3)
    S = np.einsum("ijkl,ia,jb,kc,ld->abcd", compliance, *[TURN] * 4)
    np.testing.assert_allclose([1 / S[i, i, i, i] for i in range(3)], WOOD["young"])
    for (i, j), poisson, shear in zip(((0, 1), (0, 2), (1, 2)), WOOD["poisson"], WOOD["shear"], strict=True):
        assert (-S[j, j, i, i] / S[i, i, i, i], 1 / (4 * S[i, j, i, j])) == pytest.approx((poisson, shear))
    order = [0, 4, 8, 5, 2, 1]
    for stiffness in (C.reshape(3, 3, 3, 3), C[np.ix_(order, order)]):
        np.testing.assert_allclose(hho.Anisotropic(stiffness).respond(np.eye(3)).tangent.reshape(9, 9), C, atol=1e-13)


@pytest.mark.parametrize(("shape", "model"), [("polyhedron", None), ("nonconvex", None), ("quad", "plane-stress")])
def test_anisotropic_solids_reproduce_polynomials(shape, model):
    mesh, law = mesh_of(shape), hho.Orthotropic(**WOOD, axes=TURN)
    d, C = mesh.dim, law.respond(np.zeros((3, 3))).tangent[0]
    if model:
        plane = np.linalg.pinv(C.reshape(9, 9), 1e-10).reshape(3, 3, 3, 3)[:2, :2, :2, :2]
        C = np.linalg.pinv(plane.reshape(4, 4), 1e-10).reshape(2, 2, 2, 2)
    field = PolynomialField(d, 3)

    def stress(x):
        return np.einsum("ijkl,kln->ijn", C[:d, :d, :d, :d], field.gradient(x))

    conditions = [hho.Dirichlet(field), hho.Traction(lambda x: stress(x)[:, 0], "xmax")]
    u = hho.Solid(
        hho.Space(mesh, 2),
        law,
        body_force(stress),
        [hho.Dirichlet(field, lambda x: x[0] < 1 - 1e-9), conditions[1]],
        model=model,
    ).solve()
    assert u.error(field) < 1e-11
    np.testing.assert_allclose(u.stress(mesh.face_centres), np.moveaxis(stress(mesh.face_centres.T), -1, 0), atol=1e-9)


@pytest.mark.parametrize(("scheme", "dt"), [("newmark", 1e-3), ("sdirk34", 5e-3), ("erk4", None)])
def test_anisotropic_waves_have_christoffels_speed_and_leave_through_dashpots(scheme, dt):
    law = hho.Orthotropic(**WOOD, axes=[[0.8, -0.6], [0.6, 0.8]])
    squares, motions = np.linalg.eigh(law.respond(np.zeros((3, 3))).tangent[0, :2, 0, :2, 0] / 2)
    speed, motion = squares[1] ** 0.5, motions[:, 1:]

    def pulse(x, t):
        return motion * np.exp(-(((x[0] - 0.6 - speed * t) / 0.15) ** 2))

    conditions = [hho.Periodic("ymin", "ymax"), hho.Absorbing(["xmin", "xmax"])]
    space = hho.Space(hho.Mesh.box((12, 1), upper=(1.2, 0.1)), 3, 4)
    waves = hho.Elastodynamics(space, law, 2.0, conditions, pulse, lambda x: pulse(x, 1e-30j).imag / 1e-30)
    first, *_, u = waves.steps(scheme, dt, 0.6 / speed, every=10**6)
    assert u.error(pulse) < 2e-3 * first.error(0)
    assert u.energy == pytest.approx(first.energy / 2, rel=0.01)


@pytest.mark.parametrize("law", [hho.LinearElastic, hho.NeoHookean, hho.VonMises])
def test_an_array_by_cell_a_dict_and_a_function_give_the_same(law):
    mesh = two_halves(hho.Mesh.box((4, 4), "triangle"))
    (name, _), more = mesh.regions.keys(), {"hardening": 10} if law is hho.VonMises else {}
    conditions = [hho.Dirichlet(0, "xmin"), hho.Traction((0.3, 0.3), "xmax")]

    def solved(pick, gradient=None):
        constants = {"young": pick(300.0, 100.0), "poisson": pick(0.2, 0.4)} | more
        constants |= {"yield_stress": pick(1.2, 0.6)} if more else {}
        return hho.Solid(hho.Space(mesh, 1, gradient=gradient), law(**constants), conditions=conditions).solve(2)

    def by_cell(first, second):
        return np.where(np.isin(np.arange(mesh.n_cells), mesh.regions[name]), first, second)

    laws = [
        law(young=e, poisson=nu, **more, **({"yield_stress": q} if more else {}))
        for e, nu, q in ((300, 0.2, 1.2), (100, 0.4, 0.6))
    ]
    expected = hho.Solid(hho.Space(mesh, 1), {name: laws[0], "default": laws[1]}, conditions=conditions).solve(2)
    for u in (solved(by_cell), solved(lambda first, second: {"default": second, name: first})):
        np.testing.assert_allclose(u.face_values, expected.face_values, atol=1e-12)
        np.testing.assert_allclose(u.stress(mesh.points), expected.stress(mesh.points), atol=1e-9)
    is_left = mesh.cell_centres[mesh.regions[name][0], 0] < 0.5
    function = solved(lambda first, second: lambda x: np.where((x[0] < 0.5) == is_left, first, second))
    np.testing.assert_allclose(function.face_values, solved(by_cell, "full").face_values, atol=1e-12)


def test_a_graded_modulus_keeps_the_rate_and_is_read_anew():
    factor = 1.0
    law = hho.LinearElastic(young=lambda x: factor * np.exp(2 * x[0]), poisson=0)
    conditions = [hho.Dirichlet(0, "xmin"), hho.Traction((2, 0), "xmax")]

    def error(mesh):
        return (
            hho.Solid(hho.Space(mesh, 2), law, conditions=conditions)
            .solve()
            .error(lambda x: (1 - np.exp(-2 * x[0]), 0))
        )

    assert rates([mesh_of("polygon", n) for n in (4, 8)], error) > 3.6
    solid = hho.Solid(hho.Space(mesh_of("quad"), 1), law, conditions=conditions)
    before, factor = solid.solve(), 2.0
    np.testing.assert_allclose(2 * solid.solve().face_values, before.face_values, atol=1e-12)


@pytest.mark.parametrize(("scheme", "dt"), [("sdirk34", 5e-3), ("erk4", None)])
def test_waves_in_a_graded_medium(scheme, dt):
    """With modulus = density = (1 + x)^2, sin(pi x) / (1 + x) is a mode."""

    def graded(x):
        return (1 + x[0]) ** 2

    def mode(x, t):
        return np.sin(np.pi * x[0]) / (1 + x[0]) * np.cos(np.pi * t)

    space, held = (
        hho.Space(hho.Mesh.box((6, 1), "triangle", upper=(1, 0.2)), 3, 4),
        [hho.Dirichlet(0, ["xmin", "xmax"])],
    )
    *_, u = hho.Acoustics(space, graded, graded, held, mode).steps(scheme, dt, 0.3)
    assert u.error(mode) < 1e-5
    solid = hho.Elastodynamics(
        space, hho.LinearElastic(young=graded, poisson=0), graded, held, lambda x: (mode(x, 0), 0)
    )
    *_, u = solid.steps(scheme, dt, 0.3)
    assert u.error(lambda x, t: (mode(x, t), 0)) < 1e-5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hho.Orthotropic(**WOOD | {"poisson": (3, 0, 0)}), "makes the material unstable"),
        (lambda: hho.Orthotropic(**WOOD | {"young": (1, 2)}), "three values"),
        (lambda: hho.Orthotropic(**WOOD | {"shear": (1, -1, 1)}), "shear 13 must be positive"),
        (lambda: hho.Orthotropic(**WOOD, axes=2 * TURN), "orthonormal"),
        (lambda: hho.Anisotropic(np.triu(np.ones((6, 6)))), "symmetric"),
        (lambda: hho.Anisotropic(-np.eye(6)), "positive definite"),
        (lambda: hho.Anisotropic(np.eye(3)), r"shape \(6, 6\)"),
        (lambda: hho.MooneyRivlin(c10=1, c01=-2, bulk=1), "shear modulus at rest"),
        (lambda: hho.Ogden(mu=[1, 2], alpha=2, bulk=1), "one value for each term"),
        (lambda: hho.VonMises(mu=1, lam=1, hardening_curve=[(250, 0), (300, 0.1)]), "start at the plastic strain 0"),
        (lambda: hho.VonMises(mu=1, lam=1, hardening_curve=[(0, 2), (0.1, 1)]), "falls in row 1"),
        (lambda: hho.VonMises(mu=1, lam=1, hardening_curve=CURVE, yield_stress=1), "either"),
        (lambda: hho.Hyperelastic(lambda F: np.sum(F * F)), "no stress at F = I"),
        (lambda: hho.Hyperelastic(lambda F: np.linalg.eigvalsh(F).sum()), "cannot be differentiated"),
        (lambda: hho.Hyperelastic(lambda F: F), "one number"),
        (
            lambda: hho.LinearElastic(young=lambda x: x[0], poisson=0).respond(np.eye(3)),
            "young of this material varies",
        ),
        (
            lambda: hho.Solid(hho.Space(mesh_of("quad"), 1), hho.NeoHookean(young=lambda x: 0.8 - x[0], poisson=0)),
            r"young must be positive, not -.* at \(0.8",
        ),
    ],
)
def test_bad_constants_are_refused(make, message):
    with pytest.raises(hho.InputError, match=message):
        make()
