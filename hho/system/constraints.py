"""Which unknowns of the faces are prescribed, and the numbering of the others."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats, Indices, Mask, Ragged, frozen, offsets_of
from ..kernels.geometry import Incidence
from ..kernels.rotation import Rotations
from ..mesh.rows import NO_INDICES, marks
from ..runtime.ranks import Entities
from ..solvers.coarse_spaces import Hub
from ..solvers.face_matrix import Layout
from ..space.discretization import Discretization
from .rigid import Restraints, held_faces, held_points
from .ties import Ties


def tangent_axes(normals: Floats) -> Floats:
    """Orthonormal rows (n, d, d), the first of which is the normal: a reflection of the coordinate axes."""
    sign = np.where(normals[:, :1] < 0, -1.0, 1.0)
    mirror = normals + sign * np.eye(normals.shape[1])[0]
    return sign[:, None] * (
        mirror[:, :, None] * mirror[:, None] / np.abs(mirror[:, :1, None]) - np.eye(normals.shape[1])
    )


def widened(matrices: Floats, size: int) -> Floats:
    """Matrices (n, c, c) on the components of faces, as (n, size, size) on all their unknowns. Such ones stay."""
    return (
        matrices
        if matrices.shape[1] == size
        else np.asarray(np.kron(matrices, np.eye(size // matrices.shape[1])), float)
    )


class ExtraFaces(NamedTuple):
    """More global unknowns of single cells, which count as boundary faces numbered after those of the mesh."""

    incidence: Incidence
    free: Mask  # (c nf,): which places of a face they fill
    keys: Indices  # their numbers among those of all ranks

    @classmethod
    def of(cls, domain: Discretization, cells: Indices, free: Mask, keys: Indices) -> ExtraFaces:
        """One for each entry of `cells`, after that cell's own faces."""
        offsets, faces, face_cells = domain.incidence
        owners = np.append(Ragged(offsets, faces).row_of_values(), cells)
        incidence = Incidence(
            offsets_of(np.bincount(owners)),
            np.append(faces, len(face_cells) + np.arange(len(cells)))[np.argsort(owners, kind="stable")],
            np.vstack([face_cells, np.column_stack([cells, np.full_like(cells, -1)])]),
        )
        return cls(frozen(incidence), free, keys)


class Constraints:
    """Each face has axes, and `fixed` (n_faces, components) says along which of them the values are prescribed.

    They are the coordinate axes, except on the `turned` faces. If one of those is bent, all `axes` are *wide*: they
    mix all the unknowns of a face and not only their components, and each nf of them count as one axis.
    `partly` names faces, and for each the number of its first wide axes that are prescribed instead. Faces with `ties`
    have the same unknowns along their axes.
    """

    stand_ins: Indices | None = None
    """For each point of the mesh, one that stands for all its periodic images."""
    hubs: Sequence[Hub] = ()

    def __init__(
        self,
        domain: Discretization,
        fixed: Mask,
        turned: Indices,
        axes: Floats,
        partly: tuple[Indices, Indices] = (NO_INDICES, NO_INDICES),
        ties: Ties | None = None,
    ) -> None:
        self.domain, self.fixed, self.components, self.turned = domain, fixed, fixed.shape[1], turned
        self._partly, self.ties = partly, ties
        entry_of = np.zeros(len(fixed) if len(turned) else 0, dtype=np.int64)
        entry_of[turned] = np.arange(1, len(turned) + 1)
        self.rotations = Rotations(entry_of, np.concatenate([np.eye(axes.shape[1])[None], axes]))

    @cached_property
    def held(self) -> Mask:
        """(n_faces, components nf): which unknowns are prescribed, along the axes."""
        held, (faces, counts) = self.fixed.repeat(self.domain.face_size, axis=1), self._partly
        held[faces] = np.arange(held.shape[1]) < counts[:, None]
        return held

    def with_axes(self, faces: Indices, axes: Floats) -> Self:
        """With other axes on some turned faces."""
        other = copy.copy(self)
        other.rotations = self.rotations._replace(axes=self.rotations.axes.copy())
        other.rotations.axes[self.rotations.entry_of[faces]] = axes
        return other

    def free_projectors(self, faces: Indices, wide: bool) -> Floats:
        """(faces, size, size), onto the directions in which each may move."""
        axes = self.axes_of(faces, wide)
        return axes.swapaxes(1, 2) @ (~self.held[faces, :: self.held.shape[1] // axes.shape[1], None] * axes)

    def free_forces(self, parts: Floats) -> Floats:
        """From each rank's part of forces on the faces, the whole ones on the free unknowns, along the axes."""
        forces = self.turn(self.domain.share.add(parts.copy()))
        forces[: len(self.fixed), 0][self.held] = 0.0
        if (ties := self.ties) is not None:
            forces[ties.faces] = ties.sums(forces[ties.faces]) * ties.counts[:, None, None]
        return forces

    def axes_of(self, faces: Indices, wide: bool = False) -> Floats:
        """(faces, size, size), by rows; wide if asked, or if they are so."""
        axes = self.rotations.axes[self.rotations.entry_of[faces] if len(self.turned) else np.zeros_like(faces)]
        return widened(axes, self.components * self.domain.face_size) if wide else axes

    @property
    def is_wide(self) -> bool:
        return self.rotations.axes.shape[1] > self.components

    def turn(self, values: Floats, back: bool = False) -> Floats:
        """Face values (faces, p, components nf) from the coordinate axes to each face's, or back, in place."""
        if len(self.turned):
            axes, own = self.rotations.axes[1:, None], values[self.turned]
            by_axis = own.reshape(len(own), -1, axes.shape[2], self.components * self.domain.face_size // axes.shape[2])
            values[self.turned] = ((axes.swapaxes(2, 3) if back else axes) @ by_axis).reshape(own.shape)
        return values

    def turned_sides(self, sides: Floats) -> Floats:
        """(faces, 2, components nf) along the axes of the faces, from one load on each side, (faces, 2, 1, .)."""
        return np.stack([self.turn(sides[:, side].copy())[:, 0] for side in (0, 1)], axis=1)

    def turned_blocks(self, faces: Indices, blocks: Floats) -> Floats:
        """Likewise for matrices (faces, components nf, components nf)."""
        if not len(self.turned):
            return blocks
        axes = self.axes_of(faces, wide=True)
        return np.asarray(axes @ blocks @ axes.swapaxes(1, 2), float)

    def restraints(self) -> Restraints:
        """Of a vector field."""
        domain, (faces, axes) = self.domain, np.nonzero(self.fixed)
        directions, is_turned = np.eye(self.components)[axes], np.isin(faces, self.turned)
        directions[is_turned] = domain.mesh.face_normals[faces[is_turned]]
        is_bent = is_turned & domain.is_bent[faces]
        points = domain.face_points(faces[is_bent], 2)
        return held_faces(domain, faces[~is_bent], directions[~is_bent]).joined(
            held_points(domain, faces[is_bent], points.x, points.normals, points.weights)
        )

    @cached_property
    def is_near(self) -> Mask:
        """For each cell, whether it has a face with a prescribed value."""
        mesh, faces = self.domain.mesh, np.any(self.fixed, axis=1)
        faces[np.append(self._partly[0], NO_INDICES if self.ties is None else self.ties.faces)] = True
        return marks(mesh.face_cells[faces].ravel(), mesh.n_cells + 1)[:-1]

    def count_free(self) -> int:
        """The free unknowns of the faces of all ranks."""
        counts = self.domain.share.owns.copy()
        if self.ties is not None:
            counts[self.ties.faces] = self.ties.counts
        return self.domain.ranks.sum(int(np.count_nonzero(~self.held[counts])))

    def has_same_unknowns(self, other: Constraints) -> bool:
        mine, theirs = (
            [own.fixed, *own._partly, *own.rotations, *([own.ties.faces, own.ties.keys] if own.ties else [0, 0])]
            for own in (self, other)
        )
        return not self.domain.ranks.any(not all(map(np.array_equal, mine, theirs)))

    def layout(self, extra: ExtraFaces | None = None) -> Layout:
        domain, share, bits = self.domain, self.domain.share, 2 ** np.arange(self.components)
        codes, size = self.fixed @ bits, self.components * domain.face_size
        codes[domain.mesh.n_faces - domain.n_curved_faces :] = bits.sum()
        codes[self._partly[0]] = 1 + bits.sum() + self._partly[1]
        kinds = np.flatnonzero(np.bincount(codes))
        kind_of, free = np.searchsorted(kinds, codes), np.repeat(kinds[:, None] & bits == 0, domain.face_size, axis=1)
        free = np.where(kinds[:, None] > bits.sum(), np.arange(size) >= kinds[:, None] - 1 - bits.sum(), free)
        faces, incidence, ties = share.face_entities, domain.incidence, self.ties
        if extra is not None:
            keys = np.append(share.faces, share.whole.n_faces + extra.keys)
            faces = Entities(
                domain.ranks, keys, np.append(share.owns, np.full(len(extra.keys), not domain.ranks.is_idle))
            )
            kind_of = np.append(kind_of, np.full(len(extra.keys), len(free)))
            incidence, free = extra.incidence, np.vstack([free, extra.free])
        if ties is None:
            return Layout(incidence, domain.order, kind_of, free, faces)
        return Layout(incidence, domain.order, kind_of, free, ties.merged(faces), (ties.faces, ties.leaders))
