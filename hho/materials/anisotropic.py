"""Linear elasticity with preferred directions."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Floats
from ..checks import real_array
from ..errors import InputError
from ..kernels.laws.elastic import anisotropic
from ..kernels.laws.points import Points
from .constants import Constants, Given, in_lanes, scalars, varies
from .law import Law, isotropic_part

_VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])  # the order xx, yy, zz, yz, xz, xy
_PAIRS = "12", "13", "23"


def _three(name: str, values: Any, labels: Any = "123") -> Given:
    if not isinstance(values, list | tuple | np.ndarray) or np.ndim(values[:0]) == 0 or len(values) != 3:
        raise InputError(f"{name} must be three values, for the axes {', '.join(labels)}, not {values!r}")
    return {f"{name} {label}": (value, ()) for label, value in zip(labels, values, strict=True)}


def _size_of_axes(axes: Any) -> int:
    """2 or 3; or 0 for a function, whose size is that of the mesh."""
    if isinstance(axes, Mapping):
        return max(map(_size_of_axes, axes.values()), default=0)
    if callable(axes):
        return 0
    if (shape := real_array(axes, "axes").shape)[-2:] not in ((2, 2), (3, 3)):
        raise InputError(f"axes must have shape (3, 3), or (2, 2) for a turn in the plane, not {shape}")
    return shape[-1]


class _WithAxes(Law):
    is_linear = True

    def __init__(self, given: Given, axes: Any, expansion: Any) -> None:
        is_triple = isinstance(expansion, list | tuple) or np.shape(expansion) == (3,)
        given |= _three("expansion", expansion) if is_triple else scalars(expansion=expansion)
        super().__init__(given if axes is None else given | {"axes": (axes, (_size_of_axes(axes),) * 2)})

    @abstractmethod
    def _voigt(self, constants: Constants) -> Floats:
        """The stiffness (n, 6, 6) in the material's axes."""

    @staticmethod
    def _axes(constants: Constants) -> Floats:
        if "axes" not in constants:
            return np.eye(3)[None]
        given = np.moveaxis(constants["axes"], -1, 0)
        Q = np.tile(np.eye(3), (len(given), 1, 1))
        Q[:, : given.shape[1], : given.shape[1]] = given
        defects = np.abs(Q.swapaxes(1, 2) @ Q - np.eye(3)).max(axis=(1, 2))
        constants.require(defects < 1e-3, "the columns of axes must be orthonormal, but are off by {:.2g}", defects)
        for _ in range(2):  # cosines that were typed with few digits become exact
            Q = Q @ (3 * np.eye(3) - Q.swapaxes(1, 2) @ Q) / 2
        return Q

    def _set_up(self, constants: Constants) -> None:
        Q, voigt = self._axes(constants), self._voigt(constants)
        turn = np.einsum("nia,njb->nijab", Q, Q).reshape(-1, 9, 9)
        C = turn @ voigt[:, _VOIGT.ravel()[:, None], _VOIGT.ravel()] @ turn.swapaxes(1, 2)
        C = (C + C.swapaxes(1, 2)) / 2
        self._table, (self.mu_at_points, self.lam_at_points) = (
            in_lanes(*C.reshape(-1, 81).T),
            isotropic_part(C.reshape(-1, 3, 3, 3, 3)),
        )
        self._bulk = 1 / np.linalg.inv(voigt)[:, :3, :3].sum(axis=(1, 2))
        super()._set_up(constants)
        if "expansion 1" in constants:
            along = np.column_stack(np.broadcast_arrays(*(constants[f"expansion {axis}"] for axis in "123")))
            self._expansion_by_axis = np.moveaxis(Q[:, :, None] * Q[:, None] * along[:, None, None], 0, -1)
            self.expansion_at_points = self._expansion_by_axis.sum(axis=2)

    @property
    def bulk_at_points(self) -> Floats:
        """Internal: see `Law.bulk_at_points`."""
        return self._bulk

    @property
    def stiffness_at_points(self) -> Floats:
        """Internal: the matrices (n, 9, 9), of which the last may only fill the lanes."""
        return self._table.reshape(81, -1).T.reshape(-1, 9, 9)

    def _fill(self, points: Points, energy: bool) -> None:
        anisotropic(points, self._table)


class Orthotropic(_WithAxes):
    """Linear elasticity with three planes of symmetry.

    young: (E1, E2, E3); poisson: (nu12, nu13, nu23); shear: (G12, G13, G23). A stress s along axis i gives the strain
        -nu_ij s / E_i along axis j.
    axes: a matrix whose columns are the material's axes; in 2D it may be (2, 2). By default they are x, y and z.
    expansion: the thermal strain for each degree, as one number or one for each axis.

    Each number, and `axes`, may be a function, a dict by region or an array by cell.

    >>> hho.Orthotropic(young=(140e3, 10e3, 10e3), poisson=(0.3, 0.3, 0.4), shear=(5e3, 5e3, 3.5e3))
    """

    def __init__(self, *, young: Any, poisson: Any, shear: Any, axes: Any = None, expansion: Any = None) -> None:
        given = _three("young", young) | _three("poisson", poisson, _PAIRS) | _three("shear", shear, _PAIRS)
        super().__init__(given, axes, expansion)

    def _voigt(self, constants: Constants) -> Floats:
        names = [f"young {axis}" for axis in "123"]
        names += [f"{name} {pair}" for name in ("shear", "poisson") for pair in _PAIRS]
        values = np.broadcast_arrays(*(constants[name] for name in names))
        for name, modulus in zip(names[:6], values, strict=False):
            constants.require(modulus > 0, name + " must be positive, not {:g}", modulus)
        compliance = np.zeros((len(values[0]), 6, 6))
        for axis, (i, j) in enumerate(((0, 1), (0, 2), (1, 2))):
            compliance[:, axis, axis], compliance[:, 5 - axis, 5 - axis] = 1 / values[axis], 1 / values[3 + axis]
            compliance[:, i, j] = compliance[:, j, i] = -values[6 + axis] / values[i]
        eigenvalues = np.linalg.eigvalsh(compliance)
        constants.require(
            eigenvalues[:, 0] > 1e-14 * eigenvalues[:, -1],
            "poisson = ({:g}, {:g}, {:g}) makes the material unstable: nu_ij must stay below sqrt(E_i / E_j), and "
            "the compliance must be positive definite",
            *values[6:],
        )
        return np.asarray(np.linalg.inv(compliance), float)


class Anisotropic(_WithAxes):
    """Linear elasticity with any stiffness: a tensor (3, 3, 3, 3), or a matrix (6, 6).

    The matrix is in Voigt's order xx, yy, zz, yz, xz, xy, for shear strains that are twice those of the tensor. It may
    be a function, a dict by region or an array by cell. `axes` and `expansion` are those of `Orthotropic`.

    The stiffness is a stress.

    >>> hho.Anisotropic(np.diag([9.0, 5, 5, 2, 2, 2]))
    """

    def __init__(self, stiffness: Any, *, axes: Any = None, expansion: Any = None) -> None:
        if not varies(stiffness, (3,) * 4) and (C := real_array(stiffness, "stiffness")).shape == (3, 3, 3, 3):
            first, second = np.array([[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]])
            stiffness = C[first, second][:, first, second]
            if not np.abs(stiffness[_VOIGT][:, :, _VOIGT] - C).max() <= 1e-7 * np.abs(C).max():
                raise InputError("stiffness must be symmetric in its first two indices, and in its last two")
        super().__init__({"stiffness": (stiffness, (6, 6))}, axes, expansion)

    def _voigt(self, constants: Constants) -> Floats:
        C = np.moveaxis(constants["stiffness"], -1, 0)
        skewness = np.abs(C - C.swapaxes(1, 2)).max(axis=(1, 2))
        constants.require(skewness <= 1e-7 * np.abs(C).max(axis=(1, 2)), "stiffness must be symmetric")
        least = np.linalg.eigvalsh(C)[:, 0]
        constants.require(least > 0, "stiffness must be positive definite, but has the eigenvalue {:g}", least)
        return C
