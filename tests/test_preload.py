"""Modes, harmonic loads and buckling about a loaded state."""

import pickle

import numpy as np
import pytest

import hho

from .test_solid_modes import BEAM, CLAMP, LAW, omegas, strip

HEIGHT = 0.01
EULER = np.pi**2 * HEIGHT**3 / 12  # of a column on two hinges
BENDING = np.pi**2 * HEIGHT / 12**0.5  # its first omega
RUBBER = hho.NeoHookean(mu=1.0, lam=500.0)
HINGES = [hho.Rigid("xmin", 0.0), hho.Rigid("xmax", (None, 0))]


def column(push, law=BEAM, space=None):
    return hho.Solid(space or strip(), law, conditions=[*HINGES, hho.Force((-push, 0), "xmax")], density=1.0)


@pytest.mark.parametrize("law", [BEAM, hho.NeoHookean(young=1.0, poisson=0.0)])
@pytest.mark.parametrize("share", [-5.0, 0.9])
def test_a_column_is_stiffened_by_tension_and_softened_near_its_buckling_load(law, share):
    solid, n = column(share * EULER, law), np.array([1, 2])
    assert omegas(solid.modes(2, at=solid.solve())) == pytest.approx(BENDING * n * np.sqrt(n**2 - share), rel=3e-3)


@pytest.mark.parametrize("share", [1.02, 30.0])
@pytest.mark.parametrize("solver", ["auto", "cg"])
def test_an_unstable_state_is_refused(share, solver):
    state = (solid := column(share * EULER)).solve()
    for analysis in (
        lambda: solid.modes(1, solver, at=state, check=False),
        lambda: solid.harmonic(1.0, solver, at=state),
        lambda: solid.buckling(1, solver, at=state),
    ):
        with pytest.raises(hho.SolverError, match="t = 1 is unstable"):
            analysis()


def test_a_string_that_one_solid_has_stretched_or_cooled_vibrates_on_the_supports_of_another():
    space, ends = strip((24, 1), 1e-3, 3), [hho.Rigid("xmin", 0.0), hho.Rigid("xmax", 0.0)]
    pulled = hho.Solid(space, BEAM, conditions=[CLAMP, hho.Traction((0.01, 0), "xmax")]).solve()
    shrinking = hho.LinearElastic(young=1.0, poisson=0.0, expansion=1e-4)
    held = [hho.Dirichlet(0, ["xmin", "xmax"])]
    cooled = hho.Solid(space, shrinking, conditions=held, temperature=-100.0, model="plane-stress").solve()
    k = np.pi * np.arange(1, 4)
    for state, model in ((pulled, None), (pickle.loads(pickle.dumps(cooled)), "plane-stress")):
        string = hho.Solid(space, BEAM, conditions=ends, density=4.0, model=model)
        assert omegas(string.modes(3, at=state)) == pytest.approx(k * np.sqrt(0.01 + k**2 * 1e-6 / 12) / 2, rel=1e-4)


@pytest.mark.parametrize("law", [BEAM, hho.NeoHookean(young=1.0, poisson=0.0)])
def test_a_taut_membrane_of_thin_cells_has_no_modes_of_the_stabilization(law):
    space = hho.Space(hho.Mesh.box((4, 4, 1), upper=(1, 1, 1e-3)), 2)
    frame = hho.Dirichlet(lambda x: [0.01 * x[0], 0.01 * x[1], 0], ["xmin", "xmax", "ymin", "ymax"])
    drum = hho.Solid(space, law, conditions=[frame], density=1.0)
    assert omegas(drum.modes(4, at=drum.solve())) == pytest.approx(0.1 * np.pi * np.sqrt([2, 5, 5, 8]), rel=0.015)


@pytest.mark.long
def test_the_inertia_of_a_rigid_group_turns_with_it():
    space, tip = (
        hho.Space(hho.Mesh.box((3, 1, 1), upper=(2, 0.5, 0.5)), 2),
        hho.Rigid("xmax", mass=1, inertia=(0.1, 0.5, 2)),
    )
    arm = hho.Solid(
        space, hho.NeoHookean(mu=1, lam=1), conditions=[hho.Rigid("xmin", 0, (0.3, 0.6, 0.9)), tip], density=0.01
    )
    assert omegas(arm.modes(2, at=arm.solve(3))) == pytest.approx(omegas(arm.modes(2)), rel=1e-4)


def test_a_spinning_blade():
    """At 3 and at 12 times sqrt(EI / m L^4), the first frequency is 4.7973 and 13.1702 times that."""
    unit = HEIGHT / 12**0.5
    blade = hho.Solid(strip(degree=3), BEAM, lambda x, t: [(t * unit) ** 2 * x[0], 0], [CLAMP], density=1.0)
    found = [omegas(blade.modes(1, at=state))[0] / unit for state in blade.steps([3, 12])]
    assert found == pytest.approx([4.7973, 13.1702], rel=1e-3)


def test_a_spinning_disc_is_a_membrane():
    """Lamb and Southwell's first axisymmetric mode of a free disc has omega^2 = (3 + nu) spin^2, beside bending's."""
    disc = hho.Solid(
        strip((16, 1), 1e-3, 3), LAW, lambda x: [1e-2 * x[0], 0], model="axisymmetric", floating=True, density=1.0
    )
    bending = 9.003**2 * 1e-6 / (12 * 0.91)
    assert omegas(disc.modes(2, at=disc.solve())) ** 2 == pytest.approx(
        [0, 3.3e-2 + bending], rel=2e-4
    )  # their sum is a lower bound


@pytest.mark.parametrize("kind", [hho.LinearElastic, hho.NeoHookean])
def test_a_free_body_turns_freely_under_its_own_stress_but_not_under_dead_loads(kind):
    space, law = strip((6, 2), 0.3), kind(young=1.0, poisson=0.3, expansion=1e-3)
    heated = hho.Solid(space, law, temperature=lambda x: 10 * x[0] ** 2 * x[1], floating=True, density=1.0)
    modes = heated.modes(4, at=heated.solve())
    assert omegas(modes) == pytest.approx(omegas(heated.modes(4)), rel=5e-3)
    ends = [hho.Force((-1e-5, 0), "xmin"), hho.Force((1e-5, 0), "xmax")]
    pulled = hho.Solid(space, law, conditions=ends, floating=True, density=1.0)
    assert omegas(pulled.modes(3, at=pulled.solve())) ** 2 == pytest.approx([0, 0, 1e-5 / (0.3 * 1.09 / 12)], rel=2e-3)


def test_a_weight_that_hangs_from_a_hinge_is_a_pendulum():
    space, weight = strip((4, 1), 0.1), hho.Force((2e-7, 0), "xmax")
    state = hho.Solid(space, BEAM, conditions=[CLAMP, weight]).solve()
    bob = [hho.Rigid("xmin", 0.0, centre=(-0.5, 0.05)), hho.Rigid("xmax", mass=2.0)]
    (mode,) = hho.Solid(space, BEAM, conditions=bob, density=1e-6).modes(1, at=state)
    assert omegas([mode]) ** 2 == pytest.approx(1e-7 / 1.5, rel=1e-3)


@pytest.mark.parametrize("law", [BEAM, hho.NeoHookean(young=1.0, poisson=0.0)])
def test_a_ring_under_a_follower_pressure(law):
    """Its oval mode has omega^2 = omega0^2 (1 - p / pc), with pc = 3 EI / R^3. A dead pressure would have 4."""
    quarter = hho.Mesh.box((1, 8), lower=(0.99, 0), upper=(1.01, np.pi / 2))
    mesh, stiffness = quarter.mapped(lambda x: x[0] * np.array([np.cos(x[1]), np.sin(x[1])]), 4), 0.02**3 / 12
    conditions = [hho.Roller(["ymin", "ymax"]), hho.Pressure(1.5 * stiffness / 1.01, "xmax", follower=True)]
    ring = hho.Solid(hho.Space(mesh, 3), law, conditions=conditions, density=1.0)
    state, factor = ring.solve(), ring.buckling(1)[0].factor
    assert factor == pytest.approx(2, rel=0.01)  # the skin that is pressed lies 1% outside the middle of the wall
    assert omegas(ring.modes(1, at=state)) ** 2 == pytest.approx((1 - 1 / factor) * 7.2 * stiffness / 0.02, rel=2e-3)
    assert ring.buckling(1, at=state)[0].factor == pytest.approx(factor - 1, rel=2e-3)


@pytest.mark.long
def test_a_column_under_a_follower_flutters_above_becks_load():
    def frequencies(load):
        push = hho.Pressure(load * HEIGHT**2 / 12, "xmax", follower=True)
        solid = hho.Solid(strip(), BEAM, conditions=[CLAMP, push], density=1.0)
        return omegas(solid.modes(2, at=solid.solve())) / (HEIGHT / 12**0.5)

    assert frequencies(19.9).mean() == pytest.approx(11.0, rel=0.02)
    with pytest.raises(hho.SolverError, match=r"flutters|unstable"):
        frequencies(20.3)


@pytest.mark.parametrize("shape", ["triangle", "quad"])
@pytest.mark.long
def test_a_pressed_mount_has_the_slope_of_its_static_curve(shape):
    space = hho.Space(hho.Mesh.box((6, 3), shape, upper=(2, 1)), 2)

    def mount(force):
        plate = hho.Rigid("ymax", (0, None), 0.0, mass=1.0)
        return hho.Solid(
            space, RUBBER, conditions=[hho.Dirichlet(0, "ymin"), plate, hho.Force((0, force), "ymax")], density=1e-6
        )

    *_, before, state, after = (solid := mount(-2.0)).steps([0.5, 0.9, 0.99, 0.999, 1.0, 1.001])
    assert state._equilibrium.stabilization.is_balanced
    slope = -0.004 / (after.rigid_motion("ymax").displacement - before.rigid_motion("ymax").displacement)[1]
    (mode,) = solid.modes(1, at=state)
    assert omegas([mode]) ** 2 == pytest.approx(slope, rel=1e-3) and slope > 1.3 * omegas(solid.modes(1))[0] ** 2
    response = mount(1.0).harmonic(2 * mode.frequency, at=state, damping=0.1)
    expected = 1 / (omegas([mode])[0] ** 2 * (1 + 0.2j - 4))
    assert response([[1, 1]])[0, 1] == pytest.approx(expected, rel=2e-3)
    assert response.reaction("ymin")[1] == pytest.approx(-(1 + 0.2j) / (1 + 0.2j - 4), rel=2e-3)


def test_a_stretched_rubber_bar_has_the_stress_of_its_tangent():
    law, stretch = hho.NeoHookean(mu=1.0, lam=0.0), 1.5
    supports = [hho.Roller(["xmin", "ymin", "ymax"]), hho.Dirichlet(stretch - 1, "xmax", component=0)]
    bar = hho.Solid(strip((4, 1), 0.1), law, conditions=supports, density=1.0)
    state, modulus = bar.solve(2), 1 + stretch**-2
    assert omegas(bar.modes(1, at=state)) == pytest.approx(np.pi * modulus**0.5, rel=1e-4)
    slow = bar.harmonic(1e-5, at=state)
    assert slow.stress([[0.5, 0.05]])[0, 0, 0] == pytest.approx(0.5 * modulus, rel=1e-6)
    assert slow.reaction("xmax")[0] == pytest.approx(0.05 * modulus, rel=1e-6)


@pytest.mark.parametrize("finite_strain", [False, True])
@pytest.mark.parametrize("model", [None, "plane-stress"])
def test_a_body_that_has_yielded_vibrates_elastically(finite_strain, model):
    metal = hho.VonMises(young=1.0, poisson=0.3, yield_stress=1e-5, hardening=0.01, finite_strain=finite_strain)
    conditions = [CLAMP, hho.Dirichlet((1e-4, 3e-5), "xmax")]
    solid = hho.Solid(strip((6, 2), 0.3), metal, conditions=conditions, density=1.0, model=model)
    (expected,), point = solid.modes(1), [[0.3, 0.05]]
    for state in solid.steps([1.0, 0.0]):
        (mode,) = solid.modes(1, at=state)
        assert state.plastic_strain(point) > 0 and mode.frequency == pytest.approx(expected.frequency, rel=1e-3)
        assert np.abs(mode.stress(point)) == pytest.approx(np.abs(expected.stress(point)), rel=1e-2, abs=1e-3)


@pytest.mark.parametrize(
    "law",
    [
        hho.Creep(young=1.0, poisson=0.3, coefficient=1.0, exponent=1.0),
        hho.Viscoelastic(LAW, shares=[0.9], times=[1.0]),
        hho.Viscoelastic(hho.NeoHookean(young=1.0, poisson=0.3), shares=[0.9], times=[1.0]),
    ],
)
@pytest.mark.long
def test_a_body_that_has_relaxed_vibrates_with_its_instantaneous_stiffness(law):
    space, conditions = strip((6, 2), 0.3), [CLAMP, hho.Dirichlet(lambda x, t: (1e-5, 1e-5), "xmax")]
    solid, elastic = (hho.Solid(space, own, conditions=conditions, density=1.0) for own in (law, LAW))
    *_, state = solid.steps([0.0, 1.0, 6.0])
    for at in (None, state):
        assert omegas(solid.modes(3, at=at)) == pytest.approx(omegas(elastic.modes(3)), rel=1e-3)


def test_a_harmonic_response_tells_of_the_loss_that_it_leaves_out():
    solid = hho.Solid(strip((2, 1), 0.5), hho.Viscoelastic(LAW, [0.5], [1e4]), conditions=[CLAMP], density=1.0)
    solid.harmonic(0.01)
    with pytest.warns(hho.SolverWarning, match="relaxes within a cycle of the frequency 1e-05"):
        solid.harmonic([0.01, 1e-5])


@pytest.mark.long
def test_rubber_that_is_pressed_on_a_floor_has_the_modes_of_rubber_on_rollers():
    space, plate = hho.Space(hho.Mesh.box((4, 2), "triangle", upper=(2, 1)), 2), hho.Rigid("ymax", (0, -0.1), 0)
    pads = (
        hho.Solid(space, RUBBER, conditions=[own, plate], density=1.0)
        for own in (hho.Contact("ymin"), hho.Roller("ymin"))
    )
    found, expected = (omegas(pad.modes(2, at=pad.solve(2))) for pad in pads)
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("theta", [1, -1])
def test_closed_contacts_hold_and_stick_and_open_ones_do_not(theta):
    space, rest = hho.Space(hho.Mesh.box((6, 3), upper=(2, 1)), 2), hho.Dirichlet((1e-6, -1e-6), "ymax")

    def lowest(*supports, at=False):
        solid = hho.Solid(space, LAW, conditions=[rest, *supports], density=1.0)
        return solid.modes(1, at=solid.solve() if at else None)[0]

    for contact, support in [
        (hho.Contact("ymin", theta=theta), [hho.Roller("ymin")]),
        (hho.Contact("ymin", friction=hho.Coulomb(0.01), theta=theta), [hho.Dirichlet(0, "ymin")]),
        (hho.Contact("ymin", gap=1e-5, friction=hho.Coulomb(0.3), theta=theta), []),
    ]:
        found, expected = lowest(contact, at=True), lowest(*support)
        assert found.frequency == pytest.approx(expected.frequency, rel=5e-3)
        assert found.reaction() == pytest.approx(-(omegas([found]) ** 2) * found.participation, abs=1e-5)


def test_a_block_slides_freely_on_a_smooth_floor():
    space, weight = hho.Space(hho.Mesh.box((4, 4)), 2), (0, -1e-4)
    block, rolling = (
        hho.Solid(space, LAW, weight, [support], floating=True, density=1.0)
        for support in (hho.Contact("ymin"), hho.Roller("ymin"))
    )
    for at in (None, block.solve()):
        assert omegas(block.modes(3, at=at)) == pytest.approx(omegas(rolling.modes(3)), rel=1e-3)


@pytest.mark.parametrize("law", [BEAM, hho.NeoHookean(young=1.0, poisson=0.0)])
def test_a_column_buckles_under_what_its_preload_leaves(law):
    space = strip()
    dead = hho.Force(lambda x, t: (-0.6 * EULER, 0), "xmax")
    both = hho.Solid(space, law, conditions=[*HINGES, dead, hho.Force((-0.1 * EULER, 0), "xmax")])
    (state,) = both.steps([1.5])
    assert [shape.factor for shape in both.buckling(2, at=state)] == pytest.approx([2.5, 32.5], rel=3e-3)
    (shape,) = column(0.1 * EULER, law, space).buckling(1, at=column(-2 * EULER, law, space).solve())
    assert shape.factor == pytest.approx(30, rel=1e-3) and shape([[0.5, 0]])[0, 1] == pytest.approx(1, rel=1e-3)


def test_a_taut_bar_buckles_later_when_it_is_heated_and_one_on_a_floor_stays_on_it():
    space, law = strip(), hho.LinearElastic(young=1.0, poisson=0.0, expansion=EULER / HEIGHT)
    ends = [hho.Rigid("xmin", 0.0), hho.Rigid("xmax", 0.0)]
    heated = hho.Solid(space, law, conditions=ends, temperature=1.0, model="plane-stress")
    taut = hho.Solid(space, law, conditions=[*HINGES, hho.Force((2 * EULER, 0), "xmax")], model="plane-stress").solve()
    assert heated.buckling(1, at=taut)[0].factor == pytest.approx(3, rel=1e-3)
    standing = [hho.Contact("xmin", friction=hho.Coulomb(0.5)), hho.Force((-0.1 * EULER, 0), "xmax")]
    solid = hho.Solid(space, BEAM, conditions=standing)
    assert solid.buckling(1, at=solid.solve())[0].factor == pytest.approx(1.5, rel=3e-3)


def test_a_preload_that_takes_the_time_does_not_oscillate():
    def beam(tension):
        loads = [hho.Force(tension, "xmax"), hho.Traction(lambda x: [0, 1e-12 * np.sin(np.pi * x[0])], "ymax")]
        return hho.Solid(strip(), BEAM, conditions=[*HINGES, *loads], density=1.0)

    solid = beam(lambda x, t: (3 * EULER, 0))
    response = solid.harmonic(BENDING / (2 * np.pi), at=solid.solve())([[0.5, HEIGHT / 2]])[0]
    assert response == pytest.approx([0, 1e-12 / (HEIGHT * 3 * BENDING**2)], rel=1e-3, abs=1e-12)
    with pytest.raises(hho.InputError, match="must stay as they are"):
        (solid := beam(lambda x, t: (EULER * np.cos(t), 0))).harmonic(1.0, at=solid.solve())


def test_states_that_do_not_fit_are_refused():
    space = strip((2, 1), 0.5)
    solid = hho.Solid(space, RUBBER, conditions=[CLAMP], density=1.0)
    for state, message in [
        (1.0, "must be a state of a Solid"),
        (
            hho.Solid(strip((3, 1), 0.5), RUBBER, conditions=[CLAMP]).solve(),
            "on the Space of this Solid, but .* another mesh",
        ),
        (hho.Solid(space, hho.NeoHookean(mu=2, lam=2), conditions=[CLAMP]).solve(), "other materials"),
        (hho.Solid(space, RUBBER, conditions=[CLAMP], model="axisymmetric").solve(), "model"),
        (hho.Solid(space, LAW, conditions=[CLAMP, hho.Contact("xmax")]).solve(), "same Contact"),
    ]:
        with pytest.raises(hho.InputError, match=message):
            solid.modes(1, at=state)


@pytest.mark.long
@pytest.mark.parametrize(
    "loads",
    [
        [CLAMP, hho.Pressure(4e-3, "ymax", follower=True)],
        [CLAMP, hho.Rigid("xmax"), hho.Moment(2e-3, "xmax")],
        [CLAMP, hho.Rigid("xmax", None, 0.7)],
        [hho.Foundation(1.0, "xmin", 1.0), hho.Dirichlet((0, 0.3), "xmax")],
    ],
)
def test_a_slow_response_is_the_slope_of_the_path_of_a_bent_beam(loads):
    solid = hho.Solid(strip((6, 2), 0.3), hho.NeoHookean(young=1.0, poisson=0.3), conditions=loads, density=1.0)
    *_, before, state, after = solid.steps([0.5, 0.99, 0.999, 1.0, 1.001])
    slow = solid.harmonic(1e-6, at=state)
    for read in (lambda u: u([[0.9, 0.1]]), lambda u: u.stress([[0.4, 0.05]]), lambda u: u.reaction("xmin")):
        slope = (read(after) - read(before)) / 0.002
        assert read(slow) == pytest.approx(slope, abs=2e-3 * np.abs(slope).max() + 1e-8)


def test_a_free_body_is_shaken_as_a_mass():
    free = hho.Solid(strip((4, 1), 0.5), BEAM, (3.0, 0), density=2.0)
    assert free.harmonic(1 / (200 * np.pi))([[0.3, 0.2]])[0] == pytest.approx([-1.5e4, 0], abs=1e-4)


def test_the_moment_of_a_slow_vibration_is_the_change_of_the_static_one():
    """The beam stands turned on a foundation, so its arms have moved, and the forces of its state move too."""
    space, rubber = hho.Space(hho.Mesh.box((4, 1), upper=(1, 0.2)), 2), hho.NeoHookean(mu=1, lam=2)

    def beam(push):
        loads = [hho.Force(lambda x, t: (-2e-4 * t, 1e-3 * t), "xmax"), hho.Force((push, 0), "ymax")]
        return hho.Solid(space, rubber, conditions=[hho.Foundation(3.0, "xmin", 3.0), *loads], density=1.0)

    state, ahead, behind = (beam(push).solve(2) for push in (0.0, 1e-6, -1e-6))
    shaken = hho.Solid(space, rubber, 0, [hho.Foundation(3.0, "xmin", 3.0), hho.Force((1, 0), "ymax")], density=1.0)
    found = shaken.harmonic(1e-6, at=state).real.reaction_moment("xmin")
    assert found == pytest.approx((ahead.reaction_moment("xmin") - behind.reaction_moment("xmin")) / 2e-6, rel=2e-3)


def test_the_reaction_to_a_slow_load_about_stretched_rubber_balances_it():
    space, rubber = hho.Space(hho.Mesh.box((4, 2), "triangle", upper=(2, 1)), 2), hho.NeoHookean(young=1, poisson=0.499)
    pulled = [hho.Dirichlet(0, "xmin"), hho.Traction(lambda x, t: (0.3, 0.02), "xmax")]
    solid = hho.Solid(space, rubber, conditions=[*pulled, hho.Traction((0, 1), "ymax")], density=1e-6)
    state = hho.Solid(space, rubber, conditions=pulled).solve(2)
    assert solid.harmonic(1e-3, at=state).reaction("xmin") == pytest.approx([0, -2], abs=1e-5)
