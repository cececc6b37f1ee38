"""A wave problem on the cells of one rank: its initial state, its fingerprints, and its stable step."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics
from ...space.data import Data, Value
from ...space.discretization import Discretization
from ...space.space import Space
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.fingerprints import PAST, Past, fingerprint, invariants
from ...system.models import domain_of
from ...system.resolution import warn_of_sagging_solid
from ...system.time_loop import sample_times
from .explicit import Explicit
from .loading import Loading
from .medium import Medium
from .motion import Motion
from .schemes import ButcherTableau
from .substance import Substance
from .system import Shared

_RADIUS_MARGIN = 1.02  # the spectral radius is approached from below


class Inputs(NamedTuple):
    substance_on: Callable[[str | None, Discretization], Substance]
    model: str | None
    force: tuple[Value, str]  # with its name
    conditions: Sequence[Any]
    initial: tuple[Value, Value]
    rule_degree: int
    radii: dict[tuple[str, bool], float]
    """It keeps the spectral radius of each scaling, on a curved mesh and its facets. Ranks do not change it."""


class DiscreteWaves:
    def __init__(self, given: Inputs, space: Space, domain: Discretization) -> None:
        substance_on, model, force, conditions, initial, rule_degree, radii = given
        self.domain = domain = domain_of(domain, model)
        self.medium = medium = Medium(substance_on(model, domain), space.core.given_weight)
        self._radii, self.ranks, self._is_curved = radii, domain.ranks, space.mesh.core.curving is not None
        self.boundary = Boundary(domain, conditions, medium.shape, rule_degree, "plain", takes_points=True)
        named = force, *zip(initial, ("the initial displacement", "the initial velocity"), strict=True)
        data, *self._initial = (Data(value, name, domain.mesh, medium.shape, timed=True) for value, name in named)
        self.loading, self.layout = Loading(medium, self.boundary, data), cache(self.boundary.layout)
        self._force, self._fingerprints = data, dict[float, Floats]()
        self._past: Past | None = None
        self.n_dofs = self.boundary.count_free()

    def for_run(self) -> DiscreteWaves:
        """A copy, which has read the user's functions."""
        other = copy.copy(self)
        other.loading, other._fingerprints, other._past = self.loading.for_run(), {}, None
        return other

    def warn_of_locking(self) -> None:
        if self.medium.shape:
            warn_of_sagging_solid(self.domain)

    def fingerprints(self, t: float, steps: Floats) -> dict[str, Floats]:
        """Of the problem up to a time, which was reached through these times."""
        self._past = self._past or Past(self.boundary, [(self._force, None)], (0.5, 1.0))
        medium, known, c = self.medium, self._fingerprints, self.medium.components
        times = sample_times(t)
        known |= {at: self.loading.fingerprint(float(at)) for at in times if at not in known}
        if -1 not in known:
            known[-1] = fingerprint(
                self.domain, [a for field in self.initial_motion() for a in invariants(field.cells, c)]
            )
        constants = [np.log(medium.mu), np.log(medium.density), np.arcsinh(medium.lam / medium.mu)]
        if (whole := medium.substance.whole) and whole.form:
            constants += whole.form.materials.constants()
        loads = np.array([known[at] for at in times])
        return {
            "materials": fingerprint(medium.domain, constants),
            "initial values": known[-1],
            "loads or conditions": loads,
            PAST: self._past.fingerprint(steps),
        }

    def _reduce(self, data: Data) -> Unknowns:
        medium, domain, degree = self.medium, self.domain, self.boundary.rule_degree + 2
        if data.is_zero:
            return medium.zeros()
        if medium.substance.uneven_density is None:
            cells = medium.tested(domain.cells.moments(None, data.at, medium.components, domain.cell_degree, degree))
        else:
            degree = max(degree, 2 * domain.cell_degree)
            cells = medium.from_monomials(
                domain.project_on_cells(data.at, medium.components, domain.cell_degree, degree)
            )
        faces = domain.project_on_faces(np.arange(domain.mesh.n_faces), data.at, medium.components, degree)
        return Unknowns(cells, faces.reshape(len(faces), 1, -1))

    def initial_motion(self) -> Motion:
        u, v = map(self._reduce, self._initial)
        return Motion(Unknowns(u.cells, u.faces + self.boundary.step_to(u.faces, 0.0)), v)

    def explicit(self, tableau: ButcherTableau, scaling: str) -> Explicit:
        if self.domain.cell_degree == self.domain.degree:
            raise InputError(
                "an explicit scheme needs mixed order, Space(mesh, degree, cell_degree=degree + 1): in equal order "
                "the faces are coupled"
            )
        return Explicit(self.medium, self.loading, tableau, scaling)

    def limit(self, tableau: ButcherTableau, scaling: str, explicit: Explicit | None = None) -> float:
        if self.ranks.any((key := (scaling, self._is_curved)) not in self._radii):
            self._radii[key] = _RADIUS_MARGIN * (explicit or self.explicit(tableau, scaling)).spectral_radius
        return tableau._stable_radius() / self._radii[key]

    def at_one_frequency(self, solver: str, statistics: Statistics) -> Shared:
        """For matrices that may be indefinite, which share one analysis."""
        face_solver = FaceSolver(self.layout(), may_be_indefinite=True)
        if solver != "cg":
            face_solver.expect_indefinite()
        return Shared(self.medium.for_vibrations(), self.loading, self.layout(), solver, statistics, face_solver)
