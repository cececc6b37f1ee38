"""The local matrices of -div(conductivity grad u) + reaction u."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..arrays import Floats, Indices
from ..data import Value
from ..discretization import Batch, Discretization
from ..errors import SolverError
from ..face_system import no_target
from ..kernels import diffusion_variants as variants
from ..kernels.condensation import condense_loads
from ..kernels.diffusion import Coefficients, condense_diffusion, reconstruct_potential
from ..kernels.lanes import empty_lanes
from ..kernels.monomials import dimension
from ..kernels.scatter import Target
from .coefficients import NO_MOMENTS, Conductivity, reaction_moments
from .condensed import subtract_condensed

GRADIENTS = {"potential": variants.POTENTIAL, "full": variants.FULL, "raviart-thomas": variants.RAVIART_THOMAS}


def breakdown(discretization: Discretization, cell: int) -> SolverError:
    return SolverError(
        f"the local matrix of {discretization.share.name_cell(cell)} is not positive "
        f"definite in double precision: the cell is too distorted, or its material too extreme, for degree "
        f"{discretization.degree}"
    )


class DiffusionForm:
    """Coefficients are read once, here, so later changes to a user's function or array have no effect."""

    def __init__(
        self, discretization: Discretization, gradient: str, weight: float, conductivity: Value, reaction: Value
    ) -> None:
        self.discretization, self._gradient = discretization, GRADIENTS[gradient]
        unstabilized = self._gradient == variants.RAVIART_THOMAS
        self.gradient_degree = discretization.degree + unstabilized
        self.conductivity = Conductivity(conductivity, discretization, self.gradient_degree)
        self.reaction_moments, self._weight = reaction_moments(reaction, discretization), weight
        self._volume = discretization.volume_moments(2 * self.gradient_degree)[:, None] if unstabilized else NO_MOMENTS

    def replace(self, conductivity: Value, reaction: Value) -> DiffusionForm:
        """A form with the coefficients that are not None changed."""
        other = copy.copy(self)
        if conductivity is not None:
            other.conductivity = Conductivity(conductivity, self.discretization, self.gradient_degree)
        if reaction is not None:
            other.reaction_moments = reaction_moments(reaction, self.discretization)
        return other

    @property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.conductivity.means, self.conductivity.material_of, self.reaction_moments, self._weight)

    def empty_operators(self, batch: Batch, blocks: int) -> variants.Operators:
        own, n = self.discretization, self.discretization.local_size(batch)
        columns = own.potential_size, own.mesh.dim * dimension(own.mesh.dim, self.gradient_degree), n, n
        return variants.Operators(*(empty_lanes(blocks, n, count) for count in columns))

    def condense(
        self,
        batch: Batch,
        factors: Floats | None = None,
        target: Target | None = None,
        operators: variants.Operators | None = None,
    ) -> Floats:
        """Fill what is given. Without a target, return the condensed matrices (blocks, ns, ns, WIDTH)."""
        own = self.discretization
        ns = batch.n_faces * own.face_size
        condensed = empty_lanes(batch.n_blocks if target is None else 1, ns, ns)
        arguments = (
            own.geometry,
            own.basis,
            self.coefficients,
            batch.cells,
            empty_lanes(batch.n_blocks, own.local_size(batch), own.cell_size) if factors is None else factors,
            condensed,
            no_target() if target is None else target,
            own.scratch(batch),
            np.empty(2 * ns + 16, dtype=np.int64),
        )
        if (broken := self._run_kernel(batch, arguments, operators, target is not None)) >= 0:
            raise breakdown(own, broken)
        return condensed

    @property
    def _variant(self) -> variants.Variant:
        return variants.Variant(self._gradient, self._volume, self.conductivity.moments)

    def _run_kernel(self, batch: Batch, arguments: Any, operators: variants.Operators | None, assembles: bool) -> int:
        if operators is None and self._gradient == variants.POTENTIAL and not len(self.conductivity.moments):
            return condense_diffusion(*arguments)
        arguments += self._variant, operators or self.empty_operators(batch, 1)
        return variants.condense_variant(*arguments)

    def fluxes(self, cells: Indices, cell_loads: Floats, face_values: Floats) -> Floats:
        """The equilibrated fluxes (n_faces, 2, p, nf) out of the given cells: minus the face rows of A_T u."""
        own = self.discretization
        sides = np.zeros((own.mesh.n_faces, 2, *face_values.shape[1:]))

        def compute(_: int, batch: Batch) -> None:
            factors = empty_lanes(batch.n_blocks, own.local_size(batch), own.cell_size)
            subtract_condensed(own, batch, self.condense(batch, factors), face_values, sides)
            condense_loads(factors, own.incidence, batch.cells, cell_loads, sides, own.scratch(batch))

        own.for_batches(compute, own.batches_of(cells))
        return sides

    def reconstruct(self, cell_values: Floats, face_values: Floats) -> Floats:
        """The coefficients (n_cells, p, dim P^(k+1)) of the potential reconstruction."""
        own, p = self.discretization, cell_values.shape[1]
        out = np.empty((own.mesh.n_cells, p, own.potential_size))
        own.for_batches(
            lambda _, batch: reconstruct_potential(
                own.geometry,
                own.basis,
                self.coefficients,
                batch.cells,
                cell_values,
                face_values,
                out,
                own.scratch(batch, p),
            )
        )
        return out
