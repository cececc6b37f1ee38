"""The local forces and tangents of solids, for any mix of materials."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Mask
from ...errors import InputError
from ...kernels.geometry import Geometry
from ...kernels.jit import WIDTH
from ...kernels.lanes import empty_lanes, unpack
from ...kernels.laws.points import Points
from ...kernels.monomials import dimension
from ...kernels.rotation import Rotations
from ...kernels.scatter import Target, no_target
from ...kernels.solid import Forces, Integrands, Swelling, Weights, kinematics, linearize
from ...materials.elastic import LinearElastic
from ...materials.law import Law
from ...materials.viscoelastic import Viscoelastic
from ...materials.wrappers import respond, thermal_strain, warm
from ...runtime.threads import run_all
from ...solvers.volumes import STIFF_BULK
from ...space.diffusion_form import DiffusionForm
from ...space.discretization import Batch, Discretization
from ...space.quadrature import Samples, polynomial_values
from ...system.cells import Unknowns, zeros
from .answers import NO_LANES, Answer, answer_of
from .materials import Materials
from .point_rules import point_rule
from .stabilization import FaceWeights, Stabilization

_THIN = 10.0  # length over thickness
_NONE = np.empty((0, 1, 1))
_NO_VALUES = np.empty(0)
NO_ROTATIONS = Rotations(np.empty(0, dtype=np.int64), _NONE)
_NO_SWELLING = Swelling(np.empty((0, 2, 1, 1)), _NONE, False)


class Group(NamedTuple):
    """A batch of one law, with its quadrature points unless the form needs none. The law's constants are read there."""

    batch: Batch
    material: Law
    points: Samples | None
    is_apart: bool


def _against_hooke(domain: Discretization, materials: Materials) -> str | None:
    """What needs quadrature points, if anything does."""
    if not all(isinstance(law, LinearElastic) for law in materials.laws):
        return "nonlinear laws and anisotropic ones need"
    if domain.is_revolved or materials.is_heated or materials.has_functions:
        return "axisymmetry, thermal strain and moduli that are functions need"
    return None


class SolidForm:
    """Cells with a number above 0 in `apart` are grouped by it, for the terms that add to their matrices."""

    def __init__(
        self,
        domain: Discretization,
        gradient: str | None,
        weight: float | None,
        materials: Materials,
        apart: Indices | None = None,
    ) -> None:
        self.domain, self.face_weights, self.materials = domain, FaceWeights(domain), materials
        self.is_linear = all(law.is_linear for law in materials.laws)
        self.has_finite_strain = any(law.finite_strain for law in materials.laws)
        self.may_yield = any(law.may_yield for law in materials.laws)
        self.has_law_states = any(len(law.initial_state) for law in materials.laws)
        obstacle = _against_hooke(domain, materials)
        self.gradient = gradient or ("full" if obstacle else "potential")
        if self.gradient == "potential" and obstacle:
            raise InputError(
                f'gradient="potential" is for LinearElastic only: {obstacle} "full", which is their default'
            )
        self.is_stabilized = self.gradient != "raviart-thomas"
        if domain.is_revolved and not self.is_stabilized:
            raise InputError('model="axisymmetric" needs a stabilized method, not gradient="raviart-thomas"')
        self.stabilization = Stabilization(weight, None, weight is None) if self.is_stabilized else Stabilization(1.0)
        self.gradient_degree = domain.degree + (not self.is_stabilized)
        self._volumes = _NONE if self.is_stabilized else domain.high_moments
        self._moduli = np.empty((domain.mesh.n_cells, 1, 2))
        self.groups = self._make_groups(np.zeros(domain.mesh.n_cells, dtype=np.int64) if apart is None else apart)

    def _make_groups(self, apart: Indices) -> list[Group]:
        domain, materials = self.domain, self.materials
        simplices = np.diff(domain.mesh.core.cell_pieces.simplex_offsets)
        order = domain.order[np.argsort(simplices[domain.order], kind="stable")]  # so blocks have equally many points
        kinds = domain.cells.kinds(np.arange(len(apart)))
        keys = ((kinds.max() + 1) * (materials.law_of + len(materials.laws) * apart) + kinds)[order]
        batches = [batch for key in np.unique(keys) for batch in domain.batches_of(order[keys == key], domain.mesh.dim)]
        return run_all(lambda batch: self._group(batch, bool(apart[batch.cells[0]])), batches)

    def _group(self, batch: Batch, is_apart: bool) -> Group:
        domain, cells, number = self.domain, batch.cells, self.materials.law_of[batch.cells[0]]
        points = None if self.gradient == "potential" else point_rule(domain, cells, 2 * self.gradient_degree)
        x, cells_of = (domain.mesh.cell_centres[cells].T, cells.copy) if points is None else (points.x, points.cells)
        law = self.materials.at(number, x, cells_of)
        mu, lam = law.mu_at_points, law.lam_at_points
        for column, values in enumerate((mu, 2 * mu * lam / (lam + 2 * mu) if self.materials.is_plane_stress else lam)):
            if points is not None and len(values) > 1:
                values = values.reshape(batch.n_blocks, -1, WIDTH).max(axis=1).ravel()[: len(cells)]
            self._moduli[cells, 0, column] = values
        return Group(batch, law, points, is_apart)

    def moduli(self) -> Floats:
        """mu and lam in each cell, at their largest there. In plane stress, lam is that of the plane."""
        return self._moduli[:, 0].T

    @cached_property
    def stiff_laws(self) -> Mask:
        """For each law, whether it is nearly incompressible anywhere. All ranks must ask together."""
        (mu, lam), materials = self.moduli(), self.materials
        is_stiff = lam + mu > STIFF_BULK * mu
        for batch, law, _, _ in self.groups:
            if isinstance(law, Viscoelastic) and not materials.is_plane_stress:  # it may become so as it relaxes
                is_stiff[batch.cells] |= (law.bulk_at_points > STIFF_BULK * law.lasting_share * law.mu_at_points).any()
        return self.domain.ranks.sum(np.bincount(materials.law_of, is_stiff, len(materials.laws))) > 0

    def is_stiff(self, group: Group) -> bool:
        return bool(self.stiff_laws[self.materials.law_of[group.batch.cells[0]]])

    def tangents_at_rest(self) -> Floats:
        """(n_cells, 3, 3, 3, 3): the mean of the law's in each cell."""
        rest, gradients = zeros(self.domain, self.domain.mesh.dim), self.empty_gradients()
        out = np.empty((self.domain.mesh.n_cells, 81))
        for group in self.groups:
            response = self.respond(group, rest, None, gradients)
            assert response is not None and group.points is not None
            weights = group.points.weights[0] / group.points.weights[0].sum(axis=1, keepdims=True)
            means = np.einsum("ibql,bql->bli", response.tangent.reshape(81, *weights.shape), weights)
            out[group.batch.cells] = means.reshape(-1, 81)[: len(group.batch.cells)]
        return out.reshape(-1, 3, 3, 3, 3)

    def empty_forces(self, like: Unknowns) -> Forces:
        sides = np.zeros((len(like.faces), 2, *like.faces.shape[1:]))
        return Forces(np.empty_like(like.cells), sides, np.empty((len(like.cells), 1, 1)))

    def empty_gradients(self) -> Floats:
        mesh = self.domain.mesh
        return np.zeros((mesh.n_cells, 3, 3 * dimension(mesh.dim, self.gradient_degree)))

    def _kinematics(self, batch: Batch, u: Unknowns, gradients: Floats, displacements: Floats) -> None:
        domain = self.domain
        work = domain.scratch(batch, 0, domain.mesh.dim)
        kinematics(domain.geometry, domain.basis, self._volumes, batch.cells, *u, gradients, displacements, work)

    def gradients(self, u: Unknowns) -> Floats:
        """The coefficients (n_cells, 3, 3, monomials) of the reconstructed gradient."""
        out = self.empty_gradients()
        run_all(lambda group: self._kinematics(group.batch, u, out, _NONE), self.groups)
        return out.reshape(len(out), 3, 3, -1)

    def displacements(self, u: Unknowns) -> Floats:
        """The coefficients (n_cells, d, dim P^(k+1)) of the displacement reconstruction."""
        domain = self.domain
        out = np.empty((domain.mesh.n_cells, domain.mesh.dim, domain.potential_size))
        run_all(lambda group: self._kinematics(group.batch, u, _NONE, out), self.groups)
        return out

    def accurate_displacements(self, u: Unknowns) -> Floats:
        """The same, but component by component in thin cells, where bending magnifies errors of the strain."""
        domain, out = self.domain, self.displacements(u)
        lengths = np.linalg.norm(domain.cells.frames[:, -domain.mesh.dim :], axis=2)
        if (thin := lengths.max(axis=1) > _THIN * lengths.min(axis=1)).any():
            by_component = (values.reshape(len(values), domain.mesh.dim, -1) for values in u)
            out[thin] = DiffusionForm.of(domain).reconstruct(*by_component)[thin]
        return out

    def gradient_at_points(self, group: Group, u: Unknowns, gradients: Floats) -> Floats:
        """(3, 3, n, WIDTH); `gradients` is from `empty_gradients`, and gets the group's."""
        assert group.points is not None
        self._kinematics(group.batch, u, gradients, _NONE)
        coefficients = gradients.reshape(len(gradients), 9, -1)
        values = polynomial_values(group.points.xi, group.batch.cells, coefficients, self.gradient_degree)
        return values.reshape(3, 3, -1, WIDTH)

    def _at_points(self, group: Group, field: Floats) -> Floats:
        assert group.points is not None
        return polynomial_values(group.points.xi, group.batch.cells, field, self.domain.degree)

    def thermal_strain(self, group: Group, temperature: Floats | None) -> Floats | None:
        """At the group's points, for a temperature as `heating` gives it."""
        strain = None if temperature is None else thermal_strain(group.material, self._at_points(group, temperature))
        return None if strain is None else strain.reshape(3, 3, -1, WIDTH)

    def law_in_step(self, group: Group, dt: float, *temperatures: Floats | None) -> Law:
        """The group's law in a step that ends at the sum of these temperatures."""
        assert group.points is not None
        heat, held = None, self.materials.held_temperature
        temperatures = temperatures if held is None else (held,)
        if self.materials.takes_temperature:
            excesses = (self._at_points(group, own)[-1] for own in temperatures if own is not None)
            heat = sum(excesses, np.full(group.points.x.shape[1], self.materials.stress_free))
        return self.materials.in_step(group.material, group.points, dt, heat)

    def answer(
        self,
        group: Group,
        u: Unknowns,
        old_state: Floats | None,
        gradients: Floats,
        energy: bool = False,
        temperature: Floats | None = None,
        warming: Floats | None = None,
        is_mixed: bool = False,
        adjust: Callable[[Points], Points] = lambda points: points,
        dt: float = 0.0,
    ) -> Answer | None:
        """The law at the group's points, `dt` after its old state; `gradients` is that of `gradient_at_points`.

        The temperature is as `heating` gives it. So is a rise of it, which enters the stress linearly.
        """
        if group.points is None:
            return None
        H, xi = self.gradient_at_points(group, u, gradients), group.points.xi
        law = self.law_in_step(group, dt, temperature, warming)
        strain, more = self.thermal_strain(group, temperature), self.thermal_strain(group, warming)
        is_plane_stress = self.materials.is_plane_stress
        would_lock = law.finite_strain and not is_plane_stress and xi.shape[2] > dimension(len(xi), self.domain.degree)
        return answer_of(
            lambda seen: adjust(respond(law, seen, old_state, strain, is_plane_stress, energy)),
            None if more is None else lambda points: warm(law, points, strain, more),
            H,
            (xi, group.points.weights),
            self.domain.basis,
            is_mixed and would_lock and self.is_stiff(group),
        )

    def respond(self, *arguments: Any, **options: Any) -> Points | None:
        """The stress of `answer`, and its derivative at each point."""
        answer = self.answer(*arguments, **options)
        return None if answer is None else answer.linearized().points

    @staticmethod
    def damped(response: Points, material: Law, damping: float) -> Points:
        """The response with `damping` times the elastic shear stiffness added to its tangent where the state moves."""
        if not (damping and (moves := (response.new_state != response.old_state).any(axis=(0, 1))).any()):
            return response
        F = np.eye(3)[:, :, None, None] + material.finite_strain * response.gradient
        strains = np.einsum("ia...,ka...,jl->ijkl...", F, F, np.eye(3)) + np.einsum("il...,kj...->ijkl...", F, F)
        tangent = empty_lanes(*response.tangent.shape[:3])
        np.add(
            response.tangent,
            (damping * material.mu_at_points.reshape(-1, min(len(material.mu_at_points), WIDTH)) * moves)
            * strains.reshape(tangent.shape),
            out=tangent,
        )
        return response._replace(tangent=tangent)

    def weights(self, stabilization: Stabilization, share: float = 1.0) -> Weights:
        """A share of a stabilization, for `linearize`."""
        weight, stiffening, _, _, relief, turns, _ = stabilization
        moduli = self._moduli
        if relief is not None:
            moduli, stiffening = (
                moduli * relief[:, None, None],
                None if stiffening is None else stiffening / relief[:, None],
            )
        added = (_NONE[:, 0], _NO_VALUES) if stiffening is None else (stiffening, self.face_weights.depths)
        factor = share * 2 * (1.0 if weight is None else weight)
        return Weights(
            factor,
            moduli,
            self.face_weights.tensors(weight),
            *added,
            not self.is_stabilized,
            _NONE if turns is None else turns,
        )

    def scratch(self, batch: Batch, room: int, extra: int = 0) -> Floats:
        """As `Discretization.scratch`, with room for so many more numbers at points."""
        return self.domain.scratch(batch, extra + int((room / 8) ** 0.5) + 1, self.domain.mesh.dim)

    def linearize(
        self,
        group: Group,
        weights: Weights,
        response: Points | None,
        unknowns: tuple[Floats, Floats, Floats | None],
        forces: Forces,
        factors: Floats = NO_LANES,
        target: Target | None = None,
        rotations: Rotations = NO_ROTATIONS,
        geometry: Geometry | None = None,
        has_law: bool = True,
        is_symmetric: bool = True,
        swelling: Swelling | None = None,
        coupling: Floats = NO_LANES,
        cell_blocks: Floats | None = None,
    ) -> int:
        """Run `kernels.solid.linearize`."""
        domain, (batch, material, points, _) = self.domain, group
        cells, faces, step = unknowns
        law, room = Integrands(NO_LANES, NO_LANES, NO_LANES, NO_LANES, True, NO_LANES), 0
        if points is not None and response is not None:
            law = Integrands(points.xi, points.weights, response.stress, response.tangent, is_symmetric, coupling)
            room = points.xi.shape[2] * dimension(domain.mesh.dim, 2 * self.gradient_degree + 2) * 2
        return linearize(
            domain.geometry if geometry is None else geometry,
            domain.basis,
            self._volumes,
            has_law,
            weights,
            law,
            _NONE if cell_blocks is None else cell_blocks,
            batch.cells,
            (cells, faces, _NONE if step is None else step),
            forces,
            factors,
            rotations,
            no_target() if target is None else target,
            _NO_SWELLING if swelling is None else swelling._replace(is_deformed=material.finite_strain),
            self.scratch(batch, room, batch.n_faces * faces.shape[2]),
            np.empty(2 * batch.n_faces * faces.shape[2] + 16, dtype=np.int64),
        )

    def stabilization_matrices(self, batch: Batch, weight: float | None) -> Floats:
        """(cells, N, N)"""
        u, material = zeros(self.domain, self.domain.mesh.dim), self.materials.laws[0]
        arguments = Group(batch, material, None, False), self.weights(Stabilization(weight)), None, (*u, None)
        return self.matrices(*arguments, self.empty_forces(u), has_law=False)

    def matrices(
        self,
        group: Group,
        weights: Weights,
        response: Points | None,
        unknowns: tuple[Floats, Floats, Floats | None],
        forces: Forces,
        **options: Any,
    ) -> Floats:
        """As `linearize`, but the whole tangents (cells, N, N) are returned, in the kernels' order."""
        size = unknowns[0].shape[2] + group.batch.n_faces * unknowns[1].shape[2]
        out = empty_lanes(group.batch.n_blocks, size, size)
        self.linearize(group, weights, response, unknowns, forces, out, **options)
        return unpack(out, len(group.batch.cells))


def unit_form(domain: Discretization) -> SolidForm:
    """For the reconstructions, which do not depend on the material. Its stabilization has 2 mu = 1."""
    return SolidForm(domain, None, 1.0, Materials(domain, LinearElastic(mu=0.5, lam=0.0)))
