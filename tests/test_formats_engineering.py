"""Nastran, Exodus, XDMF and UNV; the lenient lines and the bodies of Abaqus; and the formats that we refuse."""

import contextlib
import warnings

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOExodus import vtkExodusIIReader

from hho import Mesh
from hho.errors import MeshError, MeshWarning

from .format_samples import HOUSE, HOUSE_CELLS, HOUSE_MEASURES, Sample, lines

pytestmark = pytest.mark.filterwarnings("error::hho.MeshWarning")


def read(folder, **files):
    """A name's last underscore stands for its dot."""
    return Sample({".".join(name.rsplit("_", 1)): text for name, text in files.items()}, []).read(folder)


def card(style, name, *fields, mark=""):
    count, width = (4, 16) if "large" in style else (8, 8)
    sign, chunks = "*" if count == 4 else "+", [fields[at : at + count] for at in range(0, len(fields), count)]
    marks = ["" if style == "blank" else f"{sign}{mark and mark + str(i)}" for i in range(len(chunks) - 1)]
    rows = zip([name + "*" * (count == 4), *marks], chunks, [*marks, ""], strict=True)
    rows = [(head, *map(str, chunk), *[""] * (count - len(chunk)), tail) for head, chunk, tail in rows]
    if "free" in style or style == "tabs":
        return "".join(("\t" if style == "tabs" else ",").join(row).rstrip(",\t") + "\n" for row in rows)
    return "".join(f"{row[0]:<8}" + "".join(f"{word:>{width}}" for word in row[1:-1]) + row[-1] + "\n" for row in rows)


def house_deck(style, marks=False):
    names = {"hexahedron": "CHEXA", "wedge": "CPENTA", "pyramid": "CPYRAM", "tetra": "CTETRA"}
    grids = [card(style, "GRID", i + 1, "", *point) for i, point in enumerate(HOUSE.tolist())]
    cells = [
        card(style, names[shape], 11 + i, 1 + (i > 0), *np.add(nodes, 1), mark=f"E{i}" * marks)
        for i, (shape, nodes) in enumerate(HOUSE_CELLS.items())
    ]
    return [*grids, *cells, card(style, "CQUAD4", 30, 9, 1, 2, 3, 4, 30.0), card(style, "MAT1", 1, "2.1+5")]


HOUSE_GROUPS = HOUSE_MEASURES, {1: 1, 2: 0.5625}, {9: 1}


@pytest.mark.parametrize("style", ["small", "blank", "large", "free", "large free", "tabs"])
@pytest.mark.parametrize("suffix", ["bdf", "dat"])
def test_nastran_in_every_style(style, suffix, tmp_path):
    *first, second, third, last = house_deck(style)
    text = f"SOL 101\nINCLUDE 'absent.dat'\nCEND\nbegin bulk\n{''.join(first)}"
    text += f"$ CHEXA\ninclude 'pa\n  rt.blk'\n{last}ENDDATA\nCROD"
    Sample({f"a.{suffix}": text, "part.blk": f"BEGIN BULK\n{second}{third}".lower()}, *HOUSE_GROUPS).verify(tmp_path)


@given(seed=st.integers(0, 999))
def test_nastran_continuations_may_lie_anywhere(seed, tmp_path_factory):
    rows = np.random.default_rng(seed).permutation("".join(house_deck("small", marks=True)).splitlines())
    Sample({"a.nas": "\n".join(rows) + "\nENDDATA"}, *HOUSE_GROUPS).verify(tmp_path_factory.mktemp("deck"))


def test_nastran_coordinate_systems(tmp_path):
    deck = """CORD2R,1,,1.,0.,0.,1.,0.,5.\n,1.,3.,0.\nCORD2C,2,1,0.,0.,1.,0.,0.,2.\n,1.,0.,1.\nCORD1S,3,1,2,3\nGRDSET,,2
GRID,1,0,1.,0.,1.\nGRID,2,,0.,0.,20.-1\nGRID,3,,2.,90.,0.\nGRID,4,3,.3+1,90.,90.\nCTETRA,1,,1,2,3,4\nSET3,5,GRID,1,THRU,3\nENDDATA"""
    mesh = read(tmp_path, a_bdf=deck)
    np.testing.assert_allclose(mesh.points, [[1, 0, 1], [1, 0, 3], [-1, 0, 1], [1, -3, 1]], atol=1e-14)
    assert mesh.face_measures[mesh.face_groups["set 5"]] == pytest.approx([2])


def test_nastran_with_some_mid_side_nodes(tmp_path):
    grids = "GRID,1,,0.,0.\nGRID,2,,2.,0.\nGRID,3,,0.,1.\nGRID,4,,1.,-.15\n"
    Sample({"a.bdf": grids + "CTRIA6,1,7,1,2,3,4\nENDDATA"}, [1.2], {7: 1.2}).verify(tmp_path)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("CHEXA1,5,1,1", "line 2: CHEXA1: this card is not supported"),
        ("=,*1,=,*1.", "=: this card is not supported"),
        ("GRID,40,8,0.,0.,0.", "GRID: the coordinate system 8 is not defined"),
        ("GRID,40,,0.,x", "entry 4 must be a number"),
        ("CTETRA,50,1,1,2,3,77", "line 2: CTETRA: node 77 is used but not defined"),
        ("BEGIN SUPER=1", "'BEGIN SUPER=1' is not supported"),
        ("+Z,1,2", "continues no card"),
        ("GRID 40 0 1. 2. 3.", "no name of a card"),
        ("INCLUDE 'none.bdf'", "none.bdf, but the file does not exist"),
    ],
)
def test_nastran_refuses_by_name(extra, message, tmp_path):
    with pytest.raises(MeshError, match=message):
        read(tmp_path, a_bdf=f"BEGIN BULK\n{extra}\n{''.join(house_deck('free'))}ENDDATA\n")


def exodus(path, kind, points, cell, sides):
    """One element, with a side set for each side and a node set."""
    variables = {"coord": np.transpose(points).astype(float), "connect1": np.array([cell]) + 1, "eb_prop1": [10]}
    variables |= {"eb_status": [1], "ss_prop1": range(1, sides + 1), "ss_status": [1] * sides}
    for side in range(1, sides + 1):
        variables |= {f"elem_ss{side}": [1], f"side_ss{side}": [side]}
    variables |= {"ns_prop1": [1], "ns_status": [1], "node_ns1": [cell[0] + 1]}
    variables["eb_names"] = np.frombuffer(b"steel".ljust(33, b"\0"), "S1")[None]
    sizes = {
        "time_step": None,
        "num_dim": 3,
        "num_nodes": len(points),
        "num_elem": 1,
        "num_el_blk": 1,
        "num_el_in_blk1": 1,
    }
    sizes |= {
        "num_nod_per_el1": len(cell),
        "num_side_sets": sides,
        "len_name": 33,
        "num_node_sets": 1,
        "num_nod_ns1": 1,
    }
    sizes |= {f"num_side_ss{side}": 1 for side in range(1, sides + 1)} | {"len_string": 33, "len_line": 81, "four": 4}
    axes = {"coord": ("num_dim", "num_nodes"), "connect1": ("num_el_in_blk1", "num_nod_per_el1")}
    axes |= {"eb_names": ("num_el_blk", "len_name"), "node_ns1": ("num_nod_ns1",)}
    if path.suffix == ".e":
        with h5py.File(path, "w") as file:
            file.update({name: np.array(values) for name, values in variables.items()})
            file["connect1"].attrs["elem_type"] = kind
        return
    with netcdf_file(path, "w", version=2) as file:
        file.title, file.file_size, file.floating_point_word_size = "", np.int32(0), np.int32(8)
        file.version = file.api_version = np.float32(5.1)
        for name, size in sizes.items():
            file.createDimension(name, size)
        file.createVariable("time_whole", "d", ("time_step",))
        for name, values in variables.items():
            usual = {"eb": "num_el_blk", "ss": "num_side_sets", "ns": "num_node_sets"}.get(
                name[:2], f"num_side_{name[5:]}"
            )
            code = {"coord": "d", "eb_names": "c"}.get(name, "i")
            file.createVariable(name, code, axes.get(name, (usual,)))[:] = np.array(values)
        file.variables["connect1"].elem_type = kind


@pytest.mark.parametrize(
    ("shape", "kind", "sides"),
    [("hexahedron", "HEX8", 6), ("wedge", "WEDGE", 5), ("pyramid", "PYRAMID", 5), ("tetra", "TETRA", 4)],
)
def test_exodus_sides_are_those_that_vtk_reads(shape, kind, sides, tmp_path):
    for name in ("a.g", "a.e"):
        exodus(tmp_path / name, kind, HOUSE, HOUSE_CELLS[shape], sides)
    reader = vtkExodusIIReader()
    reader.SetFileName(str(tmp_path / "a.g"))
    reader.UpdateInformation()
    for side in range(sides):
        reader.SetObjectStatus(reader.SIDE_SET, side, 1)
    reader.Update()
    centres = [
        vtk_to_numpy(reader.GetOutput().GetBlock(4).GetBlock(i).GetPoints().GetData()).mean(axis=0)
        for i in range(sides)
    ]
    for mesh in (Mesh.read(tmp_path / "a.g"), Mesh.read(tmp_path / "a.e")):
        assert list(mesh.regions) == ["steel"]
        assert mesh.point_groups["node set 1"].tolist() == HOUSE_CELLS[shape][:1]
        np.testing.assert_allclose(
            [mesh.face_centres[mesh.face_groups[i + 1][0]] for i in range(sides)], centres, atol=1e-6
        )


def xdmf_grid(name, kind, size, cells, tags=None):
    item = '<DataItem Dimensions="{}" NumberType="Int" Format="HDF">a.h5:/{}</DataItem>'.format
    points = '<Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 2 0 2 1 0 1</DataItem></Geometry>'
    include = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
    attribute = f'<Attribute Name="{name}" Center="Cell">{item(f"{size[0]} 1", tags)}</Attribute>'
    topology = f'<Topology TopologyType="{kind}" NodesPerElement="{size[-1]}">{item(size, cells)}</Topology>'
    return f'<Grid Name="{name}" GridType="Uniform">{topology}{include + attribute if tags else points}</Grid>'


def test_xdmf_as_dolfinx_writes_it(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(cells=[[0, 1, 2], [0, 2, 3]], one=[[3, 2, 0]], edge=[[0, 1]], five=[5], seven=[7])
    grids = xdmf_grid("mesh", "Triangle", "2 3", "cells") + xdmf_grid("ct", "Triangle", "1 3", "one", "five")
    grids += xdmf_grid("ft", "PolyLine", "1 2", "edge", "seven") + xdmf_grid("more", "PolyLine", "1 2", "edge", "five")
    grids += """<Grid Name="u" GridType="Collection" CollectionType="Temporal"><Grid Name="u"><xi:include xpointer=
"xpointer(/Xdmf/Domain/Grid[@GridType='Uniform'][1]/*[self::Topology or self::Geometry])"/>
<Time Value="0"/></Grid></Grid>"""
    text = f'<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>{grids}</Domain></Xdmf>'
    mesh = Sample({"a.xdmf": text}, [1, 1], {5: 1}, {7: 2, "more:5": 2}).verify(tmp_path)
    assert mesh.regions[5].tolist() == [1]


def unv_house():
    def dataset(number, text):
        return f"    -1\n{number:>6}\n{text}    -1\n"

    nodes = "".join(f"{i + 1} 1 1 11\n{x:.8E} {y:.8E} {z:.8E}\n".replace("E", "D") for i, (x, y, z) in enumerate(HOUSE))
    cells = [*zip((115, 112, 312, 111), HOUSE_CELLS.values(), strict=True), (44, [0, 1, 2, 3]), (11, [8, 9])]
    records = [
        [[i + 1, code, 2, 1, 7, len(row)], *[[0, 1, 1]] * (code == 11), np.add(row, 1)]
        for i, (code, row) in enumerate(cells)
    ]
    groups = ""
    for name, kind, members in (
        ("roof and porch", 8, [2, 3, 4]),
        ("floor", 8, [5]),
        ("ridge", 8, [6]),
        ("tip", 7, [11]),
    ):
        entries = [
            [value for member in members[at : at + 2] for value in (kind, member, 0, 0)]
            for at in range(0, len(members), 2)
        ]
        groups += f"1 0 0 0 0 0 0 {len(members)}\n{name}\n{lines(entries)}"
    system = "1\nSMESH_Mesh\n1 0 0\nGlobal\n1 0 0\n0 1 0\n0 0 1\n0 0 0\n"
    return (
        dataset(2420, system)
        + dataset(2411, nodes)
        + dataset(2412, "".join(map(lines, records)))
        + dataset(2467, groups)
    )


def test_unv_with_groups_of_all_dimensions(tmp_path):
    mesh = Sample({"a.unv": unv_house()}, HOUSE_MEASURES, {"roof and porch": 0.5625}, {"floor": 1}).verify(tmp_path)
    for derived in (mesh, mesh.merged(), mesh.mapped(lambda x: 2 * x)):
        assert (derived.edge_groups["ridge"].tolist(), derived.point_groups["tip"].tolist()) == ([[8, 9]], [10])
    with pytest.raises(MeshError, match="local coordinate system 1"):
        read(tmp_path, a_unv=unv_house().replace("0 0 1\n0 0 0", "0 0 1\n5 0 0"))


@given(name=st.sampled_from(["a.unv", "a.bdf", "a.g"]), seed=st.integers(0, 10**6))
def test_damage_gives_a_mesh_or_a_mesh_error(name, seed, tmp_path_factory):
    path, random = tmp_path_factory.mktemp("damage") / name, np.random.default_rng(seed)
    exodus(path, "HEX8", HOUSE, HOUSE_CELLS["hexahedron"], 6)
    data = {"a.unv": unv_house().encode(), "a.bdf": "".join(house_deck("small")).encode()}.get(name, path.read_bytes())
    at = random.integers(len(data))
    path.write_bytes(data[:at] + data[at + random.choice([1, 8, len(data)]) :])
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(MeshError):
        assert 0 < Mesh.read(path).n_cells <= 4


@pytest.mark.parametrize(
    ("name", "text", "tool"),
    [
        ("a.msh", '(0 "grid")\n(2 2)', "Fluent"),
        ("a.cgns", b"\x89HDF\r\n\x1a\n CGNSLibraryVersion", "CGNS"),
        ("a.txt", "/PREP7\nNBLOCK,6,SOLID", "ANSYS"),
        ("a.inp", "*KEYWORD\n*NODE\n1,0,0,0", "LS-DYNA"),
        ("a.mphtxt", "0 1", "COMSOL"),
    ],
)
def test_formats_that_are_not_read_are_named(name, text, tool, tmp_path):
    with pytest.raises(MeshError, match=f"{tool}'s own mesh format is not supported; "):
        Sample({name: text}, []).read(tmp_path)


SQUARE = "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*ELEMENT,TYPE={}\n1,1,2,3,4{}\n"


def test_abaqus_keywords_may_be_cut_short(tmp_path):
    deck = (
        SQUARE.format("CPE4", "").replace("*ELEMENT,TYPE", "*ELEM,TY") + "*ELS,EL=A,GEN\n1,4\n*SURF,NA=B,TY=EL\nA,S2\n"
    )
    Sample({"a.inp": deck}, [1], {"A": 1}, {"B": 1}).verify(tmp_path)
    with pytest.raises(MeshError, match=r"IN of \*Elset is ambiguous"):
        read(tmp_path, a_inp=deck + "*ELSET,ELSET=C,IN\n1\n")
    with pytest.warns(MeshWarning, match=r"COLOUR of \*Elset is unknown"):
        read(tmp_path, a_inp=deck + "*ELSET,ELSET=C,COLOUR=2\n1\n")


@pytest.mark.parametrize(("side", "centre"), [("S3", [0.5, 0]), ("S6", [0, 0.5]), ("E2", [1, 0.5])])
def test_the_lenient_lines_and_the_shells_of_calculix(side, centre, tmp_path):
    mesh = read(tmp_path, a_inp=SQUARE.format("S4", ",2,").replace("1,0,0", "1") + f"*SURFACE,NAME=A\n1,{side}\n")
    assert mesh.face_centres[mesh.face_groups["A"]].tolist() == [centre]


def test_a_tie_to_what_is_no_surface_of_the_mesh_is_named(tmp_path):
    with pytest.warns(MeshWarning, match="the tie of a and die is left out"):
        read(tmp_path, a_inp=SQUARE.format("CPE4", "") + "*SURFACE,NAME=A\n1,S1\n*TIE,NAME=T\nA,DIE\n")


def test_a_node_set_needs_the_mid_side_nodes(tmp_path):
    points = [(0, 0), (4, 0), (4, 1), (0, 1), (2, 0), (4, 0.5), (2, 1), (0, 0.5)]
    deck = f"*Node\n{lines(points, 1, '', ',')}*Element,type=CPE8\n1,1,2,3,4,5,6,7,8\n*Nset,nset=skins\n1,5,2,3,7,4\n"
    assert Sample({"a.inp": deck}, [4], {}, {"skins": 8}).verify(tmp_path).point_groups["skins"].tolist() == [
        0,
        1,
        2,
        3,
    ]


@pytest.mark.parametrize("ends", [(0.5, 1.5), (0, 2), (0, 1)])
@pytest.mark.parametrize("link", ["*Tie,name=t\npunch.low,base.top", "*Contact Pair\npunch.low,base.top"])
def test_instances_are_joined_by_ties_alone(ends, link, tmp_path):
    deck = ""
    for name, (left, right), y in (("base", (0, 2), 0), ("punch", ends, 1)):
        nodes = lines([(left, y), (right, y), (right, y + 1), (left, y + 1)], 1, "", ",")
        deck += f"*Part,name={name}\n*Node\n{nodes}*Element,type=CPE4\n1,1,2,3,4\n"
        deck += "*Surface,name=low\n1,S1\n*Surface,name=top\n1,S3\n*End Part\n"
    instances = "".join(f"*Instance,name={name},part={name}\n*End Instance\n" for name in ("base", "punch"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        mesh = read(tmp_path, a_inp=f"{deck}*Assembly,name=all\n{instances}{link}\n*End Assembly\n")
        assert bool(caught) == ("Tie" not in link)
        shared = [
            each.face_measures[each.face_cells[:, 1] >= 0].sum()
            for each in (mesh, mesh.mapped(np.negative), mesh.merged())
        ]
    assert shared == pytest.approx(np.array(["Tie" in link, "Tie" in link, True]) * (ends[1] - ends[0]))
