"""Files as other programs write them: several meshes, encodings, empty groups and cells of higher order."""

import bz2
import gzip
import io
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest

import hho
from hho import InputError, Mesh, MeshError, MeshWarning
from hho.cli import main
from hho.io.formats import read_raw
from hho.io.vtu import write_vtu

from .format_samples import HOUSE, HOUSE_MEASURES, SAMPLES, Sample, lines, med
from .test_formats_engineering import exodus, read, unv_house

pytestmark = pytest.mark.filterwarnings("error::hho.MeshWarning")
GMSH = Path(__file__).parent / "gmsh"
CORNER = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])


def item(values):
    return f'<DataItem Dimensions="{" ".join(map(str, np.shape(values)))}">{lines(np.atleast_2d(values))}</DataItem>'


def grid(name, kind, cells, points, more=""):
    cells, points = (each if isinstance(each, str) else item(each) for each in (cells, points))
    topology = f'<Topology TopologyType="{kind}">{cells}</Topology>'
    return f'<Grid Name="{name}">{topology}<Geometry>{points}</Geometry>{more}</Grid>'


def xdmf(*grids):
    return f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>"


def three_meshes(suffix):
    """A wire of length 3, a tetrahedron of volume 1/6 and one of 8/6."""
    if suffix == "xdmf":
        return xdmf(
            grid("a wire", "PolyLine", [[0, 1]], 3 * CORNER),
            grid("bloc é", "Mixed", [6, 0, 1, 2, 3], CORNER),
            grid("large", "Tetrahedron", [[0, 1, 2, 3]], 2 * CORNER),
        )
    with h5py.File(stream := io.BytesIO(), "w") as file:
        for name, scale, code in (("a wire", 3, "SE2"), ("bloc é", 1, "TE4"), ("large", 2, "TE4")):
            cells = {code: {"NOD": [range(int(code[2]))], "FAM": [-1]}}
            with h5py.File(io.BytesIO(med(scale * CORNER, cells, {-1: [f"all {scale}"]}))) as single:
                for part in ("ENS_MAA", "FAS"):
                    single.copy(f"{part}/mesh", file.require_group(part), name)
    return stream.getvalue()


@pytest.mark.parametrize("suffix", ["med", "xdmf"])
def test_one_of_several_meshes_is_chosen(suffix, tmp_path, capsys):
    with pytest.warns(MeshWarning, match="'bloc é', not 'a wire', 'large'. Choose one"):
        assert read(tmp_path, **{f"a_{suffix}": three_meshes(suffix)}).cell_measures == pytest.approx([1 / 6])
    path = tmp_path / f"a.{suffix}"
    for name, measure in (("a wire", 3), ("large", 8 / 6), (0, 3), (1, 1 / 6)):
        assert Mesh.read(path, name=name).cell_measures == pytest.approx([measure])
    assert list(Mesh.read(path, name="large").regions) == ["all 2"] * (suffix == "med")
    assert main(["info", str(path), "--name", "large"]) == 0
    assert "1.33" in capsys.readouterr().out
    for name in ("small", 3, -1):
        with pytest.raises(MeshError, match=r"there is no mesh .* 'a wire', 'bloc é', 'large'"):
            Mesh.read(path, name=name)


def test_the_skin_on_the_points_of_a_solid_is_a_group_or_a_mesh(tmp_path):
    tags = f'<Attribute Name="skin" Center="Cell">{item([5])}</Attribute>'
    grids = grid("skin", "Triangle", [[0, 1, 2]], CORNER, tags), grid("solid", "Tetrahedron", [[0, 1, 2, 3]], CORNER)
    Sample({"a.xdmf": xdmf(*grids)}, [1 / 6], {}, {5: 0.5}).verify(tmp_path)
    assert Mesh.read(tmp_path / "a.xdmf", name="skin").cell_measures == pytest.approx([0.5])


def test_a_name_that_cannot_choose_is_refused(tmp_path):
    with pytest.raises(MeshError, match="only MED and XDMF files hold several"):
        Mesh.read(GMSH / "quad3.msh", name="plate")
    with pytest.raises(InputError, match="name or the number"):
        Mesh.read(GMSH / "quad3.msh", name=True)
    (path := tmp_path / "a.xdmf").write_text(xdmf(*(grid("m", "Triangle", [[0, 1, 2]], n * CORNER) for n in (1, 2))))
    with pytest.raises(MeshError, match=r"give one of the numbers \[0, 1\]"):
        Mesh.read(path, name="m")


@pytest.mark.parametrize("name", ["a.g", "a.e"])
def test_bezier_exodus_is_refused_by_that_name(name, tmp_path):
    exodus(tmp_path / name, "BEX_HEX", HOUSE, range(8), 1)
    with pytest.raises(MeshError, match="Bezier"):
        Mesh.read(tmp_path / name)


DOLFIN = """<dolfin><mesh celltype="triangle" dim="2"><!-- é --><vertices size="3">
<vertex index="0" x="0" y="0"/><vertex index="1" x="1" y="0"/><vertex index="2" x="0" y="1"/></vertices>
<cells size="1"><triangle index="0" v0="0" v1="1" v2="2"/></cells></mesh></dolfin>"""
DOLFIN_TAGS = (
    '<dolfin><mesh_function type="uint" dim="2" size="1"><entity index="0" value="4"/></mesh_function></dolfin>'
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "latin-1", "mac-roman"])
def test_xml_in_the_encoding_that_it_declares(encoding, tmp_path):
    def encoded(text):
        return f'<?xml version="1.0" encoding="{encoding}"?>\n{text}'.encode(encoding)

    cells = f'<Set Name="béton" SetType="Cell">{item([0])}</Set>'
    text = xdmf(grid("m", "Triangle", [[0, 1, 2]], CORNER, cells))
    Sample({"a.xdmf": encoded(text)}, [0.5], {"béton": 0.5}).verify(tmp_path)
    Sample({"A.xml": encoded(DOLFIN), "A_region.xml": encoded(DOLFIN_TAGS)}, [0.5], {4: 0.5}).verify(tmp_path)
    sample = SAMPLES["vtu"]
    sample._replace(files={sample.main: encoded(sample.files[sample.main].split("?>")[1])}).verify(tmp_path)


@pytest.mark.parametrize("start", [b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf", b"\x1f\x8b\x08", b"\xff\xfe\0\0"])
def test_binary_data_may_start_like_text_or_gzip(start, tmp_path):
    data = start + CORNER[[1, 2, 0]].tobytes()[len(start) :]
    for compression, pack in (("Raw", bytes), ("Zlib", gzip.compress), ("BZip2", bz2.compress)):
        points = (
            f'<DataItem Format="Binary" Precision="8" Dimensions="3 3" Compression="{compression}">x.bin</DataItem>'
        )
        mesh = read(tmp_path, a_xdmf=xdmf(grid("m", "Triangle", [[0, 1, 2]], points)), x_bin=pack(data))
        assert mesh.points[0, 0] == np.frombuffer(data)[0]


@pytest.mark.parametrize("header", ["part".encode("utf-16"), "a long title".encode("utf-16-le")])
def test_the_header_of_a_binary_stl_file_is_no_sign_of_text(header, tmp_path):
    record = np.array([0, 0, 1, *CORNER[:3].ravel()], "<f4").tobytes() + b"\0\0"
    assert read(tmp_path, a_stl=header.ljust(80, b" ") + b"\1\0\0\0" + record).cell_measures == pytest.approx([0.5])


def test_unv_with_blank_lines_and_groups_without_members_or_names(tmp_path):
    empty = "7 0 0 0 0 0 0 0\nunused\n\n8 0 0 0 0 0 0 0\n\n9 0 0 0 0 0 0 1\n\n8 1 0 0\n"
    text = unv_house().replace("  2467\n", f"  2467\n{empty}")
    for spaced in (text, text.replace("\n", "\n\n")):
        Sample({"a.unv": spaced}, HOUSE_MEASURES, {"roof and porch": 0.5625, "group 9": 1}, {"floor": 1}).verify(
            tmp_path
        )
    with pytest.raises(MeshError, match="local coordinate system 1"):
        read(tmp_path, a_unv=text.replace("0 0 1\n0 0 0", "0 0 1\n5 0 0").replace("\n", "\n\n"))


EMPTY_GRID = grid(
    "none",
    "PolyLine",
    '<DataItem Dimensions="0 2"/>',
    CORNER,
    '<Attribute Name="none" Center="Cell"><DataItem Dimensions="0"/></Attribute>',
)
EMPTY_SETS = "".join(
    f'<Set Name="{kind}" SetType="{kind}"><DataItem Dimensions="0"/></Set>' for kind in ("Cell", "Node")
)


@pytest.mark.parametrize(
    "files",
    [
        {"a_xdmf": xdmf(grid("m", "Triangle", [[0, 1, 2]], CORNER, EMPTY_SETS), EMPTY_GRID)},
        {
            "a_inp": "*Node\n1,0,0\n2,1,0\n3,0,1\n*Nset,nset=a\n*Elset,elset=b\n\n"
            "*Element,type=CPE4\n*Element,type=CPE3\n1,1,2,3\n"
        },
        {"a_bdf": "GRID,1\nGRID,2,,1.\nGRID,3,,,1.\nSET3,1,GRID\nSET3,2,ELEM\nCTRIA3,1,0,1,2,3\nENDDATA\n"},
        {"a_med": med(CORNER, {"TR3": {"NOD": [[0, 1, 2]]}, "TE4": {"NOD": []}}, {-1: ["a"], 1: ["b"]})},
        {"a_mesh": "MeshVersionFormatted 2 Dimension 2 Vertices 3 0 0 0 1 0 0 0 1 0 Edges 0 Triangles 1 1 2 3 0 End"},
    ],
    ids=lambda files: next(iter(files)),
)
def test_empty_groups_and_blocks_are_left_out(files, tmp_path):
    mesh = read(tmp_path, **files)
    assert (mesh.cell_measures.tolist(), mesh.regions, mesh.face_groups) == (pytest.approx([0.5]), {}, {})


def chunks(row, size, end="\n"):
    return end.join(", ".join(map(str, row[at : at + size])) for at in range(0, len(row), size)) + "\n"


# By shape: the name of the linear cell in UNV, Abaqus, Nastran, Medit, VTK, XDMF and Exodus.
LINEAR = {
    "triangle": (91, "CPS3", "CTRIA3", "Triangles", 5, "Triangle", "TRI"),
    "quad": (94, "CPS4", "CQUAD4", "Quadrilaterals", 9, "Quadrilateral", "QUAD"),
    "tetra": (111, "C3D4", "CTETRA", "Tetrahedra", 10, "Tetrahedron", "TETRA"),
    "wedge": (112, "C3D6", "CPENTA", "Prisms", 13, "Wedge", "WEDGE"),
    "hexahedron": (115, "C3D8", "CHEXA", "Hexahedra", 12, "Hexahedron", "HEX"),
}


def as_gmsh_exports(shape, points, table):
    """Under the name of the linear cell, with all nodes in Gmsh's order."""
    (n, width), (descriptor, abaqus, card, medit, code, name, _) = table.shape, LINEAR[shape]
    rows, places = list(enumerate((table + 1).tolist(), 1)), list(enumerate(points.tolist(), 1))
    unv = "    -1\n  2411\n" + "".join(f"{i} 1 1 11\n{lines([x])}" for i, x in places) + "    -1\n    -1\n  2412\n"
    unv += "".join(f"{i} {descriptor} 1 0 7 {width}\n{lines([row])}" for i, row in rows) + "    -1\n"
    inp = f"*Node\n{lines(points, 1, '', ',')}*Element,type={abaqus}\n"
    inp += "".join(chunks([i, *row], 16, ", \n") for i, row in rows)
    bdf = "".join(f"GRID,{i},,{str(x)[1:-1]}\n" for i, x in places)
    bdf += "".join(f"{card}," + chunks([i, 1, *row], 8, "\n,") for i, row in rows) + "ENDDATA\n"
    mesh = f"MeshVersionFormatted 2\nDimension 3\nVertices\n{len(points)}\n{lines(points, after=' 0')}"
    mesh += f"{medit}\n{n}\n{lines(table + 1, after=' 0')}End\n"
    vtk = (
        f"# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {len(points)} double\n{lines(points)}"
    )
    vtk += f"CELLS {n} {n * (width + 1)}\n{lines(np.insert(table, 0, width, axis=1))}CELL_TYPES {n}\n" + f"{code}\n" * n
    return {
        "unv": unv,
        "inp": inp,
        "bdf": bdf,
        "mesh": mesh,
        "vtk": vtk,
        "xdmf": xdmf(grid("m", f"{name}_{width}", table, points)),
    }


@pytest.mark.parametrize("name", ["triangle3", "quad3", "quad4s", "tetra3", "wedge3", "hexahedron3"])
def test_cells_of_an_order_that_a_format_lacks_stay_curved(name, tmp_path):
    raw, expected = read_raw(GMSH / f"{name}.msh"), Mesh.read(GMSH / f"{name}.msh").cell_measures
    (block,) = raw.blocks
    for suffix, text in as_gmsh_exports(block.kind, raw.points, block.nodes).items():
        assert read(tmp_path, **{f"a_{suffix}": text}).cell_measures == pytest.approx(expected, rel=1e-12), suffix
    if block.kind in ("triangle", "quad", "hexahedron"):
        exodus(tmp_path / "a.e", LINEAR[block.kind][-1], raw.points, block.nodes[0], 0)
        assert Mesh.read(tmp_path / "a.e").cell_measures == pytest.approx(expected[:1], rel=1e-12)


@pytest.mark.parametrize(
    ("descriptor", "order"), [(94, range(9)), *((d, [0, 4, 1, 5, 2, 6, 3, 7, 8]) for d in (94, 45))]
)
def test_unv_quadrangles_of_nine_nodes_in_either_order(descriptor, order, tmp_path):
    points = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0.5, -0.15), (1, 0.5), (0.5, 1), (0, 0.5), (0.5, 0.5)])
    text = as_gmsh_exports("quad", np.pad(points, ((0, 0), (0, 1))), np.array([order]))["unv"]
    assert read(tmp_path, a_unv=text.replace("1 94 1", f"1 {descriptor} 1")).cell_measures == pytest.approx([1.1])


RING = "GRID,1,,1.\nGRID,2,,2.\nGRID,3,,2.,,1.\nGRID,4,,1.,,1.\n"


@pytest.mark.parametrize(
    ("card", "model"),
    [
        ("CQUADX4,1,1,1,2,3,4", "axisymmetric"),
        ("CTRAX3,1,1,1,2,3", "axisymmetric"),
        ("CTRIAX6,1,1,1,,2,,3", "axisymmetric"),
        ("CPLSTS3,1,1,1,2,3", "plane-stress"),
        ("unv", "axisymmetric"),
    ],
)
def test_elements_of_another_model_are_not_solved_in_plane_strain_silently(card, model, tmp_path):
    unv = as_gmsh_exports("triangle", CORNER[:3], np.array([[0, 1, 2]]))["unv"].replace("1 91 1", "1 81 1")
    space = hho.Space(read(tmp_path, **({"a_unv": unv} if card == "unv" else {"a_bdf": f"{RING}{card}\nENDDATA"})), 1)
    law, held = hho.LinearElastic(mu=1, lam=1), [hho.Dirichlet(0)]
    hho.Solid(space, law, conditions=held, model=model)
    with pytest.warns(MeshWarning, match=f"pass model='{model}'"):
        hho.Solid(space, law, conditions=held)


@pytest.mark.parametrize("kind", ["CORD1R", "CORD2R"])
@pytest.mark.long
def test_a_long_chain_of_coordinate_systems(kind, tmp_path):
    """Each lies one further along the axis of the last, and is turned about it by a right angle."""
    links, three = 1201, ("0.,0.,1.", "0.,0.,2.", "0.,1.,1.")
    deck = ""
    for i in range(links, 0, -1):
        if kind == "CORD1R":
            deck += "".join(f"GRID,{10 * i + j},{i - 1},{place}\n" for j, place in enumerate(three))
            deck += f"CORD1R,{i},{10 * i},{10 * i + 1},{10 * i + 2}\n"
        else:
            deck += f"CORD2R,{i},{i - 1},{three[0]},{three[1]}\n,{three[2]}\n"
    deck += "".join(f"GRID,{i},{links},{str(x)[1:-1]}\n" for i, x in enumerate(CORNER.tolist(), 1))
    mesh = read(tmp_path, a_bdf=deck + "CTETRA,1,1,1,2,3,4\nENDDATA\n")
    np.testing.assert_allclose(mesh.cell_centres, [[-0.25, 0.25, links + 0.25]])


def test_coordinate_systems_in_a_circle_are_refused(tmp_path):
    systems = "".join(f"CORD2R,{i},{i % 3 + 1},0.,0.,0.,0.,0.,1.\n,1.\n" for i in (1, 2, 3))
    with pytest.raises(MeshError, match="is defined by itself"):
        read(tmp_path, a_bdf=f"{systems}GRID,9,1\n{RING}CTRIA3,1,1,1,2,3\nENDDATA\n")


def test_commas_in_the_formulas_of_a_nastran_deck(tmp_path):
    formula = "DEQATN  10      F(A,B) = A*B;\n        G(A,B)=MAX(A,B);\n+       H = MIN(G, 2.)\n"
    deck = f"BEGIN BULK\n{formula}{RING}          CTRIA3,1,1,1,2,3\nENDDATA\n"
    assert read(tmp_path, a_bdf=deck).cell_measures == pytest.approx([0.5])
    with pytest.raises(MeshError, match="entry 3 must be a number, but is '1,5'"):
        read(tmp_path, a_bdf=f"GRID    7               1,5\n{deck}".replace("BEGIN BULK\n", ""))


@pytest.mark.parametrize("shape", ["triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid", "polygon"])
@pytest.mark.long
def test_which_curved_cells_meshio_reads(shape, tmp_path):
    straight = Mesh.voronoi(5) if shape == "polygon" else Mesh.box(1, shape)
    for order in (1, 2, 3):
        mesh = straight.mapped(lambda x: x + 0.05 * x[::-1] ** 2 * (order > 1), order)  # noqa: B023
        mesh.write(path := tmp_path / "a.vtu")
        is_dropped = order > 1 and shape in ("pyramid", "polygon")
        assert (
            sum(len(block) for block in meshio.read(path).cells if block.dim == mesh.dim) < mesh.n_cells
        ) == is_dropped
        write_vtu(path, mesh, subdivisions=1)
        assert set(np.concatenate(meshio.read(path).cell_data["cell"]).tolist()) == set(range(mesh.n_cells))
