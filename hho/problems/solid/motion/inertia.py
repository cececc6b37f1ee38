"""The inertia of the cells and of rigid groups, with the part of Rayleigh's damping that is proportional to it.

Both push with -M (acceleration + drag velocity). A rigid group is a cloud of point masses, placed by its matrix
X = [t, R - I]. Their accelerations are those of X, so that the gyroscopic moments need no term of their own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....space.data import Value
from ....system.boundary import Boundary
from ....system.cells import Unknowns
from ....system.resultants import spins
from ....system.rigid_groups import RigidGroup
from ..assembly import Assembly
from ..form import SolidForm
from ..mass import CellMasses, GroupMass
from ..terms import Term

_ROUNDING = 4 * float(np.finfo(float).eps)


class Carried(NamedTuple):
    """A place, velocity, acceleration or force of all that has mass."""

    cells: Floats  # (n_cells, 1, d nc)
    groups: Floats  # (groups, d, 1 + d); every rank has them all

    def plus(self, factor: float, other: Carried) -> Carried:
        return Carried(self.cells + factor * other.cells, self.groups + factor * other.groups)

    def times(self, factor: float) -> Carried:
        return Carried(factor * self.cells, factor * self.groups)


class Stage(NamedTuple):
    """In an implicit stage, the velocity is (place - self.place) / h, and the acceleration follows from it likewise."""

    h: float
    place: Carried
    velocity: Carried
    drag: float

    def rates(self, place: Carried) -> tuple[Carried, Carried]:
        velocity = place.plus(-1, self.place).times(1 / self.h)
        return velocity, velocity.plus(-1, self.velocity).times(1 / self.h)

    @property
    def slope(self) -> float:
        """The derivative of acceleration + drag velocity by the place."""
        return (1 / self.h + self.drag) / self.h


def _moments(group: RigidGroup) -> Floats:
    """(1 + d, 1 + d): the integrals of the group's mass times the products of 1 and x - centre."""
    d, J = len(group.centre), group.inertia
    moments = np.diag(np.append(group.mass, np.full(d, np.trace(J) / 2)))
    moments[1:, 1:] -= J if d == 3 else 0.0
    return moments


def _turn(group: RigidGroup, X: Floats) -> Floats:
    """R, or the identity at small strain."""
    return np.eye(len(X)) + group.is_finite * X[:, 1:]


def _wrench(group: RigidGroup, X: Floats, forces: Floats) -> Floats:
    """The force and the moment of forces on X."""
    return np.append(forces[:, 0], np.tensordot(spins(len(X)) @ _turn(group, X), forces[:, 1:]))


class Inertia(Term):
    """The reading of a step is its `Stage`. Without one it adds nothing. It notes its forces on the faces."""

    has_mass = True

    def __init__(self, density: Value, form: SolidForm, boundary: Boundary) -> None:
        self._ranks, self._dim = form.domain.ranks, form.domain.mesh.dim
        self.masses = CellMasses(form.domain, density, "motion")
        self.groups = [group for group in boundary.rigid_groups.values() if group.has_mass]
        self._moments = np.reshape([_moments(group) for group in self.groups], (-1, 1 + self._dim, 1 + self._dim))

    def place(self, u: Unknowns, t: float) -> Carried:
        matrices = [group.matrix(group.fitted(u.faces, t)) for group in self.groups]
        return Carried(u.cells, np.reshape(matrices, (-1, self._dim, 1 + self._dim)))

    def momentum(self, velocity: Carried) -> Carried:
        return Carried(self.masses.times(velocity.cells), velocity.groups @ self._moments)

    def product(self, first: Carried, second: Carried) -> float:
        """first . M second"""
        cells, groups = self.momentum(second)
        return self._ranks.sum(float(np.vdot(first.cells, cells))) + float(np.vdot(first.groups, groups))

    def acceleration(self, u: Unknowns, t: float, velocity: Carried, forces: Unknowns) -> Carried:
        """Under these forces. A group does not accelerate along what is prescribed, which its supports make up for."""
        cells = np.linalg.solve(self.masses.blocks, forces.cells.reshape(len(u.cells), self._dim, -1).swapaxes(1, 2))
        groups = np.zeros_like(velocity.groups)
        for group, rate, moments, found in zip(self.groups, velocity.groups, self._moments, groups, strict=True):
            q = group.fitted(u.faces, t)
            R, mass = _turn(group, X := group.matrix(q)), GroupMass(group, q)
            found[:, 1:] = group.is_finite * rate[:, 1:] @ R.T @ rate[:, 1:]  # towards the axis of its turn
            free, axes = mass.free_twists.T, group.axes(q)
            left = self._ranks.sum(np.einsum("nas,ns->a", axes, forces.faces[group.faces, 0]))
            twist = (np.linalg.pinv(mass.along_axes) @ (left - free @ _wrench(group, X, found @ moments))) @ free
            found += np.column_stack([twist[: self._dim], np.tensordot(twist[self._dim :], spins(self._dim), 1) @ R])
        return Carried(np.asarray(cells, float).swapaxes(1, 2).reshape(u.cells.shape), groups)

    def add(self, assembly: Assembly) -> None:
        if (stage := assembly.frozen.readings[Inertia]) is None:
            return
        velocity, acceleration = stage.rates(place := self.place(assembly.u, assembly.frozen.t))
        forces, slope = self.momentum(acceleration.plus(stage.drag, velocity).times(-1)), stage.slope
        blocks = slope * self.masses.for_components(self._dim) if assembly.wants_tangent else None
        assembly.add_in_cells(forces.cells, blocks)
        noise, pushes = np.zeros((2, *assembly.u.faces.shape))
        for group, X, on_group in zip(self.groups, place.groups, forces.groups, strict=True):
            q = group.fitted(assembly.u.faces, assembly.frozen.t)
            mass, sizes = GroupMass(group, q), np.abs(q) + group.is_finite * np.abs(q).max()
            pushes[group.faces, 0] = mass.spread(_wrench(group, X, on_group))
            noise[group.faces, 0] = mass.spread(slope * np.abs(mass.matrix) @ sizes)
            assembly.add_on_group(group.faces, pushes[group.faces], slope * mass.along_axes)
        assembly.notes[Inertia] = pushes
        assembly.rounding = Unknowns(_ROUNDING * slope * self.masses.times(np.abs(place.cells)), _ROUNDING * noise)
