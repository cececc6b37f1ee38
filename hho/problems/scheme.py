"""A linear equation whose local matrices the user writes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..checks import checked_rule_degree, is_integer, real_array
from ..errors import InputError
from ..io.atomic import PathLike
from ..mesh.topology import sides_of
from ..runtime.progress import progress_bar
from ..runtime.threads import run_all
from ..solvers.advice import DEFAULT_TOLERANCE, checked_options
from ..solvers.cost import scalar_iterations
from ..solvers.face_matrix import System
from ..solvers.face_solver import FaceSolver
from ..solvers.statistics import Statistics, timed
from ..space.batch import CellBatch
from ..space.discretization import Discretization
from ..space.space import Space, require_space
from ..system.boundary import Boundary
from ..system.cells import Unknowns, by_face, zeros
from ..system.condensed import CondensedSystem, on_first_sides
from ..system.conditions import Dirichlet, Neumann, Pressure, Robin, Roller, Traction, checked_conditions
from ..system.constraints import Constraints
from ..system.problem import Placed, Problem, snapshot
from ..system.solution import FieldSolution

_MOST_COMPONENTS = 16


class Fields(Mapping[str, FieldSolution]):
    """The solutions of several fields, by name.

    >>> held = {"a": [hho.Dirichlet(1.0)], "b": [hho.Dirichlet(2.0)]}
    >>> pair = hho.Scheme(space, lambda cells: np.kron(np.eye(2), cells.laplacian), held, {"a": 1, "b": 1})
    >>> pair.solve()["b"].mean()
    """

    def __init__(self, solutions: dict[str, FieldSolution]) -> None:
        self._solutions, self._first = solutions, next(iter(solutions.values()))
        self.n_dofs, self.statistics = self._first.n_dofs, self._first.statistics
        """The size of the condensed system, and the record of its solve."""

    def __getitem__(self, name: str) -> FieldSolution:
        return self._solutions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._solutions)

    def __len__(self) -> int:
        return len(self._solutions)

    def write(self, path: PathLike, subdivisions: int = 0) -> Path:
        """Write all fields to one .vtu file, under their names."""
        first = self._first.core
        with first.ranks.together("write"):
            return first.write(path, subdivisions, {name: u.core.quantity("u") for name, u in self.items()}, {})


def _joined(boundaries: list[Boundary]) -> Constraints:
    """The components of several fields, one after another."""
    turned = np.unique(np.concatenate([boundary.turned for boundary in boundaries]))
    fixed = np.hstack([boundary.fixed for boundary in boundaries])
    is_wide = any(boundary.is_wide for boundary in boundaries)
    parts, first = [boundary.axes_of(turned, is_wide) for boundary in boundaries], 0
    axes = np.zeros((len(turned), *[sum(part.shape[1] for part in parts)] * 2))
    for part in parts:
        own = slice(first, first := first + part.shape[1])
        axes[:, own, own] = part
    return Constraints(boundaries[0].domain, fixed, turned, axes)


class Inputs(NamedTuple):
    local: Callable[[CellBatch], Any]
    fields: dict[str, tuple[int, tuple[Any, ...]]]  # the number of components of each, and its conditions
    rule_degree: int


class DiscreteScheme:
    def __init__(self, given: Inputs, space: Space, domain: Discretization) -> None:
        local, fields, rule_degree = given
        self._local, self._space, self.domain = local, space, domain
        self._boundaries = {
            name: Boundary(domain, conditions, (count,) * (count > 1), rule_degree, None)
            for name, (count, conditions) in fields.items()
        }
        self._constraints = _joined(list(self._boundaries.values()))

    @cached_property
    def _solver(self) -> FaceSolver:
        return FaceSolver(self._constraints.layout(), may_be_indefinite=True)

    def _local_system(self, batch: CellBatch) -> tuple[Floats, Floats]:
        n, size, result = len(batch), self._constraints.components * batch.size, self._local(batch)
        parts = result if isinstance(result, tuple) else (result, np.zeros((n, size)))
        arrays = [real_array(part, "what the local function returns") for part in parts]
        if [array.shape for array in arrays] != [(n, size, size), (n, size)]:
            raise InputError(
                f"for {batch!r}, the local function must return matrices {(n, size, size)} and may add loads "
                f"{(n, size)}, but returned {' and '.join(str(array.shape) for array in arrays)}"
            )
        if not (is_finite := np.isfinite(arrays[1]).all(axis=1)).all():
            cell = batch.core.batch.cells[is_finite.argmin()]
            raise InputError(f"the local load of {self.domain.share.name_cell(cell)} is not finite")
        return arrays[0], arrays[1]

    def assemble(self, progress: bool) -> tuple[CondensedSystem, Floats, Floats, Floats]:
        """The system, the local loads on the cells and on the sides, and the prescribed values."""
        domain, c, mesh = self.domain, self._constraints.components, self.domain.mesh
        system = CondensedSystem(
            self._constraints, self._solver.layout, iterations=scalar_iterations(domain.degree) if c == 1 else np.inf
        )
        loads = zeros(domain, c).cells
        sides = system.new_sides()
        size = c * domain.cell_size
        form = self._space.core.diffusion_form(1.0, 0.0, domain)

        def add(cells: Any) -> None:
            batch = CellBatch(form, cells)
            (A, b), order, faces = self._local_system(batch), batch.core.kernel_order(c), batch.core.faces
            system.add(cells.cells, A, size, order)
            loads[cells.cells, 0] = b[:, order[:size]]
            if (on_faces := b[:, order[size:]]).any():
                sides[faces, sides_of(mesh.face_cells, cells.cells, faces), 0] = by_face(on_faces, faces)
            advance(len(batch))

        with progress_bar("assembling", mesh.n_cells, progress) as advance:
            run_all(add, domain.batches_of(domain.order, c))
        terms, first = [boundary.springs() for boundary in self._boundaries.values()], 0
        faces = np.unique(np.concatenate([faces for faces, _ in terms]))
        blocks = np.zeros((len(faces), *[c * domain.face_size] * 2))
        for own_faces, own_blocks in terms:
            own = slice(first, first := first + own_blocks.shape[1])
            blocks[np.searchsorted(faces, own_faces), own, own] = own_blocks
        system.finish(faces, blocks)
        return system, loads, sides, np.concatenate([b.prescribed() for b in self._boundaries.values()], axis=2)

    def with_conditions(self, sides: Floats) -> Floats:
        return sides + on_first_sides(
            np.concatenate([boundary.loads() for boundary in self._boundaries.values()], axis=2)
        )

    def solve(self, options: Any) -> dict[str, FieldSolution]:
        statistics, domain, first, solutions = Statistics(), self.domain, 0, {}
        with timed(statistics.seconds, "assembly"):
            system, loads, sides, prescribed = self.assemble(options.progress)
        u = system.solve(self._solver, options, statistics, loads, self.with_conditions(sides), prescribed)
        forces = (system.face_forces(loads, u.faces) - sides).reshape(len(sides), 2, -1, domain.face_size)
        cells = u.cells.reshape(len(loads), -1, domain.cell_size)
        faces = u.faces.reshape(len(sides), -1, domain.face_size)
        for name, boundary in self._boundaries.items():
            own = slice(first, first := first + boundary.components)
            values = Unknowns(np.ascontiguousarray(cells[:, own]), np.ascontiguousarray(faces[:, own]))
            solutions[name] = FieldSolution(
                self._space, boundary, values, forces[:, :, own], self._solver.layout.n_whole, statistics
            )
        return solutions


def _checked_fields(components: Any, conditions: Any, dim: int) -> dict[str, tuple[int, tuple[Any, ...]]]:
    counts, given = dict(components) if isinstance(components, Mapping) else {"u": components}, {"u": conditions}
    if isinstance(components, Mapping):
        given = conditions or {}
        if not isinstance(given, Mapping) or not given.keys() <= counts.keys():
            raise InputError(f"with several fields, conditions must be a dict of lists by their names, {list(counts)}")
    are_valid = all(isinstance(name, str) and is_integer(count) and count > 0 for name, count in counts.items())
    if not are_valid or not 0 < sum(counts.values()) <= _MOST_COMPONENTS:
        raise InputError(
            f"components must be a positive integer or a dict of them by name, at most {_MOST_COMPONENTS} in all, "
            f"not {components!r}"
        )
    fields = {}
    for name, count in counts.items():
        kinds = (Dirichlet, Neumann, Robin, *[Roller, Traction, Pressure] * (count == dim > 1))
        fields[name] = int(count), checked_conditions(given.get(name), kinds, f"the field {name!r} of this Scheme")
    return fields


class Scheme(Problem[DiscreteScheme]):
    """A linear equation of one's own, symmetric or not, definite or not.

    local: a function of a `CellBatch` of n cells that returns their matrices (n, c N, c N), with the test functions in
        the rows, or a tuple of those and their loads (n, c N). Unknown i of component a has the number a N + i.
    components: c, or a dict from the names of several fields to their components, which follow in that order.
    conditions: `Dirichlet`, `Neumann` and `Robin`, and for vectors `Roller`, `Traction` and `Pressure`; for several
        fields, a dict of lists by name. Loads are added to the equations of the faces.
    quadrature_degree: of the rule for the conditions; by default 2 degree + 2.

    The function is called at each solve, on parts of the mesh, and from several threads at once.

    >>> space = hho.Space(hho.Mesh.box((4, 4)), degree=1)
    >>> u = hho.Scheme(space, lambda cells: cells.laplacian, [hho.Dirichlet(1.0)]).solve()
    """

    def __init__(
        self,
        space: Space,
        local: Callable[[CellBatch], Any],
        conditions: Any = (),
        components: int | Mapping[str, int] = 1,
        *,
        quadrature_degree: int | None = None,
    ) -> None:
        require_space(space, "Scheme")
        if not callable(local):
            raise InputError(f"local must be a function that takes a batch of cells, not {type(local).__name__}")
        fields = _checked_fields(components, conditions, space.mesh.dim)
        rule_degree = checked_rule_degree(quadrature_degree, 2 * space.degree + 2)
        self._has_names = isinstance(components, Mapping)
        self._placed = Placed(space, DiscreteScheme, Inputs(local, snapshot(fields), rule_degree))

    def assemble(self, *, progress: bool = True) -> System:
        """The condensed system on the free face unknowns. Those of a face go by component."""
        model = self._placed.for_solver("auto")
        system, loads, sides, prescribed = model.assemble(progress)
        return system.public(loads, model.with_conditions(sides), prescribed)

    def solve(self, solver: str = "auto", *, tolerance: float = DEFAULT_TOLERANCE, progress: bool = True) -> Any:
        """The solution, or for several fields their `Fields`. The options are those of `Diffusion`."""
        options = checked_options(solver, tolerance, progress)
        model = self._placed.for_solver(solver)
        with model.domain.ranks.together("solve"):
            solutions = model.solve(options)
        return Fields(solutions) if self._has_names else solutions["u"]
