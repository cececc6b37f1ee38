"""Matplotlib pictures of meshes and fields; in 3D, of their boundary."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, Indices
from ..errors import InputError, MissingExtraError
from .canvas import canvas, outlines, shown_values
from .fields import Field, sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..mesh.base import MeshBase

_LONGEST_LEGEND = 20
_NO_REGION = (0.88, 0.88, 0.88, 1.0)


def plot_mesh(mesh: MeshBase, ax: Axes | None = None) -> Axes:
    """Draw the cells, each in the colour of the first region that holds it."""
    axes = _axes(ax, mesh.dim)
    topology = mesh.core.topology
    colours = _colour_regions(axes, mesh)
    if mesh.dim == 1:
        ends = mesh.points[topology.cell_vertices.values, 0].reshape(-1, 2)
        axes.hlines(np.zeros(mesh.n_cells), ends[:, 0], ends[:, 1], colors=colours, linewidth=6)
        axes.plot(ends.ravel(), np.zeros(ends.size), "k|", markersize=14)
        axes.set_yticks([])
    else:
        loops = outlines(mesh)
        if mesh.dim == 3:
            colours = colours[topology.face_cells[mesh.boundary_faces, 0]]
        width = min(0.6, 15 / np.sqrt(len(loops)))
        _add_polygons(axes, loops, facecolors=colours, edgecolors="0.15", linewidths=width)
    _frame(axes, mesh.core.bounds)
    return axes


def plot_field(
    mesh: MeshBase,
    field: Field,
    label: str,
    ax: Axes | None = None,
    subdivisions: int | None = None,
    displacement: Field | None = None,
    colorbar: bool = True,
    **style: Any,
) -> Axes:
    """Draw a field cell by cell, or its magnitude if it has several components, on the shape moved by `displacement`.

    Without `subdivisions`, coarser meshes get more of them. `style` goes to the Matplotlib artist.
    """
    points, cells, table, _ = canvas(mesh, subdivisions)
    values, label = shown_values(label, field, cells, points)
    if displacement is not None:
        points = points + _movement(displacement, cells, points)
    axes = _axes(ax, mesh.dim)
    if mesh.dim == 1:
        axes.plot(*_curves(points[:, 0], values, cells), **style)
        axes.set_ylabel(label)
    else:
        artist = _paint(axes, points, table, values, style)
        if colorbar:
            axes.figure.colorbar(artist, ax=axes, label=label, **_bar_placement(points))
    _frame(axes, points)
    return axes


def _axes(ax: Axes | None, dim: int) -> Any:
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise MissingExtraError("Plotting needs Matplotlib: run `pip install matplotlib`.") from error
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="compressed").add_subplot(projection="3d" if dim == 3 else None)
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    if (ax.name == "3d") != (dim == 3):
        raise InputError(f"A {dim}D mesh needs axes made {'with' if dim == 3 else 'without'} projection='3d'.")
    return ax


def _frame(axes: Any, points: Floats) -> None:
    """Label the axes, and fit them at equal scale to the points and to what they already show."""
    dim = points.shape[1]
    axes.set(**{f"{name}label": name for name in "xyz"[:dim]})
    if dim == 2:
        axes.margins(0.02)
        axes.autoscale_view()
    elif dim == 3:
        axes.auto_scale_xyz(*np.transpose([points.min(axis=0), points.max(axis=0)]), len(axes.collections) > 1)
        extent = np.ptp(points, axis=0)
        for name, share in zip("xyz", extent / extent.max(), strict=True):
            axes.locator_params(name, nbins=max(1, round(5 * share)))  # or the ticks of a short side overlap
    if dim > 1:
        axes.set_aspect("equal")


def _bar_placement(points: Floats) -> dict[str, Any]:
    extent = np.ptp(points, axis=0)
    if len(extent) == 3:
        return {"pad": 0.12, "shrink": 0.7}
    return {"location": "bottom", "aspect": 50} if extent[0] > 2.5 * extent[1] else {}


def _colour_regions(axes: Any, mesh: MeshBase) -> Floats:
    """The colour of each cell; the regions in sight get a legend."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    numbers = np.full(mesh.n_cells, -1)
    for number, cells in reversed(list(enumerate(mesh.regions.values()))):
        numbers[cells] = number
    palette = colormaps["tab20"](np.r_[1:20:2, 0:20:2])
    keys, shown = list(mesh.regions), np.unique(numbers[numbers >= 0])
    colours = palette[np.arange(len(shown)) % len(palette)]
    if 0 < len(shown) <= _LONGEST_LEGEND:
        handles = [Patch(facecolor=colour, edgecolor="0.15") for colour in colours]
        names = [str(keys[number]).replace("$", r"\$") for number in shown]
        legend = axes.legend(
            handles, ["-"] * len(names), loc="upper left", bbox_to_anchor=(1.15 if mesh.dim == 3 else 1.02, 1)
        )
        for text, name in zip(legend.get_texts(), names, strict=True):  # before 3.10, labels like "_all" are dropped
            text.set_text(name)
    return np.vstack([_NO_REGION, colours])[np.searchsorted(shown, numbers, "right")]


def _add_polygons(axes: Any, corners: Floats, **style: Any) -> Any:
    from matplotlib.collections import PolyCollection
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    if corners.shape[2] == 2:
        return axes.add_collection(PolyCollection(corners, **style))  # type: ignore[arg-type]
    polygons = Poly3DCollection(corners, **style)
    axes.add_collection3d(polygons)
    return polygons


def _movement(displacement: Field, cells: Indices, points: Floats) -> Floats:
    moves = sample("displacement", displacement, cells, points)
    if moves.size != points.size:
        raise InputError(f"The displacement must have shape {points.shape}, not {moves.shape}.")
    moves = moves.reshape(points.shape)
    if not (finite := np.isfinite(moves).all(axis=1)).all():
        raise InputError(f"The displacement is not finite at {points[finite.argmin()].tolist()}.")
    return moves


def _curves(x: Floats, y: Floats, cells: Indices) -> tuple[Floats, Floats]:
    """One line that breaks between cells, so that jumps show."""
    breaks = np.flatnonzero(np.diff(cells)) + 1
    return np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan)


def _paint(axes: Any, points: Floats, triangles: Indices, values: Floats, style: dict[str, Any]) -> Any:
    limits = style.pop("vmin", None), style.pop("vmax", None)
    if points.shape[1] == 2:
        artist = axes.tripcolor(*points.T, values, triangles=triangles, **{"shading": "gouraud", **style})
    else:
        # Smoothing each triangle's edges would let the background through.
        style = {"antialiased": False, "linewidth": 0, **style}
        artist = _add_polygons(axes, points[triangles], array=values[triangles].mean(axis=1), **style)
    finite = values[np.isfinite(values)]
    if "norm" not in style and "clim" not in style and len(finite):
        low, high = finite.min(), finite.max()
        if high - low <= 1e-10 * abs(high):  # a constant, whose round-off must not fill the colour bar
            low, high = low - (0.05 * abs(high) or 1), high + (0.05 * abs(high) or 1)
        artist.set_clim(low, high)
    artist.set_clim(*limits)
    return artist
