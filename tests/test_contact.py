"""Contact and friction. docs/verification.md gives the source of each value."""

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hho
from examples import hertz as cylinder
from hho.problems.solid.form import Unknowns
from tests.meshes import SHAPES
from tests.solids import PolynomialField, body_force, hooke, quarter_annulus, solves, symmetry_planes
from tests.solutions import mesh_of, rates

MATERIAL = hho.LinearElastic(mu=1, lam=2)
THETAS = [1, 0, -1]


@pytest.mark.parametrize("shape", [shape for shape in SHAPES if shape != "line"])
@pytest.mark.parametrize(
    ("theta", "degree", "options"), [(1, 1, {}), (0, 2, {"gradient": "potential"}), (-1, 1, {"cell_degree": 2})]
)
def test_a_block_crosses_a_gap_and_is_squeezed(shape, theta, degree, options):
    mesh = mesh_of(shape)
    sides = ["xmin", "zmin"][: mesh.dim - 1]
    conditions = [
        hho.Roller(sides),
        hho.Dirichlet(-0.1, on="ymax", component=1),
        hho.Contact("ymin", gap=0.06, theta=theta),
    ]
    solid = hho.Solid(
        hho.Space(mesh, degree, **options), hho.LinearElastic(young=10, poisson=0.25), conditions=conditions
    )
    apart, touching = solid.steps([0.5, 1.0])
    assert set(apart.contact().status) == {"open"}
    np.testing.assert_allclose(apart.contact().gap, 0.01, atol=1e-11)
    pressure = 0.4 if mesh.dim == 3 else 0.4 / (1 - 0.25**2)
    np.testing.assert_allclose(touching.contact().pressure, pressure, atol=1e-9)
    for force in (touching.contact().force, touching.reaction("ymin"), -touching.reaction("ymax")):
        np.testing.assert_allclose(force, pressure * np.eye(mesh.dim)[1], atol=1e-10)
    assert touching.energy == pytest.approx(pressure * 0.04 / 2)


@pytest.mark.parametrize(("shape", "extra"), [("quad", 2), ("tetra", 3 * 4)])
def test_contact_faces_have_one_degree_more(shape, extra):
    mesh, held = mesh_of(shape), [hho.Dirichlet(0, on="ymax")]
    plain, touching = (
        hho.Solid(hho.Space(mesh, 2), MATERIAL, conditions=c).solve() for c in (held, [*held, hho.Contact("ymin")])
    )
    assert touching.n_dofs - plain.n_dofs == extra * len(mesh.face_groups["ymin"])


@pytest.mark.parametrize("shape", ["polygon", "mixed3d"])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("theta", THETAS)
def test_polynomials_are_reproduced_in_bilateral_contact(shape, degree, theta):
    """The field has no shear on y = 0, where its normal part has degree k + 1."""
    mesh = mesh_of(shape)
    bump = PolynomialField(mesh.dim, degree + 1).parts[0]

    def flat(x):
        return x * (np.arange(len(x)) != 1)[:, None]

    def exact(x):
        return np.eye(len(x))[1, :, None] * bump(flat(x)) - x[1] * flat(bump.gradient(flat(x)))

    def stress(x):
        slopes = flat(bump.slopes.T)
        curvature = np.einsum("as,bs,sn->abn", slopes, slopes, (degree + 1) * degree * bump._forms(flat(x), 2))
        return hooke(-x[1] * curvature, 1, 0)

    contact = hho.Contact("ymin", gap=lambda x: -bump(x), bilateral=True, theta=theta)
    u = hho.Solid(
        hho.Space(mesh, degree), hho.LinearElastic(mu=1, lam=0), body_force(stress), [hho.Dirichlet(exact), contact]
    ).solve()
    assert u.error(exact) < 1e-10
    assert np.abs(u.contact().gap).max() < 1e-10


@pytest.mark.parametrize("shape", ["polygon", "tetra", "hexahedron"])
@pytest.mark.parametrize("theta", THETAS)
@pytest.mark.parametrize(("coefficient", "slip", "status"), [(0.5, 0.0, "stick"), (0.25, 0.3, "slip")])
def test_coulomb_stick_and_slip_are_exact(shape, theta, coefficient, slip, status):
    """The pressure is 0.4 and the shear 0.1."""
    mesh = mesh_of(shape, 3)
    along = np.array([1.0, 0] if mesh.dim == 2 else [0.6, 0, 0.8])

    def exact(x):
        return np.outer(along, slip + 0.1 * x[1]) - np.outer(np.eye(mesh.dim)[1], 0.1 * x[1])

    conditions = [hho.Dirichlet(exact), hho.Contact("ymin", friction=hho.Coulomb(coefficient), theta=theta)]
    u = hho.Solid(hho.Space(mesh, 1), MATERIAL, conditions=conditions).solve()
    assert u.error(exact) < 1e-10
    assert set(u.contact().status) == {status}
    np.testing.assert_allclose(u.contact().tangential_traction + 0.1 * along, 0, atol=1e-9)


def positive(z):
    return z * (z.real > 0)


def tresca_solution(x, lam=2.0):
    """Open for x < 1/4 and closed beyond; it sticks for x < 1/2 and slides beyond."""
    x, y = x
    a, b, p = positive(x - 0.5) ** 4, 16 * positive(0.25 - x) ** 4, positive(x - 0.25) ** 3
    t = 0.1 * (1 - 16 * positive(0.5 - x) ** 4)
    return np.array(
        [
            a + y * (t + 64 * positive(0.25 - x) ** 3) + y**2 * np.sin(2 * x) / 10,
            b - y * (p + 4 * lam * positive(x - 0.5) ** 3) / (lam + 2) + y**2 * np.cos(x + y) / 10,
        ]
    )


def tresca_gradient(x):
    x, y = x
    left, right, before, after = positive(0.25 - x), positive(x - 0.25), positive(0.5 - x), positive(x - 0.5)
    return np.array(
        [
            [
                4 * after**3 + y * (6.4 * before**3 - 192 * left**2) + y**2 * np.cos(2 * x) / 5,
                0.1 - 1.6 * before**4 + 64 * left**3 + y * np.sin(2 * x) / 5,
            ],
            [
                -64 * left**3 - y * (3 * right**2 + 24 * after**2) / 4 - y**2 * np.sin(x + y) / 10,
                -(right**3 + 8 * after**3) / 4 + y * np.cos(x + y) / 5 - y**2 * np.sin(x + y) / 10,
            ],
        ]
    )


@pytest.mark.parametrize("theta", THETAS)
@pytest.mark.parametrize(("cell", "degree", "n"), [("triangle", 1, 32), ("quad", 1, 16), ("quad", 2, 16)])
@pytest.mark.long
def test_rates_with_tresca_friction(theta, cell, degree, n):
    force, counts = body_force(lambda x: hooke(tresca_gradient(x), 1, 2)), []
    np.testing.assert_allclose(force(np.array([[0.75], [0.5]]))[:, 0], [-0.8046564397, 2.3789027799])

    def error(mesh):
        conditions = [
            hho.Dirichlet(tresca_solution),
            hho.Contact("ymin", friction=hho.Tresca(lambda x: 0.1 + 0 * x[0]), theta=theta),
        ]
        u = hho.Solid(hho.Space(mesh, degree), MATERIAL, force, conditions).solve()
        counts.append(solves(u))
        return u.gradient_error(tresca_gradient)

    assert rates([hho.Mesh.box(n, cell), hho.Mesh.box(2 * n, cell)], error) > degree + 0.8
    assert counts[1] <= counts[0] + 8


def hertz(n, theta=1, poisson=0.3, top=None):
    return cylinder.solid(n, poisson, top, theta=theta).solve()


@pytest.mark.parametrize("theta", THETAS)
def test_hertz(theta):
    u = hertz(32, theta)
    zone = u.contact()
    order = np.argsort(zone.points[:, 0])
    assert 2 * zone.force[1] == pytest.approx(4.98120e-3, rel=0.005)
    assert np.interp([0, 0.04], zone.points[order, 0], zone.pressure[order]) == pytest.approx(
        [0.041787, 0.035584], rel=0.02
    )
    edge = np.where(zone.status == "open", 0, zone.points[:, 0]).argmax()
    assert abs(zone.points[edge, 0] - 0.0758) < u.space.mesh.face_measures[zone.faces[edge]]
    assert u([[1, 1]])[0, 0] == pytest.approx(1.58854e-3, rel=0.005)
    assert solves(u) <= 14


@pytest.mark.parametrize("theta", THETAS)
def test_hertz_when_nearly_incompressible(theta):
    zone = hertz(24, theta, 0.4999).contact()
    load = 2 * zone.force[1]
    half_width = (4 * load * (1 - 0.4999**2) / np.pi) ** 0.5
    inside = zone.points[:, 0] < 0.5 * half_width
    expected = cylinder.pressure(zone.points[inside, 0], load, 0.4999)
    assert zone.weights[inside] @ zone.pressure[inside] == pytest.approx(zone.weights[inside] @ expected, rel=0.02)


def test_a_body_held_only_by_contact():
    u = hertz(12, top=hho.Pressure(0.003, on="top"))
    np.testing.assert_allclose(u.contact().force, [0, 0.003], atol=1e-12)
    with pytest.raises(hho.SolverError, match="lift it off"):
        hertz(3, top=hho.Pressure(-0.003, on="top"))
    with pytest.raises(hho.InputError, match=r"translate along \(1, 0\)"):
        hho.Solid(hho.Space(mesh_of("quad"), 1), MATERIAL, (0, -1), [hho.Contact("ymin")]).solve()


@pytest.mark.parametrize("shape", ["polygon", "tetra"])
@pytest.mark.parametrize("friction", [hho.Coulomb(0.3), hho.Tresca(0.03)])
def test_friction_holds_a_block_on_a_slope(shape, friction):
    weight = np.array([0.015, -0.1, 0.005][: mesh_of(shape).dim])
    u = hho.Solid(hho.Space(mesh_of(shape, 4), 1), MATERIAL, weight, [hho.Contact("ymin", 0.01, friction)]).solve()
    zone = u.contact()
    np.testing.assert_allclose(zone.force, -weight, atol=1e-11)
    limit = 0.3 * zone.pressure if isinstance(friction, hho.Coulomb) else 0.03
    assert (np.linalg.norm(zone.tangential_traction, axis=1) <= limit + 1e-14).all()
    assert "stick" in zone.status


def test_a_tube_in_a_rigid_pipe():
    """Lame's solution u = a r + b / r with the pressure 1 at r = 1 and u = gap at r = 2."""
    a, b = np.linalg.solve([[6, -2], [2, 0.5]], [-1, 0.1])
    contact = hho.Contact("xmax", gap=0.1, normal=lambda x: x)
    conditions = [hho.Roller(["ymin", "ymax"]), hho.Pressure(1, on="xmin"), contact]
    zone = hho.Solid(hho.Space(quarter_annulus(4, 48), 2), MATERIAL, conditions=conditions).solve().contact()
    np.testing.assert_allclose(zone.force, 2 * (6 * a - b / 2), rtol=2e-3)


@pytest.mark.parametrize("theta", THETAS)
def test_two_zones_and_plasticity(theta, tmp_path):
    """A cube is pressed into a corner, and yields in uniaxial stress."""
    zones = [hho.Contact("zmin", 0.01, theta=theta), hho.Contact("xmax", 0.5, hho.Coulomb(0.2))]
    conditions = [*symmetry_planes(2), hho.Dirichlet(-0.13, on="zmax", component=2), *zones]
    solid = hho.Solid(
        hho.Space(mesh_of("wedge"), 1),
        hho.VonMises(young=100, poisson=0.3, yield_stress=1, hardening=10),
        conditions=conditions,
    )
    solid.solve(3).save(tmp_path / "u.npz")
    u = solid.load(tmp_path / "u.npz")
    np.testing.assert_allclose(u.contact("zmin").pressure, 2, atol=1e-9)
    np.testing.assert_allclose(u.quadrature.plastic_strain, 0.1, atol=1e-10)
    np.testing.assert_allclose(u.contact("xmax").gap, 0.5 - 0.056, atol=1e-10)
    u.write(tmp_path / "u.vtu", at="contact")
    data = meshio.read(tmp_path / "u.vtu").point_data
    np.testing.assert_allclose(data["pressure"], data["status"], atol=1e-9)


@given(
    st.sampled_from(["triangle", "nonconvex", "pyramid"]),
    st.sampled_from(THETAS),
    st.sampled_from([0.0, 2.0, 1e4]),
    st.integers(1, 2),
    st.integers(0, 1000),
)
def test_the_default_penalties_make_the_form_monotone(shape, theta, lam, degree, seed):
    mesh = mesh_of(shape, 1)
    contact = hho.Contact(friction=hho.Tresca(0.5), theta=theta, normal=None if seed % 2 else lambda x: x - 0.4)
    equations = hho.Solid(
        hho.Space(mesh, degree), hho.LinearElastic(mu=1, lam=lam), conditions=[contact]
    )._placed.for_solver("auto")
    random, zero, rest = np.random.default_rng(seed), equations.zeros(), equations.at_rest()
    v, w = (Unknowns(*(10.0 ** random.uniform(-3, 0) * random.normal(size=a.shape) for a in zero)) for _ in range(2))
    first, second = (equations.evaluate(u, rest).unbalance(zero) for u in (v, w))
    assert second.plus(-1, first).dot(v.plus(-1, w)) > 0


@pytest.mark.parametrize("shape", ["quad", "polygon", "tetra"])
@pytest.mark.long
def test_the_stable_limit_is_where_the_matrix_becomes_indefinite(shape):
    def lowest(**penalties):
        conditions = [hho.Dirichlet(0), hho.Contact("ymin", gap=1.0, **penalties)]
        matrix = hho.Solid(hho.Space(mesh_of(shape), 1), MATERIAL, conditions=conditions).assemble().matrix
        return np.linalg.eigvalsh(matrix.toarray())[0]

    assert lowest() > 0
    with pytest.warns(UserWarning, match="below the stable limit"):
        assert lowest(penalty=2.0, friction_penalty=2.0) < 0


def test_the_stable_limit_of_a_square():
    contact = hho.Contact("ymin", penalty=19.0)
    with pytest.warns(UserWarning, match=r"limit 19\.8 "):
        hho.Solid(hho.Space(hho.Mesh.box((2, 2)), 1), hho.LinearElastic(mu=1, lam=1.5), conditions=[contact])


@pytest.mark.parametrize("solver", ["scipy", "cg"])
@pytest.mark.parametrize("theta", [1, -1])
def test_every_solver_takes_contact(solver, theta):
    conditions = [
        hho.Dirichlet((0.05, -0.1), on="ymax"),
        hho.Contact("ymin", lambda x: 0.2 * x[0], hho.Tresca(0.01), theta=theta),
    ]
    first, second = (
        hho.Solid(hho.Space(mesh_of("polygon", 5), 2), MATERIAL, conditions=conditions).solve(1, s)
        for s in ("auto", solver)
    )
    np.testing.assert_allclose(second.face_values, first.face_values, atol=1e-10)


@pytest.mark.parametrize(
    ("material", "conditions", "message"),
    [
        (MATERIAL, [hho.Contact("ymin", theta=2)], "theta"),
        (MATERIAL, [hho.Contact("ymin", friction=0.3)], "hho.Tresca"),
        (MATERIAL, [hho.Contact("ymin", friction=hho.Coulomb(-1))], "negative at"),
        (MATERIAL, [hho.Contact("ymin", normal=(0, 1))], "points into the body"),
        (MATERIAL, [hho.Contact("ymin", normal=(0, 0))], "vanishes"),
        (MATERIAL, [hho.Contact("ymin", penalty=0)], "positive"),
        (MATERIAL, [hho.Contact("ymin", gap=np.nan)], "gap"),
        (MATERIAL, [hho.Contact("ymin"), hho.Pressure(1, on="ymin")], "conflict"),
    ],
)
def test_bad_contact(material, conditions, message):
    with pytest.raises(hho.InputError, match=message):
        hho.Solid(hho.Space(mesh_of("quad"), 1), material, conditions=conditions)
