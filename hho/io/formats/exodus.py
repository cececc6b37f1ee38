"""Exodus II files: element blocks, side sets, node sets and element sets, in netCDF 3 or 4."""

from __future__ import annotations

import io
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Indices, Ragged
from ...errors import MeshError, warn
from ...mesh.blocks import DIMENSIONS
from ...mesh.rows import joined
from .elements import RINGS_FIRST, Elements, Numbering, checked_offsets, concatenated, split_by
from .hdf5 import stored_values
from .text import blaming_the_file, decoded

# fmt: off
_SHAPES = {
    "TRISHELL": "triangle", "TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "PYR": "pyramid",
    "WED": "wedge", "HEX": "hexahedron", "BAR": "line", "BEA": "line", "TRU": "line", "ROD": "line", "EDG": "line",
    "SPH": "vertex", "CIR": "vertex", "NSIDED": "polygon",
}
# For each count of nodes, how many we take: the others lie at centres, and add nothing to the shape of the edges.
_TAKEN = {
    "vertex": {1: 1}, "line": {2: 2, 3: 3, 4: 4}, "triangle": {3: 3, 4: 3, 6: 6, 7: 6, 9: 9, 10: 10},
    "quad": {4: 4, 5: 4, 8: 8, 9: 9, 12: 12, 16: 16}, "pyramid": {5: 5, 13: 13, 14: 14, 18: 13, 19: 13},
    "tetra": {4: 4, 5: 4, 8: 4, 10: 10, 11: 10, 14: 10, 15: 10, 16: 16},
    "wedge": {6: 6, 15: 15, 16: 15, 18: 18, 20: 15, 21: 15, 24: 24},
    "hexahedron": {8: 8, 9: 8, 20: 20, 27: 27, 32: 32, 64: 64},
}
# fmt: on
_ORDERS = RINGS_FIRST | {
    ("wedge", 18): [*RINGS_FIRST["wedge", 15], 15, 16, 17],
    ("hexahedron", 27): [*RINGS_FIRST["hexahedron", 20], 23, 24, 25, 26, 21, 22, 20],
}
# The corners of the sides 1, 2, ...
_SIDES = {
    "line": "0 1",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "pyramid": "014 124 234 043 0321",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}
_READ = ("coord", "connect", "eb", "ss_", "ns_", "els_", "elem_ss", "side_ss", "node_ns", "elem_els")


class _Content(NamedTuple):
    arrays: dict[str, Array]
    types: dict[str, str]  # of the elements of each table
    names: list[str]  # of all variables


def _content(data: bytes) -> _Content:
    def of(variables: Any, values: Any, elem_type: Any) -> _Content:
        arrays = {name: values(variables[name]) for name in variables if name.startswith(_READ)}
        kinds = {name: elem_type(variables[name]) for name in arrays if name.startswith("connect")}
        types = {name: decoded(kind) if isinstance(kind, bytes) else str(kind) for name, kind in kinds.items()}
        return _Content(arrays, types, list(variables))

    if data.startswith(b"CDF\x05"):
        raise MeshError("the CDF-5 variant of netCDF is not supported; convert the file with `nccopy -k nc4`")
    with blaming_the_file("it is truncated, damaged or no Exodus file", (Exception,)):
        if data.startswith(b"CDF"):
            from scipy.io import netcdf_file

            with netcdf_file(io.BytesIO(data)) as file:
                return of(file.variables, lambda variable: np.array(variable[...]), lambda variable: variable.elem_type)
        import h5py

        with h5py.File(io.BytesIO(data)) as file:
            return of(file, partial(stored_values, unwritten=2**20), lambda variable: variable.attrs["elem_type"])


def _labels(arrays: dict[str, Array], kind: str, prefix: str) -> list[tuple[int, str | None, int]]:
    """The number, name and tag of each block or set that has members."""
    numbers = sorted(int(name[len(prefix) :]) for name in arrays if name.removeprefix(prefix).isdigit())
    names = [decoded(row.tobytes().split(b"\0")[0]).strip() for row in arrays.get(f"{kind}_names", ())]
    tags = arrays.get(f"{kind}_prop1", ())
    return [
        (n, names[n - 1] or None if n <= len(names) else None, int(tags[n - 1]) if n <= len(tags) else n)
        for n in numbers
    ]


def _add_block(elements: Elements, content: _Content, number: int) -> tuple[Indices, bool]:
    """The numbers of its elements, and whether their sides 1 and 2 are those of a shell."""
    name, count = content.types[f"connect{number}"].strip("\0 ").upper(), len(elements.points)
    table = Numbering.counting(1, count, "node").places(content.arrays[f"connect{number}"].astype(np.int64))
    shape = next((shape for start, shape in _SHAPES.items() if name.startswith(start)), None)
    if shape == "polygon":
        offsets = checked_offsets(np.append(0, np.cumsum(content.arrays[f"ebepecnt{number}"])), table.size, name)
        return elements.add(shape, Ragged(offsets, table.ravel())), False
    if name.startswith("SHE"):
        shape = {2: "line", 3: "triangle", 6: "triangle"}.get(table.shape[-1], shape)
    if shape is None or table.ndim != 2 or not (width := _TAKEN[shape].get(table.shape[1])):
        raise MeshError(f"the element type {name!r} with {table.shape[-1]} nodes is not supported")
    is_shell = "SHE" in name or (shape == "triangle" and elements.points.shape[1] == 3)
    kind = shape if shape == "vertex" else f"{shape}{width}"
    return elements.add(kind, table[:, _ORDERS.get((shape, width), range(width))]), is_shell


def _sides(elements: Elements, numbers: Indices, side: int, is_shell: bool) -> list[Ragged]:
    """Those that are faces of the mesh."""
    faces = []
    for block, rows in elements.by_block(numbers):
        loops, codim = block.vertices.take(rows), elements.dim - DIMENSIONS[block.kind]
        if is_shell and side <= 2:
            faces += [loops] * (codim == 1)
        elif codim == 0 and block.kind == "polygon" and 1 <= side <= loops.sizes.min():
            ends = loops.offsets[:-1, None] + (side + np.array([-1, 0])) % loops.sizes[:, None]
            faces.append(Ragged.from_table(loops.values[ends]))
        elif codim == 0:
            if not 1 <= (own := side - 2 * is_shell) <= len(sides := _SIDES.get(block.kind, "").split()):
                raise MeshError(f"a {block.kind} element has no side {side}")
            faces.append(Ragged.from_table(loops.values.reshape(len(rows), -1)[:, list(map(int, sides[own - 1]))]))
    return faces


def _elements_of(content: _Content) -> Elements:
    arrays = content.arrays
    if any(name.upper().startswith("BEX") for name in [*content.types.values(), *content.names]):
        raise MeshError(
            "Bezier (Bézier) extraction elements, of the types BEX_..., are not supported: their nodes are the control "
            "points of splines. Export the mesh with Lagrange elements, such as QUAD9 or HEX27"
        )
    if any(name.startswith("facconn") for name in content.names):
        raise MeshError("polyhedra of the type NFACED are not supported; save the mesh as VTU")
    axes = arrays["coord"] if "coord" in arrays else [arrays[f"coord{a}"] for a in "xyz" if f"coord{a}" in arrays]
    points = np.transpose(axes)
    elements, shells = Elements(points.astype(points.dtype.newbyteorder("="))), []
    for number, name, tag in _labels(arrays, "eb", "connect"):
        numbers, is_shell = _add_block(elements, content, number)
        elements.add_set(numbers, name, tag)
        shells.append(np.full(len(numbers), is_shell))
    is_shell_at = concatenated(shells)
    by_number = Numbering.counting(1, len(is_shell_at), "element")
    nodes = Numbering.counting(1, len(elements.points), "node")
    for number, name, tag in _labels(arrays, "els", "elem_els"):
        elements.add_set(by_number.places(arrays[f"elem_els{number}"].astype(np.int64)), name or f"element set {tag}")
    side_sets = _labels(arrays, "ss", "elem_ss")
    for number, name, tag in side_sets:
        numbers = by_number.places(arrays[f"elem_ss{number}"].astype(np.int64))
        keys = split_by(2 * arrays[f"side_ss{number}"].astype(np.int64) + is_shell_at[numbers])
        faces = joined([part for key, at in keys for part in _sides(elements, numbers[at], key // 2, bool(key % 2))])
        if faces.n_rows < len(numbers):
            message = f"{len(numbers) - faces.n_rows} sides of the side set {name or tag} are no faces of the mesh"
            warn(f"{message}, and are left out")
        elements.add_faces(faces, name, tag)
    for number, name, tag in _labels(arrays, "ns", "node_ns"):
        is_taken = any(tag == other for *_, other in side_sets)
        members = nodes.places(arrays[f"node_ns{number}"].astype(np.int64))
        elements.add_nodes(members, name or (f"node set {tag}" if is_taken else None), None if is_taken else tag)
    if others := [name for name in content.names if name.startswith(("face_fs", "edge_es"))]:
        warn(f"face sets and edge sets, such as {others[0]}, are left out; side sets are read")
    return elements


def read_exodus(data: bytes) -> Elements:
    with blaming_the_file("it is damaged, or no Exodus mesh"):
        return _elements_of(_content(data))
