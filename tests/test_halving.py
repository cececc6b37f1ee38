"""The one mechanism that sets the length of steps, driven by attempts whose outcome is known."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hho
from hho.system.halving import Doubt, Halving, Pacing, Step
from hho.system.newton import Increment, NoConvergenceError


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(2.01, 4.99), st.integers(1, 8), st.booleans())
def test_steps_shorten_at_a_hard_place_alone(place, depth, on_grid):
    halving = Halving(2.0, 5.0, 8, on_grid=on_grid)

    def attempt(_):
        if halving.t <= place < halving.until and halving.share > 2.0**-depth:
            raise NoConvergenceError
        return Step(None)

    times = [2.0, *halving.times(attempt, None)]
    assert times[-1] == 5 and min(np.diff(times)) <= 3 * 2.0**-depth and len(times) <= 2 * depth + 2
    assert not on_grid or all((t - 2) % (until - t) == 0 for t, until in pairwise(times))


def test_the_failure_that_exhausts_the_cuts_names_its_step():
    halving = Halving(0.0, 8.0, 3)

    def attempt(_):
        if halving.until > 5:
            raise NoConvergenceError("it is too far")
        return Step(None, growth=1)

    with pytest.raises(hho.SolverError, match="from t = 5 to 6 failed: it is too far"):
        list(halving.times(attempt, None))


@pytest.mark.parametrize("on_grid", [True, False])
def test_an_error_cuts_steps_however_few_cuts_failures_may_take(on_grid):
    """The length that keeps the tolerance is a tenth of the time so far."""
    halving = Halving(1e-6, 1.0, 0, on_grid=on_grid)

    def attempt(_):
        return Step(None, excess=(10 * (halving.until - halving.t) / halving.t) ** 2)

    times = np.array([1e-6, *halving.times(attempt, None)])
    assert times[-1] == 1 and (np.diff(times) <= 0.1 * times[:-1]).all() and len(times) < 3 * np.log(1e6) / np.log(1.1)


@pytest.mark.parametrize(("clears_below", "expected"), [(0.3, [0.25, 0.5, 0.75, 1]), (0, [1])])
def test_a_doubtful_step_stands_unless_shorter_ones_clear_the_doubt(clears_below, expected):
    halving, history = Halving(0.0, 1.0, 2), []

    def attempt(_):
        history.append(record := Increment(halving.until, failure=None if halving.share < clears_below else "doubt"))
        return Step(halving.until, 1, doubt=Doubt(record) if record.failure else None)

    assert list(halving.steps(attempt, 0.0)) == expected
    assert [record.t for record in history if record.failure is None] == expected


def test_paced_steps_use_their_tolerance_and_leave_no_sliver():
    halving = Pacing(1e-30, 1.0, 0, np.inf)

    def attempt(_):
        return Step(None, excess=min((2 * (halving.until - halving.t) / halving.t) ** 2, 1e3))

    times = np.array([1e-30, *halving.times(attempt, None)])
    shares = np.diff(times) / times[:-1]
    assert times[-1] == 1 and shares.min() > 0.1 and shares.max() <= 0.5 and 0.1 < halving.pace <= 0.5


def test_an_error_that_no_step_can_lower_ends_the_run():
    with pytest.raises(hho.SolverError, match="stays too large"):
        list(Pacing(1.0, 2.0, 8, np.inf).times(lambda _: Step(None, excess=5.0), None))
