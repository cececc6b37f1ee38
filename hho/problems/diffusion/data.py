"""The data of a diffusion problem that evolves or is nonlinear, on the cells of one rank."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...arrays import Floats, Indices
from ...errors import InputError
from ...kernels.monomials import products
from ...mesh.topology import sides_of
from ...space.coefficients import non_negative
from ...space.data import Data, Value
from ...space.diffusion_form import DiffusionForm
from ...space.discretization import Batch, Discretization
from ...space.quadrature import one
from ...space.space import Space
from ...system.cells import Unknowns, by_face, zeros
from ...system.conditions import Dirichlet, Neumann, Periodic, Robin
from ...system.models import domain_of
from .enthalpy import Enthalpy, GivenEnthalpy, IntegratedCapacity
from .inputs import Inputs
from .sides import Sides


def put_on_sides(domain: Discretization, batch: Batch, local: Floats, sides: Floats) -> None:
    """The face rows of local vectors (cells, N) go to sides (n_faces, 2, 1, nf)."""
    faces = domain.faces_of(batch)
    turns = sides_of(domain.mesh.face_cells, batch.cells, faces)
    sides[faces, turns, 0] = by_face(local[:, domain.cell_size :], faces)


class DiffusionData:
    """If the conductivity depends on u, `form` is that of a unit one."""

    def __init__(self, given: Inputs, space: Space, domain: Discretization) -> None:
        rule_degree, model, source, conductivity, conditions, reaction, capacity, enthalpy = given
        self.domain, self.model, self.ranks = (domain := domain_of(domain, model)), model, domain.ranks
        if domain.cut is not None:
            raise InputError("a cut mesh serves steady linear diffusion alone: use a fitted mesh")
        mesh, is_timed = domain.mesh, given.stores_heat
        self.sides = Sides(domain, conditions, rule_degree, is_timed)
        self.source = Data(source, "source", mesh, timed=is_timed, may_take_u=True)
        self.conductivity = Data(conductivity, "conductivity", mesh, (mesh.dim,) * 2, may_take_u=True)
        self._has_enthalpy = enthalpy is not None
        name, stored = ("enthalpy", enthalpy) if self._has_enthalpy else ("capacity", capacity)
        self.capacity = Data(0.0 if stored is None else stored, name, mesh, may_take_u=True)
        """Or the enthalpy, if that is given."""
        gradient, constant = space.gradient or "potential", conductivity
        if self.conductivity.takes_u:
            gradient, constant = gradient.replace("potential", "full"), 1.0
        self.form = DiffusionForm.of(domain, gradient, space.stabilization_weight, constant, reaction)
        self.exchanges = [exchange for exchange in self.sides.exchanges if len(exchange.faces)]
        self.loading_data: list[tuple[Data, Indices | None]] = [(self.source, None)]
        """The source, and the data of the exchanges with their faces."""
        self.loading_data += [(data, exchange.faces) for exchange in self.sides.exchanges for data in exchange.data]
        self.takes_u = any(d.takes_u for d in (self.conductivity, self.capacity, *(d for d, _ in self.loading_data)))
        self.is_linear = not (self.takes_u or self.sides.exchanges)
        degree = 2 * domain.cell_degree
        weight = one if self.capacity.takes_u or not is_timed else non_negative(self.capacity)
        self.capacities = domain.cells.moments(None, weight, 1, degree, degree + 2 * bool(self.capacity.functions))
        """Its moments; or those of 1, if it depends on u."""
        if not self.ranks.any(self.capacities[:, 0, 0].max() > 0):
            raise InputError("capacity must be positive somewhere")
        self._steady: dict[str, Floats] = {}

    @cached_property
    def masses(self) -> Floats:
        """(n_cells, nc, nc), from `capacities`."""
        return np.ascontiguousarray(self.capacities[:, 0, products(self.domain.mesh.dim, self.domain.cell_degree)])

    @cached_property
    def n_dofs(self) -> int:
        return self.sides.count_free()

    @property
    def takes_time(self) -> bool:
        is_loaded = any(data.takes_time for data, _ in self.loading_data)
        return is_loaded or self.sides.point_loads.takes_time or self.sides.depends_on_time(object)

    def enthalpy_at(self, x: Floats, cells: Indices) -> Enthalpy:
        """If the capacity takes u."""
        return (GivenEnthalpy if self._has_enthalpy else IntegratedCapacity)(self.capacity, x, cells)

    def norm(self, values: Floats) -> float:
        """Of values in the cells, weighted by the capacity."""
        return max(self.ranks.sum(float(np.vdot(values @ self.masses, values))), 0.0) ** 0.5

    @cached_property
    def _means(self) -> Floats:
        return self.domain.volume_moments(self.domain.cell_degree) / self.domain.volumes[:, None]

    def spans(self, u: Unknowns) -> Floats:
        """(n_cells, 2): the least and the greatest of the means of u in each cell and on its faces."""
        domain, in_cells = self.domain, (self._means * u.cells[:, 0]).sum(axis=1)
        on_faces = (u.faces[:, 0, 0] / np.sqrt(domain.mesh.face_measures))[domain.incidence.faces]
        starts = domain.incidence.offsets[:-1]
        return np.column_stack([pick(in_cells, pick.reduceat(on_faces, starts)) for pick in (np.minimum, np.maximum)])

    def extremes(self, *values: Unknowns) -> tuple[float, float]:
        """The ends of their spans, over all ranks."""
        spans = np.array([self.spans(u) for u in values])
        return self.ranks.min(float(spans.min())), self.ranks.max(float(spans.max()))

    def _kept(self, name: str, takes_time: bool, compute: Callable[[], Floats]) -> Floats:
        if takes_time or name not in self._steady:
            self._steady[name] = compute()
        return self._steady[name]

    def cell_loads(self, t: float) -> Floats:
        """Without a source that depends on u. Like the next two, it must not be changed."""

        def compute() -> Floats:
            domain, source = self.domain, self.source
            loads = zeros(domain, 1).cells if source.takes_u else domain.cell_loads(source, self.sides.rule_degree, t)
            self.sides.point_loads.add(loads, t, 1.0)
            return loads

        return self._kept("cells", self.source.takes_time or self.sides.point_loads.takes_time, compute)

    def face_loads(self, t: float) -> Floats:
        return self._kept("faces", self.sides.depends_on_time(Neumann, Robin), lambda: self.sides.loads(t))

    def prescribed(self, t: float) -> Floats:
        return self._kept(
            "prescribed", self.sides.depends_on_time(Dirichlet, Periodic), lambda: self.sides.prescribed(t)
        )

    def reduced(self, value: Value) -> Unknowns:
        """The projections of an initial field."""
        domain, data = self.domain, Data(value, "initial", self.domain.mesh, timed=True)
        degree = max(self.sides.rule_degree, 2 * domain.cell_degree) + 2 if data.functions else 2 * domain.cell_degree
        faces = domain.project_on_faces(np.arange(domain.mesh.n_faces), data.at, 1, degree)
        return Unknowns(domain.project_on_cells(data.at, 1, domain.cell_degree, degree), faces)

    @cached_property
    def ones(self) -> Floats:
        """The face values of 1."""
        values = zeros(self.domain, 1).faces
        values[:, 0, 0] = np.sqrt(self.domain.mesh.face_measures)
        return values

    @cached_property
    def held_ones(self) -> Floats:
        """Their prescribed part. Tested with it, the unbalance is minus the heat that the supports give."""
        return self.sides.turn(self.sides.turn(self.ones.copy()) * self.sides.held[:, None], back=True)
