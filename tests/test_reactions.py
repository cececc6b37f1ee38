"""Each force is in one reaction, so that those of all supports balance the loads."""

import numpy as np
import pytest

import hho

STEEL = hho.LinearElastic(young=210e3, poisson=0.3)


def block():
    mesh = hho.Mesh.box((8, 2), upper=(40, 4)).with_point_group("pin", (0, 0)).with_point_group("same", (0, 0))
    mesh = mesh.with_point_group("prop", (20, 0)).with_point_group("far", (40, 0))
    return mesh.with_face_group("patch", lambda x: (x[1] == 0) & (x[0] < 10))


SUPPORTS = {
    "pin and springs": [hho.Dirichlet(0, "pin"), hho.Foundation(10, "ymin")],
    "pin and rollers": [hho.Dirichlet(0, "pin", component=0), hho.Roller("ymin")],
    "two pins at one point": [hho.Dirichlet(0, "pin"), hho.Dirichlet(0, "same", 1), hho.Dirichlet(0, "far", 1)],
    "pin at a wall": [hho.Dirichlet(0, "pin"), hho.Dirichlet(0, "xmin")],
    "rollers on springs": [hho.Roller("patch", 1e-3), hho.Foundation(1e3, "ymin", shear=1e3)],
    "springs on springs": [hho.Foundation(5, "patch", shear=2), hho.Foundation(10, "ymin")],
    "components": [hho.Dirichlet(0, "patch", 0), hho.Dirichlet(0, "ymin", 1)],
    "twice the same": [hho.Dirichlet(0, "patch"), hho.Dirichlet(0, "ymin")],
    "hinge on springs": [hho.Rigid("patch", displacement=0), hho.Foundation(10, "ymin")],
    "pin at a rigid end": [hho.Rigid("xmin", (0, None), 0), hho.Dirichlet(0, "pin", 0), hho.Dirichlet(0, "far", 1)],
    "loaded rollers": [hho.Roller("ymax"), hho.Roller("xmax"), hho.Dirichlet(0, "prop", 1)],
    "loaded springs": [hho.Foundation(10, "ymax", shear=10)],
    "loaded grip": [hho.Rigid("xmax", displacement=(None, 0)), hho.Dirichlet(0, "xmin")],
    "pin and contact": [hho.Dirichlet(0, "pin"), hho.Contact("ymin", gap=1e-3)],
}


@pytest.mark.parametrize("name", SUPPORTS)
def test_the_reactions_of_supports_that_meet_balance_the_loads(name):
    loads = [hho.Pressure(1, "ymax"), hho.Force((3, -2), "xmax")]
    u = hho.Solid(hho.Space(block(), 2), STEEL, (0, -0.1), SUPPORTS[name] + loads).solve()
    places = [support.on for support in SUPPORTS[name]]
    np.testing.assert_allclose(sum(map(u.reaction, places)), [-3, 58], rtol=1e-6)
    np.testing.assert_allclose(u.reaction(places), [-3, 58], rtol=1e-6)
    assert sum(map(u.reaction_moment, places)) == pytest.approx(56 * 20 + 2 * 40 + 3 * 2, rel=1e-6)
    np.testing.assert_allclose(u.reaction(), [0, 16], atol=1e-5)


def test_springs_and_rollers_have_their_own_forces_alone():
    space, loads = hho.Space(block(), 2), [hho.Pressure(1, "ymax"), hho.Force((100, 0), "xmax")]
    u = hho.Solid(space, STEEL, conditions=SUPPORTS["pin and springs"] + loads).solve()
    np.testing.assert_allclose(u.reaction("ymin"), [0, -10 * u.integral("u_y", on="ymin")], rtol=1e-3, atol=1e-8)
    np.testing.assert_allclose(u.reaction("xmin"), 0, atol=1e-6)
    u = hho.Solid(space, STEEL, conditions=SUPPORTS["pin and rollers"] + loads).solve()
    np.testing.assert_allclose([u.reaction("pin"), u.reaction("ymin")], [(-100, 0), (0, 40)], atol=1e-6)
    np.testing.assert_allclose(u.reaction(lambda x: x[1] == 0), (0, 40), atol=1e-6)


def test_lines_that_share_edges_share_their_force():
    mesh = hho.Mesh.box((2, 2, 1)).with_edge_group("half", lambda x: (x[0] + x[2] == 0) & (x[1] < 0.6))
    mesh = mesh.with_edge_group("whole", lambda x: x[0] + x[2] == 0)
    supports = [hho.Dirichlet(0, "half"), hho.Dirichlet(0, "whole"), hho.Foundation(1e4, "zmin")]
    u = hho.Solid(hho.Space(mesh, 1), STEEL, (0, 0, -1), supports).solve()
    np.testing.assert_allclose(sum(u.reaction(support.on) for support in supports), [0, 0, 1], atol=1e-9)


def test_a_pin_beside_periodic_sides_and_a_follower():
    supports = [hho.Periodic("xmin", "xmax"), hho.Dirichlet(0, "prop"), hho.Foundation(0.1, "ymin")]
    conditions = [*supports, hho.Pressure(0.01, "ymax", follower=True)]
    u = hho.Solid(hho.Space(block(), 1), hho.NeoHookean(mu=1, lam=2), conditions=conditions).solve()
    np.testing.assert_allclose(sum(u.reaction(support.on) for support in supports), -u.reaction("ymax"), atol=1e-9)


def test_heat_leaves_through_a_film_or_through_a_point():
    conditions = [hho.Dirichlet(0, "prop"), hho.Robin(0.1, on="ymin")]
    u = hho.Diffusion(hho.Space(block(), 2), source=1.0, conditions=conditions).solve()
    assert u.reaction("prop") + u.reaction("ymin") == pytest.approx(-160)
    assert u.reaction() == pytest.approx(-160)


def test_a_support_without_a_place_counts_in_every_reaction():
    space, push = hho.Space(block(), 1), hho.Dirichlet(1e-3, "ymax", component=1)
    rest = [hho.Dirichlet(0, ["xmin", "xmax", "ymin"]), hho.Dirichlet(0, "ymax", component=0)]
    u, v = (hho.Solid(space, STEEL, (1, 0), [push, *others]).solve() for others in ([hho.Dirichlet(0)], rest))
    for side in "xmin", "ymax":
        faces = space.mesh.face_groups[side]
        np.testing.assert_allclose([u.reaction(side), v.reaction(side)], [v.tractions()[faces, 0].sum(axis=0)] * 2)
