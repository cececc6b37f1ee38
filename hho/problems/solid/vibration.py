"""A small vibration of a solid about a preload, as a state."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, Floats, Indices, read_only
from ...errors import InputError
from ...kernels.solid import Forces
from ...materials.law import cauchy_stress
from ...runtime.ranks import collective
from ...runtime.threads import run_all
from ...solvers.statistics import Statistics
from ...space.field import CellPolynomial
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.checkpoint import Archive, Stored
from ...system.oscillator import firmness
from ...system.problem import Placed
from ...system.reactions import Reactions
from ...system.resultants import spins
from ...system.results import Quantity, material_ranks
from ...system.rigid_groups import RigidMotion
from . import checkpoint
from .closure import close_gaps
from .equations import Equations
from .equilibrium import at_rest
from .forces import through_faces
from .mass import CellMasses, GroupMass
from .point_rules import projections
from .preload import Preload, preload_of
from .results import logarithmic_strain
from .stabilization import Stabilization
from .state import SolidState
from .stresses import StressedState

_ON_STRESS = 1.0  # times the trace constant; from 0.5 to 4 the frequencies of membranes hardly depend on it
_NO_START = "a vibration is no state for a run to start from: give it as the displacement= or the velocity= of motion"


def _for_vibrations(preload: Preload) -> Stabilization:
    """The default weights of a thin cell are as low as its bending stiffness, which a membrane's stress far exceeds.

    The motions that they hold would then be the lowest modes. So no weight stays below that of a stretched membrane.
    """
    form, domain, given = preload.form, preload.domain, preload.stabilization
    given = given._replace(relief=firmness(domain, given.weight))
    if preload.stress is None or given.weight is not None:
        return given
    means = np.einsum("nai,ni->na", preload.stress, domain.volume_moments(domain.degree)) / domain.volumes[:, None]
    needed = _ON_STRESS * (domain.degree + 1) ** 2 * np.linalg.norm(means, axis=1) / (2 * form.moduli()[0])
    stiffening = np.zeros((len(needed), 2)) if given.stiffening is None else given.stiffening.copy()
    stiffening[:, 0] = np.maximum(stiffening[:, 0], needed - form.face_weights.weakest)
    return given._replace(stiffening=stiffening)


class Vibrating:
    """What the vibrations of one analysis share. It holds no solver, and a pickle of it only what it was made from."""

    def __init__(self, placed: Placed[Equations], solver: str, at: Any, analysis: str) -> None:
        self.placed, self.statistics, preload = placed, Statistics(), preload_of(placed, solver, at)
        self._arguments, domain = (placed, "auto", at, analysis), preload.domain
        self.cells = CellMasses(domain, placed.inputs.density, analysis)
        self.groups = {c: GroupMass(group, preload.places[c]) for c, group in preload.boundary.rigid_groups.items()}
        self.preload = preload.stabilized_by(_for_vibrations(preload))
        self.face_loads = preload.equations.zeros().faces[: domain.mesh.n_faces]
        """The amplitudes of the loads on the faces."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Vibrating, self._arguments, {"statistics": self.statistics, "face_loads": self.face_loads}

    def momentum(self, v: Unknowns) -> Unknowns:
        """M v, of which each rank has its part."""
        faces = np.zeros_like(v.faces)
        for mass in self.groups.values():
            faces[mass.faces] = mass.spread(mass.twists(v.faces) @ mass.matrix)
        return Unknowns(self.cells.times(v.cells), faces)


def tensors_of(preload: Preload, u: Unknowns) -> tuple[CellPolynomial, CellPolynomial]:
    """The changes of the stress and of the strain under a small motion, projected on P^k."""
    form, domain = preload.form, preload.domain

    def measure(total: Unknowns, _: None) -> list[Floats]:
        gradients = form.empty_gradients()
        out = np.empty((len(gradients), 18, gradients.shape[2] // 3))

        def project(index: int) -> None:
            (batch, law, rule, _), points = form.groups[index], preload.respond(index, total, gradients)
            P, H = (np.moveaxis(array.reshape(3, 3, -1), 2, 0) for array in (points.stress, points.gradient))
            both = (
                (cauchy_stress(P, H), logarithmic_strain(H)) if law.finite_strain else (P, (H + H.swapaxes(1, 2)) / 2)
            )
            assert rule is not None
            out[batch.cells] = projections(rule, np.ascontiguousarray(np.hstack(both).reshape(-1, 18).T), domain.degree)

        run_all(project, range(len(form.groups)))
        return [out]

    (both,) = preload.change(measure, u)
    stress, strain = (np.ascontiguousarray(own).reshape(len(both), 3, 3, -1) for own in np.split(both, 2, axis=1))
    return CellPolynomial(domain, stress, domain.degree), CellPolynomial(domain, strain, domain.degree)


class SolidVibration(StressedState):
    """What a small vibration adds to a state at one time: to its displacement, stress, strain and reactions.

    >>> beam = hho.Solid(space, steel, conditions=[clamp, hho.Pressure(10, on="ymax")], density=7.85e-9)
    >>> beam.harmonic(1e5, damping=0.02).at(0.0).stress([(0.5, 0.5)])
    """

    _kind = SolidState._kind

    def __init__(self, body: Vibrating, u: Unknowns, v: Unknowns, t: float, load: float, pull: Unknowns) -> None:
        """load: the factor on the amplitudes of the loads. The mass times `pull` is the force of inertia."""
        self._body, self._preload, self._placed, self._time = body, body.preload, body.placed, t
        self._u, self._v, self._load, self._pull, equations = u, v, load, pull, body.preload.equations
        super().__init__(body.placed.space, equations.boundary, u.faces, equations.n_dofs, body.statistics)
        self._applied = self._applied_forces(equations.boundary, u.faces)  # a group's inertia always meets its support
        self._cell_values = u.cells.reshape(self._mesh.n_cells, self._mesh.dim, -1)

    def __repr__(self) -> str:
        return f"SolidVibration(t={self.t:g})"

    def _reconstruct(self) -> Floats:
        return self._preload.form.accurate_displacements(self._u)

    @cached_property
    def _tensors(self) -> tuple[CellPolynomial, CellPolynomial]:
        return tensors_of(self._preload, self._u)

    def _stress_in(self, cells: Indices, points: Floats) -> Floats:
        return self._tensors[0].in_cells(cells, points)

    def _strain_in(self, cells: Indices, points: Floats) -> Floats:
        return self._tensors[1].in_cells(cells, points)

    def velocity(self, points: Any, *, region: Any = None) -> Floats:
        """The velocity of the cell unknowns at points (n, dim)."""
        return self.field("velocity", points, region=region)

    def _quantities(self) -> dict[str, Quantity]:
        velocity = CellPolynomial(self._domain, self._v.cells.reshape(self._cell_values.shape), self._space.cell_degree)
        return super()._quantities() | {"velocity": Quantity(velocity.in_cells, self._shape, is_continuous=True)}

    def _written(self) -> tuple[list[str], dict[str, Array]]:
        return ["u", "velocity", "stress", "von_mises"], {}

    @property
    def _moduli(self) -> Floats:
        mu, lam = self._preload.form.moduli()
        return np.abs(lam) + 2 * mu

    def _find_material_ranks(self) -> Indices:
        materials = self._preload.form.materials
        return material_ranks(self._domain, self._moduli, materials.kinds, materials.is_graded)

    @cached_property
    def _forces(self) -> Forces:
        preload, forces = self._preload, self._preload.forces(self._u)
        if preload.at is not None and preload.stabilization.is_balanced:
            close_gaps(preload.equations, preload.at.t, forces)
        return forces

    def _face_forces(self, cells: Indices) -> Floats:
        return through_faces(self._mesh, self._forces)

    def _applied_forces(self, boundary: Boundary, faces: Floats) -> Floats:
        return self._load * self._body.face_loads

    @cached_property
    def _reactions(self) -> Reactions:
        assert self._applied is not None
        pushes = self._preload.equations.outer_forces(self._forces) + self._body.momentum(self._pull).faces
        applied = (self._applied + pushes[: self._mesh.n_faces]).reshape(self._face_values.shape)
        return Reactions(self._boundary, self._face_forces(self._domain.order).sum(axis=1), applied, self._face_values)

    def _levers(self, faces: Indices, about: Floats) -> Floats:
        moved = self._preload.u.faces[faces].reshape(len(faces), *self._face_values.shape[1:])
        return super()._levers(faces, about) + self._preload.form.has_finite_strain * moved

    @collective
    def reaction_moment(self, on: Any = None, about: Any = None, *, region: Any = None) -> Any:
        """What the vibration adds to the moment of the state: by its own forces, and by moving those of the state."""
        moment, d = super().reaction_moment(on, about, region=region), self._mesh.dim
        if (at := self._preload.at) is not None:
            with suppress(InputError):  # the state had no support at these points
                faces, forces = at.core.reaction_forces(on, region)
                carried = self._ranks.sum(np.einsum("mab,far,fbr->m", spins(d), forces, self._face_values[faces]))
                moment = moment + (carried if d == 3 else float(carried[0]))
        return moment

    @property
    @collective
    def energy(self) -> float:
        """Kinetic plus stored, beyond what the state has."""
        u, v, forces = self._u, self._v, self._forces
        twice = v.dot(self._body.momentum(v)) + u.dot(Unknowns(forces.cells, -forces.sides.sum(axis=1)))
        return self._ranks.sum(twice) / 2

    @collective
    def rigid_motion(self, on: Any) -> RigidMotion:
        """The `displacement` of the centre of the `Rigid` group on these faces, and its small `rotation`."""
        twist, d = self._body.groups[self._boundary.rigid_group_on(on)].twists(self._u.faces)[0], self._mesh.dim
        return RigidMotion(twist[:d], twist[d:] if d == 3 else float(twist[d]))

    @collective
    def plot(self, ax: Any = None, field: str = "u", scale: float = 0.0, **style: Any) -> Any:
        """Draw a field, or its norm, on the body deformed by `scale` times u, and return the axes."""
        return self._plot(field, ax, lambda *place: scale * self._potential.in_cells(*place), **style)

    def _stored(self) -> Stored:
        """As a displacement from rest."""
        equations = self._placed.on(self._space.core.domain_for("petsc" if self._ranks.size > 1 else "auto"))
        return checkpoint.stored(equations, at_rest(equations)._replace(u=self._u), ())

    @classmethod
    def _restored(cls, placed: Placed[Any], discrete: Any, archive: Archive, **extras: Any) -> Any:
        raise InputError(_NO_START)

    @property
    def _equilibrium(self) -> Any:
        """A run asks for this of its `start`."""
        raise InputError(_NO_START)

    def _signature(self) -> dict[str, Floats]:
        return {}

    def _arguments(self) -> tuple[Any, ...]:
        return self._body, self._u, self._v, self.t, self._load, self._pull

    def __reduce__(self) -> tuple[Any, ...]:
        if self._ranks.size > 1:
            return super().__reduce__()
        return type(self), self._arguments()


class SolidMode(SolidVibration):
    """A natural mode of a `Solid`. It has unit mass, with that of the rigid groups.

    >>> beam = hho.Solid(space, steel, conditions=[clamp], density=7.85e-9)
    >>> [(mode.frequency, mode.effective_mass) for mode in beam.modes(2)]
    """

    def __init__(self, body: Vibrating, u: Unknowns, frequency: float) -> None:
        rest = body.preload.equations.zeros()
        super().__init__(body, u, rest, 0.0, 0.0, rest.plus((2 * np.pi * frequency) ** 2, u))
        self.frequency = frequency
        """In cycles for a unit of time."""

    def __repr__(self) -> str:
        return f"SolidMode(frequency={self.frequency:.6g})"

    @property
    @collective
    def participation(self) -> Floats:
        """(dim,): the integral of density u, plus each rigid group's mass times its shift. It has no radial part."""
        cells, faces = self._body.momentum(self._u)
        on_faces = faces[: self._mesh.n_faces].reshape(self._face_values.shape)
        total = self._ranks.sum(cells.reshape(self._cell_values.shape)[:, :, 0].sum(axis=0))
        total += self._total(np.arange(len(on_faces)), on_faces)
        total[0] *= not self._domain.is_revolved
        return read_only(total)

    @property
    def effective_mass(self) -> Floats:
        """The square of `participation`. Over all modes, it sums to the mass that can move along each axis."""
        return self.participation**2

    def _arguments(self) -> tuple[Any, ...]:
        return self._body, self._u, self.frequency
