"""The default stabilization of solids, on states that are not homogeneous. docs/verification.md has the sources."""

import numpy as np
import pytest
from hho.kernels.weights import tangent_bounds
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import hho
from hho.problems.solid.answers import NO_LANES
from hho.runtime.threads import scratch
from tests.meshes import SHAPES, extruded, transformed
from tests.solids import body_force, solves
from tests.solutions import mesh_of, rates

BLOCK_FORCES = {2: {0.3: -0.2790, 0.45: -0.3771, 0.499: -0.466}, 3: {0.3: -0.2530, 0.45: -0.2852, 0.499: -0.3030}}
slow = pytest.mark.slow


def block(mesh, degree, poisson, **options):
    conditions = [hho.Dirichlet(0, "ymin"), hho.Dirichlet((0, -0.2, 0)[: mesh.dim], "ymax")]
    return hho.Solid(
        hho.Space(mesh, degree, **options), hho.NeoHookean(young=1, poisson=poisson), conditions=conditions
    )


@pytest.mark.parametrize("poisson", [0.3, 0.45, 0.499])
@pytest.mark.parametrize(
    ("cell", "degree"),
    [
        *((cell, degree) for cell in ("quad", "triangle", "voronoi") for degree in (1, 2)),
        *(pytest.param(cell, degree, marks=slow) for cell in ("hexahedron", "tetra") for degree in (1, 2)),
    ],
)
def test_a_bonded_block_of_rubber(cell, degree, poisson):
    is_plane = cell in ("quad", "triangle")
    mesh = hho.Mesh.voronoi(256, relax=5) if cell == "voronoi" else hho.Mesh.box(16 if is_plane else 8, cell)
    states = list(block(mesh, degree, poisson).steps([0.25, 0.5, 0.75, 1]))
    forces = [u.reaction("ymax")[1] for u in states]
    assert forces[-1] == pytest.approx(BLOCK_FORCES[mesh.dim][poisson], rel=0.03)
    assert (np.diff(forces, 2) < 0).all()
    assert len(states[-1].history) == 4


@pytest.mark.parametrize("cell", ["hexahedron", "tetra"])
def test_a_coarse_block_in_3d(cell):
    u = block(hho.Mesh.box(4, cell), 1, 0.45).solve(2)
    assert u.reaction("ymax")[1] == pytest.approx(BLOCK_FORCES[3][0.45], rel=0.03)
    assert len(u.history) == 2


@pytest.mark.parametrize("cell", ["quad", "triangle"])
def test_the_load_steps_matter_less_than_the_mesh(cell):
    (one, many), (_, finer) = (
        [block(hho.Mesh.box(n, cell), 1, 0.45).solve(steps).reaction("ymax")[1] for steps in (1, 12)] for n in (6, 12)
    )
    assert abs(one - many) < max(abs(many - finer), abs(many - BLOCK_FORCES[2][0.45]))


@pytest.mark.parametrize("shape", [shape for shape in SHAPES if shape != "line"])
@pytest.mark.parametrize("degree", [1, 2])
def test_confined_rubber_is_stable_under_a_high_pressure(shape, degree):
    mesh = mesh_of(shape, 6 if mesh_of(shape).dim == 2 else 4 - degree)
    squeezed = hho.Dirichlet(lambda x: -0.02 * x)
    u = hho.Solid(hho.Space(mesh, degree), hho.NeoHookean(mu=1, lam=1e3), conditions=[squeezed]).solve()
    assert u.stress(mesh.cell_centres[:1])[0, 0, 0] < -40
    assert u.is_stable


def test_rubber_that_is_held_stays_and_comes_back_to_rest():
    pressed, held, _, released = block(mesh_of("triangle", 6), 1, 0.45).steps([1, 1, 0.5, 0])
    np.testing.assert_allclose(held.cell_values, pressed.cell_values, atol=1e-11)
    assert released.error(0) < 1e-11


def test_the_weights_of_a_state_come_back_from_its_checkpoint(tmp_path):
    u = block(mesh_of("triangle", 6), 1, 0.45).solve(2)
    u.save(tmp_path / "u.npz")
    for weight in (None, 3.0):
        loaded = block(mesh_of("triangle", 6), 1, 0.45, stabilization_weight=weight).load(tmp_path / "u.npz")
        np.testing.assert_allclose(loaded.tractions(), u.tractions(), atol=1e-13)
        assert loaded.is_stable


@pytest.mark.parametrize("n", [4, pytest.param(10, marks=slow)])
def test_a_rubber_cube_sags_in_few_solves(n):
    cube = hho.Space(mesh_of("tetra", n), 1)
    u = hho.Solid(cube, hho.NeoHookean(mu=1, lam=1.5), (0, 0, -0.15), [hho.Dirichlet(0, "xmin")]).solve(2)
    assert u([[1, 0.5, 0.5]])[0, 2] == pytest.approx(-0.1667, rel=0.02)
    assert solves(u) <= 10


@pytest.mark.parametrize("shape", ["box", "quad", "triangle", "polygon", "tetra"])
@pytest.mark.parametrize("thickness", [0.02, 0.002])
@pytest.mark.parametrize("material", [hho.LinearElastic, hho.NeoHookean])
def test_a_clamped_plate_neither_sags_nor_locks(shape, thickness, material):
    boxes = {"box": "hexahedron", "tetra": "tetra"}
    cube = hho.Mesh.box((8, 8, 1), boxes[shape]) if shape in boxes else extruded(mesh_of(shape, 8), 1)
    space, sag = hho.Space(transformed(cube, lambda points: points * [1, 1, thickness]), 1), 1e-3 * thickness
    pressure = sag * thickness**3 / (0.00126532 * 12 * 0.91)  # Kirchhoff's theory
    conditions = [hho.Dirichlet(0, ["xmin", "xmax", "ymin", "ymax"]), hho.Pressure(pressure, "zmax")]
    u = hho.Solid(space, material(young=1, poisson=0.3), conditions=conditions).solve()
    assert u([[0.499, 0.498, thickness / 2]])[0, 2] == pytest.approx(-sag, rel=0.1)


@pytest.mark.parametrize(("shape", "n"), [("triangle", 12), ("polygon", 8)])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("lam", [2.0, 1e4])
def test_rates_in_rubber_that_is_squeezed_and_sheared(shape, n, degree, lam):
    """The motion keeps the volume, so that the solution is the same for every lambda."""

    def exact(x):
        y = 0.7 * x[1] + 0.1 * np.sin(2 * x[0])
        return np.array([x[0] / 0.7 + 0.1 * np.sin(3 * y), y]) - x

    def gradient(x):
        slope, turn = 0.2 * np.cos(2 * x[0]), 0.3 * np.cos(2.1 * x[1] + 0.3 * np.sin(2 * x[0]))
        return np.array([[1 / 0.7 - 1 + turn * slope, 0.7 * turn], [slope, -0.3 + 0 * slope]])

    def stress(x):
        (a, b), (c, d) = F = gradient(x) + np.eye(2)[:, :, None]
        return F - np.array([[d, -c], [-b, a]])

    def error(mesh):
        conditions = [hho.Dirichlet(lambda x, t: path(x, t)), hho.Traction(lambda x: stress(x)[:, 0], "xmax")]
        solid = hho.Solid(hho.Space(mesh, degree), hho.NeoHookean(mu=1, lam=lam), body_force(stress), conditions)
        return solid.solve(4).gradient_error(gradient)

    def path(x, t):
        y = 0.7**t * x[1] + 0.1 * t * np.sin(2 * x[0])
        return exact(x) if t == 1 else np.array([x[0] / 0.7**t + 0.1 * t * np.sin(3 * y), y]) - x

    assert rates([mesh_of(shape, n), mesh_of(shape, 2 * n)], error) > degree + 0.7


@given(st.sampled_from(["polygon", "tetra", "hexahedron"]), st.integers(0, 100), st.floats(-6, 6))
def test_the_weights_know_neither_axes_nor_units(shape, seed, exponent):
    flat = transformed(mesh_of(shape), lambda points: points * [1, 0.1, 1][: points.shape[1]])
    d, scale = flat.dim, 10.0**exponent
    turn = (Rotation.random(random_state=seed) if d == 3 else Rotation.from_euler("z", seed)).as_matrix()[:d, :d]
    first, second = (
        hho.Solid(hho.Space(mesh, 1), hho.LinearElastic(mu=1, lam=1), force, [hho.Dirichlet(0, "xmin")]).solve().energy
        for mesh, force in ((flat, np.eye(d)[1]), (transformed(flat, lambda p: scale * p @ turn.T), turn[:, 1]))
    )
    assert second == pytest.approx(first * scale ** (d + 2), rel=1e-7)


@given(st.integers(2, 3), st.sampled_from([0.0, 3.0, 1e5]), st.integers(0, 1000))
def test_the_bounds_of_a_tangent_are_its_eigenvalues(d, lam, seed):
    law, H = hho.NeoHookean(mu=2, lam=lam), np.zeros((3, 3, 1, hho.kernels.jit.WIDTH))
    H[:d, :d, 0, 0] = 0.1 * np.random.default_rng(seed).normal(size=(d, d))
    softening, shear = np.full(2, 1e-6), np.zeros(2)
    tangent_bounds(law._evaluate(H, None), NO_LANES, d, softening, shear, scratch(256))
    lowest = np.linalg.eigvalsh(law.respond(H[:, :, 0, 0]).tangent[0, :d, :d, :d, :d].reshape(d * d, -1))[0]
    assert max(-lowest, 1e-6) <= softening[0] <= max(-1.2 * lowest, 1e-6)
    assert (softening[1], shear[1]) == pytest.approx((1e-6, 2))


def test_a_number_as_weight_is_the_books_scheme():
    """The forces are those of the first release."""
    solid = block(hho.Mesh.box((8, 8)), 1, 0.3, stabilization_weight=10)
    assert solid.solve(10).reaction("ymax")[1] == pytest.approx(-0.2775958328527728, rel=1e-10)
    assert (solid.space.stabilization_weight, hho.Space(solid.space.mesh, 1).stabilization_weight) == (10, 1)
