"""Kernels compile once, never go stale, and take scratch that does not grow with the mesh."""

import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest
from hho.kernels import jit, pipeline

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
    for module in (jit, pipeline):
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
