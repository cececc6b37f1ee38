"""Curved cells as geometry: reading, mapping, measuring, locating, refining and writing."""

import json
import pickle
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import hho
from hho.mesh.curving.node_orders import vtk_order
from hho.mesh.curving.reference import lagrange

from .curved import CELLS, MESHES, bend, ring, sector
from .meshes import SHAPES

GMSH = Path(__file__).with_name("gmsh")
TRIANGLE = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.6, 0.6], [0, 0.5]]  # its parabola adds 2/15


def shear(x):
    """Quadratic, and it keeps measures."""
    return [x[0] + 0.3 * x[1] ** 2 + 0.2 * x[1] * x[-1] * (len(x) == 3), *x[1:]]


def with_nodes(cell, order, function, n=2, count=None):
    """Points and a table in VTK's order, in which no two cells share a node that is no corner."""
    grid, element = hho.Mesh.box((n,) * CELLS[cell], cell), lagrange(cell, order)
    corners = grid.core.topology.cell_vertices.values.reshape(grid.n_cells, -1)
    extra = element.weights[vtk_order(element)[element.n_corners : count]] @ grid.points[corners]
    table = np.hstack([corners, len(grid.points) + np.arange(extra[..., 0].size).reshape(extra.shape[:2])])
    return np.transpose(function(np.vstack([grid.points, *extra]).T)), table


@pytest.mark.parametrize(("name", "measure"), json.loads((GMSH / "measures.json").read_text()).items())
def test_gmsh_files_have_the_measures_that_gmsh_finds(name, measure):
    mesh = hho.Mesh.read(GMSH / name)
    assert mesh.cell_measures.sum() == pytest.approx(measure, rel=1e-12)
    assert hho.Mesh.read(GMSH / name, curved=False).cell_measures.sum() < 0.95 * measure
    if name[-5] != "s" and "wedge" not in name:  # those that meshio reads
        assert hho.Mesh.from_meshio(meshio.read(GMSH / name)).cell_measures == pytest.approx(mesh.cell_measures)


def test_a_parabola_adds_two_thirds_of_its_box():
    mesh = hho.Mesh(TRIANGLE, [("triangle6", [range(6)])])
    slope = 0.4
    length = 2**0.5 / 2 * (np.hypot(1, slope) + np.arcsinh(slope) / slope)
    assert (mesh.cell_measures[0], mesh.face_measures.max()) == pytest.approx((1 / 2 + 2 / 15, length), rel=1e-8)
    assert mesh.curved_cells.tolist() == [0]
    assert "1 curved, of order 2" in repr(mesh)


@pytest.mark.parametrize(
    ("cell", "count"),
    [*zip(CELLS, (6, 9, 10, 14, 18, 27), strict=True), ("quad", 8), ("pyramid", 13), ("wedge", 15), ("hexahedron", 20)],
)
@pytest.mark.parametrize("seed", [None, 1])
def test_every_cell_of_order_two_in_any_order_of_its_nodes(cell, count, seed):
    points, table = with_nodes(cell, 2, shear, count=count)
    if seed:
        extra = table[:, lagrange(cell, 1).n_corners :]
        extra[:] = extra[:, np.random.default_rng(seed).permutation(extra.shape[1])]
    mesh = hho.Mesh(points, [(f"{cell}{count}", table)])
    assert mesh.cell_measures.sum() == pytest.approx(1, rel=1e-13)
    first_moment = sum(((at := cells.quadrature()).weights * at.x[0]).sum() for cells in hho.Space(mesh, 1).batches())
    assert first_moment == pytest.approx(0.5 + 0.1 + 0.05 * (mesh.dim == 3), rel=1e-12)


def test_netgen_and_abaqus_orders(tmp_path):
    points, table = with_nodes("tetra", 2, bend, 1)
    expected = sector("tetra", 1).cell_measures
    rows = "".join(f"1 10 {' '.join(map(str, row))}\n" for row in 1 + table[:, [0, 1, 2, 3, 4, 6, 7, 5, 8, 9]])
    nodes = "".join(" ".join(map(repr, point)) + "\n" for point in points.tolist())
    (tmp_path / "a.vol").write_text(
        f"mesh3d\ndimension\n3\nvolumeelements\n6\n{rows}points\n{len(points)}\n{nodes}endmesh\n"
    )
    meshio.write(tmp_path / "a.inp", meshio.Mesh(points, [("tetra10", table)]))
    for name in ("a.vol", "a.inp"):
        assert hho.Mesh.read(tmp_path / name).cell_measures == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("cell", CELLS)
def test_measures_converge_with_the_order(cell):
    exact = 1.5 if CELLS[cell] == 2 else 7 / 3 * np.sin(0.8)
    errors = [abs(sector(cell, 2, order).cell_measures.sum() / exact - 1) for order in (1, 2, 3, 4)]
    assert (np.array(errors) < [0.1, 1e-3, 2e-4, 3e-6]).all()
    assert sector(cell).face_groups.keys() == hho.Mesh.box((1,) * CELLS[cell]).face_groups.keys()
    bore = sector(cell, 2, 4).face_measures[sector(cell, 2, 4).face_groups["xmin"]].sum()
    assert bore == pytest.approx(1 if CELLS[cell] == 2 else np.sin(0.8), rel=1e-6)


@pytest.mark.parametrize("shape", ["polygon", "hanging", "mixed2d", "hexahedron", "mixed3d"])
def test_mapping_keeps_cells_regions_and_measures(shape):
    mesh = SHAPES[shape](3).with_region("left", lambda x: x[0] < 0.5)
    if "polyhedron" in repr(mesh):
        with pytest.raises(hho.InputError, match=r"cell \d+ at .* is a polyhedron"):
            mesh.mapped(shear)
        return
    bent = mesh.mapped(shear, 4).mapped(lambda x: [-x[0], *x[1:]], 4)
    assert bent.cell_measures.sum() == pytest.approx(1, rel=1e-12)
    assert bent.cell_measures == pytest.approx(mesh.cell_measures, rel=0.2 if mesh.dim == 3 else 1e-7)
    assert bent.regions["left"].tolist() == mesh.regions["left"].tolist()


def test_a_warped_side_of_the_body_is_curved_though_its_edges_are_straight():
    mesh = hho.Mesh.box((2, 2, 2)).mapped(lambda x: [x[0], x[1], x[2] * (1 + x[0] * x[1])])
    assert mesh.cell_measures.sum() == pytest.approx(1.25, rel=1e-13)
    assert mesh.face_measures[mesh.face_groups["zmax"]].sum() == pytest.approx(1.2807892753, rel=1e-8)
    assert len(mesh.curved_cells) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((3,), "must be a function"),
        ((shear, 5), "from 1 to 4, not 5"),
        ((lambda x: x[0],), r"returned shape \(4,\)"),
        ((lambda x: np.where(x == 0.5, np.nan, x),), r"not finite \(NaN or infinite\) at \(0.5, 0\)"),
    ],
)
def test_bad_maps(arguments, message):
    with pytest.raises(hho.InputError, match=message):
        hho.Mesh.box((1, 1)).mapped(*arguments)


def test_a_cell_that_is_inside_out_is_straightened_with_its_side_of_the_neighbour():
    points = [*TRIANGLE[:4], [-0.1, -0.1], TRIANGLE[5], [1, 1], [1.1, 0.5], [0.5, 1]]
    with pytest.warns(hho.MeshWarning, match=r"cell 0 \(triangle near \(0.33.*inside out"):
        mesh = hho.Mesh(points, [("triangle6", [range(6), [1, 6, 2, 7, 8, 4]])])
    assert mesh.cell_measures == pytest.approx([0.5, 0.5 + 0.2 / 3])


def test_nodes_that_slide_along_straight_edges_curve_nothing():
    points, table = with_nodes("hexahedron", 2, lambda x: x**1.5)
    assert not len(hho.Mesh(points, [("hexahedron27", table)]).curved_cells)


def test_a_straight_cell_takes_the_curved_edge_of_its_neighbour():
    mesh = hho.Mesh([*TRIANGLE, [1, 1]], [("triangle6", [range(6)]), ("polygon", [[1, 6, 2]])])
    assert mesh.cell_measures == pytest.approx([1 / 2 + 2 / 15, 1 / 2 - 2 / 15])


def test_what_cannot_stay_curved_says_so():
    with pytest.warns(hho.MeshWarning, match="1 higher-order cells have curved edges"):
        assert hho.Mesh(TRIANGLE, [("VTK_BEZIER_TRIANGLE", [range(6)])]).cell_measures == pytest.approx([0.5])
    with pytest.warns(hho.MeshWarning, match="cannot be cut, so their facets are"):
        cut = sector("quad", 4).cut(lambda x: x[0] - 3)
    assert cut.cell_measures == pytest.approx(sector("quad", 4, 1).cell_measures)


def test_merging_closes_a_ring():
    mesh = ring("hexahedron", order=4)
    assert len(mesh.boundary_faces) == 2 * 16 + 2 * 32
    assert mesh.cell_measures.sum() == pytest.approx(3 * np.pi, rel=1e-7)


@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_refinement_stays_on_the_curves(cell):
    mesh = sector(cell, 2, 4)
    fine = mesh.refined(lambda x: x[1] < 0.6).refined(lambda x: x[0] > 1.2).refined()
    assert fine.cell_measures.sum() == pytest.approx(mesh.cell_measures.sum(), rel=1e-13)
    bore = fine.core.topology.face_vertices.take(fine.face_groups["xmin"]).values
    assert np.hypot(*fine.points[bore].T) == pytest.approx(1, abs=1e-6)


@given(st.sampled_from(list(CELLS)), st.integers(0, 99))
def test_points_are_found_in_the_cells_that_they_were_mapped_with(cell, seed):
    grid = hho.Mesh.box((2,) * CELLS[cell], cell)
    points = np.random.default_rng(seed).random((50, grid.dim))
    assert (grid.mapped(shear).core.locate(np.transpose(shear(points.T))) == grid.core.locate(points)).mean() >= (
        1 if grid.dim == 2 or cell == "tetra" else 0.8  # elsewhere, warped faces with straight edges are split
    )


def test_points_of_the_true_surface_and_of_the_facets_are_accepted():
    mesh = hho.Mesh.read(MESHES / "sphere.msh")
    directions = np.abs(np.random.default_rng(0).normal(size=(200, 3)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for points in (100 * directions, 200 * directions, 200.2 * directions, mesh.face_centres, [[150, -0.1, 20]]):
        assert (mesh.core.locate(points) >= 0).all()
    for radius in (90, 205):
        with pytest.raises(hho.InputError, match="outside the mesh"):
            mesh.core.locate(radius * directions[:1])


def read_with_vtk(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("cell", CELLS)
def test_a_written_mesh_is_curved_for_vtk_and_reads_back(cell, order, tmp_path):
    mesh = sector(cell, 2, order)
    mesh.write(tmp_path / "a.vtu")
    with warnings.catch_warnings(action="error"):
        again = hho.Mesh.read(tmp_path / "a.vtu")
    assert again.cell_measures == pytest.approx(
        mesh.cell_measures, rel=5e-3 if cell == "pyramid" and order > 2 else 1e-12
    )
    assert {name: len(faces) for name, faces in again.face_groups.items()} == {
        name: len(faces) for name, faces in mesh.face_groups.items()
    }
    hho.Mesh.box((2,) * CELLS[cell], cell).write(tmp_path / "b.vtu")
    grids, places = [read_with_vtk(tmp_path / name) for name in ("a.vtu", "b.vtu")], np.zeros((2, 3))
    for grid, place in zip(grids, places, strict=True):
        grid.GetCell(1).EvaluateLocation(reference(0), [0.2, 0.3 * (mesh.dim == 3), 0], place, [0.0] * 125)
    if mesh.dim == 3 and cell != "pyramid":
        for at in np.random.default_rng(0).random((5, 3)) / 3:
            inner = np.zeros((2, 3))
            for grid, place in zip(grids, inner, strict=True):
                grid.GetCell(1).EvaluateLocation(reference(0), at, place, [0.0] * 125)
            assert inner[0] == pytest.approx(bend(inner[1]), abs=0.03 / order**2)
    if cell != "pyramid":  # whose parameters differ between VTK's orders
        assert places[0, : mesh.dim] == pytest.approx(bend(places[1, : mesh.dim]), abs=0.2 ** (order + 1))


def test_polygons_read_back_curved(tmp_path):
    mesh = sector("quad").refined([0])
    mesh.write(tmp_path / "a.vtu")
    assert hho.Mesh.read(tmp_path / "a.vtu").cell_measures == pytest.approx(mesh.cell_measures, rel=1e-12)


@pytest.mark.parametrize("subdivisions", [0, 2])
@pytest.mark.parametrize("cell", [*CELLS, "polygon"])
def test_fields_are_written_on_the_curved_shape(cell, subdivisions, tmp_path):
    mesh = sector("quad").refined([0]) if cell == "polygon" else sector(cell)
    u = hho.Diffusion(hho.Space(mesh, 2), conditions=[hho.Dirichlet(lambda x: x[0])]).solve()
    grid = read_with_vtk(u.write(tmp_path / "u.vtu", subdivisions))
    points = np.array(grid.GetPoints().GetData())
    assert np.array(grid.GetPointData().GetArray("u")) == pytest.approx(points[:, 0], abs=2e-3)
    radii = np.linalg.norm(points, axis=1)
    assert radii.min() > 0.998
    assert len(np.unique(points[radii < 1.002].round(6), axis=0)) > 3 ** (mesh.dim - 1)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_plots_follow_the_curves(cell):
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    from hho.io import canvas as pictures

    mesh = sector(cell)
    for points in (pictures.outlines(mesh).reshape(-1, mesh.dim), pictures.canvas(mesh, 3).points):
        assert np.linalg.norm(points, axis=1).min() > 0.998
    mesh.plot().figure.canvas.draw()
    pyplot.close("all")


def test_a_pickled_space_is_curved():
    space = pickle.loads(pickle.dumps(hho.Space(sector("quad").refined([0]), 1)))
    assert hho.Diffusion(space, 1.0, conditions=[hho.Dirichlet(0)]).solve().reaction() == pytest.approx(-1.5, rel=2e-4)
