"""VTU and legacy files as VTK itself writes them."""

import itertools

import numpy as np
import pytest
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints, vtkStringArray
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

from hho import Mesh
from hho.errors import MeshError

from .format_samples import (
    CUBE_FACES,
    HOUSE,
    HOUSE_CELLS,
    HOUSE_MEASURES,
    ROOF_FACES,
    SAMPLES,
    VTU,
    Sample,
    counted,
    lines,
)

pytestmark = pytest.mark.filterwarnings("error")


def stream_of(faces):
    return [len(faces), *itertools.chain(*counted(faces, 0))]


def written(path, points, cells, tags=None, **settings):
    grid, writer = model.vtkUnstructuredGrid(), vtkXMLUnstructuredGridWriter()
    grid.SetPoints(vtkPoints())
    grid.GetPoints().SetData(numpy_to_vtk(np.array(points), deep=True))
    for code, ids in cells:
        listed = vtkIdList()
        for value in ids:
            listed.InsertNextId(value)
        grid.InsertNextCell(code, listed)
    if tags:
        array = numpy_to_vtk(np.array(tags, dtype=np.int32), deep=True)
        array.SetName("MaterialIDs")
        grid.GetCellData().AddArray(array)
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write()
    return path


# A larger polyhedron before a smaller one, with other types between them.
MIXED = [
    (model.VTK_POLYHEDRON, stream_of(CUBE_FACES)),
    (model.VTK_TETRA, HOUSE_CELLS["tetra"]),
    (model.VTK_TRIANGLE, [4, 5, 8]),
    (model.VTK_POLYHEDRON, stream_of(ROOF_FACES)),
    (model.VTK_PYRAMID, HOUSE_CELLS["pyramid"]),
]


@pytest.mark.parametrize("compressor", range(4), ids=["none", "zlib", "lz4", "lzma"])
@pytest.mark.parametrize(("mode", "base64"), [(0, 0), (1, 1), (2, 0), (2, 1)], ids=["ascii", "inline", "raw", "base64"])
def test_every_encoding_keeps_each_tag_on_its_cell(compressor, mode, base64, tmp_path):
    for header, order, block in ((32, 0, 64), (64, 1, 32768), (32, 1, 96)):
        settings = {"DataMode": mode, "EncodeAppendedData": base64, "CompressorType": compressor}
        settings |= {"HeaderType": header, "ByteOrder": order, "BlockSize": block}
        mesh = Mesh.read(written(tmp_path / "a.vtu", HOUSE, MIXED, [5, 6, 7, 8, 9], **settings))
        assert mesh.cell_measures == pytest.approx([1, 0.0625, 0.25, 0.25])
        assert {tag: cells.tolist() for tag, cells in mesh.regions.items()} == {5: [0], 6: [1], 8: [2], 9: [3]}
        assert mesh.face_measures[mesh.face_groups[7]] == pytest.approx([0.25])


@pytest.mark.parametrize(
    ("code", "measure"),
    [
        *[(code, 1) for code in (model.VTK_PIXEL, model.VTK_VOXEL, 23, 25, 28, 29, 30, 33)],
        *[(code, 1 / 2) for code in (model.VTK_WEDGE, 22, 26, 31, 32, 34)],
        (model.VTK_QUADRATIC_TETRA, 1 / 6),
    ],
)
def test_reference_cells_of_vtk(code, measure, tmp_path):
    cell = model.vtkGenericCell()
    cell.SetCellType(code)
    points = np.reshape(cell.GetParametricCoords(), (-1, 3))
    mesh = Mesh.read(written(tmp_path / "a.vtu", points, [(code, list(range(len(points))))]))
    assert mesh.cell_measures == pytest.approx([measure])


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("file_type", [1, 2], ids=["ascii", "binary"])
def test_legacy_files_with_other_arrays_before_the_tags(version, file_type, tmp_path):
    reader, writer = vtkXMLUnstructuredGridReader(), vtkUnstructuredGridWriter()
    reader.SetFileName(str(written(tmp_path / "a.vtu", HOUSE, MIXED, [5, 6, 7, 8, 9])))
    reader.Update()
    grid, notes, vectors = reader.GetOutput(), vtkStringArray(), numpy_to_vtk(np.full((5, 3), np.nan), deep=True)
    notes.SetName("the notes")
    for note in ("POINTS 3", "", "long" * 40):
        notes.InsertNextValue(note)
    vectors.SetName("flow")
    vectors.SetComponentName(0, "along")
    grid.GetFieldData().AddArray(notes)
    grid.GetCellData().SetVectors(vectors)
    writer.SetInputData(grid)
    writer.SetFileVersion(version)
    writer.SetFileType(file_type)
    writer.SetFileName(str(tmp_path / "a.vtk"))
    writer.Write()
    Sample({}, HOUSE_MEASURES, {5: 1, 6: 0.0625, 8: 0.25, 9: 0.25}, {7: 0.25}).check(Mesh.read(tmp_path / "a.vtk"))


def test_legacy_polygonal_data(tmp_path):
    cells = "CELLS 4 16\n3 1 2 5\n2 0 3\n4 0 1 4 3\n3 1 5 4\nCELL_TYPES 4\n5 3 9 5\n"
    sample = SAMPLES["vtk"].replaced(cells, "POLYGONS 3 13\n3 1 2 5\n4 0 1 4 3\n3 1 5 4\nLINES 1 3\n2 0 3\n")
    sample.replaced("UNSTRUCTURED_GRID", "POLYDATA").replaced("2 7 1 2", "7 2 1 2").verify(tmp_path)


def test_prisms_and_lagrange_cells(tmp_path):
    base = [[0, 0], [2, 0], [2, 1], [1, 2], [0, 1]]
    points = [[x, y, z] for z in (0.0, 2.0) for x, y in base]
    assert Mesh.read(written(tmp_path / "a.vtu", points, [(15, list(range(10)))])).cell_measures == pytest.approx([6])
    points = [[0, 0, 0], [2, 0, 0], [0, 1, 0], [1, 0, 0], [1, 0.5, 0], [0, 0.5, 0], [2, 1, 0]]
    mesh = Mesh.read(written(tmp_path / "a.vtu", points, [(69, list(range(6))), (69, [1, 6, 2])]))
    assert mesh.cell_measures == pytest.approx([1, 1])


def piece(points, **arrays):
    cells = "".join(
        f'<DataArray type="Int64" Name="{name}" format="ascii">{lines([values])}</DataArray>'
        for name, values in arrays.items()
    )
    return (
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(arrays["types"])}"><Points>'
        f'<DataArray type="Float64" NumberOfComponents="3" format="ascii">{lines(points.tolist())}</DataArray>'
        f"</Points><Cells>{cells}</Cells></Piece>"
    )


def document(*pieces, kind="UnstructuredGrid"):
    return f'<VTKFile type="{kind}"><{kind}>{"".join(pieces)}</{kind}></VTKFile>'


OLD_LAYOUT = piece(
    HOUSE,
    connectivity=[*range(8), *HOUSE_CELLS["tetra"], *range(4, 10)],
    offsets=[8, 12, 18],
    types=[42, 10, 42],
    faces=stream_of(CUBE_FACES) + stream_of(ROOF_FACES),
    faceoffsets=[31, -1, 55],
)


def test_polyhedra_as_a_stream_of_faces(tmp_path):
    sample = Sample({"a.vtu": document(OLD_LAYOUT)}, [0.0625, 0.25, 1])
    sample.verify(tmp_path)
    with pytest.raises(MeshError, match="faces of a polyhedron do not add up"):
        sample.replaced("31 -1 55", "30 -1 55").read(tmp_path)


def test_pieces_are_joined(tmp_path):
    cube = piece(HOUSE[:8], connectivity=range(8), offsets=[8], types=[12])
    roof = piece(HOUSE[HOUSE_CELLS["wedge"]], connectivity=range(6), offsets=[6], types=[13])
    listing = document('<Piece Source="0.vtu"/><Piece Source="1.vtu"/>', kind="PUnstructuredGrid")
    for files in (
        {"a.vtu": document(cube, roof)},
        {"a.pvtu": listing, "0.vtu": document(cube), "1.vtu": document(roof)},
    ):
        assert Sample(files, [0.25, 1]).verify(tmp_path).n_faces == 10


def test_flags_of_tags_and_of_names_made_of_digits(tmp_path):
    sample = SAMPLES["vtu"].replaced("region:béton", "region:5").replaced("region:steel", "region:'5'")
    sample._replace(regions={5: 0.75, "5": 1.25}).verify(tmp_path)


def test_other_arrays_are_not_groups(tmp_path):
    text = VTU.replace("region:béton", "colour").replace("region:steel", "GlobalIds").replace("faces:left", "id")
    SAMPLES["vtu"]._replace(files={"a.vtu": text}, regions={}, faces={}).verify(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 5 3 8 7 ", " 5 3 8 6 ", "cell 3 has the VTK type 6"),
        (" 5 3 8 7 ", " 1 3 8 7 ", "the vertex block has 3 vertices"),
        (" 3 5 9 12 ", " 3 9 5 12 ", "offsets of 'connectivity'"),
        ("1 5 4 <", "1 5 6 <", "cell 3: point 6 is used but not defined"),
        ('type="UnstructuredGrid"', 'type="PolyData"', "holds a PolyData"),
        ("<VTKFile", '<!DOCTYPE a [<!ENTITY a "a">]><VTKFile', "entities"),
    ],
)
def test_refusals(old, new, message, tmp_path):
    with pytest.raises(MeshError, match=message):
        SAMPLES["vtu"].replaced(old, new).read(tmp_path)
