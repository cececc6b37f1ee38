"""Small solids, drawn at random and none of them homogeneous, with default settings.

Each is held against the same model in a higher degree, solved in other units and with other load steps.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numba
import numpy as np
import pytest

import hho
from tests.meshes import SHAPES, transformed
from tests.rubber import UNSTRUCTURED, stretched, unit_cell
from tests.solids import drucker_prager
from tests.solutions import mesh_of

SOLID_SHAPES = [shape for shape in SHAPES if shape != "line"]
LAWS = ["linear", "rubber", "plastic", "logarithmic", "own elastic", "own plastic"]
UNITS = {"unit": (1.0, 1.0), "mm": (50.0, 210e3), "SI": (0.05, 210e9)}  # of length and of stress


class Model(NamedTuple):
    shape: str
    degree: int
    law: str
    motion: str
    poisson: float
    contrast: float
    units: str
    steps: int


def drawn(seed):
    """Every shape meets every law."""
    random, shape = np.random.default_rng(seed), SOLID_SHAPES[seed % len(SOLID_SHAPES)]
    law = LAWS[seed // len(SOLID_SHAPES) % len(LAWS)]
    motions = ["pressed", "sheared", "bent", "twisted"][: mesh_of(shape).dim + 1]
    poissons = [0.0, 0.3, 0.45, 0.499] if law in ("linear", "rubber") else [0.3]
    choices = [1, 2], motions, poissons, [1.0, 1.0, 1e2, 1e6], ["mm", "SI"], [1, 2, 5]
    degree, *others = (options[random.integers(len(options))] for options in choices)
    return Model(shape, degree, law, *others)


def saint_venant(H, mu, lam):
    E = (H + H.T + H.T @ H) / 2
    return (np.eye(3) + H) @ (2 * mu * E + lam * np.trace(E) * np.eye(3))


def scaled_soil(strain, state, young):
    stress, new = compiled_soil(strain, state, 0.385, 0.833, 0.5, 0.25, 0.01, 0.1)
    return young * stress, new


compiled_soil = numba.njit(drucker_prager)


@cache
def material_of(law, young, poisson):
    moduli = {"young": young, "poisson": poisson}
    if law == "own elastic":
        return hho.Material(saint_venant, (0.385 * young, 0.577 * young), finite_strain=True)
    if law == "own plastic":
        return hho.Material(scaled_soil, (young,), state=np.zeros(10))
    if law in ("plastic", "logarithmic"):
        hardening = 0.05 * young * (law == "logarithmic")
        return hho.VonMises(
            **moduli, yield_stress=0.01 * young, hardening=hardening, finite_strain=law == "logarithmic"
        )
    return (hho.LinearElastic if law == "linear" else hho.NeoHookean)(**moduli)


def motion_of(model, length):
    """Of the side y = length; the opposite one is clamped."""
    amount = {"linear": 0.01, "rubber": 0.15, "own elastic": 0.08, "logarithmic": 0.06}.get(model.law, 0.03)

    def displacement(x, t):
        u, middle = np.zeros_like(x), x - length / 2
        if model.motion in ("pressed", "sheared"):
            u[int(model.motion == "pressed")] = (-1 if model.motion == "pressed" else 2) * amount * t * length
        else:
            other, angle = (1, 2 * amount * t) if model.motion == "bent" else (2, 4 * amount * t)
            arm = middle[other] * (other == 2)
            u[0], u[other] = (
                (np.cos(angle) - 1) * middle[0] - np.sin(angle) * arm,
                np.sin(angle) * middle[0] + (np.cos(angle) - 1) * arm,
            )
        return u

    return displacement


def driving_force(model, cube):
    """The work of the reactions on the whole motion, for a unit of volume and of Young's modulus."""
    length, young = UNITS[model.units]
    mesh = transformed(cube, lambda points: length * points)
    mesh = mesh.with_region("core", lambda x: np.abs(x / length - 0.5).max(axis=0) < 0.25)
    mesh = mesh.with_region("rest", lambda x: np.abs(x / length - 0.5).max(axis=0) >= 0.25)
    law = material_of(model.law, young, model.poisson)
    core = hho.NeoHookean if law.finite_strain else hho.LinearElastic
    materials = {"core": core(young=model.contrast * young, poisson=0.3), "rest": law} if model.contrast > 1 else law
    motion, top = motion_of(model, length), mesh.face_groups["ymax"]
    conditions = [hho.Dirichlet(0, "ymin"), hho.Dirichlet(motion, "ymax")]
    u = hho.Solid(hho.Space(mesh, model.degree), materials, conditions=conditions).solve(model.steps)
    if not u.is_stable:
        pytest.fail(f"{model} is unstable")
    return (u.traction_coefficients()[top, 0] * u.face_values[top]).sum() / young / length**mesh.dim


def misfit_and_warning(force, model, reference):
    """The relative excess of force(model), and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hho.MeshWarning)
        found, is_warned = force(model), bool(caught)
        return found / force(reference) - 1, is_warned


@cache
def of_the_first_sweep(seed):
    model = drawn(seed)
    d = mesh_of(model.shape).dim
    cube = mesh_of(model.shape, 8 if d == 2 else 5 - model.degree)
    refined = model._replace(degree=model.degree + 4 - d, units="unit", steps=4)
    return misfit_and_warning(lambda own: driving_force(own, cube), model, refined)


# All have a stiff core, round whose corners the mesh is too coarse; docs/verification.md has the misfits.
TOO_STIFF = {30, 113, 188}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200))
def test_a_solid_agrees_with_a_higher_degree(seed):
    misfit, is_warned = of_the_first_sweep(seed)
    assert abs(misfit) > 0.05 and is_warned if seed in TOO_STIFF else abs(misfit) <= 0.05, drawn(seed)


@pytest.mark.slow
def test_right_results_are_seldom_warned_of():
    assert np.mean([of_the_first_sweep(seed)[1] for seed in range(200) if seed not in TOO_STIFF]) < 0.05


@pytest.mark.long
@pytest.mark.parametrize(("seed", "locks"), [(30, True), (29, False), (116, False), (185, False)])
def test_a_stiff_core_locks_only_with_a_warning(seed, locks):
    misfit, is_warned = of_the_first_sweep(seed)
    assert (abs(misfit) > 0.05, is_warned) == (locks, locks)


class Bearing(NamedTuple):
    shape: str
    degree: int
    kind: str
    bulk: float
    shear: float  # over the compression
    steps: int


def drawn_bearing(seed):
    """Each shape as a bonded pad, as a plug between rollers, and as a laminate with a steel plate."""
    random, shapes = np.random.default_rng(seed), [*UNSTRUCTURED, "quad", "polygon", "hexahedron", "wedge"]
    shape, kind = shapes[seed % len(shapes)], ["pad", "plug", "laminate"][seed // len(shapes) % 3]
    degrees = [1, 2] if unit_cell(shape, 5).dim == 2 else [1]
    degree, *others = (options[random.integers(len(options))] for options in (degrees, [2e3, 1e5], [0, 3], [1, 3]))
    return Bearing(shape, degree, kind, *others)


def stiffening(model):
    """The result of a bearing, 4 wide and 1 high, over that of the linear problem on the same mesh.

    A plug is under 30 mu and an uneven pressure, and its result is how far it bulges. The others give their work.
    """
    mesh = stretched(unit_cell(model.shape, 10 if unit_cell(model.shape, 5).dim == 2 else 5), np.array([4, 1, 4]))
    mesh = mesh.with_region("steel", lambda x: np.abs(x[1] - 0.5) < 0.1)
    top = np.array([0.04 * model.shear, -0.04, 0])[: mesh.dim]
    conditions = [hho.Dirichlet(0, "ymin"), hho.Dirichlet(top, "ymax")]
    if model.kind == "plug":
        uneven = hho.Pressure(lambda x: 30 + (1 + model.shear / 3) * np.cos(np.pi * x[0] / 4), "ymax", follower=True)
        conditions = [conditions[0], hho.Roller(["xmin", "xmax", "zmin", "zmax"][: 2 * mesh.dim - 2]), uneven]

    def result(rubber, steel):
        materials = {"steel": steel(young=2e5, poisson=0.3), "default": rubber} if model.kind == "laminate" else rubber
        u = hho.Solid(hho.Space(mesh, model.degree), materials, conditions=conditions).solve(model.steps)
        assert u.is_stable
        return u.peak("u").value if model.kind == "plug" else u.reaction("ymax") @ top

    found = result(hho.MooneyRivlin(c10=0.4, c01=0.1, bulk=model.bulk), hho.NeoHookean)
    return found if model.kind == "plug" else found / result(hho.LinearElastic(mu=1, lam=model.bulk), hho.LinearElastic)


ONE_LAYER = pytest.mark.xfail(raises=AssertionError, strict=True, reason="one layer of tetrahedra is 5% too stiff")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[ONE_LAYER] * (seed in (16, 37))) for seed in range(42)])
def test_confined_rubber_agrees_with_a_higher_degree(seed):
    model = drawn_bearing(seed)
    misfit, is_warned = misfit_and_warning(stiffening, model, model._replace(degree=model.degree + 1, steps=2))
    assert abs(misfit) <= 0.05 and not is_warned, model
