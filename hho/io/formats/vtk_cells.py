"""VTK's cell types and polyhedra, as both its XML and its legacy files store them."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Indices, Ragged, offsets_of, ranges_from
from ...errors import MeshError
from ...mesh.curving.node_orders import is_of_higher_order
from ...mesh.raw import CORNERS
from .elements import Elements, checked_offsets, polyhedra, split_in_order

# Before 9.7, VTK's wedge is the mirror image of meshio's, which orienting the cells puts right.
# fmt: off
_TYPES = {
    3: "line", 5: "triangle", 7: "polygon", 8: "pixel", 9: "quad", 10: "tetra", 11: "voxel", 12: "hexahedron",
    13: "wedge", 14: "pyramid", 15: "penta_prism", 16: "hexa_prism", 21: "line3", 22: "triangle6", 23: "quad8",
    24: "tetra10", 25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9", 29: "hexahedron27", 30: "quad6",
    31: "wedge12", 32: "wedge18", 33: "hexahedron24", 34: "triangle7", 35: "line4", 36: "quadratic_polygon",
    37: "pyramid19", 1: "vertex",
}
# fmt: on
_ANY_ORDER = ("line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid")
_ANY_ORDER_TYPES = {
    first + index: f"VTK_{family}_{shape}"
    for first, family in ((68, "LAGRANGE"), (75, "BEZIER"))
    for index, shape in enumerate(_ANY_ORDER)
}
_EMPTY, _POLY_VERTEX, _POLY_LINE, POLYHEDRON = 0, 2, 4, 42


def add_cells(elements: Elements, types: Indices, rows: Ragged, shells: tuple[Ragged, Ragged] | None) -> Indices:
    """Adds cells and returns their numbers, -1 for those left out. `shells` is as from `face_streams`."""
    unknown = ~np.isin(types, [*_TYPES, *_ANY_ORDER_TYPES, _EMPTY, _POLY_VERTEX, _POLY_LINE, POLYHEDRON])
    if unknown.any():
        raise MeshError(f"cell {np.argmax(unknown)} has the VTK type {types[unknown][0]}, which is not supported")
    orders = np.where(np.isin(types, list(_ANY_ORDER_TYPES)), rows.sizes, 0)
    numbers = np.full(len(types), -1)
    for key, cells in split_in_order(orders * 100 + types):
        code = key % 100
        if code == POLYHEDRON and shells:
            faces, faces_of = shells
            listed = faces_of.take(cells)
            numbers[cells] = elements.add("polyhedron", polyhedra(faces, listed.offsets, listed.values))
        elif code == _POLY_LINE and (rows.sizes[cells] == 2).all():
            numbers[cells] = elements.add("line", rows.take(cells))
        elif (shape := _TYPES.get(code, "")) in CORNERS and is_of_higher_order(
            shape, size := int(rows.sizes[cells].min())
        ):
            numbers[cells] = elements.add(f"{shape}{size}", rows.take(cells))
        elif code in _TYPES or code in _ANY_ORDER_TYPES:
            numbers[cells] = elements.add(_TYPES.get(code) or _ANY_ORDER_TYPES[code], rows.take(cells))
    return numbers


def face_streams(stream: Indices, ends: Indices, is_polyhedron: Array) -> tuple[Ragged, Ragged]:
    """The vertices of each face and the faces of each cell.

    The stream has, for each polyhedron, its number of faces and then each face's length and vertices.
    """
    bounds = checked_offsets(np.append(0, ends[is_polyhedron]), len(stream), "'faces'")
    damaged = MeshError("the faces of a polyhedron do not add up to the length given for them")
    if (np.diff(bounds) < 1).any():
        raise damaged
    at, ends, counts = bounds[:-1] + 1, bounds[1:], stream[bounds[:-1]]
    if ((counts < 0) | (counts > ends - at)).any():
        raise damaged
    firsts, cells = offsets_of(counts), np.arange(len(counts))
    starts = np.empty(firsts[-1], dtype=np.int64)
    for face in range(counts.max()):  # all cells advance together
        cells = cells[counts[cells] > face]
        here = at[cells]
        if (here >= ends[cells]).any() or ((stream[here] < 0) | (stream[here] >= ends[cells] - here)).any():
            raise damaged
        starts[firsts[cells] + face] = here + 1
        at[cells] += 1 + stream[here]
    if (at != ends).any():
        raise damaged
    all_counts = np.zeros(len(is_polyhedron), dtype=np.int64)
    all_counts[is_polyhedron] = counts
    places = ranges_from(starts, stream[starts - 1])
    return Ragged(places.offsets, stream[places.values]), Ragged.from_sizes(all_counts, np.arange(len(starts)))
