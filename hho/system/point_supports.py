"""Values that are prescribed on vertices or edges. They hold the polynomials of all faces that meet there.

Each face gets rows R: its basis at the vertex, or at k + 1 points of the edge. Those combinations of its unknowns that
the conditions on whole faces leave free, and that R sees, become axes of their own and are held.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Mask, Ragged, ranges_from, summed_rows
from ..checks import format_point
from ..errors import InputError, warn
from ..mesh.base import MeshBase
from ..mesh.groups import listed_keys
from ..mesh.raw_groups import edge_ends, edge_keys
from ..mesh.rows import edges_of
from ..space.affine import affine_on_faces
from .conditions import describe
from .constraints import Constraints
from .rigid import Restraints, held_places


class Marked(NamedTuple):
    """What one condition holds."""

    condition: Any
    vertices: Indices
    edges: Indices
    components: Indices


class Places(NamedTuple):
    """Of the rows of `PointSupports`."""

    keys: Indices  # see `mark_keys`
    points: Floats  # on the flat faces
    components: Indices
    cells: Indices


def mark_keys(vertices: Indices, edges: Indices) -> Indices:
    """One number for each; those of vertices are negative."""
    return np.append(-1 - vertices, edges)


def _refuse_or_warn(mesh: MeshBase, marked: Marked, missed: Indices) -> None:
    """Of vertices and edges of a support at which no face can be held."""
    nodes, name = np.where(missed < 0, -1 - missed, edge_ends(missed)[:, 0]), describe(marked.condition)
    if len(corners := nodes[np.isin(nodes, mesh.core.topology.face_vertices.values)]):
        raise InputError(
            f"{name} finds no face to hold at {format_point(mesh.points[corners[0]])}: those there are periodic "
            "or rigid, or the edge is none of the mesh. A periodic problem needs no support against translation, and "
            "a Rigid group is held by its own displacement= and centre="
        )
    warn(
        f"{name} does not hold {len(nodes)} of its nodes, as at {format_point(mesh.points[nodes[0]])}: a node in the "
        "middle of an edge is held only together with both ends"
    )


def _meeting(
    mesh: MeshBase, supports: Sequence[Marked], is_tied: Mask, degree: int
) -> tuple[Indices, Indices, Indices, Floats]:
    """For each point that is held: its support, a face, the key of its vertex or edge, its place on the flat face."""
    loops, listed = mesh.core.topology.face_vertices, [mark_keys(own.vertices, own.edges) for own in supports]
    wanted, numbers = np.concatenate(listed), np.repeat(np.arange(len(listed)), [len(own) for own in listed])
    keys = mark_keys(loops.values, edge_keys(edges_of(loops)) if (wanted >= 0).any() else loops.values[:0])
    places = np.flatnonzero(np.isin(keys, wanted))
    faces = loops.row_of_values()[places % len(loops.values)]
    keys, faces = np.unique(np.column_stack([keys[places], faces])[~is_tied[faces]], axis=0).T
    starts = np.searchsorted(keys, wanted)
    found = ranges_from(starts, np.searchsorted(keys, wanted, "right") - starts)
    for number in np.unique(numbers[found.sizes == 0]):
        _refuse_or_warn(mesh, supports[number], wanted[(found.sizes == 0) & (numbers == number)])
    numbers, faces, keys = numbers[found.row_of_values()], faces[found.values], keys[found.values]
    on_edges, shares = keys >= 0, (1 + np.polynomial.legendre.leggauss(degree + 1)[0][:, None]) / 2
    first, last = mesh.points[edge_ends(keys[on_edges]).T[:, :, None]]
    points = np.vstack([mesh.points[-1 - keys[~on_edges]], (first + shares * (last - first)).reshape(-1, mesh.dim)])
    rows = np.append(np.flatnonzero(~on_edges), np.repeat(np.flatnonzero(on_edges), degree + 1))
    return numbers[rows], faces[rows], keys[rows], points


class PointSupports:
    """On this rank's `faces`. A row is one component at one point of one face."""

    def __init__(self, by_face: Constraints, supports: Sequence[Marked], is_tied: Mask) -> None:
        self._domain = domain = by_face.domain
        share, self._conditions = domain.share, [marked.condition for marked in supports]
        if domain.cut is not None:
            raise InputError(f"{describe(self._conditions[0])} holds points or edges, which a cut mesh does not have")
        numbers, every, keys, points = _meeting(share.whole, supports, is_tied, domain.degree)
        own = np.flatnonzero(np.isin(every, share.faces))
        own, axes = own[np.argsort(numbers[own], kind="stable")], [marked.components for marked in supports]
        held = Ragged.from_sizes(np.array([len(row) for row in axes]), np.concatenate(axes)).take(numbers[own])
        chosen, self._axis = own[held.row_of_values()], held.values
        self._support, self._slot = numbers[chosen], np.arange(len(chosen)) - held.offsets[held.row_of_values()]
        faces, self._keys, flat = share.own_faces(every[chosen]), keys[chosen], points[chosen]
        self.faces, self._face = np.unique(faces, return_inverse=True)
        basis, self._flat = domain.face_basis(faces, flat), flat
        # On a curved face, linear data then agree with those of its neighbours.
        self.points = np.einsum("nar,nr->na", affine_on_faces(domain, faces, flat)[:, 1:], basis) + flat
        self._roots, size = np.sqrt(domain.mesh.face_measures[faces]), by_face.components * domain.face_size
        rows = np.zeros((len(faces), by_face.components, domain.face_size))
        rows[np.arange(len(faces)), self._axis] = basis * self._roots[:, None]
        self._rows = rows.reshape(len(faces), size)
        self._find_axes(by_face, np.unique(every))

    def _by_face(self, values: Floats) -> Floats:
        return summed_rows(self._face, values, len(self.faces))

    def _find_axes(self, by_face: Constraints, every: Indices) -> None:
        free, share = by_face.free_projectors(self.faces, wide=True), self._domain.share
        seen = free @ self._by_face(self._rows[:, :, None] * self._rows[:, None]) @ free
        sizes, vectors = np.linalg.eigh(seen)
        self._inverses = vectors * (1 / np.where(sizes > 1e-9, sizes, np.inf))[:, None] @ vectors.swapaxes(1, 2)
        freedoms, axes = np.linalg.eigh(free - self._inverses @ seen)
        self.counts = np.count_nonzero(freedoms < 0.5, axis=1)
        """For each face, so many of its first `axes` are held."""
        places, owns = np.searchsorted(every, share.faces[self.faces]), share.owns[self.faces]
        self.axes = self._domain.ranks.assemble(places[owns], axes[owns].swapaxes(1, 2), len(every))[places]

    def places(self) -> Places:
        cells = self._domain.mesh.face_cells[self.faces[self._face], 0]
        return Places(self._keys, self._flat, self._axis, cells)

    def name(self, row: int) -> str:
        return f"{describe(self._conditions[self._support[row]])} at {format_point(self._flat[row])}"

    def rows_of(self, number: int) -> tuple[Indices, Indices, Indices]:
        """Of one support: its rows, their cells, and the place of each one's component among the support's."""
        rows = np.arange(*np.searchsorted(self._support, [number, number + 1]))
        return rows, self._domain.mesh.face_cells[self.faces[self._face[rows]], 0], self._slot[rows]

    def _misfits(self, values: Floats, wanted: Floats) -> Floats:
        return wanted * self._roots - np.einsum("ni,ni->n", self._rows, values[self.faces[self._face], 0])

    def prescribe(self, values: Floats, wanted: Floats, must_agree: bool) -> None:
        """Add to the prescribed face values (n_faces, 1, c nf) what gives the rows the wanted ones."""
        pulls = self._by_face(self._rows * self._misfits(values, wanted)[:, None])
        values[self.faces] += pulls[:, None] @ self._inverses
        left, size = np.abs(self._misfits(values, wanted)) / self._roots, np.abs(wanted).max(initial=0.0)
        if must_agree and (left > 1e-7 * size + 1e-9 * np.abs(values[self.faces]).max(initial=0) / self._roots).any():
            raise InputError(
                f"{describe(self._conditions[self._support[left.argmax()]])} conflicts with another condition at "
                f"{format_point(self._flat[left.argmax()])}"
            )

    @cached_property
    def _named(self) -> dict[Any, list[int]]:
        """The supports that name each group."""
        found: dict[Any, list[int]] = {}
        for number, condition in enumerate(self._conditions):
            for key in listed_keys(condition.on):
                found.setdefault(None if callable(key) else key, []).append(number)
        return found

    def rows_at(self, keys: Indices, name: Any) -> Indices:
        """Those on the vertices and edges of a group: of the supports that have its name, if some do."""
        rows = np.flatnonzero(np.isin(self._keys, keys))
        return rows[np.isin(self._support[rows], self._named[name])] if len(keys) and name in self._named else rows

    def forces(self, residuals: Floats) -> tuple[Indices, Floats]:
        """For each row, its face and its part (c nf) of the forces (faces, c nf) that the supports balance."""
        multipliers = np.einsum("ni,ni->n", self._rows, (residuals[:, None] @ self._inverses)[self._face, 0])
        return self.faces[self._face], self._rows * multipliers[:, None]

    def restraints(self) -> Restraints:
        mesh = self._domain.mesh
        return held_places(mesh.face_cells[self.faces[self._face], 0], self.points, np.eye(mesh.dim)[self._axis])
