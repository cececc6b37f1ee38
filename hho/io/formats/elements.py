"""Elements of all dimensions as a file lists them, sorted into the cells, regions and face groups of a RawMesh."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array, Indices, Ragged
from ...errors import MeshError, warn
from ...mesh.blocks import DIMENSIONS, block_of
from ...mesh.raw import CellBlock, RawGroup, RawMesh
from ...mesh.rows import components, connected_values, joined, renumbered
from ...mesh.vertex_rows import as_rows

Names = Mapping[tuple[int, int], str]  # by dimension and tag

# Cells keep the order of the file unless their type changes more often than this.
_MOST_RUNS = 1000
# Nastran and Exodus list the middles of the rising edges before those of the top. These are meshio's columns.
RINGS_FIRST = {
    ("wedge", 15): [*range(9), 12, 13, 14, 9, 10, 11],
    ("hexahedron", 20): [*range(12), 16, 17, 18, 19, 12, 13, 14, 15],
}


class Numbering:
    """From the labels that a file gives its nodes or elements, in any order and with gaps, to their places."""

    def __init__(self, labels: Indices, what: str = "node") -> None:
        self.labels, self._what = labels, what
        self._consecutive = bool((np.diff(labels) == 1).all())
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        repeated = self._sorted[1:][np.diff(self._sorted) == 0]
        if len(repeated):
            raise MeshError(f"{what} {repeated[0]} is defined twice")

    @classmethod
    def counting(cls, first: int, count: int, what: str = "vertex") -> Numbering:
        return cls(first + np.arange(count), what)

    def find(self, labels: Indices) -> Indices:
        """The place of each label, or -1."""
        if not len(self.labels):
            return np.full(labels.shape, -1)
        if self._consecutive:
            return np.where((labels >= self.labels[0]) & (labels <= self.labels[-1]), labels - self.labels[0], -1)
        ranks = np.minimum(np.searchsorted(self._sorted, labels), len(self.labels) - 1)
        return np.where(self._sorted[ranks] == labels, self._order[ranks], -1)

    def between(self, first: int, last: int) -> Indices:
        """The places of the labels from `first` to `last`."""
        return self._order[np.searchsorted(self._sorted, first) : np.searchsorted(self._sorted, last, "right")]

    def places(self, labels: Indices, error: Callable[[str, int], MeshError] | None = None) -> Indices:
        """The place of each label. `error` gets a message and the index, along the first axis, of an unknown one."""
        places = self.find(labels)
        if places.min(initial=0) < 0:
            at = tuple(np.argwhere(places < 0)[0])
            known = f"they go from {self._sorted[0]} to {self._sorted[-1]}" if len(self.labels) else "there is none"
            message = f"{self._what} {labels[at]} is used but not defined ({self._what} numbers: {known})"
            raise error(message, int(at[0])) if error else MeshError(message)
        return places

    def rows(self, rows: Ragged, error: Callable[[str, int], MeshError]) -> Ragged:
        """`places` for ragged rows; `error` gets the row."""
        places = self.places(rows.values, lambda message, at: error(message, int(rows.row_of_values()[at])))
        return Ragged(rows.offsets, places)


def concatenated(parts: Sequence[Array]) -> Indices:
    return np.concatenate([np.empty(0, dtype=np.int64), *parts])


def split_by(keys: Array) -> Iterator[tuple[int, Indices]]:
    """Each distinct integer of `keys`, and the places where it occurs."""
    order = np.argsort(keys, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        if len(places):
            yield int(keys[places[0]]), places


def split_in_order(keys: Array) -> Iterator[tuple[int, Indices]]:
    """Like `split_by`, but run by run if the runs are few, so that the order is kept."""
    changes = np.flatnonzero(np.diff(keys)) + 1
    if len(changes) > _MOST_RUNS or not len(keys):
        return split_by(keys)
    return ((int(keys[run[0]]), run) for run in np.split(np.arange(len(keys)), changes))


def polyhedra(faces: Ragged, offsets: Indices, face_numbers: Indices | None = None) -> CellBlock:
    """Cell i has the faces offsets[i]:offsets[i + 1] of `face_numbers`, or of `faces` itself."""
    return CellBlock("polyhedron", faces if face_numbers is None else faces.take(face_numbers), np.diff(offsets))


def checked_offsets(offsets: Array, total: int, what: str) -> Indices:
    """Offsets from 0 that a file gives, which must ascend to `total`."""
    if not len(offsets) or offsets[0] != 0 or offsets[-1] != total or (offsets[1:] < offsets[:-1]).any():
        raise MeshError(f"the offsets of {what} do not ascend to the {total} values that they index")
    return offsets.astype(np.int64)


class Elements:
    """Collects a file's elements, numbered in the order they are added, and its sets of them."""

    def __init__(self, points: Array) -> None:
        self.points = points
        self.blocks: list[CellBlock] = []
        # Set if no count or end mark vouches for the last element: unused nodes are then the only trace of lost ones.
        self.open_ended = False
        self.model: str | None = None
        self._starts = [0]
        self._used = np.zeros(len(points), dtype=bool)
        self._sets: list[tuple[Indices, str | None, int | None]] = []
        self._tags: list[tuple[Indices, Indices, Names, bool]] = []
        self._groups: list[RawGroup] = []
        self._bodies: Indices | None = None
        self._ties: dict[str, tuple[RawGroup, RawGroup]] = {}
        self._stand_ins: Indices | None = None

    def add(self, meshio_type: str, data: Any) -> Indices:
        """Adds a block of elements, and returns their numbers."""
        block = block_of(meshio_type, data, self.points)
        first = self._starts[-1]
        if block.n_cells:
            if block.kind != "vertex":
                nodes = block.vertices if block.kind == "polyhedron" else as_rows(data, f"the {meshio_type} block")
                self._used[nodes.values] = True
            self.blocks.append(block)
            self._starts.append(first + block.n_cells)
        return np.arange(first, self._starts[-1])

    def add_mixed(self, keys: Indices, rows: Ragged, meshio_type: Callable[[int], str]) -> Indices:
        """Adds elements of several types, each known by an integer, and returns their numbers."""
        numbers = np.empty(len(keys), dtype=np.int64)
        for key, places in split_in_order(keys):
            numbers[places] = self.add(meshio_type(key), rows.take(places))
        return numbers

    def add_set(self, numbers: Indices, name: str | None = None, tag: int | None = None) -> None:
        self._sets.append((numbers, name, tag))

    def add_tags(self, numbers: Indices, tags: Indices, names: Names | None = None, zero_is_none: bool = False) -> None:
        """A group for each dimension and tag. A dimension whose tags are all 0, with no name, has no groups."""
        self._tags.append((numbers, tags, names or {}, zero_is_none))

    def add_faces(self, faces: Ragged, name: str | None, tag: int | None = None) -> None:
        self._groups.append(RawGroup("faces", faces, name, tag))

    def add_nodes(self, nodes: Indices, name: str | None, tag: int | None = None) -> None:
        if len(nodes):
            self._groups.append(RawGroup("nodes", np.unique(nodes), name, tag))

    def bodies(self) -> Indices:
        """For each node, a number that is the same for those that cells connect."""
        cells = [block for block in self.blocks if DIMENSIONS[block.kind] == self.dim]
        loops = [block.vertices if block.nodes is None else Ragged.from_table(block.nodes) for block in cells]
        return connected_values(joined(loops), len(self.points))

    def keep_bodies_apart(
        self, ties: dict[str, tuple[RawGroup, RawGroup]] | None = None, welds: Indices | None = None
    ) -> None:
        """Cells are not joined where they touch, unless they lie on hanging nodes or on the two surfaces of a tie.

        The two nodes of each of the `welds` (n, 2) become one. No cell may be a polyhedron.
        """
        cells = [block.vertices for block in self.blocks if DIMENSIONS[block.kind] == self.dim]
        self._bodies = self.bodies()[concatenated([rows.values[rows.offsets[:-1]] for rows in cells])]
        self._ties = ties or {}
        if welds is not None and len(welds):
            self._stand_ins = components(len(self.points), *welds.T)

    @property
    def dim(self) -> int:
        return max((DIMENSIONS[block.kind] for block in self.blocks), default=0)

    def by_block(self, numbers: Indices) -> Iterator[tuple[CellBlock, Indices]]:
        """The blocks that hold these elements, each with the rows that they take in it."""
        for index, places in split_by(np.searchsorted(self._starts, numbers, "right") - 1):
            yield self.blocks[index], numbers[places] - self._starts[index]

    def raw(self, source: str | None = None) -> RawMesh:
        dim = self.dim
        if dim == 0:
            raise MeshError("there are no cells")
        prefix = f"{source}: " if source else ""
        if self.open_ended and not self._used.all():
            message = f"{prefix}{np.count_nonzero(~self._used)} nodes belong to no element; the file may be truncated"
            warn(message)
        dims = np.repeat([DIMENSIONS[block.kind] for block in self.blocks], np.diff(self._starts))
        ranks, rows = np.empty(len(dims), dtype=np.int64), []
        for own in range(dim + 1):
            ranks[dims == own] = np.arange(np.count_nonzero(dims == own))
            rows.append(joined([block.vertices for block in self.blocks if DIMENSIONS[block.kind] == own < dim]))
        groups = []
        for numbers, name, tag in [*self._tagged_sets(dims, dim), *self._sets]:
            for own, places in split_by(dims[numbers]):
                members = ranks[numbers[places]]
                if own == dim:
                    groups.append(RawGroup("cells", members, name, tag))
                else:
                    kind: Any = "faces" if own == dim - 1 else "edges" if own else "points"
                    groups.append(RawGroup(kind, rows[own].take(members), name, tag))
        blocks = [block for block in self.blocks if DIMENSIONS[block.kind] == dim]
        raw = RawMesh(self.points, blocks, groups + self._groups, source, None, self._bodies, self._ties, self.model)
        return raw if self._stand_ins is None else _welded(raw, self._stand_ins)

    def _tagged_sets(self, dims: Indices, top: int) -> Iterator[tuple[Indices, str | None, int | None]]:
        for numbers, tags, names, zero_is_none in self._tags:
            for dim in range(top, -1, -1):
                here = dims[numbers] == dim
                members, keys = numbers[here], tags[here]
                skip_zero = (zero_is_none or not keys.any()) and (dim, 0) not in names
                for tag, places in split_by(keys):
                    if tag or not skip_zero:
                        yield members[places], names.get((dim, tag)) or None, tag


def _welded(raw: RawMesh, stand_ins: Indices) -> RawMesh:
    def moved(nodes: Any) -> Any:
        return (
            renumbered(nodes, stand_ins) if isinstance(nodes, Ragged) else None if nodes is None else stand_ins[nodes]
        )

    def moved_group(group: RawGroup) -> RawGroup:
        return group if group.of == "cells" else replace(group, members=moved(group.members))

    blocks = [replace(block, vertices=moved(block.vertices), nodes=moved(block.nodes)) for block in raw.blocks]
    ties = {name: (moved_group(first), moved_group(second)) for name, (first, second) in raw.ties.items()}
    return replace(raw, blocks=blocks, groups=list(map(moved_group, raw.groups)), ties=ties)
