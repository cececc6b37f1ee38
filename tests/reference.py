"""Chapters 3 and 8 of the book in plain NumPy, one cell at a time: scaled monomials, quadrature and dense solves.

It shares no code with the library, and takes only vertices, faces and normals from a mesh.
"""

from itertools import product
from math import factorial

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.spatial.distance import pdist


def simplex_quadrature(vertices, degree):
    """Points, and weights that sum to 1, from Gauss-Legendre through Duffy's map."""
    m = len(vertices) - 1
    nodes, weights = np.polynomial.legendre.leggauss(degree // 2 + 2)
    points, total = vertices[-1:], np.ones(1)
    for level in range(1, m + 1):
        t, apex = (nodes + 1) / 2, vertices[m - level]
        points = (apex + t[:, None, None] * (points - apex)).reshape(-1, vertices.shape[1])
        total = np.outer(weights / 2 * level * t ** (level - 1), total).ravel()
    return points, total


class Monomials:
    def __init__(self, centre, axes, size, degree):
        self.centre, self.axes = centre, 2 * axes / size
        powers = [p for p in product(range(degree + 1), repeat=len(axes)) if sum(p) <= degree]
        self.powers = np.array(sorted(powers, key=sum), dtype=int).reshape(len(powers), len(axes))

    def __call__(self, x):
        return (((x - self.centre) @ self.axes.T)[:, None] ** self.powers).prod(axis=2)

    def gradient(self, x):
        """(points, functions, dim)"""
        s, unit = ((x - self.centre) @ self.axes.T)[:, None], np.eye(len(self.axes), dtype=int)
        parts = [self.powers @ e * (s ** np.maximum(self.powers - e, 0)).prod(axis=2) for e in unit]
        return np.stack(parts, axis=2) @ self.axes


class Face:
    def __init__(self, mesh, face, cell, degree):
        self.index, d = face, mesh.dim
        self.vertices = mesh.points[mesh.core.topology.face_vertices.row(face)]
        outward = 1 if mesh.face_cells[face, 0] == cell else -1
        self.normal = outward * mesh.face_normals[face]
        self.simplices = []  # with signed measures
        for i in range(1, len(self.vertices) - d + 2):
            simplex = self.vertices[[0, *range(i, i + d - 1)]]
            measure = np.linalg.det(np.vstack([mesh.face_normals[face], simplex[1:] - simplex[0]])) / factorial(d - 1)
            self.simplices.append((simplex, measure if d == 3 else abs(measure)))
        rules = [simplex_quadrature(simplex, 2 * degree + 4) for simplex, _ in self.simplices]
        self.x = np.vstack([x for x, _ in rules])
        self.w = np.concatenate([w * measure for (_, w), (_, measure) in zip(rules, self.simplices, strict=True)])
        self.h = pdist(self.vertices).max(initial=0)
        axes = null_space(self.normal[None]).T
        if d == 3:  # along the face's own axes, so that slivers keep their digits
            axes = np.linalg.svd(self.vertices - self.vertices.mean(axis=0))[2][:2]
        extents = np.ptp(self.vertices @ axes.T, axis=0)[:, None]
        self.basis = Monomials(self.w @ self.x / self.w.sum(), axes, extents, degree)


def gram(w, left, right):
    """sum_q w_q left_qi . right_qj"""
    left, right = left.reshape(*left.shape[:2], -1), right.reshape(*right.shape[:2], -1)
    return np.einsum("q,qia,qja->ij", w, left, right, optimize=True)


class Cell:
    """The operators of one cell; local unknowns are the cell's, then each face's."""

    def __init__(self, mesh, cell, degree, cell_degree=None):
        d = self.dim = mesh.dim
        self.degree = degree
        self.faces = [Face(mesh, face, cell, degree) for face in mesh.core.topology.cell_faces.row(cell)]
        vertices = np.vstack([face.vertices for face in self.faces])
        self.vertices = np.unique(vertices, axis=0)
        apex, points, weights = vertices.mean(axis=0), [], []
        for face in self.faces:
            for simplex, measure in face.simplices:
                x, w = simplex_quadrature(np.vstack([apex, simplex]), 2 * degree + 4)
                points.append(x)
                weights.append(w * measure * ((simplex[0] - apex) @ face.normal) / d)
        self.x, self.w, self.h = np.vstack(points), np.concatenate(weights), pdist(vertices).max()
        self.basis = Monomials(self.w @ self.x / self.w.sum(), np.eye(d), self.h, degree + 1)
        degrees = self.basis.powers.sum(axis=1)
        self.nc, self.nk = (
            (degrees <= (degree if cell_degree is None else cell_degree)).sum(),
            (degrees <= degree).sum(),
        )
        self.nf = len(self.faces[0].basis.powers)
        self.size = self.nc + self.nf * len(self.faces)

    def cell_part(self, values):
        """Values of the cell basis, padded with zeros for the face unknowns."""
        out = np.zeros((len(values), self.size, *values.shape[2:]))
        out[:, : self.nc] = values[:, : self.nc]
        return out

    def jump(self, i):
        """v_T - v_F at the quadrature points of face i: the book's eta."""
        face = self.faces[i]
        values = self.cell_part(self.basis(face.x))
        values[:, self.nc + i * self.nf : self.nc + (i + 1) * self.nf] = -face.basis(face.x)
        return values

    def tested_gradient(self, fields):
        """(grad v_T, q)_T - (v_T - v_F, q . n)_dT for the vector fields q = fields(x)."""
        H = gram(self.w, fields(self.x), self.cell_part(self.basis.gradient(self.x)))
        for i, face in enumerate(self.faces):
            H -= gram(face.w, fields(face.x) @ face.normal, self.jump(i))
        return H

    def reconstruction(self, kappa):
        """R with its mean value, and the matrix A = H^T R."""
        slopes = self.basis.gradient(self.x)[:, 1:]
        H = self.tested_gradient(lambda x: self.basis.gradient(x)[:, 1:] @ kappa)
        R = np.linalg.solve(gram(self.w, slopes @ kappa, slopes), H)
        integrals = self.w @ self.basis(self.x)
        mean = (self.cell_part(integrals[None])[0] - integrals[1:] @ R) / integrals[0]
        return np.vstack([mean, R]), H.T @ R

    def vector_fields(self, x, raviart_thomas=False):
        values = self.basis(x)[:, : self.nk]
        fields = np.concatenate([values[:, :, None] * e for e in np.eye(self.dim)], axis=1)
        top = values[:, self.basis.powers[: self.nk].sum(axis=1) == self.degree]
        extra = top[:, :, None] * (x - self.basis.centre)[:, None] / self.h
        return np.concatenate([fields, extra], axis=1) if raviart_thomas else fields

    def gradient(self, raviart_thomas=False):
        """The reconstructed gradient of each unknown at the quadrature points, (points, unknowns, dim)."""
        fields = self.vector_fields(self.x, raviart_thomas)
        G = np.linalg.solve(
            gram(self.w, fields, fields), self.tested_gradient(lambda x: self.vector_fields(x, raviart_thomas))
        )
        return np.einsum("qia,ij->qja", fields, G, optimize=True)

    def face_residuals(self, R):
        """For each face, its mass matrix, Pi_F (v_T - v_F) and the matrix of Pi_F (I - Pi_T) R."""
        values = self.basis(self.x)
        mass = gram(self.w, values[:, : self.nc], values)
        projection = np.linalg.solve(mass[:, : self.nc], mass)
        for i, face in enumerate(self.faces):
            psi, phi = face.basis(face.x), self.basis(face.x)
            M = gram(face.w, psi, psi)
            beyond = np.linalg.solve(M, gram(face.w, psi, phi - phi[:, : self.nc] @ projection))
            yield M, np.linalg.solve(M, gram(face.w, psi, self.jump(i))), beyond @ R

    def stabilization(self, R, kappa, length="cell"):
        total = 0
        for face, (M, Z, correction) in zip(self.faces, self.face_residuals(R), strict=True):
            h = face.h if length == "face" and self.dim > 1 else self.h
            total += face.normal @ kappa @ face.normal / h * (Z + correction).T @ M @ (Z + correction)
        return total

    def condensed(self, A):
        nc = self.nc
        return A[nc:, nc:] - A[nc:, :nc] @ np.linalg.solve(A[:nc, :nc], A[:nc, nc:])

    def change_of_basis(self, space, cell):
        """The library's bases in ours: of P^(k+1), and of the local unknowns."""
        potential = np.linalg.lstsq(self.basis(self.x), space.cell_basis(cell, self.x), rcond=None)[0]
        faces = [np.linalg.lstsq(f.basis(f.x), space.face_basis(f.index, f.x), rcond=None)[0] for f in self.faces]
        return potential, block_diag(potential[: self.nc, : self.nc], *faces)


class ElasticCell(Cell):
    """Chapter 4. Vector unknowns go by component: all of the first, in the scalar order, then all of the next."""

    def vector(self, scalar):
        """Scalar functions (points, n, ...) as vector ones (points, dim n, dim, ...)."""
        unit = np.eye(self.dim)
        return np.einsum("qi...,ca->qcia...", scalar, unit).reshape(len(scalar), -1, self.dim, *scalar.shape[2:])

    def strain(self, x):
        gradient = self.vector(self.basis.gradient(x))
        return (gradient + gradient.swapaxes(2, 3)) / 2

    def displacement(self):
        """U, with its mean and mean rotation imposed by Lagrange multipliers."""
        slopes = self.vector(self.cell_part(self.basis.gradient(self.x)))
        rhs, spin = gram(self.w, self.strain(self.x), slopes), np.einsum("q,qiab->abi", self.w, slopes)
        for i, face in enumerate(self.faces):
            jump = self.vector(self.jump(i))
            rhs -= gram(face.w, self.strain(face.x) @ face.normal, jump)
            spin -= np.einsum("q,qia,b->abi", face.w, jump, face.normal)
        own = np.einsum("q,qiab->abi", self.w, self.vector(self.basis.gradient(self.x)))
        upper = np.triu_indices(self.dim, 1)
        means = [
            np.einsum("q,qia->ai", self.w, self.vector(v))
            for v in (self.basis(self.x), self.cell_part(self.basis(self.x)))
        ]
        C, targets = (np.vstack([m, (s - s.swapaxes(0, 1))[upper]]) for m, s in zip(means, (own, spin), strict=True))
        K = gram(self.w, self.strain(self.x), self.strain(self.x))
        return np.linalg.solve(np.block([[K, C.T], [C, np.zeros((len(C),) * 2)]]), np.vstack([rhs, targets]))[: len(K)]

    def default_weight(self, face):
        """The tensor that takes the place of 1 / h."""
        spans = self.vertices - self.w @ self.x / self.w.sum()
        C, d = spans.T @ spans / len(spans), self.dim
        flatness, spread = np.trace(C) * np.trace(np.linalg.inv(C)) / d**2, face.normal @ C @ face.normal
        beta = 3.5 * np.clip(flatness / 2.5, 1, 25) if len(self.faces) == d + 1 else 5 * min(flatness, 2.5)
        return (self.degree + 1) / (4 * spread**0.5) * np.linalg.inv(np.eye(d) / beta + spread * np.linalg.inv(C) / 24)

    def matrix(self, mu, lam, gradient, weight):
        U, unit = self.displacement(), np.eye(self.dim)
        G = self.vector(self.gradient())
        strain = (
            (G + G.swapaxes(2, 3)) / 2 if gradient == "full" else np.einsum("qiab,ij->qjab", self.strain(self.x), U)
        )
        divergence = np.einsum("qiaa->qi", G)
        A = 2 * mu * gram(self.w, strain, strain) + lam * gram(self.w, divergence, divergence)
        for face, (M, Z, beyond) in zip(self.faces, self.face_residuals(np.eye(len(self.basis.powers))), strict=True):
            S = np.kron(unit, Z) + np.kron(unit, beyond) @ U
            A += 2 * mu * S.T @ np.kron(self.default_weight(face) if weight is None else weight / self.h * unit, M) @ S
        return A
