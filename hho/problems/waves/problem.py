"""The elastic and the acoustic wave equation, on the same steppers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from ...checks import checked_rule_degree, real_number, require_choice
from ...errors import InputError
from ...io.atomic import PathLike
from ...solvers.advice import Options, checked_solver
from ...solvers.statistics import Statistics
from ...space.data import Value
from ...space.space import Space, require_space
from ...system.conditions import (
    Absorbing,
    Dirichlet,
    Force,
    Moment,
    Neumann,
    Periodic,
    PointForce,
    Pressure,
    Roller,
    Traction,
    checked_conditions,
)
from ...system.harmonic import Sweep
from ...system.models import OF_SCALARS, OF_SOLIDS, checked_model
from ...system.modes import ModeSearch, check_modes
from ...system.problem import Placed, Problem, snapshot
from ...system.run import Run
from ...system.time_loop import TimeLoop
from .discrete import DiscreteWaves, Inputs
from .motion import Motion
from .schemes import TABLEAUX, ButcherTableau
from .state import Origin, WaveState
from .stepping import WaveStepper
from .substance import Substance, acoustic, elastic
from .vibrations import Mode, WaveOscillator

_CONDITIONS = Dirichlet, Roller, Traction, Pressure, Absorbing, PointForce, Force, Moment, Periodic


def _tableau(scheme: Any, scaling: Any) -> ButcherTableau | None:
    """None for Newmark's scheme."""
    require_choice(scaling, ("1", "1/h"), "scaling")
    if isinstance(scheme, ButcherTableau):
        return scheme
    require_choice(scheme, ("newmark", *TABLEAUX), "a scheme that is no ButcherTableau")
    return TABLEAUX.get(scheme)


def _read_anew(placed: Placed[DiscreteWaves], solver: str) -> DiscreteWaves:
    with (discrete := placed.for_solver(solver)).ranks.together("set-up"):
        return discrete.for_run()


class _Waves(Problem[DiscreteWaves]):
    """density u'' + (the elastic or acoustic operator) u = force."""

    def __init__(
        self,
        space: Space,
        substance_on: Callable[..., Substance],
        model: str | None,
        force: tuple[Value, str],
        conditions: Sequence[Any],
        initial: tuple[Value, Value],
        quadrature_degree: int | None,
    ) -> None:
        rule_degree = checked_rule_degree(quadrature_degree, 2 * space.degree + 2)
        force, conditions, initial = snapshot((force, conditions, initial))
        self._placed = Placed(
            space, DiscreteWaves, Inputs(substance_on, model, force, conditions, initial, rule_degree, {})
        )

    @staticmethod
    def _checked_space(space: Any, name: str) -> Space:
        require_space(space, name)
        if space.cell_degree < space.degree or space.gradient not in (None, "full"):
            raise InputError(f'{name} needs cell_degree = degree or degree + 1, and the "full" gradient')
        return space

    def stable_step(self, scheme: str | ButcherTableau = "erk4", scaling: str = "1", solver: str = "auto") -> float:
        """The largest step that an explicit scheme accepts. With solver="petsc", the ranks share the work."""
        tableau = _tableau(scheme, scaling)
        if tableau is None or not tableau._is_explicit:
            raise InputError("stable_step is for explicit schemes")
        discrete = _read_anew(self._placed, checked_solver(solver))
        with discrete.ranks.together("stable_step"):
            return discrete.limit(tableau, scaling)

    def _at_one_frequency(self, solver: str) -> tuple[Origin, WaveOscillator]:
        discrete, statistics = _read_anew(self._placed, checked_solver(solver)), Statistics()
        with discrete.ranks.together("set-up"):
            discrete.warn_of_locking()
            shared = discrete.at_one_frequency(solver, statistics)
            origin = Origin(self._placed, discrete, shared.medium, True, statistics)
            return origin, WaveOscillator(origin, shared)

    def modes(
        self, n: int = 6, solver: str = "auto", *, near: float = 0.0, check: bool = True, progress: bool = True
    ) -> list[Mode]:
        """The n lowest natural modes, or those nearest to the frequency `near`, in rising order and of unit mass.

        Loads and prescribed values count as 0. A free body has rigid modes, whose `frequency` is 0.
        An axisymmetric model has only the axisymmetric modes, which need not be the lowest of the body.
        solver: by default a direct one. "cg" needs less memory, and serves the lowest modes only.
        check: whether to make sure that none is missed, which takes one more factorization.

        A `SolverWarning` tells of modes that the mesh does not resolve.
        """
        check_modes(n, near)
        origin, body = self._at_one_frequency(solver)
        with origin.discrete.ranks.together("modes"):
            if origin.discrete.boundary.of_kind(Absorbing):
                raise InputError("an Absorbing side damps the body, so it has no natural modes: see harmonic")
            found = ModeSearch(body, float(near)).modes(int(n), check, progress)
            return [Mode(origin, Motion(u, body.rest), frequency=frequency) for frequency, u in found]

    def harmonic(
        self,
        frequency: Any,
        solver: str = "auto",
        *,
        damping: float = 0.0,
        rayleigh: tuple[float, float] = (0.0, 0.0),
        progress: bool = True,
    ) -> Any:
        """The steady response to the loads and prescribed values times cos(2 pi frequency t); a list for a list.

        damping: the share of the critical one that every mode has at its resonance: K becomes (1 + 2 i damping) K.
        rayleigh: (a, b), for the viscous damping a M + b K. `Absorbing` sides damp too.

        A `SolverWarning` tells of responses that the mesh does not resolve.
        """
        sweep, (origin, body) = Sweep(frequency, damping, rayleigh), self._at_one_frequency(solver)
        with origin.discrete.ranks.together("harmonic"):
            if origin.discrete.loading.takes_time:
                raise InputError("harmonic takes the data as amplitudes, so they must not depend on time")
            return sweep.responses(body, progress)

    def load(self, path: PathLike, solver: str = "auto") -> WaveState:
        """The state in a checkpoint. One of another mesh or other degrees is refused.

        With solver="petsc", each rank takes only its own cells.
        """
        return WaveState.from_checkpoint(self._placed, path, solver)

    def steps(
        self,
        scheme: str | ButcherTableau = "newmark",
        dt: float | None = None,
        end: float = 1.0,
        *,
        solver: str = "auto",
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
        solver: of an implicit scheme, by default a direct one. "petsc" shares any scheme among the ranks.
        every: yield only every so many steps, and the last.
        sensors: points (n, dim) that are recorded at every step, in each state's `traces`.
        beta, gamma: Newmark's. If 2 beta < gamma, dt has a stable limit.
        scaling: of the stabilization in Runge-Kutta schemes: "1" for density c_S, or "1/h" for that times size / h.
        start: a state to go on from, which is not yielded again.
        checkpoint: a file that always holds the last state that the loop has finished with.
        resume: start from that file, if it exists. One that was computed with other data is refused.
        """
        tableau, options = _tableau(scheme, scaling), Options(checked_solver(solver), progress=progress)
        if real_number(beta, "beta") <= 0 or real_number(gamma, "gamma") < 0.5:
            raise InputError(f"Newmark's scheme needs beta > 0 and gamma >= 1/2, not {beta} and {gamma}")
        run = Run(WaveState, self._placed, _read_anew, options, start, checkpoint, resume)
        with run.ranks.together("steps"):
            loop = TimeLoop(run, dt, end, every, sensors)
            run.discrete.warn_of_locking()
            return loop.states(WaveStepper(loop, tableau, scaling, (float(beta), float(gamma))))


class Elastodynamics(_Waves):
    """density u'' - div(stress) = body_force. Faces without a condition are free.

    material: `LinearElastic`, `Orthotropic` or `Anisotropic`, or a dict of them by region; density: any datum.
    conditions: `Dirichlet`, `Roller`, `Periodic`, `Absorbing`, `Traction`, `Pressure`, `Force`, `Moment`, `PointForce`.
    model: as in `Solid`.
    displacement, velocity: at t = 0. No datum is scaled by the time.

    With mm, N and s, the density is in t/mm3: 7.85e-9 for steel.

    >>> space = hho.Space(hho.Mesh.box((4, 4)), degree=1)
    >>> waves = hho.Elastodynamics(space, hho.LinearElastic(mu=1, lam=1), velocity=(1, 0))
    >>> *_, u = waves.steps("newmark", dt=0.1, end=0.3)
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
        model: str | None = None,
    ) -> None:
        model = checked_model(self._checked_space(space, "Elastodynamics"), model, OF_SOLIDS)
        medium = partial(elastic, *snapshot((material, density)))
        listed = checked_conditions(conditions, _CONDITIONS, "Elastodynamics")
        if any(getattr(condition, "follower", False) for condition in listed):
            raise InputError("Elastodynamics is linear, so it takes no follower pressure")
        super().__init__(
            space, medium, model, (body_force, "body_force"), listed, (displacement, velocity), quadrature_degree
        )


class Acoustics(_Waves):
    """density u'' - div(modulus grad u) = source, whose waves have the speed sqrt(modulus / density).

    For a pressure in a fluid, modulus = 1 / rho and density = 1 / (rho c^2).
    conditions: `Dirichlet`, `Neumann`, `Periodic`, `Absorbing` and `PointForce`.
    displacement, velocity: u and u' at t = 0. model: as in `Diffusion`.

    >>> space = hho.Space(hho.Mesh.box((4, 4)), degree=1)
    >>> modes = hho.Acoustics(space, modulus=1 / 1.2, density=1 / (1.2 * 343**2)).modes(1)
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
        model: str | None = None,
    ) -> None:
        model = checked_model(self._checked_space(space, "Acoustics"), model, OF_SCALARS)
        medium = partial(acoustic, *snapshot((modulus, density)))
        listed = checked_conditions(conditions, (Dirichlet, Neumann, Absorbing, PointForce, Periodic), "Acoustics")
        super().__init__(space, medium, model, (source, "source"), listed, (displacement, velocity), quadrature_degree)
