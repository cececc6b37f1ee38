"""Tells formats apart by content, and by suffix only where the content has no mark."""

from __future__ import annotations

import re
from pathlib import Path

from ...errors import MeshError
from .abaqus import read_abaqus
from .choice import Name
from .elements import Elements
from .exodus import read_exodus
from .foreign import refuse_foreign
from .fvca import read_fvca5, read_fvca6
from .gmsh import read_gmsh
from .med import read_med
from .medit import read_medit
from .nastran import read_nastran
from .netgen import read_netgen
from .node_ele import read_node_ele
from .text import load, plain_lines
from .through_meshio import read_through_meshio
from .unv import read_unv
from .vtk_legacy import read_legacy_vtk
from .vtu import read_vtu
from .xdmf import read_xdmf

_AFTER_COMMENTS = rb"\A(?:\s|#[^\n]*\n)*+"
# In order of precedence; each is sought in the head of the file.
_MARKS = {
    "gmsh": rb"(?m)^[ \t]*\$(?:MeshFormat|NOD)\s",
    "vtu": rb"<VTKFile\b",
    "legacy_vtk": rb"\A\s*# vtk DataFile(?s:.*?)\n\s*DATASET\s+(?:UNSTRUCTURED_GRID|POLYDATA)",
    "vtk": rb"\A\s*# vtk DataFile",
    "medit": _AFTER_COMMENTS + rb"MeshVersionFormatted",
    "netgen": _AFTER_COMMENTS + rb"mesh3d\s",
    "fvca6": rb"(?m)^[ \t]*(?:Number of|Nombre de) .*\s+\d+\s+(?:Number of|Nombre de) ",
    "fvca5": rb"\A\s*vertices\s+\d",
    "abaqus": rb"(?m)^[ \t]*\*(?:heading|node|part|include)[ \t]*(?:,|$)",
    "ansys": rb"\A\s*\(\d+\s",
    "xdmf": rb"<Xdmf\b",
    "unv": rb"\A\s*-1[ \t]*\n\s*\d+[ \t]*\n",
    "nastran": rb"(?m)^(?:[ \t]*(?:BEGIN[ \t]+BULK|CEND[ \t]*$)|GRID\*?[ \t,]+\d)",
}
_SUFFIXES = {".typ1": "fvca5", ".typ2": "fvca5", ".mesh": "medit", ".vol": "netgen", ".vtu": "vtu", ".med": "med"}
_SUFFIXES |= dict.fromkeys((".bdf", ".nas", ".fem", ".blk", ".bulk"), "nastran") | {".unv": "unv"}
_SUFFIXES |= dict.fromkeys((".e", ".exo", ".ex2", ".g", ".gen"), "exodus") | {".xdmf": "xdmf", ".xmf": "xdmf"}
_GEOMETRIES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEAD = 16384


def read_elements(path: Path, mesh_name: Name = None) -> Elements:
    data = load(path)
    if not data or data.isspace():
        raise MeshError("the file is empty")
    if data.startswith(b"version https://git-lfs"):
        raise MeshError("this is a Git LFS pointer, not the mesh; fetch the mesh with `git lfs pull`")
    name = _format_of(Path(path.name.lower().removesuffix(".gz")).suffix, data)
    if name == "med":
        return read_med(data, mesh_name)
    if name == "xdmf":
        return read_xdmf(path, data, mesh_name)
    if mesh_name not in (None, 0):
        raise MeshError(f"there is no mesh {mesh_name!r}: only MED and XDMF files hold several, so leave the name out")
    standalone = {
        "gmsh": read_gmsh,
        "fvca5": read_fvca5,
        "fvca6": read_fvca6,
        "legacy_vtk": read_legacy_vtk,
        "medit": read_medit,
        "netgen": read_netgen,
        "exodus": read_exodus,
        "unv": read_unv,
    }
    if name in standalone:
        return standalone[name](data)
    with_companions = {
        "abaqus": read_abaqus,
        "node_ele": read_node_ele,
        "vtu": read_vtu,
        "nastran": read_nastran,
    }
    return with_companions[name](path, data) if name in with_companions else read_through_meshio(path, data, name)


def _format_of(suffix: str, data: bytes) -> str | None:
    """A reader of ours, a format of meshio's, or None to let meshio go by the suffix."""
    if data.startswith(_HDF5):
        if b"ENS_MAA" in data or suffix == ".med":
            return "med"
        refuse_foreign(suffix, b"".join(re.findall(rb"CGNSLibraryVersion", data)))
        return "exodus" if b"num_el_in_blk" in data else _SUFFIXES.get(suffix)
    if re.match(rb"CDF[\1\2\5]", data):
        return "exodus"
    if suffix in (".node", ".ele"):
        return "node_ele"
    head = plain_lines(data[:_HEAD])
    refuse_foreign(suffix, head)
    for name, mark in _MARKS.items():
        if re.search(mark, head, re.IGNORECASE):
            return name
    if suffix in _GEOMETRIES:
        raise MeshError("this is a geometry, not a mesh; mesh it first, for example with `gmsh -3`")
    if suffix == ".dat" and re.search(rb"(?im)^(?:GRID\*?[ \t,]+\d|[ \t]*BEGIN BULK|INCLUDE\b)", data):
        return "nastran"
    if suffix == ".inp":
        return "abaqus" if b"*" in head else "avsucd"
    if suffix == ".msh":
        if head.lstrip().startswith(b"$"):
            return "gmsh"
        if b"->" in data:
            return "fvca6"
        raise MeshError("this is not a Gmsh, FVCA6 or ANSYS mesh, or its start is damaged")
    return _SUFFIXES.get(suffix)
