"""Named sets of cells or faces, and selection by name, tag or predicate."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Indices, Mask, frozen
from ..checks import is_integer
from ..errors import InputError
from .rows import NO_INDICES, sorted_set

Key = str | int
Predicate = Callable[[Floats], Any]


def name_and_tag(key: Any) -> tuple[str | None, int | None]:
    if isinstance(key, str):
        return str(key), None
    if is_integer(key):
        return None, int(key)
    raise InputError(f"a group is known by a name or an integer tag, not by {key!r}")


@dataclass(frozen=True)
class Groups:
    """Members by (name, tag), of which one may be None. Several tags may share a name, and several names a tag."""

    noun: str
    parts: dict[tuple[str | None, int | None], Indices] = field(default_factory=dict)
    inner: Groups | None = None
    """Beside face groups, the whole faces that node sets have inside the mesh. Only a support takes them."""

    @classmethod
    def of(cls, noun: str, entries: Iterable[tuple[str | None, int | None, Indices]]) -> Groups:
        """Entries with the same name and tag are united, and empty ones left out."""
        collected: dict[tuple[str | None, int | None], list[Indices]] = {}
        for name, tag, members in entries:
            if len(members) and (name, tag) != (None, None):
                collected.setdefault((name, None if tag is None else int(tag)), []).append(members)
        return cls(noun, {label: _union(members) for label, members in collected.items()})

    def mapped(self, function: Callable[[Indices], Indices]) -> Groups:
        own = Groups.of(self.noun, ((name, tag, function(members)) for (name, tag), members in self.parts.items()))
        return replace(own, inner=self.inner and self.inner.mapped(function))

    def inherited(self, parents: Indices) -> Groups:
        """Of children, each of which is in the groups of its parent."""
        return self.mapped(lambda members: np.flatnonzero(np.isin(parents, members)))

    def with_group(self, key: Key, members: Indices) -> Groups:
        """These groups and one more, which takes the place of any that `key` selects."""
        label = name_and_tag(key)
        kept = {other: part for other, part in self.parts.items() if key not in other}
        # A named group that only loses its tag stays.
        untagged = [(name, None, part) for (name, tag), part in self.parts.items() if tag == key]
        own = Groups.of(self.noun, [*((*other, part) for other, part in kept.items()), *untagged, (*label, members)])
        return replace(own, inner=self.inner and self.inner.with_group(key, NO_INDICES))

    def all_members(self) -> Indices:
        return _union([*self.parts.values(), self.inner.all_members() if self.inner else NO_INDICES])

    def as_dict(self) -> dict[Key, Indices]:
        collected: dict[Any, list[Indices]] = {}
        for (name, tag), members in self.parts.items():
            collected.setdefault(tag if name is None else name, []).append(members)
        return {key: parts[0] if len(parts) == 1 else _union(parts) for key, parts in collected.items()}

    def label(self, key: Key) -> str:
        """A key of `as_dict` as people read it: with its tags, if it is a name."""
        tags = [str(tag) for name, tag in self.parts if name == key and tag is not None]
        return repr(key) + (f" (tag {', '.join(tags)})" if tags else "")

    def listing(self) -> str:
        labels = [self.label(key) for key in self.as_dict()]
        if not labels:
            return f"the mesh has no {self.noun}s"
        return f"the {self.noun}s are {', '.join(labels[:50])}" + (", ..." if len(labels) > 50 else "")

    @cached_property
    def _by_key(self) -> dict[Key | None, list[Indices]]:
        found: dict[Key | None, list[Indices]] = {}
        for label, members in self.parts.items():
            for key in label:
                found.setdefault(key, []).append(members)
        return found

    def has(self, key: Any) -> bool:
        return isinstance(key, str | int | np.integer) and key in self._by_key

    def select(self, key: Any) -> Indices:
        name_and_tag(key)
        if found := self._by_key.get(key):
            return _union(found)
        known = {str(part).casefold(): part for label in self.parts for part in label if part is not None}
        nearest = difflib.get_close_matches(str(key).casefold(), known, n=1) if isinstance(key, str) else []
        hint = f" (did you mean {known[nearest[0]]!r}?)" if nearest else ""
        shown = str(key) if isinstance(key, str) else int(key)
        raise InputError(f"there is no {self.noun} {shown!r}{hint}; {self.listing()}")


def _union(parts: list[Indices]) -> Indices:
    return frozen(sorted_set(np.concatenate([NO_INDICES, *parts])))


def satisfying(predicate: Predicate, centres: Floats) -> Mask:
    """Where a user's predicate holds; it sees the centres with shape (dim, n)."""
    if not callable(predicate):
        raise InputError(f"a predicate must be a function of x, not {predicate!r}")
    answer = np.asarray(predicate(centres.T.copy()))
    if answer.dtype != bool or answer.shape not in ((), (len(centres),), (1, len(centres))):
        raise InputError(
            f"a predicate must return booleans of shape ({len(centres)},) for x of shape {centres.T.shape}, "
            f"but returned {answer.dtype} of shape {answer.shape}"
        )
    return np.broadcast_to(answer.ravel(), len(centres))


def _is_list(on: Any) -> bool:
    return isinstance(on, list | tuple | set | frozenset | range) or (isinstance(on, np.ndarray) and on.ndim == 1)


def listed_keys(on: Any) -> list[Any]:
    """The entries of `on=`, of which there may be one."""
    return [key for entry in on for key in listed_keys(entry)] if _is_list(on) else [on]


def select_faces(on: Any, groups: Groups, boundary: Indices, centres: Floats) -> Indices:
    """The faces that `on=` means."""
    if on is None:
        return boundary
    if callable(on):
        faces = boundary[satisfying(on, centres[boundary])]
        if not len(faces):
            raise InputError(f"the predicate holds at the centre of no boundary face; {groups.listing()}")
        return faces
    if _is_list(on):
        if not len(on):
            raise InputError(f"the list of face groups is empty; {groups.listing()}")
        return _union([select_faces(entry, groups, boundary, centres) for entry in on])
    return groups.select(on)
