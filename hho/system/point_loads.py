"""Forces and sources at single points, as loads on the cells around them."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Indices
from ..checks import real_array, real_number
from ..errors import InputError
from ..mesh.angles import angle_shares
from ..mesh.rows import NO_INDICES
from ..space.discretization import Discretization
from ..space.field import checked_points
from .conditions import PointForce


def _checked(domain: Discretization, source: PointForce, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    point, value = checked_points(source.point, domain.mesh), real_array(source.value, "a point force")
    if len(point) != 1 or value.shape != shape or not np.isfinite(value).all():
        raise InputError(f"a PointForce needs one point and a finite value of shape {shape}")
    if source.wavelet is not None and not callable(source.wavelet):
        raise InputError("the wavelet of a PointForce must be a function of time, such as hho.Ricker(10.0)")
    return point[0], value.ravel()


def _terms(
    domain: Discretization, sources: Sequence[PointForce], shape: tuple[int, ...]
) -> tuple[Indices, Indices, Floats]:
    """The cells around a point share its load by their angles there, so that their numbers do not matter."""
    points, values = map(np.array, zip(*(_checked(domain, source, shape) for source in sources), strict=True))
    domain.ranks.require_same("points", points)
    whole = domain.share.whole
    which, around, shares = angle_shares(whole.core.locator, points)
    if whole.core.cut is not None:  # the locator knows the cells before the cut
        homes, around = whole.core.locate(points), whole.core.cut.cell_of[around]
        around = np.where(around < 0, homes[which], around)
    rows, cells = domain.share.find_cells(around)
    which = which[rows]
    tests = shares[rows, None] * domain.cells.monomial_values(cells, points[which], domain.cell_degree)
    return which, cells, values[which, :, None] * tests[:, None]


class PointLoads:
    """For each of this rank's `cells` at each point, a load (components, nc) on its monomials."""

    def __init__(self, domain: Discretization, sources: Sequence[PointForce], shape: tuple[int, ...]) -> None:
        nothing = NO_INDICES, NO_INDICES, np.zeros((0, sum(shape) or 1, domain.cell_size))
        self._sources, self.cells, self._loads = _terms(domain, sources, shape) if sources else nothing
        self._wavelets = {i: source.wavelet for i, source in enumerate(sources) if source.wavelet is not None}
        self._count, self.takes_time = len(sources), bool(self._wavelets)

    def in_basis(self, to_monomials: Floats) -> PointLoads:
        """The loads on another basis of the cells, given as (n_cells, nc, nc)."""
        other = copy.copy(self)
        other._loads = self._loads @ to_monomials[self.cells]
        return other

    def add(self, loads: Floats, t: float, factor: float) -> None:
        """To loads (n_cells, 1, components nc). Those without a wavelet are multiplied by `factor`."""
        sizes = np.full(self._count, factor, dtype=float)
        for i, wavelet in self._wavelets.items():
            sizes[i] = real_number(wavelet(t), f"the wavelet at t = {t:g}")
        if len(self.cells):
            np.add.at(loads[:, 0], self.cells, sizes[self._sources, None] * self._loads.reshape(len(self.cells), -1))
