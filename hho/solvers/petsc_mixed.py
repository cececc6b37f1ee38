"""The iteration of `volumes` on several ranks. Each holds the pressures of its own cells."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats
from .advice import Options
from .check import checked_iterations
from .krylov import Progress, bicgstab, dot
from .petsc_matrices import BlockMatrix
from .statistics import Statistics
from .volumes import Saddle, Volumes


def solve_mixed(
    matrix: BlockMatrix, pc: Any, volumes: Volumes, rhs: Floats, options: Options, limit: int, statistics: Statistics
) -> Floats:
    """For the matrix A and its preconditioner. Rows of `rhs` hold the owned loads, and then those of a constraint."""
    nodes, scales, n, ranks = matrix.nodes, matrix.scales, len(matrix.scales), matrix.nodes.ranks

    def apply(r: Floats, z: Floats, v: Floats) -> float:
        loads = r[:n] * scales
        ranks.meet()
        pc.apply(nodes.vector(loads), nodes.vector(z[:n]))
        matrix.mat.mult(nodes.vector(z[:n]), nodes.vector(v[:n]))
        z[:n] *= matrix.factor
        z[n:], v[n:] = volumes.respond(volumes.changes(nodes.from_owners(z[None, :n])[0]), r[n:])
        v[:n] = (v[:n] + nodes.sum_at_owners(volumes.forces(z[n:])[None])[0]) / scales
        return float(abs(ranks.sum(dot(loads, z[:n]) + dot(r[n:], r[n:]))) ** 0.5)

    def solve(vectors: Floats, tolerance: float) -> Floats:
        out = np.zeros_like(vectors)
        for loads, x in zip(vectors, out, strict=True):
            r = np.zeros(n + volumes.count)
            r[:n], r[n : len(loads)] = loads[:n] / scales, loads[n:]
            if scale := ranks.max(np.abs(r).max(initial=0.0)):
                progress = Progress(tolerance, limit, lambda share: None)
                x[:] = scale * bicgstab(apply, r / scale, progress, ranks)[: len(x)]
                statistics.iterations = max(statistics.iterations, progress.iterations)
        return out

    system = Saddle(matrix, volumes, nodes.from_owners, nodes.sum_at_owners)
    return checked_iterations(solve, system, volumes.stiffness, rhs, options, statistics, ranks)
