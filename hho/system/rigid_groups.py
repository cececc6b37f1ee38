"""A group of faces that moves as one rigid body: u = t + (R - I)(x - centre).

Its unknowns q are the displacement t of the centre, and then the rotation vector. At small strain R - I is linear in
that. A motion is written as a matrix X = [t, R - I], which acts on (1, x - centre).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Mask
from ..checks import real_array, real_number
from ..errors import InputError
from ..solvers.coarse_spaces import Hub
from ..space.affine import affine_on_faces
from ..space.data import Data
from ..space.discretization import Discretization
from .conditions import Rigid, describe
from .resultants import centroid, spins, value_at
from .rigid import Restraints, held_couples, held_places

_CIRCLE = 2 * np.pi


class RigidMotion(NamedTuple):
    """Where a `Rigid` group has gone.

    >>> grip = [hho.Dirichlet(0, on="xmin"), hho.Rigid("xmax"), hho.Moment(5.0, on="xmax")]
    >>> hho.Solid(space, steel, conditions=grip).solve().rigid_motion("xmax").rotation
    """

    displacement: Floats
    """(dim,), of its centre."""
    rotation: Any
    """In radians, with all whole circles: an angle in 2D, and in 3D the vector along the axis."""


def _entries(value: Any, count: int, name: str) -> list[Any]:
    if not (isinstance(value, list | tuple) or np.ndim(value)):
        return [value] * count
    if len(value) != count:
        raise InputError(f"{name} needs {count} entries, with None for each that is free, not {len(value)}")
    return list(value)


def _checked_inertia(value: Any, count: int, name: str) -> Floats:
    """The tensor (count, count), for so many axes of rotation."""
    given = real_array(value, name)
    if given.shape not in ((), (count,), (count, count)) or not np.isfinite(given).all():
        forms = "a finite number" + (", three of them or a 3 x 3 matrix" if count == 3 else " in 2D")
        raise InputError(f"{name} must be {forms}, not {value!r}")
    tensor = given if given.ndim == 2 else given * np.eye(count)
    if np.abs(tensor - tensor.T).max() > 1e-9 * (size := np.abs(tensor).max()):
        raise InputError(f"{name} must be a symmetric matrix")
    if (least := np.linalg.eigvalsh(tensor)[0]) < -1e-12 * size:
        raise InputError(f"{name} must not be negative, but is {least:g} about one axis")
    return (tensor + tensor.T) / 2


def _whole_circles(turn: Floats) -> Floats:
    """The part of a rotation vector without which it is at most half a circle long."""
    angle = float(np.linalg.norm(turn))
    return turn * (_CIRCLE * np.round(angle / _CIRCLE) / (angle or 1.0))


def _nearest_lap(turn: Floats, before: Floats) -> Floats:
    """Of the vectors for the same rotation as `turn`, the one that is nearest to `before`.

    Close to whole circles the least tilt swings that vector about, so there the circles keep their earlier axis.
    """
    angle, size = float(np.linalg.norm(turn)), float(np.linalg.norm(before))
    axis = before / (size or 1.0)
    if angle >= 0.1 or np.linalg.norm(turn - (turn @ axis) * axis) > 0.01:
        axis = turn / angle
    return turn + _CIRCLE * np.round((before - turn) @ axis / _CIRCLE) * axis


class RigidGroup:
    """`faces` are this rank's. `is_finite`: whether it may turn far. `is_scaled`: whether t multiplies plain data."""

    def __init__(
        self, domain: Discretization, condition: Rigid, faces: Indices, is_finite: bool, is_scaled: bool
    ) -> None:
        self.ranks = domain.ranks
        self._domain, self.faces, self.is_finite, d = domain, faces, is_finite, domain.mesh.dim
        self._spins, name = spins(d), describe(condition)
        self.centre = centroid(domain, faces) if condition.centre is None else real_array(condition.centre, "centre")
        if self.centre.shape != (d,) or not np.isfinite(self.centre).all():
            raise InputError(f"the centre of {name} must be a point with {d} finite coordinates")
        self.mass = real_number(condition.mass, f"the mass of {name}")
        if self.mass < 0:
            raise InputError(f"the mass of {name} must not be negative, but is {self.mass:g}")
        self.inertia = _checked_inertia(condition.inertia, len(self._spins), f"the inertia of {name}")
        """At rest, about the centre: (1, 1) in 2D, and (3, 3) in 3D."""
        self.has_mass = bool(self.mass or self.inertia.any())
        given = _entries(condition.displacement, d, f"the displacement of {name}")
        given += _entries(condition.rotation, len(self._spins), f"the rotation of {name}")
        if domain.is_revolved:
            if any(entry is not None and not np.array_equal(entry, 0) for entry in (given[0], given[2])):
                raise InputError(f"{name} is a rigid ring, which moves only along its axis")
            given[0] = given[2] = 0.0
        data = {
            i: Data(v, f"the motion of {name}", domain.mesh, timed=True) for i, v in enumerate(given) if v is not None
        }
        self._values, self._is_scaled, self._stops = data, is_scaled, np.zeros(len(given))
        self.takes_time = any(own.takes_time for own in data.values())
        self.is_free = np.array([entry is None for entry in given])
        self.turns = is_finite and bool(self.is_free[d:].any())
        """Whether its free motions depend on where it is."""
        self.key = domain.ranks.min(int(domain.share.faces[faces].min(initial=domain.share.whole.n_faces)))
        """Its first face in the whole mesh."""
        self._affine = affine_on_faces(domain, faces, self.centre)
        self._gram = domain.ranks.sum(np.einsum("nir,njr->ij", self._affine, self._affine))

    def _exponential(self, q: Floats, *directions: Floats) -> Floats:
        """R, or its derivative along the directions, taken in their order."""
        from scipy.linalg import expm

        d, count = len(self.centre), len(directions) + 1
        blocks = np.kron(np.eye(count), np.tensordot(q[d:], self._spins, 1))
        for i, direction in enumerate(directions):
            blocks[i * d : (i + 1) * d, (i + 1) * d : (i + 2) * d] = direction
        return expm(blocks)[:d, -d:]

    def matrix(self, q: Floats) -> Floats:
        d = len(self.centre)
        turn, angle = np.tensordot(q[d:], self._spins, 1), np.linalg.norm(q[d:])
        if self.is_finite:  # Rodrigues's formula keeps the digits of a tiny turn
            turn = np.sinc(angle / np.pi) * turn + np.sinc(angle / _CIRCLE) ** 2 / 2 * turn @ turn
        return np.column_stack([q[:d], turn])

    def _rates(self, q: Floats) -> Floats:
        """dX / dq, of shape (unknowns, d, 1 + d)."""
        d = len(self.centre)
        rates = np.zeros((len(q), d, 1 + d))
        rates[:d, :, 0] = np.eye(d)
        rates[d:, :, 1:] = [self._exponential(q, spin) for spin in self._spins] if self.is_finite else self._spins
        return rates

    def _on_faces(self, matrices: Floats) -> Floats:
        """Motions (m, d, 1 + d) as face values (faces, m, d nf)."""
        values = np.einsum("mai,nir->nmar", matrices, self._affine)
        return values.reshape(*values.shape[:2], values.shape[2] * values.shape[3])

    def _tested(self, values: Floats) -> Floats:
        """The sum (d, 1 + d) of this rank's values times (1, x - centre)."""
        by_component = values[self.faces].reshape(len(self.faces), len(self.centre), self._domain.face_size)
        return np.einsum("nar,nir->ai", by_component, self._affine)

    def given(self, t: float) -> Floats:
        """The prescribed entries of q, and 0 for the free ones."""
        q = self._stops.copy()
        for index, data in self._values.items():
            q[index] = value_at(data, self.centre, t, t if self._is_scaled else 1.0)
        return q

    def given_turn(self, t: float) -> Floats:
        return self.given(t)[len(self.centre) :]

    def stop_at(self, face_values: Floats) -> None:
        """From now on, what is prescribed stays as it is in these values."""
        is_free, self._values, self.is_free = self.is_free, {}, np.ones_like(self.is_free)
        self._stops, self.is_free = self.fitted(face_values, 0.0) * ~is_free, is_free

    def _improved(self, q: Floats, moments: Floats) -> Floats:
        """After a step of Gauss and Newton towards the values that have these `_tested` moments."""
        rates, misfit = self._rates(q), moments - self.matrix(q) @ self._gram
        return q + np.linalg.solve(np.einsum("mai,ij,naj->mn", rates, self._gram, rates), np.tensordot(rates, misfit))

    def fitted(self, face_values: Floats, t: float) -> Floats:
        """The q of the nearest rigid motion, with its prescribed entries as they are at the time.

        Whole circles are left out, since a rotation vector of that length cannot tilt.
        """
        from scipy.spatial.transform import Rotation

        moments, gram, d = self._domain.ranks.sum(self._tested(face_values)), self._gram, len(self.centre)
        given = self.given(t)
        if not self.is_finite:
            return np.where(self.is_free, self._improved(0 * given, moments), given)
        given[d:] -= _whole_circles(given[d:])
        middle, places = gram[0, 1:] / gram[0, 0], moments + gram[1:]
        left, _, right = np.linalg.svd(places[:, 1:] - np.outer(places[:, 0], middle))
        left[:, -1] *= np.linalg.det(left @ right)
        R = left @ right
        angles = np.arctan2(R[1:, 0], R[0, 0]) if d == 2 else Rotation.from_matrix(R).as_rotvec()
        q = np.append(moments[:, 0] / gram[0, 0] - (R - np.eye(d)) @ middle, angles)
        q = self._improved(q, moments)  # R has lost the digits of a tiny turn
        laps = np.outer([1.0, 1 - _CIRCLE / (np.linalg.norm(q[d:]) or 1.0)], q[d:])
        q[d:] = laps[np.abs(laps - given[d:])[:, ~self.is_free[d:]].sum(axis=1).argmin()]
        return np.where(self.is_free, q, given)

    def moves(self, points: Floats) -> Mask:
        """(points, dim): whether a free motion changes that component there, at rest or after some free motion."""
        size = (np.trace(self._gram[1:, 1:]) / self._gram[0, 0]) ** 0.5
        q = self.is_free / np.arange(1.0, 1 + len(self.is_free))
        q[len(self.centre) :] += self.given_turn(1.0)
        rates = np.vstack([self._rates(at)[self.is_free] for at in (0 * q, q)])
        arms = np.column_stack([np.ones(len(points)), (points - self.centre) / size])
        return np.asarray((np.abs(np.einsum("mai,ni->mna", rates, arms)) > 1e-6).any(axis=0))

    def prescribed_at(self, points: Floats, t: float) -> Floats:
        """The displacements (points, dim) when all that is free is 0."""
        matrix = self.matrix(self.given(t))
        return matrix[:, 0] + (points - self.centre) @ matrix[:, 1:].T

    def counted_turn(self, face_values: Floats, t: float, before: Floats | None) -> Floats:
        """The rotation vector with its whole circles: the prescribed ones, or those of a turn shortly `before`."""
        turn, given = self.fitted(face_values, t)[len(self.centre) :], self.given_turn(t)
        if before is not None and not given.any():
            turn = _nearest_lap(turn, before)
        return np.where(self.is_free[len(self.centre) :], turn, given)

    def motion(self, face_values: Floats, t: float, counted: Floats | None) -> RigidMotion:
        d, turn = len(self.centre), self.counted_turn(face_values, t, None) if counted is None else counted.copy()
        return RigidMotion(self.fitted(face_values, t)[:d], turn if d == 3 else float(turn[0]))

    def values(self, q: Floats) -> Floats:
        """(faces, 1, d nf)"""
        return self._on_faces(self.matrix(q)[None])

    def small_motion(self, q: Floats, change: Floats) -> Floats:
        """The change of the `values` under a small change of q."""
        return self._on_faces(np.tensordot(change, self._rates(q), 1)[None])

    def prescribed(self, t: float) -> Floats:
        """The values when all that is free is 0."""
        return self.values(self.given(t))

    def _orthonormal(self, q: Floats, with_held: bool = False) -> tuple[Floats, Floats]:
        """The free rates, made orthonormal on the group, and the matrix that does so."""
        rates = self._rates(q)[self.is_free | with_held]
        change = np.linalg.inv(np.linalg.cholesky(np.einsum("mai,ij,naj->mn", rates, self._gram, rates)))
        return np.tensordot(change, rates, 1), np.asarray(change, float)

    def axes(self, q: Floats | None = None) -> Floats:
        """Wide axes (faces, d nf, d nf), whose last rows are the free motions and whose others are 0."""
        rows = self._on_faces(self._orthonormal(np.zeros(len(self.is_free)) if q is None else q)[0])
        return np.pad(rows, ((0, 0), (rows.shape[2] - rows.shape[1], 0), (0, 0)))

    def mass_matrix(self, q: Floats) -> Floats:
        """For the velocity of the centre and then the angular velocity, when the group has moved by q."""
        from scipy.linalg import block_diag

        R = self._exponential(q) if self.is_finite and len(self.centre) == 3 else np.eye(len(self.inertia))
        return block_diag(self.mass * np.eye(len(self.centre)), R @ self.inertia @ R.T)

    def _twists(self, q: Floats) -> Floats:
        """dX for a small shift along each coordinate axis, and then for a small turn about each."""
        rates = self._rates(0 * q)
        if self.is_finite:
            rates[:, :, 1:] = rates[:, :, 1:] @ self._exponential(q)
        return rates

    def gauges(self, q: Floats) -> Floats:
        """(faces, unknowns, d nf). Their products with a small rigid motion from q sum to its shift and its turn.

        The sum is over the faces of all ranks. They also spread a force and a moment at the centre over the faces.
        """
        twists = self._twists(q)
        products = np.einsum("mai,ij,naj->mn", twists, self._gram, twists)
        return self._on_faces(np.tensordot(np.linalg.inv(products), twists, 1))

    def hub(self, whole_faces: Indices) -> Hub:
        """With vertices that are far apart, and from whose displacements the free motions are fitted."""
        mesh, d = self._domain.share.whole, len(self.centre)
        vertices = np.unique(mesh.core.topology.face_vertices.take(whole_faces).values)
        arms = mesh.points[vertices] - self.centre
        rest, chosen = arms - arms.mean(axis=0), []
        for turn in range(d):
            chosen.append(far := int(np.linalg.norm(rest, axis=1).argmax()))
            rest = rest - (np.outer(rest @ rest[far], rest[far]) / (rest[far] @ rest[far]) if turn else rest[far])
        motions = self._orthonormal(np.zeros(len(self.is_free)))[0] @ np.vstack([np.ones(d), arms[chosen].T])
        rows = np.linalg.pinv(motions.swapaxes(1, 2).reshape(-1, d * d)).reshape(d, d, len(motions))
        return Hub(
            self.faces, vertices[chosen], np.pad(rows, ((0, 0), (0, 0), (d * self._domain.face_size - len(motions), 0)))
        )

    def _couple(self, q: Floats, moment: Floats) -> Floats:
        """The matrix M for which the work of a moment, whose axis keeps its direction, is M : dR."""
        return np.tensordot(moment, self._spins, 1) @ self._exponential(q) / 2

    def moment_load(self, q: Floats, moment: Floats, with_held: bool = False) -> Floats:
        """Forces (faces, 1, d nf) that do the work of that moment in the free motions, or in the held ones too."""
        rates = self._orthonormal(q, with_held)[0]
        return self._on_faces(np.tensordot(np.tensordot(rates[:, :, 1:], self._couple(q, moment)), rates, 1)[None])

    def geometric_stiffness(self, q: Floats, forces: Floats, moment: Floats) -> Floats:
        """(1, d nf, d nf), along the `axes`: of this rank's forces on the faces, and of its part of a moment.

        That of a moment is not symmetric in 3D.
        """
        d, change = len(self.centre), self._orthonormal(q)[1]
        tested, turns = self._tested(forces)[:, 1:] + self._couple(q, moment), self._rates(q)[d:, :, 1:]
        half, of_moment = np.zeros((2, len(q), len(q)))
        half[d:, d:] = [[np.vdot(self._exponential(q, a, b), tested) for a in self._spins] for b in self._spins]
        of_moment[d:, d:] = np.einsum("iac,ab,jbc->ij", turns, np.tensordot(moment, self._spins, 1), turns) / 2
        block = -change @ (half + half.T + of_moment)[np.ix_(self.is_free, self.is_free)] @ change.T
        return np.pad(block, (d * self._domain.face_size - len(block), 0))[None]

    def restraints(self) -> Restraints:
        d, cells = len(self.centre), self._domain.mesh.face_cells[self.faces[:1], 0]
        directions, held = np.eye(d)[~self.is_free[:d]], self._spins[~self.is_free[d:]]
        arms = np.eye(d)[np.abs(held).sum(axis=1).argmax(axis=1)]
        size = (np.trace(self._gram[1:, 1:]) / self._gram[0, 0]) ** 0.5
        return held_places(cells[:, None], self.centre, directions).joined(
            held_couples(cells[:, None], size * arms, np.einsum("nab,nb->na", held, arms))
        )
