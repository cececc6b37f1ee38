"""A solid in equilibrium."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, Floats, Indices
from ...checks import real_number
from ...errors import InputError
from ...io.atomic import PathLike
from ...io.pieces import write_piece
from ...io.vtu import cloud_of
from ...materials.creep import Creep
from ...materials.von_mises import VonMises
from ...runtime.ranks import collective
from ...solvers.advice import Options
from ...solvers.statistics import Statistics
from ...system.checkpoint import Archive, Stored
from ...system.estimate import Estimator, SolvedEquation
from ...system.estimated import Estimated
from ...system.problem import Placed
from ...system.results import Quantity, material_ranks
from ...system.rigid_groups import RigidMotion
from . import checkpoint
from .contact.results import STATUSES, ContactResults
from .contact.term import Contacts
from .equilibrium import Equilibrium
from .fields import SolidFields
from .forces import LoadedState
from .results import CREEP, PLASTIC, PointResults, joined
from .stability import stability


class SolidState(LoadedState, Estimated):
    """The displacement u at one time, and what follows from it. Points are those of the undeformed body.

    >>> state([(1, 1)]), state.stress([(0.5, 0.5)]), state.energy
    """

    _kind = "state of a solid"

    @property
    @collective
    def is_stable(self) -> bool:
        """Whether the tangent is positive definite. If it is not, the smallest disturbance makes the body leave."""
        if (known := self._equilibrium.is_stable) is None:
            equations, options = self._equations, Options("auto" if self._ranks.size == 1 else "petsc", progress=False)
            known = stability(equations, equations.new_solver(), options, Statistics(), self._equilibrium)
            self._equilibrium = self._equilibrium._replace(is_stable=known)
        return known

    def __repr__(self) -> str:
        return f"SolidState(t={self.t:g}, {self.n_dofs} unknowns)"

    def _reconstruct(self) -> Floats:
        return self._form.accurate_displacements(self._equilibrium.u)

    def _find_material_ranks(self) -> Indices:
        return material_ranks(self._domain, self._moduli, self._form.materials.kinds, self._form.materials.is_graded)

    @cached_property
    def _tensors(self) -> SolidFields:
        return SolidFields(self._form, self._equilibrium)

    def _strain_in(self, cells: Indices, points: Floats) -> Floats:
        return self._tensors.strain_in(cells, points)

    def _stress_in(self, cells: Indices, points: Floats) -> Floats:
        return self._tensors.stress_in(cells, points)

    def plastic_strain(self, points: Any, *, region: Any = None) -> Floats:
        """The equivalent plastic strain (n,), fitted in each cell to its values at the quadrature points."""
        return self.field("plastic_strain", points, region=region)

    def creep_strain(self, points: Any, *, region: Any = None) -> Floats:
        """The equivalent creep strain (n,), fitted likewise. It is 0 outside `Creep` materials."""
        return self.field("creep_strain", points, region=region)

    @collective
    def deformed_mesh(self, scale: float = 1.0, order: int | None = None) -> Any:
        """The mesh moved by `scale` times u, as `Mesh.mapped` does. A buckling mode so gives an imperfection.

        order: by default degree + 1 if the mesh is curved, and else 1, which moves the vertices alone.
        """
        mesh, scale = self._space.mesh, real_number(scale, "scale")
        order = order or (
            1 if mesh.core.curving is None else max(min(self._space.degree + 1, 4), mesh.core.curving.bulges.order)
        )
        return mesh.mapped(lambda x: x + scale * self(x.T).T, order)

    @collective
    def rigid_motion(self, on: Any) -> RigidMotion:
        """The `displacement` of the centre of the `Rigid` group on these faces, and its `rotation`."""
        group = self._boundary.rigid_groups[self._boundary.rigid_group_on(on)]
        return group.motion(self._equilibrium.u.faces, self.t, (self._equilibrium.turns or {}).get(group.key))

    @property
    @collective
    def quadrature(self) -> PointResults:
        """The `points`, `weights`, `cells`, `stress`, `von_mises`, `plastic_strain` and `state` where the law acts."""
        domain, numbers = self._tensors.law.points, self._share.cells
        return joined(self._ranks.gather(replace(domain, cells=numbers[domain.cells])))

    @cached_property
    def _energies(self) -> Floats:
        of_laws = 0.0 if self._form.gradient == "potential" else self._tensors.law.energies
        released = self._equilibrium.released
        return self._forces.energies[:, 0, 0] + of_laws + (0.0 if released is None else released[:, 0])

    @property
    @collective
    def energy(self) -> float:
        """The stored energy, with the stabilization's. It includes the work of yielding, of creep and of viscosity."""
        if not all(material.has_energy for material in self._form.materials.laws):
            raise InputError("the energy of a Material that has a state is not known")
        return self._ranks.sum(float(self._energies.sum()))

    @collective
    def contact(self, on: Any = None) -> ContactResults:
        """The `pressure`, `tangential_traction`, `gap`, `status` and total `force` on all contact faces, or some."""
        if (contacts := self._equations.term(Contacts)) is None:
            raise InputError("this Solid has no Contact condition")
        return contacts.results(
            self._equations.assembly_for(contacts, self._equilibrium.u, self._equilibrium.frozen),
            on,
            self._tensors.deformation.in_cells,
        )

    def _quantities(self) -> dict[str, Quantity]:
        rows, flow_in = {"plastic_strain": PLASTIC, "creep_strain": CREEP}, self._tensors.flow_in
        return super()._quantities() | {name: Quantity(partial(flow_in, row), ()) for name, row in rows.items()}

    def _written(self) -> tuple[list[str], dict[str, Array]]:
        names, laws = ["u", "strain", "stress", "von_mises"], self._form.materials.laws
        names += ["plastic_strain"] * any(isinstance(law, VonMises) for law in laws)
        names += ["creep_strain"] * any(isinstance(law, Creep) for law in laws)
        has_energy = all(law.has_energy for law in laws)
        in_cells = {"energy_density": self._energies / self._domain.volumes} if has_energy else {}
        return names, in_cells | self._estimate_if_known()

    def _equation(self) -> SolvedEquation:
        form = self._form
        boundary = self._boundary
        count, d = self._cell_values.shape[:2]
        faces = self._equilibrium.u.faces
        if not form.is_linear or self._equations.term(Contacts):
            raise InputError("the error is estimated for linear elasticity, without contact")
        stress, (cells, applied) = (
            self._tensors.stress.coefficients.reshape(count, 3, 3, -1),
            self._equations.loads(self.t),
        )
        held, blocks = boundary.springs()
        applied[held] -= faces[held] @ blocks
        loads, moduli = cells.reshape(count, d, -1), 2 * form.moduli()[0][:, None, None] * np.eye(d)
        return SolvedEquation(
            boundary, self.t, self._tensors.strained, stress[:, :d, :d], loads, applied, faces, moduli, stress[:, 2, 2]
        )

    def _energy_squares(self, estimator: Estimator, equation: SolvedEquation) -> Floats:
        if self._form.gradient != "potential":
            return 2 * self._energies
        return estimator.products(self._tensors.stress.coefficients, self._tensors.deformation.coefficients)

    @collective
    def write(self, path: PathLike, subdivisions: int = 0, at: str = "cells", *, averaged: bool = False) -> Path:
        """Write a .vtu file for ParaView: the fields in the "cells", or a cloud of points.

        The clouds are the "quadrature" points, the centres of the "boundary" faces with their tractions and forces,
        and the points of the faces in "contact", where status is 0 for open, 1 for stick and 2 for slip.
        averaged: give the cells that meet at a point their mean, so that fields are continuous within each material.
        """
        if at == "cells":
            return super().write(path, subdivisions, averaged=averaged)
        if at == "quadrature":
            results = self._tensors.law.points
            points, data = results.points, {"u": self._potential.in_cells(results.cells, results.points)}
            data |= {name: getattr(results, name) for name in ("stress", "von_mises", "plastic_strain")}
            data |= {"creep_strain": results.creep_strain} if "creep_strain" in self._written()[0] else {}
        elif at == "boundary":
            faces = self._mesh.core.select_faces(None)
            points, areas = self._mesh.core.face_points[faces], self._mesh.face_measures[faces, None]
            force = self._face_forces(self._domain.order)[faces, 0, :, 0] * np.sqrt(areas)
            data = {
                "u": self._face_values[faces, :, 0] / np.sqrt(areas),
                "force": force,
                "traction": force / self._domain.areas(faces)[:, None],
            }
        elif at == "contact":
            zone = self.contact()
            own = self._share.find_cells(self._space.mesh.face_cells[zone.faces, 0])[0]
            points, status = zone.points[own], (zone.status[own, None] == STATUSES).argmax(axis=1)
            data = {"u": zone.displacement[own], "status": status}
            data |= {name: getattr(zone, name)[own] for name in ("pressure", "tangential_traction", "gap")}
        else:
            raise InputError(f'at must be "cells", "quadrature", "boundary" or "contact", not {at!r}')
        return write_piece(path, self._ranks, cloud_of(points, data))

    @collective
    def plot(self, ax: Any = None, field: str = "u", scale: float = 1.0, **style: Any) -> Any:
        """Draw a field, or its norm, on the body deformed by `scale` times u, and return the axes."""
        return self._plot(field, ax, lambda *place: scale * self._potential.in_cells(*place), **style)

    def _moved_to(self, placed: Placed[Any], equations: Any) -> Equilibrium:
        """Its unknowns and memory at t = 0 of other equations on the same space, or an `InputError`."""
        contents = self._ranks.from_first(self._contents()) | {"t": 0.0, "previous_t": 0.0}
        return checkpoint.restored(self._opened(placed, equations, contents), equations)[0]

    def _stored(self) -> Stored:
        return checkpoint.stored(self._equations, self._equilibrium, self._times)

    @classmethod
    def _restored(cls, placed: Placed[Any], discrete: Any, archive: Archive, **extras: Any) -> SolidState:
        return cls(placed, discrete, *checkpoint.restored(archive, discrete), **extras)

    def _signature(self) -> dict[str, Floats]:
        return checkpoint.path_fingerprints(self._equations, self._times, self._fingerprints)

    def _require_same(self, archive: Archive, same: Any) -> None:
        super()._require_same(archive, same)
        if archive.version == 1:
            checkpoint.require_equilibrium(archive, self._equations, self._equilibrium, tolerance=same)
