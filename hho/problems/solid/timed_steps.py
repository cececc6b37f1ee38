"""Load steps of laws that know the time: held loads, jumps of the loads, and times that must rise.

No shorter step eases a load that acts at once. So it is applied by shares, while no time passes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats
from ...errors import InputError, SolverError
from ...space.data import Partway
from ...system.halving import Halving
from ...system.signals import sources
from .equations import Equations
from .equilibrium import Equilibria, Equilibrium, Outcome, is_balanced
from .step_solver import StepSolver
from .stepping import advance, walk

_BISECTIONS = 60
_JUMP = 1e-3  # a change of the data, over their size
_SEEN = 1 / 8  # of a step: the estimate of its error sees a pulse that lasts so long
_AT_FINITE_STRAIN = 1 / 8  # the largest share of a jump in one step, so that the turns of supports are followed


def rising(times: Iterator[float], last: float) -> Iterator[float]:
    for t in times:
        if t < last:
            raise InputError(
                f"the times must not go back, from {last:.6g} to {t:.6g}, as the material depends on the time. "
                "To unload it, give loads that are functions of t"
            )
        yield (last := t)


def _jump_between(equations: Equations, first: float, last: float) -> tuple[float, float] | None:
    """The times just before and after a jump of the data, if their largest change in this span is one."""
    before, after = equations.fingerprint(first), equations.fingerprint(last)
    sizes = np.maximum(before, after)[:, 1:]

    def change(one: Floats, other: Floats) -> float:
        return float((np.abs(one - other) / np.where(sizes > 0, sizes, 1.0)).max())

    for _ in range(_BISECTIONS):
        now = equations.fingerprint(middle := (first + last) / 2)
        if change(before, now) > change(now, after):
            last, after = middle, now
        else:
            first, before = middle, now
    return (first, last) if change(before, after) > _JUMP else None


def _at_once(newton: StepSolver, start: Equilibrium, before: float | None, t: float) -> Outcome:
    """Across the jump of the data from the time `before`, or from nothing."""
    longest, known = _AT_FINITE_STRAIN if newton.equations.has_finite_strain else 1.0, len(newton.history)
    halving, first = Halving(0.0, 1.0, newton.settings.max_cuts, longest), Partway.of(before, t, 0.0)
    near = start._replace(t=first, previous_t=first, pace=math.inf)
    reached, error = walk(newton, near, t, halving, lambda: Partway.of(before, t, halving.until))
    for record in newton.history[known:]:
        record.t = t
    if error is not None:
        return start, SolverError(f"under {halving.until:.3g} times what acts at once, {error}")
    return reached._replace(previous_t=t), None


def _advance(newton: StepSolver, state: Equilibrium, t: float) -> Outcome:
    """As `advance`, which is taken up again wherever a jump of the data has stopped it."""
    state, error = advance(newton, state, t)
    while error and state.t < t and (jump := _jump_between(newton.equations, state.t, newton.history[-1].t)):
        state, error = advance(newton, state, jump[0]) if jump[0] > state.t else (state, None)
        if error is None:
            state, error = _at_once(newton, state, *jump)
        if error is not None or state.t == t:
            break
        state, error = advance(newton, state, t)
    return state, error


def timed_steps(newton: StepSolver, state: Equilibrium, times: Iterator[float]) -> Equilibria:
    """The laws first answer at once to what acts on them at the start, such as a load that is held."""
    equations, error = newton.equations, None
    if not is_balanced(equations, state, newton.settings.tolerance):
        if state.t == 0 and not equations.ranks.any(state.u.cells.any()):
            state, error = _at_once(newton, state, None, 0.0)
        else:  # it is of another problem, whose loads are not known
            state, error = advance(newton, state._replace(pace=math.inf), state.t)
    if error is not None:
        yield state, error
    data = sources(equations.boundary, equations.setting.in_cells)
    for t in times:
        pulses = {own for source in data for own in source.pulses(state.t, t, _SEEN * (t - state.t))}
        for stop in (*sorted(own for own in pulses if own < t), t):
            state, error = (state, error) if error or stop == state.t else _advance(newton, state, stop)
        yield state, error
