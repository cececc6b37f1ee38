"""The materials of a body, placed on its cells."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...arrays import Floats, Indices, Mask
from ...errors import InputError
from ...materials.law import Law
from ...materials.user import Material
from ...space.data import Data, require_covered, split_by_region
from ...space.discretization import Discretization
from ...space.quadrature import Samples
from ...system.models import PLANE_STRESS

_RATES = "coefficient", "times["  # the constants that tell how fast a law flows
_WARMER = 0.0, 1.0, 100.0, 1000.0  # than at the start, for a fingerprint


def _mean_at_start(domain: Discretization, temperature: Data, stress_free: float) -> float:
    cells = np.arange(domain.mesh.n_cells)
    try:
        values = temperature(domain.mesh.core.cell_points.T, cells.copy)
    except InputError:  # a list of states may begin later
        values = np.full(len(cells), stress_free)
    total, volume = domain.ranks.sum(np.array([values @ domain.volumes, domain.volumes.sum()]))
    return float(total / volume)


def _answers_in_time(law: Law, temperature: float | None) -> Floats:
    """For a fingerprint: secant shear moduli after steps of all lengths."""
    answers, shears = np.zeros((9, 2)), np.multiply.outer([1e-4, 1e-2], np.eye(3, k=1))
    for row, dt in enumerate(np.geomspace(1e-12, 1e12, len(answers))):
        with suppress(InputError):  # a user's law may refuse them
            answers[row] = law.respond(shears, dt=dt, temperature=temperature).stress[:, 0, 1] / shears[:, 0, 1]
    return answers.ravel()


class Materials:
    """`laws[law_of[cell]]` is the law of a cell. `is_heated`: whether the temperature has any effect.

    A law has 1 for a constant that depends on the temperature. `secants` gives such an expansion instead, and `in_step`
    reads such a rate.
    """

    def __init__(
        self,
        domain: Discretization,
        material: Any,
        model: str | None = None,
        temperature: Data | None = None,
        stress_free: float = 0.0,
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
        self._data = [
            {name: self._datum(name, *law.given_constants[name]) for name in law.varying_constants} for law in self.laws
        ]
        heated = [{name: data for name, data in own.items() if data.takes_u} for own in self._data]
        for own, names in zip(self._data, heated, strict=True):
            own |= {name: self._datum(name, 1.0, ()) for name in names}
        self._secants = [{name: data for name, data in own.items() if name.startswith("expansion")} for own in heated]
        self._rates = [{name: data for name, data in own.items() if name.startswith(_RATES)} for own in heated]
        self.stress_free, self.knows_time = stress_free, any(law.knows_time for law in self.laws)
        askers = [law for law, rates in zip(self.laws, self._rates, strict=True) if rates or law.takes_temperature]
        if askers and temperature is None:
            raise InputError(f"{askers[0]!r} asks for the temperature, but there is none: give the Solid temperature=")
        self.takes_temperature = bool(askers)
        self.held_temperature: Floats | None = None
        """In a linear analysis, the one that the laws get throughout, as `heating` gives it."""
        self.is_heated = temperature is not None and (bool(askers) or any(law.expands for law in self.laws))
        if askers and temperature is not None:
            self._first_temperature = _mean_at_start(domain, temperature, stress_free)
            started = {law: law.starting_at(self._first_temperature) for law in self.laws}
            self.laws = [started[law] for law in self.laws]
        kinds = {name for secants in self._secants for name in secants}
        self.has_secants, self.n_secants = bool(kinds), 3 if kinds - {"expansion"} else 1
        self.has_functions = any(data.functions for own in self._data for data in own.values())
        self._read = self._readings()

    def _datum(self, name: str, value: Any, shape: tuple[int, ...]) -> Data:
        sizes = tuple(size or self._mesh.dim for size in shape)
        return Data(value, name, self._mesh, sizes, may_take_u=name.startswith(("expansion", *_RATES)))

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

    def in_step(self, law: Law, at: Samples, dt: float, temperatures: Floats | None) -> Law:
        """The law of these points, in a step that ends at their temperatures."""
        number = self.law_of[at.entities[0]]
        if dt and (rates := self._rates[number]):
            data = self._data[number] | rates
            law = law.at_points(
                at.x, lambda name: data[name](at.x, at.cells, u=temperatures if name in rates else None)
            )
        return law.during(dt, temperatures)

    def by_cell(self, measure: Callable[[Law], Any]) -> Any:
        return np.array([measure(law) for law in self.laws])[self.law_of]

    def constants(self) -> list[Floats]:
        """For a fingerprint: at the centres of the cells, those that a law's answers at one point do not show."""
        arrays, centres = [], self._mesh.cell_centres
        for number, law in enumerate(self.laws):
            cells = np.flatnonzero(self.law_of == number)
            is_hidden = bool(law.varying_constants) or law.knows_time
            for name in (
                n for n in law.given_constants if is_hidden or n.startswith(("expansion", "axes", "kinematic"))
            ):
                data = self._data[number].get(name) or self._datum(name, *law.given_constants[name])
                if not data.is_zero:
                    arrays.append(values := np.zeros((len(centres), data.size)))
                    values[cells] = self._in_cells(data, cells) if len(cells) else 0.0
            for values in self._hidden(number, cells):
                arrays.append(np.zeros((len(centres), values.shape[-1])))
                arrays[-1][cells] = values
        return arrays

    def _hidden(self, number: int, cells: Indices) -> Iterator[Floats]:
        """What a law's functions make of the time and of the temperature."""
        law, x = self.laws[number], self._mesh.core.cell_points[cells].T
        temperatures: Any = self._first_temperature + np.array(_WARMER) if self.takes_temperature else [None]
        for temperature in temperatures:
            if isinstance(law, Material) and (law.knows_time or law.takes_temperature) and not law.varying_constants:
                yield _answers_in_time(law, temperature)
            for data in self._rates[number].values():
                values = np.zeros((len(cells), 1))
                with suppress(InputError), np.errstate(all="ignore"):  # it need not hold at this temperature
                    values[:, 0] = data(x, cells.copy, u=np.full(len(cells), temperature))
                yield values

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
