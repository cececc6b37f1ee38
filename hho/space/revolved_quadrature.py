"""Integrals over a body of revolution, by its section: x[0] is the radius r, and weights are multiplied by 2 pi r."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Indices, Mask
from ..checks import format_point
from ..errors import InputError
from ..mesh.base import MeshBase
from .quadrature import Quadrature, Samples

_LEAST_RADIUS = 1e-14  # over the largest. With it, faces on the axis have even weights, which add nothing
_ON_AXIS = 1e-7


def require_section(mesh: MeshBase) -> None:
    if mesh.dim != 2 or mesh.core.cut is not None:
        raise InputError(
            'model="axisymmetric" needs a 2D mesh of the section, with x[0] as the radius, '
            + ("that is not cut" if mesh.dim == 2 else f"not a {mesh.dim}D one")
        )
    if mesh.core.bounds[0, 0] < -_ON_AXIS * np.ptp(mesh.core.bounds[:, 0]):
        used = mesh.points[mesh.core.topology.cell_vertices.values]
        raise InputError(
            "x[0] is the radius of an axisymmetric body, and must not be negative, "
            f"but the mesh reaches {format_point(used[used[:, 0].argmin()])}"
        )


def are_on_axis(mesh: MeshBase, faces: Indices) -> Mask:
    """Of faces of a section. One that bulges away between two points of the axis is longer than its chord."""
    radii = mesh.points[mesh.core.topology.face_vertices.table(faces, 2), 0].max(axis=1)
    is_straight = mesh.face_measures[faces] <= (1 + 1e-6) * mesh.face_diameters[faces]
    return is_straight & (radii <= _ON_AXIS * mesh.core.bounds[1, 0])


class RevolvedQuadrature(Quadrature):
    """Over the cells or the faces of the section, whose own rules are those of `plane`."""

    def __init__(self, plane: Quadrature, whole: MeshBase) -> None:
        super().__init__(plane.pieces, plane.frames)
        self.plane, self._least = plane, _LEAST_RADIUS * whole.core.bounds[1, 0]
        self._order = whole.core.curving.bulges.order if whole.core.curving else 1

    def girths(self, radii: Floats) -> Floats:
        return 2 * np.pi * np.maximum(radii, self._least)

    def _revolved(self, samples: Samples) -> Samples:
        girths = self.girths(samples.x[0])
        evenness = (1.0 if samples.evenness is None else samples.evenness) / girths if self.m == 1 else None
        return replace(samples, weights=samples.weights * girths.reshape(samples.weights.shape), evenness=evenness)

    def samples(self, entities: Indices, degree: int, is_lean: bool = False) -> Iterator[Samples]:
        return map(self._revolved, self.plane.samples(entities, degree + self._order, is_lean))

    def kinds(self, entities: Indices) -> Indices:
        return self.plane.kinds(entities)

    def lane_samples(self, entities: Indices, degree: int, is_lean: bool = False) -> Samples:
        return self._revolved(self.plane.lane_samples(entities, degree + 1, is_lean))

    def flat_points(self, entities: Indices, points: Floats) -> Floats:
        return self.plane.flat_points(entities, points)
