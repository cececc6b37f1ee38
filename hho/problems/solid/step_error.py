"""The error of a step in time, for the laws that know the time.

A law sees the two ends of a step alone. So each point is taken through the step again in two parts, on several paths:
with a strain that is linear in time, as where the body is held; with a stress that is, as where it is loaded; and off
both lines by as much as the loads and supports are. On the first the error is the difference of the stress at the
end, and on the others the strain that would undo it. The worst must be a small share of what has flowed in the step,
so that it stays that share over many steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...kernels.laws.points import Points
from ...materials.relaxing import Relaxing
from ...materials.wrappers import mechanical_gradient, respond
from ...runtime.threads import run_all
from .answers import copied
from .equations import Equations
from .equilibrium import Equilibrium
from .point_rules import real_points
from .stresses import deviator

_FORGOTTEN = 0.03  # a share of the largest stress so far, under which a stress needs no more digits
_RELAXED, _IF_RELAXED = 3e-4, 1e-4  # a share of that stress, and the tolerance of the strain under it
_LEAP = 1e-3  # the most of the strain that a change of the stabilization excuses
_OF_BODY = 0.01  # the least share of the whole body's stress that counts as the largest of a law
_ROUNDING = 1e-12
_NO_STRAIN = 1e-10  # its round-off needs no digits, or the steps would follow the tail of a bell curve to 1e-300
_OF_PRESSURE = 0.3  # the weight of a change of volume, so that a high pressure hides no error of the shear
# Where the data are read, as shares of the step. They are irregular, so that no period fits them. What happens just
# before the end has not relaxed, however long the step is.
_WITHIN = 0.03, 0.14, 0.27, 0.38, 0.5, 0.61, 0.745, 0.87
_LATE = 0.98, 1 - 1e-3, 1 - 1e-5, 1 - 1e-8, 1 - 1e-12
_MOST_KNOWN = 64
_STRAIGHT, _FARTHEST = 1e-5, 0.3  # departures from a line
_PULSE, _FOR_PULSE = 1.25, 10.0  # a datum over its size at both ends, and the error that is then reported


class _Detour(NamedTuple):
    """At this share of the step, by how much the loads, and the other data, are off their lines over their sizes."""

    share: float
    of_loads: float
    of_motions: float


def _known_shares(equations: Equations, first: float, end: float) -> Floats:
    """Those of the step at which a list of states gives the temperature."""
    temperature = equations.setting.temperature
    shares = ((np.empty(0) if temperature is None else temperature.known_times) - first) / (end - first)
    shares = shares[(shares > 0) & (shares < 1)]
    return shares[:: 1 + len(shares) // _MOST_KNOWN]


def _detours(equations: Equations, start: Equilibrium, end: float) -> list[_Detour] | None:
    """The widest within the step and near its end. It is None if a pulse lies between the ends, which cannot see it."""

    def read(t: float) -> list[Floats]:
        return [equations.scales.weighted(equations.loads(t)), *equations.motions(t)]

    def sizes(arrays: list[Floats]) -> Floats:
        return np.sqrt(equations.ranks.sum(np.array([np.vdot(array, array) for array in arrays])))

    first, last, widest = read(start.t), read(end), []
    if all(state is None for state in start.states):  # a body at rest has not yet taken what acts at once
        first[0] = 0 * first[0]
    scales = np.maximum(sizes(first), sizes(last))
    for shares in ((*_WITHIN, *_known_shares(equations, start.t, end)), _LATE):
        found = []
        for share in shares:
            now = read(start.t + share * (end - start.t))
            if (sizes(now) > _PULSE * scales).any():
                return None
            offsets = sizes([b - a - share * (c - a) for a, b, c in zip(first, now, last, strict=True)])
            offsets = np.minimum(offsets / np.where(scales > 0, scales, 1.0), 1.0)
            found.append(_Detour(share, offsets[0], offsets[1:].max()))
        widest.append(max(found, key=lambda detour: max(detour[1:])))
    return [detour for detour in widest if max(detour[1:]) > _STRAIGHT]


def _by_point(tensors: Floats) -> Floats:
    return np.moveaxis(tensors.reshape(*tensors.shape[:2], -1), 2, 0)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("nij,nij->n", first, second)[:, None, None]


def _stretch(H: Floats) -> Floats:
    """U - I, of F = R U."""
    squares, axes = np.linalg.eigh(H + H.swapaxes(1, 2) + H.swapaxes(1, 2) @ H)
    return axes * (squares / (1 + np.sqrt(1 + squares)))[:, None] @ axes.swapaxes(1, 2)


class _Paths:
    """Of the points of one group through a step. Tensors are (n, 3, 3), and stresses are Kirchhoff's, over 2 mu."""

    def __init__(self, equations: Equations, index: int, start: Equilibrium, reached: Equilibrium) -> None:
        form, self._group = equations.form, equations.form.groups[index]
        self._form, self._state, self._end = form, start.states[index], reached
        law, self._dt, gradients = self._group.material, reached.t - start.t, form.empty_gradients()
        self._is_finite, self._mu = law.finite_strain, law.mu_at_points[:, None, None]
        self._of_pressure = _OF_PRESSURE * np.minimum(self._mu / law.bulk_at_points[:, None, None], 1.0)
        ends = []
        for state in (start, reached):
            H = form.gradient_at_points(self._group, state.u, gradients)
            ends.append(_by_point(mechanical_gradient(law, H, form.thermal_strain(self._group, state.temperature))))
        self._shape, (self._first, self._last) = H.shape, ends
        self.rounding = _ROUNDING * (_by_point(H) + _NO_STRAIN * np.eye(3))
        self.strains = [deviator(H + H.swapaxes(1, 2)) / 2 for H in ends]
        if self._is_finite:  # a line between two rotations would shrink the body, so it keeps its first
            stretches = [_stretch(H) for H in ends]
            turn = (np.eye(3) + ends[0]) @ np.linalg.inv(np.eye(3) + stretches[0])
            self._last = ends[0] + turn @ (stretches[1] - stretches[0])
            self.strains = [deviator(turn @ stretch @ turn.swapaxes(1, 2)) for stretch in stretches]
        before = self._answer(self._first, start.old_states[index], start.frozen.dt, start.temperature)
        after, at_once = (self._answer(self._last, self._state, dt, reached.temperature) for dt in (self._dt, 0.0))
        self.stresses = [self._stress(before), self._stress(after)]
        self.flow = np.nan_to_num(self._stress(at_once) - self.stresses[1])

    def _answer(self, H: Floats, state: Floats | None, dt: float, temperature: Floats | None) -> Points:
        law, gradient = self._form.law_in_step(self._group, dt, temperature), np.moveaxis(H, 0, 2).reshape(self._shape)
        return respond(law, copied(gradient), state, None, self._form.materials.is_plane_stress, False)

    def _deformation(self, points: Points) -> Floats:
        return np.eye(3) + _by_point(points.gradient) if self._is_finite else np.eye(3)[None]

    def _measured(self, stress: Floats) -> Floats:
        shear = deviator(stress)
        return (shear + self._of_pressure * (stress - shear)) / (2 * self._mu)

    def _stress(self, points: Points) -> Floats:
        return self._measured(_by_point(points.stress) @ self._deformation(points).swapaxes(1, 2))

    def _strain_for(self, points: Points, stress: Floats) -> Floats:
        """About the strain that adds a stress. A point that is soft in shear moves no farther than the step does."""
        F, shear = self._deformation(points), deviator(stress)
        change = shear @ F
        rise = (_by_point(points.tangent) @ change.reshape(-1, 9, 1)).reshape(-1, 3, 3) @ F.swapaxes(1, 2)
        rise += self._is_finite * _by_point(points.stress) @ change.swapaxes(1, 2)
        squares, step = _dot(shear, shear), self._last - self._first
        size = np.sqrt(squares)
        least = size / (size + np.sqrt(_dot(step, step)) + 1e-300)
        return (
            stress - shear + shear / np.maximum(_dot(self._measured(rise), shear) / (squares + 1e-300), least + 1e-300)
        )

    def _larger(self, pair: list[Floats]) -> Floats:
        return np.where(_dot(pair[0], pair[0]) > _dot(pair[1], pair[1]), *pair)

    def errors(self, detour: _Detour, temperature: Floats | None) -> list[Floats]:
        """With the step parted there. If it has no width, those of the linear strain and of the linear stress."""
        share, (before, after) = detour.share, self.stresses
        H, given = self._first + share * (self._last - self._first), (self._state, share * self._dt, temperature)
        middle, rest = self._answer(H, *given), ((1 - share) * self._dt, self._end.temperature)
        if max(detour[1:]):
            errors, (of_loads, of_motions) = [], np.minimum(detour[1:], _FARTHEST)
            shift = -self._strain_for(middle, of_loads * self._larger(self.stresses))
            shift -= of_motions * self._larger(self.strains)
        else:
            # A point is held only as far as its flow shows in its stress.
            held = np.sqrt(
                np.minimum(_dot(after - before, after - before) / (_dot(self.flow, self.flow) + 1e-300), 1.0)
            )
            errors = [held * (self._stress(self._answer(self._last, middle.new_state, *rest)) - after)]
            shift = self._strain_for(middle, before + share * (after - before) - self._stress(middle))
        if self._is_finite:  # so that no point turns inside out
            shift /= np.maximum(np.sqrt(_dot(shift, shift)) / _FARTHEST, 1.0)
        middle = self._answer(H + shift @ self._deformation(middle), *given)
        end = self._answer(self._last, middle.new_state, *rest)
        return [*errors, self._strain_for(end, self._stress(end) - after)]


def step_error(equations: Equations, start: Equilibrium, reached: Equilibrium) -> float:
    """The estimated error over its tolerance, the same on all ranks. For smooth data it grows as dt^2."""
    form, dt, ranks = equations.form, reached.t - start.t, equations.ranks
    if not (form.materials.knows_time and dt):
        return 0.0
    detours = _detours(equations, start, reached.t)
    if detours is None:
        return _FOR_PULSE
    ways = [(way, equations.temperature(start.t + way.share * dt)) for way in (_Detour(0.5, 0.0, 0.0), *detours)]
    kinds = list(dict.fromkeys(type(law) for law in form.materials.laws if law.knows_time))
    timed = [index for index, group in enumerate(form.groups) if group.material.knows_time]

    def squares(index: int) -> Floats:
        """Integrals of 2 mu times the squares, in the row of the group's kind of law, however the regions are cut."""
        _, law, samples, _ = form.groups[index]
        assert samples is not None
        with np.errstate(all="ignore"):
            paths = _Paths(equations, index, start, reached)
            errors = [error for way in ways for error in paths.errors(*way)]
        of_fluid = paths.strains[1] * (isinstance(law, Relaxing) and not law.lasting_share.any())
        tensors = [*paths.stresses, paths.strains[1], of_fluid, paths.rounding, paths.flow, *errors]
        weights, real = 2 * law.mu_at_points * samples.weights.ravel(), real_points(samples)
        out = np.zeros((len(kinds), len(tensors)))
        out[kinds.index(type(law))] = [_dot(t, t).ravel()[real] @ weights[real] for t in tensors]
        return out

    with ranks.together("the error of a step"):
        sums = sum(run_all(squares, timed), np.zeros((len(kinds), 7 + len(ways))))
    before, after, strain, of_fluid, rounding, flow, *errors = np.sqrt(ranks.sum(sums)).T
    # The work is the largest stress times its strain, and that strain is at least the elastic one.
    largest = reached.work / max(np.linalg.norm(strain), reached.work**0.5, 1e-300)
    largest = np.clip(strain, _OF_BODY * largest, largest)  # a soft part has less stress than the body beside it
    of_flow, of_stress = np.array([kind.step_tolerances for kind in kinds]).T
    stress = np.maximum(before, after)
    allowed = of_flow * flow + of_stress * np.maximum(stress, _FORGOTTEN * largest) + rounding
    # At finite strain the weights of the stabilization change by leaps, which no shorter step would cure.
    stiffenings = (state.stabilization.stiffening for state in (start, reached))
    if ranks.any(any(own is not None and own.any() for own in stiffenings)):
        allowed += min(abs(reached.locking - start.locking), _LEAP) * strain
    # What flows on in a fluid that has next to no stress left is the mesh's error, and need not be followed closely.
    allowed += _IF_RELAXED * of_fluid * (stress < _RELAXED * largest)
    error = float(np.max(np.array(errors) / np.where(allowed > 0, allowed, 1.0)))
    return error if np.isfinite(error) else _FOR_PULSE
