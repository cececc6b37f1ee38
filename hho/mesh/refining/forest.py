"""What a 3D mesh remembers of its refinement.

A cell with hanging nodes is a polyhedron, but stays the standard cell that it was for its next split and for its curved
map. One of its sides may be four faces. Its other sides do not list the vertices that hang on their edges: the method
needs faces that match, not edges, and so they stay triangles and quadrangles, which can be curved.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, places_in
from ..repair.hanging import inserted
from ..rows import count_in_rows, edges_of, marks, scrambled
from ..sides import Outline
from ..topology import Topology, with_polyhedra


class Middles(NamedTuple):
    """The vertices in the middle of edges, sides and cells, by the sum of the `scrambled` numbers of their corners."""

    keys: Array = np.empty(0, np.uint64)  # sorted
    vertices: Indices = np.empty(0, np.int64)

    def find(self, keys: Array) -> Indices:
        """-1 where there is none."""
        return np.append(self.vertices, -1)[places_in(self.keys, keys)]

    def of_edges(self, ends: Indices) -> Indices:
        return self.find(scrambled(ends).sum(axis=1, dtype=np.uint64))

    def with_more(self, keys: Array, vertices: Indices) -> Middles:
        order = np.argsort(keys := np.append(self.keys, keys), kind="stable")
        return Middles(keys[order], np.append(self.vertices, vertices)[order])


class Forest(NamedTuple):
    outline: Outline
    levels: Indices  # by cell; they differ by at most 1 across a face, and are -1 for cells that have no standard shape
    middles: Middles
    n_points: int  # those beyond were added to split warped faces

    def closed(self, topology: Topology) -> Topology:
        """With every vertex in all the faces on whose edges it hangs, as a file must have it."""
        loops = topology.face_vertices
        while len(places := np.flatnonzero((found := self.middles.of_edges(edges_of(loops))) >= 0)):
            loops = inserted(loops, places, found[places], np.ones(len(places)))
        grown, faces = np.flatnonzero(loops.sizes > topology.face_vertices.sizes), topology.cell_faces
        cells = np.flatnonzero(count_in_rows(faces, marks(grown, loops.n_rows)[faces.values]))
        return with_polyhedra(topology._replace(face_vertices=loops), cells)
