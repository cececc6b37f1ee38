"""Load control: from one time to the next, halving steps that fail or that leave the stable branch."""

from __future__ import annotations

import numpy as np

from ...errors import NotPositiveDefiniteError, SolverError
from ...system.newton import FAILURES, Increment, Monitor
from .equilibrium import Equilibrium
from .newton import Newton
from .turns import followed_share, may_have_lapped, with_turns

_UNSTABLE = "it reached an unstable state, and a stable one may lie beside it"
_JUMPED = "it ended far from where its predictor pointed, so it may have jumped to another branch"
_LAPPED = "it turned the body so far that whole circles may have been missed"
_CUTS_FOR_LAPS = 6
_RUNAWAY, _FAR, _NOTICEABLE = 30.0, 5.0, 1e-3  # ratios of displacements


def _hint(newton: Newton, start: Equilibrium, t: float, monitor: Monitor, error: Exception) -> str | None:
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
    if scales.norm(now) > scales.norm(before):
        return (
            "The body has lost its stiffness under a growing load, which may exceed what it can carry; "
            "Solid.arc_length follows it past a limit load"
        )
    return "The body has lost its stiffness against some motion; if it snaps there, Solid.arc_length follows it"


def _doubt(newton: Newton, start: Equilibrium, reached: Equilibrium, monitor: Monitor) -> str | None:
    """Why a step that has converged may have left the stable branch."""
    equations = newton.equations
    if reached.is_stable is False:
        return _UNSTABLE
    if equations.is_always_stable or monitor.first is None or monitor.farthest <= equations.scales.resolution:
        return None
    predicted, moved = monitor.first.plus(-1, start.u), reached.u.plus(-1, start.u)
    is_far = monitor.has_climbed and equations.scales.size(moved) > _FAR * equations.scales.size(predicted)
    is_opposite = equations.ranks.sum(float(np.vdot(predicted.cells, moved.cells))) < 0
    return (
        _JUMPED
        if is_far or (is_opposite and equations.scales.size(moved) > _NOTICEABLE * equations.scales.size(start.u))
        else None
    )


def advance(newton: Newton, start: Equilibrium, t: float) -> tuple[Equilibrium, SolverError | None]:
    """The equilibrium at t; or else the last one on the way there, and why the next failed.

    A cell at a singular corner may fold though the body bears the load. So a second try makes such cells firm.
    """
    reached, error = _advance(newton, start, t)
    form = reached.stabilization
    if error is None or form.is_firm or not (form.is_balanced and newton.settings.max_cuts):
        return reached, error
    firm = newton.frozen(start, start.t).stabilization._replace(is_firm=True)
    again, its_error = _advance(newton, newton.with_stability(start)._replace(stabilization=firm), t)
    return (again, None) if its_error is None else (reached, error)


def _advance(newton: Newton, start: Equilibrium, t: float) -> tuple[Equilibrium, SolverError | None]:
    """With steps that are halved where they fail.

    If shorter steps find no better way past a doubtful state, the body snaps, or has no imperfection that would lead
    it off. The run then goes on from that state.
    """

    def time_at(aim: float) -> float:
        return t if aim == 1 else start.t + aim * (t - start.t)

    state, done, share, cuts, is_settled = newton.with_stability(start), 0.0, 1.0, 0, True
    doubtful: tuple[Equilibrium, Increment, float, float, int] | None = None
    while done < 1:
        aim = min(done + share, 1.0)
        if (part := followed_share(newton.equations, state.t, time_at(aim))) < 1:
            aim = done + part * (aim - done)
        record, monitor = newton.begin(state, time_at(aim))
        try:
            with newton.equations.ranks.together("Newton's method"):
                reached = newton.with_stability(newton.attempt(state, record, monitor))
        except FAILURES as error:
            record.failure = str(error)
            if not doubtful and (cuts >= newton.settings.max_cuts or newton.equations.is_linear or t == start.t):
                hint = _hint(newton, state, record.t, monitor, error)
                return state, SolverError(
                    f"no equilibrium was found at t = {record.t:.6g}, from t = {state.t:.6g} "
                    f"on the way to {t:.6g}: {error}" + (f". {hint}" if hint else "")
                )
        except SolverError as error:
            record.failure = str(error)
            return state, SolverError(f"no equilibrium was found at t = {record.t:.6g}: {error}")
        else:
            reached = with_turns(newton.equations, state, reached)
            doubt = _doubt(newton, state, reached, monitor) if state.is_stable and t != start.t else None
            if not doubt and t != start.t and may_have_lapped(newton.equations, state, reached):
                doubt = _LAPPED
            if doubt:
                record.failure, doubtful = doubt, doubtful or (reached, record, aim, share, cuts)
        if record.failure is None:
            state, done = reached, aim
            if cuts and is_settled and len(record.step_lengths) <= 6:
                share, cuts = 2 * share, cuts - 1
            doubtful, is_settled = None if doubtful and done >= doubtful[2] else doubtful, True
        elif doubtful and cuts >= max(2 * newton.settings.max_cuts, _CUTS_FOR_LAPS * (record.failure == _LAPPED)):
            # The smaller an imperfection, the sharper the turn, so these cuts go twice as deep.
            (state, accepted, done, share, cuts), doubtful = doubtful, None
            accepted.failure = None
        else:
            share, cuts, is_settled = (aim - done) / 2, cuts + 1, doubtful is None
    return state, None
