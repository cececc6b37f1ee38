"""Signs that the mesh is too coarse for a nonlinear state. Each function says how, if it finds its sign."""

from __future__ import annotations

from ...system.resolution import remedy
from .state import SolidState

# Shares of the work, by dimension in plastic flow. Beyond them, forces were found to be over 5% too high.
_IN_FLOW, _IF_ELASTIC = {2: 0.035, 3: 0.08}, 0.12
_GAPING = 0.05


def _worst_cell(state: SolidState) -> str:
    densities = state._forces.energies[:, 0, 0] / state._domain.volumes
    return max(state._ranks.gather((float(densities.max()), state._share.name_cell(int(densities.argmax())))))[1]


def _flows(state: SolidState) -> bool:
    """Whether the state of some law has changed in the last step."""
    steps = zip(state._form.groups, state._equilibrium.old_states, state._equilibrium.states, strict=False)
    return state._ranks.any(
        any(
            (new != (group.material._initial_state[:, None, None, None] if old is None else old)).any()
            for group, old, new in steps
            if new is not None
        )
    )


def locking(state: SolidState) -> str | None:
    """The stabilization's share of the work is by how much, relatively, the forces follow its weight."""
    share, form = state._equilibrium.locking, state._equilibrium.stabilization
    if share <= _IN_FLOW[state._mesh.dim] or (share <= _IF_ELASTIC and not _flows(state)):
        return None
    return (
        f"the stabilization does {share:.0%} of the work, most densely in {_worst_cell(state)}. The mesh does not "
        f"resolve the strain, and may lock, so that forces are too high by as much or more: {remedy(form.weight)}"
    )


def folding(state: SolidState) -> str | None:
    if not state._equilibrium.stabilization.is_firm:
        return None
    return (
        f"an equilibrium was found only with stiffer cells where the pressure is uneven, as in {_worst_cell(state)}. "
        "Forces may be too high by a fifth. Rubber creases where it is pressed to half its length, as at a bonded "
        "corner: round that corner, or compare with a finer mesh"
    )


def gaping(state: SolidState) -> str | None:
    """See `closure`. Only a coarse mesh pays for the forces that this needs."""
    if state._equilibrium.locking < 1e-3 or not state._equilibrium.stabilization.is_balanced:
        return None
    if (share := state._closed_forces[1]) <= _GAPING:
        return None
    return (
        f"the pressure jumps so much between cells that it left {share:.0%} of the reactions out of balance. They were "
        f"corrected, but may be wrong by as much: {remedy(None)}"
    )
