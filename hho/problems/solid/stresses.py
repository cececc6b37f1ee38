"""What follows from a stress and a strain, for solids at rest and in motion."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from ...arrays import Floats, Indices
from ...io.fields import Field
from ...runtime.ranks import collective
from ...system.results import Quantity
from ...system.state import State


def deviator(stress: Floats) -> Floats:
    """Of tensors (n, 3, 3)."""
    return stress - np.einsum("nii->n", stress)[:, None, None] * np.eye(3) / 3


def von_mises(stress: Floats) -> Floats:
    """Of tensors (n, 3, 3)."""
    return np.sqrt(1.5 * np.square(deviator(stress)).sum(axis=(1, 2)))


def _principal(tensors: Floats) -> Floats:
    return np.asarray(np.linalg.eigvalsh(tensors + tensors.swapaxes(1, 2))[:, ::-1] / 2, float)


class StressedState(State):
    """Tensors are (n, dim, dim). They are (n, 3, 3) with `full`, and on an axisymmetric body: radial, axial, hoop."""

    @abstractmethod
    def _stress_in(self, cells: Indices, points: Floats) -> Floats:
        """(n, 3, 3)"""

    @abstractmethod
    def _strain_in(self, cells: Indices, points: Floats) -> Floats:
        """Likewise."""

    def _quantities(self) -> dict[str, Quantity]:
        if not self._shape:
            return super()._quantities()
        stress, strain = Quantity(self._stress_in, (3, 3)), Quantity(self._strain_in, (3, 3))
        return super()._quantities() | {
            "stress": stress,
            "strain": strain,
            "von_mises": stress.derived((), von_mises),
            "pressure": stress.derived((), lambda values: -np.einsum("nii->n", values) / 3),
            "principal_stress": stress.derived((3,), _principal),
            "principal_strain": strain.derived((3,), _principal),
        }

    def _displacement(self) -> Field | None:
        return self._potential.in_cells if self._shape else None

    def _tensor(self, field: Any, points: Any, full: bool, region: Any) -> Floats:
        d = 3 if full or self._domain.is_revolved else self._mesh.dim
        return self._at(Quantity(field, (3, 3)), points, region)[:, :d, :d]

    @collective
    def stress(self, points: Any, full: bool = False, *, region: Any = None) -> Floats:
        """Cauchy's stress (n, dim, dim); with `full`, (n, 3, 3), which in 2D has the stress across the plane."""
        return self._tensor(self._stress_in, points, full, region)

    @collective
    def strain(self, points: Any, full: bool = False, *, region: Any = None) -> Floats:
        """The total strain, shaped as the stress: the small one, or ln(F^T F) / 2 in materials of finite strain."""
        return self._tensor(self._strain_in, points, full, region)

    def von_mises(self, points: Any, *, region: Any = None) -> Floats:
        """The von Mises stress (n,)."""
        return self.field("von_mises", points, region=region)

    def pressure(self, points: Any, *, region: Any = None) -> Floats:
        """Minus the mean of the three normal stresses, (n,)."""
        return self.field("pressure", points, region=region)

    def principal_stress(self, points: Any, *, region: Any = None) -> Floats:
        """The three principal stresses (n, 3), the highest first."""
        return self.field("principal_stress", points, region=region)

    def principal_strain(self, points: Any, *, region: Any = None) -> Floats:
        """The three principal strains (n, 3), the highest first."""
        return self.field("principal_strain", points, region=region)
