"""A mesh in words."""

from __future__ import annotations

import numpy as np

from ..checks import format_point
from .base import MeshBase, cell_counts

_MEASURES = ("count", "length", "area", "volume")


def describe(mesh: MeshBase) -> str:
    """Several lines on the cells, the measure and the groups."""
    parts, dim = mesh.core.parts, mesh.dim
    lower, upper = mesh.core.bounds
    lines = [
        f"dimension     {dim}",
        f"cells         {mesh.n_cells} ({cell_counts(parts)})",
        f"faces         {mesh.n_faces} ({len(mesh.boundary_faces)} on the boundary)",
        f"measure       {mesh.cell_measures.sum():.12g} ({_MEASURES[dim]})",
        f"bounding box  {format_point(lower)} to {format_point(upper)}",
        "regions" if mesh.regions else "regions       none",
    ]
    for key, cells in mesh.regions.items():
        size = f"{_MEASURES[dim]} {mesh.cell_measures[cells].sum():.6g}"
        lines.append(f"  {parts.regions.label(key)}: {len(cells)} cells, {size}")
    lines.append("face groups" if mesh.face_groups else "face groups   none")
    for key, faces in mesh.face_groups.items():
        inner = np.count_nonzero(mesh.face_cells[faces, 1] >= 0)
        size = f", {_MEASURES[dim - 1]} {mesh.face_measures[faces].sum():.6g}" if dim > 1 else ""
        where = f" ({inner} interior)" if inner else ""
        lines.append(f"  {parts.face_groups.label(key)}: {len(faces)} faces{where}{size}")
    for groups, noun in ((parts.marks.edge_groups, "edges"), (parts.marks.point_groups, "points")):
        lines += [f"{groups.noun}s"] * bool(groups.parts)
        lines += [f"  {groups.label(key)}: {len(members)} {noun}" for key, members in groups.as_dict().items()]
    return "\n".join(lines)
