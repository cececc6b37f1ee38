"""Unstructured grids and polygonal data in VTK's legacy format, up to version 5.1."""

from __future__ import annotations

import re
from urllib.parse import unquote

import numpy as np

from ...arrays import Array, Indices, Ragged, ranges_from
from ...errors import MeshError
from ...mesh.rows import joined
from .cell_arrays import add_array_groups, group_arrays
from .elements import Elements, checked_offsets, concatenated
from .numbers import Binary, Numbers, record_starts, whole_numbers
from .text import Text, decoded, plain_lines
from .vtk_cells import POLYHEDRON, add_cells, face_streams

_HEADER = re.compile(rb"^\s*(ascii|binary)\s+dataset\s+\w+", re.IGNORECASE | re.MULTILINE)
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_NEXT_KEYWORD = re.compile(rb"^[ \t]*(?!(?:nan|inf)\b)[^\s\d+.-]", re.IGNORECASE | re.MULTILINE)
_METADATA_END = re.compile(rb"\n[ \t]*\n(?!\n*INFORMATION)|\Z")
_TYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "vtkidtype": "i4", "long": "i8"}
_TYPES |= {f"unsigned_{name}": "u" + code[1] for name, code in _TYPES.items()} | {"float": "f4", "double": "f8"}
_TYPES |= {f"vtktype{kind}{8 * size}": f"{kind[0]}{size}" for kind in ("int", "uint") for size in (1, 2, 4, 8)}
_WIDTHS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6, "global_ids": 1, "pedigree_ids": 1, "edge_flags": 1}
# The lists of polygonal data, in the order that cell data follows, and the type of their cells.
_LISTS = {"vertices": 2, "lines": 4, "polygons": 7, "triangle_strips": 6}


def read_legacy_vtk(data: bytes) -> Elements:
    file = _File(data)
    while words := file.next_line():
        try:
            file.read_section(words[0].lower(), words[1:])
        except IndexError:
            raise file.error(f"the line {' '.join(words)[:40]!r} is incomplete") from None
    return file.elements()


class _File:
    def __init__(self, data: bytes) -> None:
        text = plain_lines(data[:16384])
        header = _HEADER.search(text)
        if not header:
            raise MeshError("the header must say ASCII or BINARY before DATASET")
        self.is_binary = header[1].lower() == b"binary"
        self.data = data if self.is_binary else plain_lines(data)
        self.position = self.line_start = (_HEADER.search(self.data) or header).end()
        self.points = np.empty((0, 3))
        self.lists: dict[str, Ragged] = {}
        self.types = np.empty(0, dtype=np.int64)
        self.cell_data: dict[str, Array] = {}
        self.arrays: dict[str, Array] = {}  # where arrays go now: those of points and of the whole are dropped
        self.n_items = 0

    def error(self, message: str) -> MeshError:
        if self.is_binary:
            return MeshError(f"byte {self.line_start}: {message}")
        return Text(self.data).error(message, self.line_start)

    def next_line(self, only: bytes = b"") -> list[str]:
        """The words of the next line that is no metadata; none, and the line stays, unless it starts with `only`."""
        while (line := _LINE.match(self.data, self.position)) and line[1].strip().upper() == b"METADATA":
            self.position = next(_METADATA_END.finditer(self.data, line.end(1))).end()
        if not line or not line[1].upper().startswith(only):
            return []
        self.line_start, self.position = line.start(1), line.end()
        return [decoded(word) for word in line[1].split()]

    def count(self, word: str) -> int:
        if not re.fullmatch(r"[0-9]{1,15}", word):
            raise self.error(f"expected a count, found {word[:40]!r}")
        return int(word)

    def values(self, count: int, type_name: str) -> Array:
        if type_name.lower() in ("string", "utf8_string"):
            self._skip_strings(count)
            return np.empty(0)
        if type_name.lower() not in _TYPES:
            raise self.error(f"the number type {type_name[:40]!r} is not supported")
        dtype, start = np.dtype(_TYPES[type_name.lower()]), self.position
        if self.is_binary:
            Binary(self.data, start, ">").check_room(count, dtype.itemsize, len(self.data) - start, "values")
            self.position += count * dtype.itemsize
            return np.frombuffer(self.data, dtype.newbyteorder(">"), count, start).astype(dtype)
        following = _NEXT_KEYWORD.search(self.data, start)
        self.position = following.start() if following else len(self.data)
        numbers = Numbers(Text(self.data).part(start, self.position))
        numbers.check_room(count, 1, numbers.remaining, "values")
        numbers.position = count
        numbers.finish("values")
        return numbers.values.astype(dtype) if dtype.kind == "f" else numbers.values

    def integers(self, count: int, type_name: str = "int") -> Indices:
        values = whole_numbers(self.values(count, type_name))
        if values is None or len(values) != count:
            raise self.error("the values that follow must be integers")
        return values

    def _skip_strings(self, count: int) -> None:
        for _ in range(count):
            if self.position >= len(self.data):
                raise self.error("the file ends within these strings")
            if self.is_binary:  # the top two bits give the size of the length
                size = 8 >> (self.data[self.position] >> 6)
                length = int.from_bytes(self.data[self.position : self.position + size], "big")
                self.position = min(self.position + size + length % (1 << 8 * size - 2), len(self.data))
            else:
                self.position = self.data.find(b"\n", self.position) + 1 or len(self.data)

    def read_section(self, keyword: str, words: list[str]) -> None:
        if keyword == "points":
            self.points = self.values(3 * self.count(words[0]), words[1]).reshape(-1, 3)
        elif keyword == "cells" or keyword in _LISTS:
            self.lists[keyword] = self._rows(self.count(words[0]), self.count(words[1]))
        elif keyword == "cell_types":
            self.types = self.integers(self.count(words[0]))
        elif keyword in ("cell_data", "point_data"):
            self.n_items, self.arrays = self.count(words[0]), self.cell_data if keyword == "cell_data" else {}
        elif keyword == "scalars":
            self.next_line(only=b"LOOKUP_TABLE")
            self.arrays[unquote(words[0])] = self.values(self.n_items * self.count([*words, "1"][2]), words[1])
        elif keyword == "field":
            for _ in range(self.count(words[1])):
                if (array := self.next_line())[0] != "NULL_ARRAY":
                    self.arrays[unquote(array[0])] = self.values(self.count(array[1]) * self.count(array[2]), array[3])
        elif keyword in _WIDTHS:
            self.values(self.n_items * _WIDTHS[keyword], words[1])
        elif keyword == "texture_coordinates":
            self.values(self.n_items * self.count(words[1]), words[2])
        elif keyword in ("color_scalars", "lookup_table"):
            self.values((4 if keyword == "lookup_table" else self.n_items) * self.count(words[1]), "unsigned_char")
        else:
            raise self.error(f"expected a VTK keyword, found {keyword[:40]!r}")

    def _rows(self, count: int, size: int) -> Ragged:
        """Offsets and connectivity since version 5; before, each cell's length and then its points."""
        if words := self.next_line(only=b"OFFSETS"):
            offsets = self.integers(count, words[1]) if count else np.zeros(1, dtype=np.int64)
            values = self.integers(size, self.next_line(only=b"CONNECTIVITY")[1])
            return Ragged(checked_offsets(offsets, size, "the cells"), values)
        values = self.integers(size)
        starts, end = record_starts(values, count)
        if len(starts) != count or end != size:
            raise self.error(f"the {size} values that follow do not make {count} cells")
        places = ranges_from(starts + 1, values[starts])
        return Ragged(places.offsets, values[places.values])

    def elements(self) -> Elements:
        if "cells" in self.lists:
            rows, types = self.lists["cells"], self.types
        else:
            names = [name for name in _LISTS if name in self.lists]
            rows = joined([self.lists[name] for name in names])
            types = concatenated([np.full(self.lists[name].n_rows, _LISTS[name]) for name in names])
        if len(types) != rows.n_rows:
            raise MeshError(f"there are {len(types)} cell types for {rows.n_rows} cells: the file is truncated")
        elements, shells = Elements(self.points), None
        if (is_polyhedron := types == POLYHEDRON).any():  # whose rows are streams of faces
            ends = np.cumsum(rows.sizes * is_polyhedron)
            shells = face_streams(rows.take(np.flatnonzero(is_polyhedron)).values, ends, is_polyhedron)
        numbers = add_cells(elements, types, rows, shells)
        kept = numbers >= 0
        whole = [name for name, values in self.cell_data.items() if len(values) == len(kept)]
        add_array_groups(elements, numbers[kept], {name: self.cell_data[name][kept] for name in group_arrays(whole)})
        return elements
