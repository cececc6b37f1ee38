"""Kernels compile once, never go stale, and take scratch that does not grow with the mesh."""

import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest
from hho.kernels import jit, pipeline, store
from numba import njit
from numba.core.errors import TypingError

import hho
from tests.solutions import sines_problem

ROOT = Path(__file__).parents[1]


def run(script, folder, **environment):
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def test_a_new_shape_or_degree_needs_no_new_kernel(tmp_path):
    script = f"""
import sys
from numba.core.dispatcher import Dispatcher
import hho
from tests.meshes import SHAPES

def count_after(mesh, *degrees):
    u = hho.Diffusion(hho.Space(mesh, *degrees), 1.0, conditions=[hho.Dirichlet(0.0)]).solve("scipy")
    u.error(0), u.write({str(tmp_path / "u.vtu")!r})
    modules = [module for name, module in sys.modules.items() if name.startswith("hho.kernels")]
    return sum(len(item.signatures) for m in modules for item in vars(m).values() if isinstance(item, Dispatcher))

print(count_after(hho.Mesh.box(2, "tetra"), 2))
for make in SHAPES.values():
    print(*(count_after(make(2), *degrees) for degrees in ((0, 0), (1, 2), (3, 2))))
"""
    assert len(set(run(script, ROOT))) == 1


@pytest.fixture
def package(tmp_path):
    (folder := tmp_path / "sample").mkdir()
    for module in (jit, pipeline, store):
        shutil.copy(module.__file__, folder)
    return folder


def test_a_new_caller_takes_its_callee_from_the_cache_and_leaves_the_collector_on(package, tmp_path):
    (package / "callee.py").write_text(
        "from .jit import inner\n@inner\ndef squares(n):\n    total = 0\n"
        "    for i in range(n):\n        total += i * i\n    return total\n"
    )
    for hits, name in enumerate(("first", "second")):
        (package / f"{name}.py").write_text(
            "from .callee import squares\nfrom .jit import kernel\n@kernel\ndef call(n):\n    return squares(n)\n"
        )
        script = (
            f"import gc; from sample.{name} import *; print(call(4), len(squares.stats.cache_hits), gc.isenabled())"
        )
        assert run(script, tmp_path) == ["14", str(hits), "True"]


def test_an_edited_callee_leaves_no_stale_caller(package, tmp_path):
    (package / "caller.py").write_text(
        "from .callee import value\nfrom .jit import kernel\n@kernel\ndef call():\n    return value()\n"
    )
    for number in (1, 22):
        (package / "callee.py").write_text(f"from .jit import inner\n@inner\ndef value():\n    return {number}\n")
        assert run("from sample.caller import call; print(call())", tmp_path) == [str(number)]


SUMS = """from .jit import inner, kernel
@inner
def twice(x):
    return x + x
@kernel
def call(x):
    return twice(x)
"""
CALL = "from sample.sums import call; print(call(2), len(call.stats.cache_misses))"
# Permissions do not bind root, so the folders refuse every new file in this way.
READ_ONLY = """
import sys
def refuse(event, arguments):
    if event == "open" and str(arguments[0]).startswith({!r}) and arguments[2] & 3:
        raise PermissionError
sys.addaudithook(refuse)
"""


@pytest.fixture
def sums(package, tmp_path, monkeypatch):
    (package / "sums.py").write_text(SUMS)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return package


def test_kernels_load_from_a_read_only_install(sums, tmp_path):
    assert run(CALL, tmp_path) == ["4", "1"]
    assert run(READ_ONLY.format(str(sums)) + CALL, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "empty")) == ["4", "0"]


@pytest.mark.long
def test_a_read_only_cache_folder_is_read_and_new_kernels_go_elsewhere(sums, tmp_path):
    folder = str(tmp_path / "ahead")
    assert run(CALL, tmp_path, NUMBA_CACHE_DIR=folder) == ["4", "1"]
    script = READ_ONLY.format((folder, str(sums))) + CALL + "; print(call(0.25), len(call.stats.cache_misses))"
    assert run(script, tmp_path, NUMBA_CACHE_DIR=folder) == ["4", "0", "0.5", "1"]
    assert run(script, tmp_path, NUMBA_CACHE_DIR=folder) == ["4", "0", "0.5", "0"]
    assert run(READ_ONLY.format(str(tmp_path)) + CALL.replace("2", "1j"), tmp_path) == ["2j", "1"]


@pytest.mark.long
def test_two_processes_that_save_at_once_both_keep_their_kernels(sums, tmp_path):
    """Each waits for the other before it renames a file, which makes them race for any name that they both choose."""
    script = """
import os, sys, time
from pathlib import Path
from sample.sums import call
own, other, argument = sys.argv[1:]
def meet(event, arguments, count=[0]):
    if event == "os.rename" and ".nb" in str(arguments[1]):
        count[0] += 1
        Path(f"{own}{count[0]}").touch()
        for _ in range(6000):
            if not Path(f"{other}{count[0]}").exists():
                time.sleep(0.01)
sys.addaudithook(meet)
call(eval(argument))
"""
    commands = [[sys.executable, "-c", script, *words] for words in (("a", "b", "2"), ("b", "a", "0.25"))]
    assert [child.wait() for child in [subprocess.Popen(command, cwd=tmp_path) for command in commands]] == [0, 0]
    assert (tmp_path / "a2").exists()
    assert run(CALL + "; print(call(0.25), len(call.stats.cache_misses))", tmp_path) == ["4", "0", "0.5", "0"]


@pytest.mark.long
def test_a_damaged_file_is_compiled_again(sums, tmp_path):
    run(CALL, tmp_path)
    first, second = sums.rglob("*.nbc")
    first.write_bytes(first.read_bytes()[:100])
    second.write_bytes(second.read_bytes()[:-500] + bytes(500))
    assert run(CALL, tmp_path) + run(CALL, tmp_path) == ["4", "1", "4", "0"]


def renaming(name):
    """A script that renames a name in all of Numba's source, as a new release might."""
    return f"""
import re, sys
from importlib.machinery import SourceFileLoader as Loader
plain = Loader.get_code
def get_code(self, module):
    if module.startswith("numba") and {name!r} in (source := self.get_source(module)):
        return compile(re.sub(r"\\b{name}\\b", "{name}_renamed", source), self.path, "exec")
    return plain(self, module)
Loader.get_code = get_code
"""


INTERNALS = """JITCodeLibrary CompilerBase DefaultPassBuilder Flags Lower define_nopython_pipeline compile_extra _values
_finalized _final_module _get_module_for_linking enable_object_caching func_qualname get_call_template magic_tuple"""


@pytest.mark.parametrize(
    "name", ["NativeLowering", "_data_layout", *(pytest.param(n, marks=pytest.mark.slow) for n in INTERNALS.split())]
)
def test_numba_may_rename_an_internal(name, sums, tmp_path):
    assert run(renaming(name) + CALL, tmp_path) == ["4", "1"]
    assert list(sums.rglob("*.nbc"))


@pytest.mark.long
def test_the_plain_compiler_makes_the_kernels_of_the_library(tmp_path):
    script = """
import hho
from hho.kernels.pipeline import Compiler
print(hho.LinearElastic(mu=1, lam=1).respond([[1.0, 0], [0, 0]]).stress.ravel()[0], Compiler.is_trimmed)
"""
    assert run(renaming("_get_module_for_linking") + script, ROOT, NUMBA_CACHE_DIR=str(tmp_path)) == ["3.0", "False"]


def test_an_error_in_a_kernel_is_reported_and_leaves_the_compiler_trimmed():
    with pytest.raises(TypingError, match="missing"):
        njit(pipeline_class=pipeline.Compiler)(lambda x: x.missing)(1)
    assert pipeline.Compiler.is_trimmed


@pytest.mark.long
def test_a_thread_that_outlives_the_main_one_finishes_its_work():
    script = """
import threading
from hho.runtime import threads
threads.thread_count = lambda: 2
def later():
    threading.main_thread().join()
    print(*threads.run_all(abs, [-1, -2, -3]))
threading.Thread(target=later).start()
"""
    assert run(script, ROOT) == ["1", "2", "3"]


def test_the_temporary_memory_of_assembly_is_a_small_share_of_its_result():
    space = hho.Space(hho.Mesh.box(14, "tetra"), 3)
    sines_problem(space).assemble()
    tracemalloc.start()
    operator = sines_problem(space)._placed.for_solver("auto")._new_operator(False)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert operator.matrix.values.nbytes < kept
    assert peak - kept < 2e6


@pytest.mark.slow
@pytest.mark.parametrize("lanes", ["2", "8"])
def test_other_vector_widths(lanes):
    script = """
import hho
from tests.solutions import mesh_of, patch_error
for shape in ("line", "polygon", "tetra", "mixed3d"):
    print(*(patch_error(hho.Space(mesh_of(shape), degree), "cg") for degree in (0, 1, 3, 6)))
"""
    assert max(map(float, run(script, ROOT, HHO_LANES=lanes))) < 1e-9
