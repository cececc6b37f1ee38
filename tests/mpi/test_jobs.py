"""How a job behaves: failures of one rank, PETSc's options, and what each rank holds."""

import pytest

from tests.test_docs import SNIPPETS

from .launch import mpiexec

pytestmark = pytest.mark.mpi

START = """
import sys
import numpy as np
from mpi4py import MPI
import hho
rank = MPI.COMM_WORLD.rank
def poisson(mesh, degree=1, source=1.0):
    return hho.Diffusion(hho.Space(mesh, degree), source, conditions=[hho.Dirichlet(0)])
"""
SOLVED = START + 'u = poisson(hho.Mesh.box((8, 8))).solve("petsc")\n'


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (START + "assert rank != 1, 'early'\npoisson(hho.Mesh.box(4, 'quad')).solve('petsc')", "AssertionError: early"),
        (
            "import os, hho\nassert os.environ['PMI_RANK'] == '0', 'before MPI'\n"
            "hho.Diffusion(hho.Space(hho.Mesh.box(4, 'quad'), 0)).solve('petsc')",
            "AssertionError: before MPI",
        ),
        (SOLVED + "assert rank != 1, 'late'\nMPI.COMM_WORLD.Barrier()", "AssertionError: late"),
        (SOLVED + "if rank == 0: u.error(0)", "called error, but another rank has ended"),
        (SOLVED + "if rank == 0: u.error(0)\nu.reaction()", "another rank called something else"),
        (SOLVED + "u([[0.1 + 0.5 * rank, 0.5]])", "all ranks must give the same points"),
        (START + "poisson(hho.Mesh.voronoi(30, seed=rank)).solve('petsc')", "all ranks must give the same mesh"),
        (
            START + "poisson(hho.Mesh.box((8, 8)), 1, lambda x: np.where(x.min(0) > 0.9, np.nan, 1)).solve('petsc')",
            "source is not finite (NaN or infinite) at (0.9",
        ),
    ],
)
def test_a_failure_of_one_rank_ends_the_job_with_its_message(script, message):
    finished = mpiexec(2, "-c", script, timeout=90)
    assert finished.returncode != 0
    assert message in finished.stderr


def test_options_of_petsc_override_the_solver():
    script = """
from petsc4py import PETSc
problem, options = poisson(hho.Mesh.box(5, "tetra")), PETSc.Options()
exact, counts = problem.solve(), []
for name, value in [("ksp_view", None), ("pc_type", "gamg"), ("pc_type", "jacobi"), ("ksp_type", "bcgs"),
                    ("ksp_max_it", 2), ("pc_type", "nonsense")]:
    options[name] = value
    try:
        u = problem.solve("petsc")
        assert np.abs(u.face_values - exact.face_values).max() < 1e-10
        counts.append(u.statistics.iterations)
    except hho.HHOError as error:
        PETSc.Sys.Print(f"{type(error).__name__} {error}")  # on one rank, or the lines would mingle
assert len(set(counts)) == 4 and counts[0] == min(counts)
"""
    finished = mpiexec(2, "-c", START + script)
    assert finished.returncode == 0, finished.stderr
    for expected in ("type: mg", "type: mpibaij", "type: gamg", "StalledError PETSc's bcgs", "InputError PETSc failed"):
        assert expected in finished.stdout


def test_gamg_serves_large_coarse_spaces_with_the_rigid_motions():
    script = """
from hho.solvers import petsc
petsc.DIRECT_LIMIT = 0
conditions = [hho.Dirichlet(0, "xmin"), hho.Traction((0, 1, 0), "xmax")]
solid = hho.Solid(hho.Space(hho.Mesh.box(6, "tetra"), 1), hho.LinearElastic(mu=1, lam=1), conditions=conditions)
u = solid.solve(solver="petsc")
assert 0 < u.statistics.iterations < 150, u.statistics
assert np.abs(u.reaction("xmin") - (0, -1, 0)).max() < 1e-9
"""
    finished = mpiexec(2, "-c", START + script, options="-ksp_view")
    assert finished.returncode == 0, finished.stderr
    assert "type: gamg" in finished.stdout
    assert "has attached near null space" in finished.stdout


def test_each_rank_works_on_its_own_cells_only():
    script = """
seen = []
def conductivity(x):
    seen.append(x.shape[1])
    return 1 + x[0]
space = hho.Space(hho.Mesh.voronoi(600), 1)
hho.Diffusion(space, 1.0, conductivity, [hho.Dirichlet(0)]).solve("petsc")
assert 0.28 < sum(seen) / MPI.COMM_WORLD.allreduce(sum(seen)) < 0.39
steel = hho.VonMises(mu=1, lam=1, yield_stress=1e-2)
u = hho.Solid(space, steel, conditions=[hho.Dirichlet(lambda x: 0.02 * x * [[1], [-1]])]).solve(solver="petsc")
cells = sum(len(group.batch.cells) for group in u._form.groups)
assert cells < 240 and MPI.COMM_WORLD.allreduce(cells) == 600
assert "_discretization" not in vars(space)
"""
    finished = mpiexec(3, "-c", START + script)
    assert finished.returncode == 0, finished.stderr


def test_other_solvers_leave_the_ranks_independent():
    script = "u = poisson(hho.Mesh.box((2 + rank, 2))).solve()\nassert 'petsc4py' not in sys.modules\n"
    script += "sys.stdout.write(f'{u.n_dofs} ')"  # one write, so that the ranks' digits cannot mingle
    assert sorted(mpiexec(2, "-c", START + script).stdout.split()) == ["14", "8"]


def test_the_script_of_the_manual(tmp_path):
    finished = mpiexec(2, "-c", f"import os; os.chdir({str(tmp_path)!r})\n" + "\n".join(SNIPPETS["cluster.md"]))
    assert finished.stdout.count("1.000000") == 2, finished.stderr
    assert len(list(tmp_path.glob("u_pieces/*.vtu"))) == 2


def test_the_command_reports_once_and_names_the_parallel_file(tmp_path):
    finished = mpiexec(2, "-m", "hho", "poisson", "--solver", "petsc", "--output", tmp_path / "u.vtu")
    assert finished.stdout.count("solver petsc") == 1, finished.stderr
    assert f"wrote {tmp_path / 'u.pvtu'}" in finished.stdout
