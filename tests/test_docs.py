"""Every Python snippet of the README and the manual runs, and every public name has a docstring."""

import inspect
import re
from pathlib import Path

import matplotlib
import pytest

import hho

ROOT = Path(__file__).parents[1]
SNIPPETS = {
    page.name: blocks
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE))
}


@pytest.mark.parametrize("page", SNIPPETS)
def test_snippets_run_and_print_what_they_claim(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "snippets.py"
    script.write_text(source := "\n".join(SNIPPETS[page]), encoding="utf-8")
    exec(compile(source, script, "exec"), {"__name__": "snippets"})
    printed = capsys.readouterr().out
    assert [claim for claim in re.findall(r"# prints (.*)", source) if claim not in printed] == []


@pytest.mark.parametrize("name", hho.__all__)
def test_public_names_have_docstrings(name):
    item = getattr(hho, name)
    members = [member for key, member in vars(item).items() if not key.startswith("_")]
    documented = [item, *(m for m in members if inspect.isfunction(m) or isinstance(m, property | classmethod))]
    assert [member for member in documented if not member.__doc__] == []
