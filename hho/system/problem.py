"""Where a problem does its work: on the whole mesh, or, with solver="petsc", on this rank's cells."""

from __future__ import annotations

import copy
import dataclasses
import os
import pickle
import threading
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import cloudpickle
import numpy as np

from ..runtime.launch import is_launched
from ..space.discretization import Discretization
from ..space.solution_data import as_datum
from ..space.space import Space

Discrete = TypeVar("Discrete")


def snapshot(value: Any) -> Any:
    """A user's input with its arrays and containers copied, so that it may be read later."""
    value = as_datum(value)
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, dict):
        return {key: snapshot(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type) and not callable(value):
        return dataclasses.replace(value, **snapshot(vars(value)))
    return value


class Placed(Generic[Discrete]):
    """The model that `build` makes of a problem on each discretization that is asked for.

    Unless it `is_lazy`, one process builds it at once, and so checks the input. Under mpiexec it must wait for the
    choice of the solver, or every rank would build it for all cells.
    `first_build`, if given, makes the first model and is then let go.
    A copy or a pickle holds no model, and has the `identity` of its original.
    """

    def __init__(
        self,
        space: Space,
        build: partial[Discrete],
        first_build: Callable[[Space, Discretization], Discrete] | None = None,
        identity: bytes | None = None,
        is_lazy: bool = False,
    ) -> None:
        self.space, self.build, self._first_build, self.identity = space, build, first_build, identity or os.urandom(16)
        self._models: dict[Discretization, Discrete] = {}
        self._lock = threading.Lock()
        if identity is None and not is_lazy and not is_launched():
            self.for_solver("auto")

    def for_solver(self, solver: str, renew: Callable[[Discrete], Discrete] | None = None) -> Discrete:
        return self.on(self.space.core.domain_for(solver), renew)

    def on(self, domain: Discretization, renew: Callable[[Discrete], Discrete] | None = None) -> Discrete:
        """`renew` may replace a model that is there already."""
        with self._lock, domain.ranks.together("set-up"):
            if domain not in self._models:
                self._models[domain] = (self._first_build or self.build)(self.space, domain)
                self._first_build = None
            elif renew is not None:
                self._models[domain] = renew(self._models[domain])
            return self._models[domain]

    @cached_property
    def on_facets(self) -> Placed[Discrete]:
        """The same problem without the curving of its mesh."""
        space = self.space.core.on(self.space.mesh.core.facets())
        return Placed(space, self.build, None, self.identity)

    def __deepcopy__(self, memo: dict[int, Any]) -> Placed[Discrete]:
        return Placed(copy.deepcopy(self.space, memo), self.build, None, self.identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.space, cloudpickle.dumps(self.build), self.identity)


def _unpickled(space: Space, build: bytes, identity: bytes) -> Placed[Any]:
    return Placed(space, pickle.loads(build), None, identity)


class Problem(Generic[Discrete]):
    """What all problems have."""

    _placed: Placed[Discrete]

    @property
    def space(self) -> Space:
        """The space."""
        return self._placed.space

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solvers"}
