"""Imports run one way, between the parts of the library and between all its modules."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {
    (*prefix, *path.relative_to(ROOT / folder).with_suffix("").parts): path
    for folder, prefix in (("hho", ()), ("kernels", ("kernels",)))
    for path in (ROOT / folder).rglob("*.py")
}


def imports_of(module, with_types):
    """Also those inside functions."""
    tree = ast.parse(FILES[module].read_text(encoding="utf-8"))
    tree.body = [
        node for node in tree.body if with_types or "TYPE_CHECKING" not in ast.dump(getattr(node, "test", ast.Pass()))
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                yield next(name for name in ((*base, alias.name), base, (*base, "__init__")) if name in FILES)


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: set(imports_of(module, False)) for module in FILES}).static_order()
    assert set(order) == set(FILES)


def test_no_parts_import_each_other_even_for_types():
    uses = {module[0]: set() for module in FILES}
    for module in FILES:
        uses[module[0]] |= {other[0] for other in imports_of(module, True)} - {module[0]}
    assert set(TopologicalSorter(uses).static_order()) == set(uses)
    assert not uses["kernels"]
    problems = {"diffusion", "solid", "waves"}
    assert {part for part, used in uses.items() if used & problems} == {"__init__"}
