"""Low-order spaces for the multilevel solver."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Ragged, offsets_of, ranges, summed_rows
from ..kernels.rotation import Rotations
from ..kernels.sweeps import PADDING, Strips
from ..mesh.base import MeshBase
from ..mesh.raw_groups import edge_keys
from ..mesh.rows import edges_of, following
from ..runtime.memory import has_memory
from ..runtime.ranks import Entities
from ..space.discretization import Discretization
from .face_matrix import Layout
from .level import strips
from .multilevel import CoarseSpace

_COARSE_SIMPLICES, _COARSE, _THIN = 0.25, 0.7, 25.0  # see `BodyShape.proportions`
_BYTES_WITH_EDGES = 1400  # of the whole preconditioner, for each unknown; it is a third without
_NARROW_CUT = 700  # faces; the coarse matrix of a wall is then as cheap to factor as one in 2D


class Hub(NamedTuple):
    """This rank's faces of a rigid group, whose one node follows a few of its vertices."""

    faces: Indices
    vertices: Indices
    rows: Floats  # (vertices, dim, dim nf): the node's unknowns for each axis of each vertex


class FaceAxes(NamedTuple):
    """How the unknowns of the nodes differ from those of their faces."""

    rotations: Rotations
    stand_ins: Indices | None  # for each point of a periodic mesh
    hubs: Sequence[Hub]


def _is_simplicial(domain: Discretization) -> bool:
    """Whether all faces are simplices, and the cells too, but for those with hanging nodes."""
    mesh = domain.share.whole
    if len(mesh.core.topology.face_vertices.values) != mesh.dim * mesh.n_faces:
        return False
    return bool(2 * np.count_nonzero(mesh.core.topology.cell_faces.sizes == mesh.dim + 1) > mesh.n_cells)


def _face_constants(domain: Discretization, layout: Layout, components: int) -> CoarseSpace:
    """One constant for each component on each free face. It suits any cell shape and any jump of the coefficients."""
    is_face = layout.face_of < domain.mesh.n_faces
    nodes = np.flatnonzero(is_face)
    faces = layout.face_of[nodes]
    slots = layout.slots[layout.kind_of[faces], :: domain.face_size]
    columns = (slots[:, :, None] == np.arange(layout.block_size)) * np.sqrt(
        domain.mesh.face_measures[faces, None, None]
    )
    prolongation = strips(offsets_of(is_face), np.arange(len(nodes)), columns)
    return CoarseSpace(prolongation, np.tile(np.eye(components), (len(nodes), 1)), layout.nodes.take(nodes), components)


def _fits(domain: Discretization, faces: Indices, loops: Ragged, has_edges: bool) -> Floats:
    """(corners, 1 or 2, nf): on each face, the least-squares fit of each corner's hat function, in the face basis.

    With edges the fits are quadratic, and the second is that of a 1 in the middle of the edge that follows the corner.
    """
    mesh, count, degree = domain.mesh, len(faces), 1 + has_edges
    if shared := _is_simplicial(domain):  # then all faces are alike
        loops = loops.take(np.arange(min(count, 1)))
    owners, after, places = loops.row_of_values(), following(loops), mesh.points[loops.values]
    at = np.stack(
        [
            domain.faces.monomial_values(faces[owners], x, degree)
            for x in (places, (places + places[after]) / 2)[:degree]
        ],
        axis=1,
    )
    gram = summed_rows(owners, at.swapaxes(1, 2) @ at, loops.n_rows)
    if has_edges:
        at[:, 0] += (at[:, 1] + at[np.argsort(after), 1]) / 2
        at[:, 1] *= 4 - mesh.dim  # in 2D, a face is its one edge twice
    tables = domain.geometry.face_tables[domain.geometry.face_table_of[faces[: len(gram)]], : at.shape[2]]
    fits = at @ np.linalg.solve(gram, tables)[owners]
    fits[:, :, at.shape[2] :] = 0.0  # exactly, so that PETSc's products leave out the higher functions
    roots = np.sqrt(mesh.face_measures[faces])[:, None, None]
    return (roots[..., None] * fits).reshape(-1, *fits.shape[1:]) if shared else roots[owners] * fits


def rigid_motions(points: Floats) -> Floats:
    """(n, dim, modes): the translations, then the rotations about the origin."""
    n, d = points.shape
    modes = np.zeros((n, d, d * (d + 1) // 2))
    modes[:, :, :d] = np.eye(d)
    for mode, (a, b) in enumerate(combinations(range(d), 2), start=d):
        modes[:, a, mode], modes[:, b, mode] = -points[:, b], points[:, a]
    return modes


def _edge_numbers(mesh: MeshBase, stand_ins: Indices | None = None) -> Indices:
    """For each corner of each face, the edge that follows it. They are numbered after the points."""
    ends = edges_of(mesh.core.topology.face_vertices)
    return (
        len(mesh.points) + np.unique(edge_keys(ends if stand_ins is None else stand_ins[ends]), return_inverse=True)[1]
    )


def _continuous_functions(
    domain: Discretization, layout: Layout, axes: FaceAxes, is_vector: bool = False, has_edges: bool = False
) -> CoarseSpace | None:
    """One function at each vertex, and perhaps at each edge; for vectors, one for each axis.

    On simplices they are the continuous functions of degree 1, which in 3D are twelve times fewer than the faces, or 2.
    """
    mesh, share, ranks, whole = domain.mesh, domain.share, domain.ranks, domain.share.whole
    loops = whole.core.topology.face_vertices  # they turn as the frames of the faces do
    (rotations, stand_ins, _), is_fixed = axes, layout.node_of < 0
    hubs = [hub for hub in axes.hubs if len(hub.faces) and not is_fixed[hub.faces[0]]]
    carriers = (loops.values if stand_ins is None else stand_ins[loops.values])[:, None]
    if has_edges and stand_ins is None:
        carriers = np.column_stack([carriers, whole.core.cached("edges", lambda: _edge_numbers(whole))])
    elif has_edges:
        carriers = np.column_stack([carriers, _edge_numbers(whole, stand_ins)])
    is_face = layout.face_of < mesh.n_faces
    is_face[[layout.node_of[hub.faces[0]] for hub in hubs]] = False
    nodes = np.flatnonzero(is_face)
    faces = layout.face_of[nodes]
    corners = ranges(loops.offsets, share.faces[faces])
    own, met = carriers[corners.values], np.full(max(len(mesh.points), carriers.max() + 1), -1)
    wanted = np.concatenate([own.ravel(), *(hub.vertices for hub in hubs)])
    met[wanted] = np.arange(len(wanted))
    owner_of = np.where(met >= 0, ranks.rank, ranks.size).astype(np.int32)
    owner_of[carriers[ranges(loops.offsets, share.faces[is_fixed[: mesh.n_faces]]).values]] = -1
    owner_of = ranks.min(owner_of)
    met[owner_of < 0] = -1
    kept = wanted[np.sort(met[met >= 0])]  # in the order of the nodes, which keeps neighbours close
    is_vertex = kept < len(mesh.points)
    if not ranks.any(is_vertex.any()):
        return None
    number = np.full(len(met), -1)
    number[kept] = np.arange(len(kept))
    is_kept = number[own] >= 0
    is_kept[1::2, 1:] &= mesh.dim == 3
    owners, columns = corners.row_of_values()[np.nonzero(is_kept)[0]], number[own[is_kept]]
    fits = _fits(domain, faces, Ragged(corners.offsets, loops.values[corners.values]), has_edges)[is_kept]
    offsets = offsets_of(np.bincount(nodes[owners], minlength=layout.n_nodes))
    entities = Entities(ranks, kept, owner_of[kept] == ranks.rank)
    if not is_vector and not len(rotations.entry_of):
        return CoarseSpace(strips(offsets, columns, fits), np.ones((len(kept), 1)), entities)
    d, nf = mesh.dim if is_vector else 1, domain.face_size
    flat = np.zeros(len(fits) * d * d * nf + PADDING)
    values = flat[:-PADDING].reshape(len(fits), d, d * nf)  # corner, axis, unknown of the face
    for axis in range(d):
        values[:, axis, axis * nf : (axis + 1) * nf] = fits
    if len(rotations.entry_of) and len(turned := np.flatnonzero(rotations.entry_of[faces[owners]])):
        by_axis = values.reshape(len(fits), d, rotations.axes.shape[1], -1)
        by_axis[turned] = rotations.axes[rotations.entry_of[faces[owners[turned]]], None] @ by_axis[turned]
    layout.move_free_forward(values, faces[owners])
    for group, vertices, rows in hubs:
        node, is_kept = layout.node_of[group[0]], number[vertices] >= 0
        layout.move_free_forward(rows := rows[is_kept], group[:1].repeat(len(rows)))
        values = np.insert(values, offsets[node], rows, 0)
        columns = np.insert(columns, offsets[node], number[vertices[is_kept]])
        offsets[node + 1 :] += len(rows)
    if hubs or layout.block_size < d * nf:
        flat = np.append(values[:, :, : layout.block_size], np.zeros(PADDING))
    prolongation, (lower, upper) = Strips(offsets, columns.astype(np.int32), flat), whole.core.bounds
    modes = rigid_motions((2 * mesh.points[kept[is_vertex]] - lower - upper)[:, :d] / (upper - lower).max())
    return CoarseSpace(prolongation, modes.reshape(-1, modes.shape[2]), entities, d, is_vertex if has_edges else None)


def coarse_space(
    domain: Discretization, layout: Layout, components: int, axes: FaceAxes, is_rough: bool
) -> CoarseSpace:
    """Vectors need linear functions for their rotations. A scalar takes them on simplices, where they are fewer.

    A rough scalar does not, as they tie together conductors that touch at a vertex or an edge only. Vectors need
    quadratic ones too where the linear ones lock: if few cells span a wall, or on simplices if they are rough.
    """
    space = None
    if components == domain.mesh.dim > 1:
        slenderness, coarseness = domain.shape.proportions
        has_edges = (is_rough or coarseness > _COARSE_SIMPLICES) if _is_simplicial(domain) else coarseness > _COARSE
        has_room = not domain.ranks.any(not has_memory(_BYTES_WITH_EDGES * layout.n_nodes * layout.block_size))
        space = _continuous_functions(domain, layout, axes, True, has_edges and has_room and domain.degree > 0)
        if space is not None and slenderness > _THIN:
            is_factored = coarseness > _COARSE and domain.shape.separator <= _NARROW_CUT
            space = space._replace(is_thin=slenderness * coarseness > _THIN, is_factored=is_factored)
    elif components == 1 and _is_simplicial(domain) and domain.cut is None and not is_rough:
        space = _continuous_functions(domain, layout, axes)
    return space or _face_constants(domain, layout, components)
