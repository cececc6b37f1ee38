"""The unknowns of a field, the polynomial that is reconstructed from them, and its errors."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property, partial
from typing import Any

from ..arrays import Array, Floats, read_only
from ..checks import checked_rule_degree
from ..runtime.ranks import collective
from ..space.data import Data, Value
from ..space.field import CellPolynomial
from ..space.solution_data import GivesDatum, KnownField
from ..space.space import Space
from .results import Quantity, Results


class Reconstructed(Results, GivesDatum):
    """Cell and face unknowns of one field with the given shape, () or (dim,), and its reconstruction.

    They are those of this rank's cells. What is public is of the whole mesh, and a call by all ranks.
    """

    _time: float | None = None
    _shape: tuple[int, ...]
    _cell_values: Floats  # (cells, components, monomials)
    _face_values: Floats  # (faces, components, nf)

    @abstractmethod
    def _reconstruct(self) -> Floats:
        """The coefficients (n_cells, components, dim P^(k+1))."""

    def _quantities(self) -> dict[str, Quantity]:
        return {
            "u": Quantity(lambda *place: self._potential.in_cells(*place), self._shape, is_continuous=True),
            "gradient": Quantity(
                lambda *place: self._potential.gradient.in_cells(*place), (*self._shape, self._mesh.dim)
            ),
        }

    def _written(self) -> tuple[list[str], dict[str, Array]]:
        return ["u", "gradient"], {}

    def _as_datum(self) -> KnownField:
        with self._ranks.together("datum"):
            frames, coefficients = map(
                self._share.whole_cells, (self._domain.cells.frames, self._potential.coefficients)
            )
        return KnownField(self._space.mesh, frames, self._potential.degree, self._shape, (coefficients,))

    def _shaped(self, coefficients: Floats) -> Floats:
        return coefficients.reshape(*coefficients.shape[:-2], *self._shape, coefficients.shape[-1])

    @cached_property
    def _potential(self) -> CellPolynomial:
        return CellPolynomial(self._domain, self._shaped(self._reconstruct()), self._space.degree + 1)

    @property
    def space(self) -> Space:
        """The space."""
        return self._space

    @property
    @collective
    def cell_values(self) -> Floats:
        """The cell unknowns in `Space.cell_basis`: (n_cells, nc), or (n_cells, dim, nc) for a vector."""
        return read_only(self._shaped(self._share.whole_cells(self._cell_values)))

    @property
    @collective
    def face_values(self) -> Floats:
        """The face unknowns in `Space.face_basis`: (n_faces, nf), or (n_faces, dim, nf) for a vector."""
        return read_only(self._shaped(self._share.whole_faces(self._face_values)))

    def __call__(self, points: Any, *, region: Any = None) -> Floats:
        """The reconstruction of degree k + 1 at points (n, dim). On faces it is a mean; see `field`."""
        return self.field("u", points, region=region)

    def gradient(self, points: Any, *, region: Any = None) -> Floats:
        """The gradient of the reconstruction at points (n, dim); its last index is the derivative's."""
        return self.field("gradient", points, region=region)

    def _exact(self, exact: Value, shape: tuple[int, ...]) -> Data:
        return Data(exact, "the exact solution", self._mesh, shape, timed=None if self._time is None else True)

    def _norm_degree(self, quadrature_degree: int | None) -> int:
        return checked_rule_degree(quadrature_degree, 2 * self._space.degree + 4)

    @collective
    def error(self, exact: Value, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of the reconstruction minus `exact`; the rule has degree 2k + 4 by default.

        >>> u.error(lambda x: x[0] - x[0] ** 2 / 2)
        """
        return self._potential.distance(
            self._exact(exact, self._shape), self._norm_degree(quadrature_degree), self._time or 0.0
        )

    @collective
    def gradient_error(self, exact_gradient: Value, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of the gradient of the reconstruction minus `exact_gradient`."""
        gradient = self._potential.gradient
        return gradient.distance(
            self._exact(exact_gradient, gradient.shape), self._norm_degree(quadrature_degree), self._time or 0.0
        )

    @collective
    def cell_error(self, exact: Value, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of the cell unknowns minus the L2 projection of `exact`."""
        domain, data = self._domain, self._exact(exact, self._shape)
        projection = domain.project_on_cells(
            partial(data.at, t=self._time or 0.0),
            self._cell_values.shape[1],
            domain.cell_degree,
            self._norm_degree(quadrature_degree),
        )
        return CellPolynomial(domain, self._cell_values - projection, domain.cell_degree).distance(
            None, 2 * domain.cell_degree
        )
