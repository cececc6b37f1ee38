"""The sizes of forces and displacements of a solid, and what round-off makes of them."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...arrays import Floats, Indices
from ...checks import format_point
from ...kernels.jit import WIDTH
from ...system.cells import Unknowns
from .answers import Answer
from .form import SolidForm
from .stabilization import Stabilization

_EPS = float(np.finfo(float).eps)


class Scales:
    def __init__(self, form: SolidForm, extra_faces: Indices | None = None) -> None:
        self._form, self._domain, self._ranks = form, form.domain, form.domain.ranks
        faces = np.arange(form.domain.mesh.n_faces)
        self.face_rows = faces if extra_faces is None else np.append(faces, extra_faces)
        """The face of the mesh that each row of face values lies on."""

    @cached_property
    def _face_weights(self) -> Floats:
        domain = self._domain
        weights = np.sqrt(domain.thicknesses / (self._form.moduli()[0] * domain.girths))[domain.mesh.face_cells[:, 0]]
        domain.share.spread(weights)
        return weights

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        """They turn forces on cells and on faces into square roots of energies."""
        in_cells = self._domain.thicknesses / np.sqrt(self._form.moduli()[0] * self._domain.volumes)
        return in_cells, (self._face_weights * self._domain.share.owns)[self.face_rows]

    def norm(self, forces: Unknowns) -> float:
        square = sum(np.einsum("n,n,npi,npi", w, w, f, f) for w, f in zip(self._weights, forces, strict=True))
        return float(np.sqrt(self._ranks.sum(square)))

    def weighted(self, forces: Unknowns) -> Floats:
        """This rank's part of the vector whose length is their `norm`."""
        return np.concatenate([(w[:, None, None] * f).ravel() for w, f in zip(self._weights, forces, strict=True)])

    def worst_place(self, forces: Unknowns) -> str:
        sizes = np.abs(forces.faces).max(axis=(1, 2)) * self._weights[1]
        worst = sizes.max(), format_point(self._domain.mesh.face_centres[self.face_rows[sizes.argmax()]])
        return max(self._ranks.gather(worst))[1]

    def size(self, u: Unknowns) -> float:
        """About the largest displacement."""
        return self._ranks.max(float(np.abs(u.cells).max()))

    @cached_property
    def _rounds_strain(self) -> bool:
        """Whether some law adds the strain to 1."""
        laws = self._form.materials.laws
        return any(law.finite_strain or law.loses_small_strains for law in laws)

    @cached_property
    def _extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self._domain.share.whole.core.bounds, axis=0)))

    @cached_property
    def resolution(self) -> float:
        """The displacement that the laws' rounding of their strain may cause. Bending magnifies it."""
        return 100 * _EPS * self._extent * max(self._domain.shape.proportions[0], 1.0) if self._rounds_strain else 0.0

    def ill_conditioning(self) -> str | None:
        """What may cost the matrix all its digits, if its proportions and moduli can."""
        domain, ranks, (mu, lam) = self._domain, self._ranks, self._form.moduli()
        contrast = ranks.max(float((np.abs(lam) + 2 * mu).max())) / ranks.min(float(2 * mu.min()))
        slenderness = max(domain.shape.proportions[0], 1.0)
        fineness = max(self._extent / slenderness / ranks.min(float(domain.thicknesses.min())), 1.0)
        losses = {
            f"its moduli differ by a factor of {contrast:.0e}": contrast,
            f"it is {slenderness:.0e} times longer than thick": slenderness**4,
            f"it is {fineness:.0e} times thicker than its thinnest cell": fineness**2,
        }
        if (whole := math.prod(losses.values())) * (domain.degree + 1) ** 4 * _EPS < 1e-3:
            return None
        causes = " and ".join(cause for cause, loss in losses.items() if loss >= whole**0.25)
        return f"The body is too ill-conditioned for double precision: {causes}"

    def _of_stresses(self, stresses: Floats) -> float:
        """The norm of the forces of stresses of these sizes in the cells."""
        domain, (offsets, faces, _) = self._domain, self._domain.incidence
        reach = np.add.reduceat((self._face_weights**2 * domain.mesh.face_measures)[faces], offsets[:-1])
        return float(np.sqrt(self._ranks.sum(((stresses * domain.girths) ** 2 * reach).sum())))

    def thermal_force(self, temperature: Floats | None) -> float:
        """The norm of the forces that would shear the body by its thermal strain. A free expansion has no others."""
        if temperature is None:
            return 0.0
        strains = np.abs(temperature[:, : self._form.materials.n_secants]).max(axis=(1, 2))
        for batch, law, _, _ in self._form.groups:
            strains[batch.cells] *= 0.0 if law.expansion_at_points is None else np.abs(law.expansion_at_points).max()
        return self._of_stresses(self._form.moduli()[0] * strains)

    def _rounding(self, u: Unknowns) -> tuple[Floats, Floats]:
        """For each cell, its stiffest modulus and the strain of a jump as large as its displacement."""
        domain, (mu, lam) = self._domain, self._form.moduli()
        spoiling = (1 + domain.shape.sags) ** (domain.degree + 1)  # the monomials of a bent cell are much alike
        return np.abs(lam) + 2 * mu, spoiling * np.abs(u.cells).max(axis=(1, 2)) / domain.thicknesses

    def round_off(self, u: Unknowns, stabilization: Stabilization, responses: dict[int, Answer]) -> float:
        """The norm of the unbalance that rounding the unknowns would cause, where some groups have these responses."""
        form, domain, (moduli, strains) = self._form, self._domain, self._rounding(u)
        for index, response in responses.items():  # a wall that has been stretched thin is far stiffer across
            batch = form.groups[index].batch
            largest = (
                np.einsum("iiql->iql", response.points.tangent).reshape(9, batch.n_blocks, -1, WIDTH).max(axis=(0, 2))
            )
            moduli[batch.cells] = np.maximum(moduli[batch.cells], largest.ravel()[: len(batch.cells)])
        moduli = moduli + 2 * form.moduli()[0] * form.face_weights.largest(stabilization) * domain.thicknesses
        strains = strains + self._rounds_strain
        return self._of_stresses(_EPS * moduli * strains * (domain.degree + 1) ** 3)

    def rounded_energy(self, u: Unknowns) -> float:
        """By how much the rounding of the matrix may change u . A u."""
        moduli, strains = self._rounding(u)
        energies = moduli * (strains * (self._domain.degree + 1)) ** 2 * self._domain.volumes
        return float(_EPS * self._ranks.sum(energies.sum()))

    def rounded_work(self, u: Unknowns) -> float:
        """A work along u that stands well clear of round-off. It is never 0."""
        stiffness = self._ranks.sum(
            float(self._form.moduli()[0] @ (self._domain.volumes / self._domain.thicknesses**2))
        )
        return 100 * (self.rounded_energy(u) + stiffness * self.resolution**2) + float(np.finfo(float).tiny)
