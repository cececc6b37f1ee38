"""Forces and sources at single points, as loads on the cells around them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats
from ..checks import real_array, real_number
from ..errors import InputError
from ..mesh.angles import angle_shares
from ..space.discretization import Discretization
from ..space.field import checked_points
from .conditions import PointForce

Term = tuple[int, Floats, Callable[[float], float] | None]


def _checked(domain: Discretization, source: PointForce, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    point, value = checked_points(source.point, domain.mesh), real_array(source.value, "a point force")
    if len(point) != 1 or value.shape != shape or not np.isfinite(value).all():
        raise InputError(f"a PointForce needs one point and a finite value of shape {shape}")
    if source.wavelet is not None and not callable(source.wavelet):
        raise InputError("the wavelet of a PointForce must be a function of time, such as hho.Ricker(10.0)")
    return point[0], value.ravel()


def _terms(domain: Discretization, sources: Sequence[PointForce], shape: tuple[int, ...]) -> list[Term]:
    """The cells around a point share its load by their angles there, so that their numbers do not matter."""
    points, values = map(np.array, zip(*(_checked(domain, source, shape) for source in sources), strict=True))
    domain.ranks.require_same("points", points)
    whole = domain.share.whole
    which, around, shares = angle_shares(whole._locator, points)
    if whole._cut is not None:  # the locator knows the cells before the cut
        homes, around = whole._locate(points), whole._cut.cell_of[around]
        around = np.where(around < 0, homes[which], around)
    rows, cells = domain.share.find_cells(around)
    which = which[rows]
    tests = shares[rows, None] * domain.cells.monomial_values(cells, points[which], domain.cell_degree)
    loads = values[which, :, None] * tests[:, None]
    return [(cell, load, sources[i].wavelet) for cell, load, i in zip(cells.tolist(), loads, which, strict=True)]


class PointLoads:
    """`terms` has, for each of this rank's cells at each point, the load (components, nc) on its monomials."""

    def __init__(self, domain: Discretization, sources: Sequence[PointForce], shape: tuple[int, ...]) -> None:
        self.terms = _terms(domain, sources, shape) if sources else []
        self.takes_time = any(source.wavelet is not None for source in sources)

    def add(self, loads: Floats, t: float, factor: float) -> None:
        """To loads (n_cells, 1, components nc). Those without a wavelet are multiplied by `factor`."""
        for cell, load, wavelet in self.terms:
            size = factor if wavelet is None else real_number(wavelet(t), f"the wavelet at t = {t:g}")
            loads[cell, 0] += size * load.ravel()
