"""The quadrature points at which laws are evaluated and keep their state. All weights are positive."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices
from ...errors import MeshError
from ...kernels.jit import WIDTH
from ...kernels.monomials import dimension
from ...space.discretization import Discretization
from ...space.quadrature import Samples, one, polynomial_values, solved_gram


def _fitted_rule(domain: Discretization, cell: int, degree: int) -> tuple[Floats, Floats]:
    """Points inside a cell that is not star-shaped, with non-negative weights that match its moments."""
    from scipy.optimize import nnls

    pieces = domain.mesh.core.cell_pieces
    chosen = slice(*pieces.simplex_offsets[cell : cell + 2])
    corners, signs = pieces.points[pieces.simplices[chosen]], pieces.simplex_signs[chosen]
    to_barycentric = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    nudge = 1e-7 * np.sqrt([2, 3, 5]) @ domain.cells.frames[cell, -3:]
    for more in (2, 6, 12):
        parts = list(domain.cells.samples(np.array([cell]), degree + more))
        x, weights = np.vstack([part.x.T for part in parts]), np.concatenate([part.weights.ravel() for part in parts])
        values = domain.cells.monomial_values(np.full(len(x), cell), x, degree)
        inside = weights > 0
        # Without a nudge, symmetric points would lie on the sides of other simplices.
        for shift in () if domain.is_curved[cell] else (nudge, -nudge):
            shares = (x + shift - corners[:, :1]) @ to_barycentric
            inside &= signs @ ((shares.min(axis=2) > 0) & (shares.sum(axis=2) < 1)) > 0.5
        orthonormal, triangle = np.linalg.qr(values[inside])
        target = np.linalg.solve(triangle.T, weights @ values)
        fitted, misfit = nnls(orthonormal.T, target, maxiter=100 * len(target))
        if misfit <= 1e-12 * np.linalg.norm(target):
            return x[inside][fitted > 0], fitted[fitted > 0]
    raise MeshError(
        f"{domain.share.name_cell(cell)} is so far from convex that it has no quadrature "
        "with positive weights, which a material law needs: split it"
    )


def _match_moments(domain: Discretization, samples: Samples, degree: int) -> None:
    """Curved cells have no more points than straight ones. Slightly other weights keep a constant stress in balance."""
    n, (_, _, nq, _), d = len(samples.entities), samples.weights.shape, len(samples.xi)
    size = dimension(d, degree)
    found = np.zeros((n, 1, dimension(d, 2 * degree)))
    samples.add_moments(np.ones(samples.x.shape[1]), 2 * degree, found)
    exact = domain.cells.moments(samples.entities, one, 1, degree, 2 * domain.degree + 1)
    changes = solved_gram(found[:, 0], d, degree, exact - found[:, :, :size], True)
    factors = 1 + polynomial_values(samples.xi, np.arange(n), changes, degree).reshape(-1, nq, WIDTH)
    samples.weights[0] *= np.where(factors.min(axis=1, keepdims=True) > 0.1, factors, 1.0)


def point_rule(domain: Discretization, cells: Indices, degree: int) -> Samples:
    """One lane for each cell. Points of weight 0 are padding, and repeat a real point."""
    samples = domain.cells.lane_samples(cells, degree, is_lean=True)
    weights, x = samples.weights[0], samples.x.reshape(samples.xi.shape)
    for block, lane in np.argwhere((weights < 0).any(axis=1)):  # rare, and each needs an optimisation of its own
        cell = cells[min(block * WIDTH + lane, len(cells) - 1)]
        points, fitted = _fitted_rule(domain, cell, degree)
        repeated = points[np.minimum(np.arange(weights.shape[1]), len(points) - 1)]
        weights[block, :, lane] = np.pad(fitted, (0, len(repeated) - len(points)))
        x[:, block, :, lane] = repeated.T
        samples.xi[:, block, :, lane] = domain.cells.local_coordinates(np.full(len(repeated), cell), repeated).T
    if domain.is_curved[cells[0]]:
        _match_moments(domain, samples, degree // 2)
    return samples


def projections(samples: Samples, values: Floats, degree: int) -> Floats:
    """Of values (p, points) on P^degree, with the rule's own inner product: (cells, p, monomials)."""
    n, d = len(samples.entities), len(samples.xi)
    gram, moments = np.zeros((n, 1, dimension(d, 2 * degree))), np.zeros((n, len(values), dimension(d, degree)))
    samples.add_moments(np.ones(samples.x.shape[1]), 2 * degree, gram)
    samples.add_moments(values, degree, moments)
    return solved_gram(gram[:, 0], d, degree, moments, True)


def real_points(samples: Samples) -> Indices:
    """The flat positions of the points that are not padding, cell after cell."""
    weights = samples.weights[0]
    places, is_real = (
        a.swapaxes(1, 2).reshape(-1, weights.shape[1])[: len(samples.entities)]
        for a in (np.arange(weights.size).reshape(weights.shape), weights > 0)
    )
    return places[is_real]
