"""The Ricker wave in NGSolve: discontinuous Galerkin with central fluxes, on its geometry-free matrix-free operators.

Time steps are leapfrog's with the fourth-order correction, which take two products each.
"""

from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh

from examples.ricker_wave import SENSORS
from hho.arrays import Floats


def _gradients(mesh: Any, scalars: Any, vectors: Any, degree: int) -> list[Any]:
    """The tested discrete gradient of each component: both vanish on the clamped sides, and the first on the axis."""
    facets, n = ng.FacetFESpace(mesh, order=degree), ng.specialcf.normal(2)
    u, trace, q = scalars.TrialFunction(), facets.TrialFunction(), vectors.TestFunction()
    sides = ng.dx(element_boundary=True)
    inside = ng.BilinearForm(ng.grad(u) * q * ng.dx - u * (q * n) * sides, geom_free=True).Assemble().mat
    across = ng.BilinearForm(trace * (q * n) * sides, geom_free=True).Assemble().mat
    means = scalars.TraceOperator(facets, average=True)
    held = (ng.Projector(facets.GetDofs(mesh.Boundaries(names)), False) for names in (".*", "top|bottom|right"))
    return [inside + across @ free @ means for free in held]


def _law(vectors: Any) -> Floats:
    """From the tested gradient to the stress: (4, 4, scalar unknowns), as the basis is orthogonal. mu = lam."""
    unit, inverse, out = np.eye(2), vectors.Mass(1).Inverse(), np.empty((2, 2, 2, 2, vectors.ndof // 2))
    probe, answer = (ng.GridFunction(vectors).vec for _ in range(2))
    for a, b, j in np.ndindex(2, 2, 2):
        block = unit[a, b] * unit + np.outer(unit[a], unit[b]) + np.outer(unit[b], unit[a])
        modulus = ng.IfPos(ng.y, 9, 1) * ng.CF(tuple(block.ravel()), dims=(2, 2))
        probe.FV().NumPy().reshape(2, -1)[:] = unit[j, :, None]
        answer.data = inverse @ vectors.Mass(modulus) @ inverse * probe
        out[a, :, b, j] = answer.FV().NumPy().reshape(2, -1)
    return out.reshape(4, 4, -1)


def ngsolve_traces(degree: int, n: int) -> tuple[Floats, Floats]:
    mesh = MakeStructured2DMesh(quads=False, nx=3 * n // 2, ny=3 * n, mapping=lambda x, y: (1.5 * x, 3 * y - 1.5))
    scalars, vectors = ng.L2(mesh, order=degree), ng.VectorL2(mesh, order=degree, piola=True)
    gradients = _gradients(mesh, scalars, vectors, degree)
    law, to_acceleration = _law(vectors), scalars.Mass(1).Inverse()
    field, row, force = ng.GridFunction(scalars), ng.GridFunction(vectors).vec, ng.GridFunction(scalars).vec
    tested = np.empty((2, vectors.ndof))

    def acceleration(u: Floats) -> Floats:
        for axis, gradient in enumerate(gradients):
            field.vec.FV().NumPy()[:] = u[axis]
            row.data = gradient * field.vec
            tested[axis] = row.FV().NumPy()
        stress, out = np.einsum("abn,bn->an", law, tested.reshape(4, -1)).reshape(2, -1), np.empty_like(u)
        for axis, gradient in enumerate(gradients):
            row.FV().NumPy()[:] = stress[axis]
            force.data = to_acceleration @ gradient.T * row
            np.negative(force.FV().NumPy(), out=out[axis])
        return out

    noise = np.random.default_rng(0).normal(size=(2, scalars.ndof))
    for _ in range(40):
        noise = acceleration(noise / np.linalg.norm(noise))
    count = int(np.linalg.norm(noise) ** 0.5 / (0.95 * 12**0.5)) + 1
    dt, v = 1 / count, np.empty_like(noise)
    for axis, offset in enumerate((ng.x, ng.y - 2 / 3)):
        field.Set(0.01 * ng.exp(-(ng.pi**2) * (ng.x**2 + (ng.y - 2 / 3) ** 2) / 0.27) * offset, bonus_intorder=4)
        v[axis] = field.vec.FV().NumPy()

    # The velocity obeys the same equation, and starts with no slope.
    probes, traces, before = [mesh(*point) for point in SENSORS], np.empty((count + 1, 2, 2)), None
    for step in range(count + 1):
        for axis in range(2):
            field.vec.FV().NumPy()[:] = v[axis]
            traces[step, :, axis] = [field(probe) for probe in probes]
        change = dt**2 * acceleration(v + dt**2 / 12 * acceleration(v))
        v, before = v + change / 2 if before is None else 2 * v - before + change, v
    return np.linspace(0, 1, count + 1), traces
