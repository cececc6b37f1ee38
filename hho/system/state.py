"""A solution at one time of a run, which can be saved, resumed and pickled."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self, TypeVar

from ..errors import InputError, MeshWarning, outside_level
from ..io.atomic import PathLike
from ..runtime.ranks import collective
from ..solvers.advice import checked_solver
from .checkpoint import Contents, FacetsError, write_archive
from .problem import Placed
from .solution import Solution


class State(Solution):
    """A pickle holds its problem and what a checkpoint would, so it opens on a processor of any vector width."""

    _placed: Placed[Any]

    @property
    def t(self) -> float:
        """The time."""
        return self._time or 0.0

    @abstractmethod
    def _contents(self, is_signed: bool) -> Contents:
        """The arrays of a checkpoint. Signed ones have the fingerprints of the problem, which resuming compares."""

    @abstractmethod
    def _extras(self) -> dict[str, Any]:
        """What a pickle holds beside those."""

    @classmethod
    @abstractmethod
    def _restored(cls, placed: Placed[Any], model: Any, source: PathLike | Contents, **extras: Any) -> Self:
        """From a checkpoint, on one of the problem's models. If a run `resumes`, it must be of that very problem."""

    @classmethod
    def from_checkpoint(cls, placed: Placed[Any], path: PathLike, solver: str) -> Any:
        """Internal: what a problem's `load` returns."""

        def load(own: Placed[Any]) -> State:
            model = own.for_solver(checked_solver(solver))
            with model.ranks.together("load"):
                return cls._restored(own, model, path)

        return with_checkpoint(placed, None, load)

    @collective
    def save(self, path: PathLike) -> None:
        """Write a checkpoint, from which `load` gives this state again. A failed write leaves the old file."""
        write_archive(path, self._contents(True))

    def __reduce__(self) -> tuple[Any, ...]:
        if self._ranks.size > 1:
            raise InputError("a state that ranks share cannot be pickled: save it instead")
        return _unpickled, (type(self), self._placed, self._contents(False), self._extras())


Result = TypeVar("Result")


def _unpickled(kind: type[State], placed: Placed[Any], contents: Contents, extras: dict[str, Any]) -> State:
    return kind._restored(placed, placed.for_solver("auto"), contents, **extras)


def with_checkpoint(placed: Placed[Any], start: Any, use: Callable[[Placed[Any]], Result]) -> Result:
    """use(placed), or the same on its facets if the checkpoint that it opens, or the start, was computed on those."""
    is_own = isinstance(start, State) and start._placed.identity == placed.identity
    if is_own and placed.space.mesh.core.curving is not None and start.space.mesh.core.curving is None:
        return use(placed.on_facets)
    try:
        return use(placed)
    except FacetsError as error:
        warnings.warn(
            f"{error}, so its state and all that go on from it are too", MeshWarning, stacklevel=outside_level()
        )
    return use(placed.on_facets)
