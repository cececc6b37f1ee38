"""A wave at one time."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Floats, Indices
from ...errors import InputError
from ...runtime.ranks import collective
from ...solvers.statistics import Statistics
from ...space.field import CellPolynomial
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.checkpoint import Archive, Stored, trace_arrays
from ...system.models import PLANE_STRESS
from ...system.problem import Placed
from ...system.results import Quantity, material_ranks
from ...system.time_loop import Traces
from ..solid.form import SolidForm
from ..solid.results import LawResults, thickness_strain
from ..solid.stresses import StressedState
from .medium import Medium
from .motion import Motion


class Origin(NamedTuple):
    """What the states of one run, or of one search for vibrations, share."""

    placed: Placed[Any]
    discrete: Any  # a `DiscreteWaves` that has read its functions
    medium: Medium
    is_second_order: bool
    statistics: Statistics


class WaveState(StressedState):
    """The displacement u and the velocity at one time.

    >>> *_, last = waves.steps(dt=1e-8, end=3e-8)
    >>> last.velocity([(1, 1)]), last.energy
    """

    _kind = "state of a wave"

    def __init__(self, origin: Origin, motion: Motion, t: float, traces: Traces) -> None:
        self._time = t
        discrete = origin.discrete
        super().__init__(origin.placed.space, discrete.boundary, motion.u.faces, discrete.n_dofs, origin.statistics)
        self._run, self._placed, self._medium, self._motion = origin, origin.placed, origin.medium, motion
        self.traces = traces
        """The sensors' `t`, `displacement` and `velocity` at every step up to this one."""

    @cached_property
    def _cell_values(self) -> Floats:  # type: ignore[override]
        return self._medium.monomial_coefficients(self._motion.u.cells)

    def __repr__(self) -> str:
        return f"WaveState(t={self.t:g})"

    @property
    def _unknowns(self) -> Unknowns:
        return Unknowns(self._cell_values.reshape(self._motion.u.cells.shape), self._motion.u.faces)

    def _reconstruct(self) -> Floats:
        form = self._medium.forms[False]
        if isinstance(form, SolidForm):
            return form.accurate_displacements(self._unknowns)
        return form.reconstruct(*self._unknowns)

    @cached_property
    def _velocity(self) -> CellPolynomial:
        coefficients = self._shaped(self._medium.monomial_coefficients(self._motion.v.cells))
        return CellPolynomial(self._domain, coefficients, self._space.cell_degree)

    def velocity(self, points: Any, *, region: Any = None) -> Floats:
        """The velocity of the cell unknowns at points (n, dim)."""
        return self.field("velocity", points, region=region)

    @collective
    def velocity_error(self, exact: Any, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of the velocity minus `exact`."""
        return self._velocity.distance(self._exact(exact, self._shape), self._norm_degree(quadrature_degree), self.t)

    @cached_property
    def _tensors(self) -> tuple[CellPolynomial, CellPolynomial]:
        """The stress and the strain."""
        form, medium, whole = self._medium.forms[False], self._medium, self._medium.substance.whole
        if not isinstance(form, SolidForm):
            raise InputError("an acoustic wave has no stress or strain: use gradient(points)")
        G, is_plane_stress = form.gradients(self._unknowns), medium.substance.model == PLANE_STRESS
        if whole and whole.form:
            rest: list[Any] = [None] * len(whole.batches)
            projections = LawResults(whole.form, self._unknowns, rest, rest, None).projections
            stress, G[:, :, 2] = projections[:, :9].reshape(G.shape), projections[:, 10:13]
        else:
            stress = medium.mu[:, None, None, None] * (G + G.swapaxes(1, 2))
            stress += np.einsum("n,nccm,ab->nabm", medium.lam, G, np.diag([1.0, 1.0, not is_plane_stress]))
            G[:, 2, 2] += is_plane_stress * thickness_strain(medium.mu, medium.lam, G)
        strain = (G + G.swapaxes(1, 2)) / 2
        domain, degree = self._domain, self._space.degree
        return CellPolynomial(domain, stress, degree), CellPolynomial(domain, strain, degree)

    def _stress_in(self, cells: Indices, points: Floats) -> Floats:
        return self._tensors[0].in_cells(cells, points)

    def _strain_in(self, cells: Indices, points: Floats) -> Floats:
        return self._tensors[1].in_cells(cells, points)

    def _find_material_ranks(self) -> Indices:
        return material_ranks(
            self._domain, self._moduli, self._medium.substance.kinds, self._medium.substance.is_graded
        )

    @cached_property
    def _forces(self) -> tuple[Floats, Floats]:
        return self._medium.forces(self._motion.u, self._run.is_second_order)

    @property
    def _moduli(self) -> Floats:
        return np.abs(self._medium.lam) + 2 * self._medium.mu

    def _face_forces(self, cells: Indices) -> Floats:
        return -self._forces[1].reshape(len(self._face_values), 2, *self._face_values.shape[1:])

    @property
    @collective
    def energy(self) -> float:
        """Kinetic plus stored. That includes the stabilization's, where it acts on the displacement."""
        (u, v), (on_cells, sides) = self._motion, self._forces
        kinetic = np.einsum("n,npi,npi", self._medium.density, v.cells, v.cells)
        return self._ranks.sum(float(kinetic + u.dot(Unknowns(on_cells, -sides.sum(axis=1))))) / 2

    def _quantities(self) -> dict[str, Quantity]:
        velocity = Quantity(lambda *place: self._velocity.in_cells(*place), self._shape, is_continuous=True)
        return super()._quantities() | {"velocity": velocity}

    def _written(self) -> tuple[list[str], dict[str, Array]]:
        return ["u", "velocity", *["stress"] * bool(self._shape)], {}

    def _stored(self) -> Stored:
        medium, (u, v) = self._medium, self._motion
        fields = {
            "values": Unknowns(self._cell_values, u.faces),
            "velocities": Unknowns(medium.monomial_coefficients(v.cells), v.faces),
        }
        return Stored(
            medium.weight, fields, {}, {"second_order": self._run.is_second_order} | trace_arrays(self.traces)
        )

    def _signature(self) -> dict[str, Floats]:
        return self._run.discrete.fingerprints(self.t, self.traces.t)

    @classmethod
    def _restored(cls, placed: Placed[Any], discrete: Any, archive: Archive, **extras: Any) -> WaveState:
        discrete = discrete.for_run()
        if archive.shape("cell_values")[1] != discrete.medium.components:
            raise archive.refusal("one wave is acoustic and the other elastic")
        t, medium = float(archive["t"]), discrete.medium.with_weight(archive.weight(discrete.medium.weight))
        medium = medium.for_vibrations() if "own" in extras else medium
        u, v = (
            Unknowns(medium.from_monomials(cells), faces)
            for cells, faces in map(archive.unknowns, ("values", "velocities"))
        )
        origin = Origin(placed, discrete, medium, bool(archive["second_order"]), Statistics())
        return cls(origin, Motion(u, v), t, archive.traces(Traces), **extras.get("own", {}))


class Vibration(WaveState):
    """A state that no run has led to, under so many times the loads."""

    def __init__(self, origin: Origin, motion: Motion, t: float, traces: Traces | None, load: float) -> None:
        self._load, nothing = load, np.empty((1, 0, *origin.medium.shape))
        super().__init__(origin, motion, t, traces or Traces(np.full(1, t), nothing, nothing))

    def _applied_forces(self, boundary: Boundary, faces: Floats) -> Floats:
        return self._load * boundary.loads(0.0)

    def _own_arguments(self) -> dict[str, Any]:
        return {"load": self._load}

    def _extras(self) -> dict[str, Any]:
        return super()._extras() | {"own": self._own_arguments()}
