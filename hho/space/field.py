"""Functions that are a polynomial in each cell: evaluation and norms."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Indices
from ..checks import real_array
from ..errors import InputError
from ..kernels.monomials import dimension, monomials, products
from ..mesh.base import MeshBase
from ..runtime.threads import run_spans
from .data import Data
from .discretization import Discretization
from .quadrature import Samples, polynomial_values, values_at_points


def checked_points(points: Any, mesh: MeshBase) -> Floats:
    """Points as an array (n, dim); one point, or in 1D a plain list, will do."""
    array = real_array(points, "points")
    if array.ndim < 2 and (mesh.dim == 1 or array.size in (0, mesh.dim)):
        array = array.reshape(-1, mesh.dim)
    if array.ndim != 2 or array.shape[1] != mesh.dim:
        raise InputError(f"points must have shape (n, {mesh.dim}), not {array.shape}")
    return np.ascontiguousarray(array)


class CellPolynomial:
    """Coefficients (n_cells, *shape, monomials) on the monomials of each cell's frame."""

    def __init__(self, domain: Discretization, coefficients: Floats, degree: int) -> None:
        self._domain, self.degree, self.shape = domain, degree, coefficients.shape[1:-1]
        self.coefficients = np.ascontiguousarray(coefficients).reshape(len(coefficients), -1, coefficients.shape[-1])

    def in_cells(self, cells: Indices, points: Floats) -> Floats:
        """Values (n, *shape) at points (n, dim), each from the polynomial of the given cell."""
        out = np.empty((len(points), self.coefficients.shape[1]))

        def evaluate(start: int, stop: int) -> None:
            frames, own = self._domain.cells.frames, slice(start, stop)
            out[own] = values_at_points(frames, cells[own], points[own], self.coefficients, self.degree).T

        run_spans(evaluate, len(points))
        return out.reshape(len(points), *self.shape)

    @cached_property
    def gradient(self) -> CellPolynomial:
        """Of shape (*shape, dim)."""
        d = self._domain.mesh.dim
        raised = products(d, self.degree)[1 : d + 1, : dimension(d, self.degree - 1)]
        local = self.coefficients[:, :, raised] * monomials(d, self.degree).powers[raised, np.arange(d)[:, None]]
        slopes = self._domain.cells.frames[:, None, 2 : 2 + d].swapaxes(2, 3) @ local
        return CellPolynomial(self._domain, slopes.reshape(len(slopes), *self.shape, d, -1), self.degree - 1)

    def at_samples(self, samples: Samples) -> Floats:
        """Values (components, n) at quadrature points of cells."""
        return polynomial_values(samples.xi, samples.entities, self.coefficients, self.degree)

    def integrals(self) -> Floats:
        """Over each cell, of shape (n_cells, components)."""
        return np.einsum("cpi,ci->cp", self.coefficients, self._domain.volume_moments(self.degree))

    def distance(self, exact: Data | None, rule_degree: int, t: float = 0.0) -> float:
        """The L2 norm of self - exact."""

        def square(samples: Samples) -> Floats:
            difference = self.at_samples(samples)
            if exact is not None:
                difference -= exact(samples.x, samples.cells, t).reshape(difference.shape)
            return np.einsum("pn,pn->n", difference, difference)

        domain = self._domain
        return float(np.sqrt(max(domain.ranks.sum(domain.cells.moments(None, square, 1, 0, rule_degree).sum()), 0.0)))
