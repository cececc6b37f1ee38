"""A diffusion problem on the cells of one rank: its data there, and the work that related problems share."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from ...arrays import Floats
from ...errors import InputError, warn
from ...solvers.advice import Options
from ...solvers.face_matrix import System
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics, timed
from ...space.data import Data, Value, has_functions
from ...space.discretization import Discretization
from ...space.space import Space
from ...system.condensed import on_first_sides
from ...system.models import domain_of
from ...system.periodic import cell_volume
from .curved import CurvedLoads
from .inputs import Inputs
from .loads import Loads, compute_loads
from .operator import Operator
from .sides import Sides
from .solution import CutSolution, DiffusionSolution

Made = TypeVar("Made")


class _Shared(Generic[Made]):
    """Work that the first problem to need it does for all that hold this slot."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._value: Made | None = None

    def get(self, make: Callable[[], Made]) -> Made:
        with self._lock:
            if self._value is None:
                self._value = make()
            return self._value


class DiscreteDiffusion:
    def __init__(self, given: Inputs, space: Space, domain: Discretization) -> None:
        self._space, self.domain = space, (domain := domain_of(domain, given.model))
        self._source = Data(given.source, "source", domain.mesh)
        self._sides = Sides(domain, given.conditions, given.rule_degree)
        self._form = space.core.diffusion_form(given.conductivity, given.reaction, domain)
        self._coefficients = {"conductivity": given.conductivity, "reaction": given.reaction}
        self._solver: _Shared[FaceSolver] = _Shared()
        self._operator: _Shared[Operator] = _Shared()
        self._read = self._read_coefficients()
        self._loads_read = self._read_loads()

    def replace(
        self, source: Value = None, conductivity: Value = None, conditions: Any = None, reaction: Value = None
    ) -> DiscreteDiffusion:
        other = copy.copy(self)
        if source is not None:
            other._source = Data(source, "source", self.domain.mesh)
        if conditions is not None:
            other._sides = Sides(self.domain, conditions, self._sides.rule_degree)
            if other._sides.exchanges:
                raise InputError("solve_many is for linear problems, but a case has radiation or data that depend on u")
            if not other._sides.has_same_unknowns(self._sides):
                other._solver = _Shared()
            if not other._sides.gives_same_matrix(self._sides):
                other._operator = _Shared()
        if changes := {
            name: v for name, v in (("conductivity", conductivity), ("reaction", reaction)) if v is not None
        }:
            other._form, other._operator = self._form.replace(conductivity, reaction), _Shared()
            other._coefficients = self._coefficients | changes
            other._read = self._read | {
                name: read for name, read in other._read_coefficients().items() if name in changes
            }
        other._loads_read = other._read_loads()
        return other

    def _read_coefficients(self) -> dict[str, list[bytes]]:
        mesh, shapes = self.domain.mesh, {"conductivity": (self.domain.mesh.dim,) * 2, "reaction": ()}
        return {
            name: Data(value, name, mesh, shapes[name]).readings(mesh.core.cell_points.T)
            if has_functions(value)
            else []
            for name, value in self._coefficients.items()
        }

    def _read_loads(self) -> list[list[bytes]]:
        """They matter only beside coefficients that are functions."""
        if not any(self._read.values()):
            return []
        mesh = self.domain.mesh
        on_sides = [(data, np.append(p.faces, p.curved)) for p in self._sides.placements for data in p[3:] if data]
        return [
            self._source.readings(mesh.core.cell_points.T),
            *(data.readings(mesh.core.face_points[f].T) for data, f in on_sides),
        ]

    def renewed(self) -> DiscreteDiffusion:
        """With its matrix of the same moment as the loads that a solve is about to read.

        The first release read the conductivity and the reaction only once. That holds while nothing else has changed.
        """
        model, ranks, now = self, self.domain.ranks, self._read_coefficients()
        if changed := [name for name in now if ranks.any(now[name] != self._read[name])]:
            if ranks.any(self._read_loads() != self._loads_read):
                model = self.replace(**{name: self._coefficients[name] for name in changed})
            else:
                warn(
                    f"the function for the {changed[0]} has changed since the problem was made, but its values of then "
                    f"are used: replace({changed[0]}=...) reads it again",
                    UserWarning,
                )
        if any(p.coefficient and p.coefficient.functions for p in self._sides.placements):
            model = model.replace(conditions=self._sides.given)
        return model

    def _face_solver(self) -> FaceSolver:
        return self._solver.get(lambda: FaceSolver(self._sides.layout()))

    def _new_operator(self, progress: bool) -> Operator:
        return Operator(self._form, self._sides, self._face_solver().layout, progress)

    def _loads(self, operator: Operator, cases: list[DiscreteDiffusion]) -> tuple[Loads, Floats, list[CurvedLoads]]:
        """With those of the faces as `sides`."""
        loads = compute_loads(self.domain, [(case._source, case._sides) for case in cases], operator.floating)
        sides = on_first_sides(loads.faces)
        curved = [
            case._sides.curved.add_prescribed(operator.form, loads.cells[:, i : i + 1], sides[:, :, i : i + 1])
            for i, case in enumerate(cases)
            if case._sides.curved is not None
        ]
        return loads, sides, curved

    def assemble(self, progress: bool) -> System:
        loads, sides, _ = self._loads(operator := self._new_operator(progress), [self])
        return operator.public(loads.cells, sides, loads.prescribed)

    def effective_conductivity(self, options: Options) -> Floats:
        pairings = self._sides.pairings
        volume = cell_volume(self.domain, list(pairings.values()), self._sides.given)
        if len(self._form.reaction_moments):
            raise InputError("a problem with a reaction has no effective conductivity")
        cases = [
            self.replace(
                source=0.0, conditions=[replace(c, jump=pairing.shift[axis]) for c, pairing in pairings.items()]
            )
            for axis in range(self.domain.mesh.dim)
        ]
        inflows = np.array(
            [
                [u.core.total(*u.core.reaction_forces(c.second, None)) for c in pairings]
                for u in self.solve(cases, options)
            ]
        )
        tensor = inflows[:, :, 0] @ np.array([pairing.shift for pairing in pairings.values()]) / volume
        return (tensor + tensor.T) / 2

    def solve(self, cases: list[DiscreteDiffusion], options: Options) -> list[DiffusionSolution]:
        """For cases that differ from this one in their loads alone."""
        for index, case in enumerate(cases):
            if case._operator is not self._operator:
                raise InputError(
                    f"conditions[{index}] change the Dirichlet faces or a Robin coefficient, and so the matrix: "
                    "use replace(conditions=...).solve() for that case"
                )
        statistics = Statistics()

        def assemble() -> Operator:
            with timed(statistics.seconds, "assembly"):
                return self._new_operator(options.progress)

        operator = self._operator.get(assemble)
        with timed(statistics.seconds, "load"):
            loads, sides, curved = self._loads(operator, cases)
        u = operator.solve(self._face_solver(), options, statistics, loads.cells, sides, loads.prescribed)
        if operator.floating.any():
            operator.remove_means(*u)
        return [
            (partial(CutSolution, curved[i]) if curved else DiffusionSolution)(
                operator.form,
                np.ascontiguousarray(u.cells[:, i : i + 1]),
                np.ascontiguousarray(loads.cells[:, i : i + 1]),
                self._space,
                case._sides,
                np.ascontiguousarray(u.faces[:, i : i + 1]),
                operator.matrix.layout.n_whole,
                replace(statistics, seconds=dict(statistics.seconds)),
            )
            for i, case in enumerate(cases)
        ]
