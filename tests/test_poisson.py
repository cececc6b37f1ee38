"""Exactness, rates and invariance of the Poisson solver."""

import json

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import hho
from hho.space.space import MAX_DEGREE
from tests.meshes import SHAPES, shuffled, transformed
from tests.solutions import Polynomial, mesh_of, patch_error, sine_rates, sines, sines_problem, tensor


def turned(points):
    dim = points.shape[1]
    return points @ np.linalg.qr(np.random.default_rng(5).normal(size=(dim, dim)))[0]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", range(7))
def test_polynomials_are_reproduced(shape, degree):
    for cell_degree in range(max(degree - 1, 0), degree + 2):
        assert patch_error(hho.Space(mesh_of(shape), degree, cell_degree)) < 1e-9


@pytest.mark.parametrize("shape", ["line", "triangle", "nonconvex", "tetra", "hexahedron", "pyramid"])
def test_polynomials_are_reproduced_at_the_highest_degree(shape):
    assert patch_error(hho.Space(mesh_of(shape, 1 if shape == "pyramid" else 2), MAX_DEGREE)) < 1e-9


DISTORTIONS = {
    "flattened": lambda points: turned(points * [1e-3, 1, 1][: points.shape[1]]),
    "needles": lambda points: turned(points * [1, 1e-3, 1e-3][: points.shape[1]]),
    "tiny": lambda points: 2e-7 * points,
    "far": lambda points: turned(points) + 1e5,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("distortion", DISTORTIONS)
def test_polynomials_are_reproduced_on_hard_geometry(shape, distortion):
    mesh = transformed(mesh_of(shape), DISTORTIONS[distortion])
    for options in ({}, {"cell_degree": 5}, {"stabilization_length": "face"}):
        assert patch_error(hho.Space(mesh, 4, **options)) < 1e-7


@given(st.sampled_from(list(SHAPES)), st.integers(0, 3), st.integers(0, 1000), st.sampled_from(["potential", "full"]))
def test_polynomials_are_reproduced_on_affine_images(shape, degree, seed, gradient):
    dim = mesh_of(shape).dim
    matrix = np.eye(dim) + np.random.default_rng(seed).uniform(-0.3, 0.3, (dim, dim))
    space = hho.Space(transformed(mesh_of(shape), lambda points: points @ matrix), degree, gradient=gradient)
    assert patch_error(space, conductivity=tensor(dim)) < 1e-9


@pytest.mark.parametrize("shape", SHAPES)
def test_neumann_data_and_point_values(shape):
    mesh = mesh_of(shape, 3)
    exact = Polynomial(mesh.dim, 3)
    conditions = [hho.Dirichlet(exact), hho.Neumann(lambda x: -exact.gradient(x)[0], on="xmin")]
    u = hho.Diffusion(hho.Space(mesh, 2), exact.source(), conditions=conditions).solve()
    points = np.vstack([np.random.default_rng(0).random((200, mesh.dim)), mesh.face_centres])
    np.testing.assert_allclose(u(points), exact(points.T), atol=1e-10)
    np.testing.assert_allclose(u.gradient(points), exact.gradient(points.T).T, atol=1e-9)
    assert u.cell_error(exact) < 1e-11


def test_errors_are_l2_norms():
    space = hho.Space(hho.Mesh.box((3, 2), upper=(2, 1)), 1)
    u = hho.Diffusion(space, conditions=[hho.Dirichlet(lambda x: x[0])]).solve()
    assert u.error(0) == pytest.approx((8 / 3) ** 0.5)
    assert u.cell_error(1) == pytest.approx((2 / 3) ** 0.5)
    assert u.gradient_error((0, 1)) == pytest.approx(2)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", range(4))
def test_rates_on_generated_meshes(shape, degree):
    sizes = (8, 16) if mesh_of(shape).dim < 3 else (3, 6) if degree > 1 else (4, 8)
    assert (sine_rates([mesh_of(shape, n) for n in sizes], degree) > np.array([degree + 2, degree + 1]) - 0.3).all()


@pytest.mark.parametrize(
    ("shape", "degree", "options"),
    [
        ("polygon", 1, {"cell_degree": 2}),
        ("polygon", 2, {"cell_degree": 1}),
        ("polygon", 2, {"gradient": "full"}),
        ("polygon", 1, {"stabilization_length": "face"}),
        ("triangle", 0, {"gradient": "raviart-thomas"}),
        ("triangle", 2, {"gradient": "raviart-thomas"}),
        ("tetra", 1, {"gradient": "raviart-thomas"}),
        ("quad", 5, {}),
    ],
)
def test_rates_of_the_variants(shape, degree, options):
    meshes = [mesh_of(shape, n) for n in ((4, 8) if shape == "tetra" or degree > 3 else (8, 16))]
    assert (sine_rates(meshes, degree, **options) > np.array([degree + 2, degree + 1]) - 0.3).all()


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize(
    ("files", "slack"),
    [
        (("hexa1_2.typ2", "hexa1_3.typ2"), 0.2),
        (("voro-4.ele", "voro-8.ele"), 0.3),
    ],
)
def test_rates_on_benchmark_families(corpus, files, slack, degree):
    found = sine_rates([hho.Mesh.read(corpus / name) for name in files], degree)
    assert (found > np.array([degree + 2, degree + 1]) - slack).all()


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.long
def test_rates_on_kershaw_meshes(corpus, degree):
    """The L2 rate is reached only past the finest mesh of the family, so that one is refined."""
    meshes = [hho.Mesh.read(corpus / name) for name in ("mesh4_1_2.typ2", "mesh4_1_3.typ2")]
    assert sine_rates(meshes, degree)[1] > degree + 0.8
    for _ in range(2):
        meshes.append(meshes[-1].refined(np.arange(meshes[-1].n_cells)))
    assert (sine_rates(meshes[2:], degree) > np.array([degree + 2, degree + 1]) - 0.2).all()


def test_every_corpus_mesh_passes_a_patch_test(corpus):
    for entry in json.loads((corpus / "manifest.json").read_text())["meshes"]:
        mesh = hho.Mesh.read(corpus / entry["file"], curved=False)
        assert patch_error(hho.Space(mesh, 2)) < 1e-9, entry["file"]


@pytest.mark.parametrize("shape", ["hexahedron", "polyhedron"])
def test_single_precision_coordinates_cost_no_more_than_their_precision(shape):
    mesh = transformed(mesh_of(shape, 3), lambda points: turned(points).astype(np.float32))
    assert patch_error(hho.Space(mesh, 2)) < 1e-6


@pytest.mark.parametrize("degree", range(4))
def test_in_one_dimension_the_face_system_is_that_of_linear_elements(degree):
    x = np.array([0, 0.1, 0.35, 0.5, 0.9, 1])
    mesh, h = hho.Mesh(x[:, None], [("line", np.column_stack([np.arange(5), np.arange(1, 6)]))]), np.diff(x)
    problem = hho.Diffusion(hho.Space(mesh, degree), lambda x: 6 * x[0], conditions=[hho.Dirichlet(0)])
    system, u = problem.assemble(), problem.solve()
    order = np.argsort(mesh.face_centres[system.faces, 0])
    stiffness = np.diag(1 / h[:-1] + 1 / h[1:]) - np.diag(1 / h[1:-1], 1) - np.diag(1 / h[1:-1], -1)
    np.testing.assert_allclose(system.matrix.toarray()[order][:, order], stiffness, atol=1e-11)
    nodal, means = u.face_values[np.argsort(mesh.face_centres[:, 0]), 0], 3 * (x[:-1] + x[1:])
    if degree == 0:
        np.testing.assert_allclose(system.rhs[order], ((h * means)[:-1] + (h * means)[1:]) / 2)
        np.testing.assert_allclose(u.cell_values[:, 0], h**2 * means / 2 + (nodal[:-1] + nodal[1:]) / 2)
    else:
        np.testing.assert_allclose(nodal, x - x**3, atol=1e-13)
        np.testing.assert_allclose(u(x), nodal, atol=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
def test_numbering_and_orientation_do_not_matter(shape):
    mesh = mesh_of(shape)
    points = np.random.default_rng(1).random((50, mesh.dim))
    conditions = [hho.Dirichlet(lambda x: np.exp(x[0])), hho.Neumann(lambda x: np.cos(3 * x[-1]), on="xmax")]
    first, *others = (
        hho.Diffusion(hho.Space(each, 2), lambda x: np.cos(7 * x.sum(axis=0)), conditions=conditions).solve()(points)
        for each in (mesh, shuffled(mesh, 1), shuffled(mesh, 2))
    )
    np.testing.assert_allclose(others, [first, first], atol=1e-11)


@pytest.mark.parametrize("shape", ["tetra", "warped"])
def test_the_thread_count_does_not_change_a_bit(shape):
    most, results = numba.config.NUMBA_NUM_THREADS, []
    for threads in (1, most):
        numba.set_num_threads(threads)
        problem = sines_problem(hho.Space(mesh_of(shape, 8), 2))
        system = problem.assemble()
        results.append((system.matrix.data, system.rhs, problem.solve("cg").face_values))
    for one, many in zip(*results, strict=True):
        np.testing.assert_array_equal(one, many)


@pytest.mark.parametrize("shape", ["hanging", "warped", "polyhedron"])
def test_the_system_is_the_sum_of_the_condensed_matrices(shape):
    mesh = mesh_of(shape)
    space = hho.Space(mesh, 1)
    problem = hho.Diffusion(space, sines, conditions=[hho.Dirichlet(lambda x: x[1], on="xmin")])
    system, nf = problem.assemble(), mesh.dim
    whole = np.zeros((mesh.n_faces * nf,) * 2)
    for group in space.local_operators():
        dofs = (group.faces[:, :, None] * nf + np.arange(nf)).reshape(len(group.cells), -1)
        np.add.at(whole, (dofs[:, :, None], dofs[:, None]), group.condensed)
    free = system.faces * nf + np.arange(len(system.faces)) % nf
    assert set(system.faces) == set(range(mesh.n_faces)) - set(mesh.face_groups["xmin"])
    np.testing.assert_allclose(system.matrix.toarray(), whole[free][:, free], atol=1e-11 * np.abs(whole).max())
    expected = spsolve(system.matrix, system.rhs)
    system.matrix.data[:] = 0  # the caller's own copy
    u = problem.solve()
    assert u.n_dofs == len(free)
    np.testing.assert_allclose(u.face_values.ravel()[free], expected, atol=1e-11)


def test_a_single_cell_has_no_system_to_solve():
    space = hho.Space(hho.Mesh.box((1, 1)), 2)
    assert patch_error(space) < 1e-12
    assert sines_problem(space).assemble().matrix.shape == (0, 0)
