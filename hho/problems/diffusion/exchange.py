"""The heat that enters through faces by their temperature: radiation, and fluxes and films that take u."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Floats, Indices
from ...checks import format_point
from ...errors import InputError
from ...kernels.monomials import monomials
from ...space.data import Data, depends_on_u
from ...space.discretization import Discretization
from ...space.quadrature import Samples
from ...system.conditions import Neumann, Radiation, Robin, describe
from ...system.newton import InadmissibleError
from .readings import admitting, slope

_ROLES = {Neumann: ("value",), Robin: ("value", "coefficient"), Radiation: ("ambient", "coefficient")}


def _roles(condition: Any) -> tuple[str, ...]:
    return next((roles for kind, roles in _ROLES.items() if isinstance(condition, kind)), ())


def _takes_u(condition: Any) -> bool:
    return any(depends_on_u(getattr(condition, role)) for role in _roles(condition))


def is_exchange(condition: Any) -> bool:
    return isinstance(condition, Radiation) or _takes_u(condition)


def stand_in(condition: Any) -> Any:
    """The condition itself; or, if its data take u, one that claims the same faces and adds nothing."""
    return replace(condition, **dict.fromkeys(_roles(condition), 0.0)) if _takes_u(condition) else condition


class Exchange:
    """One such condition, on the `faces` that this rank owns. `data` are its value or ambient, and any coefficient."""

    def __init__(
        self, domain: Discretization, condition: Any, faces: Indices, rule_degree: int, is_timed: bool
    ) -> None:
        self._domain, self.condition, self.faces = domain, condition, faces[domain.share.owns[faces]]
        self._degree, self._radiates = max(rule_degree, 2 * domain.degree), isinstance(condition, Radiation)
        self.data = [
            Data(
                getattr(condition, role),
                f"the {role} of {describe(condition)}",
                domain.mesh,
                timed=is_timed and role != "coefficient",
                on_faces=faces,
                may_take_u=True,
            )
            for role in _roles(condition)
        ]

    def _temperatures(self, at: Samples, values: Floats) -> Floats:
        domain, own, m = self._domain, at.cells(), self._domain.mesh.dim - 1
        powers = monomials(m, domain.degree).powers[:, :m]
        basis = domain.face_bases.from_monomials(
            own, (at.xi.reshape(m, len(own)).T[:, None] ** powers).prod(axis=2)[:, None]
        )
        return np.einsum("npi,npi->n", basis, values[own])

    def _leaving(self, at: Samples, t: float, u: Floats, is_checked: bool = False) -> Floats:
        with admitting(u):
            value, *coefficients = read = [data.at(at, t, 1.0, u) for data in self.data]
        for data, values in list(zip(self.data, read, strict=True))[not self._radiates :] if is_checked else ():
            if values.min() < 0:
                rule = "be an absolute temperature" if values is value else "not be negative"
                first = values.argmin()
                message = f"{data.name} must {rule}, but is {values[first]:g} at {format_point(at.x[:, first])}"
                raise InadmissibleError(f"{message}, where u = {u[first]:.6g}") if data.takes_u else InputError(message)
        if self._radiates:
            return coefficients[0] * (np.abs(u) ** 3 * u - value**4)
        return coefficients[0] * u - value if coefficients else -value

    def leaving(self, values: Floats, t: float) -> Floats:
        """The heat that leaves at these values of all faces, tested with the basis of its own."""
        return self._domain.face_loads(
            self.faces, lambda at: self._leaving(at, t, self._temperatures(at, values), True), 1, self._degree
        )

    def tangent(self, values: Floats, t: float) -> Floats:
        """The derivative of `leaving`, (faces, nf, nf)."""
        return self._domain.face_mass(
            self.faces, lambda at: slope(partial(self._leaving, at, t), self._temperatures(at, values)), self._degree
        )[:, 0]
