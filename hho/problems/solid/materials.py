"""The materials of a body, placed on its cells."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...arrays import Floats, Indices, Mask
from ...errors import InputError
from ...materials.law import Law
from ...space.data import Data, require_covered, split_by_region
from ...space.discretization import Discretization
from ...system.models import PLANE_STRESS


class Materials:
    """`laws[law_of[cell]]` is the law of a cell. `is_heated`: whether there is a thermal strain.

    A law has 1 for an expansion that depends on the temperature, which `secants` gives instead.
    """

    def __init__(
        self, domain: Discretization, material: Any, model: str | None = None, has_temperature: bool = False
    ) -> None:
        mesh, share = domain.mesh, domain.share
        if mesh.dim == 1 or domain.degree == 0:
            raise InputError("solids need a 2D or 3D mesh and degree >= 1, as degree 0 does not control rotations")
        if domain.is_revolved and domain.cell_degree < domain.degree:
            raise InputError("an axisymmetric solid needs cell_degree >= degree, as the cells give the hoop strain")
        self.laws: list[Law] = list(material.values()) if isinstance(material, Mapping) else [material]
        for item in self.laws:
            if not isinstance(item, Law):
                raise InputError(f"a material must be LinearElastic, NeoHookean, VonMises or another law, not {item!r}")
        self.law_of = np.zeros(mesh.n_cells, dtype=np.int64)
        if isinstance(material, Mapping):
            law_of = split_by_region(share.whole, list(material), "the material")
            require_covered(share.whole, law_of, share.cells, "the material")
            self.law_of = share.own_rows(law_of)
        self._mesh, self.model, self.is_plane_stress = mesh, model, model == PLANE_STRESS
        self.is_heated = has_temperature and any(law.expands for law in self.laws)
        self._data = [
            {name: self._datum(name, *law.given_constants[name]) for name in law.varying_constants} for law in self.laws
        ]
        self._secants = [{name: data for name, data in own.items() if data.takes_u} for own in self._data]
        for own, secants in zip(self._data, self._secants, strict=True):
            own |= {name: self._datum(name, 1.0, ()) for name in secants}
        names = {name for secants in self._secants for name in secants}
        self.has_secants, self.n_secants = bool(names), 3 if names - {"expansion"} else 1
        self.has_functions = any(data.functions for own in self._data for data in own.values())
        self._read = self._readings()

    def _datum(self, name: str, value: Any, shape: tuple[int, ...]) -> Data:
        sizes = tuple(size or self._mesh.dim for size in shape)
        return Data(value, name, self._mesh, sizes, may_take_u=name.startswith("expansion"))

    def secants(self, x: Floats, cells: Callable[[], Indices], temperatures: Floats) -> Floats:
        """(n_secants, n) at points (dim, n): the expansions that depend on the temperature, and 1 for all others."""
        values = np.ones((self.n_secants, len(temperatures)))
        for number, secants in enumerate(self._secants):
            if secants and (own := self.law_of[where := cells()] == number).any():
                for name, data in secants.items():
                    axes = slice(None) if name == "expansion" else int(name[-1]) - 1
                    values[axes, own] = data(x[:, own], where[own].copy, u=temperatures[own])
        return values

    def _readings(self) -> list[list[bytes]]:
        return [
            data.readings(self._mesh.core.cell_points[self.law_of == number].T)
            for number, own in enumerate(self._data)
            for data in own.values()
        ]

    def has_changed(self) -> bool:
        """Whether a function gives other values than it did."""
        return self.has_functions and self._mesh.core.share.ranks.any(self._readings() != self._read)

    def at(self, number: int, x: Floats, cells: Callable[[], Indices]) -> Law:
        """A law at points (dim, n), which lie in `cells()`."""
        return self.laws[number].at_points(x, lambda name: self._data[number][name](x, cells))

    def by_cell(self, measure: Callable[[Law], Any]) -> Any:
        return np.array([measure(law) for law in self.laws])[self.law_of]

    def constants(self) -> list[Floats]:
        """For a fingerprint: at the centres of the cells, those that a law's answers at one point do not show."""
        arrays, centres = [], self._mesh.cell_centres
        for number, law in enumerate(self.laws):
            cells = np.flatnonzero(self.law_of == number)
            for name in (
                name
                for name in law.given_constants
                if law.varying_constants or name.startswith(("expansion", "axes", "kinematic"))
            ):
                data = self._data[number].get(name) or self._datum(name, *law.given_constants[name])
                if not data.is_zero:
                    arrays.append(values := np.zeros((len(centres), data.size)))
                    values[cells] = self._in_cells(data, cells) if len(cells) else 0.0
        return arrays

    def _in_cells(self, data: Data, cells: Indices) -> Floats:
        """(cells, size). The centre of a curved cell may lie in the air, where a datum need have no value."""
        try:
            values = data(self._mesh.cell_centres[cells].T, cells.copy)
        except InputError:
            values = data(self._mesh.core.cell_points[cells].T, cells.copy)
        return values.reshape(data.size, -1).T

    @property
    def kinds(self) -> Indices:
        """For each cell, the first place of its law among the laws."""
        return self.by_cell(self.laws.index)

    @property
    def is_graded(self) -> Mask:
        """For each cell, whether a function gives a constant in it."""
        graded = np.zeros(len(self.law_of), dtype=bool)
        for number, own in enumerate(self._data):
            for data in own.values():
                graded |= data.is_function() & (self.law_of == number)
        return graded
