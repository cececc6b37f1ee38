"""A solution at one time of a run, which can be saved, resumed and pickled."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from ..arrays import Floats
from ..errors import InputError, warn
from ..io.atomic import PathLike
from ..runtime.ranks import collective
from ..solvers.advice import checked_solver
from .checkpoint import FINGERPRINT, Archive, Contents, FacetsError, Stored, contents_of, write_archive
from .problem import Placed
from .solution import Solution

_RECORDS = "statistics", "history", "refinements"  # of how a state was found; a pickle keeps them


class State(Solution):
    """A pickle holds its problem and what a checkpoint would, so it opens on a processor of any vector width."""

    _placed: Placed[Any]
    _kind: ClassVar[str]  # of its files
    _sensors: Floats | None = None  # the points of its traces, if they are known

    @property
    def t(self) -> float:
        """The time."""
        return self._time or 0.0

    @abstractmethod
    def _stored(self) -> Stored:
        """What a checkpoint holds beside the time."""

    @classmethod
    @abstractmethod
    def _restored(cls, placed: Placed[Any], discrete: Any, archive: Archive, **extras: Any) -> Self:
        """The reverse of `_stored`, on the cells of `discrete`."""

    @abstractmethod
    def _signature(self) -> dict[str, Floats]:
        """The fingerprints of the problem up to this time, by what a refusal calls them."""

    def _require_same(self, archive: Archive, same: Any) -> None:
        """A run resumes only a file of its very problem. Version 1 has no fingerprints. See `Run` for `same`."""
        if archive.version > 1:
            archive.require_same(self._signature(), self._boundary.earlier_meaning())

    def _extras(self) -> dict[str, Any]:
        """The arguments of `_restored` that only a pickle holds."""
        return {}

    def _contents(self) -> Contents:
        contents = contents_of(self._kind, self._domain, self._placed.inputs.model, self._stored())
        more = {} if self._sensors is None else {"sensors": self._sensors}
        return contents and contents | more | {"t": np.nan if self._time is None else self._time}

    @classmethod
    def _opened(cls, placed: Placed[Any], discrete: Any, source: PathLike | Contents) -> Archive:
        return Archive(source, cls._kind, discrete.domain, placed.inputs.model)

    @classmethod
    def _read(cls, placed: Placed[Any], discrete: Any, archive: Archive, **extras: Any) -> Self:
        state = cls._restored(placed, discrete, archive, **extras)
        state._sensors = archive.get("sensors", None)
        return state

    @classmethod
    def from_checkpoint(cls, placed: Placed[Any], path: PathLike, solver: str) -> Any:
        """Internal: what a problem's `load` returns."""
        return with_checkpoint(placed, None, lambda own: from_contents(cls, own, checked_solver(solver), path, {}))

    @collective
    def save(self, path: PathLike) -> None:
        """Write a checkpoint, from which `load` gives this state again. A failed write leaves the old file."""
        contents, signature = self._contents(), self._signature()
        write_archive(path, contents and contents | {FINGERPRINT + name: row for name, row in signature.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        if self._ranks.size > 1:
            raise InputError("a state that ranks share cannot be pickled: save it instead")
        records = {name: value for name, value in vars(self).items() if name in _RECORDS}
        return from_contents, (type(self), self._placed, "auto", self._contents(), self._extras()), records


Result = TypeVar("Result")


def shared_contents(state: State) -> Contents:
    """Those of its checkpoint, on every rank."""
    return state._ranks.from_first(state._contents())


def from_contents(kind: type[State], placed: Placed[Any], solver: str, source: Any, extras: Contents) -> Any:
    """From a checkpoint or its contents."""
    with (discrete := placed.for_solver(solver)).ranks.together("load"):
        return kind._read(placed, discrete, kind._opened(placed, discrete, source), **extras)


def with_checkpoint(placed: Placed[Any], start: Any, use: Callable[[Placed[Any]], Result]) -> Result:
    """use(placed), or the same on its facets if the checkpoint that it opens, or the start, was computed on those."""
    is_own = isinstance(start, State) and start._placed.identity == placed.identity
    if is_own and placed.space.mesh.core.curving is not None and start.space.mesh.core.curving is None:
        return use(placed.on_facets)
    try:
        return use(placed)
    except FacetsError as error:
        warn(f"{error}, so its state and all that go on from it are too")
    return use(placed.on_facets)
