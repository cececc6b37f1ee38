"""A user's level set: checked values, gradients by differences, and roots on segments."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

from ...arrays import Floats
from ...checks import format_point, real_array
from ...errors import InputError


class LevelSet:
    """Points have shape (..., dim).

    Values are lowered by a hair, so that a boundary that runs along faces or through vertices lies just beyond them.
    """

    def __init__(self, function: Callable[[Floats], Any], points: Floats, cell_size: float) -> None:
        if not callable(function):
            raise InputError("the level set must be a function f(x), negative in the domain, with x of shape (dim, n)")
        self._function, self._shift, self._step = function, 0.0, 2e-3 * cell_size
        self.dim = points.shape[1]
        values = self(points[:: 1 + len(points) // 5000])
        nearest = points[:: 1 + len(points) // 5000][np.argsort(np.abs(values))[:20]]
        self.slope = float(np.median(np.linalg.norm(self.gradient(nearest), axis=1)))
        self._shift = 3e-14 * self.slope * float(np.abs(points).max())

    def __deepcopy__(self, memo: dict[int, Any]) -> LevelSet:
        return self

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))  # which takes lambdas too

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def __call__(self, points: Floats) -> Floats:
        x = np.array(points[..., : self.dim].reshape(-1, self.dim).T, order="C")
        if not x.size:
            return np.zeros(points.shape[:-1])
        result = self._function(x)
        values = real_array(result, "the result of the level set")
        if values.shape not in ((), x.shape[1:]) or np.asarray(result).dtype == bool:
            found = f"{np.asarray(result).dtype} of shape {values.shape}"
            raise InputError(f"the level set must return {x.shape[1]} numbers, not {found}")
        if not np.isfinite(values).all():
            raise InputError(f"the level set is not finite at {format_point(x[:, np.isfinite(values).argmin()])}")
        return np.broadcast_to(values - self._shift, x.shape[1:]).reshape(points.shape[:-1])

    def gradient(self, points: Floats) -> Floats:
        """By central differences of fourth order."""
        steps = self._step * np.multiply.outer([1, -1, 2, -2], np.eye(self.dim))
        return np.einsum("s,nsa->na", np.array([8, -8, -1, 1]) / (12 * self._step), self(points[:, None, None] + steps))

    def pulled_in(self, points: Floats) -> Floats:
        """Points (n, dim), of which those that lie a little outside are moved onto the boundary."""
        points, outside = points.copy(), np.flatnonzero(self(points) > 2 * self._shift)
        for _ in range(4 if len(outside) else 0):
            slopes = self.gradient(points[outside])
            points[outside] -= slopes * (self(points[outside]) / np.square(slopes).sum(axis=1).clip(1e-300))[:, None]
        return points

    def root(self, start: Floats, end: Floats, at_start: Floats, at_end: Floats) -> Floats:
        """Where, from 0 to 1, the sign changes on segments whose ends differ in it. By the Illinois method."""
        low, high, f_low, f_high = np.zeros(len(start)), np.ones(len(start)), at_start.copy(), at_end.copy()
        busy, rounding = np.arange(len(start)), self._shift / 100
        for iteration in range(100):
            a, b, fa, fb = low[busy], high[busy], f_low[busy], f_high[busy]
            t = (a * fb - b * fa) / (fb - fa) if iteration < 12 or iteration % 2 else (a + b) / 2
            f = self(start[busy] + t[:, None] * (end[busy] - start[busy]))
            same = (f < 0) == (fb < 0)
            low[busy], f_low[busy], high[busy], f_high[busy] = np.where(same, a, b), np.where(same, fa / 2, fb), t, f
            if not len(busy := busy[(np.abs(f) > rounding) & (np.abs(t - low[busy]) > 1e-15)]):
                break
        return high

    def _turning_point(self, start: Floats, end: Floats) -> Floats:
        """Of the values along segments, clipped to them, by parabolas through ever closer points."""
        t = np.full(len(start), 0.5)
        for step in (0.5, 0.1, 0.01, 1e-3):
            t = np.clip(t, step, 1 - step)
            before, here, after = self(start + np.add.outer([-step, 0, step], t)[:, :, None] * (end - start))
            bend = before + after - 2 * here
            t = np.clip(t + np.divide(step * (before - after), 2 * bend, out=np.zeros_like(t), where=bend != 0), 0, 1)
        return t

    def roots(self, start: Floats, end: Floats, may_turn: np.ndarray) -> Floats:
        """(n, 2): the roots on each segment, or NaN. Values are monotone on a segment, unless it `may_turn` once."""
        knots = np.column_stack([np.zeros(len(start)), np.ones((len(start), 2))])
        knots[may_turn, 1] = self._turning_point(start[may_turn], end[may_turn])
        points = start[:, None] + knots[:, :, None] * (end - start)[:, None]
        values, roots = self(points), np.full((len(start), 2), np.nan)
        row, part = np.nonzero((values[:, :-1] < 0) != (values[:, 1:] < 0))
        share = self.root(points[row, part], points[row, part + 1], values[row, part], values[row, part + 1])
        roots[row, part] = knots[row, part] + share * (knots[row, part + 1] - knots[row, part])
        return roots
