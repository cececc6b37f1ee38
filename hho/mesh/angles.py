"""The share that each cell has of the angle around a point, by counting the ends of short rays from it."""

from __future__ import annotations

from itertools import permutations, product

import numpy as np

from ..arrays import Floats, Indices
from .curving.locate import CurvedLocator
from .curving.maps import Maps
from .curving.reference import inverse
from .locate import Locator

_AT_ONCE = 256  # points
_CLEAR = 2e-3  # over the length of a ray: an end so far from the sides of a linearized map lies as in the true one
_FLATTEST = 1e4  # the condition number of a map that may be linearized


def _rays(dim: int) -> Floats:
    """Of unit length, with all the symmetries of a grid."""
    rays = np.abs(np.random.default_rng(0).normal(size=(16, dim)))
    turns = product(permutations(range(dim)), product((-1, 1), repeat=dim))
    rays = np.concatenate([rays[:, axes] * signs for axes, signs in turns])
    return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True), float)


def _depths(maps: Maps, rows: Indices, points: Floats, lengths: Floats, rays: Floats) -> tuple[Indices, Floats]:
    """The pairs of a map and a point that are within reach, and how deep the end of each ray lies, in its lengths.

    The depth is 0 where the map is too close to singular to tell.
    """
    element, nodes = maps.element, maps.nodes[rows]
    xi, gaps = inverse(element, nodes, points)
    near = np.flatnonzero(gaps < 100 * lengths)
    xi, local = xi[near], element.shapes(xi[near]) @ (nodes[near] - points[near, None])
    sizes = np.linalg.svd(local[:, 1:], compute_uv=False)
    is_sound = sizes[:, -1] * _FLATTEST > sizes[:, 0]
    slopes = np.linalg.inv(np.where(is_sound[:, None, None], local[:, 1:], np.eye(element.dim))).swapaxes(1, 2)
    xi = xi - np.einsum("nia,na->ni", slopes, local[:, 0])
    simplex, units = element.simplex_axes, np.eye(element.dim)
    sides = np.vstack([units, -units[simplex:], *([-units[:simplex].sum(axis=0)] if simplex else [])])
    normals = sides @ slopes
    scales = np.linalg.norm(normals, axis=2)
    heights = (xi @ sides.T + (sides.sum(axis=1) < 0)) / (scales * lengths[near, None])
    depths = (heights[:, :, None] + (normals / scales[:, :, None]) @ rays.T).min(axis=1)
    return near, depths * is_sound[:, None]


def _curved_cells_at_ends(locator: CurvedLocator, points: Floats, lengths: Floats, rays: Floats) -> Indices:
    """(points, rays), or -1. Inverting a map for each ray is slow, so each is linearized at the point."""
    cells, is_unclear = np.full((len(points), len(rays)), -1), np.zeros((len(points), len(rays)), dtype=bool)
    for maps, tree in zip(locator._curving.cells, locator._trees, strict=True):
        which, rows = tree.pairs(points)
        if len(rows):
            near, depths = _depths(maps, rows, points[which], lengths[which], rays)
            pairs, ray = np.nonzero(depths > -_CLEAR)
            cells[which[near[pairs]], ray] = maps.owners[rows[near[pairs]]]
            is_close = depths[pairs, ray] < _CLEAR
            is_unclear[which[near[pairs[is_close]]], ray[is_close]] = True
    which, around = locator._tree.pairs(points)
    mixed = np.unique(which[~locator._curving.is_curved_cell[around]])
    ends = points[mixed, None] + lengths[mixed, None, None] * rays
    found = Locator._find(locator, ends.reshape(-1, rays.shape[1])).reshape(ends.shape[:2])
    cells[mixed] = np.where((found >= 0) & ~locator._curving.is_curved_cell[found], found, cells[mixed])
    which, ray = np.nonzero(is_unclear)
    cells[which, ray] = locator._find(points[which] + lengths[which, None] * rays[ray], False)
    return cells


def angle_shares(locator: Locator, points: Floats) -> tuple[Indices, Indices, Floats]:
    """The sorted pairs of a point and a cell that touches it, and about the share of the angle that the cell has."""
    homes, rays, count = locator.cells_of(points), _rays(points.shape[1]), len(locator._reach)
    lengths = np.maximum(1e-7 * locator._parts.geometry.cell_diameters[homes], 10 * locator._reach[homes])
    keys, shares = [], []
    for rows in np.array_split(np.arange(len(points)), 1 + len(points) // _AT_ONCE):
        if isinstance(locator, CurvedLocator):
            cells = _curved_cells_at_ends(locator, points[rows], lengths[rows], rays)
        else:
            ends = points[rows, None] + lengths[rows, None, None] * rays
            cells = locator._find(ends.reshape(-1, rays.shape[1]), False).reshape(ends.shape[:2])
        is_alone = (cells < 0).all(axis=1)
        cells[is_alone, 0] = homes[rows[is_alone]]
        pairs, hits = np.unique((rows[:, None] * count + cells)[cells >= 0], return_counts=True)
        keys.append(pairs)
        shares.append(hits / (cells >= 0).sum(axis=1)[pairs // count - rows[0]])
    return *np.divmod(np.concatenate(keys), count), np.concatenate(shares)
