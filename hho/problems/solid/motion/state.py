"""A solid in motion at one time, and its checkpoint."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

from ....arrays import Array, Floats
from ....errors import InputError
from ....runtime.ranks import collective
from ....space.field import CellPolynomial
from ....system.cells import Unknowns
from ....system.checkpoint import FINGERPRINT, Archive, Stored, trace_arrays
from ....system.estimate import SolvedEquation
from ....system.problem import Placed
from ....system.results import Quantity
from ....system.time_loop import Traces
from .. import checkpoint
from ..equations import Equations
from ..state import SolidState
from .energy import EnergyBalance, Works
from .inertia import Carried, Inertia
from .stages import Instant, inertia_of, with_readings

Signature = Callable[[Equations, float, Floats], dict[str, Floats]]
"""It gives the fingerprints of a run, up to a time that was reached through some times."""


class MotionState(SolidState):
    """The displacement u, the velocity and the acceleration at one time. Reactions include the inertia.

    Its `history` has the stages since the state that was yielded before it.

    >>> *_, last = hho.Solid(space, steel, density=7.85e-9).motion(1e-6, 2e-6, velocity=(1, 0))
    >>> last.velocity([(1, 1)]), last.energy
    """

    _kind = "state of a solid in motion"

    def __init__(
        self,
        placed: Placed[Equations],
        equations: Equations,
        now: Instant,
        traces: Traces,
        signature: Signature,
        *records: Any,
    ) -> None:
        super().__init__(placed, equations, now.state, (), *records)
        self._now, self._sign = now, signature
        self.traces = traces
        """The sensors' `t`, `displacement` and `velocity` at every step up to this one."""

    def __repr__(self) -> str:
        return f"MotionState(t={self.t:g}, {self.n_dofs} unknowns)"

    @property
    def is_stable(self) -> bool:
        """Only a state of `steps` has a stability, so this raises an `InputError`."""
        raise InputError("a body in motion is not in static equilibrium, so it is neither stable nor unstable")

    def _equation(self) -> SolvedEquation:
        raise InputError("the error is estimated for a static solution, not for a body in motion")

    def _quantities(self) -> dict[str, Quantity]:
        def quantity(rate: Carried) -> Quantity:
            field = CellPolynomial(self._domain, rate.cells.reshape(self._cell_values.shape), self._space.cell_degree)
            return Quantity(field.in_cells, self._shape, is_continuous=True)

        rates = {"velocity": quantity(self._now.velocity), "acceleration": quantity(self._now.acceleration)}
        return super()._quantities() | rates

    def _written(self) -> tuple[list[str], dict[str, Array]]:
        names, in_cells = super()._written()
        return [*names, "velocity"], in_cells

    def velocity(self, points: Any, *, region: Any = None) -> Floats:
        """The velocity (n, dim) of the cell unknowns at points (n, dim)."""
        return self.field("velocity", points, region=region)

    def acceleration(self, points: Any, *, region: Any = None) -> Floats:
        """Their acceleration (n, dim)."""
        return self.field("acceleration", points, region=region)

    @cached_property
    def _balance(self) -> EnergyBalance:
        works, velocity = self._now.works, self._now.velocity
        is_known = all(law.has_energy for law in self._form.materials.laws)
        stored = self._ranks.sum(float(self._energies.sum())) if is_known else works.internal
        kinetic = inertia_of(self._equations).product(velocity, velocity) / 2
        # A thermal strain changes the stored energy without any work along the displacement.
        thermal = (stored - works.internal) * self._form.materials.is_heated
        return EnergyBalance(works.initial, works.work + thermal, kinetic, stored, works.damped, works.friction)

    @property
    @collective
    def balance(self) -> EnergyBalance:
        """The energies `initial`, `work`, `kinetic`, `stored`, `damped`, `friction` and `lost` of the run so far."""
        return self._balance

    @property
    @collective
    def energy(self) -> float:
        """Kinetic plus stored, as for waves."""
        return self._balance.kinetic + self._balance.stored

    def _stored(self) -> Stored:
        stored, now, nothing = super()._stored(), self._now, 0 * self._equilibrium.u.faces
        for name, rate in (("velocities", now.velocity), ("accelerations", now.acceleration)):
            stored.fields[name], stored.others[f"group_{name}"] = Unknowns(rate.cells, nothing), rate.groups
        stored.fields.update({f"strained_{i}": u for i, (_, u) in enumerate(now.straining)})
        stored.others.update(trace_arrays(self.traces), straining=[c for c, _ in now.straining], works=now.works)
        stored.others.update(rayleigh=now.rayleigh, gradient=self._form.gradient, stage=now.state.readings[Inertia].h)
        # A copy keeps the fingerprints too, as it no longer knows what its run was given.
        stored.others.update({FINGERPRINT + name: rows for name, rows in self._signature().items()})
        return stored

    @classmethod
    def _restored(cls, placed: Placed[Any], discrete: Any, archive: Archive, **extras: Any) -> Any:
        """For equations without inertia, as when load steps go on from it, the state is a static one."""
        state = checkpoint.restored(archive, discrete)[0]
        if (inertia := discrete.term(Inertia)) is None:
            return SolidState(placed, discrete, state, ())
        if archive.shape("group_velocities")[0] != len(inertia.groups):
            raise archive.refusal("other rigid groups have a mass")
        velocity, acceleration = (
            Carried(archive.unknowns(name).cells, archive[f"group_{name}"]) for name in ("velocities", "accelerations")
        )
        straining = [(c, archive.unknowns(f"strained_{i}")) for i, c in enumerate(archive["straining"].tolist())]
        works, (drag, time) = Works(*archive["works"].tolist()), archive["rayleigh"].tolist()
        now = with_readings(
            discrete, Instant(state, velocity, acceleration, straining, (drag, time), works), float(archive["stage"])
        )
        known = archive.fingerprints()
        return cls(placed, discrete, now, archive.traces(Traces), lambda *_: known)

    def _signature(self) -> dict[str, Floats]:
        return self._sign(self._equations, self.t, self.traces.t)

    def _require_same(self, archive: Archive, same: Signature) -> None:
        archive.require_same(same(self._equations, self.t, self.traces.t))
