"""Meshes that are mended on the way in."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hho import Mesh
from hho.mesh.shapes import FACES, KINDS

from .meshes import blocks_of, cells_of, shuffled, transformed
from .test_mesh_geometry import assert_sound, rotation, sample

pytestmark = pytest.mark.filterwarnings("error")
CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1.0]])
CUBE_FACES = [list(face) for face in FACES["hexahedron"]]


def kinds(mesh):
    return [KINDS[kind] for kind in mesh.core.topology.cell_kinds]


def surface(mesh):
    return mesh.face_measures[mesh.boundary_faces].sum()


@pytest.mark.parametrize(
    ("shape", "columns"), [("triangle", [0, 1]), ("quad", [0, 2]), ("polygon", [1, 2]), ("line", [0])]
)
def test_constant_columns_are_dropped(shape, columns):
    mesh = sample(shape)
    points = np.full((len(mesh.points), 3), 0.7)
    points[:, columns] = mesh.points
    np.testing.assert_array_equal(Mesh(points, blocks_of(cells_of(mesh))).points, mesh.points)


@pytest.mark.parametrize(
    ("kind", "vertices", "expected", "volume"),
    [
        ("hexahedron", [0, 1, 2, 2, 4, 5, 6, 6], "wedge", 1 / 2),
        ("hexahedron", [0, 1, 2, 3, 4, 4, 7, 7], "wedge", 1 / 2),
        ("hexahedron", [0, 1, 2, 3, 4, 4, 4, 4], "pyramid", 1 / 3),
        ("hexahedron", [0, 2, 1, 1, 4, 4, 4, 4], "tetra", 1 / 6),
        ("wedge", [0, 1, 2, 4, 4, 4], "tetra", 1 / 6),
        ("wedge", [0, 1, 3, 0, 5, 7], "pyramid", 1 / 3),
        ("hexahedron", [0, 1, 2, 3, 4, 5, 2, 7], "polyhedron", 3 / 4),
    ],
)
def test_collapsed_cells(kind, vertices, expected, volume):
    mesh = Mesh(CUBE, [(kind, [vertices])])
    assert kinds(mesh) == [expected]
    assert mesh.cell_measures == pytest.approx([volume])
    assert_sound(mesh)


def test_repeated_vertices_in_2d():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [0, 0]]
    for closing in (0, 5):
        mesh = Mesh(points, [("polygon", [[0, 1, 2, 3, closing]]), ("quad", [[1, 4, 2, 2]])])
        assert (kinds(mesh), mesh.n_faces) == (["polygon", "triangle"], 6)
        assert mesh.cell_measures == pytest.approx([1, 0.5])


@pytest.mark.parametrize("extra", [[[0, 8, 1]], [[0, 1, 1]], []])
def test_faces_without_area_are_dropped_and_edges_may_have_hanging_nodes(extra):
    faces = [[0, 3, 2, 1, 8], *CUBE_FACES[1:], *extra]
    mesh = Mesh(np.vstack([CUBE, [0.25, 0, 0]]), [("polyhedron", [faces])])
    assert mesh.n_faces == 6
    assert mesh.cell_measures == pytest.approx([1])
    assert_sound(mesh)


def test_tiny_face_is_kept():
    size = 1e-6
    points = np.vstack([CUBE, size * np.eye(3)])
    faces = [[8, 9, 10], [8, 9, 3, 2, 1], [4, 5, 6, 7], [8, 1, 5, 4, 10], [1, 2, 6, 5], [2, 3, 7, 6], [3, 9, 10, 4, 7]]
    mesh = Mesh(points, [("polyhedron7", [faces])])
    assert mesh.face_measures.min() == pytest.approx(size**2 * 3**0.5 / 2, rel=1e-12, abs=0)
    assert_sound(mesh)


@pytest.mark.parametrize(
    ("outline", "area", "star"),
    [
        ([(0, 0), (9, 0), (9, 1), (1, 1), (1, 9), (0, 9)], 17, True),
        ([(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)], 7, False),
    ],
)
@given(seed=st.integers(0, 100))
def test_nonconvex_prisms(outline, area, star, seed):
    n = len(outline)
    points = np.array([(*corner, z) for z in (0, 1) for corner in outline]) @ rotation(3, seed)
    walls = [[i, (i + 1) % n, (i + 1) % n + n, i + n] for i in range(n)]
    mesh = Mesh(points, [("polyhedron", [[range(n), range(n, 2 * n), *walls]])])
    other = shuffled(mesh, seed)
    assert other.cell_measures == pytest.approx([area])
    assert_sound(other)
    assert (other.core.cell_pieces.simplex_signs > 0).all() == star
    assert (other.core.face_pieces.simplex_signs > 0).all()
    ours, theirs = (m.core.cell_pieces.points[m.core.cell_pieces.simplices] for m in (mesh, other))
    np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_warped_faces_are_split():
    points = CUBE.copy()
    points[6, 2] = 1.4
    mesh = Mesh(points, [("hexahedron", [range(8)])], face_groups={"top": [[4, 5, 6, 7]]})
    assert (kinds(mesh), mesh.n_faces, len(mesh.face_groups["top"])) == (["hexahedron"], 9, 4)
    assert mesh.cell_measures == pytest.approx([1.1])  # as under the bilinear surface
    assert_sound(mesh)
    # Inside, two triangles do: 54 inner faces are split and the 54 plane outer ones are not.
    assert sample("warped").n_faces == 2 * 54 + 54


@pytest.mark.parametrize("shape", ["polyhedron", "nonconvex3d", "wedge", "mixed3d"])
def test_bent_meshes_get_plane_faces(shape):
    mesh = transformed(sample(shape), lambda x: x + 0.05 * np.sin(3 * x[:, [1, 2, 0]] * x[:, [2, 0, 1]]))
    assert_sound(mesh)
    assert sum(map(len, mesh.face_groups.values())) == len(mesh.boundary_faces)
    np.testing.assert_allclose(np.sort(shuffled(mesh, 1).cell_measures), np.sort(mesh.cell_measures), rtol=1e-12)


@pytest.mark.parametrize("layers", [1, 2, 3])
def test_thin_twisted_shell_is_neither_tangled_nor_glued(layers):
    def twist(x):
        return np.column_stack([x[:, :2], 1e-4 * x[:, 2] + np.pi / 3 * x[:, 0] * x[:, 1]])

    mesh = transformed(Mesh.box((4, 4, layers)), twist)
    np.testing.assert_allclose(mesh.cell_measures, 1e-4 / mesh.n_cells, rtol=1e-9)


@pytest.mark.parametrize("shape", ["hexahedron", "polyhedron"])
@pytest.mark.parametrize(
    "rounded", [np.float32, lambda x: x.round(6), np.vectorize(lambda value: float(f"{value:.7g}"))]
)
def test_rounded_coordinates_are_no_warp(shape, rounded):
    mesh = sample(shape)
    rough = transformed(mesh, lambda x: rounded(0.5 * x @ rotation(3)))
    assert rough.n_faces == mesh.n_faces
    np.testing.assert_allclose(rough.cell_measures, mesh.cell_measures / 8, rtol=1e-4)


def test_slight_warp_in_full_precision_is_a_warp():
    points = CUBE @ rotation(3)
    points[6] += 1e-8
    assert Mesh(points, [("hexahedron", [range(8)])]).n_faces == 3 + 3 * 4


def test_much_distorted_hexahedra_are_not_tangled_by_the_split():
    def shaken(x):
        return x + 0.35 / 12 * np.random.default_rng(0).uniform(-1, 1, x.shape) * ((x > 0) & (x < 1))

    mesh = transformed(Mesh.box((12, 12, 12)), shaken)
    assert mesh.cell_measures.sum() == pytest.approx(1, abs=1e-13)
    assert_sound(mesh)
