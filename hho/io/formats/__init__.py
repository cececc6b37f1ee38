"""Mesh file readers. Each fills an `Elements`, which gives the RawMesh that `Mesh` checks and builds on."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...checks import is_integer
from ...errors import InputError, MeshError
from ...mesh.raw import RawMesh
from .choice import Name
from .detect import read_elements
from .from_meshio import elements_of

__all__ = ["raw_from_meshio", "read_raw"]


def read_raw(path: str | os.PathLike[str], name: Name = None) -> RawMesh:
    """The mesh in a file of any known format; a MeshError names the file and the cause."""
    try:
        file = Path(path)
    except TypeError:
        raise MeshError(f"expected the path of a mesh file, not {type(path).__name__}") from None
    if not (name is None or isinstance(name, str) or is_integer(name)):
        raise InputError(f"name must be the name or the number of a mesh in the file, not {name!r}")
    try:
        with np.errstate(all="ignore"):  # coordinates that are not finite are refused later, by name
            return read_elements(file, name).raw(str(file))
    except MeshError as error:
        raise MeshError(f"{file}: {error}") from error.__cause__
    except MemoryError:
        raise MeshError(f"{file}: it holds or announces more than fits in memory") from None


def raw_from_meshio(mesh: Any) -> RawMesh:
    """The cells of the highest dimension of a meshio.Mesh, with its sets and tags as groups."""
    return elements_of(mesh).raw()
