"""Boundary data that take the temperature, short pulses, and the fingerprints of both."""

import pickle

import numpy as np
import pytest
from scipy.interpolate import interp1d
from scipy.optimize import brentq

import hho

from .test_heat import bar, imbalance, last, square


def film(x, T):
    return 3 * np.abs(T - 20) ** 0.25


LOSSES = {
    "flux": hho.Neumann(lambda x, T: -film(x, T) * (T - 20), "xmax"),
    "film": hho.Robin(film, lambda x, T: 20 * film(x, T), "xmax"),
    "by region": hho.Neumann({"default": lambda x, T: -film(x, T) * (T - 20)}, "xmax"),
    "emissivity": hho.Radiation(lambda x, T: film(x, T) / (T + 20) / (T**2 + 400), 20.0, "xmax"),
    "ambient": hho.Radiation(1e-4, lambda x, T: np.abs(T**4 - 1e4 * film(x, T) * (T - 20)) ** 0.25, "xmax"),
}


@pytest.mark.parametrize("name", LOSSES)
def test_a_steady_wall_with_a_loss_that_depends_on_its_temperature(name):
    skin = brentq(lambda T: 10 * (100 - T) - film(0, T) * (T - 20), 20, 100)
    u = hho.Diffusion(square(2, 1), 0.0, 10.0, [hho.Dirichlet(100.0, "xmin"), LOSSES[name]]).solve()
    assert u([[1, 0.3]])[0] == pytest.approx(skin, rel=1e-9) and len(u.history[-1].residuals) < 6
    assert u.reaction("xmax") == pytest.approx(-10 * (100 - skin), rel=1e-8)


@pytest.mark.parametrize("source", [96.0, -96.0])
@pytest.mark.parametrize("name", ["flux", "film"])
def test_such_a_loss_alone_fixes_the_level(name, source):
    u = hho.Diffusion(square(2, 1), source, 10.0, [LOSSES[name]]).solve()
    assert u([[1, 0.3]])[0] == pytest.approx(20 + 16 * np.sign(source), rel=1e-9)


@pytest.mark.parametrize("name", ["flux", "film"])
def test_a_block_cools_by_free_convection(name):
    u = last(hho.Diffusion(bar(1, 1), 0.0, 1e7, [LOSSES[name]], capacity=3.0).steps(0.05, 1.0, 101.0))
    assert u.mean() - 20 == pytest.approx((1 / 3 + 1 / 4) ** -4, rel=2e-3) and imbalance(u) < 1e-8


def test_a_flux_that_varies_along_a_face_and_in_time():
    def exact(x, t):
        return 1 + t + x[0] * x[1]

    flux = hho.Neumann(lambda x, t, T: x[1] + exact(x, t) ** 2 - T**2, "xmax")
    heat = hho.Diffusion(square(2, 2), 1.0, 1.0, [hho.Dirichlet(exact), flux], capacity=1.0)
    assert last(heat.steps(0.5, 1.0, exact)).error(exact) < 1e-9


def test_such_data_are_refused_where_they_have_no_meaning():
    held = hho.Dirichlet(100.0, "xmin")
    with pytest.raises(hho.InputError, match="for linear problems"):
        hho.Diffusion(bar(2), conditions=[held]).solve_many(conditions=[[held, LOSSES["flux"]]])
    with pytest.raises(hho.SolverError, match="must not be negative"):
        hho.Diffusion(bar(2), conditions=[held, hho.Robin(lambda x, T: 1 - T, on="xmax")]).solve()


def pulse(t, start=100.0, length=1.0):
    return float(start < t < start + length)


@pytest.mark.parametrize(
    ("data", "rise"),
    [
        ({"source": lambda x, t: pulse(t)}, 1),
        ({"source": lambda x, t: pulse(t, 650, 30) + t / 3600**2}, 30.5),
        ({"source": lambda x, t: np.exp(-((t - 1234.5) ** 2))}, np.pi**0.5),
        ({"source": lambda x, t: 8 * pulse(t) * (x[0] < 0.5)}, 4),
        ({"source": lambda x, t, T: pulse(t) * (1 - T)}, 1 - np.exp(-1)),
        ({"source": lambda x, t: (10 < t / 60 < 10.002) + t / 3600**2}, 0.62),
        ({"source": lambda x, t: 1e-3 * (t < 5000)}, 3.6),
        ({"conditions": [hho.Neumann(lambda x, t: np.interp(t, [70, 70.2, 70.4], [0, 5, 0]), "xmax")]}, 1),
        ({"conditions": [hho.PointForce([0.3], 2.0, pulse)]}, 2),
    ],
)
def test_automatic_steps_find_a_pulse_of_heat(data, rise):
    u = last(hho.Diffusion(bar(2, 1), capacity=1.0, **data).steps(end=3600, tolerance=1e-3))
    assert u.mean() == pytest.approx(rise, rel=5e-3) and len(u.traces.t) < 300


@pytest.mark.parametrize(
    ("condition", "conductivity", "peak"),
    [
        (hho.Dirichlet(lambda x, t: pulse(t), "xmin"), 1.0, 1 - 8 / np.pi**2 * np.exp(-(np.pi**2) / 4)),
        (hho.Robin(1.0, lambda x, t: pulse(t), "xmin"), 1e5, 1 - np.exp(-1)),
        (hho.Radiation(1e-4, lambda x, t: 10 * pulse(t), "xmin"), 1e5, 1.0),
    ],
)
def test_automatic_steps_find_a_pulse_of_temperature(condition, conductivity, peak):
    heat = hho.Diffusion(bar(4, 1), 0.0, conductivity, [condition], capacity=1.0)
    assert max(u.mean() for u in heat.steps(end=3600, tolerance=1e-3)) == pytest.approx(peak, rel=5e-3)


def test_pulses_that_may_hide_between_the_readings_are_warned_of():
    with pytest.warns(hho.SolverWarning, match="others as short may be missed"):
        u = last(hho.Diffusion(bar(1, 1), lambda x, t: 1e3 * pulse(t, 100, 1e-3), capacity=1.0).steps(end=3600))
    assert u.mean() == pytest.approx(1, rel=1e-3)
    with pytest.warns(hho.SolverWarning, match="was the same whenever it was read"):
        last(hho.Diffusion(bar(1, 1), lambda x, t: pulse(t**0.4, 17.3, 1e-8), capacity=1.0).steps(end=3600))


@pytest.mark.parametrize(
    "data",
    [
        lambda a: {"conductivity": lambda x, T: interp1d([900, 980, 1100], [a, 1, 1])(T)},
        lambda a: {"capacity": lambda x, T: 1 + 100 * a * (np.abs(T - 977.7) < 0.01)},
        lambda a: {"enthalpy": lambda x, T: T + a * (T > 977.7)},
        lambda a: {"source": lambda x, t, T: -100 + a * t * (np.abs(T - 975) < 10) * (10 - np.abs(T - 975))},
        lambda a: {"conditions": [hho.Robin(lambda x, T: 1e-4 * np.interp(T, [900, 950, 1000], [1, a, 1]))]},
    ],
)
def test_a_fingerprint_reads_data_at_the_temperatures_of_the_run(tmp_path, data):
    def problem(a):
        return hho.Diffusion(bar(2, 1), -100.0, capacity=1.0).replace(**data(a))

    options = {"initial": 1000.0, "checkpoint": tmp_path / "heat.npz", "resume": True}
    half = last(problem(1).steps(0.25, 0.5, **options))
    assert np.load(options["checkpoint"])["version"] == 5
    with pytest.raises(hho.InputError, match="computed with other"):
        problem(2).steps(0.25, 0.75, **options)
    whole = last(problem(1).steps(0.25, 0.75, 1000.0))
    assert last(problem(1).steps(0.25, 0.75, **options)).error(whole) < 1e-7
    assert pickle.loads(pickle.dumps(half)).error(half) < 1e-10


def test_a_run_on_facets_resumes_there(tmp_path):
    hho.Mesh.box((2, 2)).mapped(lambda x: x + 0.1 * x[::-1] ** 2).write(file := tmp_path / "mesh.vtu")
    facets, curved = (
        hho.Diffusion(hho.Space(hho.Mesh.read(file, curved=flag), 1), 1.0, 1.0, [hho.Dirichlet(0)], capacity=1.0)
        for flag in (False, True)
    )
    last(facets.steps(0.5, 0.5, checkpoint=(path := tmp_path / "heat.npz")))
    with pytest.warns(hho.MeshWarning, match="facets"):
        u = last(curved.steps(0.5, 1.0, checkpoint=path, resume=True))
    assert u.mean() == pytest.approx(last(facets.steps(0.5, 1.0)).mean(), rel=1e-12)
