"""Matching the faces of two periodic sides, and the cell that such pairs of sides enclose."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..arrays import Floats, Indices
from ..checks import format_point
from ..errors import InputError
from ..kernels.frames import ANCHOR, CENTRE
from ..mesh.base import MeshBase
from ..space.discretization import Discretization
from ..space.quadrature import Quadrature, Samples
from .conditions import Periodic, describe

_SAME = 1e-5  # over the diameter of a cell


def _partners(mesh: MeshBase, first: Indices, second: Indices, shift: Floats) -> tuple[Indices, Indices]:
    """For each of the second faces its place among the first, or -1; and the pairs (n, 2) of vertices that match."""
    from scipy.spatial import KDTree

    loops, slack = mesh.core.topology.face_vertices, _SAME * mesh.cell_diameters[mesh.face_cells[second, 0]]
    slack = slack + 4 * mesh.core.parts.coordinate_error
    gaps, places = KDTree(mesh.face_centres[first]).query(mesh.face_centres[second] - shift)
    areas = mesh.face_measures[second]
    fits = (gaps <= slack) & (np.abs(mesh.face_measures[first[places]] - areas) <= 100 * _SAME * areas)
    vertices, corners = np.unique(loops.take(first).values), loops.take(second)
    gaps, nearest = KDTree(mesh.points[vertices]).query(mesh.points[corners.values] - shift)
    fits[corners.row_of_values()[gaps > slack[corners.row_of_values()]]] = False
    return np.where(fits, places, -1), np.column_stack([vertices[nearest], corners.values])


def _matched(mesh: MeshBase, condition: Periodic) -> tuple[Indices, Indices, Floats, Indices]:
    """The faces of the whole mesh in pairs, the shift from the first to the second, and the pairs of vertices."""
    first, second = map(mesh.core.select_faces, condition.on)
    name = describe(condition)
    if len(both := np.intersect1d(first, second)):
        raise InputError(f"the two sides of {name} share {mesh.core.share.name_face(both[0])}")
    sides = [(mesh.face_centres[faces], mesh.face_measures[faces]) for faces in (first, second)]
    corners = [mesh.points[mesh.core.topology.face_vertices.take(faces).values] for faces in (first, second)]
    shifts = [np.diff([np.average(centres, 0, areas) for centres, areas in sides], axis=0)[0]]
    shifts += [end(corners[1], axis=0) - end(corners[0], axis=0) for end in (np.min, np.max)]
    trials = [(shift, *_partners(mesh, first, second, shift)) for shift in shifts]
    shift, places, vertices = max(trials, key=lambda trial: np.count_nonzero(trial[1] >= 0))
    alone = (second[places < 0], -shift), (np.setdiff1d(first, first[places[places >= 0]]), shift)
    for faces, move in alone:
        if len(faces):
            raise InputError(
                f"{name} needs matching faces, but {mesh.core.share.name_face(faces[0])} has no partner at "
                f"{format_point(mesh.face_centres[faces[0]] + move)}; {sum(len(own) for own, _ in alone)} of "
                f"{len(first) + len(second)} faces have none. Mesh the two sides alike, as Gmsh's Periodic does"
            )
    if len(first) != len(second):
        raise InputError(f"{name} needs matching faces, but several lie at one place: join them with Mesh.merged")
    return first[places], second, shift, vertices


class Pairing:
    """Of one periodic condition. `first` and `second` are this rank's faces, and `partners` those of the second."""

    def __init__(self, domain: Discretization, condition: Periodic) -> None:
        self._domain, share = domain, domain.share
        self._firsts, seconds, self.shift, self.vertices = _matched(share.whole, condition)
        if domain.is_revolved and abs(self.shift[0]) > _SAME * np.linalg.norm(self.shift):
            raise InputError(f"an axisymmetric body repeats only along its axis, but {describe(condition)} does not")
        self.cells = share.whole.face_cells[np.column_stack([self._firsts, seconds]), 0]
        """Of the whole mesh, in pairs."""
        self.first, self.second = share.own_faces(np.sort(self._firsts)), share.own_faces(seconds)
        self.partners = self._firsts[np.searchsorted(seconds, share.faces[self.second])]

    def axes(self) -> Floats:
        """(second, nf, nf): by rows, the basis of each face's partner in its own."""
        domain, every, nf = self._domain, np.sort(self._firsts), self._domain.face_size
        rows, wanted = (np.searchsorted(every, faces) for faces in (domain.share.faces[self.first], self.partners))
        to_basis = domain.face_bases.from_monomials(self.first, np.tile(np.eye(nf), (len(self.first), 1, 1)))
        to_basis, frames = (
            domain.ranks.assemble(rows, own, len(every))[wanted] for own in (to_basis, domain.faces.frames[self.first])
        )
        theirs = Quadrature(domain.faces.pieces, frames)

        def monomials(at: Samples) -> Floats:
            own = domain.faces.frames[faces := at.cells()]
            along = np.einsum("an,nab->nb", at.xi.reshape(theirs.m, -1), own[:, -theirs.m :])
            flat = (own[:, ANCHOR] - self.shift) + (own[:, CENTRE] + along)
            return theirs.monomial_values(np.searchsorted(self.second, faces), flat, domain.degree).T

        return to_basis.swapaxes(1, 2) @ domain.project_on_faces(self.second, monomials, nf, 2 * domain.degree)


def cell_volume(domain: Discretization, pairings: Sequence[Pairing], conditions: Sequence[Any]) -> float:
    """Of the periodic cell, with its pores. It refuses a problem that is no such cell."""
    d, shifts = domain.mesh.dim, [pairing.shift for pairing in pairings]
    if others := [condition for condition in conditions if not isinstance(condition, Periodic)]:
        raise InputError(f"effective properties need Periodic conditions alone, not {describe(others[0])}")
    volumes = [(abs(np.linalg.det(some)), np.linalg.norm(some, axis=1).prod()) for some in combinations(shifts, d)]
    if not (proper := [volume for volume, bound in volumes if volume > 1e-6 * bound]):
        raise InputError(f"effective properties need Periodic conditions in {d} independent directions")
    return float(min(proper))
