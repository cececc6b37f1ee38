"""The error in energy of each cell, from what the reconstruction R u and its stress s leave unsatisfied:

    eta^2 = a |f + div s|^2 l^2 / m + b sum_F |jump of s n|^2 l / m + c sum_F |jump of R u|^2 m / l

m is the modulus, and l the cell's depth. The first two terms are projected on P^k. On the boundary the jumps are
against the conditions. The factors are powers of k + 1, fitted to the true errors of problems with corners,
cracks and jumps; docs/verification.md lists them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from ..kernels.frames import GRADIENTS
from ..kernels.jumps import jumps_at
from ..kernels.lanes import empty_lanes
from ..kernels.monomials import dimension, monomials, products
from ..mesh.rows import components
from ..mesh.topology import Topology
from ..runtime.threads import run_spans, scratch
from ..space.field import CellPolynomial
from ..space.quadrature import Samples, solved_gram
from .boundary import Boundary
from .conditions import Dirichlet, Roller

_POINTS_AT_ONCE = 2**14
_MILD_CONTRAST = 4.0


def _factors(degree: int, is_vector: bool) -> Floats:
    """a, b and c."""
    return np.array([0.045, 1.65, 0.27] if is_vector else [0.06, 0.75, 0.54]) * (degree + 1.0) ** np.array(
        [-2, -0.5, 1.6]
    )


def _inverses(moduli: Floats) -> Floats:
    sizes, unit = moduli[:, :1, :1], np.eye(moduli.shape[1])
    return unit / sizes if (moduli == sizes * unit).all() else np.asarray(np.linalg.inv(moduli), float)


def _sharpness(topology: Topology, moduli: Floats) -> Floats:
    """For each cell, by how much its residuals understate the square of its error.

    Where stiff cells touch at a vertex or an edge alone, as on a checkerboard, u varies like r^a with a near
    1 / sqrt(contrast), and most of its energy lies closer to that place than any polynomial can see.
    """
    sharpness = np.ones(len(moduli))
    if moduli.max() < _MILD_CONTRAST * moduli.min():
        return sharpness
    cells, vertices = topology.cell_vertices.row_of_values(), topology.cell_vertices.values
    count = int(topology.face_vertices.values.max()) + 1
    high, low = np.zeros(count), np.full(count, np.inf)
    np.maximum.at(high, vertices, moduli[cells])
    np.minimum.at(low, vertices, moduli[cells])
    is_stiff = (high > _MILD_CONTRAST * low)[vertices] & (moduli[cells] ** 2 > high[vertices] * low[vertices])
    if not len(keys := np.sort((cells * count + vertices)[is_stiff])):
        return sharpness
    loops = topology.face_vertices
    pairs = topology.face_cells[loops.row_of_values()] * count + loops.values[:, None]
    links = np.searchsorted(keys, pairs[np.isin(pairs, keys).all(axis=1)])
    patches = np.bincount(keys[np.unique(components(len(keys), *links.T))] % count, minlength=count)
    is_sharp = patches[vertices] > 1
    np.maximum.at(sharpness, cells[is_sharp], 0.7 * np.sqrt(high[vertices] / low[vertices])[is_sharp])
    return sharpness


class SolvedEquation(NamedTuple):
    """A solved problem -div(stress) = loads, on this rank's cells."""

    boundary: Boundary
    t: float
    potential: CellPolynomial
    stress: Floats  # (n_cells, components, dim, dim P^k)
    cell_loads: Floats  # (n_cells, components, nc), tested with the monomials
    face_loads: Floats  # (n_faces, 1, components nf); each is on one rank
    face_values: Floats
    moduli: Floats  # (n_cells, dim, dim)
    hoop: Floats | None = None  # (n_cells, dim P^k), of a revolved solid
    reactions: Floats | float = 0.0  # by cell


class Estimator:
    def __init__(self, equation: SolvedEquation) -> None:
        self._equation, self._boundary = equation, equation.boundary
        self._domain = domain = equation.boundary.domain
        (offsets, self._faces, _), share = domain.incidence, domain.share
        self._cells, self._c = np.repeat(np.arange(domain.mesh.n_cells), np.diff(offsets)), equation.stress.shape[1]
        stress = equation.stress.reshape(domain.mesh.n_cells, -1, equation.stress.shape[3])
        self._frames, self._potential, self._stress = (
            np.require(share.whole_cells(array), float, ("C", "W"))
            for array in (domain.cells.frames, equation.potential.coefficients, stress)
        )
        pairs, first = share.whole.face_cells[share.faces], share.cells[domain.mesh.face_cells[:, 0]]
        self._pairs = np.column_stack([first, pairs.sum(axis=1) - first])

    def _jumps_at(self, samples: Samples, pairs: Indices) -> Floats:
        """Of R u and of s n, (2, components, points), between cells of the whole mesh."""
        mesh, shape, (c, size) = self._domain.mesh, samples.weights.shape[1:], self._potential.shape[1:]
        out, x = empty_lanes(2, c, *shape[:2]), samples.x.reshape(-1, *shape)
        curved = x[:0] if samples.normals is None else np.ascontiguousarray(samples.normals).reshape(x.shape)
        table, work = monomials(mesh.dim, self._domain.degree + 1), scratch((size + 20) * (shape[1] + 16))
        normals = mesh.face_normals[samples.entities], curved
        jumps_at(self._frames, pairs, (self._potential, self._stress), table, x, normals, out, work)
        return out.reshape(2, c, -1)

    def _jumps(self) -> tuple[Floats, Floats]:
        """Of s n, tested with the face basis; and the integrals (n_faces, c, c) of the products of those of R u."""
        domain, c, k, d = self._domain, self._c, self._domain.degree, self._domain.mesh.dim
        count = domain.mesh.n_faces
        forces, squares = np.zeros((count, c, domain.face_size)), np.zeros((count, c * c, 1))

        def integrate(start: int, stop: int) -> None:
            for samples in domain.faces.samples(np.arange(start, stop), 2 * k + 2, True):
                u, traction = self._jumps_at(samples, self._pairs[samples.entities])
                samples.add_moments(traction, k, forces[start:stop])
                samples.add_moments(u[:, None] * u, 0, squares[start:stop])

        run_spans(integrate, count, max(_POINTS_AT_ONCE // (k + 2) ** (d - 1), 8))
        squares[self._pairs[:, 1] < 0] = 0.0
        return domain.face_bases.from_monomials(np.arange(count), forces), squares.reshape(count, c, c)

    def _misfits(self, faces: Indices, misfit: Callable[[Samples, Floats], Floats]) -> Floats:
        def integrand(samples: Samples) -> Floats:
            pairs = self._pairs[samples.entities]
            pairs[:, 1] = -1
            values = misfit(samples, self._jumps_at(samples, pairs)[0])
            return values[:, None] * values

        degree = 2 * self._domain.degree + 2
        return self._domain.faces.moments(faces, integrand, self._c**2, 0, degree).reshape(-1, self._c, self._c)

    def _add_supports(self, squares: Floats) -> None:
        boundary, t, mesh = self._boundary, self._equation.t, self._domain.mesh
        for placement in boundary.placements:
            if isinstance(condition := placement.condition, Dirichlet | Roller):

                def misfit(samples: Samples, u: Floats) -> Floats:
                    given, held = boundary.value_of(placement, t)(samples), np.zeros_like(u)  # noqa: B023
                    if isinstance(condition, Roller):
                        normals = samples.unit_normals(mesh.face_normals)
                        return ((u * normals).sum(axis=0) - given) * normals
                    axes = boundary.axes_held_by(condition)
                    held[axes] = u[axes] - given
                    return held

                squares[placement.faces] += self._misfits(placement.faces, misfit)
        for group in boundary.rigid_groups.values():
            motion = group.matrix(group.fitted(self._equation.face_values, t))
            squares[group.faces] += self._misfits(
                group.faces,
                lambda at, u: u - motion[:, :1] - motion[:, 1:] @ (at.x - group.centre[:, None]),  # noqa: B023
            )

    @cached_property
    def _moments(self) -> Floats:
        return self._domain.volume_moments(2 * self._domain.degree)

    def products(self, first: Floats, second: Floats) -> Floats:
        """For each cell, the integral of the scalar product of fields (n_cells, ..., dim P^k)."""
        gram, shape = self._gram, (len(first), -1, first.shape[-1])
        return np.einsum("npi,npi->n", first.reshape(shape) @ gram, second.reshape(shape))

    @cached_property
    def _gram(self) -> Floats:
        return self._moments[:, products(self._domain.mesh.dim, self._domain.degree)]

    def _in_cells(self) -> Floats:
        """|f + div s|^2"""
        domain, equation, d = self._domain, self._equation, self._domain.mesh.dim
        (n, c), k = equation.stress.shape[:2], min(domain.degree, domain.cell_degree)
        residual = equation.cell_loads[:, :, : dimension(d, k)].copy()
        if domain.degree:
            slopes = CellPolynomial(domain, equation.stress, domain.degree).gradient.coefficients
            divergence = np.einsum("ncaai->nci", slopes.reshape(n, c, d, d, -1))
            residual += divergence @ self._gram[:, : divergence.shape[2], : residual.shape[2]]
        if domain.is_revolved:
            radial = equation.stress[:, :, 0].copy()
            radial[:, 0] -= 0.0 if equation.hoop is None else equation.hoop
            field = CellPolynomial(domain, radial, domain.degree)
            residual += domain.cells.moments(None, lambda at: field.at_samples(at) / at.x[0], c, k, 2 * domain.degree)
        solved_gram(self._moments, d, k, residual, False)
        return np.einsum("nci,nci->n", residual, residual)

    def _directions(self) -> Floats:
        """(n_cells, c, c): the share of its cost that a jump has. Across a thin wall, it costs bending alone."""
        domain, whole, d = self._domain, self._domain.share.whole, self._domain.mesh.dim
        if not self._boundary.shape:
            return np.ones((domain.mesh.n_cells, 1, 1))
        wall = whole.cell_measures.sum() / whole.face_measures[whole.boundary_faces].sum()
        axes = domain.cells.frames[:, -d:]
        spread = axes.swapaxes(1, 2) @ axes + wall**2 * np.eye(d)
        return d * spread / np.einsum("naa->n", spread)[:, None, None]

    def parts(self) -> Floats:
        """(3, n_cells): the three terms, without their factors."""
        domain, equation, cells, faces = self._domain, self._equation, self._cells, self._faces
        d, (forces, squares) = domain.mesh.dim, self._jumps()
        self._add_supports(squares)
        unbalance = equation.face_loads - (forces * domain.share.owns[:, None, None]).reshape(equation.face_loads.shape)
        unbalance = np.square(self._boundary.free_forces(unbalance)).sum(axis=(1, 2))

        frames, normals, moduli = domain.cells.frames, domain.mesh.face_normals.take(faces, axis=0), equation.moduli
        counts = np.diff(domain.incidence.offsets)
        reaches = np.einsum("nab,nb->na", np.ascontiguousarray(frames[:, -d:]).repeat(counts, axis=0), normals)
        depths = np.sqrt(np.einsum("na,na->n", reaches, reaches))
        stiffness = (
            np.einsum("na,na->n", np.einsum("nab,nb->na", moduli.repeat(counts, axis=0), normals), normals) / depths
        )
        sizes = domain.share.whole_cells(np.einsum("naa->n", moduli))
        first, second = self._pairs[faces].T
        own, is_inner = domain.share.cells[cells], second >= 0
        ratios = np.where(is_inner, sizes[own] / sizes[first + second - own], 0.0)
        # A jump of the values is mended in the softer cell, and one of the forces is borne by the stiffer.
        of_values, of_forces = 1 / (1 + ratios) ** 2, np.where(is_inner, (ratios / (1 + ratios)) ** 2, 1.0)
        # The jumps on the long faces of a thin cell are alike, so they cost only what they vary along it.
        slackest = d / np.einsum("nab,nab->n", frames[:, -d:] @ _inverses(moduli), frames[:, -d:])
        jumps = slackest[cells] * depths * np.einsum("nab,nab->n", self._directions()[cells], squares[faces])
        gradients, rate = frames[:, GRADIENTS : GRADIENTS + d], equation.reactions / (domain.degree + 1) ** 2
        stiffness += (rate * np.ones(len(frames)))[cells] * depths
        return _sharpness(domain.share.whole.core.topology, sizes)[domain.share.cells] * np.array(
            [
                self._in_cells() / (np.einsum("nab,nab->n", gradients @ moduli, gradients) + rate),
                np.bincount(cells, of_forces * unbalance[faces] / stiffness) / domain.girths,
                np.bincount(cells, of_values * jumps),
            ]
        )

    def of_values(self) -> Floats:
        """The term of the jumps of R u, with its factor."""
        return np.asarray(_factors(self._domain.degree, bool(self._boundary.shape))[2] * self.parts()[2])

    def estimate(self) -> Floats:
        return np.sqrt(np.maximum(_factors(self._domain.degree, bool(self._boundary.shape)) @ self.parts(), 0.0))


class _BetweenCells(Estimator):
    def _add_supports(self, squares: Floats) -> None:
        """The displacement does not have the values of the conditions."""


def energy_of_gaps(boundary: Boundary, u: CellPolynomial, stress: Floats, faces: Floats, mu: Floats) -> float:
    """What a displacement saves by opening gaps between simplices, over all ranks and in the units of u . K u.

    Their reconstruction can match nearly all that their faces hold, so the stabilization is blind to these gaps.
    """
    domain, d = boundary.domain, boundary.components
    no_loads, moduli = (np.zeros((len(mu), d, domain.cell_size)), 0 * faces), 2 * mu[:, None, None] * np.eye(d)
    stress = stress.reshape(len(mu), 3, 3, -1)[:, :d, :d]
    estimator = _BetweenCells(SolvedEquation(boundary, 0.0, u, stress, *no_loads, faces, moduli))
    return domain.ranks.sum(float(estimator.of_values()[domain.is_simplex].sum()))
