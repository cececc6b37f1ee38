"""On 1, 2 and 3 ranks, PETSc gives the results of the serial direct solver, on every rank and in every file."""

import pickle
from functools import cache

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

import hho

from .cases.common import CASES, STEEL, bent_bar, waves_on, with_wall
from .launch import mpiexec

pytestmark = pytest.mark.mpi
ON_TWO_RANKS = {
    "drawn_features",
    "confined_rubber",
    "a_block_that_bounces",
    "pressed_vibrations",
}  # they take many small solves, which crawl on three


def cases_on(ranks):
    return [name for name in CASES if ranks == 2 or name not in ON_TWO_RANKS]


@pytest.fixture(scope="module")
def serial_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("serial")


@pytest.fixture(scope="module")
def serial(serial_folder):
    """Made first, so that the ranks find the kernels compiled."""
    return {name: run("auto", serial_folder) for name, run in CASES.items()}


@pytest.fixture(scope="module", params=[1, 2, 3])
def job(request, serial, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    finished = mpiexec(request.param, "-m", "tests.mpi.cases", folder, *cases_on(request.param))
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return request.param, folder


def assert_close(found, expected, name):
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape, name
    if expected.dtype.kind in "fc":
        np.testing.assert_allclose(
            found, expected, rtol=0, atol=1e-8 * np.abs(expected).max(initial=1e-4), err_msg=name
        )
    else:
        np.testing.assert_array_equal(found, expected, err_msg=name)


@pytest.mark.parametrize("name", CASES)
def test_results_are_the_serial_ones_on_every_rank(job, serial, name):
    ranks, folder = job
    if name not in cases_on(ranks):
        pytest.skip("this case runs on two ranks")
    first, *others = (pickle.loads((folder / f"{name}.{rank}.pickle").read_bytes()) for rank in range(ranks))
    assert first.keys() == serial[name].keys()
    for key, expected in serial[name].items():
        assert_close(first[key], expected, key)
        for other in others:
            np.testing.assert_array_equal(other[key], first[key], err_msg=key)


@cache
def summary(path):
    """What does not depend on the order of the cells: counts, the measure, and each array's sorted values."""
    reader, sizes = vtkXMLGenericDataObjectReader(), vtkCellSizeFilter()
    reader.SetFileName(str(path))
    reader.Update()
    sizes.SetInputData(reader.GetOutput())
    sizes.Update()
    grid = sizes.GetOutput()
    arrays = {"counts": [grid.GetNumberOfPoints(), grid.GetNumberOfCells()]}
    for data in (grid.GetPointData(), grid.GetCellData()):
        for index in range(data.GetNumberOfArrays()):
            arrays[data.GetArrayName(index)] = np.sort(vtk_to_numpy(data.GetArray(index)), axis=0)
    return arrays


FILES = ["solid", "fine", "curved", "points", "boundary", "zone", "wave", "few1", "few2", "run_steps/000001"]


@pytest.mark.parametrize("name", FILES)
def test_vtk_reads_the_pieces_as_the_serial_file(job, serial_folder, name):
    ranks, folder = job
    found, expected = summary(folder / f"{name}.{'p' * (ranks > 1)}vtu"), summary(serial_folder / f"{name}.vtu")
    assert found.keys() == expected.keys()
    assert min(found["counts"]) > 0
    for key, values in expected.items():
        assert_close(found[key], values, key)


def test_a_series_lists_the_parallel_files(job):
    ranks, folder = job
    assert f'file="run_steps/000001.{"p" * (ranks > 1)}vtu"' in (folder / "run.pvd").read_text()
    assert len(hho.Series(folder / "run.pvd", append=True)) == 2


def test_one_process_opens_the_checkpoints_of_the_ranks(job, serial, serial_folder):
    _, folder = job
    u = bent_bar(hho.VonMises(**STEEL)).load(folder / "plastic.npz")
    assert_close(u.quadrature.state, serial["plasticity_with_checkpoints"]["resumed: state"], "state")
    found, expected = (waves_on(with_wall(3)).load(place / "erk4.npz") for place in (folder, serial_folder))
    assert_close(found.cell_values, expected.cell_values, "wave")
    assert_close(found.energy, expected.energy, "energy")
