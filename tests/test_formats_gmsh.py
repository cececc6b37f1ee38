import re

import numpy as np
import pytest

from .format_samples import (
    GMSH_ELEMENTS,
    GMSH_NODES,
    HOUSE,
    HOUSE_CELLS,
    HOUSE_MEASURES,
    SAMPLES,
    Sample,
    gmsh2,
    gmsh2_binary,
    gmsh4,
    lines,
    plate,
)

pytestmark = pytest.mark.filterwarnings("error")


def bare(points, elements):
    """Version 2.2, with elements given as a type and vertices from 0."""
    rows = lines([[code, 0, *(vertex + 1 for vertex in vertices)] for code, vertices in elements], first=1)
    nodes = f"$Nodes\n{len(points)}\n{lines(np.array(points).tolist(), 1)}$EndNodes\n"
    return {"a.msh": f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{nodes}$Elements\n{len(elements)}\n{rows}$EndElements\n"}


def test_version_2_lists_a_cell_once_for_each_group(tmp_path):
    text = gmsh2([*GMSH_ELEMENTS, (3, 2, [10, 20, 50, 40])])
    plate("a.msh", text, {"béton": 0.75, "steel": 2.0}).verify(tmp_path)


@pytest.mark.parametrize("binary", [False, True])
def test_version_4_puts_a_cell_in_all_groups_of_its_entity(binary, tmp_path):
    content = gmsh4(binary, quad_tags=(1, -2, 8))
    plate("a.msh", content, {"béton": 0.75, "steel": 2.0, 8: 0.75}).verify(tmp_path)


def test_save_all(tmp_path):
    plate("a.msh", gmsh4(triangle_tags=()), {"béton": 0.75}).verify(tmp_path)
    plate("a.msh", gmsh2([(code, 0, nodes) for code, _, nodes in GMSH_ELEMENTS]), {}, {}).verify(tmp_path)


def test_groups_are_keyed_by_dimension_and_tag(tmp_path):
    plate("a.msh", gmsh2(names=""), {1: 0.75, 2: 1.25}, {1: 0.5}).verify(tmp_path)
    mesh = SAMPLES["gmsh2"].read(tmp_path)
    assert np.array_equal(mesh.core.select_cells(1), mesh.regions["béton"])
    assert np.array_equal(mesh.core.select_faces(1), mesh.face_groups["left"])


def test_boundary_and_all_are_just_names(tmp_path):
    sample = SAMPLES["gmsh4"].replaced("left", "boundary").replaced("steel", "all")
    mesh = sample._replace(regions={"béton": 0.75, "all": 1.25}, faces={"boundary": 0.5}).verify(tmp_path)
    assert len(mesh.core.select_faces("boundary")) == 1


def test_inner_faces_points_and_unused_nodes_are_not_boundary(tmp_path):
    mesh = plate("a.msh", gmsh2([*GMSH_ELEMENTS, (1, 5, [20, 50])]), faces={"left": 0.5, 5: 0.5}).verify(tmp_path)
    assert mesh.dim == 2
    assert mesh.face_measures[mesh.boundary_faces].sum() == pytest.approx(9)
    assert mesh.face_groups[5][0] not in mesh.boundary_faces


def test_other_binary_layouts(tmp_path):
    plate("a.msh", gmsh2_binary(">")).verify(tmp_path)
    plate("a.msh", gmsh4(binary=True, size="I")).verify(tmp_path)


def test_versions_1_and_4_0(tmp_path):
    rows = lines([[code, tag, 1, len(nodes), *nodes] for code, tag, nodes in GMSH_ELEMENTS], first=1)
    text = f"$NOD\n7\n{lines(GMSH_NODES)}$ENDNOD\n$ELM\n5\n{rows}$ENDELM\n"
    plate("a.msh", text, {1: 0.75, 2: 1.25}, {1: 0.5}).verify(tmp_path)
    text = (
        "$MeshFormat\n4 0 8\n$EndMeshFormat\n$Entities\n1 0 1 0\n1 0 0 0 0 0 0 0\n5 0 0 0 4 1 0 1 3 0\n$EndEntities\n"
        f"$Nodes\n1 7\n5 2 0 7\n{lines(GMSH_NODES)}$EndNodes\n"
        "$Elements\n2 3\n5 2 3 1\n1 10 20 50 40\n6 2 2 2\n2 20 30 60\n3 20 60 50\n$EndElements\n"
    )
    plate("a.msh", text, {3: 0.75}, {}).verify(tmp_path)


def test_partitions_pass_on_the_groups_of_their_parents(tmp_path):
    partitions = "2\n0\n0 1 1 0\n1 2 1 2 1 2 0 0 0 0 0 0 1 1 0\n2 2 2 1 1 0 0 0 0 0 0 1 1 0\n"
    section = f"$PartitionedEntities\n{partitions}$EndPartitionedEntities\n$Nodes"
    SAMPLES["gmsh4"].replaced("$Nodes", section)._replace(regions={"béton": 2.0}, faces={}).verify(tmp_path)


def test_solids_and_lines(tmp_path):
    Sample(bare(HOUSE, list(zip((5, 6, 7, 4), HOUSE_CELLS.values(), strict=True))), HOUSE_MEASURES).verify(tmp_path)
    rod = Sample(bare([[0, 0, 0], [3, 0, 0], [1, 0, 0]], [(1, [0, 2]), (1, [2, 1]), (15, [1])]), [1, 2], {}, {4: 1})
    assert rod.replaced("3 15 0 2", "3 15 1 4 2").verify(tmp_path).dim == 1


def test_second_order_cells_stay_curved(tmp_path):
    points = [[0, 0, 0], [2, 0, 0], [0, 1, 0], [1, 0, 0], [1, 0.5, 0], [0, 0.5, 0]]
    assert Sample(bare(points, [(9, range(6))]), [1]).verify(tmp_path).n_faces == 3
    points[4][0] = 1.1
    Sample(bare(points, [(9, range(6))]), [1 + 2 / 3 * 0.1]).verify(tmp_path)


def test_types_that_alternate_at_every_cell(tmp_path):
    n = 800
    points = [[x, y, 0] for x in range(2 * n + 1) for y in (0, 1)]
    cells = ((3, [0, 2, 3, 1]), (2, [2, 4, 5]), (2, [2, 5, 3]))
    files = bare(points, [(code, [4 * i + vertex for vertex in cell]) for i in range(n) for code, cell in cells])
    sample = Sample(files, [0.5] * 2 * n + [1] * n, {6: n})
    sample.changed(lambda text: re.sub(r"(?m)^(\d+ 3) 0((?: \d+){4})$", r"\1 1 6\2", text)).verify(tmp_path)
