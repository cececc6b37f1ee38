"""Vibrations, buckling and flows are right, or say what their mesh or their model cannot hold."""

import warnings
from itertools import islice

import numpy as np
import pytest

import hho
from hho.runtime import memory

STEEL = hho.LinearElastic(young=210e3, poisson=0.3)


def bent(strip):
    return strip.mapped(lambda x: (x[0] * np.cos(x[1]), x[0] * np.sin(x[1])), 2)


def ring(wall, cell="triangle", n=16, degree=2, load=1.0):
    """A quarter, with Hoppe's frequency of its oval mode."""
    mesh = bent(hho.Mesh.box((1, n), cell, lower=(100 - wall / 2, 0), upper=(100 + wall / 2, np.pi / 2)))
    held = [hho.Roller(["ymin", "ymax"]), hho.Pressure(load, "xmax")]
    body = hho.Elastodynamics(hho.Space(mesh, degree), STEEL, 7.85e-9, held, model="plane-stress")
    return body, np.sqrt(36 / 5 * 210e3 * wall**2 / 12 / 7.85e-9) / 100**2 / (2 * np.pi)


@pytest.mark.parametrize("solver", ["auto", "scipy"])
def test_a_thin_ring_whose_factorizations_differ_by_round_off(solver):
    body, expected = ring(0.5)
    assert body.modes(1, solver)[0].frequency == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize(("n", "degree"), [(8, 1), (8, 2), (8, 3), (16, 2), (16, 3)])
@pytest.mark.parametrize("wall", [0.1, 0.25])
def test_a_thinner_ring_is_never_wrong_in_silence(wall, cell, n, degree, recwarn):
    warnings.simplefilter("always")
    body, expected = ring(wall, cell, n, degree)
    try:
        frequency = body.modes(1)[0].frequency
    except hho.SolverError as error:
        assert "double precision" in str(error)
    else:
        assert frequency > 0
        assert recwarn or frequency == pytest.approx(expected, rel=0.03)


@pytest.mark.filterwarnings("ignore::hho.SolverWarning")
def test_waves_warn_of_cells_that_sag():
    body = ring(0.5, n=8, degree=1)[0]
    for run in (lambda: body.modes(1), lambda: body.harmonic(10.0), lambda: body.steps(dt=0.1)):
        with pytest.warns(hho.MeshWarning, match="sag by more than their thickness"):
            run()


def rod(degree):
    conditions = [hho.Roller(["xmin", "ymin", "ymax"]), hho.Traction((1, 0), "xmax")]
    space = hho.Space(hho.Mesh.box((10, 1), upper=(1, 0.1)), degree)
    return hho.Elastodynamics(space, hho.LinearElastic(young=1, poisson=0), 1.0, conditions)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("damping", [0.0, 0.01])
def test_a_response_is_right_or_warns_and_does_not_warn_if_it_is_exact(degree, damping, recwarn):
    warnings.simplefilter("always")
    x, body, g = np.linspace(0.01, 0.99, 50), rod(degree), 1 + 2j * damping
    for frequency in (0.1, 1.1, 2.1, 3.1, 4.1, 6.1, 10.1, 100.1):
        recwarn.clear()
        q = 2 * np.pi * frequency / np.sqrt(g)
        exact = np.sin(q * x) / (g * q * np.cos(q))
        actual = body.harmonic(frequency, damping=damping)(np.column_stack([x, 0 * x + 0.05]))[:, 0]
        error = np.linalg.norm(actual - exact) / np.linalg.norm(exact)
        assert error > 0.02 if recwarn else error < 0.08


def test_a_sweep_warns_once():
    with pytest.warns(hho.SolverWarning, match="2 of the 3 responses .* the first at the frequency 6.1") as caught:
        rod(2).harmonic([1.1, 6.1, 10.1], damping=0.01)
    assert len(caught) == 1


def test_a_phase_error_that_adds_up_along_a_duct_is_told():
    space = hho.Space(hho.Mesh.box((400, 1), upper=(1, 1 / 400)), 1)
    duct = hho.Acoustics(space, conditions=[hho.Dirichlet(1.0, "xmin"), hho.Absorbing("xmax")])
    assert duct.harmonic(20.0)([[1, 0]])[0] == pytest.approx(1, abs=0.01)
    with pytest.warns(hho.SolverWarning, match="not resolved"):
        assert abs(duct.harmonic(100.0)([[1, 0]])[0] - 1) > 0.1


def test_a_point_source_is_no_cause_for_a_warning():
    def response(degree):
        conditions = [hho.Absorbing(), hho.PointForce((0.41, 0.52), 1.0)]
        return hho.Acoustics(hho.Space(hho.Mesh.box((8, 8)), degree), conditions=conditions).harmonic(0.5)([[0.9, 0.9]])

    assert response(1) == pytest.approx(response(3), rel=0.01)


def test_a_response_without_strain_or_without_loads_gives_no_warning():
    space = hho.Space(hho.Mesh.box((3, 3)), 1)
    shaken = hho.Elastodynamics(space, STEEL, 7.85e-9, [hho.Dirichlet((1, 0), "xmin")])
    for frequency in (1e-3, 1.0, 1e3):
        assert shaken.harmonic(frequency, damping=0.01)([[1, 1]])[0, 0] == pytest.approx(1, abs=1e-4)
    assert not hho.Elastodynamics(space, STEEL, 7.85e-9).harmonic(1e4)([[1, 1]]).any()


@pytest.mark.parametrize(("degree", "n"), [(1, 24), (1, 48), (2, 24), (2, 48), (3, 30)])
def test_a_journal_in_its_bearing(degree, n, recwarn):
    a, b = 25.0, 25.1
    mesh = bent(hho.Mesh.box((2, n), lower=(a, 0), upper=(b, 2 * np.pi))).merged(1e-8)
    flow = hho.Stokes(hho.Space(mesh, degree), conditions=[hho.Dirichlet((1, 0), "xmin"), hho.Dirichlet(0, "xmax")])
    recwarn.clear()
    force = flow.solve().reaction("xmin")[0]
    if (degree, n) in ((2, 48), (3, 30)):
        assert force == pytest.approx(4 * np.pi / (np.log(b / a) - (b * b - a * a) / (b * b + a * a)), rel=0.01)
        assert not recwarn
    else:
        assert "the flow along them may be far off" in str(recwarn.pop(hho.MeshWarning).message)


@pytest.mark.parametrize(("cell", "depth"), [("quad", 3e-4), pytest.param("triangle", 3e-4, marks=pytest.mark.long)])
def test_a_column_whose_matrix_has_lost_its_digits_buckles_at_eulers_load(cell, depth):
    space = hho.Space(hho.Mesh.box((50, 1), cell, upper=(1, depth)), 2)
    ends = [hho.Dirichlet(0, "xmin"), hho.Pressure(1, "xmax")]
    (mode,) = hho.Solid(space, hho.LinearElastic(young=1, poisson=0), conditions=ends).buckling()
    assert mode.factor / depth**2 == pytest.approx(np.pi**2 / 48, rel=1e-4)


def test_a_response_that_round_off_has_spoilt_says_so():
    body, frequency = ring(0.25, load=lambda x: (x[1] ** 2 - x[0] ** 2) / 1e4)
    with pytest.warns(hho.SolverWarning, match=r"round-off|not resolved"):
        body.harmonic(frequency / 2)


def test_axisymmetric_buckling_says_what_it_cannot_see():
    space = hho.Space(hho.Mesh.box((1, 20), lower=(99.5, 0), upper=(100.5, 100)), 2)
    tube = hho.Solid(space, STEEL, conditions=[hho.Roller("ymin"), hho.Pressure(1, "ymax")], model="axisymmetric")
    with pytest.warns(hho.MeshWarning, match="only into axisymmetric shapes"):
        tube.buckling()


def test_absurd_counts_are_refused_or_cost_nothing(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e9)
    space, held = hho.Space(hho.Mesh.box((40, 40)), 1), [hho.Dirichlet(0, "xmin")]
    column = hho.Solid(space, STEEL, (-1, 0), held)
    with pytest.raises(hho.SolverError, match=r"5,000 modes needs .* ask for fewer"):
        hho.Elastodynamics(space, STEEL, 1.0, held).modes(5000)
    with pytest.raises(hho.SolverError, match=r"5,000 load factors needs .* ask for fewer"):
        column.buckling(5000)
    with pytest.raises(hho.InputError, match="not 1,000,000,000 load factors"):
        column.buckling(10**9)
    assert [u.t for u in islice(hho.Acoustics(space, conditions=held).steps(dt=1e-12), 2)] == pytest.approx(
        [0, 1e-12], abs=0
    )


@pytest.mark.parametrize(("cells", "degree"), [((8, 1), 1), ((32, 2), 1), ((8, 1), 2), ((8, 1, 1), 1)])
def test_a_cantilever_of_simplices_is_right_or_warns(cells, degree, recwarn):
    def response(shape, cell, degree, frequency):
        d = len(shape)
        space = hho.Space(hho.Mesh.box(shape, cell, upper=(1, 0.05, 0.05)[:d]), degree)
        ends = [hho.Dirichlet(0, "xmin"), hho.Traction((0, 1, 0)[:d], "xmax")]
        beam = hho.Elastodynamics(space, hho.LinearElastic(young=1, poisson=0.3), 1.0, ends)
        return beam.harmonic(frequency, damping=0.01)(np.linspace((0.01,) * d, (0.99, 0.04, 0.04)[:d], 30))

    warnings.simplefilter("always")
    for frequency in (0.001, 0.0085, 0.03, 0.22) if len(cells) == 2 else (0.001, 0.0081):
        exact = response((16, 1, 1)[: len(cells)], None, 3, frequency)
        recwarn.clear()
        actual = response(cells, "triangle" if len(cells) == 2 else "tetra", degree, frequency)
        error = np.linalg.norm(actual - exact) / np.linalg.norm(exact)
        assert error > 0.05 if recwarn else error < 0.1
