"""In the second release, a condition without a place held the axis too. That was right for some only."""

import shutil

import numpy as np
import pytest

import hho

from .axis import FOLDER, RIGHT, WRONG, last, problem

pytestmark = pytest.mark.filterwarnings("ignore::hho.SolverWarning")  # a few cells resolve little


def resumed(name, kind, conditions, folder):
    return last(kind, conditions, True, checkpoint=shutil.copy(FOLDER / f"axis_{name}.npz", folder), resume=True)


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_result_resumes(name, tmp_path):
    found, fresh = (u([(0.3, 0.6)]) for u in (resumed(name, *RIGHT[name], tmp_path), last(*RIGHT[name], True)))
    assert np.linalg.norm(found - fresh) < 1e-3 * np.linalg.norm(fresh)


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_result_is_refused_with_a_way_to_go_on(name, tmp_path):
    with pytest.raises(hho.InputError, match=r"Dirichlet on the boundary held the axis too.* name all faces"):
        resumed(name, *WRONG[name], tmp_path)
    as_it_was = [hho.Dirichlet(0, ["xmin", "xmax", "ymin", "ymax"])]
    assert resumed(name, name, as_it_was, tmp_path).t == last(name, as_it_was, True).t


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_result_still_loads(name):
    loaded = problem(*WRONG[name]).load(FOLDER / f"axis_{name}.npz")
    stored = np.load(FOLDER / f"axis_{name}.npz")
    assert loaded.t == stored["t"]
    np.testing.assert_allclose(np.ravel(loaded.face_values), stored["face_values"].ravel(), atol=1e-12)
