"""The divergence of a flow, whose transpose is the force of the pressure.

    (D v, q)_T = -(v_T, grad q)_T + (v_F, q n)_dT    for q in P^k(T).

On straight cells it is the trace of the gradient, with the hoop strain in a body of revolution. On curved ones that
trace has a term of the cell's own, which would not cancel across a face: a constant pressure would drive a flow. The
book's scheme, which a numeric stabilization weight selects, has that trace all the same.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices
from ...kernels.monomials import dimension, products
from ...runtime.threads import run_all
from ...space.batch import CellBatch
from ...space.diffusion_form import DiffusionForm
from ...space.discretization import Batch, Discretization
from ...space.quadrature import one
from ...space.revolved_quadrature import RevolvedQuadrature


def normal_fluxes(domain: Discretization, faces: Indices) -> Floats:
    """(faces, dim, nf): the integral of v_F . n over each face, for each of its unknowns."""
    mesh = domain.mesh
    return domain.face_loads(faces, lambda at: at.unit_normals(mesh.face_normals), mesh.dim, domain.degree)


def tested_hoop_strain(batch: CellBatch) -> Floats:
    """(v_T / r, q) in a body of revolution, as (n, dim P^k, nc) on the radial unknowns of the cell."""
    domain, k = batch.core.domain, batch.core.domain.degree
    assert isinstance(domain.cells, RevolvedQuadrature)
    degree = k + domain.cell_degree
    moments = domain.cells.plane.moments(batch.core.batch.cells, one, 1, degree, degree)[:, 0]
    return 2 * np.pi * moments[:, products(2, k + 1)[: dimension(2, k), : domain.cell_size]]


def tested_divergence(batch: CellBatch, is_trace: bool) -> Floats:
    """(n, dim P^k, d N), by component. It has the default rule of the loads, so a hydrostatic pressure meets them."""
    domain, cells, n = batch.core.domain, batch.core.batch.cells, len(batch)
    d, k, nc = domain.mesh.dim, domain.degree, domain.cell_size
    if is_trace or not domain.is_curved[cells[0]]:
        trace = batch.mass(k) @ batch.gradient.swapaxes(1, 2).reshape(n, -1, d * batch.size)
        if domain.is_revolved:
            trace[:, :, :nc] += tested_hoop_strain(batch)
        return trace
    inside = batch.quadrature(2 * k + 2, max(k, domain.cell_degree))
    around = batch.face_quadrature(2 * k + 2)
    tests = domain.cells.monomial_values(cells.repeat(around.weights.shape[1]), around.x.reshape(d, -1).T, k)
    tests = (tests.reshape(n, -1, tests.shape[1]) * around.weights[..., None]).swapaxes(1, 2)
    out = (tests * around.normals[:, :, None]) @ around.face_values
    slopes = inside.gradients[..., : tests.shape[1]] * inside.weights[..., None]
    out[..., :nc] -= slopes.swapaxes(2, 3) @ inside.values[..., :nc]
    return np.moveaxis(out, 0, 2).reshape(n, tests.shape[1], -1)


def divergence(domain: Discretization, cell_values: Floats, face_values: Floats, is_trace: bool) -> Floats:
    """The coefficients (n_cells, dim P^k) of D v, for values (n_cells, d, nc) and (n_faces, d, nf)."""
    form, batches = DiffusionForm.of(domain), domain.batches_of(domain.order, domain.mesh.dim)

    def of_batch(group: Batch) -> Floats:
        batch, on_faces = CellBatch(form, group), face_values[domain.faces_of(group)].swapaxes(1, 2)
        local = np.concatenate([cell_values[group.cells], on_faces.reshape(*on_faces.shape[:2], -1)], axis=2)
        tested = tested_divergence(batch, is_trace) @ local.reshape(len(batch), -1, 1)
        return np.asarray(np.linalg.solve(batch.mass(domain.degree), tested)[..., 0], float)

    return np.vstack(run_all(of_batch, batches))[np.argsort(np.concatenate([batch.cells for batch in batches]))]
