"""Regions, face groups, selection, and a mesh in words."""

import pickle

import numpy as np
import pytest

from hho import Mesh
from hho.arrays import Ragged
from hho.errors import InputError, MeshWarning
from hho.mesh.raw import CellBlock, RawGroup, RawMesh
from hho.mesh.summary import describe

from .test_mesh_repairs import CUBE

pytestmark = pytest.mark.filterwarnings("error")


def rows(*table):
    return Ragged.from_table(np.array(table))


def square(*groups, cells=((0, 1, 2), (0, 2, 3))):
    return Mesh._from_raw(RawMesh(CUBE[:4, :2], [CellBlock("triangle", rows(*cells))], list(groups)))


def centres(mesh, on):
    return sorted(mesh.face_centres[mesh.core.select_faces(on)].tolist())


@pytest.fixture
def mesh():
    return square(
        RawGroup("faces", rows((1, 0)), "boundary", 1),
        RawGroup("faces", rows((1, 2)), "boundary", 1),
        RawGroup("faces", rows((0, 2)), None, 7),
        RawGroup("cells", np.array([1]), "all", 1),
    )


def test_selection(mesh):
    assert (list(mesh.face_groups), list(mesh.regions)) == (["boundary", 7], ["all"])
    assert centres(mesh, "boundary") == centres(mesh, 1) == [[0.5, 0], [1, 0.5]]
    assert centres(mesh, np.int32(7)) == [[0.5, 0.5]]
    assert centres(mesh, ["boundary", 7, 1]) == [[0.5, 0], [0.5, 0.5], [1, 0.5]]
    assert centres(mesh, lambda x: x[0] == 0.5) == [[0.5, 0], [0.5, 1]]
    assert len(centres(mesh, None)) == 4
    assert mesh.core.select_cells("all").tolist() == mesh.core.select_cells(1).tolist() == [1]


@pytest.mark.parametrize(
    ("on", "message"),
    [
        ("Boundry", r"did you mean 'boundary'.*'boundary' \(tag 1\), 7"),
        (3, "no face group 3; the face groups are"),
        ("7", r"did you mean 7\?"),
        ([], "empty; the face groups are"),
        (lambda x: x[0] > 2, "no boundary face; the face groups are"),
        (lambda x: x[0], "must return booleans"),
        (lambda x: x > 0, r"shape \(2, 4\)"),
        (True, "name or an integer tag"),
        (1.0, "name or an integer tag"),
    ],
)
def test_bad_selection(mesh, on, message):
    with pytest.raises(InputError, match=message):
        mesh.core.select_faces(on)


def test_derived_meshes_share_arrays_and_leave_the_original(mesh):
    other = mesh.with_region("low", lambda x: x[1] < 0.5).with_face_group("both", ["boundary", 7])
    assert (other.regions["low"].tolist(), len(other.face_groups["both"])) == ([0], 3)
    assert (list(mesh.regions), list(mesh.face_groups)) == (["all"], ["boundary", 7])
    assert other.points is mesh.points and other.core.cell_pieces is mesh.core.cell_pieces
    assert other.with_region("low", lambda x: x[1] > 0.5).regions["low"].tolist() == [1]
    with pytest.raises(InputError, match="would be empty"):
        mesh.with_region("none", lambda x: x[0] > 2)
    with pytest.raises(InputError, match="did you mean 'low'"):
        other.core.select_cells("lwo")


def test_arrays_are_read_only_and_the_input_is_not_touched():
    points, cells = CUBE.copy(), np.array([[0, 1, 3, 4]])
    mesh = Mesh(points, [("tetra", cells), ("triangle", [[0, 1, 3]])], regions={"a": [0]})
    points[:], cells[:] = 0, 0
    assert mesh.points[6].tolist() == [1, 1, 1] and mesh.core.topology.cell_vertices.values.tolist() == [0, 1, 3, 4]
    for array in (mesh.points, mesh.face_normals, mesh.boundary_faces, mesh.regions["a"], *mesh.core.cell_pieces):
        assert array.flags.c_contiguous and not array.flags.writeable
    assert pickle.loads(pickle.dumps(mesh)).cell_measures == pytest.approx([1 / 6])


def test_cell_listed_twice_is_one_cell_in_both_groups():
    groups = RawGroup("cells", np.array([0]), "a"), RawGroup("cells", np.array([1, 2]), "b")
    mesh = square(*groups, cells=((0, 1, 2), (2, 1, 0), (0, 2, 3)))
    assert (mesh.n_cells, mesh.regions["a"].tolist(), mesh.regions["b"].tolist()) == (2, [0], [0, 1])


def test_stray_faces_are_ignored_with_a_warning():
    with pytest.warns(MeshWarning, match=r"'a' lists 1 faces .* \[1, 3\]"):
        mesh = square(RawGroup("faces", rows((1, 3), (0, 1)), "a"))
    assert centres(mesh, "a") == [[0.5, 0]]


def test_node_groups():
    mesh = square(
        RawGroup("nodes", np.array([0, 1, 2]), "corner"),
        RawGroup("nodes", np.array([0, 2]), "diagonal"),
        RawGroup("nodes", np.array([0, 1]), "top"),
        RawGroup("faces", rows((2, 3)), "top"),
    )
    assert sorted(mesh.face_groups) == ["corner", "top"]
    assert (centres(mesh, "corner"), centres(mesh, "top")) == ([[0.5, 0], [1, 0.5]], [[0.5, 1]])


def test_node_group_follows_a_split():
    points = CUBE.copy()
    points[6, 2] = 1.2
    mesh = Mesh._from_raw(
        RawMesh(points, [CellBlock("hexahedron", rows(range(8)))], [RawGroup("nodes", np.arange(4, 8), "top")])
    )
    assert mesh.face_measures[mesh.face_groups["top"]] @ mesh.face_normals[mesh.face_groups["top"], 2] == pytest.approx(
        1
    )


def test_second_order_blocks_use_their_corners():
    points = [[0, 0], [2, 0], [0, 2], [1, 0], [1, 1], [0, 1]]
    mesh = Mesh(points, [("line3", [[0, 1, 3]]), ("triangle6", [range(6)])])
    assert (mesh.n_faces, mesh.cell_measures.tolist()) == (3, [2])


def test_words(mesh):
    assert repr(mesh) == "<Mesh: 2D, 2 cells (2 triangle), 5 faces; regions 'all'; face groups 'boundary', 7>"
    assert describe(mesh).splitlines() == [
        "dimension     2",
        "cells         2 (2 triangle)",
        "faces         5 (4 on the boundary)",
        "measure       1 (area)",
        "bounding box  (0, 0) to (1, 1)",
        "regions",
        "  'all' (tag 1): 1 cells, area 0.5",
        "face groups",
        "  'boundary' (tag 1): 2 faces, length 2",
        "  7: 1 faces (1 interior), length 1.41421",
    ]


def test_write_and_plot(mesh, tmp_path):
    figure = pytest.importorskip("matplotlib.figure")
    mesh.write(tmp_path / "mesh.vtu")
    assert Mesh.read(tmp_path / "mesh.vtu").cell_measures.tolist() == [0.5, 0.5]
    ax = figure.Figure().add_subplot()
    assert mesh.plot(ax) is ax and ax.collections
