"""A solution as the datum of another problem, on the same mesh or on another."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from ..errors import InputError
from ..mesh.base import MeshBase
from .quadrature import values_at_points


class KnownField(NamedTuple):
    """Polynomials in the cells of a whole mesh, at one time or at several. Every rank has all of them."""

    mesh: MeshBase
    frames: Floats
    degree: int
    shape: tuple[int, ...]
    coefficients: tuple[Floats, ...]  # for each time, (n_cells, components, monomials)
    times: tuple[float, ...] = ()  # empty if the field is steady

    def __call__(self, x: Floats, t: float, cells: Indices | None = None) -> Floats:
        """(*shape, n) at x (dim, n), which lie in the given cells of its mesh or else are located."""
        if cells is None:
            cells = self.mesh.core.locate(x.T) if self.mesh.core.cut else self.mesh.core.locator.cells_near(x.T)
        parts = (
            share * values_at_points(self.frames, cells, x.T, self.coefficients[index], self.degree)
            for index, share in self._shares(t)
        )
        return np.asarray(sum(parts)).reshape(*self.shape, len(cells))

    def _shares(self, t: float) -> list[tuple[int, float]]:
        if not self.times:
            return [(0, 1.0)]
        slack = 1e-3 * np.diff(self.times).min()
        if not self.times[0] - slack <= t <= self.times[-1] + slack:
            raise InputError(f"the states go from t = {self.times[0]:g} to {self.times[-1]:g}, but t = {t:g} is needed")
        later = int(np.clip(np.searchsorted(self.times, t), 1, len(self.times) - 1))
        share = (t - self.times[later - 1]) / (self.times[later] - self.times[later - 1])
        return [(later - 1, 1 - share), (later, share)]

    def lies_on(self, mesh: MeshBase) -> bool:
        """Whether that mesh has the same cells."""
        if self.mesh.core.topology is mesh.core.topology:
            return self.mesh.points is mesh.points
        mine, theirs = ((m.points, *m.core.topology.cell_vertices, m.cell_measures) for m in (self.mesh, mesh))
        return all(map(np.array_equal, mine, theirs))


class GivesDatum(ABC):
    @abstractmethod
    def _as_datum(self) -> KnownField:
        """All ranks must call it."""


def _in_time(states: Sequence[Any]) -> KnownField:
    fields, times = [state._as_datum() for state in states], tuple(getattr(state, "t", np.nan) for state in states)
    if len(states) < 2 or not (np.diff(times) > 0).all():
        raise InputError(f"a list of states is a datum only if there are several, and their times increase: {times}")
    first = fields[0]
    if not all(field[2:4] == first[2:4] and np.array_equal(field.frames, first.frames) for field in fields):
        raise InputError("a list of states is a datum only if all are of one space")
    return first._replace(coefficients=tuple(field.coefficients[0] for field in fields), times=times)


def as_datum(value: Any) -> Any:
    """A solution, or a list of states, as a `KnownField`; all else as it is. All ranks must call it."""
    if isinstance(value, GivesDatum):
        return value._as_datum()
    if isinstance(value, Generator):
        value = list(value)
    if type(value) in (list, tuple) and value and all(isinstance(state, GivesDatum) for state in value):
        return _in_time(value)
    return value
