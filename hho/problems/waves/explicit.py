"""Explicit Runge-Kutta schemes in mixed order, where the velocity of a face follows from its two cells alone."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from ...arrays import Floats, Indices
from ...kernels.explicit import Stage, close_boundary, run_sized_stage, run_stage
from ...kernels.jit import WIDTH
from ...kernels.lanes import empty_lanes, pack, unpack
from ...kernels.waves import Sizes, WaveOperators
from ...mesh.rows import marks
from ...mesh.share import noise
from ...mesh.topology import sides_of
from ...runtime.memory import require_memory
from ...runtime.threads import run_all, scratch, spans
from ...system.cells import Unknowns
from .congruence import group_congruent
from .loading import Loading
from .medium import Medium
from .motion import Motion
from .schemes import ButcherTableau

_LARGEST_SIZED = 15  # functions in a cell; beyond, the loops are long anyway
_WORK_FOR_SIZED = 3e9  # values of the state, times stages: about ten seconds, for a compilation of one or two


class Explicit:
    """All arrays are made here, in blocks of lanes; a stage is one kernel call for each span of blocks."""

    dt = np.nan

    def __init__(self, medium: Medium, loading: Loading, tableau: ButcherTableau, scaling: str) -> None:
        self._medium, self._loading, self._tableau = medium, loading, tableau
        domain, c = medium.domain, medium.components
        mesh, width = domain.mesh, c * domain.face_size * WIDTH
        kinds = sorted({operators.sizes for operators in medium.operators})
        counts = [ns // domain.face_size for ns, _, _ in kinds]
        require_memory(
            8 * (len(tableau._b) + 3) * c * (2 * mesh.n_cells * domain.cell_size + 2 * mesh.n_faces * domain.face_size),
            "the stages",
        )
        groups = [self._regroup(sizes, scaling) for sizes in kinds]
        self._operators = [operators for _, operators in groups]
        self._faces = [
            mesh.core.topology.cell_faces.table(cells.ravel(), m) for (cells, _), m in zip(groups, counts, strict=True)
        ]

        places, tau, end, sides, firsts = np.full((mesh.n_faces, 2), -1), np.zeros((mesh.n_faces, 2)), 0, [], []
        self._place_of = np.empty((mesh.n_cells, 2), dtype=np.int64)  # group and lane
        for number, ((cells, operators), faces) in enumerate(zip(groups, self._faces, strict=True)):
            lanes, m = np.arange(cells.size)[:, None], faces.shape[1]
            sides.append(sides_of(mesh.face_cells, cells.ravel(), faces))
            places[faces, sides[-1]] = end + (lanes // WIDTH * m + np.arange(m)) * width + lanes % WIDTH
            tau[faces, sides[-1]] = unpack(operators.faces[operators.entry_of, :, -1:], cells.size)[:, :, 0]
            self._place_of[cells.ravel()] = np.column_stack([np.full(cells.size, number), lanes])
            firsts.append(end)
            end += len(cells) * m * width
        ghosts = np.arange(2 * len(loading.faces)).reshape(-1, 2)
        ghosts = end + ghosts // WIDTH * width + ghosts % WIDTH
        others, shares = places[:, ::-1].copy(), 1 / domain.share.add(tau.sum(axis=1))
        others[loading.faces] = ghosts
        self._exchanges = [empty_lanes(int(ghosts.max()) // WIDTH + width).ravel() for _ in range(2)]
        free, unit = loading.free_projectors, np.eye(loading.size)
        totals = self._tau = 1 / shares[loading.faces, None, None]
        if (ties := loading.boundary.ties) is not None:
            self._tied, self._tied_places = np.searchsorted(loading.faces, ties.faces), places[ties.faces]
            totals = totals.copy()
            totals[self._tied] = ties.sums(totals[self._tied])
        resistance = free @ (loading.dashpots + unit * totals) @ free
        self._mobility = free @ np.linalg.inv(resistance + (unit - free) * totals)
        self._within = WIDTH * np.arange(domain.face_size * c).reshape(-1, c).T.reshape(loading.size, -1)
        both = np.stack([places[loading.faces], ghosts], axis=2)
        self._boundary = both, np.ascontiguousarray(self._within), self._mobility, shares[loading.faces]
        self._shared = np.searchsorted(loading.faces, domain.share.shared_faces)
        self._shared_places = places[domain.share.shared_faces]

        self._stages = []
        for (cells, _), faces, side, first in zip(groups, self._faces, sides, firsts, strict=True):
            shape = len(cells), 2 * domain.cell_size + faces.shape[1] * domain.face_size, c
            neighbours = np.ascontiguousarray(others[faces, side].reshape(len(cells), WIDTH, -1).swapaxes(1, 2))
            arrays = empty_lanes(*shape), empty_lanes(max(len(tableau._b) - 1, 1), *shape), empty_lanes(*shape)
            self._stages.append(
                Stage(
                    *arrays,
                    neighbours,
                    pack(shares[faces, None]),
                    first,
                    cells.ravel(),
                    medium.density[cells.ravel()] * marks(np.unique(cells, return_index=True)[1], cells.size),
                    np.any(loading.is_loaded[cells], axis=1),
                )
            )
        self._tasks: list[tuple[Any, WaveOperators, Stage, tuple[int, int]]] = [
            (run_stage, operators, stage, span)
            for operators, stage in zip(self._operators, self._stages, strict=True)
            for span in spans(len(stage.state), max(2**21 // (c * operators.rows[0].size), 1))
        ]
        self._scratch_size = 16 * max(stage.state[0].size for stage in self._stages)
        self._cell_loads = loading.fill_cell_loads(0.0, None)
        self._given = np.zeros((len(loading.faces), *self._within.shape))

    def _regroup(self, sizes: tuple[int, int, int], scaling: str) -> tuple[Indices, WaveOperators]:
        medium = self._medium
        chosen = [(b.cells, o) for b, o in zip(medium.batches, medium.operators, strict=True) if o.sizes == sizes]
        cells = np.concatenate([cells for cells, _ in chosen])
        rows, faces, material, springs, matrices = (
            np.concatenate([unpack(getattr(o, name), len(own)) for own, o in chosen])
            for name in ("rows", "faces", "material", "springs", "matrices")
        )
        faces[:, :, -1] = medium.stabilization_factors(scaling)[cells, None] * (
            medium.domain.girths[cells, None] if scaling == "1" else faces[:, :, -1]
        )
        lanes, operators = group_congruent(rows, faces, material, springs, matrices, sizes)
        return cells[lanes], operators

    def prepare_for(self, steps: float) -> None:
        """Where a run is long enough to repay the compilation, take a kernel for the exact sizes of a group."""
        for index, (_, operators, stage, span) in enumerate(self._tasks):
            (ns, low, nk), (_, m, columns, _), nc = operators.sizes, operators.faces.shape, operators.rows.shape[2]
            if (
                nc <= _LARGEST_SIZED
                and low < nk
                and steps * len(self._tableau._b) * stage.state.size >= _WORK_FOR_SIZED
            ):
                sizes = Sizes(self._medium.components, columns - 1, m, nc, ns // m, low, nk)
                self._tasks[index] = (
                    partial(run_sized_stage, tuple((0,) * size for size in sizes)),
                    operators,
                    stage,
                    span,
                )

    def _exchanged(self, places: Indices) -> Floats:
        """The sum of y over this rank's sides of some faces."""
        places = places[:, :, None, None]
        return (self._exchanges[0][np.maximum(places, 0) + self._within] * (places >= 0)).sum(axis=1)

    def _with_partners(self, values: Floats) -> Floats:
        """On periodic faces, the sum of each one's values and its partner's."""
        boundary = self._loading.boundary
        assert boundary.ties is not None
        axes = boundary.axes_of(boundary.ties.faces, self._loading.is_wide)
        return axes.swapaxes(1, 2) @ boundary.ties.sums(axes @ values)

    def _from_other_sides(self) -> Floats:
        """`_given`, with what a side on another rank, or a periodic partner, adds to the velocity of a face."""
        domain, given = self._medium.domain, self._given
        if domain.ranks.size > 1:
            here, given = self._exchanged(self._shared_places), given.copy()
            given[self._shared] += self._mobility[self._shared] @ (domain.share.halo.add(here.copy()) - here)
        if self._loading.boundary.ties is not None:
            here, given = self._exchanged(self._tied_places), given.copy()
            given[self._tied] += self._mobility[self._tied] @ (self._with_partners(here) - here)
        return given

    def _stage(self, number: int, weights: Floats, commit: bool) -> float:
        if number >= 0:
            close_boundary(*self._boundary, self._from_other_sides(), self._exchanges[0])
        arguments = number, weights, commit, self._cell_loads, self._exchanges[0], self._exchanges[1]
        kinetic = run_all(
            lambda task: task[0](task[1], task[2], arguments, *task[3], scratch(self._scratch_size)), self._tasks
        )
        self._exchanges.reverse()
        return 0.5 * self._medium.domain.ranks.sum(float(sum(kinetic))) if commit else 0.0

    @cached_property
    def spectral_radius(self) -> float:
        """Of the semi-discrete system, from the growth of its powers. Finding it overwrites the state."""
        loads, self._cell_loads, self._given[:] = self._cell_loads, np.zeros_like(self._cell_loads), 0.0
        self._put(Motion(self._medium.zeros(), Unknowns(noise(self._medium.domain.share.cells, loads.shape[2]), loads)))
        size, growth = self._stage(-1, np.ones(2), True), []
        for _ in range(200):
            growth.append(np.log(size))
            size = self._stage(0, np.array([0.0, size**-0.5]), True)
        self._cell_loads = loads
        # Each power was scaled to unit size, so these logarithms add up to those of the true sizes.
        return float(np.exp(np.polyfit(np.arange(60), np.cumsum(growth)[-60:] / 2, 1)[0]))

    def _put(self, motion: Motion) -> None:
        c = self._medium.components
        for stage, faces in zip(self._stages, self._faces, strict=True):
            u_T, v_T = (field.cells[stage.cells].reshape(len(faces), c, -1) for field in motion)
            u_F = motion.u.faces[faces, 0].swapaxes(1, 2).reshape(len(faces), c, -1)
            stage.state[:] = pack(np.concatenate([u_T, u_F, v_T], axis=2).swapaxes(1, 2))

    def start(self, motion: Motion, t: float) -> None:
        self._put(motion)
        self._stage(-1, np.ones(2), True)

    def step(self, t: float) -> float:
        tableau, loading, kinetic = self._tableau, self._loading, 0.0
        for i, prescribed in enumerate(loading.stage_velocities(tableau, t, self.dt)):
            at, is_last = t + tableau._c[i] * self.dt, i + 1 == len(tableau._b)
            if not loading.is_free:
                self._cell_loads = loading.fill_cell_loads(at, self._cell_loads)
                np.matmul(self._mobility, loading.tractions(at), out=self._given)
            if prescribed is not None:
                self._given += prescribed - self._mobility @ loading.dashpots @ prescribed
                if loading.boundary.ties is not None:
                    self._given[self._tied] -= self._mobility[self._tied] @ self._with_partners(
                        (self._tau * prescribed)[self._tied]
                    )
            kinetic = self._stage(i, np.append(1.0, self.dt * (tableau._b if is_last else tableau._a[i + 1])), is_last)
        return kinetic

    def motion(self) -> Motion:
        (u, v), nc = (self._medium.zeros() for _ in range(2)), self._medium.domain.cell_size
        for stage, faces in zip(self._stages, self._faces, strict=True):
            values, n = unpack(stage.state, len(faces)).swapaxes(1, 2), len(faces)
            u.cells[stage.cells, 0] = values[:, :, :nc].reshape(n, -1)
            v.cells[stage.cells, 0] = values[:, :, -nc:].reshape(n, -1)
            u.faces[faces, 0] = values[:, :, nc:-nc].reshape(n, -1, faces.shape[1]).swapaxes(1, 2)
        return Motion(u, v)

    def cell_values(self, cells: Indices) -> tuple[Floats, Floats]:
        nc, (groups, lanes) = self._medium.domain.cell_size, self._place_of[cells].T
        out = np.empty((len(cells), 2 * nc, self._medium.components))
        for group in set(groups.tolist()):
            values = self._stages[group].state[lanes[groups == group] // WIDTH, :, :, lanes[groups == group] % WIDTH]
            out[groups == group] = values[:, np.r_[:nc, -nc:0]]
        return out[:, :nc].swapaxes(1, 2), out[:, nc:].swapaxes(1, 2)
