"""Bodies that creep or relax, against closed forms. Only the times of the results are listed."""

import meshio
import numpy as np
import pytest

import hho

pytestmark = pytest.mark.filterwarnings("error")
SQUARE, MIDDLE, END = hho.Space(hho.Mesh.box((1, 1)), 1), [[0.5, 0.5]], [[1, 0.5]]
MU, BULK = 1e3, 2e3
HOOKE = hho.LinearElastic(mu=MU, lam=BULK - 2 * MU / 3)
CLAMP = hho.Dirichlet(0, "xmin")


def norton(n, coefficient=1e-3, **more):
    """Under the stress 1, it creeps by its elastic strain in the time 1."""
    return hho.Creep(young=1e3, poisson=0.3, coefficient=coefficient, exponent=n, **more)


def compliance(t, share):
    """Of a bar of HOOKE, of whose shear modulus that share relaxes in the time 1."""
    return 1 / (9 * BULK) + (1 - share * np.exp(-(1 - share) * np.asarray(t))) / (3 * MU * (1 - share))


def pull(stress):
    return hho.Traction(lambda x, t: (stress(t), 0), "xmax")


def bar(law, load, **options):
    return hho.Solid(SQUARE, law, conditions=[hho.Roller(["xmin", "ymin"]), load], model="plane-stress", **options)


def states(solid, times, **options):
    return list(solid.steps(times, progress=False, **options))


def stretches(solid, times):
    return np.array([state(END)[0, 0] for state in states(solid, times)])


@pytest.mark.parametrize("n", [1, 5])
def test_a_held_load_creeps_from_the_start(n):
    first, last = states(bar(norton(n), pull(lambda t: 1)), [2, 100])
    assert first(END)[0, 0] == pytest.approx(3e-3, rel=1e-8)
    assert last.creep_strain(MIDDLE) == pytest.approx(0.1, rel=1e-8)
    assert last.energy == pytest.approx(0.1 + 1e-3 / 2, rel=1e-8)


@pytest.mark.parametrize(
    ("stress", "crept"),
    [
        pytest.param(lambda t: min(t, 1), 99 + 1 / 6, id="ramped and held"),
        pytest.param(lambda t: 1.0 * (t > 0), 100, id="just after the start", marks=pytest.mark.long),
        pytest.param(lambda t: t / 100, 100 / 6, id="ramped", marks=pytest.mark.long),
        pytest.param(lambda t: 1.0 * (20 < t < 37), 17, id="a pulse", marks=pytest.mark.long),
    ],
)
def test_a_load_is_seen_within_one_listed_step(stress, crept):
    assert stretches(bar(norton(5), pull(stress)), [100]) == pytest.approx(1e-3 * (stress(100) + crept), rel=1e-3)


def test_a_held_bar_relaxes():
    held = hho.Dirichlet(lambda x, t: 1e-3, "xmax", component=0)
    (state,) = states(bar(norton(5), held), [2])
    assert state.stress(MIDDLE)[0, 0, 0] == pytest.approx(9**-0.25, rel=2e-3)
    assert state.energy == pytest.approx(1e-3 / 2, rel=1e-8)


@pytest.mark.long
def test_a_bar_recovers_from_a_load_that_goes_at_the_end_of_a_long_step():
    solid = bar(hho.Viscoelastic(HOOKE, [0.5], [1]), pull(lambda t: 1.0 * (t < 1e6)))
    wanted = compliance([2, 1e6, 1e6], 0.5) - [0, *compliance([0, 2], 0.5)]
    assert stretches(solid, [2, 1e6, 1e6 + 2]) == pytest.approx(wanted, rel=3e-3)


@pytest.mark.parametrize("cell", ["quad", pytest.param("triangle", marks=pytest.mark.long)])
def test_a_beam_bends_as_the_correspondence_principle_says(cell):
    """In pure bending the stress is uniaxial. The relaxed beam is the elastic one with the last shear modulus."""
    space = hho.Space(hho.Mesh.box((4, 2), cell, lower=(0, -0.5), upper=(4, 0.5)), 1)
    bent = [hho.Roller("xmin"), hho.Traction(lambda x, t: (-x[1], 0), "xmax")]
    solid = hho.Solid(space, hho.Viscoelastic(HOOKE, [0.6], [1]), conditions=bent, model="plane-stress", floating=True)
    times = [0, 2.5, 1e3]
    sags = [np.diff(state([[0, 0], [4, 0]])[:, 1])[0] for state in states(solid, times)]
    assert sags == pytest.approx(8 * compliance(times, 0.6), rel=2e-3)


@pytest.mark.long
def test_a_long_relaxed_cantilever_is_the_elastic_one_of_its_last_modulus():
    space = hho.Space(hho.Mesh.box((4, 1), upper=(4, 1)), 1, gradient="full")
    held = [CLAMP, hho.Dirichlet(lambda x, t: 0.01, "xmax", component=1)]
    relaxed = states(hho.Solid(space, hho.Viscoelastic(HOOKE, [0.8], [1]), conditions=held), [100])[0]
    elastic = hho.Solid(space, hho.LinearElastic(mu=MU / 5, lam=BULK - 2 * MU / 15), conditions=held).solve()
    assert relaxed.reaction("xmax")[1] == pytest.approx(elastic.reaction("xmax")[1], rel=1e-3)


@pytest.mark.parametrize("cell", ["ring", *(pytest.param(c, marks=pytest.mark.long) for c in ("quad", "triangle"))])
def test_a_thick_tube_reaches_steady_creep_and_does_not_lock(cell):
    """It creeps by 10,000 times its elastic strain."""
    n, radii = 5, np.array([1.1, 1.4, 1.9])
    mesh = hho.Mesh.box((4, 1), lower=(1, 0), upper=(2, 0.3))
    if cell != "ring":
        mesh = hho.Mesh.box((4, 2), cell, (1, 0), (2, 0.4)).mapped(lambda x: x[0] * [np.cos(x[1]), np.sin(x[1])], 3)
    conditions = [hho.Pressure(lambda x, t: 1, "xmin"), hho.Roller("ymin"), hho.Roller("ymax")]
    law = hho.Creep(young=1e6, poisson=0.3, coefficient=1e-6, exponent=n)
    solid = hho.Solid(hho.Space(mesh, 2), law, conditions=conditions, model="axisymmetric" if cell == "ring" else None)
    early, late = states(solid, [5e3, 1e4])
    points, shape = np.outer(radii, [1, 1e-9]), (2 / radii) ** (2 / n) / (2 ** (2 / n) - 1)
    speed = 3**0.5 / 2 * 1e-6 * (3**0.5 / n * shape) ** n * radii
    hoop, axis = 1 / (2 ** (2 / n) - 1) + (2 / n - 1) * shape, 2 if cell == "ring" else 1
    assert (late(points) - early(points))[:, 0] / 5e3 == pytest.approx(speed, rel=1e-3)
    assert late.stress(points)[:, axis, axis] == pytest.approx(hoop, abs=3e-3)


@pytest.mark.long
def test_sheared_rubber_relaxes_while_it_turns():
    def turn(angle):
        return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    rubber = hho.Viscoelastic(hho.NeoHookean(mu=1, lam=1000), [0.6], [1])
    moved = hho.Dirichlet(lambda x, t: turn(2 * t) @ [[1, 0.8], [0, 1]] @ x - x)
    (state,) = states(hho.Solid(SQUARE, rubber, conditions=[moved]), [1])
    wanted = (0.4 + 0.6 / np.e) * np.array([[0.64, 0.8], [0.8, 0]])
    assert np.allclose(turn(-2) @ state.stress(MIDDLE)[0] @ turn(2), wanted, atol=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("cell", ["quad", "triangle"])
def test_a_pressed_pad_relaxes_to_the_rubber_of_its_last_modulus(cell):
    space = hho.Space(hho.Mesh.box((6, 3), cell, upper=(3, 1)), 1)
    first, last = (hho.MooneyRivlin(c10=0.4 * share, c01=0.1 * share, bulk=2000) for share in (1, 0.1))
    held = [hho.Dirichlet(0, "ymin"), hho.Dirichlet(lambda x, t: np.array([0.3, -0.1]) * min(t, 1), "ymax")]
    relaxed = states(hho.Solid(space, hho.Viscoelastic(first, [0.9], [100]), conditions=held), [1e4])[0]
    assert relaxed.reaction("ymax") == pytest.approx(hho.Solid(space, last, 0, held).solve(2).reaction("ymax"), 0.02)


def test_a_pressure_alone_takes_one_step_and_no_creep():
    cube, pressed = hho.Space(hho.Mesh.box((1, 1, 1)), 1), [hho.Pressure(lambda x, t: t)]
    (state,) = states(hho.Solid(cube, hho.Viscoelastic(HOOKE, [0.5], [1]), conditions=pressed, floating=True), [3])
    assert np.allclose(state.strain([[0.5, 0.5, 0.5]]), -np.eye(3) / BULK, atol=1e-14)
    assert len(state.history) == 1


@pytest.mark.long
def test_a_beam_that_rings_down_keeps_its_energy_with_what_it_has_dissipated():
    law = hho.Viscoelastic(hho.LinearElastic(mu=1, lam=2), [0.8], [10])
    beam = hho.Solid(hho.Space(hho.Mesh.box((6, 2), upper=(4, 1)), 1), law, conditions=[CLAMP], density=1)
    first, *_, last = beam.motion(0.25, 25, velocity=lambda x: [0, 0.005 * x[0]], every=100, progress=False)
    assert last.balance.kinetic < first.balance.kinetic / 2
    assert last.energy == pytest.approx(first.energy, rel=3e-3)


@pytest.mark.long
def test_a_crept_beam_recovers_its_elastic_sag_or_warns():
    def sags(cells):
        space = hho.Space(hho.Mesh.box(cells, upper=(10, 1)), 1)
        loaded = [CLAMP, hho.Traction(lambda x, t: (0, 1e-6 * (t <= 100)), "xmax")]
        found = states(hho.Solid(space, norton(1), conditions=loaded), [0, 100, 100 + 1e-6])
        return [state([[10, 0.5]])[0, 1] for state in found]

    elastic, crept, unloaded = sags((10, 2))
    assert crept - unloaded == pytest.approx(elastic, rel=0.05)
    with pytest.warns(hho.MeshWarning, match="gives back"):
        sags((4, 1))


@pytest.mark.long
def test_buckling_and_modes_see_the_temperature_that_a_law_asks_for():
    soft = hho.Material(lambda strain, temperature: (1000 - temperature) * strain)
    space, pushed = hho.Space(hho.Mesh.box((4, 1), upper=(8, 1)), 2), [CLAMP, hho.Force((-1, 0), "xmax")]
    hot = hho.Solid(space, soft, conditions=pushed, density=1, temperature=lambda x, t: 600)
    plain = hho.Solid(space, hho.LinearElastic(young=400, poisson=0), conditions=pushed, density=1)
    assert hot.buckling()[0].factor == pytest.approx(plain.buckling()[0].factor, rel=1e-6)
    assert hot.modes(1)[0].frequency == pytest.approx(plain.modes(1)[0].frequency, rel=1e-6)
    with pytest.warns(UserWarning, match="stiffness at that of t = 1"):
        hho.Solid(space, soft, conditions=pushed, temperature=600).buckling()


@pytest.mark.long
def test_a_long_creep_on_a_closed_contact_is_that_on_a_roller():
    def sag(base):
        conditions = [hho.Roller("xmin"), base, hho.Pressure(lambda x, t: 2 - 2 * x[0] ** 2, "ymax")]
        law = hho.Creep(young=1e6, poisson=0.3, coefficient=1e-6, exponent=3)
        return states(hho.Solid(hho.Space(hho.Mesh.box((4, 3)), 1), law, conditions=conditions), [1e4])[0]([[0, 1]])

    assert sag(hho.Contact("ymin"))[0, 1] == pytest.approx(sag(hho.Roller("ymin"))[0, 1], rel=7e-4)


@pytest.mark.long
def test_rubber_recovers_from_a_load_between_two_listed_times_as_the_linear_law_does():
    bent = [CLAMP, hho.Force(lambda x, t: (0, 1e-5 * (2 < t < 6)), "xmax")]
    laws = (hho.Viscoelastic(kind(young=1, poisson=0.49), [0.5], [3]) for kind in (hho.NeoHookean, hho.LinearElastic))
    rubber, linear = (states(hho.Solid(SQUARE, law, conditions=bent), [10])[0](END)[0, 1] for law in laws)
    assert rubber == pytest.approx(linear, rel=2e-3)


@pytest.mark.long
def test_a_soft_seal_beside_steel_relaxes_by_its_closed_form():
    space = hho.Space(hho.Mesh.box((1, 2)).with_region("seal", lambda x: x[1] > 0.5), 1)
    seal = hho.Creep(young=10, poisson=0, coefficient=0.1, exponent=1)
    materials = {"seal": seal, "default": hho.LinearElastic(young=2e5, poisson=0)}
    held = [hho.Roller(["xmin", "ymin"]), hho.Dirichlet(lambda x, t: 1e-3, "xmax", component=0)]
    (state,) = states(hho.Solid(space, materials, conditions=held, model="plane-stress"), [2])
    assert state.stress([[0.5, 0.75]])[0, 0, 0] == pytest.approx(0.01 * np.exp(-2), rel=4e-3)


@pytest.mark.long
def test_a_relaxation_time_that_falls_as_the_body_warms():
    law, sheared = (
        hho.Viscoelastic(HOOKE, [0.9], [lambda x, T: np.exp(-T)]),
        hho.Dirichlet(lambda x, t: (1e-3 * x[1], 0)),
    )
    (state,) = states(hho.Solid(SQUARE, law, conditions=[sheared], temperature=lambda x, t: t - 3), [4])
    assert state.stress(MIDDLE)[0, 0, 1] == pytest.approx(0.1 + 0.9 * np.exp(np.exp(-3) - np.e), rel=2e-3)


def arrhenius(x, T):
    return 1e3 * np.exp(-1e4 / T)


@pytest.mark.long
def test_the_coefficient_gets_the_whole_temperature():
    law, times = norton(3, arrhenius, expansion=1e-5), np.linspace(0, 20, 2001)
    (state,) = states(bar(law, pull(lambda t: 1), temperature=lambda x, t: 700 + t, stress_free=300), [20])
    crept = np.sum(arrhenius(0, 700 + (times[1:] + times[:-1]) / 2)) / 100
    assert state.creep_strain(MIDDLE) == pytest.approx(crept, rel=2e-3)
    assert state(END)[0, 0] == pytest.approx(crept + 1e-3 + 420e-5, rel=2e-3)
    with pytest.raises(hho.InputError, match=r"Creep.*asks for the temperature.*temperature="):
        bar(law, pull(lambda t: 1))
    with pytest.warns(UserWarning, match="takes no time, so its excess over stress_free is multiplied by t = 1.1"):
        states(bar(law, pull(lambda t: 0), temperature=600, stress_free=300), [1.1])


@pytest.mark.long
def test_relaxation_times_get_the_temperature_too():
    law = hho.Viscoelastic(HOOKE, [0.5], [lambda x, T: 600 / T])
    assert stretches(bar(law, pull(lambda t: 1), temperature=lambda x, t: 300), [2]) == pytest.approx(
        compliance(1, 0.5), rel=2e-3
    )


@pytest.mark.long
def test_the_steps_of_a_user_s_law_are_cut_too():
    def maxwell(strain, state, dt, temperature):
        swelling = np.trace(strain) * np.eye(3) / 3
        elastic = (strain - swelling - state.reshape(3, 3)) / (1 + dt * temperature)
        return 2 * (elastic + swelling), (strain - swelling - elastic).ravel()

    law, sheared = hho.Material(maxwell, state=np.zeros(9)), [hho.Dirichlet(lambda x, t: (1e-3 * x[1], 0))]
    solid = hho.Solid(SQUARE, law, conditions=sheared, temperature=lambda x, t: 2, stress_free=-5)
    assert states(solid, [0.25])[0].stress(MIDDLE)[0, 0, 1] == pytest.approx(1e-3 * np.exp(-0.5), rel=3e-3)
    with pytest.raises(hho.InputError, match=r"Material\(maxwell\) asks for the temperature"):
        hho.Solid(SQUARE, law, conditions=sheared)


@pytest.mark.parametrize(
    ("law", "other"),
    [
        (norton(3, 1e-40), norton(3, 2e-40)),
        (norton(3, 1e-40), norton(3.5, 1e-40)),
        (norton(3, arrhenius), norton(3, lambda x, T: 2 * arrhenius(x, T))),
        (hho.Viscoelastic(HOOKE, [0.5], [1e9]), hho.Viscoelastic(HOOKE, [0.5], [2e9])),
        (hho.Viscoelastic(HOOKE, [0.5], [1e9]), hho.Viscoelastic(HOOKE, [0.6], [1e9])),
    ],
)
def test_a_checkpoint_tells_the_constants_apart(law, other, tmp_path):
    heat = {"temperature": lambda x, t: 500} if law.varying_constants else {}
    first, second = (bar(own, pull(lambda t: 1), **heat) for own in (law, other))
    options = {"checkpoint": tmp_path / "run.npz", "resume": True}
    states(first, [1], **options)
    with pytest.raises(hho.InputError, match="other materials"):
        states(second, [1, 2], **options)
    assert [state.t for state in states(first, [1, 2], **options)] == [2]


def test_files_and_loaded_states_have_the_creep(tmp_path):
    solid = bar(norton(3), pull(lambda t: 1))
    states(solid, [4], checkpoint=tmp_path / "run.npz")
    state = solid.load(tmp_path / "run.npz")
    assert state.energy == pytest.approx(4.5e-3)
    assert np.allclose(state.quadrature.von_mises, 1) and np.allclose(state.quadrature.creep_strain, 4e-3)
    for at in ("cells", "quadrature"):
        assert np.allclose(meshio.read(state.write(tmp_path / f"{at}.vtu", at=at)).point_data["creep_strain"], 4e-3)


@pytest.mark.parametrize("law", [hho.Creep(mu=MU, lam=HOOKE.lam, coefficient=1, exponent=1), None])
def test_modes_and_buckling_have_the_instantaneous_stiffness(law):
    space = hho.Space(hho.Mesh.box((4, 1), upper=(4, 1)), 2, gradient="full")
    pushed = [CLAMP, hho.Traction(lambda x, t: (-1e-6, 0), "xmax")]
    laws = law or hho.Viscoelastic(HOOKE, [0.5], [1e-3]), HOOKE
    timed, elastic = (hho.Solid(space, own, conditions=pushed, density=1) for own in laws)
    assert timed.buckling()[0].factor == pytest.approx(elastic.buckling()[0].factor, rel=1e-8)
    wanted = [mode.frequency for mode in elastic.modes(3)]
    assert [mode.frequency for mode in timed.modes(3)] == pytest.approx(wanted, rel=1e-8)
    assert [mode.frequency for mode in timed.modes(3, at=states(timed, [0.02])[0])] == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("law", [norton(3), hho.Viscoelastic(HOOKE, [0.5], [1])], ids=repr)
def test_linear_analyses_refuse_them(law):
    name, sides = type(law).__name__, [hho.Periodic("xmin", "xmax"), hho.Periodic("ymin", "ymax")]
    with pytest.raises(hho.InputError, match=f"Elastodynamics takes linear materials only.*{name}"):
        hho.Elastodynamics(SQUARE, law)
    with pytest.raises(hho.InputError, match=f"effective stiffness.*{name}"):
        hho.Solid(hho.Space(hho.Mesh.box((2, 2)), 1), law, conditions=sides).effective_stiffness()
    with pytest.raises(hho.InputError, match="adapt is for linear elasticity"):
        bar(law, pull(lambda t: 1)).adapt()
