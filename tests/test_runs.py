"""Load steps, motions, heat and waves start, resume and fail alike."""

from itertools import islice

import numpy as np
import pytest

import hho

SPACE, HELD = hho.Space(hho.Mesh.box((2, 2)), 1), hho.Dirichlet(0, "xmin")


def solid(load=1.0):
    law = hho.VonMises(young=100, poisson=0.3, yield_stress=0.5, hardening=20)
    problem = hho.Solid(SPACE, law, conditions=[HELD, hho.Traction((load, 0), "xmax")])
    return problem, lambda **options: problem.steps([0, 0.5, 1, 0.2], **options)


def heat(load=1.0):
    problem = hho.Diffusion(SPACE, load, lambda x, u: 1 + u * u, [HELD], capacity=1.0)
    return problem, lambda **options: problem.steps(0.25, 0.75, **{"sensors": [(1, 1)]} | options)


def wave(load=1.0):
    problem = hho.Elastodynamics(SPACE, hho.LinearElastic(mu=1, lam=1), conditions=[HELD], body_force=(load, 0))
    return problem, lambda **options: problem.steps(dt=0.25, end=0.75, **{"sensors": [(1, 1)]} | options)


def motion(load=1.0):
    problem = hho.Solid(SPACE, hho.NeoHookean(mu=1, lam=1), (load, 0), [HELD], density=100.0)
    return problem, lambda **options: problem.motion(0.25, 0.75, **{"sensors": [(1, 1)]} | options)


pytestmark = pytest.mark.filterwarnings("ignore::hho.MeshWarning")
KINDS = pytest.mark.parametrize("kind", [solid, motion, heat, wave])


@KINDS
def test_a_run_resumes_at_any_step_and_misses_no_state(kind, tmp_path):
    whole, options, found = list(kind()[1]()), {"checkpoint": tmp_path / "run.npz", "resume": True}, []
    for _ in whole:
        found.append(next(run := kind()[1](**options)))
        next(run, None)  # a state is saved once the loop has finished with it
    assert [u.t for u in found] == [u.t for u in whole] and not list(kind()[1](**options))
    np.testing.assert_allclose([u.cell_values for u in found], [u.cell_values for u in whole], atol=1e-10)
    for ours, theirs in zip(getattr(found[-1], "traces", ()), getattr(whole[-1], "traces", ()), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


@KINDS
def test_a_run_refuses_what_is_not_its_own(kind, tmp_path):
    path, (other, run) = tmp_path / "run.npz", kind(1.1)
    *_, state = islice(kind()[1](checkpoint=path), 3)
    with pytest.raises(hho.InputError, match="other loads or conditions"):
        run(checkpoint=path, resume=True)
    with pytest.raises(hho.InputError, match="start must be a state of this problem"):
        run(start=state)
    with pytest.raises(hho.InputError, match="needs the path"):
        run(resume=True)
    with pytest.raises(hho.InputError, match="it holds a state of a"):
        (heat if kind is wave else wave)()[0].load(path)
    assert list(run(start=other.load(path)))[-1].t == list(run())[-1].t


@pytest.mark.parametrize("kind", [motion, heat, wave])
def test_sensors_that_move_are_told(kind, tmp_path):
    options = {"checkpoint": tmp_path / "run.npz", "resume": True}
    list(islice(kind()[1](**options), 3))
    with pytest.warns(UserWarning, match="the sensors have moved at t = 0.25"):
        kind()[1](sensors=[(1, 0.5)], **options)
    with pytest.raises(hho.InputError, match="has 1 sensors, not 2"):
        kind()[1](sensors=[(1, 1), (1, 0.5)], **options)


def test_a_failure_has_the_last_state():
    problem, run = solid()
    ignition = hho.Diffusion(hho.Space(hho.Mesh.box((1,)), 1), lambda x, u: np.sqrt(0.5 - u) + 1, capacity=1.0)
    for states in (run(max_iterations=0, max_cuts=0), problem.arc_length(max_steps=2), ignition.steps(0.25)):
        times = []
        with pytest.raises(hho.SolverError) as failure:
            times.extend(u.t for u in states)
        assert failure.value.state.t == times[-1]
