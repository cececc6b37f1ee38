"""Small mesh files in each format, and what they hold.

The plate is [0, 4] x [0, 0.5]: a quadrangle of "béton" up to x = 1.5, then two triangles of "steel".
The house is a unit cube under a wedge of height 0.5, with a pyramid against x = 1 and a tetrahedron on a gable.
"""

import io
import struct
from typing import NamedTuple

import h5py
import numpy as np
import pytest

from hho import Mesh

PLATE = np.array([[0, 0, 0], [1.5, 0, 0], [4, 0, 0], [0, 0.5, 0], [1.5, 0.5, 0], [4, 0.5, 0]])
PLATE_MEASURES = [0.625, 0.625, 0.75]
CUBE = [[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
HOUSE = np.array([*CUBE, [0.5, 0, 1.5], [0.5, 1, 1.5], [1.75, 0.5, 0.5], [0.5, -0.75, 1.25]])
HOUSE_CELLS = {
    "hexahedron": [0, 1, 2, 3, 4, 5, 6, 7],
    "wedge": [4, 8, 5, 7, 9, 6],
    "pyramid": [1, 2, 6, 5, 10],
    "tetra": [4, 5, 8, 11],
}
HOUSE_MEASURES = [0.0625, 0.25, 0.25, 1.0]
CUBE_FACES = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
ROOF_FACES = [[4, 5, 6, 7], [4, 5, 8], [7, 6, 9], [4, 8, 9, 7], [5, 6, 9, 8]]


class Sample(NamedTuple):
    """Files by name, of which the first is read; the sorted measures of the cells; the measures of the groups."""

    files: dict[str, str | bytes]
    measures: list[float]
    regions: dict = {}  # noqa: RUF012
    faces: dict = {}  # noqa: RUF012

    @property
    def main(self):
        return next(iter(self.files))

    def changed(self, change):
        return self._replace(files={name: change(content) for name, content in self.files.items()})

    def replaced(self, old, new):
        assert any(old in content for content in self.files.values())
        return self.changed(lambda content: content.replace(old, new))

    def read(self, folder):
        for name, content in self.files.items():
            (folder / name).write_bytes(as_bytes(content))
        return Mesh.read(folder / self.main)

    def check(self, mesh):
        assert sorted(mesh.cell_measures) == pytest.approx(self.measures, rel=1e-12)
        assert measures(mesh.regions, mesh.cell_measures) == pytest.approx(self.regions, rel=1e-12)
        assert measures(mesh.face_groups, mesh.face_measures) == pytest.approx(self.faces, rel=1e-12)

    def verify(self, folder):
        mesh = self.read(folder)
        self.check(mesh)
        return mesh


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def measures(groups, of_each):
    return {key: of_each[members].sum() for key, members in groups.items()}


def lines(rows, first=None, after="", separator=" "):
    """A line for each row; if `first` is given, after its number."""
    numbered = rows if first is None else [[number, *row] for number, row in enumerate(rows, first)]
    return "".join(separator.join(map(str, row)) + after + "\n" for row in numbered)


def plate(name, content, regions=None, faces=None):
    regions = {"béton": 0.75, "steel": 1.25} if regions is None else regions
    return Sample({name: content}, PLATE_MEASURES, regions, {"left": 0.5} if faces is None else faces)


GMSH_NAMES = '$PhysicalNames\n4\n0 1 "corner"\n1 1 "left"\n2 1 "béton"\n2 2 "steel"\n$EndPhysicalNames\n'
# type, physical tag, nodes; the nodes are labelled 10, 20, ... and 70 is unused
GMSH_ELEMENTS = [(15, 1, [10]), (1, 1, [40, 10]), (3, 1, [10, 20, 50, 40]), (2, 2, [20, 30, 60]), (2, 2, [20, 50, 60])]
GMSH_NODES = [(10 * number, *point) for number, point in enumerate([*PLATE.tolist(), [9.0, 9.0, 0.0]], 1)][::-1]


def gmsh2(elements=GMSH_ELEMENTS, names=GMSH_NAMES):
    rows = lines([[code, 2, tag, 1, *nodes] for code, tag, nodes in elements], first=1)
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{names}$Nodes\n7\n{lines(GMSH_NODES)}$EndNodes\n"
        f"$Elements\n{len(elements)}\n{rows}$EndElements\n"
    )


def gmsh2_binary(order="<"):
    nodes = b"".join(struct.pack(order + "i3d", *node) for node in GMSH_NODES)
    rows = [[code, 1, 2, number, tag, 1, *nodes] for number, (code, tag, nodes) in enumerate(GMSH_ELEMENTS, 1)]
    elements = b"".join(struct.pack(f"{order}{len(row)}i", *row) for row in rows)
    head = b"$MeshFormat\n2.2 1 8\n" + struct.pack(order + "i", 1) + b"\n$EndMeshFormat\n" + GMSH_NAMES.encode()
    return head + b"$Nodes\n7\n" + nodes + b"\n$EndNodes\n$Elements\n5\n" + elements + b"\n$EndElements\n"


def gmsh4(binary=False, quad_tags=(1,), triangle_tags=(2,), size="Q"):
    """Version 4.1. Each record is a struct format, with N for a count or label, and its values."""

    def section(name, records):
        if binary:
            body = b"".join(struct.pack("<" + form.replace("N", size), *values) for form, *values in records) + b"\n"
        else:
            body = lines([values for _, *values in records]).encode()
        return f"${name}\n".encode() + body + f"$End{name}\n".encode()

    def entity(tag, physicals):
        return (f"i6dN{len(physicals)}iN", tag, *[0.0] * 6, len(physicals), *physicals, 0)

    entities = [("4N", 1, 1, 2, 0), ("i3dNi", 1, 0.0, 0.0, 0.0, 1, 1), entity(1, [1])]
    entities += [entity(1, quad_tags), entity(2, triangle_tags)]
    nodes = [("4N", 1, 7, 10, 70), ("3iN", 2, 1, 0, 7), *[("N", node[0]) for node in GMSH_NODES]]
    nodes += [("3d", *node[1:]) for node in GMSH_NODES]
    elements = [("4N", 5, 5, 1, 5)]
    for number, (code, tag, labels) in enumerate(GMSH_ELEMENTS, 1):
        elements += [("3iN", min(len(labels) - 1, 2), tag, code, 1), (f"{1 + len(labels)}N", number, *labels)]
    version = f"4.1 1 {struct.calcsize(size)}\n\1\0\0\0" if binary else "4.1 0 8"
    data = f"$MeshFormat\n{version}\n$EndMeshFormat\n{GMSH_NAMES}".encode() + section("Entities", entities)
    data += section("Nodes", nodes) + section("Elements", elements)
    return data if binary else data.decode()


def med(points, cells, families=None, node_families=None):
    """`cells` maps a type to its datasets; `families` maps a number to its groups (negative ones are of cells)."""
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        mesh = file.create_group("ENS_MAA/mesh")
        mesh.attrs.update(DIM=points.shape[1], ESP=points.shape[1], TYP=0)
        step = mesh.create_group("-0000000000000000001-0000000000000000001")
        step["NOE/COO"] = points.T.ravel().astype(float)
        if node_families:
            step["NOE/FAM"] = node_families
        for code, datasets in cells.items():
            for name, values in datasets.items():
                step[f"MAI/{code}/{name}"] = np.array(values, dtype=np.int32).T.ravel() + (name != "FAM")
        for number, groups in (families or {}).items():
            family = file.create_group(f"FAS/mesh/{'ELEME' if number < 0 else 'NOEUD'}/FAM_{number}")
            family.attrs["NUM"] = number
            if groups:
                letters = np.array([np.frombuffer(name.encode().ljust(80), np.int8) for name in groups])
                family.create_dataset("GRO/NOM", (len(groups),), np.dtype(("i1", (80,))))[...] = letters
    return stream.getvalue()


MED_CELLS = {
    "POG": {"NOD": [0, 1, 4, 3], "INN": [0, 4], "FAM": [-1]},
    "SE2": {"NOD": [[0, 3]], "FAM": [-3]},
    "TR3": {"NOD": [[1, 2, 5], [1, 5, 4]], "FAM": [-2, -2]},
}
MED_FAMILIES = {-1: ["béton"], -2: ["steel"], -3: ["left"]}

ABAQUS = f"""*Heading
 a plate, of two materials
** a comment
*Part, name=plate
*Node
{lines([node[:3] for node in GMSH_NODES[1:]], separator=", ")}*Element, type=CPS4R, elset=béton
7, 10, 20,
   50, 40
*Element,
  type=CPE3
3, 20, 30, 60
5, 20, 60, 50
*Elset, elset=steel, generate
3, 5, 2
*Nset, nset=left
10, 40,
*End Part
"""

MEDIT = f"""MeshVersionFormatted 2
Dimension
2
# a comment
Vertices 6
{lines(PLATE[:, :2].tolist(), after=" 0")}Edges
1
1 4 7
Quadrilaterals
1
1 2 5 4 0
Triangles
2
2 3 6 2
2 6 5 2
Corners
1
1
End
"""

NETGEN = f"""# Generated by NETGEN v6.2

mesh3d
dimension
2
geomtype
0
# surfnr bcnr domin domout np p1 p2 p3
surfaceelements
3
 2 2 0 0 3 2 3 6
 2 1 0 0 4 1 2 5 4
 2 2 0 0 3 2 6 5
volumeelements
0
edgesegmentsgi2
1
 1 0 4 1 -1 -1 1 0 1 0.0 1 1.0
points
6
{lines(PLATE.tolist())}materials
2
1 béton
2 steel
bcnames
1
1\tleft
endmesh
"""

VTU = f"""<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian">
<UnstructuredGrid>
<Piece NumberOfPoints="6" NumberOfCells="4">
<Points>
<DataArray type="Float64" NumberOfComponents="3" format="ascii">
{lines(PLATE.tolist())}</DataArray>
</Points>
<Cells>
<DataArray type="Int32" Name="connectivity" format="ascii"> 1 2 5 0 3 0 1 3 4 1 5 4 </DataArray>
<DataArray type="Int32" Name="offsets" format="ascii"> 3 5 9 12 </DataArray>
<DataArray type="UInt8" Name="types" format="ascii"> 5 3 8 7 </DataArray>
</Cells>
<CellData>
<DataArray type="UInt8" Name="region:béton" format="ascii"> 0 0 1 0 </DataArray>
<DataArray type="UInt8" Name="region:steel" format="ascii"> 1 0 0 1 </DataArray>
<DataArray type="UInt8" Name="faces:left" format="ascii"> 0 1 0 0 </DataArray>
</CellData>
</Piece>
</UnstructuredGrid>
</VTKFile>
"""

VTK = (
    f"# vtk DataFile Version 2.0\nplate\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 6 double\n{lines(PLATE.tolist())}"
    "CELLS 4 16\n3 1 2 5\n2 0 3\n4 0 1 4 3\n3 1 5 4\nCELL_TYPES 4\n5 3 9 5\n"
    "CELL_DATA 4\nSCALARS CellEntityIds int 1\nLOOKUP_TABLE default\n2 7 1 2\n"
)

FVCA5_VERTICES = f" Vertices\n 6\n{lines(PLATE[:, :2].tolist())}"
TYP1 = FVCA5_VERTICES + "triangles\n2\n2 3 6\n2 5 6\nquadrangles\n1\n1 2 5 4\npentagons\n0\nedges of the boundary\n0\n"
TYP2 = FVCA5_VERTICES + " cells\n 3\n4 1 2\n5 4\n3 2 3 6\n3 2 6 5\n centers\n0.75 0.25\n3.0 0.1\n2.0 0.3\n"


def counted(rows, base):
    return [[len(row), *(index + base for index in row)] for row in rows]


FVCA6 = (
    "Maillage créé à la main\n\n\nVersion\n1\nMesh name\nhouse_2\nInformation on the mesh\nNumber of vertices\n10\n"
    "Number of control volumes\n2\nNumber of faces\n10\nNumber of edges\n0\n"
    f"Sommets 10\n{lines(HOUSE[:10].tolist())}Volumes->faces 2\n6 1 2 3\n4 5 6\n5 2 7 8 9 10\n"
    f"Volumes->Verticess 2\n8 1 2 3 4 5 6 7 8\n6 5 6 7 8 9 10\nFaces->Edges 0\n"
    f"Faces->Vertices 10\n{lines(counted(CUBE_FACES + ROOF_FACES[1:], 1))}Faces->Volumes 0\nAretes 0\n"
    "Material number 2\n1 4\n2 9\n"
)
RF = {
    "house.ele": f"# cells\n2 0\n0 6\n{lines(counted(CUBE_FACES, 0), 0)}1 5\n{lines(counted(ROOF_FACES, 0), 0)}# end\n",
    "house.node": f"# nodes\n10 3 0 0\n{lines(HOUSE[:10].tolist(), 0)}",
}
TETGEN = {
    "gable.node": f"4 3 0 1\n{lines(HOUSE[HOUSE_CELLS['tetra']].tolist(), 1, ' 1')}",
    "gable.ele": "1 4 1\n1 1 2 3 4 -3\n",
    "gable.face": "2 1\n1 1 2 3 5\n2 1 2 4 0\n",
}

SAMPLES = {
    "gmsh2": plate("plate.msh", gmsh2()),
    "gmsh2-binary": plate("plate.msh", gmsh2_binary()),
    "gmsh4": plate("plate.msh", gmsh4()),
    "gmsh4-binary": plate("plate.msh", gmsh4(binary=True)),
    "abaqus": plate("plate.inp", ABAQUS),
    "med": plate("plate.med", med(PLATE[:, :2], MED_CELLS, MED_FAMILIES)),
    "medit": plate("plate.mesh", MEDIT, {0: 0.75, 2: 1.25}, {7: 0.5}),
    "netgen": plate("plate.vol", NETGEN),
    "vtu": plate("plate.vtu", VTU),
    "vtk": plate("plate.vtk", VTK, {1: 0.75, 2: 1.25}, {7: 0.5}),
    "typ1": plate("plate.typ1", TYP1, {}, {}),
    "typ2": plate("plate.typ2", TYP2, {}, {}),
    "fvca6": Sample({"house.msh": FVCA6}, [0.25, 1.0], {4: 1.0, 9: 0.25}),
    "rf": Sample(RF, [0.25, 1.0]),
    "tetgen": Sample(TETGEN, [0.0625], {-3: 0.0625}, {5: 0.25}),
}
TEXT_SAMPLES = [name for name, sample in SAMPLES.items() if isinstance(sample.files[sample.main], str)]
