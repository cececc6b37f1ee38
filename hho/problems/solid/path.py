"""From the equilibria of a quasi-static run, the states that a user gets, with their warnings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...checks import real_array, real_number
from ...errors import InputError, SolverWarning, warn
from ...runtime.progress import progress_bar
from ...system.run import Run
from .cautions import Cautions
from .equilibrium import Equilibria, Equilibrium, at_rest
from .state import SolidState
from .step_solver import StepSolver


def _warn_of_instability(state: Equilibrium) -> None:
    cause = "a real body would buckle, snap or localize, and a small imperfection leads the steps onto a stable branch"
    if state.stabilization.weight is not None:
        cause = f"either the stabilization is too weak, which the default Space avoids, or {cause}"
    warn(
        f"the equilibrium at t = {state.t:.6g} is unstable, as its tangent is not positive definite: {cause}. "
        "is_stable tells of the later states",
        SolverWarning,
    )


def checked_times(times: Any) -> tuple[Iterator[float], int | None]:
    """With their count, if it is known. Those of a range or a generator, which may be endless, are read one by one."""
    if isinstance(times, Iterator | range):
        count = len(times) if isinstance(times, range) and not times[2**31 :] else None
        return (real_number(t, "each of the times") for t in times), count
    array = real_array(list(times) if isinstance(times, Iterable) else times, "times")
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError(f"times must be a list of finite numbers, not {times!r}")
    return iter(array.tolist()), len(array)


def beginning(run: Run[SolidState]) -> tuple[Equilibrium, tuple[float, ...]]:
    """The equilibrium that a run starts from, and the times that a resumed one has done."""
    if run.start is None:
        return at_rest(run.discrete), ()
    return run.start._equilibrium, run.start._times if run.is_resumed else ()


def states_along(
    run: Run[SolidState], newton: StepSolver, path: Equilibria, times: tuple[float, ...], count: int | None
) -> Iterator[SolidState]:
    """After the `times` that are done, `count` more are expected."""
    was_unstable, fingerprints, cautions = False, dict[float, Any](), Cautions()
    with progress_bar("load steps", count, run.progress) as count_step:
        for equilibrium, error in path:
            times += (equilibrium.t,) * (error is None)
            statistics = replace(newton.statistics, seconds=dict(newton.statistics.seconds))
            state = SolidState(
                run.placed, run.discrete, equilibrium, times, tuple(newton.history), statistics, fingerprints
            )
            if error is not None:
                error.state = state
                raise error
            if equilibrium.is_stable is False and not was_unstable:
                _warn_of_instability(equilibrium)
            was_unstable = equilibrium.is_stable is False
            cautions.check(state)
            count_step(1)
            yield state
