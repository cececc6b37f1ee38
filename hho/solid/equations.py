"""The discrete equilibrium equations of a solid: loads, forces, tangents, and the linear solve."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..archive import Archive, Contents
from ..arrays import Floats, Indices
from ..checks import format_point
from ..coarse_spaces import face_constants, vertex_functions
from ..data import Data
from ..face_system import FaceMatrix, Layout
from ..forms.condensed import CellFactors
from ..forms.solid import SolidForm, Unknowns
from ..kernels.laws.points import Points
from ..kernels.solid import Forces
from ..progress import progress_bar
from ..solvers.cg import CoarseSpace
from ..solvers.cost import Outlook
from ..solvers.face_solver import FaceSolver, Options
from ..solvers.statistics import Statistics, timed
from ..supports import Supports
from ..threads import run_all
from .rigid import free_motion

States = list[Floats | None]
"""The law's state at the points of each group; None is the state at rest."""


Responses = dict[int, Points]
"""Of the laws of finite strain, by group."""


class InadmissibleError(Exception):
    """The equations cannot be evaluated at these displacements."""


class Tangent(NamedTuple):
    matrix: FaceMatrix
    factors: CellFactors
    apart: list[Any]  # what the cells set apart keep in place of factors


class Evaluation(NamedTuple):
    forces: Forces
    states: States
    tangent: Tangent | None
    responses: Responses

    def unbalance(self, loads: Unknowns) -> Unknowns:
        """The loads less the internal forces."""
        return Unknowns(
            loads.cells - self.forces.cells, loads.faces + self.forces.sides[:, 0] + self.forces.sides[:, 1]
        )


class Equations:
    """It holds no solver, so that states which refer to it keep no factorization alive."""

    def __init__(self, form: SolidForm, supports: Supports, body_force: Data, rule_degree: int) -> None:
        self.form, self.supports, self._body_force, self._rule_degree = form, supports, body_force, rule_degree
        self.own, self.ranks = form.discretization, form.discretization.ranks
        self.is_linear = form.is_linear and form.is_stabilized
        self.is_convex = not any(material.finite_strain for material in form.materials)

    def zeros(self) -> Unknowns:
        return self.form.zeros()

    def new_solver(self) -> FaceSolver:
        return FaceSolver(self.supports.layout(), not self.is_linear)

    def free_motion(self) -> str | None:
        return free_motion(self.own, *self.supports.held_directions())

    def dot(self, first: Unknowns, second: Unknowns) -> float:
        """Of values and forces, or of two that only the owners of faces hold."""
        return self.ranks.sum(first.dot(second))

    def owned(self, face_values: Floats) -> Unknowns:
        return Unknowns(face_values[:0], face_values[self.own.share.owns[self._face_rows]])

    def loads(self, t: float) -> Unknowns:
        own, force, loads = self.own, self._body_force, self.zeros()
        if not force.is_zero:
            degree = self._rule_degree if force.functions else own.cell_degree
            moments = own.cells.moments(
                None, lambda s: force(s.x, s.cells, t, t), own.mesh.dim, own.cell_degree, degree
            )
            loads.cells[:] = moments.reshape(loads.cells.shape)
        loads.faces[: own.mesh.n_faces, 0] = self.supports.loads(t, self._rule_degree).reshape(own.mesh.n_faces, -1)
        loads.faces[: own.mesh.n_faces][~own.share.owns] = 0.0
        return loads

    def step_to(self, u: Unknowns, t: float) -> Floats:
        return self.supports.step_to(u.faces, t, self._rule_degree)

    def evaluate(
        self,
        u: Unknowns,
        old: States,
        layout: Layout | None = None,
        step: Floats | None = None,
        regularization: float = 0.0,
        progress: bool = False,
        seconds: dict[str, float] | None = None,
        before: Responses | None = None,
    ) -> Evaluation:
        """The internal forces at u plus their linear change under a `step` of the faces; with a layout, the tangent.

        Without stabilization, the tangent alone gets it with the weight `regularization`. It takes its
        geometric stiffness from the stresses that the responses `before` predict.
        """
        form, own = self.form, self.own
        forces, gradients, tangent = form.empty_forces(u), form.empty_gradients(), None
        plain = [index for index, group in enumerate(form.groups) if not group.is_apart]
        if layout is not None:
            tangent = Tangent(
                FaceMatrix(layout), CellFactors(own, [form.groups[i].batch for i in plain], own.mesh.dim), []
            )
        states, weight = list(old), None if form.is_stabilized else regularization
        responses: Responses = {}

        def linearize(position: int) -> None:
            index = plain[position]
            response = form.respond(form.groups[index], u, old[index], gradients)
            if response and form.groups[index].material.finite_strain:
                responses[index] = response
                response = form.relaxed(response, (before or {}).get(index))
            outputs: dict[str, Any] = {"weight": weight, "rotations": self.supports.rotations}
            if tangent is not None:
                outputs |= {"factors": tangent.factors.arrays[position], "target": tangent.matrix.target}
            broken = form.linearize(form.groups[index], response, (*u, step), forces, **outputs)
            if broken >= 0:
                raise self.inadmissible(broken, forces)
            states[index] = None if response is None else response.new_state
            advance(1)

        seconds, evaluation = {} if seconds is None else seconds, Evaluation(forces, states, tangent, responses)
        with self.ranks.together("assembly"):
            with timed(seconds, "assembly"), progress_bar("assembling", len(plain), progress) as advance:
                run_all(linearize, range(len(plain)))
            self._add_apart(evaluation, u, old, step, seconds)
        return evaluation

    def _add_apart(
        self, evaluation: Evaluation, u: Unknowns, old: States, step: Floats | None, seconds: dict[str, float]
    ) -> None:
        """Evaluate the groups that are set apart. This and the next two are for equations that have such groups."""

    def _condense_apart(self, tangent: Tangent, cell_loads: Floats, face_loads: Floats) -> None:
        """Add their part to the condensed loads."""

    def _recover_apart(self, tangent: Tangent, cell_loads: Floats, u: Unknowns) -> None:
        """Fill in their cell unknowns."""

    @property
    def _face_rows(self) -> Indices:
        """The face of the mesh that each row of face values lies on."""
        return np.arange(self.own.mesh.n_faces)

    def failure_hint(self) -> str:
        return "The load may exceed what the body can carry"

    def internal_forces(self, u: Unknowns, old: States) -> Forces:
        return self.evaluate(u, old).forces

    def extra_arrays(self, u: Unknowns) -> Contents:
        """What a checkpoint holds beside the values on the cells and faces."""
        return {}

    def from_arrays(self, archive: Archive) -> Unknowns:
        own, u = self.own, self.zeros()
        u.cells[:, 0] = archive.in_cell_basis(archive.in_cells("cell_values"), own.cell_degree).reshape(
            len(u.cells), -1
        )
        faces = archive.in_face_basis(archive.on_faces("face_values"), np.arange(own.mesh.n_faces), own)
        u.faces[: len(faces), 0] = faces.reshape(len(faces), -1)
        return u

    def inadmissible(self, cell: int, forces: Forces) -> InadmissibleError:
        place = self.own.share.name_cell(cell)
        if np.isfinite(forces.cells[cell]).all():
            return InadmissibleError(f"the local matrix of {place} is singular in double precision")
        return InadmissibleError(f"{place} turns inside out, or its law gives no finite stress")

    def condense(self, tangent: Tangent, unbalance: Unknowns) -> Floats:
        """The right-hand side (1, n_dofs) of the face system."""
        faces = unbalance.faces.copy()
        faces[: self.own.mesh.n_faces] += tangent.factors.condense(unbalance.cells).sum(axis=1)
        self._condense_apart(tangent, unbalance.cells, faces)
        return tangent.matrix.layout.gather(self.supports.turn(faces))

    def correction(
        self, solver: FaceSolver, tangent: Tangent, unbalance: Unknowns, options: Options, statistics: Statistics
    ) -> Unknowns:
        """The change of the unknowns that removes the unbalance to first order."""
        with timed(statistics.seconds, "load"):
            rhs = self.condense(tangent, unbalance)
        x = solver.solve(tangent.matrix, rhs, self, options, statistics)
        with timed(statistics.seconds, "recovery"):
            faces = np.zeros_like(unbalance.faces)
            solver.layout.add(faces, x)
            self.supports.turn(faces, back=True)
            change = Unknowns(tangent.factors.recover(unbalance.cells, faces), faces)
            self._recover_apart(tangent, unbalance.cells, change)
            return change

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        """They turn forces on cells and on faces into square roots of energies."""
        mesh, mu = self.own.mesh, self.form.moduli()[0]
        thickness = mesh.cell_measures / np.bincount(
            mesh._topology.cell_faces.row_of_values(), mesh.face_measures[self.own.incidence.faces]
        )
        on_faces = np.sqrt(thickness / mu)[mesh.face_cells[:, 0]] * self.own.share.owns
        return thickness / np.sqrt(mu * mesh.cell_measures), on_faces[self._face_rows]

    def norm(self, forces: Unknowns) -> float:
        square = sum(np.einsum("n,n,npi,npi", w, w, f, f) for w, f in zip(self._weights, forces, strict=True))
        return float(np.sqrt(self.ranks.sum(square)))

    def free_part(self, unbalance: Unknowns) -> Unknowns:
        """Without the reactions of the supports."""
        faces, fixed = self.supports.turn(self.own.share.add(unbalance.faces.copy())), self.supports.fixed
        faces[: len(fixed)].reshape(*fixed.shape, -1)[fixed] = 0.0
        return Unknowns(unbalance.cells, faces)

    def worst_place(self, unbalance: Unknowns) -> str:
        sizes = np.abs(self.free_part(unbalance).faces).max(axis=(1, 2)) * self._weights[1]
        worst = sizes.max(), format_point(self.own.mesh.face_centres[self._face_rows[sizes.argmax()]])
        return max(self.ranks.gather(worst))[1]

    def round_off(self, u: Unknowns) -> float:
        """The norm of the unbalance that rounding the unknowns would cause."""
        mesh, (mu, lam) = self.own.mesh, self.form.moduli()
        strains = np.abs(u.cells).max(axis=(1, 2)) / (self._weights[0] * np.sqrt(mu * mesh.cell_measures))
        stresses = (np.abs(lam) + 2 * mu) * (strains + (not self.is_convex)) * (self.own.degree + 1) ** 3
        return float(np.finfo(float).eps * np.sqrt(self.ranks.sum((stresses**2 * mesh.cell_measures / mu).sum())))

    def outlook(self) -> Outlook:
        stiffness = max(1.0, *(material.lam / material.mu / 1.5 for material in self.form.materials))
        return Outlook(
            self.own.separator, (50 + 15 * self.own.degree) * stiffness**0.5 * (1 if self.is_linear else 1.5)
        )

    def coarse_space(self, layout: Layout) -> CoarseSpace:
        return vertex_functions(self.own, layout, self.supports.rotations) or face_constants(self.own, layout)
