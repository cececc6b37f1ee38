"""Cells that touch without sharing a face: joined, refused, or left as a slit."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hho import Mesh
from hho.errors import InputError, MeshError, MeshWarning

from .meshes import SHAPES, blocks_of, cells_of, rows_of, transformed
from .test_mesh_geometry import assert_sound, rotation, sample
from .test_mesh_repairs import kinds, surface

pytestmark = pytest.mark.filterwarnings("error")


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
    assert rows_of(part.core.topology.cell_vertices) == rows_of(
        mesh.core.topology.cell_vertices.take(np.flatnonzero(keep))
    )
