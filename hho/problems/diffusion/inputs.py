"""What the user gave to a `Diffusion`."""

from __future__ import annotations

from typing import Any, NamedTuple

from ...space.data import Value, depends_on_u
from .exchange import is_exchange


class Inputs(NamedTuple):
    rule_degree: int
    model: str | None
    source: Value
    conductivity: Value
    conditions: Any
    reaction: Value
    capacity: Value
    enthalpy: Value

    @property
    def stores_heat(self) -> bool:
        return self.capacity is not None or self.enthalpy is not None

    @property
    def is_nonlinear(self) -> bool:
        """Of the steady problem, in which the stored heat has no part."""
        has_exchange = any(map(is_exchange, self.conditions or ()))
        return has_exchange or depends_on_u(self.source) or depends_on_u(self.conductivity)
