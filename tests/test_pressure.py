"""A pressure pushes on the boundary alone, at finite strain and on curved cells. So rubber does not lock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import hho
from examples import pinched_pipe
from hho.problems.solid.linearization import Linearization
from hho.solvers.advice import Options
from hho.solvers.statistics import Statistics
from hho.system.cells import Unknowns
from tests.curved import CELLS, ring, sector
from tests.rubber import PAD_RATIOS, bushing, pad, stretched
from tests.solids import body_force
from tests.solutions import mesh_of, rates

pytestmark = pytest.mark.filterwarnings("error::hho.MeshWarning")
long, slow = pytest.mark.long, pytest.mark.slow
SIDES = ["xmax", "ymin", "ymax", "zmin", "zmax"]


def own_rubber(F, mu, bulk):
    J = np.linalg.det(F)
    return mu / 2 * (np.sum(F * F) / J ** (2 / 3) - 3) + bulk / 2 * (J - 1) ** 2


def pad_cases():
    for degree in (1, 2):
        for lam in (2e3, 1e5):
            for model in ("plane-strain", "axisymmetric"):
                for cell in ("triangle", "quad"):
                    yield pytest.param(cell, model, degree, lam, marks=[long] * (degree == 2 or lam < 1e5))
            for cell in ("tetra", "hexahedron", "wedge"):
                yield pytest.param(cell, None, degree, lam, marks=slow if degree == 2 or lam < 1e5 else long)


@pytest.mark.parametrize(("cell", "model", "degree", "lam"), list(pad_cases()))
def test_a_bonded_pad_stiffens_as_it_should(cell, model, degree, lam):
    u, linear = (pad(cell, model, law(mu=1, lam=lam), degree).solve(2) for law in (hho.NeoHookean, hho.LinearElastic))
    assert u.reaction("ymax")[1] / linear.reaction("ymax")[1] == pytest.approx(PAD_RATIOS[model][lam], rel=0.05)
    assert u.reaction("ymax")[1] == pytest.approx(-u.reaction("ymin")[1], rel=1e-9)
    assert u.is_stable


@long
@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_every_law_of_rubber_is_served(cell):
    """All have the energy of `own_rubber`."""
    laws = [
        hho.MooneyRivlin(c10=0.5, c01=0.0, bulk=2000),
        hho.Yeoh(c10=0.5, c20=0.0, c30=0.0, bulk=2000),
        hho.Ogden(mu=[1.0], alpha=[2.0], bulk=2000),
        hho.Hyperelastic(own_rubber, (1.0, 2000.0)),
    ]
    forces = [pad(cell, "plane-strain", law, 1).solve(2).reaction("ymax")[1] for law in laws]
    assert forces == pytest.approx([forces[0]] * 4, rel=2e-3)
    assert forces[0] == pytest.approx(-2825, rel=0.05)


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=long)])
def test_a_bushing_takes_the_same_force_on_any_path(cell, degree):
    solid = bushing(cell, degree)
    _, out, full, _, back = (u.reaction("xmin")[0] for u in solid.steps([0.25, 0.5, 1, 0.75, 0.5]))
    assert [out, full] == pytest.approx([290.73, 582.85], rel=0.03)
    assert [back, solid.solve().reaction("xmin")[0]] == pytest.approx([out, full], rel=0.01)


@long
@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_one_step_gives_what_sixteen_give(cell):
    solid = pad(cell, "plane-strain", hho.NeoHookean(mu=1, lam=2e3), 1)
    assert solid.solve().reaction("ymax")[1] == pytest.approx(solid.solve(16).reaction("ymax")[1], rel=0.01)


@pytest.mark.parametrize(
    ("cell", "counts", "depth"),
    [
        ("triangle", (12, 3), 1.0),
        ("quad", (8, 1), 0.1),
        *(pytest.param(cell, (6, 2, 1), 1.0, marks=long) for cell in ("tetra", "hexahedron", "wedge")),
    ],
)
def test_a_cantilever_sags_under_water_as_in_air(cell, counts, depth):
    d = len(counts)
    space, weight = hho.Space(hho.Mesh.box(counts, cell, upper=(4, depth, 1)[:d]), 1), (0, -0.004 * depth**3, 0)[:d]
    water = hho.Pressure(50.0, SIDES[: 2 * d - 1], follower=True)
    air, sunk = (
        hho.Solid(space, hho.NeoHookean(mu=1, lam=1e7), weight, [hho.Dirichlet(0, "xmin"), *more]).solve(2)
        for more in ([], [water])
    )
    tip = [(4, depth / 2, 0.5)[:d]]
    assert sunk(tip)[0, 1] == pytest.approx(air(tip)[0, 1], rel=0.01)
    assert sunk.mean("pressure") == pytest.approx(50, rel=0.01)


def curved_cases():
    for cell in CELLS:
        for order, degree in ((2, 1), (3, 2), (4, 1)) if CELLS[cell] == 2 else ((2, 1), (3, 1)):
            if cell != "pyramid" or order == 2:
                yield pytest.param(cell, order, degree, marks=[long] * (CELLS[cell] == 3 and cell != "tetra"))


@pytest.mark.parametrize(("cell", "order", "degree"), list(curved_cases()))
@pytest.mark.parametrize("is_open", [False, True])
def test_still_water_stays_still(cell, order, degree, is_open):
    mesh = sector(cell, 2, order)
    slope = np.array([0.3, -1.0, 0.2])[: mesh.dim]
    conditions = [hho.Dirichlet(0), *[hho.Pressure(lambda x: 7 + slope @ x, "xmax")] * is_open]
    flow = hho.Stokes(hho.Space(mesh, degree), 1.0, lambda x: slope[:, None] + 0 * x, conditions).solve()
    assert np.abs(flow.face_values).max() < 1e-11
    assert np.ptp(flow.pressure(mesh.cell_centres) - mesh.cell_centres @ slope) < 1e-9


@pytest.mark.parametrize(("cell", "order", "degree"), list(curved_cases()))
@pytest.mark.parametrize("law", [hho.LinearElastic, hho.NeoHookean])
def test_warm_rubber_in_a_curved_cavity_does_not_move(cell, order, degree, law):
    space, rubber = hho.Space(sector(cell, 2, order), degree), law(mu=1, lam=5000, expansion=2e-4)
    u = hho.Solid(space, rubber, conditions=[hho.Dirichlet(0)], temperature=10).solve()
    assert np.abs(u.face_values).max() < 1e-11
    assert u.mean("pressure") == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize(("cell", "model"), [("triangle", None), ("quad", "axisymmetric"), ("tetra", None)])
def test_a_pressure_all_round_only_shrinks_curved_rubber(cell, model):
    mesh, lam = sector(cell, 2, 3), 1000.0
    size = 3 if model else mesh.dim
    shrunk = hho.Dirichlet(lambda x: -x / (size * lam + 2), "ymin")
    solid = hho.Solid(
        hho.Space(mesh, 3 if cell == "quad" else 1),
        hho.LinearElastic(mu=1, lam=lam),
        conditions=[shrunk, hho.Pressure(1.0)],
        model=model,
    )
    assert solid.solve().error(shrunk.value) < 1e-11


@long
def test_tetrahedra_under_pressure_keep_their_order():
    def exact(x):
        return -0.02 * x + 0.03 * np.array([np.sin(2 * x[1] + x[2]), np.sin(2 * x[2]), 0 * x[0]])

    def gradient(x):
        first, second, zero = 0.03 * np.cos(2 * x[1] + x[2]), 0.06 * np.cos(2 * x[2]), 0 * x[0]
        return np.array([[zero, 2 * first, first], [zero, zero, second], [zero] * 3]) - 0.02 * np.eye(3)[:, :, None]

    def stress(x):
        F = np.moveaxis(gradient(x), 2, 0) + np.eye(3)
        pressure = 100 * np.log(np.linalg.det(F)) - 1
        return np.moveaxis(F + pressure[:, None, None] * np.linalg.inv(F).swapaxes(1, 2), 0, 2)

    def error(mesh):
        solid = hho.Solid(hho.Space(mesh, 1), hho.NeoHookean(mu=1, lam=100), body_force(stress), [hho.Dirichlet(exact)])
        u = solid.solve()
        assert u.mean("pressure") > 5
        return u.gradient_error(gradient)

    assert rates([mesh_of("tetra", 3), mesh_of("tetra", 6)], error) > 1.8


@pytest.mark.parametrize(
    ("shape", "degree", "options"),
    [
        ("polygon", 2, {}),
        ("quad", 1, {"model": "axisymmetric"}),
        ("triangle", 1, {"model": "plane-stress"}),
        ("hexahedron", 1, {}),
        ("curved", 1, {}),
    ],
)
@pytest.mark.parametrize("is_followed", [False, True])
def test_the_tangent_is_the_derivative_of_the_forces(shape, degree, options, is_followed):
    mesh, random = sector("quad", 4) if shape == "curved" else mesh_of(shape), np.random.default_rng(0)
    follows = is_followed and options.get("model") != "plane-stress"
    conditions = [hho.Dirichlet(0, "ymin"), hho.Pressure(0.1, "xmax", follower=follows)]
    solid = hho.Solid(
        hho.Space(mesh, degree), hho.NeoHookean(mu=1, lam=30), (0, -0.04, 0)[: mesh.dim], conditions, **options
    )
    state = solid.solve(2)
    equations, u, frozen = state._equations, state._equilibrium.u, state._equilibrium.frozen
    frozen = frozen._replace(stabilization=frozen.stabilization._replace(is_balanced=True))
    v = Unknowns(*(random.normal(size=values.shape) for values in u))
    v.faces[mesh.face_groups["ymin"]] = 0.0
    behind, ahead = (equations.evaluate(u.plus(h, v), frozen).unbalance(equations.zeros()) for h in (-1e-7, 1e-7))
    solver = equations.new_solver()
    evaluation = equations.evaluate(u, frozen, Linearization(solver.layout))
    found = evaluation.response(
        behind.plus(-1, ahead), evaluation.tangent, solver, Options("auto", 1e-10), Statistics()
    )
    np.testing.assert_allclose(found.faces / 2e-7, v.faces, atol=1e-4)


@given(st.sampled_from(["quad", "triangle", "hexahedron"]), st.floats(0.3, 3.0))
def test_a_thin_strip_bends_alike_however_its_clamp_is_turned(cell, angle):
    d = CELLS[cell]
    mesh = hho.Mesh.box((4, 1, 1)[:d], cell, upper=(1, 0.05, 0.2)[:d])

    def sag(angle):
        def turn(t):
            return Rotation.from_rotvec([0, 0, angle * min(2 * t, 1)]).as_matrix()[:d, :d]

        def weight(x, t):
            return max(2 * t - 1, 0) * 1e-5 * turn(1)[:, 1:2] + 0 * x

        clamp = hho.Dirichlet(lambda x, t: turn(t) @ x - x, "xmin")
        u = hho.Solid(hho.Space(mesh, 1), hho.NeoHookean(mu=1, lam=2), weight, [clamp]).solve(2)
        tip = np.array([1, 0.02, 0.1])[:d]
        return (tip + u([tip])[0]) @ turn(1)[:, 1] - tip[1]

    assert sag(angle) == pytest.approx(sag(0.0), rel=1e-3)


@pytest.mark.parametrize("solver", ["cg", "scipy"])
def test_all_solvers_agree(solver):
    solid = pad("hexahedron", None, hho.NeoHookean(mu=1, lam=2e3), 1)
    (u,), (direct,) = solid.steps([0.3], solver), solid.steps([0.3], "pardiso")
    np.testing.assert_allclose(u.face_values, direct.face_values, atol=1e-7)
    assert (u.statistics.solver, u.is_stable) == (solver, True)


def test_a_strut_under_water_buckles_at_eulers_load():
    """The pressure is over two thousand times the stress that buckles it."""
    mesh, load = stretched(hho.Mesh.box((12, 1)), np.array([1, 0.05])), np.pi**2 / 4 * 4 * 0.05**2 / 12
    conditions = [
        hho.Dirichlet(0, "xmin"),
        hho.Pressure(lambda x, t: 10 * min(t, 0.5) + 0 * x[0], SIDES[:3], follower=True),
        hho.Traction((-load, 0), "xmax"),
    ]
    solid = hho.Solid(hho.Space(mesh, 2), hho.NeoHookean(mu=1, lam=1e5), conditions=conditions)
    with pytest.warns(hho.SolverWarning, match="unstable"):
        assert [u.is_stable for u in solid.steps([0.5, 0.97, 1.04], max_cuts=0)] == [True, True, False]


def test_a_balanced_state_comes_back_from_its_checkpoint(tmp_path):
    solid, path = bushing("quad", 1), tmp_path / "u.npz"
    (first,), (_, straight) = solid.steps([0.5], checkpoint=path), solid.steps([0.5, 1.0])
    assert np.load(path)["version"] == 6
    np.testing.assert_allclose(solid.load(path).tractions(), first.tractions(), atol=1e-10)
    (resumed,) = solid.steps([0.5, 1.0], checkpoint=path, resume=True)
    np.testing.assert_allclose(resumed.face_values, straight.face_values, atol=1e-9)


def test_metals_keep_a_symmetric_tangent():
    steel = hho.VonMises(young=210e3, poisson=0.3, yield_stress=240, hardening=1e3, finite_strain=True)
    conditions = [hho.Dirichlet(0, "ymin"), hho.Dirichlet((0.02, -0.02), "ymax")]
    u = hho.Solid(hho.Space(sector("quad", 8), 1), steel, conditions=conditions).solve(3)
    assert not u._equilibrium.stabilization.is_balanced
    assert np.abs(u.reaction("ymin") + u.reaction("ymax")).max() < 1e-9 * np.abs(u.reaction("ymin")).max()


@pytest.mark.parametrize(("cell", "order"), [("triangle", 3), ("tetra", 2)])
def test_water_turns_with_its_curved_vessel(cell, order):
    def turning(x):
        return np.array([1 - x[1], x[0], *(0 * x[2:])])

    flow = hho.Stokes(hho.Space(sector(cell, 2, order), 1), 1.0, conditions=[hho.Dirichlet(turning)]).solve()
    assert max(flow.error(turning), flow.pressure_error(0.0)) < 1e-9


@long
@pytest.mark.filterwarnings("ignore:.*is unstable")
def test_a_corner_that_folds_is_made_firm_with_a_warning():
    conditions = [hho.Dirichlet(0, "ymin"), hho.Pressure(0.7, "xmax")]
    solid = hho.Solid(hho.Space(mesh_of("triangle", 4), 1), hho.NeoHookean(mu=1, lam=30), (0, -0.7), conditions)
    with pytest.warns(hho.MeshWarning) as caught:
        u = solid.solve(8, max_cuts=2, max_iterations=15)
    assert any("only with stiffer cells" in str(warning.message) for warning in caught)
    assert u.reaction("ymin") == pytest.approx([0.7, 0.7], rel=1e-8)


@pytest.mark.parametrize(("degree", "order"), [(1, 2), (2, 2), (2, 3)])
def test_a_shaft_in_hot_rubber_takes_the_torque_of_its_sleeve(degree, order, recwarn):
    space, rubber = hho.Space(ring("quad", 2, 16, order), degree), hho.NeoHookean(mu=1, lam=1e4, expansion=2e-4)
    conditions = [hho.Dirichlet(0, "xmax"), hho.Rigid("xmin", rotation=0.3)]
    u = hho.Solid(space, rubber, conditions=conditions, temperature=100).solve(2)
    if (degree, order) == (2, 3):
        assert "moment may be far off" in str(recwarn.pop(hho.MeshWarning).message)
    else:
        assert u.reaction_moment("xmin") == pytest.approx(-u.reaction_moment("xmax"), rel=0.01)
        assert not recwarn


def test_confined_rubber_on_a_curved_seat_gives_a_warning():
    space, rubber = hho.Space(sector("quad", 4), 1), hho.LinearElastic(mu=1, lam=5000)
    conditions = [hho.Roller("ymin"), hho.Contact("xmax"), hho.Pressure(10, ["xmin", "ymax"])]
    with pytest.warns(hho.MeshWarning, match="curved Contact"):
        hho.Solid(space, rubber, conditions=conditions, model="axisymmetric").solve()


@pytest.mark.parametrize(("lam", "pressure"), [(1.0, 0.3), (1e3, 5.0)])
def test_a_follower_pressure_turns_with_a_rigid_plate(lam, pressure):
    conditions = [
        hho.Dirichlet(0, "xmin"),
        hho.Rigid("xmax"),
        hho.Moment(0.03, "xmax"),
        hho.Pressure(pressure, SIDES[:3], follower=True),
    ]
    space = hho.Space(hho.Mesh.box((8, 2), upper=(4, 1)), 2)
    u = hho.Solid(space, hho.NeoHookean(mu=1, lam=lam), conditions=conditions).solve(2)
    assert u.reaction_moment("xmin", about=(0, 0.5)) == pytest.approx(-0.03, rel=0.02)


@long
def test_a_torque_turns_a_shaft_in_rubber_under_pressure():
    rubber, twist = hho.NeoHookean(mu=1, lam=1e4, expansion=2e-4), 0.01
    torque = 4 * np.pi * twist * 4 / 3  # of a bushing between the radii 1 and 2
    conditions = [hho.Dirichlet(0, "xmax"), hho.Rigid("xmin", displacement=0), hho.Moment(torque, "xmin")]
    u = hho.Solid(hho.Space(ring("quad", 2, 16), 1), rubber, conditions=conditions, temperature=2).solve()
    assert u.mean("pressure") > 10
    assert u.rigid_motion("xmin").rotation == pytest.approx(twist, rel=0.02)


@long
def test_a_thin_curved_wall_bends_on_a_coarse_mesh_as_on_a_finer_one():
    # With 10,032 cells instead of these, the top sinks by 9.9 mm (docs/performance.md).
    *_, u = pinched_pipe.solid(size=0.3).steps([0.05, 0.1, 0.15, 0.2])
    assert -u([[0, 23.5, 100]])[0, 1] == pytest.approx(9.9, rel=0.03)
