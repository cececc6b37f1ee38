"""Exact solutions of diffusion problems, and convergence rates."""

from functools import cache

import numpy as np

import hho
from tests.meshes import SHAPES


@cache
def mesh_of(shape, n=2):
    return SHAPES[shape](n)


class Polynomial:
    """A sum of powers of linear forms, which has every monomial up to `degree` and simple derivatives."""

    def __init__(self, dim, degree, centre=0.5, size=1.0, seed=0):
        random = np.random.default_rng(seed)
        self.degree, self.centre = degree, np.broadcast_to(centre, dim)[:, None]
        self.slopes, self.shifts = random.uniform(-1, 1, (3, dim)) / size, random.uniform(0.2, 0.6, (3, 1))

    def _forms(self, x, lowered):
        return (self.slopes @ (x - self.centre) + self.shifts) ** max(self.degree - lowered, 0)

    def __call__(self, x):
        return self._forms(x, 0).sum(axis=0)

    def gradient(self, x):
        return self.degree * self.slopes.T @ self._forms(x, 1)

    def source(self, kappa=None):
        fluxes = self.slopes if kappa is None else self.slopes @ kappa
        return lambda x: -self.degree * (self.degree - 1) * (fluxes * self.slopes).sum(axis=1) @ self._forms(x, 2)


def patch_error(space, solver="auto", **options):
    """The relative L2 error for a polynomial of degree k + 1 with its own Dirichlet data."""
    centres = space.mesh.face_centres
    exact = Polynomial(space.mesh.dim, space.degree + 1, centres.mean(axis=0), np.ptp(centres, axis=0).max())
    source = exact.source(options.get("conductivity"))
    u = hho.Diffusion(space, source, conditions=[hho.Dirichlet(exact)], **options).solve(solver)
    return u.error(exact) / u.error(0)


def sines(x):
    return np.sin(np.pi * x).prod(axis=0)


def sines_gradient(x):
    return [np.pi * np.cos(np.pi * x[a]) * sines(np.delete(x, a, axis=0)) for a in range(len(x))]


def sines_source(x):
    return len(x) * np.pi**2 * sines(x)


def sines_problem(space, **options):
    return hho.Diffusion(space, sines_source, conditions=[hho.Dirichlet(0.0)], **options)


def rates(meshes, errors_on):
    """Between the last two meshes, against the mean cell size."""
    coarse, fine = meshes[-2:]
    return np.log(np.divide(errors_on(coarse), errors_on(fine))) / np.log(fine.n_cells / coarse.n_cells) * fine.dim


def sine_rates(meshes, degree, **space_options):
    """In L2 and in energy."""

    def errors(mesh):
        u = sines_problem(hho.Space(mesh, degree, **space_options)).solve()
        return u.error(sines), u.gradient_error(sines_gradient)

    return rates(meshes, errors)


def tensor(dim, ratio=5.0):
    """Symmetric positive definite, with eigenvalues from 1 to `ratio` along oblique axes."""
    axes = np.linalg.qr(np.random.default_rng(3).normal(size=(dim, dim)))[0]
    return axes * np.geomspace(ratio, 1, dim) @ axes.T
