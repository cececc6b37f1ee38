"""Pictures and grids of PyVista."""

import numpy as np
import pytest
import pyvista

import hho
from hho.io import scene

from .curved import sector

draws = pytest.mark.skipif(not scene.can_render(), reason="VTK has no OpenGL here")


def stretched(mesh):
    held = [hho.Dirichlet(lambda x: 1e-3 * x)]
    return hho.Solid(hho.Space(mesh, 2), hho.LinearElastic(mu=1, lam=1), conditions=held).solve()


def drawn(u, *arguments, **options):
    plotter = u.render(*arguments, plotter=pyvista.Plotter(off_screen=True), edges=False, **options)
    return [mesh for mesh in plotter.meshes if "values" in mesh.point_data]


def test_a_grid_has_the_cells_and_the_fields():
    mesh = hho.Mesh.box((2, 2, 2), "tetra").refined([0])
    grid = stretched(mesh).to_pyvista()
    assert grid.n_cells == mesh.n_cells and grid.volume == pytest.approx(1)
    assert grid["u"] == pytest.approx(1e-3 * grid.points, abs=1e-12)
    assert mesh.to_pyvista()["faces:xmin"].sum() == len(mesh.face_groups["xmin"])


@draws
def test_a_cut_shows_the_field_on_the_deformed_half():
    parts = drawn(stretched(hho.Mesh.box((2, 2, 2))), "u_x", cut="y")
    assert sum(part.area for part in parts) == pytest.approx(4 * 1.02**2, rel=1e-4)  # at the round scale of 20
    for part in parts:
        assert part["values"] == pytest.approx(1e-3 * part.points[:, 0] / 1.02, abs=1e-8)


@draws
@pytest.mark.parametrize("cell", ["triangle", "wedge"])
def test_a_file_is_written_without_a_display(cell, tmp_path):
    from matplotlib.image import imread

    stretched(sector(cell)).render("u", tmp_path / "u.png")
    assert 0.1 < (imread(tmp_path / "u.png")[..., :3].min(axis=2) < 0.9).mean() < 0.8


def test_bad_input(monkeypatch, tmp_path):
    u = stretched(hho.Mesh.box((1, 1, 1)))
    monkeypatch.setattr(scene, "has_display", lambda: False)
    monkeypatch.setattr(scene, "find_library", lambda name: name)
    file = tmp_path / "u.png"
    for options, message in [
        ({}, "pass file="),
        ({"file": tmp_path / "u.doc"}, r"\.png"),
        ({"file": file, "cut": "w"}, "cut must be"),
        ({"file": file, "cut": (np.full(3, 9), (1, 0, 0))}, "misses the body"),
    ]:
        with pytest.raises(hho.InputError, match=message):
            u.render(**options)
    monkeypatch.setattr(scene, "find_library", lambda name: None)
    with pytest.raises(hho.HHOError, match="OSMesa"):
        u.render("u", file)
