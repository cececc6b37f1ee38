"""What the solutions of all problems have in common: their reactions, and how far round-off blurs them."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Indices
from ..errors import InputError, SolverWarning, warn
from ..mesh.groups import listed_keys
from ..mesh.rows import NO_INDICES
from ..runtime.ranks import collective
from ..solvers.statistics import Statistics
from ..space.affine import affine_on_faces
from ..space.diffusion_form import DiffusionForm
from ..space.field import checked_points
from ..space.space import Space
from .boundary import Boundary
from .cells import Unknowns
from .core import SolutionCore
from .placement import selected_marks
from .reactions import Reactions, forces_meet
from .reconstructed import Reconstructed
from .resultants import spins

_TRUSTED = 1e-3  # the estimated noise of a reaction, relative to it


class Solution(Reconstructed):
    """A solved field, with the forces that hold it in balance."""

    def __init__(self, space: Space, boundary: Boundary, faces: Floats, n_dofs: int, statistics: Statistics) -> None:
        super().__init__(space, domain := boundary.domain)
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
    def _face_forces(self, cells: Indices) -> Floats:
        """(n_faces, 2, components, nf): the face rows of the local residual of the given cells; 0 for other cells."""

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
        return affine_on_faces(self._domain, faces, about)[:, 1:]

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
                warn(
                    f"the reaction on {on!r}, of size {size:.3g}, may be wrong by up to {noise:.0e}: it is a small "
                    "difference of large terms, as in a very stiff or conductive part, and round-off swamps it. "
                    "Take it from the balance with the other reactions, or lower the contrast",
                    SolverWarning,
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
