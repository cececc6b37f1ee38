"""The data of a problem on a refined mesh. Only arrays by cell change: each child takes its parent's value."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Indices
from ...system.conditions import Foundation, PointForce, Pressure, Roller

_BY_CELL = "value", "coefficient", "stiffness", "shear", "jump"


def carried(value: Any, shape: tuple[int, ...], parents: Indices) -> Any:
    """Of a datum whose values have this shape."""
    is_by_cell = isinstance(value, np.ndarray) and value.shape != shape and value.shape[:1] == (parents[-1] + 1,)
    return value[parents] if is_by_cell else value


def carried_condition(condition: Any, shape: tuple[int, ...], parents: Indices) -> Any:
    if isinstance(condition, PointForce):
        return condition
    component = getattr(condition, "component", None)
    if component is not None or isinstance(condition, Foundation | Pressure | Roller):
        shape = np.shape(0 if component is None else component)
    given = {name: getattr(condition, name) for name in _BY_CELL if hasattr(condition, name)}
    changes = {name: new for name, old in given.items() if (new := carried(old, shape, parents)) is not old}
    return dataclasses.replace(condition, **changes) if changes else condition


def carried_material(material: Any, dim: int, parents: Indices) -> Any:
    if isinstance(material, Mapping):
        return {key: carried_material(law, dim, parents) for key, law in material.items()}
    other = copy.copy(material)
    other.given_constants = {
        name: (
            carried(value, tuple(size or dim for size in shape), parents)
            if name in material.varying_constants
            else value,
            shape,
        )
        for name, (value, shape) in material.given_constants.items()
    }
    return other
