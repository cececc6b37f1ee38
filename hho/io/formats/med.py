"""Salome's MED format, read from its HDF5 layout."""

from __future__ import annotations

import io
from collections import defaultdict
from typing import Any

import numpy as np

from ...arrays import Array, Indices, Ragged
from ...errors import MeshError
from ...mesh.blocks import DIMENSIONS
from .choice import Name, chosen_mesh, warn_of_others
from .elements import Elements, Numbering, checked_offsets, concatenated, polyhedra
from .hdf5 import stored_values
from .text import blaming_the_file, decoded

# MED's solids are the mirror images of meshio's, and list their corners first: orienting them is all that they need.
# fmt: off
_TYPES = {
    "PO1": ("vertex", 1), "SE2": ("line", 2), "SE3": ("line3", 3), "SE4": ("line4", 4),
    "TR3": ("triangle", 3), "TR6": ("triangle6", 6), "TR7": ("triangle7", 7),
    "QU4": ("quad", 4), "QU8": ("quad8", 8), "QU9": ("quad9", 9), "TE4": ("tetra", 4), "T10": ("tetra10", 10),
    "PY5": ("pyramid", 5), "P13": ("pyramid13", 13), "PE6": ("wedge", 6), "P15": ("wedge15", 15),
    "P18": ("wedge18", 18), "HE8": ("hexahedron", 8), "H20": ("hexahedron20", 20), "H27": ("hexahedron27", 27),
    "O12": ("hexa_prism", 12),
}
# fmt: on
_NAME_LENGTH = 80
_OTHER_SHAPES = {"POG": "polygon", "PO2": "polygon", "POE": "polyhedron"}
_ENTITIES = ("MAI", "FAC", "ARE")


def read_med(data: bytes, name: Name = None) -> Elements:
    import h5py

    with blaming_the_file("the MED file is truncated or damaged"), h5py.File(io.BytesIO(data), "r") as file:
        return _read(file, name)


def _first_step(mesh: Any) -> Any:
    return mesh if "NOE" in mesh or not len(mesh) else mesh[min(mesh)]  # MED 2 has no time steps


def _dimension(mesh: Any) -> int:
    """That of its cells, as writers often state that of the space."""
    if mesh.attrs.get("TYP", 0) != 0:
        return int(mesh.attrs.get("DIM", 0))
    codes = [code for entity in _ENTITIES for code in _first_step(mesh).get(entity, ())]
    kinds = [_TYPES[code][0].rstrip("0123456789") if code in _TYPES else _OTHER_SHAPES.get(code, "") for code in codes]
    return max((DIMENSIONS.get(kind, 3) for kind in kinds if kind), default=-1)


def _read(file: Any, wanted: Name) -> Elements:
    meshes = file.get("ENS_MAA", {})
    keys = list(meshes)
    names = [(decoded(key) if isinstance(key, bytes) else key).strip() for key in keys]
    chosen = chosen_mesh(names, (_dimension(meshes[key]) for key in keys), wanted)
    if wanted is None:
        warn_of_others(names[chosen], names[:chosen] + names[chosen + 1 :])
    mesh = meshes[keys[chosen]]
    if mesh.attrs.get("TYP", 0) != 0:
        raise MeshError("structured MED grids are not supported; convert the grid to an unstructured mesh")
    step = _first_step(mesh)
    dim = int(mesh.attrs.get("ESP", mesh.attrs["DIM"]))
    elements = Elements(_columns(step["NOE/COO"], _array(step["NOE/COO"], "f"), dim))
    members, families = [], []
    for entity in _ENTITIES:
        for code, group in step.get(entity, {}).items():
            if "NOD" not in group:
                raise MeshError(f"the {code} cells have no nodal connectivity")
            members.append(_add_cells(code, group, elements))
            families.append(_families(group, len(members[-1])))
    definitions = mesh["FAS"] if "FAS" in mesh else file.get("FAS", {}).get(keys[chosen], {})
    for name, places in family_groups(concatenated(families), _group_names(definitions, "ELEME")).items():
        elements.add_set(concatenated(members)[places], name)
    node_families = _families(step["NOE"], len(elements.points))
    for name, nodes in family_groups(node_families, _group_names(definitions, "NOEUD")).items():
        elements.add_nodes(nodes, name)
    return elements


def family_groups(families: Array, names: dict[int, list[str]]) -> dict[str, Indices]:
    """The members of each group, from each item's family and the groups that each family is in."""
    families_of = defaultdict(list)
    for family, groups in names.items():
        for name in groups:
            families_of[name].append(family)
    return {name: np.flatnonzero(np.isin(families, numbers)) for name, numbers in families_of.items()}


def _add_cells(code: str, group: Any, elements: Elements) -> Indices:
    nodes = Numbering.counting(1, len(elements.points), "node").places(
        _array(group["NOD"]).astype(np.int64), lambda message, _: MeshError(f"in the {code} cells, {message}")
    )
    if code in _TYPES:
        meshio_type, width = _TYPES[code]
        return elements.add(meshio_type, _columns(group["NOD"], nodes, width))
    if code in ("POG", "PO2"):
        rows = Ragged(checked_offsets(_array(group["INN"]) - 1, len(nodes), "the polygons"), nodes)
        return elements.add("polygon" if code == "POG" else "quadratic_polygon", rows)
    if code == "POE":
        of_cells, of_faces = sorted((_array(group[name]) - 1 for name in ("IFN", "INN")), key=len)
        faces = Ragged(checked_offsets(of_faces, len(nodes), "the faces of the polyhedra"), nodes)
        return elements.add("polyhedron", polyhedra(faces, checked_offsets(of_cells, faces.n_rows, "the polyhedra")))
    raise MeshError(f"MED cells of type {code} are not supported")


def _array(dataset: Any, kinds: str = "iu") -> Array:
    values = stored_values(dataset).ravel()
    if values.dtype.kind not in kinds:
        raise MeshError(f"{dataset.name} holds values of type {values.dtype}")
    return values


def _columns(dataset: Any, values: Array, width: int) -> Array:
    """The table that a dataset stores column by column."""
    count = int(dataset.attrs.get("NBR", len(values) // max(width, 1)))
    if width < 1 or count * width != len(values):
        raise MeshError(f"{dataset.name} holds {len(values)} values, not {count} rows of {width}")
    return values.reshape(width, count).T


def _families(group: Any, count: int) -> Array:
    families = _array(group["FAM"]).astype(np.int64) if "FAM" in group else np.zeros(count, dtype=np.int64)
    if len(families) != count:
        raise MeshError(f"{group.name} gives {len(families)} family numbers for {count} items")
    return families


def _group_names(definitions: Any, of: str) -> dict[int, list[str]]:
    names = {}
    for family in definitions.get(of, {}).values():
        if "GRO" in family:
            letters = _array(family["GRO/NOM"], "iuS")
            width = letters.itemsize if letters.dtype.kind == "S" and letters.itemsize > 1 else _NAME_LENGTH
            text = letters.tobytes()
            padded = (text[start : start + width] for start in range(0, len(text), width))
            stripped = (decoded(name.partition(b"\0")[0]).strip() for name in padded)
            names[int(family.attrs["NUM"])] = [name for name in stripped if name]
    return names
