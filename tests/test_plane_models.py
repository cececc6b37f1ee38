"""Plane stress and axisymmetry, against closed forms, rates, and the same bodies in 3D."""

import numpy as np
import pytest
from scipy.special import j0, j1, jn_zeros

import hho
from tests.curved import ring
from tests.meshes import transformed
from tests.solids import STEEL, PolynomialField, soil
from tests.solutions import Polynomial, mesh_of, rates

HOOKE = hho.LinearElastic(young=200, poisson=0.3)
AXI = {"model": "axisymmetric"}
SECTIONS = ["triangle", "quad", "polygon", "nonconvex"]


def saint_venant(F, mu, lam):
    E = (F.T @ F - np.eye(3)) / 2
    return mu * np.sum(E * E) + lam / 2 * np.trace(E) ** 2


LAWS = {
    "Hooke": (lambda: HOOKE, 0.01),
    "auxetic": (lambda: hho.VonMises(young=200, poisson=-0.5, yield_stress=1), 0.05),
    "Neo-Hookean": (lambda: hho.NeoHookean(mu=1, lam=1e3), 0.8),
    "Ogden": (lambda: hho.Ogden(mu=[0.63, 0.0012, -0.01], alpha=[1.3, 5, -2], bulk=500), 0.8),
    "plastic": (lambda: hho.VonMises(young=200, poisson=0.3, yield_stress=1, kinematic_hardening=5), 0.05),
    "logarithmic": (lambda: hho.VonMises(**STEEL, finite_strain=True), 0.05),
    "own": (lambda: soil(0.2, 0.1), -0.02),
    "energy": (lambda: hho.Hyperelastic(saint_venant, (1.0, 2.0)), 0.2),
}


@pytest.mark.parametrize("model", ["plane-stress", "axisymmetric"])
@pytest.mark.parametrize("name", LAWS)
def test_a_tensile_test_is_that_of_a_material_point(name, model):
    """Out and half way back."""
    law, strain, times = LAWS[name][0](), LAWS[name][1], np.array([0.25, 0.5, 0.75, 1, 0.9, 0.7])
    conditions = [hho.Roller(["xmin", "ymin"]), hho.Dirichlet(strain, "ymax", component=1)]
    *_, u = hho.Solid(hho.Space(mesh_of("polygon"), 1), law, conditions=conditions, model=model).steps(times)
    point = law.drive(strain * times[:, None, None] * np.diag([0, 1.0, 0]), free=[(0, 0), (2, 2)])
    stress, H, places = point.stress[-1], point.gradient[-1], [[0.3, 0.6], [0, 0], [1, 1]]
    np.testing.assert_allclose(u.stress(places, full=True), [stress] * 3, atol=1e-7 * np.abs(stress).max())
    np.testing.assert_allclose(u.von_mises(places), abs(stress[1, 1]), rtol=1e-7)
    np.testing.assert_allclose(
        u.strain(places, True)[:, 2, 2], np.log1p(H[2, 2]) if law.finite_strain else H[2, 2], 1e-7
    )
    area = np.pi if model == "axisymmetric" else 1
    assert u.reaction("ymax")[1] == pytest.approx(area * point.nominal_stress[-1, 1, 1], rel=1e-7)


def test_plane_stress_is_plane_strain_of_other_constants_but_for_von_mises():
    space, conditions = hho.Space(mesh_of("quad", 4), 2), [hho.Dirichlet(0, "xmin"), hho.Traction((0, 1), "xmax")]
    twin = hho.LinearElastic(young=200 * 1.6 / 1.3**2, poisson=0.3 / 1.3)
    u = hho.Solid(space, HOOKE, conditions=conditions, model="plane-stress").solve()
    v, points = hho.Solid(space, twin, conditions=conditions).solve(), space.mesh.cell_centres
    np.testing.assert_allclose(u.stress(points), v.stress(points), atol=1e-10)
    (xx, xy), (_, yy) = np.moveaxis(u.stress(points), 0, -1)
    np.testing.assert_allclose(u.von_mises(points), np.sqrt(xx**2 + yy**2 - xx * yy + 3 * xy**2))


@pytest.mark.parametrize("name", ["Neo-Hookean", "plastic", "logarithmic"])
@pytest.mark.parametrize("model", ["plane-stress", "axisymmetric"])
def test_bending_converges_in_few_iterations_and_keeps_plane_stress(name, model):
    law, strain = LAWS[name][0](), LAWS[name][1]
    conditions = [hho.Dirichlet(0, "xmin"), hho.Dirichlet(strain / 3, "xmax", component=1)]
    space = hho.Space(hho.Mesh.box((6, 2), lower=(0.5, 0), upper=(1.5, 0.3)), 2)
    u = hho.Solid(space, law, conditions=conditions, model=model).solve(4)
    assert not any(step.failure for step in u.history)
    assert max(len(step.residuals) for step in u.history) <= 12
    across = np.abs(u.quadrature.stress[:, 2]).max() / np.abs(u.quadrature.stress).max()
    assert (across < 1e-12) == (model == "plane-stress")


def test_a_plastic_sheet_is_a_thin_solid():
    law, outline = hho.VonMises(young=200, poisson=0.3, yield_stress=1, hardening=10), (2, 0.5)
    conditions = [hho.Dirichlet(0, "xmin", component=(0, 1)), hho.Dirichlet(0.1, "xmax", component=1)]
    sheet = hho.Solid(hho.Space(hho.Mesh.box((8, 2), upper=outline), 2), law, 0, conditions, model="plane-stress")
    thin = hho.Space(hho.Mesh.box((8, 2, 1), upper=(*outline, 0.02)), 2)
    u, v = sheet.solve(2), hho.Solid(thin, law, conditions=[*conditions, hho.Roller("zmin")]).solve(2)
    assert u.peak("plastic_strain").value > 0.01
    assert u.reaction("xmax")[1] == pytest.approx(v.reaction("xmax")[1] / 0.02, rel=0.01)


@pytest.mark.parametrize("shape", SECTIONS)
@pytest.mark.parametrize(("degree", "cell_degree"), [(1, 1), (2, 2), (2, 3)])
@pytest.mark.parametrize("gradient", ["potential", "full"])
def test_axisymmetric_diffusion_reproduces_polynomials(shape, degree, cell_degree, gradient):
    def exact(x):
        return x[0] ** 2 * (1 + (degree - 1) * x[1]) + x[1]

    conditions = [hho.Dirichlet(exact, ["ymin", "ymax"]), hho.Robin(2, lambda x: 4 * exact(x) - 2 * x[1], "xmax")]
    space = hho.Space(mesh_of(shape), degree, cell_degree, gradient)
    u = hho.Diffusion(space, lambda x: -4 * (1 + (degree - 1) * x[1]), 1.0, conditions, **AXI).solve()
    assert u.error(exact) < 1e-12
    assert u.reaction(["ymin", "ymax", "xmax"]) == pytest.approx(4 * np.pi * (1 + (degree - 1) / 2))


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_axisymmetric_diffusion_has_its_rates_up_to_the_axis(degree):
    def exact(x):
        return j0(3 * x[0]) * np.sinh(3 * x[1])

    def error(mesh):
        conditions = [hho.Dirichlet(exact, ["xmax", "ymin", "ymax"])]
        return hho.Diffusion(hho.Space(mesh, degree), conditions=conditions, **AXI).solve().error(exact)

    assert rates([hho.Mesh.box((n, n), "triangle") for n in (8, 16)], error) > degree + 1.8


def revolved_stress(field, gradient, mu, lam):
    def stress(x):
        H = np.zeros((3, 3, x.shape[1]), x.dtype)
        H[:2, :2], H[2, 2] = gradient(x), field(x)[0] / x[0]
        return mu * (H + H.swapaxes(0, 1)) + lam * np.trace(H) * np.eye(3)[:, :, None]

    def force(x):
        slopes = [stress(x + 1e-30j * e[:, None])[:2, a].imag / 1e-30 for a, e in enumerate(np.eye(2))]
        s = stress(x)
        return -(sum(slopes) + np.array([s[0, 0] - s[2, 2], s[1, 0]]) / x[0])

    return stress, force


@pytest.mark.parametrize("shape", SECTIONS)
@pytest.mark.parametrize(("degree", "cell_degree"), [(1, 1), (2, 2), (1, 2)])
def test_an_axisymmetric_solid_reproduces_polynomials(shape, degree, cell_degree):
    radial, axial = Polynomial(2, degree), PolynomialField(2, degree + 1).parts[1]

    def field(x):
        return np.array([x[0] * radial(x), axial(x)])

    def gradient(x):
        return np.array([x[0] * radial.gradient(x) + radial(x) * np.eye(2)[0, :, None], axial.gradient(x)])

    stress, force = revolved_stress(field, gradient, HOOKE.mu, HOOKE.lam)
    conditions = [hho.Dirichlet(field, ["ymin", "xmax"]), hho.Traction(lambda x: stress(x)[:2, 1], "ymax")]
    u = hho.Solid(hho.Space(mesh_of(shape), degree, cell_degree), HOOKE, force, conditions, **AXI).solve()
    points = u.space.mesh.face_centres + np.array([1e-13, 0])
    assert u.error(field) < 1e-11
    np.testing.assert_allclose(u.stress(points), np.moveaxis(stress(points.T), -1, 0), atol=1e-8)


@pytest.mark.parametrize("shape", ["triangle", "quad"])
def test_an_axisymmetric_solid_does_not_lock(shape):
    def field(x):  # it keeps the volume
        return np.array(
            [
                -x[0] * np.cos(2 * x[1]) * np.cos(x[0] ** 2),
                (np.cos(x[0] ** 2) - x[0] ** 2 * np.sin(x[0] ** 2)) * np.sin(2 * x[1]),
            ]
        )

    def gradient(x):
        q, s, c = x[0] ** 2, np.sin(2 * x[1]), np.cos(2 * x[1])
        radial = [-c * (np.cos(q) - 2 * q * np.sin(q)), 2 * x[0] * s * np.cos(q)]
        return np.array(
            [radial, [-2 * x[0] * (2 * np.sin(q) + q * np.cos(q)) * s, 2 * (np.cos(q) - q * np.sin(q)) * c]]
        )

    stress, force = revolved_stress(field, gradient, 1.0, 0.0)
    conditions = [hho.Dirichlet(field, ["ymin", "xmax"]), hho.Traction(lambda x: stress(x)[:2, 1], "ymax")]

    def error(mesh, lam=1e7):
        return (
            hho.Solid(hho.Space(mesh, 1), hho.LinearElastic(mu=1, lam=lam), force, conditions, **AXI)
            .solve()
            .error(field)
        )

    meshes = [mesh_of(shape, n) for n in (8, 16)]
    assert rates(meshes, error) > 2.7
    assert error(meshes[0]) < 2 * error(meshes[0], 1.0)


def test_hills_sphere_collapses_at_its_limit_pressure():
    steel = hho.VonMises(young=210e3, poisson=0.3, yield_stress=240)
    conditions = [hho.Roller(["ymin", "ymax"]), hho.Roller("xmin", -0.02)]
    u = hho.Solid(hho.Space(ring("quad", 4, 4, turn=0.25), 2), steel, conditions=conditions, **AXI).solve(5)
    assert u.reaction("xmin")[1] / np.pi == pytest.approx(2 * 240 * np.log(2), rel=2e-3)


def test_a_sphere_in_contact_follows_hertz():
    mesh = hho.Mesh.box((24, 14)).mapped(lambda x: 20 * x * (0.02 + 0.98 * x**4), order=1)
    conditions = [hho.Dirichlet(-0.01, "ymax", component=1), hho.Contact("ymin", lambda x: x[0] ** 2 / 50)]
    zone = hho.Solid(hho.Space(mesh, 2), HOOKE, conditions=conditions, **AXI).solve().contact()
    a = (0.75 * zone.force[1] * 25 * (1 - 0.3**2) / 200) ** (1 / 3)
    expected = 1.5 * zone.force[1] / (np.pi * a**2) * np.sqrt(np.maximum(1 - (zone.points[:, 0] / a) ** 2, 0))
    inner = zone.points[:, 0] < 0.5 * a
    np.testing.assert_allclose(zone.pressure[inner], expected[inner], rtol=0.02)


@pytest.mark.parametrize(("scheme", "dt"), [("newmark", 2e-3), ("sdirk34", 1e-2), ("erk4", None)])
def test_a_drum_and_a_disc_ring_at_their_frequencies(scheme, dt):
    space, root = hho.Space(transformed(mesh_of("quad", 3), lambda p: p * [1, 0.5]), 3, 4), jn_zeros(0, 1)[0]
    drum = hho.Acoustics(space, conditions=[hho.Dirichlet(0, "xmax")], displacement=lambda x: j0(root * x[0]), **AXI)
    first, *_, u = drum.steps(scheme, dt, 0.3)
    assert u.error(lambda x: j0(root * x[0]) * np.cos(0.3 * root)) < 1e-5
    assert u.energy == pytest.approx(first.energy, rel=1e-6)
    root, law = jn_zeros(1, 1)[0], hho.LinearElastic(mu=1, lam=2)
    disc = hho.Elastodynamics(
        space, law, 4.0, [hho.Roller(["xmax", "ymin", "ymax"])], lambda x: (j1(root * x[0]), 0), **AXI
    )
    *_, u = disc.steps(scheme, dt, 0.3)
    assert u.error(lambda x: (j1(root * x[0]) * np.cos(0.3 * root), 0)) < 3e-5
    assert u.strain([[0.5, 0.2]])[0, 2, 2] == pytest.approx(2 * j1(root / 2) * np.cos(0.3 * root), rel=1e-2)


def test_a_wave_in_plane_stress_has_the_speed_of_a_sheet():
    space, speed = hho.Space(hho.Mesh.box((6, 1)), 3), (200 / (1 - 0.3**2) / 50) ** 0.5
    waves = hho.Elastodynamics(
        space, HOOKE, 50, [hho.Roller()], lambda x: (np.sin(np.pi * x[0]), 0), model="plane-stress"
    )
    *_, u = waves.steps("sdirk34", 0.005, 0.1)
    assert u.error(lambda x: (np.sin(np.pi * x[0]) * np.cos(0.1 * np.pi * speed), 0)) < 1e-5
    stress, strain = u.stress([[0.1, 0.5]], True)[0], u.strain([[0.1, 0.5]], True)[0]
    assert (stress[2, 2], strain[2, 2]) == pytest.approx((0, -0.3 / 200 * np.trace(stress)))


@pytest.mark.parametrize(("element", "model"), [("CPS4R", "plane-stress"), ("CAX4", "axisymmetric")])
def test_the_elements_of_an_abaqus_file_tell_of_their_model(element, model, tmp_path, recwarn):
    (tmp_path / "a.inp").write_text(f"*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*ELEMENT,TYPE={element}\n1,1,2,3,4\n")
    space = hho.Space(hho.Mesh.read(tmp_path / "a.inp").refined(), 1)
    for chosen in (model, "plane-strain"):
        hho.Solid(space, HOOKE, model=chosen)
    assert not recwarn
    with pytest.warns(hho.MeshWarning, match=f"pass model='{model}'"):
        hho.Solid(space, HOOKE)


def test_a_checkpoint_knows_its_model(tmp_path):
    space, conditions = hho.Space(mesh_of("quad"), 1), [hho.Dirichlet(0, "ymin"), hho.Traction((0.3, 1.1), "ymax")]
    law = hho.VonMises(young=200, poisson=0.3, yield_stress=1, hardening=20)
    for model in ("plane-stress", "axisymmetric"):
        solid = hho.Solid(space, law, conditions=conditions, model=model)
        _, last = solid.steps([1, 1.5])
        next(solid.steps([1])).save(tmp_path / "u.npz")
        (resumed,) = solid.steps([1, 1.5], checkpoint=tmp_path / "u.npz", resume=True)
        np.testing.assert_allclose(resumed.face_values, last.face_values, atol=1e-11)
        with pytest.raises(hho.InputError, match=f"its model is {model}"):
            hho.Solid(space, law, conditions=conditions).load(tmp_path / "u.npz")


@pytest.mark.parametrize(
    ("mesh", "options", "model", "message"),
    [
        (hho.Mesh.box((2, 2, 2)), {}, "plane-stress", "for a 2D mesh"),
        (hho.Mesh.box((2, 2)), {}, "plane stress", "model must be one of"),
        (hho.Mesh.box((2, 2), lower=-1), {}, "axisymmetric", r"must not be negative, but the mesh reaches \(-1"),
        (hho.Mesh.box((2, 2)), {"cell_degree": 0}, "axisymmetric", "cell_degree >= degree"),
        (hho.Mesh.box((2, 2)), {"gradient": "potential"}, "axisymmetric", "axisymmetry"),
        (hho.Mesh.box((2, 2), "triangle"), {"gradient": "raviart-thomas"}, "axisymmetric", "stabilized"),
    ],
)
def test_models_that_make_no_sense_are_refused(mesh, options, model, message):
    with pytest.raises(hho.InputError, match=message):
        hho.Solid(hho.Space(mesh, 1, **options), HOOKE, model=model)
