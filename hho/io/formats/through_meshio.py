"""The formats that meshio reads for us, without letting it print, exit or wait at the end of a file for ever."""

from __future__ import annotations

import glob
import io
import math
import re
import tempfile
import threading
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from ...errors import MeshError, warn
from ...runtime.memory import has_memory
from .elements import Elements
from .from_meshio import elements_of
from .text import decoded, load, plain_lines, xml_text

# The readers that take an open file, by the mode that they need.
_TEXT_READERS = ("avsucd", "obj", "off", "permas", "su2", "tecplot", "wkt")
_BYTE_READERS = ("ansys", "mdpa", "ply")
# Counts in headers. Each counted item takes at least a byte of the file.
_COUNTS = {
    "vtk": rb"\n(?:POINTS|[XYZ]_COORDINATES) +(\d+)",
    "ply": rb"\nelement +\w+ +(\d+)",
    "off": rb"^OFF\s+(?:#[^\n]*\s+)*(\d+) +(\d+)",
    "su2": rb"(?:NPOIN|NELEM|MARKER_ELEMS) *= *(\d+)",
    "tecplot": rb"(?i)\b(?:N|NODES|E|ELEMENTS) *= *(\d+)",
    "avsucd": rb"^\s*(?:#[^\n]*\s+)*(\d+) +(\d+)",
    "dolfin-xml": rb'<(?:vertices|cells) +size="(\d+)"',
}
# The count of cells, where meshio returns fewer from a truncated file without a word.
_CELL_COUNTS = {"ply": rb"\nelement +face +(\d{1,18})"}
# What a whole text file matches. On anything else, meshio's pattern for WKT backtracks without end.
_WKT_POINT = rb"\s*+(?:[+-]?(?:\d++\.?+\d*+|\.\d++)\s*+){3,4}+"
_WHOLE = {
    "stl": rb"(?is)(?!\s*solid).*|.*(?:endsolid|\0).*",
    "wkt": rb"\s*TIN\s*\((?:\s*+\(\s*+\((?:%b,){3}%b\)\s*+\)\s*+,?+)*+\s*\)\s*" % (_WKT_POINT, _WKT_POINT),
}
# Formats with neither a count of the cells nor an end mark that meshio checks.
_OPEN_ENDED = ("ansys", "flac3d", "mdpa", "medit", "obj", "permas", "su2")
_BYTES_BY_GRID_POINT = 1000
_NOTHING = rb"\A(?!)"
_SILENCE = threading.Lock()  # sys.stdout is shared by all threads


class _FiniteFile(io.FileIO):
    """Raises when it is read again and again at its end, as several of meshio's loops do on a truncated file."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self._empty_reads = 0 if count else self._empty_reads + 1
        if self._empty_reads > 1000:
            raise EOFError("the file ends too early")
        return count


def read_through_meshio(path: Path, data: bytes, file_format: str | None = None) -> Elements:
    import meshio

    name = path.name.lower().removesuffix(".gz")
    formats = [file_format] if file_format else meshio.extension_to_filetypes.get(Path(name).suffix, [])
    if not formats or formats[0] == "svg":
        raise MeshError("neither its content nor its suffix is that of a known mesh format")
    file_format = formats[0]
    for counts in re.finditer(_COUNTS.get(file_format, _NOTHING), data):
        if any(len(count) > 18 or int(count) > len(data) for count in counts.groups() if count):
            raise MeshError(f"{decoded(counts[0]).strip()!r} announces more than a file of {len(data)} bytes can hold")
    if file_format == "vtk" and (grid := re.search(rb"(?i)\nDIMENSIONS +(\d+) +(\d+) +(\d+)", data)):
        sizes = [float(size) for size in grid.groups()]  # a structured grid need not list its points
        if not has_memory(_BYTES_BY_GRID_POINT * math.prod(sizes)):
            raise MeshError(f"{decoded(grid[0]).strip()!r} announces more points than fit in memory")
    data = xml_text(data).encode() if file_format == "dolfin-xml" else _cleaned(data)
    if file_format == "tecplot" and len(re.findall(rb"(?im)^\s*ZONE\b", data)) > 1:
        raise MeshError("only Tecplot files with one ZONE are supported")
    if file_format in _WHOLE and not re.fullmatch(_WHOLE[file_format], data):
        raise MeshError(f"it is truncated, damaged or not in the {file_format} format")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(data)
        if file_format == "dolfin-xml":
            _copy_cell_functions(path, Path(folder, name))
        mesh, remarks = _read_silently(Path(folder, name), file_format)
    if re.search(r"cannot handle|skipping|ignoring", remarks, re.IGNORECASE) and "cell" in remarks.lower():
        raise MeshError(f"meshio reads only a part of it ({remarks})")
    if remarks:
        warn(f"{name}: meshio remarks: {remarks}")
    elements = elements_of(mesh)
    announced, found = re.search(_CELL_COUNTS.get(file_format, _NOTHING), data), sum(map(len, mesh.cells))
    if announced and found < int(announced[1]):
        raise MeshError(f"{int(announced[1])} cells are announced, but only {found} follow: the file is truncated")
    elements.open_ended = file_format in _OPEN_ENDED
    return elements


def _copy_cell_functions(path: Path, copy: Path) -> None:
    """DOLFIN keeps the tags of mesh.xml beside it, in files such as mesh_physical_region.xml."""
    stem = path.name[: len(copy.stem)]
    for other in path.parent.glob(f"{glob.escape(stem)}_*"):
        if ending := re.fullmatch(r"(_[^.]+)\.xml(?:\.gz)?", other.name[len(stem) :], re.IGNORECASE):
            copy.with_stem(copy.stem + ending[1]).write_text(xml_text(load(other)), "utf-8")


def _cleaned(data: bytes) -> bytes:
    """Text as meshio expects it; binary data as it is."""
    if re.search(rb"[\0-\x08]", data) or re.search(rb"(?im)^(format )?binary", data[:1000]):
        return data
    return re.sub(rb"(?<=[\d.])[Dd](?=[+-]\d)", b"E", decoded(plain_lines(data)).encode())


def _read_silently(path: Path, file_format: str) -> tuple[Any, str]:
    """The mesh, and what meshio printed. `meshio.read` would exit where the reader of a format raises."""
    import meshio

    read, printed = getattr(meshio, file_format.removesuffix("-xml")).read, io.StringIO()
    try:
        with _SILENCE, redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings(action="ignore"):
            if file_format not in _TEXT_READERS + _BYTE_READERS:
                mesh = read(str(path))
            else:
                with io.BufferedReader(_FiniteFile(path)) as file:
                    mesh = read(file if file_format in _BYTE_READERS else io.TextIOWrapper(file, "utf-8"))
    except ImportError as error:
        raise MeshError(f"reading the {file_format} format needs the package {error.name}") from None
    except (Exception, SystemExit) as error:
        cause = " ".join(f"{type(error).__name__} {error}".split())
        raise MeshError(f"it is truncated, damaged or not in the {file_format} format ({cause})") from error
    return mesh, " ".join(printed.getvalue().split())
