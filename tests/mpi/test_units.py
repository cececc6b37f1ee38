"""PETSc has absolute thresholds, which no choice of units may meet."""

import pytest

from .launch import mpiexec

pytestmark = pytest.mark.mpi

SCRIPT = """
from tests import test_units
for name in test_units.CASES:
    test_units.test_results_do_not_depend_on_the_units(name, "petsc")
test_units.test_a_tight_layer_beside_an_open_one("petsc")
"""


def test_results_do_not_depend_on_the_units():
    job = mpiexec(2, "-c", SCRIPT)
    assert job.returncode == 0, job.stderr
