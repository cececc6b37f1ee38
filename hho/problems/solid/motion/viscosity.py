"""The part of Rayleigh's damping that is proportional to the stiffness: a viscous stress b C : d(strain)/dt.

C is the law's tangent at rest. At finite strain the strain is Green's, and ln det F stands for its trace beside lam.
So no rotation is damped, however large, and rubber's bulk modulus does not resist a shear.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ....arrays import Floats
from ....kernels.jit import WIDTH
from ....kernels.laws.points import Points
from ....system.boundary import Boundary
from ....system.cells import Unknowns, zeros
from ..assembly import Assembly
from ..form import SolidForm
from ..internal import law_as_seen
from ..point_rules import real_points
from ..terms import Term

Sum = Sequence[tuple[float, Unknowns]]
"""It stands for the sum of these multiples of the strains of these displacements."""
_UNIT = np.eye(3)[:, :, None, None]


class Straining:
    """The rate of a strain is `slope` times that strain, plus the `rest`. `time` is Rayleigh's b, and h the stage's."""

    def __init__(self, time: float, h: float, slope: float, rest: Sum) -> None:
        self.time, self.h, self.slope, self.rest = time, h, slope, rest
        self.known: dict[int, Floats] = {}
        """The rest at the points of each group, once it has been needed."""


def _cofactors(F: Floats) -> Floats:
    return np.cross(F[[1, 2, 0]], F[[2, 0, 1]], axis=1)


class Viscosity(Term):
    """The reading of a step is its `Straining`. Without one it adds nothing. It notes its efforts by group."""

    def __init__(self, form: SolidForm, boundary: Boundary) -> None:
        self._form, self._moduli = form, dict[int, tuple[Floats, Floats]]()

    def _strains(self, index: int, points: Points) -> Floats:
        """(10, n, WIDTH): the strain, and ln det F."""
        H = points.gradient * np.array([1, 1, not self._form.materials.is_plane_stress])[:, None, None]
        if not self._form.groups[index].material.finite_strain:
            return np.vstack([H.reshape(9, *H.shape[2:]), 0 * H[0, :1]])
        green = (H + H.swapaxes(0, 1) + np.einsum("ai...,aj...->ij...", H, H)) / 2
        minors = _cofactors(H)
        swelling = np.einsum("ii...->...", H + minors) + np.einsum("j...,j...->...", H[0], minors[0])
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.vstack([green.reshape(9, *H.shape[2:]), np.log1p(swelling)[None]])

    def _seen(self, index: int, u: Unknowns, assembly: Assembly) -> Points:
        frozen = assembly.frozen._replace(states=[None] * len(self._form.groups), temperature=None)
        return law_as_seen(self._form, index, u, frozen, self._form.empty_gradients())

    def _at_rest(self, index: int, assembly: Assembly) -> tuple[Floats, Floats]:
        """C without the part that ln det F takes over, and that lam."""
        if index not in self._moduli:
            form, law = self._form, self._form.groups[index].material
            C = self._seen(index, zeros(form.domain, form.domain.mesh.dim), assembly).tangent
            lam = law.lam_at_points.reshape(-1, min(len(law.lam_at_points), WIDTH))
            lam = lam * (law.finite_strain and not form.materials.is_plane_stress)
            self._moduli[index] = C - np.outer(np.eye(3), np.eye(3))[:, :, None, None] * lam, lam
        return self._moduli[index]

    def _adjust(self, assembly: Assembly, index: int, points: Points) -> Points:
        straining, (_, law, samples, _) = assembly.frozen.readings[Viscosity], self._form.groups[index]
        if index not in straining.known:
            parts = (c * self._strains(index, self._seen(index, u, assembly)) for c, u in straining.rest)
            straining.known[index] = sum(parts, np.zeros(1))
        C, lam = (straining.time * moduli for moduli in self._at_rest(index, assembly))
        rates = straining.slope * (strains := self._strains(index, points)) + straining.known[index]
        S, pressure = np.einsum("ab...,b...->a...", C, rates[:9]), lam * rates[9]
        assert samples is not None
        real = real_points(samples)
        assembly.notes[Viscosity][index] = (
            np.vstack([S, pressure[None]]).reshape(10, -1)[:, real] * samples.weights.ravel()[real],
            strains.reshape(10, -1)[:, real],
        )
        S, tangent = S.reshape(points.stress.shape), straining.slope * C.reshape(3, 3, 3, 3, *S.shape[1:])
        if law.finite_strain:
            F = _UNIT + points.gradient
            inverse = (minors := _cofactors(F)) / np.einsum("j...,j...->...", F[0], minors[0])  # transposed
            tangent = np.einsum("ia...,ajkl...->ijkl...", F, np.einsum("kb...,ajbl...->ajkl...", F, tangent))
            tangent += np.einsum("ik,jl...->ijkl...", np.eye(3), S)
            tangent += np.einsum("ij...,kl...->ijkl...", straining.slope * lam * inverse, inverse)
            tangent -= np.einsum("il...,kj...->ijkl...", pressure * inverse, inverse)
            S = np.einsum("ia...,aj...->ij...", F, S) + pressure * inverse
        points.stress[:] += S
        points.tangent[:] += tangent.reshape(points.tangent.shape)
        return points

    def add(self, assembly: Assembly) -> None:
        assembly.notes[Viscosity] = {}
        if (straining := assembly.frozen.readings[Viscosity]) is not None:
            assembly.stiffening += straining.time / straining.h
            assembly.laws.adjustments.append(partial(self._adjust, assembly))
