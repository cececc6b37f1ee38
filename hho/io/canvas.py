"""What pictures show of a mesh: small triangles that carry a field, and the outlines of cells."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices, Ragged
from ..mesh.base import MeshBase
from ..mesh.curving.reference import SHAPE_OF_LOOP, lagrange
from .fields import Field, sample
from .lattice import Lattice, checked_subdivisions, subdivide

_PARTS_WANTED = {1: 1000, 2: 20_000, 3: 12_000}  # enough to look smooth, few enough to draw at once
_MOST_PARTS_PER_EDGE = 32
_STEPS_ON_CURVES = 6


def _padded(polygons: Ragged) -> Indices:
    """The polygons as a table, the shorter ones repeating their last vertex."""
    columns = np.minimum(np.arange(polygons.sizes.max()), polygons.sizes[:, None] - 1)
    return polygons.values[polygons.offsets[:-1, None] + columns]


def outlines(mesh: MeshBase) -> Floats:
    """(n, corners, dim): of the cells in 2D, and of the boundary faces in 3D."""
    topology, curving, faces = mesh.core.topology, mesh.core.curving, mesh.boundary_faces
    loops = _padded(topology.cell_vertices if mesh.dim == 2 else topology.face_vertices.take(faces))
    if curving is None:
        return mesh.points[loops]
    steps = np.arange(_STEPS_ON_CURVES)[:, None] / _STEPS_ON_CURVES
    line, ends = lagrange("line", curving.bulges.order), np.stack([loops, np.roll(loops, -1, axis=1)], axis=2)
    curves = (line.values(steps) @ curving.bulges.nodes(line, ends.reshape(-1, 2), mesh.points)).reshape(
        len(loops), -1, mesh.dim
    )
    for maps in curving.faces if mesh.dim == 3 else ():  # the parts of a split side have edges of their own
        if len((rows := maps.rows_of(faces)).values):
            corners = lagrange(SHAPE_OF_LOOP[maps.corners.shape[1]], 1).nodes
            xi = (corners[:, None] + steps * (np.roll(corners, -1, axis=0) - corners)[:, None]).reshape(-1, 2)
            curves[rows.row_of_values()] = maps.places(
                rows.values, np.pad(xi, ((0, curves.shape[1] - len(xi)), (0, 0)))
            )
    return curves


def canvas(mesh: MeshBase, subdivisions: int | None, fineness: int = 1) -> Lattice:
    """Small segments or triangles that cover what is seen of the mesh, owned by its cells."""
    m = min(mesh.dim, 2)
    if mesh.dim == 3:
        pieces, entities, cells = mesh.core.face_pieces, mesh.boundary_faces, mesh.face_cells[:, 0]
    else:
        pieces, entities, cells = mesh.core.cell_pieces, np.arange(mesh.n_cells), np.arange(mesh.n_cells)
    if subdivisions is None:
        count = (np.diff(pieces.simplex_offsets) + m * np.diff(pieces.box_offsets))[entities].sum()
        count /= fineness
        # Cells are cut at least once, to show a curvature, unless they are as small as pixels.
        least = 2 if count < 2 * _PARTS_WANTED[mesh.dim] else 1
        subdivisions = int(np.clip((_PARTS_WANTED[mesh.dim] / count) ** (1 / m), least, _MOST_PARTS_PER_EDGE)) - 1
    parts, first = [], 0
    for points, point_owners, table, owners in subdivide(
        mesh, entities, checked_subdivisions(subdivisions), mesh.dim == 3
    ):
        if table.shape[1] == 4:
            table, owners = table[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), np.repeat(owners, 2)
        parts.append((points, cells[point_owners], first + table, cells[owners]))
        first += len(points)
    return Lattice(*map(np.concatenate, zip(*parts, strict=True)))


def shown_values(label: str, field: Field, cells: Indices, points: Floats) -> tuple[Floats, str]:
    """Those of a scalar, or else the norms; and their label."""
    values = sample(label, field, cells, points).reshape(len(points), -1)
    return (values[:, 0], label) if values.shape[1] == 1 else (np.linalg.norm(values, axis=1), f"|{label}|")
