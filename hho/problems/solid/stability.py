"""Whether an equilibrium is stable."""

from __future__ import annotations

import numpy as np

from ...errors import NotPositiveDefiniteError
from ...mesh.share import noise
from ...solvers.advice import Options
from ...solvers.face_solver import FaceSolver
from ...solvers.statistics import Statistics
from ...system.newton import InadmissibleError
from ...system.remainder import may_have_negative_eigenvalue
from .assembly import Evaluation
from .equations import Equations
from .equilibrium import Equilibrium
from .linearization import REGULARIZATION_AT_REST, Aids, Linearization, Purpose
from .tangent import Tangent

_ARNOLDI_STEPS = 12
_PROBE = 1e-3  # of the share that any one mode has in a random load


def _softest_modes_return(
    equations: Equations, evaluation: Evaluation, solver: FaceSolver, options: Options, statistics: Statistics
) -> bool:
    """Whether the eigenvalues of the tangent that are nearest to 0 have positive real parts, by Arnoldi's method.

    The symmetric part cannot tell under a follower pressure: it turns indefinite as the cells get smaller.
    """
    domain, tangent = equations.domain, evaluation.tangent
    assert tangent is not None
    loads, d, volumes = equations.zeros(), domain.mesh.dim, domain.volumes[:, None]
    means = domain.volume_moments(domain.cell_degree)[:, None] / volumes[:, :, None] ** 0.5
    basis, hessenberg = [noise(domain.share.cells, d)[:, 0]], np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS))
    basis[0] /= domain.ranks.sum(float(np.vdot(basis[0], basis[0]))) ** 0.5
    for step in range(_ARNOLDI_STEPS):
        loads.cells[:, 0] = (basis[-1][:, :, None] * means).reshape(len(means), -1)
        given = loads if evaluation.drift is None else evaluation.drift.relieve(loads)
        u = evaluation.response(given, tangent, solver, options._replace(tolerance=1e-8), statistics)
        vector = (u.cells.reshape(len(means), d, -1) * means).sum(axis=2)
        for _ in range(2):
            shares = domain.ranks.sum(np.tensordot(basis, vector))
            hessenberg[: step + 1, step] += shares
            vector -= np.tensordot(shares, basis, 1)
        hessenberg[step + 1, step] = size = domain.ranks.sum(float(np.vdot(vector, vector))) ** 0.5
        if size <= 1e-7 * np.abs(hessenberg).max():
            break
        basis.append(vector / size)
    compliances = np.linalg.eigvals(hessenberg[: step + 1, : step + 1])
    return bool(compliances.real.min() > -1e-2 * np.abs(compliances).max())


def _stays_definite(
    equations: Equations, tangent: Tangent, solver: FaceSolver, options: Options, statistics: Statistics
) -> bool:
    """Whether a definite symmetric part surely becomes the whole tangent without an eigenvalue passing through 0."""
    domain, loads = equations.domain, equations.zeros()
    sizes = np.sqrt(equations.form.moduli()[0] * domain.volumes) / domain.thicknesses
    loads.cells[:] = (noise(domain.share.cells, loads.cells.shape[2])[:, 0] * sizes[:, None])[:, None]
    tolerance = _PROBE / np.sqrt(max(equations.n_dofs, 1))
    probed = tangent.with_remainder(loads, solver, options._replace(tolerance=1e-2), statistics, tolerance)
    return not may_have_negative_eigenvalue(probed.hessenberg)


def stability(
    equations: Equations, solver: FaceSolver, options: Options, statistics: Statistics, state: Equilibrium
) -> bool:
    """Whether the tangent is positive definite: its cell blocks are, and what they leave on the faces."""
    if equations.is_always_stable:
        return True
    how = Linearization(solver.layout, aids=Aids(REGULARIZATION_AT_REST), purpose=Purpose.STABILITY)
    try:
        evaluation = equations.evaluate(state.u, state.frozen, how, options.progress, statistics.seconds)
    except InadmissibleError:
        return False
    tangent = evaluation.tangent
    assert tangent is not None
    probing = Statistics(seconds=statistics.seconds)
    try:
        if tangent.matrix.is_symmetric or all(term.is_conservative for term in equations.terms):
            is_definite = tangent.has_definite_cells() and solver.is_definite(
                tangent.matrix, tangent, options, statistics
            )
            if tangent.remainder is None:
                return is_definite
            if is_definite and _stays_definite(equations, tangent, solver, options, probing):
                return True
        return _softest_modes_return(equations, evaluation, solver, options, probing)
    except NotPositiveDefiniteError:  # it is singular
        return False
