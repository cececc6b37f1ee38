"""Where Newton's method starts for a steady state."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from ...system.cells import Unknowns
from ...system.newton import InadmissibleError
from .data import DiffusionData


def _balancing_level(heat: DiffusionData) -> float:
    """The constant nearest to 0 at which the faces give off the heat that comes in, and more if it rises."""
    total, (faces, blocks) = heat.ranks.sum, heat.sides.robin
    gain = total(float(heat.cell_loads(0.0)[:, 0, 0].sum() + np.vdot(heat.face_loads(0.0), heat.ones)))
    cooling = total(float(np.vdot(heat.ones[faces] @ blocks, heat.ones[faces])))

    def loss(level: float) -> float:
        try:
            own = float(sum(np.vdot(e.leaving(level * heat.ones, 0.0), heat.ones[e.faces]) for e in heat.exchanges))
        except (InadmissibleError, ValueError):  # the data need not be defined at every level that is tried
            own = np.nan
        return total(own) + cooling * level - gain

    first = loss(0.0)
    last, admissible = {1: (0.0, first), -1: (0.0, first)}, [0.0] * bool(np.isfinite(first))
    for size in 2.0 ** np.arange(-10, 40, 0.5):
        for sign in (1, -1):
            (near, before), now = last[sign], loss(level := sign * size)
            if sign * before <= 0 < sign * now:
                return brentq(loss, near, level, rtol=1e-6, disp=False)
            last[sign] = level, now
            admissible += [level] * bool(np.isfinite(now))
    return admissible[0] if admissible else 0.0


def first_guess(heat: DiffusionData) -> Unknowns:
    """A constant: the mean of the prescribed values, or else that at which the faces alone give the heat off."""
    total, held = heat.ranks.sum, heat.held_ones * heat.domain.share.owns[:, None, None]
    if area := total(float(np.vdot(held, held))):
        return heat.reduced(total(float(np.vdot(held, heat.prescribed(0.0)))) / area)
    return heat.reduced(_balancing_level(heat) if heat.sides.exchanges else 0.0)
