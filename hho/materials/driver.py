"""One material point along a path of gradients, of which some components may be free of stress."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from ..errors import SolverError

_TOLERANCE = 1e-5  # of the stress, in one step in time
_FORGOTTEN = 1e-3  # a share of the largest stress, under which a stress needs no more digits
_SHORTEST = 1e-30  # share of a step


class Response(NamedTuple):
    """A material's answers to n displacement gradients.

    >>> steel.respond(np.diag([1e-3, 0, 0])).stress[0]
    """

    gradient: Floats
    """(n, 3, 3): the displacement gradient, F - I."""
    stress: Floats
    """(n, 3, 3): Cauchy's."""
    nominal_stress: Floats
    """(n, 3, 3): the first Piola-Kirchhoff stress; at small strain, Cauchy's."""
    tangent: Floats
    """(n, 3, 3, 3, 3): the derivative of the nominal stress by the gradient."""
    state: Floats
    """(n, size): the new state."""
    energy: Floats
    """(n,): the free energy for each unit of undeformed volume."""


class Driver:
    """A place on the path is a row: the gradient's nine entries, the time and the temperature.

    `respond` takes a gradient, a state, dt and a temperature. `free` lists entries of the gradient.
    """

    def __init__(self, respond: Callable[[Floats, Floats | None, float, float], Response], free: Indices) -> None:
        self._respond, self._free, self._peak = respond, free, 0.0

    def step(self, last: Response | None, place: Floats, dt: float, name: str) -> Response:
        free, H = self._free, place[:9].copy()
        state, H[free] = (None, 0.0) if last is None else (last.state[0], last.gradient.ravel()[free])
        for _ in range(50):
            response = self._respond(H.reshape(3, 3), state, dt, place[10])
            stress = response.nominal_stress.ravel()
            tangent = response.tangent.reshape(9, 9)[np.ix_(free, free)]
            if not np.isfinite(stress).all():
                raise SolverError(f"the law gives no finite stress for {name}: is det F positive?")
            change = np.linalg.lstsq(tangent, stress[free], rcond=None)[0] if len(free) else np.zeros(0)
            if np.abs(change).max(initial=0) <= 1e-13 * np.abs(H).max() + 1e-15:
                return response
            H[free] -= change
        raise SolverError(f"the free components did not converge for {name}: take smaller steps")

    def in_time(self, last: Response | None, start: Floats, end: Floats, name: str) -> Response:
        """Along the line between two places, in steps so short that their halves give the same stress."""
        done, share, span = 0.0, 1.0, end - start
        while True:
            is_last = share >= 1 - done
            share = min(share, 1 - done)
            middle, place = start + (done + share / 2) * span, end if is_last else start + (done + share) * span
            dt, is_shortest = share * span[9], share <= max(_SHORTEST, 1e-14 * done)
            try:
                whole = self.step(last, place, dt, name)
                halves = self.step(self.step(last, middle, dt / 2, name), place, dt / 2, name) if dt else whole
            except SolverError:
                if is_shortest or not dt:
                    raise
                share /= 10
                continue
            size, rounding = np.abs(halves.stress).max(), np.abs(halves.tangent).max() * np.abs(halves.gradient).max()
            allowed = _TOLERANCE * max(size, _FORGOTTEN * self._peak) + 1e-12 * rounding
            error = np.abs(halves.stress - whole.stress).max() / (allowed or 1.0)
            if error <= 1 or is_shortest:
                last, done, self._peak = halves, done + share, max(self._peak, size)
                if is_last:
                    return halves
            share *= np.clip(0.9 / np.sqrt(error + 1e-9), 0.1, 2.0)
