"""Signs that the mesh is too coarse for a state. Each function says how, if it finds its sign."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Indices
from ...materials.viscoelastic import Viscoelastic
from ...mesh.rows import NO_INDICES
from ...system.conditions import Dirichlet, Rigid
from ...system.resolution import remedy
from .contact.conditions import Contact
from .state import SolidState
from .stresses import von_mises
from .thin_directions import spanning_cells

# Shares of the work, by dimension in plastic flow. Beyond them, forces were found to be over 5% too high.
_IN_FLOW, _IF_ELASTIC = {2: 0.035, 3: 0.08}, 0.12
_GAPING = 0.05
_IN_ONE_LAYER = 0.04  # a share of the work. A pad was found too stiff by about twice that share
_CONFINED = 10.0  # a pressure over a shear stress, at which errors of a few percent were found


def _worst_cell(state: SolidState) -> str:
    densities = state._forces.energies[:, 0, 0] / state.core.domain.volumes
    place = state.core.share.name_cell(int(densities.argmax()))
    return max(state.core.ranks.gather((float(densities.max()), place)))[1]


def _flows(state: SolidState) -> bool:
    """Whether some law has yielded or crept in the last step."""
    steps = zip(state._form.groups, state._equilibrium.old_states, state._equilibrium.states, strict=False)
    return state.core.ranks.any(
        any(
            (new != (group.material.initial_state[:, None, None, None] if old is None else old)).any()
            for group, old, new in steps
            if new is not None and not isinstance(group.material, Viscoelastic)
        )
    )


def locking(state: SolidState) -> str | None:
    """The stabilization's share of the work is by how much, relatively, the forces follow its weight."""
    share, form = state._equilibrium.locking, state._equilibrium.stabilization
    if share <= _IN_FLOW[state.core.mesh.dim] or (share <= _IF_ELASTIC and not _flows(state)):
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


def stiff_layer(state: SolidState) -> str | None:
    """The rigidity of `FaceWeights.stiffen` resists the bulging of a pad, if single tetrahedra must hold all of it."""
    domain, stiffening = state.core.domain, state._equilibrium.stabilization.stiffening
    if stiffening is None or domain.mesh.dim < 3 or domain.degree > 1 or state._equilibrium.locking <= _IN_ONE_LAYER:
        return None
    is_rigid = (stiffening[:, 1] > 0) & (np.diff(domain.incidence.offsets) == 4)
    is_rigid &= spanning_cells(domain.share.whole)[domain.share.cells] & state._equilibrium.stabilization.is_balanced
    energies = state._forces.energies[:, 0, 0]
    own, whole = state.core.ranks.sum(np.array([energies[is_rigid].sum(), energies.sum()]))
    if state._equilibrium.locking * own <= _IN_ONE_LAYER * whole:
        return None
    return (
        f"one layer of tetrahedra spans rubber under an uneven pressure, as in {_worst_cell(state)}. Forces may be "
        "too high by a fifth, however narrow the cells are: take degree 2, or three layers"
    )


def gaping(state: SolidState) -> str | None:
    """See `closure`. Only a coarse mesh pays for the forces that this needs."""
    if state._equilibrium.locking < 1e-3 or not state._equilibrium.stabilization.is_balanced:
        return None
    if (share := state._closed_forces[1]) <= _GAPING:
        return None
    return (
        f"the pressure jumps so much between cells that it leaves a force of {share:.0%} of the reactions inside the "
        f"body. They may be wrong by as much: {remedy(None)}"
    )


def _stresses_behind(state: SolidState, faces: Indices) -> tuple[Indices, Floats, Floats]:
    """The cells of rubber behind those of the faces that are bent, and the pressure and von Mises stress in them."""
    cells = np.unique(state.core.mesh.face_cells[faces[state.core.domain.is_bent[faces]], 0])
    cells = cells[state._form.stiff_laws[state._form.materials.law_of[cells]]]
    stress = state._tensors.stress.in_cells(cells, state.core.mesh.core.cell_points[cells])
    return cells, np.abs(np.einsum("nii->n", stress)) / 3, von_mises(stress)


def _order(state: SolidState) -> int:
    """Of the geometry, if some material is nearly incompressible; or else 1."""
    curving = state.core.share.whole.core.curving
    return curving.bulges.order if curving is not None and state._form.stiff_laws.any() else 1


def pressed_contact(state: SolidState) -> str | None:
    """An obstacle pushes along the normal, which the polynomials of a curved face hold only in a plane model."""
    domain, zones = state.core.domain, state.core.boundary.of_kind(Contact)
    is_plane = state.core.mesh.dim == 2 and not domain.is_revolved
    if not zones or _order(state) <= (domain.degree + 1 if is_plane else 1):
        return None
    _, pressures, shears = _stresses_behind(state, np.concatenate([faces for _, faces in zones]))
    pressure, shear = state.core.ranks.sum(np.array([pressures.sum(), shears.sum()]))
    if pressure <= _CONFINED * shear:
        return None
    return (
        f"the rubber at a curved Contact is under a pressure {pressure / shear:.0f} times its shear stress. The faces "
        "cannot hold so high a pressure exactly, so displacements and contact pressures may be far off: use a Roller "
        "where the contact stays closed, or compare with the next degree"
    )


def turned_bulges(state: SolidState) -> str | None:
    """A face of a lower degree than its geometry turns only a part of its bulge. At degree 1 that is made up for."""
    turns, boundary = state._equilibrium.stabilization.turns, state.core.boundary
    if turns is None or not 1 < state.core.domain.degree < _order(state):
        return None
    held = [faces for kind in (Dirichlet, Rigid) for _, faces in boundary.of_kind(kind)]
    cells, pressures, _ = _stresses_behind(state, np.concatenate([NO_INDICES, *held]))
    angles = np.linalg.norm(turns[cells] - np.eye(state.core.mesh.dim), axis=(1, 2)) / 2**0.5
    if state.core.ranks.max(float((pressures * angles / state._form.moduli()[0][cells]).max(initial=0.0))) <= _CONFINED:
        return None
    return (
        "a curved support turns under a high pressure, and its faces have a lower degree than their geometry. Its "
        f"moment may be far off: take degree {_order(state)}, or degree 1"
    )
