"""Contact of materials of finite strain, alone and beside a follower pressure."""

import numpy as np
import pytest

import hho

SPACE = hho.Space(hho.Mesh.box((3, 3)), 1)
FLOOR, MIRROR = hho.Contact("ymin"), hho.Roller("xmin")


@pytest.mark.parametrize(("dim", "lam"), [(2, 2.0), (2, 2000.0), (3, 50.0)])
def test_a_follower_pressure_reaches_the_obstacle_unchanged(dim, lam):
    """The state is homogeneous, so the true contact pressure is the applied one, on the widened face."""
    space, mirrors = hho.Space(hho.Mesh.box((2,) * dim), 1), hho.Roller(["xmin", "zmin"][: dim - 1])
    pressures = [hho.Pressure(1.5, "ymax", follower=True), hho.Pressure(0.5, "xmax", follower=True)]
    u = hho.Solid(space, hho.NeoHookean(mu=1, lam=lam), conditions=[FLOOR, mirrors, *pressures]).solve(2)
    zone, corner = u.contact(), u([np.ones(dim)])[0]
    assert corner[0] > 0.05
    assert zone.pressure == pytest.approx(1.5, rel=1e-8)
    assert zone.force[1] == pytest.approx(1.5 * np.prod(1 + corner[::2]), rel=1e-8)
    assert u.is_stable


@pytest.mark.parametrize("water", [0.0, 20.0])
def test_a_closed_contact_is_a_roller(water):
    top = hho.Pressure(lambda x: water + 0.5 + 0.3 * x[0], "ymax", follower=True)
    others, rubber = [MIRROR, top, hho.Pressure(water, "xmax", follower=True)], hho.NeoHookean(mu=1, lam=2000)
    u, rolled = (hho.Solid(SPACE, rubber, conditions=[*others, own]).solve(2) for own in (FLOOR, hho.Roller("ymin")))
    assert u([(1, 0.5)]) == pytest.approx(rolled([(1, 0.5)]), abs=1e-3)
    assert u.contact().force[1] == pytest.approx(rolled.reaction("ymin")[1], rel=5e-3)


def dragged(floor, far):
    top = hho.Dirichlet(lambda x, t: np.multiply.outer([far * max(t - 1, 0), -0.1 * min(t, 1)], 1 + 0 * x[0]), "ymax")
    return hho.Solid(SPACE, hho.NeoHookean(mu=1, lam=2), conditions=[top, floor])


def test_a_block_slides_far_along_a_plane_and_lifts_off():
    pressed, slid, lifted = dragged(FLOOR, 5.0).steps([1, 2, -1])
    assert slid.contact().force == pytest.approx(pressed.contact().force, rel=1e-3)  # the weights are refitted
    assert not lifted.contact().force.any()
    assert np.abs(lifted.stress([(0.5, 0.1)])).max() < 1e-8


def test_friction_follows_coulombs_law():
    *_, u = dragged(hho.Contact("ymin", friction=hho.Coulomb(0.2)), 0.5).steps([1, 1.5, 2])
    assert u.contact().force[0] == pytest.approx(-0.2 * u.contact().force[1])
    assert u.reaction("ymax") == pytest.approx(-u.contact().force)


@pytest.mark.parametrize("gap", [lambda x: 0.05 * x[0], lambda x: 0.2 * (x[0] - 0.5) ** 2])
def test_sliding_along_an_obstacle_that_is_not_its_plane_warns(gap):
    with pytest.warns(UserWarning, match="slid along an obstacle"):
        list(dragged(hho.Contact("ymin", gap), 1.0).steps([1, 2]))
