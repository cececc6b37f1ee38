"""Creep, viscoelasticity, and users' laws that ask for dt and the temperature, at one point."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import hho

SHARES, TIMES = np.array([0.5, 0.3]), np.array([1.0, 20.0])
WOOD = hho.Orthotropic(
    young=(12, 2, 1), poisson=(0.3, 0.2, 0.4), shear=(1, 0.8, 0.3), axes=Rotation.from_rotvec([1, 2, 3]).as_matrix()
)
ELASTIC = {
    "hooke": hho.LinearElastic(mu=1, lam=2),
    "wood": WOOD,
    "neo": hho.NeoHookean(mu=1, lam=2),
    "mooney": hho.MooneyRivlin(c10=0.4, c01=0.1, bulk=50),
    "yeoh": hho.Yeoh(c10=0.5, c20=0.1, bulk=5),
    "ogden": hho.Ogden(mu=(0.63, 0.01), alpha=(1.3, 5), bulk=20),
    "energy": hho.Hyperelastic(lambda F: np.sum(F * F) / 2 - np.log(np.linalg.det(F))),
}
LAWS = {name: hho.Viscoelastic(law, SHARES, TIMES) for name, law in ELASTIC.items()}
LAWS |= {f"creep {n}": hho.Creep(mu=1, lam=2, coefficient=0.7, exponent=n) for n in (1, 1.5, 5, 30)}
FIRST, SECOND = 0.15 * np.random.default_rng(0).standard_normal((2, 3, 3))
PULL, SHEAR, SIDES = np.diag([1.0, 0, 0]), np.outer([1.0, 0, 0], [0, 1, 0]), [(1, 1), (2, 2)]


def left_of(t):
    return 1 + np.expm1(-np.divide.outer(t, TIMES)) @ SHARES


def deviator(stress):
    return stress - np.einsum("...ii", stress)[..., None, None] * np.eye(3) / 3


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("dt", [0, 1e-9, 0.7, 1e12])
def test_the_tangent_is_exact_and_symmetric(name, dt):
    law = LAWS[name]
    state = law.respond(FIRST, dt=0.5).state[0]
    assert law.check_tangent(SECOND, state, dt=dt) < 1e-7
    tangent = law.respond(SECOND, state, dt=dt).tangent.reshape(9, 9)
    assert np.allclose(tangent, tangent.T, atol=1e-11)


@pytest.mark.parametrize("name", LAWS)
def test_no_time_gives_the_elastic_answer(name):
    found, wanted = (law.respond(FIRST) for law in (LAWS[name], ELASTIC.get(name, ELASTIC["hooke"])))
    for field in ("stress", "tangent", "energy"):
        assert np.allclose(getattr(found, field), getattr(wanted, field), rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("name", ELASTIC)
def test_a_held_strain_relaxes_its_deviator_and_takes_no_work(name):
    times = np.array([0, 0.3, 5, 1e12])
    path = LAWS[name].drive([FIRST] * 4, times=times)
    assert np.allclose(deviator(path.stress), left_of(times)[:, None, None] * deviator(path.stress[0]), atol=1e-12)
    assert np.allclose(path.energy, path.energy[0], rtol=1e-12)
    if name in ("hooke", "mooney", "yeoh", "ogden"):
        assert np.ptp(np.einsum("nii->n", path.stress)) < 1e-12


def test_a_pressure_makes_no_anisotropic_body_creep():
    strain = np.linalg.pinv(WOOD.respond(0 * PULL).tangent.reshape(9, 9)) @ np.eye(3).ravel()
    assert np.allclose(LAWS["wood"].drive([strain.reshape(3, 3)] * 2, times=[0, 9]).stress, np.eye(3))


@pytest.mark.parametrize("name", ["neo", "ogden"])
def test_a_superposed_rotation_only_turns_the_stress(name):
    law, states = LAWS[name], [None, None]
    for step, H in enumerate([FIRST, SECOND, 3 * SHEAR]):
        Q = Rotation.from_rotvec([step + 1, 2, -step]).as_matrix()
        plain = law.respond(H, states[0], dt=0.6)
        turned = law.respond(Q @ (np.eye(3) + H) - np.eye(3), states[1], dt=0.6)
        assert np.allclose(turned.stress, Q @ plain.stress @ Q.T, atol=1e-11)
        assert np.allclose(turned.energy, plain.energy)
        states = [plain.state, turned.state]


def test_shearing_at_a_steady_rate_gives_the_hereditary_integral():
    times = np.array([0.5, 4, 50])
    path = LAWS["hooke"].drive(times[:, None, None] * SHEAR, times=times)
    wanted = 0.2 * times - np.expm1(-np.divide.outer(times, TIMES)) @ (SHARES * TIMES)
    assert np.allclose(path.stress[:, 0, 1], wanted, rtol=1e-12)


@pytest.mark.parametrize("name", ["wood", "neo", "mooney", "creep 1", "creep 5"])
def test_the_energy_is_the_work_that_was_done(name):
    state, work, last = None, 0.0, (0 * FIRST, 0 * FIRST)
    for t in np.linspace(0, 4, 201)[1:]:
        H = 2 * FIRST * np.sin(t) + SECOND * t / 4
        answer = LAWS[name].respond(H, state, dt=0.02)
        work += np.sum((answer.nominal_stress[0] + last[1]) * (H - last[0])) / 2
        state, last = answer.state, (H, answer.nominal_stress[0])
    assert answer.energy[0] == pytest.approx(work, rel=1e-3 if LAWS[name].finite_strain else 1e-12)


@pytest.mark.parametrize(("stress", "n"), [(1.0, 3), (1e8, 5), (1e-6, 1.2), (1e9, 30)])
def test_a_held_bar_relaxes_by_the_closed_form_in_any_units(stress, n):
    law = hho.Creep(young=1e3 * stress, poisson=0.3, coefficient=1e-3 * stress**-n, exponent=n)
    times = np.array([0, 0.1, 3])
    found = law.drive([1e-3 * PULL] * 3, SIDES, times=times).stress[:, 0, 0]
    assert np.allclose(found / stress, (1 + (n - 1) * times) ** (1 / (1 - n)), rtol=5e-4)


def test_creep_is_of_second_order():
    def error(count):
        law = LAWS["creep 5"]
        answer = law.respond(0.5 * SHEAR)
        for _ in range(count):
            answer = law.respond(0.5 * SHEAR, answer.state, dt=1 / count)
        return 3**0.5 * answer.stress[0, 0, 1] - (0.75**-2 + 4 * 3 * 0.7) ** -0.25

    assert error(40) / error(80) == pytest.approx(4, rel=0.1)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(1, 60), st.floats(-30, 30), st.floats(-12, 0))
def test_a_first_step_of_creep_solves_its_equation(n, log_dt, log_strain):
    law, strain, dt = hho.Creep(mu=1, lam=0, coefficient=1, exponent=n), 10**log_strain, 10**log_dt
    answer = law.respond(strain * SHEAR, dt=dt)
    q, flowed = 3**0.5 * answer.stress[0, 0, 1], answer.state[0, 0]
    assert q / 3 + flowed == pytest.approx(strain / 3**0.5, rel=1e-12, abs=0)
    assert flowed == pytest.approx(dt * q**n, rel=1e-10, abs=1e-150)


@pytest.mark.parametrize("name", ["ogden", "creep 5"])
def test_a_pickle_keeps_the_law(name):
    copies = LAWS[name], pickle.loads(pickle.dumps(LAWS[name]))
    assert np.array_equal(*(law.respond(FIRST, dt=2).stress for law in copies))


def maxwell(strain, state, temperature, modulus, dt):
    stress = modulus * (strain - state.reshape(3, 3)) / (1 + dt * temperature)
    return stress, (strain - stress / modulus).ravel()


@pytest.mark.long
def test_a_user_s_law_gets_dt_and_the_temperature():
    law = hho.Material(maxwell, (4.0,), state=np.zeros(9))
    assert np.allclose(law.respond([PULL] * 2, dt=0.5, temperature=[2, 6]).stress[:, 0, 0], [2, 1])
    assert law.check_tangent(FIRST, dt=0.5, temperature=2) < 1e-7
    assert law.drive([PULL] * 2, times=[0, 0.25], temperature=2).stress[1, 0, 0] == pytest.approx(4 / np.e**0.5, 2e-3)
    with pytest.raises(hho.InputError, match="maxwell asks for the temperature"):
        law.respond(PULL, dt=1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("law", "parameters", "wanted"),
    [
        (lambda e, dt, temperature: dt * temperature * e, (2.0, 3.0), 6),
        (lambda e, modulus, temperature=3.0: modulus * temperature * e, (2.0,), 6),
        (lambda e, temperature, dt: (temperature + dt) * e, (2.0,), 7),
        (lambda e, modulus, *, temperature: modulus * temperature * e, (2.0,), 22),
        (lambda e, temperature: (100 - temperature) * e, (), 89),
    ],
)
def test_parameters_and_defaults_keep_their_meaning(law, parameters, wanted):
    assert hho.Material(law, parameters).respond(PULL, dt=5, temperature=11).stress[0, 0, 0] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hho.Viscoelastic(WOOD, [0.6, 0.5], [1, 2]), "add up to at most 1, not to 1.1"),
        (lambda: hho.Viscoelastic(WOOD, [-0.1], [1]), r"shares\[0\] must be at least 0"),
        (lambda: hho.Viscoelastic(WOOD, [0.1, 0.1], [1, 0]), r"times\[1\] must be positive"),
        (lambda: hho.Viscoelastic(WOOD, [0.1], [np.nan]), r"times\[0\] must be a finite number"),
        (lambda: hho.Viscoelastic(WOOD, [0.1], [1, 2]), "shares and times need one value for each term"),
        (lambda: hho.Viscoelastic(hho.VonMises(mu=1, lam=1, yield_stress=1), [0.1], [1]), "elastic material.*VonMises"),
        (lambda: hho.Viscoelastic(LAWS["hooke"], [0.1], [1]), "elastic material"),
        (lambda: hho.Viscoelastic({"a": WOOD}, [0.1], [1]), "one elastic material"),
        (lambda: hho.Creep(mu=1, lam=1, coefficient=1, exponent=0.5), "exponent must be at least 1"),
        (lambda: hho.Creep(mu=1, lam=1, coefficient=-1, exponent=2), "coefficient must be at least 0"),
        (lambda: LAWS["creep 5"].respond(PULL, dt=-1), "dt must be at least 0"),
        (lambda: LAWS["creep 5"].drive([PULL]), "needs times="),
        (lambda: LAWS["creep 5"].drive([PULL] * 2, times=[1, 0.5]), "never go back, but that of gradient 1"),
        (lambda: LAWS["creep 5"].drive([PULL] * 2, times=[1, 2, 3]), "one value for each of the 2"),
        (lambda: hho.Material(lambda strain, dt: strain / dt), "dt = 0, for which it must give its instantaneous"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(hho.InputError, match=message):
        call()
