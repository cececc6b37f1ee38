"""Curved domains on meshes that do not fit them."""

import matplotlib
import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hho

from .solutions import Polynomial

pytestmark = pytest.mark.filterwarnings("error::hho.MeshWarning")
CENTRE = np.array([0.013, -0.021, 0.007])


def radius(x):
    return np.linalg.norm(x - CENTRE[: len(x), None], axis=0)


def disc(x):
    return radius(x) ** 2 - 0.71**2


def annulus(x):
    return (radius(x) ** 2 - 0.83**2) * (radius(x) ** 2 - 0.41**2)


def flower(x):
    return radius(x) - 0.7 - 0.1 * np.cos(5 * np.arctan2(x[1], x[0]))


def grid(n, cell="quad"):
    return hho.Mesh.box(n, cell, lower=-1, upper=1)


def exact(x):
    return np.sin(2 * x + 0.5).prod(axis=0)


def exact_gradient(x):
    return 2 * np.array([np.cos(2 * x[a] + 0.5) * exact(np.delete(x, a, axis=0)) for a in range(len(x))])


def poisson(mesh, degree, conditions=None):
    conditions = conditions or [hho.Dirichlet(exact)]
    return hho.Diffusion(hho.Space(mesh, degree, degree + 1), lambda x: 4 * len(x) * exact(x), conditions=conditions)


def rates(meshes, degree, conditions=None):
    """In L2 and in energy, from meshes whose sizes halve."""
    errors = [
        (u.error(exact), u.gradient_error(exact_gradient))
        for u in (poisson(m, degree, conditions).solve() for m in meshes)
    ]
    return np.log2(np.divide(errors[0], errors[-1])) / (len(meshes) - 1)


def outward(x):
    return (x - CENTRE[: len(x), None]) / radius(x)


@pytest.mark.parametrize("cell", ["quad", "triangle"])
def test_the_area_of_an_ellipse(cell):
    mesh = grid(48, cell).cut(lambda x: (x[0] / 0.9) ** 2 + (x[1] / 0.55) ** 2 - 1)
    assert mesh.cell_measures.sum() == pytest.approx(np.pi * 0.9 * 0.55, abs=1e-9)


@pytest.mark.parametrize(("cell", "n"), [("hexahedron", 10), pytest.param("tetra", 6, marks=pytest.mark.slow)])
def test_the_volume_and_area_of_a_ball(cell, n):
    mesh = grid(n, cell).cut(disc)
    assert mesh.cell_measures.sum() == pytest.approx(4 / 3 * np.pi * 0.71**3, rel=1e-7)
    assert mesh.face_measures[mesh.face_groups["cut"]].sum() == pytest.approx(4 * np.pi * 0.71**2, rel=1e-7)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(0.3, 0.7), st.floats(-0.25, 0.25), st.floats(-0.25, 0.25), st.sampled_from(["quad", "triangle"]))
def test_any_disc_has_its_area_and_length(r, a, b, cell):
    mesh = grid(16, cell).cut(lambda x: np.hypot(x[0] - a, x[1] - b) - r)
    assert mesh.cell_measures.sum() == pytest.approx(np.pi * r**2, rel=1e-8)
    assert mesh.face_measures[mesh.boundary_faces].sum() == pytest.approx(2 * np.pi * r, rel=1e-7)


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("cell", ["quad", "triangle"])
@pytest.mark.parametrize("level_set", [disc, annulus, flower])
def test_rates(level_set, cell, degree):
    assert (
        rates([grid(n, cell).cut(level_set) for n in (24, 48)], degree) > np.array([degree + 1.7, degree + 0.7])
    ).all()


@pytest.mark.parametrize("degree", range(3))
def test_rates_on_a_ball(degree):
    assert (
        rates([grid(n, "hexahedron").cut(disc) for n in (7, 14)], degree) > np.array([degree + 1.7, degree + 0.7])
    ).all()


@pytest.mark.parametrize(("cell", "n"), [("quad", 11), ("triangle", 11), ("hexahedron", 6)])
@pytest.mark.parametrize("kind", ["Dirichlet", "Neumann", "Robin"])
@pytest.mark.parametrize(("degree", "gradient"), [(0, None), (2, None), (1, "full")])
def test_polynomials_are_reproduced_around_a_hole(cell, n, kind, degree, gradient):
    mesh = grid(n, cell).cut(lambda x: -disc(x))
    p = Polynomial(mesh.dim, degree + 1)

    def inflow(x):
        return -3 * (p.gradient(x) * outward(x)).sum(axis=0)

    arguments = {"Dirichlet": [p], "Neumann": [inflow], "Robin": [2.0, lambda x: inflow(x) + 2 * p(x)]}[kind]
    conditions = [hho.Dirichlet(p), getattr(hho, kind)(*arguments, on="cut")]
    space = hho.Space(mesh, degree, degree + 1, gradient)
    u = hho.Diffusion(space, lambda x: 3 * p.source()(x) + 5 * p(x), 3.0, conditions, reaction=5.0).solve()
    assert u.error(p) < 1e-7
    points = CENTRE[: mesh.dim] + 0.71 * np.vstack([np.eye(mesh.dim), np.full(mesh.dim, mesh.dim**-0.5)])
    np.testing.assert_allclose(u(points), p(points.T), atol=1e-6)


def test_curved_data_are_read_at_each_solve_as_plane_ones_are():
    inflow = [1.0]
    conditions = [hho.Dirichlet(0), hho.Neumann(lambda x: inflow[0] + 0 * x[0], on="cut")]
    problem = hho.Diffusion(hho.Space(grid(12).cut(lambda x: -disc(x)), 1, 2), conditions=conditions)
    for inflow[0] in (1.0, 3.0):
        assert problem.solve().reaction("cut") == pytest.approx(inflow[0] * 2 * np.pi * 0.71)


def test_pure_neumann_data():
    conditions = [hho.Neumann(lambda x: (exact_gradient(x) * outward(x)).sum(axis=0))]
    assert rates([grid(n).cut(disc) for n in (16, 32)], 2, conditions)[1] > 2.7


@pytest.mark.parametrize("solver", ["pardiso", "cg", "scipy"])
def test_fluxes_and_reactions_of_a_ring(solver):
    mesh = grid(32).cut(annulus).with_face_group("bore", lambda x: radius(x) < 0.6)
    conditions = [hho.Dirichlet(0), hho.Dirichlet(1, on="bore")]
    problem = hho.Diffusion(hho.Space(mesh, 3, 4), conditions=conditions)
    u, heated = problem.solve_many([0.0, 1.0], solver=solver)
    assert u.reaction("bore") == pytest.approx(2 * np.pi / np.log(0.83 / 0.41), rel=1e-6)
    assert heated.reaction("cut") == pytest.approx(-np.pi * (0.83**2 - 0.41**2), rel=1e-9)
    fluxes = heated.fluxes()
    np.testing.assert_allclose(fluxes[mesh.face_cells[:, 1] >= 0].sum(axis=1), 0, atol=1e-9)
    np.testing.assert_allclose(
        np.bincount(mesh.face_cells.ravel() + 1, fluxes.ravel())[1:], mesh.cell_measures, atol=1e-10
    )


def test_the_sides_of_the_box_keep_their_names():
    mesh = hho.Mesh.box((9, 9)).cut(lambda x: np.hypot(*x) - 0.8)
    assert mesh.face_measures[mesh.face_groups["xmin"]].sum() == pytest.approx(0.8)
    u = hho.Diffusion(hho.Space(mesh, 1, 2), 4.0, conditions=[hho.Dirichlet(0, on="cut")]).solve()
    assert u.error(lambda x: 0.64 - x[0] ** 2 - x[1] ** 2) < 1e-9


@pytest.mark.long
@pytest.mark.parametrize("cell", ["quad", "triangle"])
@pytest.mark.parametrize("shape", [lambda x: np.hypot(*x), lambda x: x[0], lambda x: (x[0] + x[1]) * 1.25])
def test_the_boundary_slides_across_the_grid(cell, shape):
    """At 0.625 the circle passes through vertices and touches edges, and the lines run along faces or diagonals."""
    errors, conditions = [], []
    for shift in (0, 1e-15, 1e-12, -1e-12, 1e-8, -1e-8, 1e-4, -1e-4, 0.01, 0.03, 0.06, -0.04):
        problem = poisson(grid(16, cell).cut(lambda x, shift=shift: shape(x) - 0.625 - shift), 1)
        errors.append(problem.solve().gradient_error(exact_gradient))
        eigenvalues = np.linalg.eigvalsh(problem.assemble().matrix.toarray())
        conditions.append(eigenvalues[-1] / eigenvalues[0])
    assert max(errors) < 2 * min(errors)
    assert 0 < max(conditions) < 5 * min(conditions)


@pytest.mark.parametrize("shift", [0, 1e-12, -1e-12, 1e-6, 1e-3])
def test_slivers_in_3d(shift):
    mesh = grid(8, "hexahedron").cut(lambda x: np.linalg.norm(x, axis=0) - 0.75 - shift)
    p = Polynomial(3, 2)
    assert hho.Diffusion(hho.Space(mesh, 1, 2), p.source(), conditions=[hho.Dirichlet(p)]).solve().error(p) < 1e-6


def test_a_cylinder_that_touches_faces_along_lines():
    mesh = grid(8, "hexahedron").cut(lambda x: np.hypot(x[0], x[1]) - 0.75)
    assert mesh.cell_measures.sum() == pytest.approx(2 * np.pi * 0.75**2, rel=1e-9)


def test_a_corner_gives_a_warning():
    with pytest.warns(hho.MeshWarning, match="corner"):
        grid(24).cut(lambda x: np.abs(x).max(axis=0) - 0.53)


def test_conductivities_that_vary():
    def error(n):
        problem = poisson(grid(n).cut(disc), 2).replace(
            conductivity=lambda x: 2 + x[0], source=lambda x: 8 * (2 + x[0]) * exact(x) - exact_gradient(x)[0]
        )
        return problem.solve().error(exact)

    def kinked(x):
        return np.where(x[0] < 0, x[0], x[0] / 100) + x[1]

    assert np.log2(error(12) / error(24)) > 3.7
    mesh = grid(16).with_region("a", lambda x: x[0] < 0).with_region("b", lambda x: x[0] > 0).cut(disc)
    assert (
        hho.Diffusion(hho.Space(mesh, 1, 2), 0, {"a": 1, "b": 100}, [hho.Dirichlet(kinked)]).solve().error(kinked)
        < 1e-10
    )


def test_a_fitted_polygon_stops_at_rate_two():
    def error(mesh):
        u = hho.Diffusion(hho.Space(mesh, 2, 3), lambda x: 16 * radius(x) ** 2, conditions=[hho.Dirichlet(0)]).solve()
        return u.error(lambda x: 0.71**4 - radius(x) ** 4)

    def fitted(n):
        square = grid(n)
        s, t = square.points.T
        corners = square.core.topology.cell_vertices.values.reshape(-1, 4)
        return hho.Mesh(
            CENTRE[:2] + 0.71 * np.column_stack([s * np.sqrt(1 - t**2 / 2), t * np.sqrt(1 - s**2 / 2)]),
            [("quad", corners)],
        )

    assert np.log2(error(fitted(16)) / error(fitted(32))) == pytest.approx(2, abs=0.1)
    assert error(grid(32).cut(disc)) < error(fitted(32)) / 100


@pytest.mark.parametrize(("cell", "n"), [("quad", 12), ("triangle", 12), ("hexahedron", 6)])
def test_files_and_plots_end_at_the_boundary(cell, n, tmp_path):
    matplotlib.use("Agg")
    mesh = grid(n, cell).cut(disc)
    u = poisson(mesh, 2).solve()
    u.write(tmp_path / "u.vtu")
    written = meshio.read(tmp_path / "u.vtu")
    x = written.points[:, : mesh.dim].T
    assert radius(x).max() == pytest.approx(0.71, abs=1e-9)
    np.testing.assert_allclose(written.point_data["u"].ravel(), exact(x), atol=0.02)
    mesh.write(tmp_path / "mesh.vtu")
    assert u.plot().collections
    assert mesh.plot().collections


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: grid(8).cut(lambda x: 1 + x[0] ** 2), "empty"),
        (lambda: grid(8).cut(lambda x: np.hypot(x[0] - 0.1, x[1] - 0.1) - 0.05), "too fine"),
        (lambda: grid(8).cut(lambda x: 0.05 - np.hypot(x[0] - 0.1, x[1] - 0.1)), "too fine"),
        (lambda: grid(8).cut(lambda x: x[0] < 0), "must return"),
        (lambda: grid(8).cut(lambda x: np.where(x[0] > 0.5, np.nan, x[1])), "not finite"),
        (lambda: grid(8).cut(disc).refined(), "cannot be refined"),
        (lambda: grid(8).cut(disc).cut(disc), "cannot be cut again"),
        (lambda: hho.Space(grid(8).cut(disc), 1), "cell_degree = degree"),
        (lambda: hho.Space(grid(8).cut(disc), 1, 2).local_operators(), "cut mesh"),
        (lambda: hho.Solid(hho.Space(grid(8).cut(disc), 1, 2), hho.LinearElastic(mu=1, lam=1)), "cut mesh"),
        (lambda: hho.Acoustics(hho.Space(grid(8).cut(disc), 1, 2)), "cut mesh"),
        (lambda: poisson(grid(8).cut(disc), 1).solve()([[0.55, 0.55]]), "outside"),
    ],
)
def test_bad_input(use, message):
    with pytest.raises((hho.InputError, hho.MeshError), match=message):
        use()
