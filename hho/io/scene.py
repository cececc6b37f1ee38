"""Lit pictures of a field on a body, by PyVista."""

from __future__ import annotations

import importlib.util
import os
import sys
import tempfile
from collections.abc import Callable
from ctypes.util import find_library
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats, Indices
from ..checks import real_array, real_number
from ..errors import InputError, MissingExtraError
from ..mesh.base import MeshBase
from .atomic import PathLike
from .canvas import canvas, outlines, shown_values
from .fields import Field, sample
from .lattice import subdivide

_SEEN = 0.06  # the largest displacement that is shown by default, over the size of the body
_LIFT = 8e-4  # of the edges off the surface, which would else hide them in places
_VTK_TETRA, _VTK_HEXAHEDRON = 10, 12


def _pyvista() -> Any:
    try:
        return importlib.import_module("pyvista")
    except ImportError as error:
        raise MissingExtraError("This needs PyVista: run `pip install pyvista`.") from error


def pyvista_grid(write: Callable[[Path], object]) -> Any:
    """What a VTU file would hold."""
    pyvista = _pyvista()
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "grid.vtu"))
        return pyvista.read(path)


def has_display() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY"))


def can_render() -> bool:
    """Without a display or one of these libraries, VTK ends the process."""
    return has_display() or any(map(find_library, ("EGL", "OSMesa")))


def _in_space(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _round_scale(largest: float, size: float) -> float:
    if not 0 < largest < _SEEN * size / 2:
        return 1.0
    unit = 10.0 ** np.floor(np.log10(wanted := _SEEN * size / largest))
    return float(unit * max(step for step in (1, 2, 5) if step * unit <= wanted * (1 + 1e-12)))


class _Body:
    """Its parts have the field and the displacement at their points."""

    def __init__(self, mesh: MeshBase, field: Field, label: str, displacement: Field | None) -> None:
        self._mesh, self._field, self._name, self._displacement, self.label = mesh, field, label, displacement, label

    def _filled(self, part: Any, cells: Indices, points: Floats) -> Any:
        part.point_data["values"], self.label = shown_values(self._name, self._field, cells, points)
        moves = 0 * points if self._displacement is None else sample("u", self._displacement, cells, points)
        part.point_data["moves"] = _in_space(moves)
        return part

    def surface(self, subdivisions: int | None) -> Any:
        points, cells, triangles, _ = canvas(self._mesh, subdivisions, 5)
        return self._filled(_pyvista().PolyData.from_regular_faces(_in_space(points), triangles), cells, points)

    def edges(self) -> Any:
        mesh, loops = self._mesh, outlines(self._mesh)
        if mesh.core.curving is None:  # so that they bend with the body
            steps = np.arange(4)[:, None] / 4
            loops = (loops[:, :, None] + steps * (np.roll(loops, -1, axis=1) - loops)[:, :, None]).reshape(
                len(loops), -1, mesh.dim
            )
        (count, size, _), points = loops.shape, mesh.core.onto_body(loops.reshape(-1, mesh.dim))
        cells = mesh.face_cells[mesh.boundary_faces, 0] if mesh.dim == 3 else np.arange(count)
        lines = np.column_stack(
            [np.full(count, size + 1), size * np.arange(count)[:, None] + np.arange(size + 1) % size]
        )
        outward = mesh.face_normals[mesh.boundary_faces].repeat(size, axis=0) if mesh.dim == 3 else np.eye(3)[2]
        lifted = _in_space(points) + _LIFT * np.ptp(mesh.core.bounds, axis=0).max() * outward
        return self._filled(_pyvista().PolyData(lifted, lines=lines.ravel()), cells.repeat(size), points)

    def sections(self, origin: Floats, normal: Floats) -> list[Any]:
        mesh, found = self._mesh, []
        near = np.flatnonzero(np.abs((mesh.cell_centres - origin) @ normal) < mesh.cell_diameters)
        for points, cells, table, _ in subdivide(mesh, near, 3 if len(near) < 3000 else 1):
            grid = _pyvista().UnstructuredGrid({_VTK_TETRA if table.shape[1] == 4 else _VTK_HEXAHEDRON: table}, points)
            found.append(self._filled(grid, cells, points).slice(normal, origin=origin))
        return [section for section in found if section.n_points]


def _plane(cut: Any, mesh: MeshBase) -> tuple[Floats, Floats]:
    if mesh.dim != 3:
        raise InputError("only a 3D body can be cut")
    if isinstance(cut, str) and cut in ("x", "y", "z"):
        cut = mesh.core.bounds.mean(axis=0), np.eye(3)["xyz".index(cut)]
    if isinstance(cut, str) or (plane := real_array(cut, "cut")).shape != (2, 3) or not plane[1].any():
        raise InputError(f'cut must be "x", "y", "z", or a point and a normal, not {cut!r}')
    normal = plane[1] / np.linalg.norm(plane[1])
    return plane[0] - 1e-6 * np.ptp(mesh.core.bounds, axis=0).max() * normal, normal  # off the faces that lie in it


def render_field(
    mesh: MeshBase,
    field: Field,
    label: str,
    displacement: Field | None,
    file: PathLike | None,
    scale: float | None,
    cut: Any,
    edges: bool,
    plotter: Any,
    subdivisions: int | None = None,
    **style: Any,
) -> Any:
    """See `Results.render`."""
    pyvista, body, is_notebook = _pyvista(), _Body(mesh, field, label, displacement), "ipykernel" in sys.modules
    if mesh.dim == 1:
        raise InputError("a 1D field is a curve: use plot")
    if file is not None and not (Path(file).suffix.lower() in (".png", ".jpg", ".jpeg") and Path(file).parent.is_dir()):
        raise InputError(f"file must be a .png or .jpg in a folder that exists, not '{file}'")
    if not can_render():
        raise MissingExtraError(
            "There is no display, so VTK needs EGL or OSMesa: install a package such as libosmesa6."
        )
    if file is None and plotter is None and not (has_display() or is_notebook):
        raise InputError("there is no display to show the picture on: pass file=")
    parts, lines = [body.surface(subdivisions)], [body.edges()] if edges else []
    largest = float(np.linalg.norm(parts[0]["moves"], axis=1).max())
    size = float(np.ptp(mesh.core.bounds, axis=0).max())
    scale = _round_scale(largest, size) if scale is None else real_number(scale, "scale")
    if cut is not None:
        origin, normal = _plane(cut, mesh)
        parts, lines = ([part.clip(normal, origin=origin) for part in own] for own in (parts, lines))
        if not (sections := body.sections(origin, normal)):
            raise InputError(f"the plane of cut={cut!r} misses the body")
        parts += sections
    own = pyvista.Plotter(off_screen=file is not None or None, window_size=(1200, 900)) if plotter is None else plotter
    values = np.concatenate([part["values"] for part in parts])
    bar = {
        "title": body.label + "\n",
        "vertical": True,
        "position_x": 0.86,
        "position_y": 0.2,
        "height": 0.6,
        "fmt": "%.3g",
    }
    style = {
        "clim": (np.nanmin(values), np.nanmax(values)),
        "scalar_bar_args": bar,
        "smooth_shading": True,
        "ambient": 0.3,
        "diffuse": 0.85,
        "lighting": mesh.dim == 3,
    } | style
    for part in parts:
        own.add_mesh(part.warp_by_vector("moves", factor=scale), scalars="values", **style)
    for part in lines:
        own.add_mesh(part.warp_by_vector("moves", factor=scale), color="black", opacity=0.45, lighting=False)
    if displacement is not None and scale:
        own.add_text(f"displacements x {scale:g}", position="lower_right", font_size=10)
    if plotter is None:
        own.add_axes()
        if mesh.dim == 2:
            own.view_xy()
        else:
            view = np.array([1.0, -1.0, 0.7]) if cut is None else 1.5 * normal + 0.5
            own.view_vector(view)
    if file is not None:
        own.screenshot(file)
    elif plotter is None:
        own.show(**({"jupyter_backend": "static"} if is_notebook and not importlib.util.find_spec("trame") else {}))
    return own
