"""What must hold of every case, with no reference value. Each identity restates the case, and compares the results."""

import shutil
import tempfile
import warnings
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from random import Random

import numpy as np
import pytest

import hho

from .model import Change, Model

IDENTITIES = {}
EXACT = 1e-6  # round-off, through a bulk modulus of 1e4 and a distance of 1e4
QUADRATURE = 0.02  # where other points of the cells see a law that is not linear
MESH = 0.1  # between two discretizations of a few cells
# Of results that may be 0, such as the reactions to a moment and the stress in a free fall.
_LEAST = {"reactions": 1e-3, "inertia": 1e-3, "stress": 1e-4, "gradient": 1e-4, "pressure": 1e-4}


def identity(only="", without=""):
    """It is asked of the cases that have one of the tags `only`, if any are given, and none of `without`."""

    def register(check):
        IDENTITIES[check] = lambda case: (not only or case.has_any(only)) and not case.has_any(without)
        return check

    return register


def _solved(case, change, **options):
    """A mesh of a few cells earns warnings, which are no excuse here."""
    model, analysis = Model(case, change), case["analysis"]
    with warnings.catch_warnings(action="ignore", category=hho.SolverWarning):
        found = analysis.make(model, **options)
        return analysis.read(model, list(found)[-1]) if analysis.read else found


_remembered = lru_cache(maxsize=16)(_solved)


def results(case, **changes):
    return _remembered(case, Change(**changes))


def differences(found, expected, factor=1.0):
    """Of each result, over its size."""
    sizes = {name: np.abs(values).max(initial=_LEAST.get(name, 0.0)) for name, values in expected.items()}
    return {name: np.abs(found[name] / factor - expected[name]).max(initial=0) / size for name, size in sizes.items()}


def assert_same(found, expected, tolerance, names=None, factor=1.0):
    for name, difference in differences(found, expected, factor).items():
        assert difference <= tolerance or name not in (names or [name]), f"{name} differs by {difference:.1e}"


def _choice(case, options):
    return Random(str(case)).choice(options)


@identity(without="spectrum, in time")
def reactions_balance_the_loads(case):
    if case.has("rigid end") and case.has("follower"):
        case = case.having("Pressure")  # the reaction there is that of the group, and does not show the load
    model, found = Model(case, Change()), results(case)
    load = 0.0 if case.has("unknown total") else case["load"].make(model).total
    load = load if model.is_scalar else model.total(model.body.axes @ (load + np.zeros(model.dim)))
    unbalance = np.abs(found["reactions"].sum(axis=0) + load + found.get("inertia", 0.0)).max()
    size = max(np.abs(found["reactions"]).max(initial=1e-3), np.abs(load).max())
    tolerance = 1e-3 if case.has("curved") else EXACT  # the area of a curved face is no polynomial
    assert unbalance <= tolerance * size, f"{unbalance / size:.1e} of the load is left"


@identity(only="heat")
def heat_that_enters_is_stored(case):
    entered, made, stored, integral = results(case)["heat"]
    assert entered + made == pytest.approx(stored, rel=EXACT)
    assert integral == pytest.approx(stored, rel=MESH if case.has_any("curved, axisymmetric") else EXACT)
    if case.has("free") and not case.has("unknown total"):
        assert stored == pytest.approx(case["load"].make(Model(case, Change())).total, rel=1e-3)


@identity()
def stated_otherwise(case):
    """In other units, with its laws split and its places named otherwise. Only if that fails are they tried singly."""
    length, modulus = _choice(case, [(1e-6, 1e12), (1e3, 1e-18), (1e-6, 1e-18), (1e3, 1e12)])
    changes = {
        "length": length,
        "modulus": 1e12 if case.has("compiled") else modulus,  # each of those costs a second
        "is_split": True,
        "places": _choice(case, ["predicates", "node sets", "unnamed"]),
    }
    expected = results(case)
    try:
        assert_same(results(case, **changes), expected, EXACT)
    except (AssertionError, hho.HHOError):
        for name, value in changes.items():
            try:
                assert_same(results(case, **{name: value}), expected, EXACT)
            except (AssertionError, hho.HHOError) as error:
                raise AssertionError(f"with {name} = {value}: {error}") from error
        raise


@identity()
def turned_far_away_and_renumbered(case):
    found = results(case, is_turned=True, is_far=True, is_shuffled=True)
    tolerance = QUADRATURE if case.has_any("nonlinear, follower, Contact, graded, buckling, preload") else EXACT
    assert_same(found, results(case), MESH if case.has("memory") else tolerance)


@identity(without="scipy, explicit")
def another_solver(case):
    assert_same(results(case), results(case, solver="scipy"), EXACT)


@identity(only="movable", without="scalar, waves, motion, preload, spectrum, arc length")
def supports_moved_rigidly(case, weight=None):
    times = (1 / 3, 2 / 3, 1.0) if case.has("finite strain") else (1.0,)
    expected = results(case, weight=weight, times=(1.0,) if weight and not case.has("memory") else times)
    names = None if len(times) == 1 else ["stress", "reactions"]  # u is rebuilt from a strain that is not objective
    tolerance = EXACT if len(times) == 1 or (weight and not case.has("memory")) else QUADRATURE
    assert_same(results(case, weight=weight, is_moved=True, times=times), expected, tolerance, names)


@identity(
    only="movable",
    without="waves, motion, preload, spectrum, arc length, axisymmetric, keeps its axes, periodic, singular",
)
def supports_turned_in_mixed_order(case):
    """With a number as the weight, that stabilization is the same in all frames and on all paths."""
    if case.has("finite strain"):
        supports_moved_rigidly(case.having("mixed order"), 10.0)


@identity(
    only="Stokes, nearly incompressible",
    without="waves, motion, preload, spectrum, plane stress, Foundation, Contact, singular",
)
def a_constant_added_to_the_pressure(case):
    if case.has("periodic") and case.has("Moment"):
        case = case.having("clamp")  # a periodic body cannot bend, so the pressure shrinks it as much as it moves
    found = results(case, pressure=0.5)
    assert_same(found, results(case), EXACT if case.has("Stokes") else QUADRATURE, ["u"])


@identity(only="path", without="memory")
def past_the_load_and_back(case):
    found, expected = results(case.having("load steps"), times=(1.5, 1.0)), results(case)
    tolerance = QUADRATURE if case.has("finite strain") else EXACT
    if case.has("finite strain") and max(differences(found, expected).values()) > tolerance:
        # The weights of the stabilization follow the path, and may move the result by the error of the mesh.
        other = case.having("degree 1" if case.has("degree 2") else "degree 2")
        tolerance = max(differences(results(other), expected).values())
    assert_same(found, expected, tolerance)


@identity(without="preload, modes, acoustic modes")
def a_tiny_load_is_linear(case):
    found = results(case, load=1e-12)
    if case.has("buckling") or not case.has_any("nonlinear"):
        return assert_same(found, results(case), EXACT, factor=1e12 if case.has("buckling") else 1e-12)
    linear = results(case, load=1e-6, is_linearized=True)
    assert_same(found, {name: 1e6 * values for name, values in linear.items()}, 1e-4, factor=1e-12)


@identity(without="spectrum, arc length")
def no_load_does_nothing(case):
    for name, values in results(case, load=0.0).items():
        assert np.abs(values).max(initial=0) < 1e-14, name


@identity(only="2D", without="explicit, singular, Rigid, free, on the axis")
def made_3d(case):
    if case.has("polygon") and case.has_any("curved, ring"):
        case = case.having("quad")  # polyhedra cannot be curved
    if case.has("ring") and case.has_any("anisotropic, Force, buckling, factors"):
        case = case.having("plane")  # a sector would have to turn the first two, and has more shapes
    if case.has_any("buckling, factors") and case.has_any("periodic, rollers, Contact"):
        case = case.having("clamp")  # a block that cannot bend has more ways to fail in 3D
    if case.has_any("buckling, factors") and case.has("prescribed"):
        case = case.having("traction")  # held at both ends, the block buckles beyond the linear theory, and warns
    if case.has_any("periodic, periodic flow") and case.has("Moment"):
        case = case.having("clamp")  # the traction of a moment jumps at the seam, which these meshes do not resolve
    if case.has("plane stress") and case.has("Absorbing"):
        case = case.having("compressible")  # the side of a slice has the impedance of the bulk, and not of a sheet
    if case.has_any("buckling, factors") or (case.has("motion") and case.has("plane stress")):
        case = case.having("no temperature")  # it presses or strikes a slice across its thickness, as only 3D can show
    case = case.having("degree 2")  # at degree 1, the error of these meshes would hide a fault
    assert_same(results(case, is_extruded=True), results(case), MESH, ["u", "factors", "frequencies"])


@identity(only="path, in time")
def resumed_from_a_checkpoint(case):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=hho.SolverWarning):
        path, kept, analysis = Path(folder, "run.npz"), Path(folder, "kept.npz"), case["analysis"]
        model = Model(case, change := Change(times=(0.5, 1.0)))
        for state in analysis.make(model, checkpoint=path):
            if path.exists() and not kept.exists() and state.t > 0:
                shutil.copy(path, kept)
        # After resuming, the lengths of arcs are chosen anew.
        tolerance = QUADRATURE if case.has("arc length") and case.has_any("memory, finite strain") else EXACT
        if kept.exists():  # a straight path may have one step only
            with pytest.raises(hho.InputError, match="other"):
                _solved(case, replace(change, load=1.1), checkpoint=kept, resume=True)
            assert_same(_solved(case, change, checkpoint=kept, resume=True), analysis.read(model, state), tolerance)


def failures(case):
    """What each identity that does not hold has raised."""
    found = {}
    for check, applies in IDENTITIES.items():
        try:
            if applies(case):
                check(case)
        except (Exception, pytest.fail.Exception) as error:
            error.add_note(f"in {check.__name__}")
            found[check.__name__] = error
    return found
