"""The faces in contact: their basis of degree k + 1, their quadrature, and the obstacle and penalties there."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....arrays import Floats, Indices, offsets_of, ranges
from ....checks import format_point, is_integer, real_number
from ....errors import InputError, warn
from ....kernels.monomials import dimension, products
from ....materials.anisotropic import Anisotropic, Orthotropic
from ....materials.viscoelastic import Viscoelastic
from ....mesh.rows import marks
from ....space.data import Data, Value, has_functions
from ....space.discretization import Discretization
from ....system.conditions import describe
from ..form import SolidForm
from .conditions import Contact, Coulomb, Tresca
from .law import Obstacle

_SAFETY = 2.0


def _anisotropy(form: SolidForm) -> float:
    """A bound of the energy of the laws over that of their mean moduli, which is 1 unless one is anisotropic."""
    bounds = [1.0]
    for _, given, _, is_apart in form.groups:
        law = given.material if isinstance(given, Viscoelastic) else given
        if is_apart and isinstance(law, Orthotropic | Anisotropic):
            largest = np.linalg.eigvalsh(law.stiffness_at_points)[: len(law.mu_at_points), -1]
            bounds.append(
                (largest / np.minimum(2 * law.mu_at_points, 2 * law.mu_at_points + 3 * law.lam_at_points)).max()
            )
    return form.domain.ranks.max(max(bounds))


class Surface:
    """Arrays have one row for each contact face, in the order of `faces`. A rank may have none.

    `places` are their positions in `whole_faces`, which lists those of all ranks as one process would.
    On a curved or revolved face the weights are those in which the basis is orthonormal, and tractions are for a unit
    of them: times `evenness` they are true.
    """

    def __init__(self, form: SolidForm, zones: list[tuple[Contact, Indices]]) -> None:
        self._domain = domain = form.domain
        mesh = domain.mesh
        self.faces = np.concatenate([faces for _, faces in zones])
        self.cells = mesh.face_cells[self.faces, 0]
        n_faces, by_zone = domain.share.whole.n_faces, [domain.share.faces[faces] for _, faces in zones]
        keys = np.concatenate([zone * n_faces + faces for zone, faces in enumerate(by_zone)])
        whole_keys = np.sort(np.concatenate(domain.ranks.gather(keys)))
        self.whole_faces, self.places = whole_keys % n_faces, np.searchsorted(whole_keys, keys)
        self.richer = Discretization(
            mesh, domain.degree + 1, domain.degree + 1, False, (domain.cells.frames, domain.faces.frames)
        )
        at = domain.face_points(self.faces, 2 * domain.degree + 2)
        self.points, self.weights, self.evenness = at.x, at.weights * at.evenness, at.evenness
        self.normals = at.normals / np.linalg.norm(at.normals, axis=2, keepdims=True)
        flat, nq = at.flat.reshape(-1, mesh.dim), self.weights.shape[1]
        tables = np.ascontiguousarray(self.richer.geometry.face_tables[:, : self.richer.face_size])
        self.geometry = domain.with_tables(
            domain.geometry._replace(face_tables=tables), marks(self.cells, mesh.n_cells)
        )
        """Of the cells in contact, with all their faces of degree k + 1."""
        self.has_own_normal = np.concatenate([np.full(len(faces), zone.normal is None) for zone, faces in zones])
        self.basis = self.richer.face_basis(np.repeat(self.faces, nq), flat).reshape(
            len(self.faces), nq, self.richer.face_size
        )
        self.is_finite = form.materials.by_cell(lambda law: law.finite_strain)[self.cells]
        self._moduli = form.moduli()[:, self.cells, None] * _anisotropy(form)
        self._trace_constants = self._find_trace_constants()[:, None]
        ends = offsets_of(np.array([len(faces) for _, faces in zones]))
        self._zones = [(zone, slice(ends[i], ends[i + 1])) for i, (zone, _) in enumerate(zones)]
        self.obstacle = self._read(0.0)
        """At rest."""
        frictions = [vars(zone.friction) if zone.friction else {} for zone, _ in zones]
        given = [
            value
            for (zone, _), own in zip(zones, frictions, strict=True)
            for value in (zone.gap, zone.normal, *own.values())
        ]
        self._may_change, self.has_friction = any(map(has_functions, given)), any(frictions)

    def _read(self, t: float) -> Obstacle:
        return Obstacle(
            *map(np.concatenate, zip(*(self._obstacle(zone, rows, t) for zone, rows in self._zones), strict=True))
        )

    def at(self, t: float) -> Obstacle:
        """With its functions read anew."""
        return self._read(t) if self._may_change else self.obstacle

    def stretches(self, gradients: Callable[[Indices, Floats], Floats]) -> Floats:
        """|cof(F) N| at the points, or 1 at small strain. `gradients` gives F - I at points in cells."""
        stretches, (_, nq, d), own = np.ones(self.weights.shape), self.points.shape, self.is_finite
        if own.any():
            F = np.eye(3) + gradients(self.cells[own].repeat(nq), self.points[own].reshape(-1, d))
            areas = np.einsum(
                "n,nba,nb->na", np.linalg.det(F), np.linalg.inv(F)[:, :d], self.normals[own].reshape(-1, d)
            )
            stretches[own] = np.linalg.norm(areas, axis=1).reshape(-1, nq)
        return stretches

    def listing(self) -> tuple[int, Indices]:
        """The number of points of all ranks, padding aside, and where this rank's lie among them."""
        counts = self._domain.ranks.assemble(self.places, np.count_nonzero(self.weights, axis=1), len(self.whole_faces))
        offsets = offsets_of(counts)
        return int(offsets[-1]), ranges(offsets, self.places).values

    def _find_trace_constants(self) -> Floats:
        """The largest |q|^2 on the contact faces of a cell over |q|^2 in it, for q of degree k."""
        domain, (n, nq, d) = self._domain, self.points.shape
        cells, rows = np.unique(self.cells, return_inverse=True)
        values = domain.cells.monomial_values(
            np.repeat(self.cells, nq), self.points.reshape(-1, d), domain.degree
        ).reshape(n, nq, dimension(d, domain.degree))
        on_faces = np.zeros((len(cells), *[dimension(d, domain.degree)] * 2))
        weights = self.weights / self.evenness**2 if domain.is_revolved else self.weights
        np.add.at(on_faces, rows, (values * weights[:, :, None]).swapaxes(1, 2) @ values)
        inverse = np.linalg.inv(
            np.linalg.cholesky(domain.volume_moments(2 * domain.degree, cells)[:, products(d, domain.degree)])
        )
        return np.linalg.eigvalsh(inverse @ on_faces @ inverse.swapaxes(1, 2))[rows, -1]

    def _values(
        self, value: Value, name: str, rows: slice, shape: tuple[int, ...] = (), t: float | None = None
    ) -> Floats:
        points = self.points[rows]
        data = Data(value, name, self._domain.mesh, shape, timed=t is not None, on_faces=self.faces[rows])
        if not len(points):
            return np.empty((*points.shape[:2], *shape))
        values = data(
            points.reshape(-1, points.shape[2]).T, lambda: np.repeat(self.cells[rows], points.shape[1]), t or 0.0
        )
        return values.T.reshape(*points.shape[:2], *shape)

    def _require(self, holds: np.ndarray, rows: slice, message: str) -> None:
        if not holds.all():
            raise InputError(f"{message} at {format_point(self.points[rows][~holds][0])}")

    def _obstacle(self, zone: Contact, rows: slice, t: float) -> Obstacle:
        mesh, name = self._domain.mesh, describe(zone)
        if (not is_integer(zone.theta) and not isinstance(zone.theta, float)) or zone.theta not in (1, 0, -1):
            raise InputError(f"theta of {name} must be 1, 0 or -1, not {zone.theta!r}")
        if not isinstance(zone.friction, Tresca | Coulomb | None):
            raise InputError(f"the friction of {name} must be hho.Tresca(...), hho.Coulomb(...) or None")
        normal = own_normal = self.normals[rows]
        if zone.normal is not None:
            normal = self._values(zone.normal, f"the normal of {name}", rows, (mesh.dim,))
            lengths = np.linalg.norm(normal, axis=2)
            self._require(lengths > 0, rows, f"the normal of {name} vanishes")
            normal = normal / lengths[:, :, None]
        cosine = (normal * own_normal).sum(axis=2)
        if -np.inf < self._domain.ranks.max(cosine.max(initial=-np.inf)) <= 0:
            raise InputError(f"the normal of {name} must point from the body to the obstacle, but points into the body")
        threshold, coefficient = (
            self._values(getattr(zone.friction, role, 0.0), f"the friction {role} of {name}", rows)
            for role in ("threshold", "coefficient")
        )
        self._require((threshold >= 0) & (coefficient >= 0), rows, f"the friction of {name} is negative")

        # The traction t of a stress obeys t . Q^-1 t <= stress : strain for Q = mu I + (lam + mu) n_F x n_F, so the
        # method is stable if Y >= (trace constant) Q. For an oblique normal, these are the axes of such a Y.
        (mu, lam), parts = self._moduli[:, rows], (np.abs(cosine), np.sqrt(np.maximum(1 - cosine**2, 0)))
        limits = [self._trace_constants[rows] * (mu + (lam + mu) * part * sum(parts)) for part in parts]
        penalties = [
            self._penalty(zone, role, limit, rows)
            for role, limit in zip(("penalty", "friction_penalty"), limits, strict=True)
        ]
        gap = self._values(zone.gap, f"the gap of {name}", rows, t=t)
        return Obstacle(
            normal,
            gap,
            threshold / self.evenness[rows],
            coefficient,
            np.full(gap.shape, bool(zone.bilateral)),
            np.full(gap.shape, float(zone.theta)) * ~self.is_finite[rows, None],
            penalties[0],
            penalties[1],
            np.zeros(normal.shape),
        )

    def _penalty(self, zone: Contact, role: str, limit: Floats, rows: slice) -> Floats:
        if getattr(zone, role) is None:
            return _SAFETY * limit
        name = f"the {role} of {describe(zone)}"
        sizes = (self._domain.mesh.cell_diameters / self._domain.girths)[self.cells[rows], None]
        gamma = real_number(getattr(zone, role), name)
        least = ((zone.theta + 1) ** 2 / 4 * limit * sizes).max(initial=0.0)
        if gamma <= 0:
            raise InputError(f"{name} must be positive, not {gamma:g}")
        if gamma < least:
            warn(f"{name} is {gamma:g}, below the stable limit {least:.4g} for theta = {zone.theta}", UserWarning)
        return np.broadcast_to(gamma / sizes, limit.shape)
