"""Which cells to split, and how often, before the next solve.

Splitting a cell divides the square of its error by 4^(k+1) where the solution is smooth, and by far less at a
singularity, which shows in how little the last split has gained. With those rates, one threshold is sought above which
cells are split, so that the error falls as planned. In 2D, a singular vertex gets many levels at once: else the solves
would be as many as the levels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Mask
from ...io.mesh import Mesh
from ...mesh.refining.choice import refine
from ...mesh.refining.solids import balanced, forest_of

_GROWTH = 2.5  # of the unknowns from one solve to the next, so that all solves cost little more than the last
_AIM = 0.75  # of the square of the tolerance
_SINGULAR, _SLOWEST, _FIRST_GUESS = 0.17, 0.9, 0.2  # the share of the squared error that a split leaves
_MOST_LEVELS = 24
_SMALLEST = 1e-9  # a cell, over its distance from the origin


class Lineage(NamedTuple):
    """A mesh, and for each cell its ancestor in the mesh of the last solve."""

    mesh: Mesh
    ancestors: Indices
    levels: Indices
    splits: Indices  # since that solve

    @classmethod
    def of(cls, mesh: Mesh, levels: Indices | None = None) -> Lineage:
        none = np.zeros(mesh.n_cells, np.int64)
        levels = forest_of(mesh.core.parts).levels if mesh.dim == 3 else none if levels is None else levels
        return cls(mesh, np.arange(mesh.n_cells), levels, none)

    def refined(self, chosen: Mask, partners: Indices) -> Lineage:
        """`partners` (n, 2) are cells that must be split alike."""
        can_halve = self.mesh.cell_diameters > _SMALLEST * np.abs(self.mesh.cell_centres).max(axis=1)
        chosen = balanced(self.mesh.face_cells, self.levels, chosen & can_halve)
        while (chosen[partners[:, 0]] != chosen[partners[:, 1]]).any():
            chosen[partners[chosen[partners].any(axis=1)]] = True
            chosen = balanced(self.mesh.face_cells, self.levels, chosen)
        parts, parents = refine(self.mesh.core.parts, chosen)
        counts = (own[parents] for own in (self.levels + chosen, self.splits + chosen))
        return Lineage(self.mesh.core.rebuilt(parts), self.ancestors[parents], *counts)


def _oldest_vertices(mesh: Mesh) -> Indices:
    loops = mesh.core.topology.cell_vertices
    return np.minimum.reduceat(loops.values, loops.offsets[:-1])


def observed_rates(lineage: Lineage, squares: Floats, before: Floats, rates: Floats, n_points: int) -> Floats:
    """For each cell, what each split since the last solve has left it of its ancestor's squared error.

    One that was not split keeps its rate. A rate of 0 is not known. n_points: of the mesh of that solve.
    """
    shares = squares / np.maximum(before[lineage.ancestors], 1e-300)
    found = shares ** (1 / np.maximum(lineage.splits, 1))
    # Of the rings about a singular vertex, only the cell that touches it keeps its slow rate.
    is_ring = (_oldest_vertices(lineage.mesh) >= n_points) & (lineage.mesh.dim < 3)
    return np.where(lineage.splits > 0, np.where(is_ring, 1e-9, found), rates[lineage.ancestors])


def _threshold(squares: Floats, rates: Floats, limits: Indices, wanted: float) -> float:
    low, high = np.log(wanted / len(squares)) - 8, np.log(squares.max()) - 1e-9
    logarithms, steps = np.log(np.maximum(squares, 1e-300)), -np.log(rates)
    for _ in range(14):
        middle = (low + high) / 2
        splits = np.clip(np.ceil((logarithms - middle) / steps), 0, limits)
        low, high = (low, middle) if squares @ np.exp(-steps * splits) > wanted else (middle, high)
    return float(np.exp(low))


def next_mesh(
    lineage: Lineage, degree: int, squares: Floats, rates: Floats, goal: float, also: Mask, partners: Indices
) -> Lineage:
    """For the squared errors of the cells, whose sum should come under the goal. The cells `also` are split anyway."""
    mesh, total, smooth = lineage.mesh, float(squares.sum()), 0.25 ** (degree + 1)
    if total <= goal:
        return lineage.refined(also, partners)
    way = np.log(total / (_AIM * goal))
    wanted = total * np.exp(-way / np.ceil(way / np.log(_GROWTH ** (2 * (degree + 1) / mesh.dim))))
    is_hot = (rates > _SINGULAR) & (mesh.dim < 3) & (len(partners) == 0)
    shares = np.where(rates > 0, rates * (2 if mesh.dim == 3 else 1), _FIRST_GUESS)
    shares, limits = np.clip(shares, smooth, _SLOWEST), np.where(is_hot, _MOST_LEVELS, 1)
    # Cells that are split only once may keep more than is wanted, and then it is no use to split all the others.
    floor = float(squares @ shares**limits)
    threshold = _threshold(squares, shares, limits, max(wanted, floor + 0.25 * min(total - floor, floor)))
    oldest = np.where(is_hot, _oldest_vertices(mesh), -1)
    chosen = also | (squares > threshold)
    # Singular vertices get their last level now, while the mesh is small and quickly built.
    last = threshold * (_AIM * goal / wanted) ** (1 + mesh.dim / (2 * degree + 2))
    for _ in range(_MOST_LEVELS):
        lineage = lineage.refined(chosen, partners)
        is_at_vertex = _oldest_vertices(lineage.mesh) == oldest[own := lineage.ancestors]
        if not (chosen := is_at_vertex & (squares[own] * shares[own] ** lineage.splits > last)).any():
            break
    return lineage
