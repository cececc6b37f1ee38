"""Supports and loads as drawings give them, and pressure that follows the body."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hho
from tests.curved import ring
from tests.meshes import shuffled
from tests.solids import PolynomialField, body_force, hooke, symmetry_planes
from tests.solutions import mesh_of, rates

HOOKE, PLAIN = hho.LinearElastic(young=200, poisson=0.3), hho.LinearElastic(young=200, poisson=0)
SOLVERS = ["auto", "cg", "scipy"]


def beam(cell="quad", degree=2, n=10):
    dim = 2 if cell in ("quad", "triangle") else 3
    return hho.Space(
        hho.Mesh.box((n, 2, 1)[:dim], cell, lower=(0, -0.05, -0.05)[:dim], upper=(1, 0.05, 0.05)[:dim]), degree
    )


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_moment_and_a_force_bend_and_stretch_a_beam_exactly(cell):
    space = beam(cell, 1, 3)
    d = space.mesh.dim
    area = 0.1 ** (d - 1)
    conditions = [
        hho.Dirichlet(0, "xmin"),
        hho.Force(np.eye(d)[0], "xmax"),
        hho.Moment(1e-3 if d == 2 else (0, 0, 1e-3), "xmax"),
    ]
    u, curvature = hho.Solid(space, PLAIN, conditions=conditions).solve(), 1e-3 / (200 * area * 0.01 / 12)
    assert u.error(lambda x: [x[0] / (200 * area) - curvature * x[0] * x[1], curvature * x[0] ** 2 / 2, 0][:d]) < 1e-11
    assert np.ravel(u.reaction_moment("xmin"))[-1] == pytest.approx(-1e-3)


def test_totals_are_exact_on_a_curved_group():
    space, force, moment = hho.Space(ring("tetra", 1, 4, turn=0.4), 1), np.array([1, 2, 3]), np.array([-2, 1, 0.5])
    held = hho.Dirichlet(0, "xmin")
    u = hho.Solid(space, HOOKE, conditions=[held, hho.Force(force, "xmax")]).solve()
    np.testing.assert_allclose(u.reaction("xmin"), -force, rtol=1e-10)
    u = hho.Solid(space, HOOKE, conditions=[held, hho.Moment(moment, "xmax")]).solve()
    np.testing.assert_allclose(
        [*u.reaction("xmin"), *u.reaction_moment("xmin", (3, 2, 1))], [0, 0, 0, *-moment], atol=1e-9
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", ["polygon", "tetra", "polyhedron"])
def test_a_rigid_group_is_the_supports_that_it_finds(shape, solver):
    mesh = mesh_of(shape, 3)
    d, space = mesh.dim, hho.Space(mesh, 1)
    force, moment = np.arange(1.0, d + 1), 0.7 if d == 2 else (0.5, -1, 2)
    conditions = [hho.Dirichlet(0, "xmin"), hho.Rigid("xmax"), hho.Force(force, "xmax"), hho.Moment(moment, "xmax")]
    rubber = hho.LinearElastic(young=200, poisson=0.499)
    u = hho.Solid(space, rubber, conditions=conditions).solve(solver=solver)
    (shift, turn), centre = u.rigid_motion("xmax"), np.array([1, 0.5, 0.5][:d])

    def motion(x):
        arms = np.pad(x.T - centre, ((0, 0), (0, 3 - d)))
        return (shift + np.cross(turn if d == 3 else (0, 0, turn), arms)[:, :d]).T

    v = hho.Solid(space, rubber, conditions=[conditions[0], hho.Dirichlet(motion, "xmax")]).solve()
    np.testing.assert_allclose(u.face_values, v.face_values, atol=1e-9)
    np.testing.assert_allclose(v.reaction("xmax"), force, rtol=1e-7)
    np.testing.assert_allclose(v.reaction_moment("xmax", centre), moment, rtol=1e-7)
    assert u.n_dofs == v.n_dofs + 3 * (d - 1)


def test_a_rigid_group_does_not_slow_conjugate_gradients():
    space, loads = (
        hho.Space(hho.Mesh.box((10, 5, 5), "tetra", upper=(2, 1, 1)), 1),
        [hho.Dirichlet(0, "xmin"), hho.Force((0, 0, 1), "xmax")],
    )
    plain, rigid = (
        hho.Solid(space, HOOKE, conditions=loads + more).solve(solver="cg") for more in ([], [hho.Rigid("xmax")])
    )
    assert rigid.statistics.iterations <= 1.2 * plain.statistics.iterations


def test_rigid_groups_can_hold_a_body_and_be_guided():
    conditions = [hho.Rigid("xmin", 0, 0), hho.Rigid("xmax", (None, 0.01), rotation=0)]
    u = hho.Solid(beam(), PLAIN, conditions=conditions).solve()
    stiffness = 1 / (1 / (200 * 0.1**3) + 1.2 / (100 * 0.1))  # Timoshenko's
    assert u.reaction("xmax")[1] == pytest.approx(0.01 * stiffness, rel=2e-3)
    with pytest.raises(hho.InputError, match="free to rotate"):
        hho.Solid(beam(), PLAIN, conditions=[hho.Rigid("xmin", 0)]).solve()


@pytest.mark.parametrize("cell", ["quad", "hexahedron"])
def test_a_moment_on_a_rigid_end_rolls_a_beam_up(cell):
    d = 2 if cell == "quad" else 3
    space = hho.Space(hho.Mesh.box((12, 1, 1)[:d], cell, upper=(1, 0.02, 0.04)[:d]), 2)
    moment = 4 * 0.02**3 / 12 * (1 if d == 2 else 0.04)  # for 4 radians
    conditions = [hho.Dirichlet(0, "xmin"), hho.Rigid("xmax"), hho.Moment(moment if d == 2 else (0, 0, moment), "xmax")]
    u = hho.Solid(space, hho.NeoHookean(young=1, poisson=0), conditions=conditions).solve(8)
    shift, turn = u.rigid_motion("xmax")
    assert np.ravel(turn)[-1] % (2 * np.pi) == pytest.approx(4, rel=0.01)
    np.testing.assert_allclose(shift[:2], [np.sin(4) / 4 - 1, (1 - np.cos(4)) / 4], atol=0.01)
    assert np.ravel(u.reaction_moment("xmax", (0.3, 0.2, 0)[:d]))[-1] == pytest.approx(moment, rel=1e-7)


def test_a_rigid_end_that_turns_far_stays_rigid_and_converges_quadratically():
    space, centre = hho.Space(hho.Mesh.box((4, 1, 1), upper=(2, 0.5, 0.5)), 1), np.array([2, 0.25, 0.25])
    grip = hho.Rigid("xmax", rotation=(0.8, None, None))
    conditions = [hho.Dirichlet(0, "xmin"), grip, hho.Traction(lambda x: (0.4 * x[2], 0.02, 0), "xmax")]
    u = hho.Solid(space, hho.NeoHookean(young=1, poisson=0.3), conditions=conditions).solve(3)
    (shift, turn), faces = u.rigid_motion("xmax"), space.mesh.face_groups["xmax"]
    corner = np.array([2, 0, 0.5])
    found = u.face_values[faces[0]] @ space.face_basis(faces[0], [corner])[0]
    np.testing.assert_allclose(
        found, shift + Rotation.from_rotvec(turn).apply(corner - centre) - (corner - centre), atol=1e-12
    )
    assert turn[0] == 0.8
    assert max(len(step.residuals) for step in u.history[1:]) <= 5


def test_a_beam_on_a_foundation_follows_hetenyi():
    stiffness, space = 0.5, hho.Space(hho.Mesh.box((60, 2), lower=(-6, 0), upper=(6, 0.1)), 2)
    conditions = [hho.Foundation(stiffness, "ymin"), hho.PointForce((0, 0.05), (0, -1))]
    with pytest.raises(hho.InputError, match=r"free to translate along \(1, 0\)"):
        hho.Solid(space, PLAIN, conditions=conditions).solve()
    u, decay = (
        hho.Solid(space, PLAIN, conditions=conditions, floating=True).solve(),
        (stiffness / (4 * 200e-3 / 12)) ** 0.25,
    )
    expected = -decay / (2 * stiffness) * np.exp(-0.5 * decay) * (np.cos(0.5 * decay) + np.sin(0.5 * decay))
    assert u([[0.5, 0.05]])[0, 1] == pytest.approx(expected, rel=5e-3)
    np.testing.assert_allclose(u.reaction("ymin"), [0, 1], atol=1e-8)


def test_a_curved_foundation_acts_along_its_normal():
    conditions = [hho.Foundation(50, "xmax", shear=3), hho.Pressure(1, "xmin")]
    u = hho.Solid(hho.Space(ring("quad", 2, 16), 2), PLAIN, conditions=conditions).solve()
    a, b = np.linalg.solve([[200, -200], [200 + 100, -50 + 25]], [-1, 0])  # of u_r = a r + b / r
    assert u([[2, 0]])[0, 0] == pytest.approx(2 * a + b / 2, rel=1e-3)


@pytest.mark.parametrize("shape", ["nonconvex", "mixed3d"])
def test_several_components_in_one_condition(shape):
    mesh = mesh_of(shape)
    field, space = PolynomialField(mesh.dim, 2), hho.Space(mesh, 1)
    chosen = (mesh.dim - 1, 0)
    together = [hho.Dirichlet(lambda x: field(x)[list(chosen)], "xmax", component=chosen)]
    apart = [hho.Dirichlet(lambda x, a=a: field(x)[a], "xmax", component=a) for a in chosen]
    u, v = (hho.Solid(space, HOOKE, conditions=[hho.Dirichlet(0, "xmin"), *own]).solve() for own in (together, apart))
    np.testing.assert_array_equal(u.face_values, v.face_values)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("cell", ["triangle", "quad", "tetra", "hexahedron"])
def test_a_simply_supported_beam_has_the_reactions_of_statics(cell, solver):
    mesh = beam(cell).mesh
    d, mark = mesh.dim, hho.Mesh.with_point_group if mesh.dim == 2 else hho.Mesh.with_edge_group
    mesh = mark(mark(mesh, "pin", lambda x: (x[0] == 0) & (x[1] == 0)), "roller", lambda x: (x[0] == 1) & (x[1] == 0))
    conditions = [
        hho.Dirichlet(0, "pin"),
        hho.Dirichlet(0, "roller", component=1),
        hho.PointForce((0.3, 0, 0)[:d], (0, -1, 0)[:d]),
    ]
    u = hho.Solid(hho.Space(mesh, 2), PLAIN, conditions=[*conditions, hho.Force((0, -2, 0)[:d], "xmax")]).solve(
        solver=solver
    )
    np.testing.assert_allclose([u.reaction("pin")[1], u.reaction("roller")[1]], [0.7, 2.3], rtol=1e-8)
    assert np.ravel(u.reaction_moment(["pin", "roller"]))[-1] == pytest.approx(2.3)
    sag = u([(0.1, 0, 0)[:d], (0.5, 0, 0)[:d], (0.9, 0, 0)[:d]])[:, 1] @ [-0.5, 1, -0.5]
    shapes = [0.7 * 0.1 * (1 - 0.49 - 0.01), 0.3 * 0.5 * (1 - 0.09 - 0.25), 0.3 * 0.1 * (1 - 0.09 - 0.01)]
    assert sag == pytest.approx(np.dot(shapes, [0.5, -1, 0.5]) / (6 * 200 * 0.1 ** (d + 1) / 12), rel=0.03)


@pytest.mark.parametrize("shape", ["polygon", "polyhedron", "warped"])
def test_supports_at_points_that_carry_nothing_disturb_nothing(shape):
    d = mesh_of(shape).dim
    field, corners = PolynomialField(d, 1), np.vstack([np.zeros(d), np.eye(d)])
    stress = hooke(field.gradient(corners[:1].T), HOOKE.mu, HOOKE.lam)[:, :, 0]
    loads = [
        hho.Traction(sign * stress[a], "xyz"[a] + end) for a in range(d) for sign, end in ((-1, "min"), (1, "max"))
    ]
    mesh = mesh_of(shape).with_point_group("corners", corners)
    u = hho.Solid(hho.Space(mesh, 1), HOOKE, conditions=[hho.Dirichlet(field, "corners"), *loads]).solve()
    assert u.error(field) < 1e-11
    np.testing.assert_allclose(u.reaction("corners"), 0, atol=1e-9)


def test_a_point_fixes_the_constant_of_diffusion_and_takes_a_point_source():
    mesh = hho.Mesh.box((5, 5), "triangle").with_point_group("drain", (1, 1))
    conditions = [hho.Dirichlet(2, "drain"), hho.PointForce((0.3, 0.3), 1.5), hho.Robin(0.0, 1.0, "xmax")]
    for solver in SOLVERS:
        assert hho.Diffusion(hho.Space(mesh, 2), conditions=conditions).solve(solver).reaction(
            "drain"
        ) == pytest.approx(-2.5)
    assert hho.Diffusion(hho.Space(mesh, 2), conditions=conditions[:1]).solve().error(2) < 1e-10


@pytest.mark.parametrize("scheme", ["newmark", "erk4"])
def test_a_wave_keeps_a_pinned_point_still(scheme):
    space = hho.Space(hho.Mesh.box((3, 3)).with_point_group("pin", (0, 0)), 1, 2)
    *_, u = hho.Elastodynamics(space, HOOKE, 200, [hho.Dirichlet(0, "pin"), hho.Force((0, 50), "xmax")]).steps(
        scheme, 0.01, 1.5
    )
    faces = np.flatnonzero(np.linalg.norm(space.mesh.face_centres, axis=1) < 0.2)
    assert (
        np.abs(np.einsum("far,fr->fa", u.face_values[faces], space.face_basis(faces, np.zeros((2, 2))))).max() < 1e-13
    )
    assert u([[1, 1]])[0, 1] > 0.1


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", ["nonconvex", "polyhedron"])
def test_a_free_body_in_balance_has_no_mean_rigid_motion(shape, solver):
    mesh = mesh_of(shape)
    d, field = mesh.dim, PolynomialField(mesh.dim, 3)

    def stress(x):
        return hooke(field.gradient(x), HOOKE.mu, HOOKE.lam)

    loads = [
        hho.Traction(lambda x, a=a, s=s: s * stress(x)[:, a], "xyz"[a] + end)
        for a in range(d)
        for s, end in ((-1, "min"), (1, "max"))
    ]
    u = hho.Solid(hho.Space(mesh, 2), HOOKE, body_force(stress), loads, floating=True).solve(solver=solver)
    np.testing.assert_allclose(u.stress(mesh.cell_centres), np.moveaxis(stress(mesh.cell_centres.T), -1, 0), atol=1e-7)
    np.testing.assert_allclose(u.mean(), 0, atol=1e-12)
    spin = u.error(lambda x: [0.5 - x[1], x[0] - 0.5, 0][:d]) ** 2 - u.error(0) ** 2
    assert spin == pytest.approx(1 / 6, abs=1e-10)
    with pytest.raises(hho.InputError, match="must be in balance, but they leave a force of"):
        hho.Solid(hho.Space(mesh, 2), HOOKE, 0, loads, floating=True).solve()
    with pytest.raises(hho.InputError, match="floating=True"):
        hho.Solid(hho.Space(mesh, 2), HOOKE, body_force(stress), loads).solve()


def test_a_free_rubber_ring_inflates_and_a_free_bar_stretches():
    rubber, bore = hho.NeoHookean(mu=1, lam=100), [hho.Pressure(0.427493, "xmin", follower=True)]
    u = hho.Solid(hho.Space(ring("triangle", 3, 16), 2), rubber, conditions=bore, floating=True).solve(2)
    np.testing.assert_allclose(u([[1, 0], [0, -1]]), [[0.5, 0], [0, -0.5]], atol=3e-3)
    assert u.is_stable
    pulled = [hho.Traction((1.5, 0), "xmax"), hho.Traction((-1.5, 0), "xmin")]
    u = hho.Solid(hho.Space(mesh_of("polygon", 4), 1), rubber, conditions=pulled, floating=True).solve(2)
    point = rubber.respond(u.gradient([[0.5, 0.5]]))
    np.testing.assert_allclose(point.nominal_stress[0, :2, :2], [[1.5, 0], [0, 0]], atol=1e-8)


@pytest.mark.parametrize(("shape", "model"), [("mixed3d", None), ("polygon", None), ("quad", "axisymmetric")])
def test_a_follower_pressure_is_the_true_stress_and_converges_quadratically(shape, model):
    mesh = mesh_of(shape)
    d = mesh.dim
    loads = [hho.Pressure(p, "xyz"[a] + "max", follower=True) for a, p in enumerate((0.3, -0.5, 0.1)[:d])]
    law = hho.MooneyRivlin(c10=0.4, c01=0.1, bulk=5)
    u = hho.Solid(hho.Space(mesh, 1), law, conditions=[*symmetry_planes(d), *loads], model=model).solve()
    np.testing.assert_allclose(
        u.stress(mesh.cell_centres)[:, :d, :d], [np.diag([-0.3, 0.5, -0.1][:d])] * mesh.n_cells, atol=1e-9
    )
    assert len(u.history) == 1
    assert len(u.history[0].residuals) <= 6


@pytest.mark.parametrize("cell", ["quad", "tetra"])
def test_the_tangent_of_a_follower_pressure_is_exact(cell):
    space = beam(cell, 1, 3)
    conditions = [hho.Dirichlet(0, "xmin"), hho.Pressure(lambda x: 1 + x[0], ["ymax", "xmax"], follower=True)]
    solid = hho.Solid(space, hho.NeoHookean(mu=1, lam=1), conditions=conditions)
    equations, random = solid._placed.for_solver("auto"), np.random.default_rng(0)
    rest, frozen = equations.zeros(), equations.at_rest()._replace(t=1.0)
    u = type(rest)(*(2e-4 * random.normal(size=part.shape) for part in rest))
    step, how = type(rest)(rest.cells, random.normal(size=u.faces.shape)), hho.problems.solid.equations.Linearization
    ahead, behind = (equations.evaluate(u.plus(h, step), frozen).unbalance(rest).faces for h in (1e-9, -1e-9))
    linear = (
        equations.evaluate(u, frozen, how(None, step.faces))
        .unbalance(rest)
        .plus(-1, equations.evaluate(u, frozen).unbalance(rest))
    )
    np.testing.assert_allclose(linear.faces, (ahead - behind) / 2e-9, atol=1e-7 * np.abs(linear.faces).max())


def test_an_inflated_tube_converges_at_the_rate_of_its_energy():
    def error(mesh):
        conditions = [hho.Roller(["ymin", "ymax"]), hho.Pressure(0.427493, "xmin", follower=True)]
        u = hho.Solid(hho.Space(mesh, 1), hho.NeoHookean(mu=1, lam=100), conditions=conditions).solve(2)
        assert u.is_stable
        return abs(u([[2, 0]])[0, 0] - 0.292642)

    assert rates([ring("quad", n, n, turn=0.25) for n in (6, 12)], error) > 1.8


def test_a_ring_under_follower_pressure_buckles_at_three_and_not_four():
    mesh = hho.Mesh.box((1, 12), lower=(0.99, 0), upper=(1.01, np.pi / 2)).mapped(
        lambda x: x[0] * np.array([np.cos(x[1]), np.sin(x[1])]), 3
    )
    conditions = [hho.Roller(["ymin", "ymax"]), hho.Pressure(0.02**3 / 12, "xmax", follower=True)]
    solid = hho.Solid(hho.Space(mesh, 3), hho.NeoHookean(young=1, poisson=0), conditions=conditions)
    with pytest.warns(hho.SolverWarning, match="unstable"):
        assert [u.is_stable for u in solid.steps([2.9, 3.1], max_cuts=0)] == [True, False]


def test_a_point_force_does_not_depend_on_the_numbers_of_the_cells():
    conditions = [hho.Dirichlet(0, "xmin"), hho.PointForce((1, 0.5), (1, 2))]
    mesh = hho.Mesh.box((4, 4), "triangle")
    u, v = (hho.Solid(hho.Space(own, 1), HOOKE, conditions=conditions).solve(2) for own in (mesh, shuffled(mesh, 1)))
    np.testing.assert_allclose(u(mesh.points), v(mesh.points), atol=1e-12)
    assert (*u.reaction("xmin"), u.reaction_moment("xmin")) == pytest.approx((-1, -2, -1.5))


@pytest.mark.parametrize(
    ("conditions", "options", "message"),
    [
        ([hho.Force(5, "xmax")], {}, "must be a vector"),
        ([hho.Moment(1, "xmax")], {"model": "axisymmetric"}, "no axisymmetric load"),
        ([hho.Rigid("xmax", rotation=1)], {"model": "axisymmetric"}, "only along its axis"),
        ([hho.Rigid("xmax", (0, 0, 0))], {}, "needs 2 entries"),
        ([hho.Rigid("xmax"), hho.Dirichlet(0, "xmax", component=0)], {}, "conflict"),
        ([hho.Foundation(-1, "xmax")], {}, "must not be negative"),
        ([hho.Dirichlet(0, "xmax", component=(0, 0))], {}, "component"),
        ([hho.Traction((1, 0), "corner")], {}, "a load at a point is a PointForce"),
        ([hho.Dirichlet(1, "corner")], {}, r"conflicts with another condition at \(0, 0\)"),
        ([hho.Pressure(1, "xmax", follower=True)], {"model": "plane-stress"}, "not available in plane stress"),
    ],
)
def test_bad_supports_are_refused(conditions, options, message):
    space = hho.Space(hho.Mesh.box((2, 2)).with_point_group("corner", (0, 0)), 1)
    with pytest.raises(hho.InputError, match=message):
        hho.Solid(
            space, hho.NeoHookean(mu=1, lam=1), conditions=[hho.Dirichlet(0, "ymin"), *conditions], **options
        ).solve()
