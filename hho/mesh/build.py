"""The way from a RawMesh to a checked, oriented and conforming mesh with plane faces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Ragged
from ..errors import InputError, MeshError, warn
from ..runtime.memory import require_memory
from .curving.bulges import Bulges
from .curving.maps import CurveBuilder, Curving
from .curving.nodes import bulges_of_blocks
from .geometry import Geometry
from .groups import Groups, Key, listed_keys
from .intake import checked
from .node_sets import NodeSets
from .raw import RawGroup, RawMesh
from .raw_groups import edge_ends, edge_keys, side_groups_of
from .refining.forest import Forest
from .repair.boundary import Boundary
from .repair.cells import shells_of_blocks
from .repair.conformity import made_conforming, merged_shells
from .repair.joints import Joints
from .repair.validity import Connected, connected, refuse_tangled, without_null_faces
from .repair.warp import split_warped_faces
from .rows import NO_INDICES, count_in_rows, first_with_same_set, marks
from .shells import Shells
from .sides import outline_of
from .topology import Topology, shells_of

_BYTES_BY_CORNER = 300


class Marks(NamedTuple):
    """What is known by the numbers of points, which a derived mesh keeps."""

    edge_groups: Groups = Groups("edge group")  # of `edge_keys`
    point_groups: Groups = Groups("point group")
    keeps_bodies_apart: bool = False  # see `RawMesh.bodies`
    model: str | None = None  # see `RawMesh.model`
    remaining_edges: Groups = Groups("node set")  # see `NodeSets.remainder`
    remaining_points: Groups = Groups("node set")

    def with_edges(self, function: Callable[[Indices], Indices]) -> Marks:
        """With the keys of the edges mapped."""
        edges, remaining = self.edge_groups.mapped(function), self.remaining_edges.mapped(function)
        return self._replace(edge_groups=edges, remaining_edges=remaining)

    def merged(self, stand_ins: Indices) -> Marks:
        return self.with_edges(lambda keys: edge_keys(stand_ins[edge_ends(keys)]))._replace(
            point_groups=self.point_groups.mapped(stand_ins.__getitem__),
            remaining_points=self.remaining_points.mapped(stand_ins.__getitem__),
            keeps_bodies_apart=False,
        )

    def without_remainder(self, key: Key) -> Marks:
        """For a node set whose name another group takes."""
        edges, points = (own.with_group(key, NO_INDICES) for own in (self.remaining_edges, self.remaining_points))
        return self._replace(remaining_edges=edges, remaining_points=points)

    def select(self, on: Any, face_groups: Groups) -> tuple[list[Any], Indices, Indices]:
        """What `on` lists that means faces, and the vertices and `edge_keys` that it names beside them."""
        rest, vertices, edges = [], [NO_INDICES], [NO_INDICES]
        for key in listed_keys(on):
            own = [groups for groups in (self.remaining_edges, self.remaining_points) if groups.has(key)]
            first = next((g for g in (face_groups, self.edge_groups, self.point_groups) if g.has(key)), None)
            if first is face_groups or not (first or own):
                rest.append(key)
            elif first is self.edge_groups or (first and not own):
                own.append(first)
            for groups in own:
                is_of_edges = groups is self.edge_groups or groups is self.remaining_edges
                (edges if is_of_edges else vertices).append(groups.select(key))
        return rest, np.unique(np.concatenate(vertices)), np.unique(np.concatenate(edges))


class Parts(NamedTuple):
    """All that a Mesh is made of."""

    points: Floats
    topology: Topology
    geometry: Geometry
    coordinate_error: float
    regions: Groups
    face_groups: Groups
    curving: Curving | None = None
    """If there is one, the measures are those of the curved cells, and all else is of the straight ones."""
    marks: Marks = Marks()
    forest: Forest | None = None

    def facets(self) -> Parts:
        if self.curving is None:
            return self
        cells, faces = self.curving.flat_measures
        return self._replace(geometry=self.geometry._replace(cell_measures=cells, face_measures=faces), curving=None)

    def bent(self, bulges: Bulges | None, notes: list[str]) -> Parts:
        """Of straight parts."""
        if bulges is None:
            return self
        outline = self.forest.outline if self.forest else outline_of(self.points, self.topology)
        builder = CurveBuilder(self.points, self.topology, self.geometry, self.regions, bulges, outline)
        geometry, curving = builder.curved(notes)
        return self._replace(geometry=geometry, curving=curving)


def build(raw: RawMesh, *, generated: bool = False, keeps_nodes: bool = True, bulges: Bulges | None = None) -> Parts:
    """A `generated` mesh is known to be conforming, and to have exact coordinates however few their digits.

    Its cells are bent by their high-order nodes, or by the `bulges`.
    """
    prefix = f"{raw.source}: " if raw.source else ""
    notes: list[str] = []
    try:
        parts = _build(raw, generated, notes)
        if bulges is None and keeps_nodes:
            bulges = bulges_of_blocks(parts.points, raw.blocks, notes)
        parts = parts.bent(bulges, notes)
    except MeshError as error:
        raise MeshError(f"{prefix}{error}") from None
    for note in notes:
        warn(prefix + note)
    return parts


def merge(parts: Parts, tolerance: float | None) -> Parts:
    """The mesh with each set of coincident boundary vertices made one."""
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= tolerance < np.inf):
        raise InputError(f"tolerance must be a distance, 0 or more, not {tolerance!r}")
    shells, error = shells_of(parts.points, parts.topology), parts.coordinate_error
    boundary = Boundary(Connected(shells, parts.topology, parts.facets().geometry), error)
    shells = merged_shells(shells, stand_ins := boundary.stand_ins(tolerance))
    faces, n_faces = parts.topology.cell_faces.values, len(parts.topology.face_cells)
    side_groups = parts.face_groups.mapped(lambda members: np.flatnonzero(marks(members, n_faces)[faces]))
    notes: list[str] = []
    merged, _ = finish(shells, parts.regions, side_groups, error, notes)
    parts = merged._replace(marks=parts.marks.merged(stand_ins)).bent(
        parts.curving.bulges if parts.curving else None, notes
    )
    for note in notes:
        warn(note)
    return parts


def require_room(corners: float) -> None:
    """For a mesh whose cells have so many corners in all."""
    require_memory(_BYTES_BY_CORNER * corners, "building the mesh", "use a coarser one")


def _build(raw: RawMesh, generated: bool, notes: list[str]) -> Parts:
    require_room(sum(len(block.vertices.values) for block in raw.blocks))
    points, blocks, error = checked(raw)
    shells, stand_ins = shells_of_blocks(points, blocks, raw.cell_numbers)
    first = first_with_same_set(shells.vertices)
    is_first = first == np.arange(len(first))
    if not is_first.all():
        shells = shells.take(np.flatnonzero(is_first))
    cell_numbers = (np.cumsum(is_first) - 1)[first]
    regions = Groups.of("region", ((g.name, g.tag, cell_numbers[g.members]) for g in raw.groups if g.of == "cells"))
    sides = side_groups_of([g for g in raw.groups if g.of == "faces"], shells, stand_ins, notes)
    if inner := [g for g in raw.groups if g.of == "inner faces"]:
        sides = replace(sides, inner=side_groups_of(inner, shells, stand_ins, notes))
    joints = _joints_of(raw, shells, stand_ins)
    parts, origins = finish(
        shells, regions, sides, 0.0 if generated else error, notes, conforming=generated, joints=joints
    )
    parts, has_nodes = parts._replace(marks=_marks_of(raw, shells, stand_ins)), any(g.of == "nodes" for g in raw.groups)
    return _with_node_groups(parts, raw, shells.sides, origins, stand_ins) if has_nodes else parts


def _joints_of(raw: RawMesh, shells: Shells, stand_ins: Indices) -> Joints | None:
    def sides_of(surface: RawGroup) -> Indices:
        if isinstance(surface.members, Ragged):
            return next(iter(side_groups_of([surface], shells, stand_ins, []).parts.values()), NO_INDICES)
        is_in = marks(stand_ins[surface.members], len(shells.points))
        return np.flatnonzero(count_in_rows(shells.sides, is_in[shells.sides.values]) == shells.sides.sizes)

    ties = {name: (sides_of(first), sides_of(second)) for name, (first, second) in raw.ties.items()}
    return None if raw.bodies is None else Joints(raw.bodies, ties)


def finish(
    shells: Shells,
    regions: Groups,
    side_groups: Groups,
    error: float,
    notes: list[str],
    *,
    conforming: bool = False,
    joints: Joints | None = None,
    may_cross: bool = True,
) -> tuple[Parts, Indices]:
    """Check and repair shells. Also returns, for each entry of cell_faces, the side that it stems from.

    Without `may_cross`, no cell is searched for edges that cross: they are known to be parts of sound cells.
    """
    n_sides = shells.sides.n_rows
    mesh = connected(shells, error, may_cross)
    if trimmed := without_null_faces(mesh):
        mesh = connected(trimmed, error)
    if not conforming:
        mesh = made_conforming(mesh, error, notes, joints)
    try:
        mesh = _with_plane_faces(mesh, error, may_cross, diagonals=True)
    except MeshError:  # diagonals can tangle a much distorted cell that is sound with its faces split evenly
        mesh = _with_plane_faces(mesh, error, may_cross, diagonals=False)
    shells, topology, geometry = mesh
    faces = topology.cell_faces.values
    origins = np.arange(n_sides) if shells.origins is None else shells.origins
    if shells.origins is None:
        face_groups = side_groups.mapped(lambda sides: faces[sides])
    else:
        face_groups = side_groups.mapped(lambda sides: faces[marks(sides, n_sides)[origins]])
    return Parts(shells.points, topology, geometry, error, regions, face_groups), origins


def _with_plane_faces(mesh: Connected, error: float, may_cross: bool, *, diagonals: bool) -> Connected:
    if split := split_warped_faces(*mesh, error, diagonals=diagonals):
        mesh = connected(split, error, may_cross)
    if may_cross:
        refuse_tangled(mesh, error)
    return mesh


def _with_node_groups(parts: Parts, raw: RawMesh, sides: Ragged, origins: Indices, stand_ins: Indices) -> Parts:
    """Add the boundary faces whose nodes, before any split, all lie in a group of nodes, and what remains of it.

    The nodes of a face group may span more faces than it has, so a group of faces of the same name decides.
    """
    faces = parts.topology.cell_faces.values
    outer = np.flatnonzero(parts.topology.face_cells[faces, 1] < 0)
    taken = {part for label in parts.face_groups.parts for part in label if part is not None}
    nodes = Groups.of(
        "node group",
        ((g.name, g.tag, stand_ins[g.members]) for g in raw.groups if g.of == "nodes" and g.name not in taken),
    )
    entries = [(*label, members) for label, members in parts.face_groups.parts.items()]
    sets = NodeSets(parts.points, raw.blocks, stand_ins, sides, parts.topology.face_vertices, origins[outer])
    edges, points, inner = [], [], []
    for (name, tag), members in nodes.parts.items():
        label, covered = (name, None if tag in taken else tag), sets.whole_faces(members)
        keys, left = sets.remainder(members, covered)
        entries.append((*label, faces[outer[covered]]))
        edges.append((*label, keys))
        points.append((*label, left))
        if len(keys) or len(left):
            whole = faces[sets.whole_sides(members, covered, keys, left)[origins]]
            inner.append((*label, whole[parts.topology.face_cells[whole, 1] >= 0]))
    with_rest = parts.marks._replace(
        remaining_edges=Groups.of("node set", edges), remaining_points=Groups.of("node set", points)
    )
    face_groups = replace(Groups.of("face group", entries), inner=Groups.of("node set", inner))
    return parts._replace(face_groups=face_groups, marks=with_rest)


def _marks_of(raw: RawMesh, shells: Shells, stand_ins: Indices) -> Marks:
    is_vertex, edges, points = marks(shells.vertices.values, len(stand_ins)), [], []
    for group in raw.groups:
        if group.of in ("edges", "points", "nodes"):
            nodes = stand_ins[group.members.values if isinstance(group.members, Ragged) else group.members]
            if group.of == "edges":
                edges.append((group.name, group.tag, edge_keys(nodes.reshape(-1, 2))))
            else:
                points.append((group.name, group.tag, nodes[is_vertex[nodes]]))
    return Marks(Groups.of("edge group", edges), Groups.of("point group", points), raw.bodies is not None, raw.model)
