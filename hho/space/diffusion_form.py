"""The local matrices of -div(conductivity grad u) + reaction u."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..arrays import Floats, Indices
from ..errors import InputError, SolverError
from ..kernels import diffusion_variants as variants
from ..kernels.condensation import condense_loads
from ..kernels.diffusion import Coefficients, condense_diffusion, reconstruct_potential
from ..kernels.elimination import scatter_turned
from ..kernels.lanes import empty_lanes, unpack
from ..kernels.monomials import dimension
from ..kernels.rotation import Rotations
from ..kernels.scatter import Target, no_target
from .coefficients import NO_MOMENTS, Conductivity, reaction_moments
from .data import Value
from .discretization import Batch, Discretization

GRADIENTS = {"potential": variants.POTENTIAL, "full": variants.FULL, "raviart-thomas": variants.RAVIART_THOMAS}


def breakdown(domain: Discretization, cell: int) -> SolverError:
    return SolverError(
        f"the local matrix of {domain.share.name_cell(cell)} is not positive "
        f"definite in double precision: the cell is too distorted, or its material too extreme, for degree "
        f"{domain.degree}"
    )


class DiffusionForm:
    """Its coefficients have been read, so later changes to a user's function or array have no effect."""

    def __init__(
        self, domain: Discretization, gradient: str, weight: float, conductivity: Conductivity, reaction_moments: Floats
    ) -> None:
        self.domain, self.gradient, self.weight, self._gradient = domain, gradient, weight, GRADIENTS[gradient]
        self.conductivity, self.reaction_moments = conductivity, reaction_moments
        self.gradient_degree = domain.degree + (gradient == "raviart-thomas")

    @classmethod
    def of(
        cls,
        domain: Discretization,
        gradient: str = "potential",
        weight: float = 1.0,
        conductivity: Value = 1.0,
        reaction: Value = 0.0,
    ) -> DiffusionForm:
        if domain.is_revolved and gradient == "raviart-thomas":
            raise InputError('model="axisymmetric" needs a stabilized method, not gradient="raviart-thomas"')
        tensors = Conductivity(conductivity, domain, domain.degree + (gradient == "raviart-thomas"))
        return cls(domain, gradient, weight, tensors, reaction_moments(reaction, domain))

    def replace(self, conductivity: Value, reaction: Value) -> DiffusionForm:
        """A form with the coefficients that are not None changed."""
        other = copy.copy(self)
        if conductivity is not None:
            other.conductivity = Conductivity(conductivity, self.domain, self.gradient_degree)
        if reaction is not None:
            other.reaction_moments = reaction_moments(reaction, self.domain)
        return other

    @property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.conductivity.means, self.conductivity.material_of, self.reaction_moments, self.weight)

    def empty_operators(self, batch: Batch, blocks: int) -> variants.Operators:
        domain, n = self.domain, self.domain.local_size(batch)
        columns = domain.potential_size, domain.mesh.dim * dimension(domain.mesh.dim, self.gradient_degree), n, n
        return variants.Operators(*(empty_lanes(blocks, n, count) for count in columns))

    def operators(self, batch: Batch) -> variants.Operators:
        """With a row for each cell, in the kernels' order."""
        operators = self.empty_operators(batch, batch.n_blocks)
        self.condense(batch, operators=operators)
        return variants.Operators(*(unpack(array, len(batch.cells)) for array in operators))

    def condense(
        self,
        batch: Batch,
        factors: Floats | None = None,
        target: Target | None = None,
        operators: variants.Operators | None = None,
        rotations: Rotations | None = None,
    ) -> Floats:
        """Fill what is given. Without a target, return the condensed matrices (blocks, ns, ns, WIDTH)."""
        domain = self.domain
        ns = batch.n_faces * domain.face_size
        if rotations and not (len(rotations.entry_of) and rotations.entry_of[domain.faces_of(batch)].any()):
            rotations = None
        direct, work = None if rotations else target, np.empty(2 * ns + 16, dtype=np.int64)
        condensed = empty_lanes(batch.n_blocks if direct is None else 1, ns, ns)
        arguments = (
            domain.geometry,
            domain.basis,
            self.coefficients,
            batch.cells,
            empty_lanes(batch.n_blocks, domain.local_size(batch), domain.cell_size) if factors is None else factors,
            condensed,
            no_target() if direct is None else direct,
            domain.scratch(batch),
            work,
        )
        if (broken := self._run_kernel(batch, arguments, operators, target is not None)) >= 0:
            raise breakdown(domain, broken)
        if rotations and target:
            scatter_turned(condensed, domain.incidence, batch.cells, target, rotations, domain.scratch(batch), work)
        return condensed

    @property
    def _variant(self) -> variants.Variant:
        volumes = self.domain.high_moments if self._gradient == variants.RAVIART_THOMAS else NO_MOMENTS
        return variants.Variant(self._gradient, volumes, self.conductivity.moments)

    @property
    def is_plain(self) -> bool:
        """Whether the fastest kernel serves."""
        return self._gradient == variants.POTENTIAL and not len(self.conductivity.moments)

    def _run_kernel(self, batch: Batch, arguments: Any, operators: variants.Operators | None, assembles: bool) -> int:
        if operators is None and self.is_plain:
            return condense_diffusion(*arguments)
        arguments += self._variant, operators or self.empty_operators(batch, 1)
        return variants.condense_variant(*arguments)

    def fluxes(self, cells: Indices, cell_loads: Floats, face_values: Floats) -> Floats:
        """The equilibrated fluxes (n_faces, 2, p, nf) out of the given cells: minus the face rows of A_T u."""
        domain = self.domain
        sides = np.zeros((domain.mesh.n_faces, 2, *face_values.shape[1:]))

        def compute(_: int, batch: Batch) -> None:
            factors = empty_lanes(batch.n_blocks, domain.local_size(batch), domain.cell_size)
            domain.subtract_condensed(batch, self.condense(batch, factors), face_values, sides)
            condense_loads(factors, domain.incidence, batch.cells, cell_loads, sides, domain.scratch(batch))

        domain.for_batches(compute, domain.batches_of(cells))
        return sides

    def reconstruct(self, cell_values: Floats, face_values: Floats) -> Floats:
        """The coefficients (n_cells, p, dim P^(k+1)) of the potential reconstruction."""
        domain, p = self.domain, cell_values.shape[1]
        out = np.empty((domain.mesh.n_cells, p, domain.potential_size))
        domain.for_batches(
            lambda _, batch: reconstruct_potential(
                domain.geometry,
                domain.basis,
                self.coefficients,
                batch.cells,
                cell_values,
                face_values,
                out,
                domain.scratch(batch, p),
            )
        )
        return out
