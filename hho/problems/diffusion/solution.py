"""The solution of a diffusion problem."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, Floats, Indices, read_only
from ...errors import InputError
from ...kernels.monomials import dimension, products
from ...runtime.ranks import collective
from ...space.diffusion_form import DiffusionForm
from ...space.field import CellPolynomial
from ...space.quadrature import solved_gram
from ...system.estimate import Estimator, SolvedEquation
from ...system.estimated import Estimated
from ...system.results import Quantity, material_ranks
from .curved import CurvedLoads
from .cut_form import CutDiffusionForm


class DiffusionSolution(Estimated):
    """What `Diffusion.solve` returns. It keeps neither the matrix nor its factors alive.

    >>> u([(0.5, 0.5)]), u.flux([(0.5, 0.5)]), u.relative_error
    """

    def __init__(self, form: DiffusionForm, cell_values: Floats, cell_loads: Floats, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._form, self._cell_values, self._cell_loads = form, cell_values, cell_loads

    @cached_property
    def _moduli(self) -> Floats:
        material_of, count = self._form.conductivity.material_of, self._mesh.n_cells
        sizes = np.abs(self._form.conductivity.means).max(axis=(1, 2))
        return sizes[material_of[:count]] if len(material_of) else np.full(count, sizes[0])

    def _find_material_ranks(self) -> Indices:
        conductivity = self._form.conductivity
        return material_ranks(self._domain, self._moduli, conductivity.kinds, conductivity.is_graded)

    @cached_property
    def _conductivity(self) -> CellPolynomial:
        """One that varies within cells is projected, so that its function is not read again."""
        domain, conductivity, d = self._domain, self._form.conductivity, self._mesh.dim
        if not len(conductivity.moments):
            material_of = conductivity.material_of if len(conductivity.material_of) else np.zeros_like(domain.order)
            return CellPolynomial(domain, conductivity.means[material_of, :, :, None], 0)
        degree = min(2 * domain.degree, domain.degree + 1)
        moments = conductivity.moments[:, :, : dimension(d, degree)].copy()
        fitted = solved_gram(domain.volume_moments(2 * degree), d, degree, moments, True)
        return CellPolynomial(domain, fitted.reshape(len(fitted), d, d, -1), degree)

    def _flux_in(self, cells: Indices, points: Floats) -> Floats:
        tensors, gradients = (field.in_cells(cells, points) for field in (self._conductivity, self._potential.gradient))
        return -np.einsum("nab,nb->na", tensors, gradients)

    def _quantities(self) -> dict[str, Quantity]:
        return super()._quantities() | {"flux": Quantity(self._flux_in, (self._mesh.dim,))}

    def _written(self) -> tuple[list[str], dict[str, Array]]:
        return ["u", "gradient", "flux"], self._estimate_if_known()

    def _equation(self) -> SolvedEquation:
        domain, d, count, k = self._domain, self._mesh.dim, self._mesh.n_cells, self._space.degree
        if not len(self._cell_loads) or domain.cut is not None:
            raise InputError("the error is estimated for steady linear diffusion, on a mesh that is not cut")
        if d == 1 and domain.cell_degree < k:
            raise InputError("in 1D, an estimate needs cell_degree >= degree, as the cells alone show the error")
        conductivity, gradient = self._conductivity, self._potential.gradient
        tensors = conductivity.coefficients[:, :, 0].reshape(count, d, d)
        flux = tensors @ gradient.coefficients
        if conductivity.degree:
            tensors = (conductivity.integrals() / domain.volumes[:, None]).reshape(count, d, d)
            flux = domain.project_on_cells(
                lambda at: (conductivity.at_samples(at).reshape(d, d, -1) * gradient.at_samples(at)).sum(axis=1),
                d,
                k,
                3 * k + 1,
            )
        loads, faces, reaction = self._cell_loads, self._face_values, self._form.reaction_moments
        applied = self._applied_forces(self._boundary, faces)
        equation = SolvedEquation(self._boundary, 0.0, self._potential, flux[:, None], loads, applied, faces, tensors)
        if not len(reaction):
            return equation
        return equation._replace(cell_loads=loads - self._taken, reactions=reaction[:, 0, 0] / domain.volumes)

    @property
    def _taken(self) -> Floats:
        """By the reaction, tested in the cells."""
        return self._cell_values @ self._form.reaction_moments[:, 0, products(self._mesh.dim, self._space.cell_degree)]

    def _energy_squares(self, estimator: Estimator, equation: SolvedEquation) -> Floats:
        squares = estimator.products(equation.stress, self._potential.gradient.coefficients)
        return squares + ((self._taken * self._cell_values).sum(axis=(1, 2)) if len(self._form.reaction_moments) else 0)

    def flux(self, points: Any, *, region: Any = None) -> Floats:
        """The flux -conductivity grad u at points (n, dim)."""
        return self.field("flux", points, region=region)

    def _noise_of_reaction(self, cells: Indices, size: float) -> float:
        """Rounded local matrices leak. What leaks in better conductors than these cells mostly leaves another way."""
        shares = np.minimum(self._ranks.max(self._moduli[cells].max(initial=0.0)) / self._moduli, 1.0)
        return self._noise_of(self._terms * shares) + 10 * self.statistics.round_off * size

    def _reconstruct(self) -> Floats:
        return self._form.reconstruct(self._cell_values, self._face_values)

    def _face_forces(self, cells: Indices) -> Floats:
        return -self._form.fluxes(cells, self._cell_loads, self._face_values)

    @cached_property
    def _fluxes(self) -> Floats:
        return read_only(self._form.fluxes(self._domain.order, self._cell_loads, self._face_values)[:, :, 0])

    @collective
    def flux_coefficients(self) -> Floats:
        """The equilibrated flux -(conductivity grad u) . n out of cell mesh.face_cells[f, side], in `Space.face_basis`.

        The shape is (n_faces, 2, nf); the missing side of a boundary face holds zeros.
        """
        return read_only(self._share.whole_sides(self._fluxes))

    @collective
    def fluxes(self) -> Floats:
        """The integrals (n_faces, 2) of the equilibrated flux out of cell mesh.face_cells[f, side].

        The two sides of an interior face are opposite, and those of a cell add up to its source.
        """
        return self.flux_coefficients()[:, :, 0] * np.sqrt(self._space.mesh.face_measures)[:, None]


class CutSolution(DiffusionSolution):
    """On a cut mesh. Of the flux through a curved face only the integral is known: it puts the cell in balance."""

    _form: CutDiffusionForm

    def __init__(self, curved: CurvedLoads, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._curved = curved

    def _reconstruct(self) -> Floats:
        return self._form.reconstruct_cut(self._cell_values, self._face_values, self._curved.lifted)

    def _face_forces(self, cells: Indices) -> Floats:
        return -self._fluxes[:, :, None]

    @cached_property
    def _fluxes(self) -> Floats:
        domain, mesh, form = self._domain, self._mesh, self._form
        sides = form.fluxes(domain.order, self._cell_loads, self._face_values)
        form.lift(self._curved.lifted, np.zeros_like(self._cell_loads), sides)
        roots, first = np.sqrt(mesh.face_measures), mesh.n_faces - len(self._curved.sources)
        leaving = np.bincount(mesh.face_cells.ravel() + 1, (sides[:, :, 0, 0] * roots[:, None]).ravel())[1:]
        if len(form.reaction_moments):
            leaving += np.einsum("npi,npi->n", form.reaction_moments[:, :, : domain.cell_size], self._cell_values)
        sides[first:, 0, 0, 0] = (self._curved.sources - leaving[mesh.face_cells[first:, 0]]) / roots[first:]
        return read_only(sides[:, :, 0])
