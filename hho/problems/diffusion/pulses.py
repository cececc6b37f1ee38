"""A scan of the data of heat, which finds the pulses that would lie between the stages of automatic steps."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from ...arrays import Floats
from ...errors import SolverWarning, warn
from ...system.probes import Probe, probes, wavelets
from ...system.signals import Signal, summed
from .data import DiffusionData


def _can_read(probe: Probe, low: float, high: float, t: float) -> bool:
    with suppress(Exception), np.errstate(all="ignore"):
        probe.reader(low, high)(t)
        return True
    return False


class Scan:
    """The `signals` of all that takes the time, in a run whose temperatures start between `low` and `high`.

    A function that takes u too may act at some temperatures only. So it gets another signal whenever the run comes to
    temperatures at which it has not been read.
    """

    def __init__(self, heat: DiffusionData, low: float, high: float, first: float, end: float) -> None:
        self._times = first, end
        self.signals = [Signal("the wavelet of a PointForce", w, w, first, end) for w in wavelets(heat.sides)]
        self._families = [[signal] for signal in self.signals]
        self._with_u: list[tuple[Probe, list[Signal], list[float]]] = []
        for probe in probes(heat.sides, heat.loading_data):
            if not probe.function.ignores("t", probe.x, first, np.full(probe.x.shape[1], high)):
                self._families.append(family := list[Signal]())
                self._add(probe, family, low, high)
                self._with_u += [(probe, family, [low, high])] * probe.function.takes_u

    def _add(self, probe: Probe, family: list[Signal], low: float, high: float) -> None:
        read = partial(summed, probe.reader(low, high))
        self.signals.append(signal := Signal(probe.name, read, probe.function.function, *self._times))
        family.append(signal)

    @property
    def takes_u(self) -> bool:
        return bool(self._with_u)

    def reach(self, low: float, high: float) -> None:
        """Read the functions up to these temperatures, and so far beyond that few signals are needed."""
        low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)  # these are means, which points exceed
        for probe, family, ends in self._with_u:
            for side, (sign, reached) in enumerate(((-1, low), (1, high))):
                if sign * (reached - ends[side]) <= 0:
                    continue
                margin = max(max(high, ends[1]) - min(low, ends[0]), 0.01 * abs(reached))
                aims = reached + sign * margin * np.append(0.5 ** np.arange(12), 0.0)
                # A table may end soon after the temperatures of the run, or be for a cooler part of the body.
                aim = next((aim for aim in aims if _can_read(probe, ends[side], aim, self._times[0])), None)
                if aim is None:
                    aims = ends[side] + (reached - ends[side]) * (1 - np.arange(1, 32) / 32)
                    aim = next((aim for aim in aims if _can_read(probe, ends[side], aim, self._times[0])), None)
                if aim is not None:
                    self._add(probe, family, ends[side], aim)
                    ends[side] = aim

    def misses(self, nodes: Floats, tolerance: float) -> bool:
        """Whether a step that reads the data at these times does."""
        return any(signal.missed(nodes) > tolerance for signal in self.signals)

    def warn(self, is_over: bool) -> None:
        """Of each function once. That one of u never changes is known only when the run is over."""
        growing, silent = [family for _, family, _ in self._with_u], []
        for family in self._families:
            may_change = not is_over and any(family is other for other in growing)
            if doubts := [signal.doubt for signal in family if signal.doubt and signal.area]:
                warn(doubts[0], SolverWarning)
            elif all(signal.doubt for signal in family) and not may_change:
                warn(family[0].doubt, SolverWarning)
            else:
                silent.append(family)
        self._families = silent
