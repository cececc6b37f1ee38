"""The elastic and the acoustic wave equation, on the same steppers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..archive import resumes
from ..arrays import Floats
from ..conditions import Absorbing, Dirichlet, Neumann, Pressure, Roller, Traction, checked_conditions
from ..data import Data, Value, checked_rule_degree, is_integer, real_number, require_choice
from ..errors import InputError, SolverError
from ..face_system import Layout
from ..field import checked_points
from ..forms.solid import Unknowns, materials_by_cell
from ..materials.elastic import LinearElastic
from ..output.atomic import PathLike
from ..progress import progress_bar
from ..solvers.statistics import Statistics, timed
from ..space import Space, require_space
from ..supports import Supports
from .explicit import Explicit
from .implicit import DiagonallyImplicit, Newmark
from .loading import Loading, basis_at
from .medium import Medium
from .motion import Motion, Stepper
from .schemes import TABLEAUX, ButcherTableau
from .sources import PointForce
from .state import Run, Traces, WaveState, read_checkpoint

_RADIUS_MARGIN = 1.02  # the spectral radius is approached from below


def _positive_by_cell(value: Value, name: str, space: Space) -> Floats:
    data = Data(value, name, space.mesh)
    if data.functions:
        raise InputError(
            f"{name} must be constant in each cell: give a number, a dict by region or one value for each cell"
        )
    values = data.constants[np.zeros(space.mesh.n_cells, dtype=int) if data.part_of is None else data.part_of]
    if values.min() <= 0:
        raise InputError(f"{name} must be positive, but is {values.min():g} in cell {values.argmin()}")
    return values


def _tableau(scheme: Any, scaling: Any) -> ButcherTableau | None:
    """None for Newmark's scheme."""
    require_choice(scaling, ("1", "1/h"), "scaling")
    if isinstance(scheme, ButcherTableau):
        return scheme
    require_choice(scheme, ("newmark", *TABLEAUX), "a scheme that is no ButcherTableau")
    return TABLEAUX.get(scheme)


def _require_stable(dt: float, limit: float) -> None:
    if dt > limit * (1 + 1e-12):
        raise InputError(f"dt = {dt:.6g} exceeds the stable limit {limit:.6g} of this scheme on this mesh")


class _Waves:
    """density u'' + (the elastic or acoustic operator) u = force."""

    def __init__(
        self,
        space: Space,
        medium: Medium,
        force: Data,
        conditions: Sequence[Any],
        initial: tuple[Value, Value],
        rule_degree: int | None,
    ) -> None:
        self._space, self._medium = space, medium
        self._rule_degree = checked_rule_degree(rule_degree, 2 * space.degree + 2)
        supports = Supports(medium.own, [c for c in conditions if not isinstance(c, PointForce)], False, medium.shape)
        self._loading = Loading(
            medium, supports, force, [c for c in conditions if isinstance(c, PointForce)], self._rule_degree
        )
        names = "the initial displacement", "the initial velocity"
        self._initial = [
            Data(value, name, space.mesh, medium.shape, timed=True) for value, name in zip(initial, names, strict=True)
        ]
        self._radii: dict[str, float] = {}

    @staticmethod
    def _checked_space(space: Any, name: str) -> Space:
        require_space(space, name)
        if space.cell_degree < space.degree or space.gradient not in (None, "full"):
            raise InputError(f'{name} needs cell_degree = degree or degree + 1, and the "full" gradient')
        return space

    @property
    def space(self) -> Space:
        """The space."""
        return self._space

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._medium.own.incidence, self._medium.own.order, *self._loading.supports.kinds())

    def _reduce(self, data: Data) -> Unknowns:
        medium, own, degree = self._medium, self._medium.own, self._rule_degree + 2
        if data.is_zero:
            return medium.zeros()
        cells = own.cells.moments(None, lambda s: data(s.x, s.cells), medium.components, own.cell_degree, degree)
        faces = own.project_on_faces(
            np.arange(own.mesh.n_faces), lambda s: data(s.x, s.cells), medium.components, degree
        )
        return Unknowns(medium.tested(cells), faces.reshape(len(faces), 1, -1))

    def _initial_motion(self) -> Motion:
        u, v = map(self._reduce, self._initial)
        return Motion(Unknowns(u.cells, u.faces + self._loading.supports.step_to(u.faces, 0.0, self._rule_degree)), v)

    def _explicit(self, tableau: ButcherTableau, scaling: str) -> Explicit:
        if self._space.cell_degree == self._space.degree:
            raise InputError(
                "an explicit scheme needs mixed order, Space(mesh, degree, cell_degree=degree + 1): in equal order "
                "the faces are coupled"
            )
        return Explicit(self._medium, self._loading, tableau, scaling)

    def _limit(self, tableau: ButcherTableau, scaling: str, stepper: Explicit | None = None) -> float:
        if scaling not in self._radii:
            self._radii[scaling] = _RADIUS_MARGIN * (stepper or self._explicit(tableau, scaling)).spectral_radius
        return tableau._stable_radius() / self._radii[scaling]

    def stable_step(self, scheme: str | ButcherTableau = "erk4", scaling: str = "1") -> float:
        """The largest step that an explicit scheme accepts."""
        tableau = _tableau(scheme, scaling)
        if tableau is None or not tableau._is_explicit:
            raise InputError("stable_step is for explicit schemes")
        return self._limit(tableau, scaling)

    def _run(self, second_order: bool, statistics: Statistics) -> Run:
        matrices = cache(self._medium.second_order_matrices) if second_order else None
        n_dofs = int((~self._loading.supports.fixed).sum()) * self._medium.own.face_size
        return Run(self._space, self._medium, self._loading.supports.has_condition, n_dofs, matrices, statistics)

    def load(self, path: PathLike) -> WaveState:
        """The state in a checkpoint. One of another mesh or other degrees is refused."""
        motion, t, traces, second_order = read_checkpoint(path, self._medium)
        return WaveState(self._run(second_order, Statistics()), motion, t, traces)

    def steps(
        self,
        scheme: str | ButcherTableau = "newmark",
        dt: float | None = None,
        end: float = 1.0,
        *,
        every: int = 1,
        sensors: Any = (),
        beta: float = 0.25,
        gamma: float = 0.5,
        scaling: str = "1",
        start: WaveState | None = None,
        checkpoint: PathLike | None = None,
        resume: bool = False,
        progress: bool = True,
    ) -> Iterator[WaveState]:
        """The states at t = 0, dt, ..., end, by "newmark", "sdirk34", "erk4" or a `ButcherTableau`.

        dt: shortened, if need be, to divide the time span. An explicit scheme takes its stable step by default.
        every: yield only every so many steps, and the last.
        sensors: points (n, dim) that are recorded at every step, in each state's `traces`.
        beta, gamma: Newmark's. If 2 beta < gamma, dt has a stable limit.
        scaling: of the stabilization in Runge-Kutta schemes: "1" for density c_S, or "1/h" for that times size / h.
        start: a state to go on from, which is not yielded again.
        checkpoint: a file that always holds the last state that the loop has finished with.
        resume: start from that file, if it exists.
        """
        tableau, statistics, end = _tableau(scheme, scaling), Statistics(), real_number(end, "end")
        if not is_integer(every) or every < 1:
            raise InputError(f"every must be a positive integer, not {every!r}")
        if dt is not None and real_number(dt, "dt") <= 0:
            raise InputError(f"dt must be positive, not {dt}")
        if real_number(beta, "beta") <= 0 or real_number(gamma, "gamma") < 0.5:
            raise InputError(f"Newmark's scheme needs beta > 0 and gamma >= 1/2, not {beta} and {gamma}")
        if resumes(checkpoint, resume) and checkpoint is not None:
            start = self.load(checkpoint)
        if start is not None and getattr(start, "_medium", None) is not self._medium:
            raise InputError("start must be a state of this problem; to go on from another's, save it and load it here")
        first, points = start.t if start else 0.0, checked_points(sensors, self._space.mesh)
        if end < first:
            raise InputError(f"end = {end:g} lies before the start, t = {first:g}")
        if start and start.traces.velocity.shape[1] not in (0, len(points)) and len(points):
            raise InputError(f"the run so far has {start.traces.velocity.shape[1]} sensors, not {len(points)}")
        stepper, count = self._stepper(tableau, dt, end - first, (float(beta), float(gamma)), scaling, statistics)
        stepper.start(start._motion if start else self._initial_motion(), first)
        return self._march(
            stepper,
            self._run(tableau is None, statistics),
            np.linspace(first, end, count + 1),
            every,
            points,
            start,
            checkpoint,
            progress,
        )

    def _stepper(
        self,
        tableau: ButcherTableau | None,
        dt: float | None,
        span: float,
        newmark: tuple[float, float],
        scaling: str,
        statistics: Statistics,
    ) -> tuple[Stepper, int]:
        """With the number of steps."""
        explicit = self._explicit(tableau, scaling) if tableau and tableau._is_explicit else None
        if tableau and explicit:
            limit = self._limit(tableau, scaling, explicit)
            _require_stable(dt := dt or limit, limit)
        if dt is None:
            raise InputError("an implicit scheme needs dt")
        count = int(np.ceil(span / dt - 1e-9))
        dt = span / count if count else dt
        if explicit:
            explicit.dt = dt
            return explicit, count
        arguments = self._medium, self._loading, self._layout, dt, statistics
        if tableau:
            if np.isfinite(tableau._stable_radius()):
                raise InputError(
                    "an implicit tableau must be A-stable: faces have no mass, so some modes are infinitely fast"
                )
            return DiagonallyImplicit(*arguments, tableau, scaling), count
        stepper = Newmark(*arguments, *newmark)
        if 2 * newmark[0] < newmark[1]:
            _require_stable(dt, stepper.stable_step())
        return stepper, count

    def _round_off(self, motion: Motion) -> float:
        """An energy above what rounding makes of a displacement that has none."""
        medium, mesh = self._medium, self._space.mesh
        stiffness = (np.abs(medium.lam) + 2 * medium.mu) * (
            mesh.cell_diameters ** (mesh.dim - 1) / mesh.cell_measures
        ) ** 2
        return 1e-10 * float(np.einsum("n,npi,npi", stiffness, motion.u.cells, motion.u.cells))

    def _march(
        self,
        stepper: Stepper,
        run: Run,
        times: Floats,
        every: int,
        sensors: Floats,
        start: WaveState | None,
        checkpoint: PathLike | None,
        progress: bool,
    ) -> Iterator[WaveState]:
        cells, basis = basis_at(self._medium, sensors) if len(sensors) else (np.empty(0, dtype=np.int64), sensors)
        goes_on = start is not None and start.traces.velocity.shape[1] == len(cells)
        past = len(start.traces.t) - 1 if start and goes_on else 0
        traces = Traces(
            np.append(start.traces.t[:past] if start else [], times),
            *np.empty((2, past + len(times), len(cells), *self._medium.shape)),
        )
        if start and goes_on:
            traces.displacement[:past], traces.velocity[:past] = (
                start.traces.displacement[:past],
                start.traces.velocity[:past],
            )
        # Without loads, the energy of the first-order form cannot grow. Newmark's scheme is stable once it is accepted.
        ceiling = np.inf
        if self._loading.is_free and run.second_order_matrices is None:
            ceiling = 2 * abs(WaveState(run, stepper.motion(), times[0], traces).energy) + self._round_off(
                stepper.motion()
            )
        state = start
        with progress_bar("time steps", len(times) - 1, progress) as advance:
            for index, t in enumerate(times):
                if index:
                    with timed(run.statistics.seconds, "steps"):
                        kinetic = stepper.step(float(times[index - 1]))
                    if not (np.isfinite(kinetic) and kinetic <= ceiling):
                        error = SolverError(
                            f"the run blew up at t = {t:.6g}, with the kinetic energy {kinetic:.3g}: take a smaller dt"
                        )
                        error.state = state
                        raise error
                    advance(1)
                for trace, values in zip(traces[1:], stepper.cell_values(cells), strict=True) if len(cells) else ():
                    trace[past + index] = np.einsum("nci,ni->nc", values, basis).reshape(trace.shape[1:])
                if (index % every == 0 or index == len(times) - 1) and (index or not start):
                    state = WaveState(
                        run, stepper.motion(), float(t), Traces(*(array[: past + index + 1] for array in traces))
                    )
                    yield state
                    if checkpoint is not None:  # after the caller has used the state, so that a resumed run misses none
                        state.save(checkpoint)


class Elastodynamics(_Waves):
    """density u'' - div(stress) = body_force, in 3D or in plane strain. Faces without a condition are free.

    material: `LinearElastic`, or a dict of them by region; density: a number or such a dict.
    conditions: `Dirichlet`, `Roller`, `Traction`, `Pressure`, `Absorbing` and `PointForce`.
    displacement, velocity: at t = 0. No datum is scaled by the time.
    """

    def __init__(
        self,
        space: Space,
        material: Any,
        density: Value = 1.0,
        conditions: Sequence[Any] = (),
        displacement: Value = 0.0,
        velocity: Value = 0.0,
        body_force: Value = 0.0,
        *,
        quadrature_degree: int | None = None,
    ) -> None:
        own, shape = self._checked_space(space, "Elastodynamics")._discretization, (space.mesh.dim,)
        materials, material_of = materials_by_cell(own, material)
        if not all(isinstance(item, LinearElastic) for item in materials):
            raise InputError("Elastodynamics takes LinearElastic materials only")
        mu, lam = np.array([[item.mu, item.lam] for item in materials])[material_of].T
        medium = Medium(own, shape, mu, lam, _positive_by_cell(density, "density", space), space.stabilization_weight)
        listed = checked_conditions(
            conditions, (Dirichlet, Roller, Traction, Pressure, Absorbing, PointForce), "Elastodynamics"
        )
        force = Data(body_force, "body_force", space.mesh, shape, timed=True)
        super().__init__(space, medium, force, listed, (displacement, velocity), quadrature_degree)


class Acoustics(_Waves):
    """density u'' - div(modulus grad u) = source, whose waves have the speed sqrt(modulus / density).

    For a pressure in a fluid, modulus = 1 / rho and density = 1 / (rho c^2).
    conditions: `Dirichlet`, `Neumann`, `Absorbing` and `PointForce`. displacement, velocity: u and u' at t = 0.
    """

    def __init__(
        self,
        space: Space,
        modulus: Value = 1.0,
        density: Value = 1.0,
        conditions: Sequence[Any] = (),
        displacement: Value = 0.0,
        velocity: Value = 0.0,
        source: Value = 0.0,
        *,
        quadrature_degree: int | None = None,
    ) -> None:
        own = self._checked_space(space, "Acoustics")._discretization
        stiffness, inertia = _positive_by_cell(modulus, "modulus", space), _positive_by_cell(density, "density", space)
        medium = Medium(own, (), stiffness, 0 * stiffness, inertia, space.stabilization_weight)
        listed = checked_conditions(conditions, (Dirichlet, Neumann, Absorbing, PointForce), "Acoustics")
        super().__init__(
            space,
            medium,
            Data(source, "source", space.mesh, timed=True),
            listed,
            (displacement, velocity),
            quadrature_degree,
        )
