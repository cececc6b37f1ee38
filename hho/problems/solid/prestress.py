"""The terms that make a solid answer small motions about a state: elastic laws, and the stiffness of a stress."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...kernels.laws.points import Points
from ...mesh.share import noise
from ...runtime.threads import run_all
from ...space.quadrature import polynomial_values
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.conditions import Rigid
from .answers import copied
from .assembly import Assembly
from .form import SolidForm
from .internal import law_as_seen
from .linearization import Frozen
from .terms import Term

_PROBE, _STIFFER = 1e-8, 1e-3  # a strain; and by what share of mu a tangent must differ for the law to have a kink


def geometric_tangent(stress: Floats) -> Floats:
    """(9, 9, ...): the derivative of H S by H, for stresses S of shape (3, 3, ...)."""
    return np.einsum("ik,jl...->ijkl...", np.eye(3), stress).reshape(9, 9, *stress.shape[2:])


def of_tangent(tangent: Floats) -> Points:
    """A law that has this tangent (9, 9, n, WIDTH), and no stress."""
    nothing = copied(0 * tangent[:3, :3])
    return Points(nothing, nothing, nothing, nothing, copied(tangent), nothing)


def group_stiffness(
    boundary: Boundary, condition: Rigid, q: Floats, pushes: Floats, spread: Floats, moment: Floats
) -> Floats:
    """(d nf, d nf), along a rigid group's axes: that of the forces on the faces. The `spread` ones are a moment."""
    group, ranks, others = boundary.rigid_groups[condition], boundary.domain.ranks, pushes.copy()
    others[group.faces] -= spread
    share = len(group.faces) / ranks.sum(len(group.faces))
    return ranks.sum(group.geometric_stiffness(q, others, share * moment)[0])


class Unloading(Term):
    """Laws that have a state answer with their instantaneous elastic stiffness.

    A point on its yield surface flows under a motion or under the reverse of it, but never under both. So the stiffer
    of those two tangents is the elastic one, whatever the law.
    """

    def __init__(self, form: SolidForm, u: Unknowns, frozen: Frozen) -> None:
        domain, gradients = form.domain, form.empty_gradients()
        probe = _PROBE * domain.thicknesses[:, None, None] * noise(domain.share.cells, u.cells.shape[2])

        def answer(index: int, sign: int) -> Points:
            return law_as_seen(form, index, moved[sign], frozen, gradients)

        def elastic(index: int) -> Points:
            points, margin = answer(index, 0), _STIFFER * form.moduli()[0][form.groups[index].batch.cells].min()
            for other in (answer(index, sign).tangent for sign in (1, -1)):
                np.copyto(points.tangent, other, where=np.einsum("ii...->...", other - points.tangent) > margin)
            return points

        moved = {sign: Unknowns(u.cells + sign * probe, u.faces) for sign in (0, 1, -1)}
        indices = [index for index, group in enumerate(form.groups) if len(group.material.initial_state)]
        self._points = dict(zip(indices, run_all(elastic, indices), strict=True))

    def adjust(self, index: int, points: Points) -> Points:
        if (own := self._points.get(index)) is not None:
            change = (points.gradient - own.gradient).reshape(9, *own.tangent.shape[2:])
            points.stress[:] = own.stress + np.einsum("ab...,b...->a...", own.tangent, change).reshape(own.stress.shape)
            points.tangent[:], points.new_state[:] = own.tangent, points.old_state
        return points

    def add(self, assembly: Assembly) -> None:
        if self._points:
            assembly.laws.adjustments.append(self.adjust)


class Prestress(Term):
    """A stress stiffens or softens the laws of small strain, as it does those of finite strain by itself.

    stress: its coefficients (n_cells, 9, dim P^k).
    """

    def __init__(self, form: SolidForm, stress: Floats) -> None:
        self._form, self._stress = form, np.ascontiguousarray(stress)

    def _adjust(self, index: int, points: Points) -> Points:
        batch, law, rule, _ = self._form.groups[index]
        if rule is not None and not law.finite_strain:
            values = polynomial_values(rule.xi, batch.cells, self._stress, self._form.domain.degree)
            stress = values.reshape(points.stress.shape)
            stress = (stress + stress.swapaxes(0, 1)) / 2
            points.stress[:] += np.einsum("ik...,kj...->ij...", points.gradient, stress)
            points.tangent[:] += geometric_tangent(stress)
        return points

    def add(self, assembly: Assembly) -> None:
        assembly.laws.adjustments.append(self._adjust)


class GroupBlocks(Term):
    """The tangent alone gets these blocks along the axes of rigid groups."""

    def __init__(self, boundary: Boundary, on_groups: dict[Rigid, Floats]) -> None:
        self._boundary, self._on_groups = boundary, on_groups

    def add(self, assembly: Assembly) -> None:
        for condition, block in self._on_groups.items():
            assembly.add_on_group(self._boundary.rigid_groups[condition].faces, 0.0, block)


class Shift(Term):
    """The tangent alone gets these blocks on the unknowns of the cells. They are a multiple of the mass."""

    has_mass = True

    def __init__(self, blocks: Floats | None) -> None:
        self._blocks = blocks

    def add(self, assembly: Assembly) -> None:
        assembly.add_in_cells(np.zeros_like(assembly.u.cells), self._blocks)
