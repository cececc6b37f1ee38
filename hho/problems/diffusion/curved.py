"""The conditions on the curved side of a cut mesh. Having no face unknowns, it acts on the cut cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices
from ...kernels.monomials import dimension
from ...mesh.cutting.cut import Cut
from ...space.coefficients import non_negative
from ...space.cut_quadrature import CutQuadrature
from ...space.data import Data
from ...space.diffusion_form import DiffusionForm
from ...space.discretization import Discretization
from ...space.quadrature import Integrand, Samples
from ...system.conditions import Dirichlet
from ...system.placement import Placement
from .cut_form import CutDiffusionForm


class CurvedLoads(NamedTuple):
    """What a solution keeps of one load case, with a row for each cut cell."""

    sources: Floats  # the integral of the source
    lifted: Floats  # (., 1, e): the moments of g n, for Dirichlet data g


class CurvedSide:
    def __init__(self, domain: Discretization, cut: Cut, parts: list[Placement]) -> None:
        assert isinstance(domain.cells, CutQuadrature)
        self._domain, self._sides, self.cut = domain, domain.cells, cut
        self.is_fixed = np.zeros(len(cut.cells), dtype=bool)
        self.robin_moments = np.zeros((len(cut.cells), 1, dimension(domain.mesh.dim, 2 * domain.cell_degree)))
        self._values = []
        for condition, _, faces, value, coefficient in parts:
            rows = faces - cut.n_plane
            self.is_fixed[rows] |= isinstance(condition, Dirichlet)
            if coefficient is not None:
                self.robin_moments[rows] += self._moments(rows, non_negative(coefficient), 2 * domain.cell_degree)
            if len(rows) and value and not value.is_zero:
                self._values.append((isinstance(condition, Dirichlet), rows, value))

    def _moments(self, rows: Indices, integrand: Integrand, degree: int) -> Floats:
        return self._sides.curved_moments(rows, lambda samples, _: integrand(samples), 1, degree)

    def form(self, plain: DiffusionForm) -> CutDiffusionForm:
        return CutDiffusionForm(plain, self.cut, self.is_fixed, self.robin_moments)

    def inflows(self) -> Floats:
        """Neumann and Robin data tested with the cell unknowns: (cut cells, 1, nc)."""
        out = np.zeros((len(self.cut.cells), 1, self._domain.cell_size))
        for is_dirichlet, rows, value in self._values:
            if not is_dirichlet:
                out[rows] += self._moments(rows, value.at, self._domain.cell_degree)
        return out

    def add_prescribed(self, form: DiffusionForm, cell_loads: Floats, sides: Floats) -> CurvedLoads:
        """Add Nitsche's terms to the loads of one case, which already hold the source and the inflows."""
        assert isinstance(form, CutDiffusionForm)
        domain, d, cells = self._domain, self._domain.mesh.dim, self.cut.cells
        loads = CurvedLoads(
            cell_loads[cells, 0, 0] - self.inflows()[:, 0, 0], np.zeros((len(cells), 1, form.lifted_size))
        )
        for is_dirichlet, rows, value in self._values:
            if is_dirichlet:

                def integrand(samples: Samples, normals: Floats, value: Data = value) -> Floats:
                    return value.at(samples) * np.vstack([normals, form.penalty(samples, normals)])

                moments = self._sides.curved_moments(rows, integrand, d + 1, domain.cell_degree)
                loads.lifted[rows, 0] = moments[:, :d, : form.lifted_size // d].reshape(len(rows), -1)
                cell_loads[cells[rows]] += moments[:, d:]
        form.lift(loads.lifted, cell_loads, sides)
        return loads
