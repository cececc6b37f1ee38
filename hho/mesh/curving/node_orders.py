"""Where the nodes of a high-order element lie: in the orders of the usual formats, or in any other, by their places."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices
from .reference import Lagrange, lagrange

# The edges, and the sides, whose inner nodes follow the corners in this order. meshio and Abaqus follow VTK.
_VTK = {
    "line": ("01", ""),
    "triangle": ("01 12 20", "012"),
    "quad": ("01 12 32 03", "0123"),
    "tetra": ("01 12 20 03 13 23", "013 231 032 021"),
    "pyramid": ("01 12 23 30 04 14 24 34", "0123 014 124 234 304"),
    "wedge": ("01 12 20 34 45 53 03 14 25", "012 345 0143 1254 2035"),
    "hexahedron": ("01 12 32 03 45 56 76 47 04 15 26 37", "0374 1265 0154 3267 0123 4567"),
}
# Lagrange's hexahedra, in files of a version before 2.1.
_OLD_VTK = _VTK | {"hexahedron": ("01 12 32 03 45 56 76 47 04 15 37 26", _VTK["hexahedron"][1])}
_GMSH = _VTK | {
    "quad": ("01 12 23 30", "0123"),
    "tetra": ("01 12 20 30 32 31", "021 013 032 312"),
    "pyramid": ("01 03 04 12 14 23 24 34", "014 304 124 234 0321"),
    "wedge": ("01 02 03 12 14 25 34 35 45", "021 345 0143 0352 1254"),
    "hexahedron": ("01 03 04 12 15 23 26 37 45 47 56 67", "0321 0154 0473 1265 2376 4567"),
}
_CONVENTIONS = {"vtk": _VTK, "gmsh": _GMSH, "old vtk": _OLD_VTK}
_CONVENTIONS["netgen"] = _VTK | {"triangle": ("12 20 01", "012"), "tetra": ("01 02 03 12 13 23", _VTK["tetra"][1])}
_CONVENTIONS["tetgen"] = _VTK | {"tetra": ("23 03 01 12 13 02", _VTK["tetra"][1])}
# Elements of order 2 that lack some nodes, or have more at the centres of triangles, which are left out.
_UNEVEN = {"triangle": (7,), "tetra": (15,), "pyramid": (19,), "wedge": (12, 21), "hexahedron": (24,)}
_HIGHEST_LISTED = 10
_SAMPLE = 1000


class Listing(NamedTuple):
    """In a table of nodes, column columns[i] lies at the mean of the corners that has weights[i]."""

    order: int
    columns: Indices
    weights: Floats


def edges_of_shape(shape: str) -> list[tuple[int, int]]:
    return [(int(name[0]), int(name[1])) for name in _VTK[shape][0].split()]


def _spiral(corners: Floats, order: int) -> list[Floats]:
    """The lattice of a triangle or parallelogram: its corners, its edges, and then likewise what is left."""
    if order <= 0:
        return [corners.mean(axis=0)] * (order == 0)
    after, before = np.roll(corners, -1, axis=0), np.roll(corners, 1, axis=0)
    edges = [
        start + (end - start) * i / order for start, end in zip(corners, after, strict=True) for i in range(1, order)
    ]
    inner = corners + (after + before - 2 * corners) / order
    return [*corners, *edges, *_spiral(inner, order - (3 if len(corners) == 3 else 2))]


def _inner_weights(size: int, order: int, by_rows: bool) -> Floats:
    """Of the inner nodes of an edge, a triangle or a quadrangle."""
    steps = np.arange(1, order) / order
    if size == 2:
        return np.column_stack([1 - steps, steps])
    straight = lagrange("triangle" if size == 3 else "quad", 1)
    xi = (
        [(s, t) for t in steps for s in steps]
        if size == 4 and by_rows
        else _spiral(straight.nodes, order)[size * order :]
    )
    return straight.values(np.reshape(xi, (-1, 2))) if len(xi) else np.empty((0, size))


@cache
def _weights(convention: str, shape: str, order: int) -> tuple[Floats, int]:
    """Of the corners, the nodes of the edges and those of the sides; and the count without the last."""
    unit = np.eye(lagrange(shape, 1).n_corners)
    edges, sides = (
        [_inner_weights(len(name), order, convention != "gmsh") @ unit[list(map(int, name))] for name in names.split()]
        for names in _CONVENTIONS[convention][shape]
    )
    return np.vstack([unit, *edges, *sides]), len(unit) + sum(map(len, edges))


def _candidates(shape: str, count: int) -> list[Listing]:
    found = []
    if (shape, count) == ("quad", 6):
        return [Listing(2, np.arange(6), _weights("vtk", shape, 2)[0][[0, 1, 2, 3, 4, 6]])]
    for order in range(2, _HIGHEST_LISTED + 1):
        without_sides = _weights("vtk", shape, order)[1]
        if count in (without_sides, len(lagrange(shape, order).nodes), *_UNEVEN.get(shape, ()) * (order == 2)):
            for convention in _CONVENTIONS:
                weights = _weights(convention, shape, order)[0][:count]
                found.append(Listing(order, np.arange(len(weights)), weights))
    return found


@cache
def is_of_higher_order(shape: str, count: int) -> bool:
    """Whether an element of order 2 or more has so many nodes.

    Where a format lacks such an element, Gmsh lists all its nodes under the name of the linear one.
    """
    return bool(_candidates(shape, count))


def listing_of(shape: str, table: Indices, points: Floats) -> Listing | None:
    """The order that fits the places of the nodes best, or None if no element has so many.

    Formats differ in it, and so do their converters. Only one that fits far better takes the place of a known one.
    """
    if not (candidates := _candidates(shape, table.shape[1])):
        return None
    nodes = points[table[:: 1 + len(table) // _SAMPLE]]
    nodes = nodes - nodes[:, :1]
    nodes /= np.maximum(np.abs(nodes).max(axis=(1, 2), keepdims=True), 1e-300)
    products, count = np.einsum("nia,nja->ij", nodes, nodes), candidates[0].weights.shape[1]

    def misfits(weights: Floats) -> Floats:
        """Between each place and each column."""
        mixed = weights @ products[:count]
        return (mixed[:, :count] * weights).sum(axis=1)[:, None] - 2 * mixed + products.diagonal()

    best = min(candidates, key=lambda listing: misfits(listing.weights).trace().round(9))
    costs = misfits(best.weights)[count:, count:]
    if (costs.argmin(axis=1) != np.arange(len(costs))).any():
        from scipy.optimize import linear_sum_assignment

        rows, columns = linear_sum_assignment(costs)
        if costs[rows, columns].sum() < 0.3 * costs.trace():
            return best._replace(columns=np.append(np.arange(count), count + columns))
    return best


def vtk_order(element: Lagrange) -> Indices:
    """Its nodes as a file of version 1.0 lists them."""
    outer = element.nodes_at(_weights("vtk" if element.order == 2 else "old vtk", element.shape, element.order)[0])
    inner = np.setdiff1d(np.arange(len(element.nodes)), outer)
    return np.append(outer, inner[np.lexsort(element.nodes[inner].T)])
