"""The load steps of laws that know the time, against closed forms, whatever times are asked for."""

import pickle

import numpy as np
import pytest

import hho
from tests.solids import symmetry_planes, two_halves

BAR, BEAM = hho.Space(hho.Mesh.box((1, 1)), 1), hho.Space(hho.Mesh.box((6, 1), upper=(10, 1)), 1)
YOUNG, RUBBER = 1000.0, hho.NeoHookean(mu=1, lam=5)


def bar(condition, coefficient=1e-3, exponent=3):
    law = hho.Creep(young=YOUNG, poisson=0.3, coefficient=coefficient, exponent=exponent)
    return hho.Solid(BAR, law, conditions=[*symmetry_planes(2), condition], model="plane-stress")


def held(**constants):
    """Its stress starts at 1."""
    return bar(hho.Dirichlet(lambda x, t: 1 / YOUNG, "xmax", 0), **constants)


def pulled(stress, **constants):
    return bar(hho.Traction(lambda x, t: (stress(t), 0), "xmax"), **constants)


def stress(u):
    return u.stress([[0.5, 0.5]])[0, 0, 0]


def strain(u):
    return u([[1, 1]])[0, 0]


@pytest.mark.parametrize("times", [[0, 1e-6, 1, 10], pytest.param([1e3], marks=pytest.mark.long)])
def test_a_relaxation_is_accurate_at_any_times(times):
    states = list(held().steps(times, max_cuts=0))
    assert [u.t for u in states] == times
    np.testing.assert_allclose([stress(u) for u in states], (1 + 2 * np.array(times)) ** -0.5, rtol=2e-3)


@pytest.mark.long
def test_a_first_step_may_be_far_too_long():
    (u,) = held(coefficient=1e9, exponent=9).steps([1e3])
    assert stress(u) == pytest.approx((1 + 8e15) ** (-1 / 8), rel=5e-3)
    assert min(step.t for step in u.history if step.t) < 1e-12


def test_the_length_of_the_steps_carries_over_to_the_next_time():
    *_, u = held().steps(np.linspace(0, 2, 9))
    assert sum(step.failure is not None for step in u.history) <= 3


def test_a_load_that_is_switched_between_the_times_is_found():
    (u,) = pulled(lambda t: 0.5 * (2 < t <= 7)).steps([10])
    assert strain(u) == pytest.approx(5 * 1e-3 * 0.5**3, rel=2e-3)


@pytest.mark.parametrize("stop", [pytest.param(0, marks=pytest.mark.long), 1])
def test_a_resumed_run_takes_the_same_steps(stop, tmp_path):
    times, options = [0, 0.1, 0.5], {"checkpoint": tmp_path / "run.npz", "resume": True}
    *_, whole = held().steps(times)
    *_, first = held().steps(times[: stop + 1], **options)
    *_, resumed = held().steps(times, **options)
    solid = held()
    *_, started = solid.steps(times[2:], start=pickle.loads(pickle.dumps(list(solid.steps(times[:2]))[-1])))
    steps = [step.t for step in first.history + resumed.history]
    np.testing.assert_allclose(steps, [step.t for step in whole.history], rtol=1e-9)
    np.testing.assert_allclose([stress(resumed), stress(started)], stress(whole), rtol=1e-10)


def test_other_loads_between_the_times_are_refused_on_resuming(tmp_path):
    options = {"checkpoint": tmp_path / "run.npz", "resume": True}
    list(pulled(lambda t: 0.1).steps([1], **options))
    with pytest.raises(hho.InputError, match="other loads"):
        pulled(lambda t: 0.1 + (0.60 < t < 0.61)).steps([1, 2], **options)


def test_a_state_of_another_problem_answers_at_once_to_the_new_loads(tmp_path):
    list(pulled(lambda t: 0.5).steps([2], checkpoint=tmp_path / "run.npz"))
    harder = pulled(lambda t: 1.0)
    now, later = harder.steps([2, 3], start=harder.load(tmp_path / "run.npz"))
    np.testing.assert_allclose([strain(now), strain(later)], 1e-3 * (1 + 2 * 0.5**3 + np.array([0, 1])), rtol=1e-3)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::hho.MeshWarning")
@pytest.mark.parametrize("switch", [0, 2])
@pytest.mark.parametrize(
    "condition",
    [
        lambda size: hho.Pressure(lambda x, t: 0.005 * size(t), "ymin", follower=True),
        lambda size: hho.Rigid("xmax", rotation=lambda x, t: 2.5 * size(t)),
    ],
    ids=["follower", "turn"],
)
def test_a_large_load_that_acts_at_once_meets_the_instantaneous_law(condition, switch):
    def tip(law, size, times):
        *_, u = hho.Solid(BEAM, law, conditions=[hho.Dirichlet(0, "xmin"), condition(size)]).steps(times)
        return u([[10, 0.5]])

    slow = hho.Viscoelastic(RUBBER, shares=[0.5], times=[1e9])
    elastic = tip(RUBBER, lambda t: t, np.arange(1, 9) / 8)
    np.testing.assert_allclose(tip(slow, lambda t: t >= switch, [3]), elastic, atol=0.02)


@pytest.mark.long
def test_steps_that_newtons_method_keeps_short_end_in_its_failure():
    with pytest.raises(hho.SolverError, match="raise max_iterations") as failure:
        list(held().steps([1000], max_iterations=0))
    last = failure.value.state
    assert 0 < last.t < 1 and stress(last) == pytest.approx((1 + 2 * last.t) ** -0.5, rel=1e-3)


@pytest.mark.long
def test_a_sudden_overload_fails_with_the_share_that_was_borne():
    laws = {
        "a": hho.Creep(mu=400, lam=0, coefficient=1e-3, exponent=3),
        "b": hho.VonMises(mu=400, lam=0, yield_stress=1),
    }
    conditions = [*symmetry_planes(2), hho.Traction(lambda x, t: (2.0 * (t > 0.5), 0), "xmax")]
    solid = hho.Solid(hho.Space(two_halves(hho.Mesh.box((2, 1))), 1), laws, conditions=conditions, model="plane-stress")
    with pytest.raises(hho.SolverError, match=r"under 0\.5\d* times what acts at once.* at t = 0\.5:") as failure:
        solid.solve()
    assert failure.value.state.t == pytest.approx(0.5) and "arc_length" not in str(failure.value)


def test_time_cannot_go_back():
    with pytest.raises(hho.InputError, match=r"must not go back, from 2 to 1"):
        held().steps([2, 1])
    with pytest.raises(hho.InputError, match=r"must not go back, from 0 to -1"):
        next(held().steps(iter([-1])))
    with pytest.raises(hho.InputError, match=r"arc_length.*depends on the time"):
        held().arc_length()


@pytest.mark.parametrize("shape", ["box", "bell"])
def test_a_short_pulse_creeps_though_no_listed_time_lies_in_it(shape):
    start, length = 6100.0, 2.0

    def pull(x, t):
        size = start < t < start + length if shape == "box" else np.exp(-np.pi * ((t - start) / length) ** 2)
        return 1.0 * size, 0

    law, space = hho.Creep(young=1e3, poisson=0, coefficient=1e-3, exponent=1), hho.Space(hho.Mesh.box((1, 1)), 1)
    conditions = [hho.Roller(["xmin", "ymin"]), hho.Traction(pull, "xmax")]
    (u,) = hho.Solid(space, law, conditions=conditions, model="plane-stress").steps([1e4])
    assert u([(1, 0)])[0, 0] == pytest.approx(1e-3 * length, rel=0.01)
