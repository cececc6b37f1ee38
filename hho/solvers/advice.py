"""What the solvers are told by the user, and by the problem."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from ..checks import checked_tolerance, require_choice
from .cost import Outlook
from .face_matrix import Layout
from .multilevel import CoarseSpace
from .volumes import Volumes

DEFAULT_TOLERANCE = 1e-12


class Options(NamedTuple):
    solver: str = "auto"
    tolerance: float = DEFAULT_TOLERANCE
    progress: bool = True
    is_corrected: bool = False  # see `checked_solve`
    is_inexact: bool = False  # whether the tolerance holds for direct solvers too, so that old factors may serve


def checked_solver(solver: Any) -> str:
    require_choice(solver, ("auto", "pardiso", "cg", "scipy", "petsc"), "solver")
    return str(solver)


def checked_options(solver: Any, tolerance: Any, progress: bool) -> Options:
    tolerance = checked_tolerance(tolerance)
    return Options(checked_solver(solver), tolerance, progress)


class Forecaster(Protocol):
    def outlook(self) -> Outlook: ...


class Advisor(Forecaster, Protocol):
    def coarse_space(self, layout: Layout) -> CoarseSpace: ...

    def volumes(self) -> Volumes | None: ...
