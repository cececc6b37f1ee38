"""VTU files of meshes, fields and point clouds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, count
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from ..arrays import Array, Floats, Indices, Ragged
from ..errors import InputError
from ..mesh.rows import marks
from .atomic import PathLike, atomic_write
from .encoding import padded_shape, quoted, write_array
from .fields import Field, checked_rows, sample
from .grid import Grid, broken_grid, face_stream, plain_grid, shared_grid
from .lattice import checked_subdivisions
from .warped import readable_listing

if TYPE_CHECKING:
    from ..mesh import Mesh

# Produced one at a time, since a mesh may have thousands of groups.
NamedArrays = Iterable[tuple[str, Array]]

_HEADER = """<?xml version="1.0" encoding="UTF-8"?>
<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<UnstructuredGrid>
<Piece NumberOfPoints="{}" NumberOfCells="{}">
"""
_ROLES = {(): "Scalars", (3,): "Vectors", (3, 3): "Tensors"}


def write_vtu(
    path: PathLike,
    mesh: Mesh,
    fields: Mapping[str, Field] | None = None,
    cell_data: Mapping[str, Array] | None = None,
    subdivisions: int = 0,
) -> None:
    """Write the mesh with its regions, `fields` as discontinuous point arrays, and `cell_data`.

    A mesh alone is followed by the faces of its face groups. They are left out beside data, which has no value there.
    """
    subdivisions = checked_subdivisions(subdivisions)
    fields = fields or {}
    data = {name: checked_rows(name, values, mesh.n_cells, "cell") for name, values in (cell_data or {}).items()}
    with atomic_write(path, ".vtu") as stream:
        if not (fields or data or subdivisions):
            _write_mesh(stream, mesh)
            return
        arrays: NamedArrays = chain(data.items(), _regions(mesh, mesh.n_cells))
        if not (fields or subdivisions):
            _write_grid(stream, shared_grid(mesh.points, mesh._topology), {}, arrays)
            return
        grid, point_owners, owners = broken_grid(mesh, subdivisions)
        if subdivisions:
            arrays = chain(((name, values[owners]) for name, values in arrays), [("cell", owners)])
        values = {name: sample(name, field, point_owners, grid.points) for name, field in fields.items()}
        _write_grid(stream, grid, values, arrays)


def write_points(path: PathLike, points: Floats, data: Mapping[str, Array] | None = None) -> None:
    """Write a cloud of points (n, dim), with a row of each array of `data` at each."""
    points = np.asarray(points)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(f"Points must have shape (n, dim) with dim from 1 to 3, not {points.shape}.")
    points = checked_rows("points", points, len(points), "point").astype(np.float64, copy=False)
    values = {name: checked_rows(name, rows, len(points), "point") for name, rows in (data or {}).items()}
    with atomic_write(path, ".vtu") as stream:
        _write_grid(stream, plain_grid(points, Ragged.from_table(np.arange(len(points))[:, None]), 0), values, [])


def _named_groups(prefix: str, groups: dict[str | int, Indices]) -> Iterator[tuple[str, Indices]]:
    """A name such as "5" is quoted if the tag 5 would get the same array."""
    tags = {str(key) for key in groups if not isinstance(key, str)}
    for key, members in groups.items():
        yield (f"{prefix}:{key!r}" if key in tags else f"{prefix}:{key}"), members


def _regions(mesh: Mesh, size: int) -> Iterator[tuple[str, Array]]:
    """A flag for each region, as regions may overlap, and one number to colour by."""
    for name, cells in _named_groups("region", mesh.regions):
        yield name, marks(cells, size)
    if parts := mesh._parts.regions.parts:
        tags = {tag for _, tag in parts if tag is not None and 0 <= tag < 2**31}
        unused = (number for number in count() if number not in tags)
        numbers = np.full(size, -1, np.int32)
        for (_, tag), cells in parts.items():
            numbers[cells[numbers[cells] < 0]] = tag if tag in tags else next(unused)
        yield "region", numbers


def _write_mesh(stream: BinaryIO, mesh: Mesh) -> None:
    topology, faces, groups = readable_listing(mesh)
    size = mesh.n_cells + faces.n_rows
    flags = ((name, marks(mesh.n_cells + members, size)) for name, members in _named_groups("faces", groups))
    _write_grid(stream, shared_grid(mesh.points, topology, faces), {}, chain(_regions(mesh, size), flags))


def _write_grid(stream: BinaryIO, grid: Grid, point_data: dict[str, Array], cell_data: NamedArrays) -> None:
    dim = grid.points.shape[1]
    stream.write(_HEADER.format(len(grid.points), grid.cells.n_rows).encode())
    # ParaView colours and warps by the active arrays: the first of each rank.
    active = {_ROLES.get(padded_shape(values, dim)): name for name, values in reversed(point_data.items())}
    roles = "".join(f" {role}={quoted(str(name))}" for role, name in active.items() if role)
    _write_section(stream, "PointData", point_data.items(), dim, roles)
    _write_section(stream, "CellData", cell_data, dim)
    _write_section(stream, "Points", [("Points", grid.points)], dim)
    cells = [("connectivity", grid.cells.values), ("offsets", grid.cells.offsets[1:]), ("types", grid.types)]
    if grid.faces.n_rows:
        cells += zip(("faces", "faceoffsets"), face_stream(grid), strict=True)
    _write_section(stream, "Cells", cells, dim)
    stream.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _write_section(stream: BinaryIO, tag: str, arrays: NamedArrays, dim: int, attributes: str = "") -> None:
    stream.write(f"<{tag}{attributes}>\n".encode())
    written = set()
    for name, values in arrays:
        if not isinstance(name, str) or not name:
            raise InputError(f"The name of an array must be a non-empty string, not {name!r}.")
        if name in written:
            raise InputError(f"Two arrays of the file would be called {name!r}; rename one.")
        written.add(name)
        write_array(stream, name, values, dim)
    stream.write(f"</{tag}>\n".encode())
