"""The loads that act on top of a preload: the amplitudes of a harmonic response, or what a load factor multiplies."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Floats
from ...system.cells import Unknowns
from ...system.conditions import Rigid
from .equations import Equations
from .follower import PressedFaces, pressed_faces, pressures_that_follow
from .preload import Preload


class LiveLoads:
    """The change of a solid's data from the time `start` to `end`, or without a start their value at the end.

    They act on the body as the preload has deformed it.
    """

    def __init__(self, own: Equations, preload: Preload, start: float | None, end: float) -> None:
        self._boundary, self._start, self._end = (boundary := own.boundary), start, end
        self.loads, self.prescribed = preload.equations.zeros(), preload.equations.zeros().faces
        n_faces, is_finite = own.domain.mesh.n_faces, preload.form.has_finite_strain

        def loads(t: float) -> Unknowns:
            total = own.zeros()
            for term in own.terms:
                term.add_loads(total, t)
            return total

        at_end, at_start = loads(end), own.zeros() if start is None else loads(start)
        self.loads.cells[:], self.loads.faces[:n_faces] = (
            at_end.cells - at_start.cells,
            (at_end.faces - at_start.faces)[:n_faces],
        )
        self.prescribed[:n_faces] = self._change(boundary.prescribed)
        self.warming = None if own.temperature(end) is None else self._change(own.temperature)
        self.pressures: list[tuple[PressedFaces, Floats]] = []
        """For those that follow the body, the derivative of their forces by the displacement."""
        following, moved = pressures_that_follow(boundary), preload.u if is_finite else preload.equations.zeros()
        for part in pressed_faces(preload.form, following):
            forces, change = part.forces(moved, self._change(lambda t, part=part: part.pressure(following, t, t)))
            self.loads.faces[part.faces, 0] += forces
            self.pressures.append((part, change))
        self.moments: dict[Rigid, tuple[Floats, Floats]] = {}
        """For each rigid group, the part of the `loads` on its faces that moments cause, and their total."""
        for condition, group in boundary.rigid_groups.items():
            spread, moment = (self._change(lambda t, i=i, c=condition: boundary.moment_on(c, t)[i]) for i in (0, 1))
            if is_finite:
                q, turned = preload.places[condition], preload.boundary.rigid_groups[condition]
                self.loads.faces[group.faces] += (now := turned.moment_load(q, moment, with_held=True)) - spread
                self.prescribed[group.faces], spread = turned.small_motion(q, self._change(group.given)), now
            self.moments[condition] = spread, moment

    def _change(self, read: Callable[..., Any]) -> Any:
        return read(self._end) if self._start is None else read(self._end) - read(self._start)

    def is_multiple_of(self, other: LiveLoads, factor: float) -> bool:
        ranks, pairs = (
            self._boundary.domain.ranks,
            zip((*self.loads, self.prescribed), (*other.loads, other.prescribed), strict=True),
        )
        sizes = ranks.max(
            np.array([[np.abs(mine - factor * theirs).max(), np.abs(mine).max()] for mine, theirs in pairs])
        )
        return bool((sizes[:, 0] <= 1e-6 * sizes[:, 1]).all())
