"""Choosing vertices and edges of a mesh, for groups that supports can act on."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Indices
from ..checks import format_point, real_array
from ..errors import InputError
from .build import Parts
from .groups import Key, Predicate, satisfying
from .raw_groups import edge_keys
from .rows import edges_of, marks


def chosen_vertices(parts: Parts, name: Key, points: Any) -> Indices:
    """Those at the given points, or those that satisfy a predicate."""
    from scipy.spatial import KDTree

    used, dim = np.unique(parts.topology.cell_vertices.values), parts.points.shape[1]
    if callable(points):
        if not len(vertices := used[satisfying(points, parts.points[used])]):
            raise InputError(f"point group {name!r} would be empty: the predicate holds at no vertex")
        return vertices
    places = real_array(points, "points")
    if places.ndim > 2 or places.shape[-1:] != (dim,) or not places.size or not np.isfinite(places).all():
        raise InputError(f"the points of group {name!r} must be finite and have shape (n, {dim}), not {places.shape}")
    places, tree = places.reshape(-1, dim), KDTree(parts.points[used])
    (gaps, nearest), slack = tree.query(places), 1e-4 * parts.geometry.cell_diameters.min()
    if len(far := np.flatnonzero(gaps > slack)):
        raise InputError(
            f"no vertex lies at {format_point(places[far[0]])}, for point group {name!r}; "
            f"the nearest is {parts.points[used[nearest[far[0]]]].tolist()}"
        )
    return used[np.concatenate(tree.query_ball_point(places, slack)).astype(np.int64)]


def chosen_edges(parts: Parts, name: Key, predicate: Predicate) -> Indices:
    """The `edge_keys` of those whose ends satisfy the predicate."""
    if parts.points.shape[1] != 3:
        raise InputError("only a 3D mesh has edge groups: in 2D, edges are faces")
    ends = edges_of(parts.topology.face_vertices)
    is_in = marks(np.flatnonzero(satisfying(predicate, parts.points)), len(parts.points))
    if not len(ends := ends[is_in[ends].all(axis=1)]):
        raise InputError(f"edge group {name!r} would be empty: the predicate holds at both ends of no edge")
    return edge_keys(ends)
