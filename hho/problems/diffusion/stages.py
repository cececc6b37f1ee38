"""The implicit stages of a time step of heat conduction, and their solution where it is linear.

The scheme is a singly diagonally implicit Runge-Kutta one of order 2, with three stages, of which the last is the
result. Its diagonal 1 - sqrt(2/3) makes it L-stable, and multiplies a mode that decays like exp(z) by
(1 + 0.2247 z)^2 / (1 - 0.1835 z)^3. That is never negative, so no mode changes its sign from step to step.
The other freedom goes to weights that are positive, and integrate quadratic data exactly.
"""

from __future__ import annotations

import copy
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Floats
from ...solvers.advice import Options
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics, timed
from ...system.cells import Unknowns
from ...system.condensed import on_first_sides
from .cells import conduction_forces
from .data import DiffusionData
from .operator import Operator

_GAMMA = 1 - (2 / 3) ** 0.5
_REST = 0.5 - _GAMMA * (2 - _GAMMA)
_MIDDLE = (1 / 3 - _GAMMA - _GAMMA**2 * (1 - _GAMMA)) / _REST - _GAMMA
_SECOND = _REST / (_MIDDLE - _GAMMA)
TABLEAU = np.array([[_GAMMA, 0, 0], [_MIDDLE - _GAMMA, _GAMMA, 0], [1 - _GAMMA - _SECOND, _SECOND, _GAMMA]])
NODES = _GAMMA, _MIDDLE, 1.0
"""The times of the stages, as shares of the step."""


class Stage(NamedTuple):
    u: Unknowns
    rate: Floats  # of the cell unknowns
    heating: Floats | None  # the rate of the stored heat, tested in the cells, if the problem is nonlinear
    flows: Floats  # this rank's part of the heat that enters and that is made, for a unit of time
    gain: float  # its part of the heat that has been stored since the start of the step


class Stages(Protocol):
    def solve(self, start: Unknowns, earlier: list[tuple[float, Stage]], h: float, t: float) -> Stage:
        """The stage at t, which lies h times its own rate beyond the start and the weighted rates of earlier ones."""

    def change(self, before: Unknowns, after: Unknowns) -> float:
        """Its size, with which the errors of steps are compared."""


def advanced(start: Floats, earlier: list[tuple[float, Stage]]) -> Floats:
    for weight, stage in earlier:
        start = start + weight * stage.rate
    return start


class LinearStages:
    """The matrix is that of steady diffusion, with capacity / h as a reaction. It is kept while h stays."""

    def __init__(self, heat: DiffusionData, options: Options, statistics: Statistics) -> None:
        self._heat, self._options, self._statistics = heat, options, statistics
        self._solver, self._h = FaceSolver(heat.sides.layout()), np.nan
        self._operator: Operator | None = None
        # The inflow is linear in u: what the prescribed values draw, less what Robin's conditions give off.
        near, (faces, blocks) = np.flatnonzero(heat.sides.is_near), heat.sides.robin
        in_cells, sides = conduction_forces(heat, near, Unknowns(np.zeros_like(heat.cell_loads(0.0)), heat.held_ones))
        on_faces, free_ones = sides.sum(axis=1), heat.ones - heat.held_ones
        on_faces[faces] -= free_ones[faces] @ blocks
        rim = np.flatnonzero(heat.sides.has_condition | on_faces.any(axis=(1, 2)))
        self._near, self._rim, self._drawn = near, rim, Unknowns(in_cells[near], on_faces[rim])
        self._free_ones = free_ones[rim]

    def change(self, before: Unknowns, after: Unknowns) -> float:
        return self._heat.norm(after.cells - before.cells)

    def _operator_for(self, h: float) -> Operator:
        if self._operator is None or h != self._h:
            heat, form, self._operator = self._heat, copy.copy(self._heat.form), None
            form.reaction_moments = heat.capacities / h + (form.reaction_moments if len(form.reaction_moments) else 0)
            with timed(self._statistics.seconds, "assembly"):
                self._operator, self._h = Operator(form, heat.sides, self._solver.layout, False), h
        return self._operator

    def solve(self, start: Unknowns, earlier: list[tuple[float, Stage]], h: float, t: float) -> Stage:
        heat, operator, nc = self._heat, self._operator_for(h), self._heat.domain.cell_size
        with timed(self._statistics.seconds, "load"):
            base, sources, inflows = advanced(start.cells, earlier), heat.cell_loads(t), heat.face_loads(t)
            loads = np.einsum("nij,npj->npi", heat.masses, base / h) + sources
        arguments = self._solver, self._options, self._statistics, loads, on_first_sides(inflows), heat.prescribed(t)
        u = operator.solve(*arguments, checks_once=True)
        entering = self._drawn.dot(Unknowns(u.cells[self._near], u.faces[self._rim]))
        entering += float(np.einsum("npi,npi", self._free_ones, inflows[self._rim]))
        made, reaction = float(sources[:, 0, 0].sum()), heat.form.reaction_moments
        made -= float(np.einsum("npi,npi", reaction[:, :, :nc], u.cells)) if len(reaction) else 0.0
        gain = (
            float(np.einsum("npi,npi", heat.capacities[:, :, :nc], u.cells - start.cells)) if len(earlier) == 2 else 0.0
        )
        return Stage(u, (u.cells - base) / h, None, np.array([entering, made]), gain)
