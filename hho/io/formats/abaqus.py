"""Abaqus and CalculiX input files: elements, sets and surfaces."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...arrays import Indices, Ragged
from ...mesh.blocks import DIMENSIONS
from ...mesh.raw import RawGroup
from ...mesh.rows import joined
from .abaqus_elements import element_table, ends_first
from .abaqus_keywords import Keyword, completed, fields, numbers_of, read_keywords
from .abaqus_scopes import Labelled, Scope, read_nodes, scopes_of
from .abaqus_ties import tie
from .abaqus_types import FACES, has_no_extent, is_shell, model_of, shape_of
from .elements import Elements, concatenated, split_by
from .text import Text

_LABEL = re.compile(r"[0-9]{1,18}")
_IGNORED = -1  # the number of an element that is no part of the mesh


def read_abaqus(path: Path, data: bytes) -> Elements:
    keywords = read_keywords(path, data)
    model = _Model(scopes_of(keywords))
    last = keywords[-1].name if keywords else ""
    model.mesh.open_ended = last == "node" or "element".startswith(last)
    return model.mesh


class _Model:
    def __init__(self, scopes: list[Scope]) -> None:
        self.instances = {scope.name.lower(): scope for scope in scopes[:-1]}
        points = np.empty((0, 3))
        for scope in scopes:
            points = np.concatenate([points, read_nodes(scope, len(points))])
        self.mesh = Elements(points)
        self._shells: list[Indices] = []
        self._surfaces: dict[str, RawGroup] = {}
        for scope in scopes:
            for keyword in scope.keywords:
                if keyword.name == "element":
                    self._add_elements(scope, keyword)
            scope.elements.close()
        for scope in scopes:
            for keyword in scope.keywords:
                if keyword.name in ("nset", "elset"):
                    self._add_set(scope, keyword)
        self._add_groups(scopes)
        tie(self.mesh, scopes, self._surfaces)

    def _add_elements(self, scope: Scope, keyword: Keyword) -> None:
        name, set_name = keyword.need("type"), keyword.parameters.get("elset")
        if has_no_extent(name):
            firsts = (first for line in keyword.lines() for first in fields(line.data)[:1])
            labels = np.array([int(first) for first in firsts if _LABEL.fullmatch(first)], dtype=np.int64)
            scope.elements.add(labels, np.full(len(labels), _IGNORED), set_name)
            return
        shape = shape_of(name)
        if shape is None:
            raise keyword.error(f"the element type {name!r} is not supported")
        self.mesh.model = self.mesh.model or model_of(name)
        for piece in keyword.data:
            labels, table = element_table(piece, name, *shape, scope.nodes)
            if shape == ("line", 3) and table.shape[1] == 3:
                table = ends_first(table, self.mesh.points)
            scope.elements.add(labels, numbers := self.mesh.add(f"{shape[0]}{table.shape[1]}", table), set_name)
            self._shells += [numbers] * is_shell(name)

    def _add_set(self, scope: Scope, keyword: Keyword) -> None:
        of_nodes = keyword.name == "nset"
        owner = scope
        if instance := keyword.parameters.get("instance"):
            if instance.lower() not in self.instances:
                raise keyword.error(f"the instance {instance!r} is not defined")
            owner = self.instances[instance.lower()]
        if of_nodes and "elset" in keyword.parameters:
            numbers = self._members(owner, keyword, False, [keyword.need("elset")])
            members = concatenated([block.vertices.take(rows).values for block, rows in self.mesh.by_block(numbers)])
        elif "generate" in keyword.parameters:
            members = concatenated([_generated(_items(owner, of_nodes), line) for line in keyword.lines()])
        else:
            members = concatenated([self._listed(owner, keyword, of_nodes, piece) for piece in keyword.data])
        _items(scope, of_nodes).extend_set(keyword.need(keyword.name), np.unique(members))

    def _listed(self, scope: Scope, keyword: Keyword, of_nodes: bool, piece: Text) -> Indices:
        if piece.data.translate(None, b"0123456789, \t\n"):
            return self._members(scope, keyword, of_nodes, fields(piece.data.replace(b"\n", b",")))
        labels = numbers_of(piece).values
        return _labelled(_items(scope, of_nodes), keyword, labels[labels != 0])

    def _members(self, scope: Scope, keyword: Keyword, of_nodes: bool, entries: Iterable[str]) -> Indices:
        """The numbers that entries stand for: labels and names of sets, each perhaps after "instance."."""
        parts, labels = [], defaultdict(list)
        for entry in entries:
            prefix, key = "", entry.lower()
            if key not in _items(scope, of_nodes).sets:
                key = key.removeprefix("assembly.")
                prefix = next((name for name in self.instances if key.startswith(name + ".")), "")
                key = key.removeprefix(prefix + ".")
            items = _items(self.instances.get(prefix, scope), of_nodes)
            if _LABEL.fullmatch(key):
                labels[prefix].append(int(key))
            elif key in items.sets:
                parts.append(items.sets[key])
            else:
                raise keyword.error(f"the {items.what} set {entry!r} is not defined")
        for prefix, listed in labels.items():
            parts.append(_labelled(_items(self.instances.get(prefix, scope), of_nodes), keyword, np.array(listed)))
        members = concatenated(parts)
        return members[members != _IGNORED]

    def _add_groups(self, scopes: list[Scope]) -> None:
        """An instance's group is also "instance.name" if there are several; only that if its name is taken."""
        model = scopes[-1]
        taken = {*model.nodes.sets, *model.elements.sets}
        taken |= {keyword.need("name").lower() for keyword in model.keywords if keyword.name == "surface"}
        spellings: dict[str, str] = {}

        def names(scope: Scope, name: str) -> list[str]:
            plain = [spellings.setdefault(name.lower(), name)] if scope is model or name.lower() not in taken else []
            return plain + ([f"{scope.name}.{name}"] if scope is not model and (len(scopes) > 2 or not plain) else [])

        for scope in reversed(scopes):
            for items, add in ((scope.elements, self.mesh.add_set), (scope.nodes, self.mesh.add_nodes)):
                for key, members in items.sets.items():
                    for name in names(scope, items.spellings[key]):
                        add(members[members != _IGNORED], name)
            for keyword in scope.keywords:
                if keyword.name == "surface":
                    self._add_surface(scope, keyword, names(scope, keyword.need("name")))

    def _add_surface(self, scope: Scope, keyword: Keyword, names: list[str]) -> None:
        kind = (completed(keyword.parameters.get("type", "element").lower(), ("element", "node")) or [""])[0]
        if kind not in ("element", "node") or keyword.parameters.keys() & {"combine", "crop"}:
            keyword.warn(f"the surface {names[0]!r} is left out, as it does not list elements or nodes")
            return
        entries = defaultdict(list)
        for line in keyword.lines():
            if row := fields(line.data):
                entries[row[1].upper() if len(row) > 1 and kind == "element" else ""].append(row[0])
        members = {side: self._members(scope, keyword, kind == "node", listed) for side, listed in entries.items()}
        key = f"{scope.name}.{keyword.need('name')}".lower().removeprefix(".")
        if kind == "node":
            nodes = np.unique(concatenated(list(members.values())))
            self._surfaces[key] = RawGroup("nodes", nodes, key)
            for name in names:
                self.mesh.add_nodes(nodes, name)
            return
        faces = joined([face for side, numbers in members.items() for face in self._faces(keyword, numbers, side)])
        self._surfaces[key] = RawGroup("faces", faces, key)
        if not faces.n_rows:
            keyword.warn(f"the surface {names[0]!r} is left out, as it holds no face of the mesh")
        for name in names if faces.n_rows else ():
            self.mesh.add_faces(faces, name)

    def _faces(self, keyword: Keyword, numbers: Indices, side: str) -> Iterable[Ragged]:
        """In CalculiX, S1 and S2 of a shell are its two sides, and its edges follow. Abaqus calls those E1, E2, ..."""
        side = {"SN": "SNEG", "SP": "SPOS"}.get(side, side)
        if re.fullmatch(r"S[1-6]", side) and (of_shells := np.isin(numbers, concatenated(self._shells))).any():
            yield from self._sides(keyword, numbers[of_shells], f"E{int(side[1]) - 2}" if side > "S2" else "SPOS")
            numbers = numbers[~of_shells]
        yield from self._sides(keyword, numbers, side)

    def _sides(self, keyword: Keyword, numbers: Indices, side: str) -> Iterable[Ragged]:
        """The faces S1, S2, ... of cells, their free faces if no side is given, and shells that cover faces."""
        for block, rows in self.mesh.by_block(numbers):
            codim, sides = self.mesh.dim - DIMENSIONS[block.kind], FACES[block.kind]
            table = block.vertices.take(rows).values.reshape(len(rows), -1)
            if codim == 1 and side in ("", "SPOS", "SNEG"):
                yield Ragged.from_table(table)
            elif codim > 0 or side in ("SPOS", "SNEG"):
                continue
            elif not side:
                yield self._free_faces(joined([Ragged.from_table(table[:, corners]) for corners in sides]))
            elif re.fullmatch(rf"[SE][1-{len(sides)}]", side):
                yield Ragged.from_table(table[:, sides[int(side[1]) - 1]])
            else:
                raise keyword.error(f"a {block.kind} element has no face {side!r}")

    def _free_faces(self, faces: Ragged) -> Ragged:
        """Those of the faces that belong to a single cell."""
        cells = [block for block in self.mesh.blocks if DIMENSIONS[block.kind] == self.mesh.dim]
        tables = [(block.vertices.values.reshape(block.n_cells, -1), FACES[block.kind]) for block in cells]
        free = []
        for size, rows in split_by(faces.sizes):
            everyone = [table[:, corners] for table, sides in tables for corners in sides if len(corners) == size]
            keys = np.sort(np.concatenate([faces.table(rows, size), *everyone]), axis=1)
            kinds = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
            free.append(rows[np.bincount(kinds[len(rows) :])[kinds[: len(rows)]] == 1])
        return faces.take(concatenated(free))


def _items(scope: Scope, of_nodes: bool) -> Labelled:
    return scope.nodes if of_nodes else scope.elements


def _labelled(items: Labelled, keyword: Keyword, labels: Indices) -> Indices:
    places = items.numbering.find(labels)
    if (places < 0).any():
        missing = labels[places < 0]
        keyword.warn(f"{len(missing)} {items.what}s of this set, such as {missing[0]}, are not defined")
    return items.number_at[places[places >= 0]]


def _generated(items: Labelled, line: Text) -> Indices:
    """The items whose labels are in the range "first, last, step", which may have gaps."""
    numbers = numbers_of(line)
    first, last, step = [*numbers.integers(max(2, min(3, numbers.remaining)), "bounds of a range"), 1][:3]
    if last < first or step < 0:
        raise line.error(f"the range from {first} to {last} in steps of {step} is empty")
    places = items.numbering.between(first, last)
    return items.number_at[places[(items.numbering.labels[places] - first) % max(step, 1) == 0]]
