"""The Newton driver: convergence, step cutting, failure and checkpoints."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hho
from hho.problems.solid.linearization import Linearization
from hho.solvers import pardiso
from hho.space import discretization
from tests.meshes import transformed
from tests.solids import STEEL, cook, symmetry_planes
from tests.solutions import mesh_of


def membrane(material, mesh=None, degree=1, force=150.0):
    conditions = [hho.Dirichlet(0, on="xmin"), hho.Traction((0, force), on="xmax")]
    return hho.Solid(hho.Space(mesh or cook(4), degree), material, conditions=conditions)


@pytest.mark.parametrize(
    "material", [hho.NeoHookean(mu=2e3, lam=5e3), hho.VonMises(**STEEL), hho.VonMises(**STEEL, finite_strain=True)]
)
def test_convergence_is_quadratic(material):
    u = membrane(material, force=220.0).solve(steps=4, tolerance=1e-13)
    residuals = np.array(u.history[-1].residuals)
    close = (residuals[:-1] < 1e-3) & (residuals[1:] > 1e-11)
    assert close.any()
    assert (residuals[1:][close] < 1e3 * residuals[:-1][close] ** 2).all()
    assert [increment.t for increment in u.history] == [0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize(
    "material",
    [hho.NeoHookean(mu=1, lam=10), hho.VonMises(mu=1, lam=2, yield_stress=0.5, hardening=0.1, finite_strain=True)],
)
@pytest.mark.parametrize("shape", ["polygon", "mixed3d"])
def test_a_rigid_rotation_leaves_no_stress(material, shape):
    d = mesh_of(shape).dim

    def turn(x, t):
        return (
            Rotation.from_rotvec(2 * t * np.array([0.6, 0, 0.8] if d == 3 else [0, 0, 1])).as_matrix()[:d, :d] @ x - x
        )

    u = hho.Solid(hho.Space(mesh_of(shape), 1), material, conditions=[hho.Dirichlet(turn, on="xmin")]).solve(steps=8)
    assert u.error(turn) < 1e-10
    assert np.abs(u.quadrature.stress).max() < 1e-10
    assert abs(u.energy) < 1e-12


@pytest.mark.filterwarnings("ignore:.*is unstable")  # the free side would wrinkle
def test_a_step_that_is_too_long_is_cut():
    conditions = [*symmetry_planes(2), hho.Pressure(4.0, on="xmax"), hho.Dirichlet(0, on="ymax", component=1)]
    u = hho.Solid(hho.Space(mesh_of("quad"), 1), hho.NeoHookean(mu=1, lam=1), conditions=conditions).solve()
    stretch = 1 + u([[1, 1]])[0, 0]
    assert stretch - (1 - np.log(stretch)) / stretch == pytest.approx(-4)
    assert "inside out" in u.history[0].failure
    assert u.t == 1


@pytest.mark.skipif(pardiso.library() is None, reason="MKL is absent")
def test_one_analysis_serves_the_whole_run(monkeypatch):
    calls, analyse = [], pardiso.Pardiso.analyse
    monkeypatch.setattr(pardiso.Pardiso, "analyse", lambda *arguments: calls.append(analyse(*arguments)))
    membrane(hho.VonMises(**STEEL)).solve(steps=3)
    assert len(calls) == 1


@pytest.mark.parametrize("solver", ["auto", "cg", "scipy"])
def test_an_indefinite_tangent_is_still_solved(solver):
    """A column squeezed far past its buckling load stays on the straight branch."""
    mesh = hho.Mesh.box((10, 1), upper=(20, 1))
    conditions = [hho.Dirichlet(0, on="xmin"), hho.Dirichlet((-2, 0), on="xmax")]
    with pytest.warns(hho.SolverWarning, match="unstable"):
        u = hho.Solid(hho.Space(mesh, 2), hho.NeoHookean(mu=1, lam=0), conditions=conditions).solve(2, solver)
    assert u.error(lambda x: [-0.1 * x[0], 0]) < 1e-8
    assert u.reaction("xmax")[0] == pytest.approx(0.9 - 1 / 0.9)


def test_indefinite_cell_blocks_keep_the_tangent_exact():
    """With hardly any stabilization, a strong dilatation makes cells unstable by themselves."""
    space = hho.Space(mesh_of("quad"), 2, stabilization_weight=1e-3)
    solid = hho.Solid(space, hho.NeoHookean(mu=1, lam=10), conditions=[hho.Dirichlet(lambda x: x)])
    with pytest.warns(hho.SolverWarning, match="stabilization is too weak"):
        u, equations = solid.solve()._equilibrium, solid._placed.for_solver("auto")
    solver = solid._solver(equations)
    evaluation = equations.evaluate(u.u, u.frozen, Linearization(solver.layout))
    assert min(np.einsum("biil->bil", a[:, : a.shape[2]]).min() for a in evaluation.tangent.factors.arrays) < 0
    push = equations.zeros()
    push.cells[:] = 1e-9 * np.random.default_rng(0).normal(size=push.cells.shape)
    options, statistics = hho.solvers.advice.Options(), hho.solvers.statistics.Statistics()
    moved = u.u.plus(
        1, evaluation.tangent.solve(solver, options, statistics, push.cells, evaluation.tangent.new_sides())
    )
    np.testing.assert_allclose(
        equations.evaluate(moved, u.frozen).forces.cells - evaluation.forces.cells, push.cells, atol=1e-12
    )


def test_past_the_limit_load_the_error_has_the_last_state():
    conditions = [*symmetry_planes(3), hho.Traction((1.3, 0, 0), on="xmax")]
    solid = hho.Solid(
        hho.Space(mesh_of("tetra", 1), 1), hho.VonMises(young=100, poisson=0.3, yield_stress=1), conditions=conditions
    )
    with pytest.raises(
        hho.SolverError, match=r"no equilibrium was found at t = 0\.7.*may exceed what it can carry"
    ) as failure:
        solid.solve(steps=2)
    last = failure.value.state
    assert 0.995 < 1.3 * last.t <= 1
    assert last.stress([[0.5, 0.5, 0.5]])[0, 0, 0] == pytest.approx(1.3 * last.t)
    assert last.history[-1].failure


def test_unloading_is_elastic_and_earlier_states_stay_as_they_were():
    conditions = [*symmetry_planes(3), hho.Traction((2, 0, 0), on="xmax")]
    material = hho.VonMises(young=100, poisson=0.3, yield_stress=1, hardening=10)
    solid = hho.Solid(hho.Space(mesh_of("nonconvex3d"), 1), material, conditions=conditions)
    states = list(solid.steps([0.25, 1, 0]))
    states += solid.steps([-1.25], start=states[-1])
    np.testing.assert_allclose([u([[1, 0, 0]])[0, 0] for u in states], [0.005, 0.12, 0.1, 0.025], atol=1e-11)
    np.testing.assert_allclose(
        [u.plastic_strain([[0.3, 0.3, 0.3]])[0] for u in states], [0, 0.1, 0.1, 0.15], atol=1e-11
    )


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_cell_that_is_not_star_shaped_has_positive_weights(degree):
    outline = np.array([(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]) / 3
    points = np.vstack([np.column_stack([outline, np.full(8, z)]) for z in (0, 1)])
    faces = [list(range(8)), list(range(8, 16)), *([i, (i + 1) % 8, 8 + (i + 1) % 8, 8 + i] for i in range(8))]
    space = hho.Space(hho.Mesh(points, [("polyhedron", [faces])]), degree)
    u = hho.Solid(
        space, hho.VonMises(mu=1, lam=1, yield_stress=0.1), conditions=[hho.Dirichlet(lambda x: [x[1], 0, 0])]
    ).solve()
    at = u.quadrature
    assert at.weights.sum() == pytest.approx(7 / 9)
    assert not ((np.abs(at.points[:, 0] - 0.5) < 1 / 6) & (at.points[:, 1] > 1 / 3)).any()
    np.testing.assert_allclose(at.plastic_strain, (3**0.5 - 0.1) / 3)


def plastic_membrane(**options):
    return membrane(hho.VonMises(**STEEL, finite_strain=True), force=220.0, **options)


def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    path = tmp_path / "run.npz"
    script = f"""
import os
from tests.test_newton import plastic_membrane
for u in plastic_membrane().steps([0.25, 0.5, 0.75, 1.0], checkpoint={str(path)!r}, resume=True):
    if u.t == 1:
        os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1]).returncode == 9
    assert plastic_membrane().load(path).quadrature.plastic_strain.max() > 0
    whole, resumed, again = (
        plastic_membrane().solve(4, **options) for options in [{}] + 2 * [{"checkpoint": path, "resume": True}]
    )
    assert [increment.t for increment in resumed.history] == [1]
    for u in (resumed, again):
        np.testing.assert_allclose(u.cell_values, whole.cell_values, atol=1e-13)
        np.testing.assert_allclose(u.quadrature.state, whole.quadrature.state, atol=1e-13)
    with pytest.raises(hho.InputError, match="not the first of these times"):
        plastic_membrane().solve(5, checkpoint=path, resume=True)


def test_a_checkpoint_does_not_depend_on_the_bases(tmp_path, monkeypatch):
    mesh = transformed(mesh_of("polygon", 3), lambda points: 10 * points)
    u = membrane(hho.VonMises(**STEEL), mesh, 2, 100.0).solve(2)
    u.save(tmp_path / "u.npz")
    frames = discretization._frames

    def mirrored(*arguments):
        out = frames(*arguments)
        out[:, 2:] *= -1
        return out

    monkeypatch.setattr(discretization, "_frames", mirrored)
    loaded = membrane(hho.VonMises(**STEEL), mesh, 2, 100.0).load(tmp_path / "u.npz")
    assert not np.allclose(loaded.cell_values, u.cell_values)
    np.testing.assert_allclose(loaded(mesh.cell_centres + 0.1), u(mesh.cell_centres + 0.1), atol=1e-12)
    np.testing.assert_allclose(loaded.quadrature.stress, u.quadrature.stress, atol=1e-7)


def test_checkpoints_that_do_not_fit_are_refused(tmp_path):
    path = tmp_path / "u.npz"
    next(plastic_membrane().steps([0.1])).save(path)
    for solid, message in (
        (plastic_membrane(mesh=transformed(cook(4), lambda points: 1.01 * points)), "another mesh"),
        (plastic_membrane(degree=2), "degrees"),
        (membrane(hho.VonMises(**STEEL)), "other kinds"),
    ):
        with pytest.raises(hho.InputError, match=message):
            solid.load(path)
    np.savez(tmp_path / "new.npz", **dict(np.load(path)) | {"version": 99})
    (tmp_path / "cut.npz").write_bytes(path.read_bytes()[:2000])
    np.savez(tmp_path / "pickle.npz", format=np.array([{}]))
    for name, message in (
        ("new", "newer release"),
        ("cut", "damaged"),
        ("pickle", "damaged"),
        ("none", "No such file"),
    ):
        with pytest.raises(hho.InputError, match=message):
            plastic_membrane().load(tmp_path / f"{name}.npz")
