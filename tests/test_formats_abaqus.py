from pathlib import Path

import numpy as np
import pytest

from hho.errors import MeshError, MeshWarning

from .format_samples import ABAQUS, HOUSE, HOUSE_CELLS, HOUSE_MEASURES, SAMPLES, Sample, lines, plate

pytestmark = pytest.mark.filterwarnings("error")
PLATE = SAMPLES["abaqus"]
FLAT = ABAQUS.replace("*Part, name=plate\n", "").replace("*End Part\n", "")


def one_element(name, points, rest=""):
    nodes = lines(np.array(points).tolist(), 1, separator=", ")
    labels = [str(label) for label in (1, *range(1, len(points) + 1))]
    element = ",\n".join(", ".join(labels[start : start + 16]) for start in range(0, len(labels), 16))
    return {"a.inp": f"*NODE\n{nodes}*ELEMENT, TYPE={name}\n{element}\n{rest}"}


@pytest.mark.parametrize(
    "name", ["CPS4", "CPE4RH", "CPEG4", "CAX4I", "DC2D4", "DCAX4", "CPE4RT", "S4R5", "M3D4", "cps4"]
)
def test_names_of_plane_elements(name, tmp_path):
    PLATE.replaced("CPS4R", name).verify(tmp_path)


@pytest.mark.parametrize(
    ("name", "kind", "edges", "measure"),
    [
        ("DC3D8", "hexahedron", "", 1),
        ("C3D20R", "hexahedron", "01 12 23 30 45 56 67 74 04 15 26 37", 1),
        ("C3D6T", "wedge", "", 0.25),
        ("DC3D15", "wedge", "01 12 20 34 45 53 03 14 25", 0.25),
        ("C3D5", "pyramid", "", 0.25),
        ("C3D4H", "tetra", "", 0.0625),
        ("C3D10MH", "tetra", "01 12 20 03 13 23", 0.0625),
    ],
)
def test_solid_elements(name, kind, edges, measure, tmp_path):
    corners = HOUSE[HOUSE_CELLS[kind]]
    middles = [(corners[int(a)] + corners[int(b)]) / 2 for a, b in edges.split()]
    Sample(one_element(name, [*corners, *middles]), [measure]).verify(tmp_path)


@pytest.mark.parametrize("points", [[[0], [1], [2]], [[0], [2], [1]]])
def test_three_node_lines_in_either_order(points, tmp_path):
    Sample(one_element("DC1D3", points), [2]).verify(tmp_path)


@pytest.mark.parametrize(
    ("name", "kind", "faces"),
    [
        ("C3D8", "hexahedron", "1234 5876 1562 2673 3784 4851"),
        ("C3D6", "wedge", "123 465 1452 2563 3641"),
        ("C3D4", "tetra", "123 142 243 341"),
    ],
)
def test_surfaces_by_face_number(name, kind, faces, tmp_path):
    corners, faces = HOUSE[HOUSE_CELLS[kind]], faces.split()
    surfaces = "".join(f"*Surface, name=f{face}\n1, S{number}\n" for number, face in enumerate(faces, 1))
    mesh = Sample(one_element(name, corners, surfaces), []).read(tmp_path)
    for face in faces:
        centre = corners[[int(node) - 1 for node in face]].mean(axis=0)
        assert mesh.face_centres[mesh.face_groups[f"f{face}"]] == pytest.approx(centre[None])


def test_surfaces_of_sets_nodes_and_free_faces(tmp_path):
    rest = (
        "*Surface, type=ELEMENT, name=bottom\nbéton, S1\n3, s1\n*Surface, name=skin\nSTEEL,\n"
        "*Nset, nset=far\n30\n*Surface, type=NODE, name=right\nfar, 1.\n60, 1.\n"
    )
    plate("a.inp", FLAT + rest, faces={"left": 0.5, "bottom": 4, "skin": 5.5, "right": 0.5}).verify(tmp_path)


def test_sets_nest_grow_and_ignore_case(tmp_path):
    rest = (
        '*Element, type=MASS, elset=masses\n90, 10\n*Elset, elset="both, together"\nBÉTON, 3, 90\n'
        '*Elset, elset="BOTH, together"\nsteel\n*Elset, elset=wide, generate\n4, 1000000000000\n'
        "*Nset, nset=around, elset=béton\n"
    )
    regions = {"béton": 0.75, "steel": 1.25, "both, together": 2, "wide": 1.375}
    plate("a.inp", FLAT + rest, regions, {"left": 0.5, "around": 3.5}).verify(tmp_path)


def test_instances_are_translated_then_turned(tmp_path):
    assembly = (
        "*Assembly, name=A\n*Instance, name=one, part=plate\n*End Instance\n"
        "*Instance, name=two, part=PLATE\n10., 0., 0.\n10., 1., 0., 10., 1., 1., 90.\n*End Instance\n"
        "*Node\n10, 50., 50., 0.\n*Elset, elset=steel, instance=two\n3,\n*Nset, nset=foot\ntwo.10, two.20\n"
        "*End Assembly\n"
    )
    mesh = plate("a.inp", ABAQUS + assembly).read(tmp_path)
    sizes = {name: len(cells) for name, cells in mesh.regions.items()}
    assert sizes == {"steel": 1, "one.steel": 2, "two.steel": 2, "béton": 2, "one.béton": 1, "two.béton": 1}
    assert mesh.cell_centres[mesh.regions["two.béton"]] == pytest.approx(np.array([[10.75, 1.75]]))
    assert mesh.face_centres[mesh.face_groups["foot"]] == pytest.approx(np.array([[11, 1.75]]))
    assert len(mesh.face_groups["left"]) == 2


def test_coordinate_systems_and_empty_fields(tmp_path):
    text = (
        "*System\n5, 0, 0, 5, 1, 0\n*Node\n1, , 0.\n2, 2.\n*System\n*Node, system=C\n3, 1., 180.\n"
        "*Element, type=CPS3\n1, 1, 2, 3\n"
    )
    mesh = Sample({"a.inp": text}, [6]).verify(tmp_path)
    assert mesh.points == pytest.approx(np.array([[5, 0], [5, 2], [-1, 0]]))


def test_included_files(tmp_path):
    (tmp_path / "parts").mkdir()
    head, nodes, tail = FLAT.replace("*Node\n", "|").replace("*Element, type=CPS4R", "|*Element, type=CPS4R").split("|")
    files = {
        "a.inp": head + "*Node\n*Include, input=parts\\NODES.inp\n*INCLUDE, INPUT=parts/rest.inp\n",
        "parts/nodes.inp": nodes.encode("utf-16"),
        "parts/rest.inp": tail.replace("type=CPE3\n3, 20, 30, 60\n", "type=CPE3, input=one.txt\n"),
        "parts/one.txt": "3, 20, 30, 60",
    }
    sample = PLATE._replace(files=files)
    sample.verify(tmp_path)
    with pytest.raises(MeshError, match=r"line 1 of one\.txt: node 61 is used but not defined"):
        sample._replace(files=files | {"parts/one.txt": "3, 20, 30, 61"}).read(tmp_path)


def test_lines_beside_solids_are_left_out(tmp_path):
    types = dict(zip(("C3D8", "C3D6", "C3D5", "C3D4"), HOUSE_CELLS.values(), strict=True))
    types |= {"T3D2": [0, 1], "CPS4": [0, 1, 2, 3]}
    text = "*Node\n" + lines(HOUSE.tolist(), 0, separator=",")
    for label, (name, cell) in enumerate(types.items(), 1):
        text += f"*Element, type={name}, elset={name[0]}{name[1]}\n" + lines([cell], label, separator=",")
    Sample({"a.inp": text}, HOUSE_MEASURES, {"C3": 1.5625}, {"CP": 1}).verify(tmp_path)


def test_what_may_be_missing_is_warned_of(tmp_path):
    with pytest.warns(MeshWarning, match="2 nodes belong to no element; the file may be truncated"):
        plate("a.inp", FLAT[: FLAT.index("*Element,\n")]).read(tmp_path)
    with pytest.warns(MeshWarning, match="1 nodes of this set, such as 99, are not defined") as caught:
        PLATE.replaced("10, 40,", "10, 40, 99").verify(tmp_path)
    assert Path(caught[0].filename).parent.name == "tests"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CPS4R", "U17", "line 12: the element type 'U17' is not supported"),
        ("CPS4R", "CPS3", "line 13: a CPS3 element needs 3 nodes"),
        ("*End Part\n", "", r"line 4: \*Part has no \*End Part"),
        ("*End Part", "*Ngen\n10, 30, 10\n*End Part", r"\*Ngen is not supported"),
        ("10, 40,", "nowhere", "the node set 'nowhere' is not defined"),
        ("*End Part", "*Surface, name=s\n3, S4\n*End Part", "a triangle element has no face 'S4'"),
        ("*End Part", "*End Part\n*Instance, name=i, part=p\n*End Instance", "the part 'p' is not defined"),
        ("** a comment", "*Include, input=plate.inp", "includes itself"),
        ("** a comment", "*Include, input=gone.inp", r"gone\.inp, but the file does not exist"),
        ("5, 20, 60, 50", "3, 20, 60, 50", "element 3 is defined twice"),
    ],
)
def test_refusals(old, new, message, tmp_path):
    with pytest.raises(MeshError, match=message):
        PLATE.replaced(old, new).read(tmp_path)
