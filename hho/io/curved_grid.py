"""The cells of a curved mesh as VTK's cells of higher order."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Floats, Indices, Ragged
from ..mesh.curving.bulges import Bulges, node_keys
from ..mesh.curving.node_orders import vtk_order
from ..mesh.curving.reference import lagrange
from ..mesh.rows import edges_of, grouped, scrambled

# By the type of the straight cell: its shape, and its types of order 2 and of any order.
_TYPES = {
    3: ("line", 21, 68),
    5: ("triangle", 22, 69),
    9: ("quad", 28, 70),
    10: ("tetra", 24, 71),
    12: ("hexahedron", 29, 72),
    13: ("wedge", 32, 73),
    14: ("pyramid", 37, 37),
}
_POLYGON, _QUADRATIC_POLYGON, _PYRAMID = 7, 36, 14
# The last five of the 19 nodes of VTK's pyramid: the centres of its triangles, and one within.
_PYRAMID_CENTRES = np.array(
    [[1 / 2, 0, 1 / 3], [1, 1 / 2, 1 / 3], [1 / 2, 1, 1 / 3], [0, 1 / 2, 1 / 3], [1 / 2, 1 / 2, 1 / 4]]
)


def _extra_nodes(shape: str, order: int, corners: Indices, points: Floats, bulges: Bulges) -> tuple[Floats, Array]:
    """The places (n, nodes, dim) of those after the corners, and keys that are equal where cells share one."""
    element, own = lagrange(shape, order), lagrange(shape, bulges.order)
    listed = vtk_order(element)[element.n_corners :]
    xi, keys = element.nodes[listed], node_keys(element, corners)[:, listed]
    is_private = element.is_inner[listed] & (element.dim == points.shape[1])
    if shape == "pyramid":
        xi = np.vstack([xi, _PYRAMID_CENTRES])
        keys = np.pad(keys, ((0, 0), (0, 5)))
        is_private = np.append(is_private, [True] * 5)
    keys[:, is_private] = scrambled(scrambled(corners).sum(axis=1).view(np.int64)[:, None] + np.flatnonzero(is_private))
    return own.places(bulges.nodes(own, corners, points), xi), keys


def with_nodes(points: Floats, cells: Ragged, types: Array, bulges: Bulges) -> tuple[Floats, Ragged, Array]:
    """The same straight cells, curved. VTK has no pyramids or polygons beyond order 2, and no curved polyhedra."""
    order, new_types = 2 if (types == _PYRAMID).any() else bulges.order, types.copy()
    rows, places, keys = [], [], []

    def add(owners: Indices, found: tuple[Floats, Array]) -> None:
        rows.append(np.repeat(owners, found[1].shape[1]))
        places.append(found[0].reshape(-1, points.shape[1]))
        keys.append(found[1].ravel())

    for code, (shape, quadratic, higher) in _TYPES.items():
        if len(own := np.flatnonzero(types == code)):
            add(own, _extra_nodes(shape, order, cells.table(own, lagrange(shape, 1).n_corners), points, bulges))
            new_types[own] = quadratic if order == 2 else higher
    if points.shape[1] == 2 and len(own := np.flatnonzero(types == _POLYGON)):
        loops = cells.take(own)
        middles, own_keys = _extra_nodes("line", 2, edges_of(loops), points, bulges)
        add(own[loops.row_of_values()], (middles, own_keys + np.uint64(order != 2)))
        new_types[own] = _QUADRATIC_POLYGON
    if not rows:
        return points, cells, types
    _, first, numbers = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    nodes = grouped(
        np.concatenate([cells.row_of_values(), *rows]), np.append(cells.values, len(points) + numbers), cells.n_rows
    )
    return np.vstack([points, np.concatenate(places)[first]]), nodes, new_types
