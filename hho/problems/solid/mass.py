"""The mass of a solid: that of its cells, and that of the bodies which its rigid groups stand for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import Array, Floats, Indices
from ...errors import InputError
from ...kernels.monomials import products
from ...space.data import Data, Value
from ...space.discretization import Discretization
from ...space.quadrature import Samples
from ...system.rigid_groups import RigidGroup


def _positive(data: Data, values: Floats, cells: Callable[[], Indices], domain: Discretization) -> Floats:
    if values.min() <= 0:
        cell = domain.share.cells[cells()[values.argmin()]]
        raise InputError(f"{data.name} must be positive, but is {values.min():g} in cell {cell}")
    return values


def positive_means(data: Data, domain: Discretization) -> tuple[Floats, Floats | None]:
    """The mean of a datum in each cell; and of a function, its moments (n_cells, 1, .) over that mean."""
    if not data.functions:
        cells = np.arange(domain.mesh.n_cells)
        return _positive(data, data(domain.mesh.cell_centres.T, cells.copy).copy(), cells.copy, domain), None

    def values(at: Samples) -> Floats:
        return _positive(data, data.at(at), at.cells, domain)

    moments = domain.cells.moments(None, values, 1, 2 * domain.cell_degree, 2 * domain.cell_degree + 2)
    means = moments[:, 0, 0] / domain.volumes
    return means, moments / means[:, None, None]


class CellMasses:
    """Faces have no mass. `analysis` names what needs the density, for the error if there is none."""

    def __init__(self, domain: Discretization, density: Value, analysis: str) -> None:
        if density is None:
            raise InputError(f"{analysis} needs the mass of the body: give the Solid a density=")
        means, uneven = positive_means(Data(density, "density", domain.mesh), domain)
        moments = domain.volume_moments(2 * domain.cell_degree) if uneven is None else uneven[:, 0]
        self.densities = means
        """(n_cells,): the mean in each cell."""
        self.blocks: Floats = (means[:, None] * moments)[:, products(domain.mesh.dim, domain.cell_degree)]
        """(n_cells, nc, nc): the integrals of the density times two monomials, which all components share."""

    def times(self, cells: Floats) -> Floats:
        """M u, for cell unknowns (n_cells, p, d nc)."""
        return (cells.reshape(len(cells), -1, self.blocks.shape[1]) @ self.blocks).reshape(cells.shape)

    def for_components(self, dim: int) -> Floats:
        """(n_cells, d nc, d nc): the blocks for all components of a displacement."""
        return np.asarray(np.kron(np.eye(dim), self.blocks), float)


class GroupMass:
    """Of a rigid group that has moved by q, for small motions from there. A twist is a shift and then a turn."""

    def __init__(self, group: RigidGroup, q: Floats) -> None:
        self.faces, self._ranks, self._gauges = group.faces, group.ranks, group.gauges(q)
        self.matrix = group.mass_matrix(q)
        self.free_twists = self._ranks.sum(np.einsum("nms,nas->ma", self._gauges, group.axes(q)))
        """(unknowns, d nf): the twist along each of the group's axes."""
        self.along_axes = self.free_twists.T @ self.matrix @ self.free_twists
        """(d nf, d nf): the matrix on the group's unknowns."""

    def twists(self, face_values: Array) -> Array:
        """(p, unknowns), on all ranks."""
        return self._ranks.sum(np.einsum("nms,nps->pm", self._gauges, face_values[self.faces]))

    def spread(self, wrenches: Array) -> Array:
        """Forces and moments (p, unknowns) at the centre, as forces on this rank's faces."""
        return wrenches @ self._gauges

    def root(self, is_held: bool) -> Floats:
        """R, with independent rows and the matrix R^T R. If the group `is_held`, that holds for its free motions."""
        from scipy.linalg import orth

        units = np.sqrt(np.where(self.matrix.diagonal() > 0, self.matrix.diagonal(), 1.0))
        sizes, axes = np.linalg.eigh(self.matrix / np.outer(units, units))
        root = (axes * np.sqrt(np.abs(sizes)))[:, sizes > 1e-12].T * units
        if not is_held:
            return root
        moving = (root @ self.free_twists)[:, self.along_axes.diagonal() > 1e-18 * self.along_axes.max()]
        return orth(moving / np.linalg.norm(moving, axis=0), 1e-7).T @ root if moving.size else root[:0]
