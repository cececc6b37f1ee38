"""A load step sees the temperature at its end alone. A law with a state also remembers what came in between."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...materials.law import Law
from ...materials.von_mises import VonMises
from .state import SolidState

_OF_RANGE, _OF_YIELD = 0.1, 0.25  # the shares that matter, of the change of the temperature and of the yield stress


def _harmless_change(law: Law) -> float:
    """Of the temperature. It strains a body that is held along one axis by a small part of what makes it yield.

    A law that knows the time has its steps cut where the temperature turns.
    """
    if law.knows_time or not len(law.initial_state) or not (law.expands or law.takes_temperature):
        return np.inf
    if not isinstance(law, VonMises) or law.varying_constants or law.expansion_at_points is None:
        return 0.0
    stress = 3 * law.mu * float(np.abs(law.expansion_at_points).max())
    return _OF_YIELD * float(np.min(law.largest_stress(np.zeros(1)))) / stress if stress else np.inf


def scaled_temperature(state: SolidState) -> str | None:
    """Under laws that know the time, t runs far beyond 1, and a temperature that was meant to be held runs with it."""
    temperature, materials = state._equations.setting.temperature, state._form.materials
    if temperature is None or not (materials.knows_time and materials.is_heated):
        return None
    factor, x, cells = (
        state.core.boundary.factor(state.t),
        state.core.mesh.core.cell_points.T,
        np.arange(len(materials.law_of)),
    )
    if factor <= 1:
        return None
    is_scaled = ~temperature.is_function(of_time=True) & (temperature(x, cells.copy, state.t) != materials.stress_free)
    if not state.core.ranks.any(is_scaled.any()):
        return None
    return (
        f"the temperature takes no time, so its excess over stress_free is multiplied by t = {factor:.6g}. "
        "To hold it, give it as a function of x and t, such as lambda x, t: 600"
    )


def skipped_cycle(state: SolidState) -> str | None:
    """How the last step has jumped over a turn in a list of states, if it has.

    Stress comes from the temperature where the body is held, and from its differences where it is free.
    """
    temperature, materials, ranks = state._equations.setting.temperature, state._form.materials, state.core.ranks
    before = state._times[-2] if len(state._times) > 1 else state._equilibrium.previous_t
    if temperature is None or not materials.is_heated:
        return None
    first, last = sorted((before, state.t))
    between = temperature.known_times[(first < temperature.known_times) & (temperature.known_times < last)]
    if not len(between) or not any(len(law.initial_state) for law in materials.laws):
        return None
    harmless = np.array([_harmless_change(law) for law in materials.laws])[materials.law_of]
    x, volumes = state.core.mesh.core.cell_points.T, state.core.domain.volumes
    cells, volume = np.arange(len(volumes)), ranks.sum(float(volumes.sum()))

    def read(t: float) -> Floats:
        values = temperature(x, cells.copy, t, state.core.boundary.factor(t))
        return np.array([values, values - ranks.sum(float(values @ volumes)) / volume])

    ends = np.array([read(first), read(last)])
    low, high, worst = ends.min(axis=0), ends.max(axis=0), (0.0, first)
    for t in between.tolist():
        excess = np.maximum((values := read(t)) - high, low - values).max(axis=0)
        worst = max(worst, (float(np.where(excess > harmless, excess, 0.0).max()), t))
    size, t = max(ranks.gather(worst))
    if size <= _OF_RANGE * ranks.max(float(np.abs(ends[:, 0] - state._equations.setting.stress_free).max())):
        return None
    return (
        f"the step from t = {before:.6g} has jumped over a turn of the temperature: at t = {t:.6g} it, or its "
        f"difference from the body's mean, lies {size:.3g} beyond its values at both ends. The material would remember "
        "that, so take steps at the times of the states in between"
    )
