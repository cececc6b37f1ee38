"""Newton's method at the limit of round-off: under tiny loads or none, and on slivers."""

from functools import cache

import numpy as np
import pytest

import hho
from examples import pipe_junction
from tests.solids import two_halves

pytestmark = pytest.mark.long

MU, LAM = 80e3, 120e3


def saint_venant(F):
    E = (F.T @ F - np.eye(3)) / 2
    return MU * np.sum(E * E) + LAM / 2 * np.trace(E) ** 2


def neo_hooke(F):
    log = np.log(np.linalg.det(F))
    return MU / 2 * (np.sum(F * F) - 3) - MU * log + LAM / 2 * log**2


def nominal_stress(H):
    F = H + np.eye(3)
    E = (F.T @ F - np.eye(3)) / 2
    return F @ (2 * MU * E + LAM * np.trace(E) * np.eye(3))


def small_strain_stress(strain):
    return 2 * MU * strain + LAM * (np.trace(strain + np.eye(3)) - 3) * np.eye(3)


BULK, HEAT = LAM + 2 * MU / 3, {"expansion": 1e-5}
LAWS = {
    "NeoHookean": lambda: hho.NeoHookean(mu=MU, lam=LAM, **HEAT),
    "MooneyRivlin": lambda: hho.MooneyRivlin(c10=0.4 * MU, c01=0.1 * MU, bulk=BULK, **HEAT),
    "Yeoh": lambda: hho.Yeoh(c10=MU / 2, c20=MU, bulk=BULK, **HEAT),
    "Ogden": lambda: hho.Ogden(mu=(MU, -MU / 2), alpha=(1, -2), bulk=BULK, **HEAT),
    "VonMises": lambda: hho.VonMises(mu=MU, lam=LAM, yield_stress=200, **HEAT),
    "finite VonMises": lambda: hho.VonMises(mu=MU, lam=LAM, yield_stress=200, finite_strain=True, **HEAT),
    "Saint Venant's energy": lambda: hho.Hyperelastic(saint_venant, **HEAT),
    "a neo-Hookean energy": lambda: hho.Hyperelastic(neo_hooke, **HEAT),
    "finite Material": lambda: hho.Material(nominal_stress, finite_strain=True, **HEAT),
    "Material": lambda: hho.Material(small_strain_stress, **HEAT),
}
NAMES = list(LAWS)
SPACE = hho.Space(hho.Mesh.box((6, 2), lower=(1, 0), upper=(7, 1)), 1)
CLAMP = hho.Dirichlet(0, "xmin")


@cache
def law_named(name):
    return LAWS[name]()


def bar(law, size, cause="force", model=None):
    if cause == "heat":
        return hho.Solid(SPACE, law, conditions=[CLAMP], model=model, temperature=lambda x: size * x[1])
    driver = hho.Traction((0, size), "xmax") if cause == "force" else hho.Dirichlet((0, 1e-3 * size), "xmax")
    return hho.Solid(SPACE, law, conditions=[CLAMP, driver], model=model)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("cause", "model"), [("force", None), ("heat", "plane-stress"), ("support", "axisymmetric")])
def test_a_tiny_load_gives_the_linear_solution(name, cause, model):
    linear = bar(hho.VonMises(mu=MU, lam=LAM, yield_stress=1e9, **HEAT), 1.0, cause, model).solve()
    for size in (1e-4, 1e-6, 1e-9, 1e-12, 1e-30):
        u = bar(law_named(name), size, cause, model).solve()
        assert u([[5, 0.3]]) / size == pytest.approx(linear([[5, 0.3]]), rel=1e-5)
        assert u.stress([[2.5, 0.1]])[0, 0, 0] / size == pytest.approx(linear.stress([[2.5, 0.1]])[0, 0, 0], rel=1e-4)
        assert u.energy / size**2 == pytest.approx(linear.energy, rel=1e-4)
        assert len(u.history) == 1


@pytest.mark.parametrize("name", NAMES)
def test_no_load_moves_nothing(name):
    rest, _, unloaded, again = bar(law_named(name), 1.0).steps([0, 1, 0, 0])
    assert not rest.cell_values.any()
    assert max(np.abs(u.cell_values).max() for u in (unloaded, again)) < 1e-12


def test_a_law_with_a_kink_at_rest_answers_in_proportion_to_its_load():
    law = hho.Material(lambda strain: 2 * MU * np.where(strain > 0, strain, 3 * strain))
    large, tiny = (bar(law, size).solve()([[7, 0.5]]) / size for size in (100.0, 1e-12))
    assert tiny == pytest.approx(large, rel=1e-8)


def test_an_energy_with_a_trace_of_stress_at_rest_is_solved_to_its_round_off():
    u = bar(hho.Hyperelastic(lambda F: saint_venant(F) + 1e-6 * np.trace(F)), 1e-12).solve()
    assert u([[7, 0.5]])[0, 1] == pytest.approx(
        bar(law_named("NeoHookean"), 1e-12).solve()([[7, 0.5]])[0, 1], abs=1e-14
    )
    assert len(u.history) == 1


@pytest.mark.parametrize(("size", "t"), [(0.2, 0.01), (0.25, 0.3)])
def test_the_junction_on_a_coarse_mesh_of_slivers(size, t):
    (u,) = pipe_junction.solid(size).steps([t])
    assert len(u.history) == 1
    assert len(u.history[0].residuals) <= 7
    # The pressure on the opening of the branch is missing from the vessel's wall.
    assert u.reaction("foot")[0] == pytest.approx(14 * t * np.pi * 75**2 / 2, rel=0.05)


@pytest.mark.parametrize("law", [hho.LinearElastic, hho.NeoHookean])
def test_a_failure_names_only_the_proportions_that_are_extreme(law):
    def failure(mesh, materials):
        with pytest.raises(hho.SolverError, match="double precision") as error:
            hho.Solid(hho.Space(mesh, 2), materials, conditions=[CLAMP, hho.Traction((0, 1e-18), "xmax")]).solve()
        return str(error.value)

    soft = law(young=1, poisson=0)
    uneven = failure(two_halves(hho.Mesh.box((6, 6))), {"a": soft, "b": law(young=1e16, poisson=0)})
    slender = failure(hho.Mesh.box((50, 1), upper=(1, 1e-5)), soft)
    assert ("moduli" in uneven, "longer" in uneven) == (True, False)
    assert ("moduli" in slender, "longer" in slender) == (False, True)


@pytest.mark.parametrize("size", [1e-12, 100.0])
def test_too_few_iterations_are_not_blamed_on_the_body(size):
    with pytest.raises(hho.SolverError, match="raise max_iterations") as error:
        bar(law_named("finite VonMises"), size / 100).solve(max_iterations=0, max_cuts=0, tolerance=1e-16)
    assert "precision" not in str(error.value)
