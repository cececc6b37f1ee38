"""The modes and the harmonic response of a `Solid` at rest: its supports and its masses."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import hho

from .solids import two_halves

LAW, CLAMP = hho.LinearElastic(young=1.0, poisson=0.3), hho.Dirichlet(0, on="xmin")
BEAM = hho.LinearElastic(young=1.0, poisson=0.0)


def omegas(modes):
    return 2 * np.pi * np.array([mode.frequency for mode in modes])


def strip(cells=(12, 1), height=0.01, degree=2):
    return hho.Space(hho.Mesh.box(cells, upper=(1, height)), degree)


def bent():
    return hho.Mesh.box((4, 2), lower=(1, 0), upper=(2, 1)).mapped(
        lambda x: x[0] * np.array([np.cos(x[1]), np.sin(x[1])]), 3
    )


TRIANGLES = hho.Mesh.box((6, 2), "triangle", lower=(1, 0), upper=(3, 0.6))
ALIKE = {
    "triangles": (hho.Space(TRIANGLES, 2), 2.0, [CLAMP], {}),
    "mixed order": (hho.Space(TRIANGLES, 2, 3), lambda x: x[0], [hho.Roller("ymin")], {"model": "plane-stress"}),
    "a ring": (hho.Space(TRIANGLES, 2), 2.0, [], {"model": "axisymmetric"}),
    "curved and free": (hho.Space(bent(), 3), lambda x: 1 + x[1], [], {}),
    "periodic": (hho.Space(two_halves(hho.Mesh.box((6, 4))), 3), {1: 1.0, 2: 3.0}, [hho.Periodic("ymin", "ymax")], {}),
}


@pytest.mark.parametrize("name", ALIKE)
def test_the_modes_are_those_of_elastodynamics(name):
    space, density, conditions, options = ALIKE[name]
    if isinstance(density, dict):
        density = dict(zip(space.mesh.regions, density.values(), strict=True))
    found = hho.Solid(space, LAW, conditions=conditions, density=density, **options).modes(4)
    expected = hho.Elastodynamics(space, LAW, density, conditions, **options).modes(4)
    assert omegas(found) == pytest.approx(omegas(expected), rel=1e-9)
    masses = [sum(mode.effective_mass for mode in modes) for modes in (found, expected)]
    assert masses[0] == pytest.approx(masses[1], abs=1e-6)
    if name != "periodic":  # its modes come in pairs
        stresses = [modes[3].stress(space.mesh.cell_centres, full=True) for modes in (found, expected)]
        assert stresses[0] == pytest.approx(stresses[1], abs=1e-5)


@pytest.mark.parametrize(
    "law", [hho.NeoHookean(young=1.0, poisson=0.3), hho.VonMises(young=1.0, poisson=0.3, yield_stress=1e-9)]
)
def test_every_law_has_the_modes_of_its_stiffness_at_rest(law):
    space = hho.Space(TRIANGLES, 2)
    solid, linear = (hho.Solid(space, own, conditions=[CLAMP], density=1.0) for own in (law, LAW))
    expected = omegas(linear.modes(2))
    assert omegas(solid.modes(2)) == pytest.approx(expected, rel=1e-9)
    assert omegas(solid.modes(2, at=solid.solve())) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("solver", ["auto", "scipy", "cg"])
def test_a_cantilever_with_a_tip_mass_and_its_rotary_inertia(solver):
    height, mass, inertia = 0.01, 0.7, 0.05  # over the mass of the beam, whose length is 1

    def determinant(b):
        c, s, ch, sh = np.cos(b), np.sin(b), np.cosh(b), np.sinh(b)
        return (
            1
            + c * ch
            + mass * b * (c * sh - s * ch)
            - inertia * b**3 * (s * ch + c * sh)
            + mass * inertia * b**4 * (1 - c * ch)
        )

    roots = np.array([brentq(determinant, *ends) for ends in ((0.5, 2), (2, 4), (4, 7))])
    tip = hho.Rigid("xmax", mass=mass * height, inertia=inertia * height)
    modes = hho.Solid(strip(), BEAM, conditions=[CLAMP, tip], density=1.0).modes(3, solver)
    assert omegas(modes) == pytest.approx(roots**2 * height / 12**0.5, rel=2e-3)
    for mode, omega in zip(modes, omegas(modes), strict=True):
        shift, turn = mode.rigid_motion("xmax")
        assert mode.error(0) ** 2 + height * (mass * shift @ shift + inertia * turn**2) == pytest.approx(1, rel=1e-4)
        assert mode.reaction("xmin")[1] == pytest.approx(-(omega**2) * mode.participation[1], rel=1e-4)
        assert mode.energy == pytest.approx(omega**2 / 2, rel=1e-5)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.tuples(*[st.floats(-1, 1)] * 3))
def test_a_body_on_a_foundation_has_the_modes_of_its_mass_matrix(turn):
    axes = Rotation.from_rotvec(turn).as_matrix()
    inertia, arm = axes @ np.diag([1.0, 2.0, 2.5]) @ axes.T, np.array([0.1, -0.2, 0.8])
    conditions = [
        hho.Rigid("zmin", centre=np.add(arm, (0.5, 0.5, 0)), mass=3.0, inertia=inertia),
        hho.Foundation(2.0, "zmin", 1.0),
    ]
    modes = hho.Solid(hho.Space(hho.Mesh.box((1, 1, 1)), 1), LAW, conditions=conditions, density=1e-9).modes(6)
    to_base = np.block([[np.eye(3), np.cross(np.eye(3), arm)], [np.zeros((3, 3)), np.eye(3)]])
    stiffness = to_base.T @ np.diag([1, 1, 2, 2 / 12, 2 / 12, 2 / 12]) @ to_base
    masses = np.block([[3 * np.eye(3), np.zeros((3, 3))], [np.zeros((3, 3)), inertia]])
    assert omegas(modes) ** 2 == pytest.approx(np.sort(np.linalg.eigvals(np.linalg.solve(masses, stiffness))), rel=1e-6)
    assert sum(mode.effective_mass for mode in modes) == pytest.approx([3, 3, 3])


@pytest.mark.parametrize("density", [1e-12, 1e-14])
def test_a_heavy_mass_on_a_light_beam_keeps_its_digits_beside_the_modes_of_the_beam(density):
    def found(density):
        solid = hho.Solid(strip((8, 1), 0.05), LAW, conditions=[CLAMP, hho.Rigid("xmax", mass=1.0)], density=density)
        return omegas(solid.modes(3)) * [1, 1, density**0.5]

    assert found(density) == pytest.approx(found(1e-8), rel=1e-6)
    with pytest.raises(hho.SolverError, match="too many digits"):
        found(1e-30)


def test_the_rigid_modes_hold_the_masses_of_groups_and_what_is_held_has_none():
    ends = [hho.Rigid("xmin", mass=2.0, inertia=1.0), hho.Rigid("xmax", mass=1.0)]
    modes = hho.Solid(strip((4, 1), 0.2), BEAM, conditions=ends, density=1e-6).modes(5)
    assert omegas(modes[:3]).tolist() == [0, 0, 0] and omegas(modes)[4] ** 2 == pytest.approx(0.2 * 1.5, rel=1e-5)
    assert sum(mode.effective_mass for mode in modes[:3]) == pytest.approx([3, 3], rel=1e-6)
    guided = hho.Rigid("xmax", (None, 0), 0, mass=5.0, inertia=1.0)
    small = hho.Solid(strip((1, 1), 1.0, 1), LAW, conditions=[CLAMP, guided], density=1.0)
    with pytest.warns(hho.SolverWarning, match="not resolved"):
        assert sum(mode.effective_mass for mode in small.modes(7)) == pytest.approx([6, 1])
    with pytest.raises(hho.InputError, match="only 7 modes"):
        small.modes(8)


def test_modes_near_a_frequency_are_states_that_can_be_kept(tmp_path):
    solid = hho.Solid(strip((8, 2), 0.2), LAW, conditions=[CLAMP, hho.Rigid("xmax", mass=0.1)], density=1.0)
    lowest = solid.modes(5)
    (mode,) = solid.modes(1, near=1.01 * lowest[4].frequency)
    assert mode.frequency == pytest.approx(lowest[4].frequency, rel=1e-9) and mode.write(tmp_path / "mode.vtu").exists()
    copy, point = pickle.loads(pickle.dumps(mode)), [[0.3, 0.05]]
    assert copy.frequency == mode.frequency and copy.stress(point) == pytest.approx(mode.stress(point))
    mode.save(tmp_path / "mode.npz")
    assert solid.load(tmp_path / "mode.npz")(point) == pytest.approx(mode(point))


def test_the_harmonic_response_is_that_of_elastodynamics():
    space, points = hho.Space(TRIANGLES, 2), [[2.2, 0.3]]
    conditions = [hho.Dirichlet((0.1, 0.2), "xmin"), hho.Pressure(0.3, "ymax"), hho.PointForce((2, 0.2), (0.01, 0))]
    found, expected = (
        problem.harmonic(0.02, damping=0.03, rayleigh=(0.01, 0.1))
        for problem in (
            hho.Solid(space, LAW, (0.1, 0), conditions, density=2.0),
            hho.Elastodynamics(space, LAW, 2.0, conditions, body_force=(0.1, 0)),
        )
    )
    found = pickle.loads(pickle.dumps(found))
    for read in (
        lambda u: u(points),
        lambda u: u.stress(points),
        lambda u: u.reaction("xmin"),
        lambda u: u.at(3.0).velocity(points),
        lambda u: u.at(3.0).energy,
    ):
        assert read(found) == pytest.approx(read(expected), rel=1e-7)


@pytest.mark.parametrize("omega", [0.1, 0.5])
def test_a_mass_on_a_spring_that_is_pushed_or_shaken(omega):
    g, square = 1 + 0.1j + 0.2j * omega, omega**2 - 0.03j * omega
    stiffness, options = 0.2 * g, {"damping": 0.05, "rayleigh": (0.03, 0.2)}

    def response(*conditions):
        solid = hho.Solid(
            strip((2, 1), 0.2), BEAM, conditions=[*conditions, hho.Rigid("xmax", (None, 0), 0, mass=2.0)], density=1e-9
        )
        return solid.harmonic(omega / (2 * np.pi), **options)

    pushed = response(CLAMP, hho.Force((1, 0), "xmax"))
    assert pushed([[1, 0.1]])[0, 0] == pytest.approx(1 / (stiffness - 2 * square), rel=1e-6)
    assert pushed.reaction("xmax") == pytest.approx([0, 0], abs=1e-6)
    shaken, gain = response(hho.Rigid("xmin", (1, 0), 0, mass=3.0)), stiffness / (stiffness - 2 * square)
    assert shaken([[1, 0.1]])[0, 0] == pytest.approx(gain, rel=1e-6)
    assert shaken.reaction("xmin")[0] == pytest.approx(-square * (3 + 2 * gain), rel=1e-6)


def test_bad_masses_are_refused():
    space, cube = strip((2, 1), 0.5), hho.Space(hho.Mesh.box((1, 1, 1)), 1)

    def with_group(space, **masses):
        return lambda: hho.Solid(space, LAW, conditions=[hho.Rigid("xmax", **masses)])

    timed = hho.Solid(space, LAW, lambda x, t: t * x, [CLAMP], density=1.0)
    for call, message in [
        (hho.Solid(space, LAW).modes, "modes needs .* density="),
        (lambda: hho.Solid(space, LAW).harmonic(1.0), "harmonic needs .* density="),
        (lambda: hho.Solid(space, LAW, density=-1.0), "density must be positive"),
        (lambda: hho.Solid(space, LAW, density=lambda x: x[0] - 0.2), "density must be positive"),
        (with_group(space, mass=-1.0), "mass of Rigid on 'xmax' must not be negative"),
        (with_group(space, inertia=(1, 2, 3)), "a finite number in 2D"),
        (with_group(cube, inertia=(1, -2, 3)), "must not be negative"),
        (with_group(cube, inertia=np.triu(np.ones((3, 3)))), "symmetric"),
        (lambda: timed.harmonic(1.0), "must not depend on time"),
        (lambda: timed.solve(start=timed.modes(1)[0]), "no state for a run"),
        (lambda: next(timed.motion(1.0, 1.0, start=timed.modes(1)[0])), "no state for a run|start must be"),
        (lambda: timed.modes(0), "positive integer"),
    ]:
        with pytest.raises(hho.InputError, match=message):
            call()


def test_masses_change_no_static_result_and_no_checkpoint(tmp_path):
    def solid(density=None, **masses):
        conditions = [CLAMP, hho.Rigid("xmax", **masses), hho.Force((0, 1e-3), "xmax")]
        return hho.Solid(strip((2, 1), 0.5), LAW, conditions=conditions, density=density)

    half, whole = solid().steps([0.5, 1.0])
    half.save(path := tmp_path / "half.npz")
    (resumed,) = solid(5.0, mass=1.0, inertia=2.0).steps([0.5, 1.0], checkpoint=path, resume=True)
    assert resumed.face_values == pytest.approx(whole.face_values)
