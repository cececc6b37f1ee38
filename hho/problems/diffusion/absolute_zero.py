"""Radiation takes absolute temperatures. Its law goes on below zero only for the sake of Newton's method."""

from __future__ import annotations

from ...errors import SolverWarning, warn
from ...system.cells import Unknowns
from ...system.conditions import Radiation
from .data import DiffusionData

_SLACK, _OVERSHOOT = 1e-3, 0.05  # shares of the greatest temperature; the second is for a sudden change in time


def warn_below_absolute_zero(heat: DiffusionData, u: Unknowns, t: float | None) -> bool:
    """Whether it has warned. A steady state has no time."""
    if not any(isinstance(exchange.condition, Radiation) for exchange in heat.sides.exchanges):
        return False
    low, high = heat.extremes(u)
    if low >= -(_OVERSHOOT if t else _SLACK) * high:
        return False
    when, cause = "", ", there may be no steady state, as the loads take more heat than can reach them"
    if t is not None:
        when = f"at t = {t:.6g}, "
        cause = ", the loads take more heat than the body has, or the cells are too coarse for a sudden change"
    warn(
        f"{when}u falls to {low:.6g}, but Radiation takes absolute temperatures, so the result has no meaning. "
        + ("Give all temperatures in kelvin" if t == 0 else f"If all temperatures are in kelvin{cause}"),
        SolverWarning,
    )
    return True
