"""The solution of the Stokes equations."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from ...arrays import Array, Floats
from ...runtime.ranks import collective
from ...space.data import Value
from ...space.field import CellPolynomial
from ...system.cells import Unknowns
from ...system.results import Quantity
from ...system.solution import FieldSolution
from .divergence import divergence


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
        values = divergence(self._domain, *relative, self._space.core.given_weight is not None)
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

    def _quantities(self) -> dict[str, Quantity]:
        own = Quantity(lambda *place: self._divergence.in_cells(*place), ())
        return super()._quantities() | {"pressure": Quantity(self._pressure.in_cells, ()), "divergence": own}

    def _written(self) -> tuple[list[str], dict[str, Array]]:
        return ["u", "gradient", "pressure"], {}
