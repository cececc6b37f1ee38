"""Linear buckling: (K + factor K_G) u = 0, where K is the stiffness at rest or under a preload.

K_G has the stress s that the live loads cause, in (s : G(u)^T G(v)), and the turning of follower pressures and rigid
groups. The inverse factors are the largest eigenvalues of -K^-1 K_G, on the unknowns of the whole mesh.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError, SolverError, SolverWarning, warn
from ...mesh.topology import sides_of
from ...runtime.progress import progress_bar
from ...runtime.threads import run_all
from ...solvers.advice import Options
from ...solvers.direct import best_direct
from ...solvers.eigen import require_room
from ...solvers.statistics import Statistics, timed
from ...system.cells import Unknowns, by_face, joined, places_by_component
from ...system.conditions import Rigid
from ...system.problem import Placed
from ...system.resolution import FALSE_SHARE, warn_if_unresolved, warn_of_round_off
from ...system.spectrum import Spectrum
from .contact.conditions import Contact
from .equations import Equations
from .equilibrium import at_rest
from .follower import PressedFaces
from .form import Group
from .inputs import linearized_equations_of
from .live_loads import LiveLoads
from .preload import Preload, preload_of
from .prestress import geometric_tangent, group_stiffness, of_tangent
from .stabilization import Stabilization
from .state import SolidState
from .tangent import Factored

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
        """The body buckles under so many times the loads of t = 1, or those on top of the preload."""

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
        self, preload: Preload, live: LiveLoads, options: Options, statistics: Statistics, refines: bool
    ) -> None:
        self._preload, self._equations, self._refines = preload, preload.equations, refines
        # At small strain the matrix leaves out the balanced pressure of curved cells, and so is symmetric.
        plain = (
            preload
            if preload.form.has_finite_strain
            else preload.stabilized_by(Stabilization(*preload.stabilization[:2]))
        )
        evaluation = plain.tangent(solver := preload.equations.new_solver(), statistics)
        self._factored, self._drift = Factored(evaluation.tangent, solver, options, statistics), evaluation.drift
        u = Unknowns(0 * live.loads.cells, live.prescribed)
        is_moved = live.warming is not None or preload.domain.ranks.any(live.prescribed.any())
        u = u.plus(1.0, self._solve(live.loads.plus(-1.0, plain.times(u, live.warming)) if is_moved else live.loads))
        self.u = self._refined(u, live.loads, live.warming)

    def _relieved(self, forces: Unknowns) -> Unknowns:
        return forces if self._drift is None else self._drift.relieve(forces)

    def _refined(self, u: Unknowns, loads: Unknowns, warming: Floats | None = None) -> Unknowns:
        """Conjugate gradients, for which the factors are a preconditioner."""
        equations, direction, before = self._equations, u, np.inf
        for _ in range(_REFINEMENTS * self._refines):
            left = self._relieved(loads.plus(-1.0, self._preload.times(u, warming)))
            product = equations.dot(change := self._solve(left), left)
            enough = _WORTH_REFINING if product > before / 4 else _REFINED  # the forces have their round-off too
            if equations.scales.size(change) <= enough * equations.scales.size(u) or not product > 0:
                break
            direction, before = change.plus(product / before, direction), product
            u = u.plus(equations.dot(direction, left) / self.energies(direction)[0], direction)
        return u

    def energies(self, u: Unknowns) -> tuple[float, float]:
        """u . K u from the forces, and the stabilization's part of it."""
        equations, (cells, sides, stabilized) = self._equations, self._preload.forces(u)
        whole = equations.dot(u, Unknowns(cells, -sides.sum(axis=1)))
        whole += self._preload.energy_of_groups(u)
        if not equations.is_linear:
            return whole, equations.dot(u, self._preload.stabilization_forces(u))
        return whole, 2 * equations.ranks.sum(float(stabilized.sum()))

    def respond(self, forces: Unknowns) -> Unknowns:
        return self._refined(self._solve(forces), forces)

    def _solve(self, forces: Unknowns) -> Unknowns:
        solve = self._factored.response
        return solve(forces) if self._drift is None else self._drift.response(self._relieved(forces), solve)


class _Geometric:
    """K_G, for the live loads and the displacement u that they cause."""

    def __init__(self, preload: Preload, live: LiveLoads, u: Unknowns) -> None:
        self._preload, self._form, self._domain, ranks = preload, preload.form, preload.domain, preload.domain.ranks
        self._rest = preload.equations.zeros()
        self._sizes = np.zeros((self._domain.mesh.n_cells, 2))
        self._gradients, self._forces = self._form.empty_gradients(), self._form.empty_forces(u)
        stresses = preload.change(self._stresses, u, live.warming)
        self._parts = run_all(lambda pair: self._of_stress(*pair), list(zip(self._form.groups, stresses, strict=True)))
        self._parts += [self._of_pressure(part, change) for part, change in live.pressures]
        groups = preload.boundary.rigid_groups
        if turning := [c for c, group in groups.items() if group.is_free[self._domain.mesh.dim :].any()]:
            pushes = live.loads.faces + preload.forces(u, live.warming).sides.sum(axis=1)
            self._parts += [self._of_group(condition, pushes, *live.moments[condition]) for condition in turning]
        squares, lowest = self._sizes.T
        self.stress = (ranks.sum(float(squares.sum())) / ranks.sum(float(self._domain.volumes.sum()))) ** 0.5
        """Its root mean square, over mu."""
        self.may_buckle = ranks.min(float(lowest.min())) < -1e-6 * self.stress
        self.may_buckle |= bool(turning) or ranks.any(len(live.pressures))

    def _stresses(self, u: Unknowns, warming: Floats | None) -> list[Floats]:
        """At the points of each group; at finite strain, Piola and Kirchhoff's second."""

        def stress(index: int) -> Floats:
            points = self._preload.respond(index, u, self._gradients, warming)
            P, H = (np.moveaxis(array, (0, 1), (2, 3)) for array in (points.stress, points.gradient))
            S = np.linalg.solve(np.eye(3) + H, P) if self._form.groups[index].material.finite_strain else P
            return np.moveaxis(S + S.swapaxes(2, 3), (2, 3), (0, 1)) / 2

        return run_all(stress, range(len(self._form.groups)))

    def _of_stress(self, group: Group, stress: Floats) -> _Part:
        form, domain, cells, d = self._form, self._domain, group.batch.cells, self._domain.mesh.dim
        assert group.points is not None
        weights = group.points.weights[0]
        by_cell = stress.reshape(3, 3, *weights.shape)
        squares = np.einsum("ijbql,ijbql,bql->bl", by_cell, by_cell, weights).ravel()[: len(cells)]
        lowest = np.einsum("iibql->ibql", by_cell) - np.sqrt(
            np.einsum("ijbql,ijbql,ij->ibql", by_cell, by_cell, 1 - np.eye(3))
        )
        mu = form.moduli()[0][cells]
        self._sizes[cells] = np.column_stack([squares / mu**2, lowest.min(axis=(0, 2)).ravel()[: len(cells)] / mu])
        arguments = form.weights(form.stabilization, 0.0), of_tangent(geometric_tangent(stress)), (*self._rest, None)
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

    def _of_pressure(self, part: PressedFaces, change: Floats) -> _Part:
        def add(u: Unknowns, forces: Unknowns) -> None:
            forces.faces[part.faces, 0] -= np.einsum("njrs,ns->njr", change, part.local(*u))

        return add

    def _of_group(self, condition: Rigid, pushes: Floats, spread: Floats, moment: Floats) -> _Part:
        boundary, q = self._preload.boundary, self._preload.places[condition]
        group, block = boundary.rigid_groups[condition], group_stiffness(boundary, condition, q, pushes, spread, moment)
        axes = group.axes(q)

        def add(u: Unknowns, forces: Unknowns) -> None:
            motion = self._domain.ranks.sum(np.einsum("nij,nj->i", axes, u.faces[group.faces, 0]))
            forces.faces[group.faces, 0] += (block @ motion) @ axes

        return add

    def pushes(self, u: Unknowns) -> Unknowns:
        """-K_G u"""
        forces = Unknowns(np.zeros_like(u.cells), np.zeros((len(u.faces), 2, u.faces.shape[2])))
        for add in self._parts:
            add(u, forces)
        return Unknowns(-forces.cells, -forces.faces.sum(axis=1, keepdims=True))


class Buckling:
    """The shapes are states of `placed`, the solid with linearized laws. The factors multiply the `live` loads."""

    def __init__(self, placed: Placed[Equations], preload: Preload, live: LiveLoads, options: Options) -> None:
        self._placed, self._shown, self._preload, self._live = placed, placed.for_solver(options.solver), preload, live
        self._equations, self._share = preload.equations, preload.domain.share
        self._options = options._replace(
            solver=best_direct() if options.solver == "auto" else options.solver, progress=False
        )
        self._progress, self._statistics = options.progress, Statistics()
        rows, count = self._equations.scales.face_rows, preload.domain.mesh.n_faces
        self._roots = np.sqrt(preload.domain.mesh.face_measures)[rows, None, None]
        self._slots = rows, (np.arange(len(rows)) >= count) * 1  # a face in contact has a second row of unknowns
        self._depth = 1 + preload.domain.ranks.any(len(rows) > count)

    def _as_rows(self, u: Unknowns) -> Floats:
        faces = np.zeros((len(self._share.faces), u.faces.shape[1], self._depth, u.faces.shape[2]))
        faces[self._slots[0], :, self._slots[1]] = u.faces / self._roots
        parts = self._share.whole_cells(u.cells), self._share.whole_faces(faces)
        return np.hstack([part.swapaxes(0, 1).reshape(part.shape[1], -1) for part in parts])

    def _from_row(self, row: Floats) -> Unknowns:
        whole = self._share.whole
        cells, faces = np.split(row, [whole.n_cells * whole.dim * self._equations.domain.cell_size])
        return Unknowns(
            cells.reshape(whole.n_cells, 1, -1)[self._share.cells],
            faces.reshape(whole.n_faces, self._depth, 1, -1)[self._share.faces][self._slots] * self._roots,
        )

    def _search(self, count: int, stiffness: _Stiffness, geometric: _Geometric) -> tuple[Floats, Unknowns]:
        """The factors, and the shapes."""

        def respond(rows: Floats) -> Unknowns:
            count_solves(len(rows))
            return joined([stiffness.respond(geometric.pushes(self._from_row(row))) for row in rows])

        search = Spectrum(respond, self._as_rows, self._as_rows(stiffness.u)[:0], False, False)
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
        more = (
            np.ones((self._equations.domain.mesh.n_cells, 2)) if stiffening is None else np.maximum(8 * stiffening, 1.0)
        )
        return (
            stabilization._replace(stiffening=more) if self._equations.has_finite_strain else Stabilization(None, more)
        )

    def _mode(self, u: Unknowns, factor: float, stabilization: Stabilization) -> BucklingMode:
        def state(own: Unknowns) -> BucklingMode:
            equilibrium = at_rest(self._shown)._replace(u=own, stabilization=stabilization)
            return BucklingMode(self._placed, self._shown, equilibrium, (), (), self._statistics, factor=factor)

        u = Unknowns(u.cells, u.faces[: len(self._share.faces)])
        stabilization = self._shown.form.stabilization if self._equations.has_finite_strain else stabilization
        size, point = (first := state(u)).peak("u")
        top = first(point[None])[0]
        return state(Unknowns(*(array * np.sign(top[np.abs(top).argmax()]) / size for array in u)))

    def modes(self, count: int) -> list[BucklingMode]:
        equations, stabilization, at = self._equations, self._preload.stabilization, self._preload.at
        size = self._as_rows(equations.zeros()).size
        if count > size:
            raise InputError(f"this mesh and degree have only {size:,} unknowns, and so not {count:,} load factors")
        require_room(count, size, size, "load factors")
        if at is not None:
            self._preload.require_stable(equations.new_solver(), self._options, self._statistics, None)
        raises, refines = 0, False
        while True:
            preload = self._preload.stabilized_by(stabilization)
            stiffness = _Stiffness(preload, self._live, self._options, self._statistics, refines)
            with timed(self._statistics.seconds, "assembly"):
                geometric = _Geometric(preload, self._live, stiffness.u)
            if not (geometric.may_buckle and geometric.stress):
                loads = "at t = 1" if at is None else "that grow with t"
                raise InputError(f"the loads {loads} compress no part of the body, so it cannot buckle under them")
            factors, found = self._search(count, stiffness, geometric)
            shapes = self._orthogonal(factors, found, geometric)
            wholes, shares = np.array([np.divide(stiffness.energies(u), work) for u, work in shapes]).T
            round_off = float(np.abs(wholes - 1).max())
            if round_off > _WORTH_REFINING and at is None and not refines:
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


def buckling_modes(own: Placed[Equations], count: int, options: Options, at: Any) -> list[BucklingMode]:
    if at is None and any(isinstance(condition, Contact) for condition in own.inputs.conditions):
        raise InputError(
            "linear buckling from rest knows no Contact: give a state as at=, hold those faces with a Roller, or use "
            "arc_length"
        )
    placed = Placed(own.space, linearized_equations_of, own.inputs, is_lazy=True)
    with (equations := placed.for_solver(options.solver)).ranks.together("buckling"):
        preload = Preload(equations, at_rest(equations)) if at is None else preload_of(own, options.solver, at)
        preload.equations.require_held()
        start = None if at is None else preload.start_for(own)
        live = LiveLoads(
            equations if at is None else own.for_solver(options.solver), preload, start, (start or 0.0) + 1
        )
        preload.equations.holding.require_balance(live.loads, (start or 0.0) + 1)
        return Buckling(placed, preload, live, options).modes(count)
