"""Gmsh files of versions 1, 2 and 4, ASCII and binary."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Ragged
from ...errors import MeshError
from ...mesh.rows import joined
from .elements import Elements, Numbering, concatenated, split_by
from .gmsh_types import element_type
from .numbers import Binary, Numbers, Stream
from .text import Text, decoded, plain_lines, quoted

_OPENING = re.compile(rb"\$(\w+)[ \t\r]*\n?")
_FORMAT = re.compile(rb"\s*(\d+(?:\.\d+)?)\s+([01])\s+(\d+)[ \t\r]*\n?")
_BINARY_HEADER = re.compile(rb"\$MeshFormat\s+\S+[ \t]+1\s", re.IGNORECASE)
_NAME = re.compile(rb'(?:(\d)\s+)?(-?\d{1,18})\s+(?:"(.*)"|(.+))')


class _Block(NamedTuple):
    """Elements as read: their types, their nodes' labels, and their physical tags or else their entity."""

    types: Indices
    nodes: Ragged
    error: Callable[[str, int], MeshError]
    tags: Indices | None = None
    entity: tuple[int, int] = (0, 0)


def read_gmsh(data: bytes) -> Elements:
    reader = _Reader(data)
    reader.read_sections()
    return reader.elements()


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data = data if _BINARY_HEADER.search(data, 0, 65536) else plain_lines(data)
        self.version = 1.0
        self.order = ""  # of the bytes; empty for ASCII
        self.size = 8  # of counts and labels in version 4.1
        self.names: dict[tuple[int, int], str] = {}
        self.physicals: dict[tuple[int, int], list[int]] = {}
        self.labels: list[Indices] = []
        self.points: list[Floats] = []
        self.blocks: list[_Block] = []

    def read_sections(self) -> None:
        position, seen = 0, set()
        while opening := _OPENING.search(self.data, position):
            name = opening[1].decode()
            key = {"nod": "nodes", "elm": "elements", "parametricnodes": "nodes"}.get(name.lower(), name.lower())
            if key in seen and key in ("meshformat", "entities") and "elements" in seen:
                position = self._closing(name, opening.end()).end()  # appended views repeat the header
                continue
            seen.add(key)
            position = self._read_section(name, key, opening.end())
        for key in ("nodes", "elements"):
            if key not in seen:
                raise MeshError(f"there is no ${key.title()} section: the file is truncated or holds no mesh")

    def _read_section(self, name: str, key: str, start: int) -> int:
        modern = self.version >= 4
        read: Callable[[Stream], None] | None = {
            "entities": partial(self._entities, partitioned=False),
            "partitionedentities": partial(self._entities, partitioned=True),
            "nodes": self._node_blocks if modern else partial(self._node_list, parametric=len(name) > len("nodes")),
            "elements": self._element_blocks if modern else self._element_list,
        }.get(key)
        if read and self.order:
            stream = Binary(self.data, start, self.order)
            read(stream)
            closing = self._closing(name, stream.position)
            if self.data[stream.position : closing.start()].strip():
                raise stream.error(f"${name} holds more data than its counts announce")
            return closing.end()
        closing = self._closing(name, start)
        if read:
            numbers = Numbers(Text(self.data).part(start, closing.start()))
            read(numbers)
            numbers.finish(f"numbers in ${name}")
        elif key == "meshformat":
            self._format(Text(self.data).part(start, closing.start()))
        elif key == "physicalnames":
            self._names(Text(self.data).part(start, closing.start()))
        return closing.end()

    def _closing(self, name: str, start: int) -> re.Match[bytes]:
        closing = re.compile(rb"\$(?i:End" + name.encode() + rb")").search(self.data, start)
        if not closing:
            message = f"${name} has no $End{name}: the file is truncated"
            raise MeshError(message) if self.order else Text(self.data).error(message, start - 1)
        return closing

    def _format(self, text: Text) -> None:
        match = _FORMAT.match(text.data)
        if not match:
            raise text.error(f"expected a version, a file type and a data size, found {quoted(text.data)}")
        self.version = float(match[1])
        if not (1 <= self.version < 3 or 4 <= self.version < 5):
            raise text.error(f"Gmsh format {self.version:g} is not supported; save as version 2.2 or 4.1")
        if match[2] == b"1":
            one = text.data[match.end() : match.end() + 4]
            if one not in (b"\1\0\0\0", b"\0\0\0\1") or match[3] not in (b"4", b"8"):
                raise text.error("the binary header is damaged")
            self.order, self.size = "<" if one[0] else ">", int(match[3])

    def _names(self, text: Text) -> None:
        for line in list(text.lines())[1:]:
            match = _NAME.fullmatch(line.data)
            if not match:
                raise line.error(f"expected a dimension, a tag and a name, found {quoted(line.data)}")
            for dim in [int(match[1])] if match[1] else range(4):  # version 2.0 gives no dimension
                self.names[dim, abs(int(match[2]))] = decoded(match[3] or match[4] or b"")

    def _entities(self, stream: Stream, partitioned: bool) -> None:
        size = self.size
        if partitioned:
            stream.count("partitions", size)
            stream.table(stream.count("ghost entities", size), 2, "ghost entities")
        for dim, count in enumerate(stream.integers(4, "counts of entities", size)):
            for _ in range(count):
                tag, parent_dim = stream.integers(1, "next entity")[0], dim
                if partitioned:
                    parent_dim = stream.integers(2, "numbers of a parent entity")[0]
                    stream.integers(stream.count("partitions", size), "partitions")
                stream.reals(1, 3 if dim == 0 and self.version > 4 else 6, "box of an entity")
                physicals = stream.integers(stream.count("physical tags", size), "physical tags")
                if dim:
                    stream.integers(stream.count("bounding entities", size), "bounding entities")
                # A wall between partitions carries the tags of the volume that it cuts.
                self.physicals[dim, tag] = sorted({abs(tag) for tag in physicals}) if parent_dim == dim else []

    def _text_count(self, stream: Stream, what: str) -> int:
        """Version 2 gives counts as text, in binary files too."""
        if isinstance(stream, Binary):
            match = re.compile(rb"\s*(\d{1,18})[ \r]*\n").match(stream.data, stream.position)
            if not match:
                raise stream.error(f"expected the count of {what}")
            stream.position = match.end()
            return int(match[1])
        return stream.count(what)

    def _node_list(self, stream: Stream, parametric: bool) -> None:
        count = self._text_count(stream, "nodes")
        if not parametric:
            labels, points = stream.records(count, 1, 3, "nodes")
        elif isinstance(stream, Numbers):
            starts, _ = stream.lines("nodes", count, least=4)
            labels, points = stream.at(starts), stream.values[starts[:, None] + np.arange(1, 4)].astype(np.float64)
        else:
            raise MeshError("binary $ParametricNodes are not supported; save with Mesh.SaveParametric = 0")
        self.labels.append(labels.ravel())
        self.points.append(points)

    def _element_list(self, stream: Stream) -> None:
        count = self._text_count(stream, "elements")
        if isinstance(stream, Binary):
            return self._binary_element_list(stream, count)
        assert isinstance(stream, Numbers)
        starts, sizes = stream.lines("elements", count, least=4)
        types = stream.at(starts + 1)
        n_tags = stream.at(starts + 2) if self.version >= 2 else np.full(count, 2)
        n_nodes = np.zeros(count, dtype=np.int64)
        for code, places in split_by(types):
            try:
                n_nodes[places] = element_type(code)[1]
            except MeshError as error:
                raise stream.error(str(error), int(starts[places[0]])) from None
        wrong = (n_tags < 0) | (sizes - 3 - n_nodes != n_tags)
        stream.refuse(wrong, starts, "the element has the wrong number of nodes for its type")
        tags = np.where(n_tags > 0, stream.at(starts + (3 if self.version >= 2 else 2)), 0)
        nodes = stream.rows(starts + 3 + n_tags, n_nodes)
        self.blocks.append(_Block(types, nodes, stream.in_rows(starts), tags))

    def _binary_element_list(self, stream: Binary, count: int) -> None:
        """Runs of elements under a header of type, length and tag count; Gmsh itself gives each element a header."""
        words = np.frombuffer(self.data, f"{self.order}i4", (len(self.data) - stream.position) // 4, stream.position)
        first, runs = stream.position, []
        while count > 0:
            at = (stream.position - first) // 4
            code, length, n_tags = header = stream.integers(3, "numbers of an element header")
            if not 0 < length <= count or n_tags < 0:
                raise stream.error("an element header is damaged")
            width = 1 + n_tags + element_type(code)[1]
            stream.position -= 12
            stride = 3 + length * width
            repeats = max(1, _repeats(words[at:], header, stride, count // length))
            table = stream.table(repeats, stride, "elements")[:, 3:].reshape(-1, width)
            tags = table[:, 1] if n_tags else np.zeros(len(table), dtype=np.int64)
            runs.append((np.full(len(table), code), table[:, 0], tags, table[:, 1 + n_tags :]))
            count -= len(table)
        types, labels, tags = (concatenated([run[column] for run in runs]) for column in range(3))
        nodes = joined([Ragged.from_table(run[3]) for run in runs])
        self.blocks.append(_Block(types, nodes, partial(_element_error, labels), tags))

    def _block_header(self, stream: Stream, what: str) -> tuple[int, int, int, int]:
        """The entity's dimension and tag, a type or flag, and a count."""
        first, second, code = stream.integers(3, f"numbers of a header of {what}")
        dim, tag = (first, second) if self.version > 4 else (second, first)
        if not 0 <= dim <= 3:
            raise stream.error(f"a block of {what} has the dimension {dim}")
        return dim, tag, code, stream.count(what, self.size)

    def _totals(self, stream: Stream, what: str) -> list[int]:
        return stream.integers(4 if self.version > 4 else 2, f"counts of {what}", self.size)[:2]

    def _node_blocks(self, stream: Stream) -> None:
        n_blocks, total = self._totals(stream, "nodes")
        for _ in range(n_blocks):
            dim, _, parametric, count = self._block_header(stream, "nodes")
            width = 3 + (dim if parametric else 0)
            if self.version > 4:
                labels, points = stream.table(count, 1, "nodes", self.size), stream.reals(count, width, "nodes")
            else:
                labels, points = stream.records(count, 1, width, "nodes")
            self.labels.append(labels.ravel())
            self.points.append(points[:, :3])
            total -= count
        _check_total(stream, total, "nodes")

    def _element_blocks(self, stream: Stream) -> None:
        n_blocks, total = self._totals(stream, "elements")
        for _ in range(n_blocks):
            dim, tag, code, count = self._block_header(stream, "elements")
            table = stream.table(count, 1 + element_type(code)[1], "elements", self.size if self.version > 4 else 4)
            nodes, error = Ragged.from_table(table[:, 1:]), partial(_element_error, table[:, 0].copy())
            self.blocks.append(_Block(np.full(count, code), nodes, error, entity=(dim, tag)))
            total -= count
        _check_total(stream, total, "elements")

    def elements(self) -> Elements:
        numbering = Numbering(concatenated(self.labels))
        elements = Elements(np.concatenate([np.empty((0, 3)), *self.points]))
        members, tags = [], []
        for block in self.blocks:
            nodes = numbering.rows(block.nodes, block.error)
            numbers = elements.add_mixed(block.types, nodes, lambda code: element_type(code)[0])
            of_entity = [np.full(len(numbers), tag) for tag in self.physicals.get(block.entity, [])]
            for column in of_entity if block.tags is None else [np.abs(block.tags)]:
                members.append(numbers)
                tags.append(column)
        elements.add_tags(concatenated(members), concatenated(tags), self.names, zero_is_none=True)
        return elements


def _repeats(words: Indices, header: list[int], stride: int, most: int) -> int:
    """How many records of `stride` words in a row start with `header`; looks ahead in growing steps."""
    most, found = min(most, len(words) // stride), 0
    while found < most:
        end = min(most, 2 * found + 16)
        same = (words[found * stride : end * stride].reshape(-1, stride)[:, :3] == header).all(axis=1)
        if not same.all():
            return found + int(np.argmin(same))
        found = end
    return found


def _element_error(labels: Indices, message: str, row: int) -> MeshError:
    return MeshError(f"element {labels[row]}: {message}")


def _check_total(stream: Stream, missing: int, what: str) -> None:
    if missing:
        raise stream.error(f"the blocks hold {abs(missing)} {what} {'fewer' if missing > 0 else 'more'} than announced")
