"""Periodic conditions, and the effective properties of cells."""

import numpy as np
import pytest

import hho
from tests.meshes import shuffled
from tests.solids import body_force, hooke
from tests.solutions import rates

CELLS = {"line": 1, "triangle": 2, "quad": 2, "tetra": 3, "wedge": 3, "hexahedron": 3}
SOFT, STIFF = hho.LinearElastic(mu=1, lam=2), hho.LinearElastic(mu=7, lam=3000)


def cell(kind, n):
    """Its vertices and cells are in a random order, so that opposite faces have other bases."""
    return shuffled(hho.Mesh.box((n,) * CELLS[kind], kind), 1)


def sides(dim, jumps=(0, 0, 0)):
    return [hho.Periodic(axis + "min", axis + "max", jump) for axis, jump in zip("xyz"[:dim], jumps, strict=False)]


def wavy(x):
    return np.sin(2 * np.pi * x.sum(axis=0) + 0.4)


@pytest.mark.parametrize("solver", ["pardiso", "cg", "scipy"])
@pytest.mark.parametrize("n", [1, 3])
@pytest.mark.parametrize("kind", CELLS)
def test_jumps_give_a_uniform_gradient_and_no_mean(kind, n, solver):
    mesh = cell(kind, n)
    d, H = mesh.dim, np.random.default_rng(0).normal(size=(mesh.dim, mesh.dim))
    for degree in (0, 2):
        u = hho.Diffusion(hho.Space(mesh, degree), conditions=sides(d, H[0])).solve(solver)
        assert u.error(lambda x: H[0] @ (x - 0.5)) < 1e-10
    if d > 1:
        u = hho.Solid(hho.Space(mesh, 1), STIFF, conditions=sides(d, H.T)).solve(2, solver)
        assert u.error(lambda x: H @ (x - 0.5)) < 1e-9
        np.testing.assert_allclose(u.reaction("xmax"), hooke(H[:, :, None], 7, 3000)[:, 0, 0], atol=1e-5)


@pytest.mark.parametrize("degree", [1, 2])
def test_periodic_solutions_keep_their_rates(degree):
    def gradient(x):
        return np.ones((2, 2, 1)) * 2 * np.pi * np.cos(2 * np.pi * x.sum(axis=0) + 0.4)

    def errors(mesh):
        space = hho.Space(mesh, degree)
        u = hho.Diffusion(space, lambda x: 8 * np.pi**2 * wavy(x), conditions=sides(2)).solve()
        v = hho.Solid(space, SOFT, body_force(lambda x: hooke(gradient(x), 1, 2)), sides(2)).solve()
        np.testing.assert_allclose(u.reaction("xmin"), -u.reaction("xmax"), atol=1e-10)
        return u.error(wavy), v.error(lambda x: [wavy(x)] * 2)

    assert (rates([cell("triangle", n) for n in (24, 48)], errors) > degree + 1.8).all()


def test_a_cell_is_a_period_of_a_longer_strip_also_in_plastic_flow():
    steel = {"default": hho.VonMises(young=200, poisson=0.3, yield_stress=1, hardening=5), "hard": STIFF}

    def solved(count):
        mesh = hho.Mesh.box((4 * count, 4), "triangle", upper=(count, 1)).with_region(
            "hard", lambda x: x[0] % 1 + x[1] < 0.7
        )
        conditions = [
            hho.Periodic("xmin", "xmax", (0.02 * count, 0)),
            hho.Dirichlet(0, "ymin", component=1),
            hho.Traction((0, 0.1), "ymax"),
        ]
        return list(hho.Solid(hho.Space(mesh, 2), steel, conditions=conditions).steps([0.5, 1, 0.3]))[-1]

    one, two, points = solved(1), solved(2), np.random.default_rng(0).uniform(size=(20, 2))
    assert one.plastic_strain(points).max() > 0.01
    np.testing.assert_allclose(one.stress(points), two.stress(points + np.array([1, 0])), atol=1e-7)


@pytest.mark.parametrize(("scheme", "dt"), [("newmark", 1e-3), ("sdirk34", 1e-2), ("erk4", None)])
def test_a_wave_goes_round_on_top_of_a_growing_jump(scheme, dt):
    def exact(x, t):
        return wavy(x - t / 2**0.5) + t * x[0]

    conditions = sides(2, (lambda x, t: t, 0))
    waves = hho.Acoustics(
        hho.Space(cell("triangle", 6), 3, 4), 1, 1, conditions, exact, lambda x: exact(x, 1e-30j).imag / 1e-30
    )
    *_, u = waves.steps(scheme, dt, 0.25, every=10**6)
    assert u.error(exact) < 5e-4


@pytest.mark.parametrize("solver", ["pardiso", "cg"])
def test_a_laminate_has_its_means_from_one_factorization(solver):
    mesh = cell("tetra", 2).with_region("stiff", lambda x: x[0] < 0.5)
    space = hho.Space(mesh, 1)
    conductivity = hho.Diffusion(space, 5.0, {"stiff": 9.0, "default": 1.0}, sides(3)).effective_conductivity(solver)
    np.testing.assert_allclose(conductivity, np.diag([1.8, 5, 5]), atol=1e-9)
    C = hho.Solid(space, {"stiff": STIFF, "default": SOFT}, conditions=sides(3)).effective_stiffness(solver)
    mu, lam = np.array([[1, 7], [2, 3000]])
    M = lam + 2 * mu
    across = 1 / np.mean(1 / M)
    expected = across, across * np.mean(lam / M), np.mean(M - lam**2 / M) + across * np.mean(lam / M) ** 2, 1.75, 4
    assert (C[0, 0, 0, 0], C[0, 0, 2, 2], C[1, 1, 1, 1], C[0, 1, 1, 0], C[1, 2, 1, 2]) == pytest.approx(
        expected, rel=1e-8
    )


def test_all_cases_share_one_factorization(monkeypatch):
    calls, factor = [], hho.solvers.superlu.SuperLU.factor
    monkeypatch.setattr(hho.solvers.superlu.SuperLU, "factor", lambda *given: calls.append(factor(*given)))
    space = hho.Space(cell("quad", 3), 1)
    hho.Diffusion(space, conditions=sides(2)).effective_conductivity("scipy")
    hho.Solid(space, SOFT, conditions=sides(2)).effective_stiffness("scipy")
    assert len(calls) == 2


@pytest.mark.parametrize("centre", [0.5, 0.03])
def test_pores_count_as_volume_and_may_cross_the_sides(centre):
    """Rayleigh's formula for a square array of holes."""
    mesh = hho.Mesh.box((10, 10)).cut(lambda x: 0.23**2 - (((x - centre + 0.5) % 1 - 0.5) ** 2).sum(axis=0))
    share = np.pi * 0.23**2
    expected = 1 - 2 * share / (1 + share - 0.305827 * share**4)
    found = hho.Diffusion(hho.Space(mesh, 2, 3), conditions=sides(2)).effective_conductivity()
    np.testing.assert_allclose(found, expected * np.eye(2), atol=2e-4)


def test_pieces_that_only_the_sides_join_are_one_body():
    grid = hho.Mesh.box((4, 2))
    cells = grid.core.topology.cell_vertices.values.reshape(-1, 4)[np.abs(grid.cell_centres[:, 0] - 0.375) > 0.1]
    mesh = hho.Mesh(grid.points, [("quad", cells)])
    conditions = [hho.Periodic(lambda x: x[0] == 0, lambda x: x[0] == 1), hho.Dirichlet(3, lambda x: x[0] == 0.25)]
    assert hho.Diffusion(hho.Space(mesh, 1), conditions=conditions).solve().error(3) < 1e-12


def test_conjugate_gradients_take_no_longer_for_periodic_sides():
    space = hho.Space(cell("tetra", 6), 1)
    for make in (
        lambda c: hho.Diffusion(space, wavy, 1.0, c),
        lambda c: hho.Solid(space, SOFT, lambda x: [wavy(x)] * 3, c),
    ):
        periodic, held = (make(own).solve(solver="cg").statistics.iterations for own in (sides(3), [hho.Dirichlet(0)]))
        assert periodic <= 1.5 * held


@pytest.mark.parametrize(
    ("mesh", "conditions", "message"),
    [
        (hho.Mesh.box((2, 2)).refined([0]), sides(2), r"face \d+ at \(.*\) has no partner at \(.*\); 3 of 5"),
        (hho.Mesh.voronoi(9), sides(1), "has no partner"),
        (hho.Mesh.box((2, 2)), [hho.Periodic("xmin", "ymax")], "has no partner"),
        (hho.Mesh.box((2, 2)), [hho.Periodic("xmin", "xmin")], "share face"),
        (hho.Mesh.box((2, 2)), [*sides(1), hho.Dirichlet(0, "xmax")], "conflict"),
        (hho.Mesh.box((2, 2)), sides(1), "2 independent directions"),
        (hho.Mesh.box((2, 2)), [*sides(1), hho.Dirichlet(0, "ymax")], "Periodic conditions alone"),
    ],
)
def test_sides_that_do_not_match_are_refused(mesh, conditions, message):
    with pytest.raises(hho.InputError, match=message):
        hho.Diffusion(hho.Space(mesh, 1), conditions=conditions).effective_conductivity()
