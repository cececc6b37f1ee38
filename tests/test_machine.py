"""What the machine may do to a run: other thread counts, limits of memory, Ctrl-C, a full disk, other prefixes."""

import gc
import os
import signal
import subprocess
import sys
import sysconfig
import threading
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import sparse

import hho
from hho.errors import NotPositiveDefiniteError
from hho.runtime import memory, threads
from hho.solvers import face_solver, pardiso
from hho.solvers.face_matrix import BlockRows
from tests.test_solvers import needs_mkl

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses the limits and signals of Linux")


def run(script, *arguments, python=sys.executable, **environment):
    command = [python, "-c", script, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=False)


def poisson(n):
    return hho.Diffusion(hho.Space(hho.Mesh.box((n, n)), 1), source=1.0, conditions=[hho.Dirichlet(0)])


def laplacian(n, size):
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
    upper = sparse.triu(sparse.kronsum(line, line), format="csr").sorted_indices()
    return BlockRows(
        upper.indptr.astype(np.int64), upper.indices.astype(np.int64), upper.data[:, None, None] * np.eye(size)
    )


@needs_mkl
def test_the_threads_may_change_between_solves(monkeypatch):
    problem, results = poisson(40), []
    for count in (min(2, numba.config.NUMBA_NUM_THREADS), 1):
        monkeypatch.setattr(threads, "_limits", [count])
        results += [
            problem.solve("pardiso").face_values,
            2 * problem.replace(conductivity=2.0).solve("pardiso").face_values,
        ]
    np.testing.assert_allclose(results[1:], [results[0]] * 3, atol=1e-13)


@needs_mkl
@pytest.mark.parametrize("code", [-13, -9, -2, -1, 5])
def test_the_code_of_a_bad_pivot_is_not_trusted(code, monkeypatch):
    matrix, call = laplacian(5, 2), pardiso._call
    matrix.blocks[matrix.offsets[7], -1, -1] = -1
    monkeypatch.setattr(pardiso, "_call", lambda *arguments: code if call(*arguments) else 0)
    with pytest.raises(NotPositiveDefiniteError):
        pardiso.Pardiso().factor(matrix, {})
    monkeypatch.setattr(pardiso, "_can_allocate", lambda size: False)
    with pytest.raises(hho.SolverError, match="not enough memory"):
        pardiso.Pardiso().factor(matrix, {})


@needs_mkl
@on_linux
def test_ctrl_c_stops_a_factorization(monkeypatch):
    codes, call, matrix = [], pardiso._call, laplacian(150, 6)

    def interrupted(*arguments):
        if arguments[3] == pardiso._FACTOR:
            os.kill(os.getpid(), signal.SIGINT)
        codes.append(call(*arguments))
        return codes[-1]

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach the main thread only")
    monkeypatch.setattr(pardiso, "_WORTH_INTERRUPTING", 0)
    monkeypatch.setattr(pardiso, "_call", interrupted)
    before, solver = signal.signal(signal.SIGINT, signal.default_int_handler), pardiso.Pardiso()
    with pytest.raises(KeyboardInterrupt):
        solver.factor(matrix, {})
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert codes[1] != 0  # it did not run to its end


@on_linux
@pytest.mark.parametrize(
    ("entry", "folder", "limit", "used"),
    [("0:", "", "memory.max", "anon"), ("4:memory", "memory", "memory.limit_in_bytes", "total_rss")],
)
def test_the_limit_of_a_parent_control_group_counts(entry, folder, limit, used, tmp_path, monkeypatch):
    (task := tmp_path / folder / "job" / "task").mkdir(parents=True)
    for place, size in ((task, "max"), (task.parent, "500000")):
        (place / limit).write_text(size)
        (place / "memory.stat").write_text(f"{used} 100000\n")
    (tmp_path / "own").write_text(f"{entry}:/job/task\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.available_bytes() == 400_000


@on_linux
@pytest.mark.slow
def test_work_is_refused_before_it_passes_the_limit():
    script = """
import resource, sys, types, psutil, hho
def solve(n):
    space = hho.Space(hho.Mesh.box((n, n, n), "tetra"), 1)
    hho.Solid(space, hho.LinearElastic(mu=1, lam=1), (0, 0, 1), [hho.Dirichlet(0, "xmin")]).solve(solver="cg")
solve(2)
process, cap = psutil.Process(), float(sys.argv[2])
start = process.memory_info().rss
psutil.virtual_memory = lambda: types.SimpleNamespace(available=cap - process.memory_info().rss + start)
try:
    solve(int(sys.argv[1]))
except hho.SolverError:
    pass
print((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - start) / cap)
"""
    for n, cap in ((16, 3e8), (16, 5e8), (16, 6e8), (30, 2.5e8), (60, 3e8)):
        assert float(run(script, n, cap).stdout) <= 1


def test_a_mesh_that_cannot_fit_is_refused():
    with pytest.raises(hho.SolverError, match="building the mesh needs"):
        hho.Mesh.box((10**4,) * 3)


def test_a_fall_back_to_superlu_is_announced(monkeypatch):
    gc.collect()  # the factors of earlier tests need MKL to be freed
    monkeypatch.setattr(pardiso, "library", lambda: None)
    monkeypatch.setattr(face_solver, "_SLOW_WITHOUT_MKL", 10)
    poisson(4).solve("scipy")
    with pytest.warns(RuntimeWarning, match="MKL was not found"):
        poisson(4).solve()


@needs_mkl
@pytest.mark.slow
def test_mkl_is_found_in_another_prefix():
    packages = sysconfig.get_path("purelib")
    script = f"import site; site.addsitedir({packages!r}); "
    script += "from hho.solvers.pardiso import library; print(library() is not None)"
    assert run(script, python=sys._base_executable).stdout == "True\n"


@on_linux
def test_a_full_cache_costs_time_only(tmp_path):
    (tmp_path / "own.py").write_text("from hho.kernels.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n")
    script = "import resource, own; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); print(own.twice(21))"
    assert run(script, PYTHONPATH=str(tmp_path)).stdout == "42\n"


def test_disabling_the_compiler_gets_a_clear_message():
    assert "hho cannot run with NUMBA_DISABLE_JIT" in run("import hho", NUMBA_DISABLE_JIT="1").stderr


def test_ranks_share_the_cores_that_they_may_use():
    free, bound = [set(range(6))] * 3, [{0, 1}, {2, 3, 4}]
    assert [threads.share_of_cores(own, ranks) for ranks in (free, bound) for own in ranks] == [2, 2, 2, 2, 3]


@pytest.mark.slow
@pytest.mark.skipif(not Path("/usr/bin/pvpython").exists(), reason="ParaView is absent")
def test_paraview_opens_our_files(tmp_path):
    straight = hho.Mesh.box((2, 2, 2), "wedge")
    for name, mesh in (("a", straight), ("b", straight.mapped(lambda x: [x[0] + 0.1 * x[1] ** 2, x[1], x[2]]))):
        mesh.write(tmp_path / f"{name}.vtu")
    solid = hho.Solid(hho.Space(straight, 1), hho.LinearElastic(mu=1, lam=1), conditions=[hho.Dirichlet(0)])
    with hho.Series(tmp_path / "c.pvd") as series:
        series.write(u := solid.solve())
    u.write(tmp_path / "d.pvtu")
    (tmp_path / "open.py").write_text("""
import sys
from paraview import servermanager, simple
for name in sys.argv[1:]:
    print(servermanager.Fetch(simple.IntegrateVariables(simple.OpenDataFile(name))).GetCellData().GetArray("Volume").GetValue(0))
""")
    command = ["/usr/bin/pvpython", "open.py", "a.vtu", "b.vtu", "c.pvd", "d.pvtu"]
    volumes = subprocess.check_output(command, cwd=tmp_path, text=True, env={"PATH": "/usr/bin"}).split()
    assert list(map(float, volumes)) == pytest.approx([1] * 4, rel=1e-6)
