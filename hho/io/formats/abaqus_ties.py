"""The bodies of a deck stay apart, but for the surfaces of *Tie, whose nodes are merged where they coincide."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices, Ragged
from ...mesh.raw import RawGroup
from .abaqus_keywords import fields
from .abaqus_scopes import Scope
from .elements import Elements, split_by


def _coincident(points: Floats, first: Indices, second: Indices) -> Indices:
    """The pairs of a node of each list that lie within a thousandth of the spacing of the second."""
    from scipy.spatial import KDTree

    if not np.isfinite(points).all():
        return np.empty((0, 2), dtype=np.int64)
    distances, nearest = KDTree(points[second]).query(points[first], 2)
    is_close = distances[:, 0] <= 1e-3 * np.nan_to_num(distances[:, 1], posinf=0.0)
    return np.column_stack([first, second[nearest[:, 0]]])[is_close]


def tie(mesh: Elements, scopes: list[Scope], surfaces: dict[str, RawGroup]) -> None:
    """The `surfaces` go by "instance.name" in lower case."""
    ties, welds, bodies = {}, [np.empty((0, 2), dtype=np.int64)], mesh.bodies()
    nodes = {
        name: np.unique(group.members.values) if isinstance(group.members, Ragged) else group.members
        for name, group in surfaces.items()
    }
    for scope in scopes:
        for keyword in scope.keywords:
            if keyword.name != "tie":
                continue
            for line in keyword.lines():
                names = [
                    f"{scope.name}.{name}".lower().removeprefix(".").removeprefix("assembly.")
                    for name in fields(line.data)
                ]
                label = f"the tie of {' and '.join(names)}"
                if keyword.parameters.keys() & {"cyclicsymmetry", "multistage"}:
                    keyword.warn(
                        f"{label} is left out, as cyclic symmetry is not supported, so those surfaces are free. "
                        "Mesh the whole body, or put a Roller on each if they are planes of mirror symmetry"
                    )
                    continue
                if len(names) != 2 or not all(len(nodes.get(name, ())) for name in names):
                    keyword.warn(f"{label} is left out, as they are not two surfaces of the mesh")
                    continue
                first, second = (nodes[name] for name in names)
                ties[label] = surfaces[names[0]], surfaces[names[1]]
                # A surface may span bodies that touch, and then has several nodes at one place.
                welds += [_coincident(mesh.points, first, second[at]) for _, at in split_by(bodies[second])]
    mesh.keep_bodies_apart(ties, np.concatenate(welds))
