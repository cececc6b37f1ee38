"""From what a user gives to `Solid`, its equations on the cells of one rank."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...arrays import Indices
from ...errors import outside_level
from ...materials.linearized import Linearized
from ...space.data import Data, Value
from ...space.discretization import Discretization
from ...space.space import Space
from ...system.boundary import Boundary
from ...system.models import domain_of
from ...system.resolution import warn_of_sagging_solid
from ..adaptive.carrying import carried, carried_condition, carried_material
from .contact.conditions import Contact
from .contact.equations import ContactEquations
from .equations import Equations, Setting
from .follower import FollowerEquations, followers
from .form import SolidForm
from .materials import Materials


class Inputs(NamedTuple):
    material: Any
    body_force: Value
    conditions: Sequence[Any]
    temperature: Value
    stress_free: float
    model: str | None
    may_float: bool
    rule_degree: int

    def refined(self, dim: int, parents: Indices) -> Inputs:
        """For a mesh whose cells lie in these cells."""
        return self._replace(
            material=carried_material(self.material, dim, parents),
            body_force=carried(self.body_force, (dim,), parents),
            conditions=[carried_condition(condition, (dim,), parents) for condition in self.conditions],
            temperature=carried(self.temperature, (), parents),
        )


def _setting(given: Inputs, domain: Discretization) -> Setting:
    shape = (domain.mesh.dim,)
    warn_of_sagging_solid(domain)
    materials = Materials(domain, given.material, given.model, given.temperature is not None)
    if given.temperature is not None and not materials.is_heated:
        warnings.warn("the temperature has no effect, as no material has expansion=", stacklevel=outside_level())
    is_finite = any(law.finite_strain for law in materials.laws)
    boundary = Boundary(domain, given.conditions, shape, given.rule_degree, "scaled", True, is_finite)
    force = Data(given.body_force, "body_force", domain.mesh, shape, timed=True)
    temperature = None if given.temperature is None else Data(given.temperature, "temperature", domain.mesh, timed=True)
    return Setting(boundary, materials, force, temperature, given.stress_free, given.may_float)


def equations_of(given: Inputs, space: Space, domain: Discretization) -> Equations:
    boundary, materials, *_ = setting = _setting(given, domain := domain_of(domain, given.model))
    if domain.ranks.any(any(len(faces) for _, faces in boundary.of_kind(Contact))):
        return ContactEquations(space, setting)
    if pressures := followers(boundary, materials):
        return FollowerEquations(space, setting, pressures)
    return Equations(SolidForm(domain, space.gradient, space.core.given_weight, materials), setting)


def linearized_equations_of(given: Inputs, space: Space, domain: Discretization) -> Equations:
    laws = given.material
    laws = {key: Linearized(law) for key, law in laws.items()} if isinstance(laws, Mapping) else Linearized(laws)
    setting = _setting(given._replace(material=laws), domain := domain_of(domain, given.model))
    if setting.materials.is_heated and setting.materials.has_secants:
        warnings.warn(
            "the expansion depends on the temperature, so a load factor multiplies the thermal strain, and not the "
            "temperature: the body buckles at the given temperature only if the factor is 1",
            stacklevel=outside_level(),
        )
    return Equations(SolidForm(domain, "full", space.core.given_weight, setting.materials), setting)
