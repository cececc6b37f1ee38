"""The coefficients of diffusion, checked and reduced to what the kernels read."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..checks import format_point
from ..errors import InputError
from .data import Data, Value
from .discretization import Discretization
from .quadrature import Integrand, Samples

NO_MOMENTS = np.empty((0, 1, 1))


def _require_positive_definite(tensors: Floats, place: Callable[[int], str]) -> None:
    """For tensors of shape (d, d, n)."""
    pivots = np.array(tensors)
    fine = np.abs(pivots - pivots.swapaxes(0, 1)).max(axis=(0, 1)) <= 1e-7 * np.abs(pivots).max(axis=(0, 1))
    wanted = "symmetric"
    for a in range(len(pivots)):
        if fine.all():
            fine, wanted = pivots[a, a] > 0, "positive (definite, if a tensor)"
        if not fine.all():
            first = int(fine.argmin())
            tensor = tensors[:, :, first]
            shown = tensor[0, 0] if (tensor == tensor[0, 0] * np.eye(len(tensor))).all() else tensor.tolist()
            raise InputError(f"conductivity must be {wanted}, but is {shown}{place(first)}")
        pivots[a + 1 :, a + 1 :] -= pivots[a + 1 :, a, None] * (pivots[None, a, a + 1 :] / pivots[a, a])


def _symmetric_part(tensors: Floats) -> Floats:
    return np.ascontiguousarray(tensors + tensors.swapaxes(1, 2)) / 2


class Conductivity:
    """Mean tensors (materials, d, d), each cell's material, and moments if the tensor varies within cells."""

    def __init__(self, value: Value, domain: Discretization, gradient_degree: int) -> None:
        mesh, d = domain.mesh, domain.mesh.dim
        data = Data(value, "conductivity", mesh, (d, d))
        constant = np.setdiff1d(np.arange(len(data.constants)), list(data.functions))

        def place(index: int) -> str:
            if isinstance(value, dict):
                return f" in region {list(value)[constant[index]]!r}"
            return "" if data.part_of is None else f" in cell {index}"

        _require_positive_definite(np.moveaxis(data.constants[constant], 0, -1), place)
        self.means, self.moments = _symmetric_part(data.constants), NO_MOMENTS
        self.material_of = np.empty(0, dtype=np.int64) if data.part_of is None else data.part_of
        self.is_graded, self.kinds = data.is_function(), data.kinds
        if data.functions:

            def tensors(samples: Samples) -> Floats:
                values = data.at(samples)
                _require_positive_definite(values, lambda i: f" at {format_point(samples.x[:, i])}")
                return values

            degree = 2 * gradient_degree
            moments = domain.cells.moments(None, tensors, d * d, degree, degree + 2)
            moments = _symmetric_part(moments.reshape(mesh.n_cells, d, d, -1))
            self.moments = moments.reshape(mesh.n_cells, d * d, -1)
            self.means = moments[..., 0] / domain.volumes[:, None, None]
            self.material_of = np.arange(mesh.n_cells)


def non_negative(data: Data) -> Integrand:
    """The integrand of a coefficient that must not be negative."""

    def integrand(samples: Samples) -> Floats:
        values = data.at(samples)
        if values.min() < 0:
            point = format_point(samples.x[:, values.argmin()])
            raise InputError(f"{data.name} must not be negative, but is {values.min():g} at {point}")
        return values

    return integrand


def reaction_moments(value: Value, domain: Discretization) -> Floats:
    data, degree = Data(value, "reaction", domain.mesh), 2 * domain.cell_degree
    if data.is_zero:
        return NO_MOMENTS
    return domain.cells.moments(None, non_negative(data), 1, degree, degree + 2 * bool(data.functions))
