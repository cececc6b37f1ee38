"""The levels of the preconditioner: face blocks, continuous functions of low order, then algebraic multigrid."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Mask, offsets_of
from ..kernels.pattern import Pattern
from ..kernels.sweeps import Strips
from ..runtime.ranks import Entities
from .direct import direct_solver
from .face_matrix import BlockRows
from .level import Level, strips

DIRECT_LIMIT = 7000  # coarse unknowns
_STRONG_COUPLING, _DAMPING = 0.03, 1.6
# Two Chebyshev steps for eigenvalues in [0.3, 1], scaled so that a cycle never overshoots.
_CYCLE_STEPS = (2 / 1.3, 2 / 1.3)
# Some coarse functions, or sums of them, may vanish on all faces. A shift keeps their rounded energy positive.
_SHIFTS: dict[Any, float] = {np.float32: 2e-7, float: 1e-12}

Solve = Callable[[Floats], Floats]


class CoarseSpace(NamedTuple):
    """Low-order functions, by their coefficients on the nodes of a layout."""

    prolongation: Strips  # of the width `block`
    smooth_modes: Floats  # (unknowns of the linear functions, modes): those of least energy, such as rigid motions
    entities: Entities  # that carry the coarse functions
    block: int = 1  # functions on each
    is_linear: Mask | None = None  # for each entity, if some carry quadratic functions
    is_factored: bool = False  # however many there are
    is_thin: bool = False  # whether the body bends too easily for single precision


def _direct(matrix: Any) -> Solve:
    rows = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
    is_upper, solver = matrix.indices >= rows, direct_solver(threaded=False)  # one thread keeps it repeatable
    offsets = offsets_of(np.bincount(rows[is_upper]))
    solver.factor(BlockRows(offsets, matrix.indices[is_upper].astype(np.int64), matrix.data[is_upper]), {})
    return lambda rhs: solver.solve(rhs[None])[0]


def _shifted(matrix: Any, shift: float) -> Any:
    from scipy.sparse import bsr_array

    diagonal, size = matrix.diagonal(), matrix.blocksize[0]
    blocks = np.where(diagonal > 0, shift * diagonal, diagonal.max()).reshape(-1, size, 1) * np.eye(size)
    places = np.arange(len(blocks) + 1, dtype=np.int32)
    matrix = matrix + bsr_array((blocks, places[:-1], places), shape=matrix.shape)
    matrix.sort_indices()
    matrix.has_canonical_format = True  # or SciPy looks for repeated blocks, in a loop of Python
    return matrix


def _level_of(matrix: Any, kind: type) -> Level:
    size, offsets = matrix.blocksize[0], matrix.indptr.astype(np.int64)
    counts = np.diff(offsets)
    columns = size * (np.arange(offsets[-1]) - np.repeat(offsets[:-1], counts)).astype(np.int32)
    neighbours = matrix.indices.astype(np.int32)
    pattern = Pattern(size * np.arange(len(offsets)), offsets, neighbours, columns, size * counts, size**2 * offsets)
    return Level(pattern, matrix.tocsr().data, size, kind)


def _aggregate(matrix: Any, modes: Floats) -> tuple[Any, Floats]:
    """PyAMG's smoothed-aggregation prolongation, and the smooth modes on the level below."""
    from pyamg.aggregation import fit_candidates, jacobi_prolongation_smoother, standard_aggregation
    from pyamg.strength import symmetric_strength_of_connection

    matrix.indptr, matrix.indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    blocked = matrix if matrix.blocksize[0] > 1 else matrix.tocsr()
    strength = symmetric_strength_of_connection(blocked, theta=_STRONG_COUPLING)
    tentative, coarse_modes = fit_candidates(standard_aggregation(strength)[0], modes)
    # Local weights need no random estimate of an eigenvalue, so that runs repeat.
    smoothed = jacobi_prolongation_smoother(
        blocked, tentative, strength, coarse_modes, omega=_DAMPING, weighting="local"
    )
    return smoothed.tobsr((matrix.blocksize[0], modes.shape[1])), coarse_modes


def _two_cycles(level: Level, rhs: Floats) -> Floats:
    r = level.enter(rhs)
    x, p = np.zeros((2, len(r)))
    for length in _CYCLE_STEPS:
        level.direction(r, level.correction(r)[0], 0.0, p)
        level.sweep_down(p)
        level.sweep_up(p)
        level.step(length, x, r)
    return level.leave(x)


def _cycle(level: Level, rhs: Floats) -> Floats:
    r = level.enter(rhs)
    level.direction(r, level.correction(r)[0], 0.0, r)
    level.sweep_down(r)
    return level.leave(level.t)


def _algebraic_solver(matrix: Any, modes: Floats, kind: type) -> Solve:
    if matrix.shape[0] <= DIRECT_LIMIT / (2 if modes.shape[1] == 6 else 1):  # the factors of a solid in 3D are dense
        return _direct(matrix)
    prolongation, coarse_modes = _aggregate(matrix, modes)
    if not prolongation.data.any() or 2 * prolongation.shape[1] > matrix.shape[0]:
        return _direct(matrix)
    level, width = _level_of(matrix, kind), modes.shape[1]
    transfer = strips(prolongation.indptr, prolongation.indices, prolongation.data.swapaxes(1, 2))
    count = prolongation.shape[1] // width
    del matrix, prolongation  # memory is at its peak here
    level.coarse_solve = _algebraic_solver(
        _shifted(level.coarsen(transfer, width, count)(), _SHIFTS[kind]), coarse_modes, kind
    )
    return partial(_two_cycles, level)


def coarse_solver(matrix: Any, space: CoarseSpace, kind: type) -> Solve:
    """A fixed positive definite approximation of the inverse of a matrix of blocks that is known to this precision."""
    matrix = _shifted(matrix, _SHIFTS[kind])
    if space.is_factored:
        return _direct(matrix)
    if space.is_linear is None:
        return _algebraic_solver(matrix, space.smooth_modes, kind)
    level, linear = _level_of(matrix, kind), np.flatnonzero(space.is_linear)
    units = np.tile(np.eye(space.block), (len(linear), 1))
    below = level.coarsen(
        strips(offsets_of(space.is_linear), np.arange(len(linear)), units), space.block, len(linear)
    )()
    del matrix
    level.coarse_solve = _algebraic_solver(_shifted(below, _SHIFTS[kind] / 10), space.smooth_modes, kind)
    return partial(_cycle, level)
