"""A mesh as a file or a user states it, before any checking: what readers make and `Mesh` is built from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from ..arrays import Array, Indices, Ragged

CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}


@dataclass
class CellBlock:
    """Cells of one kind: a key of CORNERS (in meshio's vertex order), "polygon" or "polyhedron".

    `vertices` has one row for each cell. For polyhedra it has one row for each face of each cell,
    in any direction, and `face_counts` says how many consecutive rows each cell takes.
    """

    kind: str
    vertices: Ragged
    face_counts: Indices | None = None
    nodes: Indices | None = None
    """All nodes of high-order cells, corners first; of polygons, the two ends and the middle of each edge."""
    is_bezier: bool = False
    """Whether the extra nodes are control points, which lie off the cell."""

    @property
    def n_cells(self) -> int:
        return self.vertices.n_rows if self.face_counts is None else len(self.face_counts)


@dataclass
class RawGroup:
    """A group with a name, a tag or both.

    The members of "cells" are cell numbers, counted through the blocks; those of "faces", "edges" and "points" are one
    row of vertices for each; those of "nodes" are points, which `NodeSets` turns into faces, edges and points.
    A derived mesh hands on `Groups.inner` as "inner faces".
    """

    of: Literal["cells", "faces", "edges", "points", "nodes", "inner faces"]
    members: Indices | Ragged
    name: str | None = None
    tag: int | None = None


@dataclass
class RawMesh:
    """Points, the cells of the top dimension and groups; `source` names the file in messages."""

    points: Array
    blocks: list[CellBlock]
    groups: list[RawGroup] = field(default_factory=list)
    source: str | None = None
    cell_numbers: Indices | None = None
    """Of the cells of the blocks, if they are not counted through them."""
    bodies: Indices | None = None
    """A number for each cell, if cells are not to be joined where they touch, but for hanging nodes within a body."""
    ties: dict[str, tuple[RawGroup, RawGroup]] = field(default_factory=dict)
    """Pairs of surfaces, of faces or of nodes, that are joined all the same. The keys name them in messages."""
    model: str | None = None
    """Either "plane-stress" or "axisymmetric", if the file's elements are of such a kind."""
