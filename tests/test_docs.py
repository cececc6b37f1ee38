"""Every Python snippet of the README and the manual runs, and every public name has a docstring."""

import inspect
import re
import shutil
from pathlib import Path

import matplotlib
import pytest

import hho
from hho.problems.diffusion.solution import CutSolution
from hho.problems.diffusion.state import HeatState
from hho.problems.scheme import Fields
from hho.problems.solid.buckling import BucklingMode
from hho.problems.solid.contact.results import ContactResults
from hho.problems.solid.results import PointResults
from hho.problems.solid.state import SolidState
from hho.problems.stokes.flow import Flow
from hho.problems.waves.harmonic import Harmonic
from hho.problems.waves.modes import Mode
from hho.problems.waves.state import WaveState
from hho.solvers.face_matrix import System
from hho.solvers.statistics import Statistics
from hho.space.batch import CellBatch, CellPoints, FacePoints
from hho.space.operators import LocalOperators
from hho.system.estimated import Refinement
from hho.system.results import Peak, Profile
from hho.system.rigid_groups import RigidMotion

ROOT = Path(__file__).parents[1]
SNIPPETS = {
    page.name: blocks
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE))
}


@pytest.mark.parametrize("page", sorted(SNIPPETS.keys() - {"cluster.md"}))  # tests/mpi runs that one
def test_snippets_run_and_print_what_they_claim(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").mkdir()
    shutil.copy(ROOT / "examples/bracket.msh", tmp_path / "examples")
    script = tmp_path / "snippets.py"
    script.write_text(source := "\n".join(SNIPPETS[page]), encoding="utf-8")
    printed = {}

    def record(*values):
        printed[inspect.currentframe().f_back.f_lineno] = " ".join(map(str, values))

    exec(compile(source, script, "exec"), {"__name__": "snippets", "print": record})
    lines = enumerate(source.splitlines(), start=1)
    claims = {number: line.split("# prints ")[1] for number, line in lines if "# prints " in line}
    assert {number: printed.get(number) for number in claims} == claims


RESULTS = [CutSolution, SolidState, WaveState, ContactResults, PointResults, LocalOperators, System, Statistics]
RESULTS += [Peak, Profile, RigidMotion, CellBatch, CellPoints, FacePoints, Fields, Flow]
RESULTS += [Refinement, HeatState, Mode, Harmonic, BucklingMode]


@pytest.mark.parametrize("item", [*(getattr(hho, name) for name in hho.__all__), *RESULTS])
def test_public_names_have_docstrings(item):
    members = [
        member
        for kind in item.__mro__
        if kind.__module__.startswith("hho")
        for key, member in vars(kind).items()
        if not key.startswith("_")
    ]
    documented = [item, *(m for m in members if inspect.isfunction(m) or isinstance(m, property | classmethod))]
    assert [member for member in documented if not member.__doc__] == []
