"""Problems whose exact solutions are known, and the true error in energy."""

from typing import NamedTuple

import numpy as np
import pytest

import hho


class Case(NamedTuple):
    """`gradient` is that of the exact solution; `weigh` takes points and a gradient to the density of its energy."""

    problem: object
    gradient: object
    weigh: object = None


def slopes(function):
    """By complex steps, so the function must be analytic."""
    return lambda x: np.stack(
        [np.imag(function(x + 1e-100j * unit[:, None])) * 1e100 for unit in np.eye(len(x))], axis=-2
    )


def without(mesh, is_dropped):
    kind = {3: "triangle", 4: "quad" if mesh.dim == 2 else "tetra", 8: "hexahedron"}
    cells = mesh.core.topology.cell_vertices.values.reshape(mesh.n_cells, -1)
    return hho.Mesh(mesh.points, [(kind[cells.shape[1]], cells[~is_dropped(mesh.cell_centres.T)])])


def l_shape(cell="triangle", n=4):
    return without(hho.Mesh.box((n, n), cell, lower=-1), lambda x: (x[0] > 0) & (x[1] < 0))


def fichera(cell="tetra", n=2):
    return without(hho.Mesh.box((n, n, n), cell, lower=-1), lambda x: (x > 0).all(axis=0))


def slit(cell="triangle", n=4):
    """Along the positive x-axis."""
    grid = hho.Mesh.box((n, n), cell, lower=-1)
    cells, (x, y) = grid.core.topology.cell_vertices.values.reshape(grid.n_cells, -1), grid.points.T
    below = (grid.cell_centres[:, 1] < 0)[:, None] & ((x > 0) & (y == 0))[cells]
    with pytest.warns(hho.MeshWarning, match="unless a slit is meant"):
        return hho.Mesh(np.vstack([grid.points] * 2), [(cell, cells + len(x) * below)])


def polar(x):
    """With the angle from 0 to 2 pi."""
    return np.hypot(*x), np.arctan2(x[1], x[0]) % (2 * np.pi)


def in_polar(power, profile):
    """r^power profile(angle), and its gradient."""

    def gradient(x):
        r, angle = polar(x)
        along, around = power * profile(angle), np.imag(profile(angle + 1e-100j)) * 1e100
        units = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
        return r ** (power - 1) * (along[..., None, :] * units[0] + around[..., None, :] * units[1])

    return lambda x: polar(x)[0] ** power * profile(polar(x)[1]), gradient


def corner(space, power=2 / 3):
    exact, gradient = in_polar(power, lambda angle: np.sin(power * angle))
    return Case(hho.Diffusion(space, conditions=[hho.Dirichlet(exact)]), gradient)


def kellogg(space, power=0.1):
    """The checkerboard, with the contrast 161.4476 at the power 0.1."""
    contrast, quarter = 1 / np.tan(power * np.pi / 4) ** 2, np.pi / 2

    def profile(angle):
        turn = np.floor(angle.real / quarter) % 4
        local = power * (angle - (turn + 0.5) * quarter)
        shape = np.where(turn % 2 == 0, np.cos(local), -np.sin(local) / np.tan(power * quarter / 2))
        return np.where(turn < 2, shape, -shape)

    def conductivity(x):
        return np.where(x[0] * x[1] > 0, contrast, 1.0)

    exact, gradient = in_polar(power, profile)
    problem = hho.Diffusion(space, 0.0, conductivity(space.mesh.cell_centres.T), [hho.Dirichlet(exact)])
    return Case(problem, gradient, lambda x, slope: conductivity(x) * (slope**2).sum(axis=0))


def crack(space, poisson=0.3):
    """Williams' opening mode in plane strain, with mu = 1. The lips are free."""
    kappa = 3 - 4 * poisson

    def profile(angle):
        half = (angle - np.pi) / 2
        return -np.array([np.cos(half), np.sin(half)]) * (kappa - np.cos(2 * half))

    exact, gradient = in_polar(0.5, profile)
    law = hho.LinearElastic(mu=1.0, lam=2 * poisson / (1 - 2 * poisson))
    held = hho.Dirichlet(exact, on=lambda x: np.abs(x).max(axis=0) > 1 - 1e-9)
    return Case(hho.Solid(space, law, conditions=[held]), gradient)


def true_error(u, case, singular=False):
    """Of a solid, through its stress. Cells at a `singular` origin are integrated in layers towards it."""
    mesh, total = u.space.mesh, 0.0

    def density(cells, x):
        exact = case.gradient(x)
        if exact.ndim == 2:
            error = u.core.potential.gradient.in_cells(cells, x.T).T - exact
            return case.weigh(x, error) if case.weigh else (error**2).sum(axis=0)
        (mu, lam), unit = u._form.moduli()[:, cells], np.eye(mesh.dim)[:, :, None]
        error = np.moveaxis(u._stress_in(cells, x.T), 0, -1)[: mesh.dim, : mesh.dim] - mu * (
            exact + exact.swapaxes(0, 1)
        )
        error -= lam * np.trace(exact) * unit
        return ((error**2).sum(axis=(0, 1)) - lam / (2 * mu + mesh.dim * lam) * np.trace(error) ** 2) / (2 * mu)

    loops, cells = mesh.core.topology.cell_vertices, np.arange(mesh.n_cells)
    if singular:
        at_origin = loops.row_of_values()[~mesh.points[loops.values].any(axis=1)]
        cells, (nodes, weights) = np.setdiff1d(cells, at_origin), np.polynomial.legendre.leggauss(40)
        s, r = (grid.ravel() for grid in np.meshgrid((1 + nodes) / 2, (1 + nodes) / 2))
        for cell in at_origin:
            corners = mesh.points[loops.row(cell)]
            for a, b in zip(corners, np.roll(corners, -1, axis=0), strict=True):
                if area := a[0] * b[1] - a[1] * b[0]:
                    x = (a[:, None] + s * (b - a)[:, None]) * r**10
                    total += (
                        area * (np.outer(weights, weights).ravel() / 4 * 10 * r**19) @ density(np.full(len(s), cell), x)
                    )
    density(cells[:1], mesh.cell_centres[cells[:1]].T)
    regular = u.core.domain.cells.moments(cells, lambda at: density(at.cells(), at.x), 1, 0, 2 * u.space.degree + 6)
    return np.sqrt(total + regular.sum())


def smooth(space, conductivity=None):
    """With natural conditions on all sides but one."""
    tensor = np.eye(space.mesh.dim) if conductivity is None else conductivity
    waves = np.array([3.0, 2.0, -2.5])[: space.mesh.dim]

    def exact(x):
        return np.sin(waves @ x + 0.3)

    flux = hho.Neumann(lambda x: (tensor @ waves)[0] * np.cos(waves @ x + 0.3), on="xmax")
    problem = hho.Diffusion(space, lambda x: waves @ tensor @ waves * exact(x), tensor, [hho.Dirichlet(exact), flux])
    return Case(problem, slopes(exact), lambda x, slope: np.einsum("an,ab,bn->n", slope, tensor, slope))


def layers(space, contrast=1e6):
    """Two materials that meet at x = 1/2, with a like energy in each."""

    def conductivity(x):
        return np.where(x[0].real < 0.5, contrast, 1.0)

    def exact(x):
        return np.sin(2 * np.pi * x[0]) ** 2 * np.sin(2 * x[1] + 1) / np.sqrt(conductivity(x))

    def source(x):
        bend = 8 * np.pi**2 * np.cos(4 * np.pi * x[0]) * np.sin(2 * x[1] + 1)
        return 4 * conductivity(x) * exact(x) - np.sqrt(conductivity(x)) * bend

    problem = hho.Diffusion(space, source, conductivity(space.mesh.cell_centres.T), [hho.Dirichlet(exact)])
    return Case(problem, slopes(exact), lambda x, slope: conductivity(x) * (slope**2).sum(axis=0))


def elastic(space, lam=1.5):
    """A shear wave and a pressure wave of like stress, with mu = 1."""
    d = space.mesh.dim
    waves, across, other = np.array([[3.0, 2.0, 1.0], [2.0, -3.0, 0.0], [-1.0, 2.5, 2.0]])[:, :d]

    def parts(x):
        return np.outer(across, np.sin(waves @ x)), np.outer(other, np.cos(other @ x)) / (lam + 2)

    def force(x):
        return waves @ waves * parts(x)[0] + (lam + 2) * (other @ other) * parts(x)[1]

    held = hho.Dirichlet(lambda x: sum(parts(x)))
    solid = hho.Solid(space, hho.LinearElastic(mu=1.0, lam=lam), force, [held], quadrature_degree=2 * space.degree + 8)
    return Case(solid, slopes(lambda x: sum(parts(x))))


def bent_strip(space):
    """A strip about y = 0 under a shear force, with nu = 0. Its ends are given the exact displacement."""
    c = space.mesh.points[:, 1].max()

    def exact(x):
        return np.array([x[1] * (3 * x[0] ** 2 - 2 * x[1] ** 2), 6 * c**2 * x[0] - x[0] ** 3])

    conditions = [hho.Dirichlet(exact, on=["xmin", "xmax"])]
    return Case(hho.Solid(space, hho.LinearElastic(mu=1.0, lam=0.0), 0.0, conditions), slopes(exact))
