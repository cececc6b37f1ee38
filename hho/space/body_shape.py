"""Measures of how bent, slender and narrow a meshed body is, by which solvers and tolerances are chosen."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..mesh.base import MeshBase


class BodyShape:
    def __init__(self, mesh: MeshBase, cell_frames: Floats) -> None:
        self._mesh, self._frames = mesh, cell_frames

    @cached_property
    def sags(self) -> Floats:
        """How far each cell leaves its straight one, over about half its size in that direction."""
        sags = np.zeros(self._mesh.n_cells)
        for maps in curving.faces if (curving := self._mesh.core.curving) else ():
            middle = maps.element.centre[None]
            shifts = maps.places(np.arange(len(maps.owners)), middle)[:, 0] - maps.corners.mean(axis=1)
            for cells in self._mesh.face_cells[maps.owners].T:
                own, gradients = cells >= 0, self._frames[cells, 2 : 2 + self._mesh.dim]
                np.maximum.at(sags, cells[own], np.linalg.norm(gradients @ shifts[:, :, None], axis=(1, 2))[own])
        return sags

    @cached_property
    def proportions(self) -> tuple[float, float]:
        """The extent of the body, and that of its outer faces, over the thickness of its walls. A cube's is a third."""
        whole = self._mesh.core.share.whole
        areas = whole.face_measures[whole.boundary_faces]
        thickness = 2 * whole.cell_measures.sum() / areas.sum()
        extent, face_extent = np.ptp(whole.core.bounds, axis=0).max(), areas.mean() ** (1 / max(whole.dim - 1, 1))
        return extent / thickness, face_extent / thickness

    @cached_property
    def separator(self) -> int:
        """The fewest faces that part the cells into halves along an axis."""
        first, second = self._mesh.face_cells.T
        halves = (x > np.median(x[:: 1 + len(x) // 2000]) for x in self._mesh.cell_centres.T)
        cuts = (int(np.count_nonzero((half[first] != half[second]) & (second >= 0))) for half in halves)
        return min((cut for cut in cuts if cut), default=0)
