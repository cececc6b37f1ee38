"""What all materials share: elastic constants, evaluation at points, a point driver and a tangent check."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from ..arrays import Floats
from ..checks import real_array, real_number
from ..errors import InputError
from ..kernels.jit import WIDTH
from ..kernels.lanes import block_count, empty_lanes
from ..kernels.laws.points import Points
from .constants import Constants, Given, elastic_pair, in_lanes, scalars, varies
from .driver import Driver, Response


def isotropic_part(C: Floats) -> tuple[Floats, Floats]:
    """mu and lam of the mean of tensors (n, 3, 3, 3, 3) over all turns."""
    bulk = np.einsum("niijj->n", C) / 9
    mu = ((np.einsum("nijij->n", C) + np.einsum("nijji->n", C)) / 2 - 3 * bulk) / 10
    return mu, bulk - 2 * mu / 3


def cauchy_stress(nominal: Floats, gradient: Floats) -> Floats:
    """P F^T / det F, for arrays (..., 3, 3)."""
    F = gradient + np.eye(3)
    return nominal @ F.swapaxes(-1, -2) / np.linalg.det(F)[..., None, None]


def _checked_gradients(gradients: Any) -> Floats:
    array = real_array(gradients, "the gradient")
    if array.ndim not in (2, 3) or array.shape[-2:] not in ((2, 2), (3, 3)) or not np.isfinite(array).all():
        raise InputError(f"gradients must be finite, of shape (n, 3, 3) or (n, 2, 2), not {array.shape}")
    d = array.shape[-1]
    return np.pad(array.reshape(-1, d, d), ((0, 0), (0, 3 - d), (0, 3 - d)))


def _one_each(values: Any, count: int, name: str) -> Floats:
    array = real_array(values, name)
    if array.shape not in ((), (count,)) or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, with one value for each of the {count} gradients, not {values!r}")
    return np.broadcast_to(array, count)


class Law(ABC):
    """The base of all materials. One whose constants vary works only as the copies that `at_points` makes."""

    _finite_strain = False
    is_linear = False
    initial_state: Floats = np.zeros(0)
    has_energy = True
    loses_small_strains = False
    knows_time = False
    takes_temperature = False
    lasting_share: Floats = np.zeros(1)  # of the shear modulus of a law that knows the time: what surely never relaxes
    # The error of a step may be these shares of what flows in it and of the stress. A user's law may be of first
    # order, and then adds up the errors of many steps.
    step_tolerances = 2e-3, 1e-5
    _is_unread = False
    # Those of the step, which `during` sets.
    _dt = 0.0
    _temperature: Floats | None = None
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

    def _take_constants_of(self, law: Law) -> None:
        """For a law that is made of another: the moduli and the expansion."""
        self.mu_at_points, self.lam_at_points = law.mu_at_points, law.lam_at_points
        self.expansion_at_points, self._expansion_by_axis = law.expansion_at_points, law._expansion_by_axis

    def during(self, dt: float, temperature: Floats | None = None) -> Self:
        """Internal: the law in a step of this length, which ends at these temperatures: one, or one for each point."""
        if not (self.knows_time or self.takes_temperature):
            return self
        if dt < 0 and self.knows_time:
            raise InputError(f"{self!r} knows the time, which cannot go back, but dt is {dt:g}")
        other = copy.copy(self)
        other._dt, other._temperature = float(dt), self._temperature if temperature is None else temperature
        return other

    def starting_at(self, temperature: float) -> Self:
        """Internal: the law of a body that starts at this temperature."""
        return self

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
    def bulk_at_points(self) -> Floats:
        """Internal: at rest, a pressure over the loss of volume that it causes."""
        return self.lam_at_points + 2 * self.mu_at_points / 3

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

    @property
    def may_yield(self) -> bool:
        """Internal: whether the stress may have a kink, as at a yield surface."""
        return len(self.initial_state) > 0

    def share_in_step(self, dt: float) -> float:
        """Internal: how much of the instantaneous shear stiffness the tangent of such a step has, if that is known."""
        return 1.0

    def predicting(self) -> Law:
        """Internal: the law linearized about the strain that it expects of the step, if it has one; or else itself."""
        return self

    def smoothed(self, smoothing: float) -> Law:
        """Internal: the law with its yield surface blurred by this share, if it knows how; or else itself."""
        return self

    def has_symmetric_tangent(self, points: Points) -> bool:
        """Internal: whether the tangents at these points are symmetric."""
        return True

    def respond(self, gradients: Any, state: Any = None, *, dt: float = 0.0, temperature: Any = None) -> Response:
        """The answers to independent displacement gradients (n, 3, 3), each from `state` or from rest.

        dt: the length of this one step, for a law that knows the time. With 0 it gives its instantaneous answer.
        temperature: one, or one for each gradient, for a `Material` that asks for it. It adds no thermal strain.
        """
        self._require_uniform()
        gradients, size = _checked_gradients(gradients), len(self.initial_state)
        n, old = len(gradients), self.initial_state if state is None else real_array(state, "the state")
        if old.shape not in ((size,), (n, size)):
            raise InputError(f"the state must have shape ({size},) or ({n}, {size}), not {old.shape}")
        lanes = np.minimum(np.arange(block_count(n) * WIDTH), n - 1).reshape(-1, WIDTH)
        inputs = gradients, np.broadcast_to(old, (n, size))[:, :, None]
        H, before = (np.array(np.moveaxis(array[lanes], (0, 1), (2, 3)), order="C") for array in inputs)
        if real_number(dt, "dt") < 0:
            raise InputError(f"dt must be at least 0, not {dt:g}")
        temperatures = None if temperature is None else _one_each(temperature, n, "temperature")[lanes].ravel()
        points = self.during(dt, temperatures)._evaluate(H, before)
        new, nominal, tangent, energy = (np.moveaxis(a.reshape(*a.shape[:2], lanes.size), 2, 0)[:n] for a in points[2:])
        with np.errstate(invalid="ignore"):
            stress = cauchy_stress(nominal, gradients) if self._finite_strain else nominal
        return Response(gradients, stress, nominal, tangent.reshape(n, 3, 3, 3, 3), new[:, :, 0], energy[:, 0, 0])

    def drive(
        self, gradients: Any, free: Sequence[tuple[int, int]] = (), *, times: Any = None, temperature: Any = None
    ) -> Response:
        """Take one material point from rest through the gradients (n, 3, 3), each step from the state of the last.

        The components listed in `free` are not prescribed: they take the values at which their stress vanishes.
        So free=[(1, 1), (2, 2)] gives uniaxial stress.

        times: of the gradients, for a law that knows the time. The path is linear between them, from rest at t = 0, and
            is taken in steps as short as the law needs. A time that is repeated, or a first one of 0, makes a jump.
        temperature: as in `respond`.

        >>> metal = hho.VonMises(young=210e3, poisson=0.3, yield_stress=240)
        >>> pulls = [np.diag([strain, 0, 0]) for strain in np.linspace(0, 0.01, 11)]
        >>> metal.drive(pulls, free=[(1, 1), (2, 2)]).stress[:, 0, 0]
        """
        if not all(pair in list(np.ndindex(3, 3)) for pair in map(tuple, free)):
            raise InputError(f"free must list pairs of indices from 0 to 2, not {free!r}")
        if times is None and self.knows_time:
            raise InputError(f"{self!r} knows the time, so drive needs times=, with one for each gradient")
        path = _checked_gradients(gradients).reshape(-1, 9)
        given = {"times": times, "temperature": temperature}
        columns = [_one_each(0.0 if values is None else values, len(path), name) for name, values in given.items()]
        if len(back := np.flatnonzero(np.diff(columns[0], prepend=0.0) < 0)):
            raise InputError(f"times must start at 0 or later and never go back, but that of gradient {back[0]} does")

        def respond(H: Floats, state: Floats | None, dt: float, heat: float) -> Response:
            return self.respond(H, state, dt=dt, temperature=None if temperature is None else heat)

        driver, places = Driver(respond, np.array([3 * i + j for i, j in free], int)), np.column_stack([path, *columns])
        steps: list[Response] = []
        for index, place in enumerate(places):
            last, start = (steps[-1], places[index - 1]) if steps else (None, np.append(np.zeros(10), place[10]))
            name = f"gradient {index}"
            steps.append(
                driver.in_time(last, start, place, name) if self.knows_time else driver.step(last, place, 0.0, name)
            )
        return Response(*(np.concatenate(parts) for parts in zip(*steps, strict=True)))

    def check_tangent(self, gradient: Any, state: Any = None, *, dt: float = 0.0, temperature: Any = None) -> float:
        """The largest difference between the tangent and central differences of the stress, relative to its size."""
        respond = partial(self.respond, state=state, dt=dt, temperature=temperature)
        H = _checked_gradients(gradient)[0]
        step = 1e-5 * max(np.abs(H).max(), 1e-3)
        steps = step * np.eye(9).reshape(9, 3, 3)
        ahead, behind = (respond(H + sign * steps).nominal_stress.reshape(9, 9) for sign in (1, -1))
        differences = (ahead - behind).T / (2 * step)
        return float(np.abs(respond(H).tangent.reshape(9, 9) - differences).max() / np.abs(differences).max())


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
