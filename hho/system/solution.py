"""What the solutions of all problems have in common."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array, Floats, Indices, read_only
from ..checks import checked_rule_degree
from ..errors import InputError, SolverWarning, outside_level
from ..mesh.groups import listed_keys
from ..mesh.rows import NO_INDICES
from ..runtime.ranks import collective
from ..solvers.statistics import Statistics
from ..space.data import Data, Value
from ..space.diffusion_form import DiffusionForm
from ..space.field import CellPolynomial, checked_points
from ..space.solution_data import GivesDatum, KnownField
from ..space.space import Space
from .boundary import Boundary
from .cells import Unknowns
from .core import SolutionCore
from .placement import selected_marks
from .reactions import Reactions, forces_meet
from .resultants import spins
from .results import Quantity, Results

_TRUSTED = 1e-3  # the estimated noise of a reaction, relative to it


class Solution(Results, GivesDatum):
    """Cell and face unknowns of one field with the given shape, () or (dim,), and its reconstruction.

    They are those of this rank's cells. What is public is of the whole mesh, and a call by all ranks.
    """

    _time: float | None = None
    _cell_values: Floats  # (cells, components, monomials)

    def __init__(self, space: Space, boundary: Boundary, faces: Floats, n_dofs: int, statistics: Statistics) -> None:
        self._take(space, domain := boundary.domain)
        self._shape, self._has_condition, self._boundary = boundary.shape, boundary.has_condition, boundary
        self._face_values = faces[: domain.mesh.n_faces].reshape(-1, boundary.components, domain.face_size)
        self._applied = self._applied_forces(boundary, faces) if forces_meet(boundary) else None
        self.n_dofs = n_dofs
        """The size of the condensed system."""
        self.statistics = statistics
        """The solver, the residual and counts of its last solve, and the time by stage of the run so far."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.n_dofs} unknowns, solved by {self.statistics.solver})"

    @property
    def core(self) -> SolutionCore:
        """Internal: what the problems need of the solution."""
        return SolutionCore(self)

    @property
    def _moduli(self) -> Floats:
        """The largest stiffness or conductivity in each cell, if it is known."""
        return np.zeros(self._mesh.n_cells)

    @abstractmethod
    def _reconstruct(self) -> Floats:
        """The coefficients (n_cells, components, dim P^(k+1))."""

    @abstractmethod
    def _face_forces(self, cells: Indices) -> Floats:
        """(n_faces, 2, components, nf): the face rows of the local residual of the given cells; 0 for other cells."""

    def _quantities(self) -> dict[str, Quantity]:
        return {
            "u": Quantity(lambda *place: self._potential.in_cells(*place), self._shape, is_continuous=True),
            "gradient": Quantity(
                lambda *place: self._potential.gradient.in_cells(*place), (*self._shape, self._mesh.dim)
            ),
        }

    def _written(self) -> tuple[list[str], dict[str, Array]]:
        return ["u", "gradient"], {}

    def _as_datum(self) -> KnownField:
        with self._ranks.together("datum"):
            frames, coefficients = map(
                self._share.whole_cells, (self._domain.cells.frames, self._potential.coefficients)
            )
        return KnownField(self._space.mesh, frames, self._potential.degree, self._shape, (coefficients,))

    def _shaped(self, coefficients: Floats) -> Floats:
        return coefficients.reshape(*coefficients.shape[:-2], *self._shape, coefficients.shape[-1])

    @cached_property
    def _potential(self) -> CellPolynomial:
        return CellPolynomial(self._domain, self._shaped(self._reconstruct()), self._space.degree + 1)

    @property
    def space(self) -> Space:
        """The space."""
        return self._space

    @property
    @collective
    def cell_values(self) -> Floats:
        """The cell unknowns in `Space.cell_basis`: (n_cells, nc), or (n_cells, dim, nc) for a vector."""
        return read_only(self._shaped(self._share.whole_cells(self._cell_values)))

    @property
    @collective
    def face_values(self) -> Floats:
        """The face unknowns in `Space.face_basis`: (n_faces, nf), or (n_faces, dim, nf) for a vector."""
        return read_only(self._shaped(self._share.whole_faces(self._face_values)))

    def __call__(self, points: Any, *, region: Any = None) -> Floats:
        """The reconstruction of degree k + 1 at points (n, dim). On faces it is a mean; see `field`."""
        return self.field("u", points, region=region)

    def gradient(self, points: Any, *, region: Any = None) -> Floats:
        """The gradient of the reconstruction at points (n, dim); its last index is the derivative's."""
        return self.field("gradient", points, region=region)

    def _exact(self, exact: Value, shape: tuple[int, ...]) -> Data:
        return Data(exact, "the exact solution", self._mesh, shape, timed=None if self._time is None else True)

    def _norm_degree(self, quadrature_degree: int | None) -> int:
        return checked_rule_degree(quadrature_degree, 2 * self._space.degree + 4)

    @collective
    def error(self, exact: Value, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of the reconstruction minus `exact`; the rule has degree 2k + 4 by default.

        >>> u.error(lambda x: x[0] - x[0] ** 2 / 2)
        """
        return self._potential.distance(
            self._exact(exact, self._shape), self._norm_degree(quadrature_degree), self._time or 0.0
        )

    @collective
    def gradient_error(self, exact_gradient: Value, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of the gradient of the reconstruction minus `exact_gradient`."""
        gradient = self._potential.gradient
        return gradient.distance(
            self._exact(exact_gradient, gradient.shape), self._norm_degree(quadrature_degree), self._time or 0.0
        )

    @collective
    def cell_error(self, exact: Value, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of the cell unknowns minus the L2 projection of `exact`."""
        domain, data = self._domain, self._exact(exact, self._shape)
        projection = domain.project_on_cells(
            partial(data.at, t=self._time or 0.0),
            self._cell_values.shape[1],
            domain.cell_degree,
            self._norm_degree(quadrature_degree),
        )
        return CellPolynomial(domain, self._cell_values - projection, domain.cell_degree).distance(
            None, 2 * domain.cell_degree
        )

    def _applied_forces(self, boundary: Boundary, faces: Floats) -> Floats:
        applied, (held, springs) = boundary.loads(self._time or 0.0), boundary.springs()
        applied[held] -= faces[held].reshape(applied[held].shape) @ springs
        return applied

    def _pushing_forces(self) -> Floats | float:
        """What obstacles and the like add to the `_applied_forces`."""
        return 0.0

    @cached_property
    def _reactions(self) -> Reactions:
        assert self._applied is not None
        through, values = self._face_forces(self._domain.order).sum(axis=1), self._face_values
        applied = self._applied + self._pushing_forces() + self._boundary.moments_on_supports(values, self._time or 0.0)
        return Reactions(self._boundary, through, applied.reshape(values.shape), values)

    def _reaction_forces(self, on: Any, region: Any) -> tuple[Indices, Floats]:
        """This rank's faces, and its part (faces, components, nf) of the forces that act on the body through them."""
        mesh, (rest, vertices, edges) = self._mesh, selected_marks(self._domain, on)
        has_marks = bool(len(vertices) or len(edges))
        if len(rest) < len(listed_keys(on)) and (self._applied is None or region is not None):
            raise InputError(f"{on!r} has a reaction only if Dirichlet holds it, and apart from regions")
        faces = NO_INDICES if has_marks and not rest else mesh.core.select_faces(rest if has_marks else on)
        if region is None and len(inside := faces[self._share.is_inside(faces) & ~self._has_condition[faces]]):
            raise InputError(
                f"{self._share.name_face(inside[0])} is inside the mesh and has no condition, so its two sides "
                "cancel: choose one with region=, or take it from fluxes() or tractions()"
            )
        if region is None and self._applied is not None:
            return self._reactions.of(on)
        cells = mesh.face_cells[faces]
        is_chosen = (cells >= 0) & self._in_region(region)[self._share.cells[cells]]
        if region is not None and not self._ranks.any(is_chosen.any()):
            raise InputError(f"no face of {on!r} touches region {region!r}")
        return faces, np.einsum("fspr,fs->fpr", self._face_forces(np.unique(cells[is_chosen]))[faces], is_chosen)

    def _levers(self, faces: Indices, about: Floats) -> Floats:
        """The coefficients (faces, dim, nf) of the places at which forces act."""
        return self._domain.affine_on_faces(faces, about)[:, 1:]

    @collective
    def reaction_moment(self, on: Any = None, about: Any = None, *, region: Any = None) -> Any:
        """The moment of the forces of `reaction` about a point, by default the origin: a number in 2D, else (3,).

        At finite strain the forces act where the faces have moved to.

        >>> moment = state.reaction_moment("xmin", about=(0, 0.5))
        """
        d = self._mesh.dim
        if self._shape != (d,) or self._domain.is_revolved:
            raise InputError("only a vector field in 2D or 3D has a moment, and not on an axisymmetric body")
        point = checked_points(np.zeros(d) if about is None else about, self._space.mesh)
        if len(point) != 1 or not np.isfinite(point).all():
            raise InputError(f"about must be one finite point, not {about!r}")
        faces, forces = self._reaction_forces(on, region)
        moment = self._ranks.sum(np.einsum("mab,far,fbr->m", spins(d), forces, self._levers(faces, point[0])))
        return moment if d == 3 else float(moment[0])

    def _total(self, faces: Indices, forces: Floats) -> Floats:
        return self._ranks.sum(np.sqrt(self._mesh.face_measures[faces]) @ forces[:, :, 0])

    @collective
    def reaction(self, on: Any = None, *, region: Any = None) -> Any:
        """The integral over faces of (conductivity grad u) . n, or of the traction on the body; or a point support's.

        It comes from the equilibrated fluxes, so reactions balance the loads. At the place of a support it is the force
        of that support alone. On interior faces it is what acts on `region`; or, if they carry a condition, the sum of
        both sides. One that round-off may have swamped gives a `SolverWarning`.

        >>> force = state.reaction("xmin")
        """
        mesh, (faces, forces) = self._mesh, self._reaction_forces(on, region)
        cells = np.unique(mesh.face_cells[faces])
        total = self._total(faces, forces)
        size = float(np.linalg.norm(total))
        noise = self._noise_of_reaction(cells[cells >= 0], size)
        if noise > _TRUSTED * size:
            area = self._ranks.sum(float(mesh.face_measures[faces[self._share.owns[faces]]].sum()))
            if noise > _TRUSTED * area * self._resolved_traction > 0:
                warnings.warn(
                    f"the reaction on {on!r}, of size {size:.3g}, may be wrong by up to {noise:.0e}: it is a small "
                    "difference of large terms, as in a very stiff or conductive part, and round-off swamps it. "
                    "Take it from the balance with the other reactions, or lower the contrast",
                    SolverWarning,
                    stacklevel=outside_level(),
                )
        return total if self._shape else float(total[0])

    @cached_property
    def _terms(self) -> Floats:
        """For each cell, the size of the terms whose differences are its forces."""
        domain = self._domain
        stiffness = self._moduli * (domain.degree + 1) ** 2 * domain.volumes / domain.thicknesses**2
        return stiffness * np.abs(self._cell_values).max(axis=(1, 2))

    @property
    def _backward_error(self) -> float:
        return self.statistics.backward_error

    def _noise_of_reaction(self, cells: Indices, size: float) -> float:
        """Through faces of these cells."""
        return self._noise_of(self._terms[cells])

    def _noise_of(self, terms: Floats) -> float:
        """Like cells round alike, so that their errors add up. Those that a solver leaves have any sign."""
        rounding, squares = self._ranks.sum(np.array([0.1 * np.finfo(float).eps * terms.sum(), terms @ terms]))
        return float(rounding + self._backward_error * squares**0.5)

    @cached_property
    def _resolved_traction(self) -> float:
        """The largest force for a unit of area that stands clear of the noise: the scale of a reaction of 0."""
        mesh, forces = self._mesh, self._face_forces(self._domain.order)
        roots = np.sqrt(mesh.face_measures)[:, None]
        noise = (np.finfo(float).eps + self._backward_error) * self._terms[mesh.face_cells]
        sizes = np.linalg.norm(forces[..., 0], axis=2) * roots
        return self._ranks.max(float((sizes / roots**2).max(where=sizes > 100 * noise, initial=0)))


class FieldSolution(Solution):
    """A scalar or vector field of a linear problem. It is reconstructed component by component."""

    def __init__(
        self, space: Space, boundary: Boundary, values: Unknowns, forces: Floats, n_dofs: int, statistics: Statistics
    ) -> None:
        super().__init__(space, boundary, values.faces, n_dofs, statistics)
        self._cell_values, self._forces = values.cells, forces

    def _reconstruct(self) -> Floats:
        return DiffusionForm.of(self._domain).reconstruct(self._cell_values, self._face_values)

    def _face_forces(self, cells: Indices) -> Floats:
        return self._forces
