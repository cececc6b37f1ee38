"""Tied curves in 2D, of which one has the nodes of the other and more. Their chords leave gaps, or overlap."""

from __future__ import annotations

import numpy as np

from ...arrays import Indices, Ragged
from ..rows import components, find_rows
from .boundary import Boundary
from .joints import Joints
from .validity import Connected, connected

_FARTHEST = 0.05  # from a chord, over its length: an arc of 23 degrees rises so much, and more may be a hole


def _chains(boundary: Boundary, coarse: Indices, fine: Indices) -> tuple[Indices, Indices]:
    """Of faces of the boundary: the fine ones that run back beside a coarse one but off it, and that one for each."""
    points, chords, ends = boundary.points, boundary.loops.table(coarse, 2), boundary.loops.table(fine, 2)
    is_shared = np.isin(ends, chords)
    links = np.nonzero(~is_shared)[0], len(fine) + ends[~is_shared]
    chain = np.unique(components(len(fine) + len(points), *links)[: len(fine)], return_inverse=True)[1]
    tips = np.zeros((chain.max() + 1, 2), dtype=np.int64)
    rows, columns = np.nonzero(is_shared)
    tips[chain[rows], 1 - columns] = ends[is_shared]
    beside = find_rows(Ragged.from_table(tips), Ragged.from_table(chords), len(points))[chain]
    start, along = points[chords[beside, 0]], np.diff(points[chords[beside]], axis=1)[:, 0]
    (x, y), squares = (points[ends[:, 0]] - start).T, (along**2).sum(axis=1)
    heights, places = np.abs(x * along[:, 1] - y * along[:, 0]), x * along[:, 0] + y * along[:, 1]
    fits = (chords[beside] == tips[chain]).all(axis=1) & (heights <= _FARTHEST * squares)
    is_off = heights > boundary.reach[ends[:, 0]] * np.sqrt(squares)
    is_taken = (np.bincount(chain, ~fits) == 0) & (np.bincount(chain, is_off) > 0)
    is_taken &= np.bincount(chain[rows], minlength=len(tips)) == 2
    taken = np.flatnonzero(is_taken[chain])
    taken = taken[np.argsort(places[taken])]
    return fine[taken], coarse[beside[taken]]


def with_tied_curves(mesh: Connected, error: float, joints: Joints) -> Connected:
    """Each coarse side gives way to the fine ones beside it. Flat ones are left to the repair of hanging nodes."""
    for surfaces in joints.ties.values() if mesh.shells.dim == 2 else ():
        boundary = Boundary(mesh, error)
        origins = boundary.sides if mesh.shells.origins is None else mesh.shells.origins[boundary.sides]
        first, second = (np.flatnonzero(np.isin(origins, sides)) for sides in surfaces)
        # The nodes of a fine surface span the coarse sides too.
        pairs = (first, np.setdiff1d(second, first)), (second, np.setdiff1d(first, second))
        found = [_chains(boundary, *pair) for pair in pairs if all(map(len, pair))]
        if any(len(fine) for fine, _ in found):
            fine, coarse = map(np.concatenate, zip(*found, strict=True))
            old, new = boundary.sides[coarse], Ragged.from_table(boundary.loops.table(fine, 2)[:, ::-1])
            mesh = connected(mesh.shells.with_sides_replaced(np.unique(old), old, new), error)
    return mesh
