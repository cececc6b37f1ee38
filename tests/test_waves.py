"""Elastic and acoustic waves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hho
from examples import ricker_wave
from hho.problems.waves import explicit
from hho.system.cells import on_faces
from tests.meshes import SHAPES, transformed
from tests.solids import PolynomialField, body_force, hooke
from tests.solutions import Polynomial, mesh_of, rates, sines

MATERIAL = hho.LinearElastic(mu=1, lam=2)
SCHEMES = [("newmark", 0), ("newmark", 1), ("sdirk34", 0), ("sdirk34", 1), ("erk4", 1)]
ENERGY = 5 * np.pi**2 / 2


def last(states):
    *_, state = states
    return state


def standing(x, t, derivative=0):
    """A shear and a pressure mode of the unit square or cube on rollers."""
    s, c = np.sin(np.pi * x), np.cos(np.pi * x)
    parts = np.array([s[a] * np.delete(c, a, axis=0).prod(axis=0) for a in range(len(x))])
    shear, pressure = (
        w**derivative * np.cos(w * t + derivative * np.pi / 2) for w in np.pi * len(x) ** 0.5 * np.array([1, 2])
    )
    return parts * (shear * np.array([1, -1, 0][: len(x)]) + pressure)[:, None]


def standing_wave(mesh, degree, mixed):
    return hho.Elastodynamics(
        hho.Space(mesh, degree, degree + mixed), MATERIAL, conditions=[hho.Roller()], displacement=standing
    )


def energy_error(u):
    at, weights = (
        np.concatenate(parts, axis=-1)
        for parts in zip(
            *((s.x, s.weights.ravel()) for s in u.core.domain.cells.samples(u.core.domain.order, 6)),
            strict=True,
        )
    )
    gradient = np.stack([standing(at + 1e-30j * e[:, None], u.t).imag / 1e-30 for e in np.eye(len(at))], axis=1)
    misfit = np.square(np.moveaxis(u.stress(at.T), 0, 2) - hooke(gradient, 1, 2)).sum(axis=(0, 1))
    return np.hypot((weights @ misfit) ** 0.5 / 2, u.velocity_error(lambda x, t: standing(x, t, 1)))


@pytest.mark.parametrize(("scheme", "mixed"), SCHEMES)
@pytest.mark.parametrize(("shape", "n", "degree"), [("quad", 8, 1), ("polygon", 6, 2), ("hexahedron", 4, 1)])
def test_rates_in_space(scheme, mixed, shape, n, degree):
    def error(mesh):
        dt = {"newmark": 2e-3 if degree == 1 else 5e-4, "sdirk34": 1e-2 / degree, "erk4": None}[scheme]
        waves = standing_wave(mesh, degree, mixed)
        every = round(0.02 / (dt or waves.stable_step()))
        # The estimate is for the largest error over time: without dissipation, that at one time oscillates.
        return max(map(energy_error, waves.steps(scheme, dt, 0.1, every=max(every, 1))))

    assert rates([mesh_of(shape, n), mesh_of(shape, 2 * n)], error) > degree + 0.8


@pytest.mark.parametrize(
    ("scheme", "mixed", "steps", "order", "options"),
    [
        ("newmark", 0, 40, 2, {}),
        ("newmark", 1, 160, 1, {"beta": 0.4, "gamma": 0.7}),
        ("sdirk34", 0, 80, 4, {}),
        ("sdirk34", 1, 80, 4, {"scaling": "1/h"}),
        ("erk4", 1, 100, 4, {}),
        (hho.ButcherTableau([[0.5]], [1]), 0, 40, 2, {}),
        (hho.ButcherTableau([[0, 0, 0], [0.5, 0, 0], [-1, 2, 0]], [1 / 6, 2 / 3, 1 / 6]), 1, 200, 3, {}),
    ],
)
def test_rates_in_time(scheme, mixed, steps, order, options):
    waves, points = standing_wave(mesh_of("polygon", 3), 4, mixed), np.random.default_rng(0).random((30, 2))
    steps *= 1 if scheme != "erk4" else 2
    coarse, middle, fine = (
        last(waves.steps(scheme, 0.5 / (n * steps), 0.5, every=10**6, **options))(points) for n in (1, 2, 4)
    )
    assert np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine)) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(("scheme", "mixed", "dt"), [("newmark", 0, 5e-4), ("sdirk34", 0, 5e-3), ("erk4", 1, None)])
def test_the_standing_wave_has_its_closed_form(scheme, mixed, dt):
    u = last(standing_wave(hho.Mesh.box((8, 8)), 3, mixed).steps(scheme, dt, 1.0, every=10**6))
    assert u.t == 1
    assert u([[0.25, 0.125]])[0] == pytest.approx([-0.73459643, -0.16018345], abs=1e-4)
    assert u.energy == pytest.approx(ENERGY, rel=1e-4)


@pytest.mark.parametrize("shape", [shape for shape in SHAPES if shape != "line"])
@pytest.mark.parametrize(("scheme", "mixed"), SCHEMES)
def test_a_polynomial_in_space_and_time_is_exact(shape, scheme, mixed):
    """With a moving support, a traction, a body force and two materials' worth of density."""
    mesh = mesh_of(shape)
    field, density = PolynomialField(mesh.dim, 1 + mixed), np.linspace(1, 2, mesh.n_cells)

    def exact(x, t):
        return (1 + 2 * t) * field(x)

    def stress(x):
        return hooke(field.gradient(x), 1, 2)

    conditions = [hho.Dirichlet(exact), hho.Traction(lambda x, t: (1 + 2 * t) * stress(x)[:, 0], on="xmax")]
    force = lambda x, t: (1 + 2 * t) * body_force(stress)(x)  # noqa: E731
    waves = hho.Elastodynamics(
        hho.Space(mesh, 1, 1 + mixed), MATERIAL, density, conditions, exact, lambda x: 2 * field(x), force
    )
    u = last(waves.steps(scheme, 5e-4, 1e-3))
    assert u.error(exact) < 1e-10
    assert u.velocity_error(lambda x: 2 * field(x)) < 1e-8
    np.testing.assert_allclose(
        u.stress(mesh.cell_centres), 1.002 * np.moveaxis(stress(mesh.cell_centres.T), 2, 0), atol=1e-8
    )


@pytest.mark.parametrize(("scheme", "mixed"), SCHEMES)
def test_a_free_body_takes_the_momentum_of_its_forces(scheme, mixed):
    mesh = mesh_of("polygon", 3).with_region("a", lambda x: x[0] < 0.5).with_region("b", lambda x: x[0] >= 0.5)
    forces = [hho.PointForce((0.3, 0.4), (1, 2), lambda t: t), hho.Pressure(0.5, on="xmin")]
    waves = hho.Elastodynamics(hho.Space(mesh, 1, 1 + mixed), MATERIAL, {"a": 1, "b": 3}, forces, body_force=(0, -1))
    u = last(waves.steps(scheme, 0.005, 0.2))
    momentum = np.where(mesh.cell_centres[:, 0] < 0.5, 1, 3) @ u._velocity.integrals()
    np.testing.assert_allclose(momentum, [0.02 + 0.1, 0.04 - 0.2], atol=1e-12)


@given(st.sampled_from(["triangle", "nonconvex", "wedge"]), st.booleans(), st.floats(1e-3, 1))
def test_newmark_keeps_its_energy(shape, mixed, dt):
    energies = [u.energy for u in standing_wave(mesh_of(shape), 1, mixed).steps("newmark", dt, 20 * dt)]
    assert len(energies) == 21
    np.testing.assert_allclose(energies, energies[0], rtol=1e-10)


def test_conditionally_stable_newmark_is_stable_up_to_its_limit():
    waves = standing_wave(mesh_of("quad", 4), 1, False)
    with pytest.raises(hho.InputError, match="stable limit") as refusal:
        waves.steps("newmark", 0.5, beta=1 / 6)
    limit = float(str(refusal.value).split("limit ")[1].split()[0])
    energies = [u.energy for u in waves.steps("newmark", 0.999 * limit, 1000 * limit, beta=1 / 6, every=50)]
    assert max(energies) < 1.2 * energies[0]


@pytest.mark.parametrize("mixed", [0, 1])
@pytest.mark.parametrize("scaling", ["1", "1/h"])
def test_the_first_order_form_dissipates_what_its_stabilization_takes(mixed, scaling):
    """The midpoint rule keeps the book's balance exactly, with the mean velocity of each step."""
    waves = standing_wave(mesh_of("polygon", 3), 1, mixed)
    before, after = waves.steps(hho.ButcherTableau([[0.5]], [1]), 0.05, 0.05, scaling=scaling)
    medium, change = after._medium, after._motion.u.plus(-1, before._motion.u)
    dissipated = 0.0
    for batch in medium.batches:
        faces = waves.space.mesh.core.topology.cell_faces.table(*batch)
        local = np.hstack([change.cells[batch.cells, 0], on_faces(change.faces, faces)])
        dissipated += np.einsum("ni,nij,nj", local, medium.stabilization(batch, scaling), local) / 0.05
    assert dissipated > 1e-4
    assert before.energy - after.energy == pytest.approx(dissipated, rel=1e-9)


@pytest.mark.parametrize("scaling", ["1", "1/h"])
@pytest.mark.parametrize("mesh", [hho.Mesh.box((12, 12)), mesh_of("hanging", 3), mesh_of("mixed3d")])
def test_explicit_and_implicit_schemes_solve_the_same_equations(mesh, scaling):
    conditions = [hho.Absorbing(["xmax", "ymax"]), hho.Roller("xmin"), hho.Dirichlet(0, on="ymax", component=0)]
    waves = hho.Elastodynamics(hho.Space(mesh, 1, 2), MATERIAL, 2.0, conditions, velocity=standing)
    dt = waves.stable_step(scaling=scaling) / 20
    first, second = (last(waves.steps(scheme, dt, 40 * dt, scaling=scaling)) for scheme in ("erk4", "sdirk34"))
    np.testing.assert_allclose(first.cell_values, second.cell_values, atol=1e-5 * np.abs(first.cell_values).max())
    np.testing.assert_allclose(first.face_values, second.face_values, atol=1e-5 * np.abs(first.face_values).max())


@pytest.mark.parametrize(("shape", "n"), [("triangle", 4), ("polygon", 12), ("tetra", 2)])
def test_the_stable_step_is_safe_and_sharp(shape, n):
    waves = standing_wave(mesh_of(shape, n), 1, True)
    limit = waves.stable_step()
    energies = [u.energy for u in waves.steps("erk4", end=1000 * limit, every=100)]
    assert (np.diff(energies) < 0).all()
    with pytest.raises(hho.InputError, match=f"stable limit {limit:.6g}"):
        waves.steps("erk4", 1.01 * limit)
    waves._placed.for_solver("auto")._radii["1", False] /= 1.2
    with pytest.raises(hho.SolverError, match="blew up at t") as failure:
        last(waves.steps("erk4", end=1000 * limit))
    assert failure.value.state.t > 0


@pytest.mark.parametrize(("scheme", "mixed"), SCHEMES)
def test_plane_waves_leave_through_an_absorbing_side(scheme, mixed):
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    mesh = transformed(hho.Mesh.box((48, 1), upper=(1, 0.025)), lambda points: points @ turn.T)
    pulse = lambda x: turn[:, :1] * np.exp(-100 * (turn[:, 0] @ x - 0.5) ** 2)  # noqa: E731
    conditions = [hho.Absorbing(["xmin", "xmax"]), hho.Roller(["ymin", "ymax"])]
    waves = hho.Elastodynamics(hho.Space(mesh, 2, 2 + mixed), MATERIAL, 4.0, conditions, pulse)
    first, *_, final = waves.steps(scheme, 2e-3, 1.0, every=10**6)
    assert final.energy < 1e-5 * first.energy


@pytest.mark.parametrize(("scheme", "mixed"), SCHEMES)
@pytest.mark.parametrize(("shape", "n"), [("line", 8), ("polygon", 6), ("hexahedron", 3)])
def test_acoustic_standing_wave(scheme, mixed, shape, n):
    mesh = mesh_of(shape, n)
    waves = hho.Acoustics(hho.Space(mesh, 3, 3 + mixed), 8.0, 2.0, [hho.Dirichlet(0)], sines)
    u = last(waves.steps(scheme, None if scheme == "erk4" else 2e-3, 0.2, every=10**6))
    assert u.error(lambda x, t: sines(x) * np.cos(2 * np.pi * mesh.dim**0.5 * t)) < 1e-3
    assert u.energy == pytest.approx(4 * mesh.dim * np.pi**2 / 2**mesh.dim, rel=2e-3)


@pytest.mark.parametrize(("scheme", "mixed"), SCHEMES)
def test_acoustic_boundary_data(scheme, mixed):
    field = Polynomial(2, 1)
    conditions = [
        hho.Dirichlet(lambda x, t: t * field(x)),
        hho.Neumann(lambda x, t: 3 * t * field.gradient(x)[0], on="xmax"),
    ]
    u = last(
        hho.Acoustics(hho.Space(mesh_of("nonconvex"), 1, 1 + mixed), 3.0, 1.0, conditions, velocity=field).steps(
            scheme, 1e-3, 1e-2
        )
    )
    assert u.error(lambda x, t: t * field(x)) < 1e-11
    assert u.reaction("xmax") == pytest.approx(0.03 * field.gradient(np.zeros((2, 1)))[0, 0])


def test_a_point_source_on_a_string_sends_out_its_wavelet():
    wavelet = hho.Ricker(5.0)
    conditions = [hho.Absorbing(), hho.PointForce([0.305], 2.0, wavelet)]
    waves = hho.Acoustics(hho.Space(hho.Mesh.box(100), 3, 4), conditions=conditions)
    t, _, velocity = last(waves.steps("erk4", end=1.2, every=10**6, sensors=[0.8])).traces
    np.testing.assert_allclose(velocity[:, 0], wavelet(t - 0.495), atol=1e-4)


@pytest.mark.parametrize(("scheme", "mixed"), SCHEMES)
def test_sensors_checkpoints_and_series(scheme, mixed, tmp_path):
    def run(**options):
        conditions = [hho.Absorbing("xmax"), hho.Traction(lambda x, t: [np.sin(9 * t), 0], on="xmin")]
        waves = hho.Elastodynamics(hho.Space(mesh_of("polygon", 3), 1, 1 + mixed), MATERIAL, 1.0, conditions, standing)
        return waves.steps(scheme, 0.002, 0.02, every=4, sensors=[[0.3, 0.6], [1, 1]], **options)

    states, path = list(run()), tmp_path / "run.npz"
    assert [u.t for u in states] == pytest.approx([0, 0.008, 0.016, 0.02])
    for u in states:
        np.testing.assert_allclose(u.traces.velocity[-1], u.velocity([[0.3, 0.6], [1, 1]]), atol=1e-13)
    with hho.Series(tmp_path / "run.pvd") as series:
        for u in run(checkpoint=path, resume=True):
            if u.t > 0.01:
                break
            series.write(u)
    assert len(series) == 2
    resumed = list(run(checkpoint=path, resume=True))
    assert [u.t for u in resumed] == pytest.approx([0.016, 0.02])
    np.testing.assert_allclose(resumed[-1].cell_values, states[-1].cell_values, atol=1e-12)
    for found, expected in zip(resumed[-1].traces, states[-1].traces, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize(
    ("scheme", "n", "dt"),
    [
        pytest.param("newmark", 40, 1e-3, marks=pytest.mark.slow),  # the second-order form needs the finer mesh
        pytest.param("sdirk34", 24, 2e-3, marks=pytest.mark.slow),
        ("erk4", 24, None),
    ],
)
@pytest.mark.long
def test_the_ricker_wave_on_a_coarse_mesh(scheme, n, dt):
    t, _, velocity = ricker_wave.traces(scheme, 4, n, dt, 0.55)
    assert ricker_wave.deviations(t, velocity).max() < 0.02


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda waves: waves.steps("erk4"), "mixed order"),
        (lambda waves: waves.steps("newmark"), "needs dt"),
        (lambda waves: waves.steps("euler", 0.1), "'sdirk34'"),
        (lambda waves: waves.steps("newmark", -0.1), "positive"),
        (lambda waves: waves.steps("newmark", 0.1, gamma=0.4), "gamma >= 1/2"),
        (lambda waves: waves.steps("newmark", 0.1, every=0), "every"),
        (lambda waves: last(waves.steps("newmark", 0.1, sensors=[[2, 2]])), "outside"),
        (lambda waves: waves.steps(hho.ButcherTableau([[0.1]], [1]), 0.1), "A-stable"),
        (lambda waves: hho.ButcherTableau([[0, 1], [0, 0]], [0.5, 0.5]), "lower triangular"),
        (lambda waves: hho.ButcherTableau([[0]], [2]), "add up to 1"),
        (lambda waves: hho.Elastodynamics(waves.space, MATERIAL, 0.0), "density must be positive"),
        (lambda waves: hho.Elastodynamics(waves.space, hho.NeoHookean(mu=1, lam=1)), "LinearElastic"),
        (
            lambda waves: hho.Elastodynamics(waves.space, MATERIAL, conditions=[hho.PointForce((0, 0), 1)]),
            r"shape \(2,\)",
        ),
    ],
)
def test_bad_input(use, message):
    with pytest.raises(hho.InputError, match=message):
        use(standing_wave(mesh_of("quad"), 1, False))


@pytest.mark.parametrize("scheme", ["newmark", "sdirk34"])
@pytest.mark.long
def test_the_first_arrival_of_the_ricker_wave(scheme):
    t, _, velocity = ricker_wave.traces(scheme, 3, 16, 1e-3 if scheme == "newmark" else 4e-3, 0.2)
    assert ricker_wave.deviations(t, velocity).max() < 0.02


@pytest.mark.parametrize(
    ("shape", "degree", "is_elastic"), [("mixed2d", 1, True), ("tetra", 1, True), ("quad", 0, False)]
)
def test_the_kernels_of_long_runs_give_the_same_steps(shape, degree, is_elastic, monkeypatch):
    space, conditions = hho.Space(mesh_of(shape), degree, degree + 1), [hho.Absorbing()]
    if is_elastic:
        waves = hho.Elastodynamics(
            space, hho.LinearElastic(mu=1, lam=2), 1.0, conditions, velocity=np.sin, body_force=1
        )
    else:
        waves = hho.Acoustics(space, conditions=conditions, velocity=lambda x: x[0], source=1.0)
    expected, compiled = last(waves.steps("erk4", end=0.05)), len(explicit.run_sized_stage.signatures)
    monkeypatch.setattr(explicit, "_WORK_FOR_SIZED", 0)
    found = last(waves.steps("erk4", end=0.05))
    assert len(explicit.run_sized_stage.signatures) > compiled
    np.testing.assert_allclose(found.cell_values, expected.cell_values, atol=1e-14)


@pytest.mark.parametrize(("scheme", "mixed"), SCHEMES)
def test_a_steady_load_makes_a_beam_oscillate_about_its_static_deflection(scheme, mixed):
    depth = 0.02 if scheme != "erk4" else 0.1
    period = 2 * np.pi / (3.516 * depth / 12**0.5)
    space, material = (
        hho.Space(hho.Mesh.box((10, 1), upper=(1, depth)), 1, 1 + mixed),
        hho.LinearElastic(young=1, poisson=0),
    )
    conditions = [hho.Dirichlet(0, "xmin"), hho.Traction((0, depth**2 / 4), "xmax")]
    dt = None if scheme == "erk4" else period / 100
    run = hho.Elastodynamics(space, material, 1.0, conditions).steps(
        scheme, dt, 3 * period, every=10**6, sensors=[[1, depth / 2]]
    )
    tip = last(run).traces.displacement[:, 0, 1]
    assert (tip.mean(), tip[-len(tip) // 3 :].max()) == pytest.approx((1, 2), rel=0.04)


@pytest.mark.parametrize(("scheme", "mixed"), SCHEMES[2:])
@pytest.mark.parametrize("is_elastic", [True, False])
def test_a_damped_body_comes_to_rest_at_the_static_solution(scheme, mixed, is_elastic):
    space, held = hho.Space(mesh_of("polygon", 3), 1, 1 + mixed, "full"), [hho.Dirichlet(0, "xmin")]
    if is_elastic:
        static = hho.Solid(space, MATERIAL, np.exp, held).solve()
        waves = hho.Elastodynamics(space, MATERIAL, 1.0, [*held, hho.Absorbing()], body_force=np.exp)
    else:
        static = hho.Diffusion(space, sines, conditions=held).solve()
        waves = hho.Acoustics(space, conditions=[*held, hho.Absorbing()], source=sines)
    u = last(waves.steps(scheme, None if scheme == "erk4" else 0.5, 150.0, every=10**6))
    np.testing.assert_allclose(u.cell_values, static.cell_values, atol=1e-6)


@pytest.mark.parametrize("shape", ["quad", "tetra"])
def test_the_explicit_step_is_proportional_to_h_and_near_the_books(shape):
    coarse, fine, of_the_book = (
        hho.Elastodynamics(hho.Space(hho.Mesh.box(n, shape), 1, 2, stabilization_weight=weight), MATERIAL).stable_step()
        for n, weight in ((4, None), (8, None), (8, 1))
    )
    assert coarse / fine == pytest.approx(2, rel=0.05)
    assert fine > of_the_book


@pytest.mark.parametrize("cells", [1, 2, 3, 5])
def test_the_lanes_that_pad_a_block_have_no_energy(cells):
    space = hho.Space(hho.Mesh.box((cells, 1)), 1, 2)
    u = last(hho.Elastodynamics(space, MATERIAL, velocity=(1, 0)).steps("erk4", end=0.1))
    assert u.energy == pytest.approx(0.5)
