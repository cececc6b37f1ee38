"""The conditions of a flow, and the fluid that they let through the faces."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices
from ...errors import warn
from ...mesh.rows import NO_INDICES
from ...space.quadrature import Integrand, Samples
from ...space.revolved_quadrature import are_on_axis
from ...system.boundary import Boundary
from ...system.conditions import Dirichlet, Periodic, Roller, describe


class FlowSides(Boundary):
    loads_periodic_sides = True  # that is how a drop of the pressure is given

    def axis(self) -> Indices:
        """This rank's faces on the axis of a body of revolution."""
        domain, whole = self.domain, self.domain.share.whole
        if not domain.is_revolved:
            return NO_INDICES
        return domain.share.own_faces(whole.boundary_faces[are_on_axis(whole, whole.boundary_faces)])

    def outflows(self, more: int = 0) -> Floats:
        """For each face, the integral of u . n along the prescribed axes, or that of a periodic jump.

        more: degrees for the rule.
        """
        domain, parts = self.domain, np.zeros(self.fixed.shape)
        for placement in self.placements:
            condition, faces = placement.condition, placement.faces
            if isinstance(condition, Periodic):
                faces, axes = self.pairings[condition].second, np.arange(self.components)
            elif isinstance(condition, Dirichlet | Roller):
                axes = self.axes_held_by(condition)
            else:
                continue
            values = self.value_of(placement, 0.0)

            def flux(at: Samples, axes: Indices = axes, values: Integrand = values) -> Floats:
                return values(at) * at.unit_normals(domain.mesh.face_normals)[axes]

            if len(faces):
                integrand = values if isinstance(condition, Roller) else flux
                moments = domain.faces.moments(faces, integrand, len(axes), 0, self.rule_degree + more)
                parts[faces[:, None], axes] = moments[:, :, 0]
        return parts.sum(axis=1)

    def warn_of_held_axis(self, forces: Floats, least: float) -> None:
        """If a constant velocity holds the fluid on the axis, with more than the `least` force.

        forces: (n_faces, 2, 2, nf), on both sides of the faces.
        """
        axis, domain = self.axis(), self.domain
        for condition, faces, _, value, _ in self.placements:
            if isinstance(condition, Dirichlet) and value and not value.functions and 1 in self.axes_held_by(condition):
                held = np.intersect1d(faces, axis)
                force = np.abs(forces[held, 0, 1, 0]) @ np.sqrt(domain.mesh.face_measures[held])
                if domain.ranks.sum(float(force)) > least:
                    warn(
                        f"{describe(condition)} holds the fluid on the axis, like a wire whose thickness depends on "
                        "the mesh. The axis lies inside the fluid: leave it without a condition"
                    )
