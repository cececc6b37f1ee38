"""Every Python snippet of the README and the manual runs, and every public name has a docstring."""

import inspect
import re
import shutil
from pathlib import Path

import matplotlib
import pytest

import hho
from hho.io.scene import can_render
from hho.system.results import Results
from tools.public import PREAMBLE, RESULTS

ROOT = Path(__file__).parents[1]
PUBLIC = [*(getattr(hho, name) for name in hho.__all__), *RESULTS]
SNIPPETS = {
    page.name: blocks
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE))
}


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").mkdir()
    shutil.copy(ROOT / "examples/bracket.msh", tmp_path / "examples")
    return tmp_path


@pytest.mark.long
@pytest.mark.parametrize("page", sorted(SNIPPETS.keys() - {"cluster.md"}))  # tests/mpi runs that one
def test_snippets_run_and_print_what_they_claim(page, workplace, monkeypatch):
    matplotlib.use("Agg")
    if not can_render():
        monkeypatch.setattr(Results, "render", lambda *arguments, **options: None)
    script = workplace / "snippets.py"
    script.write_text(source := "\n".join(SNIPPETS[page]), encoding="utf-8")
    printed = {}

    def record(*values):
        printed[inspect.currentframe().f_back.f_lineno] = " ".join(map(str, values))

    exec(compile(source, script, "exec"), {"__name__": "snippets", "print": record})
    lines = enumerate(source.splitlines(), start=1)
    claims = {number: line.split("# prints ")[1] for number, line in lines if "# prints " in line}
    assert {number: printed.get(number) for number in claims} == claims


def documented(kind):
    """The class, and its public methods and properties."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("hho")]
    members = [member for base in bases for key, member in vars(base).items() if not key.startswith("_")]
    return [kind, *(m for m in members if inspect.isfunction(m) or isinstance(m, property | classmethod))]


def example_of(item):
    return "\n".join(re.findall(r">>> (.*)", item.__doc__))


@pytest.mark.parametrize("kind", PUBLIC)
def test_public_names_have_docstrings_and_classes_an_example(kind):
    assert [member for member in documented(kind) if not member.__doc__] == []
    assert issubclass(kind, Exception) or example_of(kind)


@pytest.mark.long
@pytest.mark.filterwarnings("error")
def test_the_examples_of_the_reference_run(workplace):
    exec(PREAMBLE, names := {})
    examples = {example_of(member) for kind in PUBLIC for member in documented(kind)} - {""}
    assert len(examples) > len(PUBLIC)
    for example in sorted(examples):
        exec(example, dict(names))
