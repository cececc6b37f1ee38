"""The warnings of a run in motion. Each is given once."""

from __future__ import annotations

import numpy as np

from ....arrays import Floats
from ....errors import MeshWarning, SolverWarning, warn
from ....system.signals import Signal, sources
from ..cautions import Cautions
from ..coarseness import locking
from ..equations import Equations
from ..state import SolidState
from .energy import Efforts
from .stages import Instant, inertia_of
from .state import MotionState

_LOST, _GAINED = 0.1, 0.05  # shares of the largest energy that has moved
_NOISE = 1e-4  # of the stored energy, which changes so much as the stabilization follows the state
_MISSED = 0.1
_EVERY = 8  # states, as the stored energy costs an evaluation


class Watch:
    def __init__(self, equations: Equations, first: float, end: float) -> None:
        data = sources(equations.boundary, equations.setting.in_cells) if end > first else []
        self._missed = {(source.name, Signal(*source, first, end)): 0.0 for source in data}
        self._cautions, self._count, self._has_warned = Cautions(but=locking), 0, False
        self._moved, self._stabilizing, self._penetrating = 0.0, 0.0, 0.0

    def note(self, equations: Equations, now: Instant, efforts: Efforts) -> None:
        """After every step."""
        kinetic = inertia_of(equations).product(now.velocity, now.velocity) / 2
        self._moved = max(self._moved, kinetic, abs(now.works.work))
        self._stabilizing = max(self._stabilizing, now.state.locking * now.state.work)
        if efforts.contact:  # The mesh lets the obstacle work through a small penetration, whatever the steps are.
            whole, rubbing, pushing = (np.vdot(*effort) for effort in efforts.contact)
            self._penetrating = max(self._penetrating, abs(equations.ranks.sum(float(whole - rubbing - pushing))))

    def note_readings(self, times: Floats) -> None:
        """Those at which a step has read the data."""
        for name, signal in list(self._missed):
            self._missed[name, signal] += signal.missed(times) * signal.area
            if self._missed[name, signal] > _MISSED * signal.impulse:
                del self._missed[name, signal]
                warn(
                    f"by t = {times[-1]:.6g}, the steps have misread over {_MISSED:.0%} of the impulse of {name}, "
                    "which changes faster than they can follow: shorten dt",
                    SolverWarning,
                )

    def check(self, state: MotionState, is_last: bool) -> None:
        self._cautions.check(state)
        if not self._has_warned and (self._count % _EVERY == 0 or is_last):
            self._check_energy(state)
        if is_last and not state._equations.is_linear:
            self._check_locking(state)
        self._count += 1

    def _check_energy(self, state: MotionState) -> None:
        balance = state.balance
        self._moved = max(self._moved, balance.kinetic, abs(balance.work), balance.initial - balance.stored)
        noise = (
            state._equations.scales.rounded_work(state._equilibrium.u) + _NOISE * balance.stored + 2 * self._penetrating
        )
        if not -_GAINED * self._moved - noise <= balance.lost <= _LOST * self._moved + noise:
            self._has_warned, share = True, abs(balance.lost) / max(self._moved, abs(balance.lost))
            warn(
                f"by t = {state.t:.6g}, the steps have {'lost' if balance.lost > 0 else 'gained'} {share:.0%} of the "
                "energy that has moved. They are too long for the motion, so its amplitudes are wrong: shorten dt",
                SolverWarning,
            )

    def _check_locking(self, state: MotionState) -> None:
        """A sudden load strains only the stabilization at first, so its work is compared with that of the whole run."""
        reached, equations = state._equilibrium, state._equations
        scale = max(reached.work, 2 * self._moved) + equations.scales.rounded_work(reached.u)
        if cause := locking(
            SolidState(state._placed, equations, reached._replace(locking=self._stabilizing / scale), ())
        ):
            warn(f"in this run, {cause}", MeshWarning)
