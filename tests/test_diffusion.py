"""Coefficients, conditions and fluxes of the diffusion problem."""

import numpy as np
import pytest

import hho
from tests.meshes import SHAPES
from tests.solutions import Polynomial, mesh_of, patch_error, rates, sines, sines_gradient, sines_source, tensor

SOME_SHAPES = ["line", "polygon", "nonconvex", "tetra", "warped", "polyhedron"]


def halves(mesh):
    return mesh.with_region("left", lambda x: x[0] < 0.5).with_region("right", lambda x: x[0] > 0.5)


def solution_rates(meshes, problem_on, exact, gradient):
    def errors(mesh):
        u = problem_on(mesh).solve()
        return u.error(exact), u.gradient_error(gradient)

    return rates(meshes, errors)


@pytest.mark.parametrize("shape", SOME_SHAPES)
@pytest.mark.parametrize("gradient", ["potential", "full"])
def test_a_constant_function_is_the_same_as_a_constant(shape, gradient):
    mesh = mesh_of(shape)
    space, kappa = hho.Space(mesh, 2, gradient=gradient), tensor(mesh.dim)
    by_cell = np.broadcast_to(kappa, (mesh.n_cells, *kappa.shape))
    first, *others = (
        hho.Diffusion(space, sines, value, [hho.Dirichlet(0)]).solve().face_values
        for value in (kappa, lambda x: kappa[:, :, None] + 0 * x[0], lambda x: kappa.tolist(), by_cell)
    )
    np.testing.assert_allclose(others, [first] * 3, atol=1e-12)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
@pytest.mark.parametrize("solver", ["auto", "cg"])
def test_two_materials_in_series(cell, solver):
    mesh = halves(hho.Mesh.box(4, cell))
    conditions = [hho.Dirichlet(0, on="xmin"), hho.Dirichlet(1, on="xmax")]
    u = hho.Diffusion(hho.Space(mesh, 1), conductivity={"left": 1, "right": 1e6}, conditions=conditions).solve(solver)
    flux = 1 / (0.5 + 0.5e-6)
    assert u.error({"left": lambda x: flux * x[0], "right": lambda x: 1 - flux * (1 - x[0]) / 1e6}) < 1e-9
    assert u.reaction("xmin") == pytest.approx(-flux, rel=1e-8)


@pytest.mark.parametrize("degree", range(4))
def test_rates_under_contrast(degree):
    kappa = {"left": 1.0, "right": 1e6}

    def smooth(x):
        return sines(2 * x)

    exact = {side: lambda x, c=c: smooth(x) / c for side, c in kappa.items()}
    gradient = {side: lambda x, c=c: 2 * np.array(sines_gradient(2 * x)) / c for side, c in kappa.items()}
    found = solution_rates(
        [halves(mesh_of("hanging", n)) for n in (8, 16)],
        lambda mesh: hho.Diffusion(
            hho.Space(mesh, degree), lambda x: 4 * sines_source(2 * x), kappa, [hho.Dirichlet(0)]
        ),
        exact,
        gradient,
    )
    assert (found > np.array([degree + 2, degree + 1]) - 0.2).all()


@pytest.mark.parametrize("shape", ["triangle", "polygon"])
@pytest.mark.parametrize("degree", range(4))
def test_rates_under_anisotropy(shape, degree):
    kappa = tensor(2, 1e3)

    def source(x):
        return np.pi**2 * (np.trace(kappa) * sines(x) - 2 * kappa[0, 1] * np.cos(np.pi * x).prod(axis=0))

    found = solution_rates(
        [mesh_of(shape, n) for n in (16, 32)],
        lambda mesh: hho.Diffusion(hho.Space(mesh, degree), source, kappa, [hho.Dirichlet(0)]),
        sines,
        sines_gradient,
    )
    assert (found > np.array([degree + 2, degree + 1]) - 0.3).all()


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ("polygon", {}),
        ("quad", {"cell_degree": 3}),
        ("polygon", {"gradient": "full"}),
        ("triangle", {"gradient": "raviart-thomas"}),
    ],
)
def test_rates_with_a_varying_tensor_and_reaction(shape, options):
    def kappa(x):
        return [[2 + x[1] ** 2, x[0] * x[1]], [x[0] * x[1], np.exp(x[0])]]

    def flux(x):
        return np.einsum("abn,bn->an", np.array(kappa(x)), np.array(sines_gradient(x)))

    def source(x):  # complex steps differentiate to round-off
        return (1 + x[0]) * sines(x) - sum(flux(x + 1e-30j * np.eye(2)[a, :, None])[a].imag for a in range(2)) / 1e-30

    found = solution_rates(
        [mesh_of(shape, n) for n in (8, 16)],
        lambda mesh: hho.Diffusion(
            hho.Space(mesh, 2, **options), source, kappa, [hho.Dirichlet(0)], reaction=lambda x: 1 + x[0]
        ),
        sines,
        sines_gradient,
    )
    assert (found > np.array([4, 3]) - 0.2).all()


@pytest.mark.parametrize("shape", ["line", "triangle", "tetra"])
@pytest.mark.parametrize("degree", range(5))
def test_raviart_thomas_reproduces_polynomials(shape, degree):
    mesh = mesh_of(shape)
    assert patch_error(hho.Space(mesh, degree, gradient="raviart-thomas"), conductivity=tensor(mesh.dim)) < 1e-9


@pytest.mark.parametrize("shape", SOME_SHAPES)
@pytest.mark.parametrize("cell_degree", [1, 2, 3])
def test_reaction_and_robin_reproduce_polynomials(shape, cell_degree):
    mesh = mesh_of(shape)
    exact = Polynomial(mesh.dim, 3)
    conditions = [
        hho.Robin(2.5, lambda x, a=axis, s=sign: s * exact.gradient(x)[a] + 2.5 * exact(x), on="xyz"[axis] + end)
        for axis in range(mesh.dim)
        for end, sign in (("min", -1), ("max", 1))
    ]
    for reaction in (0.0, 7.0):
        source = lambda x, c=reaction: exact.source()(x) + c * exact(x)  # noqa: E731
        u = hho.Diffusion(hho.Space(mesh, 2, cell_degree), source, conditions=conditions, reaction=reaction).solve()
        assert u.error(exact) < 1e-10


def test_a_varying_robin_coefficient():
    exact = Polynomial(3, 2)
    robin = hho.Robin(lambda x: 1 + x[1], lambda x: exact.gradient(x)[0] + (1 + x[1]) * exact(x), on="xmax")
    space = hho.Space(mesh_of("polyhedron"), 2)
    assert hho.Diffusion(space, exact.source(), conditions=[hho.Dirichlet(exact), robin]).solve().error(exact) < 1e-11


@pytest.mark.parametrize("solver", ["auto", "cg", "scipy"])
@pytest.mark.parametrize("shape", ["line", "triangle", "polygon", "tetra"])
def test_pure_neumann_gives_zero_mean(shape, solver):
    space = hho.Space(mesh_of(shape, 3), 1)
    u = hho.Diffusion(space, -2.0, conditions=[hho.Neumann(2.0, on="xmax")]).solve(solver)
    assert u.error(lambda x: x[0] ** 2 - 1 / 3) < 1e-10


@pytest.mark.parametrize("source", [lambda x: np.cos(3 * np.pi * x[0]), lambda x: np.where(x[0] < 0.3, 0.7, -0.3)])
def test_quadrature_error_is_not_taken_for_imbalance(source):
    u = hho.Diffusion(hho.Space(mesh_of("polygon", 3), 0), source).solve()
    assert u.error(1) ** 2 - u.error(0) ** 2 == pytest.approx(1)  # zero mean
    assert abs(u.reaction()) < 1e-12


@pytest.mark.parametrize("source", [1.0, lambda x: np.cos(np.pi * x[0]) + 1e-4])
def test_unbalanced_data_are_refused(source):
    with pytest.raises(hho.InputError, match="unbalanced"):
        hho.Diffusion(hho.Space(mesh_of("polygon", 4), 1), source).solve()


def test_each_separate_body_is_held_or_balanced():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
    mesh = hho.Mesh(
        np.vstack([square, np.add(square, (2, 0))]), [("triangle", [[0, 1, 2], [0, 2, 3], [4, 5, 6], [4, 6, 7]])]
    )
    problem = hho.Diffusion(hho.Space(mesh, 1), conditions=[hho.Dirichlet(3, on=lambda x: x[0] < 0.1)])
    with pytest.warns(hho.SolverWarning, match=r"separate body at \(2\."):
        np.testing.assert_allclose(problem.solve()([[0.5, 0.5], [2.5, 0.5]]), [3, 0], atol=1e-12)
    with pytest.raises(hho.InputError, match=r"separate body at \(2\."):
        problem.replace(source=1.0).solve()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("options", [{}, {"cell_degree": 2, "gradient": "full"}])
def test_fluxes_are_opposite_and_in_balance(shape, options):
    mesh = mesh_of(shape, 3)
    conditions = [hho.Dirichlet(sines), hho.Neumann(2.0, on="xmax")]
    u = hho.Diffusion(hho.Space(mesh, 1, **options), lambda x: 1 + x[0], tensor(mesh.dim), conditions).solve()
    inside = mesh.face_cells[:, 1] >= 0
    np.testing.assert_allclose(u.flux_coefficients()[inside].sum(axis=1), 0, atol=1e-11)
    outflow = np.bincount(mesh.face_cells.ravel() + 1, u.fluxes().ravel())
    np.testing.assert_allclose(outflow, [0, *(mesh.cell_measures * (1 + mesh.cell_centres[:, 0]))], atol=1e-11)
    assert u.reaction("xmax") == pytest.approx(2, abs=1e-11)
    assert u.reaction() == pytest.approx(-1.5, abs=1e-11)


@pytest.mark.parametrize("shape", SOME_SHAPES)
def test_fluxes_of_a_polynomial_are_exact(shape):
    mesh = mesh_of(shape)
    space, exact, kappa = hho.Space(mesh, 2), Polynomial(mesh.dim, 3), tensor(mesh.dim)
    u = hho.Diffusion(space, exact.source(kappa), kappa, [hho.Dirichlet(exact)]).solve()
    values = (space.face_basis(np.arange(mesh.n_faces), mesh.face_centres) * u.flux_coefficients()[:, 0]).sum(axis=1)
    expected = -(mesh.face_normals @ kappa * exact.gradient(mesh.face_centres.T).T).sum(axis=1)
    np.testing.assert_allclose(values, expected, atol=1e-9)


def test_a_condition_inside_the_mesh():
    grid = hho.Mesh.box(4, "line")
    middle = grid.core.topology.face_vertices.row(int(np.abs(grid.face_centres[:, 0] - 0.5).argmin()))
    cells = grid.core.topology.cell_vertices.values.reshape(-1, 2)
    space = hho.Space(hho.Mesh(grid.points, [("line", cells)], face_groups={"middle": [middle]}), 1)
    for condition in (hho.Dirichlet(1, on="middle"), hho.Neumann(4, on="middle")):
        u = hho.Diffusion(space, conditions=[hho.Dirichlet(0), condition]).solve()
        assert u.error(lambda x: 1 - 2 * np.abs(x[0] - 0.5)) < 1e-13
        assert u.reaction("middle") == pytest.approx(4)
    with pytest.raises(hho.InputError, match="inside the mesh"):
        hho.Diffusion(space, 1, conditions=[hho.Dirichlet(0)]).solve().reaction("middle")


def test_one_solution_may_be_the_data_of_another():
    space = hho.Space(mesh_of("triangle", 64), 1)
    first = hho.Diffusion(space, conditions=[hho.Dirichlet(lambda x: x[0])]).solve()
    second = hho.Diffusion(space, lambda x: first(x.T), conditions=[hho.Dirichlet(0)]).solve()
    assert second.reaction() == pytest.approx(-0.5)


def test_a_function_may_change_its_argument():
    def source(x):
        x -= 0.5
        return x[0] ** 2

    u = hho.Diffusion(hho.Space(mesh_of("quad"), 1), source, conditions=[hho.Dirichlet(0)]).solve()
    assert u.reaction() == pytest.approx(-1 / 12)
