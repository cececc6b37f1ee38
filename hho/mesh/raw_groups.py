"""The groups that a file states by vertices, as groups of the faces, edges and points of the mesh."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Ragged
from .groups import Groups
from .raw import RawGroup
from .rows import distinct, find_rows, joined
from .shells import Shells

_EDGE_KEY = 2**32


def side_groups_of(groups: list[RawGroup], shells: Shells, stand_ins: Indices, notes: list[str]) -> Groups:
    """Groups given by the vertices of faces, as groups of sides."""
    members = [group.members for group in groups if isinstance(group.members, Ragged)]
    rows = joined(members)
    rows = distinct(rows.row_of_values(), stand_ins[rows.values], rows.n_rows)
    sides = find_rows(rows, shells.sides, len(shells.points))
    entries, start = [], 0
    for group, own in zip(groups, members, strict=True):
        found, sizes = sides[start : start + own.n_rows], np.diff(rows.offsets[start : start + own.n_rows + 1])
        start += own.n_rows
        collapsed = (sizes < shells.dim) & (sizes < own.sizes)
        if len(strays := np.flatnonzero((found < 0) & ~collapsed)):
            notes.append(
                f"group {group.tag if group.name is None else group.name!r} lists {len(strays)} faces that are not "
                f"faces of the mesh, and are ignored; the first has the vertices {own.row(strays[0]).tolist()}"
            )
        entries.append((group.name, group.tag, found[found >= 0]))
    return Groups.of("face group", entries)


def edge_keys(ends: Indices) -> Indices:
    """One number for each pair of vertices (n, 2), as groups hold them."""
    return np.asarray(ends.min(axis=1) * _EDGE_KEY + ends.max(axis=1), np.int64)


def edge_ends(keys: Indices) -> Indices:
    return np.column_stack(np.divmod(keys, _EDGE_KEY))
