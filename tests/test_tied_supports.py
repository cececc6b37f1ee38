"""Supports and loads on faces that share their unknowns, and node sets that fill faces inside a mesh."""

import numpy as np
import pytest

import hho
from hho import Dirichlet, Moment, Periodic, Rigid

from .test_node_sets import with_node_set
from .test_ties import deck

HOOKE, RUBBER = hho.LinearElastic(young=1.0, poisson=0.0), hho.NeoHookean(young=1e3, poisson=0.0)


def test_a_turned_group_that_is_held_takes_the_whole_moment_on_it():
    space, held = hho.Space(hho.Mesh.box((4, 1), upper=(20, 2)), 2), [Dirichlet(0, "xmin"), Rigid("xmax", rotation=0.7)]
    plain, loaded = (hho.Solid(space, RUBBER, conditions=held + more).solve() for more in ([], [Moment(30, "xmax")]))
    assert loaded.reaction_moment("xmax") == pytest.approx(plain.reaction_moment("xmax") - 30)


@pytest.mark.parametrize("centre", [None, (8, 0, 0)])
def test_a_hinge_takes_the_moment_across_its_axis(centre):
    hinge, moment = Rigid("xmax", (None, None, 0), (0, 0, None), centre), np.array([10.0, 10.0, 40.0])
    space = hho.Space(hho.Mesh.box((2, 1, 1), upper=(8, 2, 2)), 1)
    u = hho.Solid(space, RUBBER, conditions=[Dirichlet(0, "xmin"), hinge, Moment(moment, "xmax")]).solve()
    np.testing.assert_allclose(u.reaction("xmin") + u.reaction("xmax"), 0, atol=1e-5)
    np.testing.assert_allclose(u.reaction_moment("xmin") + u.reaction_moment("xmax"), -moment, atol=0.05)


def pressed(*conditions):
    mesh = hho.Mesh.box((2, 2)).with_point_group("pin", (0.5, 0))
    return hho.Solid(hho.Space(mesh, 2), HOOKE, conditions=[*conditions, hho.Pressure(0.01, "ymax")]).solve()


def test_a_pin_cannot_hold_a_rigid_group_but_its_own_centre_does():
    with pytest.raises(hho.InputError, match=r"'pin'.* lies on Rigid on 'ymin'.* centre=\(0.5, 0\)"):
        pressed(Rigid("ymin", rotation=0), Dirichlet(0, "pin"))
    assert pressed(Rigid("ymin", 0, 0, centre=(0.5, 0))).mean("u_y", on="ymax") == pytest.approx(-0.01)


def test_a_pin_on_a_held_group_must_agree_with_it():
    plate = Rigid("ymin", (0, 0.01), 0)
    assert pressed(plate, Dirichlet((0, 0.01), "pin")).mean("u_y", on="ymax") == pytest.approx(0, abs=1e-12)
    with pytest.raises(hho.InputError, match=r"'pin' at \(0.5, 0\) conflicts with Rigid on 'ymin'"):
        pressed(plate, Dirichlet(0, "pin"))


def test_an_edge_of_a_rigid_group_is_refused():
    mesh = hho.Mesh.box((2, 1, 1)).with_edge_group("line", lambda x: (x[0] == 0.5) & (x[1] == 0))
    with pytest.raises(hho.InputError, match="lies on Rigid"):
        hho.Solid(hho.Space(mesh, 1), HOOKE, conditions=[Rigid("ymin"), Dirichlet(0, "line")])


def test_pins_on_both_periodic_sides_must_differ_by_the_jump():
    mesh = hho.Mesh.box((2, 2)).with_point_group("left", (0, 0.5)).with_point_group("right", (1, 0.5))

    def heat(right):
        conditions = [Periodic("xmin", "xmax", 2.0), Dirichlet(1.0, "left"), Dirichlet(right, "right")]
        return hho.Diffusion(hho.Space(mesh, 1), conditions=conditions).solve()

    assert heat(3.0).error(lambda x: 1 + 2 * x[0]) < 1e-12
    with pytest.raises(hho.InputError, match=r"'right' at \(1, 0.5\) conflicts with Periodic"):
        heat(1.0)


def assert_holds_the_plane(mesh, degree):
    """The node set lies in y = 1, and the body ends at y = 2."""
    space, up = hho.Space(mesh.with_face_group("end", lambda x: x[1] > 2 - 1e-9), degree), np.eye(mesh.dim)[1]
    heat = hho.Diffusion(space, conditions=[Dirichlet(0, "set"), Dirichlet(1, "end")]).solve()
    assert heat.reaction("set") == pytest.approx(-1)
    if degree:
        u = hho.Solid(space, HOOKE, conditions=[Dirichlet(0, "set"), hho.Force(up, "end")]).solve()
        assert u.mean("u_y", on="end") == pytest.approx(1)
        np.testing.assert_allclose(u.reaction("set"), -up, atol=1e-9)


@pytest.mark.parametrize(("dim", "degree"), [(2, 0), (2, 2), (3, 1)])
def test_the_nodes_of_the_coarse_side_hold_a_whole_tie(dim, degree, tmp_path):
    blocks = {"a": ((0, 0), (1, 1), (1, 1)), "b": ((0, 1), (1, 2), (2, 1))}
    nodes = "3, 4" if dim == 2 else "3, 4, 7, 8"
    (path := tmp_path / "tied.inp").write_text(deck(blocks, ["b.low a.top"], dim) + f"*Nset,nset=set\n{nodes}\n")
    assert_holds_the_plane(hho.Mesh.read(path), degree)


@pytest.mark.parametrize("cell", ["hexahedron", "tetra"])
@pytest.mark.parametrize("is_in", [lambda x: x[1] == 1, lambda x: x[1] <= 1])
def test_a_plane_or_a_block_of_nodes_is_held_also_in_derived_meshes(cell, is_in):
    mesh = with_node_set(hho.Mesh.box((2, 2, 2), cell, upper=(1, 2, 1)), cell, is_in)
    for own in (mesh, mesh.mapped(np.positive).refined(), mesh.merged()):
        assert_holds_the_plane(own, 1)


def test_a_node_set_whose_name_is_taken_holds_nothing_more():
    mesh = with_node_set(hho.Mesh.box((1, 2), upper=(1, 2)), "quad", lambda x: x[1] == 1)
    mesh = mesh.with_face_group("set", lambda x: x[1] == 0).with_face_group("end", lambda x: x[1] == 2)
    heat = hho.Diffusion(hho.Space(mesh, 1), conditions=[Dirichlet(0, "set"), Dirichlet(1, "end")]).solve()
    assert heat.reaction("end") == pytest.approx(0.5)
