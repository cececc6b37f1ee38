"""Linear elasticity: the local matrix, exactness, rates, supports and results."""

import meshio
import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import hho
from tests.meshes import SHAPES, blocks_of, cells_of, shuffled, transformed
from tests.reference import ElasticCell
from tests.solids import PolynomialField, Vortex, body_force, hooke, symmetry_planes
from tests.solutions import mesh_of, rates

SOLID_SHAPES = [shape for shape in SHAPES if shape != "line"]
RUBBER = hho.LinearElastic(mu=1.5, lam=4.0)


@pytest.mark.parametrize("shape", ["triangle", "nonconvex", "polygon", "tetra", "hexahedron", "polyhedron"])
@pytest.mark.parametrize(
    ("degree", "cell_degree", "gradient", "lam"),
    [
        (1, 1, "potential", -0.5),
        (2, 2, "potential", 4),
        (2, 2, "full", 4),
        (1, 2, "full", 4),
        (2, 3, "potential", 4),
        (2, 1, "full", 4),
    ],
)
@pytest.mark.parametrize("weight", [1.5, None])
def test_the_matrix_of_one_cell_is_the_literal_one(shape, degree, cell_degree, gradient, lam, weight):
    mesh = hho.Mesh(mesh_of(shape).points, blocks_of(cells_of(mesh_of(shape))[:1]))
    space, d = hho.Space(mesh, degree, cell_degree, gradient, stabilization_weight=weight), mesh.dim
    system, cell = (
        hho.Solid(space, hho.LinearElastic(mu=1.5, lam=lam)).assemble(),
        ElasticCell(mesh, 0, degree, cell_degree),
    )
    P = np.kron(np.eye(d), cell.change_of_basis(space, 0)[1])
    A, unknowns = P.T @ cell.matrix(1.5, lam, gradient, weight) @ P, np.arange(d * cell.size).reshape(d, -1)
    inside, faces = (
        unknowns[:, : cell.nc].ravel(),
        unknowns[:, cell.nc :].reshape(d, -1, cell.nf).swapaxes(0, 1).ravel(),
    )
    expected = A[np.ix_(faces, faces)] - A[np.ix_(faces, inside)] @ np.linalg.solve(
        A[np.ix_(inside, inside)], A[np.ix_(inside, faces)]
    )
    np.testing.assert_array_equal(system.faces[:: d * cell.nf], [face.index for face in cell.faces])
    np.testing.assert_allclose(system.matrix.toarray(), expected, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize("shape", SOLID_SHAPES)
@pytest.mark.parametrize("gradient", ["potential", "full"])
@pytest.mark.parametrize(("degree", "cell_degree"), [(1, 1), (1, 2), (2, 2), (3, 2)])
def test_polynomials_are_reproduced_with_all_results(shape, gradient, degree, cell_degree):
    mesh = mesh_of(shape)
    exact = PolynomialField(mesh.dim, degree + 1)

    def stress(x):
        return hooke(exact.gradient(x), 1.5, 4.0)

    conditions = [
        hho.Dirichlet(exact),
        hho.Traction(lambda x: stress(x)[:, 0], on="xmax"),
        hho.Dirichlet(lambda x: exact(x)[1], on="xmax", component=1),
    ]
    u = hho.Solid(hho.Space(mesh, degree, cell_degree, gradient), RUBBER, body_force(stress), conditions).solve()
    points = np.random.default_rng(0).random((20, mesh.dim))
    assert u.error(exact) < 1e-10
    assert u.cell_error(exact) < 1e-10
    np.testing.assert_allclose(u.gradient(points), np.moveaxis(exact.gradient(points.T), 2, 0), atol=1e-9)
    np.testing.assert_allclose(u.stress(points), np.moveaxis(stress(points.T), 2, 0), atol=1e-8)
    np.testing.assert_allclose(u.strain(points), np.moveaxis(hooke(exact.gradient(points.T), 0.5, 0), 2, 0), atol=1e-9)
    at = u.quadrature
    np.testing.assert_allclose(at.stress[:, : mesh.dim, : mesh.dim], np.moveaxis(stress(at.points.T), 2, 0), atol=1e-8)
    assert at.weights.min() > 0
    np.testing.assert_allclose(np.bincount(at.cells, at.weights), mesh.cell_measures)
    assert u.energy == pytest.approx(
        at.weights @ (stress(at.points.T) * exact.gradient(at.points.T)).sum(axis=(0, 1)) / 2
    )


def vortex_errors(mesh, degree, lam, **options):
    exact, space = Vortex(lam), hho.Space(mesh, degree, **options)
    u = hho.Solid(space, hho.LinearElastic(mu=1, lam=lam), body_force(exact.stress), [hho.Dirichlet(exact)]).solve()
    return u.error(exact), u.gradient_error(exact.gradient)


@pytest.mark.parametrize(("shape", "n"), [("polygon", 8), ("nonconvex", 6), ("polyhedron", 2), ("tetra", 3)])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("gradient", ["potential", "full"])
def test_rates(shape, n, degree, gradient):
    found = rates(
        [mesh_of(shape, n), mesh_of(shape, 2 * n)], lambda mesh: vortex_errors(mesh, degree, 2.0, gradient=gradient)
    )
    assert (found > np.array([degree + 2, degree + 1]) - 0.3).all()


@pytest.mark.parametrize("shape", ["triangle", "polygon", "tetra"])
@pytest.mark.parametrize("options", [{}, {"gradient": "full"}, {"cell_degree": 2}])
def test_no_locking(shape, options):
    errors = np.array([vortex_errors(mesh_of(shape, 4), 1, lam, **options) for lam in (1e2, 1e4, 1e6)])
    np.testing.assert_allclose(errors / errors[0], 1, atol=0.05)


@pytest.mark.parametrize("shape", ["polygon", "mixed3d"])
@pytest.mark.parametrize("solver", ["auto", "cg", "scipy"])
def test_rollers_and_pressure_on_a_turned_body(shape, solver):
    d = mesh_of(shape).dim
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(d, d)))[0]
    mesh, material = (
        transformed(mesh_of(shape, 3), lambda points: points @ turn.T),
        hho.LinearElastic(young=10, poisson=0.25),
    )
    conditions = [hho.Roller(["xmin", "zmin"][: d - 1]), hho.Roller("ymin", -0.5), hho.Pressure(2.0, on="xmax")]
    u = hho.Solid(hho.Space(mesh, 1), material, conditions=conditions).solve(solver=solver)
    strain = [-0.2, 0.05, 0.05] if d == 3 else [-0.2 * (1 - 0.25**2), 0.05 * 1.25]
    assert u.error(lambda x: turn * strain @ turn.T @ x + 0.5 * turn[:, 1:2]) < 1e-10
    np.testing.assert_allclose(u.reaction("xmin"), 2 * turn[:, 0], atol=1e-9)


@pytest.mark.parametrize("shape", ["hanging", "warped"])
@pytest.mark.parametrize(
    "material", [RUBBER, hho.NeoHookean(mu=1.5, lam=4), hho.VonMises(mu=1.5, lam=4, yield_stress=0.1, hardening=1)]
)
def test_tractions_and_reactions_balance_the_loads(shape, material):
    mesh = mesh_of(shape)
    weight = np.array([0.02, -0.05, 0.01][: mesh.dim])
    conditions = [hho.Dirichlet(0, on="xmin"), hho.Traction(weight, on="ymax"), hho.Pressure(0.03, on="ymax")]
    u = hho.Solid(hho.Space(mesh, 2), material, weight, conditions).solve(steps=2)
    np.testing.assert_allclose(u.reaction("xmin"), -2 * weight + 0.03 * np.eye(mesh.dim)[1], atol=1e-12)
    np.testing.assert_allclose(u.traction_coefficients()[mesh.face_cells[:, 1] >= 0].sum(axis=1), 0, atol=1e-11)
    for axis, forces in enumerate(u.tractions().reshape(-1, mesh.dim).T):
        np.testing.assert_allclose(
            np.bincount(mesh.face_cells.ravel() + 1, forces)[1:], -weight[axis] * mesh.cell_measures, atol=1e-12
        )


@pytest.mark.parametrize("second", [hho.LinearElastic(mu=3, lam=1), hho.VonMises(mu=3, lam=1, yield_stress=100)])
def test_two_materials_in_series(second):
    mesh = hho.Mesh.box((4, 3)).with_region("a", lambda x: x[0] < 0.5).with_region("b", lambda x: x[0] > 0.5)
    conditions = [hho.Dirichlet(0, component=1), hho.Dirichlet(0, on="xmin"), hho.Traction((1, 0), on="xmax")]
    u = hho.Solid(hho.Space(mesh, 1), {"a": RUBBER, "b": second}, conditions=conditions).solve()
    np.testing.assert_allclose(u([[1, 0.3]]), [[0.5 / 7 + 0.5 / 7, 0]], atol=1e-12)
    np.testing.assert_allclose(
        u.stress([[0.2, 0.3], [0.8, 0.3]], full=True),
        [np.diag([1, 4 / 7, 4 / 7]), np.diag([1, 1 / 7, 1 / 7])],
        atol=1e-12,
    )


def test_loads_follow_the_time_unless_they_take_it():
    conditions = [
        *symmetry_planes(2),
        hho.Dirichlet(0.1, on="xmax", component=0),
        hho.Pressure(lambda x, t: t**2, on="ymax"),
    ]
    states = list(hho.Solid(hho.Space(mesh_of("quad"), 1), RUBBER, conditions=conditions).steps([0.5, 2.0, -1.0]))
    assert [u.t for u in states] == [0.5, 2.0, -1.0]
    for u in states:
        assert u([[1, 1]])[0, 0] == pytest.approx(0.1 * u.t)
        assert u.reaction("ymin")[1] == pytest.approx(u.t**2)


def cantilever(mesh, material=RUBBER, degree=1):
    return hho.Solid(hho.Space(mesh, degree), material, -np.eye(mesh.dim)[1], [hho.Dirichlet(0, on="xmin")])


def test_the_assembled_system_is_the_one_that_is_solved():
    solid = cantilever(mesh_of("polygon", 3))
    system = solid.assemble()
    np.testing.assert_allclose(
        spsolve(system.matrix, system.rhs), solid.solve().face_values[system.faces[::4]].ravel(), atol=1e-12
    )


@pytest.mark.parametrize("shape", ["nonconvex", "mixed3d"])
def test_numbering_does_not_matter(shape):
    mesh, material = mesh_of(shape), hho.NeoHookean(mu=10, lam=20)
    first, second = (cantilever(each, material).solve()(mesh.cell_centres) for each in (mesh, shuffled(mesh, 0)))
    np.testing.assert_allclose(first, second, atol=1e-11)


@pytest.mark.parametrize(("shape", "sizes"), [("tetra", (4, 10)), ("hexahedron", (5, 14)), ("polygon", (12, 64))])
def test_iterations_hardly_grow_with_the_mesh(shape, sizes):
    steel = hho.LinearElastic(young=1, poisson=0.3)
    coarse, fine = (cantilever(mesh_of(shape, n), steel).solve(solver="cg").statistics.iterations for n in sizes)
    assert fine <= min(1.5 * coarse, 100)


def test_results_go_to_paraview(tmp_path):
    conditions = [*symmetry_planes(2), hho.Traction((3, 0), on="xmax")]
    material = hho.VonMises(young=100, poisson=0.3, yield_stress=1, hardening=20)
    u = hho.Solid(hho.Space(mesh_of("quad"), 1), material, conditions=conditions).solve(steps=2)
    for at in ("cells", "quadrature"):
        u.write(tmp_path / "u.vtu", at=at)
        file = meshio.read(tmp_path / "u.vtu")
        np.testing.assert_allclose(file.point_data["u"][:, :2], u(file.points[:, :2]), atol=1e-12)
        np.testing.assert_allclose(file.point_data["stress"][:, 0], 3)
        np.testing.assert_allclose(file.point_data["von_mises"], 1 + 20 * file.point_data["plastic_strain"])
    u.write(tmp_path / "u.vtu", at="boundary")
    file = meshio.read(tmp_path / "u.vtu")
    np.testing.assert_allclose(file.point_data["force"][file.points[:, 0] == 0].sum(axis=0), [-3, 0, 0], atol=1e-10)
    assert u.plot(field="von_mises", scale=2).get_xlim()[1] > 1 + u([[1, 0]])[0, 0]


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ([], "free to translate"),
        (symmetry_planes(3)[:2], r"free to translate along \(0, 0, 1\)"),
        (
            [
                hho.Dirichlet(0, on="zmin", component=2),
                hho.Dirichlet(0, on="xmin", component=1),
                hho.Dirichlet(0, on="ymin", component=0),
            ],
            r"rotate about an axis along \(0, 0, 1\)",
        ),
        ([hho.Dirichlet(0, on="xmin"), hho.Pressure(1, on="xmin")], "conflict"),
        ([hho.Dirichlet(0, on="xmin"), hho.Dirichlet(1, on="xmin", component=2)], "conflict"),
        ([hho.Dirichlet(0, on="xmin", component=1), hho.Roller("xmin")], "conflict"),
        ([hho.Dirichlet(0, on="xmin", component=3)], "from 0 to 2"),
        ([hho.Dirichlet((0, 0), on="xmin")], r"shape \(3,\)"),
        ([hho.Dirichlet(lambda x: x[0], on="xmin")], "returned shape"),
        ([hho.Neumann(0)], "takes the conditions"),
    ],
)
def test_bad_conditions(conditions, message):
    with pytest.raises(hho.InputError, match=message):
        hho.Solid(hho.Space(mesh_of("tetra"), 1), RUBBER, conditions=conditions).solve()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hho.Solid(hho.Space(mesh_of("quad"), 0), RUBBER), "degree >= 1"),
        (lambda: hho.Solid(hho.Space(mesh_of("quad"), 1), "steel"), "a material must be"),
        (
            lambda: hho.Solid(hho.Space(mesh_of("quad"), 1, gradient="potential"), hho.NeoHookean(mu=1, lam=1)),
            "LinearElastic only",
        ),
        (lambda: cantilever(mesh_of("quad")).solve(steps=0), "positive integer"),
        (lambda: cantilever(mesh_of("quad")).steps([0.5, np.nan]), "finite"),
        (lambda: hho.LinearElastic(young=1, poisson=0.5), "poisson"),
        (lambda: hho.LinearElastic(young=-1, poisson=0.3), "young"),
        (lambda: hho.LinearElastic(young=1, mu=1), "either"),
        (lambda: hho.NeoHookean(mu=1, lam=-1), "bulk modulus"),
        (lambda: hho.NeoHookean(mu=np.nan, lam=1), "finite"),
        (lambda: hho.VonMises(mu=1, lam=1, yield_stress=0), "yield_stress"),
        (lambda: hho.VonMises(mu=1, lam=1, yield_stress=1, hardening=-1), "softening"),
        (lambda: hho.VonMises(mu=1, lam=1, yield_stress=1, saturation_rate=2), "needs a saturation_stress"),
    ],
)
def test_impossible_data(make, message):
    with pytest.raises(hho.InputError, match=message):
        make()


@pytest.mark.parametrize("law", [hho.LinearElastic, hho.NeoHookean])
def test_cells_of_degree_0_have_the_right_forces(law):
    def sag(cell_degree):
        space = hho.Space(hho.Mesh.box((8, 4), upper=(2, 1)), 1, cell_degree=cell_degree)
        return hho.Solid(space, law(young=100, poisson=0.3), (0, 1), [hho.Dirichlet(0, "xmin")]).solve()

    assert sag(0).reaction("xmin") == pytest.approx([0, -2], abs=1e-9)
    assert sag(0).energy == pytest.approx(sag(1).energy, rel=0.01)
