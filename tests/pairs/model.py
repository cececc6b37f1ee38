"""A case, which is one feature of each kind, as the arguments of the library."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import hho

from .body import DEPTH, LENGTH, PROBES, REGIONS, SIDES, WIDTH, Body, axis_of_turns, turn, unit_mesh

SLICE = 0.1  # the depth, or the angle, of a 2D model that is made 3D
TURN, SHIFT = 4.0, np.array([0.7, -1.1, 0.4])  # of all supports
_MESHES = {}


@dataclass(frozen=True)
class Change:
    """How an identity restates a case. With the defaults, it is the case itself."""

    length: float = 1.0  # the unit
    modulus: float = 1.0  # likewise
    is_turned: bool = False
    is_far: bool = False
    is_shuffled: bool = False
    is_split: bool = False  # each law into equal ones
    places: str = "groups"  # or "predicates", "node sets" or "unnamed"
    is_extruded: bool = False
    is_moved: bool = False  # by its supports
    is_linearized: bool = False
    load: float = 1.0
    pressure: float = 0.0  # all round
    times: tuple[float, ...] = (1.0,)
    solver: str | None = None
    weight: float | None = None  # of the stabilization


class Model:
    """Features state all in the body's own axes and units, and the methods turn that into those of the change."""

    def __init__(self, case, change):
        self.case, self.change, self.has = case, change, case.has
        self.dim = 3 if self.has("3D") or change.is_extruded else 2
        self.is_revolved = self.has("axisymmetric") and not change.is_extruded
        self.is_scalar, self.L, self.S = self.has("scalar"), change.length, change.modulus
        self.T = self.L / self.S**0.5  # the unit of time, in which that of density is 1
        self.F = self.S * self.L ** (2 if self.is_revolved else self.dim - 1)
        self.solver = change.solver or case["solver"].name
        self.shear = self.S
        self.bulk = self.S * (1e4 if self.has("nearly incompressible") else 2.0)
        self._named = set()

    @cached_property
    def body(self):
        change, dim = self.change, self.dim
        sizes, axes, origin = np.array([LENGTH, WIDTH, SLICE if change.is_extruded else DEPTH]), np.eye(3), np.eye(3)[0]
        if self.has("on the axis"):
            axes, origin = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]]), np.zeros(3)
        axes, origin = axes[:dim, :dim], origin[:dim]
        if change.is_turned:
            axes = np.diag([1.0, -1]) @ axes if self.is_revolved else turn(1.0, dim) @ axes
        if change.is_far:
            origin = origin + np.array([0 if self.is_revolved else 3e3, -1e4, 2e3])[:dim]
        bow = np.array([0.08, 0.0 if change.is_extruded else 0.04])[: dim - 1] * self.has("curved")
        return Body(sizes[:dim], bow, axes, origin, self.L, change.is_extruded and self.has("axisymmetric"))

    @cached_property
    def mesh(self):
        unit = unit_mesh(self.case["shape"].name, self.change.is_extruded, self.change.is_shuffled)
        key = unit, *(np.array(part).tobytes() for part in self.body)
        mesh = _MESHES[key] = _MESHES.get(key) or self.body.mesh(unit)
        corners = np.array([[0, 0, 0], [0, 1, 1], [0, 1, 0]], float)[: self.dim, : self.dim]
        return mesh.with_point_group("pins", self.body.place(corners.T).T)

    @cached_property
    def space(self):
        degree = self.case["degree"].make
        gradient = {"gradient": "full"} if self.change.is_linearized and self.case["law"].linear else {}
        cell_degree = degree + self.case["cell degree"].make
        return hho.Space(self.mesh, degree, cell_degree, stabilization_weight=self.change.weight, **gradient)

    @cached_property
    def probes(self):
        return self.body.place(PROBES[:, : self.dim].T).T

    @property
    def sides(self):
        """Those of the case, without the axis."""
        sides = list(SIDES)[: 6 if self.has("3D") else 4]
        return [side for side in sides if side != "low" or not self.has("on the axis")]

    @property
    def options(self):
        return {"model": self.case["model"].make} if self.case["model"].make and self.dim == 2 else {}

    # Places.

    def on(self, side, may_be_unnamed=False, may_be_nodes=False):
        """A side, as the change states it."""
        self._named.add(side)
        if self.change.places == "predicates":
            centres = self.mesh.face_centres[self.mesh.face_groups[side]]
            return lambda x: np.linalg.norm(x.T[:, None] - centres, axis=2).min(axis=1) < 1e-6 * self.L
        if self.change.places == "node sets" and may_be_nodes:
            return f"nodes of {side}"
        return None if self.change.places == "unnamed" and may_be_unnamed else side

    # Values.

    def turned(self, vector):
        """A vector, or for a scalar field its first entry's size."""
        return abs(vector[0]) if self.is_scalar else self.body.axes @ self.own_vector(vector)

    def own_vector(self, vector):
        return np.array(vector[: 3 if self.has("3D") else 2] + (0.0,) * self.change.is_extruded, float)

    def rotation(self, t):
        """Of the supports at finite strain."""
        return turn(TURN * t * (self.change.is_moved and self.has("finite strain") and self.may_turn), self.dim)

    @property
    def may_turn(self):
        return not any(map(self.has, ("axisymmetric", "periodic"))) and not (
            self.has("finite strain") and self.has("keeps its axes")
        )

    def spin(self, t):
        """The same as a vector; at small strain it is a small one."""
        return t * self.may_turn * (TURN if self.has("finite strain") else 0.5) * axis_of_turns(self.dim)

    def motion(self, x, t):
        """Of the supports, about the origin."""
        shift = self.L * t * SHIFT[: self.dim] * ([0, 1] if self.is_revolved else 1)
        if self.has("finite strain") or not self.may_turn:
            return self.rotation(t) @ x - x + shift[:, None]
        return np.cross(np.eye(3), self.spin(t))[: self.dim, : self.dim] @ x + shift[:, None]

    def held(self):
        """The value of a support."""
        if not self.change.is_moved:
            return 0.0
        return self.motion if self.has("statics") else lambda x: self.motion(x, 1.0)

    def load(self, vector, unit, is_displacement=False):
        """A datum. It turns with the supports."""
        size = unit * self.change.load
        if self.body.sector and not self.is_scalar:
            return lambda x: size * (self.body.directions(x) @ self.own_vector(vector)).T
        value = size * self.turned(vector)
        if not self.change.is_moved:
            return value

        def moving(x, t):
            return (t * self.rotation(t) @ value)[:, None] + (self.motion(x, t) if is_displacement else 0 * x)

        return moving if self.has("statics") else lambda x: moving(x, 1.0)

    @property
    def share(self):
        """Of a total force of the case, what the model takes."""
        return 1.0 if not self.change.is_extruded else SLICE / (2 * np.pi if self.body.sector else 1)

    def graded(self, value):
        """A constant that grows along the body, if the case has that."""
        if not self.has("graded"):
            return value
        return lambda x: np.multiply.outer(value, 1 + self.body.own(x)[0] / LENGTH)

    @cached_property
    def material(self):
        """A law, a conductivity or a viscosity."""
        law = self.case["law"]
        make = law.linear if self.change.is_linearized and law.linear else law.make
        factors = dict(zip(REGIONS, (1.0, 1.0, 3.0, 3.0) if self.has("two materials") else (1.0,) * 4, strict=True))
        if self.change.is_split:
            return {region: make(self, factor) for region, factor in factors.items()}
        laws = {factor: make(self, factor) for factor in set(factors.values())}
        return {region: laws[factor] for region, factor in factors.items()} if len(laws) > 1 else laws[1.0]

    @cached_property
    def loading(self):
        """The conditions, and the body force or source."""
        change, conditions = self.change, list(self.case["support"].make(self))
        held = self._named | {"end"} if self.has("prescribed") else self._named - {"end"}
        load = self.case["load"].make(self)
        conditions += load.conditions
        if change.is_extruded and not self.is_scalar:
            conditions.append(hho.Roller(["back"] if self.has("plane stress") else ["back", "front"]))
        if change.pressure:
            wet = [side for side in self.sides if side not in held]
            conditions.append(hho.Pressure(change.pressure * self.S, wet, follower=self.has("statics")))
        if change.places == "unnamed":
            free = [side for side in self.sides if side not in self._named]
            if self.has("on the axis") and self.has("rollers"):
                free.append("low")  # a Roller would hold u_r = 0 there, which is right but changes the mesh's error
            conditions += [(hho.Neumann if self.is_scalar else hho.Traction)(0.0, side) for side in free]
        return conditions, load.within

    # Results, in the body's own axes and units.

    def back(self, values, unit, t=1.0):
        """Of scalars, vectors or tensors at the probes."""
        values, dim = np.asarray(values) / unit, 3 if self.has("3D") else 2
        axes = self.rotation(t) @ self.body.directions(self.probes.T)
        if values.ndim == 2:
            return np.einsum("nab,na->nb", axes, values)[:, :dim]
        if values.ndim == 3:
            return (axes.swapaxes(1, 2) @ values[:, : self.dim, : self.dim] @ axes)[:, :dim, :dim]
        return values

    def total(self, force):
        """Of a reaction. Around an axis, only that along it has a meaning."""
        force = np.asarray(force) / (self.F * self.share)
        if self.is_scalar:
            return force
        force = force * ([0, 1, 0][: self.dim] if self.has("axisymmetric") else 1)
        return ((self.rotation(1.0) @ self.body.axes).T @ force)[: 3 if self.has("3D") else 2]
