"""Imports run one way, between the parts of the library and between all its modules."""

import ast
from collections import defaultdict
from functools import cache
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


@cache
def nodes_of(module):
    return list(ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))))


def imports_of(module):
    """Also those inside functions, and those for type hints."""
    for node in nodes_of(module):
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


def package_of(module):
    """Each problem is a package of its own."""
    return module[:2] if module[0] == "problems" else module[:1]


def is_underscored(name):
    return name.startswith("_") and not name.endswith("__")


def defined_in(module):
    """The names of its functions, classes and variables, and the attributes that its objects give themselves."""
    for node in nodes_of(module):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            yield node.attr


def attributes_in(module):
    """Those of other objects: a subclass may use what it inherits."""
    for node in nodes_of(module):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()"):
            yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr", "setattr"):
            yield str(getattr(node.args[1], "value", ""))


def test_no_module_uses_the_underscored_attributes_of_another_package():
    owners = defaultdict(set)
    for module in FILES:
        for name in filter(is_underscored, defined_in(module)):
            owners[name].add(package_of(module))
    above_kernels = [module for module in FILES if module[0] != "kernels"]  # those reach into Numba alone
    uses = [(module, name) for module in above_kernels for name in attributes_in(module) if name in owners]
    assert len(uses) > 20
    assert [(module, name) for module, name in uses if package_of(module) not in owners[name]] == []


def test_no_module_imports_an_underscored_name_of_the_library():
    imports = [(m, node) for m in FILES for node in nodes_of(m) if isinstance(node, ast.ImportFrom) and node.level]
    assert [(module, a.name) for module, node in imports for a in node.names if is_underscored(a.name)] == []


def test_no_class_has_more_than_30_methods():
    classes = [node for module in FILES for node in nodes_of(module) if isinstance(node, ast.ClassDef)]
    counts = [(kind.name, sum(isinstance(member, ast.FunctionDef) for member in kind.body)) for kind in classes]
    assert [(name, count) for name, count in counts if count > 30] == []
