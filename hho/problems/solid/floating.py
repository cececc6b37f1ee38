"""A body that nothing holds against some rigid motions Z.

The mean of those motions is kept at 0: N . u = 0, where N is Z at rest times the mass matrix of the cells. The reaction
to that is a uniform inertia, which takes up what rounding and quadrature leave of the loads' resultant. The tangent is
made definite by a few springs. They are statically determinate, so that balanced loads do not stretch them. At finite
strain, loads of a fixed direction resist a rotation too, and the springs are taken out again by further solves.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...arrays import Floats, Indices
from ...checks import format_point
from ...kernels.monomials import products
from ...space.affine import affine_in_cells, affine_on_faces
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.rigid import Freedom


class Floating:
    """A motion is a matrix (dim, 1 + dim) that acts on (1, x - the centre of its body)."""

    def __init__(self, boundary: Boundary, freedom: Freedom, stiffness: Floats) -> None:
        """stiffness: of a spring on a face of each cell, for each unit of the face's measure."""
        self.bodies, self._domain = bodies, domain = boundary.bodies, boundary.domain
        d, self.face_cells = domain.mesh.dim, domain.mesh.face_cells[:, 0]
        self.motions = freedom.affine_motions()
        self.may_turn = bool(np.abs(freedom.motions[:, d:]).max() > 1e-9)
        origins, faces = freedom.centres[bodies.of_cell], np.arange(domain.mesh.n_faces)
        self._affine = Unknowns(
            affine_in_cells(domain, origins), affine_on_faces(domain, faces, origins[self.face_cells])
        )
        self.masses = np.zeros_like(self._affine.cells)
        moments, table = domain.volume_moments(2 * domain.cell_degree), products(d, domain.cell_degree)
        for i in range(min(1 + d, domain.cell_size)):
            self.masses += self._affine.cells[:, :, i, None] * moments[:, None, table[i]]
        self._stiffness, self._places = stiffness, self._places_of_springs(boundary)

    def _places_of_springs(self, boundary: Boundary) -> list[tuple[Indices, Indices]]:
        """For each mode, a face and an unknown in each body, where what earlier springs leave free moves most."""
        domain = self._domain
        faces = np.flatnonzero(domain.share.owns & ~boundary.held.any(axis=1))
        body_of = self.bodies.of_cell[self.face_cells[faces]]
        places = self._affine.faces[faces, :, 0] / self._affine.faces[faces, :1, 0]
        rows, chosen = np.einsum("nmai,ni->nam", self.motions[body_of], places), []
        for _ in range(self.motions.shape[1]):
            sizes, largest = np.linalg.norm(rows, axis=2), np.zeros(self.bodies.count)
            np.maximum.at(largest, body_of, sizes.max(axis=1, initial=0.0))
            at, axes = np.nonzero((sizes == domain.ranks.max(largest)[body_of, None]) & (sizes > 1e-9))
            keys, least = 3 * domain.share.faces[faces[at]] + axes, np.full(self.bodies.count, np.iinfo(np.int64).max)
            np.minimum.at(least, body_of[at], keys)
            at, axes = (array[keys == domain.ranks.min(least)[body_of[at]]] for array in (at, axes))
            chosen.append((faces[at], axes * domain.face_size))
            units = np.zeros((self.bodies.count, rows.shape[2]))
            units[body_of[at]] = rows[at, axes] / sizes[at, axes, None]
            units = domain.ranks.sum(units)[body_of, None]
            rows -= (rows * units).sum(axis=2, keepdims=True) * units
        return chosen

    @cached_property
    def springs(self) -> tuple[Indices, Floats]:
        """Their distinct faces, and the blocks of the matrix."""
        faces, unknowns = map(np.concatenate, zip(*self._places, strict=True))
        distinct, at = np.unique(faces, return_inverse=True)
        blocks = np.zeros((len(distinct), *[self._domain.mesh.dim * self._domain.face_size] * 2))
        blocks[at, unknowns, unknowns] = self._stiffness[self.face_cells[faces]]
        return distinct, blocks

    def moments(self, u: Unknowns) -> Floats:
        """(bodies, modes): N . u."""
        moments = self.bodies.sum(self.by_component(u).cells @ self.masses.swapaxes(1, 2))
        return np.einsum("bmai,bai->bm", self.motions, moments)

    def _measured(self, u: Unknowns) -> Floats:
        """(bodies, 2 modes): N . u, and the forces in the springs."""
        cells = (self.face_cells[faces] for faces, _ in self._places)
        pulls = [
            self.bodies.sum(self._stiffness[own] * u.faces[f, 0, i], own)
            for own, (f, i) in zip(cells, self._places, strict=True)
        ]
        return np.column_stack([self.moments(u), *pulls])

    def without_springs(self, change: Unknowns, solve: Callable[[Unknowns], Unknowns]) -> Unknowns:
        """From the response of the tangent with its springs, that of the tangent alone, under N . u = 0."""
        count, columns, body_of = self.motions.shape[1], [], self.bodies.of_cell
        used = np.flatnonzero(np.tile(self.motions.any(axis=(0, 2, 3)), 2))
        for column in used:
            loads = Unknowns(np.zeros_like(change.cells), np.zeros_like(change.faces))
            if column < count:
                loads.cells[:, 0] = (self.motions[body_of, column] @ self.masses).reshape(len(body_of), -1)
            else:
                loads.faces[self._places[column - count][0], 0, self._places[column - count][1]] = 1.0
            columns.append(solve(loads))
        system = np.stack([self._measured(response)[:, used] for response in columns], axis=2)
        system -= np.eye(len(used)) * ((used >= count) | ~system.any(axis=1))[:, None]
        shares = np.linalg.solve(system, -self._measured(change)[:, used, None])
        for share, (cells, faces) in zip(shares.swapaxes(0, 1), columns, strict=True):
            change = change.plus(
                1.0, Unknowns(share[body_of, None] * cells, share[body_of[self.face_cells], None] * faces)
            )
        return change

    def by_component(self, u: Unknowns) -> Unknowns:
        d, n_faces = self._domain.mesh.dim, len(self.face_cells)
        return Unknowns(u.cells.reshape(len(u.cells), d, -1), u.faces[:n_faces].reshape(n_faces, d, -1))

    def places(self, u: Unknowns | None) -> Unknowns:
        """The coefficients of 1 and of x - centre, where x has moved by u."""
        if u is None:
            return self._affine
        moved = zip(self._affine, self.by_component(u), strict=True)
        return Unknowns(*(np.concatenate([own[:, :1], own[:, 1:] + more], axis=1) for own, more in moved))

    def work(self, forces: Unknowns, places: Unknowns) -> Floats:
        """(bodies, modes): Z . forces."""
        cells, faces = (
            np.einsum("nar,nir->nai", *pair) for pair in zip(self.by_component(forces), places, strict=True)
        )
        return np.einsum("bmai,bai->bm", self.motions, self.bodies.sum(cells) + self.bodies.sum(faces, self.face_cells))

    def imbalance(self, forces: Unknowns, scale: Unknowns, u: Unknowns | None, allowed: float) -> str | None:
        """Of the forces on a body, if their resultant is more than the allowed share of the sizes of `scale`."""
        work, (cells, faces) = self.work(forces, self.places(u)), self.by_component(scale)
        sizes = self.bodies.sum(np.abs(cells).max(axis=2).sum(axis=1))
        sizes += self.bodies.sum(np.abs(faces).max(axis=2).sum(axis=1) * self._affine.faces[:, 0, 0], self.face_cells)
        if not len(bodies := np.flatnonzero(np.linalg.norm(work, axis=1) > allowed * sizes)):
            return None
        force = work[bodies[0]] @ self.motions[bodies[0], :, :, 0]
        rest = (
            f"a force of {format_point(force.round(12))}"
            if np.linalg.norm(force) > allowed * sizes[bodies[0]] / 2
            else "a moment"
        )
        return f"nothing holds {self.bodies.name(bodies[0])}, so its loads must be in balance, but they leave {rest}"


class Drift:
    """The free motions of bodies that have moved by u, or that have a small strain if it is None."""

    def __init__(self, floating: Floating, u: Unknowns | None) -> None:
        self._floating, self._places = floating, floating.places(u)
        self._bodies, self._motions = floating.bodies, floating.motions
        self._turns = u is not None and floating.may_turn
        pairs = self._bodies.sum(floating.masses @ self._places.cells.swapaxes(1, 2))
        self._inverses = np.linalg.pinv(
            np.einsum("bmai,bij,bnaj->bmn", self._motions, pairs, self._motions)
        )  # of N . Z

    def _combined(self, shares: Floats, cells: Indices | slice, tables: Floats) -> Floats:
        values = np.einsum("bm,bmai->bai", shares, self._motions)[self._bodies.of_cell[cells]] @ tables
        return values.reshape(len(values), 1, -1)

    def relieve(self, forces: Unknowns) -> Unknowns:
        """Less the inertia that puts them in balance."""
        shares = np.einsum("bm,bmn->bn", self._floating.work(forces, self._places), self._inverses)
        return Unknowns(forces.cells - self._combined(shares, slice(None), self._floating.masses), forces.faces)

    def response(self, forces: Unknowns, solve: Callable[[Unknowns], Unknowns]) -> Unknowns:
        """The change of the displacement for relieved forces, given the `solve` of the tangent with its springs."""
        change = solve(forces)
        return self.without_mean(self._floating.without_springs(change, solve) if self._turns else change)

    def without_mean(self, change: Unknowns) -> Unknowns:
        """Less the free motion that it holds. Its face values are overwritten."""
        floating = self._floating
        shares = np.einsum("bmn,bn->bm", self._inverses, floating.moments(change))
        change.faces[: len(floating.face_cells)] -= self._combined(shares, floating.face_cells, self._places.faces)
        return Unknowns(change.cells - self._combined(shares, slice(None), self._places.cells), change.faces)
