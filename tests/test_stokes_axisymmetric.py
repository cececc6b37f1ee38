"""Stokes flow in a body of revolution."""

import meshio
import numpy as np
import pytest

import hho
from tests.meshes import SHAPES, shuffled, transformed
from tests.solutions import mesh_of, rates

long = pytest.mark.long
pytestmark = pytest.mark.filterwarnings("error")
PLANE_SHAPES = [shape for shape in SHAPES if mesh_of(shape).dim == 2]


def revolved(mesh, degree, *data, **options):
    return hho.Stokes(hho.Space(mesh, degree, **options), *data, model="axisymmetric")


def annulus(shape, n):
    return transformed(mesh_of(shape, n), lambda points: points + np.array([1, 0]))


def shell(cell, order, counts=(4, 8)):
    """Between spheres of the radii 1 and 2, which are "xmin" and "xmax"."""
    return hho.Mesh.box(counts, cell).mapped(
        lambda x: 2 ** x[0] * np.array([np.sin(np.pi * x[1]), -np.cos(np.pi * x[1])]), order
    )


def happel(a):
    """The drag on a unit sphere in one of radius 1 / a on which the fluid slips."""
    return 4 * np.pi * (3 + 2 * a**5) / (2 - 3 * a + 3 * a**5 - 2 * a**6)


@pytest.mark.parametrize("solver", ["pardiso", "scipy", "cg"])
@pytest.mark.parametrize("drive", ["force", "drop", "ends"])
def test_poiseuille_flow_in_a_pipe_is_exact(drive, solver):
    ends = hho.Dirichlet(0, ["ymin", "ymax"], component=0) if drive == "ends" else hho.Periodic("ymin", "ymax")
    conditions = [ends, hho.Dirichlet(0, "xmax"), *[hho.Pressure(8, "ymin")] * (drive != "force")]
    flow = revolved(hho.Mesh.box((3, 2), "triangle"), 1, 2.0, (0, 8 * (drive == "force")), conditions).solve(solver)
    assert flow.error(lambda x: [0, 1 - x[0] ** 2]) < 1e-9
    assert flow([(0, 0.3)])[0] == pytest.approx([0, 1], abs=1e-9)
    assert flow.pressure_error(lambda x: {"force": 0, "drop": 4 - 8 * x[1], "ends": 8 - 8 * x[1]}[drive]) < 1e-8
    assert flow.flow_rate("ymax") == pytest.approx(np.pi / 2)
    assert flow.reaction("xmax")[1] == pytest.approx(-8 * np.pi)


@pytest.mark.parametrize("options", [{}, {"cell_degree": 3}, {"stabilization_weight": 2.0}])
@pytest.mark.parametrize("shape", PLANE_SHAPES)
def test_polynomials_are_exact_up_to_the_axis(shape, options):
    def exact(x):
        r, z = x
        return np.array([r * z**2 + r**3 + r, -2 / 3 * z**3 - 4 * r**2 * z - 2 * z])

    def force(x):
        r, z = x
        return np.array([2 * r - 3 * 10 * r, 1 + 3 * 20 * z])

    flow = revolved(shuffled(mesh_of(shape), 1), 2, 3.0, force, [hho.Dirichlet(exact)], **options).solve()
    assert flow.error(exact) < 1e-8
    assert flow.pressure_error(lambda x: x[0] ** 2 + x[1] - 1) < 1e-6
    assert np.abs(flow.divergence(flow.space.mesh.cell_centres)).max() < 1e-10


@pytest.mark.parametrize(("shape", "degree"), [("polygon", 1), pytest.param("triangle", 2, marks=long)])
def test_a_source_and_annular_flow_keep_their_rates(shape, degree):
    def exact(x):
        return np.array([1 / x[0], 1 - x[0] ** 2 + 3 * np.log2(x[0])])

    def errors(mesh):
        """The outlet feels the radial stress, which the hoop stress balances."""
        outlet = [hho.Dirichlet(0, "xmax", component=1), hho.Pressure(1 / 2, "xmax")]
        flow = revolved(mesh, degree, 1.0, (0, 4), [hho.Dirichlet(exact, ["xmin", "ymin", "ymax"]), *outlet]).solve()
        assert flow.flow_rate("xmax") == pytest.approx(2 * np.pi, rel=1e-7)
        return flow.error(exact), flow.pressure_error(0.0)

    assert (rates([annulus(shape, 8), annulus(shape, 16)], errors) > [degree + 1.7, degree + 0.7]).all()


@pytest.mark.parametrize(
    ("cell", "solver", "weight"), [("triangle", "cg", None), ("quad", "auto", None), ("quad", "auto", 1)]
)
def test_a_sphere_in_a_sphere_has_its_drag(cell, solver, weight):
    a, conditions = 0.5, [hho.Dirichlet((0, 1), "xmin"), hho.Dirichlet(0)]
    drag = 6 * np.pi * (1 - a**5) / (1 - 9 / 4 * a + 5 / 2 * a**3 - 9 / 4 * a**5 + a**6)
    flow = revolved(shell(cell, 3), 2, 1.0, 0, conditions, stabilization_weight=weight).solve(solver)
    assert [flow.reaction(side)[1] for side in ("xmin", "xmax")] == pytest.approx([drag, -drag], rel=2e-3)
    assert abs(flow.mean("pressure")) < 1e-9


@pytest.mark.parametrize(("cell", "order", "degree"), [("triangle", 2, 1), ("quad", 3, 2), ("quad", 4, 1)])
@pytest.mark.parametrize("wall", [hho.Dirichlet(0), hho.Roller()])
def test_a_gradient_force_moves_nothing(cell, order, degree, wall):
    def force(x):
        return np.array([2 * x[0] * (degree > 1), -1 + 0 * x[0]])

    flow = revolved(shell(cell, order, (2, 5)), degree, 1.0, force, [wall]).solve()
    assert np.abs(flow.face_values).max() < 1e-10
    x = flow.space.mesh.cell_centres
    assert np.ptp(flow.pressure(x) + x[:, 1] - x[:, 0] ** 2 * (degree > 1)) < 1e-9


@pytest.mark.parametrize("model", ["plane", "axisymmetric"])
def test_a_slippery_vessel_carries_the_weight_and_the_drag(model):
    space, conditions = hho.Space(shell("triangle", 2), 1), [hho.Dirichlet((0, 1), "xmin"), hho.Roller()]
    light, heavy = (hho.Stokes(space, 1.0, (0, -g), conditions, model=model).solve() for g in (0, 1e3))
    np.testing.assert_allclose(heavy.face_values, light.face_values, atol=1e-8)
    assert heavy.reaction()[1] == pytest.approx(1e3 * heavy.integral("u")[1] / heavy.mean("u")[1], rel=1e-9)
    assert np.abs(light.divergence(space.mesh.cell_centres)).max() < 1e-9
    if model == "axisymmetric":
        assert light.reaction("xmin")[1] == pytest.approx(happel(0.5), rel=0.01)


@pytest.mark.parametrize("size", [1e-6, 1e3])
@pytest.mark.parametrize("solver", ["auto", "cg"])
def test_the_units_do_not_matter(size, solver):
    def lid(size, viscosity):
        conditions = [hho.Dirichlet(0), hho.Dirichlet(lambda x: [x[0] / size, 0], "ymax")]
        flow = revolved(hho.Mesh.box((4, 4), upper=size), 1, viscosity, 0, conditions).solve(solver)
        return [*flow([(0.4 * size, 0.6 * size)])[0], flow.pressure([(0.4 * size, 0.6 * size)])[0] * size / viscosity]

    assert lid(size, 1e-9) == pytest.approx(lid(1.0, 1.0), rel=1e-7)


@pytest.mark.parametrize("solver", ["auto", "cg"])
@pytest.mark.parametrize("is_pushed", [False, True])
@pytest.mark.parametrize(("cell", "n", "bore"), [("quad", 3, 0.0), ("triangle", 3, 0.0), ("quad", 12, 1.0)])
def test_a_stretched_thread_has_troutons_viscosity(cell, n, bore, is_pushed, solver):
    """Nothing holds it along its axis."""
    mesh = hho.Mesh.box((n, n), cell, lower=(bore, 0), upper=(bore + 1, 1))
    conditions = [hho.Periodic("ymin", "ymax", (0, 1)), *[hho.Roller("xmax", -(bore + 1) / 2)] * is_pushed]
    flow = revolved(mesh, 1, 2.0, 0, conditions).solve(solver)
    assert flow.error(lambda x: [-x[0] / 2, x[1] - 0.5]) < 1e-8
    stress = 4 if is_pushed and not bore else 6  # without an outlet, the pressure has zero mean
    assert flow.reaction("ymax")[1] == pytest.approx(stress * np.pi * (2 * bore + 1))


def test_a_core_of_another_viscosity_is_written(tmp_path):
    mesh = hho.Mesh.box((2, 1), upper=(2, 1)).with_region("core", lambda x: x[0] < 1)
    conditions = [hho.Periodic("ymin", "ymax"), hho.Dirichlet(0)]
    flow = revolved(mesh, 1, {"core": 10, "default": 1}, (0, 4), conditions).solve()
    written = meshio.read(flow.write(tmp_path / "pipe.vtu"))
    r = written.points[:, 0]
    assert written.point_data["u"][:, 1] == pytest.approx(np.where(r < 1, 3.1 - r**2 / 10, 4 - r**2), abs=1e-6)


def test_a_wall_on_the_axis_gives_a_warning():
    mesh, ends = hho.Mesh.box((3, 1)), hho.Periodic("ymin", "ymax")
    with pytest.warns(hho.MeshWarning, match="on the axis"):
        revolved(mesh, 1, 1.0, (0, 1), [ends, hho.Dirichlet(0, ["xmin", "xmax"])]).solve()
    plug = revolved(mesh, 1, 1.0, 0, [ends, hho.Dirichlet((0, 1), ["xmin", "xmax"])]).solve()
    assert plug.error((0, 1)) < 1e-10


@pytest.mark.parametrize(
    ("mesh", "conditions", "model", "message"),
    [
        (hho.Mesh.box(1, "hexahedron"), [hho.Dirichlet(0)], "axisymmetric", "2D mesh"),
        (hho.Mesh.box((2, 2), lower=-1), [hho.Dirichlet(0)], "axisymmetric", "radius"),
        (hho.Mesh.box((2, 2)), [hho.Dirichlet(0)], "plane-stress", "model"),
        (hho.Mesh.box((2, 2), lower=0.5), [hho.Periodic("xmin", "xmax")], "axisymmetric", "along its axis"),
        (hho.Mesh.box((2, 2)), [hho.Dirichlet(0), hho.Dirichlet((0, 1), "ymin")], "axisymmetric", "inflow is 3.14159"),
        (hho.Mesh.box((2, 2)), [hho.Roller("xmax")], "axisymmetric", r"translate along \(0, 1\)"),
    ],
)
def test_bad_input_is_refused(mesh, conditions, model, message):
    with pytest.raises(hho.InputError, match=message):
        hho.Stokes(hho.Space(mesh, 1), conditions=conditions, model=model).solve()
