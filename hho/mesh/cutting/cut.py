"""The mesh that a level set leaves: whole cells, and cut cells that are joined to a neighbour if they are small."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Mask, Ragged, offsets_of, ranges
from ...checks import format_point
from ...errors import InputError, MeshError, warn
from ..build import Parts
from ..pieces import Pieces
from ..rows import marks
from ..topology import Topology, outward
from .level_set import LevelSet
from .rules import Cloud, cut_rules

LOWEST_ORDER = 6
_SMALL_CELL = {2: 0.3, 3: 0.2}  # as shares of the uncut measure
_NO_FACE = 1e-11
_LARGEST_DEFECT = 1e-5


class Clouds(NamedTuple):
    """Rules on the cut cells, on the cut faces, and on the curved side of each cut cell; sorted by owner."""

    cells: Cloud
    faces: Cloud
    curved: Cloud


def _near_zeros(level_set: LevelSet, parts: Parts) -> tuple[Mask, Mask]:
    """The cells that the boundary may cross, and of the others those that are inside."""
    corners, at_centres = parts.topology.cell_vertices, level_set(parts.geometry.cell_centres)
    used, at_points = marks(corners.values, len(parts.points)), np.zeros(len(parts.points))
    at_points[used] = level_set(parts.points[used])
    values = at_points[corners.values]
    low, high = (pick(pick.reduceat(values, corners.offsets[:-1]), at_centres) for pick in (np.minimum, np.maximum))
    return np.maximum(low, -high) <= 0.5 * (high - low), at_centres < 0


def _measures(cloud: Cloud, near: Mask, whole: Floats, is_inside: Mask) -> Floats:
    return np.where(near, np.bincount(cloud.owners, cloud.weights, len(whole)), whole * is_inside)


def _agglomerate(parts: Parts, measures: Floats, openings: Floats) -> Indices:
    """For each cell, the large cell that it joins, or -1 if it is outside. It looks within its own regions first."""
    roots = np.where(
        measures >= _SMALL_CELL[parts.points.shape[1]] * parts.geometry.cell_measures, np.arange(len(measures)), -1
    )
    is_small, face_cells = (roots < 0) & (measures > 0), parts.topology.face_cells
    faces = np.flatnonzero(is_small[face_cells].any(axis=1) & (face_cells[:, 1] >= 0) & (openings > 0))
    faces = np.repeat(faces[np.argsort(openings[faces], kind="stable")], 2)  # the widest comes last, and wins
    cells, others = (face_cells[faces, (np.arange(len(faces)) + side) % 2] for side in (0, 1))
    alike = np.ones(len(faces), dtype=bool)
    for members in parts.regions.parts.values():
        alike &= np.isin(cells, members) == np.isin(others, members)
    for allowed in (alike, True, True):
        while (joins := allowed & is_small[cells] & (roots[cells] < 0) & (roots[others] >= 0)).any():
            # The others may soon have a wider way.
            wide = joins & (openings[faces] > 0.1 * openings[faces][joins].max())
            roots[cells[wide]] = roots[others[wide]]
    if len(lost := np.flatnonzero(is_small & (roots < 0) & (measures > 1e-13 * parts.geometry.cell_measures))):
        raise _too_fine(parts, lost[0], "a part of the domain fills no cell well")
    return roots


def _too_fine(parts: Parts, cell: int, cause: str) -> MeshError:
    place = format_point(parts.geometry.cell_centres[cell])
    return MeshError(f"the level set has a feature too fine for the mesh near {place}, where {cause}: refine the mesh")


def _without(pieces: Pieces, sources: Indices, is_dropped: Mask) -> Pieces:
    """The pieces of the entities `sources`, with none for those that are dropped."""
    kept, tables = sources[~is_dropped], []
    for offsets in (pieces.simplex_offsets, pieces.box_offsets):
        tables.append(
            (ranges(offsets, kept).values, offsets_of((offsets[sources + 1] - offsets[sources]) * ~is_dropped))
        )
    (simplices, simplex_offsets), (boxes, box_offsets) = tables
    return Pieces(
        pieces.points,
        pieces.simplices.take(simplices, axis=0),
        pieces.simplex_signs[simplices],
        simplex_offsets,
        pieces.boxes.take(boxes, axis=0),
        box_offsets,
    )


def _renumbered(numbers: Indices, kept: Indices, count: int) -> Indices:
    """The place of each number in `kept`, or -1."""
    places = np.full(count + 1, -1)
    places[kept] = np.arange(len(kept))
    return places[numbers]


class Cut:
    """How a cut mesh lies in its background.

    Its faces are plane ones, or parts of them, and then one curved face for each cell that the boundary crosses.
    Those are in no cell's list of faces. Entities that `is_cut` have quadrature clouds in place of pieces.
    """

    def __init__(
        self, parts: Parts, cell_pieces: Pieces, face_pieces: Pieces, function: Callable[[Floats], Any]
    ) -> None:
        topology, geometry, d = parts.topology, parts.geometry, parts.points.shape[1]
        if d == 1:
            raise InputError("only 2D and 3D meshes can be cut")
        self.background, self.background_pieces = parts, (cell_pieces, face_pieces)
        self.level_set = LevelSet(function, parts.points, float(geometry.cell_thicknesses.min()))
        near, is_inside = _near_zeros(self.level_set, parts)
        first, second = topology.face_cells.T
        near_faces = near[first] & (near[second] | (second < 0))
        if (cell_pieces.simplex_signs[ranges(cell_pieces.simplex_offsets, np.flatnonzero(near)).values] < 0).any():
            raise MeshError("a cell that the level set cuts is not star-shaped: split it")
        clouds = self._background_clouds(np.flatnonzero(near), np.flatnonzero(near_faces), LOWEST_ORDER)
        self.crossed = np.bincount(clouds.curved.owners, minlength=len(near)) > 0
        measures = _measures(clouds.cells, near, geometry.cell_measures, is_inside)
        openings = _measures(
            clouds.faces, near_faces, geometry.face_measures, np.where(near[first], is_inside[second], is_inside[first])
        )
        if not measures.any():
            raise MeshError("the domain is empty: the level set is negative nowhere in the mesh")
        self._require_resolved(clouds.curved)
        roots = _agglomerate(parts, measures, openings)

        sources = np.flatnonzero(roots == np.arange(len(roots)))
        self.cell_of = np.where(roots >= 0, np.cumsum(roots == np.arange(len(roots)))[roots] - 1, -1)
        sides = np.append(self.cell_of, -1)[topology.face_cells]
        is_face = (openings > _NO_FACE * geometry.face_measures) & (sides[:, 0] >= 0) & (sides[:, 0] != sides[:, 1])
        plane = np.flatnonzero(is_face & ((sides[:, 1] >= 0) | (second < 0)))
        self.face_of = _renumbered(np.arange(len(first)), plane, len(first))
        self.cells = np.unique(self.cell_of[self.crossed & (roots >= 0)])
        """The cut cells; cell cells[i] has the curved face n_plane + i."""
        self.n_plane = len(plane)
        self.is_cut = marks(self.cells, len(sources))
        self.is_cut_face = np.append(
            openings[plane] < (1 - _NO_FACE) * geometry.face_measures[plane], np.ones(len(self.cells), dtype=bool)
        )
        self.members = (
            np.flatnonzero(np.append(self.is_cut, False)[self.cell_of]),
            plane[self.is_cut_face[: len(plane)]],
        )
        self._clouds: dict[int, Clouds] = {}
        face_sources = np.append(plane, topology.cell_faces.values[topology.cell_faces.offsets[sources[self.cells]]])
        self.pieces = _without(cell_pieces, sources, self.is_cut), _without(face_pieces, face_sources, self.is_cut_face)
        self.parts = self._make_parts(
            sources,
            face_sources,
            np.vstack([sides[plane], np.column_stack([self.cells, np.full_like(self.cells, -1)])]),
        )
        self._warn_unless_closed()

    def _warn_unless_closed(self) -> None:
        """The normal integrates to 0 around a cell, which tests the rules on its plane and curved sides together."""
        geometry, (offsets, faces) = self.parts.geometry, self.parts.topology.cell_faces
        curved, own = self.clouds(LOWEST_ORDER).curved, ranges(offsets, self.cells)
        if not len(self.cells):
            return
        totals, rows, faces = curved.sums(curved.normals, len(self.cells)), own.row_of_values(), faces[own.values]
        signs = outward(self.parts.topology, self.cells[rows], faces)
        np.add.at(totals, rows, (signs * geometry.face_measures[faces])[:, None] * geometry.face_normals[faces])
        defects = np.linalg.norm(totals, axis=1) / geometry.cell_diameters[self.cells] ** (totals.shape[1] - 1)
        if defects.max() > _LARGEST_DEFECT:
            place = format_point(geometry.cell_centres[self.cells[defects.argmax()]])
            warn(
                f"the level set has a corner or a sharp bend near {place}, where integrals are right to about "
                f"{defects.max():.0e} only: smooth it, or refine the mesh"
            )

    def _background_clouds(self, cells: Indices, faces: Indices, order: int) -> Clouds:
        inside, curved = cut_rules(self.level_set, self.background_pieces[0], cells, order)
        return Clouds(inside, cut_rules(self.level_set, self.background_pieces[1], faces, order)[0], curved)

    def _require_resolved(self, curved: Cloud) -> None:
        count, d = len(self.crossed), curved.points.shape[1]
        areas = np.bincount(curved.owners, curved.weights, count)
        turns = np.linalg.norm(curved.sums(curved.normals, count), axis=1) < 0.5 * areas
        if (turns := turns & (areas > 1e-5 * self.background.geometry.cell_diameters ** (d - 1))).any():
            raise _too_fine(self.background, int(turns.argmax()), "the boundary turns back within one cell")

    def clouds(self, order: int) -> Clouds:
        """With `order` Gauss points along each direction. Curved faces are numbered from 0 here."""
        if order not in self._clouds:
            cells, faces, curved = self._background_clouds(*self.members, order)
            owners = (
                self.cell_of[cells.owners],
                self.face_of[faces.owners],
                np.searchsorted(self.cells, self.cell_of[curved.owners]),
            )
            self._clouds[order] = Clouds(
                *(
                    cloud._replace(owners=own).where(np.argsort(own, kind="stable"))
                    for cloud, own in zip((cells, faces, curved), owners, strict=True)
                )
            )
        return self._clouds[order]

    def _make_parts(self, sources: Indices, face_sources: Indices, face_cells: Indices) -> Parts:
        old, clouds, n_plane = self.background, self.clouds(LOWEST_ORDER), self.n_plane
        geometry = old.geometry.take(sources, face_sources)
        curved = clouds.curved._replace(owners=clouds.curved.owners + n_plane)
        for cloud, measures, centres in (
            (clouds.cells, geometry.cell_measures, geometry.cell_centres),
            (clouds.faces, geometry.face_measures, geometry.face_centres),
            (curved, geometry.face_measures, geometry.face_centres),
        ):
            own, rows = np.unique(cloud.owners, return_inverse=True)
            measures[own] = np.bincount(rows, cloud.weights)
            centres[own] = (
                cloud._replace(owners=rows).sums(cloud.points, max(len(own), 1))[: len(own)] / measures[own, None]
            )
        if len(self.cells):
            normals = clouds.curved.sums(curved.normals, len(self.cells))
            geometry.face_normals[n_plane:] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        owners = face_cells[:n_plane].ravel()
        order = np.argsort(owners, kind="stable")[np.count_nonzero(owners < 0) :]
        counts = np.bincount(owners[order], minlength=len(sources))
        if not counts.all():
            raise _too_fine(old, sources[counts.argmin()], "a part of the domain lies within one cell and its scraps")
        topology = Topology(
            old.topology.cell_kinds[sources],
            old.topology.cell_vertices.take(sources),
            Ragged.from_sizes(counts, order // 2),
            old.topology.face_vertices.take(face_sources),
            face_cells,
        )
        regions = old.regions.mapped(lambda cells: self.cell_of[cells[sources[self.cell_of[cells]] == cells]])
        groups = old.face_groups.mapped(lambda faces: self.face_of[faces][self.face_of[faces] >= 0])
        if len(self.cells):
            groups = groups.with_group("cut", n_plane + np.arange(len(self.cells)))
        return Parts(old.points, topology, geometry, old.coordinate_error, regions, groups)

    def restricted(self, cells: Indices, faces: Indices, parts: Parts) -> Cut:
        """For the mesh `parts` of the given cells and faces, which are sorted."""
        other = copy.copy(self)
        other.parts, other._clouds = parts, {}
        other.cell_of = _renumbered(self.cell_of, cells, len(self.is_cut))
        other.face_of = _renumbered(self.face_of, faces, len(self.is_cut_face))
        other.is_cut, other.is_cut_face = self.is_cut[cells], self.is_cut_face[faces]
        other.cells, other.n_plane = np.flatnonzero(other.is_cut), int(np.searchsorted(faces, self.n_plane))
        in_cells, in_faces = self.members
        other.members = in_cells[other.cell_of[in_cells] >= 0], in_faces[other.face_of[in_faces] >= 0]
        other.pieces = _without(self.pieces[0], cells, other.is_cut), _without(self.pieces[1], faces, other.is_cut_face)
        return other

    def middles(self, centres: Floats, are_faces: bool) -> Floats:
        """The centroids of the cells or faces; for one that is cut, the point of its rule that is nearest to that."""
        points, (cells, faces, curved) = centres.copy(), self.clouds(LOWEST_ORDER)
        for cloud in (faces, curved._replace(owners=curved.owners + self.n_plane)) if are_faces else (cells,):
            order = np.lexsort((np.linalg.norm(cloud.points - centres[cloud.owners], axis=1), cloud.owners))
            owners, first = np.unique(cloud.owners[order], return_index=True)
            points[owners] = cloud.points[order[first]]
        return points

    def are_outside(self, points: Floats, background_cells: Indices) -> Mask:
        slack = 1e-6 * self.level_set.slope * self.background.geometry.cell_diameters[background_cells]
        return (self.cell_of[background_cells] < 0) | (self.level_set(points) > slack)

    def cells_at(self, points: Floats, background_cells: Indices) -> Indices:
        if (outside := self.are_outside(points, background_cells)).any():
            raise InputError(
                f"point {outside.argmax()}, {format_point(points[outside.argmax()])}, is outside the cut mesh"
            )
        return self.cell_of[background_cells]
