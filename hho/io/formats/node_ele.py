"""Pairs of .node and .ele files: RF polyhedra, and the simplices of TetGen and Triangle."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...arrays import Indices
from ...mesh.raw import CellBlock
from .elements import Elements, Numbering
from .numbers import Numbers, whole_numbers
from .text import Text, sibling

_COMMENT = rb"#[^\n]*"


def read_node_ele(path: Path, data: bytes) -> Elements:
    def numbers_of(suffix: str) -> Numbers:
        if path.suffix.lower() == suffix:
            return Numbers(Text.of(data, _COMMENT))
        return Numbers(Text.of_companion(sibling(path, path.stem + suffix), _COMMENT))

    nodes, cells = numbers_of(".node"), numbers_of(".ele")
    count, dim, n_attributes, n_markers = nodes.integers(4, "numbers of the header")
    if dim not in (2, 3) or min(n_attributes, n_markers) < 0:
        raise nodes.error("the header must give the count of nodes, the dimension 2 or 3, and two more counts")
    labels, reals = nodes.records(count, 1, dim + n_attributes + n_markers, "nodes")
    nodes.finish("nodes")
    elements, numbering = Elements(reals[:, :dim]), Numbering(labels.ravel())

    count, width = cells.integers(2, "numbers of the header")
    if width == 0:
        elements.add("polyhedron", _rf_cells(cells, count, numbering))
        return elements
    n_attributes = cells.count("attributes")
    _simplices(cells, count, ("triangle" if dim == 2 else "tetra", width), n_attributes, numbering, elements)
    suffix, side = (".edge", ("line", 2)) if dim == 2 else (".face", ("triangle", 3))
    if sibling(path, path.stem + suffix).is_file() and width == dim + 1:
        sides = numbers_of(suffix)
        count, n_markers = sides.integers(2, "numbers of the header")
        if n_markers:
            _simplices(sides, count, side, 1, numbering, elements, zero_is_none=True)
    return elements


def _simplices(
    numbers: Numbers,
    count: int,
    shape: tuple[str, int],
    n_attributes: int,
    numbering: Numbering,
    elements: Elements,
    zero_is_none: bool = False,
) -> None:
    """Lines of a number, nodes and attributes; the last attribute, if whole, is a tag."""
    kind, width = shape
    if not 0 < width <= 10 or not 0 <= n_attributes <= len(numbers.values):
        raise numbers.error(f"the header announces {width} nodes and {n_attributes} attributes for each element")
    starts, _ = numbers.lines("elements", count, least=1 + width + n_attributes)
    labels = numbers.at(starts[:, None] + 1 + np.arange(width))
    table = numbering.places(labels, numbers.in_rows(starts))
    added = elements.add(f"{kind}{width}", table)
    if n_attributes and (tags := whole_numbers(numbers.values[starts + width + n_attributes])) is not None:
        elements.add_tags(added, tags, zero_is_none=zero_is_none)


def _rf_cells(numbers: Numbers, count: int, numbering: Numbering) -> CellBlock:
    """Records "cell n_faces", each followed by its records "face n v1 ... vn"."""
    values, at = numbers.at(np.arange(len(numbers.values))).data, numbers.position
    face_counts: list[int] = []
    face_starts: list[int] = []
    try:
        for _ in range(count):
            n_faces = values[at + 1]
            if n_faces < 4:
                raise numbers.error(f"a cell has {n_faces} faces, but needs at least 4", at)
            at += 2
            for _ in range(n_faces):
                size = values[at + 1]
                if size < 3:
                    raise numbers.error(f"a face has {size} vertices, but needs at least 3", at)
                face_starts.append(at + 2)
                at += 2 + size
                values[at - 1]  # raises past the end
            face_counts.append(n_faces)
    except IndexError:
        numbers.check_room(count, 1, len(face_counts), "cells")
    numbers.position = at
    numbers.finish("cells")
    starts: Indices = np.array(face_starts, dtype=np.int64)
    faces = numbers.rows(starts, numbers.at(starts - 1))
    faces = numbering.rows(faces, numbers.in_rows(starts))
    return CellBlock("polyhedron", faces, np.array(face_counts, dtype=np.int64))
