"""Which faces each condition takes, and its data there."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Indices
from ..checks import format_point, is_integer
from ..errors import InputError, warn
from ..mesh.groups import listed_keys
from ..mesh.raw_groups import edge_ends, edge_keys
from ..mesh.rows import NO_INDICES, edges_of
from ..space.data import Data
from ..space.discretization import Discretization
from ..space.revolved_quadrature import are_on_axis
from .conditions import (
    Absorbing,
    Dirichlet,
    Force,
    Foundation,
    Moment,
    Neumann,
    Periodic,
    Pressure,
    Radiation,
    Rigid,
    Robin,
    Roller,
    Traction,
    describe,
)
from .resultants import spins

_NATURAL = Traction | Pressure | Neumann | Force | Moment | Robin | Radiation | Foundation | Absorbing
# The fields that hold the value and the coefficient of a condition, if they have other names.
_ROLES = {Periodic: ("jump", None), Foundation: ("shear", "stiffness"), Radiation: ("ambient", "coefficient")}


class Placement(NamedTuple):
    condition: Any
    faces: Indices
    curved: Indices  # on a cut mesh, the curved faces, which have no unknowns and are not among `faces`
    value: Data | None
    coefficient: Data | None  # of Robin's condition, or of a foundation


def _is_harmless_on_axis(condition: Any) -> bool:
    """The axis has no area for a load or a spring, and u_r is 0 there anyway."""
    if not isinstance(condition, Dirichlet | Roller):
        return isinstance(condition, _NATURAL)
    is_radial = isinstance(condition, Roller) or (condition.component is not None and not np.any(condition.component))
    if callable(condition.on):
        return is_radial
    value = condition.value
    return is_radial and all(
        isinstance(v, Real) and v == 0 for v in (value if isinstance(value, list | tuple) else [value])
    )


def spared_axis(domain: Discretization, condition: Any) -> Indices:
    """The faces of the whole mesh on the axis of a body of revolution that `on` takes in, but that must stay free.

    The axis lies inside the body. A condition without a place takes it in by accident, as a predicate easily does.
    """
    on, whole = condition.on, domain.share.whole
    is_accident = on is None or (callable(on) and isinstance(condition, Dirichlet))
    if not (domain.is_revolved and is_accident) or _is_harmless_on_axis(condition):
        return NO_INDICES
    is_inside = are_on_axis(whole, faces := whole.core.select_faces(on))
    return NO_INDICES if is_inside.all() else faces[is_inside]


def whole_faces(domain: Discretization, condition: Any) -> Indices:
    """Those of the whole mesh that a condition's `on` means."""
    faces, spared = domain.share.whole.core.select_faces(condition.on), spared_axis(domain, condition)
    return np.setdiff1d(faces, spared) if len(spared) else faces


def selected_marks(domain: Discretization, on: Any) -> tuple[list[Any], Indices, Indices]:
    """See `Marks.select`."""
    parts = domain.share.whole.core.parts
    return parts.marks.select(on, parts.face_groups)


def inner_faces(domain: Discretization, on: Any) -> Indices:
    """Of the whole mesh: those inside it that the node sets among `on` fill."""
    inner = domain.share.whole.core.parts.face_groups.inner
    found = [inner.select(key) for key in listed_keys(on) if inner and inner.has(key)]
    return np.unique(np.concatenate([NO_INDICES, *found]))


def held_marks(domain: Discretization, on: Any) -> tuple[Indices, Indices]:
    """The vertices and edges that a support holds beside its faces."""
    vertices, edges = selected_marks(domain, on)[1:]
    loops = domain.share.whole.core.topology.face_vertices.take(inner_faces(domain, on))
    return np.setdiff1d(vertices, loops.values), np.setdiff1d(edges, edge_keys(edges_of(loops)))


def _exclude_each_other(first: Any, second: Any) -> bool:
    """Loads add up, and may act on faces that can slide. Prescribed values are compared when they are known."""
    for one, other in ((first, second), (second, first)):
        if isinstance(one, Rigid) and isinstance(other, _NATURAL):
            return False
        if not isinstance(one, Dirichlet | Roller | _NATURAL):
            return True
        if isinstance(one, Dirichlet) and not isinstance(other, Dirichlet):
            return isinstance(other, Roller) or one.component is None or not isinstance(other, _NATURAL)
    return False


class Placer(NamedTuple):
    """For a field of the given shape; see `Boundary`."""

    domain: Discretization
    shape: tuple[int, ...]
    is_timed: bool
    takes_points: bool
    adds_fluxes: bool  # whether a Neumann condition without `on` lies on top of named ones
    loads_periodic_sides: bool  # whether a load that names a periodic side is a jump of the traction across it

    def _yields(self, unnamed: Any, named: Any) -> bool:
        is_flux = isinstance(unnamed, Neumann) and not self.adds_fluxes
        return (
            is_flux
            or isinstance(unnamed, Roller | Absorbing | Robin | Radiation | Foundation)
            or _exclude_each_other(unnamed, named)
        )

    def _conflict(self, first: Any, second: Any) -> bool:
        kinds = {type(first), type(second)}
        is_jump = self.loads_periodic_sides and kinds in ({Periodic, Pressure}, {Periodic, Traction})
        return not is_jump and _exclude_each_other(first, second)

    def _selected_faces(self, condition: Any) -> Indices:
        domain, on = self.domain, condition.on
        rest, vertices, edges = selected_marks(domain, on)
        if not (len(vertices) or len(edges)):
            return domain.share.own_faces(whole_faces(domain, condition))
        faces = domain.select_faces(rest) if rest else NO_INDICES
        if self.takes_points and isinstance(condition, Dirichlet):
            return np.union1d(faces, domain.share.own_faces(inner_faces(domain, on)))
        self._leave_out_marks(condition, len(rest) == len(listed_keys(on)), vertices, edges)
        return faces

    def _leave_out_marks(self, condition: Any, has_faces: bool, vertices: Indices, edges: Indices) -> None:
        if not has_faces:
            raise InputError(
                f"{describe(condition)} needs a face group, but that is a group of points or edges. "
                "Only Dirichlet takes those, in diffusion, solids and waves; a load at a point is a PointForce"
            )
        place = self.domain.share.whole.points[np.append(vertices, edge_ends(edges))[0]]
        warn(
            f"{describe(condition)} acts only on the whole faces of its node set, and not on its other edges "
            f"({len(edges)}) and points ({len(vertices)}), as at {format_point(place)}. "
            "Only Dirichlet takes those, in diffusion, solids and waves"
        )

    def settled_faces(self, conditions: Sequence[Any]) -> list[Indices]:
        """This rank's faces of each, once those without `on` have given way."""
        share = self.domain.share
        faces = [self._selected_faces(condition) for condition in conditions]
        pairs = list(permutations(((i, c) for i, c in enumerate(conditions) if len(faces[i])), 2))
        for (i, first), (j, second) in pairs:
            is_replaced = isinstance(first, Dirichlet) and not self.shape
            if first.on is None and second.on is not None and (is_replaced or self._yields(first, second)):
                faces[i] = np.setdiff1d(faces[i], faces[j])
        for (i, first), (j, second) in pairs:
            both = np.intersect1d(faces[i], faces[j]) if i < j else faces[i][:0]
            if not self._conflict(first, second):  # on curved faces, prescribed values cannot be compared
                both = both[(both >= self._n_plane) & isinstance(first, Dirichlet)]
            if len(both):
                raise InputError(
                    f"two conditions conflict on {share.name_face(both[0])}: {describe(first)} and {describe(second)}"
                )
        return faces

    @property
    def _n_plane(self) -> int:
        return self.domain.mesh.n_faces - self.domain.n_curved_faces

    def _shape_of_value(self, condition: Any) -> tuple[int, ...]:
        name, component, count = describe(condition), getattr(condition, "component", None), sum(self.shape)
        if isinstance(condition, Moment) and self.domain.is_revolved:
            raise InputError(f"{name} is no axisymmetric load")
        if isinstance(condition, Force | Moment):
            shape = self.shape if isinstance(condition, Force) else (3,) * (len(spins(count)) == 3)
            if shape and isinstance(condition.value, Real) and condition.value != 0:
                raise InputError(f"the value of {name} must be a vector of shape {shape}, not one number")
            return shape
        if component is None:
            return () if isinstance(condition, Roller | Pressure | Foundation) else self.shape
        if not count:
            raise InputError(f"u is a scalar, so {name} takes no component")
        listed = list(component) if isinstance(component, list | tuple | range) or np.ndim(component) else [component]
        if not (listed and all(is_integer(c) and 0 <= c < count for c in listed) and len(set(listed)) == len(listed)):
            raise InputError(
                f"the component of {name} must be from 0 to {count - 1}, or several such, not {component!r}"
            )
        return np.shape(component)

    def place(self, condition: Any, faces: Indices) -> Placement:
        share, name, shape = self.domain.share, describe(condition), self._shape_of_value(condition)
        if not isinstance(condition, Dirichlet | Traction | Force | Moment | Neumann | Robin) and len(
            inside := faces[share.is_inside(faces)]
        ):
            raise InputError(f"{name} needs an outward normal, but {share.name_face(inside[0])} is inside the mesh")
        if isinstance(condition, Periodic) and (faces >= self._n_plane).any():
            raise InputError(f"{name} cannot take the curved side of a cut mesh")
        is_timed = self.is_timed and not isinstance(condition, Foundation)
        roles = _ROLES.get(type(condition), ("value", "coefficient"))
        value, coefficient = (
            Data(getattr(condition, role), f"the {role} of {name}", self.domain.mesh, own, timed=timed, on_faces=faces)
            if role and hasattr(condition, role)
            else None
            for role, own, timed in zip(roles, (shape, ()), (is_timed, False), strict=True)
        )
        return Placement(condition, faces[faces < self._n_plane], faces[faces >= self._n_plane], value, coefficient)
