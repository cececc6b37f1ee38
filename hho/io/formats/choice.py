"""Which of the meshes in a file is read."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from ...errors import MeshError, warn

Name = str | int | None
_MOST_LISTED = 10


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more


def chosen_mesh(names: Sequence[str], dimensions: Iterable[int], name: Name) -> int:
    """The place of the mesh with that name or number, or else of the first of the highest dimension."""
    if not names:
        raise MeshError("the file holds no mesh")
    if name is None:
        found = list(dimensions)
        return found.index(max(found))
    if not isinstance(name, str):
        if not 0 <= name < len(names):
            raise MeshError(f"there is no mesh number {name}; from 0 on, the file holds {_listed(names)}")
        return name
    places = [place for place, each in enumerate(names) if each == name]
    if not places:
        raise MeshError(f"there is no mesh {name!r}; the file holds {_listed(names)}")
    if len(places) > 1:
        raise MeshError(f"several meshes are called {name!r}: give one of the numbers {places} as the name")
    return places[0]


def warn_of_others(read: str, others: Sequence[str]) -> None:
    if others:
        warn(
            f"the file holds several meshes, and only the first of the highest dimension is read: {read!r}, "
            f"not {_listed(others)}. Choose one with Mesh.read(path, name=...)"
        )
