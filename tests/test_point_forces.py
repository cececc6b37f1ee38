"""Many point forces are placed at once."""

import numpy as np
import pytest

import hho
from hho.mesh import angles
from hho.mesh.curving import locate


def ring(cell, counts):
    box = hho.Mesh.box(counts, cell, lower=(10, 0, 0)[: len(counts)], upper=(16, 1.5, 5)[: len(counts)])
    return box.mapped(lambda x: np.array([x[0] * np.cos(x[1]), x[0] * np.sin(x[1]), *x[2:]]), order=2)


@pytest.mark.parametrize("cell", ["triangle", "tetra", "hexahedron", "pyramid"])
def test_linearized_maps_count_rays_as_the_true_ones_do(cell):
    mesh = ring(cell, (2, 2) if cell == "triangle" else (2, 2, 1))
    points, rays, locator = mesh.points[::6], angles._rays(mesh.dim), mesh.core.locator
    which, cells, shares = angles.angle_shares(locator, points)
    for number, (point, home) in enumerate(zip(points, locator.cells_of(points), strict=True)):
        ends = locator._find(point + 1e-7 * mesh.cell_diameters[home] * rays, False)
        expected, counts = np.unique(ends[ends >= 0], return_counts=True)
        np.testing.assert_array_equal(cells[which == number], expected)
        np.testing.assert_allclose(shares[which == number], counts / counts.sum())


def test_few_rays_need_the_inverse_of_a_map(monkeypatch):
    mesh, inverse, counts = ring("tetra", (2, 4, 4)), locate.inverse, []
    monkeypatch.setattr(locate, "inverse", lambda *given: counts.append(len(given[2])) or inverse(*given))
    forces = [hho.PointForce(point, 1.0) for point in mesh.points]
    u = hho.Diffusion(hho.Space(mesh, 1), conditions=[hho.Dirichlet(0, "xmax"), *forces]).solve()
    assert u.reaction("xmax") == pytest.approx(-len(forces))
    assert sum(counts) < len(angles._rays(3)) * len(forces) / 2


def test_a_source_on_a_cut_mesh_lies_where_it_is_given():
    mesh = hho.Mesh.box((12, 12), lower=(-1.2, -1.2), upper=(1.2, 1.2)).cut(lambda x: np.hypot(*x) - 1)
    u = hho.Diffusion(
        hho.Space(mesh, 2, cell_degree=3), conditions=[hho.Dirichlet(0), hho.PointForce((0, 0), 1.0)]
    ).solve()
    np.testing.assert_allclose(u([(0.7, 0), (0, -0.7)]), -np.log(0.7) / (2 * np.pi), rtol=1e-2)
