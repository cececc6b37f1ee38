"""Programs of the second release keep working, and its files open whole.

Stored states and runs with a given weight keep their numbers. A run with the default weights stays within its own
error, which is how far that release's result lay from its result of the next degree.
"""

import json
import shutil

import numpy as np
import pytest

import hho

from ..comparisons import assert_same_groups, assert_same_interface
from . import program
from .program import FOLDER, PROBLEMS, WEIGHT, results, run

pytestmark = pytest.mark.filterwarnings("ignore::hho.SolverWarning")  # a few cells resolve little
STORED = json.loads((FOLDER / "results.json").read_text())
# That release also counted the force of the pin on "xmax" and "ymin", the free sides beside it.
for _label in ("stored", "default", "finer", "weight"):
    STORED[f"pinned, {_label}"]["reactions"][2:6] = [0.0] * 4


def distance(first, second):
    return np.linalg.norm(np.subtract(first, second))


def assert_as_released(found, label, tolerance=1e-8):
    for name, values in STORED[label].items():
        assert distance(found[name], values) <= tolerance * np.linalg.norm(values) + 1e-11, name


# On these few cells, two degrees agree by chance. The energy of degree 5 lies 2 to 3% from that of the plastic cases,
# and the stabilization has 0.4% of the rubber's.
FLOORS = {"heat_automatic": 1e-3, "curved_rubber": 4e-3, "curved": 0.02, "thermal": 0.02}


def assert_within_its_error(found, case):
    floor = FLOORS.get(case, 1e-6)
    for name, values in STORED[f"{case}, default"].items():
        error = distance(values, STORED[f"{case}, finer"][name]) + floor * np.linalg.norm(values)
        assert distance(found[name], values) <= 2 * error + 1e-11, name


def test_every_public_name_and_parameter_is_still_there():
    assert_same_interface(program.samples(), FOLDER / "interface.json")


def test_the_checkpoints_are_of_every_format_version():
    assert {int(np.load(path)["version"]) for path in FOLDER.glob("*.npz")} == {2, 3, 4}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_checkpoint_opens_whole_and_resumes(name, tmp_path):
    problem, path = PROBLEMS[name](), shutil.copy(FOLDER / f"{name}.npz", tmp_path)
    loaded = problem.load(path)
    assert_as_released(results(loaded), f"{name}, stored")
    loaded.save(tmp_path / "again.npz")
    assert_as_released(results(problem.load(tmp_path / "again.npz")), f"{name}, stored")
    resumed = run(name, problem, True, checkpoint=path, resume=True)
    assert_within_its_error(results(resumed), name)
    if hasattr(loaded, "traces"):
        assert len(resumed.traces.t) > len(loaded.traces.t) > 1
        np.testing.assert_allclose(resumed.traces[1][: len(loaded.traces.t)], loaded.traces[1], atol=1e-14)


@pytest.mark.parametrize("name", program.STORED_WITH_A_WEIGHT)
def test_a_checkpoint_with_a_weight_goes_on_as_it_did(name, tmp_path):
    problem, path = PROBLEMS[name](**WEIGHT), shutil.copy(FOLDER / f"{name}_weight.npz", tmp_path)
    assert_as_released(results(problem.load(path)), f"{name}_weight, stored")
    assert_as_released(results(run(name, problem, True, checkpoint=path, resume=True)), f"{name}, weight")


@pytest.mark.parametrize(
    ("name", "other"), [("path", "follower"), ("rigid", "turned"), ("heat_capacity", "heat_automatic")]
)
def test_a_checkpoint_of_another_problem_is_still_refused(name, other, tmp_path):
    with pytest.raises(hho.InputError, match="computed with other"):
        run(other, PROBLEMS[other](), True, checkpoint=shutil.copy(FOLDER / f"{name}.npz", tmp_path), resume=True)


@pytest.mark.parametrize("name", program.STABLE_WITH_A_WEIGHT)
def test_a_run_with_a_weight_gives_what_it_gave(name):
    found = results(run(name, PROBLEMS[name](**WEIGHT), True))
    assert_as_released(found, f"{name}, weight", 1e-2 if name == "heat_automatic" else 1e-8)


@pytest.mark.long
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_run_with_default_weights_stays_within_its_error(name):
    found = results(run(name, PROBLEMS[name](), True))
    assert_within_its_error(found, name)


def test_modes_buckling_and_flows_give_what_they_gave():
    for name, found in program.analyses(**WEIGHT).items():
        assert_as_released(found, f"{name}, weight")
    for name, found in program.analyses().items():
        assert_within_its_error(found, name)


@pytest.mark.parametrize(("name", "make"), [("groups", program.marked), ("curved", program.arch)])
def test_the_groups_and_curves_of_a_vtu_file_come_back(name, make):
    stored, made = hho.Mesh.read(FOLDER / f"{name}.vtu"), make()
    assert_same_groups(stored, made)
    assert len(stored.curved_cells) == len(made.curved_cells)
    np.testing.assert_allclose(np.sort(stored.face_measures), np.sort(made.face_measures))


def test_a_series_goes_on(tmp_path):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.npz", "__pycache__"))
    with hho.Series(tmp_path / "series.pvd", append=True) as series:
        assert len(series) == 1
        series.write(run("heat_capacity", PROBLEMS["heat_capacity"](), True))
        assert len(series) == 2
