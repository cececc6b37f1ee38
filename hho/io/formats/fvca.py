"""The meshes of the FVCA5 (typ1, typ2) and FVCA6 benchmarks."""

from __future__ import annotations

import re

import numpy as np

from ...arrays import Ragged
from ...errors import MeshError
from .elements import Elements, Numbering, polyhedra
from .numbers import Numbers
from .text import Text, quoted

_TYP1_CELLS = re.compile(rb"triangles?|quadr\w+|\w+gon[es]*")
# Titles vary in spelling and language, but each ends with a count. The name of the mesh, in the header, may too.
_FVCA6_TITLE = re.compile(rb"\n[ \t]*([A-Za-z\x80-\xff][^\n\d]*)(?=\d+[ \t]*(?:\n|$))")


def read_fvca5(data: bytes) -> Elements:
    sections = [
        (title.lower(), body) for title, body in Text.of(data).sections(re.compile(rb"\n[ \t]*([A-Za-z][^\n\d]*)"))
    ]
    if not sections or not sections[0][0].startswith(b"vertices"):
        raise MeshError("an FVCA5 file must start with the title 'vertices'")
    elements = Elements(Numbers(sections[0][1]).counted_reals(2, "vertices"))
    for title, body in sections[1:]:
        if title == b"cells":
            elements.add("polygon", _counted_rows(Numbers(body), "cells", len(elements.points), "vertex", 3))
            return elements
        if title.startswith((b"edges", b"all edges")):
            return elements
        if not _TYP1_CELLS.fullmatch(title):
            raise body.error(f"expected a section of cells, found {quoted(title)}")
        _typ1_cells(Numbers(body), title.decode(), elements)
    if not elements.blocks:
        raise MeshError("no cells follow the vertices: the file is truncated")
    elements.open_ended = True
    return elements


def _typ1_cells(numbers: Numbers, title: str, elements: Elements) -> None:
    count = numbers.count(title)
    width = {"tri": 3, "qua": 4, "pen": 5, "hex": 6}.get(title[:3])
    if width is None:  # rarer titles do not always mean what they say: "ennagons" have been seen with 7 vertices
        width = max(7, numbers.remaining // max(count, 1))
    first = numbers.position
    table = numbers.table(count, width, title)
    numbers.finish(title)
    vertices = Numbering.counting(1, len(elements.points))
    elements.add("polygon", vertices.places(table, lambda message, row: numbers.error(message, first + row * width)))


def read_fvca6(data: bytes) -> Elements:
    sections = list(Text.of(data).sections(_FVCA6_TITLE))
    arrow = next((index for index, (title, _) in enumerate(sections) if b"->" in title and index), 0)
    bodies = [body for _, body in sections[arrow - 1 :]] if arrow else []
    if len(bodies) < 7:
        raise MeshError(f"an FVCA6 file has at least 7 sections, but this has {len(bodies)}: it is truncated")
    elements = Elements(Numbers(bodies[0]).counted_reals(3, "vertices"))
    faces = _counted_rows(Numbers(bodies[4]), "faces", len(elements.points), "vertex", 3)
    cells = _counted_rows(Numbers(bodies[1]), "volumes", faces.n_rows, "face", 4)
    numbers = elements.add("polyhedron", polyhedra(faces, cells.offsets, cells.values))
    if len(bodies) > 7 and (materials := Numbers(bodies[7])).count("materials") and materials.remaining:
        starts, _ = materials.lines("materials of cells", len(numbers), least=2)
        places = Numbering.counting(1, len(numbers), "volume").places(materials.at(starts), materials.in_rows(starts))
        tags = materials.at(starts + 1)
        if len(np.unique(tags)) > 1:  # a single material is the format's way to say that there are no regions
            elements.add_tags(numbers[places], tags)
    return elements


def _counted_rows(numbers: Numbers, what: str, n_items: int, item: str, least: int) -> Ragged:
    """A whole section of records "n i1 ... in" that number `n_items` things from 1."""
    rows, starts = numbers.counted_rows(numbers.count(what), what)
    numbers.finish(what)
    numbers.refuse(rows.sizes < least, starts, f"each of the {what} needs at least {least} {item} numbers")
    return Numbering.counting(1, n_items, item).rows(rows, numbers.in_rows(starts))
