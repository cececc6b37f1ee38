"""Pulses that act at some temperatures only, checkpoints of other data, and heat runs that mislead."""

import numpy as np
import pytest
from scipy.interpolate import interp1d

import hho

from .test_heat import bar, last


@pytest.mark.parametrize(
    ("gate", "sign"),
    [
        (lambda T: T > 30, -1),
        (lambda T: np.abs(T - 42) < 4, 1),
        pytest.param(interp1d([-1, 30, 31, 105], [0, 0, 1, 1]), 1, marks=pytest.mark.long),
    ],
)
def test_automatic_steps_find_a_pulse_that_acts_at_some_temperatures_only(gate, sign):
    def source(x, t, T):
        return sign * (0.1 + 0.5 * (412 < t < 415) * gate(sign * T))

    u = last(hho.Diffusion(bar(1, 1), source, capacity=1.0).steps(end=1000, tolerance=1e-3))
    assert u.mean() == pytest.approx(sign * 101.5, abs=0.02)


def resumed(path, first, second, stop, **options):
    for state in first.steps(checkpoint=path, **options):
        if state.t > stop:
            break
    return last(second.steps(checkpoint=path, resume=True, **options))


def pulsed(kind, height, start=412, later=0.0):
    def pulse(t):
        return height * (start < t < start + 5) + later * (t > 900)

    data = {
        "source": {"source": lambda x, t: pulse(t)},
        "flux": {"conditions": [hho.Neumann(lambda x, t: pulse(t), "xmin")]},
        "gated": {"source": lambda x, t, T: 0.1 + pulse(t) * (T > 30)},
    }
    return hho.Diffusion(bar(1, 1), conductivity=100.0, capacity=1.0, **data[kind])


@pytest.mark.parametrize(
    ("kind", "steps"), [("source", {"tolerance": 1e-2}), ("flux", {"dt": 5}), ("gated", {"dt": 10})]
)
def test_a_checkpoint_knows_the_pulses_of_its_past(tmp_path, kind, steps):
    options = {"end": 1000, "checkpoint": tmp_path / "heat.npz", "resume": True, **steps}
    before = last(pulsed(kind, 1).steps(**options | {"end": 700, "every": 1000}))
    for other in (pulsed(kind, 1.001), pulsed(kind, 1, start=402), pulsed(kind, 0)):
        with pytest.raises(hho.InputError, match="other loads or conditions"):
            other.steps(**options)
    after = last(pulsed(kind, 1, later=1.0).steps(every=1000, **options))
    assert after.mean() - before.mean() == pytest.approx(130 if kind == "gated" else 100, rel=0.02)


def test_a_checkpoint_of_waves_knows_them_too(tmp_path):
    def waves(height):
        return hho.Acoustics(bar(2, 1), conditions=[hho.Neumann(lambda x, t: height * (4.12 < t < 4.22), "xmin")])

    options = {"dt": 0.05, "end": 8.0, "every": 20}
    with pytest.raises(hho.InputError, match="other loads or conditions"):
        resumed(tmp_path / "a.npz", waves(1), waves(2), 6.5, **options)
    u = resumed(tmp_path / "b.npz", waves(1), waves(1), 6.5, **options)
    assert u.mean() == pytest.approx(last(waves(1).steps(**options)).mean(), rel=1e-10)


@pytest.mark.parametrize(
    "data",
    [
        lambda melting: {"enthalpy": lambda x, T: T + 3 * (melting <= T)},
        lambda melting: {"capacity": lambda x, T: 1 + 300 * (np.abs(T - melting) < 0.005)},
        lambda melting: {"capacity": 1.0, "conductivity": lambda x, T: 1 + (melting < T)},
    ],
)
def test_a_checkpoint_knows_the_melting_point(tmp_path, data):
    def block(melting):
        return hho.Diffusion(bar(1, 1), -20.0, **data(melting))

    options = {"dt": 0.5, "initial": 5.0, "checkpoint": tmp_path / "ice.npz", "resume": True}
    last(block(0.0).steps(end=1.0, **options))
    for melting in (0.5, -0.1, 1e-3):
        with pytest.raises(hho.InputError, match="other materials"):
            block(melting).steps(end=1.5, **options)
    assert last(block(0.0).steps(end=1.5, **options)).balance.stored == pytest.approx(-30)


def radiating(flux, conductivity=50.0, **more):
    sides = [hho.Neumann(flux, "xmin"), hho.Radiation(5e-8, 300.0, "xmax")]
    return hho.Diffusion(bar(2, 1), 0.0, conductivity, sides, **more)


def test_radiation_warns_of_temperatures_below_zero():
    assert radiating(-400.0).solve()([[1.0]])[0] == pytest.approx(100)
    for problem in (radiating(-1e3), radiating(-400.0, 2.0)):
        with pytest.warns(hho.SolverWarning, match="absolute temperatures.* no steady state"):
            problem.solve()
    with pytest.warns(hho.SolverWarning, match="at t = 0, u falls to -5.* kelvin") as caught:
        last(radiating(0.0, capacity=1e3).steps(0.5, 1.0, -5.0))
    with pytest.warns(hho.SolverWarning, match="at t = 0.5, .* more heat than the body has") as later:
        last(radiating(-1e3, capacity=1.0).steps(0.5, 1.0, 100.0))
    assert len(caught) == len(later) == 1
    assert last(radiating(0.0, capacity=1e3).steps(0.5, 1.0, 0.0)).mean() == pytest.approx(0.405, rel=1e-6)


SPACE = hho.Space(hho.Mesh.box((2, 2)), 1)
STEEL = hho.VonMises(young=2e11, poisson=0.3, yield_stress=2e8, expansion=1.2e-5)


def cycled(height, law=STEEL):
    heat = hho.Diffusion(SPACE, lambda x, t: height * (float(1 < t <= 2) - float(2 < t <= 3)), capacity=1.0)
    held = [hho.Roller(["xmin", "xmax", "ymin"])]
    return hho.Solid(SPACE, law, conditions=held, model="plane-stress", temperature=list(heat.steps(0.5, 4.0)))


def test_load_steps_that_jump_over_a_thermal_cycle_warn():
    for times in ([4], [1, 3, 4]):
        with pytest.warns(UserWarning, match="jumped over a turn of the temperature: at t = 2 .* 400 beyond"):
            last(cycled(400).steps(times))
    solid = cycled(400)
    cooled = last(solid.steps([2, 3]))
    assert last(solid.steps([4], start=cooled)).mean("stress_xx") == pytest.approx(2e8)
    for harmless in (cycled(10), cycled(400, hho.LinearElastic(young=2e11, poisson=0.3, expansion=1.2e-5))):
        assert abs(last(harmless.steps([4])).mean("stress_xx")) < 1


def test_so_does_a_step_over_a_quench_in_which_each_point_only_cools():
    quench = hho.Diffusion(SPACE, conditions=[hho.Robin(5.0, on="xmax")], capacity=1.0)
    states = list(quench.steps(0.1, 4.0, 800.0))
    solid = hho.Solid(SPACE, STEEL, conditions=[hho.Roller(["xmin", "ymin"])], temperature=states, stress_free=800.0)
    with pytest.warns(UserWarning, match="jumped over a turn"):
        last(solid.steps([4]))


def test_absurd_counts_are_refused_at_once():
    heat = hho.Diffusion(bar(1, 1), 1.0, conditions=[hho.Dirichlet(0)])
    with pytest.raises(hho.SolverError, match="10,000,000,000 cases needs"):
        heat.solve_many(range(10**10))
    with pytest.raises(hho.InputError, match="count must be at most"):
        heat.solve().along([0], [1], count=10**10)
