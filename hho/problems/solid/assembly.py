"""One evaluation of a solid's equations: what its terms add to, and what comes of it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Indices
from ...kernels.lanes import pack
from ...kernels.solid import Forces
from ...solvers.advice import Options
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics
from ...system.cells import Unknowns
from ...system.constraints import Constraints
from .answers import Answer
from .floating import Drift
from .holding import Holding
from .internal import Responses
from .linearization import States
from .stabilization import Stabilization
from .tangent import Tangent


class Evaluation(NamedTuple):
    forces: Forces
    """The internal ones. What pushes a face of the boundary from outside lies on its second side."""
    states: States
    stabilization: Stabilization
    tangent: Tangent | None
    answers: dict[int, Answer]  # of the laws of finite strain, by group
    constraints: Constraints  # with rigid groups where they are
    drift: Drift | None
    in_cells: Floats | None
    """What pushes the cells beside the loads, as their inertia does."""
    notes: dict[type, Any]
    """What each term has found out on the way, by its class."""
    rounding: Unknowns | None
    """The unbalance that rounding the unknowns causes in terms that are far stiffer than the laws."""

    def unbalance(self, loads: Unknowns) -> Unknowns:
        """The loads less the internal forces."""
        cells = loads.cells if self.in_cells is None else loads.cells + self.in_cells
        forces = Unknowns(cells - self.forces.cells, loads.faces + self.forces.sides.sum(axis=1))
        return forces if self.drift is None else self.drift.relieve(forces)

    def response(
        self,
        forces: Unknowns,
        tangent: Tangent,
        solver: FaceSolver,
        options: Options,
        statistics: Statistics,
        rough: float = 0.0,
    ) -> Unknowns:
        """As `Tangent.response`, to forces that come from `unbalance`."""

        def solve(loads: Unknowns) -> Unknowns:
            return tangent.response(loads, solver, options, statistics, rough)

        return solve(forces) if self.drift is None else self.drift.response(forces, solve)

    def free_part(self, unbalance: Unknowns) -> Unknowns:
        """Without the reactions of the supports."""
        return Unknowns(unbalance.cells, self.constraints.free_forces(unbalance.faces))


class Assembly:
    """Terms give the forces with which they push the body, and their stiffness, which is minus the derivative of those.

    The laws come after all terms that act on cells, and condense each cell with what those have added. A term that
    changes the stress or its tangent at the points appends to `laws.adjustments`.
    """

    def __init__(
        self, laws: Responses, holding: Holding, constraints: Constraints, progress: bool, seconds: dict[str, float]
    ) -> None:
        self.laws, self.holding, self.constraints = laws, holding, constraints
        self.form, self.u, self.frozen, self.how = laws.form, laws.u, laws.frozen, laws.how
        self.progress, self.seconds, self.wants_tangent = progress, seconds, laws.how.layout is not None
        self.forces, self.tangent = self.form.empty_forces(self.u), None
        self.in_cells: Floats | None = None
        self.cell_blocks: Floats | None = None
        self.face_blocks: list[tuple[Indices, Floats]] = []
        self.stiffening = 1.0
        """How many times stiffer the adjustments make the laws. The penalties of contact must keep up with that."""
        self.notes: dict[type, Any] = {}
        self.rounding: Unknowns | None = None
        self._on_groups: list[tuple[Indices, Floats | float, Floats]] = []
        self.local: dict[int, Floats] = {}
        self.taken: dict[int, Floats] = {}
        """The whole tangents of the groups for which a term has stood in for the laws, and has filled in the forces."""

    tangent: Tangent | None
    """It is made by the laws."""

    def add_in_cells(self, forces: Floats, blocks: Floats | None) -> None:
        """Forces (n_cells, 1, d nc) on the cells' own unknowns, with symmetric blocks (n_cells, d nc, d nc)."""
        self.in_cells = forces if self.in_cells is None else self.in_cells + forces
        if self.wants_tangent and blocks is not None:
            self.cell_blocks = blocks if self.cell_blocks is None else self.cell_blocks + blocks

    def add_on_faces(self, faces: Indices, forces: Floats, blocks: Floats) -> None:
        """Forces (faces, 1, d nf) on distinct faces of the boundary, with symmetric blocks (faces, d nf, d nf)."""
        step = self.how.step
        self.forces.sides[faces, 1] += forces if step is None else forces - step[faces] @ blocks
        self.face_blocks.append((faces, blocks))

    def add_on_group(self, faces: Indices, forces: Floats | float, block: Floats) -> None:
        """Forces that stand for some at the centre of a rigid group, with a block along the group's axes.

        They are added last, as they do not act where they are spread, and so add no stiffness when the group turns.
        """
        self._on_groups.append((faces, forces, block))

    def add_local(self, index: int, matrices: Floats) -> None:
        """Any stiffness (cells, N, N) of a group, in the kernels' order. Any thread may call it, for its own group."""
        if self.laws.remainder is not None:  # a balanced pressure cancels most of a follower's, so they stay together
            self.laws.remainder.add(self.form.groups[index].batch, pack(matrices))
        else:
            self.local[index] = self.local.get(index, 0.0) + matrices

    def added_to(self, index: int, matrices: Floats, places: Indices | None = None) -> Floats:
        """The matrices of a group, with what the terms have added at these places of its unknowns."""
        if self.cell_blocks is not None:
            size = self.cell_blocks.shape[1]
            matrices[:, :size, :size] += self.cell_blocks[self.form.groups[index].batch.cells]
        if index in self.local:
            places = np.arange(matrices.shape[1]) if places is None else places
            matrices[:, places[:, None], places] += self.local.pop(index)
        return matrices

    def finished(self) -> Evaluation:
        laws, floating = self.laws, self.holding.floating
        if self.tangent is not None:
            for faces, blocks in [*self.face_blocks, *([floating.springs] if floating else [])]:
                self.tangent.add_face_blocks(faces, blocks)
        for faces, forces, block in self._on_groups:
            self.forces.sides[faces, 1] += forces
            share = len(faces) / self.form.domain.ranks.sum(len(faces))
            if self.tangent is not None:
                self.tangent.matrix.add_face_blocks(faces[:1], share * block[None][: len(faces)])
                self.tangent.matrix.is_symmetric &= bool(np.abs(block - block.T).max() <= 1e-9 * np.abs(block).max())
        drift = Drift(floating, self.u if self.form.has_finite_strain else None) if floating else None
        return Evaluation(
            self.forces,
            laws.states,
            laws.stabilization,
            self.tangent,
            laws.answers,
            self.constraints,
            drift,
            self.in_cells,
            self.notes,
            self.rounding,
        )
