"""The thermal strain of a solid, in the form in which its laws take it."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...space.data import Data
from ...space.quadrature import Samples
from ...system.boundary import Boundary
from .materials import Materials


def heating(materials: Materials, temperature: Data, stress_free: float, t: float, boundary: Boundary) -> Floats:
    """The temperature above the stress-free one, (n_cells, 1 or 3, dim P^k). Three rows are for a material's axes.

    An expansion that depends on the temperature is a factor of this field, and is 1 in its law.
    If a law asks for the temperature, a last row has it without that factor.
    The field is projected on P^k, since a richer thermal strain than the strain would leave false stresses.
    """
    domain, factor = boundary.domain, boundary.factor(t)
    offsets = stress_free * np.where(temperature.is_function(of_time=True), 1.0, factor)

    def integrand(at: Samples) -> Floats:
        excess = temperature.at(at, t, factor) - offsets[at.cells()]
        rows = excess * materials.secants(at.x, at.cells, stress_free + excess)
        return np.vstack([rows, excess]) if materials.takes_temperature else rows

    count = materials.n_secants + materials.takes_temperature
    return domain.project_on_cells(integrand, count, domain.degree, max(boundary.rule_degree, 2 * domain.degree))
