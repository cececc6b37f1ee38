"""The state of a solid in a checkpoint file. Points are listed cell after cell, whatever the batches are."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Floats, Indices, offsets_of, ranges
from ...errors import InputError
from ...kernels.jit import WIDTH
from ...kernels.lanes import empty_lanes
from ...materials.law import Law
from ...space.quadrature import Samples
from ...system.checkpoint import BALANCED, Archive, Contents, Stored
from ...system.fingerprints import PAST, Past, fingerprint
from ...system.newton import InadmissibleError
from ...system.time_loop import sample_times
from .equations import Equations
from .equilibrium import Equilibrium, is_balanced
from .form import Group, SolidForm
from .linearization import States
from .point_rules import real_points
from .stabilization import Stabilization

_PROBE = np.array([[1.0, 0.7, 0.0], [0.2, -0.6, 0.3], [0.1, 0.0, -0.3]])


class _Listing:
    """Where the points that have a state lie in this rank's tables, whose rows have `places` in the file's."""

    def __init__(self, form: SolidForm) -> None:
        self._form, self.size = form, max(len(law.initial_state) for law in form.materials.laws)
        counts = np.zeros(form.domain.mesh.n_cells, dtype=np.int64)
        for _, group, samples in self._groups():
            counts[group.batch.cells] = (samples.weights[0] > 0).sum(axis=1).ravel()[: len(group.batch.cells)]
        self._offsets, share = offsets_of(counts), form.domain.share
        whole_offsets = offsets_of(share.whole_cells(counts))
        self.count, self.places = int(whole_offsets[-1]), ranges(whole_offsets, share.cells).values

    def _groups(self) -> list[tuple[int, Group, Samples]]:
        return [(i, g, g.points) for i, g in enumerate(self._form.groups) if g.points and len(g.material.initial_state)]

    def _rows(self, samples: Samples) -> Indices:
        """For every point; padding takes the row of its cell's first."""
        is_real = samples.weights[0] > 0
        return self._offsets[samples.cells()] + ((np.cumsum(is_real, axis=1) - 1) * is_real).ravel()

    def points(self) -> Floats:
        table = np.empty((self._offsets[-1], self._form.domain.mesh.dim))
        for _, _, samples in self._groups():
            real = real_points(samples)
            table[self._rows(samples)[real]] = samples.x.T[real]
        return table

    def table(self, states: States) -> Floats:
        table = np.zeros((self._offsets[-1], self.size))
        for index, group, samples in self._groups():
            rest, state, real = group.material.initial_state, states[index], real_points(samples)
            table[self._rows(samples)[real], : len(rest)] = (
                rest if state is None else state.reshape(len(rest), -1).T[real]
            )
        return table

    def states(self, table: Floats) -> States:
        states: States = [None] * len(self._form.groups)
        for index, group, samples in self._groups():
            size, rows = len(group.material.initial_state), self._rows(samples)
            states[index] = state = empty_lanes(size, 1, len(rows) // WIDTH)
            state.reshape(size, -1)[:] = table[rows, :size].T
        return states


def _laws(form: SolidForm) -> np.ndarray:
    """What each cell's state means: its size, and whether the strain is finite."""
    return form.materials.by_cell(lambda law: [len(law.initial_state), law.finite_strain])


def stored(equations: Equations, equilibrium: Equilibrium, times: tuple[float, ...]) -> Stored:
    listing, domain, u = _Listing(equations.form), equations.domain, equilibrium.u
    tables = {
        "points": listing.points(),
        "old_states": listing.table(equilibrium.old_states),
        "states": listing.table(equilibrium.states),
    }
    others: Contents = {
        "previous_t": equilibrium.previous_t,
        "times": np.array(times, dtype=float),
        "force_scale": equilibrium.force_scale,
        "heading": equilibrium.heading,
        "work": equilibrium.work,
    }
    others |= {name: domain.ranks.assemble(listing.places, rows, listing.count, False) for name, rows in tables.items()}
    for term in equations.remembering:
        others |= term.stored(u, equilibrium.old_states[term.slot], equilibrium.states[term.slot])
    if np.isfinite(equilibrium.pace):
        others["pace"] = equilibrium.pace
    if equilibrium.turns:
        others["turns"] = np.array([[key, *turn] for key, turn in equilibrium.turns.items()])
    weight, stiffening, is_mixed, has_balance, relief, turns, is_firm = equilibrium.stabilization
    in_cells = {
        "laws": _laws(equations.form),
        "stiffening": np.zeros((len(u.cells), 2)) if stiffening is None else stiffening,
    }
    optional = {"relief": relief, "cell_turns": turns, "released": equilibrium.released}
    in_cells |= {name: rows for name, rows in optional.items() if rows is not None}
    if is_mixed and (equations.has_finite_strain or relief is not None or equations.balance.acts_at_rest):
        others |= {BALANCED: has_balance, "is_firm": is_firm}
    return Stored(weight, {"values": u}, in_cells, others)


def _answers(material: Law) -> Floats:
    """Numbers of the order of 1 that tell laws apart: the moduli, and the stresses for strains of all sizes."""
    sizes = np.geomspace(1e-4, 0.3, 6)
    if material.varying_constants:
        return np.zeros(2 + 2 * len(sizes))
    try:
        stresses = material.respond(np.multiply.outer(sizes, _PROBE)).nominal_stress
    except InputError:  # a user's law may refuse such strains
        stresses = np.zeros((len(sizes), 3, 3))
    shears = (stresses[:, 0, 1] / sizes, stresses[:, 0, 0] / sizes / (1 + abs(material.lam) / material.mu))
    return np.array(
        [np.log(material.mu), np.arcsinh(material.lam / material.mu), *np.concatenate(shears) / material.mu]
    )


def fingerprints(equations: Equations, times: tuple[float, ...], known: dict[float, Floats]) -> dict[str, Floats]:
    """Of a problem along these times. `known` keeps those of the loads for a run."""
    known |= {t: equations.fingerprint(t) for t in times if t not in known}
    answers = equations.form.materials.by_cell(_answers)
    return {
        "materials": fingerprint(equations.domain, [answers, *equations.form.materials.constants()]),
        "loads or conditions": np.array([known[t] for t in times]),
    }


def path_fingerprints(equations: Equations, times: tuple[float, ...], known: dict[Any, Any]) -> dict[str, Floats]:
    """Of load steps. Laws that know the time also feel what the loads do between these times."""
    if not (times and equations.form.materials.knows_time):
        return fingerprints(equations, times, known)
    data = [(datum, None) for datum in (equations.setting.body_force, equations.setting.temperature) if datum]
    known[PAST] = known.get(PAST) or Past(equations.boundary, data, (1.0,))
    past = known[PAST].fingerprint(np.unique([0.0, *times]))
    return fingerprints(equations, (*times, *sample_times(times[-1])), known) | {PAST: past}


def require_equilibrium(archive: Archive, equations: Equations, state: Equilibrium, tolerance: float) -> None:
    """A file of version 1 has no fingerprints, but its state must solve the present equations."""
    try:
        if not is_balanced(equations, state, tolerance):
            raise archive.other_problem("materials, loads or conditions")
    except InadmissibleError:
        raise archive.other_problem("materials") from None


def _stabilization(archive: Archive, equations: Equations) -> Stabilization:
    """A state from before the balanced pressure keeps its own form, so that it gives the forces which it gave."""
    weight = archive.weight(equations.form.stabilization.weight)
    stiffening = archive.in_cells("stiffening") if weight is None and equations.has_finite_strain else None
    if not archive.has(BALANCED):
        return Stabilization(weight, stiffening)
    relief, turns = (archive.in_cells(name) if archive.has(name) else None for name in ("relief", "cell_turns"))
    return Stabilization(weight, stiffening, True, bool(archive[BALANCED]), relief, turns, bool(archive["is_firm"]))


def restored(archive: Archive, equations: Equations) -> tuple[Equilibrium, tuple[float, ...]]:
    """The equilibrium, and the times of the run that led to it."""
    listing = _Listing(equations.form)
    if not np.array_equal(archive.in_cells("laws"), _laws(equations.form)):
        raise archive.refusal("its materials are of other kinds")
    cause = "its states lie at other quadrature points, as with another gradient"
    archive.require_points("points", listing.count, listing.places, listing.points(), cause)
    old, states = (listing.states(archive.rows(name, listing.places)) for name in ("old_states", "states"))
    t, u, times = float(archive["t"]), equations.zeros(), tuple(archive["times"].tolist())
    u.cells[:], u.faces[: equations.domain.mesh.n_faces] = archive.unknowns("values")
    old, states = (own + [None] * len(equations.remembering) for own in (old, states))
    frozen = equations.frozen(t, old, _stabilization(archive, equations), t - float(archive["previous_t"]))
    for term in equations.remembering:
        old[term.slot], states[term.slot] = term.restored(archive, equations.assembly(u, frozen))
    state = Equilibrium.under(frozen, u, states, float(archive["force_scale"]), float(archive["previous_t"]))
    turns = {int(row[0]): row[1:] for row in archive.get("turns", ())}
    numbers = {name: float(archive[name]) for name in ("heading", "work", "pace") if archive.has(name)}
    state = state._replace(released=archive.in_cells("released") if archive.has("released") else None)
    return state._replace(turns=turns, **numbers), times  # type: ignore[arg-type]
