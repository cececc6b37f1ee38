"""The fields of a solution by name: at points, along lines, integrated, at their peak, in files and in plots."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Floats, Indices, Mask
from ..checks import checked_count, format_point, is_integer
from ..errors import InputError, warn
from ..io.atomic import PathLike
from ..io.fields import Field, sample, through
from ..io.pieces import write_piece
from ..io.plot import plot_field
from ..io.scene import pyvista_grid, render_field
from ..io.vtu import piece_of
from ..mesh.base import MeshBase
from ..mesh.rows import marks
from ..runtime.ranks import collective
from ..space.cut_quadrature import CutQuadrature
from ..space.discretization import Discretization
from ..space.field import checked_points
from ..space.quadrature import Samples, one
from ..space.space import Space
from .peaks import highest_mean, highest_points


def _same(values: Floats) -> Floats:
    return values


class Quantity(NamedTuple):
    """A field whose means between cells are then turned into the result, so that all results agree with each other."""

    field: Field
    shape: tuple[int, ...]  # of the result
    then: Callable[[Floats], Floats] = _same
    is_continuous: bool = False  # between materials

    def in_cells(self, cells: Indices, points: Floats) -> Floats:
        return self.then(self.field(cells, points))

    def derived(self, shape: tuple[int, ...], function: Callable[[Floats], Floats]) -> Quantity:
        return self._replace(shape=shape, then=lambda values: function(self.then(values)))

    def part(self, index: tuple[int, ...]) -> Quantity:
        return self.derived((), lambda values: np.moveaxis(values, 0, -1)[index])

    def size(self) -> Quantity:
        """Itself if it is a scalar, or else its norm."""
        return self.derived((), lambda v: np.linalg.norm(v.reshape(len(v), -1), axis=1)) if self.shape else self


class Peak(NamedTuple):
    """An extreme of a field.

    >>> value, point = state.peak("von_mises", on="xmax")
    """

    value: float
    """Its value."""
    point: Floats
    """(dim,): its place."""


class Profile(NamedTuple):
    """A field along a line.

    >>> distance, points, values = state.along((0.5, 0), (0.5, 1), "stress_xx")
    """

    distance: Floats
    """(n,), from the start."""
    points: Floats
    """(n, dim)"""
    values: Floats
    """(n, ...); NaN where the line leaves the body."""


def material_ranks(domain: Discretization, stiffness: Floats, kinds: Indices, is_graded: Mask) -> Indices:
    """For each cell of the whole mesh a number that is equal within a material, and highest in the stiffest.

    The arguments are of this rank's cells. Graded ones have a function for a constant, and are one material by kind.
    """
    stiffness, kinds, is_graded = map(domain.share.whole_cells, (stiffness, kinds, is_graded))
    means = np.bincount(kinds, stiffness * is_graded) / np.maximum(np.bincount(kinds, is_graded), 1)
    levels = np.unique(np.where(is_graded, means[kinds], stiffness), return_inverse=True)[1]
    return levels * len(means) + (len(means) - 1 - kinds)


class Results(ABC):
    """Where several cells touch a point, its value is their mean within one material: the stiffest, or a region's."""

    def __init__(self, space: Space, domain: Discretization) -> None:
        self._space, self._domain = space, domain
        self._mesh, self._share, self._ranks = domain.mesh, domain.share, domain.ranks

    @abstractmethod
    def _quantities(self) -> dict[str, Quantity]:
        """They compute nothing until they are used."""

    @abstractmethod
    def _written(self) -> tuple[list[str], dict[str, Array]]:
        """The quantities that files hold at points, and the arrays that they hold in cells."""

    def _find_material_ranks(self) -> Indices | None:
        """See `material_ranks`."""
        return None

    @cached_property
    def _material_ranks(self) -> Indices:
        found = self._find_material_ranks()
        return np.zeros(self._space.mesh.n_cells, dtype=np.int64) if found is None else found

    def _quantity(self, name: Any) -> Quantity:
        known, letters = self._quantities(), "rzt" if self._domain.is_revolved else "xyz"
        parts = {
            f"{whole}_{''.join(('123' if whole.startswith('principal') else letters)[i] for i in index)}": (own, index)
            for whole, own in known.items()
            for index in product(*map(range, own.shape))
            if index and max(own.shape) <= 3
        }
        if isinstance(name, str) and name in known | parts:
            return known[name] if name in known else parts[name][0].part(parts[name][1])
        examples = list({id(own): part for part, (own, _) in reversed(parts.items())}.values())[::-1]
        hint = f", or a component such as {', '.join(map(repr, examples))}" if parts else ""
        raise InputError(f"field must be one of {', '.join(map(repr, known))}{hint}, not {name!r}")

    def _prepared(self, name: Any) -> Quantity:
        """The quantity, read once, so that what it caches is there before any thread asks for it."""
        quantity, first = self._quantity(name), self._domain.order[:1]
        quantity.in_cells(first, self._mesh.core.cell_points[first])
        return quantity

    def _in_region(self, region: Any) -> Mask:
        """For each cell of the whole mesh, and last for none."""
        mesh = self._space.mesh
        if region is None:
            return np.arange(mesh.n_cells + 1) < mesh.n_cells
        keys = list(region) if isinstance(region, list | tuple) and region else [region]
        return marks(np.concatenate([mesh.core.select_cells(key) for key in keys]), mesh.n_cells + 1)

    def _lie_in(self, points: Floats, region: Any) -> Indices:
        """The points that are in the true body, and in the region."""
        inside = np.flatnonzero(self._space.mesh.core.holds(points))
        if region is None:
            return inside
        rows, cells = self._space.mesh.core.locate_all(points[inside])
        return inside[np.unique(rows[self._in_region(region)[cells]])]

    def _warn_of_air(self, points: Floats, cells: Indices) -> None:
        if len(outside := np.flatnonzero(self._space.mesh.core.locator.are_in_air(points, cells))):
            others = f" (and {len(outside) - 1} more)" if len(outside) > 1 else ""
            warn(
                f"point {outside[0]} at {format_point(points[outside[0]])}{others} lies in the air beside a curved "
                "surface, as the centres of its facets do, and the value there is extrapolated: take points on the "
                "surface, or use peak or mean with on="
            )

    def _at(self, quantity: Quantity, points: Any, region: Any = None, seen_from: Indices | None = None) -> Floats:
        """With `seen_from`, each point takes the material of that cell of the whole mesh."""
        points = checked_points(points, self._space.mesh)
        rows, cells = self._space.mesh.core.locate_all(points)
        if seen_from is None and not quantity.is_continuous and self._space.mesh.core.curving is not None:
            self._warn_of_air(points, cells[np.unique(rows, return_index=True)[1]])
        if region is not None:
            rows, cells = (array[self._in_region(region)[cells]] for array in (rows, cells))
            if len(others := np.setdiff1d(np.arange(len(points)), rows)):
                raise InputError(f"point {others[0]} at {format_point(points[others[0]])} is not in region {region!r}")
        if len(rows) > len(points) and not quantity.is_continuous:
            ranks, best = self._material_ranks[cells], np.full(len(points), -1)
            if seen_from is not None:
                ranks = np.where(ranks == self._material_ranks[seen_from[rows]], ranks.max() + 1, ranks)
            np.maximum.at(best, rows, ranks)
            rows, cells = (array[ranks == best[rows]] for array in (rows, cells))
        values = self._share.whole_field(quantity.field)(cells, points[rows])
        if len(rows) > len(points):
            counts = np.bincount(rows)
            values = (np.add.reduceat(values, np.cumsum(counts) - counts).T / counts).T
        return quantity.then(values)

    @collective
    def field(self, name: str, points: Any, *, region: Any = None) -> Floats:
        """A field or one of its components at points (n, dim), by name: "u", "gradient_x", "stress_xy" and so on.

        On a face or vertex it is the mean of the cells there that are of one material: that of `region`, or else the
        stiffest. The components of an axisymmetric body are r, z and t.

        >>> state.field("stress_xy", [(0.5, 0.5)])
        """
        return self._at(self._quantity(name), points, region)

    @collective
    def along(self, start: Any, end: Any, field: str = "u", count: int = 101, *, region: Any = None) -> Profile:
        """The `distance`, `points` and `values` of a field at `count` points of a straight line."""
        if not is_integer(count) or count < 2:
            raise InputError(f"count must be an integer of at least 2, not {count!r}")
        checked_count(count, "count", most=10**7)
        quantity, (first, last) = self._quantity(field), checked_points([start, end], self._space.mesh)
        points = np.linspace(first, last, count)
        if not len(inside := self._lie_in(points, region)):
            place = "the mesh" if region is None else f"region {region!r}"
            raise InputError(f"the line from {format_point(first)} to {format_point(last)} misses {place}")
        values = np.full((count, *quantity.shape), np.nan)
        values[inside] = self._at(quantity, points[inside], region)
        return Profile(np.linspace(0, np.linalg.norm(last - first), count), points, values)

    def _places(self, region: Any, on: Any) -> list[tuple[Indices, Indices, Floats]]:
        """This rank's cells; or its faces, once for each side. Each with its cell, and that cell's share of it."""
        inside, share = self._in_region(region), self._share
        if on is None:
            cells = np.flatnonzero(inside[share.cells])
            return [(cells, cells, np.ones(len(cells)))]
        faces = self._mesh.core.select_faces(on)
        counts = inside[share.whole.face_cells[share.faces[faces]]].sum(axis=1)
        if not self._ranks.any(counts.any()):
            raise InputError(f"no face of {on!r} touches region {region!r}")
        sides = [(cells, (cells >= 0) & inside[share.cells[cells]]) for cells in self._mesh.face_cells[faces].T]
        return [(faces[own], cells[own], 1 / counts[own]) for cells, own in sides]

    def _integrals(self, field: str, region: Any, on: Any) -> tuple[Any, float]:
        """With the measure."""
        quantity, rule = self._prepared(field), self._domain.cells if on is None else self._domain.faces
        total = np.zeros(1 + int(np.prod(quantity.shape)))
        first_curved = self._mesh.n_faces - self._domain.n_curved_faces

        def columns(at: Samples, cells: Indices) -> Floats:
            return np.vstack([one(at), quantity.in_cells(cells, at.x.T).reshape(len(cells), -1).T])

        for entities, cells, shares in self._places(region, on):

            def integrand(at: Samples, entities: Indices = entities, cells: Indices = cells) -> Floats:
                return columns(at, cells[np.searchsorted(entities, at.cells())])

            total += shares @ rule.moments(entities, integrand, len(total), 0, 2 * self._space.degree + 2)[:, :, 0]
            if on is not None and isinstance(in_cells := self._domain.cells, CutQuadrature):
                sides = entities[entities >= first_curved] - first_curved
                moments = in_cells.curved_moments(sides, lambda at, _: columns(at, at.cells()), len(total), 0)
                total += moments[:, :, 0].sum(axis=0)
        total = self._ranks.sum(total)
        return total[1:].reshape(quantity.shape) if quantity.shape else float(total[1]), float(total[0])

    @collective
    def integral(self, field: str = "u", *, region: Any = None, on: Any = None) -> Any:
        """Of a field over the body or a region; or over the faces `on`, as the mean of their sides in the region.

        >>> u.integral("flux", on="xmin")
        """
        return self._integrals(field, region, on)[0]

    @collective
    def mean(self, field: str = "u", *, region: Any = None, on: Any = None) -> Any:
        """The `integral`, over the volume or the area."""
        integral, measure = self._integrals(field, region, on)
        return integral / measure

    @collective
    def peak(self, field: str = "u", *, region: Any = None, on: Any = None, lowest: bool = False) -> Peak:
        """The largest `value` of a field, or of its norm, and its `point`: in the body, a region, or the faces `on`.

        It is sought on a lattice, with the means of `field` between cells. With `lowest`, it is the smallest.
        """
        quantity, sign, found = self._prepared(field).size(), -1 if lowest else 1, []
        for entities, cells, _ in self._places(region, on):
            signed = quantity.derived((), lambda values: sign * values).in_cells
            found.append(table := highest_points(self._mesh, signed, entities, cells, on is not None))
            table[:, -1] = self._share.cells[table[:, -1].astype(np.int64)]

        def means(points: Floats, cells: Indices) -> Floats:
            values, inside = np.full(len(points), -np.inf), self._lie_in(points, region)
            if len(inside):  # the pieces of a cell that is not star-shaped reach out of it
                values[inside] = sign * self._at(quantity, points[inside], region, cells[inside])
            return values

        value, point = highest_mean(np.vstack(self._ranks.gather(np.vstack(found))), means)
        return Peak(sign * value, point)

    @collective
    def write(self, path: PathLike, subdivisions: int = 0, *, averaged: bool = False) -> Path:
        """Write a .vtu file for ParaView; with `subdivisions`, cells are split to show the high-order field.

        averaged: give the cells that meet at a point their mean, so that fields are continuous within each material.
        Several ranks write a .pvtu file of the same name, and their pieces beside it. The file's path is returned.

        >>> state.write("state.vtu", subdivisions=2)
        """
        (names, cell_data), known = self._written(), self._quantities()
        return self._write(path, subdivisions, {name: known[name] for name in names}, cell_data, averaged)

    def _averaged(self, quantities: dict[str, Quantity], cells: Indices, points: Floats) -> dict[str, Array]:
        """At this rank's points, which are seen from these cells."""
        own = np.column_stack([points, self._share.cells[cells]])
        is_held = self._space.mesh.core.holds(points)  # a polygon of higher order is written as one of order 2
        tables = self._ranks.gather((self._ranks.rank, own[is_held]))
        table = np.vstack([part for _, part in tables])
        seen_from = table[:, -1].astype(np.int64)
        table[:, -1] = self._material_ranks[seen_from]
        _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
        rows = inverse.ravel()[np.concatenate([np.full(len(part), rank == self._ranks.rank) for rank, part in tables])]
        out = {}
        for name, quantity in quantities.items():
            out[name] = sample(name, quantity.in_cells, cells, points)
            means = self._at(quantity, table[first, :-1], None, seen_from[first])
            out[name][np.flatnonzero(is_held)[: len(rows)]] = means[rows]
        return out

    def _write(
        self,
        path: PathLike,
        subdivisions: int,
        quantities: dict[str, Quantity],
        cell_data: dict[str, Array],
        averaged: bool = False,
    ) -> Path:
        mesh, cells = self._mesh.core.displayed()
        fields: dict[str, Field] = {name: through(cells, quantity.in_cells) for name, quantity in quantities.items()}
        fields = {"cell": lambda own, _: cells[own].astype(float)} if averaged else fields
        data = {name: values[cells] for name, values in cell_data.items()}
        piece = piece_of(mesh, fields, data, subdivisions, self._share.whole, self._share.cells[cells])
        if averaged:
            owners = piece.point_data["cell"].astype(np.int64)
            piece = piece._replace(point_data=self._averaged(quantities, owners, piece.grid.points))
        return write_piece(path, self._ranks, piece)

    def _shown(self, name: str, displacement: Field | None) -> tuple[MeshBase, Field, Field | None]:
        """What a picture shows of the whole mesh: plain cells, and on those the field and the displacement."""
        field, (mesh, cells) = self._quantity(name).in_cells, self._space.mesh.core.displayed()
        moves = displacement and through(cells, self._share.whole_field(displacement))
        return mesh, through(cells, self._share.whole_field(field)), moves

    def _plot(self, name: str, ax: Any, displacement: Field | None = None, **style: Any) -> Any:
        mesh, field, moves = self._shown(name, displacement)
        return plot_field(mesh, field, name, ax, displacement=moves, **style)

    @collective
    def plot(self, ax: Any = None, field: str = "u", **style: Any) -> Any:
        """Draw a field, or its norm, with Matplotlib and return the axes. In 3D it is drawn on the surface."""
        return self._plot(field, ax, **style)

    def _displacement(self) -> Field | None:
        """By which pictures move the body."""
        return None

    @collective
    def render(
        self,
        field: str = "u",
        file: PathLike | None = None,
        *,
        scale: float | None = None,
        cut: Any = None,
        edges: bool = True,
        plotter: Any = None,
        **style: Any,
    ) -> Any:
        """Show a field, or its norm, on the lit body, with PyVista: in a window, a notebook or a .png `file`.

        scale: of the displacement of a solid, which the picture states. By default it is a round one that shows.
        cut: "x", "y" or "z" for the lower half of the body, or (point, normal) for what lies behind that plane.
        plotter: a `pyvista.Plotter` to add to, which is then the caller's to show. It is returned.
        style: for `Plotter.add_mesh`, such as cmap and clim; and `subdivisions`.
        """
        mesh, values, moves = self._shown(field, self._displacement())
        return render_field(mesh, values, field, moves, file, scale, cut, edges, plotter, **style)

    def to_pyvista(self, subdivisions: int = 0, *, averaged: bool = False) -> Any:
        """A `pyvista.UnstructuredGrid` with the cells and the arrays that `write` would give."""
        if self._ranks.size > 1:
            raise InputError("a solution that ranks share gives no grid: write it, and open the file with pyvista.read")
        return pyvista_grid(lambda path: self.write(path, subdivisions, averaged=averaged))
