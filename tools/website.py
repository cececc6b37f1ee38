"""Builds the manual as a site in build/site, with a reference from the docstrings and the executed notebooks.

A broken link or anchor stops the build.
"""

import inspect
import logging
import re
import shutil
from functools import cached_property
from pathlib import Path
from typing import Any

from mkdocs.commands.build import build
from mkdocs.config import load_config
from nbconvert import MarkdownExporter

import hho

from .public import PREAMBLE, RESULTS

SOURCE = Path("build/pages")
INTRODUCTION = f"""# Reference

`hho` has no units of its own: any consistent set will do. Points are arrays `(n, dim)`, and functions that are
[data](input.md) get `x` of shape `(dim, n)`. The classes from `DiffusionSolution` on are those of results, which
are not imported. Each example follows these lines:

```python
{PREAMBLE}```
"""


def _signature(item: Any) -> str:
    given = inspect.signature(item).parameters.values()
    return str(inspect.Signature([own.replace(annotation=own.empty) for own in given if own.name != "self"]))


def _markdown(item: Any) -> str:
    """Lines that explain an argument become a list, and examples become code."""
    text, _, example = (inspect.getdoc(item) or "").partition(">>> ")
    text = re.sub(r"^((?:\w+, )*\w+): ", r"\n- `\1`: ", text, flags=re.MULTILINE)
    return text + (f"\n```python\n{example.replace('>>> ', '')}\n```\n" if example else "")


def _attributes(kind: type) -> dict[str, str]:
    """Those with a string after their assignment."""
    pattern = r'^ +(?:self\.)?([a-z]\w*)(?:, self\.\w+)*(?::| =)[^\n]*\n +"""(.*?)"""'
    return dict(re.findall(pattern, inspect.getsource(kind), re.MULTILINE | re.DOTALL))


def _entry(kind: type, is_made_by_users: bool) -> str:
    call = f"```python\nhho.{kind.__name__}{_signature(kind)}\n```\n" if is_made_by_users else ""
    members: dict[str, str] = {}
    for base in (base for base in reversed(kind.__mro__) if base.__module__.startswith("hho")):
        members |= {name: f"**`{name}`**: {text}" for name, text in _attributes(base).items()}
        for name, member in vars(base).items():
            if (member.__doc__ or "").startswith("Internal:"):
                continue
            if isinstance(member, property | cached_property) and not name.startswith("_"):
                members[name] = f"**`{name}`**: {_markdown(member)}"
            elif (name == "__call__" or not name.startswith("_")) and inspect.isroutine(member):
                members[name] = f"**`{name}{_signature(getattr(kind, name))}`**\n\n{_markdown(getattr(kind, name))}"
    return "\n\n".join([f"## {kind.__name__}", call, _markdown(kind), *(members[name] for name in sorted(members))])


def reference() -> str:
    kinds = [getattr(hho, name) for name in hho.__all__]
    entries = [_entry(kind, kind in kinds and not issubclass(kind, Exception)) for kind in (*kinds, *RESULTS)]
    return "\n\n".join([INTRODUCTION, *entries])


def _as_page(text: str) -> str:
    return re.sub(r"\.ipynb\)", ".md)", text)


def gallery() -> list[str]:
    (folder := SOURCE / "notebooks").mkdir()
    index, pages = _as_page(Path("notebooks/README.md").read_text(encoding="utf-8")), []
    for name in sorted(path.stem for path in Path("notebooks").glob("*.ipynb")):
        text, resources = MarkdownExporter().from_filename(f"results/{name}.ipynb", {"output_files_dir": name})
        (folder / f"{name}.md").write_text(_as_page(text), encoding="utf-8")
        for file, picture in resources["outputs"].items():
            (folder / name).mkdir(exist_ok=True)
            (folder / file).write_bytes(picture)
        index += "".join(f"\n[![{name}]({file})]({name}.md)\n" for file in list(resources["outputs"])[-1:])
        pages.append(f"notebooks/{name}.md")
    (folder / "README.md").write_text(index, encoding="utf-8")
    return ["notebooks/README.md", *pages]


def main() -> None:
    logging.basicConfig(format="%(message)s")
    shutil.rmtree(SOURCE, ignore_errors=True)
    shutil.copytree("docs", SOURCE / "docs")
    for page in (SOURCE / "docs").glob("*.md"):
        page.write_text(_as_page(page.read_text(encoding="utf-8")), encoding="utf-8")
    (SOURCE / "README.md").write_text(readme := Path("README.md").read_text(encoding="utf-8"), encoding="utf-8")
    (SOURCE / "docs/reference.md").write_text(reference(), encoding="utf-8")
    pages = list(dict.fromkeys(re.findall(r"\((docs/\w+\.md)\)", readme.partition("## Manual")[2])))
    settings = SOURCE.parent / "mkdocs.yml"
    settings.write_text("site_name: hho\n", encoding="utf-8")
    config = load_config(
        str(settings),
        docs_dir=SOURCE.name,
        nav=["README.md", {"Manual": pages}, "docs/reference.md", {"Gallery": gallery()}],
        theme={"name": "readthedocs", "highlightjs": False},
        use_directory_urls=False,
        strict=True,
        validation=dict.fromkeys(("omitted_files", "absolute_links", "unrecognized_links", "anchors"), "warn"),
    )
    config.plugins.on_startup(command="build", dirty=False)
    build(config)


if __name__ == "__main__":
    main()
