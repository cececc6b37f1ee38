"""Meshes that are mended on the way in."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hho.errors import InputError, MeshError, MeshWarning
from hho.mesh import Mesh
from hho.mesh.shapes import FACES, KINDS

from .meshes import SHAPES, blocks_of, cells_of, rows_of, shuffled, transformed
from .test_mesh_geometry import assert_sound, rotation, sample

pytestmark = pytest.mark.filterwarnings("error")
CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1.0]])
CUBE_FACES = [list(face) for face in FACES["hexahedron"]]


def kinds(mesh):
    return [KINDS[kind] for kind in mesh._topology.cell_kinds]


def surface(mesh):
    return mesh.face_measures[mesh.boundary_faces].sum()


def _renumbered(cell, numbers):
    kind, vertices = cell
    return kind, [numbers[face].tolist() for face in vertices] if kind == "polyhedron" else numbers[vertices].tolist()


def together(*meshes, shared=True):
    """Points and blocks of all the meshes, which have their coincident vertices in common if `shared`."""
    points = np.concatenate([mesh.points for mesh in meshes])
    numbers = np.arange(len(points))
    if shared:
        _, first, inverse = np.unique(points.round(12), axis=0, return_index=True, return_inverse=True)
        numbers = first[inverse]
    starts = np.cumsum([0] + [len(mesh.points) for mesh in meshes])
    cells = [
        _renumbered(c, numbers[start:]) for mesh, start in zip(meshes, starts, strict=False) for c in cells_of(mesh)
    ]
    return points, blocks_of(cells)


def side_by_side(left, right, cells=(None, None), shared=True):
    dim = len(left)
    step = np.eye(dim)[0]
    return together(Mesh.box(left, cells[0]), Mesh.box(right, cells[1], step, step + 1), shared=shared)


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
    assert (other._cell_pieces.simplex_signs > 0).all() == star
    assert (other._face_pieces.simplex_signs > 0).all()
    ours, theirs = (m._cell_pieces.points[m._cell_pieces.simplices] for m in (mesh, other))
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


@pytest.mark.parametrize(("left", "right"), [(1, 2), (1, 7), (2, 3), (5, 3)])
@pytest.mark.parametrize("cell", ["quad", "triangle"])
@pytest.mark.parametrize("rounded", [np.float64, np.float32])
def test_hanging_nodes_in_2d_are_inserted(left, right, cell, rounded):
    points, blocks = side_by_side((1, left), (2, right), (cell, cell))
    interface = [[2 * row + 1, 2 * row + 3] for row in range(left)]
    mesh = Mesh(rounded(points @ rotation(2)), blocks, face_groups={"between": interface})
    assert surface(mesh) == pytest.approx(6)
    assert mesh.face_measures[mesh.face_groups["between"]].sum() == pytest.approx(1)
    assert (mesh.face_cells[mesh.face_groups["between"]] >= 0).all()
    assert "polygon" in kinds(mesh)
    assert_sound(mesh)


def test_block_on_part_of_an_edge_is_joined():
    for lower, outline in ((0.2, 5), (0.95, 5.9)):
        mesh = Mesh(*together(Mesh.box((1, 1)), Mesh.box((1, 1), lower=(1, lower), upper=(1.5, lower + 0.5))))
        assert surface(mesh) == pytest.approx(outline)


@pytest.mark.parametrize(
    ("left", "right", "cells"),
    [
        ((1, 1, 1), (2, 2, 2), (None, None)),
        ((2, 2, 2), (1, 6, 4), (None, None)),
        ((2, 2, 2), (2, 2, 2), (None, "tetra")),
        ((1, 1, 1), (2, 2, 2), ("tetra", "tetra")),
        ((1, 3, 3), (1, 1, 1), ("tetra", "wedge")),
    ],
)
def test_fine_faces_replace_the_coarse_one_in_3d(left, right, cells):
    points, blocks = side_by_side(left, right, cells)
    mesh = Mesh(points @ rotation(3), blocks)
    assert surface(mesh) == pytest.approx(10)
    assert mesh.cell_measures.sum() == pytest.approx(2)
    assert_sound(mesh)
    assert Mesh(np.float32(points @ rotation(3)), blocks).n_faces == mesh.n_faces


@pytest.mark.parametrize(("right", "cell"), [((1, 1, 1), "tetra"), ((2, 2, 2), None), ((1, 3, 3), None)])
def test_warped_interface_is_repaired(right, cell):
    points, blocks = side_by_side((1, 1, 1), right, (None, cell))
    points[:, 0] += 0.3 * points[:, 1] * points[:, 2] * (1 - np.abs(points[:, 0] - 1))
    mesh = Mesh(points, blocks)
    assert surface(mesh) == pytest.approx(10)
    assert_sound(mesh)


@given(st.lists(st.booleans(), min_size=8, max_size=8), st.integers(0, 99))
def test_any_octree_is_joined(split, seed):
    corners = np.array(list(product((0, 0.5), repeat=3)))
    parts = [Mesh.box((1 + fine,) * 3, lower=c, upper=c + 0.5) for fine, c in zip(split, corners, strict=True)]
    points, blocks = together(*parts)
    mesh = Mesh(points @ rotation(3, seed), blocks)
    assert surface(mesh) == pytest.approx(6)
    assert_sound(mesh)


@pytest.mark.parametrize("shared", [True, False])
def test_faces_that_do_not_tile_are_refused(shared):
    with pytest.raises(MeshError, match=r"not conforming.*near \(1, "):
        Mesh(*side_by_side((1, 2, 2), (1, 3, 3), shared=shared))


def test_block_on_part_of_a_face_is_refused():
    for lower in ((1, 0.2, 0.2), (1, 0.9, 0.9), (1, 0.9, 0)):
        with pytest.raises(MeshError, match="not conforming"):
            Mesh(*together(Mesh.box((1, 1, 1)), Mesh.box((1, 1, 1), lower=lower, upper=np.add(lower, (1, 0.5, 1)))))


@pytest.mark.parametrize("warp", [0, 0.1, -0.1])
def test_opposite_diagonals_are_refused(warp):
    left = Mesh.box((2, 2, 2), "tetra")
    points, blocks = together(left, transformed(left, lambda x: x * (1, -1, 1) + (1, 1, 0)))
    points[:, 0] += warp * points[:, 1] * points[:, 2]
    with pytest.raises(MeshError, match=r"not conforming|overlap"):
        Mesh(points, blocks)


@pytest.mark.parametrize("shift", [0.01, -0.01])
def test_displaced_hanging_node_is_refused(shift):
    points, blocks = side_by_side((1, 1), (1, 2))
    points[(points == (1, 0.5)).all(axis=1), 0] += shift
    with pytest.raises(MeshError, match=r"hanging node is off its edge|overlap"):
        Mesh(points, blocks)


def test_curved_interface_that_does_not_match_is_refused():
    points, blocks = side_by_side((2, 5), (2, 7), shared=False)
    with pytest.raises(MeshError, match="overlap"):
        Mesh((1 + points[:, :1]) * np.column_stack([np.cos(points[:, 1]), np.sin(points[:, 1])]), blocks)


@pytest.mark.parametrize("dim", [2, 3])
def test_separate_parts_with_other_faces_are_joined(dim):
    with pytest.warns(MeshWarning, match="were joined"):
        mesh = Mesh(*side_by_side((2,) * dim, (4,) * dim, shared=False))
    assert surface(mesh) == pytest.approx(4 * dim - 2)


@pytest.mark.parametrize("shape", SHAPES)
def test_unmerged_vertices_warn_and_can_be_merged(shape):
    left = sample(shape, 2)
    right = transformed(left, lambda x: np.column_stack([2 - x[:, 0] + 1e-14, x[:, 1:]]))
    with pytest.warns(MeshWarning, match=r"mesh\.merged\(\)") as caught:
        mesh = Mesh(*together(left, right, shared=False), regions={"left": range(left.n_cells)})
    assert caught[0].filename == __file__
    assert surface(mesh) == pytest.approx(4 * mesh.dim)
    whole = mesh.with_face_group("between", lambda x: np.abs(x[0] - 1) < 1e-9).merged()
    assert surface(whole) == pytest.approx(4 * mesh.dim - 2)
    assert whole.face_measures[whole.face_groups["between"]].sum() == pytest.approx(1)
    assert whole.cell_measures[whole.regions["left"]].sum() == pytest.approx(1)


def test_merging_with_a_tolerance():
    mesh = Mesh(*together(Mesh.box((2, 2)), Mesh.box((2, 2), lower=(1.001, 0), upper=(2, 1))))
    assert surface(mesh.merged()) == pytest.approx(7.998)
    assert surface(mesh.merged(0.002)) == pytest.approx(6)
    for tolerance in (0.6, -1, "1"):
        with pytest.raises(InputError, match="tolerance"):
            mesh.merged(tolerance)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("fine", [2, 4])
def test_slit_stays_a_slit(dim, fine):
    """The plane x = 1 is open for y < 1/2, and the lips need not match."""
    points, blocks = side_by_side((2,) * dim, (fine,) * dim)
    cells = np.array(blocks[0][1])
    right = (points[cells, 0].mean(axis=1) > 1)[:, None]
    cells += len(points) * (right & (points[cells, 0] == 1) & (points[cells, 1] < 0.5))
    with pytest.warns(MeshWarning, match="slit"):
        mesh = Mesh(np.vstack([points, points]), [(blocks[0][0], cells)])
    assert surface(mesh) == pytest.approx(4 * dim - 1)
    if dim == 2:
        assert surface(mesh.refined(lambda x: x[0] < 1)) == pytest.approx(7)


@given(
    st.sampled_from(["triangle", "quad", "polygon", "tetra", "warped", "polyhedron", "nonconvex3d"]), st.integers(0, 99)
)
def test_any_subset_of_cells_is_left_alone(shape, seed):
    mesh = sample(shape)
    keep = np.random.default_rng(seed).random(mesh.n_cells) < 0.6
    keep[0] = True
    part = Mesh(mesh.points, blocks_of([cell for cell, kept in zip(cells_of(mesh), keep, strict=True) if kept]))
    assert kinds(part) == [kind for kind, kept in zip(kinds(mesh), keep, strict=True) if kept]
    assert rows_of(part._topology.cell_vertices) == rows_of(mesh._topology.cell_vertices.take(np.flatnonzero(keep)))
