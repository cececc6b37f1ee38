"""Where a problem does its work: on the whole mesh, or, with solver="petsc", on this rank's cells."""

from __future__ import annotations

import copy
import dataclasses
import os
import pickle
import threading
from collections.abc import Callable
from functools import cached_property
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
    """A problem's `inputs`, and what build(inputs, space, domain) makes of them on each domain that is asked for.

    Unless it `is_lazy`, one process builds at once, and so checks the inputs. Under mpiexec it must wait for the
    choice of the solver, or every rank would build for all cells.
    `first_build`, if given, serves the first domain and is then let go.
    A copy or a pickle holds nothing that was built, and has the `identity` of its original.
    """

    def __init__(
        self,
        space: Space,
        build: Callable[[Any, Space, Discretization], Discrete],
        inputs: Any,
        first_build: Callable[[Discretization], Discrete] | None = None,
        identity: bytes | None = None,
        is_lazy: bool = False,
    ) -> None:
        self.space, self.inputs, self.identity = space, inputs, identity or os.urandom(16)
        self._build, self._first_build = build, first_build
        self._built: dict[Discretization, Discrete] = {}
        self._lock = threading.Lock()
        if identity is None and not is_lazy and not is_launched():
            self.for_solver("auto")

    def for_solver(self, solver: str, renew: Callable[[Discrete], Discrete] | None = None) -> Discrete:
        return self.on(self.space.core.domain_for(solver), renew)

    def on(self, domain: Discretization, renew: Callable[[Discrete], Discrete] | None = None) -> Discrete:
        """`renew` may replace what was built before."""
        with self._lock, domain.ranks.together("set-up"):
            if domain not in self._built:
                first = self._first_build
                self._built[domain] = first(domain) if first else self._build(self.inputs, self.space, domain)
                self._first_build = None
            elif renew is not None:
                self._built[domain] = renew(self._built[domain])
            return self._built[domain]

    def fresh(self, solver: str) -> Discrete:
        """A new build, which reads the user's functions again and is not kept."""
        domain = self.space.core.domain_for(solver)
        with domain.ranks.together("set-up"):
            return self._build(self.inputs, self.space, domain)

    def on_space(self, space: Space) -> Placed[Discrete]:
        """The same problem, with nothing built yet."""
        return Placed(space, self._build, self.inputs, None, self.identity)

    @cached_property
    def on_facets(self) -> Placed[Discrete]:
        """The same problem without the curving of its mesh."""
        space = self.space.core.on(self.space.mesh.core.facets())
        return Placed(space, self._build, self.inputs, identity=self.identity)

    def __deepcopy__(self, memo: dict[int, Any]) -> Placed[Discrete]:
        return Placed(copy.deepcopy(self.space, memo), self._build, self.inputs, identity=self.identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.space, self._build, cloudpickle.dumps(self.inputs), self.identity)


def _unpickled(space: Space, build: Any, inputs: bytes, identity: bytes) -> Placed[Any]:
    return Placed(space, build, pickle.loads(inputs), identity=identity)


class Problem(Generic[Discrete]):
    """What all problems have."""

    _placed: Placed[Discrete]

    @property
    def space(self) -> Space:
        """The space."""
        return self._placed.space

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solvers"}
