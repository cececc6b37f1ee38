"""The solution of the Stokes equations."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, Floats
from ...errors import InputError
from ...runtime.ranks import collective
from ...space.data import Value
from ...space.field import CellPolynomial
from ...space.quadrature import Samples
from ...system.cells import Unknowns
from ...system.results import Quantity
from ...system.solution import FieldSolution
from .divergence import divergence, normal_fluxes
from .slip import Slip


class Flow(FieldSolution):
    """The velocity, as `flow(points)`, and the pressure. A `reaction` is the force of a side on the fluid.

    >>> flow = hho.Stokes(space, 1e-3, (0, -1), [hho.Dirichlet(0)]).solve()
    >>> flow([(0.5, 0.5)]), flow.pressure([(0.5, 0.5)])
    """

    def __init__(self, pressure: Floats, carrier: Unknowns, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._carrier = carrier
        self._pressure = CellPolynomial(self._domain, pressure, self._space.degree)

    @cached_property
    def _divergence(self) -> CellPolynomial:
        relative = Unknowns(self._cell_values, self._face_values).plus(-1.0, self._carrier)
        is_trace = self._space.core.given_weight is not None
        values = divergence(
            self._domain, relative.cells, Slip(self._boundary, is_trace).held_part(relative.faces), is_trace
        )
        return CellPolynomial(self._domain, values, self._space.degree)

    @collective
    def pressure(self, points: Any) -> Floats:
        """The pressure (n,), of degree k in each cell."""
        return self.field("pressure", points)

    @collective
    def pressure_error(self, exact: Value, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of the pressure minus `exact`."""
        return self._pressure.distance(self._exact(exact, ()), self._norm_degree(quadrature_degree))

    @collective
    def divergence(self, points: Any) -> Floats:
        """The method's divergence (n,), of degree k in each cell. It is 0 to round-off."""
        return self.field("divergence", points)

    @collective
    def flow_rate(self, on: Any = None, *, region: Any = None) -> float:
        """The volume that leaves through faces in a unit of time. Inside the mesh it is what leaves `region`.

        It comes from the unknowns of the faces, so the rates of all sides add up to 0.

        >>> hho.Stokes(space, 1e-3, conditions=[hho.Dirichlet((1, 0), on="xmin")]).solve().flow_rate("xmax")
        """
        domain, mesh, faces = self._domain, self._mesh, self._domain.select_faces(on)
        if region is None and len(inside := faces[self._share.is_inside(faces)]):
            raise InputError(
                f"{self._share.name_face(inside[0])} is inside the mesh, so a flow through it has no sign: "
                "name the side that it leaves with region="
            )
        is_chosen = (mesh.face_cells[faces] >= 0) & self._in_region(region)[self._share.cells[mesh.face_cells[faces]]]
        if region is not None and not self._ranks.any(is_chosen.any()):
            raise InputError(f"no face of {on!r} touches region {region!r}")
        signs, cells = is_chosen @ np.array([1.0, -1.0]), mesh.face_cells[:, 0]
        carried = CellPolynomial(domain, self._carrier.cells, domain.cell_degree)

        def carrying(at: Samples) -> Floats:
            """The cells hold a rigid motion exactly, which curved faces do not."""
            return (carried.in_cells(cells[at.cells()], at.x.T).T * at.unit_normals(mesh.face_normals)).sum(axis=0)

        relative = self._face_values[faces] - self._carrier.faces[faces]
        rates = np.einsum("far,far->f", normal_fluxes(domain, faces), relative)
        rates += domain.faces.moments(faces, carrying, 1, 0, 2 * domain.degree + 2)[:, 0, 0]
        return self._ranks.sum(float(signs @ rates))

    def _quantities(self) -> dict[str, Quantity]:
        own = Quantity(lambda *place: self._divergence.in_cells(*place), ())
        return super()._quantities() | {"pressure": Quantity(self._pressure.in_cells, ()), "divergence": own}

    def _written(self) -> tuple[list[str], dict[str, Array]]:
        return ["u", "gradient", "pressure"], {}
