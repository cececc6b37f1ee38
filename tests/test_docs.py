"""Every Python snippet of the README and the manual runs, and every public name has a docstring."""

import inspect
import re
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import hho
from hho.io.scene import can_render
from hho.system.results import Results
from tools.public import RESULTS

ROOT = Path(__file__).parents[1]
SNIPPETS = {
    page.name: blocks
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE))
}


@pytest.mark.long
@pytest.mark.parametrize("page", sorted(SNIPPETS.keys() - {"cluster.md"}))  # tests/mpi runs that one
def test_snippets_run_and_print_what_they_claim(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    if not can_render():
        monkeypatch.setattr(Results, "render", lambda *arguments, **options: None)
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


@pytest.mark.parametrize("name", [name for name in hho.__all__ if not issubclass(getattr(hho, name), Exception)])
def test_each_public_class_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = "\n".join(re.findall(r">>> (.*)", getattr(hho, name).__doc__))
    assert f"hho.{name}(" in example
    exec(example, {"hho": hho, "np": np})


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
