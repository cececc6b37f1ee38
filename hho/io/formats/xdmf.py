"""XDMF: an unstructured grid, and the tags that DOLFINx writes as further grids on its points."""

from __future__ import annotations

import bz2
import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from ...arrays import Array, Floats, Indices, Ragged, ranges_from
from ...errors import MeshError, warn
from ...mesh.blocks import DIMENSIONS
from .cell_arrays import add_array_groups, group_arrays
from .choice import Name, chosen_mesh, warn_of_others
from .elements import Elements, Numbering, split_by
from .hdf5 import stored_values
from .numbers import Numbers, whole_numbers
from .text import Text, blaming_the_file, file_bytes, sibling, unzipped, xml_text

# By the code in a mixed topology: the names, meshio's type, and the count of nodes if it is fixed.
_TYPES = {
    1: ("polyvertex", "vertex", 0),
    2: ("polyline", "line", 0),
    3: ("polygon", "polygon", 0),
    4: ("triangle", "triangle", 3),
    5: ("quadrilateral", "quad", 4),
    6: ("tetrahedron", "tetra", 4),
    7: ("pyramid", "pyramid", 5),
    8: ("wedge", "wedge", 6),
    9: ("hexahedron", "hexahedron", 8),
    34: ("edge_3", "line3", 3),
    35: ("quadrilateral_9 quad_9", "quad9", 9),
    36: ("triangle_6 tri_6", "triangle6", 6),
    37: ("quadrilateral_8 quad_8", "quad8", 8),
    38: ("tetrahedron_10 tet_10", "tetra10", 10),
    39: ("pyramid_13", "pyramid13", 13),
    40: ("wedge_15", "wedge15", 15),
    41: ("wedge_18", "wedge18", 18),
    48: ("hexahedron_20 hex_20", "hexahedron20", 20),
    49: ("hexahedron_24 hex_24", "hexahedron24", 24),
    50: ("hexahedron_27 hex_27", "hexahedron27", 27),
}
_TYPES |= {47 + n: (f"hexahedron_{n**3} hex_{n**3}", f"hexahedron{n**3}", n**3) for n in range(4, 12)}
_CODES = {name: code for code, (names, *_) in _TYPES.items() for name in names.split()}
# DOLFINx names cells of any order by their shape and their count of nodes.
_ANY_ORDER = re.compile(r"(edge|tri|quad|tet|pyramid|wedge|hex)[a-z]*_([0-9]{1,4})")
_SHAPES = {"edge": "line", "tri": "triangle", "tet": "tetra", "hex": "hexahedron"}
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def _word(node: Element, *names: str, default: str = "") -> str:
    return next((node.attrib[name] for name in names if name in node.attrib), default).lower()


def _binary(file: Path, item: Element) -> bytes:
    data, compression = file_bytes(file), _word(item, "Compression", default="raw")
    if compression == "bzip2":
        return bz2.decompress(data)
    try:
        return unzipped(data)
    except MeshError:
        if compression != "raw" or file.suffix.lower() == ".gz":
            raise
        return data  # its first number only looks like the mark of gzip


class _Document:
    def __init__(self, path: Path, data: bytes) -> None:
        self._path, self._top = path, Element("top")
        self._top.append(fromstring(xml_text(data)))

    def domain(self) -> Element:
        return self.child(self._top[0], "Domain")

    def _pointed_at(self, pointer: str) -> list[Element]:
        """For the simple paths that writers use."""
        path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
        children = re.fullmatch(r"(.*)/\*\[self::.*\]", path)
        found = self._top.findall("." + (children[1] if children else path)) if path.startswith("/") else []
        if not found:
            raise MeshError(f"the reference {pointer!r} leads nowhere, or is not supported")
        return [child for child in found[0] if f"self::{child.tag}" in path] if children else found[:1]

    def children(self, node: Element, tag: str) -> Iterator[Element]:
        for child in node:
            if child.tag.endswith("include") and child.get("href"):
                raise MeshError(f"including another file, {child.get('href')!r}, is not supported")
            if not child.tag.endswith("include") and (child.tag != tag or not child.get("Reference")):
                found = [child]
            else:
                pointer = child.get("xpointer") or child.get("Reference", "")
                found = self._pointed_at(child.text or "" if pointer == "XML" else pointer)
            yield from (each for each in found if each.tag == tag)

    def child(self, node: Element, tag: str) -> Element:
        if (found := next(self.children(node, tag), None)) is None:
            raise MeshError(f"the {node.tag} {node.get('Name', '')!r} has no {tag}")
        return found

    def grids(self, node: Element) -> Iterator[Element]:
        """The uniform ones, and of a series in time only the first."""
        for grid in self.children(node, "Grid"):
            if (kind := _word(grid, "GridType", default="uniform")) == "uniform":
                yield grid
            elif kind in ("collection", "tree"):
                inner = list(self.grids(grid))
                yield from inner[:1] if _word(grid, "CollectionType") == "temporal" else inner
            else:
                raise MeshError(f"grids of the type {kind!r} are not supported")

    def values(self, item: Element) -> Array:
        if (kind := _word(item, "ItemType", default="uniform")) != "uniform":
            raise MeshError(f"data of the type {kind!r} are not supported")
        text, shape = (item.text or "").strip(), [int(size) for size in item.get("Dimensions", "-1").split()]
        form = _word(item, "Format", default="xml")
        if form == "xml":
            return Numbers(Text.of(text.encode())).values.reshape(shape)
        name, _, inside = text.rpartition(":") if form == "hdf" else (text, "", "")
        if not (file := sibling(self._path, name)).is_file():
            raise MeshError(f"it needs {file}, but the file does not exist")
        if form == "hdf":
            import h5py

            with h5py.File(file) as store:
                return stored_values(store[inside]).reshape(shape)
        number = _word(item, "NumberType", "DataType", default="float")
        order = ">" if _word(item, "Endian") == "big" else "<"
        dtype = f"{order}{_KINDS[number]}{1 if 'char' in number else int(item.get('Precision', 4))}"
        return np.frombuffer(_binary(file, item), dtype, math.prod(shape), int(item.get("Seek", 0))).reshape(shape)

    def integers(self, node: Element) -> Indices:
        if (values := whole_numbers(self.values(self.child(node, "DataItem")))) is None:
            raise MeshError(f"the {node.tag} must hold integers")
        return values

    def points(self, geometry: Element) -> Floats:
        arrays = [self.values(item) for item in self.children(geometry, "DataItem")]
        if (kind := _word(geometry, "GeometryType", "Type", default="xyz")) in ("x", "xy", "xyz"):
            return np.array(arrays[0].reshape(-1, len(kind)))
        if kind not in ("x_y", "x_y_z"):
            raise MeshError(f"the geometry type {kind.upper()!r} is not supported")
        return np.column_stack([array.ravel() for array in arrays])


def _mixed(stream: Indices) -> tuple[Indices, Ragged]:
    listed, at, rows = stream.tolist(), 0, []
    while at < len(listed):
        if listed[at] not in _TYPES:
            raise MeshError(f"the cell type {listed[at]} of a mixed topology is not supported")
        size = _TYPES[listed[at]][2]
        rows.append((listed[at], at + 1, size) if size else (listed[at], at + 2, max(listed[at + 1], 0)))
        if (at := sum(rows[-1][1:])) > len(listed):
            raise MeshError(
                f"cell {len(rows) - 1} of a mixed topology announces {rows[-1][2]} nodes, but the data ends before them"
            )
    codes, starts, sizes = np.array(rows, dtype=np.int64).reshape(-1, 3).T
    places = ranges_from(starts, sizes)
    return codes, Ragged(places.offsets, stream[places.values])


def _type_of(topology: Element) -> tuple[str, int] | None:
    """meshio's type and the count of nodes, or None if they are mixed."""
    kind = _word(topology, "TopologyType", "Type")
    if "Order" in topology.attrib:
        raise MeshError(f"the topology {kind!r} with an Order is not supported")
    if kind in _CODES:
        return _TYPES[_CODES[kind]][1:]
    if named := _ANY_ORDER.fullmatch(kind):
        return _SHAPES.get(named[1], named[1]) + named[2], int(named[2])
    if kind != "mixed":
        raise MeshError(f"the topology {kind!r} is not supported")
    return None


def _dimension(document: _Document, grid: Element) -> int:
    """Of its cells. A grid that cannot be read counts too, as it may be the mesh that is meant."""
    topology = document.child(grid, "Topology")
    if structured := re.match(r"([23])d\w*mesh", kind := _word(topology, "TopologyType", "Type")):
        return int(structured[1])
    try:
        own = _type_of(topology)
        kinds = [own[0]] if own else [_TYPES[code][1] for code in set(_mixed(document.integers(topology).ravel())[0])]
    except MeshError:
        return 3 if re.match("polyhedron|mixed|hex|tet", kind) else 0
    return max((DIMENSIONS[kind.rstrip("0123456789")] for kind in kinds), default=0)


def _add_cells(document: _Document, topology: Element, elements: Elements) -> Indices:
    own, table, first = _type_of(topology), document.integers(topology), int(topology.get("BaseOffset", 0))
    if not table.size:
        return np.empty(0, dtype=np.int64)
    if own:
        width = own[1] or int(topology.get("NodesPerElement") or table.shape[-1])
        return elements.add(own[0], Ragged.from_table(table.reshape(-1, width) - first))
    codes, rows = _mixed(table.ravel())
    return elements.add_mixed(codes, Ragged(rows.offsets, rows.values - first), lambda code: _TYPES[code][1])


def _add_sets(document: _Document, grid: Element, elements: Elements, numbers: Indices) -> None:
    for node in document.children(grid, "Set"):
        name, kind = node.get("Name", "set"), _word(node, "SetType", "Type")
        if kind == "node":
            elements.add_nodes(
                Numbering.counting(0, len(elements.points)).places(document.integers(node).ravel()), name
            )
        elif kind == "cell":
            elements.add_set(
                numbers[Numbering.counting(0, len(numbers), "cell").places(document.integers(node).ravel())], name
            )
        else:
            warn(f"the {kind} set {name!r} is left out")


def _has_points(document: _Document, grid: Element, points: Floats) -> bool:
    try:
        return np.array_equal(document.points(document.child(grid, "Geometry")), points)
    except MeshError:
        return False


def _elements_of(document: _Document, wanted: Name) -> Elements:
    grids = list(document.grids(document.domain()))
    names = [grid.get("Name", "") for grid in grids]
    dims = [_dimension(document, grid) if len(grids) > 1 else 0 for grid in grids]
    chosen = chosen_mesh(names, dims, wanted)
    geometry, topology = (document.child(grids[chosen], tag) for tag in ("Geometry", "Topology"))
    elements, tagged, others = Elements(document.points(geometry)), set[int](), []
    cells = _add_cells(document, topology, elements)
    for grid, name, own_dim in zip(grids, names, dims, strict=True):
        is_beside = document.child(grid, "Geometry") is geometry or _has_points(document, grid, elements.points)
        if own_dim > dims[chosen] or not is_beside:
            others.append(name)
            continue
        is_whole = (own := document.child(grid, "Topology")) is topology
        numbers = cells if is_whole else _add_cells(document, own, elements)
        _add_sets(document, grid, elements, numbers)
        on_cells = {
            node.get("Name", ""): node
            for node in document.children(grid, "Attribute")
            if _word(node, "Center") == "cell"
        }
        arrays = {key: document.values(document.child(node, "DataItem")) for key, node in on_cells.items()}
        keys = group_arrays(arrays) or [
            key for key in arrays if key == name and (arrays[key].dtype.kind in "iu" or not is_whole)
        ]
        if not (keys and len(numbers)):
            continue
        dim = DIMENSIONS[next(elements.by_block(numbers[:1]))[0].kind]
        if dim in tagged:  # its tags would pass for those of the earlier grid
            for tag, places in split_by(document.integers(on_cells[keys[0]]).reshape(len(numbers))):
                elements.add_set(numbers[places], f"{name}:{tag}")
        else:
            add_array_groups(elements, numbers, {key: arrays[key] for key in keys})
        tagged.add(dim)
    if wanted is None:
        warn_of_others(names[chosen], others)
    return elements


def read_xdmf(path: Path, data: bytes, name: Name = None) -> Elements:
    with blaming_the_file("it is truncated, damaged or not in the XDMF format"):
        return _elements_of(_Document(path, data), name)
