import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def mpiexec(ranks, *arguments, options="", timeout=600):
    """Run Python on local ranks. A job that hangs fails by the timeout."""
    launcher = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    # MPICH's ranks spin while they wait, which is very slow when they outnumber the cores.
    settings = {"PETSC_OPTIONS": options, "MPIEXEC_TIMEOUT": str(timeout), "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
    command = [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, env=os.environ | settings, capture_output=True, text=True, timeout=timeout)
