"""The loop of `adapt`."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...arrays import Floats, Indices, Mask
from ...checks import checked_count, checked_tolerance, format_point
from ...errors import InputError, MeshError, SolverError, SolverWarning, warn
from ...runtime.progress import progress_bar
from ...space.space import Space
from ...system.estimated import Estimated, Refinement
from ...system.results import Peak
from .marking import Lineage, next_mesh, observed_rates

Result = TypeVar("Result", bound=Estimated)
_FIELDS = "stress", "principal_stress", "von_mises", "pressure", "flux"
_AT_POINTS = 2.0  # the largest error in a cell, over its root mean square
_POLLUTION = 2.0  # times the squared relative error in energy: what the rest of the body adds to that of a peak
_NEAR = 0.03  # of the peak
_PATIENCE, _MOST_SOLVES = 8, 100


class Aim(NamedTuple):
    tolerance: float
    field: str | None  # None for the energy
    region: Any
    on: Any
    max_unknowns: int


def checked_aim(tolerance: Any, field: Any, usual: str, region: Any, on: Any, max_unknowns: Any) -> Aim:
    """A region or faces without a field mean the usual one."""
    tolerance = checked_tolerance(tolerance)
    field = field or (usual if region is not None or on is not None else None)
    max_unknowns = checked_count(max_unknowns, "max_unknowns")
    if field is not None and not (isinstance(field, str) and field.startswith(_FIELDS)):
        raise InputError(f"adapt aims at the peak of {', '.join(map(repr, _FIELDS))} or a component, not at {field!r}")
    return Aim(tolerance, field, region, on, max_unknowns)


def solver_tolerance(aim: Aim) -> float:
    """Iterations need not go far beyond the accuracy of the mesh."""
    return float(np.clip(1e-5 * aim.tolerance, 1e-11, 1e-7))


def _doubts(u: Estimated, aim: Aim, field: str, peak: Peak) -> tuple[float, Floats]:
    """Relative to the peak: how far off it may be, and the error of the field in each cell that could hold it."""
    share, mesh, quantity = u.core.share, u.core.mesh, u.core.quantity(field).size()
    cells = np.unique(np.concatenate([own for _, own, _ in u.core.places(aim.region, aim.on)]))
    values = np.full(mesh.n_cells, -np.inf)
    corners = mesh.core.topology.cell_vertices.take(cells)
    owners = cells[corners.row_of_values()]
    np.maximum.at(values, owners, quantity.in_cells(owners, mesh.points[corners.values]))
    errors = _AT_POINTS * u.core.errors.in_cells * np.sqrt(u.core.errors.moduli / u.core.domain.volumes)
    excesses = np.maximum(np.minimum(values, peak.value) + errors - peak.value, 0.0)
    at_peak = share.find_cells(share.whole.core.locate_all(peak.point[None])[1])[1]
    excesses[at_peak] = errors[at_peak]
    is_near = values + errors > peak.value - _NEAR * abs(peak.value)
    is_near[at_peak] = True
    return u.core.ranks.max(excesses.max()) / abs(peak.value), share.whole_cells(errors * is_near) / abs(peak.value)


def _grows_without_bound(peaks: list[float], tolerance: float) -> bool:
    """By as much with each halving of the cells, where a bounded one would gain less and less."""
    gains = np.diff(peaks[-4:])
    return bool(
        len(gains) == 3 and gains.min() > min(tolerance, 0.02) * peaks[-1] and (gains[1:] > 0.9 * gains[:-1]).all()
    )


class _Run:
    def __init__(self, aim: Aim) -> None:
        self._aim, self._started, self.history = aim, perf_counter(), list[Refinement]()
        self._peaks: list[float] = []
        self._width = np.inf

    def judge(self, u: Estimated) -> tuple[float, Mask, str | None]:
        """The relative error in energy that is wanted, the cells to split anyway, and any reason to give up."""
        aim, mesh, error = self._aim, u.space.mesh, u.relative_error
        wanted, also, value, reason = aim.tolerance, np.zeros(mesh.n_cells, bool), None, None
        if aim.field is not None:
            value, point = peak = u.peak(aim.field, region=aim.region, on=aim.on)
            doubt, errors = _doubts(u, aim, aim.field, peak) if error and value else (0.0, np.zeros(mesh.n_cells))
            error, wanted = doubt + _POLLUTION * error**2, (0.4 * aim.tolerance / _POLLUTION) ** 0.5
            also = errors > max(0.5 * aim.tolerance, 0.05 * errors.max())
            if (width := mesh.cell_diameters[mesh.core.locate_all(point[None])[1]].min()) < 0.75 * self._width:
                self._peaks.append(value)
                self._width = width
            if _grows_without_bound(self._peaks, aim.tolerance):
                reason = (
                    f"{aim.field} grows without bound at {format_point(point)}, by "
                    f"{self._peaks[-1] / self._peaks[-2] - 1:.0%} with each halving of the cells, as at a clamped or "
                    "re-entrant corner or under a point load. Round the corner, or aim at a region away from it"
                )
        self.history.append(Refinement(mesh.n_cells, u.n_dofs, float(error), value, perf_counter() - self._started))
        past = [step.error for step in self.history]
        if len(past) > _PATIENCE and (
            min(past[-_PATIENCE:]) > 0.9 * min(past[:-_PATIENCE]) or len(past) > _MOST_SOLVES
        ):
            place = format_point(mesh.cell_centres[u.estimate().argmax()])
            reason = (
                reason
                or f"the error near {place} does not fall, as under a point load or where a prescribed value jumps"
            )
        return wanted, also, reason


def adapt(space: Space, solve: Callable[[Space, Indices], Result], aim: Aim, progress: bool) -> Result:
    """solve: the problem on a space, whose cells lie in those cells of the first."""
    if space.gradient == "raviart-thomas":
        raise InputError('adapt makes hanging nodes, which gradient="raviart-thomas" does not allow')
    run, lineage, origins = _Run(aim), Lineage.of(space.mesh), np.arange(space.mesh.n_cells)
    u, rates, squares, n_points = solve(space, origins), np.zeros(len(origins)), None, 0
    with progress_bar("refinements", None, progress) as advance:
        while True:
            wanted, also, reason = run.judge(u)
            u.refinements = tuple(run.history)
            if run.history[-1].error <= aim.tolerance:
                return u
            if reason:
                break
            before = squares
            squares = np.square(u.estimate() / max(u.core.errors.energy_norm, float(np.linalg.norm(u.estimate()))))
            rates = rates if before is None else observed_rates(lineage, squares, before, rates, n_points)
            partners = np.vstack(
                [np.empty((0, 2), np.int64), *(pairing.cells for pairing in u.core.boundary.pairings.values())]
            )
            try:
                lineage, n_points = Lineage.of(lineage.mesh, lineage.levels), len(lineage.mesh.points)
                lineage = next_mesh(lineage, space.degree, squares, rates, wanted**2, also, partners)
                if (count := u.n_dofs * lineage.mesh.n_faces // u.space.mesh.n_faces) > aim.max_unknowns:
                    reason = f"the next mesh has about {count:,} unknowns, and max_unknowns is {aim.max_unknowns:,}"
                    break
                u = solve(space.core.on(lineage.mesh), origins := origins[lineage.ancestors])
            except (SolverError, MeshError, MemoryError) as error:
                reason = f"on the next mesh, {str(error) or 'the memory ran out'}"
                break
            advance(1)
    warn(
        f"adapt has stopped at an estimated error of {run.history[-1].error:.2g}, not {aim.tolerance:g}: {reason}",
        SolverWarning,
    )
    return u
