"""From the high-order nodes that a file or a user lists to the bulges of a mesh."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ...arrays import Floats, Indices
from ..precision import coordinate_error
from ..raw import CellBlock
from .bulges import Bulges, bulges_of
from .node_orders import edges_of_shape, listing_of
from .reference import MAX_ORDER, lagrange


def _count_curved(shape: str, table: Indices, points: Floats) -> int:
    """Cells with an edge that none of their extra nodes lies on: a test that holds in any order of the nodes."""
    extra, edges = points[table[:, lagrange(shape, 1).n_corners :]], edges_of_shape(shape)
    n_straight = np.zeros(len(table), dtype=np.int64)
    for first, second in edges:
        edge = (points[table[:, second]] - points[table[:, first]])[:, None]
        offsets = extra - points[table[:, first], None]
        square = np.maximum((edge * edge).sum(axis=2, keepdims=True), 1e-300)
        across = offsets - (offsets * edge).sum(axis=2, keepdims=True) / square * edge
        n_straight += ((across * across).sum(axis=2, keepdims=True) <= 1e-8 * square).any(axis=(1, 2))
    return int(np.count_nonzero(n_straight < min(len(edges), extra.shape[1])))


def bulges_of_blocks(points: Floats, blocks: list[CellBlock], notes: list[str]) -> Bulges | None:
    """None if no cell has nodes that could bend it."""
    tables = defaultdict(list)
    for block in blocks if points.shape[1] > 1 else ():
        if block.nodes is not None and block.n_cells:
            shape = "line" if block.kind == "polygon" else block.kind
            tables[shape, block.nodes.shape[1], block.is_bezier].append(block.nodes)
    known, n_lost = [], 0
    for (shape, _, is_bezier), parts in tables.items():
        table = np.concatenate(parts)
        listing = None if is_bezier else listing_of(shape, table, points)
        if listing is None or listing.order > MAX_ORDER:
            n_lost += _count_curved(shape, table, points)
        else:
            known.append((lagrange(shape, listing.order), table[:, listing.columns], listing.weights))
    if n_lost:
        notes.append(
            f"{n_lost} higher-order cells have curved edges, which are replaced by straight ones: "
            f"only Lagrange and serendipity cells up to order {MAX_ORDER} stay curved"
        )
    known.sort(key=lambda item: -item[0].order)
    found = []
    for element, table, weights in known:
        places, nodes = element.nodes_at(weights), np.zeros((len(table), len(element.nodes), points.shape[1]))
        nodes[:, places] = points[table]
        given = np.isin(np.arange(len(element.nodes)), places)
        error = coordinate_error(points[table[:: 1 + len(table) // 2000].ravel()])
        found.append(bulges_of(element, table[:, : element.n_corners], nodes, given, known[0][0].order, error))
    return Bulges.joined(found) if found else None
