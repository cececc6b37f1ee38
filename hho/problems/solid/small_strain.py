"""A law of small strain takes a rotation by an angle for a strain of angle^2 / 2. This tells when that misleads.

A linear analysis is often run with unit loads and scaled afterwards, so a large rotation alone is no evidence.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices, Mask
from ...materials.elastic import LinearElastic
from ...materials.law import Law
from ...materials.viscoelastic import Viscoelastic
from ...materials.von_mises import VonMises
from ...space.affine import affine_on_faces
from ...space.quadrature import Samples
from ...system.conditions import Dirichlet, describe
from .state import SolidState

_LEAST = 1e-3  # radians
_FAR = 0.15  # radians, at which displacements are wrong by 7%
_REAL_STRAIN = 0.05  # a linear result with more is taken to be scaled afterwards
_OF_WORK, _OF_STRAIN = 0.02, 0.1  # the shares of false work and of false strain that matter


def _angles(state: SolidState) -> Floats:
    """Of the linearized rotation in the middle of each cell. The cell unknowns give it at next to no cost."""
    domain, d = state.core.domain, state.core.mesh.dim
    if domain.cell_degree:
        slopes = np.linalg.solve(domain.cells.frames[:, -d:], state.core.cells[:, :, 1 : 1 + d].swapaxes(1, 2))
    else:
        slopes = state._tensors.deformation.coefficients.reshape(
            -1, 3, 3, state._tensors.deformation.coefficients.shape[-1]
        )[..., 0]
    return np.linalg.norm(slopes - slopes.swapaxes(1, 2), axis=(1, 2)) / 8**0.5


def _strains_and_false_work(state: SolidState, with_work: bool) -> tuple[Floats, Floats]:
    """For each cell, the integrals of the square of the strain, and of the stress times the false strain."""

    def integrand(at: Samples) -> Floats:
        H = state._tensors.deformation.at_samples(at).reshape(3, 3, -1)
        spin = (H - H.swapaxes(0, 1)) / 2
        stress = state._tensors.stress.at_samples(at).reshape(H.shape) if with_work else 0 * H
        return np.array([np.square(H - spin).sum(axis=(0, 1)), np.einsum("abn,can,cbn->n", stress, spin, spin) / 2])

    squares, work = state.core.domain.cells.moments(None, integrand, 2, 0, 2 * state.core.domain.degree)[:, :, 0].T
    return squares, work


def _face_strains(state: SolidState, faces: Indices) -> Floats:
    """The mean sizes of the strain along faces: of the small one, of Green's, and of their difference."""
    d = state.core.mesh.dim
    tangents, moves = (
        affine_on_faces(state.core.domain, faces, np.zeros(d))[:, 1:, 1:d],
        state.core.faces[faces, :, 1:d],
    )
    linear, square = tangents.swapaxes(1, 2) @ moves, moves.swapaxes(1, 2) @ moves
    linear = linear + linear.swapaxes(1, 2)
    parts = [linear, linear + square, square, tangents.swapaxes(1, 2) @ tangents]
    sums = state.core.ranks.sum(np.linalg.norm(parts, axis=(2, 3)).sum(axis=1))
    return sums[:3] / (2 * sums[3] or 1.0)


def _mean_strain(state: SolidState, squares: Floats, cells: Indices | Mask) -> float:
    square, volume = state.core.ranks.sum(np.array([squares[cells].sum(), state.core.domain.volumes[cells].sum()]))
    return float(np.sqrt(square / volume))


def _remedy(state: SolidState, is_small: Mask) -> str:
    laws, law_of = state._form.materials.laws, state._form.materials.law_of
    used = [law for i, law in enumerate(laws) if state.core.ranks.any((law_of[is_small] == i).any())]
    names = {_finite_law(law) for law in used}
    return "Use " + " and ".join(sorted(names))


def _finite_law(law: Law) -> str:
    if isinstance(law, VonMises):
        return "VonMises(..., finite_strain=True)"
    if isinstance(law, Viscoelastic):
        return "Viscoelastic round NeoHookean, or round another law of finite strain"
    if isinstance(law, LinearElastic):
        return "NeoHookean, with the same constants, in the place of LinearElastic"
    return f"Hyperelastic, or a Material with finite_strain=True, in the place of {type(law).__name__}"


def false_strain(state: SolidState) -> str | None:
    """How a rotation spoils the state, if it does."""
    domain, ranks, materials = state.core.domain, state.core.ranks, state._form.materials
    if domain.mesh.dim == 1 or all(law.finite_strain for law in materials.laws):
        return None
    is_small, cell_of, meant = ~materials.by_cell(lambda law: law.finite_strain), domain.mesh.face_cells[:, 0], 0.0
    for condition, faces, _, value, _ in state.core.boundary.placements:
        if isinstance(condition, Dirichlet) and value and value.functions:
            small, true, false = _face_strains(state, faces := faces[is_small[cell_of[faces]]])
            if true < false / 2 and false > _LEAST**2 / 2:
                squares = _strains_and_false_work(state, False)[0]
                if false > _OF_STRAIN * _mean_strain(state, squares, cell_of[faces]):
                    return (
                        f"{describe(condition)} turns the body, which a law of small strain takes for a compression "
                        f"of {false:.2g}. {_remedy(state, is_small)}"
                    )
            if small < false / 4:  # the user has written a linearized rotation, and so knows of it
                meant = max(meant, 2 * np.sqrt(2 * false))
    angles, is_mixed = _angles(state) * is_small, state._equations.has_finite_strain
    angle, cell = max(ranks.gather((float(angles.max()), domain.share.name_cell(int(angles.argmax())))))
    if angle < (_LEAST if is_mixed else max(_FAR, meant)):
        return None
    squares, work = _strains_and_false_work(state, is_mixed)
    strain = _mean_strain(state, squares, is_small)
    misleads = angle > _FAR and angle**2 / 2 > strain and (strain < _REAL_STRAIN or not state._form.is_linear)
    if not (misleads or (is_mixed and abs(ranks.sum(float(work @ is_small))) > _OF_WORK * state._work)):
        return None
    return (
        f"{cell} turns by {angle:.2g} rad, which its law of small strain takes for a strain of {angle**2 / 2:.2g}, "
        f"beside a mean strain of {strain:.2g}. {_remedy(state, is_small)}"
    )
