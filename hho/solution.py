"""What the solutions of all problems have in common."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, Floats, Indices, Mask
from .data import Data, Value, checked_rule_degree, format_point
from .errors import InputError
from .field import CellPolynomial, checked_points
from .output.fields import Field, through
from .output.plot import plot_field
from .output.vtu import write_vtu
from .space import Space


def read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view


class Solution(ABC):
    """Cell and face unknowns of one field with the given shape, () or (dim,), and its reconstruction."""

    _time = 0.0

    def __init__(
        self,
        space: Space,
        shape: tuple[int, ...],
        face_values: Floats,
        has_condition: Mask,
        n_dofs: int,
    ) -> None:
        self._space, self._shape, self._has_condition = space, shape, has_condition
        self._discretization = space._discretization
        self._face_values = face_values  # (entities, components, basis), as are the cell values
        self.n_dofs = n_dofs
        """The size of the condensed system."""

    @property
    @abstractmethod
    def _cell_values(self) -> Floats:
        """In the monomial bases."""

    @abstractmethod
    def _reconstruct(self) -> Floats:
        """The coefficients (n_cells, components, dim P^(k+1))."""

    @abstractmethod
    def _face_forces(self, cells: Indices) -> Floats:
        """(n_faces, 2, components, nf): the face rows of the local residual of the given cells; 0 for other cells."""

    def _fields(self) -> tuple[dict[str, Field], dict[str, Array]]:
        """What `write` writes at points and in cells."""
        return {"u": self._potential.in_cells, "gradient": self._potential.gradient.in_cells}, {}

    def _shaped(self, coefficients: Floats) -> Floats:
        return coefficients.reshape(*coefficients.shape[:-2], *self._shape, coefficients.shape[-1])

    @cached_property
    def _potential(self) -> CellPolynomial:
        return CellPolynomial(self._discretization, self._shaped(self._reconstruct()), self._space.degree + 1)

    @property
    def space(self) -> Space:
        """The space."""
        return self._space

    @property
    def cell_values(self) -> Floats:
        """The cell unknowns in `Space.cell_basis`: (n_cells, nc), or (n_cells, dim, nc) for a vector."""
        return read_only(self._shaped(self._cell_values))

    @property
    def face_values(self) -> Floats:
        """The face unknowns in `Space.face_basis`: (n_faces, nf), or (n_faces, dim, nf) for a vector."""
        return read_only(self._shaped(self._face_values))

    def __call__(self, points: Any) -> Floats:
        """The reconstruction of degree k + 1 at points (n, dim)."""
        return self._potential(points)

    def gradient(self, points: Any) -> Floats:
        """The gradient of the reconstruction at points (n, dim); its last index is the derivative's."""
        return self._potential.gradient(points)

    def _at(self, field: Field, points: Any) -> Floats:
        checked = checked_points(points, self._space.mesh)
        return field(self._space.mesh._locate(checked), checked)

    def _exact(self, exact: Value, shape: tuple[int, ...]) -> Data:
        return Data(exact, "the exact solution", self._space.mesh, shape, timed=True)

    def _norm_degree(self, quadrature_degree: int | None) -> int:
        return checked_rule_degree(quadrature_degree, 2 * self._space.degree + 4)

    def error(self, exact: Value, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of the reconstruction minus `exact`; the rule has degree 2k + 4 by default."""
        return self._potential.distance(
            self._exact(exact, self._shape), self._norm_degree(quadrature_degree), self._time
        )

    def gradient_error(self, exact_gradient: Value, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of the gradient of the reconstruction minus `exact_gradient`."""
        gradient = self._potential.gradient
        return gradient.distance(
            self._exact(exact_gradient, gradient.shape), self._norm_degree(quadrature_degree), self._time
        )

    def cell_error(self, exact: Value, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of the cell unknowns minus the L2 projection of `exact`."""
        own, data = self._discretization, self._exact(exact, self._shape)
        projection = own.project_on_cells(
            lambda samples: data(samples.x, samples.cells, self._time),
            self._cell_values.shape[1],
            own.cell_degree,
            self._norm_degree(quadrature_degree),
        )
        return CellPolynomial(own, self._cell_values - projection, own.cell_degree).distance(None, 2 * own.cell_degree)

    def reaction(self, on: Any = None) -> Any:
        """The integral over faces of (conductivity grad u) . n, or of the traction on the body.

        It comes from the equilibrated fluxes, so reactions balance the loads. On interior faces that carry a
        condition it is the sum of both sides.
        """
        mesh = self._space.mesh
        faces = mesh._select_faces(on)
        if len(inside := faces[(mesh.face_cells[faces, 1] >= 0) & ~self._has_condition[faces]]):
            raise InputError(
                f"face {inside[0]} at {format_point(mesh.face_centres[inside[0]])} is inside the mesh and has no "
                "condition, so its two sides cancel: take one side from fluxes() or tractions()"
            )
        cells = np.unique(mesh.face_cells[faces])
        total = np.einsum(
            "fsp,f->p", self._face_forces(cells[cells >= 0])[faces, :, :, 0], np.sqrt(mesh.face_measures[faces])
        )
        return total if self._shape else float(total[0])

    def write(self, path: str | os.PathLike[str], subdivisions: int = 0) -> None:
        """Write a .vtu file for ParaView; with `subdivisions`, cells are split to show the high-order field."""
        (mesh, cells), (fields, cell_data) = self._space.mesh._displayed(), self._fields()
        fields = {name: through(cells, field) for name, field in fields.items()}
        write_vtu(path, mesh, fields, {name: values[cells] for name, values in cell_data.items()}, subdivisions)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the field with Matplotlib, in 3D on the surface, and return the axes."""
        mesh, cells = self._space.mesh._displayed()
        return plot_field(mesh, through(cells, self._potential.in_cells), "u", ax, **style)
