"""I-DEAS universal files, as Salome, Gmsh and NX write them: nodes, elements and permanent groups."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, Indices
from ...errors import MeshError, warn
from ...mesh.raw import CORNERS
from .elements import Elements, Numbering, concatenated, split_in_order
from .numbers import Numbers
from .text import Text, decoded

_DELIMITER = re.compile(rb"\n {0,4}(-1)[ \t]*(?=\n|\Z)")
_ROW_OF_NUMBERS = re.compile(rb"(?:\s*+[-+.\d][-+.\dEeDd]*+){2,}")
_LINES = (11, 21, 22, 23, 24, 25, 31, 32)  # they have a record for their cross-section
_WITHOUT_EXTENT = (121, 122, 136, 137, 138, 139, 141, 142, 151, 152, 161)
_SHAPES = dict.fromkeys(_LINES, "line") | {111: "tetra", 118: "tetra", 112: "wedge", 113: "wedge"}
_SHAPES |= {115: "hexahedron", 116: "hexahedron", 312: "pyramid"}
_SHAPES |= {
    family + last: "quad" if last > 3 else "triangle" for family in (40, 50, 60, 80, 90) for last in range(1, 7)
}
_SHAPES |= {71: "quad", 72: "triangle", 74: "triangle", 75: "quad"}
_LINEAR = (11, 21, 111, 112, 115, 312, *(family + last for family in (40, 50, 60, 80, 90) for last in (1, 4)))
_AXISYMMETRIC = range(81, 87)
# The file goes round each ring of corners and middles. By shape and count: where meshio's nodes are.
_ORDERS = {
    ("line", 2): [0, 1],
    ("line", 3): [0, 2, 1],
    ("triangle", 6): [0, 2, 4, 1, 3, 5],
    ("triangle", 7): [0, 2, 4, 1, 3, 5, 6],
    ("triangle", 9): [0, 3, 6, 1, 2, 4, 5, 7, 8],
    ("quad", 8): [0, 2, 4, 6, 1, 3, 5, 7],
    ("quad", 9): [0, 2, 4, 6, 1, 3, 5, 7, 8],
    ("quad", 12): [0, 3, 6, 9, 1, 2, 4, 5, 7, 8, 10, 11],
    ("tetra", 10): [0, 2, 4, 9, 1, 3, 5, 6, 7, 8],
    ("wedge", 15): [0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8],
    ("hexahedron", 20): [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11],
}
_ORDERS |= {(shape, count): list(range(count)) for shape, count in CORNERS.items()}
_GROUP_WIDTHS = dict.fromkeys((2417, 2429, 2430, 2432), 2) | dict.fromkeys((2435, 2452, 2467, 2477), 4)
_NODE, _ELEMENT = 7, 8


def _datasets(data: bytes) -> Iterator[tuple[int, Text]]:
    sections = [body for _, body in Text.of(data).sections(_DELIMITER)]
    if len(sections) % 2:
        raise sections[-1].error("this dataset has no closing -1: the file is truncated")
    for body in sections[::2]:
        if not (title := re.match(rb"\s*(\d{1,6})[^\n]*", body.data)):
            raise body.error("a dataset must begin with its number")
        yield int(title[1]), body.part(title.end())


def _moved_systems(body: Text) -> set[int]:
    """The labels of the coordinate systems of a dataset 2420 that are not the global one."""
    rows, moved = [line for line in body.lines() if _ROW_OF_NUMBERS.fullmatch(line.data)], set()  # without the names
    for start in range(0, len(rows), 5):
        label, kind = Numbers(rows[start]).integers(2, "labels of a coordinate system")
        axes = b" ".join(row.data for row in rows[start + 1 : start + 5])
        matrix = Numbers(rows[start]._replace(data=axes)).reals(4, 3, "axes")
        if kind or not np.allclose(matrix, np.eye(4, 3), rtol=0, atol=1e-12):
            moved.add(label)
    return moved


def _has_corners_first(shape: str, nodes: Floats, order: list[int]) -> bool:
    """Gmsh writes cells that the format lacks under the descriptor of the linear one, and in its own order.

    The corners lie further apart than any other choice of as many nodes.
    """
    first, in_rings = (nodes[:, own[: CORNERS[shape]]].var(axis=1).sum() for own in (sorted(order), order))
    return bool(first > in_rings)


def _add_elements(mesh: Elements, numbers: Numbers, nodes: Numbering) -> tuple[Indices, Indices, Indices]:
    """The label, the property and the number in the mesh of each; -1 for those without extent."""
    values, heads, at = numbers.at(np.arange(len(numbers.values))), [], 0
    listed = values.tolist()
    while at < len(listed):
        heads.append(at)
        if (
            at + 6 > len(listed)
            or listed[at + 5] < 1
            or (at := at + 6 + 3 * (listed[at + 1] in _LINES) + listed[at + 5]) > len(listed)
        ):
            raise numbers.error("this element is wrong or truncated", heads[-1])
    starts, found = np.array(heads, dtype=np.int64), np.full(len(heads), -1)
    for key, rows in split_in_order(values[starts + 1] * 1000 + values[starts + 5]):
        (descriptor, count), own = divmod(key, 1000), starts[rows]
        if descriptor in _WITHOUT_EXTENT:
            continue
        shape = _SHAPES.get(descriptor, "")
        if (shape, count) not in _ORDERS and not (descriptor in _LINEAR and count > CORNERS[shape]):
            raise numbers.error(f"the element descriptor {descriptor} with {count} nodes is not supported", int(own[0]))
        labels = values[own[:, None] + 6 + 3 * (shape == "line") + np.arange(count)]
        table = nodes.places(labels, numbers.in_rows(own))
        order = _ORDERS.get((shape, count))
        if order and not (descriptor in _LINEAR and _has_corners_first(shape, mesh.points[table[:1000]], order)):
            table = table[:, order]
        found[rows] = mesh.add(f"{shape}{count}", table)
        if descriptor in _AXISYMMETRIC:
            mesh.model = "axisymmetric"
    return values[starts], values[starts + 2], found


def _groups(body: Text, width: int) -> Iterator[tuple[str, Indices, Indices]]:
    """The name of each, and the kinds and labels of its members."""
    lines, at = list(body.lines()), 0
    while at < len(lines):
        header = Numbers(lines[at]).integers(8, "numbers of a group")
        # A blank line is the name only if numbers follow it.
        name = lines[at + 1] if at + 1 < len(lines) else None
        if name and name.line > lines[at].line + 1 and _ROW_OF_NUMBERS.fullmatch(name.data):
            name = None
        start = at + 1 + (name is not None)
        rows = lines[start : (at := start + -(-max(header[7], 0) * width // 8))]
        text = Text(b"\n".join(row.data for row in rows), lines[start - 1].line + 1)
        members = Numbers(text).table(header[7], width, "members")
        yield decoded(name.data) if name else f"group {header[0]}", members[:, 0], members[:, 1]


def read_unv(data: bytes) -> Elements:
    datasets = list(_datasets(data))
    moved = {label for number, body in datasets if number == 2420 for label in _moved_systems(body)}
    labels, points = [], [np.empty((0, 3))]
    for number, body in datasets:
        if number in (15, 71, 780):
            raise body.error(f"the old dataset {number} is not supported; export nodes as 2411 and elements as 2412")
        if number == 752:
            warn(str(body.error("the groups of the old dataset 752 are left out")))
        if number in (781, 2411):
            numbers = Numbers(body)
            heads, places = numbers.records(-(-numbers.remaining // 7), 4, 3, "nodes")
            if used := moved.intersection(np.unique(heads[:, 1]).tolist()):
                raise body.error(
                    f"nodes in the local coordinate system {min(used)} are not supported; export them in the global one"
                )
            labels.append(heads[:, 0])
            points.append(places)
    mesh, nodes = Elements(np.concatenate(points)), Numbering(concatenated(labels))
    tables = [_add_elements(mesh, Numbers(body), nodes) for number, body in datasets if number == 2412]
    if not tables:
        raise MeshError("there are no elements (dataset 2412)")
    own_labels, properties, found = map(concatenated, zip(*tables, strict=True))
    elements, has_groups = Numbering(own_labels, "element"), False
    for number, body in datasets:
        for name, kinds, members in _groups(body, _GROUP_WIDTHS[number]) if number in _GROUP_WIDTHS else ():
            listed = found[elements.places(members[kinds == _ELEMENT], lambda message, _: body.error(message))]  # noqa: B023
            mesh.add_set(listed[listed >= 0], name)
            mesh.add_nodes(nodes.places(members[kinds == _NODE], lambda message, _: body.error(message)), name)  # noqa: B023
            has_groups |= len(listed) > 0
    if not has_groups and len(np.unique(properties)) > 1:
        mesh.add_tags(found[found >= 0], properties[found >= 0], zero_is_none=True)
    return mesh
