"""The digits that a law loses at small strains, if it forms F = I + H as most that users write do.

Such a stress is wrong by the rounding of 1 times the moduli, however small H is. The tangent has no such loss.
The library's own laws keep the digits of their stresses, but the first-order terms of their energies cancel.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices
from ..kernels.laws.points import Points
from .law import Law

_ROUNDING = 64 * np.finfo(float).eps  # of a stress or an energy, over the largest entry of the tangent
_SMALL = 1e-5  # beyond this strain, little is lost


def loses_small_strains(law: Law) -> bool:
    """Whether the stress stops following a strain that is lost in the rounding of 1."""
    direction = np.sqrt(np.arange(1.0, 10.0)).reshape(3, 3) * np.array([1, -1])[:, None, None]
    tiny, small = (law.respond(size * direction).nominal_stress / size for size in (1e-20, 1e-10))
    return not np.abs(tiny - small).max() <= 1e-7 * np.abs(small).max()


def _at_small_strains(points: Points) -> tuple[Indices, Floats, Floats, Floats]:
    """Those points, with their H, their A : H, and what rounding may make of their stress."""
    n = points.energy.size
    H = points.gradient.reshape(9, n)
    small = np.flatnonzero(np.abs(H).max(axis=0) < _SMALL)
    H, A = H[:, small], points.tangent.reshape(9, 9, n)[:, :, small]
    return small, H, np.einsum("abn,bn->an", A, H), _ROUNDING * np.abs(A).max(axis=(0, 1))


def restore_small_stresses(points: Points) -> None:
    """Take A : H wherever the law's own stress differs from that by its rounding alone."""
    (small, _, linear, rounding), P = _at_small_strains(points), points.stress.reshape(9, -1)
    P[:, small] = np.where(np.abs(P[:, small] - linear).max(axis=0) <= rounding, linear, P[:, small])


def restore_small_energies(points: Points) -> None:
    """Likewise take (2 P / 3 - A : H / 6) : H, which is the energy up to terms of degree 4."""
    (small, H, linear, rounding), W = _at_small_strains(points), points.energy.reshape(-1)
    cubic = np.einsum("an,an->n", 2 / 3 * points.stress.reshape(9, -1)[:, small] - linear / 6, H)
    W[small] = np.where(np.abs(W[small] - cubic) <= rounding, cubic, W[small])
