"""Users' data (numbers, functions, values by region or by cell), checked and evaluated in one place."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Floats, Indices, Mask
from ..checks import format_point, real_array
from ..errors import InputError
from ..mesh.base import MeshBase
from .functions import UserFunction, takes_u
from .quadrature import Samples
from .solution_data import KnownField, as_datum

Value: TypeAlias = Any
"""A number, vector, tensor, function f(x) or f(x, t) or solution; a dict of those by region; or an array by cell."""
DEFAULT = "default"


class Partway(float):
    """A time at which data have made a `share` of their jump: from their values at the time `before`, or from 0."""

    before: float | None
    share: float

    @classmethod
    def of(cls, before: float | None, t: float, share: float) -> float:
        time = cls(t)
        time.before, time.share = before, share
        return time if share < 1 else t


def split_by_region(mesh: MeshBase, keys: list[Any], name: str) -> Indices:
    """For each cell, the index of the one key whose region holds it; or else that of the default, or -1."""
    part_of, default = np.full(mesh.n_cells, -1), -1
    for part, key in enumerate(keys):
        if key == DEFAULT and key not in mesh.regions:
            default = part
            continue
        cells = mesh.core.select_cells(key)
        if len(taken := cells[part_of[cells] >= 0]):
            raise InputError(
                f"{name} is given twice for cell {taken[0]}, "
                f"which is in regions {keys[part_of[taken[0]]]!r} and {key!r}"
            )
        part_of[cells] = part
    return np.where(part_of < 0, default, part_of)


def require_covered(mesh: MeshBase, part_of: Indices, cells: Indices, name: str) -> None:
    if len(missing := cells[part_of[cells] < 0]):
        regions = [key for key, members in mesh.regions.items() if missing[0] in members]
        raise InputError(
            f"{name} has no value for cell {missing[0]} at {format_point(mesh.cell_centres[missing[0]])}, "
            + (f"which is in region {' and '.join(map(repr, regions))}" if regions else "which is in no region")
            + f"; the key {DEFAULT!r} serves all cells that the others leave"
        )


def has_functions(value: Value) -> bool:
    return any(map(callable, value.values())) if isinstance(value, Mapping) else callable(value)


def depends_on_u(value: Value) -> bool:
    return any(map(takes_u, value.values() if isinstance(value, Mapping) else [value]))


def _has_lone_number(result: Any, n: int) -> bool:
    if isinstance(result, list | tuple) and len(result) <= 3:
        return any(_has_lone_number(part, n) for part in result)
    return np.shape(result)[-1:] != (n,)


def _refuse_misplaced(value: Value, name: str) -> None:
    """Conditions that were given by position, and have taken the place of a datum."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    if hasattr(first, "on") and not callable(first):
        raise InputError(f"{name} must be real numbers, not a {type(first).__name__}; pass that in conditions=[...]")


class Data:
    """One datum on a mesh, whose values have the given shape: (), (d,) or (d, d).

    A single number stands for that number in every component of a vector, and for a multiple of the identity.
    `constants[part]` is the value on the cells with `part_of == part`, unless that part has a function. A datum that
    is used only `on_faces` needs no value in other regions, and must be the same from both sides of those faces.
    `timed` and `may_take_u` are those of `UserFunction`.
    """

    def __init__(
        self,
        value: Value,
        name: str,
        mesh: MeshBase,
        shape: tuple[int, ...] = (),
        *,
        timed: bool | None = False,
        on_faces: Indices | None = None,
        may_take_u: bool = False,
    ) -> None:
        _refuse_misplaced(value, name)
        self.name, self.shape, self.size, self._is_on_faces = name, shape, int(np.prod(shape)), on_faces is not None
        self.part_of: Indices | None = None
        self.functions: dict[int, UserFunction] = {}
        self._on_own_cells: dict[int, KnownField] = {}
        self.known_times = np.empty(0)
        """Those of the states in the lists that it was given."""
        self._unit = np.eye(shape[0]) if len(shape) == 2 else np.ones(shape)
        self._share = share = mesh.core.share
        whole = share.whole
        if isinstance(value, np.ndarray) and value.shape != shape and value.shape[:1] == (whole.n_cells,):
            self._whole_part_of, self.part_of = np.arange(whole.n_cells), share.cells
            self.constants = self._checked_constants(value, "in cell {}")
            return
        parts = [value]
        if isinstance(value, Mapping):
            parts, part_of = list(value.values()), split_by_region(whole, list(value), name)
            self._whole_part_of, needed = part_of, share.cells
            if on_faces is not None:
                first, second = whole.face_cells[share.faces[on_faces]].T
                needed = np.where((part_of[first] < 0) & (second >= 0), second, first)
            require_covered(whole, part_of, needed, name)
            self.part_of = share.own_rows(part_of)
        self.constants = np.zeros((len(parts), *shape))
        for index, part in enumerate(map(as_datum, parts)):
            if isinstance(part, KnownField):
                self.functions[index] = UserFunction(self._located(part, whole.dim), name, timed)
                self.known_times = np.union1d(self.known_times, part.times)
                self._on_own_cells |= {index: part} if part.lies_on(whole) else {}
            elif callable(part):
                self.functions[index] = UserFunction(part, name, timed, may_take_u)
            else:
                self.constants[index] = self._checked_constants(real_array(part, name)[None], "")[0]

    def _located(self, field: KnownField, dim: int) -> Callable[..., Floats]:
        if field.mesh.dim != dim or field.shape not in (self.shape, *[()] * (len(self.shape) == 2)):
            raise InputError(
                f"{self.name} needs values of shape {self.shape} in {dim}D, "
                f"but the solution has the shape {field.shape} in {field.mesh.dim}D"
            )

        def in_time(x: Floats, t: float) -> Floats:
            try:
                return field(x, t)
            except InputError as error:
                raise InputError(f"the solution that is {self.name} cannot be read: {error}") from None

        return in_time if field.times else lambda x: in_time(x, 0.0)

    @property
    def is_zero(self) -> bool:
        return not self.functions and not self.constants.any()

    def is_function(self, of_time: bool = False) -> Mask:
        """For each cell, whether a function gives the value in it; or one of the time."""
        parts = np.zeros(len(self._share.cells), dtype=np.int64) if self.part_of is None else self.part_of
        return np.isin(parts, [part for part, function in self.functions.items() if function.takes_time or not of_time])

    def is_part(self, part: int, cells: Indices) -> Mask:
        """For cells of the whole mesh, whether that part gives the value in them."""
        return np.ones(len(cells), dtype=bool) if self.part_of is None else self._whole_part_of[cells] == part

    @property
    def kinds(self) -> Indices:
        """For each cell, a number that tells its part from others where their values alone may not."""
        if self.part_of is None or not self.functions:
            return np.zeros(len(self._share.cells), dtype=np.int64)
        return self.part_of

    @property
    def takes_u(self) -> bool:
        return any(function.takes_u for function in self.functions.values())

    @property
    def takes_time(self) -> bool:
        return any(function.takes_time for function in self.functions.values())

    def _checked_constants(self, values: Any, place: str) -> Floats:
        values = real_array(values, self.name)
        if values.ndim == 1:
            values = np.multiply.outer(values, self._unit)
        if values.shape[1:] != self.shape:
            expected = f"a number or have shape {self.shape}" if self.shape else "a number"
            raise InputError(f"{self.name} must be {expected}, but has shape {values.shape[1:]}")
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.name} is not finite {place.format(np.argwhere(~np.isfinite(values))[0, 0])}".strip()
            )
        return values.copy()

    def _broadcast(self, result: Any, shape: tuple[int, ...], n: int) -> Floats:
        """A function's result as (*shape, n); any component may be a plain number."""
        if shape and isinstance(result, list | tuple) and len(result) == shape[0]:
            return np.stack([self._broadcast(component, shape[1:], n) for component in result])
        array = real_array(result, f"the result of {self.name}")
        if array.shape == (*shape, n) or (array.shape == (1, n) and np.prod(shape) == 1):
            return array.reshape(*shape, n)
        if array.shape in ((), (n,)) and len(shape) == 2:
            return self._unit[..., None] * np.broadcast_to(array, n)
        if array.shape in ((), shape):
            return np.broadcast_to(array[..., None], (*shape, n))
        expected = f"{(n,)} or {(*self.shape, n)}" if len(self.shape) == 2 else (*self.shape, n)
        raise InputError(f"{self.name} returned shape {array.shape} for {n} points, but {expected} is needed")

    def _require_pointwise(self, function: UserFunction, x: Floats, t: float, u: Floats | None, values: Floats) -> None:
        """Of a function that gave one number for all points: it must give that for each point alone."""
        for column in (0, x.shape[1] - 1):
            try:
                result = function(x[:, [column]], t, None if u is None else u[[column]])
                alone = self.shaped(result, 1)[..., 0]
            except Exception:  # it is not written for one point, which proves nothing
                return
            if not np.abs(alone - values[..., column]).max() <= 1e-9 * np.abs(values).max():
                raise InputError(
                    f"{self.name} gives one number for many points, but another for {format_point(x[:, column])} "
                    "alone. x has shape (dim, n), so reduce along its first axis only, as in np.linalg.norm(x, axis=0)"
                )

    def _part(
        self, part: int, x: Floats, t: float, factor: float, cells: Indices | None = None, u: Floats | None = None
    ) -> Floats:
        """The cells are those of the whole mesh in which the points lie, if a solution needs them."""
        if part not in self.functions:
            return np.broadcast_to(factor * self.constants[part][..., None], (*self.shape, x.shape[1]))
        function = self.functions[part]
        if isinstance(t, Partway) and function.takes_time:
            before = 0.0 if t.before is None else self._part(part, x, t.before, factor, cells, u)
            return before + t.share * (self._part(part, x, float(t), factor, cells, u) - before)
        is_known = cells is not None and part in self._on_own_cells
        result = self._on_own_cells[part](x, t, cells) if is_known else function(x, t, u)
        values = self.shaped(result, x.shape[1])
        if not np.isfinite(values).all():
            point = x[:, np.argwhere(~np.isfinite(values))[0, -1]]
            raise InputError(f"{self.name} is not finite (NaN or infinite) at {format_point(point)}")
        if x.shape[1] > 1 and _has_lone_number(result, x.shape[1]):
            self._require_pointwise(function, x, t, u, values)
        return values if function.takes_time or factor == 1 else factor * values

    def _in_parts(
        self, parts: Indices, x: Floats, t: float, factor: float, cells: Indices | None = None, u: Floats | None = None
    ) -> Floats:
        values = factor * np.moveaxis(self.constants[parts], 0, -1)
        for part in self.functions:
            if (inside := parts == part).any():
                more: list[Any] = [None if array is None else array[inside] for array in (cells, u)]
                values[..., inside] = self._part(part, x[:, inside], t, factor, *more)
        return values

    def __call__(
        self, x: Floats, cells: Callable[[], Indices], t: float = 0.0, factor: float = 1.0, u: Floats | None = None
    ) -> Floats:
        """Values (*shape, n) at x (dim, n), which lie in `cells()`. Parts that take no t are multiplied by `factor`."""
        known = self._share.cells[cells()] if self._on_own_cells else None
        if self.part_of is None:
            return self._part(0, x, t, factor, known, u)
        return self._in_parts(self.part_of[cells()], x, t, factor, known, u)

    @cached_property
    def _sides(self) -> Indices:
        """(n_faces, 2): the parts beside each face. One that is missing is replaced by the other."""
        parts = np.append(self._whole_part_of, -1)[self._share.whole.face_cells[self._share.faces]]
        return np.where(parts >= 0, parts, parts[:, ::-1])

    def at(self, samples: Samples, t: float = 0.0, factor: float = 1.0, u: Floats | None = None) -> Floats:
        """At quadrature points. On a face it is the mean of the two sides."""
        x = samples.x
        if len(samples.xi) == len(x) or (self.part_of is None and not self._on_own_cells):
            return self(x, samples.cells, t, factor, u)
        if self.part_of is None:
            pairs = self._share.whole.face_cells[self._share.faces[samples.cells()]].T
            return sum(self._part(0, x, t, factor, np.where(side < 0, pairs[0], side)) for side in pairs) / np.array(2)
        first, second = self._sides[faces := samples.cells()].T
        values, between = self._in_parts(first, x, t, factor, None, u), np.flatnonzero(first != second)
        u_between = None if u is None else u[between]
        jumps = self._in_parts(second[between], x[:, between], t, factor, None, u_between) - values[..., between]
        if self._is_on_faces and len(unequal := np.argwhere(np.abs(jumps) > 1e-9 * np.abs(values).max())):
            raise InputError(
                f"{self.name} has two values on {self._share.name_face(faces[between[unequal[0, -1]]])}, "
                "which is inside the mesh: give one value there, as a number or a function"
            )
        values[..., between] += jumps / 2
        return values

    def shaped(self, result: Any, n: int) -> Floats:
        """What one of its functions gave for n points, as (*shape, n)."""
        return self._broadcast(result, self.shape, n)

    def unchecked(self, part: int, x: Floats, t: float, u: Floats | None = None) -> Floats:
        """What the function of a part gives at points (dim, n), which need not be finite."""
        return self.shaped(self.functions[part](x, t, u), x.shape[1])

    def readings(self, x: Floats) -> list[bytes]:
        """What its functions give now at points (dim, n), to tell later whether they have changed. It never raises."""
        try:
            with np.errstate(all="ignore"):
                return [self.unchecked(part, x, 0.0).tobytes() for part in self.functions]
        except Exception:
            return []
