"""The Ricker wavelet."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import real_number
from ...errors import InputError


@dataclass(frozen=True)
class Ricker:
    """The wavelet (1 - 2 a^2) exp(-a^2), a = pi frequency (t - delay). By default, delay = 1.5 / frequency.

    The frequency is in cycles for a unit of time.

    >>> peak = hho.Ricker(10.0)(0.15)
    """

    frequency: float
    delay: float | None = None

    def __post_init__(self) -> None:
        if real_number(self.frequency, "frequency") <= 0:
            raise InputError(f"frequency must be positive, not {self.frequency}")

    def __call__(self, t: Any) -> Any:
        square = (np.pi * self.frequency * (t - (1.5 / self.frequency if self.delay is None else self.delay))) ** 2
        return (1 - 2 * square) * np.exp(-square)
