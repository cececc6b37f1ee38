"""A mesh prepared for the kernels at given degrees: frames, face bases, and cells in batches."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Mask, Ragged, frozen, offsets_of
from ..kernels.condensation import apply_condensed
from ..kernels.frames import compute_frames, morton_keys
from ..kernels.geometry import Geometry, Incidence
from ..kernels.jit import WIDTH
from ..kernels.lanes import block_count, empty_lanes
from ..kernels.monomials import basis, dimension, products
from ..mesh.base import MeshBase
from ..runtime.memory import require_memory
from ..runtime.threads import run_all, run_spans, scratch, spans
from .bodies import Bodies
from .body_shape import BodyShape
from .curved_quadrature import CurvedQuadrature
from .curved_tables import NO_TABLES, with_tables
from .cut_quadrature import cut_quadratures
from .data import Data
from .face_bases import FaceBases
from .quadrature import Integrand, Points, Quadrature, Samples, evenly, one, solved_gram
from .revolved_quadrature import RevolvedQuadrature, require_section

_BYTES_BY_UNKNOWN = 160  # on each side of a face: the tables, loads and values that come before any matrix


class Batch(NamedTuple):
    """Cells with equally many faces: the work of one kernel call."""

    cells: Indices
    n_faces: int

    @property
    def n_blocks(self) -> int:
        return block_count(len(self.cells))


def allocate(batches: list[Batch], shape: Callable[[Batch], tuple[int, int]]) -> list[Floats]:
    """One array (blocks, *shape, WIDTH) for each batch, cut from one allocation so that it can use huge pages."""
    shapes = [(batch.n_blocks, *shape(batch)) for batch in batches]
    ends = offsets_of(np.array([blocks * rows * columns for blocks, rows, columns in shapes]))
    require_memory(8 * WIDTH * ends[-1], "storing the local matrices")
    memory = empty_lanes(ends[-1])
    return [memory[ends[i] : ends[i + 1]].reshape(*shape, WIDTH) for i, shape in enumerate(shapes)]


def _frames(mesh: MeshBase, vertices: Ragged, centres: Floats, m: int) -> Floats:
    out = np.empty((len(centres), 2 + 2 * m, mesh.dim))
    run_spans(
        lambda start, stop: compute_frames(mesh.points, *vertices, centres, m < mesh.dim, start, stop, out), len(out)
    )
    return out


def _nearby_order(mesh: MeshBase) -> Indices:
    """The cells along a space-filling curve."""
    lower, keys = mesh.points.min(axis=0), np.empty(mesh.n_cells, dtype=np.int64)
    morton_keys(mesh.cell_centres, lower, (2**21 - 1) / (mesh.points.max(axis=0) - lower).max(), keys)
    return np.argsort(keys)


class Discretization:
    """What every problem needs of a mesh and its degrees. With `frames` of cells and faces it has other bases."""

    is_revolved = False

    def __init__(
        self,
        mesh: MeshBase,
        degree: int,
        cell_degree: int,
        face_lengths: bool,
        frames: tuple[Floats, Floats] | None = None,
    ) -> None:
        topology, d = mesh.core.topology, mesh.dim
        least = _BYTES_BY_UNKNOWN * len(topology.cell_faces.values) * dimension(d - 1, degree)
        require_memory(least, f"a problem of degree {degree} on {mesh.n_cells:,} cells")
        cell_frames, face_frames = frames or (
            _frames(mesh, topology.cell_vertices, mesh.cell_centres, d),
            _frames(mesh, topology.face_vertices, mesh.face_centres, d - 1),
        )
        self.mesh, self.degree, self.cell_degree = mesh, degree, cell_degree
        self.share, self.topology, self.cut = mesh.core.share, topology, mesh.core.cut
        self.n_curved_faces = 0 if self.cut is None else mesh.n_faces - self.cut.n_plane
        self.ranks = self.share.ranks
        self.basis = basis(d, degree, cell_degree)
        self.cell_size, self.face_size = dimension(d, cell_degree), dimension(d - 1, degree)
        self.potential_size = dimension(d, degree + 1)
        self.incidence = Incidence(*topology.cell_faces, topology.face_cells)
        self.cells = Quadrature(partial(getattr, mesh.core, "cell_pieces"), cell_frames)
        self.faces = Quadrature(partial(getattr, mesh.core, "face_pieces"), face_frames)
        self.curving = curving = mesh.core.curving
        self.is_curved = np.zeros(mesh.n_cells, dtype=bool) if curving is None else curving.is_curved_cell
        if curving is not None:
            self.cells = CurvedQuadrature(
                self.cells.pieces, cell_frames, curving.cells, self.is_curved, mesh.cell_measures, 2 * degree + 2
            )
            self.faces = CurvedQuadrature(
                self.faces.pieces, face_frames, curving.faces, curving.is_curved_face, mesh.face_measures
            )
        if mesh.core.cut is not None:
            self.cells, self.faces = cut_quadratures(mesh.core.cut, degree, cell_frames, face_frames)
        if frames is None:
            self.share.spread(face_frames)
        self.order = _nearby_order(mesh)
        self.face_bases = FaceBases(mesh, self.faces, degree)
        self.geometry = Geometry(
            self.incidence,
            self.cells.frames,
            mesh.cell_diameters,
            self.faces.frames,
            mesh.face_normals,
            mesh.face_measures,
            mesh.face_diameters[: mesh.n_faces if face_lengths and d > 1 else 0],
            self.face_bases.row_of,
            self.face_bases.tables,
            NO_TABLES,
        )
        self.has_tables = self.is_curved
        if frames is None:  # other frames serve only to change bases
            self.geometry = self.with_tables(self.geometry, self.is_curved)

    def with_tables(self, geometry: Geometry, is_wanted: Mask) -> Geometry:
        """With those of the wanted cells that need them."""
        if not (is_wanted := is_wanted & self.has_tables).any():
            return geometry
        order = self.curving.bulges.order if self.curving else 1
        return with_tables(geometry, self.basis, self.cells, self.faces, is_wanted, order)

    @cached_property
    def revolved(self) -> Discretization:
        """The same unknowns on the body that this section sweeps out. The measures of its `mesh` stay plane."""
        require_section(whole := self.share.whole)
        other = copy.copy(self)
        for name in ("batches", "high_moments", "volumes", "girths"):
            vars(other).pop(name, None)
        other.cells, other.faces = RevolvedQuadrature(self.cells, whole), RevolvedQuadrature(self.faces, whole)
        other.is_revolved, other.has_tables = True, np.ones(self.mesh.n_cells, dtype=bool)
        other.geometry = other.with_tables(self.geometry, other.has_tables)
        return other

    @cached_property
    def volumes(self) -> Floats:
        """Of the cells, with their full turn if they are revolved."""
        return self.volume_moments(0)[:, 0] if self.is_revolved else self.mesh.cell_measures

    @cached_property
    def girths(self) -> Floats:
        """For each cell, the mean of 2 pi r if it is revolved, or else 1."""
        return self.volumes / self.mesh.cell_measures

    def areas(self, faces: Indices) -> Floats:
        """Likewise with their full turn."""
        return self.faces.moments(faces, one, 1, 0, 0)[:, 0, 0] if self.is_revolved else self.mesh.face_measures[faces]

    def face_points(self, faces: Indices, degree: int) -> Points:
        """With normals on all of them, out of face_cells[:, 0]."""
        points = self.faces.padded(faces, degree)
        is_flat = ~points.normals[:, 0].any(axis=1)
        points.normals[is_flat] = self.mesh.face_normals[faces[is_flat], None]
        return points

    @cached_property
    def is_bent(self) -> Mask:
        """For each face of the boundary, whether its normal varies. A curved face may be plane."""
        is_bent = np.zeros(self.mesh.n_faces, dtype=bool)
        if self.curving is not None:
            faces = np.flatnonzero(self.curving.is_curved_face & (self.mesh.face_cells[:, 1] < 0))
            turns = self.face_points(faces, 2).normals
            turns = turns / np.linalg.norm(turns, axis=2, keepdims=True) - self.mesh.face_normals[faces, None]
            is_bent[faces] = np.abs(turns).max(axis=(1, 2), initial=0.0) > 1e-9
        return is_bent

    def select_faces(self, on: Any) -> Indices:
        """This rank's among the faces that a user's `on` means."""
        return self.mesh.core.select_faces(on)

    def faces_of(self, batch: Batch) -> Indices:
        """(cells, m)"""
        return self.topology.cell_faces.table(*batch)

    def subtract_condensed(self, batch: Batch, matrices: Floats, face_values: Floats, sides: Floats) -> None:
        """sides -= (the batch's condensed matrices) face_values."""
        work = self.scratch(batch, face_values.shape[1], face_values.shape[2] // self.face_size)
        apply_condensed(matrices, self.incidence, batch.cells, face_values, sides, work)

    def with_unit_lengths(self) -> Discretization:
        """The same, with 1 in the place of the stabilization's h."""
        other = copy.copy(self)
        other.geometry = self.geometry._replace(face_lengths=frozen(np.ones(self.mesh.n_faces)))
        return other

    def project_on_faces(self, faces: Indices, integrand: Integrand, components: int, rule_degree: int) -> Floats:
        """The coefficients (faces, components, nf) of the L2 projection. On flat faces they are also the loads."""
        if not isinstance(rule := self.faces, RevolvedQuadrature):
            return self.face_loads(faces, evenly(integrand), components, rule_degree)
        weight, rule_degree = evenly(lambda at: rule.girths(at.x[0])), max(rule_degree, 2 * self.degree)
        loads = self.face_loads(faces, lambda at: integrand(at) * weight(at), components, rule_degree)
        return np.asarray(loads @ np.linalg.inv(self.face_mass(faces, weight, rule_degree)[:, 0]), float)

    def face_loads(self, faces: Indices, integrand: Integrand, components: int, rule_degree: int) -> Floats:
        """The integrals (faces, components, nf) against the face basis."""
        moments = self.faces.moments(faces, integrand, components, self.degree, rule_degree)
        return self.face_bases.from_monomials(faces, moments)

    def face_mass(self, faces: Indices, weight: Integrand, rule_degree: int, components: int = 1) -> Floats:
        """(weight psi_r, psi_s)_F, of shape (faces, components, nf, nf)."""
        moments = self.faces.moments(faces, weight, components, 2 * self.degree, rule_degree)
        shape = (len(faces), components, *[self.face_size] * 2)
        flat = (len(faces), components * self.face_size, self.face_size)
        pairs = products(self.mesh.dim - 1, self.degree)
        half = self.face_bases.from_monomials(faces, moments[:, :, pairs].reshape(flat))
        return self.face_bases.from_monomials(faces, half.reshape(shape).swapaxes(2, 3).reshape(flat)).reshape(shape)

    def normal_moments(self, faces: Indices, power: int) -> Floats:
        """(n_a psi_r, psi_s) as (faces, d, nf, nf), or for the power 2 the same with all d d of n_a n_b."""

        def integrand(samples: Samples) -> Floats:
            normals = samples.unit_normals(self.mesh.face_normals)
            return normals if power == 1 else normals[:, None] * normals

        return self.face_mass(faces, integrand, 2 * self.degree, self.mesh.dim**power)

    def volume_moments(self, degree: int, cells: Indices | None = None) -> Floats:
        """The integrals (cells, monomials) of the cell monomials up to `degree`."""
        return self.cells.moments(cells, one, 1, degree, degree)[:, 0]

    @cached_property
    def high_moments(self) -> Floats:
        """(n_cells, 1, monomials) up to degree 2k + 2, which the Raviart-Thomas gradient needs."""
        return self.volume_moments(2 * self.degree + 2)[:, None]

    def project_on_cells(self, integrand: Integrand, components: int, degree: int, rule_degree: int) -> Floats:
        """The coefficients (n_cells, components, monomials) of the L2 projection on P^degree."""
        gram = self.volume_moments(2 * degree)
        if self.curving is not None:  # with the same rule, polynomials are kept
            curved = np.flatnonzero(self.is_curved)
            gram[curved] = self.cells.moments(curved, one, 1, 2 * degree, rule_degree)[:, 0]
        moments = self.cells.moments(None, integrand, components, degree, rule_degree)
        return solved_gram(gram, self.mesh.dim, degree, moments, True)

    def cell_loads(
        self, data: Data, rule_degree: int, t: float = 0.0, factor: float = 1.0, meets_pressure: bool = False
    ) -> Floats:
        """A source or force tested with the cell monomials: (n_cells, 1, components nc).

        meets_pressure: whether it must have the full rule on curved cells, which the gradient of a pressure has.
        """
        if data.is_zero:
            return np.zeros((self.mesh.n_cells, 1, data.size * self.cell_size))
        degree = rule_degree if data.functions else min(rule_degree, self.cell_degree)
        # The rate needs no more points on curved cells, and the total of a constant only the degree of their Jacobian.
        is_lean = (
            self.curving is not None
            and not meets_pressure
            and degree >= max(self.mesh.dim * (self.curving.bulges.order - 1), 2 * self.degree + 2)
        )
        integrand = partial(data.at, t=t, factor=factor)
        moments = self.cells.moments(None, integrand, data.size, self.cell_degree, degree, is_lean)
        return moments.reshape(len(moments), 1, -1)

    def face_basis(self, faces: Indices, points: Floats) -> Floats:
        """Values (n, nf) at points (n, dim) of the flat faces."""
        values = self.faces.monomial_values(faces, points, self.degree)
        return self.face_bases.from_monomials(faces, values[:, None])[:, 0]

    @cached_property
    def bodies(self) -> Bodies:
        return Bodies(self.mesh)

    @property
    def is_simplex(self) -> Mask:
        return np.diff(self.incidence.offsets) == self.mesh.dim + 1

    @cached_property
    def thicknesses(self) -> Floats:
        """Each cell's measure over that of its boundary."""
        areas = np.add.reduceat(self.mesh.face_measures[self.incidence.faces], self.incidence.offsets[:-1])
        return self.mesh.cell_measures / areas

    @cached_property
    def shape(self) -> BodyShape:
        return BodyShape(self.mesh, self.cells.frames)

    def local_size(self, batch: Batch) -> int:
        return self.cell_size + batch.n_faces * self.face_size

    def scratch(self, batch: Batch, extra: int = 0, components: int = 1) -> Floats:
        """More than any kernel takes for a block of the batch, with `extra` right-hand sides."""
        return scratch(
            8 * (components * (self.local_size(batch) + self.potential_size) + 2 * self.potential_size + extra) ** 2
            + 1024
        )

    def batches_of(self, cells: Indices, components: int = 1) -> list[Batch]:
        """The cells, in their order, in batches that each take a few milliseconds."""
        counts = self.incidence.offsets[cells + 1] - self.incidence.offsets[cells]
        keys, batches = 2 * counts + (self.has_tables if self.cut is None else self.cut.is_cut)[cells], []
        for key in np.flatnonzero(np.bincount(keys)):
            alike, count = cells[keys == key], key // 2
            size = components * self.local_size(Batch(alike, int(count)))
            microseconds = 0.25 * count + size**2 * (self.potential_size + 30) * components / 15000
            step = WIDTH * max(int(2000 / microseconds / WIDTH), 1)
            batches += [Batch(alike[start:stop], int(count)) for start, stop in spans(len(alike), step)]
        return batches

    @cached_property
    def batches(self) -> list[Batch]:
        return self.batches_of(self.order)

    def for_batches(self, function: Callable[[int, Batch], object], batches: list[Batch] | None = None) -> None:
        """Call function(index, batch) on all threads."""
        run_all(lambda item: function(*item), list(enumerate(self.batches if batches is None else batches)))
