"""The table of features. A new one joins the net by one entry here, and a pair that is refused by one in `REFUSALS`.

A feature has its name and its `tags`. It is drawn with no feature that has one of its `without`: such a pair cannot be
stated, as triangles in 3D. Each is written in the axes of the body, and in the units `L`, `S` and `F` of a `Model`.
Features with the tag "dear" take time, and few of them are drawn together.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import hho

from . import analyses
from .body import LENGTH

PUSH = (-0.01, 0.0015, 0.001)  # a stress, where the shear modulus is 1
EXPANSION = 4e-4


@dataclass(frozen=True, eq=False)
class Feature:
    name: str
    make: Any = None
    tags: str = ""  # with commas between them
    without: str = ""
    linear: Callable | None = None  # of a law: what it is under a tiny load
    reactions: Callable = lambda m: ["base"]  # of a support: the groups that carry the load
    read: Callable | None = None  # of an analysis in steps: the results of its last state


class Load(NamedTuple):
    conditions: list
    total: Any = 0.0  # in the body's own axes and units
    within: Any = 0.0  # a body force or a source


# Laws, for a factor on their moduli. At rest, all the isotropic ones are the same.


def _hooke(kind, **more):
    def make(m, factor):
        mu, lam = factor * m.shear, factor * (m.bulk - 2 / 3 * m.shear)
        scaled = {name: factor * m.S * value if isinstance(value, float) else value for name, value in more.items()}
        return kind(mu=m.graded(mu), lam=m.graded(lam), expansion=EXPANSION, **scaled)

    return make


def _rubber(kind, **shares):
    def make(m, factor):
        moduli = {name: m.graded(share * factor * m.shear) for name, share in shares.items()}
        return kind(**moduli, bulk=m.graded(factor * m.bulk), expansion=EXPANSION)

    return make


def _ogden(m, factor):
    mu = [m.graded(share * factor * m.shear) for share in (1.0, -0.25)]
    return hho.Ogden(mu=mu, alpha=(1.5, -2), bulk=m.graded(factor * m.bulk), expansion=EXPANSION)


def _saint_venant(F, mu, lam):
    E = (F.T @ F - np.eye(3)) / 2
    return mu * np.sum(E * E) + lam / 2 * np.trace(E) ** 2


def _stiffening(strain, mu, lam):
    return 2 * mu * strain * (1 + 1e3 * np.sum(strain * strain)) + lam * np.trace(strain) * np.eye(3)


def _own(kind, function):
    compiled = cache(lambda *moduli: kind(function, moduli, expansion=EXPANSION))
    return lambda m, factor: copy(compiled(factor * m.shear, factor * (m.bulk - 2 / 3 * m.shear)))


def _time(m):
    """The unit. Load steps end at t = 1 in all units."""
    return m.T if m.has("motion") else 1.0


def _creep(m, factor):
    """Under PUSH it creeps by about a tenth of its elastic strain, which takes few steps."""
    return _hooke(partial(hho.Creep, coefficient=m.graded(200 / (factor * m.S) ** 3 / _time(m)), exponent=3))(m, factor)


def _viscous(elastic):
    return lambda m, factor: hho.Viscoelastic(elastic(m, factor), [m.graded(0.2), 0.1], [2 * _time(m), 10 * _time(m)])


def _material_axes(m):
    oblique = np.eye(m.dim)
    oblique[:2, :2] = [[0.8, -0.6], [0.6, 0.8]]
    return m.body.axes @ oblique


def _orthotropic(m, factor):
    young, shear = ([m.graded(factor * m.S * value) for value in values] for values in ((5, 2, 3), (1, 0.7, 1.2)))
    growth = (EXPANSION, 2 * EXPANSION, 0.0)
    return hho.Orthotropic(young=young, poisson=(0.3, 0.2, 0.25), shear=shear, axes=_material_axes(m), expansion=growth)


def _anisotropic(m, factor):
    couplings = np.array([1.0, 0.8, 0.9, 0, 0, 0.3])
    stiffness = factor * m.S * (np.diag([3.0, 2, 2, 1, 0.8, 1]) + np.outer(couplings, couplings))
    return hho.Anisotropic(m.graded(stiffness), axes=_material_axes(m), expansion=EXPANSION)


def _coefficient(m, factor):
    return m.graded(factor * m.S)


def _tensor(m, factor):
    axes = _material_axes(m)
    return m.graded(factor * m.S * axes @ np.diag([2.0, 0.5, 1][: m.dim]) @ axes.T)


def _of_u(m, factor):
    at_rest = _coefficient(m, factor)
    return lambda x, u: (at_rest(x) if callable(at_rest) else at_rest) * (1 + 30 * u / m.L)


# Supports.


def _clamp(m):
    return [hho.Dirichlet(m.held(), m.on("base", may_be_unnamed=True, may_be_nodes=True))]


def _clamp_and(more):
    return lambda m: [*_clamp(m), more(m)]


def _clamped(m):
    return ["nodes of base" if m.change.places == "node sets" else "base"]


def _rolled(m):
    return [side for side in m.sides if side in ("base", "low", "back")]


def _grip(m):
    if not m.change.is_moved:
        return [hho.Rigid(m.on("base"), 0.0, 0.0)]
    centre = np.zeros((m.dim, 1))
    shift = [lambda x, t, axis=axis: m.motion(centre, t)[axis, 0] for axis in range(m.dim)]
    spin = [lambda x, t, axis=axis: m.spin(t)[axis] for axis in range(3)]
    if m.is_revolved:
        return [hho.Rigid(m.on("base"), [0.0, shift[1]], 0.0)]
    return [hho.Rigid(m.on("base"), shift, spin if m.dim == 3 else spin[2], centre[:, 0])]


def _rigid_end(m):
    mass = (m.has("preloaded modes") or m.has("motion")) * m.F * m.share * m.T**2 / m.L
    return hho.Rigid(m.on("end"), mass=mass, inertia=0.2 * mass * m.L**2)


def _guided(m):
    return [side for side in m.sides if side in ("base", "high", "back")]


def _contact(friction):
    def make(m):
        rollers = [hho.Roller(m.on(side)) for side in _guided(m)[1:]]
        theta = 0 if m.has("finite strain") else 1  # so that the linearized law has the same method
        return [hho.Contact(m.on("base", may_be_unnamed=True), friction=friction, theta=theta), *rollers]

    return make


# Loads.


def _end_rule(m):
    return m.body.rule(m.is_revolved, True)


def _own_push(m):
    return m.change.load * (abs(PUSH[0]) if m.is_scalar else m.own_vector(PUSH))


def _traction(m):
    kind = hho.Neumann if m.is_scalar else hho.Traction
    return Load([kind(m.load(PUSH, m.S), m.on("end"))], _own_push(m) * _end_rule(m)[0].sum())


def _pressure(follower):
    def make(m):
        value = -PUSH[0] * m.change.load
        return Load([hho.Pressure(value * m.S, m.on("end"), follower)], -value * _end_rule(m)[1].sum(axis=1))

    return make


def _moment(m):
    axis = np.linalg.det(m.body.axes) if m.dim == 2 else m.body.axes @ [0.3 * m.has("3D"), -0.2 * m.has("3D"), 1]
    return Load([hho.Moment(1e-3 * m.change.load * m.F * m.L * m.share * axis, m.on("end"))])


def _point_force(m):
    point = m.body.place(np.array([[0.8], [0.7], [0.45]])[: m.dim])[:, 0]
    return Load([hho.PointForce(point, m.turned(PUSH) * m.F * m.change.load / 4)], _own_push(m) / 4)


def _body_force(m):
    return Load([], _own_push(m) * m.body.rule(m.is_revolved, False)[0].sum(), m.load(PUSH, m.S / m.L))


def _prescribed(m):
    return Load([hho.Dirichlet(m.load(PUSH, m.L / 2, is_displacement=True), m.on("end", may_be_nodes=True))])


# Temperatures.


def _warmth(m):
    size = m.change.load * (0.03 if m.has("nearly incompressible") else 1.0)
    return lambda x: size * (3 + 5 * m.body.own(x)[0] / LENGTH + 2 * m.body.own(x)[1])


def _conducted(m):
    held = [hho.Dirichlet(_warmth(m), ["base", "end"])]
    space = hho.Space(m.mesh, m.space.degree)
    return hho.Diffusion(space, conditions=held, **m.options if m.is_revolved else {}).solve(m.solver)


_PERIODIC = _clamp_and(lambda m: hho.Periodic(m.on("low"), m.on("high")))
_LINEAR = _hooke(hho.LinearElastic)
_SOLID, _SCALAR = "scalar, Stokes", "vector"  # what the features of each are not drawn with
_STATIC = "scalar, Stokes, waves"
_FINITE = {"tags": "finite strain, nonlinear", "without": _SOLID, "linear": _LINEAR}
_TIMED = "nonlinear, memory, knows the time, dear"
_YIELD = {"yield_stress": 0.008, "hardening": 2.0}

FEATURES = {
    "analysis": [
        Feature("load steps", analyses.static_steps, "vector, statics, path", read=analyses.at_rest),
        Feature("arc length", analyses.arc_length, "vector, statics, path, dear", read=analyses.at_rest),
        Feature("buckling", analyses.buckling, "vector, statics, spectrum", without="free"),
        Feature(
            "preloaded buckling",
            analyses.preloaded_buckling,
            "vector, statics, spectrum, preload, factors, dear",
            without="free, follower, Moment",
        ),
        Feature(
            "preloaded modes", analyses.preloaded_modes, "vector, statics, spectrum, preload, dear", without="free"
        ),
        Feature(
            "preloaded harmonic",
            analyses.preloaded_harmonic,
            "vector, statics, vibration, preload, dear",
            without="free",
        ),
        Feature("motion", analyses.motion, "vector, in time, dear", read=analyses.in_motion),
        Feature("Newmark", analyses.wave_steps("newmark"), "vector, waves, in time", read=analyses.in_motion),
        Feature("SDIRK", analyses.wave_steps("sdirk34"), "vector, waves, in time", read=analyses.in_motion),
        Feature("ERK", analyses.wave_steps("erk4"), "vector, waves, in time, explicit", read=analyses.in_motion),
        Feature("modes", analyses.modes, "vector, waves, spectrum"),
        Feature("harmonic", analyses.harmonic, "vector, waves, vibration"),
        Feature("diffusion", analyses.steady, "scalar, conduction", without="free"),
        Feature("heat", analyses.heat_steps, "scalar, conduction, in time", read=analyses.of_heat),
        Feature("sound", analyses.wave_steps("newmark"), "scalar, waves, in time", read=analyses.in_motion),
        Feature("acoustic modes", analyses.modes, "scalar, waves, spectrum"),
        Feature("Stokes", analyses.stokes, "vector", without="plane stress, free"),
    ],
    "shape": [
        *(Feature(name, without="3D") for name in ("triangle", "quad", "polygon")),
        *(
            Feature(name, tags="dear", without="2D")
            for name in ("tetra", "hexahedron", "wedge", "pyramid", "polyhedron")
        ),
    ],
    "geometry": [Feature("straight"), Feature("curved", tags="dear")],
    "degree": [
        Feature("degree 0", 0),
        Feature("degree 1", 1),
        Feature("degree 2", 2, "dear"),
        Feature("degree 3", 3, "dear", without="3D"),
    ],
    "cell degree": [Feature("equal order", 0), Feature("mixed order", 1, "dear")],
    "model": [
        Feature("plane", None, "2D"),
        Feature("plane stress", "plane-stress", "2D", without="scalar"),
        Feature("ring", "axisymmetric", "2D, axisymmetric"),
        Feature("on the axis", "axisymmetric", "2D, axisymmetric", without="periodic"),
        Feature("3D"),
    ],
    "law": [
        Feature("LinearElastic", _LINEAR, without=_SOLID),
        Feature("Orthotropic", _orthotropic, "anisotropic", without=_SOLID),
        Feature("Anisotropic", _anisotropic, "anisotropic", without=_SOLID),
        Feature("NeoHookean", _hooke(hho.NeoHookean), **_FINITE),
        Feature("MooneyRivlin", _rubber(hho.MooneyRivlin, c10=0.4, c01=0.1), **_FINITE),
        Feature("Yeoh", _rubber(hho.Yeoh, c10=0.5, c20=0.2), **_FINITE),
        Feature("Ogden", _ogden, **_FINITE),
        Feature(
            "Hyperelastic",
            _own(hho.Hyperelastic, _saint_venant),
            "finite strain, nonlinear",
            f"{_SOLID}, graded",
            _LINEAR,
        ),
        Feature("Material", _own(hho.Material, _stiffening), "nonlinear, compiled", f"{_SOLID}, graded", _LINEAR),
        Feature("VonMises", _hooke(hho.VonMises, **_YIELD), "nonlinear, memory", _SOLID, _LINEAR),
        Feature(
            "finite VonMises",
            _hooke(hho.VonMises, **_YIELD, finite_strain=True),
            "finite strain, nonlinear, memory",
            _SOLID,
            _LINEAR,
        ),
        Feature("Creep", _creep, _TIMED, _SOLID, _LINEAR),
        Feature("Viscoelastic", _viscous(_orthotropic), f"anisotropic, {_TIMED}", _SOLID, _viscous(_orthotropic)),
        Feature(
            "viscous rubber",
            _viscous(_rubber(hho.MooneyRivlin, c10=0.4, c01=0.1)),
            f"finite strain, {_TIMED}",
            _SOLID,
            _viscous(_LINEAR),
        ),
        Feature("viscosity", _coefficient, without="scalar, statics, waves, motion"),
        Feature("coefficient", _coefficient, without=_SCALAR),
        Feature("tensor", _tensor, "anisotropic", without=f"{_SCALAR}, waves"),
        Feature("conductivity of u", _of_u, "nonlinear", f"{_SCALAR}, waves", _coefficient),
    ],
    "bulk": [Feature("compressible"), Feature("nearly incompressible", tags="dear", without=f"{_SOLID}, anisotropic")],
    "materials": [Feature("one material"), Feature("two materials"), Feature("graded")],
    "support": [
        Feature("clamp", _clamp, "movable", reactions=_clamped),
        Feature(
            "rollers",
            lambda m: [hho.Roller(m.on(side, side == "base")) for side in _rolled(m)],
            without="scalar",
            reactions=_rolled,
        ),
        Feature("grip", _grip, "Rigid, movable", without="scalar"),
        Feature(
            "rigid end",
            _clamp_and(_rigid_end),
            "Rigid, movable",
            "scalar, prescribed",
            reactions=_clamped,
        ),
        Feature(
            "Foundation", lambda m: [hho.Foundation(4 * m.S / m.L, m.on("base", True), 2 * m.S / m.L)], without="scalar"
        ),
        Feature("periodic", _PERIODIC, "movable", "Stokes", reactions=_clamped),
        # Its end is the only outlet: a velocity there cannot be met, and a pressure there moves nothing.
        Feature(
            "periodic flow",
            _PERIODIC,
            "movable, periodic",
            "scalar, statics, waves, prescribed, Pressure, follower",
            reactions=_clamped,
        ),
        Feature("pins", lambda m: [hho.Dirichlet(m.held(), "pins")], "movable, singular", reactions=lambda m: ["pins"]),
        Feature("smooth contact", _contact(None), "Contact", "scalar, Moment", reactions=_guided),
        Feature("friction", _contact(hho.Coulomb(0.2)), "Contact, memory", "scalar, Moment", reactions=_guided),
        Feature(
            "Absorbing",
            _clamp_and(lambda m: hho.Absorbing(m.on("high"))),
            without="statics, motion, conduction, Stokes",
            reactions=lambda m: [*_clamped(m), "high"],
        ),
        Feature("film", lambda m: [hho.Robin(2 * m.S / m.L, 0.0, m.on("base", True))], without=f"{_SCALAR}, waves"),
        Feature(
            "Radiation",
            _clamp_and(lambda m: hho.Radiation(1e5 * m.S / m.L**4, 0.0, m.on("high"))),
            "nonlinear",
            f"{_SCALAR}, waves",
            reactions=lambda m: [*_clamped(m), "high"],
        ),
        Feature("free", lambda m: [], without="statics", reactions=lambda m: []),
    ],
    "load": [
        Feature("traction", _traction),
        Feature("Pressure", _pressure(False), "keeps its axes", without="scalar"),
        # On the end of a column it makes that flutter, and not buckle; a moment may too.
        Feature("follower", _pressure(True), "unknown total", without="scalar, buckling"),
        Feature(
            "Force",
            lambda m: Load([hho.Force(m.load(PUSH, m.F * m.share / 2), m.on("end"))], _own_push(m) / 2),
            "keeps its axes",
            without="scalar",
        ),
        Feature("Moment", _moment, "keeps its axes", without="scalar, buckling"),
        Feature("PointForce", _point_force, "keeps its axes, singular"),
        Feature("body force", _body_force),
        Feature("prescribed", _prescribed, "unknown total"),
    ],
    "temperature": [
        Feature("no temperature", lambda m: None),
        Feature("given temperature", _warmth, "temperature", without=_STATIC),
        Feature("solved temperature", _conducted, "temperature", without=_STATIC),
    ],
    "solver": [Feature("auto"), Feature("pardiso"), Feature("scipy"), Feature("cg", tags="dear")],
}

# Two tags, and for each a pattern that the message must have.
REFUSALS = {
    ("Contact", "buckling"): ("Contact", "buckling"),
    ("arc length", "knows the time"): ("arc_length", "depends on the time"),
    ("waves", "nonlinear"): ("Elastodynamics", "linear materials"),
    **{("waves", load): ("Elastodynamics", load) for load in ("follower", "Contact", "Foundation", "Rigid")},
    **{("Stokes", own): ("Stokes", own) for own in ("Contact", "Foundation", "Rigid", "Force", "Moment", "PointForce")},
    ("Stokes", "pins"): ("Stokes|diffusion, solids and waves", "points"),
    ("vector", "degree 0"): ("solids|Stokes", "degree"),
    ("axisymmetric", "Moment"): ("axisymmetric", "Moment"),
    ("plane stress", "follower"): ("plane.stress", "follower"),
    ("spectrum", "Absorbing"): ("modes", "Absorbing"),
    ("explicit", "equal order"): ("explicit", "equal order"),
    ("polyhedron", "curved"): ("polyhedron", "mapped"),
}
