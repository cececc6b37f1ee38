"""Which parameter of a function gets the temperature, and expansions that depend on it."""

from functools import partial
from itertools import islice

import numpy as np
import pytest

import hho
from hho.space.functions import UserFunction
from hho.system.time_loop import even_times

SPACE = hho.Space(hho.Mesh.box((2, 2)), 1)
LAW, HELD = hho.LinearElastic(mu=1, lam=1), [hho.Dirichlet(0, "xmin")]
NAMES = [
    "u",
    "U",
    "T",
    "temp",
    "Temp",
    "temperature",
    "Temperature",
    "T_s",
    "Ts",
    "Tw",
    "TK",
    "T1",
    "u_h",
    "uh",
    "temp_K",
    "wall_temp",
    "Tsurf",
    "kelvin",
    "Tfilm",
    "wallTemp",
]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("form", ["x, {}, t", "x, t, {}", "t, x, {}", "x, {}, /, t", "x, *, t, {}", "x, {}, a=0, t=0"])
def test_each_parameter_gets_its_own(name, form):
    function = UserFunction(eval(f"lambda {form.format(name)}: (x[0], t, {name}[0])"), "f", True, True)
    assert function(np.array([1.0]), 2.0, np.array([3.0])) == (1, 2, 3)


def test_other_names_and_defaults_keep_their_meaning():
    for function in (lambda x, s: s, lambda x, tau: tau, lambda x, Time: Time, lambda x, tempo: tempo):
        assert UserFunction(function, "f", True, True)(np.ones(1), 2.0, np.ones(1)) == 2
    for function in (lambda x, T=5: T, partial(lambda x, T: T, T=5)):
        assert UserFunction(function, "f", True, True)(np.ones(1), 2.0, np.ones(1)) == 5


@pytest.mark.parametrize(
    "use",
    [
        lambda f: hho.Diffusion(SPACE, conditions=[hho.Dirichlet(f)], capacity=1.0).steps(),
        lambda f: hho.Diffusion(SPACE, capacity=1.0).steps(initial=f),
        lambda f: hho.Diffusion(SPACE, reaction=f),
        lambda f: hho.Solid(SPACE, LAW, f, HELD),
        lambda f: hho.Solid(SPACE, LAW, conditions=[*HELD, hho.Pressure(f, "xmax")]),
        lambda f: hho.Solid(SPACE, hho.LinearElastic(young=f, poisson=0.3), conditions=HELD),
        lambda f: hho.Acoustics(SPACE, source=f),
        lambda f: hho.Acoustics(SPACE, conditions=[hho.Neumann(f)]),
        lambda f: hho.Elastodynamics(SPACE, LAW, velocity=f),
    ],
)
def test_a_datum_without_a_temperature_refuses_one(use):
    with pytest.raises(hho.InputError, match="cannot depend on the temperature"):
        use(lambda x, T: 1 + T)


def test_a_temperature_in_the_place_of_the_points_is_noticed():
    for function in (lambda T, x: T, lambda t, T: T, lambda x, u, T: T):
        with pytest.raises(hho.InputError, match="points first"):
            UserFunction(function, "f", True, True)
    with pytest.warns(UserWarning, match="gets the points"):
        UserFunction(lambda T: T, "f", True, True)


def secant(x, T):
    return 1e-5 * (1 + T / 200)


@pytest.mark.parametrize("kind", [hho.LinearElastic, hho.NeoHookean, partial(hho.VonMises, yield_stress=1e4)])
def test_a_free_plate_grows_by_the_secant_expansion(kind):
    law, held = kind(young=2e5, poisson=0.3, expansion=secant), [hho.Roller(["xmin", "ymin"])]
    solid = hho.Solid(SPACE, law, conditions=held, temperature=420.0, stress_free=20.0, model="plane-stress")
    for state, T in zip(solid.steps([0.5, 1.0]), (220, 420), strict=True):
        assert state([[1, 1]])[0] == pytest.approx(secant(0, T) * (T - 20), rel=1e-7)
        assert state.peak("von_mises").value < 1e-4


def test_each_axis_and_each_material_has_its_own_expansion():
    mesh = hho.Mesh.box((2, 1)).with_region("left", lambda x: x[0] < 0.5)
    elastic = {"young": (2e5, 1e5, 1e5), "poisson": (0, 0, 0), "shear": (5e4,) * 3, "axes": [[0, -1], [1, 0]]}
    laws = {
        "left": hho.Orthotropic(**elastic, expansion=(2e-5, secant, 0)),
        "default": hho.LinearElastic(young=1e5, poisson=0, expansion=2e-5),
    }
    held = [hho.Roller(["xmin", "ymin"])]
    u = hho.Solid(hho.Space(mesh, 1), laws, conditions=held, temperature=100.0, model="plane-stress").solve()
    assert u([[1, 1]])[0] == pytest.approx([(1.5e-3 + 2e-3) / 2, 2e-3], rel=1e-9)


def test_a_bar_between_walls_feels_the_mean_thermal_strain():
    law, held = (
        hho.LinearElastic(young=2e5, poisson=0, expansion=secant),
        [hho.Roller(["xmin", "xmax", "ymin", "ymax"])],
    )
    solid = hho.Solid(SPACE, law, conditions=held, temperature=lambda x: 300 * x[0], model="plane-stress")
    assert solid.solve().reaction("xmax")[0] == pytest.approx(-2e5 * 1e-5 * (150 + 300**2 / 600), rel=1e-9)
    with pytest.warns(UserWarning, match="multiplies the thermal strain"):
        hho.Solid(
            hho.Space(hho.Mesh.box((8, 1), upper=(10, 0.3)), 2),
            law,
            0,
            [hho.Dirichlet(0, ["xmin", "xmax"])],
            temperature=100.0,
        ).buckling(1)


def test_a_solution_is_not_read_many_thin_cells_outside_its_mesh():
    def plate(thickness):
        return hho.Space(hho.Mesh.box((5, 4), upper=(200, thickness)), 1)

    heat = hho.Diffusion(plate(2), conditions=[hho.Dirichlet(lambda x: x[1])]).solve()
    assert hho.Diffusion(plate(2.1), conditions=[hho.Dirichlet(heat)]).solve().error(lambda x: x[1]) < 1e-8
    with pytest.raises(hho.InputError, match="outside its mesh"):
        hho.Diffusion(plate(3), heat, conditions=HELD).solve()


def test_a_solution_is_read_on_other_facets_of_a_thin_pipe():
    def pipe(cells):
        mesh = hho.Mesh.box((4, cells), lower=(1, 0), upper=(1.02, 1.5))
        return hho.Space(mesh.mapped(lambda x: (x[0] * np.cos(x[1]), x[0] * np.sin(x[1]))), 1)

    heat = hho.Diffusion(pipe(5), conditions=[hho.Dirichlet(lambda x: x[1])]).solve()
    assert hho.Diffusion(pipe(13), conditions=[hho.Dirichlet(heat)]).solve().error(lambda x: x[1]) < 1e-8


def test_a_conductivity_is_not_read_in_the_bore_of_a_thin_pipe():
    def conductivity(x, u):
        return 1 + 0 * u + np.where(np.hypot(*x) < 0.999, np.nan, 0)

    mesh = hho.Mesh.box((1, 2), lower=(1, 0), upper=(1.02, 1.5))
    mesh = mesh.mapped(lambda x: (x[0] * np.cos(x[1]), x[0] * np.sin(x[1])), order=4)
    sides = [hho.Dirichlet(1, "xmin"), hho.Dirichlet(0, "xmax")]
    u = hho.Diffusion(hho.Space(mesh, 3), 0.0, conductivity, sides).solve()
    assert u.peak("flux").value == pytest.approx(1 / np.log(1.02), rel=0.01)


def test_steps_are_not_listed_ahead():
    assert list(even_times(0.1, 0.7, 7)) == np.linspace(0.1, 0.7, 8).tolist()
    heat = hho.Diffusion(SPACE, 1.0, capacity=1.0)
    assert [u.t for u in islice(heat.steps(1e-12), 3)] == pytest.approx([0, 1e-12, 2e-12], abs=1e-20)
    with pytest.raises(hho.InputError, match="too short"):
        heat.steps(1e-320)
