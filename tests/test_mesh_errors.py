"""Bad meshes and arguments are refused with the cause and the place."""

import numpy as np
import pytest

from hho import Mesh
from hho.arrays import Ragged
from hho.errors import InputError, MeshError
from hho.mesh.raw import CellBlock, RawMesh

from .test_mesh_geometry import rotation
from .test_mesh_interfaces import together
from .test_mesh_repairs import CUBE, CUBE_FACES

pytestmark = pytest.mark.filterwarnings("error")
SQUARE = CUBE[:4, :2]
TRIANGLE = [("triangle", [[0, 1, 2]])]
STAR = np.column_stack([np.cos(0.8 * np.pi * np.arange(5)), np.sin(0.8 * np.pi * np.arange(5))])


def moved(points, vertex, to):
    points = points.copy()
    points[vertex] = to
    return points


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (SQUARE, [], "empty"),
        (np.zeros((0, 2)), [("triangle", np.zeros((0, 3), int))], "empty"),
        (SQUARE, [("vertex", [[0]])], "empty"),
        (moved(SQUARE, 2, np.nan), TRIANGLE, "point 2 is NaN"),
        (SQUARE.T, TRIANGLE, r"shape \(n, 1\).*not \(2, 4\)"),
        ([[0, 0], [1]], TRIANGLE, "array of real numbers"),
        (SQUARE + 1j, TRIANGLE, "array of real numbers"),
        (SQUARE, [[0, 1, 2]], r"list of \(kind, vertices\)"),
        (SQUARE, None, r"list of \(kind, vertices\)"),
        (SQUARE, [("trangle", [[0, 1, 2]])], "'trangle' is not a kind"),
        (SQUARE, [("triangle7x", [[0, 1, 2]])], "not a kind"),
        (SQUARE, [("triangle", [0, 1, 2])], "one row of vertex numbers"),
        (SQUARE, [("triangle", [[0, 1, 2, 3]])], "cell 0 has 4 vertices, but a triangle has 3"),
        (SQUARE, [("triangle6", [[0, 1, 2, 3]])], "6"),
        (SQUARE, [("polygon", [[0, 1, 2], [0, 1]])], "cell 1 has 2 vertices"),
        (SQUARE, [("triangle", [[0, 1, 2], [0, 2, -1]])], "cell 1 has the negative vertex number -1"),
        (SQUARE, [*TRIANGLE, ("triangle", [[0, 2, 4]])], "cell 1 has the out of range vertex number 4"),
        (SQUARE, [("triangle", [[0, 1, 2.5]])], "must hold integers, but holds 2.5"),
        (SQUARE, [("triangle", [["0", "1", "2"]])], "must hold integers"),
        (SQUARE, [("tetra", [[0, 1, 2, 3]])], "cells are 3D, but the points have 2"),
        (CUBE, [("triangle", [[0, 1, 6]])], "tilted surface"),
        (SQUARE, [("line", [[0, 1], [1, 2]])], "curved or tilted line"),
        ([0, 1, 1], [("line", [[0, 1], [1, 2]])], "cell 1 .* is flat"),
        (moved(SQUARE, 2, (0.3, 0)) @ rotation(2), TRIANGLE, "cell 0 .* is flat"),
        (SQUARE, [("triangle", [[0, 1, 2], [0, 2, 2]])], "cell 1 .* is flat"),
        (CUBE @ rotation(3) + 1e5, [("tetra", [[0, 1, 3, 4], [0, 1, 2, 3]])], "cell 1 .* is flat"),
        (CUBE, [("tetra", [[0, 1, 3, 4], [0, 1, 3, 3]])], "cell 1 .* is flat"),
        (CUBE * (1, 1, 0), [("hexahedron", [range(8)])], "is flat"),
        (SQUARE, [("quad", [[0, 1, 3, 2]])], r"cell 0 \(quad near \(0.5, 0.5\)\) is self-crossing"),
        (moved(SQUARE, 2, (3, 2)), [("polygon", [[0, 1, 3, 2]])], "self-crossing"),
        (STAR, [("polygon", [range(5)])], "self-crossing"),
        ([[0, 0], [1, 1], [3, 3], [3, -1], [0, 2]], [("polygon", [range(5)])], "self-crossing"),
        (CUBE, [("hexahedron", [[0, 1, 3, 2, 4, 5, 7, 6]])], "tangled"),
        (CUBE, [("hexahedron", [[0, 1, 2, 3, 6, 7, 4, 5]])], "tangled"),
        (moved(CUBE, 6, (0.6, 0.7, -0.5)), [("hexahedron", [range(8)])], "tangled"),
        (CUBE, [("polyhedron", [CUBE_FACES[:5]])], "cell 0 .* open polyhedron"),
        (CUBE, [("polyhedron", [CUBE_FACES[:2]])], "cell 0 is an open polyhedron"),
        (CUBE, [("polyhedron", [range(8)])], "one row of vertex numbers"),
        (np.vstack([CUBE, CUBE + 2]), [("polyhedron", [CUBE_FACES + (np.array(CUBE_FACES) + 8).tolist()])], "parts"),
        ([*SQUARE, (0.5, -1)], [("triangle", [[0, 1, 2], [0, 1, 3], [0, 1, 4]])], r"lies in 3 cells \(0, 1, 2\)"),
        (SQUARE, [("triangle", [[0, 1, 2], [0, 1, 3]])], "cell 0 .* and cell 1 .* overlap"),
        (CUBE, [("tetra", [[0, 1, 3, 4], [0, 1, 3, 6]])], "overlap"),
        ([0, 1, 2], [("line", [[0, 2], [1, 2]])], "overlap"),
    ],
)
def test_bad_mesh(points, cells, message):
    with pytest.raises(MeshError, match=message):
        Mesh(points, cells)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("count", "lower", "upper"), [(2, 0.43, 0.56), (3, 0.7, 1.6), (8, 0.5, 1.5), (8, 0, 1)])
def test_overlapping_parts(dim, count, lower, upper):
    parts = Mesh.box((8,) * dim), Mesh.box((count,) * dim, lower=lower, upper=upper)
    with pytest.raises(MeshError, match="overlap"):
        Mesh(*together(*parts, shared=False))


def test_message_names_the_file():
    block = CellBlock("quad", Ragged.from_table(np.array([[0, 1, 3, 2]])))
    with pytest.raises(MeshError, match=r"^part\.msh: cell 0"):
        Mesh._from_raw(RawMesh(SQUARE, [block], source="part.msh"))


@pytest.mark.parametrize(
    "groups", [{"regions": {"a": [1]}}, {"regions": {"a": [-1]}}, {"face_groups": {"a": [[0, 9]]}}]
)
def test_group_member_out_of_range(groups):
    with pytest.raises(MeshError, match=r"group 'a' .* out of range"):
        Mesh(SQUARE, TRIANGLE, **groups)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mesh.box((2, 0)), "positive integers"),
        (lambda: Mesh.box(2.5), "positive integers"),
        (lambda: Mesh.box((2, 2, 2, 2)), "positive integers"),
        (lambda: Mesh.box((2, 2), "tetra"), "3D cell"),
        (lambda: Mesh.box((2, 2), "hexagon"), "one of line"),
        (lambda: Mesh.box((2, 2), lower=(0, 1)), "below upper"),
        (lambda: Mesh.box((2, 2), upper=(1, 1, 1)), "2 entries"),
        (lambda: Mesh.voronoi(0), "at least one seed"),
        (lambda: Mesh.voronoi([[0.5, 2]]), "seed 0 .* not in the box"),
        (lambda: Mesh.voronoi([[0.5, 0.5], [0.5, 0.5]]), "coincide"),
        (lambda: Mesh.voronoi(3, relax=-1), "relax"),
        (lambda: Mesh.box((2, 2)).refined([4]), "from 0 to 3"),
    ],
)
def test_bad_argument(make, message):
    with pytest.raises(InputError, match=message):
        make()
