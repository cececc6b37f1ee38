"""How a run of any problem starts or resumes, and how its states are saved."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from ..errors import InputError
from ..io.atomic import PathLike, output_path
from ..runtime.ranks import Ranks
from ..solvers.advice import Options
from .problem import Placed
from .state import State, from_contents, shared_contents, with_checkpoint

Kind = TypeVar("Kind", bound=State)


class Run(Generic[Kind]):
    """It goes on from its checkpoint if it is to resume and that file exists, or else from the `start` that is given.

    discretized: makes the `discrete` problem on the cells that the solver works on.
    same: what the run is given beside its problem; a checkpoint must have been computed with that too.
    """

    def __init__(
        self,
        kind: type[Kind],
        placed: Placed[Any],
        discretized: Callable[[Placed[Any], str], Any],
        options: Options,
        start: Any,
        checkpoint: PathLike | None,
        resume: bool,
        same: Any = None,
    ) -> None:
        if resume and checkpoint is None:
            raise InputError("resume=True needs the path of a checkpoint")
        self.solver, self.progress = options.solver, options.progress

        def begin(placed: Placed[Any]) -> Kind | None:
            self.placed, self.discrete = placed, discretized(placed, self.solver)
            self.ranks: Ranks = self.discrete.ranks
            with self.ranks.together("start"):
                # A path that cannot be written is refused before the run starts.
                exists = checkpoint is not None and os.path.exists(output_path(checkpoint))
                self.is_resumed = self.ranks.from_first(exists and resume)
                if self.is_resumed and checkpoint is not None:
                    archive = kind._opened(placed, self.discrete, checkpoint)
                    (state := kind._read(placed, self.discrete, archive))._require_same(archive, same)
                    return state
                return None if start is None else _own_state(start, placed, self.solver)

        self.checkpoint = checkpoint
        self.start: Kind | None = with_checkpoint(placed, start, begin)

    def saving(self, name: str, states: Iterator[Kind]) -> Iterator[Kind]:
        """Each state is saved after the caller has used it, so that a resumed run misses none."""
        for state in self.ranks.iterate(name, states):
            yield state
            if self.checkpoint is not None:
                state.save(self.checkpoint)


def _own_state(start: Any, placed: Placed[Any], solver: str) -> Any:
    """A state of this problem or of a copy of it, on the cells that the solver works on."""
    if not isinstance(start, State) or start._placed.identity != placed.identity:
        raise InputError("start must be a state of this problem; to go on from another's, save it and load it here")
    if start._placed is placed and start._share is placed.space.core.domain_for(solver).share:
        return start
    return from_contents(type(start), placed, solver, shared_contents(start), {})
