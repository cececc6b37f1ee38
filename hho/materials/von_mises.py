"""Von Mises plasticity with isotropic and kinematic hardening."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..arrays import Floats
from ..checks import real_array
from ..errors import InputError
from ..kernels.laws import von_mises
from ..kernels.laws.points import Points
from ..runtime.threads import scratch
from .constants import Constants, elastic_pair, in_lanes, scalars
from .law import Law

_SOFTENING = ": softening has no unique solution"


def _checked_curve(curve: Any) -> tuple[float, Floats]:
    """The first yield stress, and the table of `Plasticity`."""
    table = real_array(curve, "hardening_curve")
    if table.ndim != 2 or table.shape[1] != 2 or not len(table) or not np.isfinite(table).all():
        raise InputError(
            f"hardening_curve must be finite rows of plastic strain and stress, not of shape {table.shape}"
        )
    strains, stresses = table.T
    if strains[0] != 0:
        raise InputError(
            f"hardening_curve must start at the plastic strain 0, not {strains[0]:g}: "
            "its rows are (plastic strain, stress)"
        )
    if len(rows := np.flatnonzero(np.diff(strains) <= 0)):
        raise InputError(
            f"the plastic strains of hardening_curve must increase, but that of row {rows[0] + 1} does not"
        )
    if len(rows := np.flatnonzero(np.diff(stresses) < 0)):
        raise InputError(f"the stress of hardening_curve falls in row {rows[0] + 1}{_SOFTENING}")
    rises, slopes = stresses - stresses[0], np.append(np.diff(stresses) / np.diff(strains), 0.0)
    integrals = np.append(0.0, np.cumsum(np.diff(strains) * (rises[1:] + rises[:-1]) / 2))
    return float(stresses[0]), np.column_stack([strains, rises, slopes, integrals])


class VonMises(Law):
    """At the equivalent plastic strain p, the material yields under the von Mises stress

        yield_stress + hardening p + (saturation_stress - yield_stress) (1 - exp(-saturation_rate p)).

    hardening_curve: rows of (p, yield stress) from p = 0, in the place of all that. It is linear between them, and
        level after the last.
    kinematic_hardening: the yield surface moves, by so much stress for each unit of plastic strain in a tensile test.
    finite_strain: the same law holds for the logarithmic strain.

    It takes the constants of `LinearElastic` too, and all numbers may vary as those do. The state is p, then the
    plastic strain by rows.

    >>> hho.VonMises(young=210e3, poisson=0.3, yield_stress=240, hardening=1e3)
    """

    initial_state = np.zeros(von_mises.STATE_SIZE)

    def __init__(
        self,
        *,
        young: Any = None,
        poisson: Any = None,
        mu: Any = None,
        lam: Any = None,
        yield_stress: Any = None,
        hardening: Any = 0.0,
        saturation_stress: Any = None,
        saturation_rate: Any = 0.0,
        finite_strain: bool = False,
        kinematic_hardening: Any = 0.0,
        hardening_curve: Any = None,
        expansion: Any = None,
    ) -> None:
        given = elastic_pair(mu, lam, young, poisson)
        self._finite_strain, self._smoothing, self._curve = bool(finite_strain), 0.0, np.empty((0, 4))
        if (yield_stress is None) == (hardening_curve is None):
            raise InputError("VonMises takes either yield_stress= or hardening_curve=")
        if hardening_curve is not None:
            if saturation_stress is not None or not np.array_equal(hardening, 0):
                raise InputError("hardening_curve takes the place of hardening and saturation_stress: give it alone")
            yield_stress, self._curve = _checked_curve(hardening_curve)
        given |= scalars(yield_stress=yield_stress, hardening=hardening, kinematic_hardening=kinematic_hardening)
        given |= scalars(saturation_stress=saturation_stress, saturation_rate=saturation_rate, expansion=expansion)
        super().__init__(given)

    def _set_up(self, constants: Constants) -> None:
        (self.mu_at_points, self.lam_at_points), initial = constants.lame(), constants["yield_stress"]
        slope, rate, kinematic = (
            constants.get(name, 0) for name in ("hardening", "saturation_rate", "kinematic_hardening")
        )
        final, zero = constants.get("saturation_stress", initial), np.zeros(1)
        constants.require(initial > 0, "yield_stress must be positive, not {:g}", initial)
        for name, value, least in (
            ("hardening", slope, zero),
            ("saturation_rate", rate, zero),
            ("saturation_stress", final, initial),
            ("kinematic_hardening", kinematic, zero),
        ):
            constants.require(value >= least, name + " must be at least {:g}, not {:g}" + _SOFTENING, least, value)
        constants.require((rate == 0) | ("saturation_stress" in constants), "saturation_rate needs a saturation_stress")
        self._isotropic, self._kinematic = (initial, slope, final - initial, rate), kinematic
        self._table = in_lanes(self.mu_at_points, self.lam_at_points, *self._isotropic, kinematic)
        super()._set_up(constants)

    def smoothed(self, smoothing: float) -> Law:
        """Internal: see `Law.smoothed`."""
        other = copy.copy(self)
        other._smoothing = float(smoothing)
        return other

    def largest_stress(self, plastic_strain: Floats) -> Floats:
        """Internal: the yield stress, and the most that the back stress can add to it."""
        initial, slope, saturation, rate = self._isotropic
        rise = np.interp(plastic_strain, *self._curve.T[:2]) if len(self._curve) else 0.0
        return (
            initial + rise + (slope + self._kinematic) * plastic_strain - saturation * np.expm1(-rate * plastic_strain)
        )

    def _fill(self, points: Points, energy: bool) -> None:
        law = von_mises.Plasticity(self._table, self._curve, self._smoothing)
        (von_mises.finite_strain if self._finite_strain else von_mises.small_strain)(points, law, scratch(512))
