"""A solution that can tell how far it is from the truth."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

from ..arrays import Array, Floats, read_only
from ..runtime.ranks import collective
from .estimate import Estimator, SolvedEquation
from .results import Quantity
from .solution import Solution


class Refinement(NamedTuple):
    """One solve of `adapt`.

    >>> [(step.n_dofs, step.error) for step in solid.adapt(0.05).refinements]
    """

    n_cells: int
    """Of its mesh."""
    n_dofs: int
    """The size of its condensed system."""
    error: float
    """Estimated, and relative: in energy, or of the peak if that is the aim."""
    peak: float | None
    """Of the field that is aimed at."""
    seconds: float
    """Since the start."""


class Errors(NamedTuple):
    in_cells: Floats  # of this rank
    energy_norm: float  # of u
    moduli: Floats  # by cell


class Estimated(Solution):
    refinements: tuple[Refinement, ...] = ()
    """The solves by which `adapt` has come to this one, which is the last."""

    @abstractmethod
    def _equation(self) -> SolvedEquation:
        """It raises InputError if the problem has no estimate."""

    @abstractmethod
    def _energy_squares(self, estimator: Estimator, equation: SolvedEquation) -> Floats:
        """For each cell, the square of the energy norm of u."""

    @cached_property
    def _errors(self) -> Errors:
        estimator = Estimator(equation := self._equation())
        square = self._ranks.sum(float(self._energy_squares(estimator, equation).sum()))
        return Errors(estimator.estimate(), max(square, 0.0) ** 0.5, equation.moduli.max(axis=(1, 2)))

    @collective
    def estimate(self) -> Floats:
        """The estimated error (n_cells,) in the energy norm. Its 2-norm is that of the whole body.

        It is then the field "estimate" of plots, and `write` adds it to files.

        >>> worst = mesh.cell_centres[state.estimate().argmax()]
        """
        return read_only(self._share.whole_cells(self._errors.in_cells))

    @property
    @collective
    def relative_error(self) -> float:
        """The 2-norm of `estimate`, over the energy norm of u."""
        errors, norm, _ = self._errors
        error = self._ranks.sum(float(errors @ errors)) ** 0.5
        return error / max(norm, error) if error > self._noise_of_energy else 0.0

    @property
    def _noise_of_energy(self) -> float:
        """The error that round-off alone leaves. It matters for a u without energy, such as a constant."""
        sizes = self._terms * abs(self._cell_values).max(axis=(1, 2))
        return 1e-11 * self._ranks.sum(float(sizes.sum())) ** 0.5

    def _quantities(self) -> dict[str, Quantity]:
        return super()._quantities() | {"estimate": Quantity(lambda cells, _: self._errors.in_cells[cells], ())}

    def _estimate_if_known(self) -> dict[str, Array]:
        return {"estimate": self._errors.in_cells} if "_errors" in vars(self) else {}
