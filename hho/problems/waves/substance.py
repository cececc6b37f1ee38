"""The coefficients of a wave problem in each cell."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ...arrays import Floats, Indices, Mask
from ...errors import InputError
from ...materials.elastic import LinearElastic
from ...space.data import Data, Value
from ...space.diffusion_form import DiffusionForm
from ...space.discretization import Batch, Discretization
from ...system.cells import zeros
from ..solid.form import SolidForm
from ..solid.mass import positive_means
from ..solid.materials import Materials


class WholeStiffness(NamedTuple):
    """Of a medium that is not isotropic, plane and uniform in each cell, and so has no fast kernel."""

    batches: list[Batch]
    matrices: Callable[[int], Floats]  # of a batch by its index: (cells, N, N), on the monomials
    form: SolidForm | None  # whose groups are the batches


class Substance(NamedTuple):
    """A scalar field (shape ()) has the energy mu |grad u|^2 / 2, and a displacement (shape (d,)) that of its law."""

    domain: Discretization
    model: str | None
    shape: tuple[int, ...]
    mu: Floats
    lam: Floats  # in plane stress, that of the plane
    density: Floats  # the mean in each cell
    uneven_density: Floats | None  # the moments (n_cells, 1, .) of one that varies in cells, over its mean
    whole: WholeStiffness | None
    kinds: Indices  # see `material_ranks`
    is_graded: Mask


def elastic(material: Any, density: Value, model: str | None, domain: Discretization) -> Substance:
    materials, masses = (
        Materials(domain, material, model),
        positive_means(Data(density, "density", domain.mesh), domain),
    )
    if others := [type(law).__name__ for law in materials.laws if not law.is_linear]:
        raise InputError(
            f"Elastodynamics takes linear materials only: LinearElastic, Orthotropic and Anisotropic, not {others[0]}"
        )
    is_plain = all(isinstance(law, LinearElastic) for law in materials.laws) and not materials.has_functions
    is_plain = is_plain and not domain.is_revolved and masses[1] is None
    form, rest = SolidForm(domain, "potential" if is_plain else "full", 1.0, materials), zeros(domain, domain.mesh.dim)
    gradients, forces = (None, None) if is_plain else (form.empty_gradients(), form.empty_forces(rest))

    def matrices(index: int) -> Floats:
        assert gradients is not None and forces is not None
        response = form.respond(form.groups[index], rest, None, gradients)
        weights = form.weights(form.stabilization, 0.0)
        return form.matrices(form.groups[index], weights, response, (*rest, None), forces)

    whole = None if is_plain else WholeStiffness([group.batch for group in form.groups], matrices, form)
    mu, lam = form.moduli()
    return Substance(domain, model, (domain.mesh.dim,), mu, lam, *masses, whole, materials.kinds, materials.is_graded)


def acoustic(modulus: Value, density: Value, model: str | None, domain: Discretization) -> Substance:
    data, masses = Data(modulus, "modulus", domain.mesh), positive_means(Data(density, "density", domain.mesh), domain)
    mu, whole = positive_means(data, domain)[0], None
    if data.functions or masses[1] is not None:
        form = DiffusionForm.of(domain, "full", 1.0, modulus)

        def matrices(index: int) -> Floats:
            return form.operators(domain.batches[index]).consistency

        whole = WholeStiffness(domain.batches, matrices, None)
    return Substance(domain, model, (), mu, 0 * mu, *masses, whole, data.kinds, data.is_function())
