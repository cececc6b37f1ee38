"""Refinement in 1D and 3D."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hho

from .curved import sector
from .meshes import SHAPES
from .solutions import patch_error

STANDARD = ["tetra", "hexahedron", "warped", "wedge", "pyramid"]


def towards(mesh, point, levels):
    for _ in range(levels):
        mesh = mesh.refined([np.linalg.norm(mesh.cell_centres - point, axis=1).argmin()])
    return mesh


def roundness(mesh):
    return (mesh.cell_measures / mesh.cell_diameters**3).min()


def area(mesh, group):
    return mesh.face_measures[mesh.face_groups[group]].sum()


@pytest.mark.parametrize("shape", [*STANDARD, "polyhedron", "nonconvex3d"])
def test_cells_keep_their_shape_and_few_faces_over_ten_levels(shape):
    first = SHAPES[shape](2) if shape in STANDARD else SHAPES[shape](2).refined()
    mesh = towards(first, 0.3, 10)
    assert mesh.cell_diameters.min() < first.cell_diameters.max() / 200
    assert roundness(mesh) > roundness(first) / 3
    assert np.bincount(mesh.face_cells.ravel() + 1)[1:].max() <= (48 if shape in ("hexahedron", "warped") else 24)
    assert mesh.cell_measures.sum() == pytest.approx(1) and mesh.face_measures[
        mesh.boundary_faces
    ].sum() == pytest.approx(6)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from([*STANDARD, "polyhedron", "nonconvex3d", "mixed3d", "line"]), st.integers(0, 1000))
def test_groups_follow_and_polynomials_stay_exact(shape, seed):
    first, random = SHAPES[shape](2).with_region("left", lambda x: x[0] < 0.5), np.random.default_rng(seed)
    mesh = first
    for _ in range(3):
        mesh = mesh.refined(random.integers(0, mesh.n_cells, 2))
    assert [area(mesh, name) for name in ("xmin", "xmax")] == pytest.approx([1, 1])
    volumes = [own.cell_measures[own.regions["left"]].sum() for own in (mesh, first)]
    assert volumes[0] == pytest.approx(volumes[1], rel=0.03 if shape == "warped" else 1e-12)
    assert patch_error(hho.Space(mesh, 1)) < 1e-10


@pytest.mark.parametrize(("cell", "children"), [("tetra", 8), ("hexahedron", 8), ("wedge", 8), ("pyramid", 10)])
def test_a_curved_mesh_keeps_its_shape(cell, children):
    first = sector(cell, 2, 3)
    assert first.refined().n_cells == children * first.n_cells
    mesh = towards(first, [1.0, 0.1, 0.1], 3)
    assert mesh.cell_measures.sum() == pytest.approx(first.cell_measures.sum(), rel=1e-9)
    assert area(mesh, "xmin") == pytest.approx(area(first, "xmin"), rel=1e-7)
    on_bore = mesh.points[mesh.core.topology.face_vertices.take(mesh.face_groups["xmin"]).values]
    assert np.abs(np.linalg.norm(on_bore, axis=1) - 1).max() < 1e-3

    def stretch(x):
        return np.array([x[0] + x[1], 2 * x[1], x[0] - x[2]])

    law, held = hho.LinearElastic(mu=1, lam=2), [hho.Dirichlet(stretch)]
    coarse, u = (hho.Solid(hho.Space(own, 2), law, conditions=held).solve() for own in (first, mesh))
    assert u.error(stretch) <= coarse.error(stretch) < 1e-3
    assert u(mesh.cell_centres) == pytest.approx(stretch(mesh.cell_centres.T).T, abs=1e-3)


@pytest.mark.parametrize("shape", ["tetra", "warped", "mixed3d"])
def test_a_refined_mesh_is_read_back_from_its_file(shape, tmp_path):
    mesh = towards(SHAPES[shape](2), 0.0, 3)
    mesh.write(tmp_path / "mesh.vtu")
    again = hho.Mesh.read(tmp_path / "mesh.vtu")
    assert (again.n_faces, len(again.boundary_faces)) == (mesh.n_faces, len(mesh.boundary_faces))
    assert again.cell_measures == pytest.approx(mesh.cell_measures) and area(again, "xmin") == pytest.approx(1)
    assert patch_error(hho.Space(again.refined([0]), 1)) < 1e-10
    assert pickle.loads(pickle.dumps(mesh)).refined([0]).n_cells == mesh.refined([0]).n_cells


def test_writing_curved_cells_with_hanging_nodes_warns(tmp_path):
    with pytest.warns(hho.MeshWarning, match="lose some of their curves"):
        sector("tetra").refined([0]).write(tmp_path / "mesh.vtu")


def test_a_support_on_a_line_follows():
    mesh = hho.Mesh.box((2, 2, 2)).with_edge_group("hinge", lambda x: (x[0] == 0) & (x[2] == 0))
    mesh = towards(mesh, 0.0, 2)
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.edge_groups["hinge"]], axis=1), axis=2)
    assert sorted(lengths.ravel()) == [0.125, 0.125, 0.25, 0.5]


def test_a_cell_that_no_point_sees_whole_is_refused():
    outline = np.array([(0, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2)], float)
    points = np.vstack([np.column_stack([outline, np.full(8, z)]) for z in (0, 1)])
    walls = [[i, (i + 1) % 8, 8 + (i + 1) % 8, 8 + i] for i in range(8)]
    with pytest.raises(hho.MeshError, match=r"cell 0 at .* cannot be refined"):
        hho.Mesh(points, [("polyhedron", [[list(range(8)), list(range(8, 16)), *walls]])]).refined()
