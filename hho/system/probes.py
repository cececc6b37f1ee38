"""The functions among the data of a problem, each with some points at which it can be read cheaply.

All ranks have the same points, which are of the whole mesh.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, ranges
from ..mesh.base import MeshBase
from ..space.data import Data
from ..space.functions import UserFunction
from .boundary import Boundary
from .conditions import PointForce

GOLDEN = (5**0.5 - 1) / 2
_MOST_POINTS, _FEWEST_TEMPERATURES = 1024, 256
PlacedData = tuple[Data, Indices | None]
"""A datum, and its faces unless it is of the cells."""


def scattered(count: int, step: float = GOLDEN) -> Floats:
    """Numbers that fill the range from 0 to 1 evenly, in no order."""
    return np.asarray(np.arange(count) * step % 1, float)


def _some(count: int) -> Indices:
    """All of so many, or else some that follow no pattern of a mesh."""
    return np.arange(count) if count <= _MOST_POINTS else np.unique((scattered(_MOST_POINTS) * count).astype(np.int64))


def _spread(mesh: MeshBase, entities: Indices, on_faces: bool) -> Floats:
    """Points (n, dim): the centres of cells or faces, and others between those and their vertices."""
    topology, entities = mesh.core.topology, entities[_some(len(entities))]
    centres = (mesh.core.face_points if on_faces else mesh.core.cell_points)[entities]
    if mesh.core.curving is not None:  # the others may lie in the air
        return centres
    vertices = topology.face_vertices if on_faces else topology.cell_vertices
    own = ranges(vertices.offsets, entities)
    chosen = _some(len(own.values))
    inner, corners = centres[own.row_of_values()[chosen]], mesh.points[vertices.values[own.values[chosen]]]
    return np.vstack([centres, inner + (0.3 + 0.65 * (chosen * GOLDEN % 1))[:, None] * (corners - inner)])


class Probe(NamedTuple):
    """One function, and points (dim, n) at which it applies."""

    name: str
    function: UserFunction
    x: Floats
    shape: Callable[[object, int], Floats]  # gives a result for so many points the shape of the datum

    def reader(self, low: float = 0.0, high: float = 0.0) -> Callable[[float], Floats]:
        """Of weighted values at a time. A function that takes u gets many temperatures from `low` to `high`."""
        x = np.tile(self.x, -(-_FEWEST_TEMPERATURES // self.x.shape[1])) if self.function.takes_u else self.x
        count = x.shape[1]
        u = low + (high - low) * scattered(count, 2**0.5)
        u[-1] = high
        return partial(self._weighted, x, u, 0.5 + scattered(3 * count))

    def _weighted(self, x: Floats, u: Floats, weights: Floats, t: float) -> Floats:
        values = self.shape(self.function(x, t, u), len(u)).ravel()
        return values * weights[: len(values)]


def probes(boundary: Boundary, others: Iterable[PlacedData], are_timed: bool = True) -> Iterator[Probe]:
    """Of the functions that take the time, in the conditions and in other data; or else of those that take u."""
    share = boundary.domain.share
    whole, placed = share.whole, [*((p.value, p.faces) for p in boundary.placements if p.value), *others]
    for data, faces in {id(data): (data, faces) for data, faces in placed}.values():
        if not (
            chosen := {part: f for part, f in data.functions.items() if (f.takes_time if are_timed else f.takes_u)}
        ):
            continue
        entities = np.arange(whole.n_cells)
        if faces is not None:
            entities = np.unique(np.concatenate(share.ranks.gather(share.faces[faces])))
        for part, function in chosen.items():
            own = entities[data.is_part(part, entities if faces is None else whole.face_cells[entities, 0])]
            is_at_points = not len(entities)  # a value on a group of points or edges has no faces
            x = whole.points[_some(len(whole.points))] if is_at_points else _spread(whole, own, faces is not None)
            if len(x):
                yield Probe(data.name, function, x.T.copy(), data.shaped)


def wavelets(boundary: Boundary) -> list[Callable[[float], float]]:
    found = {id(c.wavelet): c.wavelet for c in boundary.given if isinstance(c, PointForce)}
    return [wavelet for wavelet in found.values() if wavelet is not None]
