"""Peaks, means, profiles and files use points of the true body, and none of the facets that stand for it."""

from functools import cache

import numpy as np
import pytest

import hho
from tests.curved import CELLS, MESHES, ring

RADIUS = 0.4


def kirsch(x):
    """The displacement around a hole of radius 1 in a sheet under a unit of stress, for E = 1 and nu = 0.3."""
    r, a, kappa = np.hypot(*x), np.arctan2(x[1], x[0]), 2.7 / 1.3
    ux = r * (kappa + 1) * np.cos(a) + 2 / r * ((1 + kappa) * np.cos(a) + np.cos(3 * a)) - 2 / r**3 * np.cos(3 * a)
    uy = r * (kappa - 3) * np.sin(a) + 2 / r * ((1 - kappa) * np.sin(a) + np.sin(3 * a)) - 2 / r**3 * np.sin(3 * a)
    return np.array([ux, uy]) * 2.6 / 8


@cache
def beside_a_hole():
    sector = hho.Mesh.box((3, 3), lower=(1, 0.3 * np.pi), upper=(2.5, 0.7 * np.pi))
    mesh = sector.mapped(lambda x: (x[0] * np.cos(x[1]), x[0] * np.sin(x[1])), order=4)
    law, held = hho.LinearElastic(young=1, poisson=0.3), [hho.Dirichlet(kirsch, ["xmax", "ymin", "ymax"])]
    return hho.Solid(hho.Space(mesh, 5), law, conditions=held, model="plane-stress").solve()


@pytest.mark.parametrize("on", ["xmin", None])
def test_the_peak_at_a_hole_is_that_of_kirsch(on):
    value, point = beside_a_hole().peak("stress_xx", on=on)
    assert value == pytest.approx(3, rel=0.005)
    assert point == pytest.approx((0, 1), abs=1e-5)


@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_a_higher_degree_and_a_finer_mesh_move_a_peak_towards_that_of_lame(cell):
    def error(count, degree):
        space = hho.Space(ring(cell, count, count, order=4, turn=0.25), degree)
        conditions = [hho.Roller(["ymin", "ymax"]), hho.Pressure(1.0, "xmin")]
        u = hho.Solid(space, hho.LinearElastic(young=1, poisson=0.3), conditions=conditions).solve()
        return abs(u.peak("principal_stress_1").value / (5 / 3) - 1)

    assert error(4, 2) > error(4, 3) > error(4, 5) < 1e-3 and error(4, 2) > 4 * error(8, 2)


def test_a_profile_ends_at_the_surface():
    _, points, values = beside_a_hole().along((0, 0.9), (0, 1.1), "stress_xx", 21)
    np.testing.assert_array_equal(np.isnan(values), points[:, 1] < 0.999)
    assert np.nanmax(values) == pytest.approx(3, rel=0.005)
    with pytest.raises(hho.InputError, match="count must be at most"):
        beside_a_hole().along((0, 0.9), (0, 1.1), count=10**10)


@pytest.mark.filterwarnings("error::hho.MeshWarning")
def test_a_stress_in_the_air_is_warned_of_and_one_on_the_true_surface_is_not():
    u = beside_a_hole()
    with pytest.warns(hho.MeshWarning, match="lies in the air"):
        u.stress(u.space.mesh.face_centres[u.space.mesh.face_groups["xmin"]])
    coarse, angles = ring("quad", 1, 1, turn=0.25), np.linspace(0, np.pi / 2, 40)
    u = hho.Diffusion(hho.Space(coarse, 1), conditions=[hho.Dirichlet(lambda x: x[0])]).solve()
    surface = np.column_stack([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(u.gradient(np.vstack([surface, 2 * surface]))[:, 0], 1, atol=0.05)


@pytest.mark.parametrize("cell", CELLS)
def test_peaks_lie_on_the_faces_that_are_searched(cell):
    """The field falls with the radius, so that any point in the bore would win, and any under the skin would lose."""
    mesh = ring(cell, 1, 2, order=4, turn=0.25)
    u = hho.Diffusion(hho.Space(mesh, 2), conditions=[hho.Dirichlet(1, "xmin"), hho.Dirichlet(0, "xmax")]).solve()
    for options, radius in (({}, 1), ({"on": "xmin"}, 1), ({"on": "xmax"}, 2), ({"lowest": True}, 2)):
        assert np.hypot(*u.peak(**options).point[:2]) == pytest.approx(radius, abs=1e-4)
    np.testing.assert_allclose(np.hypot(*mesh.core.face_points[mesh.face_groups["xmin"], :2].T), 1, atol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("degree", [2, 3])
def test_the_peak_in_the_fillet_of_the_bracket_is_that_of_conforming_elements(degree):
    space = hho.Space(hho.Mesh.read(MESHES.parent / "bracket.msh"), degree)
    conditions = [hho.Dirichlet(0, on="bolts"), hho.Force((-1000, 0, 0), on="bore")]
    u = hho.Solid(space, hho.LinearElastic(young=210e3, poisson=0.3), conditions=conditions).solve()
    value, (x, _, z) = u.peak("principal_stress_1", on="fillet")
    assert value == pytest.approx(128.8, rel=0.025)
    assert np.hypot(x - 16, z - 16) == pytest.approx(8, abs=2e-3)


@pytest.mark.parametrize("cell", ["tetra", "hexahedron"])
def test_a_peak_between_the_nodes_of_a_coarse_lattice_is_found(cell):
    def bump(x):
        return 1 - np.square(x.T - (0.4, 0.6, 0.35)).sum(axis=1)

    u = hho.Diffusion(hho.Space(hho.Mesh.box((1, 1, 1), cell), 1), 6.0, conditions=[hho.Dirichlet(bump)]).solve()
    assert (u.peak().value, u.peak(on="zmin").value) == pytest.approx((1, 1 - 0.35**2), abs=1e-3)


@cache
def around_a_cut_hole(dim, cell=None):
    """u = |x|^2, which the space holds, outside a ball about a corner of the box."""
    mesh = hho.Mesh.box((4,) * dim, cell).cut(lambda x: RADIUS - np.linalg.norm(x, axis=0))
    held = [hho.Dirichlet(lambda x: np.square(x).sum(axis=0))]
    return hho.Diffusion(hho.Space(mesh, 1, 2), -2.0 * dim, conditions=held).solve()


@pytest.mark.parametrize(("dim", "cell"), [(2, "quad"), (2, "triangle"), (3, "hexahedron")])
def test_the_curved_side_of_a_cut_mesh_is_searched_and_integrated(dim, cell):
    u = around_a_cut_hole(dim, cell)
    for on in (None, "cut", "xmin", ["xmax", "cut"]):
        assert u.peak("flux", on=on, lowest=True).value == pytest.approx(2 * RADIUS, rel=1e-5)
    assert (u.peak(on="cut").value, u.mean(on="cut")) == pytest.approx((RADIUS**2, RADIUS**2), rel=1e-5)
    assert u.integral(on="cut") == pytest.approx(np.pi / 2 * RADIUS ** (dim + 1), rel=1e-5)
    assert u.peak("gradient_x", on="cut").value == pytest.approx(2 * RADIUS, rel=1e-5)
    mesh = u.space.mesh
    np.testing.assert_allclose(np.linalg.norm(mesh.core.face_points[mesh.face_groups["cut"]], axis=1), RADIUS)


def test_a_file_of_a_cut_mesh_has_no_point_in_the_hole(tmp_path):
    meshio = pytest.importorskip("meshio")
    grid = meshio.read(around_a_cut_hole(2, "quad").write(tmp_path / "u.vtu", subdivisions=3))
    assert np.linalg.norm(grid.points, axis=1).min() == pytest.approx(RADIUS, rel=1e-9)
    assert grid.point_data["u"].min() == pytest.approx(RADIUS**2, rel=1e-5)
