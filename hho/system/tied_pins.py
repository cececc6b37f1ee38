"""Supports at points and on edges that lie on a rigid group or on periodic sides.

They hold only the other faces that meet there. So they must ask nothing of the tied ones that those do not do anyway.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats, Indices
from ..checks import format_point
from ..errors import InputError
from ..mesh.raw_groups import edge_ends, edge_keys
from ..mesh.rows import edges_of
from ..space.discretization import Discretization
from .conditions import Rigid, describe
from .periodic import Pairing
from .placement import Placement
from .point_supports import PointSupports, mark_keys
from .rigid_groups import RigidGroup

_SAME = 1e-5  # over the size of a cell, or of the values that are compared


class TiedPins:
    """`groups` come with their faces in the whole mesh."""

    def __init__(
        self,
        domain: Discretization,
        supports: PointSupports,
        groups: Mapping[Rigid, tuple[RigidGroup, Indices]],
        jumps: Sequence[tuple[Placement, Pairing]],
    ) -> None:
        self._domain, self._supports, self._places = domain, supports, supports.places()
        self._on_groups = [(c, group, self._rows_on_group(c, group, faces)) for c, (group, faces) in groups.items()]
        self._on_sides = [(placement, *self._rows_with_images(pairing)) for placement, pairing in jumps]

    def _rows_on_group(self, condition: Rigid, group: RigidGroup, faces: Indices) -> Indices:
        loops, (keys, points, components, _) = (
            self._domain.share.whole.core.topology.face_vertices.take(faces),
            self._places,
        )
        rows = np.flatnonzero(np.isin(keys, mark_keys(loops.values, edge_keys(edges_of(loops)))))
        if len(rows) and len(loose := rows[group.moves(points[rows])[np.arange(len(rows)), components[rows]]]):
            raise InputError(
                f"{self._supports.name(loose[0])} lies on {describe(condition)}, and cannot hold that group. Give the "
                f"group the support instead, as in Rigid(on, displacement=0, centre={format_point(points[loose[0]])}), "
                "with None for each component that is free, and rotation= for the turns that are held"
            )
        return rows

    def _rows_with_images(self, pairing: Pairing) -> tuple[Indices, Indices]:
        """Those on the second side whose image on the first is held too, and its place among the rows of all ranks."""
        from scipy.spatial import KDTree

        domain, (_, points, components, cells) = self._domain, self._places
        near = _SAME * domain.mesh.cell_diameters[cells] + 4 * domain.share.whole.core.parts.coordinate_error
        apart = components * np.linalg.norm(pairing.shift)
        tree = KDTree(np.vstack(domain.ranks.gather(np.column_stack([points + pairing.shift, apart]))))
        gaps, images = tree.query(np.column_stack([points, apart]))
        keys = self._places.keys
        ends = np.where(keys[:, None] < 0, -1 - keys[:, None], edge_ends(keys))
        rows = np.flatnonzero((gaps <= near) & np.isin(ends, pairing.vertices[:, 1]).all(axis=1))
        return rows, images[rows]

    def require_agreement(self, wanted: Floats, t: float, factor: float) -> None:
        """Of the values that the rows of the supports are to have."""
        points, cells = self._supports.points, self._places.cells
        for condition, group, rows in self._on_groups:
            self._compare(condition, rows, wanted, group.prescribed_at(points[rows], t).T, 0.0)
        for placement, rows, images in self._on_sides:
            every = np.concatenate(self._domain.ranks.gather(wanted))
            if placement.value and len(rows):
                jumps = placement.value(points[rows].T, cells[rows].copy, t, factor).reshape(-1, len(rows))
                self._compare(placement.condition, rows, wanted, jumps, every[images])

    def _compare(self, other: object, rows: Indices, wanted: Floats, given: Floats, base: Floats | float) -> None:
        """The other condition asks for `base` plus what is `given` (components, rows)."""
        gaps = np.abs(wanted[rows] - base - given[self._places.components[rows], np.arange(len(rows))])
        size = max(np.abs(wanted).max(initial=0.0), np.abs(given).max(initial=0.0))
        if (gaps > _SAME * size + 1e-12 * self._domain.mesh.cell_diameters[self._places.cells[rows]]).any():
            raise InputError(
                f"{self._supports.name(rows[gaps.argmax()])} conflicts with {describe(other)}, which gives another "
                "value there. Remove that support, or make the two agree"
            )
