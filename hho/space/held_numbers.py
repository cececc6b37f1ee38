"""The numbers that a user's function holds, among which are mostly the times at which it switches."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import islice
from numbers import Real
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..arrays import Floats

_DEPTH, _MOST_ITEMS, _MOST_NUMBERS = 6, 2**12, 2**14
_COMBINED = 16


def _contents(item: Any) -> Iterable[Any]:
    if isinstance(item, FunctionType):
        named = (item.__globals__.get(name) for name in item.__code__.co_names)
        return item.__code__, item.__defaults__, item.__kwdefaults__, *(item.__closure__ or ()), *named
    if isinstance(item, CodeType):
        return item.co_consts
    if isinstance(item, partial):
        return item.func, item.args, item.keywords
    if isinstance(item, MethodType):
        return item.__func__, item.__self__
    if isinstance(item, Mapping):
        return *islice(item, _MOST_ITEMS), *islice(item.values(), _MOST_ITEMS)
    if isinstance(item, list | tuple):
        return islice(item, _MOST_ITEMS)
    if isinstance(item, ModuleType | type):
        return ()
    return [item.cell_contents] if isinstance(item, CellType) else vars(item).values()


def _readable_contents(item: Any) -> list[Any]:
    try:
        return list(_contents(item))
    except Exception:  # a user's container may refuse in any way
        return []


def held_numbers(function: Any) -> Floats:
    """From its code, its defaults, the variables that it names, and what those contain.

    The sums, products and quotients of the first few are added, for a start with a delay, or a time in other units.
    """
    found, items = [np.empty(0)], [function]
    for _ in range(_DEPTH):
        plain: list[Any] = [item for item in items if isinstance(item, Real)]
        found.append(np.array([number for number in plain if abs(number) < 1e300], dtype=float))
        arrays = (item for item in items if isinstance(item, np.ndarray))
        found += [array.ravel() for array in arrays if array.dtype.kind in "iuf" and array.size <= _MOST_NUMBERS]
        items = list(islice((inner for item in items for inner in _readable_contents(item)), 4 * _MOST_ITEMS))
    numbers = np.concatenate(found)[:_MOST_NUMBERS]
    few = numbers[:_COMBINED]
    with np.errstate(all="ignore"):
        numbers = np.append(numbers, [join.outer(few, few) for join in (np.add, np.multiply, np.divide)])
    return np.unique(numbers[np.isfinite(numbers)])
