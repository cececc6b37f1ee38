"""Measures, normals and pieces, on every shape of cell."""

from functools import cache
from itertools import product
from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hho import Mesh

from .meshes import SHAPES, shuffled, transformed

pytestmark = pytest.mark.filterwarnings("error")
every_shape = pytest.mark.parametrize("shape", SHAPES)


@cache
def sample(shape, n=3):
    return SHAPES[shape](n)


def rotation(dim, seed=3):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]


def _size(jacobians):
    return np.abs(np.linalg.qr(jacobians.swapaxes(1, 2), mode="r").diagonal(axis1=1, axis2=2).prod(axis=1))


def moments(pieces):
    """The measure and the first moment of each entity; two Gauss points an axis are exact on boxes."""
    count, m = len(pieces.simplex_offsets) - 1, pieces.simplices.shape[1] - 1
    measures, first = np.zeros(count), np.zeros((count, pieces.points.shape[1]))

    def add(offsets, weights, at):
        owners = np.repeat(np.arange(count), np.diff(offsets))
        np.add.at(measures, owners, weights)
        np.add.at(first, owners, weights[:, None] * at)

    corners = pieces.points[pieces.simplices]
    sizes = _size(corners[:, 1:] - corners[:, :1]) / factorial(m) if m else 1.0
    add(pieces.simplex_offsets, sizes * pieces.simplex_signs, corners.mean(axis=1))
    if len(pieces.boxes):
        corners, bits = pieces.points[pieces.boxes], np.arange(2**m)[:, None] >> np.arange(m) & 1
        for node in product(0.5 + np.array([-1, 1]) / 12**0.5, repeat=m):
            factors = np.where(bits, node, 1 - np.array(node))
            values = factors.prod(axis=1)
            slopes = (values[:, None] / factors * (2 * bits - 1)).T
            add(pieces.box_offsets, _size(slopes @ (corners - corners[:, :1])) / 2**m, values @ corners)
    return measures, first


def assert_sound(mesh, tolerance=1e-12):
    """Cells are closed, the divergence theorem holds for x, and the pieces add up."""
    faces = mesh.core.topology.cell_faces
    cells, faces = faces.row_of_values(), faces.values
    signs = np.where(mesh.face_cells[faces, 0] == cells, 1, -1)
    areas = (signs * mesh.face_measures[faces])[:, None] * mesh.face_normals[faces]
    closure, flux = np.zeros((mesh.n_cells, mesh.dim)), np.zeros((mesh.n_cells, mesh.dim, mesh.dim))
    np.add.at(closure, cells, areas)
    np.add.at(flux, cells, areas[:, :, None] * (mesh.face_centres[faces] - mesh.cell_centres[cells])[:, None])
    assert np.abs(closure / mesh.cell_diameters[:, None] ** (mesh.dim - 1)).max() < tolerance
    assert np.abs(flux / mesh.cell_measures[:, None, None] - np.eye(mesh.dim)).max() < 100 * tolerance
    for pieces, measures, centres in (
        (mesh.core.cell_pieces, mesh.cell_measures, mesh.cell_centres),
        (mesh.core.face_pieces, mesh.face_measures, mesh.face_centres),
    ):
        sizes, first = moments(pieces)
        slack = tolerance * measures.max()
        np.testing.assert_allclose(sizes, measures, rtol=0, atol=slack)
        np.testing.assert_allclose(first, measures[:, None] * centres, rtol=0, atol=slack * np.abs(centres).max())


@every_shape
@pytest.mark.parametrize("n", [1, 2, 3])
def test_unit_box_is_filled(shape, n):
    mesh = sample(shape, n)
    assert_sound(mesh)
    assert mesh.cell_measures.sum() == pytest.approx(1, abs=1e-13)
    np.testing.assert_allclose(mesh.cell_measures @ mesh.cell_centres, 0.5, atol=1e-13)
    assert (mesh.core.cell_pieces.simplex_signs == 1).all()
    assert sum(map(len, mesh.face_groups.values())) == len(mesh.boundary_faces)
    for axis, (end, sign) in product(range(mesh.dim), (("min", -1), ("max", 1))):
        faces = mesh.face_groups["xyz"[axis] + end]
        np.testing.assert_allclose(
            mesh.face_measures[faces] @ mesh.face_normals[faces], sign * np.eye(mesh.dim)[axis], atol=1e-13
        )


def _sorted_rows(array):
    rows = array.reshape(len(array), np.prod(array.shape[1:]))
    return rows[np.lexsort(np.round(rows, 9).T)]


@given(st.sampled_from(list(SHAPES)), st.integers(0, 1000))
def test_nothing_depends_on_numbering(shape, seed):
    mesh = sample(shape, 2)
    other = shuffled(mesh, seed)
    assert_sound(other)

    def facts(m):
        yield np.column_stack([m.cell_centres, m.cell_measures, m.cell_diameters])
        yield np.column_stack([m.face_centres, m.face_measures, m.face_diameters])
        yield from (m.face_centres[m.face_groups[key]] for key in sorted(m.face_groups))
        for pieces in (m.core.cell_pieces, m.core.face_pieces):
            yield pieces.points[pieces.simplices]
            yield pieces.points[pieces.boxes]

    for ours, theirs in zip(facts(mesh), facts(other), strict=True):
        np.testing.assert_allclose(_sorted_rows(ours), _sorted_rows(theirs), atol=1e-13)


@every_shape
@pytest.mark.parametrize(
    ("scales", "offset", "tolerance"),
    [
        ((1e-7, 1e-7, 1e-7), 0, 1e-12),
        ((1, 1, 1), 1e5, 1e-8),
        ((1e3, 1, 1), 0, 1e-10),
        ((1e-3, 1, 1), 0, 1e-10),
        ((1e6, 1, 1), 0, 1e-7),
        ((1e-6, 1, 1), 0, 1e-7),
    ],
)
def test_small_far_and_stretched_meshes_keep_their_digits(shape, scales, offset, tolerance):
    mesh = sample(shape)
    scales = np.array(scales[: mesh.dim])
    moved = transformed(mesh, lambda points: points * scales @ rotation(mesh.dim) + offset)
    assert moved.cell_measures.sum() == pytest.approx(scales.prod(), rel=tolerance, abs=0)
    if shape != "warped":
        assert moved.n_faces == mesh.n_faces
        np.testing.assert_allclose(moved.cell_measures, mesh.cell_measures * scales.prod(), rtol=tolerance)
        np.testing.assert_allclose(moments(moved.core.cell_pieces)[0], moved.cell_measures, rtol=tolerance)


@pytest.mark.parametrize(
    ("cell", "shape", "n_cells", "n_faces"),
    [
        (None, 5, 5, 6),
        (None, (2, 3), 6, 17),
        ("quadrilateral", 2, 4, 12),
        ("triangle", (2, 3), 12, 23),
        (None, (1, 2, 3), 6, 29),
        ("tetrahedron", (2, 2, 2), 48, 120),
        ("wedge", (1, 1, 2), 4, 16),
        ("pyramid", (1, 1, 2), 12, 35),
    ],
)
def test_box(cell, shape, n_cells, n_faces):
    mesh = Mesh.box(shape, cell, lower=-1, upper=2)
    assert (mesh.n_cells, mesh.n_faces) == (n_cells, n_faces)
    np.testing.assert_allclose(mesh.cell_measures, 3**mesh.dim / n_cells)
    assert len(mesh.face_groups) == 2 * mesh.dim
    for name, faces in mesh.face_groups.items():
        np.testing.assert_allclose(mesh.face_centres[faces, "xyz".index(name[0])], -1 if "min" in name else 2)
        assert mesh.face_measures[faces].sum() == pytest.approx(3 ** (mesh.dim - 1))


@pytest.mark.parametrize(("cell", "simplices", "boxes"), [("tetra", 1, 0), ("wedge", 3, 0), ("hexahedron", 0, 1)])
def test_pieces_are_few(cell, simplices, boxes):
    pieces = sample(cell).core.cell_pieces
    assert set(np.diff(pieces.simplex_offsets)) == {simplices}
    assert set(np.diff(pieces.box_offsets)) == {boxes}
