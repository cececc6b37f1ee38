"""Medit's text format."""

from __future__ import annotations

import re
from math import comb

from ...arrays import Indices
from ...errors import MeshError
from ...mesh.curving.node_orders import is_of_higher_order
from .elements import Elements, Numbering, concatenated
from .numbers import Numbers
from .text import Text, quoted

_KEYWORD = re.compile(rb"([A-Za-z](?<!\S.)\w*)")
_TYPES = {
    b"edges": ("line", 2),
    b"triangles": ("triangle", 3),
    b"quadrilaterals": ("quad", 4),
    b"quadrangles": ("quad", 4),
    b"tetrahedra": ("tetra", 4),
    b"pyramids": ("pyramid", 5),
    b"prisms": ("wedge", 6),
    b"pentahedra": ("wedge", 6),
    b"hexahedra": ("hexahedron", 8),
    b"hexaedra": ("hexahedron", 8),
}
for _order in (2, 3, 4):
    _TYPES |= {
        b"edgesp%d" % _order: ("line", _order + 1),
        b"trianglesp%d" % _order: ("triangle", comb(_order + 2, 2)),
        b"tetrahedrap%d" % _order: ("tetra", comb(_order + 3, 3)),
        b"quadrilateralsq%d" % _order: ("quad", (_order + 1) ** 2),
        b"hexahedraq%d" % _order: ("hexahedron", (_order + 1) ** 3),
    }
_OTHER_CELLS = re.compile(rb"(triangles|quadrilaterals|tetrahedra|pyramids|prisms|hexahedra)[pq]\d|polygons|polyhedra")


def read_medit(data: bytes) -> Elements:
    sections = [(word.lower(), body) for word, body in Text.of(data, rb'#[^\n]*|"[^"\n]*"').sections(_KEYWORD)]
    bodies = dict(sections)
    for word in (b"dimension", b"vertices"):
        if word not in bodies:
            raise MeshError(f"there is no {word.decode().title()} keyword: the file is truncated or holds no mesh")
    dim = Numbers(bodies[b"dimension"]).count("dimensions")
    if dim not in (1, 2, 3):
        raise bodies[b"dimension"].error(f"the dimension is {dim}")
    elements = Elements(Numbers(bodies[b"vertices"]).counted_reals(dim + 1, "vertices")[:, :dim])

    members, tags = [], []
    for word, body in sections:
        if word in _TYPES:
            numbers, references = _add_section(Numbers(body), word, elements)
            members.append(numbers)
            tags.append(references)
        elif _OTHER_CELLS.fullmatch(word):
            raise body.error(f"Medit cells of the kind {quoted(word)} are not supported")
    elements.add_tags(concatenated(members), concatenated(tags))
    elements.open_ended = b"end" not in bodies
    if elements.open_ended and not sections[-1][1].data.strip():
        raise sections[-1][1].error(f"nothing follows {quoted(sections[-1][0])}: the file is truncated")
    return elements


def _add_section(numbers: Numbers, word: bytes, elements: Elements) -> tuple[Indices, Indices]:
    """Adds the elements of a section, and returns their numbers and references."""
    (kind, width), what = _TYPES[word], word.decode()
    count = numbers.count(what)
    if count > 0 and numbers.remaining != count * (width + 1):
        sizes = {len(line.data.split()) - 1 for line in list(numbers.text.lines())[-count:]}
        width = min(sizes) if len(sizes) == 1 and is_of_higher_order(kind, min(sizes)) else width
    table = numbers.table(count, width + 1, what)
    numbers.finish(what)
    vertices = Numbering.counting(1, len(elements.points)).places(
        table[:, :width], lambda message, row: numbers.error(message, 1 + row * (width + 1))
    )
    return elements.add(f"{kind}{width}", vertices), table[:, width]
