"""What happens on the faces in contact."""

from __future__ import annotations

from dataclasses import dataclass

from ....arrays import Array, Floats, Indices

STATUSES = ("open", "stick", "slip")


@dataclass(frozen=True)
class ContactResults:
    """Results at the n quadrature points of the contact faces.

    >>> floor = [hho.Roller("xmin"), hho.Contact("ymin"), hho.Pressure(10, on="ymax")]
    >>> hho.Solid(space, steel, conditions=floor).solve().contact().pressure.max()
    """

    points: Floats
    """(n, dim), in the undeformed body."""
    weights: Floats
    """(n,): the area of each point; at finite strain, once it has deformed."""
    faces: Indices
    """(n,)"""
    normal: Floats
    """(n, dim): the direction from the body to the obstacle."""
    displacement: Floats
    """(n, dim)"""
    pressure: Floats
    """(n,): positive where the obstacle pushes."""
    tangential_traction: Floats
    """(n, dim): the friction on the body."""
    gap: Floats
    """(n,): what is left of it. The method allows a penetration of the size of its error."""
    status: Array
    """(n,): "open", "stick" or "slip"; a closed point without friction slips."""

    @property
    def force(self) -> Floats:
        """(dim,): the total force of the obstacle on the body."""
        return self.weights @ (self.tangential_traction - self.pressure[:, None] * self.normal)
