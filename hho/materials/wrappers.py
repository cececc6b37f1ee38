"""What any law can be put through: a thermal strain, and plane stress.

At small strain the thermal strain e is subtracted. At finite strain F = (1 + e) F_m, where the law sees F_m and gives
its energy for each unit of the expanded volume.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..kernels.laws.points import Points
from .law import Law

_UNIT = np.eye(3)[:, :, None, None]
_THICKNESS, _ACROSS = [8], [2, 5, 8]  # entries of the gradient
_MOST_ITERATIONS = 60


def thermal_strain(law: Law, temperature: Floats) -> Floats | None:
    """(3, 3, n), from the temperature (1, n) at the points, or one (3, n) for each axis. A further row is not read."""
    if law.expansion_at_points is None:
        return None
    if len(temperature) < 3 or law._expansion_by_axis is None:
        return law.expansion_at_points * temperature[0]
    return (law._expansion_by_axis * temperature[:3]).sum(axis=2)


def mechanical_gradient(law: Law, gradient: Floats, strain: Floats | None) -> Floats:
    """What the law sees, for tensors (3, 3, ...)."""
    if strain is None:
        return gradient
    return (gradient - strain) / (1 + strain[0, 0]) if law.finite_strain else gradient - strain


def _heated(law: Law, gradient: Floats, old_state: Floats | None, strain: Floats | None, energy: bool) -> Points:
    points = law._evaluate(mechanical_gradient(law, gradient, strain), old_state, energy)
    if strain is not None and law.finite_strain:
        stretch = np.where(strain[0, 0] > -1, 1 + strain[0, 0], np.nan)
        for array, power in ((points.tangent, 1), (points.stress, 2), (points.energy, 3)):
            array *= stretch**power
    return points._replace(gradient=gradient)


def warm(law: Law, points: Points, strain: Floats | None, more: Floats) -> None:
    """Change the stress, to first order, for `more` thermal strain."""
    if law.finite_strain:
        more = (_UNIT + points.gradient) * (more[0, 0] / (1.0 if strain is None else 1 + strain[0, 0]))
    points.stress.reshape(9, -1)[:] -= np.einsum("abn,bn->an", points.tangent.reshape(9, 9, -1), more.reshape(9, -1))


def _first_thickness(law: Law, gradient: Floats, strain: Floats | None) -> Floats:
    """The strain across the plane that an elastic material would have."""
    H, heat = mechanical_gradient(law, gradient, strain).reshape(9, -1), 0.0 if strain is None else strain[2, 2].ravel()
    share, swelling = law.lam_at_points / (law.lam_at_points + 2 * law.mu_at_points), H[0] + H[4]
    if not law.finite_strain:
        return heat - share * swelling
    return heat + (1 + heat) * np.expm1(-share * np.log1p(swelling + H[0] * H[4] - H[1] * H[3]))


def _inverse(blocks: Floats) -> Floats:
    """Of matrices (m, m, n), with m = 1 or 3."""
    if len(blocks) == 1:
        return 1 / blocks
    cofactors = np.cross(blocks[[1, 2, 0]], blocks[[2, 0, 1]], axis=1)
    return cofactors.swapaxes(0, 1) / np.einsum("in,in->n", blocks[0], cofactors[0])


def _in_plane_stress(evaluate: Callable[[], Points], H: Floats, law: Law) -> Points:
    """Newton's method on the last column of H (9, n), which `evaluate` reads. Then that column is condensed.

    The thickness is also bracketed, since the stress has a kink at yield. Points that do not settle get NaN.
    """
    is_finite = law.finite_strain
    # The last correction reaches the stress alone, so a state that flows under any load needs it to be negligible.
    least = 0.0 if law.knows_time and not law.loses_small_strains else 1e-14 if is_finite else 1e-18
    low, high, last = (np.full(H.shape[1], value) for value in (-1.0 if is_finite else -np.inf, np.inf, np.inf))
    for _ in range(_MOST_ITERATIONS):
        points = evaluate()
        P, A = points.stress.reshape(9, -1), points.tangent.reshape(9, 9, -1)
        free = _ACROSS if (np.abs(A[2:6:3][:, [0, 1, 3, 4, 8]]) > 1e-8 * A[8, 8]).any() else _THICKNESS
        inverse = _inverse(A[free][:, free])
        step = -np.einsum("abn,bn->an", inverse, P[free])
        is_open = np.abs(step).max(axis=0) > 1e-11 * np.abs(H).max(axis=0) + least
        if not is_open.any():
            break
        if free is _THICKNESS:
            low, high = np.where(P[8] < 0, H[8], low), np.where(P[8] > 0, H[8], high)
            aim, middle = H[8] + step[0], (low + high) / 2
            is_poor = ~((low < aim) & (aim < high) & (np.abs(step[0]) < last / 2))
            step[0] = np.where(is_poor & np.isfinite(middle), middle - H[8], -np.sign(P[8]) * np.abs(step[0]))
            last = np.abs(step[0])
        H[free] += np.where(is_open, step, 0.0)
    response = np.einsum("abn,bcn->acn", A[:, free], inverse)
    P -= np.einsum("abn,bn->an", response, P[free])
    A -= np.einsum("abn,bcn->acn", response, A[free])
    P[free], A[free], A[:, free], P[:, is_open] = 0.0, 0.0, 0.0, np.nan
    return points


def respond(
    law: Law, gradient: Floats, old_state: Floats | None, strain: Floats | None, is_plane_stress: bool, energy: bool
) -> Points:
    """As `Law._evaluate`, with a thermal strain. In plane stress the gradient gets its last column."""
    if not is_plane_stress:
        return _heated(law, gradient, old_state, strain, energy)
    with np.errstate(all="ignore"):
        gradient.reshape(9, -1)[8] = _first_thickness(law, gradient, strain)
        return _in_plane_stress(lambda: _heated(law, gradient, old_state, strain, energy), gradient.reshape(9, -1), law)
