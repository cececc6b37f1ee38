"""What all materials share: elastic constants, evaluation at points, a point driver and a tangent check."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Floats
from ..checks import real_array
from ..errors import InputError, SolverError
from ..kernels.jit import WIDTH
from ..kernels.lanes import block_count, empty_lanes
from ..kernels.laws.points import Points
from .constants import Constants, Given, elastic_pair, in_lanes, scalars, varies


def isotropic_part(C: Floats) -> tuple[Floats, Floats]:
    """mu and lam of the mean of tensors (n, 3, 3, 3, 3) over all turns."""
    bulk = np.einsum("niijj->n", C) / 9
    mu = ((np.einsum("nijij->n", C) + np.einsum("nijji->n", C)) / 2 - 3 * bulk) / 10
    return mu, bulk - 2 * mu / 3


def cauchy_stress(nominal: Floats, gradient: Floats) -> Floats:
    """P F^T / det F, for arrays (..., 3, 3)."""
    F = gradient + np.eye(3)
    return nominal @ F.swapaxes(-1, -2) / np.linalg.det(F)[..., None, None]


class Response(NamedTuple):
    """A material's answers to n displacement gradients.

    >>> steel.respond(np.diag([1e-3, 0, 0])).stress[0]
    """

    gradient: Floats
    """(n, 3, 3): the displacement gradient, F - I."""
    stress: Floats
    """(n, 3, 3): Cauchy's."""
    nominal_stress: Floats
    """(n, 3, 3): the first Piola-Kirchhoff stress; at small strain, Cauchy's."""
    tangent: Floats
    """(n, 3, 3, 3, 3): the derivative of the nominal stress by the gradient."""
    state: Floats
    """(n, size): the new state."""
    energy: Floats
    """(n,): the free energy for each unit of undeformed volume."""


def _checked_gradients(gradients: Any) -> Floats:
    array = real_array(gradients, "the gradient")
    if array.ndim not in (2, 3) or array.shape[-2:] not in ((2, 2), (3, 3)) or not np.isfinite(array).all():
        raise InputError(f"gradients must be finite, of shape (n, 3, 3) or (n, 2, 2), not {array.shape}")
    d = array.shape[-1]
    return np.pad(array.reshape(-1, d, d), ((0, 0), (0, 3 - d), (0, 3 - d)))


class Law(ABC):
    """The base of all materials. One whose constants vary works only as the copies that `at_points` makes."""

    _finite_strain = False
    is_linear = False
    initial_state: Floats = np.zeros(0)
    has_energy = True
    _is_unread = False
    # What `_set_up` makes of the constants, for each point or once for all.
    mu_at_points: Floats
    lam_at_points: Floats
    _table: Floats  # for the kernel
    expansion_at_points: Floats | None = None  # (3, 3, n)
    _expansion_by_axis: Floats | None = None  # (3, 3, axes, n), which add up to it

    def __init__(self, given: Given) -> None:
        self.given_constants = {
            name: (v.copy() if isinstance(v, np.ndarray) else v, shape) for name, (v, shape) in given.items()
        }
        self.varying_constants = [name for name, item in given.items() if varies(*item)]
        self._is_unread = bool(self.varying_constants)
        if not self._is_unread:
            self._set_up(Constants(self.given_constants))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may come from a processor with another number of lanes."""
        vars(self).update(state)
        if "_table" in state and not self.varying_constants:
            self._table = in_lanes(*self._table[:, 0, 0, :1])

    def _set_up(self, constants: Constants) -> None:
        """Check the constants, and derive from them what `_fill` reads."""
        if "expansion" in constants:
            self.expansion_at_points = np.eye(3)[:, :, None] * constants["expansion"]

    def _take_moduli(self, tangent: Floats) -> None:
        """From the tangent at rest."""
        self.mu_at_points, self.lam_at_points = isotropic_part(tangent)
        mu, bulk = self.mu_at_points[0], self.lam_at_points[0] + 2 * self.mu_at_points[0] / 3
        if not (mu > 0 and bulk > 0):
            raise InputError(
                f"the law must be stiff at rest, but its shear and bulk moduli there are {mu:g} and {bulk:g}"
            )

    def at_points(self, x: Floats, read: Callable[[str], Floats]) -> Self:
        """Internal: the law at points (dim, n), where `read` gives the values of a constant that varies."""
        if not self.varying_constants:
            return self
        other = copy.copy(self)
        other._is_unread = False
        other._set_up(Constants(self.given_constants, x, read))
        return other

    @property
    def expands(self) -> bool:
        """Internal: whether a thermal expansion was given."""
        return any(name.startswith("expansion") for name in self.given_constants)

    def _require_uniform(self) -> None:
        if self._is_unread:
            raise InputError(
                f"the {self.varying_constants[0]} of this material varies, so it has no answer without a mesh"
            )

    @property
    def mu(self) -> float:
        """The shear modulus at rest; of an anisotropic material, its mean over all directions."""
        self._require_uniform()
        return float(self.mu_at_points[0])

    @property
    def lam(self) -> float:
        """Lame's first constant, likewise."""
        self._require_uniform()
        return float(self.lam_at_points[0])

    @property
    def finite_strain(self) -> bool:
        """Whether the law holds for large deformations."""
        return self._finite_strain

    def __repr__(self) -> str:
        moduli = (
            f"{self.varying_constants[0]} varies" if self.varying_constants else f"mu={self.mu:g}, lam={self.lam:g}"
        )
        return f"{type(self).__name__}({moduli})"

    @abstractmethod
    def _fill(self, points: Points, energy: bool) -> None:
        """Compute all that `points` does not give."""

    def _evaluate(self, gradient: Floats, old_state: Floats | None, energy: bool = True) -> Points:
        """For a gradient (3, 3, n, WIDTH) and a state (size, 1, n, WIDTH), or None at rest.

        Without `energy`, a law may skip it.
        """
        size, n = len(self.initial_state), gradient.shape[2]
        if old_state is None:
            old_state = empty_lanes(size, 1, n)
            old_state[:] = self.initial_state[:, None, None, None]
        points = Points(gradient, old_state, *(empty_lanes(*shape, n) for shape in ((size, 1), (3, 3), (9, 9), (1, 1))))
        self._fill(points, energy)
        return points

    @property
    def is_convex(self) -> bool:
        """Internal: whether the tangent is known never to have a negative eigenvalue."""
        return not self._finite_strain

    def smoothed(self, smoothing: float) -> Law:
        """Internal: the law with its yield surface blurred by this share, if it knows how; or else itself."""
        return self

    def has_symmetric_tangent(self, points: Points) -> bool:
        """Internal: whether the tangents at these points are symmetric."""
        return True

    def respond(self, gradients: Any, state: Any = None) -> Response:
        """The answers to independent displacement gradients (n, 3, 3), each from `state` or from rest."""
        self._require_uniform()
        gradients, size = _checked_gradients(gradients), len(self.initial_state)
        n, old = len(gradients), self.initial_state if state is None else real_array(state, "the state")
        if old.shape not in ((size,), (n, size)):
            raise InputError(f"the state must have shape ({size},) or ({n}, {size}), not {old.shape}")
        lanes = np.minimum(np.arange(block_count(n) * WIDTH), n - 1).reshape(-1, WIDTH)
        inputs = gradients, np.broadcast_to(old, (n, size))[:, :, None]
        H, before = (np.array(np.moveaxis(array[lanes], (0, 1), (2, 3)), order="C") for array in inputs)
        points = self._evaluate(H, before)
        new, nominal, tangent, energy = (np.moveaxis(a.reshape(*a.shape[:2], lanes.size), 2, 0)[:n] for a in points[2:])
        with np.errstate(invalid="ignore"):
            stress = cauchy_stress(nominal, gradients) if self._finite_strain else nominal
        return Response(gradients, stress, nominal, tangent.reshape(n, 3, 3, 3, 3), new[:, :, 0], energy[:, 0, 0])

    def drive(self, gradients: Any, free: Sequence[tuple[int, int]] = ()) -> Response:
        """Take one material point from rest through the gradients (n, 3, 3), each step from the state of the last.

        The components listed in `free` are not prescribed: they take the values at which their stress vanishes.
        So free=[(1, 1), (2, 2)] gives uniaxial stress.

        >>> metal = hho.VonMises(young=210e3, poisson=0.3, yield_stress=240)
        >>> pulls = [np.diag([strain, 0, 0]) for strain in np.linspace(0, 0.01, 11)]
        >>> metal.drive(pulls, free=[(1, 1), (2, 2)]).stress[:, 0, 0]
        """
        if not all(pair in list(np.ndindex(3, 3)) for pair in map(tuple, free)):
            raise InputError(f"free must list pairs of indices from 0 to 2, not {free!r}")
        steps: list[Response] = []
        chosen = np.array([3 * i + j for i, j in free], dtype=int)
        for index, H in enumerate(_checked_gradients(gradients).reshape(-1, 9)):
            state, H[chosen] = (steps[-1].state[0], steps[-1].gradient.ravel()[chosen]) if steps else (None, 0.0)
            for _ in range(50):
                response = self.respond(H.reshape(3, 3), state)
                stress = response.nominal_stress.ravel()
                tangent = response.tangent.reshape(9, 9)[np.ix_(chosen, chosen)]
                if not np.isfinite(stress).all():
                    raise SolverError(f"the law gives no finite stress for gradient {index}: is det F positive?")
                change = np.linalg.lstsq(tangent, stress[chosen], rcond=None)[0] if len(chosen) else np.zeros(0)
                if np.abs(change).max(initial=0) <= 1e-13 * np.abs(H).max() + 1e-15:
                    break
                H[chosen] -= change
            else:
                raise SolverError(f"the free components did not converge for gradient {index}: take smaller steps")
            steps.append(response)
        return Response(*(np.concatenate(parts) for parts in zip(*steps, strict=True)))

    def check_tangent(self, gradient: Any, state: Any = None) -> float:
        """The largest difference between the tangent and central differences of the stress, relative to its size."""
        H = _checked_gradients(gradient)[0]
        step = 1e-5 * max(np.abs(H).max(), 1e-3)
        steps = step * np.eye(9).reshape(9, 3, 3)
        ahead, behind = (self.respond(H + sign * steps, state).nominal_stress.reshape(9, 9) for sign in (1, -1))
        differences = (ahead - behind).T / (2 * step)
        return float(
            np.abs(self.respond(H, state).tangent.reshape(9, 9) - differences).max() / np.abs(differences).max()
        )


class IsotropicLaw(Law):
    """A law whose constants are mu and lam, or young and poisson."""

    def __init__(
        self, *, mu: Any = None, lam: Any = None, young: Any = None, poisson: Any = None, expansion: Any = None
    ) -> None:
        super().__init__(elastic_pair(mu, lam, young, poisson) | scalars(expansion=expansion))

    def _set_up(self, constants: Constants) -> None:
        self.mu_at_points, self.lam_at_points = constants.lame()
        self._table = in_lanes(self.mu_at_points, self.lam_at_points)
        super()._set_up(constants)
