"""Faces that share their unknowns: the two sides of a periodic cell, and the faces of a rigid group."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices, summed_rows
from ..runtime.ranks import Entities
from ..space.discretization import Discretization


class Ties:
    """Those of this rank's `faces` that have the same key, on any rank, are one node of the system.

    A key is the number of one of them in the whole mesh.
    """

    def __init__(self, domain: Discretization, faces: Indices, keys: Indices) -> None:
        self.faces, self.keys, self._ranks = faces, keys, domain.ranks
        every = np.unique(np.concatenate(domain.ranks.gather(keys)))
        self._rows, self._count = np.searchsorted(every, keys), len(every)
        first, holder = np.full(len(every), domain.mesh.n_faces), np.full(len(every), domain.ranks.size)
        np.minimum.at(first, self._rows, faces)
        holder[self._rows] = domain.ranks.rank
        self.leaders = first[self._rows]
        """For each face, the one that stands for it on this rank."""
        self._is_owned = domain.ranks.min(holder)[self._rows] == domain.ranks.rank
        self.counts = self._is_owned & (self.leaders == faces)
        """True for one face of each node, on one rank."""

    def sums(self, values: Floats) -> Floats:
        """From values on the faces, for each the sum over all that it is tied to."""
        return self._ranks.sum(summed_rows(self._rows, values, self._count))[self._rows]

    def merged(self, faces: Entities) -> Entities:
        keys, is_owned = faces.keys.copy(), faces.is_owned.copy()
        keys[self.faces], is_owned[self.faces] = self.keys, self._is_owned
        return Entities(faces.ranks, keys, is_owned)
