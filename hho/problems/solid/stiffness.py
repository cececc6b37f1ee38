"""The term of the laws: the internal forces, and the condensed tangent of each cell."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...arrays import Floats
from ...kernels.solid import Forces, Swelling
from ...runtime.progress import progress_bar
from ...runtime.threads import run_all
from ...solvers.face_matrix import Layout
from ...solvers.statistics import timed
from ...solvers.volumes import KEPT_BULK, STIFF_BULK, Volumes
from ...space.discretization import Batch
from ...system.boundary import Boundary
from ...system.cells import Unknowns
from ...system.condensed import SingularCellError
from ...system.newton import InadmissibleError
from .assembly import Assembly
from .form import SolidForm
from .scales import Scales
from .tangent import Tangent
from .terms import Term

_HEAVY = 100.0


class Stiffness(Term):
    def __init__(self, form: SolidForm, boundary: Boundary, scales: Scales) -> None:
        self._form, self._domain, self._boundary, self._scales = form, form.domain, boundary, scales
        self.is_linear, self.is_smooth = form.is_linear and form.is_stabilized, not form.has_law_states
        self.reads_time, self._has_rubber = form.materials.is_heated, bool(form.stiff_laws.any())

    def _volumes(self, layout: Layout, swelling: Swelling) -> Volumes | None:
        """The part S z z^T S / z . S z of a condensed cell is what resists its swelling. A share of it stays in A."""
        mesh, energies = self._domain.mesh, swelling.energies.ravel()
        bulks = energies / (mesh.dim**2 * self._form.moduli()[0] * self._domain.volumes)
        if not self._domain.ranks.any((is_stiff := bulks > STIFF_BULK).any()):
            return None
        bounds = np.where(is_stiff, bulks / KEPT_BULK - 1, 0.0)
        factors = np.sqrt(bounds / (1 + bounds) / np.where(is_stiff, energies, 1.0))
        sides = self._boundary.turned_sides(swelling.sides) * factors[mesh.face_cells, None]
        return Volumes(layout, sides, np.ones(mesh.n_cells), bounds)

    def _is_heavy(self, blocks: Floats | None) -> bool:
        """Whether inertia far outweighs the shear. The pressures of rubber then couple as no preconditioner expects."""
        domain = self._domain
        shears = self._form.moduli()[0] * domain.volumes / domain.thicknesses**2
        return blocks is not None and domain.ranks.any((blocks[:, 0, 0] > _HEAVY * shears).any())

    def _new_tangent(self, assembly: Assembly, layout: Layout, batches: list[Batch]) -> tuple[Tangent, Swelling | None]:
        is_rough, constraints, scales = self._has_rubber or not self.is_smooth, assembly.constraints, self._scales
        iterations: float = (45 + 10 * self._domain.degree) * (3 if self._has_rubber else 2 if is_rough else 1)
        if self._has_rubber and self._is_heavy(assembly.cell_blocks):
            iterations = np.inf
        tangent = Tangent(constraints, layout, batches, iterations, is_rough)
        tangent.remainder = assembly.laws.remainder
        tangent.measure = lambda f: scales.weighted(Unknowns(f.cells, constraints.free_forces(f.faces)))
        if not self._has_rubber:
            return tangent, None
        _, sides, energies = assembly.forces
        swelling = Swelling(np.zeros_like(sides[: self._domain.mesh.n_faces]), np.zeros_like(energies), False)
        tangent.volumes = partial(self._volumes, layout, swelling)
        return tangent, swelling

    def _inadmissible(self, cell: int, forces: Forces) -> InadmissibleError:
        place = self._domain.share.name_cell(cell)
        if np.isfinite(forces.cells[cell]).all():
            return InadmissibleError(f"the local matrix of {place} is singular in double precision")
        return InadmissibleError(f"{place} turns inside out, or its law gives no finite stress")

    def add(self, assembly: Assembly) -> None:
        """The kernel condenses the groups whose tangent is symmetric, and that no term has added matrices to."""
        form, laws, forces, size = self._form, assembly.laws, assembly.forces, assembly.u.cells.shape[2]
        whole, tangent, swelling = {*assembly.local, *assembly.taken}, None, None
        places = {index: place for place, index in enumerate(i for i in range(len(form.groups)) if i not in whole)}
        if (layout := assembly.how.layout) is not None:
            tangent, swelling = self._new_tangent(assembly, layout, [form.groups[index].batch for index in places])

        def linearize(index: int) -> None:
            cells = form.groups[index].batch.cells
            if index in assembly.taken:
                return None if tangent is None else tangent.add(cells, assembly.taken.pop(index), size)
            arguments, options = laws.arguments(index, forces)
            if tangent is None:
                form.linearize(*arguments, **options)
            elif options["is_symmetric"] and index in places:
                factors, target, rotations = tangent.outputs(places[index])
                options |= {"factors": factors, "target": target, "rotations": rotations, "swelling": swelling}
                options |= {"cell_blocks": assembly.cell_blocks}
                if (broken := form.linearize(*arguments, **options)) >= 0:
                    raise self._inadmissible(broken, forces)
            else:
                if index in places:
                    tangent.factors.leave_out(places[index])
                tangent.add(cells, assembly.added_to(index, form.matrices(*arguments, **options)), size)
            advance(1)

        with (
            timed(assembly.seconds, "assembly"),
            progress_bar("assembling", len(form.groups), assembly.progress) as advance,
        ):
            try:
                run_all(linearize, range(len(form.groups)))
            except SingularCellError as error:
                raise self._inadmissible(error.cell, forces) from None
            laws.balance_at_rest()
        if laws.remainder is not None:
            forces.cells[:] += laws.remainder.forces.cells
            forces.sides[:] += laws.remainder.forces.sides
        if tangent is not None:
            tangent.finish()
        assembly.tangent = tangent
