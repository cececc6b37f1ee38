"""VTU files of meshes, fields and point clouds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, count
from typing import BinaryIO, NamedTuple

import numpy as np

from ..arrays import Array, Floats, Indices, Ragged
from ..errors import InputError
from ..mesh.base import MeshBase
from ..mesh.rows import marks
from .atomic import PathLike, atomic_write
from .encoding import padded_shape, quoted, write_array
from .fields import Field, checked_rows, sample
from .grid import Grid, broken_grid, face_stream, plain_grid, portable_types, shared_grid
from .lattice import checked_subdivisions
from .warped import readable_listing

# Produced one at a time, since a mesh may have thousands of groups.
NamedArrays = Iterable[tuple[str, Array]]

_HEADER = """<?xml version="1.0" encoding="UTF-8"?>
<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<UnstructuredGrid>
<Piece NumberOfPoints="{}" NumberOfCells="{}">
"""
_ROLES = {(): "Scalars", (3,): "Vectors", (3, 3): "Tensors"}


class Piece(NamedTuple):
    """The content of a VTU file."""

    grid: Grid
    point_data: dict[str, Array]
    cell_data: NamedArrays


def piece_of(
    mesh: MeshBase,
    fields: Mapping[str, Field],
    cell_data: Mapping[str, Array],
    subdivisions: int,
    whole: MeshBase,
    cells: Indices,
) -> Piece:
    """`fields` become discontinuous point arrays. The regions are those of `whole`, in whose `cells` the mesh lies."""
    subdivisions = checked_subdivisions(subdivisions)
    data = {name: checked_rows(name, values, mesh.n_cells, "cell") for name, values in cell_data.items()}
    regions = ((name, values[cells]) for name, values in _regions(whole, whole.n_cells))
    arrays: NamedArrays = chain(data.items(), regions)
    if not (fields or subdivisions):
        return Piece(shared_grid(mesh, mesh.core.closed_topology), {}, arrays)
    grid, point_owners, owners = broken_grid(mesh, subdivisions)
    if subdivisions:
        arrays = chain(((name, values[owners]) for name, values in arrays), [("cell", cells[owners])])
    return Piece(grid, {name: sample(name, field, point_owners, grid.points) for name, field in fields.items()}, arrays)


def cloud_of(points: Floats, data: Mapping[str, Array]) -> Piece:
    """Points (n, dim), with a row of each array of `data` at each."""
    points = np.asarray(points)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(f"Points must have shape (n, dim) with dim from 1 to 3, not {points.shape}.")
    points = checked_rows("points", points, len(points), "point").astype(np.float64, copy=False)
    values = {name: checked_rows(name, rows, len(points), "point") for name, rows in data.items()}
    return Piece(plain_grid(points, Ragged.from_table(np.arange(len(points))[:, None]), 0), values, [])


def write_vtu(
    path: PathLike,
    mesh: MeshBase,
    fields: Mapping[str, Field] | None = None,
    cell_data: Mapping[str, Array] | None = None,
    subdivisions: int = 0,
) -> None:
    """A mesh alone is followed by the faces of its face groups. They are left out beside data, which has none there."""
    with atomic_write(path, ".vtu") as stream:
        if fields or cell_data or checked_subdivisions(subdivisions):
            piece = piece_of(mesh, fields or {}, cell_data or {}, subdivisions, mesh, np.arange(mesh.n_cells))
        else:
            piece = _with_face_groups(mesh)
        write_grid(stream, *piece)


def _named_groups(prefix: str, groups: dict[str | int, Indices]) -> Iterator[tuple[str, Indices]]:
    """A name such as "5" is quoted if the tag 5 would get the same array."""
    tags = {str(key) for key in groups if not isinstance(key, str)}
    for key, members in groups.items():
        yield (f"{prefix}:{key!r}" if key in tags else f"{prefix}:{key}"), members


def _regions(mesh: MeshBase, size: int) -> Iterator[tuple[str, Array]]:
    """A flag for each region, as regions may overlap, and one number to colour by."""
    for name, cells in _named_groups("region", mesh.regions):
        yield name, marks(cells, size)
    if parts := mesh.core.parts.regions.parts:
        tags = {tag for _, tag in parts if tag is not None and 0 <= tag < 2**31}
        unused = (number for number in count() if number not in tags)
        numbers = np.full(size, -1, np.int32)
        for (_, tag), cells in parts.items():
            numbers[cells[numbers[cells] < 0]] = tag if tag in tags else next(unused)
        yield "region", numbers


def _with_face_groups(mesh: MeshBase) -> Piece:
    topology, faces, groups = readable_listing(mesh)
    size = mesh.n_cells + faces.n_rows
    flags = ((name, marks(mesh.n_cells + members, size)) for name, members in _named_groups("faces", groups))
    return Piece(shared_grid(mesh, topology, faces), {}, chain(_regions(mesh, size), flags))


def write_grid(stream: BinaryIO, grid: Grid, point_data: dict[str, Array], cell_data: NamedArrays) -> str:
    """Write a whole file, and return how a .pvtu file declares its arrays."""
    dim = grid.points.shape[1]
    stream.write(_HEADER.format(len(grid.points), grid.cells.n_rows).encode())
    # ParaView colours and warps by the active arrays: the first of each rank.
    active = {_ROLES.get(padded_shape(values, dim)): name for name, values in reversed(point_data.items())}
    roles = "".join(f" {role}={quoted(str(name))}" for role, name in active.items() if role)
    declared = _write_section(stream, "PointData", point_data.items(), dim, roles)
    declared += _write_section(stream, "CellData", cell_data, dim)
    declared += _write_section(stream, "Points", [("Points", grid.points)], dim)
    cells = [("connectivity", grid.cells.values), ("offsets", grid.cells.offsets[1:]), ("types", portable_types(grid))]
    if grid.faces.n_rows:
        cells += zip(("faces", "faceoffsets"), face_stream(grid), strict=True)
    _write_section(stream, "Cells", cells, dim)
    stream.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
    return declared


def _write_section(stream: BinaryIO, tag: str, arrays: NamedArrays, dim: int, attributes: str = "") -> str:
    stream.write(f"<{tag}{attributes}>\n".encode())
    written: dict[str, str] = {}
    for name, values in arrays:
        if not isinstance(name, str) or not name:
            raise InputError(f"The name of an array must be a non-empty string, not {name!r}.")
        if name in written:
            raise InputError(f"Two arrays of the file would be called {name!r}; rename one.")
        written[name] = f"<PDataArray {write_array(stream, name, values, dim)}/>\n"
    stream.write(f"</{tag}>\n".encode())
    return f"<P{tag}{attributes}>\n{''.join(written.values())}</P{tag}>\n"
