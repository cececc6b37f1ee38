"""The effective stiffness of a periodic cell."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...system.cells import Unknowns
from ...system.periodic import cell_volume
from .linearization import Linearization
from .step_solver import StepSolver


def effective_stiffness(newton: StepSolver) -> Floats:
    """Each unit strain gives jumps, and the mean stress is the sum of force x shift over the sides, over the volume."""
    equations, domain = newton.equations, newton.equations.domain
    pairings = equations.boundary.pairings.values()
    d = domain.mesh.dim
    frozen = equations.at_rest()
    rest = equations.zeros()
    volume, roots = cell_volume(domain, list(pairings), equations.boundary.given), np.sqrt(domain.mesh.face_measures)
    if equations.form.materials.knows_time:
        raise InputError("an effective stiffness needs linear materials that know no time, not Creep or Viscoelastic")
    if not equations.is_linear:
        raise InputError("an effective stiffness needs linear materials, and no Raviart-Thomas gradient")
    stiffness = np.zeros((d, d, d, d))
    for i, j in combinations_with_replacement(range(d), 2):
        strain, step = np.zeros((d, d)), np.zeros((domain.mesh.n_faces, d, domain.face_size))
        strain[i, j] = strain[j, i] = 1.0 if i == j else 0.5
        for pairing in pairings:
            step[pairing.second, :, 0] = np.outer(roots[pairing.second], strain @ pairing.shift)
        jumps = step.reshape(rest.faces.shape)
        evaluation = newton.evaluate(rest, frozen, Linearization(None, jumps))
        change = newton.correction(evaluation, evaluation.unbalance(rest), 1.0)
        sides = equations.evaluate(Unknowns(change.cells, change.faces + jumps), frozen).forces.sides
        forces = -sides[:, 0, 0, :: domain.face_size] * roots[:, None]
        stress = sum(np.outer(forces[pairing.second].sum(axis=0), pairing.shift) for pairing in pairings)
        stiffness[:, :, i, j] = stiffness[:, :, j, i] = domain.ranks.sum(stress) / volume
    stiffness = (stiffness + stiffness.swapaxes(0, 1)) / 2
    return (stiffness + stiffness.transpose(2, 3, 0, 1)) / 2
