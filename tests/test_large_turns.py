"""Turns beyond half a circle are followed, and reported with their whole circles."""

import numpy as np
import pytest

import hho

pytestmark = pytest.mark.long

LENGTH, THICKNESS, YOUNG = 10.0, 0.2, 1e4
RUBBER = hho.NeoHookean(young=YOUNG, poisson=0)
ROLLING = YOUNG * THICKNESS**3 / 12 / LENGTH  # the moment for each radian


def strip(*conditions):
    space = hho.Space(hho.Mesh.box((16, 1), upper=(LENGTH, THICKNESS)), 2)
    return hho.Solid(space, RUBBER, conditions=[hho.Dirichlet(0, "xmin"), *conditions])


def rod(*conditions):
    space = hho.Space(hho.Mesh.box((12, 1, 1), lower=(0, -0.1, -0.1), upper=(LENGTH, 0.1, 0.1)), 2)
    return hho.Solid(space, RUBBER, conditions=conditions)


def turned(angle):
    def displacement(x, t):
        moved = (np.exp(1j * angle * t) - 1) * (x[-2] + 1j * x[-1])
        return np.array([*(0 * x[:-2]), moved.real, moved.imag])

    return displacement


@pytest.mark.parametrize("degrees", [-270, 360])
def test_a_strip_rolls_up_in_one_step(degrees):
    u = strip(hho.Rigid("xmax", rotation=np.radians(degrees))).solve()
    assert u.reaction_moment("xmax") == pytest.approx(ROLLING * np.radians(degrees), rel=0.02)
    assert u.rigid_motion("xmax").rotation == np.radians(degrees)


def test_a_turn_under_a_moment_is_counted_on_after_a_checkpoint(tmp_path):
    solid, path = strip(hho.Rigid("xmax"), hho.Moment(7.0 * ROLLING, "xmax")), tmp_path / "state.npz"
    (first,) = solid.steps([0.8], checkpoint=path)
    assert first.rigid_motion("xmax").rotation == pytest.approx(5.6, rel=0.02)
    assert solid.load(path).rigid_motion("xmax").rotation == first.rigid_motion("xmax").rotation
    (second,) = solid.steps([0.8, 1.0], checkpoint=path, resume=True)
    assert second.rigid_motion("xmax").rotation == pytest.approx(7.0, rel=0.02)


def test_arc_length_counts_circles():
    *_, last = strip(hho.Rigid("xmax"), hho.Moment(4.0 * ROLLING, "xmax")).arc_length(step=0.25)
    assert last.rigid_motion("xmax").rotation == pytest.approx(4.0, rel=0.02)


def test_a_rod_is_twisted_by_a_whole_circle_whatever_turns_its_end():
    clamp, circle = hho.Dirichlet(0, "xmin"), 2 * np.pi
    torque = rod(clamp, hho.Rigid("xmax", 0, (circle, 0, 0))).solve().reaction_moment("xmax")[0]
    assert torque == pytest.approx(0.1406 * 0.2**4 * YOUNG / 2 * circle / LENGTH, rel=0.2)  # Saint-Venant
    for end in hho.Dirichlet(turned(circle), "xmax"), hho.Rigid("xmax", 0, (circle, None, None)):
        assert rod(clamp, end).solve().reaction_moment("xmax")[0] == pytest.approx(torque, rel=1e-3)
    u = rod(clamp, hho.Rigid("xmax", 0, (None, 0, 0)), hho.Moment((torque, 0, 0), "xmax")).solve()
    np.testing.assert_allclose(u.rigid_motion("xmax").rotation, [circle, 0, 0], atol=1e-2)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_free_group_is_carried_round_by_a_support(dim):
    conditions = [hho.Dirichlet(turned(4 * np.pi), "xmin"), hho.Rigid("xmax")]
    u = hho.Solid(hho.Space(hho.Mesh.box((1,) * dim), 1), RUBBER, conditions=conditions).solve()
    np.testing.assert_allclose(u.rigid_motion("xmax").rotation, [4 * np.pi, 0, 0] if dim == 3 else 4 * np.pi, atol=1e-6)


def test_a_turn_that_jumps_is_told():
    space = hho.Space(hho.Mesh.box((1, 1)), 1)
    with pytest.warns(hho.SolverWarning, match="jumps by more than half a circle"):
        hho.Solid(space, RUBBER, conditions=[hho.Rigid("xmin", 0, lambda x, t: 6.0)]).solve()


@pytest.mark.parametrize("dim", [2, 3])
def test_a_tiny_turn_keeps_its_digits(dim):
    space = hho.Space(hho.Mesh.box((2,) * dim), 1)

    def turn(load):
        conditions = [hho.Dirichlet(0, "xmin"), hho.Rigid("xmax"), hho.Force(load * np.arange(1, dim + 1), "xmax")]
        return hho.Solid(space, RUBBER, conditions=conditions).solve().rigid_motion("xmax").rotation / load

    np.testing.assert_allclose(turn(1e-12), turn(1e-4), rtol=1e-5, atol=1e-9)
