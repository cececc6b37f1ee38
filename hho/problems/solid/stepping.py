"""Load control: from one time to the next, halving steps that fail, leave the stable branch or err too much."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...errors import NotPositiveDefiniteError, SolverError
from ...system.halving import Doubt, Halving, Pacing, Step
from ...system.newton import FAILURES, Monitor, attempting
from .equilibrium import Equilibria, Equilibrium, Outcome
from .step_error import step_error
from .step_solver import StepSolver
from .turns import followed_share, may_have_lapped, with_turns

_UNSTABLE = "it reached an unstable state, and a stable one may lie beside it"
_JUMPED = "it ended far from where its predictor pointed, so it may have jumped to another branch"
_LAPPED = "it turned the body so far that whole circles may have been missed"
_INEXACT = "its estimated error is too large"
_FAR_TOO_LONG = Step(None, excess=100.0)
_CUTS_FOR_LAPS = 6
_EASY = 6  # iterations, after which a step that was cut may grow again
_RUNAWAY, _FAR, _NOTICEABLE = 30.0, 5.0, 1e-3  # ratios of displacements


def _hint(newton: StepSolver, start: Equilibrium, t: float, monitor: Monitor, error: Exception) -> str | None:
    """A cause for which the failed attempt gives evidence."""
    equations = newton.equations
    if monitor.last is not None and (loose := equations.diagnosis(monitor.last, newton.frozen(start, t))):
        return loose
    scales, is_singular = equations.scales, isinstance(error, NotPositiveDefiniteError)
    is_noisy = monitor.is_at_round_off and not monitor.is_gaining
    with_precision = ". ".join(filter(None, [monitor.hint(), scales.ill_conditioning()])) or None
    if equations.is_linear or start.t == 0:
        # The tangent at rest is definite, so only round-off can have spoilt it.
        is_spoilt = is_noisy or (monitor.first is None) or (equations.is_linear and not monitor.is_gaining)
        return with_precision if is_spoilt else monitor.hint()
    work = -equations.dot(start.u, equations.evaluate(start.u, start.frozen).unbalance(equations.zeros()))
    if is_noisy or scales.rounded_energy(start.u) > abs(work):
        return with_precision
    before, now = equations.loads(start.t), equations.loads(t)
    growth = max(abs(t / start.t - 1), scales.norm(now.plus(-1, before)) / (scales.norm(before) or np.inf))
    if not (is_singular or monitor.farthest > _RUNAWAY * scales.size(start.u) * growth > 0):
        return monitor.hint()
    cause, cure = "against some motion", "; if it snaps there, Solid.arc_length follows it"
    if scales.norm(now) > scales.norm(before):
        cause = "under a growing load, which may exceed what it can carry"
        cure = "; Solid.arc_length follows it past a limit load"
    return f"The body has lost its stiffness {cause}{'' if equations.form.materials.knows_time else cure}"


def _doubt(newton: StepSolver, start: Equilibrium, reached: Equilibrium, monitor: Monitor) -> str | None:
    """Why a step that has converged may have left the stable branch."""
    equations = newton.equations
    if reached.is_stable is False:
        return _UNSTABLE
    if equations.is_always_stable or monitor.first is None or monitor.farthest <= equations.scales.resolution:
        return None
    predicted, moved = monitor.first.plus(-1, start.u), reached.u.plus(-1, start.u)
    is_far = monitor.has_climbed and equations.scales.size(moved) > _FAR * equations.scales.size(predicted)
    is_opposite = equations.ranks.sum(float(np.vdot(predicted.cells, moved.cells))) < 0
    least = max(_NOTICEABLE * equations.scales.size(start.u), equations.scales.resolution)
    return _JUMPED if is_far or (is_opposite and equations.scales.size(moved) > least) else None


def advance(newton: StepSolver, start: Equilibrium, t: float) -> Outcome:
    """The way from one listed time to the next.

    A cell at a singular corner may fold though the body bears the load. So a second try makes such cells firm.
    """
    reached, error = _advance(newton, start, t)
    form = reached.stabilization
    if error is None or form.is_firm or not (form.is_balanced and newton.settings.max_cuts):
        return reached, error
    firm = newton.frozen(start, start.t).stabilization._replace(is_firm=True)
    again, its_error = _advance(newton, newton.with_stability(start)._replace(stabilization=firm), t)
    return (again, None) if its_error is None else (reached, error)


def _advance(newton: StepSolver, start: Equilibrium, t: float) -> Outcome:
    equations, max_cuts = newton.equations, newton.settings.max_cuts
    if t != start.t and equations.form.materials.knows_time:
        halving: Halving = Pacing(start.t, t, max_cuts, start.pace)
    else:
        halving = Halving(start.t, t, 0 if t == start.t or equations.is_linear else max_cuts)

    def aim() -> float:
        halving.share *= followed_share(equations, halving.t, halving.until)
        return halving.until

    return walk(newton, start, t, halving, aim)


def walk(newton: StepSolver, start: Equilibrium, t: float, halving: Halving, aim: Callable[[], float]) -> Outcome:
    """To t, with steps that are halved where they fail, are in doubt or err. `aim` gives the time of each attempt.

    If a doubt outlasts its cuts, the body snaps, or has no imperfection that would lead it off.
    """
    equations, moves, monitor = newton.equations, halving.t != halving.until, None
    is_timed = isinstance(halving, Pacing)

    def attempt(state: Equilibrium) -> Step:
        nonlocal monitor
        record, monitor = newton.begin(state, aim())
        try:
            with attempting(equations.ranks, newton.history):
                reached = newton.attempt(state, record, monitor)
        except FAILURES:
            # Nothing tells yet how fast the laws flow, so the step may be too long by many powers of ten.
            if is_timed and state.t == start.t and math.isinf(start.pace) and not halving.is_shortest:
                return _FAR_TOO_LONG
            raise
        if (excess := step_error(equations, state, reached)) > 1 and not halving.is_shortest:
            record.failure = _INEXACT
            return Step(None, excess=excess)
        reached = newton.with_stability(reached)
        reached = with_turns(equations, state, reached)
        record.failure = _doubt(newton, state, reached, monitor) if moves and state.is_stable else None
        if moves and not record.failure and may_have_lapped(equations, state, reached):
            record.failure = _LAPPED
        doubt = Doubt(record, _CUTS_FOR_LAPS * (record.failure == _LAPPED)) if record.failure else None
        growth = 2 if halving.cuts and len(record.step_lengths) <= _EASY else 1
        return Step(reached, math.inf if is_timed and not halving.cuts else growth, excess, doubt)

    last = newton.with_stability(start)
    try:
        for state in halving.steps(attempt, last):
            last = state._replace(pace=halving.pace if isinstance(halving, Pacing) else start.pace)
    except FAILURES as error:
        assert monitor is not None
        hint = _hint(newton, last, monitor.record.t, monitor, error)
        way = "" if t == start.t else f", from t = {last.t:.6g} on the way to {t:.6g}"
        cause = f"{way}: {error}" + (f". {hint}" if hint else "")
    except SolverError as error:
        cause = f": {error}"
    else:
        return last, None
    return last, SolverError(f"no equilibrium was found at t = {newton.history[-1].t:.6g}{cause}")


def load_steps(newton: StepSolver, state: Equilibrium, times: Iterator[float]) -> Equilibria:
    for t in times:
        state, error = advance(newton, state, t)
        yield state, error
