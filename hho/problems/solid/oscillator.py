"""A preloaded solid as the search for modes and the harmonic solve see it."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ...arrays import Array, Floats
from ...errors import InputError, SolverWarning, warn
from ...kernels.monomials import products
from ...materials.viscoelastic import Viscoelastic
from ...solvers.advice import DEFAULT_TOLERANCE, Options
from ...solvers.direct import best_direct
from ...solvers.face_solver import FaceSolver
from ...space.field import CellPolynomial
from ...system.cells import Unknowns
from ...system.estimate import energy_of_gaps
from ...system.modes import free_motions
from ...system.oscillator import Energies, Oscillator
from .contact.term import Contacts
from .equations import Equations
from .live_loads import LiveLoads
from .preload import Mass
from .tangent import Factored
from .vibration import SolidVibration, Vibrating, tensors_of

_SLACK = 1e-3  # of the stiffness that its stress can give to a rotation: what a body has below this counts as none


def warn_of_relaxation(own: Equations, frequency: float) -> None:
    """In a step of 1 / omega, a viscoelastic law loses about half of its loss factor."""
    laws = (group.material for group in own.form.groups if isinstance(group.material, Viscoelastic))
    if own.ranks.min(min((law.share_in_step(1 / (2 * np.pi * frequency)) for law in laws), default=1.0)) < 0.995:
        warn(
            f"a Viscoelastic material relaxes within a cycle of the frequency {frequency:.6g}, but harmonic takes its "
            "instantaneous stiffness, without loss. Give it the storage modulus of that frequency and half its loss "
            "factor as damping=, or use motion",
            SolverWarning,
        )


class _Shifted(Factored):
    """K + S - square M."""

    def __init__(self, body: SolidOscillator, square: float) -> None:
        options = body.options._replace(solver=best_direct()) if square > 0 and body.solver == "cg" else body.options
        tangent = body.preload.tangent(body.face_solver, body.statistics, body.mass(-square), body.is_driven).tangent
        super().__init__(tangent, body.face_solver, options, body.statistics)
        self._body, self._square = body, square

    def response(self, forces: Unknowns, prescribed: Floats | None = None) -> Unknowns:
        """prescribed: the real and the imaginary part of the body's own amplitudes."""
        if prescribed is None or self._body.shaking is None:
            return super().response(forces)
        u, pushes = (own.combined(np.eye(1, 2)) for own in self._body.shaking)
        return super().response(forces.plus(-1.0, pushes).plus(self._square, self._body.momentum(u))).plus(1.0, u)


class SolidOscillator(Oscillator):
    """own: the equations whose loads are the amplitudes; None for modes, whose rows leave out what is held."""

    def __init__(self, body: Vibrating, solver: str, own: Equations | None = None) -> None:
        self._body, self.preload, self._own, self.momentum = body, (preload := body.preload), own, body.momentum
        super().__init__(
            preload.boundary, np.asarray(np.linalg.cholesky(body.cells.blocks), float), solver, body.statistics
        )
        self.rest, self.state, self.weight = (
            preload.equations.zeros(),
            partial(SolidVibration, body),
            preload.stabilization.weight,
        )
        (self.mu, self.lam), self.density = preload.form.moduli(), body.cells.densities
        self._groups = {condition: mass for condition, mass in body.groups.items() if mass.matrix.any()}
        self._group_roots = [mass.root(is_held=own is None) for mass in self._groups.values()]
        self.options = Options(best_direct() if solver == "auto" else solver, DEFAULT_TOLERANCE, progress=False)
        self.face_solver = FaceSolver(preload.equations.layout(), may_be_indefinite=True)
        if solver != "cg":
            self.face_solver.expect_indefinite()
        self.is_driven = own is not None
        self.shaking: tuple[Unknowns, Unknowns] | None = None
        if preload.at is not None:
            self.doubt = f"the state at t = {preload.at.t:.6g} is unstable, or {self.doubt}"
        shift = self.least_shift() if self._candidates.cells.size else 0.0
        preload.require_stable(self.face_solver, self.options, self.statistics, self.mass(shift))

    def mass(self, factor: float) -> Mass:
        in_cells = factor * self._body.cells.for_components(self.domain.mesh.dim) if factor else None
        return Mass(in_cells, {condition: factor * mass.along_axes for condition, mass in self._groups.items()})

    def system(self, square: float, damping: float = 0.0) -> Factored:
        return _Shifted(self, square)

    def weighed(self, u: Unknowns) -> Array:
        pairs = zip(self._groups.values(), self._group_roots, strict=True)
        return np.hstack([self.in_cells(u), *(mass.twists(u.faces) @ root.T for mass, root in pairs)])

    def inertia(self, rows: Array) -> Unknowns:
        start = rows.shape[1] - sum(map(len, self._group_roots))
        forces = super().inertia(rows[:, :start])
        for mass, root in zip(self._groups.values(), self._group_roots, strict=True):
            forces.faces[mass.faces], start = mass.spread(rows[:, start : start + len(root)] @ root), start + len(root)
        return forces

    def energies(self, u: Unknowns) -> Energies:
        return super().energies(u)._replace(mass=float(np.square(self.weighed(u)).sum()))

    @cached_property
    def _candidates(self) -> Unknowns:
        """The rigid motions of the deformed body that the supports allow. Contact or loads may still resist them."""
        preload = self.preload
        cells, faces = free_motions(self.boundary, preload.u if preload.form.has_finite_strain else None)
        faces = np.pad(faces, ((0, len(self.rest.faces) - len(faces)), (0, 0), (0, 0)))
        return self.orthonormal(Unknowns(cells, faces))

    def _slack(self, u: Unknowns) -> Floats:
        """For each rigid motion of unit mass, the omega^2 that the error of the stress may give to it."""
        if (stress := self.preload.stress) is None:
            return np.zeros(u.cells.shape[1])
        weights, form = np.abs(stress).max(axis=(1, 2)) * self.domain.volumes, self.preload.form
        turns = [weights @ np.square(form.gradients(case)[..., 0]).sum(axis=(1, 2)) for case in u.cases()]
        return _SLACK * self.domain.ranks.sum(np.array(turns))

    @cached_property
    def _least_shift(self) -> float:
        """Masses on groups lower the modes as a denser body would."""
        own = self.domain.ranks.sum(float(self.density @ self.domain.volumes))
        share = own / (own + sum(mass.matrix[0, 0] for mass in self._groups.values()))
        return max(share * super().least_shift(), 2 * self._slack(self._candidates).sum())

    def least_shift(self) -> float:
        return self._least_shift

    def rigid_modes(self) -> Unknowns:
        """A solve tells which combinations of the candidates take no force, by their Rayleigh quotients."""
        candidates, shift = self._candidates, self.least_shift()
        if not candidates.cells.size or (self.preload.at is None and not self.preload.equations.term(Contacts)):
            return candidates
        rows = self.weighed(candidates)
        images = self.weighed(u := self.system(-shift).response(self.inertia(shift * rows)))
        mixes = np.asarray(np.linalg.eigh(rows @ images.T + images @ rows.T)[1], float)
        rows, images, mixed = mixes.T @ rows, mixes.T @ images, candidates.combined(mixes)
        squares = shift * ((rows * images).sum(axis=1) / np.square(images).sum(axis=1) - 1)
        rounding = np.array([self.energies(case).rounding for case in mixed.cases()])
        is_free = np.abs(squares) <= self._slack(mixed) + 100 * rounding + 1e-6 * shift
        return u if is_free.all() else u.combined(mixes[:, is_free])

    def amplitudes(self) -> tuple[Unknowns, Floats]:
        """Data that take the time belong to the preload, so they must not change."""
        assert self._own is not None
        at, own = self.preload.at, self._own
        start = self.preload.start_for(self._body.placed)
        live, part = (LiveLoads(own, self.preload, start, start + span) for span in (1.0, 0.618034))
        if not part.is_multiple_of(live, 0.618034) or (at is None and own.takes_time):
            raise InputError(
                "harmonic takes the data as amplitudes, so they must not depend on time"
                + ("" if at is None else ", but for those of the preload, which must stay as they are")
            )
        self._body.face_loads = live.loads.faces[: self.domain.mesh.n_faces]
        if self.domain.ranks.any(live.prescribed.any()):
            self.shaking = (u := Unknowns(self.rest.cells, live.prescribed)), self.preload.times(u)
        return live.loads, live.prescribed

    def strain_energy(self, u: Unknowns) -> float:
        """Of the laws and the foundations."""
        (stress, strain), (faces, blocks) = tensors_of(self.preload, u), self.boundary.springs()
        gram = self.domain.volume_moments(2 * self.domain.degree)[:, products(self.domain.mesh.dim, self.domain.degree)]
        in_cells = np.vdot(stress.coefficients, strain.coefficients.reshape(len(gram), 9, -1) @ gram)
        return self.domain.ranks.sum(float(in_cells + np.vdot(u.faces[faces] @ blocks, u.faces[faces])))

    def stabilization_forces(self, u: Unknowns) -> Unknowns:
        return self.preload.stabilization_forces(u)

    def stabilized_shares(self, u: Unknowns, squares: Floats) -> Floats:
        energies = sum(np.einsum("npi,npi->p", *pair) for pair in zip(u, self.stabilization_forces(u), strict=True))
        return self.domain.ranks.sum(energies) / squares

    def energy_of_gaps(self, u: Unknowns) -> float:
        domain, stress = self.domain, tensors_of(self.preload, u)[0].coefficients
        potential = CellPolynomial(domain, self.preload.form.accurate_displacements(u), domain.degree + 1)
        return energy_of_gaps(self.boundary, potential, stress, u.faces[: domain.mesh.n_faces], self.mu)
