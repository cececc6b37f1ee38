"""The kernels against the literal reference, and the book's checks of an implementation."""

import numpy as np
import pytest
from hho.kernels.lanes import unpack
from scipy.linalg import block_diag

import hho
from hho.space.discretization import Batch
from tests.meshes import SHAPES
from tests.reference import Cell, Face, gram
from tests.solutions import mesh_of, rates, sines, tensor

DEGREES = [(0, 0), (0, 1), (1, 0), (1, 1), (1, 2), (2, 1), (2, 2), (3, 3), (3, 4)]


def assert_close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def sampled(groups):
    """The last cell of the first and of the last group."""
    return [(group, len(group.cells) - 1) for group in {id(g): g for g in (groups[0], groups[-1])}.values()]


def tuned_condensed(space, kappa, group):
    """What the path that assembles computes, in the order of the public matrices."""
    m = group.faces.shape[1]
    matrices = unpack(space.core.diffusion_form(kappa, 0.0).condense(Batch(group.cells, m)), len(group.cells))
    order = np.arange(matrices.shape[1]).reshape(-1, m).T.ravel()
    return matrices[:, order[:, None], order]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("degree", "cell_degree"), DEGREES)
def test_operators_equal_the_literal_ones(shape, degree, cell_degree):
    mesh, length = mesh_of(shape), ("cell", "face")[(degree + len(shape)) % 2]
    kappa = tensor(mesh.dim) if degree == cell_degree == 2 else np.eye(mesh.dim)
    space = hho.Space(mesh, degree, cell_degree, stabilization_length=length, stabilization_weight=1.5)
    for group, row in sampled(space.local_operators(kappa)):
        cell = Cell(mesh, group.cells[row], degree, cell_degree)
        potential, P = cell.change_of_basis(space, group.cells[row])
        R, A = cell.reconstruction(kappa)
        S = 1.5 * cell.stabilization(R, kappa, length)
        assert_close(potential @ group.reconstruction[row], R @ P, 1e-9)
        assert_close(group.consistency[row], P.T @ A @ P)
        assert_close(group.matrix[row], P.T @ (A + S) @ P)
        condensed = cell.condensed(P.T @ (A + S) @ P)
        assert_close(group.condensed[row], condensed)
        assert_close(tuned_condensed(space, kappa, group)[row], condensed)


@pytest.mark.parametrize(
    ("shape", "gradient"),
    [(shape, "full") for shape in SHAPES] + [(shape, "raviart-thomas") for shape in ("line", "triangle", "tetra")],
)
@pytest.mark.parametrize("degree", [0, 2])
def test_gradient_variants_equal_the_literal_ones(shape, gradient, degree):
    mesh = mesh_of(shape)
    space, kappa = hho.Space(mesh, degree, gradient=gradient), tensor(mesh.dim)
    for group, row in sampled(space.local_operators(kappa)):
        cell = Cell(mesh, group.cells[row], degree)
        _, P = cell.change_of_basis(space, group.cells[row])
        G = cell.gradient(gradient == "raviart-thomas")
        A = gram(cell.w, G @ kappa, G) + (gradient == "full") * cell.stabilization(cell.reconstruction(kappa)[0], kappa)
        assert_close(group.matrix[row], P.T @ A @ P)
        values = space.cell_basis(group.cells[row], cell.x)[:, : group.gradient.shape[2]]
        assert_close(values @ group.gradient[row], np.moveaxis(G, 2, 0) @ P, 1e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_face_bases_are_orthonormal_with_the_constant_first(shape):
    mesh = mesh_of(shape)
    space = hho.Space(mesh, 4)
    for index in range(0, mesh.n_faces, 7):
        face = Face(mesh, index, mesh.face_cells[index, 0], 4)
        values = space.face_basis(index, face.x)
        assert_close(gram(face.w, values, values), np.eye(values.shape[1]), 1e-9)
        assert_close(values[:, 0], np.full(len(values), face.w.sum() ** -0.5))


@pytest.mark.parametrize("shape", ["triangle", "nonconvex", "hexahedron", "polyhedron"])
def test_lowest_order_is_the_hybrid_finite_volume_scheme(shape):
    mesh = mesh_of(shape)
    space = hho.Space(mesh, 0)
    for group in space.local_operators():
        cell, faces = group.cells[0], group.faces[0]
        areas, normals = mesh.face_measures[faces], mesh.face_normals[faces]
        normals = normals * np.where(mesh.face_cells[faces, 0] == cell, 1, -1)[:, None]
        differences = np.hstack([-np.ones((len(faces), 1)), np.eye(len(faces))]) @ block_diag(1, np.diag(areas**-0.5))
        gradient = (normals.T * areas / mesh.cell_measures[cell]) @ differences
        offsets = mesh.face_centres[faces] - mesh.cell_centres[cell]
        residuals = offsets @ gradient - differences
        values = space.cell_basis(cell, mesh.face_centres[faces]) @ group.reconstruction[0]
        assert_close(values, np.eye(len(faces) + 1)[0] + offsets @ gradient)
        assert_close(group.stabilization[0], residuals.T * areas @ residuals / mesh.cell_diameters[cell])


def reduction_errors(space):
    """Of the projections on cells and faces, of the reconstruction, and the stabilization's seminorm."""
    domain, (cells, faces) = space._discretization, space.reduce(sines)
    potentials, penalty = np.empty((len(cells), domain.potential_size)), 0.0
    for group in space.local_operators():
        v = np.hstack([cells[group.cells], faces[group.faces].reshape(len(group.cells), -1)])
        potentials[group.cells] = np.einsum("nij,nj->ni", group.reconstruction, v)
        penalty += np.einsum("ni,nij,nj", v, group.stabilization, v)

    def distance(quadrature, basis, coefficients):
        square = 0.0
        for samples in quadrature.samples(np.arange(len(coefficients)), 2 * space.degree + 4):
            owners = samples.spread(samples.entities)
            values = (basis(owners, samples.x.T)[:, : coefficients.shape[1]] * coefficients[owners]).sum(axis=1)
            square += samples.weights.ravel() @ (values - sines(samples.x)) ** 2
        return square**0.5

    in_cells = [distance(domain.cells, space.cell_basis, coefficients) for coefficients in (cells, potentials)]
    return *in_cells, distance(domain.faces, space.face_basis, faces), penalty**0.5


@pytest.mark.parametrize(("shape", "n"), [("triangle", 8), ("nonconvex", 8), ("hexahedron", 4)])
@pytest.mark.parametrize(("degree", "cell_degree"), [(0, 0), (1, 1), (1, 2), (2, 2)])
def test_the_three_remarks_on_verifying_an_implementation(shape, n, degree, cell_degree):
    meshes = [mesh_of(shape, n), mesh_of(shape, 2 * n)]
    found = rates(meshes, lambda mesh: reduction_errors(hho.Space(mesh, degree, cell_degree)))
    np.testing.assert_allclose(found, [cell_degree + 1, degree + 2, degree + 0.5, degree + 1], atol=0.25)
