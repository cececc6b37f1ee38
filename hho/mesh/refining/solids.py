"""Refinement in 3D. A standard cell is halved along its edges; any other becomes cones over its faces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Indices, Mask, Ragged, offsets_of
from ...checks import format_point
from ...errors import MeshError, warn
from ..build import Parts, finish, require_room
from ..curving.bulges import Bulges, bulges_of
from ..curving.reference import lagrange
from ..geometry import depths
from ..groups import Groups
from ..pieces import loop_pieces
from ..raw import CORNERS
from ..raw_groups import edge_ends, edge_keys
from ..repair.cells import solid_shells
from ..repair.orientation import signed_volumes
from ..rows import (
    NO_INDICES,
    by_size,
    count_in_rows,
    edges_of,
    find_rows,
    first_with_same_set,
    grouped,
    joined,
    marks,
    reversed_where,
    scrambled,
    sorted_set,
)
from ..shapes import BOX_ORDER, FACES, KINDS, POLYHEDRON
from ..shells import Shells, concatenated, vertices_of_polyhedra
from ..sides import Outline, outline_of
from ..star import star_centres
from ..topology import outward
from ..vectors import lexicographic_ranks
from .forest import Forest, Middles
from .patterns import DIAGONALS, middles_of, pattern, to_element

_CLEAR = 0.02  # of a cell's thickness: how far the tip of its cones should lie behind each face


def forest_of(parts: Parts) -> Forest:
    if parts.forest is not None:
        return parts.forest
    topology = parts.topology
    kinds, (first, second) = topology.cell_kinds.copy(), topology.face_cells.T
    outline = outline_of(parts.points, topology)
    is_part = outline.sides.sizes != topology.face_vertices.sizes
    # A polyhedron knows the triangles of a warped side only, so the cell across must take them as its faces too.
    while (mixed := is_part & (second >= 0) & ((kinds[first] == POLYHEDRON) != (kinds[second] == POLYHEDRON))).any():
        kinds[topology.face_cells[mixed]] = POLYHEDRON
    rows = np.arange(len(first)) + len(first) * (kinds[first] == POLYHEDRON)
    outline = Outline(kinds, outline.corners, joined([outline.sides, topology.face_vertices]).take(rows))
    return Forest(outline, -(kinds == POLYHEDRON).astype(np.int64), Middles(), len(parts.points))


def balanced(face_cells: Indices, levels: Indices, chosen: Mask) -> Mask:
    """With the cells that must be split too, so that levels keep differing by at most 1 across a face."""
    pairs = face_cells[face_cells[:, 1] >= 0]
    pairs = pairs[levels[pairs[:, 0]] != levels[pairs[:, 1]]]
    fine, coarse = np.where(levels[pairs[:, :1]] > levels[pairs[:, 1:]], pairs, pairs[:, ::-1]).T
    chosen = chosen.copy()
    while len(more := coarse[chosen[fine] & ~chosen[coarse]]):
        chosen[more] = True
    return chosen


def _set_keys(table: Indices, members: Mask) -> np.ndarray:
    return scrambled(table) @ members.T.astype(np.uint64)


class _Splitter:
    """It collects the new cells, each with its parent."""

    def __init__(self, parts: Parts, forest: Forest) -> None:
        self._parts, self._outline, self.middles = parts, forest.outline, forest.middles
        self.points = parts.points[: forest.n_points]
        self.cells: list[tuple[str, Indices, Indices]] = []
        self.bulges = [parts.curving.bulges] if parts.curving else []

    def _places(self, shape: str, cells: Indices, table: Indices, within: Floats) -> Floats:
        """(cells, n, 3), of points (n, 3) among the reference corners."""
        xi = to_element(shape, within)
        places = lagrange(shape, 1).places(self.points[table], xi)
        if (curving := self._parts.curving) and (is_curved := curving.is_curved_cell[cells]).any():
            element = lagrange(shape, curving.bulges.order)
            nodes = curving.bulges.nodes(element, table[is_curved], self.points)
            places[is_curved] = element.places(nodes, xi)
        return places

    def _turned_tetrahedra(self, cells: Indices, table: Indices) -> Indices:
        """So that the shortest diagonal is cut, which keeps the shapes; but not if that leaves a child nearly flat."""
        (members, children), costs = pattern("tetra"), []
        within = middles_of("tetra", members)
        for order in DIAGONALS:
            places = self._places("tetra", cells, table[:, order], within)
            edges = places[:, children["tetra"][4:, 1:]] - places[:, children["tetra"][4:, :1]]
            volumes = np.einsum("nci,nci->nc", np.cross(edges[:, :, 0], edges[:, :, 1]), edges[:, :, 2])
            evenness = np.clip(2 * volumes.min(axis=1) / np.abs(volumes).mean(axis=1), 1e-9, 1.0)
            costs.append(np.linalg.norm(places[:, -1] - places[:, 4], axis=1) / evenness)
        best = (np.array(costs) <= (1 + 1e-9) * np.min(costs, axis=0)).argmax(axis=0)
        return np.take_along_axis(table, np.array(DIAGONALS)[best], axis=1)

    def halve(self, shape: str, cells: Indices) -> None:
        (members, children), table = pattern(shape), self._outline.corners.table(cells, CORNERS[shape])
        table = self._turned_tetrahedra(cells, table) if shape == "tetra" else table
        within, new = middles_of(shape, members), slice(table.shape[1], None)
        keys = _set_keys(table, members[new])
        missing = np.flatnonzero(self.middles.find(keys) < 0)
        added, first = np.unique(keys.ravel()[missing], return_index=True)
        order = np.argsort(first)
        self.middles = self.middles.with_more(added[order], len(self.points) + np.arange(len(added)))
        places = self._places(shape, cells, table, within[new]).reshape(-1, 3)
        self.points = np.vstack([self.points, places[missing[first[order]]]])
        vertices = np.hstack([table, self.middles.find(keys)])
        for kind, rows in children.items():
            self.cells.append((kind, vertices[:, rows].reshape(-1, rows.shape[1]), cells.repeat(len(rows))))
            if (curving := self._parts.curving) and (own := curving.is_curved_cell[cells]).any():
                child = lagrange(kind, curving.bulges.order)
                nodes = self._places(shape, cells[own], table[own], (child.weights @ within[rows]).reshape(-1, 3))
                corners, given = vertices[own][:, rows].reshape(-1, rows.shape[1]), np.ones(len(child.nodes), bool)
                self.bulges.append(bulges_of(child, corners, nodes.reshape(len(corners), -1, 3), given, child.order, 0))

    def _tips(self, cells: Indices) -> Floats:
        points, topology, geometry = self._parts[:3]
        sides, tips = topology.cell_faces.take(cells), geometry.cell_centres[cells]
        rows = sides.row_of_values()

        def nearer_than(share: float) -> Indices:
            heights = depths(points, topology, geometry, cells[rows], sides.values, tips[rows])
            return np.flatnonzero(count_in_rows(sides, heights < share * geometry.cell_thicknesses[cells[rows]]))

        if len(hard := nearer_than(_CLEAR)):
            tips[hard] = star_centres(points, topology, geometry, cells[hard], lexicographic_ranks(points))
        if len(hidden := cells[nearer_than(1e-7)]):
            raise MeshError(
                f"cell {hidden[0]} at {format_point(geometry.cell_centres[hidden[0]])} cannot be refined, "
                "as no point in it sees all its faces"
            )
        return tips

    def cone(self, cells: Indices, tiles: Tiles) -> None:
        loops, counts = tiles.of_cells(cells)
        rows = np.repeat(np.arange(len(cells)), counts)
        for own, table in by_size(loops):
            corners = np.column_stack([table[:, ::-1], len(self.points) + rows[own]])
            self.cells.append(("tetra" if table.shape[1] == 3 else "pyramid", corners, cells[rows[own]]))
        self.points = np.vstack([self.points, self._tips(cells)])


class Tiles:
    """The faces of the mesh; those of the polyhedra that are split, as triangles and convex quadrangles."""

    def __init__(self, parts: Parts, kinds: np.ndarray, cells: Indices) -> None:
        self._topology, loops = parts.topology, parts.topology.face_vertices
        faces = sorted_set(parts.topology.cell_faces.take(cells).values)
        is_fixed = (np.append(kinds, POLYHEDRON)[parts.topology.face_cells[faces]] != POLYHEDRON).any(axis=1)
        faces = faces[(loops.sizes[faces] > 3) & ~is_fixed]
        kept = np.delete(np.arange(loops.n_rows), faces)
        self.loops, self.faces = loops, np.arange(loops.n_rows)
        if len(faces):
            pieces = loop_pieces(parts.points, loops.take(faces), 2)
            tables = pieces.simplices, pieces.boxes[:, BOX_ORDER[:4]]
            owners = [faces.repeat(np.diff(offsets)) for offsets in (pieces.simplex_offsets, pieces.box_offsets)]
            turned = []
            for table, own in zip(tables, owners, strict=True):
                a, b, c = parts.points[table[:, :3].T]
                is_reversed = np.einsum("ni,ni->n", np.cross(b - a, c - a), parts.geometry.face_normals[own]) < 0
                turned.append(reversed_where(Ragged.from_table(table), is_reversed))
            self.loops, self.faces = joined([loops.take(kept), *turned]), np.concatenate([kept, *owners])
        self.of_face = grouped(self.faces, np.arange(len(self.faces)), loops.n_rows)

    def of_cells(self, cells: Indices) -> tuple[Ragged, Indices]:
        """Turned outward, with how many each cell has."""
        sides = self._topology.cell_faces.take(cells)
        tiles = self.of_face.take(sides.values)
        rows = sides.row_of_values()[tiles.row_of_values()]
        is_inward = outward(self._topology, cells[rows], self.faces[tiles.values]) < 0
        return reversed_where(self.loops.take(tiles.values), is_inward), np.bincount(rows, minlength=len(cells))


def _quartered(loops: Ragged, middles: Middles) -> tuple[Indices, Ragged]:
    """The loops whose middles all exist, and four children for each."""
    found, children = [NO_INDICES], []
    for rows, table in by_size(loops, np.flatnonzero(loops.sizes <= 4)):
        members, tables = pattern(shape := "triangle" if table.shape[1] == 3 else "quad")
        vertices = np.hstack([table, middles.find(_set_keys(table, members[table.shape[1] :]))])
        found.append(rows[is_whole := vertices.min(axis=1) >= 0])
        children.append(Ragged.from_table(vertices[is_whole][:, tables[shape]].reshape(-1, table.shape[1])))
    return np.concatenate(found), joined(children)


def _with_hanging_faces(shells: Shells, middles: Middles) -> Shells:
    first = first_with_same_set(shells.sides)
    lonely = np.flatnonzero(np.bincount(first)[first] == 1)
    loops = shells.sides.take(lonely)
    rows, children = _quartered(loops, middles)
    hangs = np.flatnonzero(find_rows(children.take(4 * np.arange(len(rows))), loops, len(shells.points)) >= 0)
    old, new = lonely[rows[hangs]], children.take((4 * hangs[:, None] + np.arange(4)).ravel())
    return replace(shells.with_sides_replaced(old, old.repeat(4), new), origins=None) if len(old) else shells


def _shells(
    points: Floats, cells: list[tuple[str, Indices, Indices]], tiles: Tiles, others: Indices
) -> tuple[Shells, Indices]:
    """Of standard cells and of the polyhedra that stay, in the order of their parents; and those."""
    parents = np.concatenate([*(own for _, _, own in cells), others])
    numbers = np.argsort(np.argsort(parents, kind="stable"))
    blocks, starts = [], offsets_of(np.array([len(own) for _, _, own in cells]))
    for start, (shape, table, _) in zip(starts, cells, strict=False):
        blocks.append(block := solid_shells(points, numbers[start : start + len(table)], shape, table))
        block.refuse(np.flatnonzero(signed_volumes(points, shape, table) <= 0), "of the refined mesh is inside out")
    loops, counts = tiles.of_cells(others)
    kinds, vertices = np.full(len(others), POLYHEDRON, np.uint8), vertices_of_polyhedra(loops, counts)
    blocks.append(Shells(points, kinds, numbers[starts[-1] :], vertices, offsets_of(counts), loops))
    return concatenated(blocks), np.sort(parents)


def _side_groups(parts: Parts, sides: Ragged, tiles: Tiles, middles: Middles, shells: Shells) -> Groups:
    """A new side lies in an old face if it is that face's side, a quarter of that, or one of its tiles."""
    faces = parts.face_groups.all_members()
    rows, quarters = _quartered(wholes := sides.take(faces), middles)
    own = tiles.of_face.take(polygons := faces[sides.sizes[faces] == parts.topology.face_vertices.sizes[faces]])
    origins = np.concatenate([faces, faces[rows].repeat(4), polygons[own.row_of_values()]])
    found = find_rows(joined([wholes, quarters, tiles.loops.take(own.values)]), shells.sides, len(shells.points))
    return parts.face_groups.mapped(lambda members: found[marks(members, sides.n_rows)[origins] & (found >= 0)])


def _split_edges(keys: Indices, middles: Middles, loops: Ragged) -> Indices:
    """An edge and its halves may both be edges of faces."""
    ends = edge_ends(keys)
    found = middles.of_edges(ends)
    halves = np.column_stack([ends[found >= 0].ravel(), found[found >= 0].repeat(2)])
    return np.intersect1d(np.append(keys, edge_keys(halves)), edge_keys(edges_of(loops)))


def refine_solids(parts: Parts, chosen: Mask) -> tuple[Parts, Indices]:
    forest = forest_of(parts)
    (kinds, corners, sides), chosen = forest.outline, balanced(parts.topology.face_cells, forest.levels, chosen)
    require_room(len(corners.values) + 7 * corners.sizes[chosen].sum())
    splitter = _Splitter(parts, forest)
    tiles = Tiles(parts, kinds, coned := np.flatnonzero(chosen & (kinds == POLYHEDRON)))
    for shape in FACES:
        if len(cells := np.flatnonzero(~chosen & (kinds == KINDS.index(shape)))):
            splitter.cells.append((shape, corners.table(cells, CORNERS[shape]), cells))
        if len(cells := np.flatnonzero(chosen & (kinds == KINDS.index(shape)))):
            splitter.halve(shape, cells)
    if len(coned):
        splitter.cone(coned, tiles)
    leaves, parents = _shells(splitter.points, splitter.cells, tiles, np.flatnonzero(~chosen & (kinds == POLYHEDRON)))
    shells, middles, notes = _with_hanging_faces(leaves, splitter.middles), splitter.middles, list[str]()
    regions = parts.regions.inherited(parents)
    groups = _side_groups(parts, sides, tiles, middles, shells)
    refined, origins = finish(shells, regions, groups, parts.coordinate_error, notes, conforming=True, may_cross=False)
    side_of = np.empty(len(refined.topology.face_cells), np.int64)
    side_of[refined.topology.cell_faces.values] = origins
    outline = Outline(leaves.kinds, leaves.vertices, shells.sides.take(side_of))
    loops = refined.topology.face_vertices
    refined = refined._replace(
        marks=parts.marks.with_edges(lambda keys: _split_edges(keys, middles, loops)),
        forest=Forest(outline, (forest.levels + chosen)[parents], middles, len(splitter.points)),
    ).bent(Bulges.joined(splitter.bulges) if splitter.bulges else None, notes)
    for note in notes:
        warn(note)
    return refined, parents
