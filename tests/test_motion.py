"""Implicit dynamics of solids, against closed forms and against the linear waves."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ellipk

import hho

HOOKE, RUBBER = hho.LinearElastic(young=1, poisson=0.3), hho.NeoHookean(mu=1, lam=2)
CLAMP = hho.Dirichlet(0, on="xmin")


def last(states):
    *_, state = states
    return state


def bar(n, degree=1, height=0.1):
    return hho.Space(hho.Mesh.box((n, 1), upper=(1, height)), degree)


def spin(x):
    return np.array([-x[1], x[0], *(0 * x[2:])])


@pytest.mark.parametrize(
    ("mesh", "cell_degree", "model"),
    [("triangles", 1, None), ("box", 2, "plane-stress"), ("box", 1, "axisymmetric"), ("cube", 1, None)],
)
def test_a_linear_body_moves_as_in_elastodynamics(mesh, cell_degree, model):
    triangles = Path(__file__).parent / "unstructured" / "triangle.msh"
    mesh = hho.Mesh.read(triangles) if mesh == "triangles" else hho.Mesh.box((3, 2) if mesh == "box" else (2, 1, 1))
    space, ones, point = hho.Space(mesh, 1, cell_degree=cell_degree), np.ones((mesh.dim, 1)), [[0.7] * mesh.dim]
    conditions = [
        hho.Dirichlet(lambda x, t: 0.1 * t**2 * ones * x[0], on=lambda x: x[1] < 1e-9),
        hho.Pressure(0.2, on=lambda x: x[1] > 1 - 1e-9),
    ]
    given = {"conditions": conditions, "model": model, "density": 2.0, "body_force": 0.1 * ones[:, 0]}
    initial = {"displacement": lambda x: 0.05 * ones * x[0] * x[1] ** 2, "velocity": lambda x: ones * x[0] * x[1]}
    wave = last(hho.Elastodynamics(space, HOOKE, **given, **initial).steps("newmark", 0.1, 0.8, sensors=point))
    u = last(hho.Solid(space, HOOKE, **given).motion(0.1, 0.8, **initial, sensors=point))
    for own, theirs in zip(u.traces, wave.traces, strict=True):
        assert own == pytest.approx(theirs, abs=1e-6)
    assert u.stress(point) == pytest.approx(wave.stress(point), abs=1e-6)
    assert u.energy == pytest.approx(wave.energy, rel=1e-6)
    assert abs(u.balance.lost) < 1e-7 * u.energy


@pytest.mark.parametrize(("law", "rayleigh"), [(HOOKE, (0.3, 0)), (HOOKE, (0, 0.1)), (RUBBER, (0.2, 0.05))])
def test_rayleighs_damping_of_a_mode_and_the_order_in_time(law, rayleigh):
    solid = hho.Solid(bar(4, 2), law, conditions=[hho.Roller(["xmin", "ymin", "ymax"])], density=1.0)
    omega, size, errors = np.pi / 2 * np.sqrt(law.lam + 2 * law.mu), 1e-6, []
    decay = (rayleigh[0] + rayleigh[1] * omega**2) / 2
    for dt in (0.2, 0.1):
        mode = lambda x: size * np.array([np.sin(np.pi / 2 * x[0]), 0 * x[0]])  # noqa: E731
        u = last(solid.motion(dt, 2.0, velocity=mode, rayleigh=rayleigh, sensors=[(1, 0.05)], scheme="tr-bdf2"))
        t, beat = u.traces.t, np.sqrt(omega**2 - decay**2)
        errors.append(
            np.abs(u.traces.displacement[:, 0, 0] / size * beat - np.exp(-decay * t) * np.sin(beat * t)).max()
        )
    assert errors[1] < 0.015
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)
    assert u.balance.damped > 0.3 * u.balance.initial
    assert abs(u.balance.lost) < 0.02 * u.balance.initial


def pendulum(dim, law, **tip):
    """A stiff bar of unit length and mass, hinged in the middle of one end, and released from the horizontal."""
    space = hho.Space(hho.Mesh.box((3, 1, 1)[:dim], lower=(0, -0.05, 0)[:dim], upper=(1, 0.05, 0.1)[:dim]), 1)
    conditions = [hho.Rigid("xmin", displacement=0.0, rotation=None if dim == 2 else (0, 0, None))]
    if tip:
        conditions += [hho.Rigid("xmax", **tip), hho.Force((0, -tip["mass"], 0)[:dim], on="xmax")]
    return hho.Solid(space, law, (0, -(10.0 ** (dim - 1)), 0)[:dim], conditions, density=10.0 ** (dim - 1))


@pytest.mark.parametrize(
    ("dim", "tip", "rayleigh"),
    [
        pytest.param(2, {}, (0, 0), marks=pytest.mark.long),
        pytest.param(2, {"mass": 2.0, "inertia": 0.5}, (0, 1e-3), marks=pytest.mark.long),
        pytest.param(3, {"mass": 2.0, "inertia": 0.5}, (0, 0), marks=pytest.mark.long),
    ],
)
def test_a_pendulum_swings_through_half_a_circle(dim, tip, rayleigh):
    mass = tip.get("mass", 0.0)
    inertia, moment = 1 / 3 + 0.1**2 / 12 + mass + tip.get("inertia", 0.0), 0.5 + mass
    half_period = 2 * np.sqrt(inertia / moment) * ellipk(0.5)
    solid = pendulum(dim, hho.NeoHookean(young=1e8, poisson=0.3), **tip)
    _, lowest, end = solid.motion(half_period / 60, half_period, every=30, rayleigh=rayleigh)
    assert np.sum(lowest.rigid_motion("xmin").rotation) == pytest.approx(-np.pi / 2, rel=2e-3)
    assert np.sum(end.rigid_motion("xmin").rotation) == pytest.approx(-np.pi, rel=1e-3)
    assert lowest.balance.kinetic == pytest.approx(moment, rel=5e-3)
    assert lowest.reaction("xmin")[1] == pytest.approx(1 + mass + 2 * moment**2 / inertia, rel=0.01)
    assert end.balance.damped < 1e-4 * moment


def test_steps_that_are_too_long_stay_stable_and_warn():
    with pytest.warns(hho.SolverWarning, match="lost .* shorten dt"):
        states = list(pendulum(2, hho.NeoHookean(young=1e4, poisson=0.3)).motion(1.0, 6.0))
    assert max(state.balance.kinetic for state in states) < 0.5


@pytest.mark.parametrize(
    "law",
    [hho.LinearElastic(young=1, poisson=0), pytest.param(hho.NeoHookean(young=1, poisson=0), marks=pytest.mark.long)],
)
def test_a_bar_strikes_a_wall_and_leaves_at_its_speed(law):
    speed, solid = 1e-3, hho.Solid(bar(40, height=0.025), law, conditions=[hho.Contact("xmin", gap=2e-4)], density=1.0)
    states = list(solid.motion(0.02, 2.8, velocity=(-speed, 0)))
    forces = np.array([state.contact().force[0] for state in states]) / (0.025 * speed)
    assert not forces[:10].any()
    assert not forces[-20:].any()
    assert forces[30:90].mean() == pytest.approx(1, abs=0.01)
    assert forces[60:90] == pytest.approx(1, abs=0.03)  # the front has rung out by then
    assert 0.02 * (forces > 0.5).sum() == pytest.approx(2, abs=0.05)
    assert states[-1].velocity(solid.space.mesh.cell_centres)[:, 0].mean() == pytest.approx(speed, rel=0.025)
    assert 0 < states[-1].balance.lost < 0.02 * states[-1].balance.initial


def test_a_plastic_wave_follows_its_elastic_precursor():
    """In uniaxial strain with linear hardening, the stress rises in two steps that travel at two speeds."""
    law = hho.VonMises(mu=1.0, lam=0.0, yield_stress=1e-3, hardening=0.5)
    elastic, plastic, speed, precursor = 2.0, 2 / 3 + 4 / 3 * 0.5 / 3.5, 3e-3, 1e-3
    push = [hho.Dirichlet(lambda x, t: speed * t + 0 * x[0], on="xmin", component=0), hho.Roller(["ymin", "ymax"])]
    u = last(hho.Solid(bar(40, height=0.025), law, conditions=push, density=1.0).motion(0.015, 0.6))
    behind = precursor + np.sqrt(plastic) * (speed - precursor / np.sqrt(elastic))
    stresses = -u.stress([(x, 0.01) for x in (0.2, 0.3, 0.72, 0.99)])[:, 0, 0]
    assert stresses == pytest.approx([behind, behind, precursor, 0], abs=0.03 * behind)
    assert u.balance.work == pytest.approx(0.025 * behind * speed * 0.6, rel=0.02)
    assert abs(u.balance.lost) < 0.03 * u.balance.work


def test_friction_brakes_a_block():
    floor = hho.Contact("ymin", friction=hho.Coulomb(0.2))
    solid = hho.Solid(bar(4), hho.LinearElastic(young=1e5, poisson=0), (0, -1), [floor], density=1.0)
    u = last(solid.motion(0.1, 2.0, velocity=(1, 0), every=20))
    assert u.velocity([(0.5, 0.05)])[0, 0] == pytest.approx(1 - 0.2 * 2.0, rel=5e-3)
    assert u.balance.friction == pytest.approx(0.1 * (1 - 0.6**2) / 2, rel=0.02)


def test_the_force_of_an_obstacle_has_the_viscous_stress():
    """A steady squeeze at the rate r gives the stress E r (t + b)."""
    top = hho.Dirichlet(lambda x, t: -1e-3 * t + 0 * x[0], "ymax", component=1)
    conditions, law = [top, hho.Roller("xmin"), hho.Contact("ymin")], hho.LinearElastic(young=1, poisson=0)
    u = last(hho.Solid(bar(2, height=1), law, conditions=conditions, density=1e-6).motion(0.1, 1.0, rayleigh=(0, 2)))
    assert u.contact().force[1] == pytest.approx(1e-3 * (1 + 2), rel=1e-5)


def test_a_damped_block_settles_on_a_floor_as_on_rollers():
    """The steps are so short that its viscosity makes it 35 times stiffer."""

    def forces(floor):
        conditions = [hho.Roller("xmin"), floor]
        solid = hho.Solid(hho.Space(hho.Mesh.box((2, 2)), 1), HOOKE, (0, -1e-3), conditions, density=1.0)
        return [u.reaction("ymin")[1] for u in solid.motion(0.1, 5.0, rayleigh=(0, 1), every=5)]

    assert forces(hho.Contact("ymin")) == pytest.approx(forces(hho.Roller("ymin")), abs=3e-5)


def test_a_follower_pressure_drives_a_free_body_along_its_turning_normal():
    space, law = hho.Space(hho.Mesh.box((1, 1), lower=-0.5, upper=0.5), 1), hho.NeoHookean(mu=1e5, lam=1e5)
    rocket = hho.Solid(space, law, conditions=[hho.Pressure(1.0, on="xmin", follower=True)], density=1.0)
    u = last(rocket.motion(np.pi / 30, np.pi, velocity=spin))
    assert u.velocity([(0, 0)])[0] == pytest.approx([0, 2], abs=0.01)
    assert u.balance.work == pytest.approx(2, rel=0.01)


@pytest.mark.long
def test_a_free_top_keeps_its_angular_momentum():
    from scipy.spatial.transform import Rotation

    space, J = hho.Space(hho.Mesh.box((1, 1, 1), lower=-0.5, upper=0.5), 1), np.diag([1.0, 2.0, 2.5])
    top = hho.Rigid("xmax", centre=(0, 0, 0), mass=1.0, inertia=J)
    solid = hho.Solid(space, hho.NeoHookean(mu=1e3, lam=1e3), conditions=[top], density=1e-6)
    states = list(solid.motion(0.05, 2.0, velocity=lambda x: np.cross([1, 0.5, 0.2], x.T).T))
    before, now, after = (Rotation.from_rotvec(state.rigid_motion("xmax").rotation) for state in states[-3:])
    R, omega = now.as_matrix(), (after * before.inv()).as_rotvec() / 0.1
    assert R @ J @ R.T @ omega == pytest.approx(J @ [1, 0.5, 0.2], abs=3e-3)
    assert np.abs(omega - [1, 0.5, 0.2]).max() > 0.1


@pytest.mark.parametrize("law", [HOOKE, hho.VonMises(mu=1, lam=1, yield_stress=0.02, hardening=0.2), RUBBER])
def test_a_static_state_stays_at_rest_under_its_loads(law):
    solid = hho.Solid(bar(3, height=0.3), law, conditions=[CLAMP, hho.Force((0, 1e-3), on="xmax")], density=1.0)
    static = solid.solve()
    for u in (last(solid.motion(0.5, 1.0, displacement=static)), last(solid.motion(0.5, 2.0, start=static))):
        assert u([(1, 0)]) == pytest.approx(static([(1, 0)]), rel=1e-6)
        assert u.plastic_strain([(0, 0)]) == pytest.approx(static.plastic_strain([(0, 0)]), rel=1e-6)


def test_a_plucked_mass_swings_on_its_spring():
    space, law = bar(2), hho.LinearElastic(young=10, poisson=0)
    pulled = hho.Solid(space, law, conditions=[CLAMP, hho.Force((1e-3, 0), on="xmax")]).solve()
    solid = hho.Solid(space, law, conditions=[CLAMP, hho.Rigid("xmax", mass=4.0)], density=1e-6)
    u = last(solid.motion(0.1, 2 * np.pi, displacement=pulled, sensors=[(1, 0)]))
    assert u.traces.displacement[:, 0, 0] == pytest.approx(1e-3 * np.cos(u.traces.t / 2), abs=1e-6)


def test_the_reaction_of_a_driven_table_accelerates_its_mass_too():
    table = hho.Rigid("xmin", (lambda x, t: 1e-3 * t**3, 0), 0, mass=5.0)
    solid = hho.Solid(bar(1), hho.LinearElastic(young=1e6, poisson=0), conditions=[table], density=10.0)
    u = last(solid.motion(0.01, 0.5, scheme="tr-bdf2"))
    assert u.reaction("xmin")[0] == pytest.approx((5 + 1) * 6e-3 * 0.5, rel=0.01)


@pytest.mark.parametrize("scheme", ["newmark", "tr-bdf2"])
def test_a_blow_that_is_shorter_than_a_step_warns(scheme):
    def struck(width):
        def blow(x, t):
            return np.exp(-(((t - 0.43) / width) ** 2)) / (width * np.sqrt(np.pi)), 0

        solid = hho.Solid(bar(1), hho.LinearElastic(young=1e6, poisson=0), blow, density=1.0)
        return last(solid.motion(0.1, 1.0, scheme=scheme)).velocity([(0.5, 0.05)])[0, 0]

    assert struck(0.15) == pytest.approx(1, rel=0.01)
    with pytest.warns(hho.SolverWarning) as caught:
        struck(0.002)
    assert any("of the impulse of body_force" in str(warning.message) for warning in caught)


def test_nothing_is_multiplied_by_t():
    law = hho.LinearElastic(young=1, poisson=0.3, expansion=1e-3)
    conditions = [hho.Rigid("xmin", displacement=(1e-3, 0), rotation=1e-3), hho.PointForce((1, 0), (0, 1e-4))]
    solid = hho.Solid(bar(2, height=0.5), law, (1e-3, 0), conditions, density=1e-4, temperature=3.0, stress_free=1.0)
    u = last(solid.motion(1.0, 7.0, displacement=solid.solve(), scheme="tr-bdf2"))
    assert u([(1, 0)]) == pytest.approx(solid.solve()([(1, 0)]), rel=1e-6)


def test_a_viscoelastic_spring_damps_its_mass():
    """The standard linear solid, in shear, against its three ordinary differential equations."""
    from scipy.linalg import expm

    law = hho.Viscoelastic(hho.LinearElastic(mu=1, lam=1), shares=[0.5], times=[1.0])
    conditions = [CLAMP, hho.Dirichlet(0, ["ymin", "ymax"], component=0), hho.Rigid("xmax", (0, None), 0, mass=1.0)]
    solid = hho.Solid(bar(1, height=1), law, conditions=conditions, density=1e-9)
    u = last(solid.motion(0.1, 4.0, velocity=(0, 1e-3)))
    place, speed, _ = expm(4.0 * np.array([[0, 1, 0], [-0.5, 0, -1], [0, 0.5, -1]])) @ [0, 1e-3, 0]
    assert u([(1, 0.5)])[0, 1] == pytest.approx(place, abs=2e-6)
    assert u.balance.kinetic == pytest.approx(speed**2 / 2, rel=0.01)
    assert abs(u.balance.lost) < 0.01 * u.balance.initial


def bouncing(density=1.0, force=-0.02):
    floor, weight = hho.Contact("ymin", friction=hho.Coulomb(0.2)), hho.Rigid("ymax", mass=0.2, inertia=0.01)
    conditions = [floor, weight, hho.Pressure(lambda x, t: 0.02 * t + 0 * x[0], on="xmin", follower=True)]
    return hho.Solid(bar(2, height=0.5), RUBBER, (0, force), conditions, density=density)


BOUNCE = {"velocity": (0.05, -0.05), "rayleigh": (0.1, 0.02), "sensors": [(0.3, 0.3)]}


def test_a_run_resumes_where_it_was(tmp_path):
    path, whole = tmp_path / "run.npz", last(bouncing().motion(0.1, 0.6, **BOUNCE))
    half = last(bouncing().motion(0.1, 0.3, **BOUNCE, checkpoint=path))
    for other in (bouncing().load(path), pickle.loads(pickle.dumps(half)), copy.deepcopy(half)):
        assert other.balance == pytest.approx(half.balance, rel=1e-12)
        assert other.contact().force == pytest.approx(half.contact().force, rel=1e-9)
    for solid, options, cause in (
        (bouncing(density=2.0), {}, "densities"),
        (bouncing(force=-0.03), {}, "loads"),
        (bouncing(), {"velocity": (0.05, 0.05)}, "initial values"),
        (bouncing(), {"rayleigh": (0.1, 0.03)}, "damping"),
    ):
        with pytest.raises(hho.InputError, match=f"other.* {cause}"):
            solid.motion(0.1, 0.6, **BOUNCE | options, checkpoint=path, resume=True)
    solid = bouncing()
    for options in ({"start": solid.load(path)}, {"checkpoint": path, "resume": True}):
        resumed = last(solid.motion(0.1, 0.6, **BOUNCE, **options))
        assert resumed.traces.velocity == pytest.approx(whole.traces.velocity, abs=1e-9)
        assert resumed.balance == pytest.approx(whole.balance, rel=1e-7)


def test_a_run_goes_on_with_another_mass_and_load(tmp_path):
    def falling(density, weight):
        return hho.Solid(bar(1), RUBBER, (0, -weight), density=density)

    last(falling(1.0, 0.0).motion(0.1, 0.2, velocity=(1, 0))).save(tmp_path / "flight.npz")
    for solid, fall in ((falling(3.0, 0.0), 0.0), (falling(1.0, 2.0), 1.0)):
        u = last(solid.motion(0.5, 1.2, start=solid.load(tmp_path / "flight.npz")))
        assert u([(0.5, 0.05)])[0] == pytest.approx([1.2, -fall], abs=1e-9)
        assert abs(u.balance.lost) < 1e-9


@settings(max_examples=2, deadline=None, derandomize=True)
@given(st.floats(-6, 3), st.floats(-12, 12), st.floats(-8, 3))
def test_a_motion_scales_with_its_units(length, modulus, time):
    def swing(L, E, T):
        space, law = hho.Space(hho.Mesh.box((2, 1), upper=(L, 0.3 * L)), 1), hho.NeoHookean(mu=E, lam=2 * E)
        tip = hho.Rigid("xmax", mass=0.1 * E * T**2, inertia=0.01 * E * (T * L) ** 2)
        solid = hho.Solid(space, law, conditions=[CLAMP, tip], density=E * (T / L) ** 2)
        u = last(solid.motion(0.3 * T, 0.9 * T, velocity=lambda x: 0.1 * spin(x) / T, rayleigh=(0.1 / T, 0.01 * T)))
        return u([(L, 0)]) / L

    assert swing(10**length, 10**modulus, 10**time) == pytest.approx(swing(1, 1, 1), rel=1e-6)


@pytest.mark.parametrize(
    ("law", "density", "options", "cause"),
    [
        (HOOKE, None, {}, "give the Solid a density"),
        (HOOKE, 1.0, {"dt": 0.0}, "dt must be positive"),
        (HOOKE, 1.0, {"dt": None}, "dt"),
        (HOOKE, 1.0, {"end": -1.0}, "before the start"),
        (HOOKE, 1.0, {"rayleigh": (0, -1)}, "rayleigh must be a pair"),
        (HOOKE, 1.0, {"rayleigh": 0.1}, "rayleigh must be a pair"),
        (HOOKE, 1.0, {"velocity": (1, 2, 3)}, "velocity"),
        (HOOKE, 1.0, {"scheme": "erk4"}, "scheme"),
        (RUBBER, 1.0, {"scheme": "newmark"}, "is for linear laws"),
    ],
)
def test_bad_input(law, density, options, cause):
    with pytest.raises(hho.InputError, match=cause):
        hho.Solid(bar(2), law, density=density).motion(**{"dt": 0.1, "end": 1.0} | options)


def test_a_start_that_a_load_crushes_is_a_solver_error(tmp_path):
    last(hho.Solid(bar(2), RUBBER, conditions=[CLAMP], density=1.0).motion(0.1, 0.1)).save(tmp_path / "rest.npz")
    solid = hho.Solid(bar(2), RUBBER, conditions=[CLAMP, hho.Traction((-1e3, 0), "xmax")], density=1.0)
    for start in (None, solid.load(tmp_path / "rest.npz")):
        with pytest.raises(hho.SolverError, match="the faces find no equilibrium"):
            solid.motion(0.1, 0.2, start=start, max_iterations=2)
