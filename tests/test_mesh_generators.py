"""Voronoi meshes and local refinement."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from hho import Mesh

from .meshes import blocks_of, cells_of
from .test_mesh_geometry import assert_sound, sample
from .test_mesh_repairs import kinds, surface

pytestmark = pytest.mark.filterwarnings("error")


def assert_fills_unit_box(mesh):
    assert mesh.cell_measures.sum() == pytest.approx(1, abs=1e-12)
    assert surface(mesh) == pytest.approx(2 * mesh.dim, abs=1e-12)
    for name in ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")[: 2 * mesh.dim]:
        faces = mesh.face_groups[name]
        assert mesh.face_measures[faces].sum() == pytest.approx(1, abs=1e-12)
        np.testing.assert_allclose(mesh.face_centres[faces, "xyz".index(name[0])], "max" in name, atol=1e-14)


@given(st.sampled_from([2, 3]), st.integers(1, 60), st.integers(0, 999))
def test_voronoi_cell_holds_the_points_nearest_to_its_seed(dim, count, seed):
    random = np.random.default_rng(seed)
    seeds, points = random.random((count, dim)), random.random((200, dim))
    mesh = Mesh.voronoi(seeds)
    assert_fills_unit_box(mesh)
    assert_sound(mesh, 1e-10)
    np.testing.assert_array_equal(mesh.core.locate(points), KDTree(seeds).query(points)[1])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("noise", [0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5])
def test_voronoi_of_a_grid(dim, noise):
    seeds = (np.array(list(product(range(4), repeat=dim))) + 0.5) / 4
    mesh = Mesh.voronoi(seeds + noise * np.random.default_rng(0).normal(size=seeds.shape))
    assert_fills_unit_box(mesh)
    np.testing.assert_allclose(mesh.cell_measures, 4.0**-dim, atol=1e-14 + 100 * noise)
    if noise < 1e-14:
        assert mesh.n_faces == Mesh.box((4,) * dim).n_faces


@pytest.mark.parametrize("dim", [2, 3])
def test_voronoi_seeds_on_the_walls_on_a_sphere_and_on_a_line(dim):
    mesh = Mesh.voronoi(list(product((0, 0.5, 1), repeat=dim)))
    np.testing.assert_allclose(mesh.cell_measures, np.prod(list(product((0.25, 0.5, 0.25), repeat=dim)), axis=1))
    rays = np.random.default_rng(0).normal(size=(30, dim))
    assert_fills_unit_box(Mesh.voronoi(0.5 + 0.3 * rays / np.linalg.norm(rays, axis=1, keepdims=True)))
    assert_fills_unit_box(Mesh.voronoi(np.linspace(0.1, 0.9, 5)[:, None] * np.ones(dim)))


def test_voronoi_relaxation_and_bounds():
    rough, smooth = (Mesh.voronoi(50, lower=(1e5, 0), upper=(1e5 + 2, 1), relax=steps) for steps in (0, 10))
    assert smooth.cell_measures.sum() == pytest.approx(2)
    assert smooth.cell_measures.std() < rough.cell_measures.std() / 2


@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_uniform_refinement_gives_the_finer_grid(cell):
    mesh, fine = Mesh.box((2, 3), cell).refined().refined(), Mesh.box((8, 12), cell)
    assert (kinds(mesh), mesh.n_faces, len(mesh.points)) == (kinds(fine), fine.n_faces, len(fine.points))
    assert KDTree(fine.cell_centres).query(mesh.cell_centres)[0].max() < 1e-14


@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_hanging_nodes_are_used_again(cell):
    mesh = Mesh.box((2, 2), cell).refined([0])
    assert "polygon" in kinds(mesh)
    mesh, fine = mesh.refined(mesh.cell_measures > 1.1 * mesh.cell_measures.min()), Mesh.box((4, 4), cell)
    assert (kinds(mesh), mesh.n_faces, len(mesh.points)) == (kinds(fine), fine.n_faces, len(fine.points))


def test_refinement_towards_a_corner():
    mesh = Mesh.box((1, 1))
    for _ in range(40):
        mesh = mesh.refined([mesh.cell_centres.sum(axis=1).argmin()])
    assert (mesh.n_cells, mesh.cell_measures.min()) == (121, 4.0**-40)
    np.testing.assert_array_equal(mesh.core.locate(mesh.cell_centres), np.arange(121))


@given(st.sampled_from(["triangle", "quad", "polygon", "nonconvex", "hanging", "mixed2d"]), st.integers(0, 999))
def test_random_refinement_keeps_domain_and_groups(shape, seed):
    mesh, random = sample(shape, 2).with_region("left", lambda x: x[0] < 0.5), np.random.default_rng(seed)
    area = mesh.cell_measures[mesh.regions["left"]].sum()
    for share in (0, 0.4, 0.4, 0.4):
        mesh = mesh.refined(random.random(mesh.n_cells) < share)
    assert_fills_unit_box(mesh)
    assert_sound(mesh)
    assert mesh.cell_measures[mesh.regions["left"]].sum() == pytest.approx(area)
    assert Mesh(mesh.points, blocks_of(cells_of(mesh))).n_faces == mesh.n_faces
