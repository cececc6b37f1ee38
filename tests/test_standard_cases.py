"""Each script of examples/standard meets its references."""

import importlib
import pkgutil

import pytest

from examples import standard

NAMES = [module.name for module in pkgutil.iter_modules(standard.__path__) if module.name != "report"]


@pytest.mark.parametrize("name", NAMES)
def test_a_standard_case(name):
    results = importlib.import_module(f"examples.standard.{name}").results()
    assert results
    assert [r for r in results if not abs(r.value / r.reference - 1) <= r.tolerance] == []
