"""From what a user gives to `Solid`, its equations on the cells of one rank."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Indices
from ...errors import warn
from ...materials.linearized import Linearized
from ...mesh.rows import NO_INDICES
from ...space.data import Data, Value
from ...space.discretization import Discretization
from ...space.space import Space
from ...system.boundary import Boundary
from ...system.models import domain_of
from ...system.placement import Placement
from ...system.resolution import warn_of_sagging_solid
from ..adaptive.carrying import carried, carried_condition, carried_material
from .contact.conditions import Contact
from .contact.term import Contacts
from .equations import Equations, Setting
from .follower import Followers, followers, marked
from .form import SolidForm
from .mass import positive_means
from .materials import Materials
from .terms import Term


class Inputs(NamedTuple):
    material: Any
    body_force: Value
    conditions: Sequence[Any]
    temperature: Value
    stress_free: float
    model: str | None
    may_float: bool
    rule_degree: int
    more_terms: Sequence[Callable[[SolidForm, Boundary], Term]] = ()
    density: Value = None
    timing: str = "scaled"  # see `Boundary`

    def refined(self, dim: int, parents: Indices) -> Inputs:
        """For a mesh whose cells lie in these cells."""
        return self._replace(
            material=carried_material(self.material, dim, parents),
            body_force=carried(self.body_force, (dim,), parents),
            conditions=[carried_condition(condition, (dim,), parents) for condition in self.conditions],
            temperature=carried(self.temperature, (), parents),
            density=carried(self.density, (), parents),
        )


def setting_of(given: Inputs, domain: Discretization) -> tuple[Setting, Materials]:
    shape = (domain.mesh.dim,)
    warn_of_sagging_solid(domain)
    temperature = None if given.temperature is None else Data(given.temperature, "temperature", domain.mesh, timed=True)
    materials = Materials(domain, given.material, given.model, temperature, given.stress_free)
    if given.temperature is not None and not materials.is_heated:
        warn("the temperature has no effect, as no material has expansion=", UserWarning)
    is_finite = any(law.finite_strain for law in materials.laws)
    boundary = Boundary(domain, given.conditions, shape, given.rule_degree, given.timing, True, is_finite)
    if given.density is not None:
        positive_means(Data(given.density, "density", domain.mesh), domain)  # so that a bad one is refused at once
    force = Data(given.body_force, "body_force", domain.mesh, shape, timed=True)
    return Setting(boundary, force, temperature, given.stress_free, given.may_float), materials


def equations_of(given: Inputs, space: Space, domain: Discretization, gradient: str | None = None) -> Equations:
    """The gradient serves if the space names none."""
    setting, materials = setting_of(given, domain_of(domain, given.model))
    return assembled(
        given, space, setting, materials, space.gradient or gradient, followers(setting.boundary, materials)
    )


def assembled(
    given: Inputs,
    space: Space,
    setting: Setting,
    materials: Materials,
    gradient: str | None,
    pressures: list[Placement],
) -> Equations:
    """The terms of a setting, in which these pressures follow the body."""
    domain, zones = setting.boundary.domain, setting.boundary.of_kind(Contact)
    touching = np.concatenate([NO_INDICES, *(domain.mesh.face_cells[faces, 0] for _, faces in zones)])
    has_contact, pressed = domain.ranks.any(len(touching)), marked(domain, pressures)[1]
    apart = np.bincount(touching, minlength=len(pressed)) * (pressed.max() + 1) + pressed
    form = SolidForm(domain, gradient or ("full" if has_contact else None), space.core.given_weight, materials, apart)
    terms: list[Term] = [make(form, setting.boundary) for make in given.more_terms]
    terms += [Followers(form, setting.boundary, pressures)] if pressures else []
    return Equations(form, setting, terms + ([Contacts(form, zones)] if has_contact else []))


def linearized(given: Inputs) -> Inputs:
    """With the stiffness that each law has at rest."""
    laws = given.material
    laws = {key: Linearized(law) for key, law in laws.items()} if isinstance(laws, Mapping) else Linearized(laws)
    return given._replace(material=laws)


def linearized_equations_of(given: Inputs, space: Space, domain: Discretization) -> Equations:
    setting, materials = setting_of(linearized(given), domain := domain_of(domain, given.model))
    if materials.is_heated and materials.has_secants:
        warn(
            "the expansion depends on the temperature, so a load factor multiplies the thermal strain, and not the "
            "temperature: the body buckles at the given temperature only if the factor is 1",
            UserWarning,
        )
    equations = Equations(SolidForm(domain, "full", space.core.given_weight, materials), setting)
    if any(law.takes_temperature for law in materials.laws):
        first, materials.held_temperature = equations.temperature(0.0), equations.temperature(1.0)
        if domain.ranks.any(not np.array_equal(np.asarray(first), np.asarray(materials.held_temperature))):
            warn(
                "the law takes the temperature, and counts with its stiffness at that of t = 1, which a load factor "
                "does not change: the body buckles at the given temperature only if the factor is 1",
                UserWarning,
            )
    return equations
