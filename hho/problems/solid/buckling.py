"""Linear buckling: (K + factor K_G) u = 0, where K is the stiffness at rest and K_G that of the loads at t = 1.

K_G has the stress s of the linear solution, in (s : G(u)^T G(v)), and the turning of follower pressures and rigid
groups. The inverse factors are the largest eigenvalues of -K^-1 K_G, on the unknowns of the whole mesh.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError, SolverError, SolverWarning, warn
from ...kernels.lanes import empty_lanes
from ...mesh.topology import sides_of
from ...runtime.progress import progress_bar
from ...runtime.threads import run_all
from ...solvers.advice import Options
from ...solvers.direct import best_direct
from ...solvers.eigen import require_room
from ...solvers.statistics import Statistics, timed
from ...system.cells import Unknowns, by_face, joined, places_by_component
from ...system.condensed import on_first_sides
from ...system.conditions import Rigid
from ...system.problem import Placed
from ...system.resolution import FALSE_SHARE, warn_if_unresolved, warn_of_round_off
from ...system.spectrum import Spectrum
from .equations import Equations
from .equilibrium import at_rest
from .follower import PressedFaces, pressed_faces, pressures_that_follow
from .form import Group
from .linearization import Frozen, Linearization
from .stabilization import Stabilization
from .state import SolidState

_RAISES = 3
_WORTH_REFINING, _REFINED, _REFINEMENTS = 1e-4, 1e-7, 30
_LARGE_STRESS = 0.2  # over mu
_Part = Callable[[Unknowns, Unknowns], None]
"""Adds its part of K_G u to some forces."""


class BucklingMode(SolidState):
    """A shape, whose largest displacement is 1. Its stresses are those of the law at small strain.

    >>> column = hho.Space(hho.Mesh.box((20, 2), upper=(100, 4)), degree=2)
    >>> ends = [hho.Dirichlet(0, on="xmin"), hho.Force((-1, 0), on="xmax")]
    >>> hho.Solid(column, steel, conditions=ends).buckling()[0].factor
    """

    def __init__(self, *arguments: Any, factor: float = np.nan, **extras: Any) -> None:
        super().__init__(*arguments, **extras)
        self.factor = factor
        """The body buckles under so many times the loads of t = 1."""

    def __repr__(self) -> str:
        return f"BucklingMode(factor={self.factor:.6g})"

    def _extras(self) -> dict[str, Any]:
        return super()._extras() | {"factor": self.factor}


class _Stiffness:
    """K, with one stabilization, and the linear solution.

    The forces of a displacement keep digits that the matrix of a slender body loses. If it `refines`, they correct
    every solve.
    """

    def __init__(
        self,
        equations: Equations,
        stabilization: Stabilization,
        options: Options,
        statistics: Statistics,
        refines: bool,
    ) -> None:
        self._equations, self._refines = equations, refines
        self._at_rest = equations.at_rest()._replace(stabilization=stabilization)
        self._options, self._statistics, self._solver = options, statistics, equations.new_solver()
        self.frozen = equations.frozen(1.0, equations.at_rest().states, stabilization)
        self._evaluation = equations.first_tangent(self.frozen, self._solver.layout, False, statistics.seconds)
        self.loads = equations.loads(1.0)
        change = self._solve(self._evaluation.unbalance(self.loads))
        u = Unknowns(change.cells, change.faces + equations.step_to(equations.zeros(), 1.0))
        self.u = self._refined(u, self.loads, self.frozen.temperature)

    def _refined(self, u: Unknowns, loads: Unknowns, temperature: Floats | None = None) -> Unknowns:
        """Conjugate gradients, for which the factors are a preconditioner."""
        equations, direction, before = self._equations, u, np.inf
        for _ in range(_REFINEMENTS * self._refines):
            left = equations.evaluate(u, self._at_rest, Linearization(None, warming=temperature)).unbalance(loads)
            product = equations.dot(change := self._solve(left), left)
            enough = _WORTH_REFINING if product > before / 4 else _REFINED  # the forces have their round-off too
            if equations.scales.size(change) <= enough * equations.scales.size(u) or not product > 0:
                break
            direction, before = change.plus(product / before, direction), product
            u = u.plus(equations.dot(direction, left) / self.energies(direction)[0], direction)
        return u

    def energies(self, u: Unknowns) -> tuple[float, float]:
        """u . K u from the forces, and the stabilization's part of it."""
        equations, evaluation = self._equations, self._equations.evaluate(u, self._at_rest)
        whole = -equations.dot(u, evaluation._replace(drift=None).unbalance(equations.zeros()))
        return whole, 2 * equations.ranks.sum(float(evaluation.forces.energies.sum()))

    def respond(self, forces: Unknowns) -> Unknowns:
        return self._refined(self._solve(forces), forces)

    def _solve(self, forces: Unknowns) -> Unknowns:
        tangent, drift = self._evaluation.tangent, self._evaluation.drift
        assert tangent is not None

        def solve(loads: Unknowns) -> Unknowns:
            sides = on_first_sides(loads.faces)
            return tangent.solve(self._solver, self._options, self._statistics, loads.cells, sides, checks_once=True)

        return solve(forces) if drift is None else drift.response(drift.relieve(forces), solve)


class _Geometric:
    """K_G."""

    def __init__(self, equations: Equations, u: Unknowns, frozen: Frozen, loads: Unknowns) -> None:
        self._equations, self._form, self._domain = equations, equations.form, equations.domain
        self._rest, self._u, self._temperature, ranks = equations.zeros(), u, frozen.temperature, equations.ranks
        self._sizes = np.zeros((self._domain.mesh.n_cells, 2))
        self._gradients, self._forces = self._form.empty_gradients(), self._form.empty_forces(u)
        self._parts = run_all(self._of_stress, self._form.groups)
        pressures = pressures_that_follow(equations.boundary)
        self._parts += [
            self._of_pressure(part, part.pressure(pressures, 1.0)) for part in pressed_faces(self._form, pressures)
        ]
        if groups := [
            c for c, group in equations.boundary.rigid_groups.items() if group.is_free[self._domain.mesh.dim :].any()
        ]:
            how = Linearization(None, warming=frozen.temperature)
            sides = equations.evaluate(u, frozen._replace(temperature=None), how).forces.sides
            self._parts += [self._of_group(condition, loads.faces + sides.sum(axis=1)) for condition in groups]
        squares, lowest = self._sizes.T
        self.stress = (ranks.sum(float(squares.sum())) / ranks.sum(float(self._domain.volumes.sum()))) ** 0.5
        """Its root mean square, over mu."""
        self.may_buckle = ranks.min(float(lowest.min())) < -1e-6 * self.stress
        self.may_buckle |= bool(groups or pressures)

    def _of_stress(self, group: Group) -> _Part:
        form, domain, cells, d = self._form, self._domain, group.batch.cells, self._domain.mesh.dim
        response = form.respond(group, self._u, None, self._gradients, temperature=self._temperature)
        assert response is not None and group.points is not None
        stress = (response.stress + response.stress.swapaxes(0, 1)) / 2
        weights = group.points.weights[0]
        by_cell = stress.reshape(3, 3, *weights.shape)
        squares = np.einsum("ijbql,ijbql,bql->bl", by_cell, by_cell, weights).ravel()[: len(cells)]
        lowest = np.einsum("iibql->ibql", by_cell) - np.sqrt(
            np.einsum("ijbql,ijbql,ij->ibql", by_cell, by_cell, 1 - np.eye(3))
        )
        mu = form.moduli()[0][cells]
        self._sizes[cells] = np.column_stack([squares / mu**2, lowest.min(axis=(0, 2)).ravel()[: len(cells)] / mu])
        tangent = empty_lanes(*response.tangent.shape[:3])
        tangent[:] = np.einsum("ik,jl...->ijkl...", np.eye(3), stress).reshape(tangent.shape)
        arguments = form.weights(form.stabilization, 0.0), response._replace(tangent=tangent), (*self._rest, None)
        A, faces, nc = form.matrices(group, *arguments, self._forces), domain.faces_of(group.batch), domain.cell_size
        # Components do not couple, and but for the hoop stress they have one matrix.
        places = places_by_component(d, nc, A.shape[1] // d - nc)
        kept = places[: d if domain.is_revolved else 1]
        A, turns = A[:, kept[:, :, None], kept[:, None]], sides_of(domain.mesh.face_cells, cells, faces)

        def add(u: Unknowns, forces: Unknowns) -> None:
            local = u.local(cells, faces)
            local[:, places] = (local[:, places].reshape(len(cells), len(kept), -1, places.shape[1]) @ A).reshape(
                -1, *places.shape
            )
            forces.cells[cells, 0] += local[:, : d * nc]
            forces.faces[faces, turns] += by_face(local[:, d * nc :], faces)

        return add

    def _of_pressure(self, part: PressedFaces, pressure: Floats) -> _Part:
        change = part.forces(self._rest, pressure)[1]

        def add(u: Unknowns, forces: Unknowns) -> None:
            forces.faces[part.faces, 0] -= np.einsum("njrs,ns->njr", change, part.local(*u))

        return add

    def _of_group(self, condition: Rigid, unbalance: Floats) -> _Part:
        boundary, ranks = self._equations.boundary, self._equations.ranks
        group, (dead, moment) = boundary.rigid_groups[condition], boundary.moment_on(condition, 1.0)
        unbalance, axes = unbalance.copy(), group.axes()
        unbalance[group.faces] -= dead
        part = len(group.faces) / ranks.sum(len(group.faces))
        block = ranks.sum(group.geometric_stiffness(np.zeros(len(group.is_free)), unbalance, part * moment)[0])

        def add(u: Unknowns, forces: Unknowns) -> None:
            motion = ranks.sum(np.einsum("nij,nj->i", axes, u.faces[group.faces, 0]))
            forces.faces[group.faces, 0] += (block @ motion) @ axes

        return add

    def pushes(self, u: Unknowns) -> Unknowns:
        """-K_G u"""
        forces = Unknowns(np.zeros_like(u.cells), np.zeros((len(u.faces), 2, u.faces.shape[2])))
        for add in self._parts:
            add(u, forces)
        return Unknowns(-forces.cells, -forces.faces.sum(axis=1, keepdims=True))


class Buckling:
    """The equations must be linear, and have the full gradient."""

    def __init__(self, placed: Placed[Equations], equations: Equations, options: Options) -> None:
        self._placed, self._equations, self._share = placed, equations, equations.domain.share
        self._options = options._replace(
            solver=best_direct() if options.solver == "auto" else options.solver, progress=False
        )
        self._progress, self._statistics = options.progress, Statistics()
        self._roots = np.sqrt(equations.domain.mesh.face_measures)[:, None, None]

    def _as_rows(self, u: Unknowns) -> Floats:
        parts = self._share.whole_cells(u.cells), self._share.whole_faces(u.faces / self._roots)
        return np.hstack([part.swapaxes(0, 1).reshape(part.shape[1], -1) for part in parts])

    def _from_row(self, row: Floats) -> Unknowns:
        whole = self._share.whole
        cells, faces = np.split(row, [whole.n_cells * whole.dim * self._equations.domain.cell_size])
        return Unknowns(
            cells.reshape(whole.n_cells, 1, -1)[self._share.cells],
            faces.reshape(whole.n_faces, 1, -1)[self._share.faces] * self._roots,
        )

    def _search(self, count: int, stiffness: _Stiffness, geometric: _Geometric) -> tuple[Floats, Unknowns]:
        """The factors, and the shapes."""

        def respond(rows: Floats) -> Unknowns:
            count_solves(len(rows))
            return joined([stiffness.respond(geometric.pushes(self._from_row(row))) for row in rows])

        search = Spectrum(respond, self._as_rows, self._as_rows(stiffness.u)[:0], False)
        with progress_bar("solves for buckling", None, self._progress) as count_solves:
            search.extend(count)
            if (found := (search.values.real > 1e-3 * geometric.stress).sum()) < count:
                raise SolverError(
                    f"only {found} of {count} positive load factors were found"
                    + (": ask for fewer" if found else "")
                    + ". If the loads mostly stretch the body, reverse them for the factors of the opposite sign"
                )
            search.complete(1.001 * np.sort(search.values.real)[-count])
            return search.pairs(lambda values: np.argsort(-values, kind="stable")[:count], "load factors")

    def _orthogonal(self, factors: Floats, found: Unknowns, geometric: _Geometric) -> list[tuple[Unknowns, float]]:
        """The shapes, with their u . K u. Those of one factor are made orthogonal in it."""
        shapes: list[tuple[Unknowns, float]] = []
        for factor, u in zip(factors, found.cases(), strict=True):
            for earlier, (other, work) in zip(factors, shapes, strict=False):
                if factor - earlier < 1e-6 * factor:
                    u = u.plus(-factor * self._equations.dot(u, geometric.pushes(other)) / work, other)
            shapes.append((u, factor * self._equations.dot(u, geometric.pushes(u))))
        return shapes

    def _stronger(self, stabilization: Stabilization) -> Stabilization:
        weight, stiffening = stabilization[:2]
        if weight is not None:
            return Stabilization(None)
        return Stabilization(
            None, np.ones((self._equations.domain.mesh.n_cells, 2)) if stiffening is None else 8 * stiffening
        )

    def _mode(self, u: Unknowns, factor: float, stabilization: Stabilization) -> BucklingMode:
        def state(own: Unknowns) -> BucklingMode:
            equilibrium = at_rest(self._equations)._replace(u=own, stabilization=stabilization)
            return BucklingMode(self._placed, self._equations, equilibrium, (), (), self._statistics, factor=factor)

        size, point = (first := state(u)).peak("u")
        top = first(point[None])[0]
        return state(Unknowns(*(array * np.sign(top[np.abs(top).argmax()]) / size for array in u)))

    def modes(self, count: int) -> list[BucklingMode]:
        equations, stabilization = self._equations, self._equations.form.stabilization
        size = self._as_rows(equations.zeros()).size
        if count > size:
            raise InputError(f"this mesh and degree have only {size:,} unknowns, and so not {count:,} load factors")
        require_room(count, size, size, "load factors")
        raises, refines = 0, False
        while True:
            stiffness = _Stiffness(equations, stabilization, self._options, self._statistics, refines)
            with timed(self._statistics.seconds, "assembly"):
                geometric = _Geometric(equations, stiffness.u, stiffness.frozen, stiffness.loads)
            if not (geometric.may_buckle and geometric.stress):
                raise InputError("the loads at t = 1 compress no part of the body, so it cannot buckle under them")
            factors, found = self._search(count, stiffness, geometric)
            shapes = self._orthogonal(factors, found, geometric)
            wholes, shares = np.array([np.divide(stiffness.energies(u), work) for u, work in shapes]).T
            round_off = float(np.abs(wholes - 1).max())
            if round_off > _WORTH_REFINING and not refines:
                refines = True
            elif shares.max() > FALSE_SHARE and raises < _RAISES:
                stabilization, raises = self._stronger(stabilization), raises + 1
            else:
                break
        warn_if_unresolved(shares.tolist(), "modes", "factor", factors.tolist(), stabilization.weight)
        warn_of_round_off(round_off, "the load factors")
        if equations.domain.is_revolved:
            warn(
                "an axisymmetric model buckles only into axisymmetric shapes. The body may buckle far sooner into "
                "others, as a tube does into an oval or as a column: those need a 3D mesh"
            )
        if (stress := factors[0] * geometric.stress) > _LARGE_STRESS:
            warn(
                f"at the first load factor the stress is {stress:.2g} times the shear modulus, which is beyond the "
                "theory of linear buckling: solve with a law of finite strain, and watch is_stable",
                SolverWarning,
            )
        return [self._mode(u, float(factor), stabilization) for (u, _), factor in zip(shapes, factors, strict=True)]
