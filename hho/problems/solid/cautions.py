"""Warnings of a state that solves its equations, but not the problem that was meant. A run gives each once."""

from __future__ import annotations

from ...errors import MeshWarning, warn
from .coarseness import folding, gaping, locking, pressed_contact, stiff_layer, turned_bulges
from .sliding import keyed_facets, left_obstacle, left_surface
from .small_strain import false_strain
from .spring_back import SpringBack
from .state import SolidState
from .thermal_cycles import scaled_temperature, skipped_cycle


class Cautions:
    def __init__(self, but: object = None) -> None:
        self._checks = {false_strain: UserWarning, left_surface: UserWarning, keyed_facets: MeshWarning}
        self._checks |= dict.fromkeys(
            [locking, folding, gaping, pressed_contact, stiff_layer, turned_bulges], MeshWarning
        )
        self._checks[SpringBack()] = MeshWarning
        self._checks |= dict.fromkeys([skipped_cycle, scaled_temperature, left_obstacle], UserWarning)
        self._checks = {check: category for check, category in self._checks.items() if check is not but}

    def check(self, state: SolidState) -> None:
        for check, category in list(self._checks.items()):
            if cause := check(state):
                del self._checks[check]
                warn(f"at t = {state.t:.6g}, {cause}", category)
