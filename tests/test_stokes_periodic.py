"""Stokes flow between periodic sides."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hho
from tests.meshes import shuffled, transformed
from tests.solutions import rates

long = pytest.mark.long
pytestmark = pytest.mark.filterwarnings("error")
ALONG, ACROSS = hho.Periodic("xmin", "xmax"), hho.Periodic("ymin", "ymax")


def tile(cell, n):
    """Only the vertices inside are moved, so that the sides match."""

    def jiggled(points):
        is_inside = ((points > 1e-9) & (points < 1 - 1e-9)).all(axis=1, keepdims=True)
        return points + 0.15 / n * is_inside * np.random.default_rng(0).uniform(-1, 1, points.shape)

    return shuffled(transformed(hho.Mesh.box(n, cell), jiggled), 1)


def parabola(x):
    return np.array([x[1] * (1 - x[1]), *(0 * x[1:])])


@pytest.mark.parametrize("solver", ["pardiso", "scipy", "cg"])
@pytest.mark.parametrize(("cell", "n"), [("triangle", 3), ("quad", 1), ("tetra", 2)])
@pytest.mark.parametrize("by_pressure", [False, True])
def test_plane_poiseuille_flow_is_exact(cell, n, by_pressure, solver):
    mesh = tile(cell, n)
    conditions = [hho.Dirichlet(0), ALONG, *[hho.Periodic("zmin", "zmax")] * (mesh.dim == 3)]
    force = 0 if by_pressure else 6 * np.eye(mesh.dim)[0]
    drop = [hho.Pressure(6, "xmin")] * by_pressure
    flow = hho.Stokes(hho.Space(mesh, 1), 3.0, force, conditions + drop).solve(solver)
    assert flow.error(parabola) < 1e-9
    assert flow.pressure_error(lambda x: by_pressure * (3 - 6 * x[0])) < 1e-8
    assert [flow.flow_rate(side) for side in ("xmin", "xmax", None)] == pytest.approx([-1 / 6, 1 / 6, 0], abs=1e-9)
    assert flow.reaction("ymin")[0] == pytest.approx(-3)
    assert (flow.reaction("xmin") + flow.reaction("xmax"))[0] == pytest.approx(6 * by_pressure, abs=1e-8)


def test_a_free_surface_sets_the_level_of_the_pressure():
    conditions = [hho.Dirichlet(0, "ymin"), ALONG, hho.Pressure(5)]
    film = hho.Stokes(hho.Space(tile("triangle", 3), 1), 1.0, (2, -3), conditions).solve()
    assert film.error(lambda x: [x[1] * (2 - x[1]), 0]) < 1e-8
    assert film.pressure_error(lambda x: 8 - 3 * x[1]) < 1e-8


@given(st.sampled_from(["triangle", "quad"]), st.integers(1, 3), st.sampled_from(["auto", "cg"]), st.integers(0, 99))
def test_jumps_give_a_uniform_rate_of_strain_and_no_mean(cell, n, solver, seed):
    a, b, c = np.random.default_rng(seed).uniform(-1, 1, 3)
    conditions = [hho.Periodic("xmin", "xmax", (a, c)), hho.Periodic("ymin", "ymax", (b, -a))]
    flow = hho.Stokes(hho.Space(tile(cell, n), 1), 2.0, conditions=conditions).solve(solver)
    assert flow.error(lambda x: np.array([[a, b], [c, -a]]) @ (x - 0.5)) < 1e-9
    assert flow.reaction("xmax") == pytest.approx([4 * a, 2 * (b + c)], abs=1e-8)


@pytest.mark.parametrize(("degree", "solver"), [(1, "auto"), pytest.param(2, "cg", marks=long)])
def test_vortices_without_walls_keep_their_rates(degree, solver):
    w = 2 * np.pi

    def exact(x):
        return np.array([np.sin(w * x[0]) * np.cos(w * x[1]), -np.cos(w * x[0]) * np.sin(w * x[1])])

    def errors(mesh):
        def force(x):
            return 2 * w**2 * exact(x) + w * np.cos(w * (x[0] + x[1]))

        flow = hho.Stokes(hho.Space(mesh, degree), 1.0, force, [ALONG, ACROSS]).solve(solver)
        assert np.abs(flow.mean("u")).max() < 1e-12
        return flow.error(exact), flow.pressure_error(lambda x: np.sin(w * (x[0] + x[1])))

    assert (rates([tile("triangle", 16), tile("triangle", 32)], errors) > [degree + 1.7, degree + 0.7]).all()


def cylinder_in_a_square(share, order):
    """The cylinder fills this share of the unit square."""

    def place(x):
        arms = np.array([np.cos(2 * np.pi * x[1]), np.sin(2 * np.pi * x[1])])
        return arms * np.sqrt(share / np.pi) ** (1 - x[0]) * (0.5 / np.abs(arms).max(axis=0)) ** x[0]

    with warnings.catch_warnings(action="ignore", category=hho.MeshWarning):  # of the slit
        mesh = hho.Mesh.box((4, 16)).mapped(place, order).merged()
    for axis, names in enumerate([("left", "right"), ("low", "high")]):
        for sign, name in zip((-1, 1), names, strict=True):
            mesh = mesh.with_face_group(name, lambda x, axis=axis, sign=sign: sign * x[axis] > 0.499)
    return mesh


@pytest.mark.parametrize("solver", ["auto", "cg"])
def test_a_square_array_of_cylinders_has_its_drag(solver):
    c, sides = 0.05, [hho.Periodic("left", "right"), hho.Periodic("low", "high"), hho.Dirichlet(0)]
    drag = (
        4 * np.pi / (-np.log(c) / 2 - 0.738 + c - 0.887 * c**2 + 2.038 * c**3)
    )  # Sangani and Acrivos, for dilute ones
    space = hho.Space(cylinder_in_a_square(c, 3), 2)
    pressed = hho.Stokes(space, 1.0, 0, [*sides, hho.Pressure(1, "left")]).solve(solver)
    assert pressed.reaction("xmin") == pytest.approx([-1, 0], abs=1e-8)
    assert 1 / pressed.flow_rate("right") == pytest.approx(drag, rel=1e-3)
    pulled = hho.Stokes(space, 1.0, (1, 0), sides).solve(solver)
    np.testing.assert_allclose(pulled.face_values, pressed.face_values, atol=1e-9)


@pytest.mark.parametrize("weight", [None, 1.0])
def test_a_wavy_channel_loses_no_fluid(weight):
    def wavy(x):
        return [x[0] + 0.1 * np.sin(np.pi * x[1]), x[1] * (1 + 0.2 * np.sin(2 * np.pi * x[0]))]

    space = hho.Space(hho.Mesh.box((6, 3), "triangle").mapped(wavy), 2, stabilization_weight=weight)
    walls = [hho.Dirichlet((1, 0), "ymin"), hho.Roller("ymax"), ALONG]
    flow = hho.Stokes(space, 1.0, 0, walls).solve()
    assert flow.flow_rate("xmax") == pytest.approx(-flow.flow_rate("xmin"), rel=1e-9)
    assert max(abs(flow.flow_rate("ymax")), abs(flow.mean("pressure"))) < 1e-9
    if weight is None:
        heavy = hho.Stokes(space, 1.0, (0, -1e3), walls).solve()
        np.testing.assert_allclose(heavy.face_values, flow.face_values, atol=1e-9)


def test_between_slippery_walls_the_mean_velocity_is_zero():
    problem = hho.Stokes(hho.Space(tile("triangle", 3), 2), 1.0, lambda x: [1 - 2 * x[1], -1], [ALONG, hho.Roller()])
    assert problem.solve().error(lambda x: [x[1] ** 3 / 3 - x[1] ** 2 / 2 + 1 / 12, 0]) < 1e-10


def test_a_flow_rate_inside_the_mesh_needs_its_side():
    mesh = hho.Mesh.box((2, 2)).with_region("first", lambda x: x[0] < 0.5).with_region("second", lambda x: x[0] > 0.5)
    mesh = mesh.with_face_group("gate", lambda x: abs(x[0] - 0.5) < 1e-9, interior=True)
    flow = hho.Stokes(hho.Space(mesh, 1), 1.0, (2, 0), [ALONG, hho.Dirichlet(0)]).solve()
    assert [flow.flow_rate("gate", region=name) for name in ("first", "second")] == pytest.approx([1 / 6, -1 / 6])
    with pytest.raises(hho.InputError, match="region="):
        flow.flow_rate("gate")


@pytest.mark.parametrize(
    ("force", "conditions", "message"),
    [
        ((1, 0), [ALONG, ACROSS], r"force of \(1, 0\).*wall"),
        (0, [ALONG, hho.Roller(), hho.Pressure(2, "xmin")], r"force of \(2, 0\)"),
        (0, [hho.Periodic("xmin", "xmax", (1, 0)), hho.Dirichlet(0)], "periodic.*net inflow is -1"),
        (0, [ALONG, hho.Dirichlet((0, 1), "ymin"), hho.Dirichlet(0, "ymax")], "net inflow is 1"),
        (0, [ALONG, hho.Dirichlet(0, "xmin")], "conflict"),
        (0, [hho.Periodic("xmin", "ymax"), hho.Dirichlet(0)], "matching faces"),
    ],
)
def test_what_cannot_flow_is_refused(force, conditions, message):
    with pytest.raises(hho.InputError, match=message):
        hho.Stokes(hho.Space(hho.Mesh.box((2, 2)), 1), 1.0, force, conditions).solve()
