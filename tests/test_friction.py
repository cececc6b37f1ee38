"""Contact over several load steps: the memory of friction, release, and obstacles that move."""

import numpy as np
import pytest

import hho
from examples import hertz
from examples.standard import cattaneo_mindlin
from tests.meshes import transformed
from tests.solutions import mesh_of

MATERIAL = hho.LinearElastic(young=100, poisson=0.3)


def dragged(mesh, friction, corners, **options):
    """The top goes through the given horizontal displacements at t = 0, 1, 2, ..."""

    def top(x, t):
        along = [np.interp(t, np.arange(len(corners)), column) for column in np.reshape(corners, (len(corners), -1)).T]
        return [along[0], -0.01, *along[1:]]

    conditions = [hho.Dirichlet(top, "ymax"), hho.Contact("ymin", friction=friction, **options)]
    return hho.Solid(hho.Space(mesh, 1), MATERIAL, conditions=conditions)


@pytest.mark.parametrize("theta", [1, 0, -1])
def test_friction_opposes_the_slip_of_the_step(theta):
    block = dragged(hho.Mesh.box((8, 4), upper=(2, 1)), hho.Coulomb(0.3), [0, 0.2, 0], theta=theta)
    ahead, turning, back = (u.contact() for u in block.steps([1, 1.005, 1.5]))
    assert (np.divide(*ahead.force), np.divide(*back.force)) == pytest.approx((-0.3, 0.3))
    assert np.mean(turning.status == "stick") > 0.8


def test_friction_turns_with_the_path():
    mesh = transformed(mesh_of("tetra"), lambda points: points * [1, 0.2, 1])
    _, u = dragged(mesh, hho.Tresca(0.05), [(0, 0), (0.3, 0), (0.3, 0.4)]).steps([1, 2])
    np.testing.assert_allclose(u.contact().force[::2], [0, -0.05], atol=1e-4)


@pytest.mark.parametrize("friction", [hho.Coulomb(0.3), hho.Tresca(0.2)])
def test_a_step_that_changes_no_load_changes_nothing(friction, tmp_path):
    solid = dragged(mesh_of("polygon", 4), friction, [0, 0.008, 0.008, 0])
    _, loaded, held, back = solid.steps([0.5, 1, 2, 3])
    assert {"stick", "slip"} <= set(loaded.contact().status)
    np.testing.assert_allclose(held.face_values, loaded.face_values, atol=1e-13)
    loaded.save(tmp_path / "u.npz")
    again = solid.load(tmp_path / "u.npz")
    np.testing.assert_allclose(again.contact().tangential_traction, loaded.contact().tangential_traction, atol=1e-13)
    *_, resumed = solid.steps([2, 3], start=again)
    np.testing.assert_allclose(resumed.face_values, back.face_values, atol=1e-12)


def test_cattaneo_and_mindlin():
    """The closed forms are those of a half-plane."""
    sheared, back = cattaneo_mindlin.zones()
    (most, load), x = np.abs(sheared.force), sheared.points[:, 0]
    assert (load, most) == pytest.approx((12.45, 0.4 * 0.3 * 12.45), rel=0.05)
    a = (4 * load * 100 * (1 - 0.499**2) / (np.pi * 1000)) ** 0.5
    c, e = a * np.sqrt(1 - np.array([most, (most + back.force[0]) / 2]) / (0.3 * load))
    peak, g = 0.3 * 2 * load / (np.pi * a), lambda b: np.sqrt(np.maximum(b**2 - x**2, 0)) / a
    for found, expected, stick in ((sheared, g(a) - g(c), c), (back, 2 * g(e) - g(a) - g(c), e)):
        misfit = -found.tangential_traction[:, 0] / peak - expected
        misfit = (
            misfit + np.interp(-x, np.sort(x), misfit[np.argsort(x)])
        ) / 2  # the odd part is the block's spreading
        assert found.weights @ np.abs(misfit) < 0.1 * found.weights @ np.abs(expected)
        assert np.abs(x[found.status == "stick"]).max() == pytest.approx(stick, abs=0.06)
    assert back.tangential_traction[:, 0].max() / peak == pytest.approx((1 - e**2 / a**2) ** 0.5, rel=0.1)


@pytest.mark.parametrize("friction", [None, hho.Coulomb(0.3), hho.Tresca(0.1)])
@pytest.mark.parametrize("gap", [0.0, 0.01, lambda x: 0.05 * x[0] ** 2])
@pytest.mark.parametrize("shape", ["quad", "tetra"])
def test_a_body_that_only_contact_holds_is_pressed_released_and_pressed(friction, gap, shape):
    mesh = mesh_of(shape, 4 if shape == "quad" else 2)
    conditions = [
        hho.Roller(["xmin", "zmin"][: mesh.dim - 1]),
        hho.Pressure(1, "ymax"),
        hho.Contact("ymin", gap, friction),
    ]
    times = [1, 0, 0, 1, 0.01, 2]
    states = list(hho.Solid(hho.Space(mesh, 1), MATERIAL, conditions=conditions).steps(times))
    np.testing.assert_allclose([u.contact().force[1] for u in states], times, atol=1e-9)
    if friction is None:
        np.testing.assert_allclose(states[3].cell_values, states[0].cell_values, atol=1e-11)


def test_hertz_is_released_and_pressed_again():
    first, released, again = hertz.solid(8, 0.3, hho.Pressure(0.003, on="top")).steps([1, 0, 1])
    assert released.energy < 1e-12 * first.energy
    np.testing.assert_allclose(again.contact().pressure, first.contact().pressure, atol=1e-10)


@pytest.mark.parametrize("is_held", [True, False])
def test_the_obstacle_moves(is_held):
    top = hho.Dirichlet(0, "ymax", 1) if is_held else hho.Pressure(lambda x, t: 1.0, "ymax")
    conditions = [hho.Roller("xmin"), top, hho.Contact("ymin", gap=lambda x, t: 0.01 - 0.02 * t)]
    solid = hho.Solid(
        hho.Space(mesh_of("polygon", 3), 1), hho.LinearElastic(young=100, poisson=0), conditions=conditions
    )
    for u in solid.steps([0.25, 1, 2, 0]):
        gap = 0.01 - 0.02 * u.t
        assert u.contact().force[1] == pytest.approx(max(-100 * gap, 0) if is_held else 1, abs=1e-9)
        np.testing.assert_allclose(u.contact().gap, max(gap, 0) * is_held, atol=1e-11)
        assert u([[0.5, 0]])[0, 1] == pytest.approx(max(-gap, 0) if is_held else -gap, abs=1e-11)
