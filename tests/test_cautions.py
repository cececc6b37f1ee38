"""Warnings where a small strain or a roller misleads, and none on sound models."""

import numpy as np
import pytest

import hho

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STEEL, RUBBER = {"young": 210e3, "poisson": 0.3}, hho.NeoHookean(mu=1, lam=2000)


def beam(law, *conditions, model=None):
    space = hho.Space(hho.Mesh.box((10, 1), upper=(100, 1)), 2)
    return hho.Solid(space, law, conditions=conditions, model=model).solve()


def turned(angle):
    return lambda x: np.array([[np.cos(angle) - 1, -np.sin(angle)], [np.sin(angle), np.cos(angle) - 1]]) @ x


def spun(angle):
    return lambda x: angle * np.array([-x[1], x[0]])


def ring(order=2):
    strip = hho.Mesh.box((2, 16), lower=(5, 0), upper=(15, 2 * np.pi)).with_region("steel", lambda x: x[0] < 10)
    with pytest.warns(hho.MeshWarning):
        mesh = strip.mapped(lambda x: (x[0] * np.cos(x[1]), x[0] * np.sin(x[1])), order)
    return hho.Space(mesh.merged(1e-8), 2)


@pytest.mark.parametrize(
    ("law", "model", "remedy"),
    [
        (hho.LinearElastic(**STEEL), None, "Use NeoHookean"),
        (hho.LinearElastic(**STEEL), "plane-stress", "Use NeoHookean"),
        (hho.VonMises(**STEEL, yield_stress=2000), "plane-stress", r"Use VonMises\(..., finite_strain=True\)"),
    ],
)
def test_a_slender_beam_that_bends_far_names_its_law(law, model, remedy):
    beam(law, hho.Dirichlet(0, "xmin"), hho.Force((0, 0.2), "xmax"), model=model)
    with pytest.warns(UserWarning, match=f"turns by 0.[45].* {remedy}") as caught:
        beam(law, hho.Dirichlet(0, "xmin"), hho.Force((0, 1.7), "xmax"), model=model)
    assert len(caught) == 1


def test_unit_loads_and_linearized_turns_are_no_cause():
    unit = hho.LinearElastic(young=1, poisson=0.3)
    assert beam(unit, hho.Dirichlet(0, "xmin"), hho.Force((0, 1), "xmax")).peak("u").value > 1e6
    assert beam(hho.LinearElastic(**STEEL), hho.Dirichlet(spun(0.5), "xmin")).peak("von_mises").value < 1e-3


@pytest.mark.parametrize("angle", [0.02, np.pi / 2])
@pytest.mark.parametrize("on", [None, "xmin"])
def test_a_support_that_truly_turns_is_a_false_compression(angle, on):
    with pytest.warns(UserWarning, match=f"Dirichlet .* turns the body.* compression of {1 - np.cos(angle):.2g}"):
        beam(hho.LinearElastic(**STEEL), hho.Dirichlet(turned(angle), on))


def test_a_rigid_group_that_turns_far_is_told():
    with pytest.warns(UserWarning, match="turns by 0.5 rad"):
        beam(hho.LinearElastic(**STEEL), hho.Rigid("xmin", 0, 0.5))


def test_linear_steel_that_turns_in_rubber_squeezes_it():
    def twisted(angle):
        conditions = [hho.Dirichlet(0, "xmax"), hho.Rigid("xmin", 0), hho.Moment(720 * np.pi * angle, "xmin")]
        u = hho.Solid(ring(), {"steel": hho.LinearElastic(**STEEL), "default": RUBBER}, conditions=conditions).solve()
        return u.rigid_motion("xmin").rotation

    assert twisted(5e-4) == pytest.approx(5e-4, rel=0.02)
    with pytest.warns(UserWarning, match="Use NeoHookean"):
        assert twisted(0.02) < 0.9 * 0.02


def test_a_curved_roller_tells_when_it_leaves_its_surface():
    hho.Solid(ring(), RUBBER, conditions=[hho.Roller("xmax"), hho.Rigid("xmin", 0, 1e-3)]).solve()
    law = hho.NeoHookean(mu=1, lam=1)
    hho.Solid(ring(), law, conditions=[hho.Roller("xmax"), hho.Dirichlet(lambda x: 0.1 * x, "xmin")]).solve()
    with pytest.warns(UserWarning, match="Roller on 'xmax' holds each point to its tangent"):
        hho.Solid(ring(), RUBBER, conditions=[hho.Roller("xmax"), hho.Rigid("xmin", 0, 0.02)]).solve()


def test_a_plug_slides_along_its_bore_without_a_warning():
    box = hho.Mesh.box((1, 3, 2), "tetra", lower=(1, 0, 0), upper=(2, np.pi / 2, 1))
    mesh = box.mapped(lambda x: (x[0] * np.cos(x[1]), x[0] * np.sin(x[1]), x[2]), 2)
    conditions = [hho.Roller(["xmax", "ymin", "ymax", "zmin"]), hho.Dirichlet(0.2, "zmax", component=2)]
    u = hho.Solid(hho.Space(mesh, 1), hho.NeoHookean(mu=1, lam=1), conditions=conditions).solve()
    assert u.mean("u_z") == pytest.approx(0.1, rel=0.02)


def test_facets_are_told_when_they_stop_a_slide():
    space, steel = ring(order=1), hho.LinearElastic(**STEEL)
    hho.Solid(space, steel, conditions=[hho.Roller("xmax"), hho.Pressure(1, "xmin")]).solve()
    with pytest.warns(hho.MeshWarning, match="Roller on 'xmax' lies on flat facets"):
        hho.Solid(space, steel, conditions=[hho.Roller("xmax"), hho.Rigid("xmin", 0, 1e-3)]).solve()


@pytest.mark.parametrize("cell", ["quad", "tetra", "hexahedron"])
def test_a_flat_face_in_a_curved_roller_is_told_unless_the_curve_runs_into_it(cell):
    d = 2 if cell == "quad" else 3
    box = hho.Mesh.box((1, 6, 1)[:d], cell, lower=(1, -0.9, 0)[:d], upper=(2, 0.9, 1)[:d])

    def slot(x):
        angle = np.maximum(x[1], 0)
        return np.array([x[0] * np.cos(angle), x[0] * np.sin(angle) + np.minimum(x[1], 0), *x[2:]])

    def keyed(x):
        places = np.array([x[0] * np.cos(x[1]), x[0] * np.sin(x[1]), *x[2:]])
        ends = np.array([[1, np.cos(0.3)], [0, np.sin(0.3)]]) @ [x[0] * (1 - x[1] / 0.3), x[0] * x[1] / 0.3]
        places[:2] = np.where(np.abs(x[1] - 0.15) < 0.15, ends, places[:2])
        return places

    hho.Solid(hho.Space(box.mapped(slot, 2), 1), RUBBER, conditions=[hho.Roller("xmax")])
    with pytest.warns(hho.MeshWarning, match="Roller on 'xmax' is curved, but face .* is flat"):
        hho.Solid(hho.Space(box.mapped(keyed, 2), 1), RUBBER, conditions=[hho.Roller("xmax")])
