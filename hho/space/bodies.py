"""The separate bodies of a mesh."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices, frozen
from ..checks import format_point
from ..kernels.pattern import label_bodies
from ..mesh.base import MeshBase


class Bodies:
    """Cells belong together if they share a face, or are one of the `joined` pairs (n, 2) of the whole mesh."""

    def __init__(self, mesh: MeshBase, joined: Indices | None = None) -> None:
        whole, self._ranks = mesh.core.share.whole, mesh.core.share.ranks
        pairs, labels = whole.face_cells, np.arange(whole.n_cells)
        if joined is not None:
            pairs = frozen(np.vstack([pairs, joined]))
        self.count, self._whole, self._labels = label_bodies(pairs, labels), whole, labels
        self.of_cell = mesh.core.share.own_rows(labels)

    def name(self, body: int) -> str:
        if self.count == 1:
            return "the body"
        cells, whole = self._labels == body, self._whole
        return (
            f"the separate body at {format_point(np.average(whole.cell_centres[cells], 0, whole.cell_measures[cells]))}"
        )

    def sum(self, values: Floats, cells: Indices | None = None) -> Floats:
        """(count, ...), of values (n, ...) that belong to all cells, or to these."""
        bodies = self.of_cell if cells is None else self.of_cell[cells]
        columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
        sums = np.array([np.bincount(bodies, column, self.count) for column in columns], float)
        return self._ranks.sum(sums.T.reshape(self.count, *values.shape[1:]))
