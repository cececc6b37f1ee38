"""VTK's unstructured grids: .vtu files, and the .pvtu files that list them."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...arrays import Array, Indices, Ragged, offsets_of
from ...errors import MeshError
from .cell_arrays import add_array_groups, group_arrays
from .elements import Elements, Numbering, checked_offsets, concatenated, polyhedra, split_in_order
from .numbers import spans, whole_numbers
from .text import load, sibling
from .vtu_arrays import VtkFile, count_of

# VTK's wedge is the mirror image of meshio's, which orienting the cells puts right.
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
_ANY_ORDER_TYPES = {first + index: shape for first in (68, 75) for index, shape in enumerate(_ANY_ORDER)}
_EMPTY, _POLY_VERTEX, _POLY_LINE, _POLYHEDRON = 0, 2, 4, 42


def read_vtu(path: Path, data: bytes) -> Elements:
    file = VtkFile(data)
    kind = file.root.get("type")
    if kind == "PUnstructuredGrid":
        pieces = [piece for listed in file.root.iter("Piece") for piece in _listed_pieces(path, listed)]
    elif kind == "UnstructuredGrid":
        pieces = _pieces(file)
    else:
        raise MeshError(f"the VTK file holds a {kind}, not an UnstructuredGrid")
    if not pieces:
        raise MeshError("there are no cells")
    points = np.concatenate([piece.points for piece in pieces])
    vertices = np.arange(len(points))
    if len(pieces) > 1:  # each piece repeats the points that it shares with others
        points, vertices = np.unique(points, axis=0, return_inverse=True)
    elements, bounds = Elements(points), offsets_of(np.array([len(piece.points) for piece in pieces]))
    numbers = concatenated(
        [
            piece.add_to(elements, own)
            for piece, own in zip(pieces, np.split(vertices.ravel(), bounds[1:-1]), strict=True)
        ]
    )
    shared = [name for name in pieces[0].cell_data if all(name in piece.cell_data for piece in pieces)]
    kept = numbers >= 0
    arrays = {name: np.concatenate([piece.values(name) for piece in pieces])[kept] for name in group_arrays(shared)}
    add_array_groups(elements, numbers[kept], arrays)
    return elements


def _pieces(file: VtkFile) -> list[_Piece]:
    return [_Piece(file, piece) for piece in file.root.iter("Piece") if count_of(piece, "NumberOfCells")]


def _listed_pieces(path: Path, listed: Element) -> list[_Piece]:
    source = sibling(path, listed.get("Source", ""))
    try:
        return _pieces(VtkFile(load(source)))
    except MeshError as error:
        raise MeshError(f"in its piece {source}: {error}") from None


class _Piece:
    def __init__(self, file: VtkFile, piece: Element) -> None:
        self.file = file
        self.n_cells = count_of(piece, "NumberOfCells")
        self.cells = {array.get("Name", "").lower(): array for array in piece.findall("Cells/DataArray")}
        self.cell_data = {
            array.get("Name", ""): array
            for array in piece.findall("CellData/DataArray")
            if array.get("NumberOfComponents", "1").strip() in ("", "1")
        }
        coordinates = piece.find("Points/DataArray")
        if coordinates is None:
            raise MeshError("a <Piece> has no <Points>")
        n_points, width = count_of(piece, "NumberOfPoints"), 2 if coordinates.get("NumberOfComponents") == "2" else 3
        points = self._read(coordinates, n_points * width).reshape(n_points, width)
        self.points = np.pad(points, ((0, 0), (0, 3 - width)))

    def _read(self, array: Element, count: int | None) -> Array:
        values = self.file.array(array)
        if count is not None and len(values) != count:
            raise MeshError(f"the array {array.get('Name', 'Points')!r} holds {len(values)} values, not {count}")
        return values

    def values(self, name: str) -> Array:
        return self._read(self.cell_data[name], self.n_cells)

    def _integers(self, name: str, count: int | None = None) -> Indices:
        if name not in self.cells:
            raise MeshError(f"<Cells> has no array {name!r}")
        values = whole_numbers(self._read(self.cells[name], count))
        if values is None:
            raise MeshError(f"the array {name!r} must hold integers")
        return values

    def _rows(self, values_name: str, ends_name: str, count: int | None = None) -> Ragged:
        values, ends = self._integers(values_name), self._integers(ends_name, count)
        return Ragged(checked_offsets(np.append(0, ends), len(values), repr(values_name)), values)

    def add_to(self, elements: Elements, vertices: Indices) -> Indices:
        """Adds the cells, whose points have the numbers `vertices`, and returns their numbers; -1 if left out."""
        own = Numbering.counting(0, len(vertices), "point")
        types, rows = self._integers("types", self.n_cells), self._rows("connectivity", "offsets", self.n_cells)
        rows = own.rows(rows, lambda message, row: MeshError(f"cell {row}: {message}"))
        rows = Ragged(rows.offsets, vertices[rows.values])
        if (types == _POLYHEDRON).any():
            faces, faces_of = self._polyhedra(types == _POLYHEDRON)
            faces = Ragged(faces.offsets, vertices[own.places(faces.values)])
        unknown = ~np.isin(types, [*_TYPES, *_ANY_ORDER_TYPES, _EMPTY, _POLY_VERTEX, _POLY_LINE, _POLYHEDRON])
        if unknown.any():
            raise MeshError(f"cell {np.argmax(unknown)} has the VTK type {types[unknown][0]}, which is not supported")
        orders = np.where(np.isin(types, list(_ANY_ORDER_TYPES)), rows.sizes, 0)
        numbers = np.full(self.n_cells, -1)
        for key, cells in split_in_order(orders * 100 + types):
            size, code = divmod(key, 100)
            if code == _POLYHEDRON:
                listed = faces_of.take(cells)
                numbers[cells] = elements.add("polyhedron", polyhedra(faces, listed.offsets, listed.values))
            elif code == _POLY_LINE and (rows.sizes[cells] == 2).all():
                numbers[cells] = elements.add("line", rows.take(cells))
            elif code in _TYPES or code in _ANY_ORDER_TYPES:
                numbers[cells] = elements.add(_TYPES.get(code) or f"{_ANY_ORDER_TYPES[code]}{size}", rows.take(cells))
        return numbers

    def _polyhedra(self, is_polyhedron: Array) -> tuple[Ragged, Ragged]:
        """The vertices of each face, and the faces of each cell."""
        if "face_connectivity" not in self.cells:
            return _face_streams(self._integers("faces"), self._integers("faceoffsets", self.n_cells), is_polyhedron)
        faces = self._rows("face_connectivity", "face_offsets")
        faces_of = self._rows("polyhedron_to_faces", "polyhedron_offsets", self.n_cells)
        Numbering.counting(0, faces.n_rows, "face").places(faces_of.values)
        return faces, faces_of


def _face_streams(stream: Indices, ends: Indices, is_polyhedron: Array) -> tuple[Ragged, Ragged]:
    """The layout before VTK 9.4: for each polyhedron its number of faces, then each face's length and vertices."""
    bounds = checked_offsets(np.append(0, ends[is_polyhedron]), len(stream), "'faces'")
    damaged = MeshError("the arrays 'faces' and 'faceoffsets' do not agree")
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
    places = spans(starts, stream[starts - 1])
    return Ragged(places.offsets, stream[places.values]), Ragged.from_sizes(all_counts, np.arange(len(starts)))
