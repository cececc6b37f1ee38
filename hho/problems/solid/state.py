"""A solid in equilibrium."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, Floats, Indices, read_only
from ...checks import real_number
from ...errors import InputError
from ...io.atomic import PathLike
from ...io.pieces import write_piece
from ...io.vtu import cloud_of
from ...kernels.solid import Forces
from ...materials.law import Law
from ...materials.von_mises import VonMises
from ...materials.wrappers import mechanical_gradient, thermal_strain
from ...runtime.ranks import collective
from ...solvers.advice import Options
from ...solvers.statistics import Statistics
from ...space.field import CellPolynomial
from ...system.boundary import Boundary
from ...system.checkpoint import Contents, signed
from ...system.estimate import Estimator, SolvedEquation
from ...system.estimated import Estimated
from ...system.newton import Increment
from ...system.problem import Placed
from ...system.results import Quantity, material_ranks
from ...system.rigid_groups import RigidMotion
from . import checkpoint
from .closure import close
from .contact.results import STATUSES, ContactResults
from .contact.term import Contacts
from .equations import Equations
from .equilibrium import Equilibrium
from .follower import Followers
from .results import LawResults, PointResults, hooke_stress, joined, logarithmic_strain, thickness_strain
from .stability import stability
from .stresses import StressedState, deviator, von_mises


class SolidState(StressedState, Estimated):
    """The displacement u at one time, and what follows from it. Points are those of the undeformed body.

    >>> state([(1, 1)]), state.stress([(0.5, 0.5)]), state.energy
    """

    def __init__(
        self,
        placed: Placed[Equations],
        equations: Equations,
        equilibrium: Equilibrium,
        times: tuple[float, ...],
        history: tuple[Increment, ...] = (),
        statistics: Statistics | None = None,
        fingerprints: dict[float, Floats] | None = None,
    ) -> None:
        self._time = equilibrium.t
        super().__init__(
            placed.space, equations.boundary, equilibrium.u.faces, equations.n_dofs, statistics or Statistics()
        )
        self._placed, self._cell_values = placed, equilibrium.u.cells.reshape(self._mesh.n_cells, self._mesh.dim, -1)
        self._equations, self._form, self._equilibrium, self._times = equations, equations.form, equilibrium, times
        self._fingerprints = {} if fingerprints is None else fingerprints
        self.history = history
        """Every attempted increment of the run so far: its `t`, `residuals`, `step_lengths` and `failure`."""

    @property
    @collective
    def is_stable(self) -> bool:
        """Whether the tangent is positive definite. If it is not, the smallest disturbance makes the body leave."""
        if (known := self._equilibrium.is_stable) is None:
            equations, options = self._equations, Options("auto" if self._ranks.size == 1 else "petsc", progress=False)
            known = stability(equations, equations.new_solver(), options, Statistics(), self._equilibrium)
            self._equilibrium = self._equilibrium._replace(is_stable=known)
        return known

    def __repr__(self) -> str:
        return f"SolidState(t={self.t:g}, {self.n_dofs} unknowns)"

    def _reconstruct(self) -> Floats:
        return self._form.accurate_displacements(self._equilibrium.u)

    @cached_property
    def _closed_forces(self) -> tuple[Forces, float]:
        """With the share by which the reactions had to be changed to balance the loads."""
        equations, state = self._equations, self._equilibrium
        forces = equations.evaluate(state.u, state.frozen).forces
        if not state.stabilization.is_balanced:
            return forces, 0.0
        # A high follower pressure has the same gaps between the faces as the pressure inside, and the two cancel.
        is_immersed = (followers := equations.term(Followers)) and followers.exceed_shear_modulus(state.t)
        closed = forces._replace(sides=forces.sides.copy()) if is_immersed else forces
        return forces, close(equations.boundary, closed)

    @property
    def _forces(self) -> Forces:
        return self._closed_forces[0]

    @cached_property
    def _work(self) -> float:
        """Of the internal forces along the displacement: twice the energy, if the law is linear."""
        cells, through = self._equilibrium.u.cells, self._face_forces(self._domain.order).sum(axis=1)
        return abs(self._ranks.sum(float(np.vdot(cells, self._forces.cells) + np.vdot(self._face_values, through))))

    @property
    def _moduli(self) -> Floats:
        mu, lam = self._form.moduli()
        return np.abs(lam) + 2 * mu

    def _face_forces(self, cells: Indices) -> Floats:
        forces = -self._forces.sides[: self._mesh.n_faces].reshape(self._mesh.n_faces, 2, self._mesh.dim, -1)
        forces[self._mesh.face_cells[:, 1] < 0, 1] = 0.0  # those of obstacles, foundations and followers
        return forces

    @property
    def _backward_error(self) -> float:
        """Newton's last solve may have been rough, but was for a small correction."""
        residuals = [step.residuals for step in self.history if step.residuals and step.failure is None]
        return min(self.statistics.backward_error, residuals[-1][-1] if residuals else 1.0)

    def _applied_forces(self, boundary: Boundary, faces: Floats) -> Floats:
        return boundary.loads(self.t)

    def _pushing_forces(self) -> Floats:
        return self._equations.outer_forces(self._forces)[: self._mesh.n_faces]

    def _levers(self, faces: Indices, about: Floats) -> Floats:
        return super()._levers(faces, about) + self._equations.has_finite_strain * self._face_values[faces]

    def _find_material_ranks(self) -> Indices:
        return material_ranks(self._domain, self._moduli, self._form.materials.kinds, self._form.materials.is_graded)

    @cached_property
    def _strained(self) -> CellPolynomial:
        """The reconstruction that the stress belongs to. In thin cells it is not the one that is shown."""
        return CellPolynomial(self._domain, self._form.displacements(self._equilibrium.u), self._space.degree + 1)

    @cached_property
    def _hooke_stress(self) -> Floats | None:
        if self._form.gradient != "potential":
            return None
        d, slopes = self._space.mesh.dim, self._deformation.coefficients
        return hooke_stress(self._form, self._equilibrium.u, slopes.reshape(len(slopes), 3, 3, -1)[:, :d, :d])

    @cached_property
    def _law(self) -> LawResults:
        state = self._equilibrium
        return LawResults(self._form, *state[1:4], self._hooke_stress, state.temperature, state.stabilization.is_mixed)

    @cached_property
    def _stress(self) -> CellPolynomial:
        stress = self._law.projections[:, :9] if self._hooke_stress is None else self._hooke_stress
        return CellPolynomial(self._domain, stress.reshape(len(stress), 3, 3, -1), self._space.degree)

    @cached_property
    def _deformation(self) -> CellPolynomial:
        """The displacement gradient (3, 3) of the law, with the hoop strain or that across the plane."""
        form, d = self._form, self._mesh.dim
        gradients = form.gradients(self._equilibrium.u)
        if form.gradient == "potential":
            if form.materials.is_plane_stress:
                gradients[:, 2, 2] = thickness_strain(form.moduli()[0], form.moduli()[1], gradients)
            gradients[:, :d, :d] = self._strained.gradient.coefficients.reshape(len(gradients), d, d, -1)
        elif form.materials.is_plane_stress:
            gradients[:, :, 2, : self._law.projections.shape[2]] = self._law.projections[:, 10:]
        return CellPolynomial(self._domain, gradients, form.gradient_degree)

    def _strain_in(self, cells: Indices, points: Floats) -> Floats:
        gradient = self._deformation.in_cells(cells, points)
        strain = (gradient + gradient.swapaxes(1, 2)) / 2
        materials = self._form.materials
        is_finite = np.array([law.finite_strain for law in materials.laws])[materials.law_of[cells]]
        strain[is_finite] = logarithmic_strain(gradient[is_finite])
        return strain

    def _stress_in(self, cells: Indices, points: Floats) -> Floats:
        """A polynomial overshoots where the material yields, so its deviator is shrunk to what the law allows."""
        stress, materials = self._stress.in_cells(cells, points), self._form.materials
        for number, material in enumerate(materials.laws):
            if len(material.initial_state) and len(rows := np.flatnonzero(materials.law_of[cells] == number)):
                sizes, law = von_mises(stress[rows]), materials.at(number, points[rows].T, cells[rows].copy)
                limits = self._stress_limits(law, cells[rows], points[rows], sizes)
                rows, excess = rows[sizes > limits], 1 - limits[sizes > limits] / sizes[sizes > limits]
                shrinking = stress[rows] if materials.is_plane_stress else deviator(stress[rows])
                stress[rows] -= excess[:, None, None] * shrinking
        return stress

    def _stress_limits(self, material: Law, cells: Indices, points: Floats, sizes: Floats) -> Floats:
        """For the von Mises stresses `sizes` of the polynomial at these points."""
        if isinstance(material, VonMises):
            return material.largest_stress(self._plastic_strain_in(cells, points)) * self._law.overstresses[cells]
        # Of a user's law only its answers are known: those in the cell, and that for the strain and state at the point.
        limits = self._law.peaks[cells]
        if (high := sizes > limits).any():
            state = self._law.old_states.in_cells(cells[high], points[high])[:, : len(material.initial_state)]
            H = np.moveaxis(self._deformation.in_cells(cells, points), 0, -1)
            temperature = self._equilibrium.temperature
            if temperature is not None and material.expansion_at_points is not None:
                heat = CellPolynomial(self._domain, temperature, self._space.degree).in_cells(cells, points)
                H = mechanical_gradient(material, H, thermal_strain(material, heat.T, H))
            try:
                answers = von_mises(material.respond(np.moveaxis(H, -1, 0)[high], state).stress)
            except InputError:  # the law refuses a state that is only a fit
                answers = np.array(np.nan)
            limits[high] = np.fmax(limits[high], answers)
        return limits

    def _plastic_strain_in(self, cells: Indices, points: Floats) -> Floats:
        projection = CellPolynomial(self._domain, self._law.projections[:, 9], self._space.degree)
        return np.maximum(projection.in_cells(cells, points), 0.0)

    def plastic_strain(self, points: Any, *, region: Any = None) -> Floats:
        """The equivalent plastic strain (n,), fitted in each cell to its values at the quadrature points."""
        return self.field("plastic_strain", points, region=region)

    @collective
    def deformed_mesh(self, scale: float = 1.0, order: int | None = None) -> Any:
        """The mesh moved by `scale` times u, as `Mesh.mapped` does. A buckling mode so gives an imperfection.

        order: by default degree + 1 if the mesh is curved, and else 1, which moves the vertices alone.
        """
        mesh, scale = self._space.mesh, real_number(scale, "scale")
        order = order or (
            1 if mesh.core.curving is None else max(min(self._space.degree + 1, 4), mesh.core.curving.bulges.order)
        )
        return mesh.mapped(lambda x: x + scale * self(x.T).T, order)

    @collective
    def rigid_motion(self, on: Any) -> RigidMotion:
        """The `displacement` of the centre of the `Rigid` group on these faces, and its `rotation`."""
        whole = self._space.mesh
        for condition, group in self._equations.boundary.rigid_groups.items():
            if np.array_equal(whole.core.select_faces(on), whole.core.select_faces(condition.on)):
                return group.motion(self._equilibrium.u.faces, self.t, (self._equilibrium.turns or {}).get(group.key))
        raise InputError(f"the faces of {on!r} are no Rigid group of this Solid")

    @property
    @collective
    def quadrature(self) -> PointResults:
        """The `points`, `weights`, `cells`, `stress`, `von_mises`, `plastic_strain` and `state` where the law acts."""
        domain, numbers = self._law.points, self._share.cells
        return joined(self._ranks.gather(replace(domain, cells=numbers[domain.cells])))

    @cached_property
    def _energies(self) -> Floats:
        return self._forces.energies[:, 0, 0] + (0.0 if self._form.gradient == "potential" else self._law.energies)

    @property
    @collective
    def energy(self) -> float:
        """The stored energy, with the stabilization's. In plasticity it includes the work of yielding."""
        if not all(material.has_energy for material in self._form.materials.laws):
            raise InputError("the energy of a Material that has a state is not known")
        return self._ranks.sum(float(self._energies.sum()))

    @collective
    def traction_coefficients(self) -> Floats:
        """The equilibrated traction on cell mesh.face_cells[f, side], in `Space.face_basis`: (n_faces, 2, dim, nf)."""
        return read_only(self._share.whole_sides(self._face_forces(self._domain.order)))

    @collective
    def tractions(self) -> Floats:
        """The force (n_faces, 2, dim) on cell mesh.face_cells[f, side] through each face; the two are opposite."""
        return self.traction_coefficients()[..., 0] * np.sqrt(self._space.mesh.face_measures)[:, None, None]

    @collective
    def contact(self, on: Any = None) -> ContactResults:
        """The `pressure`, `tangential_traction`, `gap`, `status` and total `force` on all contact faces, or some."""
        if (contacts := self._equations.term(Contacts)) is None:
            raise InputError("this Solid has no Contact condition")
        return contacts.results(self._equations.assembly(self._equilibrium.u, self._equilibrium.frozen), on)

    def _quantities(self) -> dict[str, Quantity]:
        return super()._quantities() | {"plastic_strain": Quantity(self._plastic_strain_in, ())}

    def _written(self) -> tuple[list[str], dict[str, Array]]:
        names, laws = ["u", "strain", "stress", "von_mises"], self._form.materials.laws
        names += ["plastic_strain"] * any(isinstance(law, VonMises) for law in laws)
        has_energy = all(law.has_energy for law in laws)
        in_cells = {"energy_density": self._energies / self._domain.volumes} if has_energy else {}
        return names, in_cells | self._estimate_if_known()

    def _equation(self) -> SolvedEquation:
        form = self._form
        boundary = self._boundary
        count, d = self._cell_values.shape[:2]
        faces = self._equilibrium.u.faces
        if not form.is_linear or self._equations.term(Contacts):
            raise InputError("the error is estimated for linear elasticity, without contact")
        stress, (cells, applied) = self._stress.coefficients.reshape(count, 3, 3, -1), self._equations.loads(self.t)
        held, blocks = boundary.springs()
        applied[held] -= faces[held] @ blocks
        loads, moduli = cells.reshape(count, d, -1), 2 * form.moduli()[0][:, None, None] * np.eye(d)
        return SolvedEquation(
            boundary, self.t, self._strained, stress[:, :d, :d], loads, applied, faces, moduli, stress[:, 2, 2]
        )

    def _energy_squares(self, estimator: Estimator, equation: SolvedEquation) -> Floats:
        if self._form.gradient != "potential":
            return 2 * self._energies
        return estimator.products(self._stress.coefficients, self._deformation.coefficients)

    @collective
    def write(self, path: PathLike, subdivisions: int = 0, at: str = "cells", *, averaged: bool = False) -> Path:
        """Write a .vtu file for ParaView: the fields in the "cells", or a cloud of points.

        The clouds are the "quadrature" points, the centres of the "boundary" faces with their tractions and forces,
        and the points of the faces in "contact", where status is 0 for open, 1 for stick and 2 for slip.
        averaged: give the cells that meet at a point their mean, so that fields are continuous within each material.
        """
        if at == "cells":
            return super().write(path, subdivisions, averaged=averaged)
        if at == "quadrature":
            results = self._law.points
            points, data = results.points, {"u": self._potential.in_cells(results.cells, results.points)}
            data |= {name: getattr(results, name) for name in ("stress", "von_mises", "plastic_strain")}
        elif at == "boundary":
            faces = self._mesh.core.select_faces(None)
            points, areas = self._mesh.core.face_points[faces], self._mesh.face_measures[faces, None]
            force = self._face_forces(self._domain.order)[faces, 0, :, 0] * np.sqrt(areas)
            data = {
                "u": self._face_values[faces, :, 0] / np.sqrt(areas),
                "force": force,
                "traction": force / self._domain.areas(faces)[:, None],
            }
        elif at == "contact":
            zone = self.contact()
            own = self._share.find_cells(self._space.mesh.face_cells[zone.faces, 0])[0]
            points, status = zone.points[own], (zone.status[own, None] == STATUSES).argmax(axis=1)
            data = {"u": zone.displacement[own], "status": status}
            data |= {name: getattr(zone, name)[own] for name in ("pressure", "tangential_traction", "gap")}
        else:
            raise InputError(f'at must be "cells", "quadrature", "boundary" or "contact", not {at!r}')
        return write_piece(path, self._ranks, cloud_of(points, data))

    @collective
    def plot(self, ax: Any = None, field: str = "u", scale: float = 1.0, **style: Any) -> Any:
        """Draw a field, or its norm, on the body deformed by `scale` times u, and return the axes."""
        return self._plot(field, ax, lambda *place: scale * self._potential.in_cells(*place), **style)

    def _contents(self, is_signed: bool) -> Contents:
        contents = checkpoint.contents(self._equations, self._equilibrium, self._times)
        return signed(
            contents, checkpoint.fingerprints(self._equations, self._times, self._fingerprints) if is_signed else {}
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"refinements": self.refinements}

    def _extras(self) -> dict[str, Any]:
        return {"history": self.history, "statistics": self.statistics}

    @classmethod
    def _restored(cls, placed: Placed[Any], model: Any, source: PathLike | Contents, **extras: Any) -> SolidState:
        return cls(placed, model, *checkpoint.load(source, model, extras.pop("resumes", None)), **extras)
