"""What a 2D mesh stands for: a plane problem, or the section of a body of revolution."""

from __future__ import annotations

from ..checks import require_choice
from ..errors import InputError, warn
from ..space.discretization import Discretization
from ..space.space import Space

AXISYMMETRIC, PLANE_STRESS = "axisymmetric", "plane-stress"
OF_SOLIDS, OF_SCALARS = ("plane-strain", PLANE_STRESS, AXISYMMETRIC), ("plane", AXISYMMETRIC)


def checked_model(space: Space, model: str | None, choices: tuple[str, ...]) -> str | None:
    """None for the first choice, which is the default."""
    require_choice(model, (None, *choices), "model")
    if model is not None and space.mesh.dim != 2:
        raise InputError(f"model={model!r} is for a 2D mesh, not a {space.mesh.dim}D one")
    if model is None and space.mesh.dim == 2 and (meant := space.mesh.core.parts.marks.model) in choices:
        warn(
            f"the elements of the mesh's file are {meant} ones, but the default model is {choices[0]!r}: "
            f"pass model={meant!r}, or model={choices[0]!r} if that is meant"
        )
    return None if model == choices[0] else model


def domain_of(domain: Discretization, model: str | None) -> Discretization:
    return domain.revolved if model == AXISYMMETRIC else domain
