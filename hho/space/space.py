"""The HHO space: a mesh, degrees, and the choice of gradient and stabilization."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Indices
from ..checks import format_point, is_integer, real_number, require_choice
from ..errors import InputError
from ..io.mesh import Mesh
from ..runtime.launch import is_launched
from .batch import CellBatch
from .data import Data, Value
from .diffusion_form import GRADIENTS, DiffusionForm
from .discretization import Discretization
from .field import checked_points
from .operators import LocalOperators, local_operators

MAX_DEGREE = 8


def _checked_degrees(degree: Any, cell_degree: Any) -> tuple[int, int]:
    if not is_integer(degree) or not 0 <= degree <= MAX_DEGREE:
        raise InputError(f"degree must be an integer from 0 to {MAX_DEGREE}, not {degree!r}")
    allowed = list(range(max(degree - 1, 0), degree + 2))
    if cell_degree is not None and not (is_integer(cell_degree) and cell_degree in allowed):
        raise InputError(f"cell_degree must be one of {allowed} for degree {degree}, not {cell_degree!r}")
    return int(degree), int(degree if cell_degree is None else cell_degree)


def _require_raviart_thomas(mesh: Mesh, degree: int, cell_degree: int) -> None:
    counts = mesh.core.topology.cell_faces.sizes
    if (counts != mesh.dim + 1).any():
        cell = int(np.argmax(counts != mesh.dim + 1))
        raise InputError(
            f'gradient="raviart-thomas" is stable only on simplices (triangles, tetrahedra), but cell {cell} at '
            f'{format_point(mesh.cell_centres[cell])} has {counts[cell]} faces: use "full"'
        )
    if cell_degree != degree:
        raise InputError('gradient="raviart-thomas" needs cell_degree = degree')


class Space:
    """Polynomials of `degree` on the faces of a mesh and of `cell_degree` in its cells.

    cell_degree: degree - 1, degree (the default) or degree + 1.
    gradient: "potential", "full" or "raviart-thomas"; by default the book's choice for the problem.
    stabilization_length: the h of the book's stabilization: "cell" for the diameter h_T, or "face" for h_F.
    stabilization_weight: the book's factor beta_0 on it. By default diffusion has 1, and solids choose a weight for
        each face of each cell, from its shape and its stress.

    >>> hho.Space(hho.Mesh.box((4, 4, 4), cell="tetra"), degree=2)
    """

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        cell_degree: int | None = None,
        gradient: str | None = None,
        stabilization_length: str = "cell",
        stabilization_weight: float | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"a Space needs a hho.Mesh, not {type(mesh).__name__}: see Mesh.read and Mesh.from_meshio")
        degrees = _checked_degrees(degree, cell_degree)
        require_choice(gradient, (None, *GRADIENTS), "gradient")
        require_choice(stabilization_length, ("cell", "face"), "stabilization_length")
        weight = None if stabilization_weight is None else real_number(stabilization_weight, "stabilization_weight")
        if mesh.core.cut is not None and (degrees[1] != degrees[0] + 1 or gradient == "raviart-thomas"):
            raise InputError(
                f"a cut mesh needs cell_degree = degree + 1, here {degrees[0] + 1}, and no Raviart-Thomas gradient: "
                "the cell unknowns stand in for those of the curved side"
            )
        if gradient == "raviart-thomas":
            _require_raviart_thomas(mesh, *degrees)
        elif weight is not None and weight <= 0:
            raise InputError(f"stabilization_weight must be positive, not {stabilization_weight}")
        self._gradient, self._length, self._weight = gradient, stabilization_length, weight
        self._mesh, self._degrees = mesh, degrees
        if not is_launched():  # else each rank may need only its own cells
            self.core.domain_for("auto")

    @cached_property
    def _discretization(self) -> Discretization:
        return Discretization(self._mesh, *self._degrees, self._length == "face")

    @cached_property
    def _distributed(self) -> Discretization:
        from ..mesh.partition import own_part
        from ..runtime.mpi import MpiRanks

        if (ranks := MpiRanks()).size == 1:
            return self._discretization
        with ranks.together("set-up"):
            return Discretization(own_part(self._mesh), *self._degrees, self._length == "face")

    @property
    def core(self) -> SpaceCore:
        """Internal: what the problems need of the space."""
        return SpaceCore(self)

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._mesh

    @property
    def degree(self) -> int:
        """The degree k of the face unknowns."""
        return self._degrees[0]

    @property
    def cell_degree(self) -> int:
        """The degree of the cell unknowns."""
        return self._degrees[1]

    @property
    def gradient(self) -> str | None:
        """The gradient reconstruction, or None if the problem chooses it."""
        return self._gradient

    @property
    def stabilization_length(self) -> str:
        """Either "cell" or "face"."""
        return self._length

    @property
    def stabilization_weight(self) -> float:
        """The factor on the book's stabilization; 1 if none was given."""
        return 1.0 if self._weight is None else self._weight

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_distributed"}

    def __repr__(self) -> str:
        return f"Space(degree={self.degree}, cell_degree={self.cell_degree}, {self.mesh.n_cells} cells)"

    def local_operators(self, conductivity: Value = 1.0) -> list[LocalOperators]:
        """The local matrices of diffusion in all cells: one entry for each number of faces that a cell has."""
        require_space(self, "local_operators")
        return local_operators(self.core.diffusion_form(conductivity, 0.0))

    def batches(self) -> list[CellBatch]:
        """All cells, in batches of equally many faces, with their geometry, quadrature, bases and operators."""
        form = self.core.diffusion_form(1.0, 0.0, require_space(self, "batches")._discretization)
        return [CellBatch(form, batch) for batch in form.domain.batches]

    def reduce(self, function: Value) -> tuple[Floats, Floats]:
        """The L2 projections of a scalar function on the cells, (n_cells, nc), and on the faces, (n_faces, nf)."""
        domain, data = self._discretization, Data(function, "the function", self.mesh)
        rule_degree = 2 * self.degree + 4
        cells = domain.project_on_cells(data.at, 1, self.cell_degree, rule_degree)
        faces = domain.project_on_faces(np.arange(self.mesh.n_faces), data.at, 1, rule_degree)
        return cells[:, 0], faces[:, 0]

    def _paired(self, entities: Any, count: int, points: Any) -> tuple[Indices, Floats]:
        checked, numbers = checked_points(points, self.mesh), np.asarray(entities)
        if numbers.dtype.kind not in "iu" or numbers.shape not in ((), (len(checked),)):
            raise InputError(f"give one index, or one for each of the {len(checked)} points")
        if ((numbers < 0) | (numbers >= count)).any():
            raise InputError(f"indices must lie between 0 and {count - 1}")
        return np.broadcast_to(numbers, len(checked)).astype(np.int64), checked

    def cell_basis(self, cells: Any, points: Any) -> Floats:
        """Values (n, dim P^(k+1)) at points (n, dim) of the monomials of the given cells, ordered by degree.

        The first nc of them are the basis of the cell unknowns. Coordinates are centred and scaled in each cell.
        """
        return self._discretization.cells.monomial_values(
            *self._paired(cells, self.mesh.n_cells, points), self.degree + 1
        )

    def face_basis(self, faces: Any, points: Any) -> Floats:
        """Values (n, nf) at points (n, dim) of the basis of the given faces: orthonormal, and ordered by degree.

        A curved face has the basis of its flat one. It is orthonormal for its area spread as on the flat face.
        """
        domain, (numbers, places) = self._discretization, self._paired(faces, self.mesh.n_faces, points)
        return domain.face_basis(numbers, domain.faces.flat_points(numbers, places))


class SpaceCore:
    def __init__(self, space: Space) -> None:
        self._space = space
        self.given_weight = space._weight
        """The user's weight of the stabilization, or None if the problem may choose it."""

    def on(self, mesh: Mesh) -> Space:
        """The same space on another mesh."""
        space = self._space
        return Space(mesh, *space._degrees, space.gradient, space.stabilization_length, self.given_weight)

    def domain_for(self, solver: str) -> Discretization:
        return self._space._distributed if solver == "petsc" else self._space._discretization

    def diffusion_form(
        self, conductivity: Value, reaction: Value, domain: Discretization | None = None
    ) -> DiffusionForm:
        gradient, weight = self._space.gradient or "potential", self._space.stabilization_weight
        return DiffusionForm.of(domain or self._space._discretization, gradient, weight, conductivity, reaction)


def require_space(space: Any, problem: str, may_be_cut: bool = False) -> Space:
    if not isinstance(space, Space):
        raise InputError(f"{problem} needs a hho.Space(mesh, degree), not {type(space).__name__}")
    if space.mesh.core.cut is not None and not may_be_cut:
        raise InputError(f"{problem} does not work on a cut mesh, which serves Diffusion alone: use a fitted mesh")
    return space
