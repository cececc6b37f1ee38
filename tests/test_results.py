"""Fields by name: between cells, integrated, at their peak, along lines and in files."""

import meshio
import numpy as np
import pytest

import hho
from tests.curved import ring, sector
from tests.meshes import shuffled
from tests.solids import PolynomialField, body_force, hooke
from tests.solutions import mesh_of

SOFT, STIFF = hho.LinearElastic(young=1, poisson=0), hho.LinearElastic(young=5, poisson=0)


def polynomial_solid(shape):
    field = PolynomialField(mesh_of(shape).dim, 2)
    force = body_force(lambda x: hooke(field.gradient(x), 1, 2))
    return hho.Solid(
        hho.Space(mesh_of(shape), 1), hho.LinearElastic(mu=1, lam=2), force, [hho.Dirichlet(field)]
    ).solve(), field


def layers(mesh=None):
    """Two materials side by side, pulled along their interface."""
    mesh = (mesh or hho.Mesh.box((4, 4), "triangle")).with_region("soft", lambda x: x[1] < 0.5)
    mesh = mesh.with_region("stiff", lambda x: x[1] > 0.5).with_region("left", lambda x: x[0] < 0.5)
    mesh = mesh.with_interface("bond", "soft", "stiff").with_face_group("section", lambda x: x[0] == 0.5, interior=True)
    conditions = [hho.Roller(["xmin", "ymin"]), hho.Dirichlet(0.1, "xmax", component=0)]
    return hho.Solid(hho.Space(mesh, 1), {"soft": SOFT, "stiff": STIFF}, conditions=conditions).solve()


def test_components_and_principal_values():
    (u, field), points = polynomial_solid("tetra"), np.random.default_rng(0).uniform(size=(9, 3))
    stress = np.moveaxis(hooke(field.gradient(points.T), 1, 2), -1, 0)
    strain = np.moveaxis(hooke(field.gradient(points.T), 0.5, 0), -1, 0)
    for found, expected in (
        (u.field("stress_yz", points), stress[:, 1, 2]),
        (u.field("u_z", points), field(points.T)[2]),
        (u.field("gradient_xy", points), field.gradient(points.T)[0, 1]),
        (u.principal_stress(points), np.linalg.eigvalsh(stress)[:, ::-1]),
        (u.field("principal_strain_3", points), np.linalg.eigvalsh(strain)[:, 0]),
        (u.pressure(points), -np.einsum("nii->n", stress) / 3),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-10)
    with pytest.raises(hho.InputError, match=r"one of 'u', .*'stress_xx'.*, not 'sigma'"):
        u.field("sigma", points)


@pytest.mark.parametrize("shape", ["line", "triangle", "nonconvex", "hanging", "warped", "polyhedron", "mixed3d"])
def test_values_between_cells_do_not_depend_on_their_numbers(shape):
    mesh = mesh_of(shape)
    points = np.vstack([mesh.points, mesh.face_centres])
    u, v = (
        hho.Diffusion(hho.Space(own, 1), 1.0, conditions=[hho.Dirichlet(0)]).solve()
        for own in (mesh, shuffled(mesh, 3))
    )
    np.testing.assert_allclose(u(points), v(points), atol=1e-12)
    np.testing.assert_allclose(u.flux(points), v.flux(points), atol=1e-11)
    assert u.peak("flux").value == pytest.approx(v.peak("flux").value, rel=0.05)


@pytest.mark.parametrize("cell", ["triangle", "quad", "tetra", "pyramid"])
def test_at_a_vertex_of_curved_cells_it_is_their_mean(cell):
    mesh = sector(cell)
    u = hho.Diffusion(hho.Space(mesh, 1), 1.0, conditions=[hho.Dirichlet(0)]).solve()
    corners = mesh.core.topology.cell_vertices
    own = u.core.potential.in_cells(corners.row_of_values(), mesh.points[corners.values])
    used = np.unique(corners.values)
    means = np.bincount(corners.values, own)[used] / np.bincount(corners.values)[used]
    np.testing.assert_allclose(u(mesh.points[used]), means, atol=1e-12)


def test_on_an_interface_a_value_is_of_one_material():
    u, points = layers(), [[0.3, 0.5], [0.5, 0.5]]
    np.testing.assert_allclose(u.stress(points)[:, 0, 0], 0.5)
    np.testing.assert_allclose(layers(shuffled(hho.Mesh.box((4, 4)), 2)).von_mises(points), 0.5)
    np.testing.assert_allclose(u.von_mises(points, region="soft"), 0.1)
    with pytest.raises(hho.InputError, match=r"point 0 at \(0.2, 0.2\) is not in region 'stiff'"):
        u.stress([[0.2, 0.2]], region="stiff")


def test_integrals_means_and_sections():
    u = layers()
    assert (u.integral("stress_xx"), u.mean("stress_xx", region="soft")) == pytest.approx((0.3, 0.1))
    assert (u.mean("stress_xx", on="bond"), u.mean("stress_xx", on="bond", region="stiff")) == pytest.approx((0.3, 0.5))
    np.testing.assert_allclose(u.mean(on="xmax"), [0.1, 0], atol=1e-12)
    assert len(u.space.mesh.face_groups["bond"]) == 4
    np.testing.assert_allclose(u.reaction("section", region="left"), [0.3, 0], atol=1e-12)
    assert u.reaction_moment("section", (0, 0.5), region="left") == pytest.approx(-0.05)
    with pytest.raises(hho.InputError, match="choose one with region="):
        u.reaction("section")
    with pytest.raises(hho.InputError, match="share no face"):
        u.space.mesh.with_interface("none", "soft", "soft")


def test_heat_flux_and_the_full_turn():
    sides = [hho.Dirichlet(0, "ymin"), hho.Dirichlet(1, "ymax")]
    u = hho.Diffusion(hho.Space(mesh_of("polygon"), 2), 0.0, lambda x: 1 + x[0], sides, model="axisymmetric").solve()
    np.testing.assert_allclose(u.flux([[0.3, 0.4], [1, 1]]), [[0, -1.3], [0, -2]], atol=1e-10)
    assert (u.integral(), u.mean()) == pytest.approx((np.pi / 2, 0.5))
    assert u.integral("flux_z", on="ymax") == pytest.approx(-u.reaction("ymax")) == pytest.approx(-5 * np.pi / 3)


def test_peaks_and_their_places():
    def bump(x):
        return 1 - (x[0] - 0.37) ** 2 - (x[1] - 0.61) ** 2

    u = hho.Diffusion(hho.Space(mesh_of("polygon", 4), 1), 4.0, conditions=[hho.Dirichlet(bump)]).solve()
    value, point = u.peak()
    assert (value, *point) == pytest.approx((1, 0.37, 0.61), abs=0.02)
    assert value == pytest.approx(u([point])[0])
    assert (*u.peak(lowest=True).point, *u.peak(on="xmax").point) == pytest.approx((1, 0, 1, 0.61), abs=0.02)
    assert (layers().peak("von_mises").value, layers().peak("von_mises", region="soft").value) == pytest.approx(
        (0.5, 0.1)
    )
    disc = hho.Space(hho.Mesh.box((6, 6)).cut(lambda x: np.hypot(*(x - 0.5)) - 0.45), 1, 2)
    assert hho.Diffusion(disc, 4.0, conditions=[hho.Dirichlet(0)]).solve().peak().value == pytest.approx(
        0.45**2, rel=1e-6
    )


def test_a_line_has_gaps_where_the_body_has():
    conditions = [hho.Dirichlet(0, "xmin"), hho.Dirichlet(1, "xmax")]
    distance, points, values = (
        hho.Diffusion(hho.Space(ring(), 2), conditions=conditions).solve().along((-2, 0), (2, 0), count=9)
    )
    np.testing.assert_allclose(distance, points[:, 0] + 2)
    np.testing.assert_allclose(values, [1, np.log2(1.5), 0, *[np.nan] * 3, 0, np.log2(1.5), 1], atol=3e-3)
    assert np.isnan(layers().along((0, 0), (0, 1), "stress", 5, region="soft").values[:, 0, 0]).tolist() == [
        0,
        0,
        0,
        1,
        1,
    ]
    with pytest.raises(hho.InputError, match="misses the mesh"):
        layers().along((2, 0), (3, 0))


@pytest.mark.parametrize("subdivisions", [0, 1])
def test_an_averaged_file_is_continuous_within_each_material(subdivisions, tmp_path):
    mesh = hho.Mesh.box((4, 4), "triangle").with_region("stiff", lambda x: x[1] > 0.5)
    u = hho.Solid(hho.Space(mesh, 1), {"stiff": STIFF, "default": SOFT}, (0, 1), [hho.Dirichlet(0, "xmin")]).solve()
    for averaged in (False, True):
        file = meshio.read(u.write(tmp_path / "u.vtu", subdivisions, averaged=averaged))
        places = file.points.round(9)
        distinct = [
            len(np.unique(np.column_stack([places, *values]), axis=0))
            for values in ([], [file.point_data["u"].round(11)], [file.point_data["von_mises"].round(11)])
        ]
        assert (distinct[1:] == [distinct[0], distinct[0] + 5 + 4 * subdivisions]) == averaged
    inside = file.points[:, 1] != 0.5
    np.testing.assert_allclose(file.point_data["von_mises"][inside], u.von_mises(file.points[inside, :2]), atol=1e-12)
