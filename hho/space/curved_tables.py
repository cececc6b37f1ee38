"""Filling the tables of curved cells, which `kernels.curved` describes."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Mask, offsets_of
from ..kernels.curved import add_sides, make_exact
from ..kernels.geometry import CurvedTables, Geometry
from ..kernels.monomials import Basis, dimension
from ..runtime.memory import require_memory
from ..runtime.threads import run_all, scratch, spans
from .quadrature import Quadrature
from .revolved_quadrature import RevolvedQuadrature

NO_TABLES = CurvedTables(np.empty(0, dtype=np.int64), np.empty(0))
_ENTRIES_AT_ONCE = 2**18


def with_tables(
    geometry: Geometry, basis: Basis, cells: Quadrature, faces: Quadrature, is_wanted: Mask, order: int
) -> Geometry:
    """For the wanted cells, which are revolved or curved to this order. Faces may have functions beyond the degree."""
    (offsets, all_faces, _), d, k, nf = geometry.incidence, basis.dim, basis.degree, geometry.face_tables.shape[2]
    counts, n_moments = np.diff(offsets), dimension(d, 2 * k + 1)
    columns = dimension(d, k + 1) + (d + 1) * dimension(d, k) - dimension(d, k - 1)
    rules = [cells, cells.plane] if isinstance(cells, RevolvedQuadrature) else [cells]
    ends = offsets_of((len(rules) * n_moments + counts * nf * columns) * is_wanted)
    require_memory(8 * ends[-1], "the tables of the curved cells")
    starts = np.where(is_wanted, ends[:-1] + (len(rules) - 1) * n_moments, -1)
    geometry = geometry._replace(curved=CurvedTables(starts, np.zeros(ends[-1]), len(rules) > 1))
    # In 2D it costs little to be exact wherever a constant stress is in balance.
    degree = max(2 * k + 1, order * k if d == 2 else 0)

    def fill(own: Indices) -> None:
        m = counts[own[0]]
        for turn, rule in enumerate(rules):
            moments = np.zeros((len(own), 1, n_moments))
            for samples in rule.samples(own, degree + turn * order):
                samples.add_moments(np.ones(samples.x.shape[1]), 2 * k + 1, moments)
            geometry.curved.values[starts[own, None] - turn * n_moments + np.arange(n_moments)] = moments[:, 0]
        for samples in faces.samples(all_faces[offsets[own, None] + np.arange(m)].ravel(), degree + 1):
            shape = -1, *samples.weights.shape[1:]
            even = samples.weights if samples.evenness is None else samples.weights * samples.evenness.reshape(shape)
            if isinstance(faces, RevolvedQuadrature):
                even = even * faces.girths(samples.x[0]).reshape(shape)
            normals = samples.unit_normals(geometry.face_normals).reshape(shape) * samples.weights
            sides = own[samples.rows // m], samples.entities, samples.rows % m
            work = scratch((columns + 2 * nf + 16) * (shape[2] + nf + 4))
            add_sides(
                geometry,
                basis,
                sides,
                (samples.x.reshape(shape), samples.xi, even, np.ascontiguousarray(normals)),
                work,
            )
        if basis.cell_degree <= k:
            make_exact(geometry, basis, own, scratch(4 * (m * nf + columns) * columns + 256))

    alike = [np.flatnonzero(is_wanted & (counts == m)) for m in np.unique(counts[is_wanted])]
    steps = [max(_ENTRIES_AT_ONCE // (counts[own[0]] * nf * columns), 16) for own in alike]
    run_all(fill, [own[i:j] for own, step in zip(alike, steps, strict=True) for i, j in spans(len(own), step)])
    return geometry
