"""Linear buckling, against the closed forms of columns, plates and rings."""

import pickle

import numpy as np
import pytest

import hho

LAW = hho.LinearElastic(young=1.0, poisson=0.0)
DEPTH = 0.01
EULER = np.pi**2 * DEPTH**3 / 12
CLAMP, PUSH = hho.Dirichlet(0.0, on="xmin"), hho.Force((-EULER, 0), on="xmax")


def column(conditions, law=LAW, cell="quad", mesh=None, space=None, **options):
    mesh = mesh or hho.Mesh.box((20, 1), cell, upper=(1, DEPTH))
    return hho.Solid(hho.Space(mesh, 2, **space or {}), law, conditions=conditions, **options)


def factors(modes):
    return [mode.factor for mode in modes]


@pytest.mark.parametrize("cell", ["quad", "triangle"])
@pytest.mark.parametrize(
    ("supports", "expected"),
    [
        ([CLAMP], [1 / 4, 9 / 4]),
        ([hho.Rigid("xmin", displacement=0.0), hho.Rigid("xmax", displacement=(None, 0))], [1, 4]),
        ([CLAMP, hho.Dirichlet(0.0, on="xmax", component=1)], [2.04575, 6.0468]),
        ([CLAMP, hho.Rigid("xmax", displacement=(None, 0), rotation=0.0)], [4, 8.18299]),
    ],
)
def test_eulers_columns(cell, supports, expected):
    assert factors(column([*supports, PUSH], cell=cell).buckling(2)) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    "law",
    [
        hho.NeoHookean(young=1.0, poisson=0.3),
        hho.VonMises(young=1.0, poisson=0.3, yield_stress=1e-9),
        hho.LinearElastic(young=lambda x: 1 + 0 * x[0], poisson=0.3),
    ],
)
def test_every_law_counts_with_its_stiffness_at_rest(law):
    assert column([CLAMP, PUSH], law, model="plane-stress").buckling()[0].factor == pytest.approx(1 / 4, rel=2e-3)


def test_weight_heat_and_a_prescribed_shortening_are_loads():
    assert column([CLAMP], body_force=(-(DEPTH**2) / 12, 0)).buckling()[0].factor == pytest.approx(7.8373, rel=2e-3)
    law, strain = hho.LinearElastic(young=1.0, poisson=0.0, expansion=1.0), EULER / DEPTH
    heated = column([hho.Dirichlet(0.0, on=["xmin", "xmax"])], law, temperature=strain)
    shortened = column([CLAMP, hho.Dirichlet((-strain, 0), on="xmax")])
    assert factors(heated.buckling() + shortened.buckling()) == pytest.approx([4, 4], rel=3e-3)


def test_a_rigid_arm_lowers_the_load():
    """For an arm as long as the column, q tan q = 1."""
    arm = hho.Rigid("xmin", displacement=0.0, centre=(-1, DEPTH / 2))
    (mode,) = column([arm, hho.Rigid("xmax", rotation=0.0), PUSH]).buckling()
    assert mode.factor == pytest.approx((0.860334 / np.pi) ** 2, rel=2e-3)


@pytest.mark.parametrize("solver", ["auto", "cg"])
def test_a_square_column_has_two_orthogonal_shapes_for_each_factor(solver):
    space = hho.Space(hho.Mesh.box((10, 1, 1), upper=(1, 0.03, 0.03)), 2)
    push = hho.Force((-(np.pi**2) * 0.03**4 / 12, 0, 0), on="xmax")
    modes = hho.Solid(space, LAW, conditions=[CLAMP, push]).buckling(3, solver)
    assert factors(modes) == pytest.approx([1 / 4, 1 / 4, 9 / 4], rel=6e-3)
    tips = np.array([mode([[1, 0.015, 0.015]])[0] for mode in modes[:2]])
    assert tips @ tips.T == pytest.approx(np.eye(2), abs=5e-3)


@pytest.mark.parametrize(("cell", "degree", "n"), [("hexahedron", 2, 12), ("wedge", 2, 12)])
def test_a_simply_supported_plate(cell, degree, n):
    mesh, t = hho.Mesh.box((n, n, 1), cell, upper=(1, 1, 0.005)), 0.005
    load = np.pi**2 * t**2 / 12 / (1 - 0.3**2)
    edges = hho.Dirichlet(0.0, on=["xmin", "xmax", "ymin", "ymax"], component=2)
    conditions = [edges, hho.Pressure(load, on=["xmin", "xmax"])]
    plate = hho.Solid(hho.Space(mesh, degree), hho.LinearElastic(young=1, poisson=0.3), 0.0, conditions, floating=True)
    assert factors(plate.buckling(2)) == pytest.approx([4, 6.25], rel=0.01)


@pytest.mark.parametrize(("follower", "expected"), [(True, 3), (False, 4)])
def test_a_ring_under_outer_pressure(follower, expected):
    strip = hho.Mesh.box((1, 16), lower=(1 - DEPTH / 2, 0), upper=(1 + DEPTH / 2, np.pi / 2))
    mesh = strip.mapped(lambda x: [x[0] * np.cos(x[1]), x[0] * np.sin(x[1])], 3)
    conditions = [
        hho.Roller(on=["ymin", "ymax"]),
        hho.Pressure(DEPTH**3 / 12 / (1 + DEPTH / 2), on="xmax", follower=follower),
    ]
    assert column(conditions, mesh=mesh).buckling()[0].factor == pytest.approx(expected, rel=0.01)


def test_an_axisymmetric_plate_under_radial_pressure():
    conditions = [hho.Dirichlet(0.0, on="xmax", component=1), hho.Pressure(DEPTH**2 / 12 / 0.91, on="xmax")]
    with pytest.warns(hho.MeshWarning, match="axisymmetric shapes"):
        (mode,) = column(conditions, hho.LinearElastic(young=1, poisson=0.3), model="axisymmetric").buckling()
    assert mode.factor == pytest.approx(4.1978, rel=2e-3)


@pytest.mark.parametrize("cell", ["quad", "triangle"])
def test_a_weak_stabilization_lets_no_false_mode_in(cell):
    weak = column([CLAMP, PUSH], cell=cell, space={"stabilization_weight": 1e-6})
    assert factors(weak.buckling(2)) == pytest.approx([1 / 4, 9 / 4], rel=3e-3)


def test_an_imperfection_grows_as_southwell_says():
    (mode,) = column([CLAMP, PUSH]).buckling()
    assert mode.peak("u").value == pytest.approx(1)
    assert mode([[0.5, DEPTH / 2]])[0, 1] == pytest.approx(1 - 0.5**0.5, rel=1e-3)
    assert pickle.loads(pickle.dumps(mode)).factor == mode.factor
    bent = column([CLAMP, PUSH], hho.NeoHookean(young=1.0, poisson=0.0), mesh=mode.deformed_mesh(1e-3))
    *_, u = bent.steps(np.array([0.4, 0.8]) * mode.factor)
    assert u([[0.9999, DEPTH / 2 + 1e-3]])[0, 1] == pytest.approx(1e-3 * 0.8 / (1 - 0.8), rel=0.01)


def test_what_cannot_buckle_is_refused():
    with pytest.raises(hho.InputError, match="compress no part"):
        column([CLAMP, hho.Force((1, 0), on="xmax")]).buckling()
    with pytest.raises(hho.InputError, match="compress no part"):
        column([CLAMP]).buckling()
    with pytest.raises(hho.InputError, match="no Contact"):
        column([CLAMP, hho.Contact(on="ymin")]).buckling()
    with pytest.raises(hho.InputError, match="rigid motions"):
        column([PUSH]).buckling()
    with pytest.warns(hho.SolverWarning, match="beyond the theory"):
        column([CLAMP, PUSH], mesh=hho.Mesh.box((6, 6), upper=(1, 1.5))).buckling()
