"""Viscoelasticity: a Prony series round any elastic law."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..kernels.lanes import empty_lanes
from ..kernels.laws import relaxation
from ..kernels.laws.points import Points
from ..runtime.threads import scratch
from .constants import Constants, by_lane, by_term, in_lanes
from .law import Law
from .relaxing import Relaxing

_COUNTS = np.array([1.0, 1, 1, 2, 2, 2])  # how often each entry of a symmetric tensor occurs in it


class Viscoelastic(Relaxing):
    """A material whose shear modulus is that of `material` times 1 - sum_i shares[i] (1 - exp(-t / times[i])).

    material: the instantaneous response: a linear law or a rubber, with its `expansion`. Its bulk modulus stays.
    shares: each at least 0, and together at most 1.
    times: the relaxation times, all positive.

    Each share and time may be a function, a dict by region or an array by cell.

    >>> hho.Viscoelastic(hho.NeoHookean(young=3.0, poisson=0.49), shares=[0.3, 0.2], times=[0.1, 10])
    """

    step_tolerances = 2e-3, 1e-4

    def __init__(self, material: Law, shares: Any, times: Any) -> None:
        if not isinstance(material, Law):
            raise InputError(f"Viscoelastic takes one elastic material, such as LinearElastic, not {material!r}")
        if len(material.initial_state) or material.knows_time or material.takes_temperature:
            raise InputError(
                f"Viscoelastic takes an elastic material, which has no state and asks for neither dt nor the "
                f"temperature, not {material!r}"
            )
        self._count, series = by_term(shares=shares, times=times)
        self._elastic, self._finite_strain = material, material.finite_strain
        self.loses_small_strains = material.loses_small_strains
        self.initial_state = np.zeros(relaxation.BRANCHES + (relaxation.ENTRIES + 1) * self._count)
        super().__init__(material.given_constants | series)

    @property
    def material(self) -> Law:
        """The instantaneous response."""
        return self._elastic

    def __repr__(self) -> str:
        return f"Viscoelastic({self._elastic!r})"

    def _set_up(self, constants: Constants) -> None:
        rows = []
        for term in range(self._count):
            share, time = constants[f"shares[{term}]"], constants[f"times[{term}]"]
            constants.require(share >= 0, f"shares[{term}] must be at least 0, not {{:g}}", share)
            constants.require(time > 0, f"times[{term}] must be positive, not {{:g}}", time)
            rows += [share, time]
        total = np.asarray(sum(rows[::2]))
        constants.require(total <= 1 + 1e-12, "the shares must add up to at most 1, not to {:.12g}", total)
        self.lasting_share = np.maximum(1 - total, 0.0)
        self._table = in_lanes(self.lasting_share, *rows)
        self._elastic = copy.copy(self._elastic)
        self._elastic._set_up(constants)
        self._take_constants_of(self._elastic)

    @property
    def is_convex(self) -> bool:
        """Internal: see `Law.is_convex`."""
        return self._elastic.is_convex

    def has_symmetric_tangent(self, points: Points) -> bool:
        """Internal: see `Law.has_symmetric_tangent`."""
        return self._elastic.has_symmetric_tangent(points)

    def share_in_step(self, dt: float) -> float:
        """Internal: see `Law.share_in_step`."""
        series = self._table[:, 0]
        decays = np.maximum(dt / series[2::2], 1e-300)
        return float((series[0] - (series[1::2] * np.expm1(-decays) / decays).sum(axis=0)).max())

    def _shear_squares(self, points: Points) -> tuple[Floats, Floats, Floats]:
        state, series = points.new_state[:, 0], self._table[:, 0]
        elastic = state[relaxation.STRESS :][:6]
        branches = state[relaxation.BRANCHES : -self._count].reshape(self._count, relaxation.ENTRIES, *state.shape[1:])[
            :, :6
        ]
        stress = series[0] * elastic + (series[1::2, None] * branches).sum(axis=0)
        return np.tensordot(_COUNTS, stress**2, 1), np.tensordot(_COUNTS, elastic**2, 1), state[relaxation.WORK]

    def _volumetric(self, H: Floats) -> Floats:
        """The energy of the change of volume alone, and its two derivatives; see `kernels.laws.relaxation`."""
        out = empty_lanes(3, 1, H.shape[2])
        if self._elastic.is_linear:
            bulk, swelling = by_lane(self._elastic.bulk_at_points), np.einsum("ii...->...", H)
            out[0], out[1], out[2] = bulk * swelling**2 / 2, bulk * swelling, bulk
            return out
        relaxation.swell(H, self._finite_strain, swollen := empty_lanes(*H.shape[:3]), scratch(32))
        points, stretch = self._elastic._evaluate(swollen, None), 1 + self._finite_strain * swollen[0, 0]
        out[0], out[1] = points.energy[0], stretch * np.einsum("ii...->...", points.stress) / 3
        out[2] = stretch**2 * points.tangent[::4, ::4].sum(axis=(0, 1)) / 9 + self._finite_strain * out[1] / 3
        return out

    def _fill(self, points: Points, energy: bool) -> None:
        self._elastic._fill(points._replace(old_state=points.old_state[:0], new_state=points.new_state[:0]), True)
        volumetric = self._volumetric(points.gradient)
        relaxation.prony(points, volumetric, self._table, self._finite_strain, self._dt, scratch(128))
