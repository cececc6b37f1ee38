"""Conduction in time, and diffusion whose data depend on u."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import erfc, j0, j1, jn_zeros

import hho
from hho.problems.diffusion.stages import TABLEAU

from .meshes import SHAPES


def last(states):
    *_, state = states
    return state


def bar(cells=16, degree=2):
    return hho.Space(hho.Mesh.box((cells,)), degree)


def square(cells=4, degree=2):
    return hho.Space(SHAPES["triangle"](cells), degree)


def imbalance(u):
    entered, made, stored = u.balance
    return abs(entered + made - stored) / np.abs(u.balance).max()


def test_the_scheme_has_order_two_and_damps_without_changing_signs():
    b, c = TABLEAU[-1], TABLEAU.sum(axis=1)
    assert [b.sum(), b @ c] == pytest.approx([1, 1 / 2])
    growth = np.array([np.linalg.solve(np.eye(3) + z * TABLEAU, np.ones(3))[-1] for z in np.geomspace(1e-3, 1e9, 400)])
    assert growth.min() > -1e-15 and growth.max() < 1 and growth[-1] < 1e-7
    assert max(abs(np.linalg.solve(np.eye(3) + 1j * y * TABLEAU, np.ones(3))[-1]) for y in np.geomspace(0.01, 1e3)) < 1


def test_steps_converge_at_rate_two_with_every_datum_in_time():
    def exact(x, t):
        return np.sin(3 * t + 1) * (1 + x[0] ** 2 + x[1])

    def source(x, t):
        return (2 + x[0]) * 3 * np.cos(3 * t + 1) * (1 + x[0] ** 2 + x[1]) - 2 * np.sin(3 * t + 1) + exact(x, t) / 2

    conditions = [
        hho.Dirichlet(exact),
        hho.Neumann(lambda x, t: 2 * np.sin(3 * t + 1) + 0 * x[0], on="xmax"),
        hho.Robin(2.0, lambda x, t: 2 * exact(x, t) + np.sin(3 * t + 1), on="ymax"),
    ]
    heat = hho.Diffusion(square(), source, conditions=conditions, reaction=0.5, capacity=lambda x: 2 + x[0])
    ends = [last(heat.steps(dt, 1.0, exact)) for dt in (1 / 80, 1 / 160)]
    assert np.log2(ends[0].error(exact) / ends[1].error(exact)) > 1.8
    assert max(map(imbalance, ends)) < 1e-11


@pytest.mark.parametrize("dt", [1e-3, 0.1, 10.0])
def test_a_sudden_boundary_value_does_not_ring(dt):
    heat = hho.Diffusion(bar(32), conditions=[hho.Dirichlet(1.0, on="xmin")], capacity=1.0)
    traces = last(heat.steps(dt, 12 * dt, sensors=[[0.01], [0.05], [0.3]])).traces
    assert traces.u.shape == (13, 3) and traces.t[-1] == pytest.approx(12 * dt)
    assert np.diff(traces.u[1:], axis=0).min() > -1e-9 and traces.u[1:].max() < 1 + 1e-9


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_steps_follow_the_tolerance(tolerance):
    heat = hho.Diffusion(bar(40, 3), conditions=[hho.Dirichlet(301.0, on="xmin")], capacity=1.0)
    u = last(heat.steps(end=0.01, initial=300.0, tolerance=tolerance))
    error = u.error(lambda x: 300 + erfc(x[0] / 0.2)) / u.error(300.0)
    assert u.t == 0.01 and tolerance / 100 < error < tolerance
    assert len(u.traces.t) < 4 / np.sqrt(tolerance)


def test_fixed_steps_factor_once(monkeypatch):
    from hho.solvers.superlu import SuperLU

    calls, factor = [], SuperLU.factor
    monkeypatch.setattr(SuperLU, "factor", lambda *arguments: (calls.append(1), factor(*arguments)))
    heat = hho.Diffusion(square(), 1.0, conditions=[hho.Dirichlet(lambda x, t: t * x[0])], capacity=1.0)
    assert len(list(heat.steps(0.1, 1.0, solver="scipy"))) == 11 and len(calls) == 1


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2), st.integers(-1, 1), st.floats(1e-3, 1e3), st.booleans(), st.sampled_from([None, 0.3]))
def test_heat_is_kept(degree, extra, contrast, radiates, dt):
    mesh = SHAPES["quad"](4).with_region("left", lambda x: x[0] < 0.5)
    conditions = [hho.Neumann(lambda x, t: t * x[1], on="xmin"), hho.PointForce((0.3, 0.4), 2.0)]
    conditions += [hho.Radiation(0.1, 0.5, on="xmax"), hho.Dirichlet(1.0, on="ymin")] if radiates else []
    space, capacity = hho.Space(mesh, degree, max(degree + extra, 0)), {"left": contrast, "default": 1.0}
    heat = hho.Diffusion(space, 3.0, conditions=conditions, capacity=capacity)
    u = last(heat.steps(dt, 1.0, 1.0, tolerance=0.02))
    assert imbalance(u) < 1e-9 and u.balance.made == pytest.approx(5.0)
    assert radiates or u.balance.entered == pytest.approx(0.25)


def test_a_cylinder_cools_alike_on_curved_cells_and_in_the_axisymmetric_model():
    roots = jn_zeros(0, 30)
    exact = (2 * j0(0.6 * roots) / (roots * j1(roots)) * np.exp(-0.1 * roots**2)).sum()
    disc = hho.Mesh.box((6, 6), "triangle", lower=-1).mapped(lambda x: x * np.sqrt(1 - x[::-1] ** 2 / 2), 3)
    for mesh, model, on in ((hho.Mesh.box((6, 1)), "axisymmetric", "xmax"), (disc, None, None)):
        heat = hho.Diffusion(hho.Space(mesh, 2), conditions=[hho.Dirichlet(0.0, on=on)], capacity=1.0, model=model)
        u = last(heat.steps(0.002, 0.1, 1.0))
        assert u([[0.6, 0.0]])[0] == pytest.approx(exact, rel=1e-3)
        assert u.balance.entered == pytest.approx(
            np.pi * ((4 / roots**2 * np.exp(-0.1 * roots**2)).sum() - 1), rel=1e-3
        )


@pytest.mark.parametrize("solver", ["cg", "scipy"])
def test_solvers_agree(solver):
    heat = hho.Diffusion(square(), 1.0, conditions=[hho.Dirichlet(1.0, on="xmin")], capacity=1.0)
    assert last(heat.steps(0.1, 0.3, solver=solver)).error(last(heat.steps(0.1, 0.3))) < 1e-9


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_kirchhoffs_transform(degree):
    """With the conductivity exp(u), exp(u) is harmonic."""

    def exact(x):
        return np.log(1 + 3 * np.exp(x[0]) * np.cos(x[1]))

    states = [
        hho.Diffusion(square(n, degree), 0.0, lambda x, u: np.exp(u), [hho.Dirichlet(exact)]).solve() for n in (6, 12)
    ]
    assert np.log2(states[0].error(exact) / states[1].error(exact)) > degree + 1.6
    residuals = states[1].history[-1].residuals
    assert len(residuals) < 7 and residuals[-1] < 1e-10
    assert states[1].reaction("xmax") == pytest.approx(3 * np.e * np.sin(1), rel=0.01)
    if degree:
        assert states[1].flux([[0.5, 0.5]])[0, 0] == pytest.approx(-3 * np.exp(0.5) * np.cos(0.5), rel=0.01)


def test_kirchhoffs_transform_in_time():
    """Conductivity and capacity 1 + u make u + u^2 / 2 solve the linear equation."""

    def exact(x, t):
        return np.sqrt(1 + 8 * np.exp(-(np.pi**2) * t) * np.sin(np.pi * x[0])) - 1

    heat = hho.Diffusion(bar(32, 3), 0.0, lambda x, u: 1 + u, [hho.Dirichlet(0.0)], capacity=lambda x, u: 1 + u)
    ends = [last(heat.steps(dt, 0.2, exact)) for dt in (0.04, 0.02)]
    assert np.log2(ends[0].error(exact) / ends[1].error(exact)) == pytest.approx(2, abs=0.15)
    assert ends[1].balance.stored == pytest.approx(8 / np.pi * (np.exp(-0.2 * np.pi**2) - 1), rel=1e-3)
    assert imbalance(ends[1]) < 1e-9


def test_bratus_problem_is_solved_below_its_limit_and_refused_above():
    theta = brentq(lambda s: s - np.sqrt(6) * np.cosh(s / 4), 0, 4.7)
    u = hho.Diffusion(bar(), lambda x, u: 3 * np.exp(u), conditions=[hho.Dirichlet(0.0)]).solve()
    assert u([[0.5]])[0] == pytest.approx(2 * np.log(np.cosh(theta / 4)), rel=1e-6)
    with pytest.raises(hho.SolverError, match="no steady state"):
        hho.Diffusion(bar(), lambda x, u: 4 * np.exp(u), conditions=[hho.Dirichlet(0.0)]).solve()


def test_radiation_in_a_steady_state():
    sigma = 0.98 * 5.67e-8
    far = brentq(lambda u: 55.6 * (1000 - u) / 0.1 - sigma * (u**4 - 300.0**4), 300, 1000)
    space, sky = hho.Space(hho.Mesh.box((3, 2), upper=0.1), 1), hho.Radiation(sigma, 300.0, on="xmax")
    u = hho.Diffusion(space, 0.0, 55.6, [hho.Dirichlet(1000.0, on="xmin"), sky]).solve()
    assert u([[0.1, 0.03]])[0] == pytest.approx(far, rel=1e-10)
    assert u.reaction("xmax") == pytest.approx(-55.6 * (1000 - far), rel=1e-9)
    alone = hho.Diffusion(space, 1e5, 55.6, [sky]).solve()
    assert alone([[0.1, 0.03]])[0] == pytest.approx((1e4 / sigma + 300.0**4) ** 0.25, rel=1e-10)


def test_a_good_conductor_cools_by_radiation():
    heat = hho.Diffusion(bar(2, 1), 0.0, 1e7, [hho.Radiation(1.0, 0.0, on="xmax")], capacity=1.0)
    assert last(heat.steps(end=2.0, initial=2.0))([[0.5]])[0] == pytest.approx((1 / 8 + 6) ** (-1 / 3), rel=3e-4)


@pytest.mark.parametrize("conductivity", [1.0, lambda x, u: 1 + u**2])
def test_a_run_resumes_from_its_checkpoint(tmp_path, conductivity):
    def problem(source=1.0):
        return hho.Diffusion(square(3, 1), source, conductivity, [hho.Dirichlet(0.0, on="xmin")], capacity=2.0)

    options = {"sensors": [[0.5, 0.5]], "checkpoint": tmp_path / "heat.npz", "resume": True}
    whole = last(problem().steps(0.1, 0.6, 1.0, sensors=options["sensors"]))
    last(problem().steps(0.1, 0.3, 1.0, **options))
    rest = list(problem().steps(0.1, 0.6, 1.0, **options))
    assert len(rest) == 3 and rest[-1].error(whole) < 1e-10
    assert rest[-1].traces.u == pytest.approx(whole.traces.u) and rest[-1].balance == pytest.approx(whole.balance)
    assert problem().load(options["checkpoint"]).t == pytest.approx(0.6)
    for other, initial, cause in ((problem(2.0), 1.0, "loads or conditions"), (problem(), 2.0, "initial values")):
        with pytest.raises(hho.InputError, match=cause):
            other.steps(0.1, 0.9, initial, **options)


def test_states_are_written_and_copied(tmp_path):
    heat = hho.Diffusion(square(2, 1), 1.0, capacity=2.0)
    states = list(heat.steps(0.25, 1.0, every=3))
    assert [u.t for u in states] == [0.0, 0.75, 1.0]
    with hho.Series(tmp_path / "heat.pvd") as series:
        for u in states:
            series.write(u)
    assert (tmp_path / "heat.pvd").read_text().count("<DataSet") == 3
    assert pickle.loads(pickle.dumps(states[-1])).error(0.5) < 1e-12
    assert last(heat.replace(capacity=4.0).steps(0.5, 1.0)).error(0.25) < 1e-12


def test_a_thermal_shock_leaves_plastic_strain_at_the_surface():
    """A plate that cannot stretch: its skin yields in compression when hot, and is left in tension."""
    space = hho.Space(hho.Mesh.box((8, 1), upper=(1, 0.1)), 2)
    shock = hho.Dirichlet(lambda x, t: 20 + 100 * np.sin(np.pi * min(t / 0.04, 1)) ** 2 + 0 * x[0], on="xmin")
    states = list(hho.Diffusion(space, conditions=[shock], capacity=1.0).steps(0.005, 0.04, 20.0))
    steel = hho.VonMises(young=2e5, poisson=0.3, yield_stress=200.0, expansion=1e-5)
    held = [hho.Roller(on=["xmax", "ymin", "ymax"])]
    solid = hho.Solid(space, steel, conditions=held, temperature=states, stress_free=20.0)
    solved = list(solid.steps([u.t for u in states[1:]]))
    hot, cold = (solved[i].stress([[0.0, 0.05]])[0, 1, 1] for i in (3, -1))
    assert hot == pytest.approx(-200, rel=0.03) and cold == pytest.approx(2e5 * 1e-3 / 0.7 - 200, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "steps", "message"),
    [
        ({}, {}, "needs a capacity"),
        ({"capacity": -1.0}, {}, "capacity"),
        ({"capacity": 0.0}, {}, "capacity must be positive somewhere"),
        ({"capacity": 1.0}, {"dt": -1}, "dt must be positive"),
        ({"capacity": 1.0}, {"sensors": [[2.0]]}, "outside"),
        ({"capacity": 1.0, "conditions": [hho.Radiation(1.0, -20.0)]}, {}, "absolute temperature"),
    ],
)
def test_bad_input(arguments, steps, message):
    with pytest.raises(hho.InputError, match=message):
        last(hho.Diffusion(bar(2), **arguments).steps(**steps))


def test_a_conductivity_that_turns_negative_is_named():
    with pytest.raises(hho.SolverError, match="conductivity is not positive at"):
        hho.Diffusion(bar(), 0.0, lambda x, u: 1 - u, [hho.Dirichlet(lambda x: 3 * x[0])]).solve()
