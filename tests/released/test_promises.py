"""Programs of the first release keep working, and its files open whole."""

import shutil

import numpy as np
import pytest

import hho

from . import program, second_order
from .comparisons import assert_same_groups, assert_same_interface
from .program import FOLDER, TIMES, march, results

BOOK = {"stabilization_weight": 1.0}  # the release's default


def assert_as_released(u, name, tolerance=1e-9):
    with np.load(FOLDER / "results.npz") as stored:
        np.testing.assert_allclose(results(u), stored[name], rtol=tolerance, atol=tolerance)


def test_every_public_name_and_parameter_is_still_there():
    assert_same_interface(program.samples(), FOLDER / "interface.json")


def test_diffusion_gives_what_it_gave():
    for index, u in enumerate(program.diffusion()[1]):
        assert_as_released(u, f"diffusion {index}")


@pytest.mark.parametrize("name", ["plastic", "rubber"])
def test_solids_with_a_weight_give_what_they_gave(name):
    *_, u = program.solids(**BOOK)[name].steps(TIMES)
    assert_as_released(u, f"{name}, resumed")


def test_one_step_of_friction_gives_what_it_gave():
    assert_as_released(program.solids(**BOOK)["friction"].solve(), "friction")


@pytest.mark.parametrize("options", [{}, BOOK])
@pytest.mark.parametrize("name", ["plastic", "friction", "rubber"])
def test_the_checkpoint_of_a_solid_opens_and_resumes(name, options, tmp_path):
    solid, path = program.solids(**options)[name], shutil.copy(FOLDER / f"{name}.npz", tmp_path)
    assert np.load(path)["version"] == 1
    loaded = solid.load(path)
    assert_as_released(loaded, name)
    assert loaded.is_stable
    loaded.save(tmp_path / "again.npz")
    assert_as_released(solid.load(tmp_path / "again.npz"), name)
    (resumed,) = solid.steps(TIMES, checkpoint=path, resume=True)
    assert resumed.t == TIMES[-1]
    if name == "friction":  # it had no memory
        (_, straight) = solid.steps(TIMES[1:])
        np.testing.assert_allclose(
            resumed.reaction("ymax"), straight.reaction("ymax"), rtol=0.05 if not options else 1e-9
        )
    elif options:
        assert_as_released(resumed, f"{name}, resumed")


@pytest.mark.parametrize("options", [{}, BOOK])
@pytest.mark.parametrize("scheme", ["newmark", "erk4", "sdirk34"])
def test_the_checkpoint_of_a_wave_opens_and_resumes(scheme, options, tmp_path):
    problem, path = program.waves(**options)[scheme], shutil.copy(FOLDER / f"{scheme}.npz", tmp_path)
    assert_as_released(problem.load(path), scheme)
    resumed = march(problem, scheme, 0.05, checkpoint=path, resume=True)
    assert len(resumed.traces.t) == 6
    if options:
        assert_as_released(resumed, f"{scheme}, resumed")
        assert_as_released(march(problem, scheme, 0.05), f"{scheme}, resumed")


def test_the_groups_of_a_vtu_file_come_back():
    assert_same_groups(hho.Mesh.read(FOLDER / "groups.vtu"), program.plate())


def test_checkpoints_on_the_facets_of_a_second_order_file_open_and_go_on(tmp_path):
    solid, waves = second_order.problems()
    assert len(solid.space.mesh.curved_cells)
    shutil.copy(FOLDER / "facets_solid.npz", tmp_path / "a.npz")
    with pytest.warns(hho.MeshWarning, match="computed on the facets"):
        loaded, wave = solid.load(FOLDER / "facets_solid.npz"), waves.load(FOLDER / "facets_wave.npz")
        (resumed,) = solid.steps(second_order.TIMES, checkpoint=tmp_path / "a.npz", resume=True)
    (started,) = solid.steps(second_order.TIMES[1:], start=loaded)
    *_, later = waves.steps(dt=5.0, end=20.0, start=wave)
    stored = np.load(FOLDER / "facets_results.npy")
    for u, row in ((loaded, 0), (resumed, 1), (started, 1), (wave, 2), (later, 3)):
        # That release gave a point on a face the value of one of its cells, where today's gives their mean.
        mesh, found = u.space.mesh, second_order.results(u)
        found[:-3] = u.core.potential.in_cells(mesh.core.locate(mesh.face_centres), mesh.face_centres).ravel()
        np.testing.assert_allclose(found, stored[row], rtol=1e-7, atol=1e-7)
