"""A node set is its whole faces, then its whole edges, then its remaining points. The axis is no boundary."""

import numpy as np
import pytest

import hho
from hho.mesh.build import build
from hho.mesh.raw import CellBlock, RawGroup, RawMesh

HOOKE = hho.LinearElastic(young=200.0, poisson=0.3)


def with_node_set(mesh, kind, predicate):
    nodes = RawGroup("nodes", np.flatnonzero(predicate(mesh.points.T)), "set")
    raw = RawMesh(mesh.points, [CellBlock(kind, mesh.core.topology.cell_vertices)], [nodes])
    read = hho.Mesh._from_parts(build(raw))
    return read.with_face_group("wall", lambda x: x[0] < 1e-9)


def sagging(mesh, on):
    force = -np.eye(mesh.dim)[-1]
    return hho.Solid(hho.Space(mesh, 2), HOOKE, force, [hho.Dirichlet(0, key) for key in on]).solve()


def is_on_line(x):
    return (x[0] == 2) & (x[2] == 0)


@pytest.mark.parametrize("cell", ["hexahedron", "tetra"])
def test_a_support_holds_the_faces_the_edges_and_the_points(cell):
    box = hho.Mesh.box((4, 2, 1), cell, upper=(4, 2, 1))
    mesh = with_node_set(box, cell, lambda x: (x[0] == 0) | is_on_line(x) | (x.sum(axis=0) == 7))
    mesh = mesh.with_edge_group("line", is_on_line).with_point_group("point", (4, 2, 1))
    for own in (mesh, mesh.refined([8 if cell == "tetra" else 2])):
        found, expected = sagging(own, ["set"]), sagging(own, ["wall", "line", "point"])
        np.testing.assert_allclose(found.face_values, expected.face_values, atol=1e-10)
        np.testing.assert_allclose(found.reaction("set"), [0, 0, 8], atol=1e-9)


def test_a_line_of_nodes_inside_a_plane_mesh_is_held_also_when_it_is_refined():
    mesh = with_node_set(hho.Mesh.box((4, 2), upper=(4, 2)), "quad", lambda x: x[0] == 2)
    for own in (mesh, mesh.refined()):
        own = own.with_face_group("line", lambda x: x[0] == 2, interior=True)
        np.testing.assert_allclose(sagging(own, ["set"]).face_values, sagging(own, ["line"]).face_values, atol=1e-10)


def test_edges_that_only_cut_a_corner_are_not_held():
    mesh = with_node_set(hho.Mesh.box((2, 2), "triangle"), "triangle", lambda x: (x[0] % 1 == 0) | (x[1] == 0))
    mesh = mesh.with_face_group("faces", lambda x: x[1] < 1)
    np.testing.assert_array_equal(sagging(mesh, ["set"]).face_values, sagging(mesh, ["faces"]).face_values)


def test_what_needs_faces_says_that_it_leaves_points_out():
    mesh = with_node_set(hho.Mesh.box((4, 1)), "quad", lambda x: (x[0] == 0) | (x.sum(axis=0) == 2))
    for condition in hho.Roller("set"), hho.Pressure(1, "set"):
        with pytest.warns(hho.MeshWarning, match=r"'set' acts only on the whole faces .* at \(1, 1\)"):
            hho.Solid(hho.Space(mesh, 1), HOOKE, conditions=[condition])


@pytest.mark.parametrize(("nodes", "sags"), [("3, 4, 10", False), ("3, 4", True), ("3, 10", True)])
def test_a_quadratic_edge_is_whole_with_its_middle_node(tmp_path, nodes, sags):
    corners = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    pairs = (0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)
    points = np.vstack([corners, np.mean(np.take(corners, pairs, axis=0), axis=1)])
    lines = ["*NODE", *(f"{i + 1}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(points)), "*ELEMENT, TYPE=C3D10"]
    lines += ["1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10", "*NSET, NSET=set", nodes]
    (path := tmp_path / "cell.inp").write_text("\n".join(lines) + "\n")
    space = hho.Space(hho.Mesh.read(path), 2)
    if nodes == "3, 10":
        with pytest.warns(hho.MeshWarning, match="middle of an edge"):
            hho.Diffusion(space, source=1.0, conditions=[hho.Dirichlet(0, "set")])
        return
    u = hho.Diffusion(space, source=1.0, conditions=[hho.Dirichlet(0, "set")]).solve()
    face = np.abs(space.mesh.face_centres[:, 0]).argmin()
    assert (abs(u.face_values[face] @ space.face_basis(face, [(0, 0.3, 0.7)])[0]) > 1e-6) == sags


@pytest.mark.parametrize("on", [None, lambda x: x[0] < 2])
def test_the_axis_is_no_boundary(on):
    space, surface = hho.Space(hho.Mesh.box((2, 2)), 2), ["xmax", "ymin", "ymax"]

    def heat(on):
        return hho.Diffusion(space, source=1.0, conditions=[hho.Dirichlet(0, on)], model="axisymmetric").solve()

    def solid(on):
        return hho.Solid(space, HOOKE, (0, -1), [hho.Dirichlet(0, on)], model="axisymmetric").solve()

    for solve in heat, solid:
        np.testing.assert_array_equal(solve(on).face_values, solve(surface).face_values)


def test_a_roller_without_a_place_does_not_open_the_axis():
    space, conditions = hho.Space(hho.Mesh.box((2, 2)), 1), [hho.Roller(value=0.01)]
    u = hho.Solid(space, HOOKE, conditions=conditions, model="axisymmetric").solve()
    np.testing.assert_allclose(u([(0.25, 0.75)]), [(0.0025, 0.005)], atol=1e-10)
