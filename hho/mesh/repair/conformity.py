"""Cells that touch without sharing a face are joined or refused, unless doubled vertices mark a slit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Indices, Mask, Ragged
from ...checks import format_point
from ...errors import InputError, MeshError
from ..rows import (
    components,
    count_in_rows,
    distinct,
    edges_of,
    edges_of_paths,
    filtered,
    find_rows,
    first_equal,
    following,
    joined,
    marks,
    renumbered,
    reversed_where,
    sorted_set,
)
from ..shells import Shells
from ..vectors import dot
from .boundary import Boundary
from .curved_ties import with_tied_curves
from .hanging import with_vertices_on_edges
from .joints import Joints
from .orientation import edge_uses, unbalanced
from .overlaps import contacts
from .validity import Connected, connected

_ROUNDS = 4  # merge, join, and one more look at the result of each


def made_conforming(mesh: Connected, error: float, notes: list[str], joints: Joints | None = None) -> Connected:
    """With `joints`, only what they allow is joined."""
    mesh, apart = with_tied_curves(mesh, error, joints) if joints else mesh, []
    for round_number in range(_ROUNDS):
        boundary = Boundary(mesh, error)
        stand_ins = boundary.stand_ins()
        pairs = contacts(boundary, stand_ins, error)
        if joints:
            allowed = joints.allow(boundary, pairs)
            pairs, apart = pairs[allowed], [boundary.name(face) for face in pairs[~allowed][:1, 0]]
        doubled = np.flatnonzero(stand_ins != np.arange(len(stand_ins)))
        to_merge, to_join = _sorted_out(boundary, pairs, stand_ins)
        if len(to_merge) and round_number < _ROUNDS - 1:
            vertices = sorted_set(boundary.loops.take(to_merge.ravel()).values)
            numbers = np.arange(len(stand_ins))
            lowest = np.full(len(stand_ins), len(stand_ins))
            np.minimum.at(lowest, stand_ins[vertices], vertices)
            numbers[vertices] = lowest[stand_ins[vertices]]
            notes.append(
                f"parts with their own vertices and faces that do not match touch at {boundary.name(to_merge[0, 0])}; "
                "they were joined, as by mesh.merged()"
            )
            mesh = connected(merged_shells(mesh.shells, numbers), error)
        elif joints and round_number == 0 and (single := _without_twins(boundary, to_join, stand_ins)) is not None:
            mesh = connected(merged_shells(mesh.shells, single), error)
        elif len(to_join) and round_number < _ROUNDS - 1:
            join = _with_hanging_nodes if mesh.shells.dim == 2 else _with_fine_faces
            mesh = connected(join(boundary, to_join), error)
        elif len(left := np.concatenate([to_merge, to_join])):
            raise _mismatch(boundary, *left[0])
        else:
            break
    _refuse_thin_gaps(boundary, joints)
    notes += joints.remarks(mesh) if joints else []
    if len(doubled):
        notes.append(
            f"{len(doubled)} vertices coincide with others (such as {stand_ins[doubled[0]]} and {doubled[0]} at "
            f"{format_point(boundary.points[doubled[0]])}), so the cells there are not joined; unless a slit is meant, "
            "use mesh.merged()"
        )
    elif apart:
        notes.append(f"bodies touch at {apart[0]}, and stay apart as in the file; to join them, use mesh.merged()")
    return mesh


def merged_shells(shells: Shells, numbers: Indices) -> Shells:
    """The shells with each vertex v replaced by numbers[v]."""
    vertices = renumbered(shells.vertices, numbers)
    sizes = distinct(vertices.row_of_values(), vertices.values, vertices.n_rows).sizes
    if len(collapsed := np.flatnonzero(sizes < vertices.sizes)):
        raise InputError(f"the tolerance is too large: it merges two vertices of {shells.name(collapsed[0])}")
    return replace(shells, vertices=vertices, sides=renumbered(shells.sides, numbers))


def _mismatch(boundary: Boundary, one: int, other: int) -> MeshError:
    return MeshError(
        f"the mesh is not conforming: {boundary.name(one)} and {boundary.name(other)} lie against each other, but "
        "neither is tiled by the faces across it; mesh both sides of the interface with the same faces"
    )


def _sorted_out(boundary: Boundary, pairs: Indices, stand_ins: Indices) -> tuple[Indices, Indices]:
    """The contacts whose vertices are to be merged, and those whose faces are to be joined. The rest are slits."""
    n_faces, loops = boundary.loops.n_rows, joined([boundary.loops.take(side) for side in pairs.T])
    pair = loops.row_of_values() % max(len(pairs), 1)
    listed = np.bincount(pair, minlength=len(pairs))
    vertices, places = (distinct(pair, values, len(pairs)).sizes for values in (loops.values, stand_ins[loops.values]))

    def anywhere(labels: Indices, marked: Mask) -> Mask:
        return marks(labels[pairs[marked, 0]], len(labels))[labels[pairs[:, 0]]]

    # A patch ends where the edges of both sides agree. Without doubled vertices it is a matter of hanging nodes.
    doubled = anywhere(components(n_faces, *pairs.T), places < vertices)
    # Patches with doubled vertices form interfaces. One with a tip, where both lips share a vertex, is a slit.
    own = filtered(loops, doubled[pair])
    faces = pairs.T.ravel()[own.row_of_values()]
    links = np.concatenate([pairs[doubled], np.column_stack([faces, n_faces + own.values])])
    interfaces = components(n_faces + len(stand_ins), *links.T)
    has_tip = anywhere(interfaces, doubled & (vertices < listed))
    matching = ~anywhere(interfaces, doubled & (2 * places > listed))
    return pairs[doubled & ~has_tip & ~matching], pairs[~doubled]


def _interfaces(boundary: Boundary, pairs: Indices) -> Indices:
    """For each point, a number that is the same for all that these faces in contact connect."""
    loops = joined([boundary.loops.take(faces) for faces in pairs.T])
    firsts = boundary.loops.values[boundary.loops.offsets[pairs[:, 0]]]
    return components(len(boundary.points), loops.values, firsts[loops.row_of_values() % max(len(pairs), 1)])


def _without_twins(boundary: Boundary, pairs: Indices, stand_ins: Indices) -> Indices | None:
    """New numbers of the points, if two bodies that are tied to a third would put nodes at one place of its edge."""
    vertices, numbers = sorted_set(boundary.loops.take(pairs.ravel()).values), np.arange(len(stand_ins))
    places = np.column_stack([stand_ins, _interfaces(boundary, pairs)])[vertices]
    numbers[vertices] = vertices[first_equal(places)]
    return numbers if (numbers[vertices] != vertices).any() else None


def _with_hanging_nodes(boundary: Boundary, pairs: Indices) -> Shells:
    faces = sorted_set(pairs)
    edges = boundary.loops.take(faces)
    vertices, starts = sorted_set(edges.values), np.arange(len(edges.values)) % 2 == 0
    chains = with_vertices_on_edges(edges, starts, boundary.points, vertices, boundary.reach[vertices])
    split = chains.sizes > 2
    chains, old = chains.take(np.flatnonzero(split)), boundary.sides[faces[split]]
    new = Ragged.from_table(edges_of_paths(chains))
    return boundary.mesh.shells.with_sides_replaced(old, np.repeat(old, chains.sizes - 1), new)


def _with_fine_faces(boundary: Boundary, pairs: Indices) -> Shells:
    """Put the hanging nodes into every face that has their edge, then give coarse cells the faces across them."""
    shells, points = boundary.mesh.shells, boundary.points
    vertices = sorted_set(boundary.loops.take(sorted_set(pairs)).values)
    involved = marks(vertices, len(points))
    near = np.flatnonzero(count_in_rows(shells.sides, involved[shells.sides.values]) >= 2)
    loops = shells.sides.take(near)
    open_edges = involved[loops.values] & involved[loops.values[following(loops)]]
    labels = _interfaces(boundary, pairs)  # two of them may end along one line, where each takes only its own vertices
    of_edges = labels[loops.values[open_edges]]
    grown = with_vertices_on_edges(
        loops, open_edges, points, vertices, boundary.reach[vertices], labels[vertices], of_edges
    )
    changed = np.flatnonzero(grown.sizes > loops.sizes)
    shells = shells.with_sides_replaced(near[changed], near[changed], grown.take(changed))

    areas = boundary.mesh.geometry.face_measures[boundary.faces[pairs]]
    coarse, fine = np.where(areas[:, 0] >= areas[:, 1], pairs.T, pairs.T[::-1])
    wholes = sorted_set(coarse)
    outlines = shells.sides.take(boundary.sides[np.concatenate([wholes, fine])])
    owners = np.concatenate([wholes, coarse])
    first, _, ascending = edge_uses(outlines, owners)
    untiled = marks(owners[outlines.row_of_values()[unbalanced(first, ascending)]], len(boundary.faces))
    if len(bad := np.flatnonzero(untiled[coarse] | (np.bincount(pairs.ravel())[fine] > 1))):
        raise _mismatch(boundary, coarse[bad[0]], fine[bad[0]])
    tiles = reversed_where(shells.sides.take(boundary.sides[fine]), np.ones(len(fine), dtype=bool))
    return shells.with_sides_replaced(boundary.sides[wholes], boundary.sides[coarse], tiles)


def _refuse_thin_gaps(boundary: Boundary, joints: Joints | None) -> None:
    """Refuse the flat triangle that a displaced hanging node leaves, and the flat tetrahedron of opposite diagonals."""
    dim, normals = boundary.points.shape[1], boundary.normals
    if dim == 1:
        return
    simplices = np.flatnonzero(boundary.loops.sizes == dim)
    loops = boundary.loops.take(simplices)
    # Two faces that meet at a hinge, each with one more vertex: its tip.
    hinges = np.sort(edges_of(loops), axis=1) if dim == 3 else loops.values[:, None]
    tips, faces = loops.values[np.argsort(following(loops))], np.repeat(simplices, dim)
    first = first_equal(hinges)
    second = np.flatnonzero((first != np.arange(len(first))) & (np.bincount(first)[first] == 2))
    second = second[dot(normals[faces[second]].T, normals[faces[first[second]]].T) > (0.9 if dim == 2 else 0.7)]
    one, chords = faces[second], np.sort(np.column_stack([tips[second], tips[first[second]]]), axis=1)
    if dim == 2:
        across = find_rows(Ragged.from_table(chords), boundary.loops, len(boundary.points))
    else:
        keys = np.block([[hinges[second], chords], [chords, hinges[second]]])
        across = np.append(one, -1)[np.minimum(first_equal(keys)[len(one) :], len(one))]
    facing = (across >= 0) & (dot(normals[one].T, normals[across].T) < -0.5)
    # A thin cell on its own has such faces too, but then the hinge belongs to the cell across.
    neighbours = boundary.mesh.topology.cell_vertices.take(boundary.cells[across])
    own = (hinges[second][neighbours.row_of_values()] == neighbours.values[:, None]).any(axis=1)
    facing &= count_in_rows(neighbours, own) < dim - 1
    if joints:
        facing &= joints.are_of_one_body(boundary.mesh, boundary.cells[one], boundary.cells[across])
    if len(bad := np.flatnonzero(facing)):
        cause = "a hanging node is off its edge" if dim == 2 else "a quadrangle is cut along opposite diagonals"
        raise MeshError(
            f"the mesh is not conforming: {cause} between {boundary.name(one[bad[0]])} and "
            f"{boundary.name(across[bad[0]])}, which leaves a thin gap or overlap"
        )
