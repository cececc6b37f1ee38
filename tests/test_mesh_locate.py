"""Point location."""

import numpy as np
import pytest

from hho import Mesh
from hho.errors import InputError

from .meshes import SHAPES, extruded, transformed, unit_mesh
from .test_mesh_geometry import rotation, sample

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("scales", "offset"), [((1, 1, 1), 0), ((1e-7,) * 3, 0), ((1e3, 1, 1), 0), ((1, 1, 1), 1e5)])
def test_points_of_pieces_are_in_their_cell(shape, scales, offset):
    dim = sample(shape).dim
    mesh = transformed(sample(shape), lambda x: x * scales[:dim] @ rotation(dim) + offset)
    pieces, random = mesh.core.cell_pieces, np.random.default_rng(0)
    for corners, offsets in ((pieces.simplices, pieces.simplex_offsets), (pieces.boxes, pieces.box_offsets)):
        weights = random.dirichlet(np.ones(corners.shape[1]), len(corners))
        points = np.einsum("nk,nkd->nd", weights, pieces.points[corners])
        np.testing.assert_array_equal(mesh.core.locate(points), np.repeat(np.arange(mesh.n_cells), np.diff(offsets)))

    # On faces and at vertices, any cell that has them will do.
    faces = mesh.core.face_pieces
    owners = np.repeat(np.arange(mesh.n_faces), np.diff(faces.simplex_offsets))
    assert (
        (mesh.core.locate(faces.points[faces.simplices].mean(axis=1))[:, None] == mesh.face_cells[owners]).any(1).all()
    )
    vertices = mesh.core.topology.cell_vertices
    used = np.unique(vertices.values)
    assert all(
        vertex in vertices.row(cell) for vertex, cell in zip(used, mesh.core.locate(mesh.points[used]), strict=True)
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_cell_inside_the_hollow_of_another(dim):
    points = np.array([(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]) / 3
    mesh = unit_mesh(points, [("polygon", list(range(8))), ("polygon", [5, 4, 3, 6])])
    mesh = extruded(mesh, 1) if dim == 3 else mesh
    x = np.random.default_rng(0).random((20_000, dim))
    np.testing.assert_array_equal(mesh.core.locate(x), (np.abs(x[:, 0] - 0.5) < 1 / 6) & (x[:, 1] > 1 / 3))


def test_graded_grid():
    mesh = transformed(Mesh.box((30, 30)), lambda x: x**6)
    x = np.random.default_rng(0).random((2000, 2))
    np.testing.assert_array_equal(mesh.core.locate(x**6), (30 * x).astype(int) @ [1, 30])


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_outside(dim):
    mesh, inside = Mesh.box((2,) * dim), np.full(dim, 0.3)
    assert mesh.core.locate(np.full((1, dim), 1 + 1e-15)).tolist() == [2**dim - 1]
    assert mesh.core.locate(np.zeros((0, dim))).tolist() == []
    with pytest.raises(InputError, match=r"point 1 at \(1.00000001.* outside the mesh"):
        mesh.core.locate(np.array([inside, inside + np.eye(dim)[0] * 0.70000001]))
    with pytest.raises(InputError, match="point 1 is NaN"):
        mesh.core.locate(np.array([inside, np.nan * inside]))


@pytest.mark.parametrize("rounded", [np.float32, lambda x: x.round(6)])
def test_boundary_is_as_sharp_as_the_coordinates(rounded):
    exact = transformed(sample("hexahedron"), lambda x: x @ rotation(3))
    mesh, outer = transformed(exact, rounded), exact.boundary_faces
    np.testing.assert_array_equal(mesh.core.locate(exact.face_centres[outer]), exact.face_cells[outer, 0])
    with pytest.raises(InputError, match="outside"):
        mesh.core.locate(exact.face_centres[outer[:1]] + 1e-3 * exact.face_normals[outer[:1]])


def test_a_point_outside_is_offered_the_nearest_vertex():
    with pytest.raises(InputError, match=r"nearest vertex is \[1\.0, 0\.5\], 0\.05 away"):
        Mesh.box((2, 2)).core.locate([[1.03, 0.54]])
