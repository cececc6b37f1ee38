"""VTU files, read back with VTK itself and with meshio."""

from types import SimpleNamespace

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from hho import Mesh
from hho.errors import InputError
from hho.io.pieces import write_piece
from hho.io.vtu import cloud_of, write_vtu
from hho.mesh.raw import CellBlock, RawGroup, RawMesh
from hho.mesh.rows import CHUNK
from hho.runtime.ranks import ALONE

from .meshes import SHAPES, shuffled, transformed

L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
U_SHAPE = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]


def write_points(path, points, data=None):
    write_piece(path, ALONE, cloud_of(points, data or {}))


def prism(bottom, top):
    """The faces between two polygons, some of them turned inward."""
    return [bottom, top, *([bottom[i - 1], bottom[i], top[i], top[i - 1]] for i in range(len(bottom)))]


def lifted(points):
    return [(x, y, z) for z in (0, 1) for x, y in points]


def lines():
    return Mesh([[3.0], [0.0], [1.0]], [("line", [[0, 2], [1, 2]])]), [3, 3], [2, 1]


def flat_shapes():
    blocks = [("quad", [[2, 3, 4, 6]]), ("polygon", [range(6)]), ("triangle", [[1, 2, 7]])]
    return Mesh([*L_SHAPE, (2, 2), (3, 0)], blocks), [9, 7, 5], [1, 3, 0.5]


def solid_shapes():
    """The flat shapes extruded, with a pyramid and a tetrahedron on top."""
    points = [*lifted([*L_SHAPE, (2, 2), (3, 0)]), (1.5, 1.5, 2), (2.2, 0.2, 3)]
    blocks = [
        ("hexahedron", [[2, 3, 4, 6, 10, 11, 12, 14]]),
        ("polyhedron", [prism([*range(6)], [*range(8, 14)])]),
        ("wedge", [[1, 2, 7, 9, 10, 15]]),
        ("pyramid", [[10, 11, 12, 14, 16]]),
        ("tetra", [[9, 10, 15, 17]]),
    ]
    return Mesh(points, blocks), [12, 42, 73, 14, 10], [1, 3, 0.5, 1 / 3, 1 / 3]


def polyhedra():
    """A U, which is not star-shaped, and the block that fills it."""
    cells = [prism([*range(8)], [*range(8, 16)]), prism([3, 4, 5, 6], [11, 12, 13, 14])]
    return Mesh(lifted(U_SHAPE), [("polyhedron", cells)]), [42, 42], [7, 2]


every_shape = pytest.mark.parametrize("make", [lines, flat_shapes, solid_shapes, polyhedra])


def arrays(data):
    return {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}


def enclosed_volume(cell):
    """By the divergence theorem, so right only if all faces look outward; VTK's own assumes a convex cell."""
    total = 0.0
    for face in map(cell.GetFace, range(cell.GetNumberOfFaces())):
        x = vtk_to_numpy(face.GetPoints().GetData()) + 0.37  # so that no face is in a plane through the origin
        total += x[0] @ np.cross(x, np.roll(x, -1, axis=0)).sum(axis=0) / 6
    return total


def read(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    return SimpleNamespace(
        grid=grid,
        points=vtk_to_numpy(grid.GetPoints().GetData()),
        types=[grid.GetCellType(i) for i in range(grid.GetNumberOfCells())],
        offsets=vtk_to_numpy(grid.GetCells().GetOffsetsArray()),
        connectivity=vtk_to_numpy(grid.GetCells().GetConnectivityArray()),
        point_data=arrays(grid.GetPointData()),
        cell_data=arrays(grid.GetCellData()),
    )


def measures(file):
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(file.grid)
    sizes.Update()
    found = arrays(sizes.GetOutput().GetCellData())
    result = found["Length"] + found["Area"] + found["Volume"] + found["VertexCount"]
    for i in np.flatnonzero(np.equal(file.types, 42)):
        result[i] = enclosed_volume(file.grid.GetCell(i))
    return result


def jumping(cells, x):
    return 100 * cells + (x**2).sum(axis=1)


@every_shape
@pytest.mark.parametrize("fields", [{}, {"u": jumping}])
def test_cells_keep_their_order_shape_and_measure(tmp_path, make, fields):
    mesh, types, exact = make()
    write_vtu(tmp_path / "a.VTU", mesh, fields, {"exact": exact})
    file = read(tmp_path / "a.VTU")
    assert file.types == types
    np.testing.assert_allclose(measures(file), exact, rtol=1e-12)
    np.testing.assert_array_equal(file.cell_data["exact"], exact)
    assert len(file.points) == len(file.connectivity if fields else mesh.points)


@every_shape
@pytest.mark.parametrize("subdivisions", [0, 1, 2])
def test_each_cell_has_its_own_values(tmp_path, make, subdivisions):
    mesh, _, exact = make()
    dim, matrix = mesh.dim, np.arange(1.0, 10).reshape(3, 3)
    fields = {"u": jumping, "v": lambda _, x: -x, "m": lambda _, x: x[:, :1, None] * matrix[:dim, :dim]}
    write_vtu(tmp_path / "a.vtu", mesh, fields, {"number": np.arange(mesh.n_cells)}, subdivisions)
    file = read(tmp_path / "a.vtu")
    owners, sizes = file.cell_data["cell" if subdivisions else "number"], measures(file)
    np.testing.assert_array_equal(file.cell_data["number"], owners)
    assert sizes.min() > 0
    np.testing.assert_allclose(np.bincount(owners, sizes), exact, rtol=1e-12)
    expected = jumping(np.repeat(owners, np.diff(file.offsets)), file.points[file.connectivity])
    np.testing.assert_allclose(file.point_data["u"][file.connectivity], expected, rtol=1e-15)
    np.testing.assert_array_equal(file.point_data["v"], -file.points)
    padded = np.pad(matrix[:dim, :dim], (0, 3 - dim)).ravel()
    np.testing.assert_array_equal(file.point_data["m"], file.points[:, :1] * padded)
    assert file.grid.GetPointData().GetVectors().GetName() == "v"


@pytest.mark.parametrize("cell", ["line", "triangle", "quad", "tetra", "hexahedron"])
def test_subdivision_is_uniform(tmp_path, cell):
    dim = {"line": 1, "triangle": 2, "quad": 2}.get(cell, 3)
    mesh = Mesh.box((2,) * dim, cell=cell)
    write_vtu(tmp_path / "a.vtu", mesh, subdivisions=3)
    file = read(tmp_path / "a.vtu")
    assert len(file.types) == mesh.n_cells * 4**dim
    np.testing.assert_allclose(measures(file), mesh.cell_measures[file.cell_data["cell"]] / 4**dim, rtol=1e-12)
    np.testing.assert_allclose(np.unique(np.round(8 * file.points[:, 0], 10)), range(9))
    vertices = file.points[file.connectivity, :dim].reshape(len(file.types), -1, dim)
    np.testing.assert_array_equal(mesh.core.locate(vertices.mean(axis=1)), file.cell_data["cell"])


def test_cell_that_is_not_star_shaped_stays_whole(tmp_path):
    write_vtu(tmp_path / "a.vtu", polyhedra()[0], subdivisions=1)
    file = read(tmp_path / "a.vtu")
    np.testing.assert_array_equal(np.equal(file.types, 42), file.cell_data["cell"] == 0)


@pytest.mark.parametrize("shape", [(4,), (4, 2), (4, 2, 2)])
def test_mesh_alone_has_its_groups(tmp_path, shape):
    mesh = Mesh.box(shape).with_region("a", lambda x: x[0] < 0.5).with_region("b", lambda x: abs(x[0] - 0.5) < 0.25)
    write_vtu(tmp_path / "a.vtu", mesh)
    file = read(tmp_path / "a.vtu")
    x = np.add.reduceat(file.points[file.connectivity, 0], file.offsets[:-1]) / np.diff(file.offsets)
    is_cell = np.arange(len(x)) < mesh.n_cells
    assert len(x) == mesh.n_cells + len(mesh.boundary_faces)
    np.testing.assert_array_equal(file.cell_data["region:b"], is_cell & (abs(x - 0.5) < 0.25))
    np.testing.assert_array_equal(file.cell_data["region"], np.select([~is_cell, x < 0.5, x < 0.75], [-1, 0, 1], -1))
    np.testing.assert_array_equal(file.cell_data["faces:xmax"], x == 1)
    assert measures(file) @ file.cell_data["faces:xmax"] == pytest.approx(1, rel=1e-14)
    assert [file.cell_data[name].dtype for name in ("region", "region:a", "faces:xmin")] == ["i4", "u1", "u1"]


@given(name=st.text(st.characters(exclude_categories=["Cc", "Cs", "Cn"]) | st.sampled_from("\"'<>&é \n"), min_size=1))
def test_names_stay_text(tmp_path, name):
    mesh = Mesh.box((2,)).with_region(f"é{name}&amp;", lambda x: x[0] < 0.5)
    write_vtu(tmp_path / "a.vtu", mesh, {name: lambda cells, _: cells + 1.0})
    file = read(tmp_path / "a.vtu")
    assert file.cell_data[f"region:é{name}&amp;"].tolist() == [1, 0]
    assert file.point_data[name].tolist() == meshio.read(tmp_path / "a.vtu").point_data[name].tolist() == [1, 1, 2, 2]


def test_names_that_xml_cannot_hold_are_spelt_out(tmp_path):
    write_points(tmp_path / "a.vtu", [[0.0]], {"a\x01\udce9": [5]})
    assert read(tmp_path / "a.vtu").point_data[r"a\x01\udce9"] == [5]


@pytest.mark.parametrize(("make", "subdivisions"), [(lines, 0), (flat_shapes, 0), (solid_shapes, 1)])
def test_meshio_reads_the_same(tmp_path, make, subdivisions):
    mesh, _, exact = make()
    write_vtu(tmp_path / "a.vtu", mesh, {"u": jumping}, {"exact": exact}, subdivisions)
    file, other = read(tmp_path / "a.vtu"), meshio.read(tmp_path / "a.vtu")
    np.testing.assert_array_equal(np.concatenate([block.data.ravel() for block in other.cells]), file.connectivity)
    np.testing.assert_array_equal(other.point_data["u"], file.point_data["u"])
    np.testing.assert_array_equal(np.concatenate(other.cell_data["exact"]), file.cell_data["exact"])


def test_meshio_reads_a_field_on_polyhedra(tmp_path):
    write_vtu(tmp_path / "a.vtu", polyhedra()[0], {"u": lambda cells, _: 1.0 * cells})
    other = meshio.read(tmp_path / "a.vtu")
    found = {block.type: set(other.point_data["u"][np.concatenate(block.data[0])]) for block in other.cells}
    assert found == {"polyhedron16": {0}, "polyhedron8": {1}}


def test_fields_are_sampled_in_chunks(tmp_path):
    def field(cells, x):
        assert len(cells) <= CHUNK
        return x[:, 0] + cells

    write_vtu(tmp_path / "a.vtu", Mesh.box((CHUNK + 1,)), {"u": field})
    file = read(tmp_path / "a.vtu")
    np.testing.assert_array_equal(file.point_data["u"], file.points[:, 0] + np.arange(2 * CHUNK + 2) // 2)


@pytest.mark.parametrize("count", [1, 2, 3, CHUNK + 1])
def test_point_cloud(tmp_path, count):
    rng = np.random.default_rng(0)
    points = rng.random((count, 2))
    data = {dtype: rng.integers(0, 99, count).astype(dtype) for dtype in ("?", "i1", "u2", ">i8", "f2", "f4", ">f8")}
    data |= {"voigt": rng.random((6, count)).T, "gaps": np.full(count, np.nan)}
    write_points(tmp_path / "a.vtu", points, data | {"stress": np.ones((count, 3, 3))})
    file = read(tmp_path / "a.vtu")
    assert file.types == [1] * count
    np.testing.assert_array_equal(file.points, np.pad(points, [(0, 0), (0, 1)]))
    np.testing.assert_array_equal(file.point_data["stress"], np.ones((count, 9)))
    for name, values in data.items():
        np.testing.assert_array_equal(file.point_data[name], values)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"subdivisions": -1}, "whole number"),
        ({"subdivisions": 1.5}, "whole number"),
        ({"subdivisions": 10**7}, "GB"),
        ({"cell_data": {"a": [1, 2]}}, "each of 3 cells"),
        ({"cell_data": {"a": [1j, 2, 3]}}, "real numbers"),
        ({"cell_data": {"a": [[1], [2], [3, 4]]}}, "differ in length"),
        ({"cell_data": {"": [1, 2, 3]}}, "non-empty string"),
        ({"cell_data": {"cell": [1, 2, 3]}, "subdivisions": 1}, "called 'cell'"),
        ({"fields": {"u": lambda _, x: x.T}}, "'u' must have"),
    ],
)
def test_bad_input_leaves_the_old_file(tmp_path, options, cause):
    path = tmp_path / "a.vtu"
    path.write_text("old")
    with pytest.raises(InputError, match=cause):
        write_vtu(path, flat_shapes()[0], **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_region_numbers_are_tags_where_there_are_any(tmp_path):
    mesh = Mesh(np.arange(7.0)[:, None], [("line", np.arange(6)[:, None] + [0, 1])])
    labels = [("0", None), (None, 0), ("steel", 7), ("steel", 8), (None, 2**40)]
    groups = [RawGroup("cells", np.array([cell]), name, tag) for cell, (name, tag) in enumerate(labels)]
    mesh = Mesh._from_raw(RawMesh(mesh.points, [CellBlock("line", mesh.core.topology.cell_vertices)], groups))
    write_vtu(tmp_path / "a.vtu", mesh)
    found = {name: values.tolist() for name, values in read(tmp_path / "a.vtu").cell_data.items()}
    assert found.pop("region") == [1, 0, 7, 8, 2, -1]
    members = {name: np.flatnonzero(flags).tolist() for name, flags in found.items()}
    assert members == {"region:'0'": [0], "region:0": [1], "region:steel": [2, 3], f"region:{2**40}": [4]}


@pytest.mark.parametrize("shape", SHAPES)
def test_mesh_reads_back_with_its_groups(tmp_path, shape):
    mesh = shuffled(SHAPES[shape](3), 1).with_region('l\'"été" <&>', lambda x: x[0] < 0.5)
    mesh = mesh.with_region(4, lambda x: x[-1] > 0.3)
    write_vtu(tmp_path / "a.vtu", mesh)
    assert measures(read(tmp_path / "a.vtu")).min() > 0
    assert_same(Mesh.read(tmp_path / "a.vtu"), mesh)


@pytest.mark.parametrize("shape", ["hexahedron", "wedge", "pyramid", "mixed3d"])
@pytest.mark.parametrize("partly", [False, True])
def test_groups_of_warped_faces_read_back(tmp_path, shape, partly):
    mesh = transformed(SHAPES[shape](3), lambda x: x + 0.2 * np.roll(x, 1, axis=1) * np.roll(x, 2, axis=1))
    faces = np.arange(0, mesh.n_faces, 5 if partly else 1)  # interior ones too
    mesh = Mesh._from_parts(mesh.core.parts._replace(face_groups=mesh.core.parts.face_groups.with_group("some", faces)))
    write_vtu(tmp_path / "a.vtu", mesh)
    assert (42 in read(tmp_path / "a.vtu").types) == (partly or shape == "mixed3d")
    assert_same(Mesh.read(tmp_path / "a.vtu"), mesh)


def assert_same(found, mesh):
    np.testing.assert_allclose(found.cell_measures, mesh.cell_measures, rtol=1e-12)
    assert (found.n_faces, len(found.boundary_faces)) == (mesh.n_faces, len(mesh.boundary_faces))
    np.testing.assert_equal(found.regions, mesh.regions)
    assert found.face_groups.keys() == mesh.face_groups.keys()
    for key, faces in mesh.face_groups.items():
        moments = [m.face_measures[f] @ m.face_centres[f] for m, f in [(found, found.face_groups[key]), (mesh, faces)]]
        np.testing.assert_allclose(*moments, atol=1e-12)
