"""What a run of `Solid.motion` is made from: its equations, its initial values and its damping."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ....arrays import Floats
from ....checks import real_array, require_choice
from ....errors import InputError
from ....space.data import Data, Value
from ....system.cells import Unknowns
from ....system.fingerprints import PAST, Past, fingerprint
from ....system.problem import Placed, snapshot
from ....system.time_loop import sample_times
from .. import checkpoint
from ..equations import Equations
from ..equilibrium import Equilibrium, at_rest
from ..inputs import equations_of
from ..state import SolidState
from .inertia import Inertia
from .stages import inertia_of
from .viscosity import Viscosity


def with_inertia(placed: Placed[Equations], gradient: str) -> Placed[Equations]:
    """The same solid, in which nothing is multiplied by t. The gradient serves if the space names none."""
    given = placed.inputs
    terms = *given.more_terms, partial(Inertia, given.density), Viscosity
    build = partial(equations_of, gradient=gradient if gradient == "full" else None)
    return Placed(placed.space, build, given._replace(timing="plain", more_terms=terms), identity=placed.identity)


class Recipe:
    """What a run is given beside its solid. Called, it gives the fingerprints that a resumed run must share."""

    def __init__(self, displacement: Any, velocity: Value, rayleigh: Any, scheme: str | None) -> None:
        self.state = displacement if isinstance(displacement, SolidState) else None
        self._values = {"displacement": snapshot(displacement), "velocity": snapshot(velocity)}
        if scheme is not None:
            require_choice(scheme, ("newmark", "tr-bdf2"), "scheme")
        if (pair := real_array(rayleigh, "rayleigh")).shape != (2,) or not (np.isfinite(pair) & (pair >= 0)).all():
            raise InputError(f"rayleigh must be a pair of numbers that are not negative, not {rayleigh!r}")
        self.rayleigh, self._scheme = (float(pair[0]), float(pair[1])), scheme
        self._known: dict[Equations, tuple[dict[float, Floats], Past, dict[str, Floats]]] = {}

    def is_damped(self, equations: Equations) -> bool:
        """Whether the scheme is TR-BDF2. Newmark's keeps the energy of a linear body, and serves only that."""
        is_plain = equations.is_linear and not self.rayleigh[1]
        if self._scheme == "newmark" and not is_plain:
            raise InputError(
                'scheme="newmark" is for linear laws without contact and without rayleigh[1]: otherwise it may gain '
                'energy without bound. Use "tr-bdf2", which is the default there'
            )
        return self._scheme == "tr-bdf2" or not is_plain or (self._scheme is None and self.rayleigh[0] > 0)

    def initial(self, equations: Equations, name: str) -> Unknowns:
        """The projection of the "displacement" or the "velocity"."""
        domain, u, d = equations.domain, equations.zeros(), equations.domain.mesh.dim
        data, faces = Data(self._values[name], name, domain.mesh, (d,)), np.arange(domain.mesh.n_faces)
        if not data.is_zero:
            degree = max(equations.boundary.rule_degree + 2, 2 * domain.cell_degree)
            u.cells[:] = domain.project_on_cells(data.at, d, domain.cell_degree, degree).reshape(u.cells.shape)
            u.faces[faces] = domain.project_on_faces(faces, data.at, d, degree).reshape(len(faces), 1, -1)
        return u

    def first_state(self, placed: Placed[Equations], equations: Equations) -> Equilibrium:
        """A state of the same space brings its memory along. Any other displacement is a datum."""
        if self.state is not None:
            try:
                return self.state._moved_to(placed, equations)
            except InputError as error:
                if self.state._form.has_law_states:
                    raise InputError(f"the displacement is a state whose memory would be lost, as {error}") from None
        return at_rest(equations)._replace(u=self.initial(equations, "displacement"))

    def __call__(self, equations: Equations, t: float, steps: Floats) -> dict[str, Floats]:
        if equations not in self._known:
            domain, inertia, setting = equations.domain, inertia_of(equations), equations.setting
            cells = [self.initial(equations, name).cells for name in self._values]
            numbers = [*self.rayleigh, *(x for group in inertia.groups for x in (group.mass, *group.inertia.ravel()))]
            own = {
                "initial values": fingerprint(domain, [rows[:, 0, :: domain.cell_size] for rows in cells]),
                "densities": fingerprint(domain, [inertia.masses.densities]),
                "masses or damping": np.column_stack([numbers, np.abs(numbers)]),
            }
            self._known[equations] = {}, Past(equations.boundary, setting.in_cells, (0.5, 1.0)), own
        known, past, own = self._known[equations]
        return checkpoint.fingerprints(equations, tuple(sample_times(t)), known) | own | {PAST: past.fingerprint(steps)}


def gradient_for(start: Any, recipe: Recipe) -> str:
    """That of waves. But a state keeps its own, so as to stay in equilibrium, unless a viscosity needs points."""
    state = start if isinstance(start, SolidState) else recipe.state
    return "full" if state is None or recipe.rayleigh[1] or state._form.gradient != "potential" else "potential"
