"""Dealing the cells of a mesh to the ranks."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..runtime.libraries import pymetis
from ..runtime.mpi import MpiRanks
from .base import MeshBase

_LEAST_FOR_METIS = 8  # cells for each rank; with fewer it complains on the terminal


def _rank_of_cells(mesh: MeshBase, size: int) -> Array:
    from scipy.sparse import coo_array

    if mesh.n_cells < _LEAST_FOR_METIS * size:
        return (np.arange(mesh.n_cells) * size // mesh.n_cells).astype(np.int32)
    pairs = mesh.face_cells[mesh.face_cells[:, 1] >= 0]
    graph = coo_array((np.ones(pairs.size, np.int64), (pairs.ravel(), pairs[:, ::-1].ravel())), (mesh.n_cells,) * 2)
    graph, work = graph.tocsr(), mesh.core.topology.cell_faces.sizes**2
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    parts = pymetis.part_graph(size, adjacency, vweights=work, eweights=graph.data, recursive=False)[1]
    return np.array(parts, dtype=np.int32)


def own_part(mesh: MeshBase) -> MeshBase:
    """The cells of this rank, as a mesh that knows its place in the whole."""
    ranks = MpiRanks()
    with ranks.together("partition"):
        ranks.require_same("mesh", mesh.points, mesh.face_cells)
        rank_of = mesh.core.cached(
            "ranks", lambda: ranks.from_first(_rank_of_cells(mesh, ranks.size) if ranks.rank == 0 else np.empty(0))
        )
        return mesh.core.part(rank_of, MpiRanks(is_idle=not (rank_of == ranks.rank).any()))
