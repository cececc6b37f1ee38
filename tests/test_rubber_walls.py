"""Rubber that one or two cells span: a balanced pressure does not change how it bends, and a stiff pad warns."""

import numpy as np
import pytest

import hho
from examples import pinched_pipe
from tests.rubber import PAD_RATIOS

pytestmark = pytest.mark.filterwarnings("error::hho.MeshWarning")
long = pytest.mark.long
RUBBER = hho.NeoHookean(mu=1, lam=1e4)


def sag(mesh, length, water=None, on=None):
    """Of a wall of thickness 1, by about a fifth of its length. A follower pressure makes the balance act."""
    d, weight = mesh.dim, -1 / (2 * length**3) * np.eye(mesh.dim)[-1]
    conditions = [hho.Dirichlet(0, "xmin"), *[hho.Pressure(water, on, follower=True)] * (water is not None)]
    u = hho.Solid(hho.Space(mesh, 1), RUBBER, weight, conditions).solve(2)
    assert u._equilibrium.stabilization.is_balanced == (water is not None)
    return u.mean("u", on="xmax")[d - 1]


@pytest.mark.parametrize(
    ("cell", "counts", "upper"),
    [
        ("triangle", (6, 1), (60, 1)),
        ("triangle", (8, 1), (12, 1)),
        ("triangle", (12, 2), (48, 1)),
        ("tetra", (4, 2, 1), (10, 5, 1)),
        pytest.param("tetra", (6, 2, 1), (60, 20, 1), marks=long),
    ],
)
@pytest.mark.parametrize("water", [1e-9, pytest.param(0.01, marks=long), pytest.param(0.3, marks=long)])
def test_thin_and_stubby_walls_sag_as_without_the_balance(cell, counts, upper, water):
    mesh = hho.Mesh.box(counts, cell, upper=upper)
    assert sag(mesh, upper[0], water) == pytest.approx(sag(mesh, upper[0]), rel=0.015)


@pytest.mark.parametrize("pressed", [["ymin", "ymax"], "xmax"])
def test_newtons_method_is_as_quick_in_a_wall_of_quadrangles(pressed):
    conditions = [hho.Dirichlet(0, "xmin"), hho.Pressure(1e-9, pressed, follower=True)]
    u = hho.Solid(hho.Space(hho.Mesh.box((6, 1), upper=(60, 1)), 1), RUBBER, (0, -2e-6), conditions).solve(2)
    assert sum(len(record.residuals) for record in u.history) <= 12


@pytest.mark.parametrize("pressed", [None, "xmax"])
def test_so_does_a_fin_on_a_bulky_body(pressed):
    grid = hho.Mesh.box((12, 8), "triangle", lower=(-6, 0), upper=(6, 8))
    cells = grid.core.topology.cell_vertices.values.reshape(-1, 3)
    is_kept = (grid.cell_centres[:, 0] < 0) | (np.abs(grid.cell_centres[:, 1] - 4.5) < 0.5)
    mesh = hho.Mesh(grid.points * np.where(grid.points[:, :1] > 0, [5, 1], 1), [("triangle", cells[is_kept])])
    mesh = mesh.with_face_group("xmin", lambda x: x[0] < -5.99).with_face_group("xmax", lambda x: x[0] > 29.99)
    assert sag(mesh, 30, 1e-9, pressed) == pytest.approx(sag(mesh, 30), rel=0.015)


@long
@pytest.mark.parametrize("law", [hho.LinearElastic, hho.NeoHookean])
def test_a_coarse_curved_wall_bends_as_a_finer_one_under_a_small_load(law):
    def sinking(size):
        conditions = [
            hho.Dirichlet(0, on="clamp"),
            hho.Dirichlet(0, on="symmetry", component=0),
            hho.Traction((0, -1e-6, 0), on="upper"),
            hho.Traction((0, 1e-6, 0), on="lower"),
        ]
        solid = hho.Solid(hho.Space(pinched_pipe.mesh(size), 1), law(mu=23.3, lam=11650), conditions=conditions)
        return solid.solve()([[0, 23.5, 100]])[0, 1]

    assert sinking(0.1) == pytest.approx(sinking(0.2), rel=0.04)


@long
def test_a_pad_of_one_layer_of_tetrahedra_warns_once_it_is_too_stiff():
    space = hho.Space(hho.Mesh.box((6, 1, 6), "tetra", upper=(80, 10, 80)), 1)
    conditions = [hho.Dirichlet(0, "ymin"), hho.Dirichlet((0, -0.6, 0), "ymax")]
    linear = hho.Solid(space, hho.LinearElastic(mu=1, lam=2e3), conditions=conditions).solve().reaction("ymax")[1]
    states = hho.Solid(space, hho.NeoHookean(mu=1, lam=2e3), conditions=conditions).steps([0.01, 0.5, 1])
    assert next(states).reaction("ymax")[1] == pytest.approx(0.01 * linear, rel=0.02)
    with pytest.warns(hho.MeshWarning, match="one layer of tetrahedra"):
        *_, u = states
    assert u.reaction("ymax")[1] / linear > 1.1 * PAD_RATIOS[None][2e3]
