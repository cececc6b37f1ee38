"""Latent heats, against lumped balances and Neumann's solution of Stefan's problem."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import erf, erfc

import hho

from .test_heat import bar, imbalance, last

pytestmark = pytest.mark.long

C, LATENT = 2e6, 3e8


def storage(shape, melting, width):
    """The arguments for a latent heat of that shape."""
    return {
        "bell": {"capacity": lambda x, T: C + LATENT / width / np.pi**0.5 * np.exp(-(((T - melting) / width) ** 2))},
        "box": {"capacity": lambda x, T: C + LATENT / width * (np.abs(T - melting) < width / 2)},
        "tent": {"capacity": lambda x, T: C + LATENT / width * np.maximum(1 - np.abs(T - melting) / width, 0)},
        "ramp": {"enthalpy": lambda x, T: C * T + LATENT * np.clip((T - melting) / width, 0, 1)},
        "jump": {"enthalpy": lambda x, T: C * T + LATENT * (melting <= T)},
    }[shape]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.sampled_from(["bell", "box", "tent", "ramp", "jump"]),
    st.sampled_from([0.0, 273.15, -38.8291, 1811.1234]),
    st.floats(-1.5, 0.3),
    st.sampled_from([1.0, 0.3]),
    st.sampled_from([-1, 1]),
)
def test_a_block_takes_its_whole_latent_heat_in_any_step(shape, melting, power, dt, sign):
    heat = hho.Diffusion(bar(2, 1), sign * (LATENT + 50 * C), **storage(shape, melting, 10**power))
    u = last(heat.steps(dt, 1.0, melting - 20 * sign))
    assert u.mean() == pytest.approx(melting + 30 * sign, abs=1e-5) and imbalance(u) < 1e-8


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e6])
@pytest.mark.parametrize("shape", ["bell", "jump"])
def test_a_very_narrow_latent_heat_in_any_unit(shape, unit):
    ((name, function),) = storage(shape, 10.0, 1e-6).items()
    scaled = {name: lambda x, T: function(x, T / unit) / (unit if name == "capacity" else 1)}
    u = last(hho.Diffusion(bar(2, 1), LATENT + 50 * C, 1 / unit, **scaled).steps(0.5, 1.0, 0.0))
    assert u.mean() == pytest.approx(50 * unit, rel=1e-6)


def test_a_rod_freezes_alike_on_curved_cells_and_in_the_axisymmetric_model(tmp_path):
    """It conducts so well that it is one lump, which stays at its melting point while a film cools it."""
    disc = hho.Mesh.box((2, 2), lower=-1).mapped(lambda x: x * np.sqrt(1 - x[::-1] ** 2 / 2), 4)
    for mesh, model, on in ((hho.Mesh.box((2, 1)), "axisymmetric", "xmax"), (disc, None, None)):
        film = hho.Robin(lambda x, T: T / 10, 0.0, on)
        rod = hho.Diffusion(hho.Space(mesh, 1), 0, 1e6, [film], model=model, enthalpy=lambda x, T: T + 99 * (T >= 10))
        u = last(rod.steps(0.5, 1.0, 10.0, checkpoint=tmp_path / "rod.npz"))
        assert u.balance.stored == pytest.approx(-20 * np.pi, rel=1e-3) and u.mean() == pytest.approx(10, abs=1e-3)
        assert np.load(tmp_path / "rod.npz")["temperature_spans"] == pytest.approx(10, abs=1e-3)


@pytest.mark.parametrize(("is_liquid", "end"), [(np.greater_equal, 273.15), (np.greater, 273.15 - LATENT / 2 / C)])
def test_the_function_tells_the_phase_at_the_melting_point(is_liquid, end):
    heat = hho.Diffusion(bar(2, 1), -LATENT / 2, enthalpy=lambda x, T: C * T + LATENT * is_liquid(T, 273.15))
    assert last(heat.steps(0.5, 1.0, 273.15)).mean() == pytest.approx(end, abs=1e-3)


def test_regions_and_places_have_their_own_latent_heats():
    def graded(x, T):
        return (1 + x[0]) * storage("box", 30.0, 0.01)["capacity"](x, T)

    def bounded(x, T):
        if T.max() > 101:
            raise ValueError("beyond the table")
        return C + 0 * T

    mesh = hho.Mesh.box((60,)).with_region("wax", lambda x: x[0] < 0.5).with_region("wall", lambda x: x[0] > 0.9)
    capacity = {"wax": graded, "wall": bounded, "default": C}
    u = last(hho.Diffusion(hho.Space(mesh, 1), 0, 1e10, [hho.Dirichlet(100.0)], capacity=capacity).steps(1, 4, 20.0))
    assert u.balance.entered == pytest.approx(0.625 * (LATENT + 80 * C) + 0.5 * 80 * C, rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_narrow_peak_that_moves_with_x_is_found_or_warned_of():
    def heated(cells, width):
        def capacity(x, T):
            return C + LATENT / width * (np.abs(T - 30 - 7 * x[0]) < width / 2)

        return last(hho.Diffusion(bar(cells, 1), LATENT + 50 * C, 1e-9, capacity=capacity).steps(1.0, 1.0, 20.0))

    assert heated(8, 0.01).mean() == pytest.approx(70, abs=1e-5)
    with pytest.raises(hho.SolverWarning, match="give its integral as enthalpy="):
        heated(400, 0.002)


def test_ice_conducts_better_than_water():
    def unbalance(s):
        beyond = s * (2.2 / 0.6) ** 0.5
        drawn = 20 * np.exp(-s * s) / erf(s) - 5 * (0.6 / 2.2) ** 0.5 * np.exp(-(beyond**2)) / erfc(beyond)
        return drawn - s * np.pi**0.5 * LATENT / C

    space, wall = hho.Space(hho.Mesh.box((40,), upper=0.4), 1), [hho.Dirichlet(-20.0, "xmin")]
    water = hho.Diffusion(space, 0.0, lambda x, T: np.where(T < 0, 2.2, 0.6), wall, **storage("jump", 0.0, 0.0))
    u = last(water.steps(1800.0, 36000.0, 5.0))
    exact = -40 / erf(brentq(unbalance, 1e-3, 2)) * np.sqrt(36000 * C * 2.2 / np.pi)
    assert u.balance.entered == pytest.approx(exact, rel=0.02) and imbalance(u) < 1e-7


def through_the_wall(start, t):
    """Neumann's solution, for a wall at -20 and the conductivity 2."""
    root = brentq(lambda s: np.exp(-s * s) * (20 / erf(s) - start / erfc(s)) - s * np.pi**0.5 * LATENT / C, 1e-3, 2)
    return -80 / erf(root) * np.sqrt(t * C / 2 / np.pi)


@pytest.mark.parametrize(
    ("shape", "cells", "degree", "start", "dt"),
    [
        ("bell", (40,), 1, 5.0, 7200),
        ("jump", (40,), 1, 0.0, 7200),
        ("jump", (20,), 3, 5.0, 12000),
        ("box", (16, 2), 2, 5.0, 7200),
        ("jump", (40,), 1, 5.0, None),
    ],
)
def test_water_freezes_as_in_neumanns_solution(shape, cells, degree, start, dt):
    space = hho.Space(hho.Mesh.box(cells, "line" if len(cells) == 1 else "triangle", upper=0.4), degree)
    water = hho.Diffusion(space, 0.0, 2.0, [hho.Dirichlet(-20.0, "xmin")], **storage(shape, 0.0, 0.01))
    u = last(water.steps(dt, 36000.0, start))
    assert u.balance.entered / 0.4 ** (len(cells) - 1) == pytest.approx(through_the_wall(start, 36000), rel=0.01)
    assert imbalance(u) < 1e-7


@pytest.mark.parametrize("shape", ["box", "jump"])
def test_automatic_steps_follow_a_casting_through_its_arrest(shape):
    """It cools from 100 to 50, stays there until the latent heat has left, and then cools on."""
    heat = hho.Diffusion(bar(1, 1), lambda x, T: -C * T, **storage(shape, 50.0, 0.01))
    u = last(heat.steps(end=np.log(2) + LATENT / C / 50 + 0.5, initial=100.0))
    assert u.mean() == pytest.approx(50 * np.exp(-0.5), abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"capacity": 1.0, "enthalpy": lambda x, u: u}, hho.InputError, "either capacity or enthalpy"),
        ({"enthalpy": 3e8}, hho.InputError, "must be a function"),
        ({"enthalpy": lambda x, t: t}, hho.InputError, "must be a function"),
        ({"enthalpy": lambda x, u: -u}, hho.SolverError, "enthalpy falls"),
        ({"capacity": lambda x, u: u - 1}, hho.SolverError, "capacity is negative"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        last(hho.Diffusion(bar(2, 1), 1.0, **arguments).steps(0.5))
