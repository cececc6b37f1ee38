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


LAYERS = [
    "kernels",
    "arrays",
    "errors",
    "checks",
    "runtime",
    "mesh",
    "io",
    "space",
    "materials",
    "solvers",
    "system",
    "problems",
]


def imports_of(module):
    """Also those inside functions, and those for type hints."""
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                yield next(name for name in ((*base, alias.name), base, (*base, "__init__")) if name in FILES)


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: set(imports_of(module)) for module in FILES}).static_order()
    assert set(order) == set(FILES)


def test_a_layer_imports_only_from_those_below_it():
    rank = {name: number for number, name in enumerate([*LAYERS, "__init__", "warm_up", "cli", "__main__"])}
    assert [(a, b) for a in FILES for b in imports_of(a) if rank[b[0]] > rank[a[0]]] == []
