"""Voronoi meshes of a rectangle or a brick.

The diagram is the shadow of a convex polytope one dimension up: the space above the planes tangent to a paraboloid
at the seeds, between vertical walls. So the walls need no mirrored seeds, and seeds may lie on them.
"""

from __future__ import annotations

from itertools import chain, combinations
from typing import Any

import numpy as np

from ..arrays import Floats, Indices, Ragged
from ..checks import format_point
from ..errors import InputError, MeshError
from .box import SIDE_NAMES, bounds
from .build import Parts, build, require_room
from .raw import CellBlock, RawGroup, RawMesh
from .rows import by_size, components, distinct, grouped, sorted_set
from .vectors import cross, dot, norm, ratio

# Nearly cospherical seeds give clusters of vertices, whose order round a face is noise. The remedies, mildest first:
# how far to move the seeds at random, and within what distance to make vertices one, in units of the box.
_REMEDIES = ((0.0, 1e-11), (0.0, 1e-9), (1e-9, 1e-13), (1e-9, 1e-7), (1e-7, 1e-12), (1e-7, 1e-13), (1e-5, 1e-11))
_MOST_RELAXATIONS = 10_000


def voronoi_mesh(seeds_or_count: Any, dim: int, lower: Any, upper: Any, seed: int, relax: int) -> Parts:
    if not isinstance(relax, int | np.integer) or not 0 <= relax <= _MOST_RELAXATIONS:
        raise InputError(f"relax must be a number of steps, from 0 to {_MOST_RELAXATIONS:,}, not {relax!r}")
    seeds, low, high = _seeds(seeds_or_count, dim, lower, upper, seed)
    _require_room(*seeds.shape)
    parts = _diagram(seeds, low, high)
    for _ in range(relax):
        parts = _diagram(parts.geometry.cell_centres, low, high)
    return parts


def _require_room(count: int, dim: int) -> None:
    """A polygon has 6 corners on average, and the faces of a polyhedron have 81."""
    require_room(min(count, 10**100) * (6.0 if dim == 2 else 81.0))


def _seeds(given: Any, dim: int, lower: Any, upper: Any, seed: int) -> tuple[Floats, Floats, Floats]:
    if isinstance(given, int | np.integer):
        if dim not in (2, 3) or given < 1:
            raise InputError(f"a Voronoi mesh needs at least one seed and dim 2 or 3, not {given} and dim {dim!r}")
        low, high = bounds(lower, upper, dim)
        _require_room(int(given), dim)
        return np.random.default_rng(seed).uniform(low, high, (given, dim)), low, high
    try:
        seeds = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("seeds must be a count or an array of points") from None
    if seeds.ndim != 2 or seeds.shape[1] not in (2, 3) or not len(seeds):
        raise InputError(f"seeds must be a count or have shape (n, 2) or (n, 3), not {seeds.shape}")
    low, high = bounds(lower, upper, seeds.shape[1])
    if len(outside := np.flatnonzero(~((low <= seeds) & (seeds <= high)).all(axis=1))):
        raise InputError(f"seed {outside[0]} at {format_point(seeds[outside[0]])} is not in the box")
    return seeds, low, high


def _diagram(seeds: Floats, low: Floats, high: Floats) -> Parts:
    from scipy.spatial import KDTree, QhullError

    middle, scale = (low + high) / 2, (high - low).max()
    local = (seeds - middle) / scale
    if len(twins := KDTree(local).query_pairs(1e-9, output_type="ndarray")):
        raise InputError(f"seeds {twins[0, 0]} and {twins[0, 1]} coincide, at {format_point(seeds[twins[0, 0]])}")
    random = np.random.default_rng(0)
    for shift, cluster_size in _REMEDIES:
        try:
            moved = local + random.uniform(-shift, shift, local.shape)
            vertices, planes = _lifted_vertices(moved, (high - low) / (2 * scale))
            cluster = components(len(vertices), *KDTree(vertices).query_pairs(cluster_size, output_type="ndarray").T)
            kept = sorted_set(cluster)
            planes = distinct(np.searchsorted(kept, cluster)[planes.row_of_values()], planes.values, len(kept))
            return build(_cells(middle + scale * vertices[kept], planes, moved, low, high), generated=True)
        except (MeshError, QhullError) as error:
            cause = str(error).strip().splitlines()[0]
    raise MeshError(f"the seeds are too close to a degenerate position for a Voronoi mesh: {cause}")


def _lifted_vertices(seeds: Floats, half: Floats) -> tuple[Floats, Ragged]:
    """The diagram's vertices, and the planes through each: those of the seeds, then those of the walls."""
    from scipy.spatial import HalfspaceIntersection

    count, dim = seeds.shape
    tangents = np.column_stack([2 * seeds, -np.ones(count), -dot(seeds.T, seeds.T)])
    walls = np.column_stack([np.kron(np.eye(dim), [[-1], [1]]), np.zeros(2 * dim), -np.repeat(half, 2)])
    lid = [0.0] * dim + [1.0, -2.0]
    polytope = HalfspaceIntersection(np.vstack([tangents, walls, lid]), np.eye(dim + 1)[dim])
    facets = polytope.dual_facets
    planes = Ragged.from_sizes(np.fromiter(map(len, facets), int), np.fromiter(chain.from_iterable(facets), int))
    below = np.flatnonzero(polytope.intersections[:, dim] < 1.5)
    return polytope.intersections[below, :dim], planes.take(below)


def _cells(points: Floats, planes: Ragged, seeds: Floats, low: Floats, high: Floats) -> RawMesh:
    count, dim = seeds.shape
    vertex, wall = planes.row_of_values(), planes.values - count
    on_wall = wall >= 0
    points[vertex[on_wall], wall[on_wall] // 2] = np.column_stack([low, high]).ravel()[wall[on_wall]]
    first, second, faces = _faces(planes, count, dim)
    if dim == 2:
        loops = grouped(planes.values[~on_wall], vertex[~on_wall], count)
        block = CellBlock("polygon", _in_turning_order(points, loops, None))
    else:
        inner = second < count
        normals = np.eye(3)[np.maximum(second - count, 0) // 2]
        normals[inner] = seeds[second[inner]] - seeds[first[inner]]
        faces = _in_turning_order(points, faces, normals)
        sides = grouped(np.append(first, second[inner]), np.append(np.arange(len(first)), np.flatnonzero(inner)), count)
        block = CellBlock("polyhedron", faces.take(sides.values), sides.sizes)
    if block.n_cells != count or not (block.vertices.sizes if dim == 2 else sides.sizes).all():
        raise MeshError("a seed has no cell")
    groups = [
        RawGroup("faces", faces.take(np.flatnonzero(second == count + side)), name)
        for side, name in enumerate(SIDE_NAMES[: 2 * dim])
    ]
    return RawMesh(points, [block], groups)


def _faces(planes: Ragged, count: int, dim: int) -> tuple[Indices, Indices, Ragged]:
    """The pairs of planes, the first a seed's, that share enough vertices for a face; and those vertices."""
    base, keys, vertices = count + 2 * dim, [], []
    for rows, table in by_size(planes):
        one, other = np.array(list(combinations(range(table.shape[1]), 2))).T
        keys.append((table[:, one] * base + table[:, other]).ravel())
        vertices.append(np.repeat(rows, len(one)))
    pairs, face = np.unique(np.concatenate(keys), return_inverse=True)
    shared = grouped(face, np.concatenate(vertices), len(pairs))
    kept = np.flatnonzero((shared.sizes >= dim) & (pairs // base < count))
    return pairs[kept] // base, pairs[kept] % base, shared.take(kept)


def _in_turning_order(points: Floats, sets: Ragged, normals: Floats | None) -> Ragged:
    """The vertices of convex polygons, sorted by their angle round the mean."""
    values = sets.values.copy()
    for rows, table in by_size(sets, np.flatnonzero(sets.sizes)):
        rays = (points[table] - points[table[:, :1]]).T
        rays -= rays.mean(axis=1, keepdims=True)
        if normals is not None:
            along = rays[:, norm(rays).argmax(axis=0), np.arange(len(rows))]
            rays = np.stack([dot(rays, axis[:, None]) for axis in (along, cross(normals[rows].T, along))])
        rays = ratio(rays, np.abs(rays).max(axis=1, keepdims=True))
        order = np.argsort(np.arctan2(rays[1], rays[0]).T, axis=1)
        values[sets.offsets[rows, None] + np.arange(table.shape[1])] = np.take_along_axis(table, order, axis=1)
    return Ragged(sets.offsets, values)
