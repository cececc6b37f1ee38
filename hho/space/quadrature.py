"""Integrals over the cells or the faces of a mesh, in chunks of bounded size."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, ranges
from ..kernels.frames import ANCHOR, CENTRE, GRADIENTS
from ..kernels.jit import WIDTH
from ..kernels.lanes import block_count, empty_lanes
from ..kernels.monomials import dimension, monomials, products
from ..kernels.quadrature import add_moments, evaluate, place_points, solve_gram
from ..mesh.pieces import Pieces
from ..mesh.reference_rules import box_rule, simplex_rule
from ..runtime.threads import run_spans, scratch

_POINTS_IN_CHUNK = 2**15
Rule = tuple[Floats, Floats, Floats]


@cache
def _simplex_shapes(m: int, degree: int) -> Rule:
    barycentric, weights = simplex_rule(m, degree)
    slopes = np.hstack([-np.ones((m, 1)), np.eye(m)])
    return barycentric.copy(), slopes[None], weights / np.prod(np.arange(1.0, m + 1))


@cache
def _box_shapes(m: int, degree: int, affine: bool) -> Rule:
    # The Jacobian determinant of a multilinear map has degree m - 1 in each variable.
    points, weights = box_rule(m, degree if affine else degree + m - 1)
    bits = (np.arange(2**m) >> np.arange(m)[:, None]) & 1
    factors = np.where(bits, points[:, :, None], 1 - points[:, :, None])
    slopes = np.stack([(2.0 * bits[a] - 1) * np.delete(factors, a, axis=1).prod(axis=1) for a in range(m)], axis=1)
    return (
        np.ascontiguousarray(factors.prod(axis=1)),
        np.array(slopes[:1] if affine else slopes, order="C"),
        weights.copy(),
    )


def polynomial_values(xi: Floats, rows: Indices, coefficients: Floats, degree: int) -> Floats:
    """Values (components, n) of coefficients[rows] (., components, monomials) at xi (m, blocks, nq, WIDTH)."""
    _, components, count = coefficients.shape
    values = empty_lanes(components, *xi.shape[1:3])
    evaluate(xi, rows, coefficients, monomials(len(xi), degree), values, scratch(count * (xi.shape[2] + components)))
    return values.reshape(components, -1)


def local_coordinates(frames: Floats, entities: Indices, points: Floats) -> Floats:
    """xi (n, m) of points (n, dim), each in the frame of its entity."""
    own = frames.take(entities, axis=0)
    centred = (points - own[:, ANCHOR]) - own[:, CENTRE]
    return np.einsum("nab,nb->na", own[:, GRADIENTS : GRADIENTS + frames.shape[1] // 2 - 1], centred)


def values_at_points(frames: Floats, cells: Indices, points: Floats, coefficients: Floats, degree: int) -> Floats:
    """As `polynomial_values`, at points (n, dim), each in its own cell."""
    own, dim = np.array(cells, dtype=np.int64), points.shape[1]
    xi = np.zeros((dim, block_count(len(own)) * WIDTH))
    xi[:, : len(own)] = local_coordinates(frames, own, points).T
    return polynomial_values(xi.reshape(dim, -1, 1, WIDTH), own, coefficients, degree)[:, : len(own)]


@dataclass
class Samples:
    """Quadrature points on pieces of one kind. Flat arrays list them by block, point and lane."""

    x: Floats  # (dim, n)
    xi: Floats  # (m, blocks, nq, WIDTH), in the frames of the entities
    weights: Floats  # (1, blocks, nq, WIDTH)
    rows: Indices  # for each piece, its entity's position among those asked for
    entities: Indices  # for each piece
    normals: Floats | None = None  # (dim, n), on curved faces; out of face_cells[:, 0]
    evenness: Floats | None = None  # (n,), on curved or revolved faces: gives weights that make the basis orthonormal

    def unit_normals(self, flat: Floats) -> Floats:
        """(dim, n) on any faces, given the normals (n_faces, dim) of the flat ones."""
        return flat.T[:, self.cells()] if self.normals is None else self.normals

    def spread(self, by_piece: Indices) -> Indices:
        """One value for each piece, repeated for each of its points."""
        _, blocks, nq, _ = self.weights.shape
        padded = by_piece[np.minimum(np.arange(blocks * WIDTH), len(by_piece) - 1)]
        return np.repeat(padded.reshape(blocks, 1, WIDTH), nq, axis=1).ravel()

    def add_moments(self, values: Floats, degree: int, out: Floats) -> None:
        """out[rows] (., components, monomials) += the integrals of the values times the monomials up to `degree`."""
        shape = self.weights.shape[1:]
        values = np.require(values, float, ("C", "W")).reshape(out.shape[1], *shape)
        work = scratch(out.shape[2] * (shape[1] + 1))
        add_moments(self.xi, self.weights, values, self.rows, monomials(len(self.xi), degree), out, work)

    def cells(self) -> Indices:
        """The cell of each point; on faces, its face."""
        return self.spread(self.entities)


class Points(NamedTuple):
    """A rule on each of n entities. One with fewer than q points repeats some at weight 0."""

    x: Floats  # (n, q, dim)
    weights: Floats  # (n, q)
    flat: Floats  # (n, q, dim): where the basis is taken, which on a curved face is on its flat one
    normals: Floats  # (n, q, dim), on curved faces; else 0
    evenness: Floats  # (n, q), as in `Samples`


Integrand = Callable[[Samples], Floats]


def one(samples: Samples) -> Floats:
    return np.ones(samples.x.shape[1])


def evenly(integrand: Integrand) -> Integrand:
    """For a projection on the faces, where a load takes the integrand itself."""
    return lambda samples: integrand(samples) * (1.0 if samples.evenness is None else samples.evenness)


class Quadrature:
    """Rules on the pieces of all cells, or of all faces, with the frames in which their monomials live."""

    def __init__(self, pieces: Callable[[], Pieces], frames: Floats) -> None:
        self.pieces, self.frames = pieces, frames
        self.m = frames.shape[1] // 2 - 1

    @cached_property
    def _boxes_are_affine(self) -> bool:
        pieces, affine = self.pieces(), []
        bits = (np.arange(2**self.m)[:, None] >> np.arange(self.m)) & 1

        def check(start: int, stop: int) -> None:
            corners = pieces.points[pieces.boxes[start:stop]]
            offsets = corners - corners[:, :1]
            defect = offsets - bits @ offsets[:, 2 ** np.arange(self.m)]
            affine.append(np.abs(defect).max() <= 16 * np.spacing(np.abs(corners).max()))

        run_spans(check, len(pieces.boxes))
        return all(affine)

    def _kinds(self, degree: int) -> list[tuple[Indices, Indices, Floats | None, Rule]]:
        pieces = self.pieces()
        kinds: list[tuple[Indices, Indices, Floats | None, Rule]] = []
        if len(pieces.simplices):
            kinds.append(
                (pieces.simplex_offsets, pieces.simplices, pieces.simplex_signs, _simplex_shapes(self.m, degree))
            )
        if len(pieces.boxes):
            kinds.append((pieces.box_offsets, pieces.boxes, None, _box_shapes(self.m, degree, self._boxes_are_affine)))
        return kinds

    def samples(self, entities: Indices, degree: int, is_lean: bool = False) -> Iterator[Samples]:
        """Points that integrate polynomials of `degree` exactly over the given entities, if they are straight.

        Curved ones get more points, unless the rule is lean.
        """
        for offsets, corners, signs, rule in self._kinds(degree):
            chosen = ranges(offsets, entities)
            if not len(chosen.values):
                continue
            rows = chosen.row_of_values()
            owners = entities[rows]
            own_signs = np.ones(len(rows)) if signs is None else signs[chosen.values]
            x, xi, weights = self._place(corners.take(chosen.values, axis=0), own_signs, owners, rule)
            yield Samples(x.reshape(len(x), -1), xi, weights, rows, owners)

    def _place(self, corners: Indices, signs: Floats, owners: Indices, rule: Rule) -> tuple[Floats, Floats, Floats]:
        points, shape = self.pieces().points, (block_count(len(owners)), len(rule[2]))
        x, xi, weights = (empty_lanes(count, *shape) for count in (points.shape[1], self.m, 1))
        place_points(points, corners, signs, owners, self.frames, rule, x, xi, weights, scratch(256))
        return x, xi, weights

    def kinds(self, entities: Indices) -> Indices:
        """Numbers that are equal for entities that can share `lane_samples`."""
        offsets = self.pieces().box_offsets
        return (offsets[entities + 1] == offsets[entities]).astype(np.int64)

    def lane_samples(self, entities: Indices, degree: int, is_lean: bool = False) -> Samples:
        """As `samples`, with all points of an entity in one lane. Those with fewer repeat some at weight 0.

        The entities must be of one of the `kinds`.
        """
        offsets, corners, signs, rule = next(
            k for k in self._kinds(degree) if k[0][entities[0] + 1] > k[0][entities[0]]
        )
        lanes = np.arange(block_count(len(entities)) * WIDTH).reshape(-1, 1, WIDTH)
        owners = entities[np.minimum(lanes, len(entities) - 1)]
        counts = offsets[owners + 1] - offsets[owners]
        turn = np.arange(counts.max())[:, None]
        pieces = (offsets[owners] + np.minimum(turn, counts - 1)).ravel()
        is_real = (turn < counts).ravel()
        owners = np.repeat(owners, len(turn), axis=1).ravel()
        placed = self._place(
            corners.take(pieces, axis=0), np.where(is_real, 1.0 if signs is None else signs[pieces], 0.0), owners, rule
        )
        x, xi, weights = (array.reshape(len(array), len(lanes), len(turn) * len(rule[2]), WIDTH) for array in placed)
        return Samples(x.reshape(len(x), -1), xi, weights, np.arange(len(entities)), entities)

    def padded(self, entities: Indices, degree: int) -> Points:
        kinds, d = self.kinds(entities), self.frames.shape[2]
        chosen = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
        parts = [self.lane_samples(entities[rows], degree) for rows in chosen]
        size = len(entities), max((samples.weights.shape[2] for samples in parts), default=1)
        x, weights = np.empty((*size, d)), np.zeros(size)
        is_curved = any(samples.normals is not None for samples in parts)
        out = Points(x, weights, np.empty_like(x) if is_curved else x, np.zeros(x.shape), np.ones(size))
        for rows, samples in zip(chosen, parts, strict=True):
            _, blocks, count, _ = samples.weights.shape

            def by_entity(values: Floats, blocks: int = blocks, count: int = count, n: int = len(rows)) -> Floats:
                own = (
                    values.reshape(-1, blocks, count, WIDTH)
                    .transpose(1, 3, 2, 0)
                    .reshape(blocks * WIDTH, count, -1)[:n]
                )
                return own if count == size[1] else own[:, np.arange(size[1]) % count]

            x[rows], weights[rows, :count] = by_entity(samples.x), by_entity(samples.weights)[:, :count, 0]
            if is_curved:
                frames = self.frames[entities[rows]]
                out.flat[rows] = frames[:, None, ANCHOR] + (
                    frames[:, None, CENTRE] + by_entity(samples.xi) @ frames[:, -self.m :]
                )
            if samples.normals is not None:
                out.normals[rows] = by_entity(samples.normals)
            if samples.evenness is not None:
                out.evenness[rows] = by_entity(samples.evenness)[:, :, 0]
        return out

    def flat_points(self, entities: Indices, points: Floats) -> Floats:
        """For points (n, dim) on faces, those at which their bases are taken."""
        return points

    def moments(
        self,
        entities: Indices | None,
        integrand: Integrand,
        components: int,
        degree: int,
        rule_degree: int,
        is_lean: bool = False,
    ) -> Floats:
        """The integrals (entities, components, monomials) of the integrand times the monomials up to `degree`."""
        count = len(self.frames) if entities is None else len(entities)
        out = np.zeros((count, components, dimension(self.m, degree)))

        def integrate(start: int, stop: int) -> None:
            for samples in self.samples(
                np.arange(start, stop) if entities is None else entities[start:stop], rule_degree, is_lean
            ):
                samples.add_moments(integrand(samples), degree, out[start:stop])

        points = sum(len(corners) * len(rule[2]) for _, corners, _, rule in self._kinds(rule_degree))
        run_spans(integrate, count, min(max(_POINTS_IN_CHUNK * len(self.frames) // max(points, 1), 1), 4096))
        return out

    def local_coordinates(self, entities: Indices, points: Floats) -> Floats:
        return local_coordinates(self.frames, entities, points)

    def monomial_values(self, entities: Indices, points: Floats, degree: int) -> Floats:
        """(n, monomials) at points (n, dim)."""
        xi = self.local_coordinates(entities, points)
        return (xi[:, None] ** monomials(self.m, degree).powers[:, : self.m]).prod(axis=2)


def solved_gram(moments: Floats, m: int, degree: int, loads: Floats, both_sides: bool) -> Floats:
    _, p, n = loads.shape
    table = products(m, degree)
    run_spans(
        lambda i, j: solve_gram(moments[i:j], table, loads[i:j], both_sides, scratch(n * (n + p))), len(loads), 2048
    )
    return loads
