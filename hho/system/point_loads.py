"""Forces and sources at single points, as loads on the cells around them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..checks import real_array, real_number
from ..errors import InputError
from ..space.discretization import Discretization
from ..space.field import checked_points
from .conditions import PointForce


def _placed(domain: Discretization, source: PointForce, shape: tuple[int, ...]) -> list[tuple[int, Floats]]:
    point, value = checked_points(source.point, domain.mesh), real_array(source.value, "a point force")
    if len(point) != 1 or value.shape != shape or not np.isfinite(value).all():
        raise InputError(f"a PointForce needs one point and a finite value of shape {shape}")
    if source.wavelet is not None and not callable(source.wavelet):
        raise InputError("the wavelet of a PointForce must be a function of time, such as hho.Ricker(10.0)")
    domain.ranks.require_same("points", point)
    around, shares = domain.share.whole._locator.cells_around(point[0])  # so that their numbers do not matter
    rows, cells = domain.share.find_cells(around)
    values = shares[rows, None] * domain.cells.monomial_values(cells, point.repeat(len(cells), 0), domain.cell_degree)
    return [(int(cell), np.outer(value, own)) for cell, own in zip(cells, values, strict=True)]


class PointLoads:
    """`terms` has, for each of this rank's cells at each point, the load (components, nc) on its monomials."""

    def __init__(self, domain: Discretization, sources: Sequence[PointForce], shape: tuple[int, ...]) -> None:
        self.terms = [(*term, source.wavelet) for source in sources for term in _placed(domain, source, shape)]
        self.takes_time = any(source.wavelet is not None for source in sources)

    def add(self, loads: Floats, t: float, factor: float) -> None:
        """To loads (n_cells, 1, components nc). Those without a wavelet are multiplied by `factor`."""
        for cell, load, wavelet in self.terms:
            size = factor if wavelet is None else real_number(wavelet(t), f"the wavelet at t = {t:g}")
            loads[cell, 0] += size * load.ravel()
