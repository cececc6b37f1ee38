"""Natural modes, and the steady response to harmonic loads."""

import pickle
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import jnp_zeros

import hho
from hho.solvers.eigen import EigenSearch

from .meshes import SHAPES

STEEL = hho.LinearElastic(young=2e11, poisson=0.3)
HELD = [hho.Dirichlet(0.0)]


def frequencies(modes):
    return np.array([mode.frequency for mode in modes])


def of_a_box(dim, lowest=1):
    return np.sort([np.linalg.norm(waves) / 2 for waves in product(range(lowest, 9), repeat=dim)])


def beam(conditions=(), cells=(12, 1, 1), **options):
    mesh = hho.Mesh.box(cells, upper=(1, 0.02, 0.02))
    return hho.Elastodynamics(hho.Space(mesh, 2), STEEL, 8000.0, conditions, **options)


BENDING = np.sqrt(2e11 / 8000 * 0.02**2 / 12) / (2 * np.pi)


@pytest.mark.parametrize(
    ("shape", "degree", "extra"), [("triangle", 0, 0), ("quad", 1, 0), ("triangle", 2, 0), ("quad", 1, 1)]
)
def test_frequencies_converge_at_rate_2k_plus_2(shape, degree, extra):
    spaces = (hho.Space(SHAPES[shape](n * (1 + (degree == 0))), degree, degree + extra) for n in (8, 16))
    errors = [abs(hho.Acoustics(space, conditions=HELD).modes(1)[0].frequency - 0.5**0.5) for space in spaces]
    assert np.log2(errors[0] / errors[1]) > 2 * degree + 1.7


def test_elastic_frequencies_converge_at_rate_2k_plus_2():
    """Between rollers, the lowest mode of a square is a shear wave."""
    solids = (
        hho.Elastodynamics(hho.Space(SHAPES["triangle"](n), 1), hho.LinearElastic(mu=1, lam=1e4), 1.0, [hho.Roller()])
        for n in (8, 16)
    )
    errors = [abs(solid.modes(1)[0].frequency - 0.5**0.5) for solid in solids]
    assert np.log2(errors[0] / errors[1]) > 3.7


@pytest.mark.parametrize("solver", ["auto", "scipy", "cg"])
def test_no_copy_of_a_repeated_mode_is_missed(solver):
    modes = hho.Acoustics(hho.Space(hho.Mesh.box((4, 4, 4)), 2), conditions=HELD).modes(17, solver)
    assert frequencies(modes) == pytest.approx(of_a_box(3)[:17], rel=5e-3)


@pytest.mark.parametrize("solver", ["auto", "cg"])
def test_a_mode_that_the_eigensolver_drops_is_found_again(monkeypatch, solver):
    search = EigenSearch._search

    def forgetful(self, count, tolerance):
        is_first = not len(self.values)
        values, rows = search(self, count + is_first, tolerance)
        kept = np.argsort(values)[: len(values) - is_first]
        return values[kept], rows[kept]

    monkeypatch.setattr(EigenSearch, "_search", forgetful)
    drum = hho.Acoustics(hho.Space(SHAPES["quad"](6), 2), conditions=HELD)
    assert frequencies(drum.modes(4, solver)) == pytest.approx(of_a_box(2)[:4], rel=1e-3)
    assert drum.modes(4, solver, check=False)[0].frequency > 1


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 14), st.floats(0.97, 1.03) | st.just(1.0), st.integers(1, 5), st.booleans())
def test_the_modes_near_a_frequency_are_the_nearest(index, factor, count, is_held):
    drum = hho.Acoustics(hho.Space(hho.Mesh.box((6, 5), upper=(1, 0.8)), 3), conditions=HELD * is_held)
    lowest = frequencies(drum.modes(22))
    near = factor * lowest[index]
    expected = np.sort(lowest[np.argsort(np.abs(lowest - near))[:count]])
    assert frequencies(drum.modes(count, near=near)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("solver", ["auto", "cg"])
def test_a_free_beam_has_six_rigid_modes_that_hold_all_its_mass(solver):
    modes = beam().modes(8, solver)
    assert frequencies(modes[:6]).tolist() == [0.0] * 6
    assert frequencies(modes[6:]) == pytest.approx(4.73004**2 * BENDING, rel=3e-3)
    assert sum(mode.effective_mass for mode in modes[:6]) == pytest.approx([8000 * 0.02**2] * 3)
    assert max(mode.energy for mode in modes[:6]) < 1e-8 * modes[6].energy and modes[6].effective_mass.max() < 1e-14


def test_a_cantilever_has_the_modes_and_effective_masses_of_beam_theory():
    modes = beam([hho.Dirichlet(0.0, on="xmin")], (24, 1, 1)).modes(4)
    assert frequencies(modes) == pytest.approx(np.repeat([1.8751, 4.6941], 2) ** 2 * BENDING, rel=5e-3)
    pairs = [(modes[i].effective_mass + modes[i + 1].effective_mass) / 3.2 for i in (0, 2)]
    assert np.array(pairs) == pytest.approx(np.outer([0.6131, 0.1883], [0, 1, 1]), abs=2e-3)
    for mode in modes:
        square = (2 * np.pi * mode.frequency) ** 2
        assert 8000 * mode.error(0) ** 2 == pytest.approx(1, rel=1e-4) and mode.energy == pytest.approx(
            square / 2, rel=1e-6
        )
        assert mode.reaction("xmin") == pytest.approx(-square * mode.participation, abs=1e-5 * square)


def test_all_modes_of_a_small_mesh_hold_the_whole_mass():
    bar = hho.Acoustics(hho.Space(hho.Mesh.box((3,)), 1), density=lambda x: 1 + x[0], conditions=HELD)
    with pytest.warns(hho.SolverWarning, match="not resolved"):
        assert sum(mode.effective_mass for mode in bar.modes(6)) == pytest.approx(1.5)
    with pytest.raises(hho.InputError, match="only 6 modes"):
        bar.modes(7)


def test_curved_cells_and_periodic_sides():
    disc = hho.Mesh.box((6, 6), "triangle", lower=-1).mapped(lambda x: x * np.sqrt(1 - x[::-1] ** 2 / 2), 3)
    expected = np.repeat([0, jnp_zeros(1, 1)[0], jnp_zeros(2, 1)[0]], [1, 2, 2]) / (2 * np.pi)
    assert frequencies(hho.Acoustics(hho.Space(disc, 2)).modes(5)) == pytest.approx(expected, rel=2e-4)
    ring = hho.Acoustics(hho.Space(hho.Mesh.box((8, 1), upper=(1, 0.1)), 3), conditions=[hho.Periodic("xmin", "xmax")])
    assert frequencies(ring.modes(5)) == pytest.approx([0, 1, 1, 2, 2], rel=1e-4)


def test_modes_of_the_stabilization_are_reported():
    drum = hho.Acoustics(hho.Space(hho.Mesh.box((4, 4)), 1, 2, stabilization_weight=1e-3), conditions=HELD)
    with pytest.warns(hho.SolverWarning, match="leave stabilization_weight unset"):
        drum.modes(3)


def test_a_mode_is_a_state(tmp_path):
    drum = hho.Acoustics(hho.Space(hho.Mesh.box((4, 4)), 2, stabilization_weight=5.0), conditions=HELD)
    (mode,) = drum.modes(1)
    assert mode.error(lambda x: 2 * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])) < 2e-3
    assert mode.write(tmp_path / "mode.vtu").exists()
    assert pickle.loads(pickle.dumps(mode)).frequency == mode.frequency
    *_, end = drum.steps(dt=0.005, end=0.5 / mode.frequency, start=mode)
    assert end([[0.3, 0.4]]) == pytest.approx(-mode([[0.3, 0.4]]), rel=1e-5)


@pytest.mark.parametrize(
    ("frequency", "damping", "rayleigh"),
    [(0.4, 0, (0, 0)), (0.25, 0.02, (0, 0)), (1.3, 0, (0.3, 0.01)), (3.1, 0.3, (0, 0))],
)
def test_a_damped_rod_under_a_harmonic_force_and_a_shaken_one(frequency, damping, rayleigh):
    omega = 2 * np.pi * frequency
    g = 1 + 2j * damping + 1j * omega * rayleigh[1]
    q, x = np.sqrt((omega**2 - 1j * omega * rayleigh[0]) / g), np.array([0.3, 1.0])
    space, law = hho.Space(hho.Mesh.box((20, 1), upper=(1, 0.1)), 3), hho.LinearElastic(young=1.0, poisson=0.0)
    points = np.column_stack([x, [0.05, 0.05]])

    def response(*conditions):
        return hho.Elastodynamics(space, law, 1.0, [*conditions, hho.Roller(on=["ymin", "ymax"])]).harmonic(
            frequency, damping=damping, rayleigh=rayleigh
        )

    pushed = response(hho.Dirichlet(0.0, on="xmin"), hho.Traction((1, 0), on="xmax"))
    expected = np.sin(q * x) / (g * q * np.cos(q))
    assert pushed(points)[:, 0] == pytest.approx(expected, rel=1e-4)
    assert pushed.reaction("xmin")[0] == pytest.approx(-0.1 / np.cos(q), rel=1e-4)
    assert pushed.at(0.2)(points)[:, 0] == pytest.approx((expected * np.exp(0.2j * omega)).real, rel=1e-3)
    assert response(hho.Dirichlet((1, 0), on="xmin"))(points)[:, 0] == pytest.approx(
        np.cos(q * (1 - x)) / np.cos(q), rel=1e-4
    )


def test_a_harmonic_wave_leaves_through_an_absorbing_side():
    conditions = [hho.Dirichlet(1.0, on="xmin"), hho.Absorbing(on="xmax")]
    duct = hho.Acoustics(hho.Space(SHAPES["triangle"](8), 3), conditions=conditions)
    for response in duct.harmonic([0.5, 1.25]):
        assert response([[0.7, 0.4]])[0] == pytest.approx(np.exp(-1.4j * np.pi * response.frequency), abs=1e-4)
    with pytest.raises(hho.InputError, match="no natural modes"):
        duct.modes(1)


def test_bad_input():
    space = hho.Space(hho.Mesh.box((4,)), 2)
    rod = hho.Acoustics(space, conditions=HELD, source=1.0)
    for call, message in [
        (lambda: rod.modes(0), "positive integer"),
        (lambda: rod.harmonic(-1.0), "frequency must be"),
        (lambda: rod.harmonic(1.0, damping=-0.1), "must not be negative"),
        (lambda: hho.Acoustics(space, source=lambda x, t: t * x[0]).harmonic(1.0), "must not depend on time"),
    ]:
        with pytest.raises(hho.InputError, match=message):
            call()
    with pytest.raises(hho.SolverError, match="natural frequency"):
        rod.harmonic(rod.modes(1)[0].frequency)
